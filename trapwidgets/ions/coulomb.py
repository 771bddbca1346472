"""The static forces between the ions, and from their images in the metal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.errors import NoImages
from trapwidgets.ions.charges import cover_terms, lattice_terms, point_terms
from trapwidgets.method.design import Design
from trapwidgets.method.fields.cover import images_both_ways
from trapwidgets.method.layouts.base import Layout, checked_layout

_STILL = np.zeros((1, 2))  # the wave vector at which all cells move alike


class _Charges(NamedTuple):
    """The ions themselves, or one set of their images."""

    charge: float
    mirror: Array  # the signs of an ion's coordinates in those of its image
    lift: float = 0  # by which they are raised after that


_IONS = _Charges(charge=1, mirror=np.array([1.0, 1, 1]))
_IMAGES = _Charges(charge=-1, mirror=np.array([1.0, 1, -1]))


def coulomb_forces(layout: Layout | Design, *, images: bool = True) -> Array:
    """The force on each ion with one at every site, shape (M, 3), in q²/(4πε₀ unit²).

    Args:
        layout: any layout, or a design for it.
        images: include the image charges in the electrode plane and the cover.
    """
    layout = checked_layout(layout.layout if isinstance(layout, Design) else layout)
    return -Coulomb.among(layout, images).gradient(layout.positions)


@dataclass(frozen=True, eq=False)
class Coulomb:
    """The energy of `charges` (N,) at points (N, 3), on a lattice that of one cell.

    Without them, each has a charge of 1. An image moves with its ion.
    """

    cell: Array | None
    cover: float | None
    images: bool
    charges: Array | None = None

    @classmethod
    def among(cls, layout: Layout, images: bool) -> "Coulomb":
        if images and not layout.planar:
            raise NoImages(
                "image charges are known only for electrodes in a plane. "
                "For the forces between the ions alone, pass images=False to "
                "coulomb_forces or OperatingPoint."
            )
        return cls(layout.cell, layout.cover if images else None, images)

    def energy(self, points: Array) -> float:
        """Up to a constant."""
        (terms,) = self._terms(points, order=0)
        return float(self._summed(points, terms, order=0).sum() / 2)

    def gradient(self, points: Array) -> Array:
        """By each ion's position, shape (N, 3)."""
        (terms,) = self._terms(points, order=1)
        return self._summed(points, terms, order=1)

    def stiffness(self, points: Array, ks: Array = _STILL) -> Array:
        """The second derivatives by the position of an ion and that of another, or its own.

        Their shape is (K, N, N, 3, 3), for wave vectors (K, 2).
        """
        (at_rest,) = self._terms(points, order=2)
        if ks.any():
            terms = self._terms(points, order=2, ks=ks)
        else:
            terms = np.broadcast_to(at_rest, (len(ks), *at_rest.shape))
        matrices = self._coupled(points, terms, ks)
        each = np.arange(len(points))
        matrices[:, each, each] += self._summed(points, at_rest, order=2)
        return matrices

    def coupling(self, points: Array) -> Array:
        """The part (N, N, 3, 3) of that at k = 0 which comes from moving the other charge."""
        return self._coupled(points, self._terms(points, order=2), _STILL)[0].real

    def _coupled(self, points: Array, terms: Array, ks: Array) -> Array:
        mirrors = np.array([source.mirror for source in self._sources(points)])
        # Moving a source is like moving the ion the other way, and an image moves mirrored.
        total = -np.einsum("ksijab,sb->kijab", terms, mirrors)
        if self.cell is not None and self.cover is not None:
            of_cover = [cover_terms(points, self.cell, self.cover, k, mixed=True) for k in ks]
            total += np.array(of_cover) * self._products(order=2)
        return total

    def _summed(self, points: Array, terms: Array, order: int) -> Array:
        """The derivatives of the potential at each ion, from the `terms` of all other charges."""
        total = terms.sum(axis=(0, 2))  # over the sources, and the charges of each
        if self.cell is not None and self.cover is not None:
            of_cover = cover_terms(points, self.cell, self.cover, _STILL[0], order)
            total += (of_cover * self._products(order)).sum(axis=1)
        return total.real

    def _sources(self, points: Array) -> list[_Charges]:
        """All charges but those that `cover_terms` sums."""
        nearest = [_IONS, _IMAGES] if self.images else [_IONS]
        if self.cell is not None or self.cover is None:
            return nearest
        extent = np.ptp(points, axis=0).max() + self.cover
        lifts, weights = images_both_ways(self.cover, extent)
        between_the_planes = [
            _Charges(weight * source.charge, source.mirror, lift)
            for lift, weight in zip(lifts, weights, strict=True)
            for source in nearest
        ]
        return nearest + between_the_planes

    def _terms(self, points: Array, order: int, ks: Array = _STILL) -> Array:
        """The derivatives (K, S, N, N, ...) at each ion, from each charge of S sources."""
        sources = self._sources(points)
        places = np.array([points * source.mirror + [0, 0, source.lift] for source in sources])
        offsets = points[:, None] - places[:, None]
        if self.cell is None:
            terms = point_terms(offsets, order)[None]
        else:
            terms = lattice_terms(offsets.reshape(-1, 3), self.cell, ks, order)
            terms = terms.reshape(len(ks), *offsets.shape[:3], *terms.shape[2:])
        charges = np.array([source.charge for source in sources])
        for_each_pair = charges[:, None, None]
        return (
            terms
            * for_each_pair.reshape(for_each_pair.shape + (1,) * order)
            * self._products(order)
        )

    def _products(self, order: int) -> Array | float:
        """Those of each pair's charges, shaped to multiply derivatives (N, N, ...)."""
        if self.charges is None:
            return 1.0
        products = np.outer(self.charges, self.charges)
        return products.reshape(products.shape + (1,) * order)
