"""What is computed at one point of a sweep. A task travels to the workers, so it imports little."""

import inspect
import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from trapwidgets.design import Design
from trapwidgets.files.journal import Rows, fingerprint
from trapwidgets.layouts.base import Layout, checked_layout
from trapwidgets.layouts.finite import arranged
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.recipes.optimize import optimize
from trapwidgets.refine.suppression.suppress import suppressed
from trapwidgets.sweeps.laboratory import DRIVE_PARAMETERS, drive_columns, drive_rows
from trapwidgets.traps.depth import trap_depth
from trapwidgets.traps.spurious import find_spurious

SOLVER_OPTIONS = ("resolution", "patches", "signs")
# These go to a layout function that takes them, and to the sweep otherwise.
SHARED_NAMES = ("min_feature", "suppress", *DRIVE_PARAMETERS)

Point = dict[str, Any]


def preset(
    lattice: str = "triangular",
    height: float | None = None,
    ratio: float = 1,
    tilt: float = 0,
    strength: float = 1,
    cover: float | None = None,
) -> Lattice:
    """The layout of a sweep that has no function of its own."""
    return Lattice.preset(lattice, height, ratio, tilt, strength=strength, cover=cover)


def array(
    arrangement: str = "polygon",
    count: int = 3,
    spacing: float = 60,
    height: float = 30,
    ratio: float = 1,
    tilt: float = 0,
    cover: float | None = None,
) -> Layout:
    """The same if it has an `arrangement`, a `count` or a `spacing`."""
    return arranged(arrangement, count, spacing, height, ratio, tilt, cover=cover)


def takes(function: Callable[..., Any], name: str) -> bool:
    parameters = inspect.signature(function).parameters
    return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@dataclass(frozen=True)
class Task:
    """Called with a point, it returns a row for each site."""

    layout: Callable[..., Layout]
    depth: bool
    spurious: bool
    home: int  # the process that started the sweep

    def options(self, point: Point) -> Point:
        """The parameters that are not the layout function's."""
        shared = [name for name in SHARED_NAMES if name in point and not takes(self.layout, name)]
        return {name: point[name] for name in (*SOLVER_OPTIONS, *shared) if name in point}

    def arguments(self, point: Point) -> Point:
        """Those that are."""
        options = self.options(point)
        return {name: value for name, value in point.items() if name not in options}

    def drive(self, point: Point) -> Point:
        """The ion, its drive and the unit; none of them if the point names none."""
        drive = {name: v for name, v in self.options(point).items() if name in DRIVE_PARAMETERS}
        return {"unit": self.usual_unit} | drive if drive else {}

    @property
    def usual_unit(self) -> float:
        return 1e-6 if self.layout is array else 100e-6

    def columns(self, point: Point) -> dict[str, str]:
        """The results, with their types in pandas."""
        columns = {"site": "Int64", "kappa": "float64"}
        if self.depth:
            columns["depth"] = "float64"
        if self.spurious:
            columns["spurious"] = "Int64"
        return columns | drive_columns(self.drive(point))

    def layout_at(self, point: Point) -> Layout:
        return checked_layout(self.layout(**self.arguments(point)))

    def mark(self, point: Point, layout: Layout) -> str:
        """Text that differs wherever the results could, though the parameters are the same."""
        shared = {name: v for name, v in self.options(point).items() if name in SHARED_NAMES}
        return fingerprint(layout, shared | self.drive(point))

    def design(self, point: Point, layout: Layout | None = None) -> Design:
        options = self.options(point)
        solver = {
            name: options[name] for name in (*SOLVER_OPTIONS, "min_feature") if name in options
        }
        design = optimize(layout or self.layout_at(point), **solver, progress=False)
        suppress = options.get("suppress", False)
        if suppress not in (False, True, "minima"):
            raise ValueError(f'suppress must be True, False or "minima", got {suppress!r}')
        return suppressed(design, minima=suppress == "minima") if suppress else design

    def __call__(self, point: Point) -> Rows:
        # Workers that each start a thread on every core would slow each other down.
        is_alone = os.getpid() == self.home
        rows: Rows = [{}]
        try:
            with nullcontext() if is_alone else _thread_pools().limit(limits=1):
                layout = self.layout_at(point)
                design = self.design(point, layout)
                mark = self.mark(point, layout)
                rows = [
                    {"site": site, "kappa": kappa, "layout": mark}
                    for site, kappa in enumerate(design.kappa.tolist())
                ]
                if self.spurious:
                    _add(rows, [{"spurious": len(find_spurious(design))}] * len(rows))
                if self.depth:
                    _add(rows, [{"depth": depth.eta} for depth in trap_depth(design)])
                if drive := self.drive(point):
                    _add(rows, drive_rows(design, **drive))
        except Exception as error:  # the user's function may raise anything
            _add(rows, [{"error": reason_for(error)}] * len(rows))
        return rows

    def answered_by(self, point: Point, rows: Rows) -> bool:
        """Whether rows from an earlier run hold all that is asked now. Failures are tried again."""
        return bool(rows) and all(name in row for name in self.columns(point) for row in rows)


def _add(rows: Rows, more: Rows) -> None:
    for row, added in zip(rows, more, strict=True):
        row.update(added)


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
