"""Patches for a symmetric array: those of one wedge, and their images."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.edges import Edges, outline_edges
from trapwidgets.method.fields.patchwork import Patchwork
from trapwidgets.method.fields.planar import PlanarField
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.demands import Probe
from trapwidgets.method.solve.invariance import symmetry_of
from trapwidgets.method.solve.region_patches import RegionPatches
from trapwidgets.method.symmetry import NONE, Symmetry


@dataclass(frozen=True, eq=False)
class SymmetricPatches(Basis):
    """The patches of `wedge`, then their first image under `symmetry`, then the next.

    Patches that the group `tied` maps onto each other are one unknown. That group is smaller than
    `symmetry` where constraints or signs break some of it.
    """

    layout: Layout
    wedge: RegionPatches
    symmetry: Symmetry = NONE
    tied: Symmetry = NONE

    @classmethod
    def over(cls, layout: Layout, resolution: Any, shape: str | None) -> Basis:
        symmetry = symmetry_of(layout)
        wedge = RegionPatches.over(layout, resolution, shape, symmetry)
        return wedge if symmetry.is_trivial else cls(layout, wedge, symmetry)

    @classmethod
    def for_a_glance(cls, layout: Layout) -> Basis:
        symmetry = symmetry_of(layout)
        wedge = RegionPatches.for_a_glance(layout, symmetry)
        return wedge if symmetry.is_trivial else cls(layout, wedge, symmetry)

    @classmethod
    def restored(
        cls, layout: Layout, pattern: Array, squares: Any, symmetry: Symmetry = NONE
    ) -> Basis:
        wedge = RegionPatches(layout, squares, symmetry)
        return wedge if symmetry.is_trivial else cls(layout, wedge, symmetry)

    @property
    def squares(self) -> Array:  # type: ignore[override]
        return self.wedge.squares

    def tied_by(self, group: Symmetry) -> Self:
        return replace(self, tied=group)

    @property
    def size(self) -> int:
        return self.wedge.size * len(self.symmetry) // len(self.tied)

    @cached_property
    def _unknowns(self) -> Array:
        """For each image and each patch of the wedge, the unknown that it belongs to: (G, N)."""
        opening = 2 * np.pi / len(self.symmetry)
        middle = np.array([np.cos(opening / 2), np.sin(opening / 2)]) @ self.symmetry.frame
        middles = self.symmetry.images(middle[None] + self.symmetry.centre)[:, 0]
        leaders, _ = self.tied.leaders(middles, opening / 4)
        _, sets = np.unique(leaders, return_inverse=True)
        return sets[:, None] * self.wedge.size + np.arange(self.wedge.size)

    @cached_property
    def _patchwork(self) -> Patchwork:
        own = self.wedge.patchwork
        edges = Edges.joined(self.wedge.images(own.edges))
        return Patchwork(edges, self._unknowns[:, own.owner].ravel(), self.size, self.layout.cover)

    def rows_of(self, probe: Probe) -> Array:
        return self._patchwork.each(*probe)

    def pattern(self, values: Array) -> Array:
        return values[self._unknowns].ravel()

    def field(self, pattern: Array) -> PlanarField:
        by_image = pattern.reshape(len(self.symmetry), -1)
        outlines: dict[bytes, list[Edges]] = {}
        parts = []
        for member, potentials in enumerate(by_image):
            key = potentials.tobytes()
            if key not in outlines:
                outlines[key] = self.wedge.images(self.wedge.patchwork.field(potentials).edges)
            parts.append(outlines[key][member])
        fixed, _ = outline_edges([self.layout.fixed_rf])
        return PlanarField(Edges.joined([*parts, fixed]).cancelled(), self.layout.cover)
