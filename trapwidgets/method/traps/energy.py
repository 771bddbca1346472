"""What the search for wells and saddles asks of a potential energy, and the energies of an ion."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from trapwidgets.checks import Array
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import GRADIENT, HESSIAN, Field, hessians_of
from trapwidgets.method.traps.nulls import least_kappa, survey
from trapwidgets.method.traps.search_grid import SearchGrid, Slab


class Slope(NamedTuple):
    """An energy at P points, with its derivatives: shapes (P,), (P, 3) and (P, 3, 3)."""

    levels: Array
    gradients: Array
    hessians: Array


class Sample(NamedTuple):
    """An energy on the nodes of a slab."""

    slab: Slab
    levels: Array  # (Z, U, V)
    slopes: Array  # (3, Z, U, V), along u, v and z
    steepness: Array  # (Z, U, V), of the rf field: |∇|∇Φ||


class Energy(ABC):
    """An ion's potential energy over a `grid`. Within `noise` of `far`, it has no features."""

    grid: SearchGrid
    rf: "Pseudopotential"  # the part of it that is the rf's
    noise = 0.0
    far = 0.0  # its level at infinity

    @abstractmethod
    def levels(self, points: Array) -> Array:
        """Its values (P,) at points (P, 3)."""

    @abstractmethod
    def slope(self, points: Array) -> Slope:
        """Its values and derivatives."""

    @abstractmethod
    def samples(self) -> Iterator[Sample]:
        """It on each slab of the grid."""

    def expansion(self, points: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian alone, for Newton's method."""
        slope = self.slope(points)
        return slope.gradients, slope.hessians

    def top(self, start: Array, end: Array) -> tuple[Array, float]:
        """The highest point on a straight way, and the level there."""
        line = np.linspace(start, end, 33)
        levels = self.levels(line)
        return line[levels.argmax()], float(levels.max())


class Pseudopotential(Energy):
    """Eq. (1) without its constant: |∇Φ|². `gradients` has ∇Φ on slabs, as far as it is known."""

    def __init__(self, design: Design, field: Field, grid: SearchGrid) -> None:
        self.field = field.quick
        self.grid = grid
        self.gradients: dict[Slab, Array] = {}
        layout = design.layout
        weakest_curvature = least_kappa(design) / layout.lengths.min() ** 2
        # The level a tenth of a height from the weakest null that counts.
        self.noise = (weakest_curvature * layout.sizes.min() / 10) ** 2

    @classmethod
    def of(cls, design: Design) -> "Pseudopotential":
        """On the field and the grid on which the design's nulls were found."""
        found = survey(design)
        energy = cls(design, found.field, found.grid)
        energy.gradients = found.gradients
        return energy

    @property
    def rf(self) -> "Pseudopotential":  # type: ignore[override]
        return self

    def levels(self, points: Array) -> Array:
        gradients = self.field.at(points, GRADIENT)
        return np.vecdot(gradients, gradients)

    def slope(self, points: Array) -> Slope:
        return _slope_of_square(*self.bending(points))

    def bending(self, points: Array) -> tuple[Array, Array, Array]:
        return self.field.bending(points, self.grid.spacing)

    def samples(self) -> Iterator[Sample]:
        if not self.gradients:
            self.gradients = {slab: slab.gradient(self.field) for slab in self.grid.slabs()}
        for slab, gradient in self.gradients.items():
            # Differences of the field stay accurate in valleys too narrow for those of its square.
            changes = slab.differences(gradient)
            levels = _dot(gradient, gradient)
            slopes = np.array([_dot(change, gradient) for change in changes])
            slopes *= 2
            along_x_and_y = np.linalg.inv(slab.frame) @ slopes[:2].reshape(2, -1)
            sideways = _dot(along_x_and_y, along_x_and_y).reshape(levels.shape)
            # |∇g| = |∇g²|/2g
            steepness = np.sqrt((sideways + slopes[2] ** 2) / (4 * levels + 1e-300))
            yield Sample(slab, levels, slopes, steepness)


class WithStatic(Energy):
    """The pseudopotential plus a `static` potential in the same unit.

    Where that is just `bias` times the rf potential, one evaluation serves both.
    """

    def __init__(self, rf: Pseudopotential, static: Field, bias: float | None = None) -> None:
        self.rf = rf
        self._bias = bias
        self.static = static.quick
        self.grid = rf.grid
        self.noise = rf.noise
        if self.grid.cell is not None and self.grid.cover is None:
            # Far above a lattice, only the mean of its plane's potential is left.
            x, y, _ = self.grid.sites[0]
            self.far = float(static.potential([x, y, 10 * self.grid.high[2]]))

    def levels(self, points: Array) -> Array:
        return self.rf.levels(points) + self.static.at(points, [""])[:, 0]

    def slope(self, points: Array) -> Slope:
        gradient, hessian, change = self.rf.bending(points)
        if self._bias is None:
            values = self.static.at(points, ("", *GRADIENT, *HESSIAN))
            added = Slope(values[:, 0], gradients=values[:, 1:4], hessians=hessians_of(values))
        else:
            potential = self.static.at(points, [""])
            added = Slope(potential[:, 0], self._bias * gradient, self._bias * hessian)
        of_rf = _slope_of_square(gradient, hessian, change)
        return Slope(*map(np.add, of_rf, added))

    def samples(self) -> Iterator[Sample]:
        for slab, levels, slopes, steepness in self.rf.samples():
            if self._bias is None:
                added = slab.gradient(self.static)
            else:
                added = self._bias * self.rf.gradients[slab]
            added[:2] = np.tensordot(slab.frame, added[:2], 1)
            yield Sample(slab, levels + self._integrated(slab, added), slopes + added, steepness)

    def _integrated(self, slab: Slab, slopes: Array) -> Array:
        """The static potential from its slopes, which are much quicker to get on a grid."""
        zs, us, vs = slab.axes
        along_u, along_v, along_z = slopes
        top_corner = slab.points(np.array([[len(zs) - 1, 0, 0]]))
        at_corner = self.static.at(top_corner, [""])[0, 0]
        on_edge = at_corner + _integral(us, along_u[-1, :, :1], axis=0)
        on_top = on_edge + _integral(vs, along_v[-1], axis=1)
        upward = _integral(zs, along_z, axis=0)
        return on_top + upward - upward[-1]


def _slope_of_square(gradient: Array, hessian: Array, change: Array) -> Slope:
    """Of g², from g = ∇Φ, its Jacobian H and `change` = (g·∇)H."""
    return Slope(
        levels=np.vecdot(gradient, gradient),
        gradients=2 * np.vecdot(hessian, gradient[:, None]),
        hessians=2 * (hessian @ hessian + change),
    )


def _dot(first: Array, second: Array) -> Array:
    """The scalar product of vector fields whose first axis is the component."""
    return np.einsum("i...,i...->...", first, second)


def _integral(nodes: Array, values: Array, axis: int) -> Array:
    return CubicSpline(nodes, values, axis).antiderivative()(nodes)
