"""A dome of points that every way out of the traps crosses, and the program that raises it.

Depth cannot go into one linear program, as |E| is not linear. Along a fixed direction it is. So
each round raises the field along its present direction, and then measures the dome again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from trapwidgets.cells import in_space
from trapwidgets.checks import Array
from trapwidgets.method.design import Design, signs_of
from trapwidgets.method.fields.base import GRADIENT, Field
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.solve.conditioning import condition
from trapwidgets.method.solve.demands import Demands
from trapwidgets.method.solve.highs import solve
from trapwidgets.progress import tick

# The rays.
_UP = np.array([0.0, 0.0, 1.0])
_ELEVATIONS = np.radians(np.arange(10, 90, 10))
_APART = 0.25  # heights between their feet
_PER_CELL = 24  # along a lattice's vector, at most
_FIRST = 0.15  # heights from a ray's start to its first sample
_STRIDE = 1.3  # each sample lies this many times further out than the last
_SAMPLES = 15  # so they end at 6 heights
_BELOW_COVER = 0.99

# The rounds.
_ROUNDS = 20
_ADDED = 12  # rays in one round
_NEAR = 0.2  # heights: of points this close, one is added at a time
_SLACK = 1.15  # of the level: a ray above that is let go
_SETTLED = 0.004  # of the level, by which it and the dome may still differ
# The level follows C this steeply. So any level is feasible, and the largest C ends near its aim.
_STEEP = 40
_ON_AIM = 1e-3  # of C
_OBLIQUE = 0.01  # a direction's smaller components are not pinned


@dataclass(frozen=True, eq=False)
class Dome:
    """On each ray out of the array, the `points` (P, 3) of largest |∇Φ|, and ∇Φ there."""

    points: Array
    gradients: Array

    @classmethod
    def over(cls, layout: Layout, field: Field) -> Self:
        starts, directions = _rays(layout)
        ceiling = _BELOW_COVER * (layout.cover or np.inf)

        def points_at(samples: Array) -> Array:
            """For the numbers (P, S) of samples on each ray, which need not be whole."""
            distances = layout.sizes.max() * _FIRST * _STRIDE ** samples[..., None]
            points = starts[:, None] + directions[:, None] * distances
            return np.minimum(points, [np.inf, np.inf, ceiling])

        def strongest(samples: Array) -> Array:
            gradients = field.quick.at(points_at(samples).reshape(-1, 3), GRADIENT)
            strengths = np.linalg.norm(gradients, axis=1).reshape(samples.shape)
            return np.take_along_axis(samples, strengths.argmax(axis=1, keepdims=True), axis=1)

        peaks = strongest(np.tile(np.arange(_SAMPLES, dtype=float), (len(starts), 1)))
        for finer in 1 / 3, 1 / 9:
            peaks = strongest(peaks + finer * np.arange(-2, 3))
        points = points_at(peaks).reshape(-1, 3)
        return cls(points, field.quick.at(points, GRADIENT))

    @cached_property
    def strengths(self) -> Array:
        """|∇Φ| on each ray."""
        return np.linalg.norm(self.gradients, axis=1)

    @property
    def level(self) -> float:
        """The least of them."""
        return float(self.strengths.min())

    def lowest(self, level: float, apart: float) -> Array:
        """Some rays that stay below the level, from the lowest up, with points this far apart."""
        candidates = np.flatnonzero(self.strengths < level)
        found: list[int] = []
        while len(candidates) and len(found) < _ADDED:
            ray = candidates[self.strengths[candidates].argmin()]
            found.append(ray)
            distances = np.linalg.norm(self.points[candidates] - self.points[ray], axis=1)
            candidates = candidates[distances > apart]
        return np.array(found, int)


def highest_dome(optimum: Design, least_scale: float) -> list[Constraint]:
    """Constraints that pin the highest dome found at about this |C|; none if it is no higher.

    Each round holds the field at the points of some rays. Then the points move, the rays that
    sag are added, and those that are well above the level are let go.
    """
    layout = optimum.layout
    apart = _NEAR * layout.sizes.min()
    dome = Dome.over(layout, optimum.field)
    lift = _Lift(optimum, least_scale, slope=_STEEP * dome.level / least_scale)
    rays = dome.lowest(np.inf, apart)
    levels = [dome.level]  # that each round has asked for
    highest = dome.level
    pins: list[Constraint] = []
    for _ in range(_ROUNDS):
        tick()
        points = dome.points[rays]
        directions = dome.gradients[rays] / dome.strengths[rays, None]
        lifted = lift.solved(points, directions, levels[-1])
        if lifted is None:
            break
        levels.append(lifted.level)
        dome = Dome.over(layout, lifted.field)

        is_affordable = lifted.scale > (1 - _ON_AIM) * least_scale
        if dome.level > highest and is_affordable:
            highest = dome.level
            pins = _pins(lifted.field, points[lifted.binds], directions[lifted.binds])
        if np.ptp([*levels[-3:], dome.level]) < _SETTLED * lifted.level:
            break
        is_slack = dome.strengths[rays] > _SLACK * lifted.level
        rays = np.union1d(rays[lifted.binds | ~is_slack], dome.lowest(lifted.level, apart))
    return pins


@dataclass(frozen=True, eq=False)
class _Lifted:
    """The optimum of one round."""

    field: Field
    scale: float  # |C|
    level: float  # that the field reaches at the points
    binds: Array  # for each point, whether its row limits C


class _Lift:
    """An optimum's program, with rows direction·∇Φ ≥ level + slope·(|C| − aim) at some points."""

    def __init__(self, optimum: Design, aim: float, slope: float) -> None:
        self._layout = optimum.layout
        self._basis = optimum.workings.basis
        self._signs = signs_of(optimum)
        self._own = Demands.of(optimum.layout, optimum.constraints)
        self._own_rows = self._basis.rows(self._own.probes)
        self._aim = aim
        self._slope = slope

    def solved(self, points: Array, directions: Array, level: float) -> _Lifted | None:
        """For points and unit directions (P, 3); None if there is no solution."""
        basis = self._basis
        added_rows = [
            direction @ basis.rows([(point, GRADIENT)])
            for point, direction in zip(points, directions, strict=True)
        ]
        rows = np.vstack([self._own_rows, *added_rows])
        conditioned = condition(rows, self._demands(len(points), level))
        program = conditioned.with_signs(self._signs)
        if program is None:
            return None
        fixed = conditioned.transform @ self._of_fixed_rf(points, directions)
        solution = solve(program.given(fixed))
        if solution is None:
            return None
        multipliers = solution.dual @ conditioned.transform
        return _Lifted(
            field=basis.field(basis.pattern(solution.values)),
            scale=solution.scale,
            level=level + self._slope * (solution.scale - self._aim),
            binds=multipliers[len(self._own_rows) :] > 0,
        )

    def _demands(self, count: int, level: float) -> Demands:
        own = self._own
        # A demand is shared among the sites, and each share is multiplied by its sign later.
        shares = self._slope * self._signs / len(self._signs)
        return replace(
            own,
            scale=np.append(own.scale, np.full(count, self._layout.sizes.min())),
            demand=np.vstack([own.demand, np.tile(shares, (count, 1))]),
            floor=np.append(own.floor, np.full(count, level - self._slope * self._aim)),
        )

    def _of_fixed_rf(self, points: Array, directions: Array) -> Array:
        layout = self._layout
        at_points = np.zeros(len(points))
        if not layout.fixed_rf.is_empty:
            at_points = np.vecdot(directions, layout.field_of(layout.fixed_rf).gradient(points))
        return np.append(self._own.of_fixed_rf(layout), at_points)


def _pins(field: Field, points: Array, directions: Array) -> list[Constraint]:
    """Bounds on each component, which imply that along the direction and leave the same optimum."""
    pins = []
    for point, direction, gradient in zip(points, directions, field.gradient(points), strict=True):
        for name, along, value in zip(GRADIENT, direction, gradient, strict=True):
            if along > _OBLIQUE:
                pins.append(Constraint(point, name, lower=value))
            elif along < -_OBLIQUE:
                pins.append(Constraint(point, name, upper=value))
    return pins


def _rays(layout: Layout) -> tuple[Array, Array]:
    """Starts and directions (R, 3): upward over the sites, and fanning out around an array."""
    height = layout.sizes.max()
    sites = layout.positions[:, :2]
    step = _APART * height
    if layout.cell is not None:
        feet = np.vstack([sites, sites[0] + _grid_over_cell(layout.cell, step)])
        return in_space(feet) + height * _UP, np.tile(_UP, (len(feet), 1))

    hull = shapely.MultiPoint(sites).convex_hull
    rim, outward = _rim(hull, step)
    left, bottom, right, top = hull.bounds
    grid = np.mgrid[left:right:step, bottom:top:step].reshape(2, -1).T
    upright = np.vstack([sites, np.unique(rim, axis=0), grid[shapely.contains_xy(hull, grid)]])
    fans = [np.cos(angle) * in_space(outward) + np.sin(angle) * _UP for angle in _ELEVATIONS]
    feet = np.vstack([upright, np.tile(rim, (len(fans), 1))])
    directions = np.vstack([np.tile(_UP, (len(upright), 1)), *fans])
    return in_space(feet) + height * _UP, directions


def _grid_over_cell(cell: Array, step: float) -> Array:
    """Points (P, 2) about `step` apart. Multiples of six put some on each axis of rotation."""
    counts = np.linalg.norm(cell, axis=1) / step
    counts = np.clip(6 * np.ceil(counts / 6), _PER_CELL / 2, _PER_CELL).astype(int)
    fractional = np.indices(counts).reshape(2, -1).T / counts
    return fractional @ cell


def _rim(hull: shapely.Geometry, step: float) -> tuple[Array, Array]:
    """Points (P, 2) on a convex hull and unit vectors out of it, several at each corner."""
    around = hull.buffer(step / 10, quad_segs=5).exterior.segmentize(step)
    outside = shapely.get_coordinates(around)[:-1]
    ways = shapely.shortest_line(hull, shapely.points(outside))
    rim = shapely.get_coordinates(shapely.get_point(ways, 0))
    outward = outside - rim
    return rim, outward / np.linalg.norm(outward, axis=1, keepdims=True)
