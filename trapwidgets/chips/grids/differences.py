"""Differences between the nodes of a grid: Laplace's equation, and the potential of a field."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import LinearOperator, cg

from trapwidgets.checks import Array
from trapwidgets.chips.grids.conductors import continued

_TESTED = 30  # nodes along each axis
_IMBALANCE = 0.05  # of the three curvatures' sizes: a larger sum is no small error
_COARSENESS = 3  # times the change from one stencil to the next wider, which may be all error
_FEW = 0.05  # of the nodes
_PATCH = 5  # nodes across which the loops of mere noise cancel
_CURL = 0.05  # of the field's change between nodes: with more, it has no potential
_UNUSUAL = 10  # times the median: where the loops miss by more, a step is trusted less
_ROUND_OFF = 1e-5  # of a step's rise
_LEAST_WEIGHT = 1e-4
_TIPS = 7  # nodes across the box around a cell without field, within which a round surface ends
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 500


def obeys_laplace(axes: Sequence[Array], values: Array) -> bool:
    """False if at most nodes the curvatures fail to cancel, by more than errors explain.

    Rounding and the kinks of a mesh give sums of either sign, which fade as the stencil widens.
    A pseudopotential's sum is positive, and stays.
    """
    widest = max(min(values.shape) // 6, 1)
    for reach in sorted({1, max(widest // 2, 1), widest}):
        signs = _signs_of_imbalance(axes, values, reach)
        positive = np.count_nonzero(signs > 0)
        negative = np.count_nonzero(signs < 0)
        is_one_sided = min(positive, negative) < _FEW * len(signs)
        if positive + negative > len(signs) / 2 and (is_one_sided or reach == widest):
            return False
    return True


def _signs_of_imbalance(axes: Sequence[Array], values: Array, reach: int) -> Array:
    """At a sample of the free nodes, the sign of Laplace's sum; 0 where it may be an error."""
    margin = 2 * reach
    picked = [
        np.unique(np.linspace(margin, len(x) - 1 - margin, _TESTED).astype(int)) for x in axes
    ]
    nodes = np.reshape(np.meshgrid(*picked), (3, -1))
    fine = _curvatures(axes, values, nodes, reach)
    coarse = _curvatures(axes, values, nodes, 2 * reach)
    doubt = _COARSENESS * np.abs(fine - coarse).sum(axis=0) + _IMBALANCE * np.abs(fine).sum(axis=0)
    imbalance = fine.sum(axis=0)
    signs = np.where(np.abs(imbalance) > doubt, np.sign(imbalance), 0)
    return signs[np.isfinite(doubt)]


def _curvatures(axes: Sequence[Array], values: Array, nodes: Array, reach: int) -> Array:
    """Second differences (3, N) along the axes at nodes (3, N), over `reach` steps to each side."""
    result = []
    for axis, x in enumerate(axes):
        own = nodes[axis]
        step = reach * np.eye(3, dtype=int)[:, [axis]]
        ahead = (values[*nodes + step] - values[*nodes]) / (x[own + reach] - x[own])
        behind = (values[*nodes] - values[*nodes - step]) / (x[own] - x[own - reach])
        result.append(2 * (ahead - behind) / (x[own + reach] - x[own - reach]))
    return np.array(result)


def potential_of(axes: Sequence[Array], gradient: Array) -> Array:
    """The potential (X, Y, Z), from 0 up, whose gradient (X, Y, Z, 3) fits best; NaN in metal."""
    metal = _metal_of(gradient)
    if metal.all():
        raise ValueError("it is zero everywhere")
    rises = []  # of the potential from each node to the next, along each axis
    for axis, x in enumerate(axes):
        slopes = continued(axes, gradient[..., axis], metal)
        spline = make_interp_spline(x, slopes, k=5, axis=axis)
        rises.append(np.diff(spline.antiderivative()(x), axis=axis))
    loops = _loops(rises)
    round_off = _ROUND_OFF * np.median(np.abs(np.concatenate(rises, None)))
    if _has_curl(axes, gradient, loops, metal, round_off):
        raise ValueError(
            "it has a curl, and so has no potential; or it spans too few cells of the solver's mesh"
        )

    # The nodes miss the peak of the field at a sharp edge, which must not spread to the traps.
    misses = reduce(np.add, map(np.abs, loops))
    bearable = _UNUSUAL * np.median(misses[~metal]) + round_off + np.finfo(float).tiny
    trust = (1 + ndimage.maximum_filter(misses, 3) / bearable) ** -2.0
    trust = np.where(metal, 0, np.maximum(trust, _LEAST_WEIGHT))
    potential = np.where(metal, np.nan, _fitted(rises, trust))
    return potential - np.nanmin(potential)


def _metal_of(gradient: Array) -> Array:
    """Within metal the field vanishes in whole cells, and at a null only on a point or a line."""
    strength = np.linalg.norm(gradient, axis=-1)
    vanishes = strength == 0
    cells = ndimage.binary_opening(vanishes, np.ones((2, 2, 2)))
    return np.isnan(strength) | (vanishes & ndimage.maximum_filter(cells, _TIPS))


def _loops(rises: list[Array]) -> list[Array]:
    """For each of the three planes, the sum (X, Y, Z) of the rises around the face at each node."""
    loops = []
    for first, second in combinations(range(3), 2):
        around = np.diff(rises[first], axis=second) - np.diff(rises[second], axis=first)
        last_nodes = [(0, int(axis in (first, second))) for axis in range(3)]
        loops.append(np.pad(around, last_nodes, "edge"))
    return loops


def _has_curl(
    axes: Sequence[Array], gradient: Array, loops: list[Array], metal: Array, round_off: float
) -> bool:
    """Whether at most nodes the loops add up over a patch, as those of noise or a mesh do not."""
    changes = np.zeros(metal.shape)
    for component, axis in np.ndindex(3, 3):
        steps = _along(np.gradient(axes[component]), component)
        changes += np.abs(np.gradient(gradient[..., component], axis=axis)) * steps
    allowed = _CURL * ndimage.uniform_filter(np.nan_to_num(changes), _PATCH) + round_off
    curl = sum(np.abs(ndimage.uniform_filter(loop, _PATCH)) for loop in loops)
    return bool(np.mean((curl > allowed)[~metal]) > 0.5)


def _along(values: Array, axis: int) -> Array:
    return np.expand_dims(values, [other for other in range(3) if other != axis])


def _fitted(rises: list[Array], trust: Array) -> Array:
    """The values whose steps along each axis are nearest to `rises`, by weighted least squares.

    Conjugate gradients solve the normal equations. With equal weights they would be Poisson's,
    which a cosine transform solves at once, so that is the preconditioner. This is the weighted
    phase unwrapping of Ghiglia and Romero, J. Opt. Soc. Am. A 11, 107 (1994).
    """
    shape = trust.shape
    weights = [np.minimum(np.delete(trust, 0, a), np.delete(trust, -1, a)) for a in range(3)]

    def gathered(steps: list[Array]) -> Array:
        """Minus the divergence of the weighted steps."""
        terms = (np.diff(weights[a] * steps[a], axis=a, prepend=0, append=0) for a in range(3))
        return -np.ravel(sum(terms))

    def normal(values: Array) -> Array:
        return gathered([np.diff(values.reshape(shape), axis=axis) for axis in range(3)])

    waves = (_along(2 - 2 * np.cos(np.pi * np.arange(n) / n), a) for a, n in enumerate(shape))
    eigenvalues = np.array(sum(waves))
    eigenvalues[0, 0, 0] = np.inf  # the constant is free

    def poisson(values: Array) -> Array:
        return fft.idctn(fft.dctn(values.reshape(shape)) / eigenvalues).ravel()

    wanted = gathered(rises)
    square = trust.size, trust.size
    values, unfinished = cg(
        LinearOperator(square, normal, dtype=float),
        wanted,
        rtol=_TOLERANCE,
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator(square, poisson, dtype=float),
    )
    if unfinished:
        residual = np.linalg.norm(normal(values) - wanted)
        if residual > _ROUND_OFF * np.linalg.norm(wanted):
            raise ValueError("no potential could be fitted to it; export the potential instead")
    return values.reshape(shape)
