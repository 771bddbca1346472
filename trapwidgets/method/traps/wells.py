"""Any potential energy as a graph: its wells, and the saddles that join them.

Every saddle is polished by Newton's method and followed downhill on both sides, so each
barrier belongs to a real path. A flood on the grid alone overshoots in narrow valleys.
"""

import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.traps.descent import FLAT, beyond, descend, valleys
from trapwidgets.method.traps.energy import Energy, Sample
from trapwidgets.method.traps.newton import (
    converge,
    distinct,
    in_plane,
    local_minima,
    lowest_corners,
    norms,
    principal_axes,
    zero_seeds,
)
from trapwidgets.method.traps.passes import FAR, WALL, End, Goal, Pass, Passes, lowest_way
from trapwidgets.method.traps.search_grid import Wall

# A straight way stands in for a saddle that the search missed. This lets the true saddle win.
STAND_IN_MARGIN = 1.05
_SEED_MARGIN = 1.5  # by which the grid may overstate a saddle's height above the bottom
# Spacings from a well at which its saddles are sought too, as they can share its cell.
_BESIDE_KNOWN = (0.3, 0.8, 2)
_BESIDE_SHALLOW = (0.1, 0.3, 0.8, 2)
_CLOSE = 0.3  # spacings within which no seed falls between two wells
_SHARES = np.linspace(0, 1, 60)  # of the way straight up, on a logarithmic scale
_STALLED = 0.01  # spacings from the bottom: a path that ended further off found no minimum
_SAME_POINT = 0.01  # spacings
_A_PEAK = 0.2  # a way's highest place is known no better
_SAME_WELL = 0.05  # a path downhill ends less exactly than Newton's method


class _Seeds(NamedTuple):
    """Places (P, 3) from which to search, and about the energy (P,) there."""

    points: Array
    levels: Array

    def between(self, low: float, high: float) -> "_Seeds":
        return self.where((self.levels >= low) & (self.levels < high))

    def where(self, chosen: Array) -> "_Seeds":
        return _Seeds(self.points[chosen], self.levels[chosen])


class Wells:
    """Wells are numbered: first the `known` ones, then those that the search finds.

    Under a symmetry one wedge is searched, and each find is entered with all its images.

    Args:
        energy: what is searched.
        known: the bottoms (K, 3) of wells that are known beforehand.
        hints: places (H, 3) near which the grid may miss a minimum or a saddle.
        ceiling: seeds above this level wait until a question needs them, as most never are.
    """

    def __init__(self, energy: Energy, known: Array, hints: Array, ceiling: float) -> None:
        grid = energy.grid
        self.energy = energy
        self.known = len(known)
        self.bottoms = known
        self.levels = energy.levels(known) if len(known) else np.empty(0)
        self._grid = grid
        self._passes = Passes()
        self._saddles = np.empty((0, 3))
        self._surrounded: set[int] = set()
        self._lock = threading.RLock()

        samples = list(energy.samples())
        self.landscape = [(s.slab, s.levels, s.steepness.astype(np.float32)) for s in samples]
        self._seeds = self._first_seeds(samples, hints)
        self._wall_seeds = {wall: self._seeds_on(wall, samples) for wall in grid.walls}
        self._explored = -np.inf  # up to which level
        self._walls_explored = -np.inf

        self._join_close_wells()
        self.explore(ceiling)
        if grid.plateau:
            plateau = grid.walls[-1]
            self._explore_wall(self._wall_seeds[plateau].points, plateau)
        elif grid.is_open:
            self._descend_from_afar(self._seeds_on(Wall(2, grid.high[2], 1), samples))

    # Questions.

    def leader_of(self, well: int) -> tuple[int, int]:
        """The first known well of this one's orbit, and the member that takes that to this."""
        leaders, members = self._orbits_of_known
        return (int(leaders[well]), int(members[well])) if well < self.known else (well, 0)

    @cached_property
    def _orbits_of_known(self) -> tuple[Array, Array]:
        return self._grid.leaders(self.bottoms[: self.known])

    def image_of(self, well: int, member: int) -> int:
        """The well to which a member of the symmetry takes this one. FAR and WALL stay."""
        if well < 0 or member == 0:
            return well
        with self._lock:
            image = self._grid.orbits(self.bottoms[[well]])[member]
            return self._well_at(image, self.levels[well]).well

    def stand_in(self, well: int, level: float) -> float:
        """The highest that a saddle can be if a way out of the well reaches only `level`."""
        return float(self.levels[well] + STAND_IN_MARGIN * (level - self.levels[well]))

    def lowest_way(self, well: int, is_goal: Goal, exits: Passes | None = None) -> Pass | None:
        """The highest pass on the lowest way to a goal, among those known and these `exits`."""
        graphs = [self._passes] if exits is None else [self._passes, exits]
        with self._lock:
            level = self.levels[well]
            return lowest_way(graphs, self._grid.cell, self.bottoms, well, level, is_goal)

    def pool(self, wells: Iterable[int], ceiling: float) -> set[int]:
        """Those that an ion from these wells can reach below `ceiling`, over the known passes."""
        with self._lock:
            return self._passes.pool(wells, ceiling)

    def barrier(self, well: int, is_goal: Goal) -> Pass | None:
        """`lowest_way`, once all that could lie lower is explored; None if it has no saddle.

        That is so if the way straight up beats all saddles, which proves that one was missed.
        """
        with self._lock:
            self.surround([well])
            best = self._explored_way(well, is_goal)
            if not (best and best.exact):
                self._follow(valleys(self.energy, self._leading_bottoms()))
                best = self._explored_way(well, is_goal)
            return best if best and best.exact else None

    def _explored_way(self, well: int, is_goal: Goal) -> Pass | None:
        bottom = self.levels[well]
        while True:
            best = self.lowest_way(well, is_goal)
            rise = _SEED_MARGIN * (best.level - bottom) if best else np.inf
            if self._explored < bottom + rise:
                self.explore(bottom + 2 * rise)  # with room for the next question
            elif is_goal(WALL, None) and self._walls_explored < bottom + rise:
                self._explore_walls(bottom + rise)
            else:
                return best

    def exits_at(self, points: Array, levels: Array) -> list[Pass]:
        """The passes to a wall that touches these points, each from the well below it."""
        with self._lock:
            ends = self._descend(points, np.zeros(points.shape))
            exits = [
                Pass(point, level, (end, End(WALL)), on_wall=True)
                for point, level, end in zip(points, levels, ends, strict=True)
            ]
            return self._with_images(exits)

    def minima(self, least_softness: float) -> dict[int, Array]:
        """The Hessians of all wells but the known, without the places where a path only stalled."""
        self.explore()
        bottoms = self.bottoms[self.known :]
        if not len(bottoms):
            return {}
        gradients, hessians = self.energy.expansion(bottoms)
        softest, _, stiffest = np.linalg.eigvalsh(hessians).T
        is_well = self._grid.contains(bottoms) & (softest > least_softness * stiffest)
        spacings = self._grid.spacing(bottoms)
        found = {}
        for index in np.flatnonzero(is_well).tolist():
            step = np.linalg.solve(hessians[index], gradients[index])
            if np.linalg.norm(step) <= _STALLED * spacings[index]:
                found[self.known + index] = hessians[index]
        return found

    # The search.

    def explore(self, ceiling: float = np.inf) -> None:
        """Add the minima and passes from all seeds below `ceiling`."""
        with self._lock:
            self._follow(self._seeds.between(self._explored, ceiling).points)
            self._explored = ceiling  # only now, so that an interrupt loses no seed

    def surround(self, wells: Iterable[int]) -> None:
        """Look for the passes close to these wells. It is quicker for many at once."""
        grid = self._grid
        with self._lock:
            fresh = np.array(sorted(set(wells) - self._surrounded), int)
            if not len(fresh):
                return
            seeds = []
            ways = []
            for well in fresh[grid.one_of_each_orbit(self.bottoms[fresh])].tolist():
                way, peaks = self._straight_up(well)
                ways.append(way)
                seeds.append(peaks)
                if well >= self.known:
                    bottom = self.bottoms[[well]]
                    softest = principal_axes(self.energy.slope(bottom).hessians)[:1]
                    seeds.append(grid.beside(bottom, softest, _BESIDE_SHALLOW))
            self._follow(np.vstack(seeds))
            self._enter(ways)
            self._surrounded.update(fresh.tolist())

    def _straight_up(self, well: int) -> tuple[Pass, Array]:
        """The way straight up from a well, and where (P, 3) it peaks, if not at a known saddle."""
        grid = self._grid
        bottom = self.bottoms[well]
        first = 2 * _SAME_POINT * grid.spacing(bottom[None])[0]
        # A faint null's saddle can lie above the box, if nothing closes that.
        top = grid.high[2] * (2 if grid.is_open else 1)
        rises = np.append(0, first * max(1, (top - bottom[2]) / first) ** _SHARES)
        line = bottom + np.outer(rises, [0, 0, 1])
        if grid.plateau:  # a static potential goes on changing up to the cover
            line = np.vstack([line, (*bottom[:2], grid.cover)])
        levels = self.energy.levels(line)

        ends = End(well), End(FAR if grid.is_open else WALL)
        level = self.stand_in(well, levels.max())
        way = Pass(line[levels.argmax()], level, ends, exact=False)
        if grid.is_open and levels.max() <= self.energy.far:
            way = replace(way, level=self.energy.far, exact=True)
        peaks = line[local_minima(-levels)[:, 0]]
        peaks = peaks[grid.contains(peaks)]
        return way, peaks[distinct(peaks, _A_PEAK * grid.spacing(peaks), grid.cell, self._saddles)]

    def _leading_bottoms(self) -> Array:
        """Those of the known wells, one of each orbit."""
        leaders, _ = self._orbits_of_known
        return self.bottoms[np.unique(leaders)]

    def _first_seeds(self, samples: list[Sample], hints: Array) -> _Seeds:
        """Where the grid shows the energy to be stationary, the hints, and beside each well."""
        grid = self._grid
        points = []
        levels = []
        for sample in samples:
            indices = zero_seeds(sample.slopes)
            points.append(sample.slab.points(indices))
            levels.append(lowest_corners(sample.levels)[tuple(indices.astype(int).T)])
        on_grid = _Seeds(np.vstack(points), np.concatenate(levels))
        has_features = np.abs(on_grid.levels - self.energy.far) > self.energy.noise
        on_grid = on_grid.where(has_features & grid.is_searched(on_grid.points))

        bottoms = self._leading_bottoms()
        axes = np.empty((3, 0, 3))
        if len(bottoms):
            axes = principal_axes(self.energy.slope(bottoms).hessians)
        hints = hints[grid.contains(hints)]
        nearby = np.vstack(
            [grid.beside(bottoms, axes, _BESIDE_KNOWN), hints[grid.one_of_each_orbit(hints)]]
        )
        at_once = np.full(len(nearby), -np.inf)
        return _Seeds(np.vstack([on_grid.points, nearby]), np.append(on_grid.levels, at_once))

    def _seeds_on(self, wall: Wall, samples: list[Sample]) -> _Seeds:
        """The minima on the face of the grid that is nearest to a wall."""
        end = -1 if wall.outward > 0 else 0
        slab = samples[end].slab
        across = (wall.axis + 1) % 3  # a slab's axes are z, u and v
        face = samples[end].levels.take(end, axis=across)
        found = local_minima(face)
        indices = np.insert(found, across, end % len(slab.axes[across]), axis=1)
        seeds = _Seeds(slab.points(indices), face[tuple(found.T)])
        return seeds.where(self._grid.is_searched(seeds.points))

    def _descend_from_afar(self, at_top: _Seeds) -> None:
        """Where the energy still rises at the top, the way out has no saddle but infinity."""
        far = self.energy.far
        starts = at_top.points[at_top.levels < far] - [0, 0, 1e-3 * self._grid.high[2]]
        ends = self._descend(starts, np.zeros(starts.shape))
        self._enter([Pass(at, far, (end, End(FAR))) for at, end in zip(starts, ends, strict=True)])

    def _join_close_wells(self) -> None:
        """Add the saddles between wells that are so close that no seed falls between them."""
        grid = self._grid
        energy = self.energy
        bottoms = self.bottoms
        offsets = shortest(bottoms - bottoms[:, None], grid.cell)
        apart = np.linalg.norm(offsets, axis=-1)
        for i, j in np.argwhere(np.triu(apart < _CLOSE * grid.spacing(bottoms), 1)).tolist():
            other = bottoms[i] + offsets[i, j]
            top, straight = energy.top(bottoms[i], other)
            point = converge(energy.expansion, top[None], apart[i, [j]] / 8, grid.limits, reach=6)
            if np.isnan(point).any():
                continue
            (level,), _, (hessian,) = energy.slope(point)
            is_saddle = (np.linalg.eigvalsh(hessian) < 0).sum() == 1
            if is_saddle and level < self.stand_in(i, straight):
                self._passes.add(Pass(point[0], level, (End(i), End(j, other - bottoms[j]))))

    def _follow(self, seeds: Array) -> None:
        """Add the minima and passes to which the seeds lead."""
        if not len(seeds):
            return
        grid = self._grid
        energy = self.energy
        spacing = grid.spacing(seeds)
        points = converge(energy.expansion, seeds, spacing, grid.limits)
        points[grid.near_metal(points)] = np.nan
        seen = np.vstack([self.bottoms, self._saddles])
        points = points[distinct(points, _SAME_POINT * spacing, grid.cell, seen)]
        points = points[grid.one_of_each_orbit(points)]
        if not len(points):
            return

        levels, _, hessians = energy.slope(points)
        curvatures, axes = np.linalg.eigh(hessians)
        lowest, middle, _ = curvatures.T
        is_real = np.abs(levels - energy.far) > energy.noise
        is_minimum = is_real & (lowest > 0)
        is_saddle = is_real & (lowest < 0) & (middle > -FLAT * np.abs(curvatures).max(axis=1))
        for bottom, level in zip(points[is_minimum], levels[is_minimum], strict=True):
            for image in grid.orbits(bottom[None]):
                self._well_at(image, level)

        saddles = points[is_saddle]
        downhill = axes[is_saddle, :, 0]
        ends = self._descend(np.vstack([saddles, saddles]), np.vstack([downhill, -downhill]))
        passes = []
        for index, level in enumerate(levels[is_saddle]):
            saddle = saddles[index]
            on_cover = bool(saddle[2] > (1 - 1e-6) * (grid.cover or np.inf))
            passes.append(Pass(saddle, level, (ends[index], ends[index + len(saddles)]), on_cover))
        self._enter(passes)
        self._saddles = np.vstack([self._saddles, grid.orbits(saddles)])

    def _explore_walls(self, ceiling: float) -> None:
        for wall, seeds in self._wall_seeds.items():
            if beyond(self._grid, wall.outward) == WALL:
                fresh = seeds.between(self._walls_explored, ceiling)
                is_real = np.abs(fresh.levels - self.energy.far) >= self.energy.noise
                self._explore_wall(fresh.points[is_real], wall)
        for found in self.exits_at(*self._beside_metal.between(self._walls_explored, ceiling)):
            self._passes.add(found)
        self._walls_explored = ceiling

    @cached_property
    def _beside_metal(self) -> _Seeds:
        """The lowest points of the wall that metal forms."""
        grid = self._grid
        levels = self.energy.levels
        points = np.vstack([np.empty((0, 3)), *(part.lowest(levels) for part in grid.conductors)])
        points = points[grid.contains(points)]
        return _Seeds(points, levels(points) if len(points) else np.empty(0))

    def _explore_wall(self, seeds: Array, wall: Wall) -> None:
        """Add passes at a wall's lowest points: the barrier, if it rises all the way there."""
        if not len(seeds):
            return
        grid = self._grid
        normal = np.eye(3)[wall.axis]
        spacing = grid.spacing(seeds)
        limits = grid.limits
        limits[:, wall.axis] = -np.inf, np.inf
        seeds[:, wall.axis] = wall.coordinate
        points = converge(in_plane(self.energy.expansion, normal), seeds, spacing, limits)
        points[grid.near_metal(points)] = np.nan
        points = points[distinct(points, _SAME_POINT * spacing, grid.cell, np.empty((0, 3)))]
        if not len(points):
            return
        ends = self._descend(points, np.tile(-wall.outward * normal, (len(points), 1)))
        levels = self.energy.levels(points)
        outside = End(beyond(grid, wall.outward))
        if outside.well == FAR:  # a plateau, which stands for the cover
            points[:, 2] = grid.cover
            levels = np.maximum(levels, self.energy.levels(points))
        found = zip(points, levels, ends, strict=True)
        self._enter([Pass(at, level, (end, outside), on_wall=True) for at, level, end in found])

    def _descend(self, starts: Array, directions: Array) -> list[End]:
        """Where each start leads."""
        seen = np.vstack([self.bottoms, self._saddles])
        ends = descend(self.energy, starts, directions, self.bottoms[: self.known], seen)
        return [End(end) if isinstance(end, int) else self._well_at(end) for end in ends]

    # The graph.

    def _enter(self, passes: list[Pass]) -> None:
        for found in self._with_images(passes):
            self._passes.add(found)

    def _with_images(self, passes: list[Pass]) -> list[Pass]:
        if self._grid.symmetry.is_trivial:
            return passes
        every = []
        for found in passes:
            for member, position in enumerate(self._grid.orbits(found.position[None])):
                first, second = (End(self.image_of(end.well, member)) for end in found.ends)
                every.append(replace(found, position=position, ends=(first, second)))
        return every

    def _well_at(self, point: Array, level: float | None = None) -> End:
        """The well whose bottom is at `point`, which is added if it is new."""
        offsets = shortest(point - self.bottoms, self._grid.cell)
        apart = norms(offsets)
        if apart.min(initial=np.inf) <= _SAME_WELL * self._grid.spacing(point[None])[0]:
            well = int(apart.argmin())
            return End(well, point - offsets[well] - self.bottoms[well])
        level = self.energy.levels(point[None])[0] if level is None else level
        self.levels = np.append(self.levels, level)
        self.bottoms = np.vstack([self.bottoms, self._grid.into_cell(point)])
        return End(len(self.bottoms) - 1, point - self.bottoms[-1])
