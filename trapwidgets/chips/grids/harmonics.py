"""Least-squares fits of solid harmonics to the nodes of a grid within a ball.

Solid harmonics are the polynomials rˡ Yₗᵐ, which obey Laplace's equation. Rounding and the kinks
of a finite-element mesh do not obey it, so a fit leaves them behind.

The error of a fit is that of the jackknife (Quenouille and Tukey): the fit is made eight times
more, each time without one octant of the ball. Whole octants are left out because a mesh's errors
are alike at neighbouring nodes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import UP_TO_SECOND, hessians_of, orders
from trapwidgets.method.fields.uncertainty import CLEARLY

ORDERS = (4, 6, 8)
_OCTANTS = 8
_NODES_PER_TERM = 3
_MOST_ALONG = 21  # nodes along an axis; of more, only so many are used
_SMALLEST = 3.5  # steps: the radius of a ball with enough nodes for order 6
_GROWTH = 1.4  # from one radius that is tried to the next
_RIDGE = 1e-15  # keeps terms that the nodes cannot tell apart from making the fit singular
_PLAINLY_CHARGED = 0.3  # of the curvature
# The first terms of a fit are those of Taylor's series, as in `UP_TO_SECOND`.
_TAYLOR = len(UP_TO_SECOND)
_DEGREES = np.array([len(name) for name in UP_TO_SECOND])
_DIAGONAL = [UP_TO_SECOND.index(name) for name in ("xx", "yy", "zz")]


@dataclass(frozen=True, eq=False)
class Ball:
    """The free nodes around a centre: their offsets (N, 3) in radii, and their values (N,)."""

    centre: Array
    radius: float
    offsets: Array
    values: Array
    has_metal: bool

    @classmethod
    def of(
        cls, axes: Sequence[Array], values: Array, metal: Array, centre: Array, radius: float
    ) -> "Ball":
        """The ball within a grid (X, Y, Z). It ends where the grid does."""
        picked = [_picked(axis, x, radius) for axis, x in zip(axes, centre, strict=True)]
        coordinates = [axis[indices] for axis, indices in zip(axes, picked, strict=True)]
        offsets = (points_of(coordinates) - centre) / radius
        inside = np.linalg.norm(offsets, axis=-1) <= 1
        block = np.ix_(*picked)
        free = inside & ~metal[block]
        has_metal = bool(metal[block][inside].any())
        return cls(centre, radius, offsets[free], values[block][free], has_metal)


def points_of(axes: Sequence[Array]) -> Array:
    """The nodes (X, Y, Z, 3) of the grid with these axes."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _picked(axis: Array, centre: float, radius: float) -> Array:
    """The indices of the nodes within `radius` of `centre`, thinned evenly if they are many."""
    near = np.flatnonzero(np.abs(axis - centre) <= radius)
    if len(near) <= _MOST_ALONG:
        return near
    return np.linspace(near[0], near[-1], _MOST_ALONG).round().astype(int)


@dataclass(frozen=True, eq=False)
class Fit:
    """A harmonic polynomial in a ball. Each array holds weights (..., K) of its `terms`.

    Attributes:
        weights: the fit itself, shape (K,).
        scatter: the jackknife's eight samples of its error, which add in squares, shape (8, K).
        charge: the multiple of r² that fitted too, though Laplace's equation forbids it.
        charge_error: the jackknife's error of that, as a share of it.
    """

    centre: Array
    radius: float
    order: int
    weights: Array
    scatter: Array
    charge: Array
    charge_error: float

    @property
    def errors(self) -> Array:
        """All samples of its error, shape (9, K). A charge that is no accident counts as one."""
        charge = self.charge if self._is_charged else np.zeros_like(self.charge)
        return np.vstack([charge, self.scatter])

    @property
    def _is_charged(self) -> bool:
        return CLEARLY * self.charge_error < 1

    @property
    def breaks_laplace(self) -> bool:
        """Whether the values are plainly no potential in free space."""
        is_large = self.curvature(self.charge) > _PLAINLY_CHARGED * self.curvature(self.weights)
        return is_large and self._is_charged

    def potential(self, points: Array, weights: Array) -> Array:
        """Of weights (..., K) at points (P, 3), shape (..., P)."""
        return weights @ terms((points - self.centre) / self.radius, self.order).T

    @property
    def hessian(self) -> Array:
        """Of the fit at the centre, shape (3, 3)."""
        return hessians_of(self.derivatives(self.weights))

    def derivatives(self, weights: Array) -> Array:
        """Of weights (..., K) at the centre, `UP_TO_SECOND`, shape (..., 10)."""
        return weights[..., :_TAYLOR] / self.radius**_DEGREES

    def weights_of(self, derivatives: Array) -> Array:
        """The weights (K,) of the quadratic with these derivatives (10,) at the centre."""
        return np.pad(derivatives * self.radius**_DEGREES, (0, len(self.weights) - _TAYLOR))

    def curvature(self, weights: Array) -> float:
        """The root of the summed squares of the Hessians of weights (..., K) at the centre."""
        return float(np.linalg.norm(hessians_of(self.derivatives(weights))))

    @property
    def relative_error(self) -> float:
        """Of the curvature at the centre, with any charge: fits are compared by this."""
        size = self.curvature(self.weights)
        error = self.curvature(np.vstack([self.charge, self.scatter]))
        return error / size if size else np.inf


def terms(offsets: Array, order: int) -> Array:
    """At offsets (N, 3): Taylor's ten terms, and the solid harmonics from order 3 on; (N, K).

    With Rₗᵐ = rˡ Pₗᵐ(cos θ) exp(imφ), Legendre's recurrence reads
    (l − m + 1) Rₗ₊₁ᵐ = (2l + 1) z Rₗᵐ − (l + m) r² Rₗ₋₁ᵐ.
    """
    x, y, z = offsets.T
    r_squared = x**2 + y**2 + z**2
    by_order: list[list[Array]] = [[] for _ in range(order + 1)]
    sectoral = np.ones(len(x), complex)  # R with l = m
    for m in range(order + 1):
        previous = np.zeros_like(sectoral)
        current = sectoral
        for degree in range(m, order + 1):
            scaled = current * math.sqrt(math.factorial(degree - m) / math.factorial(degree + m))
            by_order[degree] += [scaled.real, scaled.imag] if m else [scaled.real]
            following = (2 * degree + 1) * z * current - (degree + m) * r_squared * previous
            previous = current
            current = following / (degree - m + 1)
        sectoral = sectoral * (2 * m + 1) * (x + 1j * y)
    taylor = [_taylor_term(offsets, name) for name in UP_TO_SECOND]
    return np.array(taylor + [term for group in by_order[3:] for term in group]).T


def _taylor_term(offsets: Array, name: str) -> Array:
    """Like x²/2 for "xx"."""
    factors = offsets[:, ["xyz".index(letter) for letter in name]]
    return factors.prod(axis=1) / math.prod(map(math.factorial, orders(name)))


def _term_count(order: int) -> int:
    """The solid harmonics up to this order, and r²."""
    return (order + 1) ** 2 + 1


def fit_in(ball: Ball) -> Fit | None:
    """The fit of the order that tells the curvature best; None if the nodes are too few."""
    nodes = len(ball.values)
    possible = [order for order in ORDERS if nodes >= _NODES_PER_TERM * _term_count(order)]
    if not possible:
        return None
    basis = terms(ball.offsets, max(possible))
    mean = ball.values.mean()
    octants = (ball.offsets > 0) @ [1, 2, 4]  # the signs of x, y and z as binary digits
    parts = [octants == octant for octant in range(_OCTANTS)]
    # The normal equations are sums over nodes, so each octant's share is worked out once.
    matrices = np.array([basis[part].T @ basis[part] for part in parts])
    sides = np.array([basis[part].T @ (ball.values[part] - mean) for part in parts])

    fits = []
    for order in possible:
        used = _term_count(order)
        weights, scatter = _jackknife(matrices[:, :used, :used], sides[:, :used])
        weights[0] += mean
        charge = _charge(weights)
        of_scatter = _charge(scatter)
        charge_error = np.linalg.norm(of_scatter) / (np.linalg.norm(charge) or np.nan)
        fit = Fit(
            ball.centre,
            ball.radius,
            order,
            weights=weights - charge,
            scatter=scatter - of_scatter,
            charge=charge,
            charge_error=float(charge_error),
        )
        fits.append(fit)
    return min(fits, key=lambda fit: fit.relative_error)


def _charge(weights: Array) -> Array:
    """The part of weights (..., K) that is a multiple of r²."""
    charge = np.zeros_like(weights)
    charge[..., _DIAGONAL] = weights[..., _DIAGONAL].mean(axis=-1, keepdims=True)
    return charge


def _jackknife(matrices: Array, sides: Array) -> tuple[Array, Array]:
    """The solution (K,) of the summed equations, and the samples (8, K) of its error."""
    matrix = matrices.sum(axis=0)
    matrix = matrix + _RIDGE * np.trace(matrix) * np.eye(len(matrix))
    side = sides.sum(axis=0)
    weights = np.linalg.solve(matrix, side)
    without_one = np.linalg.solve(matrix - matrices, (side - sides)[..., None])[..., 0]
    return weights, (without_one - weights) * math.sqrt((_OCTANTS - 1) / _OCTANTS)


def best_fit(axes: Sequence[Array], values: Array, metal: Array, centre: Array) -> Fit | None:
    """The fit in the ball that tells the curvature at `centre` best.

    Noise asks for a large ball, and nearby electrodes for a small one.
    """
    fits = filter(None, map(fit_in, _balls(axes, values, metal, centre)))
    return min(fits, key=lambda fit: fit.relative_error, default=None)


def _balls(axes: Sequence[Array], values: Array, metal: Array, centre: Array) -> Iterator[Ball]:
    """Ever larger balls, until they meet metal or span the grid."""
    steps = [np.interp(x, axis, np.gradient(axis)) for axis, x in zip(axes, centre, strict=True)]
    furthest = max(np.abs(axis - x).max() for axis, x in zip(axes, centre, strict=True))
    for index in count():
        radius = _SMALLEST * max(steps) * _GROWTH**index
        ball = Ball.of(axes, values, metal, centre, radius)
        if ball.has_metal and index > 0:  # the smallest is tried even so, with its free nodes
            return
        yield ball
        if ball.has_metal or radius >= furthest:
            return
