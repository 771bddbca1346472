"""The search itself: a coarse sweep, climbs from its best points, and a step back from any cliff.

The sweep is a Sobol' sequence, and the climbs are scipy's COBYQA (Ragonneau, PhD thesis, Hong Kong
Polytechnic University, 2022), which needs no derivatives. It takes one point at a time.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize
from scipy.stats import qmc

from trapwidgets.checks import Array
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.goal import Goal, Limit
from trapwidgets.explore.sweeps.task import Point
from trapwidgets.wording import rounded

MAX_FREE = 8
MAX_CHOICES = 200  # combinations
NUDGE = 0.005  # of a parameter: the best point must survive a move by this much
ALLOWANCE = 0.1  # of each limit, by which it may then be missed; and of its value
EASING = 0.2  # of a limit, to tell what it costs

_WIDE = 10  # a range's ends differ by more than this factor if it is searched by its logarithm
_DIGITS = 5
_CLIMBS = 4  # from the best combinations of choices
_STEPS_BACK = 7
_BESIDE_A_CLIFF = 0.15  # of a step
_INSIDE = 0.003  # of a limit, at which a climb aims so that it does not end just outside
_BINDS = 0.03  # of a limit or a range: a point that is nearer lies on it

Nudge = tuple[str, int]
"""A free parameter, and +1 or −1."""


class _Effort(NamedTuple):
    """A climb's steps, as shares of each range, and its points for each free parameter."""

    first_step: float
    last_step: float
    points: int


_FIRST_CLIMB = _Effort(0.15, 0.02, 6)
_LAST_CLIMB = _Effort(0.04, 0.001, 7)
_EASED_CLIMB = _Effort(0.03, 0.005, 4)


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

    def nudged(self, point: Point, nudges: Sequence[Nudge], times: float = 1) -> Point:
        moved = dict(point)
        for name, way in nudges:
            low, high = self.ranges[name]
            step = NUDGE * (abs(point[name]) or high - low)
            moved[name] = rounded(point[name] + times * way * step, _DIGITS + 3)
        return moved

    def within(self, point: Point) -> Point:
        return point | {n: min(max(point[n], low), high) for n, (low, high) in self.ranges.items()}

    def contains(self, point: Point) -> bool:
        return self.within(point) == point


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
        self.with_eased: dict[Limit, float] = {}  # for each limit that binds, the value then found
        self.is_finished = False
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
        count = 2 ** min(max(free + 1, 3), 6)
        samples = qmc.Sobol(free, seed=0).random(count) if free else np.empty((1, 0))
        self._rows([space.point_at(c, shares) for c in space.combinations() for shares in samples])
        for start in self._leaders()[:_CLIMBS]:
            self._climb(start.point, self.goal, _FIRST_CLIMB)

        guard: list[Nudge] = []
        for leader in self._leaders()[:2]:
            if self.winner is None or self._is_better(leader, self.winner):
                found, its_guard = self._polished(leader)
                if found and (self.winner is None or self._is_better(found, self.winner)):
                    self.winner = found
                    guard = its_guard
        if self.winner:
            for limit in self._binding(self.winner):
                eased = self.goal.eased(EASING, only=limit)
                found = self._climb(self.winner.point, eased, _EASED_CLIMB, guard)
                self.with_eased[limit] = self.goal.value((found or self.winner).rows)
                if found:
                    self.winner = self._back_to_the_limits(self.winner, found)
        self.is_finished = True

    def _back_to_the_limits(self, inside: Tried, beyond: Tried) -> Tried:
        """A better point on the way to one beyond an eased limit, if the last climb fell short."""
        rooms = [(limit.room(inside.rows), limit.room(beyond.rows)) for limit in self.goal.limits]
        share = min(
            ((here - _INSIDE) / (here - there) for here, there in rooms if there < 0), default=1
        )
        if share <= 0:
            return inside
        start = self.space.shares_of(inside.point)
        between = start + share * (self.space.shares_of(beyond.point) - start)
        point = self.space.point_at(self.space.choice_of(inside.point), between)
        found = self._stepped_back(Tried(point, self._rows([point])[0]))
        return found if found and self._is_better(found, inside) else inside

    def _is_better(self, first: Tried, second: Tried) -> bool:
        return self.goal.rank(first.rows) < self.goal.rank(second.rows)

    def _leaders(self) -> list[Tried]:
        """The best point of each combination of choices, from the best."""
        leaders: dict[Hashable, Tried] = {}
        for each in self.ranked():
            leaders.setdefault(content_of(self.space.choice_of(each.point)), each)
        return list(leaders.values())

    def _polished(self, leader: Tried) -> tuple[Tried | None, list[Nudge]]:
        """The best safe point near a leader, and the nudges that lead over a cliff from there."""
        guard = self._falls(leader) if self.goal.is_met(leader.rows) else []
        safe = self._stepped_back(leader)
        climbed = self._climb((safe or leader).point, self.goal, _LAST_CLIMB, guard)
        if climbed and (better := self._stepped_back(climbed)):
            guard = guard or self._falls(climbed)
            safe = better if safe is None or self._is_better(better, safe) else safe
        return safe, guard

    def beside(self, tried: Tried) -> dict[Nudge, Rows]:
        """The points at each nudge from one."""
        nudges = list(product(self.space.ranges, (1, -1)))
        points = [self.space.nudged(tried.point, [nudge]) for nudge in nudges]
        return dict(zip(nudges, self._rows(points), strict=True))

    def _falls(self, tried: Tried) -> list[Nudge]:
        """For each parameter that leads over a cliff, the more dangerous way."""
        rooms = {
            n: min(_rooms_beside(self.goal, tried.rows, r)) for n, r in self.beside(tried).items()
        }
        worse = (min((name, 1), (name, -1), key=rooms.__getitem__) for name in self.space.ranges)
        return [nudge for nudge in worse if rooms[nudge] < 0]

    def _stepped_back(self, tried: Tried) -> Tried | None:
        """The point itself if it is on no cliff; else one that is further and further from it."""
        goal = self.goal
        choice = content_of(self.space.choice_of(tried.point))
        for attempt in range(_STEPS_BACK):
            if not goal.is_met(tried.rows):
                return None
            if not (falls := self._falls(tried)):
                return tried
            back = self.space.within(self.space.nudged(tried.point, falls, -(2**attempt)))
            (rows,) = self._rows([back])
            if not goal.is_met(rows) or back == tried.point:  # then take a worse one that is known
                worse = [
                    each for each in self.ranked() if goal.rank(each.rows) > goal.rank(tried.rows)
                ]
                alike = [e for e in worse if content_of(self.space.choice_of(e.point)) == choice]
                if not alike:
                    return None
                back, rows = alike[min(2**attempt, len(alike)) - 1]
            tried = Tried(back, rows)
        return None

    def _binding(self, best: Tried) -> list[Limit]:
        """The limits on which that point lies, or which fail close beside it."""
        space = self.space
        choice = content_of(space.choice_of(best.point))
        near = [
            rows
            for point, rows in self.tried
            if content_of(space.choice_of(point)) == choice
            and np.allclose(space.shares_of(point), space.shares_of(best.point), 0, _BINDS)
            and self.goal.is_sound(rows)
        ]
        if not space.ranges:  # among mere choices, any better one that it keeps out
            better = (rows for _, rows in self.tried if self.goal.is_sound(rows))
            near = [rows for rows in better if self.goal.score(rows) > self.goal.score(best.rows)]
        return [
            limit
            for limit in self.goal.limits
            if limit.room(best.rows) < _BINDS or any(limit.room(rows) < 0 for rows in near)
        ]

    def _climb(
        self, start: Point, goal: Goal, effort: _Effort, guard: Sequence[Nudge] = ()
    ) -> Tried | None:
        """The best point on the way that meets the goal, also when it is nudged by `guard`."""
        space = self.space
        free = len(space.ranges)
        if not free:
            return next((each for each in self.ranked(goal) if goal.is_met(each.rows)), None)
        choice = space.choice_of(start)
        size = abs(np.nan_to_num(goal.value(self._rows([start])[0]))) or 1
        allowed = []

        def cost(shares: Array) -> float:
            """A point without a value counts as the start does; its `rooms` keep the climb away."""
            (rows,) = self._rows([space.point_at(choice, shares)])
            score = goal.score(rows) / size
            return -float(np.arcsinh(score if np.isfinite(score) else goal.sign))

        def rooms(shares: Array) -> Array:
            point = space.point_at(choice, shares)
            rows, nudged = self._rows([point, space.nudged(point, guard)])
            own = [limit.room(rows) for limit in goal.limits] + [1 if goal.is_sound(rows) else -1]
            found = own + _rooms_beside(goal, rows, nudged) if guard else own
            if min(found) >= 0:
                allowed.append(Tried(point, rows))
            # Far within a limit its figure no longer matters, and a jump in it would mislead.
            return np.arcsinh(3 * (np.array(found) - _INSIDE))

        # Beside a cliff, the parameters that lead over it take shorter steps than the others.
        scales = np.array([_BESIDE_A_CLIFF if name in dict(guard) else 1 for name in space.ranges])
        minimize(
            lambda x: cost(scales * x),
            space.shares_of(start) / scales,
            method="COBYQA",
            bounds=Bounds(np.zeros(free), 1 / scales),
            constraints=NonlinearConstraint(lambda x: rooms(scales * x), 0, np.inf),
            options={
                "maxfev": effort.points * (free + 1),
                "initial_tr_radius": effort.first_step,
                "final_tr_radius": effort.last_step,
            },
        )
        return min(allowed, key=lambda each: goal.rank(each.rows), default=None)


def _rooms_beside(goal: Goal, rows: Rows, nudged: Rows) -> list[float]:
    """How far a nudged point is from a cliff: one in each limit, and one in the value itself."""
    if not goal.is_sound(nudged):
        return [-1] * (len(goal.limits) + 1)
    change = (goal.score(nudged) - goal.score(rows)) / (abs(goal.score(rows)) or 1)
    of_value = ALLOWANCE - abs(change) if np.isfinite(change) else -1
    return [*(limit.room(nudged) for limit in goal.eased(ALLOWANCE).limits), of_value]
