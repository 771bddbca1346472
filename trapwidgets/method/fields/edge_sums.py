"""The potential of polygons and its first two derivatives, as compiled sums over their edges.

Φ is the solid angle of the metal over 2π. Seen from a point at height z, an edge runs from A to
B = A + T in the plane, and its ends lie a and b away. With

    cross = A × T,    opening = ab + A·B + z²,    f = (a + b)/(ab·opening),

the triangle between the edge and the point's foot has the solid angle
2·arctan(cross/(opening + z(a + b))) (Van Oosterom and Strackee, IEEE Trans. Biomed. Eng. 30, 125,
1983), and the edge adds f·(−z T_y, z T_x, −cross) to the gradient, by the law of Biot and Savart
(Oliveira and Miranda, Eur. J. Phys. 22, 31, 2001). Only closed outlines add up to a field.

Edges come as an array (5, E), whose rows are the start's x and y, T's x and y, and the weight.
Importing this module loads numba, so that is left until a polygon's field is needed.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from trapwidgets.checks import Array

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",  # a check for division by zero would keep loops from being vectorised
    "fastmath": {"reassoc", "contract", "nsz"},  # sums may be reordered, but NaN stays NaN
}
_TAN_EIGHTH = np.tan(np.pi / 8)
# arctan(t)/t as a polynomial in t², up to t = tan(π/8), with the highest power first.
_ARCTAN = tuple(
    Chebyshev.interpolate(lambda s: np.arctan(s**0.5) / s**0.5, 10, [0, _TAN_EIGHTH**2])
    .convert(kind=Polynomial)
    .coef[::-1]
)


class _Compiled:
    """numba keeps its work beside this file, or else in the user's own folder of caches.

    Where that fails, each process compiles for itself.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._uncached = numba.njit(**_OPTIONS)(function)
        self.kernel = self._uncached
        with suppress(RuntimeError):  # there is no folder that can be written
            self.kernel = numba.njit(cache=True, **_OPTIONS)(function)

    def __call__(self, *arrays: Array) -> None:
        kernel = self.kernel
        try:
            kernel(*arrays)
        except Exception:  # a full disk, or a damaged pickle, which may raise anything
            self.kernel = self._uncached
            self.kernel(*arrays)
            if not kernel.signatures:  # nothing was loaded
                with suppress(OSError):
                    kernel.recompile()  # empties the cache, for the next process to fill


_inlined = numba.njit(inline="always", **_OPTIONS)


@_inlined
def _arctan(rise: float, run: float) -> float:
    """arctan(rise/run) for run ≥ 0. Unlike the C library's, it can be vectorised."""
    small = min(abs(rise), run)
    large = max(abs(rise), run)
    is_wide = small > _TAN_EIGHTH * large  # then count from 45°
    tangent = (small - large if is_wide else small) / (small + large if is_wide else large + 1e-300)
    series = 0.0
    for coefficient in _ARCTAN:
        series = series * tangent * tangent + coefficient
    angle = series * tangent + (np.pi / 4 if is_wide else 0.0)
    angle = np.pi / 2 - angle if abs(rise) > run else angle
    return -angle if rise < 0 else angle


@_inlined
def _of_edge(edges: Array, edge: int, x: float, y: float, z: float) -> tuple[float, ...]:
    """What one edge adds to Φ and to its derivatives x, y, z, xx, xy, xz, yy and yz.

    The compiler drops the work for those that a caller leaves unused.
    """
    ax = edges[0, edge] - x
    ay = edges[1, edge] - y
    tx = edges[2, edge]
    ty = edges[3, edge]
    weight = edges[4, edge] * (0.5 / np.pi)
    bx = ax + tx
    by = ay + ty
    a = np.sqrt(ax * ax + ay * ay + z * z)
    b = np.sqrt(bx * bx + by * by + z * z)
    cross = ax * ty - ay * tx
    opening = a * b + ax * bx + ay * by + z * z
    solid_angle = 2 * _arctan(cross, opening + z * (a + b))

    inverse = 1 / (a * b * opening)  # one division serves for all three factors
    over_a = inverse * b * opening
    over_b = inverse * a * opening
    over_opening = inverse * a * b
    f = weight * (a + b) * inverse

    # The gradient of f is α·(A, −z) + β·(B, −z).
    shared = f * (a + b) * over_opening - weight * inverse
    alpha = (shared + f * over_a) * over_a
    beta = (shared + f * over_b) * over_b
    zf_by_x = z * (alpha * ax + beta * bx)
    zf_by_y = z * (alpha * ay + beta * by)
    zf_by_z = f - z * z * (alpha + beta)
    return (
        weight * solid_angle,
        -z * ty * f,
        z * tx * f,
        -cross * f,
        -ty * zf_by_x,
        -ty * zf_by_y,
        -ty * zf_by_z,
        tx * zf_by_y,
        tx * zf_by_z,
    )


@_Compiled
def potentials(edges: Array, points: Array, sums: Array) -> None:
    """Write Φ at points (P, 3) into row 0 of `sums` (10, P)."""
    for point in range(len(points)):
        x, y, z = points[point]
        potential = 0.0
        for edge in range(edges.shape[1]):
            potential += _of_edge(edges, edge, x, y, z)[0]
        sums[0, point] = potential


@_Compiled
def gradients(edges: Array, points: Array, sums: Array) -> None:
    """Write the gradient into rows 1 to 3."""
    for point in range(len(points)):
        x, y, z = points[point]
        by_x = by_y = by_z = 0.0
        for edge in range(edges.shape[1]):
            terms = _of_edge(edges, edge, x, y, z)
            by_x += terms[1]
            by_y += terms[2]
            by_z += terms[3]
        sums[1:4, point] = by_x, by_y, by_z


@_Compiled
def gradients_and_hessians(edges: Array, points: Array, sums: Array) -> None:
    """Write the gradient and the Hessian into rows 1 to 9. Φ_zz is from Laplace's equation."""
    for point in range(len(points)):
        x, y, z = points[point]
        by_x = by_y = by_z = xx = xy = xz = yy = yz = 0.0
        for edge in range(edges.shape[1]):
            terms = _of_edge(edges, edge, x, y, z)
            by_x += terms[1]
            by_y += terms[2]
            by_z += terms[3]
            xx += terms[4]
            xy += terms[5]
            xz += terms[6]
            yy += terms[7]
            yz += terms[8]
        sums[1:, point] = by_x, by_y, by_z, xx, xy, xz, yy, yz, -xx - yy


@_Compiled
def piece_by_piece(edges: Array, owners: Array, point: Array, sums: Array) -> None:
    """Add all ten values at one point to `sums` (N, 10), by each edge's owner."""
    x, y, z = point
    chunk = 256  # edges, whose terms are worked out together before they are dealt out
    terms = np.empty((9, chunk))
    for first in range(0, len(owners), chunk):
        count = min(chunk, len(owners) - first)
        for index in range(count):
            # An unsigned index needs no check for a negative one.
            found = _of_edge(edges, np.uint64(first + index), x, y, z)
            terms[0, index], terms[1, index], terms[2, index] = found[:3]
            terms[3, index], terms[4, index], terms[5, index] = found[3:6]
            terms[6, index], terms[7, index], terms[8, index] = found[6:]
        for index in range(count):
            owner = owners[first + index]
            for row in range(9):
                sums[owner, row] += terms[row, index]
            sums[owner, 9] -= terms[4, index] + terms[7, index]


@_Compiled
def speck_by_speck(sources: Array, point: Array, sums: Array) -> None:
    """Add x, y, z, xx, xy, xz, yy and yz to `sums` (8, S), for specks at `sources` (G, S, 2).

    A speck of unit area has Φ = z/(2π r³).
    """
    z = point[2]
    for image in range(sources.shape[0]):
        for speck in range(sources.shape[1]):
            x = point[0] - sources[image, speck, 0]
            y = point[1] - sources[image, speck, 1]
            over_r2 = 1 / (x * x + y * y + z * z)
            third = over_r2 * np.sqrt(over_r2) * (0.5 / np.pi)
            fifth = -3 * third * over_r2
            seventh = -5 * fifth * over_r2
            sums[0, speck] += fifth * x * z
            sums[1, speck] += fifth * y * z
            sums[2, speck] += fifth * z * z + third
            sums[3, speck] += (seventh * x * x + fifth) * z
            sums[4, speck] += seventh * x * y * z
            sums[5, speck] += (seventh * z * z + fifth) * x
            sums[6, speck] += (seventh * y * y + fifth) * z
            sums[7, speck] += (seventh * z * z + fifth) * y
