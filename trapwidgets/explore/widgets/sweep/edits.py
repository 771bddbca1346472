"""What each change of a control makes of a sweep's request. These functions know no widget."""

from dataclasses import replace
from typing import Any

from trapwidgets.checks import finite, one_of, whole
from trapwidgets.explore.recipes.parameters import is_number
from trapwidgets.explore.recipes.recipe import BIASED, CHOSEN, DRIVE, TYPED
from trapwidgets.explore.recipes.sliders import Preset, Source
from trapwidgets.explore.sweeps.task import Point
from trapwidgets.explore.views.sweep_chart import RESULTS
from trapwidgets.explore.widgets.state.edits import first_recipe
from trapwidgets.explore.widgets.sweep.request import (
    DRIVES,
    MAX_POINTS,
    NO_ION,
    Range,
    SweepRequest,
)
from trapwidgets.ions.operating_point import OperatingPoint

_MAP_SIDE = 16  # points along each side of a map, unless the user asks for others
_ONE_SIZE = "the size follows from the ions' height, so it cannot be varied as well"


def changed(request: SweepRequest, name: str, value: Any, picked: Point) -> SweepRequest:
    """The request after the user has set one trait, while that point was picked."""
    if value == getattr(request, name):
        return request
    if name in ("parameter", "second"):
        return _charted(sweeping(request, name, value, picked))
    if name == "bound":
        return (
            limited(request, request.against, finite("bound", value))
            if request.against
            else request
        )
    if value or name == "quantity":
        one_of(name, value, [*RESULTS, *(request.numeric if name == "against" else ())])
        if value in RESULTS and value not in request.quantities:
            request = with_drive(request, CHOSEN)
    return replace(request, **{name: value})


def limited(request: SweepRequest, column: str, value: float | None) -> SweepRequest:
    """With a limit on a column. None is one that is still to be typed, and 0 removes it."""
    if value == 0:
        return replace(request, limits={n: v for n, v in request.limits.items() if n != column})
    if column in RESULTS and column not in request.quantities:
        request = with_drive(request, CHOSEN)
    return replace(request, limits={**request.limits, column: value})


def freeing(
    request: SweepRequest, name: str, ends: tuple[float, float] | None = None
) -> SweepRequest:
    """With a held value that a search may vary; by default as far as a sweep of it would."""
    if ends is None:
        swept = request.swept_values(name)
        ends = min(swept), max(swept)
    if name not in request.values:  # so that each point of the table says what it had
        request = _with_values(request, name, [request.value(name)])
    return replace(request, freed={**request.freed, name: ends})


def not_freeing(request: SweepRequest, name: str) -> SweepRequest:
    return replace(request, freed={n: ends for n, ends in request.freed.items() if n != name})


def _charted(request: SweepRequest) -> SweepRequest:
    """Without a choice of columns that it no longer has."""
    if request.quantity not in request.quantities:
        request = replace(request, quantity="kappa")
    if request.against not in (*request.quantities, *request.numeric):
        request = replace(request, against="")
    known = (*request.quantities, *request.numeric)
    return replace(
        request,
        limits={name: value for name, value in request.limits.items() if name in known},
        freed={
            n: e
            for n, e in request.freed.items()
            if n in request.offers and n not in request.varied
        },
    )


def _with_values(request: SweepRequest, name: str, values: list[Any]) -> SweepRequest:
    ranges = {key: each for key, each in request.ranges.items() if key != name}
    if name == "ion_height" and name in request.task.own_names:  # the unit then follows from it
        request = _setting_aside(request, ["unit"])
    return replace(request, values={**request.values, name: values}, ranges=ranges)


def _setting_aside(request: SweepRequest, names: list[str]) -> SweepRequest:
    """Without those parameters. The values of those that were held are kept for later."""
    leaving = request.task.own(request.values, names)
    held = {name: values[0] for name, values in leaving.items() if name not in request.varied}
    values = {name: each for name, each in request.values.items() if name not in leaving}
    return replace(request, values=values, set_aside={**request.set_aside, **held})


def sweeping(request: SweepRequest, role: str, name: str, held: Point) -> SweepRequest:
    """With `name` as its "parameter" or "second". One that makes way keeps its `held` value.

    If `name` has several values already, all stay, and only the chart changes.
    """
    if name == "ion_height" and "unit" in request.varied and getattr(request, role) != "unit":
        raise ValueError(_ONE_SIZE)
    if (name or role == "parameter") and name not in request.offers:
        raise ValueError(f"{role} must be one of {list(request.offers)}, got {name!r}")
    former = getattr(request, role)
    roles: dict[str, Any] = {role: name}
    other_role = "second" if role == "parameter" else "parameter"
    if name and name == getattr(request, other_role):
        if role == "second" and not former:
            raise ValueError(f"second must differ from parameter, and both are {name!r}")
        return replace(request, **roles | {other_role: former})
    new = replace(request, **roles)
    if len(request.values.get(name, ())) > 1:
        return new
    if former:
        new = _with_values(new, former, [held.get(former, request.values[former][0])])
    if not name:
        return new
    swept = request.swept_values(name)
    if new.second and len(swept) > _MAP_SIDE:
        swept = Range.of(swept)._replace(number=_MAP_SIDE).values()
    return _with_values(new, name, swept)


def respaced(request: SweepRequest, name: str, **ends: Any) -> SweepRequest:
    """With another `first`, `last` or `number` in a parameter's range."""
    if "number" in ends:
        count = ends["number"]
        count = int(count) if float(count).is_integer() else count
        ends = {"number": whole("the number of points", count, 1, MAX_POINTS)}
    typed = request.range_of(name)._replace(**ends)
    values = typed.values()
    declared = request.held.parameters.get(name)
    if declared and declared.is_whole and name in request.task.own_names:
        values = list(dict.fromkeys(map(round, values)))
    new = _with_values(request, name, values)
    return replace(new, ranges={**new.ranges, name: typed})


def holding(request: SweepRequest, name: str, value: Any) -> SweepRequest:
    """With one value for a parameter."""
    if name not in request.task.own_names and name in request.values:
        is_whole = isinstance(request.values[name][0], int) and is_number(value)
        return _with_values(request, name, [int(value) if is_whole and value % 1 == 0 else value])
    declared = request.task.base.parameters[name]
    declared.check_as_shown(value, request.column(name))
    value = declared.taken(value)
    if name == "ion_height" and "unit" in request.varied:
        raise ValueError(_ONE_SIZE)
    if name == "ion_height" and value is None:
        request = _setting_aside(request, [name])
        unit = request.set_aside.get("unit")
        return _charted(_with_values(request, "unit", [unit]) if unit else request)
    return _charted(_with_values(request, name, [value]))


def with_drive(
    request: SweepRequest, drive: str, shown: OperatingPoint | None = None
) -> SweepRequest:
    """With one of the `DRIVES`. A typed one starts as that of the point that is `shown`."""
    base = request.task.base
    if drive != NO_ION and not (base.unit or request.task.size(request.values)):
        raise ValueError("these layouts have no size. Give their layout unit in the Drive tab.")
    dropped = [name for name in DRIVE if name not in DRIVES[drive] or request.value(name) is True]
    new = _setting_aside(request, dropped)
    usual = {"ion": base.ion, "max_voltage": base.max_voltage}
    usual |= {name: value for name, value in new.set_aside.items() if value is not True}
    if drive == TYPED and not {"voltage", "frequency"} <= usual.keys():
        if shown is None:
            raise ValueError("a typed drive starts as that of the picked point, which has none yet")
        usual |= {"voltage": shown.voltage, "frequency": shown.frequency, "bias": shown.bias}
    needed = request.task.own(usual, DRIVES[drive])
    values = {name: [value] for name, value in needed.items() if name not in new.values}
    values |= {"bias": [True]} if drive == BIASED else {}
    second = "" if request.second in dropped else request.second
    new = replace(new, values={**new.values, **values}, second=second)
    if request.parameter in dropped:
        new = replace(new, parameter="", second="")
        other = next(name for name in ("height", *new.varied, *new.offers) if name in new.offers)
        new = sweeping(new, "parameter", other, {})
    return _charted(new)


def with_layout(request: SweepRequest, sliders: Source) -> SweepRequest:
    """From lattices to finite arrays or back, with the same ion and drive."""
    menu = "lattice" if isinstance(sliders, Preset) else "arrangement"
    task = replace(request.task, base=first_recipe(sliders))
    values = {menu: [sliders.values()[menu]]}
    values |= {name: each[:1] for name, each in task.drive(request.values).items()}
    fresh = replace(request, task=task, values=values, parameter="", second="", ranges={}, freed={})
    return _charted(sweeping(fresh, "parameter", "height", {}))
