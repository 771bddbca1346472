"""From a sweep's arguments to its task and its points, and from their rows to its table."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.recipe import Recipe
from trapwidgets.explore.recipes.sliders import Arrangement, Awaited, Preset
from trapwidgets.explore.sweeps.laboratory import is_fixed
from trapwidgets.explore.sweeps.task import SOLVER_OPTIONS, Point, Task
from trapwidgets.ions.species import NO_ION
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.size import MICROMETRE

MAX_POINTS = 100_000
_RESULTS = ("site", "kappa", "depth", "spurious", "error")
_NO_SIZE = (
    "a sweep with an ion needs the real size, and none is given. Add unit=40e-6 for a layout unit "
    "of 40 µm, or ion_height=30e-6; or give unit= to the layouts that your function returns."
)


def value_lists(parameters: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each parameter's values. A text or a dict is one value, and endless ones are cut."""
    axes = {}
    for name, values in parameters.items():
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed = islice(values, MAX_POINTS + 1) if is_many else [values]
        axes[name] = [each.item() if isinstance(each, np.generic) else each for each in listed]
        if not axes[name]:
            raise ValueError(f"the parameter {name!r} has no values")
    return axes


def task_for(
    layout: Callable[..., Layout] | None, names: Iterable[str], with_eta: bool, with_spurious: bool
) -> Task:
    """Without a `layout` function, the parameters' names tell a lattice from a finite array."""
    if layout is None:
        of_arrays = declared_in(Arrangement).keys() - declared_in(Preset).keys()
        is_an_array = of_arrays & {*names}
        base = Recipe(Arrangement(), unit=MICROMETRE) if is_an_array else Recipe(Preset())
    elif callable(layout):
        base = Recipe(Awaited())
    else:
        raise ValueError(f"layout must be a function from parameters to a layout, got {layout!r}")
    return Task(base, bool(with_eta), bool(with_spurious), layout)


def points_of(task: Task, parameters: Mapping[str, Any]) -> list[Point]:
    """Every combination of the parameters."""
    if not parameters:
        raise ValueError("a sweep needs at least one parameter, such as height=[0.2, 0.3]")
    _check_names(task, dict.fromkeys(parameters))
    axes = value_lists(parameters)
    if "ion" in task.own_names and None in axes.get("ion", ()):
        raise ValueError(f"{NO_ION}. For κ and η alone, leave `ion` out.")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ValueError(f"the sweep is beyond the limit of {MAX_POINTS:,} points")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if task.drive(points[0]) and not (
        task.size(points[0]) or task.base.unit or own_unit(task, points)
    ):
        raise ValueError(_NO_SIZE)
    return points


def own_unit(task: Task, points: list[Point]) -> float | None:
    """That of the first layout that the task's function can make."""
    for point in points if task.function else ():
        with suppress(Exception):  # the user's function may raise anything; its row says what
            return task.recipe_at(task.arguments(point)).unit
    return None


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
    if len(task.size(point)) > 1:
        raise ValueError("give either unit, or ion_height from which the unit follows")
    if drive := task.drive(point):
        _check_drive(drive)


def _check_drive(drive: Point) -> None:
    if "ion" not in drive:
        raise ValueError(f"{next(iter(drive))} belongs to a drive, and {NO_ION}")
    if not is_fixed(drive):
        return
    for name in "max_voltage", "q":
        if name in drive:
            raise ValueError(f"give either voltage and frequency, or {name} to have them chosen")
    if not {"voltage", "frequency"} <= drive.keys():
        raise ValueError(
            "a fixed drive needs both voltage and frequency, such as voltage=50, frequency=200e6. "
            "To have it chosen, give neither, or max_voltage."
        )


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
