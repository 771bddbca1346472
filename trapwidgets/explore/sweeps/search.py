"""The public `search`, and its result."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trapwidgets.atomic import PathLike
from trapwidgets.cautions import caution
from trapwidgets.checks import finite, one_of
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.driving import on_its_design, point_of
from trapwidgets.explore.recipes.parameters import is_number
from trapwidgets.explore.recipes.recall import carrying
from trapwidgets.explore.recipes.steps import cover_remark, made
from trapwidgets.explore.sweeps.climb import Tried
from trapwidgets.explore.sweeps.findings import notes_on, why_none
from trapwidgets.explore.sweeps.goal import Goal
from trapwidgets.explore.sweeps.laboratory import drive_columns
from trapwidgets.explore.sweeps.plan import (
    points_of,
    table_of,
    task_for,
    value_lists,
    with_parameters,
)
from trapwidgets.explore.sweeps.resuming import fill, journal_for
from trapwidgets.explore.sweeps.running import Runner
from trapwidgets.explore.sweeps.seeker import Seeker
from trapwidgets.explore.sweeps.space import MAX_CHOICES, Space
from trapwidgets.explore.sweeps.task import Point, Task
from trapwidgets.ions.noise import NO_NOISE
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout
from trapwidgets.process import one_blas_thread
from trapwidgets.progress import working_on
from trapwidgets.wording import counted

USUAL_POINTS = 150  # of a search; from them follows whether worker processes pay


@dataclass(frozen=True, eq=False, repr=False)
class Found:
    """The best point that a search found. A better one may exist.

    Attributes:
        parameters: its own, and those that were held, as `sweep` takes them.
        value: the column that was asked for, at its worst site.
        design: its design, which carries its size and its drive.
        point: its operating point; None for a search without an ion.
        table: every point that was tried, as `sweep` returns them.
        notes: which limits bind, what easing each would gain, and any warning.
    """

    parameters: dict[str, Any]
    value: float
    design: Design
    point: OperatingPoint | None
    table: pd.DataFrame
    notes: tuple[str, ...]
    _headline: str

    def __repr__(self) -> str:
        return "\n".join([self._headline, *self.notes])


def search(
    layout: Callable[..., Layout] | None = None,
    maximize: str | None = None,
    at_least: Mapping[str, float] | None = None,
    at_most: Mapping[str, float] | None = None,
    *,
    minimize: str | None = None,
    executor: Executor | None = None,
    file: PathLike | None = None,
    progress: bool = True,
    **parameters: Any,
) -> Found:
    """The best point within some limits, by a coarse sweep and then a local method.

    Every site must hold its ion and meet every limit. The point still holds, and keeps within 10 %
    of its limits and of its value, when any one free parameter moves by 0.5 %. The same call gives
    the same result.

    With an ion, the point can also be built and loaded. It still holds, and keeps its value within
    25 %, with 1 % more or less rf, 0.1 µm on or off the edges, or a stray field of 10 V/m. It is
    10 meV deep and has a barrier of 1 meV, unless you limit `depth_ev` or `barrier_ev` yourself.

    Args:
        layout, file, progress: as for `sweep`.
        maximize, minimize: a column of a sweep, such as "swaps". Give one of the two.
        at_least, at_most: limits by column, in the column's own unit.
        executor: as for `sweep`. Without one, a long search uses all cores.
        **parameters: those of `sweep`. A tuple (low, high) is free, a list is a set of choices, and
            one value is held. A count that is free takes each whole number in its range.

    Raises:
        ValueError: if no point meets the limits. It names the limit, and how near a point came.
    """
    goal = _checked_goal(maximize, minimize, at_least, at_most)
    asked = {goal.column, *(limit.column for limit in goal.limits)}
    task = task_for(
        layout, parameters, with_eta="depth" in asked, with_spurious="spurious" in asked
    )
    space = space_of(task, parameters)
    (first,) = points_of(task, {name: [value] for name, value in _corner(space).items()})
    _check_columns(asked, task, first)
    runner = Runner(executor, all_cores=True)
    journal = journal_for(task, space.combinations(), file)

    def compute(points: list[Point]) -> list[Rows]:
        results: dict[int, Rows] = {}
        fill(results, task, points, runner, journal, more=USUAL_POINTS)
        return [with_parameters(point, results[index]) for index, point in enumerate(points)]

    seeker = Seeker(space, goal, compute, task.drive(first))
    best = None
    try:
        with working_on("search", None, bool(progress)), closing(runner):
            seeker.run()
        best = seeker.winner
    except (KeyboardInterrupt, CancelledError):
        if (best := seeker.best) is None:
            raise
        caution(f"the search was interrupted after {len(seeker.tried)} points", stacklevel=2)
    if best is None:
        raise ValueError(why_none(seeker))
    return _found(task, seeker, best)


@one_blas_thread()
def _found(task: Task, seeker: Seeker, best: Tried) -> Found:
    recipe = task.recipe_at(best.point)
    design = carrying(made(recipe).design, recipe)
    point = on_its_design(point_of(recipe, design), recipe) if task.drive(best.point) else None
    points = [each.point for each in seeker.tried]
    value = seeker.goal.value(best.rows)
    space = seeker.space
    varied = [name for name in space.order if name in space.ranges or len(space.choices[name]) > 1]
    where = ", ".join(f"{name}={best.point[name]!r}" for name in varied)
    return Found(
        parameters=dict(best.point),
        value=value,
        design=design if point is None else point.design,
        point=point,
        table=table_of(task, points, dict(enumerate(each.rows for each in seeker.tried))),
        notes=(*notes_on(seeker, best), *filter(None, [cover_remark(design.layout)])),
        _headline=(
            f"The best found among {counted(len(points), 'point')}: "
            f"{seeker.goal.column} = {value:.4g}{', at ' * bool(where)}{where}."
        ),
    )


def _checked_goal(maximize: Any, minimize: Any, at_least: Any, at_most: Any) -> Goal:
    if (maximize is None) == (minimize is None):
        raise ValueError('give either maximize or minimize, such as maximize="exchange"')
    limits = []
    for name, given in ("at_least", at_least), ("at_most", at_most):
        if not isinstance(given, Mapping | None):
            raise ValueError(f'{name} must be a dict such as {{"depth_ev": 0.02}}, got {given!r}')
        limits.append({key: finite(f"{name}[{key!r}]", v) for key, v in (given or {}).items()})
    column = minimize if maximize is None else maximize
    if not isinstance(column, str):
        raise ValueError(f"the goal must be the name of a column, got {column!r}")
    return Goal.of(column, -1 if maximize is None else 1, *limits)


def _check_columns(asked: set[str], task: Task, point: Point) -> None:
    numbers = [name for name, value in point.items() if is_number(value)]
    results = [name for name in task.columns(point) if name not in ("site", "holds")]
    known = list(dict.fromkeys([*results, "depth", "spurious", *numbers]))
    for name in sorted(asked, key=str):
        if name in drive_columns(["noise"]) and not task.drive(point):
            raise ValueError(f'the column {name!r} needs an ion, such as ion="25Mg+"')
        if name in drive_columns(["noise"]) and name not in task.columns(point):
            raise ValueError(f"the column {name!r} is missing: {NO_NOISE}")
        one_of("column", name, known)


def space_of(task: Task, parameters: Mapping[str, Any]) -> Space:
    """Tuples are ranges, and all else is as for `sweep`."""
    ranges = {}
    choices = value_lists({n: v for n, v in parameters.items() if not isinstance(v, tuple)})
    for name in (name for name in parameters if name not in choices):
        ends = parameters[name]
        if len(ends) != 2 or not all(map(is_number, ends)):
            raise ValueError(
                f"{name} is a tuple, so it must be (low, high); for choices, use a list"
            )
        low, high = (finite(name, end) for end in ends)
        if low > high:
            raise ValueError(f"the range of {name} must be (low, high), got {ends}")
        declared = task.base.parameters.get(name) if name in task.own_names else None
        if declared and declared.is_whole:
            whole_numbers = range(math.ceil(low), math.floor(high) + 1)[: MAX_CHOICES + 1]
            choices |= value_lists({name: whole_numbers})
        elif low == high:
            choices[name] = [low]
        else:
            ranges[name] = low, high
    return Space(choices, ranges, tuple(parameters))


def _corner(space: Space) -> Point:
    return space.point_at(space.combinations()[0], np.zeros(len(space.ranges)))
