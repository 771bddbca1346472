"""The part of the plane that a picture shows, and the lattice's copies within it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely import Geometry

from trapwidgets.cells import cell_area, in_space, into_cell, nearest_distance
from trapwidgets.checks import Array
from trapwidgets.method.design import Design, remembered
from trapwidgets.method.layouts.base import Layout

_FARTHEST = 12  # heights from the sites; long rails would leave the ions too small to see
_OUTWARD = np.array([[-1], [1]])  # from a rectangle's centre to its two corners


@dataclass(frozen=True, eq=False)
class Window:
    """A rectangle `corners` (2, 2), and the nearest-neighbour distance that sizes its marks."""

    corners: Array
    cell: Array | None
    spacing: float

    @classmethod
    def of_lattice(cls, layout: Layout) -> "Window":
        """A few cells around the first site."""
        assert layout.cell is not None
        spacing = float(nearest_distance(layout.positions, layout.cell))
        half = max(1.75 * spacing, 1.1 * cell_area(layout.cell) ** 0.5)
        return cls(layout.positions[0, :2] + half * _OUTWARD, layout.cell, spacing)

    @classmethod
    def of_finite(cls, design: Design) -> "Window":
        """The sites and their metal."""
        layout = design.layout
        feet = layout.positions[:, :2]
        length = layout.lengths.max()
        points = np.vstack([feet, shapely.get_coordinates(sketch(design).envelope)])
        if layout.bounds is not None:
            points = np.vstack([points, layout.bounds[:, :2]])
        reach = _FARTHEST * length
        points = points.clip(feet.min(axis=0) - reach, feet.max(axis=0) + reach)
        corners = np.array([points.min(axis=0), points.max(axis=0)])
        corners += 0.06 * np.ptp(corners, axis=0).max() * _OUTWARD
        spacing = min(nearest_distance(layout.positions, None), 3 * length)
        return cls(corners, None, float(spacing))

    @classmethod
    def around(cls, design: Design, width: float | None = None) -> "Window":
        """The usual one for a design, or a square of this `width` around its sites."""
        is_finite = design.layout.cell is None
        window = cls.of_finite(design) if is_finite else cls.of_lattice(design.layout)
        if width is None:
            return window
        feet = design.layout.positions[:, :2]
        centre = (feet.min(axis=0) + feet.max(axis=0)) / 2 if is_finite else feet[0]
        return replace(window, corners=centre + width / 2 * _OUTWARD)

    @property
    def size(self) -> float:
        return float(np.ptp(self.corners, axis=0).max())

    def cells(self) -> tuple[range, range]:
        """The indices of the lattice cells that may reach into the window."""
        if self.cell is None:
            return range(1), range(1)
        fractional = _all_pairs(*self.corners.T) @ np.linalg.inv(self.cell)
        low = np.floor(fractional.min(axis=0)).astype(int)
        high = np.ceil(fractional.max(axis=0)).astype(int)
        return range(low[0], high[0]), range(low[1], high[1])

    @cached_property
    def shifts(self) -> Array:
        """The origins of those cells, shape (S, 3)."""
        if self.cell is None:
            return np.zeros((1, 3))
        return in_space(_all_pairs(*self.cells()) @ self.cell)

    def copies(self, points: Array) -> tuple[Array, Array]:
        """The copies (C, 3) of points (P, 3) that are in view, and the point that each copies."""
        points = np.reshape(points, (-1, 3))
        if self.cell is None:
            shown = np.flatnonzero(~np.isnan(points[:, 0]))
            return points[shown], shown
        every = into_cell(points, self.cell) + self.shifts[:, None]
        feet = every[..., :2]
        low, high = self.corners - 0.03 * self.spacing * _OUTWARD
        is_inside = ((feet > low) & (feet < high)).all(axis=-1)
        _cells, originals = np.nonzero(is_inside)
        return every[is_inside], originals


def _all_pairs(firsts: ArrayLike, seconds: ArrayLike) -> Array:
    """Each of the first with each of the second, shape (P, 2)."""
    return np.stack(np.meshgrid(firsts, seconds), axis=-1).reshape(-1, 2)


@remembered
def sketch(design: Design) -> Geometry:
    """The rf metal, quickly and well enough to draw."""
    return design.workings.metal.sketch()


window_of = remembered(Window.around)
