"""The conditions on the control voltages that bring one mode of every well to one frequency.

A static curvature H changes a well's stiffness between its modes a and b by Q·u_aᵀ·H·u_b. That is
linear in the voltages, and exact once the modes are those of the tuned wells.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.controls.response import TERMS
from trapwidgets.ions.bonds import TUNABLE, degenerate_sets
from trapwidgets.ions.crystal import Crystal
from trapwidgets.method.fields.base import hessians_of

_OF_EACH_TERM = hessians_of(np.eye(len(TERMS)))


class Tuning(NamedTuple):
    """K conditions on the `TERMS` at M sites.

    Attributes:
        weights: how much each term counts in each condition, shape (K, M, 9).
        lack: what the weighted sums must gain, in volts per `length`², shape (K,).
        spread: that of the frequencies that are to be equal, in Hz.
    """

    weights: Array
    lack: Array
    spread: float


def modes_beside(crystal: Crystal, mode: int) -> list[Array]:
    """For each well, that mode and those that are degenerate with it."""
    each_well = (degenerate_sets(own, TUNABLE) for own in crystal.well_frequencies)
    return [next(modes for modes in sets if mode in modes) for sets in each_well]


def tuning_of(crystal: Crystal, modes: list[Array], length: float) -> Tuning:
    """For these `modes` of each well. `length` in metres is that of the terms."""
    weights = []
    squares = []  # in Hz²
    is_frequency = []  # the other conditions keep two modes from mixing
    for site, own in enumerate(modes):
        well = crystal.wells[site]
        for a, b in combinations_with_replacement(own, 2):
            weight = np.zeros((len(modes), len(TERMS)))
            weight[site] = well.modes[a] @ _OF_EACH_TERM @ well.modes[b]
            weights.append(weight)
            squares.append(well.squared[a, b])
            is_frequency.append(a == b)

    # The common frequency is free, so each one counts only against their mean.
    less_mean = np.eye(len(weights)) - np.outer(is_frequency, is_frequency) / sum(is_frequency)
    drive = crystal.point.drive
    curvatures = np.array(squares) * drive.mass * (2 * np.pi * length) ** 2 / drive.charge
    frequencies = [crystal.wells[site].frequencies[own] for site, own in enumerate(modes)]
    return Tuning(
        weights=np.tensordot(less_mean, weights, 1),
        lack=-less_mean @ curvatures,
        spread=float(np.ptp(np.concatenate(frequencies))),
    )
