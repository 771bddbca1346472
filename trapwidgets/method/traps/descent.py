"""The ways downhill from a saddle, and up the valley from a well."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.traps.energy import Energy
from trapwidgets.method.traps.newton import norms
from trapwidgets.method.traps.passes import FAR, WALL
from trapwidgets.method.traps.search_grid import SearchGrid

FLAT = 1e-4  # of the largest curvature: less counts as none
_NUDGE = 0.05  # spacings by which a path leaves its saddle
_CROOKED = np.array([0.03, 0.02, 0])  # or a path on a line of symmetry would stay on it
_RESTING = 2e-3  # of the step that is trusted: a shorter one has arrived
_MAX_STEPS = 300
_ADRIFT = 1.5  # times the sum of the cell's sides: a path that goes further is lost
_SURFACE = 0.5  # the share of metal half way between a free node and one within it
_LOOK_AROUND = 25  # steps after which a path in a flat valley looks for its well
_IN_SIGHT = 0.1  # of the drop from the saddle: a lower rise on the way to a well is no obstacle
_LOOK_AHEAD = 6  # steps after which a path looks again for a straight way to its end
_AHEAD = 0.98  # the cosine of the widest angle between a path's heading and a well
_UPWARD = 0.7  # and the vertical
_FURTHEST_AHEAD = 6  # spacings
_ON_THE_WAY = np.linspace(0, 1, 24) ** 2  # the places at which such a way is tried
_VALLEY_STEP = 0.3  # spacings
_VALLEY_STEPS = 40  # reach well above any saddle


def beyond(grid: SearchGrid, outward: int) -> int:
    """Where a wall leads: a plateau to everywhere, like infinity; any other to nowhere."""
    return FAR if grid.plateau and outward > 0 else WALL


def valleys(energy: Energy, wells: Array) -> Array:
    """Points on the floor of the valley that rises from each well, however narrow."""
    grid = energy.grid
    points = wells
    floors = [np.empty((0, 3))]
    for _ in range(_VALLEY_STEPS):
        spacing = grid.spacing(points)
        points = points + spacing[:, None] * [0, 0, _VALLEY_STEP]
        is_inside = grid.contains(points)
        if not is_inside.any():
            break
        points = points[is_inside]
        spacing = spacing[is_inside]
        for _ in range(2):  # back to the floor, at the same height
            gradients, hessians = energy.expansion(points)
            sideways = _step_down(gradients[:, :2], hessians[:, :2, :2], spacing, trust=1.0)
            points[:, :2] += sideways.moves
        floors.append(points[grid.contains(points)])
    return np.vstack(floors)


def descend(
    energy: Energy, starts: Array, directions: Array, wells: Array, known: Array
) -> list[Array | int]:
    """Where each start leads after a nudge in its direction: to a point, FAR or WALL.

    A path that leaves the surroundings of all `known` points does not return.
    """
    grid = energy.grid
    ends: list[Array | int] = [FAR] * len(starts)
    if not len(starts):
        return ends
    points = starts + _NUDGE * grid.spacing(starts)[:, None] * (directions + _CROOKED)
    surroundings = _surroundings(grid, np.vstack([known, starts]))
    levels = np.full(len(starts), np.inf)
    trust = np.full(len(starts), 0.5)  # the longest step, in spacings
    headings = np.array(directions, float)
    active = np.arange(len(starts))
    for iteration in range(1, _MAX_STEPS + 1):
        here = points[active]
        is_lost = _has_left(energy, surroundings, here, starts[active], levels[active])
        for has_hit, end in _obstacles(grid, here):
            is_lost |= has_hit
            for path in active[has_hit]:
                ends[path] = end
        active = active[~is_lost]
        if iteration % _LOOK_AHEAD == 1:
            straight = _straight_ends(energy, wells, points[active], headings[active])
            for row, straight_end in straight.items():
                ends[active[row]] = straight_end
            active = np.delete(active, list(straight))
        if not len(active):
            break

        here = points[active]
        slope = energy.slope(here)
        has_risen = slope.levels > levels[active]
        levels[active] = slope.levels
        trust[active] = np.minimum(np.where(has_risen, 1 / 3, 1.5) * trust[active], 1)
        step = _step_down(slope.gradients, slope.hessians, grid.spacing(here), trust[active])
        points[active] += step.moves
        headings[active] = step.moves

        # Along the flat valley of a linear trap, paths stall long before they reach its well.
        has_arrived = step.is_in_minimum
        looks_around = has_arrived | (iteration % _LOOK_AROUND == 0)
        for index in np.flatnonzero(step.is_in_valley & looks_around):
            path = active[index]
            well = _well_in_sight(energy, wells, points[path], starts[path])
            if well is not None:
                points[path] = well
                has_arrived[index] = True
        for path in active[has_arrived]:
            ends[path] = points[path]
        active = active[~has_arrived]

    is_creeping = np.abs(levels[active] - energy.far) > energy.noise
    for path in active[is_creeping]:
        ends[path] = points[path]
    return ends


def _has_left(
    energy: Energy, surroundings: tuple[Array, Array], points: Array, starts: Array, levels: Array
) -> Array:
    """Which paths, now at these points (P, 3) and `levels`, are on their way to infinity."""
    grid = energy.grid
    low, high = surroundings
    has_left = ((points < low) | (points > high)).any(axis=1)
    if has_left.any():
        # Below the level at infinity a path cannot get there, and may yet turn back.
        not_too_low = points.clip([-np.inf, -np.inf, grid.low[2]])
        may_return = (levels < energy.far) & grid.contains(not_too_low)
        has_left &= ~may_return
    if grid.cell is not None:  # a stray field can drag an ion along for ever
        drift = np.hypot(*(points - starts)[:, :2].T)
        has_left |= drift > _ADRIFT * np.abs(grid.cell).sum()
    return np.asarray(has_left)


def _straight_ends(
    energy: Energy, wells: Array, points: Array, headings: Array
) -> dict[int, Array | int]:
    """The ends of those paths at points (P, 3) that can go on in a straight line, all downhill.

    Such a line leads to a well that lies right ahead, or up to infinity. It saves many steps:
    down an exponential tail, each gains only one e-folding.
    """
    grid = energy.grid
    offsets = shortest(wells - points[:, None], grid.cell)
    distances = norms(offsets)
    lengths = norms(headings)
    is_ahead = np.vecdot(offsets, headings[:, None]) > _AHEAD * distances * lengths[:, None]
    is_ahead &= distances < _FURTHEST_AHEAD * grid.spacing(points)[:, None]
    to_a_well = np.asarray(is_ahead.any(axis=1))
    upward = grid.is_open & (headings[:, 2] > _UPWARD * lengths)
    paths = np.flatnonzero(to_a_well | upward)
    if not len(paths):
        return {}

    ways = np.zeros(points.shape)
    ways[:, 2] = np.maximum(grid.high[2] - points[:, 2], points[:, 2])
    for path in np.flatnonzero(to_a_well):
        nearest_ahead = np.where(is_ahead[path], distances[path], np.inf).argmin()
        ways[path] = offsets[path, nearest_ahead]
    lines = points[paths, None] + _ON_THE_WAY[:, None] * ways[paths, None]
    levels = energy.levels(lines.reshape(-1, 3)).reshape(len(paths), -1)
    falls = np.diff(levels).max(axis=1) <= 0
    falls &= to_a_well[paths] | (levels[:, -1] >= energy.far)
    return {
        path: points[path] + ways[path] if to_a_well[path] else FAR
        for path in paths[falls].tolist()
    }


def _obstacles(grid: SearchGrid, points: Array) -> Iterator[tuple[Array, int]]:
    """For each wall, and for the metal: which points (P, 3) are past it, and where that leads."""
    for wall in grid.walls:
        is_through = wall.outward * (points[:, wall.axis] - wall.coordinate) > 0
        yield is_through, beyond(grid, wall.outward)
    if grid.conductors:
        yield grid.metal_share(points) > _SURFACE, WALL


def _surroundings(grid: SearchGrid, known: Array) -> tuple[Array, Array]:
    """The corners of a box around the points. It is open where a wall or a lattice is."""
    if grid.boxed:
        return grid.low, grid.high
    highest = known[:, 2].max()  # features of the field are about as large as their height
    sideways = 3 * highest if grid.cell is None else np.inf
    upward = 0.3 * highest if grid.is_open else np.inf
    low = known.min(axis=0) - np.array([sideways, sideways, np.inf])
    high = known.max(axis=0) + np.array([sideways, sideways, upward])
    return low, high


def _well_in_sight(energy: Energy, wells: Array, point: Array, saddle: Array) -> Array | None:
    """The nearest well, if the straight way there stays far below the saddle."""
    if not len(wells):
        return None
    offsets = shortest(point - wells, energy.grid.cell)
    well = point - offsets[np.linalg.norm(offsets, axis=1).argmin()]
    at_well, at_saddle = energy.levels(np.array([well, saddle]))
    _, on_the_way = energy.top(point, well)
    return well if on_the_way - at_well < _IN_SIGHT * (at_saddle - at_well) else None


class _Step(NamedTuple):
    """How P points move, and where they are."""

    moves: Array
    is_in_minimum: Array
    is_in_valley: Array  # one that is flat along its floor


def _step_down(gradients: Array, hessians: Array, spacing: Array, trust: Array | float) -> _Step:
    """Newton's step with Levenberg's damping, which keeps it within `trust` spacings.

    Along each axis of the Hessian it is −slope/(|curvature| + damping). So it leads downhill
    also where the curvature is negative.
    """
    curvatures, axes = np.linalg.eigh(hessians)
    largest = np.abs(curvatures).max(axis=1)
    damping = norms(gradients) / (trust * spacing) + 1e-9 * largest
    slopes = np.einsum("pij,pi->pj", axes, gradients)
    moves = -np.einsum("pij,pj->pi", axes, slopes / (np.abs(curvatures) + damping[:, None]))

    lowest = curvatures[:, 0]
    is_resting = norms(moves) < _RESTING * trust * spacing
    is_on_saddle = is_resting & (lowest < -FLAT * largest)
    downhill = axes[is_on_saddle, :, 0]
    moves[is_on_saddle] = _NUDGE * spacing[is_on_saddle, None] * downhill
    return _Step(
        moves,
        is_in_minimum=is_resting & ~is_on_saddle,
        is_in_valley=np.abs(lowest) < FLAT * largest,
    )
