"""What a search asks of a point: one column as good as it can be, and others within limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.parameters import is_number
from trapwidgets.ions.summary import LOADING_BARRIER, LOADING_DEPTH

ALLOWANCE = 0.1  # of each limit, by which a nudged point may miss it; and of its value
DRIFT = 0.25  # of its value, by which a fault of the chip or the drive may move a point
_FAR_BEYOND = 3  # e-foldings; a point that has no such figure counts as missing its limit by this


class Limit(NamedTuple):
    """Every site's `column` must be at least `value` if `sign` is +1, and at most if it is −1."""

    column: str
    sign: int
    value: float

    def worst(self, rows: Rows) -> float:
        """NaN if the point lacks it."""
        values = [row[self.column] if is_number(row.get(self.column)) else np.nan for row in rows]
        return float(self.sign * np.min(self.sign * np.array(values)))

    def room(self, rows: Rows) -> float:
        """By what share the point is within it, as a logarithm where that can be taken."""
        worst = self.worst(rows)
        if np.isnan(worst):
            return -_FAR_BEYOND
        if self.value <= 0:
            return self.sign * (worst - self.value) / (abs(self.value) or 1)
        ratio = max(worst / self.value, np.finfo(float).tiny)
        return float(np.clip(self.sign * np.log(ratio), -_FAR_BEYOND, _FAR_BEYOND))

    def eased(self, share: float) -> Self:
        return self._replace(value=self.value - self.sign * share * abs(self.value))


@dataclass(frozen=True)
class Goal:
    """The largest `column` of the worst site if `sign` is +1, and the least if it is −1."""

    column: str
    sign: int
    limits: tuple[Limit, ...] = ()

    @classmethod
    def of(
        cls, column: str, sign: int, at_least: Mapping[str, float], at_most: Mapping[str, float]
    ) -> Self:
        lower = [Limit(name, 1, value) for name, value in at_least.items()]
        upper = [Limit(name, -1, value) for name, value in at_most.items()]
        return cls(column, sign, (*lower, *upper))

    def loadable(self) -> Self:
        """With the depth and the barrier that loading takes, unless it limits those columns."""
        needs = Limit("depth_ev", 1, LOADING_DEPTH), Limit("barrier_ev", 1, LOADING_BARRIER)
        limited = {limit.column for limit in self.limits}
        return replace(self, limits=(*self.limits, *(n for n in needs if n.column not in limited)))

    def value(self, rows: Rows) -> float:
        return Limit(self.column, self.sign, 0).worst(rows)

    def score(self, rows: Rows) -> float:
        """More is better."""
        return self.sign * self.value(rows)

    def is_sound(self, rows: Rows) -> bool:
        """Whether the point has a value, and all its ions hold."""
        holds = all("error" not in row and row.get("holds", True) for row in rows)
        return holds and bool(np.isfinite(self.value(rows)))

    def shortfall(self, rows: Rows) -> float:
        """How far the point is from being allowed; 0 if it is."""
        beyond = sum(max(-limit.room(rows), 0) for limit in self.limits)
        return beyond + _FAR_BEYOND * (not self.is_sound(rows))

    def is_met(self, rows: Rows) -> bool:
        return self.shortfall(rows) == 0

    def rank(self, rows: Rows) -> tuple[float, float]:
        """Sorts the allowed points first, from the best; then the others, from the nearest."""
        return self.shortfall(rows), -np.nan_to_num(self.score(rows), nan=-np.inf)

    def eased(self, share: float, only: Limit | None = None) -> Self:
        limits = [each.eased(share) if only in (None, each) else each for each in self.limits]
        return replace(self, limits=tuple(limits))

    def rooms_beside(self, rows: Rows, nudged: Rows) -> list[float]:
        """How far a nudged point is from a cliff: one in each limit, and one in the value."""
        if not self.is_sound(nudged):
            return [-1] * (len(self.limits) + 1)
        of_limits = [limit.room(nudged) for limit in self.eased(ALLOWANCE).limits]
        return [*of_limits, ALLOWANCE - self._change(rows, nudged)]

    def room_for_fault(self, rows: Rows, faulty: Rows) -> float:
        """How far a point with a fault is from losing its ions or its value."""
        return DRIFT - self._change(rows, faulty) if self.is_sound(faulty) else -1

    def _change(self, rows: Rows, other: Rows) -> float:
        """The share by which the value differs, up to 1."""
        value = self.value(rows)
        return float(np.fmin(abs(self.value(other) - value) / (abs(value) or 1), 1))
