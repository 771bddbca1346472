"""The gradient of polygons on a whole grid at once, by matrix products.

By the law of Biot and Savart, an element T of the outline, from which a point lies (x, y, z) away,
adds (−z T_y, z T_x, x T_y − y T_x)/(2πR³) to ∇Φ. And

    1/(2πR³) = ∫ (a/π)^(3/2) exp(−aR²) d(ln a),

for which the trapezoidal rule converges exponentially (Beylkin and Monzón, Appl. Comput. Harmon.
Anal. 28, 131, 2010). Each Gaussian is a product over x, y and z, so for each *rate* a, the sum over
the elements is a product of two matrices.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from trapwidgets.checks import Array
from trapwidgets.method.fields.cover import image_planes
from trapwidgets.method.fields.edges import Edges
from trapwidgets.progress import checkpoint

_STEP = 0.65  # of ln a; the rule then errs by about 10⁻⁶
_WIDEST = 1e-3  # aR² of the first rate, at the largest R
_FADED = 25  # aR² from which a Gaussian counts as zero
_FLOOR = -60  # of an exponent: it keeps the products clear of slow subnormal numbers
_AT_ONCE = 5_000  # elements; all of a large array's would take a gigabyte
_TILE = 48  # nodes along each side of a tile, which narrow Gaussians reach only from nearby


def gradient_on_grid(edges: Edges, cover: float | None, xs: Array, ys: Array, zs: Array) -> Array:
    """∇Φ at the nodes, shape (3, Z, X, Y)."""
    shape = (3, len(zs), len(xs), len(ys))
    if not len(edges):
        return np.zeros(shape)
    box = np.array([[xs[0], ys[0]], [xs[-1], ys[-1]]])
    places, tangents, _ = edges.graded(box, zs.min()).quadrature(np.inf, 2)
    elements = _Elements(places, tangents)
    extent = float(np.hypot(*np.ptp(np.vstack([places, box]), axis=0)))

    # The heights above the plane, and above each of its images in the cover.
    heights = [zs]
    weights = [1.0]
    for distance, weight in image_planes(cover, extent):
        heights += [zs + distance, zs - distance]
        weights += [weight, weight]
    farthest = np.hypot(extent, np.abs(heights).max())
    slowest = _WIDEST / farthest**2
    fastest = _FADED / zs.min() ** 2
    rates = np.exp(np.arange(np.log(slowest), np.log(fastest), _STEP))

    sheets = np.stack([_sheet(elements, xs, ys, rate) for rate in rates], axis=1)
    gaussians = np.exp(-np.square(heights)[..., None] * rates)
    along_z = gaussians * _STEP * (rates / np.pi) ** 1.5
    plain = np.einsum("i,izr->zr", weights, along_z)
    times_z = np.einsum("i,iz,izr->zr", weights, heights, along_z)
    factors_of_z = np.array([times_z, times_z, plain])  # in ∂Φ/∂x, ∂Φ/∂y and ∂Φ/∂z
    over_rates = factors_of_z @ sheets.reshape(3, len(rates), -1)
    return over_rates.reshape(shape)


class _Elements(NamedTuple):
    """Short pieces of the outline: where they are (S, 2), and their weighted vectors (S, 2)."""

    places: Array
    tangents: Array

    def within(self, reach: float, xs: Array, ys: Array) -> "_Elements":
        """Those that are no further from the nodes' rectangle."""
        away = self.places - self.places.clip([xs.min(), ys.min()], [xs.max(), ys.max()])
        is_near = np.vecdot(away, away) < reach**2
        return _Elements(self.places[is_near], self.tangents[is_near])


def _sheet(elements: _Elements, xs: Array, ys: Array, rate: float) -> Array:
    """The sums over the elements for one rate, without the factors of z: shape (3, X, Y)."""
    reach = np.sqrt(_FADED / rate)
    elements = elements.within(reach, xs, ys)
    few_xs, to_xs = _fewer_nodes(xs, rate)
    few_ys, to_ys = _fewer_nodes(ys, rate)
    if len(few_xs) < len(xs) or len(few_ys) < len(ys):
        return to_xs @ _sums(elements, few_xs, few_ys, rate) @ to_ys.T
    tiles = [
        [
            _sums(elements.within(reach, some_xs, some_ys), some_xs, some_ys, rate)
            for some_ys in np.array_split(ys, 1 + len(ys) // _TILE)
        ]
        for some_xs in np.array_split(xs, 1 + len(xs) // _TILE)
    ]
    return np.block(tiles)


def _fewer_nodes(nodes: Array, rate: float) -> tuple[Array, Array]:
    """Chebyshev points that resolve so wide a Gaussian, and the matrix that interpolates from them.

    They are the `nodes` themselves, unless that saves some.
    """
    middle = (nodes.max() + nodes.min()) / 2
    half_width = np.ptp(nodes) / 2
    count = 8 + int(2 * half_width * np.sqrt(_FADED * rate))
    if count >= len(nodes) or not half_width:
        return nodes, np.eye(len(nodes))
    points = chebyshev.chebpts1(count)
    # The polynomials are orthogonal on these points, so their coefficients are plain sums.
    to_coefficients = chebyshev.chebvander(points, count - 1).T * (2 / count)
    to_coefficients[0] /= 2
    at_nodes = chebyshev.chebvander((nodes - middle) / half_width, count - 1)
    return middle + half_width * points, at_nodes @ to_coefficients


def _sums(elements: _Elements, xs: Array, ys: Array, rate: float) -> Array:
    checkpoint()
    if len(elements.places) > _AT_ONCE:
        halves = zip(*(np.array_split(each, 2) for each in elements), strict=True)
        first, second = (_sums(_Elements(*half), xs, ys, rate) for half in halves)
        return first + second
    x = xs[:, None] - elements.places[:, 0]
    y = ys[:, None] - elements.places[:, 1]
    along_x = np.exp(np.maximum(-rate * x * x, _FLOOR))
    along_y = np.exp(np.maximum(-rate * y * y, _FLOOR))
    with_ty = along_x * elements.tangents[:, 1]
    with_tx = along_y * elements.tangents[:, 0]
    upward = (with_ty * x) @ along_y.T - along_x @ (with_tx * y).T
    return np.array([-with_ty @ along_y.T, along_x @ with_tx.T, upward])
