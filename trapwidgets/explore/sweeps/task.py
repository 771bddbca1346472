"""What is computed at one point of a sweep. A task travels to the workers, so it imports little."""

import inspect
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from trapwidgets.explore.files.journal import Rows, point_key
from trapwidgets.explore.recipes.driving import point_of
from trapwidgets.explore.recipes.fingerprint import fingerprint
from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import tidy
from trapwidgets.explore.recipes.recipe import DRIVE, MASK_LENGTHS, Recipe
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.recipes.steps import Memory, made
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.laboratory import drive_columns, drive_rows, is_fixed
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout, checked_layout
from trapwidgets.method.traps.depth import site_depths
from trapwidgets.method.traps.spurious import find_spurious
from trapwidgets.process import one_blas_thread

SOLVER_OPTIONS = ("resolution", "patches", "signs")  # never go to a layout function
SIZES = ("unit", "ion_height")
REVISION = 1  # of the physics behind the rows; see `resuming`
# A search's own key in a point that it does not count among those tried. It may name a fault.
ASIDE = "aside of the search"

Point = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """Each point changes the `base` recipe, and gives a row for each site.

    Attributes:
        function: the user's, if the layouts come from one.
        in_metres: those of the mask's lengths that the points give in metres, as a widget's boxes
            do. All other lengths are in layout units.
    """

    base: Recipe
    with_eta: bool
    with_spurious: bool
    function: Callable[..., Layout] | None = field(default=None, hash=False)
    in_metres: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """That of its layouts, as a sweep's file records it."""
        if self.function:
            return getattr(self.function, "__qualname__", type(self.function).__name__)
        return "preset" if isinstance(self.base.source, Preset) else "array"

    @cached_property
    def own_names(self) -> tuple[str, ...]:
        """The parameters that go to the recipe: all that the layout function does not take."""
        names = [name for name in (*self.base.parameters, "patches") if name != "gap"]
        return tuple(name for name in names if name in SOLVER_OPTIONS or not self._takes(name))

    def _takes(self, name: str) -> bool:
        parameters = inspect.signature(self.function).parameters if self.function else {}
        return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def arguments(self, point: Mapping[str, Any]) -> Point:
        """The layout function's."""
        ours = (*self.own_names, ASIDE)
        return {name: value for name, value in point.items() if name not in ours}

    def own(self, point: Mapping[str, Any], names: Iterable[str]) -> Point:
        """Those of these parameters that the point has, unless they are the function's."""
        return {name: point[name] for name in names if name in point and name in self.own_names}

    def drive(self, point: Mapping[str, Any]) -> Point:
        """What the point says of the ion and its drive."""
        return self.own(point, DRIVE)

    def size(self, point: Mapping[str, Any]) -> Point:
        """Its `unit` or its `ion_height`, if it has one."""
        return self.own(point, SIZES)

    def recipe_at(self, point: Point, memory: Memory | None = None) -> Recipe:
        """`memory` keeps the function's layouts."""
        values = self.own(point, self.own_names)
        recipe = self.base
        if self.function:
            recipe = self._called(self.function, self.arguments(point), memory or Memory())
            if values.get("cover") is None:  # the layout keeps its own
                values.pop("cover", None)
        lengths = {name: values.pop(name) for name in MASK_LENGTHS if name in values}
        size = {name: values.pop(name) for name in SIZES if name in values}
        recipe = recipe.changed(**values)
        if unit := recipe.changed(**size).sized().unit:
            recipe = recipe.resized(unit)
        for name in lengths.keys() & {*self.in_metres}:
            lengths[name] = tidy(lengths[name] / recipe.layout.metres(recipe.unit))
        return recipe.changed(**lengths)

    def _called(self, function: Callable[..., Layout], arguments: Point, memory: Memory) -> Recipe:
        key = content_of((function, arguments))
        layout = memory.cached("layout", key, lambda: checked_layout(function(**arguments)))
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        name = getattr(function, "__name__", "")
        call = f"{name if name.isidentifier() else 'layout_function'}({listed})"
        return replace(
            self.base,
            source=Own(layout),
            unit=layout.unit or self.base.unit,
            origin=f"design = tw.optimize({call})",
        )

    def plain(self, point: Point) -> Point:
        """With all lengths in layout units; NaN where the point has no size to tell them."""
        names = point.keys() & {*self.in_metres}
        if not any(point[name] for name in names):
            return point
        try:
            recipe = self.recipe_at(point)
        except Exception:  # its row says why
            return point | dict.fromkeys(names, math.nan)
        return point | {name: recipe.value(name) for name in names}

    def columns(self, point: Point) -> dict[str, str]:
        """The results, with their types in pandas."""
        columns = {"site": "Int64", "kappa": "float64"}
        if self.with_eta:
            columns["depth"] = "float64"
        if self.with_spurious:
            columns["spurious"] = "Int64"
        drive = [*self.drive(point)]
        drive += ["noise"] * bool(drive and self.base.noise)
        return columns | drive_columns(drive, self.size(point))

    def marked(self, point: Point) -> Point:
        """The parameters that act after the optimum, which a layout's checksum does not cover."""
        declared = self.base.parameters
        later = [name for name, each in declared.items() if each.tab != "layout"]
        return self.own(point, [name for name in later if name not in SOLVER_OPTIONS])

    def mark(self, point: Point, recipe: Recipe) -> str:
        """Text that differs wherever the results could, though the parameters are the same."""
        marked = self.marked(point)
        if self.drive(point) and marked.get("ion_height") is None:
            marked["unit"] = recipe.unit  # which may be the layout's own
        return fingerprint(recipe.layout, point_key(marked) if marked else "")

    def design_key(self, point: Point) -> Hashable:
        """Equal for points that differ only in their size, their ion and its drive."""
        later = [*self.drive(point), *self.size(point), ASIDE]
        return content_of({name: value for name, value in point.items() if name not in later})

    @one_blas_thread()
    def rows_at(self, point: Point, memory: Memory) -> Rows:
        """A row for each site, or for a failure."""
        rows: Rows = [{}]
        try:
            recipe = self.recipe_at(point, memory)
            design = made(recipe, memory).whole()
            mark = self.mark(point, recipe)
            planned = faulty = None
            if fault := point.get(ASIDE):
                from trapwidgets.chips.faults import FAULTS

                planned = self._driven(point, recipe, design, memory)
                faulty = FAULTS[fault].of(planned)
                design = faulty.design
            rows = [
                {"site": site, "kappa": kappa, "layout": mark, "revision": REVISION}
                for site, kappa in enumerate(design.kappa.tolist())
            ]
            if self.with_spurious:
                _add(rows, [{"spurious": len(find_spurious(design))}] * len(rows))
            if self.with_eta:
                _add(rows, [{"depth": depth.eta} for depth in site_depths(design)])
            if self.drive(point):
                driven = faulty or self._driven(point, recipe, design, memory)
                _add(rows, drive_rows(driven, planned))
        except Exception as error:  # the user's function may raise anything
            _add(rows, [{"error": reason_for(error)}] * len(rows))
        return rows

    def _driven(
        self, point: Point, recipe: Recipe, design: Design, memory: Memory
    ) -> OperatingPoint:
        if is_fixed(self.drive(point)) and recipe.bias is True:
            raise ValueError("a bias is chosen only with the drive: give it in volts")
        return memory.cached("point", (design, recipe.driving), lambda: point_of(recipe, design))

    def answered_by(self, point: Point, rows: Rows) -> bool:
        """Whether rows from an earlier run hold all that is asked now. Failures are tried again."""
        return bool(rows) and all(name in row for name in self.columns(point) for row in rows)


def _add(rows: Rows, more: Rows) -> None:
    for row, added in zip(rows, more, strict=True):
        row.update(added)


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
