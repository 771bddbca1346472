"""The search itself: a coarse sweep, climbs from its best points, and steps back from cliffs."""

from collections.abc import Callable, Hashable, Sequence
from itertools import chain, product, zip_longest

import numpy as np
from scipy.stats import qmc

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.climb import INSIDE, Climb, Effort, Tried
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.goal import Goal, Limit
from trapwidgets.explore.sweeps.space import Nudge, Space
from trapwidgets.explore.sweeps.task import Point

EASING = 0.2  # of a limit, to tell what it costs

_CLIMBS = 4  # from the best combinations of choices
_STEPS_BACK = 7
_BINDS = 0.03  # of a limit or a range: a point that is nearer lies on it

_FIRST_CLIMB = Effort(0.15, 0.02, 6)
_LAST_CLIMB = Effort(0.04, 0.001, 7)
_EASED_CLIMB = Effort(0.03, 0.005, 4)


class Seeker:
    """Keeps all that was `tried`, so that a search that is stopped still has its best so far.

    Args:
        compute: gives the rows of some points, in their order. It may compute them side by side.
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
        return list(map(self._known_rows, points))

    def _known_rows(self, point: Point) -> Rows:
        return self._tried[content_of(point)].rows

    def ranked(self, goal: Goal | None = None) -> list[Tried]:
        """Those within the ranges, from the best."""
        within = [each for each in self.tried if self.space.contains(each.point)]
        return sorted(within, key=lambda each: (goal or self.goal).rank(each.rows))

    @property
    def best(self) -> Tried | None:
        """The winner; or before there is one, the best point so far that is allowed."""
        return self.winner or self._best_for(self.goal)

    def _best_for(self, goal: Goal) -> Tried | None:
        return next((each for each in self.ranked(goal) if goal.is_met(each.rows)), None)

    def run(self) -> None:
        self._rows(self._starts())
        leaders = self._leaders()[:_CLIMBS]
        self._climbs([Climb(self.space, each, self.goal, _FIRST_CLIMB) for each in leaders])

        guard: list[Nudge] = []
        for leader in self._leaders()[:2]:
            if self.winner is None or self._is_better(leader, self.winner):
                found, its_guard = self._polished(leader)
                if found and (self.winner is None or self._is_better(found, self.winner)):
                    self.winner = found
                    guard = its_guard
        if self.winner:
            self._ease_the_limits(self.winner, guard)
        self.is_finished = True

    def _starts(self) -> list[Point]:
        """The coarse sweep: a Sobol' sequence for each combination of choices."""
        space = self.space
        free = len(space.ranges)
        count = 2 ** min(max(free + 1, 3), 6)
        samples = qmc.Sobol(free, seed=0).random(count) if free else np.empty((1, 0))
        return [space.point_at(c, shares) for c in space.combinations() for shares in samples]

    def _ease_the_limits(self, best: Tried, guard: Sequence[Nudge]) -> None:
        """Learn what each limit that binds costs. That may lead to a better winner too."""
        limits = self._binding(best)
        goals = [self.goal.eased(EASING, only=limit) for limit in limits]
        beyond = self._climbs(
            [Climb(self.space, best, goal, _EASED_CLIMB, guard) for goal in goals]
        )
        for limit, found in zip(limits, beyond, strict=True):
            self.with_eased[limit] = self.goal.value((found or best).rows)
            if found:
                self.winner = best = self._back_to_the_limits(best, found)

    def _back_to_the_limits(self, inside: Tried, beyond: Tried) -> Tried:
        """A better point on the way to one beyond an eased limit, if the last climb fell short."""
        rooms = [(limit.room(inside.rows), limit.room(beyond.rows)) for limit in self.goal.limits]
        share = min(
            ((here - INSIDE) / (here - there) for here, there in rooms if there < 0), default=1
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
        (climbed,) = self._climbs(
            [Climb(self.space, safe or leader, self.goal, _LAST_CLIMB, guard)]
        )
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
            n: min(self.goal.rooms_beside(tried.rows, r)) for n, r in self.beside(tried).items()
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

    def _climbs(self, climbs: list[Climb]) -> list[Tried | None]:
        """For each, the best point on its way that is allowed. They take their steps together."""
        if not self.space.ranges:  # all points have been tried
            return [self._best_for(climb.goal) for climb in climbs]
        rounds = [climb.rounds(self._known_rows) for climb in climbs]
        for wanted in zip_longest(*rounds, fillvalue=()):
            self._rows(list(chain(*wanted)))
        return [climb.best for climb in climbs]
