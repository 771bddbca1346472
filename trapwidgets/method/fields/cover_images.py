"""What a cover adds to the field of finite electrodes, as one polynomial.

The images of the electrodes lie at least the cover's height away, so their sum is smooth. A
Chebyshev series in x, y and z holds it to 10⁻⁶, and far better away from the cover. It is
much quicker than the images one by one.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import orders
from trapwidgets.method.fields.cover import images_both_ways
from trapwidgets.method.fields.edges import Edges

_FOLDINGS = 17  # e-foldings by which the coefficients fall before the series ends
_VERTICAL_TERMS = 20
_MOST_TERMS = 30_000  # in x and y; with more, the images are quicker
_RATE_STEP = 0.4  # between the logarithms of the Gaussians' rates
_NEGLIGIBLE = 1e-9
_BLOCK = 256  # points


class CoverImages:
    """The sum of all images, over the metal and as far around it as the cover is high."""

    def __init__(self, edges: Edges, cover: float) -> None:
        ends = np.vstack([edges.start, edges.end])
        self._edges = edges
        self._cover = cover
        self._centre = np.append((ends.min(axis=0) + ends.max(axis=0)) / 2, 0)
        self._half = np.append(np.ptp(ends, axis=0) / 2 + cover, cover)
        # Coefficients fall by Bernstein's factor, for singularities that are `cover` off the axis.
        lateral = np.ceil(_FOLDINGS / np.arcsinh(cover / self._half[:2])).astype(int)
        self._counts = (*lateral.tolist(), _VERTICAL_TERMS)

    def covers(self, points: Array) -> Array:
        """Which of the points (P, 3) it serves."""
        count_x, count_y, _ = self._counts
        is_inside = (np.abs(points - self._centre) <= self._half * (1 + 1e-9)).all(axis=1)
        return is_inside & (count_x * count_y <= _MOST_TERMS)

    def at(self, points: Array, names: Sequence[str]) -> Array:
        """Derivatives up to second order at such points, shape (P, len(names))."""
        in_x, in_y, in_z = np.transpose([orders(name) for name in names])
        count = max(map(len, names)) + 1
        blocks = (points[first : first + _BLOCK] for first in range(0, len(points), _BLOCK))
        return np.vstack([self._summed(block, count)[:, in_x, in_y, in_z] for block in blocks])

    def _summed(self, points: Array, count: int) -> Array:
        """The derivatives (P, count, count, count), by their order in x, y and z.

        Each is Σ core[a, b, c]·f_a(x)·g_b(y)·h_c(z), with those derivatives of the functions.
        """
        core, factors = self._series
        scaled = ((points - self._centre) / self._half).clip(-1, 1)
        # Chebyshev's T_n(x) = cos(n·arccos x) is the real part of (x + i√(1 − x²))ⁿ.
        turns = np.ones((max(self._counts), *points.shape), complex)
        turns[1:] = scaled + 1j * np.sqrt(1 - scaled**2)
        polynomials = turns.cumprod(axis=0).real.T.copy()  # (3, P, n)

        def functions(axis: int) -> Array:
            """The values and derivatives of that axis's functions, shape (P, count, rank)."""
            terms, _, rank = factors[axis].shape
            coefficients = factors[axis][:, :count].reshape(terms, -1)
            return (polynomials[axis, :, :terms] @ coefficients).reshape(-1, count, rank)

        rank_x, rank_y, rank_z = core.shape
        over_x = functions(0).reshape(-1, rank_x) @ core.reshape(rank_x, -1)
        over_xy = functions(1)[:, None] @ over_x.reshape(-1, count, rank_y, rank_z)
        over_xyz = over_xy.reshape(-1, count**2, rank_z) @ functions(2).mT
        return over_xyz.reshape(-1, count, count, count)

    @cached_property
    def _series(self) -> tuple[Array, list[Array]]:
        """The coefficients in Tucker's form, which needs about half as many along each axis.

        That is a core (A, B, C), and for each axis the coefficients (n, 3, A) of A functions and
        of their first two derivatives. One SVD for each axis in turn finds the functions.
        """
        core = self._fitted()
        factors = []
        for half in self._half:
            unfolded = core.reshape(len(core), -1)
            functions, weights, _ = np.linalg.svd(unfolded, full_matrices=False)
            functions = functions[:, weights >= _NEGLIGIBLE * weights[0]]
            core = np.tensordot(core, functions, axes=(0, 0))
            count = len(functions)
            derivative = np.vstack([chebyshev.chebder(np.eye(count)), np.zeros(count)]) / half
            slopes = derivative @ functions
            factors.append(np.stack([functions, slopes, derivative @ slopes], axis=1))
        return core, factors

    def _fitted(self) -> Array:
        """The coefficients (X, Y, Z) from values on Chebyshev nodes.

        Unit area of rf has the potential z/(2πR³), and 1/(2πR³) = ∫ (s/π)^(3/2)·exp(−sR²) d(ln s).
        By the trapezoidal rule that is a sum of Gaussians, each a product over x, y and z.
        """
        nodes = [chebyshev.chebpts1(count) for count in self._counts]
        xs, ys, zs = (half * axis for half, axis in zip(self._half, nodes, strict=True))
        fit_x, fit_y, fit_z = (  # from values on the nodes to coefficients
            np.linalg.inv(chebyshev.chebvander(axis, len(axis) - 1)) for axis in nodes
        )
        areas = fit_x.T @ self._moments() @ fit_y  # the rf metal that each node stands for

        diagonal = 2 * float(np.hypot(*self._half[:2]))
        shifts, weights = images_both_ways(self._cover, diagonal)
        heights = zs + shifts[:, None]  # above each image
        slowest = 1e-8 / (np.abs(heights).max() + self._half.max()) ** 2
        fastest = 35 / self._cover**2
        rates = np.exp(np.arange(np.log(slowest), np.log(fastest), _RATE_STEP))
        decays = heights[..., None] * np.exp(-(heights[..., None] ** 2) * rates)
        profiles = np.tensordot(weights, decays, 1) * _RATE_STEP * (rates / np.pi) ** 1.5

        blur_x = np.exp(-rates[:, None, None] * (xs[:, None] - xs) ** 2)
        blur_y = np.exp(-rates[:, None, None] * (ys[:, None] - ys) ** 2)
        sheets = fit_x @ blur_x @ areas @ blur_y @ fit_y.T  # one for each rate
        return np.tensordot(sheets, fit_z @ profiles, axes=(0, 1))

    def _moments(self) -> Array:
        """∫ T_a(x)·T_b(y) over the metal, shape (X, Y). By Green, it is ∮ (∫ T_a dx)·T_b dy."""
        count_x, count_y, _ = self._counts
        points, elements, _ = self._edges.quadrature(self._cover / 10, 5)
        x, y = ((points - self._centre[:2]) / self._half[:2]).T
        integrals = chebyshev.chebvander(x, count_x) @ chebyshev.chebint(np.eye(count_x))
        dy = elements[:, [1]]
        across = chebyshev.chebvander(y, count_y - 1) * dy
        return self._half[0] * integrals.T @ across
