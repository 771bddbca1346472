"""What every field offers: the derivatives of Φ at points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.checks import Array, finite_array

MAX_ORDER = 5
ERROR_SAMPLES = 9
_RESOLVED = 0.1  # of the curvature: the most doubt with which a trap still counts
GRADIENT = ("x", "y", "z")
HESSIAN = ("xx", "xy", "xz", "yy", "yz", "zz")
UP_TO_SECOND = ("", *GRADIENT, *HESSIAN)
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_DIFFERENCE = 1e-4  # spacings over which third derivatives are taken from Hessians

Spacing = Callable[[Array], Array]
"""From points (P, 3) to the lengths (P,) over which a field changes little there."""


def derivative_name(name: str) -> str:
    """The name with its letters sorted: "zxx" is "xxz", and "" is Φ itself."""
    if not isinstance(name, str) or set(name) - set("xyz"):
        raise ValueError(f"derivative must be letters from x, y and z, like 'xxz', got {name!r}")
    if len(name) > MAX_ORDER:
        raise ValueError(f"derivative {name!r} is beyond the limit of order {MAX_ORDER}")
    return "".join(sorted(name))


def orders(name: str) -> tuple[int, int, int]:
    """How often the derivative is taken along x, y and z."""
    return name.count("x"), name.count("y"), name.count("z")


def parities(names: Sequence[str]) -> Array:
    """The sign that each derivative takes in a mirror image in a horizontal plane."""
    return np.array([(-1) ** name.count("z") for name in names])


def hessians_of(derivatives: Array) -> Array:
    """The matrices (..., 3, 3) of derivatives (..., N) whose last six are `HESSIAN`."""
    return derivatives[..., -len(HESSIAN) :][..., SYMMETRIC]


class Obstacle(Protocol):
    """Metal within the space in which a field is defined."""

    def share(self, points: Array) -> Array:
        """For points (P, 3): 0 where they are surely free, and 1 well within the metal."""

    def lowest(self, levels: Callable[[Array], Array]) -> Array:
        """The points (K, 3) of its surface at which an energy is lowest."""


class Field(ABC):
    """The rf potential Φ in units of U_rf, at points `r` of shape (..., 3) in layout units.

    `potential`, `gradient`, `hessian`, `derivative`, `pseudopotential` and `uncertainty` are
    public. The other members serve the package.
    """

    conductors: tuple[Obstacle, ...] = ()
    bounds: Array | None = None  # a box (2, 3) outside of which it is unknown

    @abstractmethod
    def at(self, points: Array, names: Sequence[str]) -> Array:
        """The named derivatives at points (P, 3), shape (P, len(names)); nothing is checked."""

    @property
    def family(self) -> Hashable:
        """What fields must share to be `summed` into one; None if this one cannot be."""
        return None

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, Any]]) -> Field:
        """One field for several of a `family`, each times its weight."""
        raise NotImplementedError

    def check(self, points: Array) -> None:  # noqa: B027
        """Refuse points (P, 3) at which the field is not defined."""

    def metal_share(self, points: Array) -> Array:
        """For points (P, 3): 0 where they are surely free, and 1 well within `conductors`."""
        shares = [conductors.share(points) for conductors in self.conductors]
        return np.max([np.zeros(len(points)), *shares], axis=0)

    def doubt(self, points: Array) -> Array:
        """How far the Hessian may be off at points (P, 3), if it is interpolated; shape (P,)."""
        return np.zeros(len(points))

    def errors(self, points: Array) -> Array:
        """Samples of the error of `GRADIENT` and `HESSIAN` at points (P, 3), shape (S, P, 9).

        Each has a sign, so that the errors of a sum of fields are the sum of their errors. The
        samples add in squares. This is slower than `doubt`, and much closer to the truth.
        """
        return np.zeros((ERROR_SAMPLES, len(points), len(GRADIENT + HESSIAN)))

    def flaw(self, point: Array) -> str:
        """The cause of the `errors` at a point (3,), and its cure, to follow "the grid"."""
        return ""

    def resolves(self, points: Array) -> Array:
        """Whether a trap at each point (P, 3) is more than a spline's ringing at a sharp edge."""
        doubt = self.doubt(points) if len(points) else np.zeros(0)
        if not doubt.any():
            return np.ones(len(points), bool)
        _, hessians = self.expansion(points)
        return doubt < _RESOLVED * np.linalg.norm(hessians, axis=(1, 2))

    def _checked(self, r: ArrayLike) -> Array:
        points = finite_array("r", r)
        if points.shape[-1:] != (3,):
            raise ValueError(f"r must have shape (..., 3), got {points.shape}")
        self.check(points.reshape(-1, 3))
        return points

    def _evaluate(self, r: ArrayLike, names: Sequence[str]) -> Array:
        points = self._checked(r)
        flat = points.reshape(-1, 3)
        values = self.at(flat, names) if len(flat) else np.empty(0)
        return values.reshape(*points.shape[:-1], len(names))

    def potential(self, r: ArrayLike) -> Array:
        """Φ in U_rf, shape (...)."""
        return self.derivative(r, "")

    def gradient(self, r: ArrayLike) -> Array:
        """∇Φ = −E in U_rf/unit, shape (..., 3)."""
        return self._evaluate(r, GRADIENT)

    def hessian(self, r: ArrayLike) -> Array:
        """∂∂Φ in U_rf/unit², shape (..., 3, 3)."""
        return self._evaluate(r, HESSIAN)[..., SYMMETRIC]

    def derivative(self, r: ArrayLike, name: str) -> Array:
        """A derivative named like "xxz", up to fifth order, in U_rf/unitⁿ, shape (...)."""
        return np.take(self._evaluate(r, [derivative_name(name)]), 0, axis=-1)

    def pseudopotential(self, r: ArrayLike) -> Array:
        """|∇Φ|², which is Ψ in units of q²U_rf²/(4mΩ² unit²), shape (...)."""
        return (self.gradient(r) ** 2).sum(axis=-1)

    def uncertainty(self, r: ArrayLike) -> Array:
        """The estimated error of each entry of `hessian`, in U_rf/unit², shape (..., 3, 3).

        It is 0 unless the field comes from a grid. There it takes some 50 ms for each point.
        """
        points = self._checked(r)
        errors = np.linalg.norm(self.errors(points.reshape(-1, 3)), axis=0)
        return hessians_of(errors).reshape(*points.shape, 3)

    def expansion(self, points: Array) -> tuple[Array, Array]:
        """The gradient (P, 3) and the Hessian (P, 3, 3) in one pass."""
        values = self.at(points, GRADIENT + HESSIAN)
        return values[:, :3], hessians_of(values)

    def bending(self, points: Array, spacing: Spacing) -> tuple[Array, Array, Array]:
        """The gradient g, the Hessian H and (g·∇)H, for which H is differenced."""
        steps = _DIFFERENCE * spacing(points)
        gradient, hessian = self.expansion(points)
        strength = np.sqrt(np.vecdot(gradient, gradient))
        per_strength = steps / np.maximum(strength, np.finfo(float).tiny)
        _, hessian_ahead = self.expansion(points + gradient * per_strength[:, None])
        change = (hessian_ahead - hessian) * (strength / steps)[:, None, None]
        return gradient, hessian, change

    @property
    def quick(self) -> Field:
        """The same field to 10⁻⁶ at worst, if that is quicker: enough for a search."""
        return self

    def on_grid(self, us: Array, vs: Array, zs: Array) -> Array:
        """∇Φ on a grid, shape (3, Z, U, V), accurate enough to seed searches and to draw.

        `us` and `vs` are x and y, or fractional coordinates for a periodic field.
        """
        z, x, y = np.meshgrid(zs, us, vs, indexing="ij")
        points = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
        return self.at(points, GRADIENT).T.reshape(3, *z.shape)


class SurfaceField(Field):
    """A field above the electrode plane, and below the cover if there is one."""

    cover: float | None

    def check(self, points: Array) -> None:
        heights = points[:, 2]
        if (heights < 0).any():
            raise ValueError(f"r must not lie below the electrode plane, got z = {heights.min():g}")
        if self.cover is not None and (heights > self.cover * (1 + 1e-12)).any():
            raise ValueError(
                f"r must not lie above the cover at {self.cover:g}, got z = {heights.max():g}"
            )
