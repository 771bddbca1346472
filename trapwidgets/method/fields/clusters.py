"""A tree of edges, in which a few stand in for the many that are far from a point.

This is a tree code (Barnes and Hut, Nature 324, 446, 1986). In place of a multipole expansion, a
distant cluster is replaced by a small grid of edges with the same moments.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from trapwidgets.checks import Array
from trapwidgets.method.fields.edges import Edges

_LEAF = 3_200  # edges; with fewer, each call's overhead outweighs the pairs that are saved


class Accuracy(NamedTuple):
    """A stand-in has so many `moments` along each axis, and serves from so many `widths` away."""

    moments: int
    widths: float


EXACT = Accuracy(moments=14, widths=2)  # to 10⁻¹²
ROUGH = Accuracy(moments=8, widths=1)  # to 10⁻⁵


class Cluster:
    """Edges that lie near each other."""

    def __init__(self, edges: Edges) -> None:
        self._edges = edges
        self._stand_ins: dict[int, Edges] = {}

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """Its centre and half its widths, neither of which is zero."""
        ends = np.vstack([self._edges.start, self._edges.end]).T.copy()
        low = ends.min(axis=1)
        high = ends.max(axis=1)
        widths = high - low
        return (low + high) / 2, np.maximum(widths, widths.max() / 8) / 2

    @cached_property
    def _halves(self) -> list["Cluster"]:
        if len(self._edges) <= _LEAF:
            return []
        _, half = self._box
        along_longer_side = (self._edges.start + self._edges.end)[:, half.argmax()]
        median = len(self._edges) // 2
        is_below = np.zeros(len(self._edges), bool)
        is_below[along_longer_side.argpartition(median)[:median]] = True
        return [Cluster(self._edges[is_below]), Cluster(self._edges[~is_below])]

    def at(self, points: Array, names: Sequence[str], accuracy: Accuracy) -> Array:
        """First and second derivatives at points (P, 3) in free space, shape (K, P)."""
        stand_in_edges = 2 * accuracy.moments**2
        if len(self._edges) <= 2 * stand_in_edges:
            return self._edges.at(points, names)
        centre, half = self._box
        beside = np.maximum(np.abs(points[:, :2] - centre) - half, 0)
        distances = np.sqrt(np.vecdot(beside, beside) + points[:, 2] ** 2)
        is_near = distances < 2 * half.max() * accuracy.widths
        values = np.empty((len(names), len(points)))
        if not is_near.all():
            values[:, ~is_near] = self._stand_in(accuracy.moments).at(points[~is_near], names)
        if is_near.any() and self._halves:
            first, second = (part.at(points[is_near], names, accuracy) for part in self._halves)
            values[:, is_near] = first + second
        elif is_near.any():
            values[:, is_near] = self._edges.at(points[is_near], names)
        return values

    def _stand_in(self, moments: int) -> Edges:
        if moments not in self._stand_ins:
            parts = [half._stand_in(moments) for half in self._halves]  # noqa: SLF001
            edges = Edges.joined(parts) if parts else self._edges
            self._stand_ins[moments] = _same_moments(edges, *self._box, moments)
        return self._stand_ins[moments]


def _same_moments(edges: Edges, centre: Array, half: Array, count: int) -> Edges:
    """Edges along x and y with the same line integrals of polynomials, `count` along each axis."""
    # The rule errs only on the highest moments, which count least.
    points, elements, _ = edges.quadrature(half.max() / count, 3)
    polynomials = chebyshev.chebvander(((points - centre) / half).T, count - 1)
    # The new edges lie on `count` lines, each of which is cut into `count` steps.
    lines = chebyshev.chebpts1(count)
    ends = chebyshev.chebpts2(count + 1)
    on_lines = chebyshev.chebvander(lines, count - 1)
    over_steps = np.diff(chebyshev.chebval(ends, chebyshev.chebint(np.eye(count))))
    nodes = np.stack(np.meshgrid(ends, lines), axis=-1)

    def parallel_edges(along: int, across: int) -> Edges:
        """Their weights W solve on_linesᵀ·W·over_stepsᵀ = moments."""
        moments = polynomials[across].T @ (polynomials[along] * elements[:, [along]])
        by_step = np.linalg.solve(over_steps, moments.T).T
        weights = np.linalg.solve(on_lines.T, by_step) / half[along]
        placed = centre + half * nodes[..., [along, across]]
        return Edges(placed[:, :-1].reshape(-1, 2), placed[:, 1:].reshape(-1, 2), weights.ravel())

    return Edges.joined([parallel_edges(along=0, across=1), parallel_edges(along=1, across=0)])
