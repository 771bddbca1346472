"""A stray field, which is uniform around each ion."""

from collections.abc import Sequence

import numpy as np

from trapwidgets.cells import in_space, shortest
from trapwidgets.checks import Array
from trapwidgets.method.fields.base import GRADIENT, Field


class StrayField(Field):
    """A potential with the gradient `slopes[i]` wherever `places[i]` is the nearest.

    Args:
        places, slopes: both of shape (M, 3). The potential is zero on each place.
        cell: on a lattice, the places repeat with this.
        ceiling: the height above which the potential no longer changes with z.
    """

    def __init__(self, places: Array, slopes: Array, cell: Array | None, ceiling: float) -> None:
        if cell is None and (slopes == slopes[0]).all():  # then it needs no seams
            places = places.mean(axis=0, keepdims=True)
        self._places = places
        self._slopes = slopes
        self._cell = cell
        self._ceiling = ceiling

    def at(self, points: Array, names: Sequence[str]) -> Array:
        below_ceiling = np.minimum(points, [np.inf, np.inf, self._ceiling])
        offsets = shortest(below_ceiling[:, None] - self._places, self._cell)
        nearest = np.vecdot(offsets, offsets).argmin(axis=1)
        slopes = self._slopes[nearest]
        values = {"": np.vecdot(slopes, offsets[np.arange(len(points)), nearest])}
        values |= dict(zip(GRADIENT, slopes.T, strict=True))
        values["z"] = values["z"] * (points[:, 2] <= self._ceiling)
        return np.column_stack([values.get(name, np.zeros(len(points))) for name in names])

    def on_grid(self, us: Array, vs: Array, zs: Array) -> Array:
        feet = np.stack(np.meshgrid(us, vs, indexing="ij"), axis=-1).reshape(-1, 2)
        points = in_space(feet if self._cell is None else feet @ self._cell)
        slices = [self.at(points + np.array([0, 0, z]), GRADIENT).T for z in zs]
        return np.stack(slices, axis=1).reshape(3, len(zs), len(us), len(vs))
