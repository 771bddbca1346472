"""What is computed at one point of a sweep. A task travels to the workers, so it imports little."""

import inspect
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from threadpoolctl import ThreadpoolController

from trapwidgets.files.journal import Rows, point_key
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.fingerprint import fingerprint
from trapwidgets.recipes.driving import point_of
from trapwidgets.recipes.parameters import Metres, is_switch
from trapwidgets.recipes.recipe import DRIVEN_BY, Recipe
from trapwidgets.recipes.sliders import Preset
from trapwidgets.recipes.sources import Called, content_of
from trapwidgets.recipes.steps import Memory, made, start_of
from trapwidgets.sweeps.laboratory import drive_columns, drive_rows, is_fixed
from trapwidgets.traps.depth import site_depths
from trapwidgets.traps.spurious import find_spurious

SOLVER_OPTIONS = ("resolution", "patches", "signs")  # never go to a layout function
_IMPLIED = ("auto_drive", "auto_bias", "gap")  # follow from the others, or change no result
_LIMITING = threading.Lock()

Point = dict[str, Any]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _on_one_core() -> Iterator[None]:
    """BLAS has one limit for the process. A second thread would take ours for the user's."""
    with ExitStack() as held:
        if _LIMITING.acquire(blocking=False):
            held.callback(_LIMITING.release)
            held.enter_context(_thread_pools().limit(limits=1))
        yield


@dataclass(frozen=True)
class Task:
    """Each point changes the `base` recipe, and gives a row for each site."""

    base: Recipe
    depth: bool
    spurious: bool
    home: int = field(default_factory=os.getpid)  # the process that started the sweep

    @property
    def function(self) -> Callable[..., Layout] | None:
        """The user's, if the layouts come from one."""
        source = self.base.source
        return source.function if isinstance(source, Called) else None

    @property
    def name(self) -> str:
        """That of its layouts, as a sweep's file records it."""
        if self.function:
            return getattr(self.function, "__qualname__", type(self.function).__name__)
        return "preset" if isinstance(self.base.source, Preset) else "array"

    @cached_property
    def own_names(self) -> tuple[str, ...]:
        """The parameters that go to the recipe: all that the layout function does not take."""
        names = [name for name in (*self.base.parameters, "patches") if name not in _IMPLIED]
        return tuple(name for name in names if name in SOLVER_OPTIONS or not self._takes(name))

    def _takes(self, name: str) -> bool:
        parameters = inspect.signature(self.function).parameters if self.function else {}
        return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def arguments(self, point: Point) -> Point:
        """The layout function's."""
        return {name: value for name, value in point.items() if name not in self.own_names}

    def drive(self, point: Point) -> Point:
        """The ion, its drive and the unit; none of them if the point names none."""
        drive = {
            name: point[name] for name in DRIVEN_BY if name in point and name in self.own_names
        }
        has_a_size = not drive or drive.get("ion_height") is not None
        return drive if has_a_size else {"unit": self.base.unit} | drive

    def recipe_at(self, point: Point) -> Recipe:
        return self.as_set(point).sized()

    def as_set(self, point: Point) -> Recipe:
        """The same before `ion_height` has given the unit, which takes a layout."""
        recipe = self.base
        if self.function:
            recipe = replace(recipe, source=Called(self.function, self.arguments(point)))
        drive = self.drive(point)
        for name in self.own_names:
            is_asked = name in point and name not in drive
            # Setting what is there already would discard a given design, or its constraints.
            if is_asked and not _is_same(point[name], recipe, name):
                recipe = recipe.changed(**{name: point[name]})
        if not drive:
            return recipe
        bias = drive.pop("bias", 0)
        drive["ion"] = drive.get("ion") or recipe.ion
        recipe = recipe.changed(auto_drive=True, bias=0 if is_switch(bias) else bias)
        recipe = recipe.changed(auto_bias=is_switch(bias) and bool(bias), **drive)
        is_as_before = (recipe.voltage, recipe.frequency) == (
            self.base.voltage,
            self.base.frequency,
        )
        return replace(recipe, is_chosen=self.base.is_chosen or not is_as_before)

    def plain(self, point: Point) -> Point:
        """With all lengths in layout units."""
        real = [name for name, value in point.items() if isinstance(value, Metres)]
        return point | {name: self.recipe_at(point).value(name) for name in real}

    def columns(self, point: Point) -> dict[str, str]:
        """The results, with their types in pandas."""
        columns = {"site": "Int64", "kappa": "float64"}
        if self.depth:
            columns["depth"] = "float64"
        if self.spurious:
            columns["spurious"] = "Int64"
        return columns | drive_columns(self.drive(point))

    def marked(self, point: Point) -> Point:
        """The parameters that act after the optimum, which a layout's checksum does not cover."""
        declared = self.base.parameters
        later = [
            n for n in self.own_names if n not in SOLVER_OPTIONS and declared[n].tab != "layout"
        ]
        plain = self.plain(point)
        return {name: plain[name] for name in later if name in point} | self.drive(point)

    def mark(self, point: Point, layout: Layout) -> str:
        """Text that differs wherever the results could, though the parameters are the same."""
        marked = self.marked(point)
        return fingerprint(layout, point_key(marked) if marked else "")

    def design_key(self, point: Point) -> Hashable:
        """Equal for points that differ only in their ion and drive."""
        drive = self.drive(point)
        return content_of({name: value for name, value in point.items() if name not in drive})

    def __call__(self, points: list[Point]) -> list[Rows]:
        """Those of some points that share a design, in a worker."""
        memory = Memory()
        # Workers that each start a thread on every core would slow each other down.
        with nullcontext() if os.getpid() == self.home else _on_one_core():
            return [self.rows_at(point, memory) for point in points]

    def rows_at(self, point: Point, memory: Memory) -> Rows:
        """A row for each site, or for a failure."""
        rows: Rows = [{}]
        try:
            recipe = self.recipe_at(point)
            result = made(recipe, memory)
            for failure in result.failures:
                raise failure.error
            design = result.design
            mark = self.mark(point, memory.cached("layout", start_of(recipe), recipe.layout))
            rows = [
                {"site": site, "kappa": kappa, "layout": mark}
                for site, kappa in enumerate(design.kappa.tolist())
            ]
            if self.spurious:
                _add(rows, [{"spurious": len(find_spurious(design))}] * len(rows))
            if self.depth:
                _add(rows, [{"depth": depth.eta} for depth in site_depths(design)])
            if drive := self.drive(point):
                if is_fixed(drive) and is_switch(drive.get("bias")) and drive["bias"]:
                    raise ValueError("a bias is chosen only with the drive: give it in volts")
                _add(rows, drive_rows(point_of(recipe, design)))
        except Exception as error:  # the user's function may raise anything
            _add(rows, [{"error": reason_for(error)}] * len(rows))
        return rows

    def answered_by(self, point: Point, rows: Rows) -> bool:
        """Whether rows from an earlier run hold all that is asked now. Failures are tried again."""
        return bool(rows) and all(name in row for name in self.columns(point) for row in rows)


def _is_same(value: Any, recipe: Recipe, name: str) -> bool:
    return content_of(value) == recipe.value(name)


def _add(rows: Rows, more: Rows) -> None:
    for row, added in zip(rows, more, strict=True):
        row.update(added)


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
