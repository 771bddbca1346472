"""From a sweep's arguments to its task and its points, and from their rows to its table."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import islice, product
from typing import Any

import pandas as pd

from trapwidgets.files.journal import Rows
from trapwidgets.layouts.base import Layout
from trapwidgets.recipes.parameters import declared_in
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.recipes.sliders import Arrangement, Preset
from trapwidgets.recipes.sources import Called
from trapwidgets.sweeps.laboratory import is_fixed
from trapwidgets.sweeps.task import SOLVER_OPTIONS, Point, Task

MAX_POINTS = 100_000
_RESULTS = ("site", "kappa", "depth", "spurious", "error")


def value_lists(parameters: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each parameter's values. A text or a dict is one value, and endless ones are cut."""
    axes = {}
    for name, values in parameters.items():
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[name] = list(islice(values, MAX_POINTS + 1)) if is_many else [values]
        if not axes[name]:
            raise ValueError(f"the parameter {name!r} has no values")
    return axes


def task_for(
    layout: Callable[..., Layout] | None, names: Iterable[str], depth: bool, spurious: bool
) -> Task:
    """Without a `layout` function, the parameters' names tell a lattice from a finite array."""
    if layout is None:
        of_arrays = declared_in(Arrangement).keys() - declared_in(Preset).keys()
        sliders = Arrangement() if of_arrays & {*names} else Preset()
        base = Recipe(sliders, unit=sliders.USUAL_UNIT)
    elif callable(layout):
        base = Recipe(Called(layout, {}))
    else:
        raise ValueError(f"layout must be a function from parameters to a layout, got {layout!r}")
    return Task(base, bool(depth), bool(spurious))


def points_of(task: Task, parameters: Mapping[str, Any]) -> list[Point]:
    """Every combination of the parameters."""
    if not parameters:
        raise ValueError("a sweep needs at least one parameter, such as height=[0.2, 0.3]")
    _check_names(task, dict.fromkeys(parameters))
    axes = value_lists(parameters)
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ValueError(f"the sweep is beyond the limit of {MAX_POINTS:,} points")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _check_names(task: Task, point: Point) -> None:
    arguments = task.arguments(point)
    if taken := arguments.keys() & {*_RESULTS, *task.columns(point)}:
        raise ValueError(f"the parameter {taken.pop()!r} has the name of a result; rename it")
    signature = inspect.signature(task.function) if task.function else inspect.Signature()
    needed = {name for name, p in signature.parameters.items() if p.default is p.empty}
    refuse_clashes(task.function, needed & {"depth", "spurious"})
    refuse_clashes(task.function, point.keys() & {*SOLVER_OPTIONS})
    try:
        signature.bind(**arguments)
    except TypeError as error:
        known = ", ".join(dict.fromkeys([*signature.parameters, *task.own_names]))
        raise ValueError(f"the parameters do not fit: {error}; known are {known}") from None
    if is_fixed(task.drive(point)) and "max_voltage" in task.drive(point):
        raise ValueError("give either voltage and frequency, or max_voltage to have them chosen")
    if is_fixed(task.drive(point)) and "q" in task.drive(point):
        raise ValueError("give either voltage and frequency, or q to have them chosen")
    if {"unit", "ion_height"} <= point.keys() - arguments.keys():
        raise ValueError("give either unit, or ion_height from which the unit follows")


def refuse_clashes(layout: Any, options: Iterable[str]) -> None:
    """Refuse options of the sweep that may have been meant for the layout function."""
    own = inspect.signature(layout).parameters if callable(layout) else {}
    for name in options:
        if name in own:
            raise clash(name)


def clash(name: str) -> ValueError:
    return ValueError(
        f"{name!r} is an option of the sweep, and never reaches the layout function. "
        "Give the function's parameter another name."
    )


def table_of(task: Task, points: list[Point], results: Mapping[int, Rows]) -> pd.DataFrame:
    """A row for each finished point and site."""
    types = task.columns(points[0])
    names = dict.fromkeys([*points[0], *types, "error"])
    rows = [
        row for i in sorted(results) for row in with_parameters(task.plain(points[i]), results[i])
    ]
    return pd.DataFrame(rows, columns=list(names)).astype(types | {"error": "string"})


def with_parameters(point: Point, rows: Rows) -> Rows:
    """Parameters are columns too. Where a result has the name of one, as `q` has, that stands."""
    given = {name: value for name, value in point.items() if value is not None}
    return [point | row | given for row in rows]
