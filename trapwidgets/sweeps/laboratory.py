"""A sweep's results in the laboratory's units."""

from functools import partial
from typing import Any

import numpy as np

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array
from trapwidgets.files.journal import Rows
from trapwidgets.ions.crystal import Crystal
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.recipes.parameters import is_switch

_FIGURES = ("voltage", "frequency", "secular", "q", "depth_ev", "exchange")
_EQUALLY_NEAR = 1.001


def is_fixed(drive: dict[str, Any]) -> bool:
    """Whether the drive is given, and not to be chosen at each point."""
    return "voltage" in drive or "frequency" in drive


def drive_columns(drive: dict[str, Any]) -> dict[str, str]:
    """The results that these parameters add, with their types in pandas."""
    if not drive:
        return {}
    chosen_bias = ["bias_volts"] if is_switch(drive.get("bias")) else []
    return dict.fromkeys([*_FIGURES, *chosen_bias], "float64") | {"holds": "boolean"}


def drive_rows(point: OperatingPoint) -> Rows:
    """Those results for each site, and the `problem` if the ions do not hold."""
    lowest = np.where(point.stable, point.secular[:, 0], np.nan)
    figures = {
        "secular": lowest,
        "q": point.q,
        "depth_ev": point.usable_depth,
        "exchange": _exchange(point),
        "holds": point.holds,
    }
    shared: dict[str, Any] = {"voltage": point.voltage, "frequency": point.frequency}
    shared["bias_volts"] = point.bias
    if point.problems:
        shared["problem"] = point.problems[0]
    return [
        shared | {name: values[site].item() for name, values in figures.items()}
        for site in range(len(point))
    ]


def _exchange(point: OperatingPoint) -> Array:
    """Each site's largest with a nearest neighbour; NaN without one, or unless all ions hold."""
    layout = point.design.layout
    if not point.holds.all() or (len(point) == 1 and layout.cell is None):
        return np.full(len(point), np.nan)
    crystal = Crystal(point)
    largest = []
    for site, position in enumerate(layout.positions):
        others, shifts = nearest_copies(layout.positions, position, layout.cell)
        distances = np.linalg.norm(layout.positions[others] + shifts - position, axis=1)
        is_nearest = distances <= _EQUALLY_NEAR * distances.min()
        neighbours = others[is_nearest]
        rates = crystal.exchange_with(site, neighbours, shifts[is_nearest])
        own = crystal.well_frequencies[site]
        theirs = crystal.well_frequencies[neighbours]
        largest.append(max(map(partial(_fastest, own), theirs, rates)))
    return np.array(largest)


def _fastest(own: Array, theirs: Array, rates: Array) -> float:
    """The largest of the signed `rates` (3, 3) between two wells with these frequencies (3,).

    A well's modes that lie closer together than that have no axes of their own: any mixture of
    them is a mode too. The best two mixtures exchange at the largest singular value.
    """
    width = np.abs(rates).max()
    own_mixtures = np.abs(own - own[:, None]) < width
    their_mixtures = np.abs(theirs - theirs[:, None]) < width
    blocks = (rates[rows][:, columns] for rows in own_mixtures for columns in their_mixtures)
    return float(max(np.linalg.norm(block, 2) for block in blocks))
