"""What each change of a control makes of a sweep's request. These functions know no widget."""

from dataclasses import replace
from typing import Any

from trapwidgets.checks import finite, one_of, whole
from trapwidgets.recipes.parameters import is_number, is_switch
from trapwidgets.recipes.recipe import DRIVEN_BY, STEPS, Recipe
from trapwidgets.recipes.sliders import Sliders
from trapwidgets.sweeps.task import Point
from trapwidgets.views.sweep_chart import RESULTS
from trapwidgets.widgets.sweep.request import (
    CHOSEN,
    DRIVES,
    FIXED,
    MAX_POINTS,
    NO_ION,
    OPTIONAL,
    Range,
    SweepRequest,
)

_MAP_SIDE = 16  # points along each side of a map, unless the user asks for others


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
    if name == "against":
        return replace(limited(request, request.against, 0), against=value)
    return replace(request, quantity=value)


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
        request = _with_values(request, name, [request.held.value(name)])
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
    others = dict(request.values)
    if name == "ion_height" and name in request.task.own_names:  # the unit then follows from it
        others.pop("unit", None)
        request = _with_base(request, replace(request.task.base, unit=request.held.unit))
    return replace(request, values=others | {name: values}, ranges=ranges)


def _with_base(request: SweepRequest, base: Recipe) -> SweepRequest:
    return replace(request, task=replace(request.task, base=base))


def sweeping(request: SweepRequest, role: str, name: str, held: Point) -> SweepRequest:
    """With `name` as its "parameter" or "second". One that makes way keeps its `held` value.

    If `name` has several values already, all stay, and only the chart changes.
    """
    if name == "ion_height" and "unit" in request.varied and getattr(request, role) != "unit":
        raise ValueError("the unit follows from the ion height, so only one of them can vary")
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
    if name == "auto_bias":
        return _with_values(request, "bias", [value or 0])
    value = request.held.parameters[name].taken(value)
    if name == "ion_height" and value is None:
        others = {key: each for key, each in request.values.items() if key != name}
        return _charted(replace(request, values=others | {"unit": [request.task.base.unit]}))
    if name == "unit" and request.drive == NO_ION:  # among the values, it would ask for an ion
        return _with_base(request, request.task.base.changed(unit=value))
    return _charted(_with_values(request, name, [value]))


def with_drive(request: SweepRequest, drive: str) -> SweepRequest:
    """With one of the `DRIVES`. What that does not need is kept for when it is needed again."""
    own = [name for name in DRIVEN_BY if name in request.task.own_names]
    allowed = DRIVES[drive] + OPTIONAL[drive]
    dropped = [name for name in own if name in request.values and name not in allowed]
    needed = [name for name in DRIVES[drive] if name in own]
    if "ion_height" in request.values and "unit" in needed:
        needed.remove("unit")
    base = request.task.base
    kept = {
        name: getattr(request.held, name)
        for name in dropped
        if name not in (*request.varied, *OPTIONAL[CHOSEN])
    }
    if "bias" in kept:
        kept["auto_bias"] = request.held.auto_bias
    base = replace(base, **kept, is_chosen=base.is_chosen or drive == FIXED)
    usual = {name: getattr(base, name) for name in needed}
    if base.auto_bias and "bias" in usual and drive == CHOSEN:
        usual["bias"] = True
    values = {name: each for name, each in request.values.items() if name not in dropped}
    if drive == FIXED and any(map(is_switch, values.get("bias", ()))):
        values["bias"] = [0]
    values |= {name: [value] for name, value in usual.items() if name not in values}
    second = "" if request.second in dropped else request.second
    new = _with_base(replace(request, values=values, second=second), base)
    if request.parameter in dropped:
        new = replace(new, parameter="", second="")
        other = next(name for name in ("height", *new.varied, *new.offers) if name in new.offers)
        new = sweeping(new, "parameter", other, {})
    return _charted(new)


def with_layout(request: SweepRequest, sliders: Sliders) -> SweepRequest:
    """From lattices to finite arrays or back, with the same ion and drive."""
    base = request.task.base.afresh(sliders, sliders.USUAL_UNIT).without("cover")
    menu = sliders.MENUS[0]
    values = {menu: [base.value(menu)]}
    values |= {name: each[:1] for name, each in request.values.items() if name in DRIVEN_BY}
    if "unit" in values:
        values["unit"] = [base.unit]
    base = base.without(*(name for name in STEPS if name in request.values))
    fresh = replace(
        _with_base(request, base), values=values, parameter="", second="", ranges={}, freed={}
    )
    return _charted(sweeping(fresh, "parameter", "height", {}))
