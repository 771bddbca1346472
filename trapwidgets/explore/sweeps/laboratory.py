"""A sweep's results in the laboratory's units."""

from collections.abc import Container
from typing import Any

import numpy as np

from trapwidgets.explore.files.journal import Rows
from trapwidgets.ions.bonds import fastest_exchange, fewest_swaps
from trapwidgets.ions.crystal import Crystal, Retuned
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.ions.species import mass_and_charge

_FIGURES = ("voltage", "frequency", "secular", "q", "depth_ev", "barrier_ev", "exchange")
_AS_THE_ROOT_OF_THE_MASS = {"frequency", "secular", "exchange", "swaps"}


def is_fixed(drive: Container[str]) -> bool:
    """Whether the drive is given, and not to be chosen at each point."""
    return "voltage" in drive or "frequency" in drive


def drive_columns(drive: Container[str], size: Container[str] = ()) -> dict[str, str]:
    """The results that these parameters add, with their types in pandas."""
    if not drive:
        return {}
    following = ["heating", "swaps"] * ("noise" in drive)
    following += ["bias_volts"] * ("bias" in drive) + ["unit"] * ("ion_height" in size)
    return dict.fromkeys([*_FIGURES, *following], "float64") | {"holds": "boolean"}


def drive_rows(point: OperatingPoint, planned: OperatingPoint | None = None) -> Rows:
    """Those results for each site, and the `problem` if the ions do not hold.

    If the point is a `planned` one with a fault, the pairs of modes are those of the plan.
    """
    bonds = []
    if point.design.layout.has_neighbours and point.holds.all():
        bonds = (Crystal(point) if planned is None else Retuned(point, planned)).bond_list
    figures = {
        "secular": np.where(point.stable, point.secular[:, 0], np.nan),
        "q": point.q,
        "depth_ev": point.usable_depth,
        "barrier_ev": np.where(point.stable, point.barrier, 0),
        "exchange": fastest_exchange(bonds, len(point)) if bonds else np.full(len(point), np.nan),
        "holds": point.holds,
    }
    if point.noise is not None:
        figures["heating"] = np.where(point.stable, point.heating.max(axis=1), np.nan)
        figures["swaps"] = fewest_swaps(bonds, len(point))
    shared: dict[str, Any] = {"voltage": point.voltage, "frequency": point.frequency}
    shared |= {"bias_volts": point.bias, "unit": point.unit}
    if point.failures:
        shared["problem"] = point.failures[0].finding
    return [
        shared | {name: values[site].item() for name, values in figures.items()}
        for site in range(len(point))
    ]


def for_another_ion(rows: Rows, old: str, new: str) -> Rows | None:
    """The rows of a chosen drive for another ion; None if they must be computed.

    At the same voltage and q, all energies are the same for ions of one charge. Only the
    frequencies change, as 1/√mass. With noise that falls as 1/f, the heating stays the same.
    """
    old_mass, old_charge = mass_and_charge(old, None, None)
    new_mass, new_charge = mass_and_charge(new, None, None)
    if old_charge != new_charge or "error" in rows[0]:
        return None
    factor = np.sqrt(old_mass / new_mass).item()
    scaled = _AS_THE_ROOT_OF_THE_MASS & rows[0].keys()
    return [row | {name: factor * row[name] for name in scaled} for row in rows]
