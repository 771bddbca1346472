"""The pseudopotential as a graph: its minima, and the saddles that join them.

Every saddle is polished by Newton's method and followed downhill on both sides, so each
barrier belongs to a real path. A flood on the grid alone overshoots in narrow valleys.
"""

import heapq
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from trapwidgets.analysis.newton import converge, distinct, local_minima, lowest_corners, zero_seeds
from trapwidgets.analysis.nulls import beside, limits, survey
from trapwidgets.analysis.space import Slab
from trapwidgets.checks import Array
from trapwidgets.design import Design
from trapwidgets.fields.base import GRADIENT
from trapwidgets.geometry import shortest

FAR, WALL = -1, -2  # where a path ends if not in a minimum
_FLAT = 1e-4  # of the largest curvature: less counts as none
_NOWHERE = np.zeros(3)

Goal = Callable[[int, Array | None], bool]
"""Whether a way ends at this basin, FAR or WALL, given the lattice shift of the copy reached."""


@dataclass(frozen=True, eq=False)
class Pass:
    """A saddle at which |∇Φ|² is `level`. Each end is a basin, and its lattice shift."""

    position: Array
    level: float
    ends: tuple[tuple[int, Array], tuple[int, Array]]
    on_wall: bool = False
    exact: bool = True  # if not, only the top of some way over


class Landscape:
    """Basins are numbered: the sites that have a null, the spurious nulls, then other minima."""

    def __init__(self, design: Design) -> None:
        found = design._once(survey)
        self._field, self._space = design.field, found.space
        wanted = design.nulls[~np.isnan(design.kappa)]
        self.basins = np.vstack([wanted, *(trap.position for trap in found.spurious)])
        self.nulls = len(self.basins)
        self.levels = np.zeros(self.nulls)
        self._passes: list[Pass] = []
        self._saddles = np.empty((0, 3))
        self._straight_up: dict[int, Pass] = {}
        self._lock = threading.RLock()

        seeds, levels = map(np.concatenate, zip(*map(_stationary_seeds, found.slabs), strict=True))
        nearby = beside(self._field, self._space, self.basins, (0.3, 0.8, 2), axes=3)
        above = (wanted * np.array([[1, 1, 1.4], [1, 1, 1.9]])[:, None]).reshape(-1, 3)
        # Where a constraint holds the field off zero, a minimum can be too shallow for the grid.
        held = np.reshape([constraint.position for constraint in design.constraints], (-1, 3))
        hints = np.vstack([above, held, held * [1, 1, 0.96], held * [1, 1, 1.04]])
        nearby = np.vstack([nearby, hints[self._space.contains(hints)]])
        length = design.layout._sizes.min()
        self._noise = (found.weakest * length / design.layout._lengths.min() ** 2) ** 2 * 1e-2
        keep = levels > self._noise
        self._seeds = np.vstack([seeds[keep], nearby])
        self._seed_levels = np.append(levels[keep], np.zeros(len(nearby)))
        self._wall_seeds = [_wall_seeds(found.slabs, *wall) for wall in self._space.walls]
        self._join_close_nulls()
        # Most seeds lie far above any barrier, so they wait until a question needs them.
        curvatures = np.linalg.eigvalsh(self._field.hessian(wanted))
        self._explored = self._walls_explored = 0.0
        self._explore(0.15 * (length * np.abs(curvatures).max(initial=0)) ** 2 or np.inf)
        if self._space.plateau:
            self._explore_wall(self._wall_seeds[-1][0], *self._space.walls[-1])

    def slope(self, points: Array, rough: bool = False) -> tuple[Array, Array, Array]:
        """|∇Φ|² (P,), with half its gradient (P, 3) and half its Hessian (P, 3, 3)."""
        field = self._field._rough if rough else self._field
        gradient, hessian = field._expansion(points)
        strength = np.linalg.norm(gradient, axis=1)
        step = 1e-4 * self._space.spacing(points)
        ahead = points + gradient * (step / np.maximum(strength, np.finfo(float).tiny))[:, None]
        change = (field._expansion(ahead)[1] - hessian) * (strength / step)[:, None, None]
        return strength**2, np.einsum("pij,pj->pi", hessian, gradient), hessian @ hessian + change

    def _join_close_nulls(self) -> None:
        """Add the passes between nulls that share a cell of the grid, which no seed would find."""
        nulls, space = self.basins, self._space
        offsets = shortest(nulls - nulls[:, None], space.cell)
        apart = np.linalg.norm(offsets, axis=-1)
        for i, j in np.argwhere(np.triu(apart < 0.3 * space.spacing(nulls), 1)):
            top, straight = self.top(nulls[i], nulls[i] + offsets[i, j])
            step = apart[i, [j]] / 8
            point = converge(lambda at: self.slope(at)[1:], top[None], step, limits(space), 6)
            if np.isnan(point).any():
                continue
            (level,), _, (hessian,) = self.slope(point)
            if level < 1.05 * straight and (np.linalg.eigvalsh(hessian) < 0).sum() == 1:
                ends = (int(i), _NOWHERE), (int(j), nulls[i] + offsets[i, j] - nulls[j])
                self._passes.append(Pass(point[0], level, ends))

    def explore_all(self) -> None:
        """Follow every seed, so that `basins` is complete."""
        with self._lock:
            self._explore(np.inf)

    def _explore(self, ceiling: float) -> None:
        """Add the minima and passes from all seeds below `ceiling`."""
        floor, self._explored = self._explored, ceiling
        self._follow(self._seeds[(self._seed_levels >= floor) & (self._seed_levels < ceiling)])

    def _follow(self, seeds: Array) -> None:
        """Add the minima and passes to which the seeds lead."""
        space = self._space
        spacing = space.spacing(seeds)
        exact, draft = (lambda at: self.slope(at)[1:]), (lambda at: self.slope(at, True)[1:])
        points = converge(exact, seeds, spacing, limits(space), draft=draft)
        points = points[
            distinct(points, 1e-2 * spacing, space.cell, np.vstack([self.basins, self._saddles]))
        ]
        if len(points):
            levels, _, hessians = self.slope(points)
            values, axes = np.linalg.eigh(hessians)
            real = levels > self._noise
            lowest = real & (values[:, 0] > 0)
            for point, level in zip(points[lowest], levels[lowest], strict=True):
                self._basin_at(point, level)
            saddle = (
                real & (values[:, 0] < 0) & (values[:, 1] > -_FLAT * np.abs(values).max(axis=1))
            )
            points, levels, downhill = points[saddle], levels[saddle], axes[saddle, :, 0]
            self._saddles = np.vstack([self._saddles, points])
            ends = self._descend(np.vstack([points, points]), np.vstack([downhill, -downhill]))
            for index, (point, level) in enumerate(zip(points, levels, strict=True)):
                on_cover = bool(point[2] > (1 - 1e-6) * (space.cover or np.inf))
                pair = ends[index], ends[index + len(points)]
                self._passes.append(Pass(point, level, pair, on_cover))

    def _explore_walls(self, ceiling: float) -> None:
        floor, self._walls_explored = max(self._walls_explored, self._noise), ceiling
        for wall, (seeds, levels) in zip(self._space.walls, self._wall_seeds, strict=True):
            if self._beyond(wall[2]) == WALL:
                self._explore_wall(seeds[(levels >= floor) & (levels < ceiling)], *wall)

    def _beyond(self, outward: int) -> int:
        """Where a wall leads: a plateau to everywhere, like infinity; any other to nowhere."""
        return FAR if self._space.plateau and outward > 0 else WALL

    def _explore_wall(self, seeds: Array, axis: int, coordinate: float, outward: int) -> None:
        """Add passes at a wall's lowest points: the barrier, if it rises all the way there."""
        if not len(seeds):
            return
        normal = np.eye(3)[axis]

        def within_wall(points: Array) -> tuple[Array, Array]:
            _, gradient, hessian = self.slope(points)
            hessian *= np.outer(1 - normal, 1 - normal)
            hessian[:, axis, axis] = np.abs(hessian).max(axis=(1, 2))
            return gradient * (1 - normal), hessian

        spacing, box = self._space.spacing(seeds), limits(self._space)
        box[:, axis] = -np.inf, np.inf
        seeds[:, axis] = coordinate
        points = converge(within_wall, seeds, spacing, box)
        points = points[distinct(points, 1e-2 * spacing, self._space.cell, np.empty((0, 3)))]
        if len(points):
            ends = self._descend(points, np.tile(-outward * normal, (len(points), 1)))
            if (beyond := self._beyond(outward)) == FAR:
                points[:, 2] = self._space.cover
            levels = (self._field._at(points, GRADIENT) ** 2).sum(axis=1)
            for point, level, end in zip(points, levels, ends, strict=True):
                self._passes.append(Pass(point, level, (end, (beyond, _NOWHERE)), on_wall=True))

    def _basin_at(self, point: Array, level: float) -> tuple[int, Array]:
        """The basin whose bottom is at `point`, added if it is new."""
        offsets = shortest(point - self.basins, self._space.cell)
        apart = np.linalg.norm(offsets, axis=1)
        if apart.min(initial=np.inf) > 0.05 * self._space.spacing(point[None])[0]:
            self.basins = np.vstack([self.basins, self._space.into_cell(point[None])])
            self.levels = np.append(self.levels, level)
            return len(self.basins) - 1, point - self.basins[-1]
        index = int(apart.argmin())
        return index, point - offsets[index] - self.basins[index]

    def _descend(self, starts: Array, directions: Array) -> list[tuple[int, Array]]:
        """Where the pseudopotential leads from each start, after a nudge in its direction."""
        space = self._space
        ends = [(FAR, _NOWHERE)] * len(starts)
        if not len(starts):
            return ends
        # The nudge is a little crooked, or paths on a line of symmetry would stay on it.
        points = starts + 0.05 * space.spacing(starts)[:, None] * np.add(
            directions, [0.03, 0.02, 0]
        )
        known = np.vstack([self.basins, self._saddles, starts])
        margin = (
            np.array([np.inf if space.cell is not None else 3, 0.3])[[0, 0, 1]] * known[:, 2].max()
        )
        inner = (
            (space.low, space.high)
            if space.boxed
            else (known.min(0) - margin, known.max(0) + margin)
        )
        covered = len(space.walls) == 2
        active, trust = np.arange(len(starts)), np.full(len(starts), 0.5)
        before = np.full(len(starts), np.inf)
        ceilings = (self._field._at(starts, GRADIENT) ** 2).sum(axis=1) / 10
        for iteration in range(1, 301):
            at = points[active]
            lost = np.zeros(len(at), bool)
            for axis, coordinate, outward in space.walls:
                through = outward * (at[:, axis] - coordinate) > 0
                lost |= through
                for index in active[through]:
                    ends[index] = self._beyond(outward), _NOWHERE
            outside = (at < inner[0]) | (at > inner[1])
            outside[:, 2] &= (at[:, 2] > inner[1][2]) & (not covered)
            active = active[~lost & ~outside.any(axis=1)]
            if not len(active):
                break
            levels, gradient, hessian = self.slope(points[active])
            trust[active] = np.where(
                levels > before[active], trust[active] / 3, np.minimum(1.5 * trust[active], 1)
            )
            before[active] = levels
            spacing = space.spacing(points[active])
            values, axes = np.linalg.eigh(hessian)
            largest = np.abs(values).max(axis=1)
            damping = np.linalg.norm(gradient, axis=1) / (trust[active] * spacing) + 1e-9 * largest
            along = np.einsum("pij,pi->pj", axes, gradient) / (np.abs(values) + damping[:, None])
            step = -np.einsum("pij,pj->pi", axes, along)
            resting = np.linalg.norm(step, axis=1) < 2e-3 * trust[active] * spacing
            balanced = resting & (values[:, 0] < -_FLAT * largest)
            step[balanced] = 0.05 * spacing[balanced, None] * axes[balanced, :, 0]
            points[active] += step
            arrived = resting & ~balanced
            # Along the flat valley of a linear trap, paths stall long before they reach its null.
            stalled = (np.abs(values[:, 0]) < _FLAT * largest) & (arrived | (iteration % 25 == 0))
            for place in np.flatnonzero(arrived | stalled):
                index = active[place]
                if stalled[place] and (end := self._null_in_sight(points[index], ceilings[index])):
                    ends[index], arrived[place] = end, True
                elif arrived[place]:
                    ends[index] = self._basin_at(points[index], levels[place])
            active = active[~arrived]
        else:  # still creeping along a flat valley
            for index in active[before[active] > self._noise]:
                ends[index] = self._basin_at(points[index], before[index])
        return ends

    def _null_in_sight(self, point: Array, ceiling: float) -> tuple[int, Array] | None:
        """The nearest null and its lattice shift, if the straight way there is below `ceiling`."""
        offsets = shortest(point - self.basins[: self.nulls], self._space.cell)
        if not len(offsets):
            return None
        index = int(np.linalg.norm(offsets, axis=1).argmin())
        null = point - offsets[index]
        return (index, null - self.basins[index]) if self.top(point, null)[1] < ceiling else None

    def top(self, start: Array, end: Array) -> tuple[Array, float]:
        """The highest point on a straight way, and |∇Φ|² there."""
        line = np.linspace(start, end, 33)
        levels = (self._field._at(line, GRADIENT) ** 2).sum(axis=1)
        return line[levels.argmax()], float(levels.max())

    def surround(self, basins: Iterable[int]) -> None:
        """Look for the passes close to these basins. It is quicker for many at once."""
        space, seeds = self._space, [np.empty((0, 3))]
        with self._lock:
            for basin in sorted(set(basins) - set(self._straight_up)):
                start = self.basins[basin]
                spacing = space.spacing(start[None])[0]
                # A faint null's saddle can lie above the box, if nothing closes that.
                top = space.high[2] * (2 if len(space.walls) == 1 else 1)
                reach = max(0.02 * spacing, top - start[2])
                rises = np.append(0, np.geomspace(0.02 * spacing, reach, 60))
                line = start + np.outer(rises, [0, 0, 1])
                levels = (self._field._at(line, GRADIENT) ** 2).sum(axis=1)
                ends = (basin, _NOWHERE), (FAR if len(space.walls) == 1 else WALL, _NOWHERE)
                self._straight_up[basin] = Pass(
                    line[levels.argmax()], levels.max(), ends, exact=False
                )
                peaks = line[local_minima(-levels)[:, 0]]
                seeds.append(peaks[space.contains(peaks)])
                if basin >= self.nulls:  # a shallow minimum's saddle is closer than the grid shows
                    softest = np.linalg.eigh(self.slope(start[None])[2][0])[1][:, 0]
                    steps = np.outer([1, -1], [0.1, 0.3, 0.8, 2]).reshape(-1, 1)
                    around = start + steps * softest * spacing
                    seeds.append(around[space.contains(around)])
            self._follow(np.vstack(seeds))

    def escape(self, basin: int, is_goal: Goal) -> Pass | None:
        """`barrier` for a goal that includes infinity, checked against the way straight up.

        None if no pass is found that is as low as that way.
        """
        self.surround([basin])
        best = self.barrier(basin, is_goal)
        if not (best and best.exact):
            with self._lock:
                self._follow(self._valleys())
            best = self.barrier(basin, is_goal)
        return best if best and best.exact else None

    def _valleys(self) -> Array:
        """Points on the floor of the valley that rises from each null, however narrow."""
        space, points, floors = self._space, self.basins[: self.nulls], []
        for _ in range(40):
            spacing = space.spacing(points)[:, None]
            points = points + spacing * [0, 0, 0.3]
            inside = space.contains(points)
            points, spacing = points[inside], spacing[inside]
            if not len(points):
                break
            for _ in range(2):  # Gauss–Newton steps sideways
                gradient, hessian = self._field._expansion(points)
                step = np.einsum("pij,pj->pi", np.linalg.pinv(hessian[..., :2]), gradient)
                points[:, :2] -= step.clip(-spacing, spacing)
            floors.append(points[space.contains(points)])
        return np.vstack([np.empty((0, 3)), *floors])

    def barrier(self, basin: int, is_goal: Goal, walls: bool = True) -> Pass | None:
        """The highest pass on the lowest way from a basin to a goal, placed along that way."""
        with self._lock:
            while True:
                best = self._lowest_way(basin, is_goal)
                needed = 1.5 * best.level if best else np.inf
                if self._explored < needed:
                    self._explore(2 * needed)
                elif walls and self._walls_explored < needed:
                    self._explore_walls(needed)
                else:
                    return best

    def _lowest_way(self, basin: int, is_goal: Goal) -> Pass | None:
        links: dict[int, list[tuple[Pass, Array, int, Array]]] = {}
        # Ways straight up bridge what the search missed. They lose against their own saddles.
        upward = [replace(way, level=1.05 * way.level) for way in self._straight_up.values()]
        for link in self._passes + upward:
            for near, far in link.ends, link.ends[::-1]:
                links.setdefault(near[0], []).append((link, near[1], *far))
        cell, order, seen = self._space.cell, count(), set()
        to_cells = np.eye(2) if cell is None else np.linalg.inv(cell)
        # A shift of None stands for every copy at once: from infinity, all are equally near.
        queue: list[tuple[float, int, int, Array | None, Pass | None]] = [
            (0, 0, basin, _NOWHERE, None)
        ]
        while queue:
            level, _, here, shift, highest = heapq.heappop(queue)
            shift = shift if here >= 0 else None
            cells = () if shift is None else tuple(np.round(shift[:2] @ to_cells))
            if (here, cells) in seen or max(map(abs, cells), default=0) > 3:
                continue
            seen.add((here, cells))
            if highest is not None and is_goal(here, shift):
                return highest
            for link, near_shift, there, far_shift in links.get(here, []) if here != WALL else []:
                moved = _NOWHERE if shift is None else shift - near_shift
                # Of passes that symmetry makes equal, keep the first on the way.
                higher = highest is None or link.level > highest.level * (1 + 1e-3)
                top = replace(link, position=link.position + moved) if higher else highest
                arrival = None if shift is None else moved + far_shift
                heapq.heappush(queue, (max(level, link.level), next(order), there, arrival, top))
        return None


def _stationary_seeds(slab: Slab) -> tuple[Array, Array]:
    """Points near which |∇Φ|² is stationary, and a low estimate of its value there."""
    gradient, (zs, us, vs) = slab.gradient, slab.axes
    # Differences of the field stay accurate in valleys too narrow for those of its square.
    slope = np.array(
        [
            (change * gradient).sum(axis=0)
            for change in np.gradient(gradient, us, vs, zs, axis=(2, 3, 1), edge_order=2)
        ]
    )
    indices = zero_seeds(slope)
    lowest = lowest_corners((gradient**2).sum(axis=0))
    return slab.points(indices), lowest[tuple(indices.astype(int).T)]


def _wall_seeds(
    slabs: list[Slab], axis: int, coordinate: float, outward: int
) -> tuple[Array, Array]:
    """The minima of |∇Φ|² on the face of the grid nearest to a wall, and their values."""
    end, across = (-1 if outward > 0 else 0), (axis + 1) % 3
    slab = slabs[end]
    face = (slab.gradient.take(end, axis=across + 1) ** 2).sum(axis=0)
    found = local_minima(face)
    indices = np.insert(found, across, end % len(slab.axes[across]), axis=1)
    return slab.points(indices), face[tuple(found.T)]
