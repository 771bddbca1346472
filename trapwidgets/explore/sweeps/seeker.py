"""The search itself: a coarse sweep, climbs from its best points, and steps back from cliffs."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from itertools import chain, product, zip_longest

import numpy as np
from scipy.stats import qmc

from trapwidgets.chips.faults import FAULTS
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.climb import INSIDE, Climb, Effort, Tried
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.goal import Goal, Limit
from trapwidgets.explore.sweeps.laboratory import is_fixed
from trapwidgets.explore.sweeps.space import Nudge, Space
from trapwidgets.explore.sweeps.task import ASIDE, Point

EASING = 0.2  # of a limit, to tell what it costs

_CLIMBS = 4  # from the best combinations of choices
_RESTARTS = 3  # of the climbs, after a fault has felled the best point or while they gain
_STEPS_BACK = 7
_BINDS = 0.03  # of a limit or a range: a point that is nearer lies on it
_A_GAIN = 0.005  # of the value
# For each part of a drive, the value that has it chosen, and the column that then tells it.
_CHOOSING = {"q": (None, "q"), "frequency": (None, "frequency"), "bias": (True, "bias_volts")}

_FIRST_CLIMB = Effort(0.15, 0.02, 6)
_LAST_CLIMB = Effort(0.04, 0.001, 7)
_EASED_CLIMB = Effort(0.03, 0.005, 4)


class Seeker:
    """Keeps all that was `tried`, so that a search that is stopped still has its best so far.

    Args:
        compute: gives the rows of some points, in their order. It may compute them side by side.
        drive: the names of the parameters that belong to the ion and its drive. With any, the
            winner must be deep enough to load, and withstand the `FAULTS`.

    Attributes:
        winner: the best point, once it is known to sit on no cliff.
        with_eased: for each limit that binds, the value that was found once that was eased.
        felling: the faults that have felled some point. All later climbs heed them.
    """

    def __init__(
        self,
        space: Space,
        goal: Goal,
        compute: Callable[[list[Point]], list[Rows]],
        drive: Collection[str] = (),
    ) -> None:
        self.space = space
        self.goal = goal.loadable() if drive else goal
        self.winner: Tried | None = None
        self.with_eased: dict[Limit, float] = {}
        self.felling: list[str] = []
        self.is_finished = False
        self._compute = compute
        self._drive = drive
        self._tried: dict[Hashable, Tried] = {}

    @property
    def tried(self) -> list[Tried]:
        return [each for each in self._tried.values() if ASIDE not in each.point]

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
        allowed = (each for each in self.ranked() if self.goal.is_met(each.rows))
        return self.winner or next(allowed, None)

    def run(self) -> None:
        starts = self._starts()
        self._rows(starts)
        self._rows(self._at_chosen_drives(starts))
        for _ in range(_RESTARTS):
            self._climbs([self._climb(e, self.goal, _FIRST_CLIMB) for e in self._leaders(_CLIMBS)])
            if all(self._withstands(e, FAULTS if self._drive else ()) for e in self._leaders(1)):
                break

        guard: list[Nudge] = []
        for leader in self._leaders(2):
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

    def _at_chosen_drives(self, starts: list[Point]) -> list[Point]:
        """The best starts if the free parts of the drive are chosen, as a plain sweep has them."""
        free = [name for name in _CHOOSING if name in self.space.ranges and name in self._drive]
        if is_fixed(self._drive):
            free = [name for name in free if name != "bias"]
        if not free:
            return []
        choosing = {name: _CHOOSING[name][0] for name in free} | {ASIDE: ""}
        found = map(Tried, starts, self._rows([start | choosing for start in starts]))
        chosen = sorted(found, key=lambda each: self.goal.rank(each.rows))
        best = {}
        for start, rows in filter(lambda each: self.goal.is_sound(each.rows), chosen):
            drive = {name: max(row[_CHOOSING[name][1]] for row in rows) for name in free}
            point = self.space.within(start | drive)
            best[content_of(point)] = point
        return list(best.values())[: 2 * _CLIMBS]

    def _ease_the_limits(self, best: Tried, guard: Sequence[Nudge]) -> None:
        """Learn what each limit that binds costs. That may lead to a better winner too."""
        limits = self._binding(best)
        goals = [self.goal.eased(EASING, only=limit) for limit in limits]
        beyond = self._climbs([self._climb(best, goal, _EASED_CLIMB, guard) for goal in goals])
        for limit, found in zip(limits, beyond, strict=True):
            if found and self._gains(found, best):
                self.with_eased[limit] = self.goal.value(found.rows)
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

    def _gains(self, first: Tried, second: Tried) -> bool:
        """Whether the first has a value that is clearly better."""
        before = self.goal.score(second.rows)
        return self.goal.score(first.rows) > before + _A_GAIN * abs(before)

    def _choice(self, tried: Tried) -> Hashable:
        return content_of(self.space.choice_of(tried.point))

    def _withstands(self, tried: Tried, faults: Collection[str]) -> bool:
        """The worst of the faults that fell it is noted. One beyond the limits is not tested."""
        if not self.goal.is_met(tried.rows):
            return True
        # Those that have felled others are tried first, which mostly spares the rest.
        for group in [each for each in self.felling if each in faults], list(faults):
            faulty = self._rows([tried.point | {ASIDE: fault} for fault in group])
            rooms = [self.goal.room_for_fault(tried.rows, rows) for rows in faulty]
            if min(rooms, default=0) < 0:
                self.felling = list(dict.fromkeys([*self.felling, group[int(np.argmin(rooms))]]))
                return False
        return True

    def _standing(self, goal: Goal | None = None) -> Iterator[Tried]:
        """From the best, the points that withstand what has felled others."""
        return (each for each in self.ranked(goal) if self._withstands(each, self.felling))

    def _best_standing(self, goal: Goal) -> Tried | None:
        return next((each for each in self._standing(goal) if goal.is_met(each.rows)), None)

    def _leaders(self, count: int) -> list[Tried]:
        """The best such point of each combination of choices, from the best."""
        leaders: dict[Hashable, Tried] = {}
        for each in self.ranked():
            is_wanted = len(leaders) < count and self._choice(each) not in leaders
            if is_wanted and self._withstands(each, self.felling):
                leaders[self._choice(each)] = each
        return list(leaders.values())

    def _polished(self, leader: Tried) -> tuple[Tried | None, list[Nudge]]:
        """The best safe point near a leader, and the nudges that lead over a cliff from there."""
        guard = self._falls(leader) if self.goal.is_met(leader.rows) else []
        safe = self._stepped_back(leader)
        for _ in range(_RESTARTS):
            start = safe or leader
            (climbed,) = self._climbs([self._climb(start, self.goal, _LAST_CLIMB, guard)])
            if not (climbed and (better := self._stepped_back(climbed))):
                break
            guard = guard or self._falls(climbed)
            safe = better if safe is None or self._is_better(better, safe) else safe
            if not self._gains(safe, start):
                break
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
        choice = self._choice(tried)
        for attempt in range(_STEPS_BACK):
            if not goal.is_met(tried.rows):
                return None
            if not (falls := self._falls(tried)):
                if self._withstands(tried, FAULTS if self._drive else ()):
                    return tried
                others = (each for each in self._standing() if self._choice(each) == choice)
                next_best = next((each for each in others if self._is_better(tried, each)), None)
                if next_best is None:
                    return None
                tried = next_best
                continue
            back = self.space.within(self.space.nudged(tried.point, falls, -(2**attempt)))
            (rows,) = self._rows([back])
            if not goal.is_met(rows) or back == tried.point:  # then take a worse one that is known
                worse = [
                    each for each in self.ranked() if goal.rank(each.rows) > goal.rank(tried.rows)
                ]
                alike = [e for e in worse if self._choice(e) == choice]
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
        self, start: Tried, goal: Goal, effort: Effort, guard: Sequence[Nudge] = ()
    ) -> Climb:
        return Climb(self.space, start, goal, effort, guard, tuple(self.felling))

    def _climbs(self, climbs: list[Climb]) -> list[Tried | None]:
        """For each, the best point on its way that is allowed. They take their steps together."""
        if not self.space.ranges:  # all points have been tried
            return [self._best_standing(climb.goal) for climb in climbs]
        rounds = [climb.rounds(self._known_rows) for climb in climbs]
        for wanted in zip_longest(*rounds, fillvalue=()):
            self._rows(list(chain(*wanted)))
        return [climb.best for climb in climbs]
