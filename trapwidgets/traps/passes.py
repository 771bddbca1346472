"""The passes between wells, and the lowest way over them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from trapwidgets.checks import Array

FAR = -1  # a path that ends in no minimum leads to infinity,
WALL = -2  # or onto metal or the bounds of the search
UNSHIFTED = np.zeros(3)
_EQUAL = 1e-3  # passes that symmetry makes equal differ by this much, through the patches' grain
_MAX_CELLS = 3  # a way that leads further through a lattice only repeats itself

Goal = Callable[[int, Array | None], bool]
"""Whether a way ends at this well, FAR or WALL, given the lattice shift of the copy reached."""


class End(NamedTuple):
    """Where a path downhill leads: a well, FAR or WALL, and on a lattice to which copy."""

    well: int
    shift: Array = UNSHIFTED


@dataclass(frozen=True, eq=False)
class Pass:
    """A saddle at which the energy is `level`."""

    position: Array
    level: float
    ends: tuple[End, End]
    on_wall: bool = False
    exact: bool = True  # if not, only the top of some way over


class _Link(NamedTuple):
    """A pass, as seen from one of its ends."""

    over: Pass
    near: End
    far: End


class Passes:
    """Passes, sorted by the wells at their ends."""

    def __init__(self, passes: Iterable[Pass] = ()) -> None:
        self._links: dict[int, list[_Link]] = defaultdict(list)
        for found in passes:
            self.add(found)

    def add(self, found: Pass) -> None:
        first, second = found.ends
        self._links[first.well].append(_Link(found, first, second))
        self._links[second.well].append(_Link(found, second, first))

    def leaving(self, well: int) -> Iterator[_Link]:
        return iter(self._links.get(well, ()))

    def pool(self, wells: Iterable[int], ceiling: float) -> set[int]:
        """These wells, and all to which passes below `ceiling` lead from them."""
        reached = set(wells)
        fresh = list(reached)
        while fresh:
            for over, _, far in self.leaving(fresh.pop()):
                if over.level < ceiling and far.well >= 0 and far.well not in reached:
                    reached.add(far.well)
                    fresh.append(far.well)
        return reached


@dataclass(order=True)
class _Way:
    """A way as far as it has got. The lowest is followed first."""

    level: float
    number: int
    well: int = field(compare=False)
    shift: Array | None = field(compare=False)  # None from infinity, whence all copies are as near
    highest: Pass | None = field(compare=False)


def lowest_way(
    graphs: list[Passes], cell: Array | None, well: int, bottom: float, is_goal: Goal
) -> Pass | None:
    """The highest pass on the lowest way from a well to a goal, placed along that way.

    This is Dijkstra's algorithm, with the highest level along a way in place of its length.
    """
    numbers = count()
    to_cells = None if cell is None else np.linalg.inv(cell)
    queue = [_Way(bottom, next(numbers), well, UNSHIFTED, None)]
    seen = set()
    while queue:
        way = heapq.heappop(queue)
        shift = way.shift if way.well >= 0 else None
        cells: tuple[float, ...] | None = None
        if shift is not None:
            cells = () if to_cells is None else tuple(np.round(shift[:2] @ to_cells))
        if (way.well, cells) in seen or max(map(abs, cells or [0])) > _MAX_CELLS:
            continue
        seen.add((way.well, cells))
        if way.highest is not None and is_goal(way.well, shift):
            return way.highest
        if way.well == WALL:
            continue
        for link in (link for graph in graphs for link in graph.leaving(way.well)):
            moved = UNSHIFTED if shift is None else shift - link.near.shift
            highest = way.highest
            if highest is None or link.over.level - highest.level > _EQUAL * (
                highest.level - bottom
            ):
                highest = replace(link.over, position=link.over.position + moved)
            arrival = None if shift is None else moved + link.far.shift
            level = max(way.level, link.over.level)
            heapq.heappush(queue, _Way(level, next(numbers), link.far.well, arrival, highest))
    return None
