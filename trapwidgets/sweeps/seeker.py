"""The search itself: a coarse sweep, climbs from its best points, and a step back from any cliff.

The sweep is a Sobol' sequence, and the climbs are scipy's COBYQA (Ragonneau, PhD thesis, Hong Kong
Polytechnic University, 2022), which needs no derivatives. It takes one point at a time.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize
from scipy.stats import qmc

from trapwidgets.checks import Array
from trapwidgets.files.journal import Rows
from trapwidgets.recipes.sources import content_of
from trapwidgets.sweeps.goal import Goal, Limit
from trapwidgets.sweeps.task import Point
from trapwidgets.wording import rounded

MAX_FREE = 8
MAX_CHOICES = 200  # combinations
NUDGE = 0.005  # of a parameter: the best point must survive a move by this much
ALLOWANCE = 0.1  # of each limit, by which it may then be missed
EASING = 0.2  # of a limit, to tell what it costs

_WIDE = 10  # a range's ends differ by more than this factor if it is searched by its logarithm
_DIGITS = 5
_CLIMBS = 4
# A climb's first and last steps, as shares of each range; and its points for each free parameter.
_FIRST_CLIMB = 0.15, 0.02, 8
_LAST_CLIMB = 0.04, 0.002, 10
_EASED_CLIMB = 0.04, 0.005, 5
_TRIED_FOR_A_CLIFF = 8  # points
_STEP_BACK = 0.001  # of the value, at first
_BINDS = 0.03  # of a limit: a point that is nearer lies on it
_TIE = 0.01  # of the value


class Tried(NamedTuple):
    point: Point
    rows: Rows


@dataclass(frozen=True)
class Space:
    """`ranges` has the ends of each free parameter, and `choices` a list for each other one."""

    choices: Mapping[str, list[Any]]
    ranges: Mapping[str, tuple[float, float]]
    order: tuple[str, ...]  # of all their names

    def __post_init__(self) -> None:
        if len(self.ranges) > MAX_FREE:
            raise ValueError(
                f"{len(self.ranges)} free parameters are beyond the limit of {MAX_FREE}"
            )
        if math.prod(map(len, self.choices.values())) > MAX_CHOICES:
            raise ValueError(f"the choices are beyond the limit of {MAX_CHOICES} combinations")

    def combinations(self) -> list[Point]:
        return [
            dict(zip(self.choices, each, strict=True)) for each in product(*self.choices.values())
        ]

    def choice_of(self, point: Point) -> Point:
        return {name: point[name] for name in self.choices}

    def point_at(self, choice: Point, shares: Array) -> Point:
        """`shares` (F,) of each range."""
        point = dict(choice)
        for (name, (low, high)), share in zip(
            self.ranges.items(), np.clip(shares, 0, 1), strict=True
        ):
            value = (
                low * (high / low) ** share if _is_wide(low, high) else low + share * (high - low)
            )
            point[name] = min(max(rounded(value, _DIGITS), low), high)
        return {name: point[name] for name in self.order}

    def shares_of(self, point: Point) -> Array:
        return np.array(
            [
                np.log(point[name] / low) / np.log(high / low)
                if _is_wide(low, high)
                else (point[name] - low) / (high - low)
                for name, (low, high) in self.ranges.items()
            ]
        )

    def nudged(self, point: Point, name: str, steps: float) -> Point:
        low, high = self.ranges[name]
        step = NUDGE * (abs(point[name]) or high - low)
        return point | {name: rounded(point[name] + steps * step, _DIGITS + 2)}

    def contains(self, point: Point) -> bool:
        return all(low <= point[name] <= high for name, (low, high) in self.ranges.items())


def _is_wide(low: float, high: float) -> bool:
    return low > 0 and high > _WIDE * low


class Seeker:
    """Keeps all that was `tried`, so that a search that is stopped still has its best so far.

    Args:
        compute: gives the rows of some points, in their order.
    """

    def __init__(
        self, space: Space, goal: Goal, compute: Callable[[list[Point]], list[Rows]]
    ) -> None:
        self.space = space
        self.goal = goal
        self.winner: Tried | None = None  # once it is known not to sit on a cliff
        self._compute = compute
        self._tried: dict[Hashable, Tried] = {}

    @property
    def tried(self) -> list[Tried]:
        return list(self._tried.values())

    def add(self, point: Point, rows: Rows) -> None:
        self._tried.setdefault(content_of(point), Tried(point, rows))

    def _rows(self, points: list[Point]) -> list[Rows]:
        new = {content_of(point): point for point in points}
        missing = [point for key, point in new.items() if key not in self._tried]
        for point, rows in zip(missing, self._compute(missing) if missing else [], strict=True):
            self.add(point, rows)
        return [self._tried[content_of(point)].rows for point in points]

    def ranked(self, goal: Goal | None = None) -> list[Tried]:
        """Those within the ranges, from the best."""
        within = [each for each in self.tried if self.space.contains(each.point)]
        return sorted(within, key=lambda each: (goal or self.goal).rank(each.rows))

    @property
    def best(self) -> Tried | None:
        """The winner; or before there is one, the best point so far that is allowed."""
        allowed = (each for each in self.ranked() if self.goal.is_met(each.rows))
        return self.winner or next(allowed, None)

    def run(self) -> None:
        space = self.space
        free = len(space.ranges)
        count = 2 ** min(free + 1, 6) if free > 1 else 8
        samples = qmc.Sobol(free, seed=0).random(count) if free else np.empty((1, 0))
        self._rows([space.point_at(c, shares) for c in space.combinations() for shares in samples])
        if free:
            for start in self._starts():
                self._climb(start, self.goal, _FIRST_CLIMB)
            self._climb(self.ranked()[0].point, self.goal, _LAST_CLIMB)
        if free and (best := self.best):
            for limit in self.binding(best):
                self._climb(best.point, self.goal.eased(EASING, only=limit), _EASED_CLIMB)
        self.winner = self._off_any_cliff()

    def _starts(self) -> list[Point]:
        """The best point of each combination of choices; and if they are few, the next best."""
        firsts: dict[Hashable, Point] = {}
        for each in self.ranked():
            firsts.setdefault(content_of(self.space.choice_of(each.point)), each.point)
        others = [each.point for each in self.ranked()[1:2]] if len(firsts) == 1 else []
        return [*firsts.values(), *others][:_CLIMBS]

    def _climb(self, start: Point, goal: Goal, effort: tuple[float, float, int]) -> None:
        _climb(self.space, start, goal, effort, lambda point: self._rows([point])[0])

    def _off_any_cliff(self) -> Tried | None:
        """The best point that survives a nudge of each parameter, both ways.

        From one that does not, it steps back, each time further.
        """
        goal = self.goal
        lenient = goal.eased(ALLOWANCE)
        nudges = list(product(self.space.ranges, (1, -1)))
        too_good = np.inf  # a better point than one on a cliff is likely on it too
        for attempt in range(_TRIED_FOR_A_CLIFF):
            allowed = (each for each in self.ranked() if goal.is_met(each.rows))
            best = next((each for each in allowed if goal.score(each.rows) < too_good), None)
            if best is None:
                return None
            beside = self._rows([self.space.nudged(best.point, *nudge) for nudge in nudges])
            falls = [n for n, rows in zip(nudges, beside, strict=True) if not lenient.is_met(rows)]
            if not falls:
                return best
            score = goal.score(best.rows)
            too_good = score - 2**attempt * _STEP_BACK * abs(score)
            back = [
                self.space.nudged(best.point, name, -2 * 2**attempt * way) for name, way in falls
            ]
            self._rows(back)
        return None

    def binding(self, best: Tried) -> list[Limit]:
        """The limits on which that point lies, or which alone keep a better point out."""
        goal = self.goal
        beaten = goal.score(best.rows) + _TIE * abs(goal.score(best.rows))
        better = [
            rows for _, rows in self.ranked() if goal.is_sound(rows) and goal.score(rows) > beaten
        ]
        missed = [[limit for limit in goal.limits if limit.room(rows) < 0] for rows in better]
        return [each for each in goal.limits if each.room(best.rows) < _BINDS or [each] in missed]

    def with_eased(self, limit: Limit) -> float:
        """The best value that was seen within that limit eased, and all the others."""
        return self.goal.value(self.ranked(self.goal.eased(EASING, only=limit))[0].rows)


def _climb(
    space: Space,
    start: Point,
    goal: Goal,
    effort: tuple[float, float, int],
    ask: Callable[[Point], Rows],
) -> None:
    choice = space.choice_of(start)
    first_step, last_step, points_each = effort
    size = abs(np.nan_to_num(goal.value(ask(start)))) or 1

    def rows_at(shares: Array) -> Rows:
        return ask(space.point_at(choice, shares))

    def cost(shares: Array) -> float:
        """A point without a value counts as the start does; its `rooms` keep the climb away."""
        score = goal.score(rows_at(shares)) / size
        return -float(np.arcsinh(score if np.isfinite(score) else goal.sign))

    def rooms(shares: Array) -> Array:
        rows = rows_at(shares)
        # Far within a limit its figure no longer matters, and a jump in it would mislead.
        within = [np.arcsinh(3 * limit.room(rows)) for limit in goal.limits]
        return np.array([*within, 1 if goal.is_sound(rows) else -1])

    free = len(space.ranges)
    minimize(
        cost,
        space.shares_of(start),
        method="COBYQA",
        bounds=Bounds(np.zeros(free), np.ones(free)),
        constraints=NonlinearConstraint(rooms, 0, np.inf),
        options={
            "maxfev": points_each * (free + 1),
            "initial_tr_radius": first_step,
            "final_tr_radius": last_step,
        },
    )
