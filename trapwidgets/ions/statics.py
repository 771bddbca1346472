"""Static voltages, and the electrodes that carry them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from shapely import Geometry

from trapwidgets.checks import Array, finite, one_of, prefixed
from trapwidgets.design import Design
from trapwidgets.fields.base import Field, SurfaceField
from trapwidgets.fields.sums import superposed
from trapwidgets.fields.tabulated import GridField
from trapwidgets.geometry import counted, named_areas
from trapwidgets.ions.drive import Drive
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.electrode_set import ElectrodeSet
from trapwidgets.traps.confinement import Confinement, StaticConfinement

Voltages = tuple[tuple[float, Field], ...]


@dataclass(frozen=True, eq=False)
class Compensation:
    """Static voltages that hold the ions on their rf nulls.

    As the `static` of an `OperatingPoint`, it also brings the static electrodes of the
    point for which it was made.

    Attributes:
        voltages: in volts, by electrode name; the smallest in the sum of squares.
        electrodes: their polygons in layout units, or else their fields, by name.
        residual: the force left on each ion in newtons, shape (M, 3).
        cancelled: whether forces and curvatures are met to 10⁻⁶ of the largest.
        secular: the adiabatic frequencies with the voltages on, in Hz, ascending, shape (M, 3).
            NaN along an axis that no longer confines.
        shift: their change from the operating point's, in Hz, shape (M, 3).
    """

    voltages: dict[str, float]
    electrodes: dict[str, Any]
    residual: Array
    cancelled: bool
    secular: Array
    shift: Array
    beneath: Voltages = ()

    def __repr__(self) -> str:
        largest = max(map(abs, self.voltages.values()))
        state = "cancelled" if self.cancelled else "NOT cancelled"
        return (
            f"Compensation({counted(len(self.voltages), 'electrode')}, up to {largest:.3g} V)\n"
            f"Forces {state}, {np.abs(self.residual).max():.1e} N left. "
            f"Frequencies shift by up to {np.nanmax(np.abs(self.shift), initial=0) / 1e3:.4g} kHz."
        )


def fields_of(layout: Layout, electrodes: Mapping[str, Any]) -> dict[str, Field]:
    """The field at 1 V of each electrode, by name. Polygons must not overlap."""
    own = {**layout.given, **layout.named_metal}
    items = {name: _looked_up(item, own) for name, item in electrodes.items()}
    flat = {name: item for name, item in items.items() if isinstance(item, Geometry)}
    areas = named_areas("electrode", flat, layout.cell)
    if areas and not layout.has_plane:
        raise ValueError("this layout has no plane on which a polygon could be an electrode")
    fields = {name: layout.field_of(area) for name, area in areas.items()}
    for name, item in items.items():
        if name in fields:
            continue
        if isinstance(item, SurfaceField) or any(item is known for known in own.values()):
            fields[name] = item
        else:
            fields[name] = ElectrodeSet(layout.sites, {name: item}).given[name]
        cells = layout.cell, getattr(fields[name], "cell", None)
        if any(cell is not None for cell in cells) and not np.array_equal(*cells):  # type: ignore[arg-type]
            raise ValueError(
                f"electrode {name!r} does not repeat as the layout does. Give it as a polygon."
            )
    return {name: fields[name] for name in items}


def _looked_up(item: Any, own: Mapping[str, Any]) -> Any:
    if not isinstance(item, str) or (item not in own and Path(item).suffix[1:].isalpha()):
        return item
    if not own:
        raise ValueError(f"unknown electrode {item!r}: this layout has no named electrodes")
    return own[one_of("electrode", item, own)]


def static_voltages(layout: Layout, static: Any) -> Voltages:
    """The volts and the field of each electrode, from what `OperatingPoint` takes."""
    if isinstance(static, Compensation):
        fields = fields_of(layout, static.electrodes)
        return *static.beneath, *((static.voltages[name], fields[name]) for name in fields)
    listed = static.items() if isinstance(static, Mapping) else static
    pairs = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"static must be a list of (electrode, volts), got {static!r:.200}")
    electrodes, volts = {}, []
    for index, (electrode, voltage) in enumerate(pairs):
        name = electrode if isinstance(electrode, str) else f"static {index}"
        if name in electrodes:
            raise ValueError(f"static electrodes overlap: {name!r} is listed twice")
        electrodes[name] = electrode
        volts.append(finite(f"the voltage of {name!r}", voltage))
    with prefixed("static"):
        return tuple(zip(volts, fields_of(layout, electrodes).values(), strict=True))


def confinement_of(design: Design, drive: Drive, bias: float, voltages: Voltages) -> Confinement:
    """The wells of the whole trap potential."""
    per_volt = drive.charge / drive.energy
    terms = [(per_volt * volts, field) for volts, field in voltages if volts]
    if not (bias or terms):
        return Confinement(design)
    electrodes = superposed(terms) if terms else None
    # Only of polygons is the potential known out to infinity.
    boxes = [
        field.bounds if isinstance(field, GridField) else np.outer([-1, 1], np.full(3, np.inf))
        for _, field in terms
        if not isinstance(field, SurfaceField)
    ]
    within = np.array([np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]]) if boxes else None
    return StaticConfinement(design, per_volt * bias, electrodes, within)
