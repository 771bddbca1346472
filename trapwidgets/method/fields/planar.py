"""Finite electrodes in a grounded plane: Φ is their solid angle over 2π."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import SurfaceField, parities
from trapwidgets.method.fields.cover import image_planes
from trapwidgets.method.fields.cover_images import CoverImages
from trapwidgets.method.fields.edges import Edges
from trapwidgets.method.fields.gaussians import gradient_on_grid
from trapwidgets.progress import checkpoint

_SPECK_ROWS = ("x", "y", "z", "xx", "xy", "xz", "yy", "yz")  # which `edge_sums` gives for specks
_BLOCK = 8_192  # pairs of point and edge that stay in the cache


class _InverseDistance:
    """Derivatives of 1/|r| of any order, by the McMurchie–Davidson recurrence.

    With R_n = (r⁻¹·d/dr)ⁿ r⁻¹ at `level` n, which is (1 − 2n)·R_(n−1)/r², it reads

        ∂ₓᵐ⁺¹ R_n = x·∂ₓᵐ R_(n+1) + m·∂ₓᵐ⁻¹ R_(n+1).

    See J. Comput. Phys. 26, 218, 1978.
    """

    def __init__(self, x: Array, y: Array, z: Array | float) -> None:
        self._coordinates = {"x": x, "y": y, "z": z}
        self._inverse_square = 1 / (x * x + y * y + z * z)
        self._known = {("", 0): np.sqrt(self._inverse_square)}

    def __call__(self, name: str, level: int = 0) -> Array:
        name = "".join(sorted(name))
        if (name, level) not in self._known:
            self._known[name, level] = self._from_simpler(name, level)
        return self._known[name, level]

    def _from_simpler(self, name: str, level: int) -> Array:
        if not name:
            return (1 - 2 * level) * self._inverse_square * self("", level - 1)
        letter = name[0]
        rest = name[1:]
        value = self._coordinates[letter] * self(rest, level + 1)
        if repeats := rest.count(letter):
            value = value + repeats * self(rest.removeprefix(letter), level + 1)
        return value


def _by_quadrature(edges: Edges, points: Array, name: str) -> Array:
    """Each edge's share of a derivative of any order above zero, as a line integral: (P, E).

    By the law of Biot and Savart, an element T of the outline adds (T_y ∂_z, −T_x ∂_z,
    T_x ∂_y − T_y ∂_x) of 1/(2πR) to ∇Φ. The name's first letter chooses among these three.
    """
    x, y, z = points.T[:, :, None]
    if z.min() <= 0:
        raise ValueError("derivatives above second order need a height above zero")
    nodes, elements, edge = edges.quadrature(z.min() / 2, 7)
    green = _InverseDistance(x - nodes[:, 0], y - nodes[:, 1], z)
    tx, ty = elements.T
    component = name[0]
    rest = name[1:]
    if component == "x":
        terms = ty * green(rest + "z")
    elif component == "y":
        terms = -tx * green(rest + "z")
    else:
        terms = tx * green(rest + "y") - ty * green(rest + "x")
    starts = np.flatnonzero(np.diff(edge, prepend=-1))
    return np.add.reduceat(terms, starts, axis=1) / (2 * np.pi)


def with_images(
    free: Callable[[Array], Array],
    points: Array,
    names: Sequence[str],
    sources: Array,
    cover: float | None,
) -> Array:
    """`free(points)` for metal at `sources` (S, 2), with the images in a cover added.

    `free` gives the K named derivatives in free space, shape (K, N).
    """
    total = free(points)
    if cover is None:
        return total
    mirror = parities(names)[:, None]
    for distance, weight in image_planes(cover, _extent(sources, points)):
        lift = np.array([0, 0, distance])
        above = free(points + lift)
        below = free(points * [1, 1, -1] + lift)
        total += weight * (above - mirror * below)
    return total


def _extent(sources: Array, points: Array) -> float:
    both = np.concatenate([sources, points[:, :2]])
    return float(np.hypot(*np.ptp(both, axis=0)))


def high_order_terms(edges: Edges, points: Array, name: str) -> Array:
    """Each edge's share of one derivative at points (P, 3) in free space, shape (P, E)."""
    terms = np.empty((len(points), len(edges)))
    for first in range(0, len(edges), _BLOCK):
        checkpoint()
        part = slice(first, first + _BLOCK)
        terms[:, part] = _by_quadrature(edges[part], points, name)
    return terms


def area_kernel(sources: Array, point: Array, names: Sequence[str], cover: float | None) -> Array:
    """The named derivatives at `point` for specks of rf of unit area, shape (K, S).

    `sources` (G, S, 2) has S sets of G specks each.
    """

    def free(points: Array) -> Array:
        from trapwidgets.method.fields import edge_sums

        if all(name in _SPECK_ROWS for name in names):
            sums = np.zeros((len(_SPECK_ROWS), sources.shape[1]))
            edge_sums.speck_by_speck(sources, np.array(points[0], float), sums)
            return sums[[_SPECK_ROWS.index(name) for name in names]]
        x, y = np.moveaxis(points[0, :2] - sources, -1, 0)
        green = _InverseDistance(x, y, points[0, 2])
        return np.array([green(name + "z").sum(axis=0) for name in names]) / (-2 * np.pi)

    return with_images(free, point[None], names, sources.reshape(-1, 2), cover)


class PlanarField(SurfaceField):
    """The field of finite electrodes, given by their edges."""

    def __init__(
        self, edges: Edges, cover: float | None = None, images: CoverImages | None = None
    ) -> None:
        self.edges = edges
        self.cover = cover
        self._images = images  # their sum as a polynomial, in place of one image after another

    @property
    def family(self) -> Hashable:
        return "plane", self.cover

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "PlanarField"]]) -> "PlanarField":
        _, first = terms[0]
        return cls(Edges.summed([(weight, field.edges) for weight, field in terms]), first.cover)

    @cached_property
    def quick(self) -> "PlanarField":
        if self.cover is None or self._images or not len(self.edges):
            return self
        return PlanarField(self.edges, self.cover, CoverImages(self.edges, self.cover))

    def at(self, points: Array, names: Sequence[str]) -> Array:
        if self.cover is None or not len(points):
            return self._free(points, names).T
        is_near = np.zeros(len(points), bool)
        values = np.empty((len(points), len(names)))
        if self._images and max(map(len, names)) <= 2:
            is_near = self._images.covers(points)
        if self._images and is_near.any():
            near = points[is_near]
            values[is_near] = self._free(near, names).T + self._images.at(near, names)
        if not is_near.all():
            free = partial(self._free, names=names)
            far = points[~is_near]
            values[~is_near] = with_images(free, far, names, self.edges.start, self.cover).T
        return values

    def _free(self, points: Array, names: Sequence[str]) -> Array:
        """Without a cover, shape (K, P)."""
        if max(map(len, names)) > 2:
            return np.array([self._of_any_order(points, name) for name in names])
        return self.edges.at(points, names)

    def _of_any_order(self, points: Array, name: str) -> Array:
        if len(name) <= 2:
            return self.edges.at(points, [name])[0]
        step = max(1, _BLOCK // max(1, len(self.edges)))
        blocks = np.split(points, range(step, len(points), step))
        sums = [high_order_terms(self.edges, block, name).sum(axis=1) for block in blocks]
        return np.concatenate(sums)

    def on_grid(self, us: Array, vs: Array, zs: Array) -> Array:
        return gradient_on_grid(self.edges, self.cover, us, vs, zs)
