"""The metal within a grid: where it is, and how the field beside it goes on smoothly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from trapwidgets.checks import Array

_EQUAL = 3e-7  # the round-off of a value in single precision
_NEGLIGIBLE = 1e-12  # of the span of all values
_OVERSHOOT = 0.01  # of the span, by which a solver's potential may pass its electrodes'
_FEWEST = 4  # inner nodes at the highest or lowest potential that are no accident
_DEPTH = 14  # nodes, over which a quintic spline's answer to a kink fades to 10⁻⁵
_POINTS = 4  # through which a polynomial leads into the metal; more would magnify noise
_NEARNESS = 8  # the power of the distance by which the nearest surface prevails
_INNER = (slice(1, -1),) * 3


@dataclass(frozen=True, eq=False)
class Conductors:
    """The nodes (X, Y, Z) on three axes that are metal."""

    axes: Sequence[Array]
    mask: Array

    def share(self, points: Array) -> Array:
        """For points (P, 3): 1 among nodes of metal, falling to 0 at the nodes beside it."""
        pairs = zip(points.T, self.axes, strict=True)
        indices = [np.interp(np.nan_to_num(x), axis, np.arange(len(axis))) for x, axis in pairs]
        return ndimage.map_coordinates(
            self.mask.view(np.uint8), indices, float, order=1, mode="nearest"
        )

    def lowest(self, levels: Callable[[Array], Array]) -> Array:
        """The nodes (P, 3) beside the metal at which `levels` is lower than at the next such."""
        beside = ndimage.binary_dilation(self.mask) & ~self.mask
        pairs = zip(self.axes, np.nonzero(beside), strict=True)
        points = np.column_stack([axis[indices] for axis, indices in pairs])
        values = np.full(beside.shape, np.inf)
        values[beside] = levels(points)
        return points[(values <= ndimage.minimum_filter(values, 3))[beside]]


def level_nodes(values: Array) -> Array:
    """The nodes (X, Y, Z) at which a potential is constant, as it is within metal."""
    low = np.nanmin(values)
    high = np.nanmax(values)
    span = high - low
    slack = _EQUAL * np.abs(values) + _NEGLIGIBLE * span
    level = np.zeros(values.shape, bool)
    if span <= np.nanmax(slack) / _OVERSHOOT:  # nothing stands out from the round-off
        return level

    # Blocks of three nodes a side. One of two can be level by symmetry, around a null.
    top = ndimage.maximum_filter(np.nan_to_num(values, nan=np.inf), 3)
    bottom = ndimage.minimum_filter(np.nan_to_num(values, nan=-np.inf), 3)
    level[_INNER] = (top - bottom <= slack)[_INNER]
    if level.any():
        for _ in range(2):  # to the block's rim, and then to the tips of a round surface
            near = ndimage.maximum_filter(np.where(level, values, -np.inf), 3)
            level |= np.abs(values - near) <= slack

    # In free space a potential has no extreme, so this finds sheets and wires too.
    extremes = {low, high}
    if abs(low) < _OVERSHOOT * span:
        extremes.add(0)
    if abs(high - 1) < _OVERSHOOT * span:
        extremes.add(1)
    for extreme in extremes:
        same = np.abs(values - extreme) <= slack
        if same[_INNER].sum() >= _FEWEST:
            level |= same
    return level


def continued(axes: Sequence[Array], values: Array, metal: Array) -> Array:
    """The values, led on into the metal without the kink that would make a spline ring.

    Each node in the metal gets a weighted mean of extrapolations from its six directions.
    """
    if not metal.any():
        return values
    values = np.where(metal, 0, values)
    unknown = metal.copy()
    for _ in axes:  # behind an edge or a corner of free space, no line leads straight to it
        nodes = np.array(np.nonzero(unknown))
        total = np.zeros(nodes.shape[1])
        weights = np.zeros(nodes.shape[1])
        for axis, is_backward in product(range(3), (False, True)):
            lines = _Lines.along_axis(axis, is_backward, axes[axis], values, unknown, nodes)
            reached, guess, weight = lines.extrapolated()
            total[reached] += weight * guess
            weights[reached] += weight
        is_found = weights > 0
        values[*nodes[:, is_found]] = total[is_found] / weights[is_found]
        unknown[*nodes[:, is_found]] = False
        # Going on from there along the same lines would only magnify the errors.
        if not (unknown & ndimage.maximum_filter(~metal, _DEPTH + 1)).any():
            break
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


@dataclass(frozen=True, eq=False)
class _Lines:
    """A grid, turned so that the direction of extrapolation is that of its first index."""

    x: Array  # the coordinates in that direction
    values: Array
    unknown: Array
    along: Array  # the first index (N,) of each node that wants a value
    across: Array  # its other two, shape (2, N)

    @classmethod
    def along_axis(
        cls,
        axis: int,
        is_backward: bool,
        x: Array,
        values: Array,
        unknown: Array,
        nodes: Array,
    ) -> "_Lines":
        values = np.moveaxis(values, axis, 0)
        unknown = np.moveaxis(unknown, axis, 0)
        across = np.delete(nodes, axis, axis=0)
        if is_backward:
            return cls(x[::-1], values[::-1], unknown[::-1], len(x) - 1 - nodes[axis], across)
        return cls(x, values, unknown, nodes[axis], across)

    def extrapolated(self) -> tuple[Array, Array, Array]:
        """The nodes that a polynomial from behind reaches, its values there, and their weight."""
        x = self.x
        indices = np.arange(len(x), dtype=np.int32)[:, None, None]
        last_known = np.maximum.accumulate(np.where(self.unknown, -1, indices))
        last = last_known[self.along, *self.across]
        reached = np.flatnonzero((last >= 0) & (self.along - last <= _DEPTH))
        own = self.along[reached]
        across = self.across[:, reached]
        last = last[reached]

        behind = last - np.arange(_POINTS)[:, None]
        usable = np.logical_and.accumulate((behind >= 0) & ~self.unknown[behind, *across])
        # Newton's divided differences, to as high a degree as there are nodes for.
        differences = self.values[behind, *across]
        factor = np.ones(len(own))
        guess = np.zeros(len(own))
        for degree in range(_POINTS):
            guess += np.where(usable[degree], factor * differences[0], 0)
            factor *= x[own] - x[behind[degree]]
            spans = x[behind[degree + 1 :]] - x[behind[: -degree - 1]]
            differences = np.diff(differences, axis=0) / spans

        # A polynomial of a lower degree counts as if it came from further away.
        lacking = _POINTS - usable.sum(axis=0)
        distance = (own - last) * (1.0 + lacking) ** 2
        return reached, guess, distance**-_NEARNESS
