"""The sets of trap shapes that share a layout's symmetry, and where a search among them starts.

A curvature Γ and its negative are the same trap. So a turn or a mirror of the layout may take one
site's Γ to that of another, or to its negative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import orth

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array
from trapwidgets.method.layouts.base import SAME_PLACE, Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.invariance import kept_part, symmetry_of
from trapwidgets.method.symmetry import Symmetry

_UPRIGHT = np.diag([-1.0, -1, 2])
_MAX_SIGNED = 3  # orbits, up to which all of their relative signs are tried
_AT_RANDOM = 4  # starts


def _traceless_basis() -> Array:
    """Five orthonormal, symmetric and traceless matrices, shape (5, 3, 3)."""
    units = np.eye(9).reshape(9, 3, 3)
    symmetric = (units + units.swapaxes(1, 2)) / 2
    traceless = symmetric - np.trace(units, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    return orth(traceless.reshape(9, 9)).T.reshape(5, 3, 3)


def strengths_of(curvatures: Array) -> Array:
    """|det Γ|^⅓, which goes as a trap's mean frequency."""
    return np.cbrt(np.abs(np.linalg.det(curvatures)))


def with_curvatures(layout: Layout, curvatures: Array) -> Layout:
    return layout.changed(sites=tuple(map(Site, layout.positions, curvatures)))


@dataclass(frozen=True, eq=False)
class Family:
    """The curvatures that each member of `group` keeps, but for its sign in `flips`."""

    layout: Layout
    group: Symmetry
    flips: Array  # (G,)

    @cached_property
    def partners(self) -> Array:
        return self.group.partners(self.layout.positions, SAME_PLACE * self.layout.sizes.min())

    @cached_property
    def leaders(self) -> Array:
        """The first site of each orbit."""
        return np.unique(self.partners.min(axis=0))

    def spread(self, leader: int, curvature: Array) -> Array:
        """The curvatures (M, 3, 3) on that site's orbit, from the symmetric part of this one."""
        matrices = self.group.matrices
        images = self.flips[:, None, None] * matrices @ curvature @ matrices.swapaxes(1, 2)
        spread = np.zeros((len(self.layout.sites), 3, 3))
        np.add.at(spread, self.partners[:, leader], images)
        return spread / (self.partners[:, leader] == leader).sum()

    @cached_property
    def directions(self) -> Array:
        """A basis (P, M, 3, 3) of the family. At the leaders it is orthonormal."""
        directions = []
        for leader in self.leaders.tolist():
            kept = [self.spread(leader, each)[leader].ravel() for each in _traceless_basis()]
            own = orth(np.transpose(kept), rcond=1e-6).T.reshape(-1, 3, 3)
            directions += [self.spread(leader, each) for each in own]
        return np.array(directions)

    def coordinates(self, curvatures: Array) -> Array:
        """Those (P,) of the member that is nearest to `curvatures` at the leaders."""
        return np.einsum("plij,lij->p", self.directions[:, self.leaders], curvatures[self.leaders])

    def has(self, curvatures: Array) -> bool:
        nearest = np.tensordot(self.coordinates(curvatures), self.directions, 1)
        return np.allclose(nearest, curvatures, 0, 1e-6 * np.abs(curvatures).max())

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Curvatures (M, 3, 3) with strong axes upright, toward neighbours, across, or anyhow."""
        toward = _toward_neighbours(self.layout)
        across = np.cross(toward, [0, 0, 1])
        for axes in np.tile([0.0, 0, 1], (len(toward), 1)), toward, across:
            shapes = 3 * axes[:, :, None] * axes[:, None, :] - np.eye(3)
            for signs in self._sign_choices():
                yield signs[:, None, None] * shapes
        for coordinates in rng.standard_normal((_AT_RANDOM, len(self.directions))):
            yield np.tensordot(coordinates, self.directions, 1)

    def _sign_choices(self) -> Iterator[Array]:
        count = len(self.leaders)
        relative = (
            product((1, -1), repeat=count - 1) if count <= _MAX_SIGNED else [(1,) * (count - 1)]
        )
        for rest, overall in product(relative, (1,) if self.layout.swappable else (1, -1)):
            signs = np.ones(len(self.layout.sites))
            signs[self.leaders] = [1, *rest]
            yield -overall * signs


def _toward_neighbours(layout: Layout) -> Array:
    """Level unit vectors (M, 3): in an array to its centre, on a lattice to the nearest site."""
    positions = layout.positions
    offsets = positions.mean(axis=0) - positions
    if layout.cell is not None:
        others, shifts = nearest_copies(positions, positions[0], layout.cell)
        bonds = positions[others] + shifts - positions[0]
        offsets[:] = bonds[np.linalg.norm(bonds, axis=1).round(9).argmin()]
    offsets[:, 2] = 0
    offsets[np.linalg.norm(offsets, axis=1) < SAME_PLACE * layout.sizes.min()] = [1, 0, 0]
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)


def round_and_upright(layout: Layout) -> Layout:
    """With the same strengths, and with all the symmetry that these and the places have."""
    return with_curvatures(layout, strengths_of(layout.curvatures)[:, None, None] * _UPRIGHT)


def families_of(layout: Layout, constraints: Sequence[Constraint]) -> list[Family]:
    """Those of its whole symmetry; the first flips no sign."""
    upright = round_and_upright(layout)
    group = kept_part(symmetry_of(upright), upright, constraints)
    turns = np.arange(len(group)) % group.turns
    families = []
    for of_turn, of_mirror in product((1, -1), repeat=2):
        if (of_turn < 0 and group.turns % 2) or (of_mirror < 0 and group.mirror is None):
            continue
        flips = of_turn**turns * np.where(group.is_mirrored, of_mirror, 1)
        family = Family(layout, group, flips)
        # A curvature that some member turns into its own negative has no determinant.
        stays = family.partners == np.arange(len(layout.sites))
        if not stays[flips < 0].any():
            families.append(family)
    return families
