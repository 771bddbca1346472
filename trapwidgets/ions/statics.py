"""Static voltages, and the electrodes that carry them."""

from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
from shapely import Geometry

from trapwidgets.checks import Array, finite, finite_array, one_of, prefixed
from trapwidgets.geometry import named_areas
from trapwidgets.hooks import hook
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.uncertainty import check_frequencies, plus_minus
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import Field, SurfaceField
from trapwidgets.method.fields.sums import superposed
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.static_confinement import StaticConfinement
from trapwidgets.wording import counted

Voltages = tuple[tuple[float, Field], ...]


@dataclass(frozen=True)
class Control:
    """A static electrode of an operating point: its polygon in layout units, or else its field."""

    name: str
    electrode: Geometry | Field
    volts: float


@dataclass(frozen=True, eq=False)
class Compensation:
    """Static voltages that hold the ions on their rf nulls.

    As the `static` of an `OperatingPoint`, it also brings the static electrodes of the
    point for which it was made. `+` puts a list of (electrode, volts) on top of it.

    Attributes:
        voltages: in volts, by electrode name; the smallest in the sum of squares.
        electrodes: their polygons in layout units, or else their fields, by name.
        residual: the force left on each ion in newtons, shape (M, 3).
        cancelled: whether forces and curvatures are met to 10⁻⁶ of the largest, or with grids
            to within their errors; and whether the modes to be tuned agree to 10⁻⁷.
        secular: the adiabatic frequencies with the voltages on, in Hz, ascending, shape (M, 3).
            NaN along an axis that no longer confines.
        shift: their change from the operating point's, in Hz, shape (M, 3).
        uncertainty: the share of the voltages by which the errors of grids may put them off.
    """

    voltages: dict[str, float]
    electrodes: dict[str, Any]
    residual: Array
    cancelled: bool
    secular: Array
    shift: Array
    beneath: tuple[Control, ...] = ()
    uncertainty: float = 0.0

    def __add__(self, other: "Compensation | Iterable[Any]") -> list[Any]:
        return [self, *_entries(other)]

    def __radd__(self, other: Iterable[Any]) -> list[Any]:
        return [*_entries(other), self]

    def __repr__(self) -> str:
        largest = max(map(abs, self.voltages.values()))
        state = "cancelled" if self.cancelled else "NOT cancelled"
        electrodes = counted(len(self.voltages), "electrode")
        shift = np.nanmax(np.abs(self.shift), initial=0)
        return (
            f"Compensation({electrodes}, up to {largest:.3g} V{plus_minus(self.uncertainty)})\n"
            f"Forces {state}, {np.abs(self.residual).max():.1e} N left. "
            f"Frequencies shift by up to {shift / 1e3:.4g} kHz."
        )


def fields_of(design: Design, electrodes: Mapping[str, Any]) -> dict[str, Field]:
    """The field at 1 V of each electrode, by name. Polygons must not overlap."""
    layout = design.layout
    own = own_electrodes(layout)
    items = {name: _looked_up(item, own) for name, item in electrodes.items()}
    flat = {name: item for name, item in items.items() if isinstance(item, Geometry)}
    areas = named_areas("electrode", flat, layout.cell)
    if areas and not layout.has_plane:
        raise ValueError("this layout has no plane on which a polygon could be an electrode")
    if gaps := design.workings.gaps:
        areas = {name: gaps.share_of(area) for name, area in areas.items()}
    fields = {name: layout.field_of(area) for name, area in areas.items()}
    for name, item in items.items():
        if name in fields:
            continue
        if isinstance(item, SurfaceField) or any(item is known for known in own.values()):
            fields[name] = item
        else:
            fields[name] = hook("take a foreign field")(layout, name, item)
        if not _repeats_as(layout, fields[name]):
            raise ValueError(
                f"electrode {name!r} does not repeat as the layout does. Give it as a polygon."
            )
    return {name: fields[name] for name in items}


def own_electrodes(layout: Layout) -> dict[str, Any]:
    """Those that the layout has by name: each one's polygon, or else its field."""
    return {**layout.given, **layout.named_metal}


def _repeats_as(layout: Layout, field: Field) -> bool:
    cell = getattr(field, "cell", None)
    if cell is None or layout.cell is None:
        return cell is layout.cell
    return np.array_equal(cell, layout.cell)


def _looked_up(item: Any, own: Mapping[str, Any]) -> Any:
    """The electrode that a name stands for. Anything else, and a file's name, stays as it is."""
    if not isinstance(item, str):
        return item
    is_file_name = Path(item).suffix.removeprefix(".").isalpha()
    if item not in own and is_file_name:
        return item
    if not own:
        raise ValueError(f"unknown electrode {item!r}: this layout has no named electrodes")
    return own[one_of("electrode", item, own)]


def _entries(static: Any) -> list[Any]:
    if isinstance(static, Mapping):
        return list(static.items())
    return list(static) if isinstance(static, Iterable) else [static]


def static_voltages(design: Design, static: Any) -> tuple[tuple[Control, ...], Voltages]:
    """Each electrode, and its volts and field, from what `OperatingPoint` takes."""
    brought, new = _sorted_out(static)
    own = own_electrodes(design.layout)
    names: dict[Hashable, str] = {}
    electrodes: dict[str, Any] = {}
    totals: dict[str, float] = {}
    for name, electrode, volts in new:
        with prefixed("static"):
            electrode = _looked_up(electrode, own)
        if _identity(electrode) not in names:
            names[_identity(electrode)] = unused_name(name, electrodes)
        name = names[_identity(electrode)]
        electrodes.setdefault(name, electrode)
        totals[name] = totals.get(name, 0) + finite(f"the voltage of {name!r}", volts)

    with prefixed("static"):
        fields = fields_of(design, electrodes)
        # Those of an earlier point were checked then, and may lie under the new ones.
        earlier = [fields_of(design, {each.name: each.electrode})[each.name] for each in brought]
    controls = brought + [
        Control(name, item if isinstance(item, Geometry) else fields[name], totals[name])
        for name, item in electrodes.items()
    ]
    volts = [control.volts for control in controls]
    return tuple(controls), tuple(zip(volts, [*earlier, *fields.values()], strict=True))


def _sorted_out(static: Any) -> tuple[list[Control], list[tuple[str, Any, Any]]]:
    """The controls that come from earlier points, and each other name, electrode and voltage."""
    brought: list[Control] = []
    new: list[tuple[str, Any, Any]] = []
    beneath = {}  # two compensations for one point bring its controls once
    for entry in _entries(static):
        if isinstance(entry, Control):
            brought.append(entry)
        elif isinstance(entry, Compensation):
            new += [(name, entry.electrodes[name], v) for name, v in entry.voltages.items()]
            beneath[id(entry.beneath)] = entry.beneath
        elif isinstance(entry, tuple | list) and len(entry) == 2:
            electrode, volts = entry
            name = electrode if isinstance(electrode, str) else f"static {len(new)}"
            new.append((name, electrode, volts))
        else:
            raise ValueError(f"static must be a list of (electrode, volts), got {static!r:.200}")
    return brought + [control for controls in beneath.values() for control in controls], new


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or if that is taken, with the first number that makes it new."""
    numbered = (f"{name} ({number})" for number in count(2))
    return next(each for each in chain([name], numbered) if each not in taken)


def polygons_of(controls: Iterable[Control]) -> dict[str, Geometry]:
    """Those of the controls that have one, each once, by name."""
    polygons: dict[str, Geometry] = {}
    seen = set()
    for control in controls:
        if isinstance(control.electrode, Geometry) and _identity(control.electrode) not in seen:
            seen.add(_identity(control.electrode))
            polygons[unused_name(control.name, polygons)] = control.electrode
    return polygons


def _identity(electrode: Any) -> Hashable:
    """What two mentions of one electrode have in common."""
    if isinstance(electrode, Geometry):
        return electrode.normalize().wkb
    return str(electrode) if isinstance(electrode, str | Path) else id(electrode)


def per_site(name: str, values: Array, count: int, shape: tuple[int, ...]) -> Array:
    """Values of this shape for each of `count` sites, from those for all or for each."""
    if values.shape not in (shape, (count, *shape)):
        raise ValueError(f"{name} must have shape {shape} or {(count, *shape)}, got {values.shape}")
    return np.broadcast_to(values, (count, *shape))


def stray_fields(stray: Any, count: int) -> Array:
    """The field at each of `count` sites, shape (count, 3)."""
    fields = finite_array("stray", np.zeros(3) if stray is None else stray)
    return per_site("stray", fields, count, (3,))


def confinement_of(
    design: Design, drive: Drive, bias: float, voltages: Voltages, stray: Array
) -> Confinement:
    """The wells of the whole trap potential. `stray` is in V/m."""
    per_volt = drive.charge / drive.energy
    terms = [(per_volt * volts, field) for volts, field in voltages if volts]
    if bias or terms or stray.any():
        confinement: Confinement = StaticConfinement(
            design,
            bias=per_volt * bias,
            electrodes=superposed(terms) if terms else None,
            within=_known_within([field for _, field in terms]),
            stray_gradient=-per_volt * drive.unit * stray,
        )
    else:
        confinement = Confinement(design)
    check_frequencies(confinement)
    return confinement


def _known_within(fields: list[Field]) -> Array | None:
    """The box (2, 3) that all fields share. Only of polygons is it known out to infinity."""
    everywhere = np.array([np.full(3, -np.inf), np.full(3, np.inf)])
    boxes = [
        everywhere if field.bounds is None else field.bounds
        for field in fields
        if not isinstance(field, SurfaceField)
    ]
    if not boxes:
        return None
    lows, highs = np.swapaxes(boxes, 0, 1)
    return np.array([lows.max(axis=0), highs.min(axis=0)])
