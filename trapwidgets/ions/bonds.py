"""Which modes of neighbouring wells exchange their motion, and how fast."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array
from trapwidgets.wording import number, point_text, quantity, sites_text

TUNABLE = 0.02  # the share of a frequency that control voltages can make up for
_NEIGHBOURS = 1.2  # times the distance to a well's nearest, within which others count too
_LISTED = 12  # rows of a summary
_COUPLED = 0.01  # of a bond's fastest exchange: slower pairs of modes are not listed
_IN_TUNE = 0.3  # of the exchange: a smaller detuning takes under a tenth from the swap
_TIE = 1e-6  # decides for pairs of modes with the same number


class Well(NamedTuple):
    """The K = 3n modes of the n ions in one well, while all others are held still."""

    frequencies: Array  # (K,), in Hz
    modes: Array  # (K, K), as rows, weighted by the roots of the masses
    squared: Array  # (K, K): the dynamical matrix between these modes, in Hz²
    lone: Array  # (K,): the frequencies without the shift that the other ions and the images cause
    degenerate: list[Array]  # the modes, in sets whose frequencies are equal
    heating: Array  # (K, K), as from `heating_matrix`; NaN without noise


class Pair(NamedTuple):
    """A mode of one well, and a mode of another to which it couples. Rates are in Hz."""

    mode: int
    neighbour_mode: int
    frequency: float
    exchange: float
    detuning: float
    resonant: bool
    tunable: bool
    swaps: float
    splitting: float  # of the degenerate modes from which these two are mixed


class Bond(NamedTuple):
    """Two neighbouring wells, the step (3,) between them in layout units, and their modes."""

    site: int
    neighbour: int
    step: Array
    pairs: list[Pair]

    @property
    def tunable(self) -> list[Pair]:
        return [pair for pair in self.pairs if pair.tunable]

    @property
    def fastest(self) -> Pair | None:
        return max(self.tunable, key=lambda pair: pair.exchange, default=None)

    @property
    def exchange(self) -> float:
        """That of its best tunable pair of modes; 0 if it has none."""
        return max((pair.exchange for pair in self.tunable), default=0.0)

    @property
    def swaps(self) -> float:
        """The same for the swaps."""
        return max((pair.swaps for pair in self.tunable), default=0.0)


def neighbours_of(places: Array, place: Array, cell: Array | None) -> tuple[Array, Array]:
    """The indices (C,) and lattice shifts (C, 3) of the neighbours of one of the `places`."""
    others, shifts = nearest_copies(places, place, cell)
    distances = np.linalg.norm(places[others] + shifts - place, axis=1)
    is_near = distances <= _NEIGHBOURS * distances.min(initial=np.inf)
    return others[is_near], shifts[is_near]


def degenerate_sets(frequencies: Array, tolerance: float) -> list[Array]:
    """The indices of ascending frequencies (..., K), in sets of those that agree in any row."""
    is_apart = np.atleast_2d(np.diff(frequencies) > tolerance * frequencies[..., 1:]).all(axis=0)
    return np.split(np.arange(frequencies.shape[-1]), np.flatnonzero(is_apart) + 1)


def pairs_of(own: Well, other: Well, rates: Array) -> Iterator[Pair]:
    """The modes that couple, from the signed exchange `rates` of each mode with each."""
    for rows, columns in product(own.degenerate, other.degenerate):
        block = rates[np.ix_(rows, columns)]
        if not (np.isfinite(block).all() and block.any()):
            continue
        own_heating = own.heating[np.ix_(rows, rows)]
        other_heating = other.heating[np.ix_(columns, columns)]
        detunings = other.frequencies[columns] - own.frequencies[rows, None]
        splitting = max(np.ptp(own.frequencies[rows]), np.ptp(other.frequencies[columns]))
        for row, column, exchange, mixture, other_mixture in _best_axes(block, detunings):
            a = int(rows[row])
            b = int(columns[column])
            detuning = float(detunings[row, column])
            heating = max(
                mixture @ own_heating @ mixture, other_mixture @ other_heating @ other_mixture
            )
            yield Pair(
                mode=a,
                neighbour_mode=b,
                frequency=float(own.frequencies[a]),
                exchange=exchange,
                detuning=detuning,
                # Rabi's share of the energy, exchange²/(exchange² + detuning²), is at least half.
                resonant=abs(detuning) <= exchange,
                tunable=bool(
                    abs(other.lone[b] - own.lone[a]) <= TUNABLE * max(other.lone[b], own.lone[a])
                ),
                swaps=float(2 * exchange / heating),
                splitting=float(splitting),
            )


def _best_axes(block: Array, detunings: Array) -> Iterator[tuple[int, int, float, Array, Array]]:
    """A row and a column of two degenerate sets, their exchange, and their two mixtures.

    Any mixture of degenerate modes is a mode too, and those that couple best are the singular
    vectors of their block. Each takes the place of the two modes that it is most like. Those are
    paired so that as many as possible are in resonance, and else by their coupling.
    """
    left, singular, right = np.linalg.svd(block, full_matrices=False)
    couplings = np.abs(block) / singular[0]
    offsets = np.abs(detunings) / singular[0]
    swaps = couplings >= np.maximum(offsets, _COUPLED)
    merits = np.where(swaps, 3 - offsets, couplings) + _TIE * np.eye(*block.shape)
    rows, columns = linear_sum_assignment(merits, maximize=True)
    likeness = left[rows] ** 2 + right.T[columns] ** 2
    for pair, axis in zip(*linear_sum_assignment(likeness, maximize=True), strict=True):
        yield rows[pair], columns[pair], float(singular[axis]), left[:, axis], right[axis]


def worth_listing(pairs: list[Pair]) -> list[Pair]:
    fastest = max((pair.exchange for pair in pairs), default=0)
    return sorted(pair for pair in pairs if pair.exchange > _COUPLED * fastest)


def _at_each_site(bonds: list[Bond], count: int) -> list[list[Bond]]:
    found: list[list[Bond]] = [[] for _ in range(count)]
    for bond in bonds:
        found[bond.site].append(bond)
        found[bond.neighbour].append(bond)
    return found


def fastest_exchange(bonds: list[Bond], count: int) -> Array:
    """For each of `count` wells, its fastest tunable exchange with a neighbour; 0 if none."""
    each_site = _at_each_site(bonds, count)
    return np.array([max((bond.exchange for bond in own), default=0) for own in each_site], float)


def fewest_swaps(bonds: list[Bond], count: int) -> Array:
    """For each of `count` wells, the swaps of its weakest bond; NaN if it has no neighbour."""
    each_site = _at_each_site(bonds, count)
    return np.array([min((bond.swaps for bond in own), default=np.nan) for own in each_site])


def exchange_sentences(bonds: list[Bond]) -> list[str]:
    """The wells' exchange and swaps, as in a sweep, and whether they need tuning for that."""
    if not bonds:
        return []
    sites = np.unique([(bond.site, bond.neighbour) for bond in bonds])
    rates = fastest_exchange(bonds, sites.max() + 1)[sites]
    if not rates.any():
        return ["No neighbours are in resonance or near it, so they do not swap their motion."]
    slowest = rates[rates > 0].min()
    span = quantity(slowest, "Hz")
    if quantity(rates.max(), "Hz") != span:
        span += f" to {quantity(rates.max(), 'Hz')}"
    swapping = f"exchange at {span}, and swap their motion in {quantity(0.5 / slowest, 's')}"

    if offset := needed_tuning(bonds):
        sentences = [
            f"Once tuned, neighbours {swapping}. They need tuning: their modes are up to "
            f"{quantity(offset, 'Hz', 2)} apart."
        ]
    else:
        sentences = [f"Neighbours in resonance {swapping}."]
    swaps = np.array([bond.swaps for bond in bonds if bond.tunable])
    if np.isfinite(swaps).all():
        which = "bond" if len(swaps) == len(bonds) else "of the bonds that can be tuned"
        sentences.append(
            f"The weakest {which} makes {number(swaps.min())} swaps for each quantum of heating."
        )
    if not rates.all():
        sentences.append(f"{sites_text(sites[rates == 0])}: no neighbour is near resonance.")
    return [" ".join(sentences)]


def needed_tuning(bonds: Sequence[Bond]) -> float:
    """The most Hz that keep a bond's fastest modes from their full swap; 0 if none do."""
    pairs = [bond.fastest for bond in bonds if bond.fastest]
    offsets = [(max(abs(pair.detuning), pair.splitting), pair.exchange) for pair in pairs]
    return max((offset for offset, exchange in offsets if offset > _IN_TUNE * exchange), default=0)


def bond_lines(bonds: list[Bond]) -> list[str]:
    """The fastest pairs of modes that can be tuned, as a table of text."""
    rows = [(bond, pair) for bond in bonds for pair in bond.tunable]
    rows.sort(key=lambda row: -float(f"{row[1].exchange:.6g}"))  # equal ones keep their order
    lines = []
    for bond, pair in rows[:_LISTED]:
        sites = f"{bond.site}–{bond.neighbour}"
        exchange = quantity(pair.exchange, "Hz")
        detuning = quantity(round(abs(pair.detuning)), "Hz", 2)
        toward = point_text(bond.step)
        lines.append(
            f"  {sites:7}{toward:24}{pair.frequency / 1e6:9.4g}{exchange:>11}{detuning:>11}"
        )
    if len(rows) > _LISTED:
        lines.append(f"  and {len(rows) - _LISTED} more in `bonds`")
    header = f"  {'sites':7}{'toward':24}{'MHz':>9}{'exchange':>11}{'detuning':>11}"
    return [header, *lines] if lines else []
