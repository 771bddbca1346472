"""A lattice's waves in order of length, for sums at single points.

Nothing here depends on the electrodes, so all designs on a lattice share it.
"""

import math
import threading
from functools import lru_cache

import numpy as np
from cachetools import LRUCache, cached

from trapwidgets.checks import Array
from trapwidgets.method.fields.waves import Waves

_STEP = 1.15  # cutoffs are rounded up to a power of this
_EQUAL = 1e-15  # wavenumbers that differ by this share are the same but for rounding
_KEPT_WAVES = 400_000  # at about 60 bytes each
_SHORT = 2_000  # waves, whose `factors` take about a megabyte


class WaveList:
    """One of each pair of opposite `waves`, from long to short. `index` has their places there."""

    def __init__(self, waves: Waves) -> None:
        self.waves = waves
        one_of_each_pair = (waves.m2 > 0) | (waves.m1[:, None] > 0)
        rows, columns = np.nonzero(one_of_each_pair & (waves.k <= waves.cutoff))
        order = np.argsort(waves.k[rows, columns], kind="stable")
        self.index = (rows[order], columns[order])
        self.k = waves.k[self.index]

        # Many waves are equally long, and decay alike.
        is_longer = np.diff(self.k, prepend=0) > _EQUAL * self.k
        self._shell = np.cumsum(is_longer) - 1
        self._k_of_shells = self.k[is_longer]

        # A wave is the product of one along u and one along v. Few of those serve for all, and
        # they are listed as m₁ = m, m₁ = −m and m₂ = m for each m in turn.
        m1 = waves.m1[rows[order]]
        m2 = waves.m2[columns[order]]
        self._along_u = 3 * np.abs(m1) + (m1 < 0)
        self._along_v = 3 * m2 + 2
        self._needed = 1 + np.maximum.accumulate(np.maximum(self._along_u, self._along_v))
        b1, b2 = waves.reciprocal
        multiples = np.multiply.outer(np.arange(self._needed[-1] // 3 + 1), [b1, -b1, b2])
        self._exponents = 1j * multiples.reshape(-1, 2).T

    def phases(self, feet: Array, count: int) -> Array:
        """exp(ik·r) of the first `count` waves at places (P, 2), shape (P, count)."""
        along_axes = np.exp(feet @ self._exponents[:, : self._needed[count - 1]])
        phases = along_axes.take(self._along_u[:count], axis=1)
        phases *= along_axes.take(self._along_v[:count], axis=1)
        return phases

    def decay(self, distances: Array, count: int) -> Array:
        """exp(−kz) of the first `count` waves over distances (P, 1), shape (P, count)."""
        shells = self._shell[:count]
        needed = shells[-1] + 1 if count else 0
        return np.exp(-distances * self._k_of_shells[:needed]).take(shells, axis=1)

    def factors(self, names: tuple[str, ...], count: int) -> Array:
        """What multiplies exp(ik·r − kz) in each derivative, for the first `count` waves.

        Each has two rows, for that term's real and imaginary part: shape (2·count, len(names)).
        """
        tables = _tables_of_short(self) if len(self.k) <= _SHORT else _tables_of(self)
        known = tables.get(names)
        if known is None or len(known) < 2 * count:
            # With room to grow, but not for all waves: one point near the plane makes them many.
            index = tuple(indices[: 2 * count] for indices in self.index)
            waves = self.waves
            per_letter = {
                "x": 1j * waves.kx[index],
                "y": 1j * waves.ky[index],
                "z": -waves.k[index],
            }
            factors = np.ones((len(names), len(index[0])), complex)
            for factor, name in zip(factors, names, strict=True):
                for letter in name:
                    factor *= per_letter[letter]
            known = factors.conj().view(float).T.copy()
            tables[names] = known
        return known[: 2 * count]


@lru_cache(maxsize=4)
def _tables_of(listed: WaveList) -> dict[tuple[str, ...], Array]:
    """Where a list keeps its `factors`, by the names of the derivatives.

    Near the plane they take up to 100 MB, so only the lists that were used last keep theirs.
    """
    return {}


@lru_cache(maxsize=24)
def _tables_of_short(listed: WaveList) -> dict[tuple[str, ...], Array]:
    """The same for short lists, of which a sweep over heights uses many in turn."""
    return {}


def wave_list(cell: Array, cutoff: float) -> WaveList:
    """That of a lattice, up to this wavenumber or a little further."""
    steps = math.ceil(math.log(cutoff, _STEP) - 1e-9)
    return _listed(cell.astype(float).tobytes(), steps)


@cached(LRUCache(_KEPT_WAVES, getsizeof=lambda listed: listed.waves.k.size), lock=threading.Lock())
def _listed(cell: bytes, steps: int) -> WaveList:
    return WaveList(Waves(np.frombuffer(cell).reshape(2, 2), _STEP**steps))
