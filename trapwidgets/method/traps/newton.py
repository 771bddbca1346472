"""Zeros of vector fields: seeds from a grid, and Newton's method from the seeds."""

from collections.abc import Callable

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array

System = Callable[[Array], tuple[Array, Array]]
"""From points (P, 3) to a vector field (P, 3) and its symmetric Jacobian (P, 3, 3)."""

_LINE = 1e-7  # of the largest slope: with less along an axis, the zeros form a line
_TINY = np.finfo(float).tiny
# Lengths of steps, in spacings.
_CONVERGED = 1e-5  # ends the search
_BOUNCED = 1e-2  # two that add up to less went nowhere


def _over_blocks(combine: np.ufunc, values: Array, width: int = 2) -> Array:
    """Combine the nodes of each block of a grid that is `width` nodes wide along every axis."""
    # In the flat array, the next node along an axis is a fixed number of places on.
    # What wraps around lands outside the smaller grid that is returned.
    values = np.ascontiguousarray(values)
    flat = values.ravel()
    for stride in (width - 1) * values.strides:
        places = stride // values.itemsize
        flat = combine(flat[:-places], flat[places:])
    shape = [max(count - width + 1, 0) for count in values.shape]
    return np.ndarray(shape, flat.dtype, flat, strides=values.strides)


def _indices(is_chosen: Array) -> Array:
    """`numpy.argwhere`, which is several times slower where few are chosen."""
    return np.transpose(np.unravel_index(np.flatnonzero(is_chosen), is_chosen.shape))


def lowest_corners(values: Array) -> Array:
    """For each cell of a grid, the least value at its corners."""
    return _over_blocks(np.minimum, values)


def local_minima(values: Array) -> Array:
    """Indices (P, ndim) of the finite inner nodes that no neighbour undercuts."""
    inner = values[(slice(1, -1),) * values.ndim]
    is_lowest = inner <= _over_blocks(np.minimum, values, width=3)
    return _indices(is_lowest & (inner < np.inf)) + 1


def zero_seeds(vectors: Array) -> Array:
    """Fractional indices (P, 3) near the zeros of a vector field (3, Z, U, V).

    Cells in which all three components change sign find most. Minima of the length,
    with the decay with height divided out, find close pairs that share a cell.
    """
    x, y, z = (vectors > 0).view(np.uint8)
    signs = x + 2 * y + 4 * z  # a bit for each component
    changed = _over_blocks(np.bitwise_or, signs) ^ _over_blocks(np.bitwise_and, signs)
    cell_centres = _indices(changed == 0b111) + 0.5

    squared = np.einsum("i...,i...->...", vectors, vectors)
    squared /= squared.mean(axis=(1, 2), keepdims=True) + _TINY
    return np.vstack([cell_centres, local_minima(squared)])


def norms(vectors: Array) -> Array:
    """The lengths of vectors (..., 3), in half the time that `numpy.linalg.norm` takes for few."""
    return np.sqrt(np.vecdot(vectors, vectors))


def converge(
    system: System,
    seeds: Array,
    spacing: Array,
    limits: Array,
    reach: float = 3,
    across: bool = False,
) -> Array:
    """The zero that each seed leads to, shape (P, 3), or NaN.

    Steps are at most `spacing` (P,). A seed is given up once it moves `reach` such
    steps, or leaves the box `limits` (2, 3). With `across`, only the two stiff components
    must vanish, which leads to the nearest point on the floor of a valley.
    """
    low, high = limits
    zeros = np.full(seeds.shape, np.nan)
    # All of these hold only the searches that go on.
    active = np.arange(len(seeds))
    points = seeds
    longest = spacing
    last_moves = np.zeros(seeds.shape)
    for iteration in range(int(12 + 2 * reach)):
        if not len(active):
            break
        vectors, jacobians = system(points)
        steps, has_slope = _newton_steps(vectors, jacobians, across)
        length = norms(steps) / longest
        moves = steps / np.maximum(length, 1)[:, None]
        points = points + moves

        goes_on = ((points >= low) & (points <= high)).all(axis=1)
        if iteration >= reach - 1:  # none can have gone so far before
            goes_on &= (norms(points - seeds[active]) <= reach * longest) & (length <= 2 * reach)
        if (is_tiny := length < _CONVERGED).any():
            is_done = goes_on & has_slope & is_tiny
            zeros[active[is_done]] = points[is_done]
            goes_on &= ~is_done
        if (is_cut := length > 1).any():  # such steps can bounce between two points for good
            goes_on &= ~(is_cut & (norms(moves + last_moves) < _BOUNCED * longest))

        last_moves = moves
        if not goes_on.all():
            active = active[goes_on]
            points = points[goes_on]
            longest = longest[goes_on]
            last_moves = last_moves[goes_on]
    return zeros


def _newton_steps(vectors: Array, jacobians: Array, across: bool) -> tuple[Array, Array]:
    """The steps −J⁻¹·v (P, 3); and which J (P,) are not zero."""
    slopes, axes = np.linalg.eigh(jacobians)
    components = np.einsum("pij,pi->pj", axes, vectors)
    sizes = np.abs(slopes)
    if across:
        softest = sizes.argmin(axis=1)
        components[np.arange(len(components)), softest] = 0
    largest = sizes.max(axis=1, keepdims=True) + _TINY
    # Along a line of zeros, as above long rails, stay in place.
    slopes = np.where(sizes < _LINE * largest, largest, slopes)
    steps = -np.einsum("pij,pj->pi", axes, components / slopes)
    return steps, largest[:, 0] > _TINY


def in_plane(system: System, normal: Array) -> System:
    """The system for points that may not move along the unit vector `normal`."""
    out = np.outer(normal, normal)
    within = np.eye(3) - out

    def confined(points: Array) -> tuple[Array, Array]:
        vector, jacobian = system(points)
        jacobian = within @ jacobian @ within
        stiffest = np.abs(jacobian).max(axis=(1, 2), keepdims=True)
        return vector @ within, jacobian + out * stiffest  # which keeps it invertible

    return confined


def principal_axes(hessians: Array) -> Array:
    """The axes (3, P, 3) of matrices (P, 3, 3), from the softest to the stiffest."""
    values, vectors = np.linalg.eigh(hessians)
    by_stiffness = np.abs(values).argsort(axis=1)
    return vectors[np.arange(len(values)), :, by_stiffness.T]


def softest_axes(hessians: Array) -> Array:
    """The first of those alone, shape (P, 3). In a linear trap, it runs along the line."""
    return principal_axes(hessians)[0]


def distinct(points: Array, tolerance: Array, cell: Array | None, known: Array) -> Array:
    """Indices of the points that differ, modulo the lattice, from `known` and from each other."""
    left = np.flatnonzero(~np.isnan(points[:, 0]))
    if len(known) and len(left):
        apart = norms(shortest(points[left, None] - known, cell))
        left = left[apart.min(axis=1) > tolerance[left]]
    kept = []
    while len(left):
        kept.append(left[0])
        apart = norms(shortest(points[left] - points[left[0]], cell))
        left = left[apart > tolerance[left]]
    return np.array(kept, int)
