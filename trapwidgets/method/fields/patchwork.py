"""Many polygons in the plane, each at a potential of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import UP_TO_SECOND
from trapwidgets.method.fields.edges import Edges
from trapwidgets.method.fields.planar import PlanarField, high_order_terms, with_images
from trapwidgets.progress import checkpoint


@dataclass(frozen=True, eq=False)
class Patchwork:
    """The `edges` of `count` pieces of metal, and the piece (E,) that owns each edge."""

    edges: Edges
    owner: Array
    count: int
    cover: float | None

    def each(self, point: Array, names: Sequence[str]) -> Array:
        """The named derivatives at `point` for each piece alone at 1, shape (K, count)."""

        def free(points: Array) -> Array:
            return self._each_in_free_space(points[0], names)

        return with_images(free, point[None], names, self.edges.start, self.cover)

    def _each_in_free_space(self, point: Array, names: Sequence[str]) -> Array:
        from trapwidgets.method.fields import edge_sums

        checkpoint()
        low_orders = np.zeros((self.count, len(UP_TO_SECOND)))
        edge_sums.piece_by_piece(self.edges.packed, self.owner, np.array(point, float), low_orders)

        def row(name: str) -> Array:
            if name in UP_TO_SECOND:
                return low_orders[:, UP_TO_SECOND.index(name)]
            (terms,) = high_order_terms(self.edges, point[None], name)
            return np.bincount(self.owner, terms, self.count)

        return np.array([row(name) for name in names])

    def field(self, potentials: Array) -> PlanarField:
        """The field with the pieces at these `potentials` (count,)."""
        weighted = Edges(self.edges.start, self.edges.end, potentials[self.owner])
        return PlanarField(weighted[weighted.weight != 0].merged().cancelled(), self.cover)

    @cached_property
    def pieces(self) -> list[PlanarField]:
        """The field of each piece alone. The edges must be in the order of their owners."""
        ends = np.searchsorted(self.owner, np.arange(self.count + 1)).tolist()
        return [PlanarField(self.edges[a:b], self.cover) for a, b in pairwise(ends)]
