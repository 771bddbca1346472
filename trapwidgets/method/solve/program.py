"""The linear program, as the solvers see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trapwidgets.checks import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise C over θ in [0, 1]ᴺ, with rows·θ − C·demand = floor, or ≥ after `equalities`."""

    rows: Array  # (m, N)
    demand: Array  # (m,)
    floor: Array  # (m,)
    equalities: int

    def with_rows(self, rows: Array) -> "Program":
        return replace(self, rows=rows)

    @cached_property
    def norms(self) -> Array:
        """Those of the columns, shape (N,); none is quite zero."""
        norms = np.sqrt(np.einsum("ij,ij->j", self.rows, self.rows))
        return np.maximum(norms, 1e-12 * norms.max())

    def of_columns(self, columns: Array, others: Array) -> "Program":
        """The program for these patches alone, with the rest held at the values `others` (N,).

        Those must be 0 at the `columns` themselves.
        """
        return self.with_rows(self.rows.take(columns, axis=1)).given(self.rows @ others)

    def bound(self, dual: Array, switching: Array) -> float:
        """The largest C that `dual` leaves possible, given dual·demand = 1.

        No pattern can do better than switching on every patch whose `switching`
        function, dual·rows, is positive.
        """
        is_rf = switching > 0
        return float(switching @ is_rf - dual @ self.floor)

    def given(self, moments: Array) -> "Program":
        """The program that is left for the patches, if other metal already adds `moments` (m,)."""
        return replace(self, floor=self.floor - moments)

    def violation(self, moments: Array, scale: float) -> Array:
        """By how much rows·θ = `moments` misses each row."""
        excess = moments - scale * self.demand - self.floor
        excess[self.equalities :] = np.minimum(excess[self.equalities :], 0)
        return excess


def scattered(count: int, share: Array | float) -> Array:
    """Indices of a `share` of `count` columns; or with a share (N,) for each, of about their sum.

    Multiples of the golden ratio spread them evenly, without echoing a grid.
    """
    if not isinstance(share, float):
        turns = np.arange(count) * _GOLDEN
        return np.flatnonzero(turns - np.floor(turns) < share)
    if share >= 1:
        return np.arange(count)
    turns = np.arange(int(np.ceil(share * count))) * _GOLDEN
    return np.sort(turns % 1 * count).astype(int)
