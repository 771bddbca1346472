"""Vertical lines on which E_z must keep its sign, so that no null can lie on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.design import Design, Trap
from trapwidgets.method.fields.base import Field
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.traps.nulls import survey

_HEIGHTS = 64  # at which a line is watched; few of them become constraints
_FAILING = 0.5  # of its bound: a line fails where less is met
_NEAR_BOUND = 3  # times the bound
_ON_BOUND = 1e-3  # of the bound
_THROUGH_SITE = 0.05  # heights, sideways
_SHORT_OF_SITE = 0.7  # of the way from the trap to that site
_NEAR_AXIS = 0.08  # sixths of a cell's vectors


@dataclass(frozen=True, eq=False)
class Line:
    """On `points` (H, 3), a derivative of Φ must lie beyond `bounds` (H,), seen from zero."""

    points: Array
    derivative: str
    bounds: Array

    def failing(self, field: Field, samples: int) -> list[Constraint]:
        """That many constraints, spread over each stretch on which `field` fails the line."""
        failed = np.flatnonzero(self._met(field) < _FAILING)
        if not len(failed):
            return []
        stretches = np.split(failed, np.flatnonzero(np.diff(failed) > 1) + 1)
        picked = []
        for stretch in stretches:
            places = np.linspace(0, len(stretch) - 1, samples).round().astype(int)
            picked.extend(stretch[places])
        return self._constraints(np.unique(picked))

    def tight(self, field: Field) -> list[Constraint]:
        """Constraints wherever `field` comes nearest to the bound, if that is near."""
        met = self._met(field)
        below = np.append(np.inf, met[:-1])
        above = np.append(met[1:], np.inf)
        is_nearest = (met <= np.minimum(below, above)) & (met < _NEAR_BOUND)
        is_on_bound = np.abs(met - 1) < _ON_BOUND
        return self._constraints(np.flatnonzero(is_nearest | is_on_bound))

    def _met(self, field: Field) -> Array:
        """The derivative in units of its bound, shape (H,): 1 or more where it holds."""
        return field.quick.at(self.points, [self.derivative])[:, 0] / self.bounds

    def _constraints(self, indices: Array) -> list[Constraint]:
        return [
            Constraint(point, self.derivative, lower=bound)
            if bound > 0
            else Constraint(point, self.derivative, upper=bound)
            for point, bound in zip(self.points[indices], self.bounds[indices], strict=True)
        ]


def lines_through(
    design: Design, traps: Sequence[Trap], sign: int, margin: float, monotonic: bool
) -> list[Line]:
    """Lines through the traps on which ∂Φ/∂z has this sign and, if `monotonic`, only fades."""
    is_boxed = survey(design).grid.boxed
    lines = []
    for trap in traps:
        points = np.tile(_on_axis(design, trap.position), (_HEIGHTS, 1))
        points[:, 2] = _heights(design, trap)
        strength = np.abs(design.field.quick.at(points, ["z"])[:, 0])
        strongest_above = np.flip(np.maximum.accumulate(np.flip(strength))) + np.finfo(float).tiny
        lines.append(Line(points, "z", sign * margin * strongest_above))
        if monotonic:  # a field that only falls with height has no minimum
            length = design.layout.sizes.min() if is_boxed else points[:, 2]
            fall = strongest_above / length
            lines.append(Line(points, "zz", -sign * margin * fall))
    return lines


def _heights(design: Design, trap: Trap) -> Array:
    """Those at which the line through a trap is watched: all at which traps are looked for."""
    grid = survey(design).grid
    low = grid.low[2] if grid.boxed else 0.9 * grid.low[2]
    high = grid.high[2]
    # At a site E_z must vanish, so a line through one ends short of it.
    for dx, dy, rise in shortest(grid.sites - trap.position, grid.cell):
        if np.hypot(dx, dy) < _THROUGH_SITE * design.layout.sizes.min():
            end = trap.position[2] + _SHORT_OF_SITE * rise
            if rise > 0:
                high = min(high, end)
            else:
                low = max(low, end)
    spaced = np.linspace if grid.boxed else np.geomspace
    return spaced(low, high - 1e-6 * (high - low), _HEIGHTS)


def _on_axis(design: Design, position: Array) -> Array:
    """The position, moved onto a lattice's possible axis of rotation if one is close.

    The grain of the patches shifts nulls off their axes. The program would use that
    lever to break the symmetry, and make new nulls.
    """
    cell = design.layout.cell
    if cell is None:
        return position
    # Such axes lie at halves and thirds of the cell's vectors from a site.
    origin = design.layout.positions[0, :2]
    sixths = 6 * (position[:2] - origin) @ np.linalg.inv(cell)
    if np.abs(sixths - sixths.round()).max() > _NEAR_AXIS:
        return position
    return np.append(origin + sixths.round() @ cell / 6, position[2])
