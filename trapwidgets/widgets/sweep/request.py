"""What a sweep explorer is set to: the layout, and each parameter's values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.finite import ARRANGEMENTS
from trapwidgets.layouts.presets import PRESETS
from trapwidgets.sweeps.laboratory import DRIVE_PARAMETERS, is_fixed, is_switch
from trapwidgets.sweeps.task import array, preset, takes
from trapwidgets.views.sweep_chart import RESULTS, Column, is_number
from trapwidgets.widgets.panels.drive import IONS

MAP_SIDE = 16  # points along each side of a map, unless the user asks for others


class Offer(NamedTuple):
    """A parameter that the controls offer: its value while it is held, and while it is swept."""

    column: Column
    held: Any
    swept: list[Any]


def _octaves(lowest: float, count: int) -> list[float]:
    return (lowest * 2 ** (np.arange(count) / 4)).tolist()


_SHAPES = {
    "ratio": Offer(Column("ratio"), 1, _octaves(0.25, 17)),
    "tilt": Offer(Column("tilt", "°"), 0, list(range(0, 91, 5))),
}
_PLANAR = [name for name in PRESETS if name != "bilayer"]
_OF_LAYOUTS: dict[Callable[..., Layout], dict[str, Offer]] = {
    preset: {
        "lattice": Offer(Column("lattice"), "triangular", _PLANAR),
        "height": Offer(Column("z/d"), 0.5, (np.arange(3, 31) / 20).tolist()),
        **_SHAPES,
        "strength": Offer(Column("sublattice"), 1, _octaves(0.25, 17)),
        "min_feature": Offer(Column("feature/d"), 0, [0.02, 0.04, 0.06, 0.08, 0.1]),
    },
    array: {
        "arrangement": Offer(Column("array"), "polygon", list(ARRANGEMENTS)),
        "count": Offer(Column("ions"), 3, list(range(1, 8))),
        "spacing": Offer(Column("spacing", "µm"), 60, list(range(30, 121, 10))),
        "height": Offer(Column("height", "µm"), 30, list(range(20, 61, 5))),
        **_SHAPES,
        "min_feature": Offer(Column("feature", "µm"), 0, [2, 4, 6, 8, 10]),
    },
}
_SUPPRESS = {"suppress": Offer(Column("suppress"), False, [False, True])}
_OF_DRIVES = {
    "ion": Offer(Column("ion"), "9Be+", ["9Be+", "25Mg+", "40Ca+", "88Sr+", "171Yb+"]),
    "unit": Offer(Column("unit", "µm", 1e-6), 100e-6, _octaves(25e-6, 13)),
    "max_voltage": Offer(Column("at most", "V"), 100, list(range(20, 201, 20))),
    "voltage": Offer(RESULTS["voltage"], 50, list(range(20, 201, 20))),
    "frequency": Offer(RESULTS["frequency"], 200e6, _octaves(25e6, 17)),
    "bias": Offer(Column("bias", "V"), 0, (np.arange(-6, 7) / 2).tolist()),
}
MENUS = {"lattice": PRESETS, "arrangement": ARRANGEMENTS, "ion": IONS}
NO_ION = "no ion"
CHOSEN = "chosen at each point"
FIXED = "fixed"
DRIVES = (NO_ION, CHOSEN, FIXED)
_DRIVE_NAMES = {
    NO_ION: (),
    CHOSEN: ("ion", "unit", "max_voltage", "bias"),
    FIXED: ("ion", "unit", "voltage", "frequency", "bias"),
}


@dataclass(frozen=True)
class SweepSettings:
    """`values` has a list for each parameter in the table; `second` may be ""."""

    layout: Callable[..., Layout]
    values: Mapping[str, list[Any]]
    parameter: str = ""
    second: str = ""

    def _sweeps_own(self, name: str) -> bool:
        return not takes(self.layout, name)

    @property
    def drive(self) -> str:
        """One of `DRIVES`."""
        given = {
            n: v for n, v in self.values.items() if n in DRIVE_PARAMETERS and self._sweeps_own(n)
        }
        if not given:
            return NO_ION
        return FIXED if is_fixed(given) else CHOSEN

    @property
    def offers(self) -> dict[str, Offer]:
        """All that can be held or swept."""
        of_drive = {name: _OF_DRIVES[name] for name in _DRIVE_NAMES[self.drive]}
        shared = {n: o for n, o in (_SUPPRESS | of_drive).items() if self._sweeps_own(n)}
        offers = _OF_LAYOUTS.get(self.layout, {}) | shared
        if self.layout is array and "unit" in offers:
            del offers["unit"]
            if self.values.get("unit", [1e-6]) != [1e-6]:  # then lengths are not in µm
                offers = {n: _in_layout_units(offer) for n, offer in offers.items()}
                offers["unit"] = _OF_DRIVES["unit"]
        for name, values in self.values.items():
            if name not in offers and (name != "unit" or self.layout is not array):
                offers[name] = Offer(Column(name), values[0], _around(values))
        return offers

    @property
    def columns(self) -> dict[str, Column]:
        return RESULTS | {name: offer.column for name, offer in self.offers.items()}

    @property
    def quantities(self) -> list[str]:
        """The results that can be drawn."""
        return ["kappa", "depth"] if self.drive == NO_ION else list(RESULTS)

    def values_of(self, name: str) -> list[Any]:
        return self.values.get(name) or [self.offers[name].held]

    def with_values(self, **values: list[Any]) -> Self:
        return replace(self, values={**self.values, **values})

    def sweeping(self, role: str, name: str, held: Mapping[str, Any]) -> Self:
        """With `name` as its "parameter" or "second". One that makes way keeps its `held` value.

        If `name` has several values already, all stay, and only the chart changes.
        """
        if name and name not in self.offers:
            raise ValueError(f"{role} must be one of {list(self.offers)}, got {name!r}")
        if role == "parameter" and not name:
            raise ValueError(f"parameter must be one of {list(self.offers)}")
        former = getattr(self, role)
        changes: dict[str, Any] = {role: name}
        other_role = "second" if role == "parameter" else "parameter"
        if name and name == getattr(self, other_role):
            if role == "second" and not former:
                raise ValueError(f"second must differ from parameter, and both are {name!r}")
            return replace(self, **changes | {other_role: former})
        settings = replace(self, **changes)
        if name and len(self.values_of(name)) > 1:
            return settings
        if former:
            settings = settings.with_values(**{former: [held.get(former, self.values[former][0])]})
        if not name:
            return settings
        swept = self.offers[name].swept
        if settings.second and len(swept) > MAP_SIDE:
            swept = spaced(swept[0], swept[-1], MAP_SIDE, like=swept)
        return settings.with_values(**{name: swept})

    def with_drive(self, drive: str) -> Self:
        names = [name for name in _DRIVE_NAMES[drive] if self._sweeps_own(name)]
        dropped = [n for n in DRIVE_PARAMETERS if self._sweeps_own(n) and n not in names]
        kept = {name: values for name, values in self.values.items() if name not in dropped}
        added = {name: [_OF_DRIVES[name].held] for name in names if name not in kept}
        if self.layout is array:
            added.pop("unit", None)
        if drive == FIXED and True in map(is_switch, kept.get("bias", ())):
            added["bias"] = [0]
        settings = replace(
            self, values=kept | added, second=self.second * (self.second not in dropped)
        )
        if self.parameter not in dropped:
            return settings
        other = next(name for name in ("height", *settings.offers) if name in settings.offers)
        return replace(settings, parameter="", second="").sweeping("parameter", other, {})

    def with_layout(self, layout: Callable[..., Layout]) -> Self:
        """From lattices to finite arrays or back, with the same ion and drive."""
        kept = {n: v[:1] for n, v in self.values.items() if n in DRIVE_PARAMETERS and n != "unit"}
        first = next(iter(_OF_LAYOUTS[layout].items()))
        fresh = type(self)(layout, {first[0]: [first[1].held]} | kept)
        return fresh.with_drive(self.drive).sweeping("parameter", "height", {})


def _in_layout_units(offer: Offer) -> Offer:
    is_length = offer.column.unit == "µm"
    return offer._replace(column=Column(offer.column.name)) if is_length else offer


def _around(values: list[Any]) -> list[Any]:
    """What to sweep of a parameter of which only these values are known."""
    if len(values) > 1 or not is_number(values[0]):
        return values
    return spaced(values[0] / 2, 1.5 * values[0] or 1, 11, like=values)


def spaced(first: float, last: float, count: int, like: list[Any]) -> list[Any]:
    """Values from `first` to `last`, in equal ratios if those of `like` are."""
    ratios = np.divide(like[1:], like[:-1]) if len(like) > 2 and min(like) > 0 else [0, 1]
    is_geometric = np.ptp(ratios) < 1e-3 and min(first, last) > 0
    values = (np.geomspace if is_geometric else np.linspace)(first, last, count)
    rounded = [float(f"{value:.5g}") for value in values]
    are_whole = all(isinstance(v, int) for v in like) and all(v.is_integer() for v in rounded)
    return list(dict.fromkeys(map(int, rounded) if are_whole else rounded))
