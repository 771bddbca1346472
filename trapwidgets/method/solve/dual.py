"""A close guess at the dual, so that HiGHS needs only the patches along the outline.

For a dual y with y·demand = 1, no pattern exceeds the bound C ≤ Σ max(0, y·a) − y·floor, summed
over the patches' columns a. That has only one unknown for each row. A patch's *distance* from the
outline is y·a/|a|. With the kinks of max rounded over some width in distance, Newton's method
minimises the bound in a few steps. Then the width shrinks, and with it the band of patches that
are still undecided. Nothing here is trusted: it only chooses the band.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from trapwidgets.checks import Array
from trapwidgets.method.solve.program import Program, scattered
from trapwidgets.progress import checkpoint

# Rounds, each at one width.
_ROUNDS = 60
_REACH = 4  # widths within which patches take part in a round
_SHRINK = 4  # of the width after a round, at most
_NARROWEST = 1e-9

_SMOOTH = 0.03  # the width of a `RoundedBound`
_ALIGNED = 0.05  # the least cosine between a new demand and a dual that is still of use

# Newton's method within a round.
_STEPS = 12
_NEGLIGIBLE = 0.02  # widths: a step that changes no distance by more is the last
_SMALL = 0.3  # and so is a whole step of this size
_SMALL_IN_A_GUESS = 1  # or of this, where a narrower round or HiGHS follows
_BACKTRACKS = 20
_SHORTEN = 0.4
_ENOUGH = 0.1  # of the fall that the slope promises


class _Guess(NamedTuple):
    dual: Array
    width: float


class _Rounded(NamedTuple):
    """The rounded Σ max(0, y·a), and the grey pattern that is its derivative by each y·a."""

    total: float
    pattern: Array


def estimate(program: Program, beat: float) -> Array:
    """A dual near the optimal one, or one that already proves C < `beat`."""
    count, patches = program.rows.shape
    dual = program.demand.copy()
    dual[program.equalities :] = 0
    dual /= dual @ program.demand
    guess = _Guess(dual, width=0.3 * float(np.linalg.norm(dual)))

    sample_size = max(min(patches // 16, 8_000), 2_000, 40 * count)
    if patches > 3 * sample_size:
        guess = _narrowed(_sampled(program, sample_size), guess, sample_size // 12, beat)
        guess = _Guess(guess.dual, guess.width / _SHRINK)
    undecided = min(60 + 6 * count, patches // 16)
    return _narrowed(program, guess, undecided, beat).dual


class RoundedBound:
    """The least rounded bound on C: near the optimum, but smooth in the demands, and quick.

    Each call starts from the dual of the last, so it suits demands that change little by little.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._dual: Array | None = None

    def at(self, demand: Array) -> tuple[float, Array]:
        """C for this demand (m,), and the dual y with y·demand = 1."""
        size = np.linalg.norm(demand)
        program = replace(self._program, demand=demand / size)
        dual = self._dual
        if dual is None or dual @ program.demand < _ALIGNED * np.linalg.norm(dual):
            dual = program.demand.copy()
            dual[program.equalities :] = 0
        dual = dual / (dual @ program.demand)
        for _ in range(_ROUNDS):
            dual, is_settled = _minimised(program, dual, _SMOOTH, radius=1, small=_SMALL)
            if is_settled:
                break
        self._dual = dual
        rounded = _rounded(dual @ program.rows / program.norms, program.norms, _SMOOTH)
        bound = max(rounded.total - dual @ program.floor, np.finfo(float).tiny)
        return float(bound / size), dual / size


def _sampled(program: Program, size: int) -> Program:
    """A program of about `size` patches that stand for all."""
    norms = program.norms
    chances = np.minimum(norms * (size / norms.sum()), 1)
    chosen = scattered(len(norms), chances)
    rows = program.rows.take(chosen, axis=1) / chances[chosen]
    # The sample is made exact for the half-grey pattern, which halves its error.
    error = (program.rows @ np.ones(len(norms)) - rows.sum(axis=1)) / 2
    return program.with_rows(rows).given(error)


def _narrowed(program: Program, guess: _Guess, undecided: int, beat: float) -> _Guess:
    """Shrink the width until about `undecided` patches lie in it, or the bound is below `beat`."""
    dual, width = guess
    fewest = min(2 * len(dual), len(program.norms))  # that determine the dual
    # While the dual stays within a round's reach, the next needs only the patches of that round.
    left = program
    for _ in range(_ROUNDS):
        switching = dual @ left.rows
        if left.bound(dual, switching) < beat:
            break
        distances = switching / left.norms
        near = np.flatnonzero(np.abs(distances) < _REACH * width)
        if len(near) < fewest:
            width *= 2
            left = program
            continue
        is_surely_rf = distances >= _REACH * width
        left = left.of_columns(near, is_surely_rf.astype(float))
        radius = (_REACH - 1) * width
        dual, is_settled = _minimised(left, dual, width, radius, small=_SMALL_IN_A_GUESS)
        if not is_settled:
            width *= 1.5
            left = program
        elif len(near) <= _REACH * undecided or width < _NARROWEST:
            break
        else:
            width /= min(_SHRINK, 1.2 * len(near) / (_REACH * undecided))
    return _Guess(dual, width)


def _minimised(
    program: Program, start: Array, width: float, radius: float, small: float
) -> tuple[Array, bool]:
    """The dual with the least rounded bound, and whether that is a minimum.

    It is none if some distance has changed by `radius` since the `start`, which ends the search.
    """
    rows = program.rows
    norms = program.norms
    dual = start
    at_start = start @ rows / norms
    distances = at_start
    rounded = _rounded(distances, norms, width)
    for _ in range(_STEPS):
        checkpoint()
        gradient = rows @ rounded.pattern - program.floor
        step = newton_step(program, dual, gradient, _hessian(rows, norms, distances, width))
        changes = step @ rows / norms
        largest_change = np.abs(changes).max()
        if largest_change < _NEGLIGIBLE * width:
            return dual + step, True

        # Backtracking, until Armijo's condition holds.
        length = min(1.0, radius / largest_change)
        for _ in range(_BACKTRACKS):
            trial = _rounded(distances + length * changes, norms, width)
            rise = trial.total - rounded.total - length * step @ program.floor
            if rise <= _ENOUGH * length * step @ gradient:
                break
            length *= _SHORTEN
        dual = dual + length * step
        distances = distances + length * changes
        rounded = trial

        if np.abs(distances - at_start).max() >= 0.999 * radius:
            return dual, False
        if length == 1 and largest_change < small * width:
            break
    return dual, True


def _rounded(distances: Array, norms: Array, width: float) -> _Rounded:
    """Within ±width, max(0, d) becomes the parabola (d + width)²/(4·width)."""
    clipped = np.minimum(np.maximum(distances, -width), width)
    pattern = (clipped + width) / (2 * width)
    terms = pattern * (distances + (width - clipped) / 2)
    return _Rounded(float(norms @ terms), pattern)


def _hessian(rows: Array, norms: Array, distances: Array, width: float) -> Array:
    """Σ a aᵀ/(2·width·|a|) over the patches within the width, and a little against its zeros."""
    band = np.flatnonzero(np.abs(distances) < width)
    weighted = rows.take(band, axis=1) / np.sqrt(2 * width * norms[band])
    ridge = 1e-4 * norms.sum() / (width * rows.size)
    return weighted @ weighted.T + ridge * np.eye(len(rows))


def newton_step(program: Program, dual: Array, gradient: Array, hessian: Array) -> Array:
    """The step that minimises a quadratic, keeping y·demand and y ≥ 0 on inequalities."""
    count = len(dual)
    if count == 1:
        return np.zeros(1)
    # One equality's multiplier follows from the others, so that y·demand stays.
    pivot = np.abs(program.demand[: program.equalities]).argmax()
    tangent = np.eye(count)
    tangent[pivot] -= program.demand / program.demand[pivot]
    tangent = tangent[:, np.arange(count) != pivot]
    curvature = tangent.T @ hessian @ tangent
    curvature += (1e-10 * curvature.trace() / count + 1e-100) * np.eye(count - 1)
    if program.equalities == count:
        return -tangent @ np.linalg.solve(curvature, gradient @ tangent)

    # With its Cholesky factor, the quadratic is ½|root·step − target|².
    root = cholesky(curvature, check_finite=False)
    target = -solve_triangular(root, gradient @ tangent, trans="T", check_finite=False)
    # The root is triangular, so the inequalities are a non-negative least squares of their own.
    unequal = slice(program.equalities - 1, None)
    block = root[unequal, unequal]
    present = dual[program.equalities :]
    size = np.abs(block).max()
    wanted = target[unequal] + block @ present
    allowed, _ = nnls(block / size, wanted / size, maxiter=100 * count)
    target[unequal] = block @ (allowed - present)
    return tangent @ solve_triangular(root, target, check_finite=False)
