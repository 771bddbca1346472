"""The passes between wells, and the lowest way over them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from operator import add
from typing import NamedTuple

import numpy as np

from trapwidgets.cells import in_space
from trapwidgets.checks import Array

FAR = -1  # a path that ends in no minimum leads to infinity,
WALL = -2  # or onto metal or the bounds of the search
UNSHIFTED = np.zeros(3)
_EQUAL = 1e-3  # passes that symmetry makes equal differ by this much, through the patches' grain
_MAX_CELLS = 3  # a way that leads further through a lattice only repeats itself

Cells = tuple[int, int]
"""Which copy of a well: so many cells along each lattice vector."""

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


class _Way(NamedTuple):
    """A way as far as it has got. The lowest is followed first, and of equal ones the earliest."""

    level: float
    number: int
    well: int
    cells: Cells | None  # None from infinity, whence all copies are as near
    highest: _Link | None = None
    cells_at_highest: Cells | None = None


def lowest_way(
    graphs: list[Passes],
    cell: Array | None,
    bottoms: Array,
    well: int,
    bottom: float,
    is_goal: Goal,
) -> Pass | None:
    """The highest pass on the lowest way from a well to a goal, placed along that way.

    `bottoms` (W, 3) has the wells' places, and `bottom` this one's level. The pass's `ends` are
    those of the whole way.

    This is Dijkstra's algorithm, with the highest level along a way in place of its length.
    """
    vectors = np.zeros((2, 3)) if cell is None else in_space(cell)
    to_cells = np.zeros((2, 2)) if cell is None else np.linalg.inv(cell)

    @cache
    def steps_from(well: int) -> list[tuple[_Link, list[int]]]:
        """Its links, and by how many cells each leads on."""
        links = [link for graph in graphs for link in graph.leaving(well)]
        shifts = np.reshape([link.far.shift - link.near.shift for link in links], (-1, 3))
        steps = np.rint(shifts[:, :2] @ to_cells).astype(int)
        return list(zip(links, steps.tolist(), strict=True))

    homes = np.rint((bottoms - bottoms[well])[:, :2] @ to_cells).tolist()  # the wells' own cells

    def is_far(well: int, cells: Cells | None) -> bool:
        return cells is not None and max(map(abs, map(add, cells, homes[well]))) > _MAX_CELLS

    numbers = count()
    queue = [_Way(bottom, next(numbers), well, (0, 0))]
    seen = set()
    while queue:
        way = heapq.heappop(queue)
        cells = way.cells
        if (way.well, cells) in seen or is_far(way.well, cells):
            continue
        seen.add((way.well, cells))
        if way.highest and is_goal(way.well, None if cells is None else cells @ vectors):
            goal = End(way.well) if cells is None else End(way.well, cells @ vectors)
            top = _placed(way.highest, way.cells_at_highest, vectors)
            return replace(top, ends=(End(well), goal))
        if way.well == WALL:
            continue
        for link, (du, dv) in steps_from(way.well):
            arrival = (cells[0] + du, cells[1] + dv) if cells and link.far.well >= 0 else None
            if (link.far.well, arrival) in seen:
                continue
            highest = way.highest, way.cells_at_highest
            if way.highest is None or _is_higher(link.over, way.highest.over, bottom):
                highest = link, cells
            level = max(way.level, link.over.level)
            heapq.heappush(queue, _Way(level, next(numbers), link.far.well, arrival, *highest))
    return None


def _is_higher(first: Pass, second: Pass, bottom: float) -> bool:
    return first.level - second.level > _EQUAL * (second.level - bottom)


def _placed(link: _Link, cells: Cells | None, vectors: Array) -> Pass:
    """The copy of a link's pass that leads from the copy of its near well in these cells."""
    moved = UNSHIFTED if cells is None else cells @ vectors - link.near.shift
    return replace(link.over, position=link.over.position + moved)
