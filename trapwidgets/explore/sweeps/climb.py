"""One climb of a search, by scipy's COBYQA, which needs no derivatives.

The method is from Ragonneau's PhD thesis (Hong Kong Polytechnic University, 2022). scipy holds one
lock for the whole process while it runs, so no point is computed in there: a layout function may
need COBYQA too. It is run again for each further step, on the points that are known. That takes
milliseconds, and lets the points of several climbs be computed together.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from trapwidgets.checks import Array
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.goal import Goal
from trapwidgets.explore.sweeps.space import Nudge, Space
from trapwidgets.explore.sweeps.task import ASIDE, Point

INSIDE = 0.003  # of a limit, at which a climb aims so that it does not end just outside
_BESIDE_A_CLIFF = 0.15  # of a step


class Tried(NamedTuple):
    point: Point
    rows: Rows


class Effort(NamedTuple):
    """A climb's steps, as shares of each range, and its points for each free parameter."""

    first_step: float
    last_step: float
    points: int


@dataclass
class Climb:
    """From a `start` towards a `goal`, which must also be met after the nudges of the `guard`.

    Its points must also withstand each of the `faults`.

    Attributes:
        allowed: the points on its way so far that do meet it.
    """

    space: Space
    start: Tried
    goal: Goal
    effort: Effort
    guard: Sequence[Nudge] = ()
    faults: Sequence[str] = ()
    allowed: list[Tried] = field(default_factory=list)

    @property
    def best(self) -> Tried | None:
        return min(self.allowed, key=lambda each: self.goal.rank(each.rows), default=None)

    def rounds(self, rows_of: Callable[[Point], Rows]) -> Iterator[list[Point]]:
        """The points that it needs next. `rows_of` must know them by the time that it goes on."""
        free = len(self.space.ranges)
        known: dict[bytes, tuple[float, Array]] = {}
        # The first model's 2F + 1 points do not depend on each other.
        for count in range(2 * free + 1, self.effort.points * (free + 1) + 1):
            new, has_ended = self._next_steps(known, count)
            choice = self.space.choice_of(self.start.point)
            points = [self.space.point_at(choice, shares) for shares in new]
            yield [each for point in points for each in self._with_companions(point)]
            for shares, point in zip(new, points, strict=True):
                rows = rows_of(point)
                rooms = self._rooms(*map(rows_of, self._with_companions(point)))
                if min(rooms) >= 0:
                    self.allowed.append(Tried(point, rows))
                # Far within a limit its figure no longer matters, and a jump in it would mislead.
                known[shares.tobytes()] = self._cost(rows), np.arcsinh(3 * (rooms - INSIDE))
            if has_ended:
                return

    def _with_companions(self, point: Point) -> list[Point]:
        """The point, the same after the nudges, and the same with each fault."""
        faulty = [point | {ASIDE: fault} for fault in self.faults]
        return [point, self.space.nudged(point, self.guard), *faulty]

    def _cost(self, rows: Rows) -> float:
        """A point without a value counts as the start does; its `rooms` keep the climb away."""
        size = abs(np.nan_to_num(self.goal.value(self.start.rows))) or 1
        score = self.goal.score(rows) / size
        return -float(np.arcsinh(score if np.isfinite(score) else self.goal.sign))

    def _rooms(self, rows: Rows, nudged: Rows, *faulty: Rows) -> Array:
        """How far a point is within each condition; negative where it fails."""
        goal = self.goal
        own = [limit.room(rows) for limit in goal.limits] + [1 if goal.is_sound(rows) else -1]
        beside = goal.rooms_beside(rows, nudged) if self.guard else []
        return np.array(own + beside + [goal.room_for_fault(rows, each) for each in faulty])

    def _next_steps(
        self, known: dict[bytes, tuple[float, Array]], count: int
    ) -> tuple[list[Array], bool]:
        """Those of COBYQA's first `count` points that are not `known`, and whether it needs fewer.

        The points are shares of the ranges, and what is known of one is its cost and its rooms.
        """
        # Beside a cliff, the parameters that lead over it take shorter steps than the others.
        guarded = dict(self.guard)
        scales = np.array([_BESIDE_A_CLIFF if name in guarded else 1 for name in self.space.ranges])
        stand_in = 0.0, self._rooms(*[self.start.rows] * (2 + len(self.faults)))
        new = {}

        def at(scaled: Array) -> tuple[float, Array]:
            shares = scales * scaled
            if shares.tobytes() not in known:
                new[shares.tobytes()] = shares
            return known.get(shares.tobytes(), stand_in)

        result = minimize(
            lambda scaled: at(scaled)[0],
            self.space.shares_of(self.start.point) / scales,
            method="COBYQA",
            bounds=Bounds(np.zeros(len(scales)), 1 / scales),
            constraints=NonlinearConstraint(lambda scaled: at(scaled)[1], 0, np.inf),
            options={
                "maxfev": count,
                "initial_tr_radius": self.effort.first_step,
                "final_tr_radius": self.effort.last_step,
            },
        )
        return list(new.values()), result.nfev < count
