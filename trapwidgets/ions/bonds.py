"""Which modes of neighbouring wells exchange their motion, and how fast."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array
from trapwidgets.wording import point_text, quantity

_NEIGHBOURS = 1.2  # times the distance to a well's nearest, within which others count too
_LISTED = 12  # rows of a summary
_COUPLED = 0.01  # of a bond's fastest exchange: slower pairs of modes are not listed


class Bond(NamedTuple):
    """A mode of one well, and a mode of a neighbour to which it couples. Rates are in Hz."""

    site: int
    neighbour: int
    dx: float  # to the neighbour, in layout units
    dy: float
    dz: float
    mode: int
    neighbour_mode: int
    frequency: float
    exchange: float
    detuning: float
    resonant: bool


def neighbours_of(places: Array, place: Array, cell: Array | None) -> tuple[Array, Array]:
    """The indices (C,) and lattice shifts (C, 3) of the neighbours of one of the `places`."""
    others, shifts = nearest_copies(places, place, cell)
    distances = np.linalg.norm(places[others] + shifts - place, axis=1)
    is_near = distances <= _NEIGHBOURS * distances.min(initial=np.inf)
    return others[is_near], shifts[is_near]


def degenerate_sets(frequencies: Array, tolerance: float) -> list[Array]:
    """The indices of ascending frequencies, in sets of those that agree within `tolerance`."""
    is_apart = np.diff(frequencies) > tolerance * frequencies[1:]
    return np.split(np.arange(len(frequencies)), np.flatnonzero(is_apart) + 1)


def along_best_axes(rates: Array, own: list[Array], theirs: list[Array]) -> Array:
    """The sizes of signed `rates` (3n, 3n) between two wells with these degenerate sets of modes.

    Any mixture of degenerate modes is a mode too. The mixtures that couple best are the singular
    vectors of their block, and each takes the place of the mode that it is most like.
    """
    best = np.abs(rates)
    for rows in own:
        for columns in theirs:
            if len(rows) == len(columns) == 1:
                continue
            block = rates[np.ix_(rows, columns)]
            if np.isfinite(block).all():
                left, singular, right = np.linalg.svd(block, full_matrices=False)
                _, nearest_rows = linear_sum_assignment(np.abs(left.T), maximize=True)
                _, nearest_columns = linear_sum_assignment(np.abs(right), maximize=True)
                best[np.ix_(rows, columns)] = 0
                best[rows[nearest_rows], columns[nearest_columns]] = singular
    return best


def coupled_modes(rates: Array) -> list[list[int]]:
    return np.argwhere(rates > _COUPLED * np.nan_to_num(rates).max()).tolist()


def fastest_exchange(bonds: list[Bond], count: int) -> Array:
    """For each of `count` wells, the largest exchange in resonance with a neighbour; 0 if none."""
    fastest = np.zeros(count)
    for bond in bonds:
        if bond.resonant:
            wells = [bond.site, bond.neighbour]
            fastest[wells] = np.maximum(fastest[wells], bond.exchange)
    return fastest


def bond_lines(bonds: list[Bond]) -> list[str]:
    """The fastest bonds that are in resonance, as a table of text."""
    resonant = sorted((bond for bond in bonds if bond.resonant), key=lambda bond: -bond.exchange)
    lines = []
    for bond in resonant[:_LISTED]:
        sites = f"{bond.site}–{bond.neighbour}"
        toward = point_text(np.array([bond.dx, bond.dy, bond.dz]))
        exchange = quantity(bond.exchange, "Hz")
        lines.append(f"  {sites:7}{toward:24}{bond.frequency / 1e6:9.4g}{exchange:>11}")
    if len(resonant) > _LISTED:
        lines.append(f"  and {len(resonant) - _LISTED} more in `bonds`")
    return [f"  {'sites':7}{'toward':24}{'MHz':>9}{'exchange':>11}", *lines] if lines else []
