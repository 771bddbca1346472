"""The dual of a program with many rows, by a primal-dual interior-point method.

With many sites the switching function is nearly flat over whole areas, and the rounded kinks of
`dual` take hundreds of steps. Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 575, 1992)
takes a few dozen. Nothing here is trusted either: it only chooses the patches that HiGHS gets.

Each bound of the program, θ ≥ 0, θ ≤ 1 or an inequality, has a *slack* and a *multiplier*. Both
stay positive, and at the optimum their product is zero. The dual y has y·demand = 1, and each
patch's switching function y·a is the multiplier of θ ≤ 1 less that of θ ≥ 0.

Each step solves the normal equations, whose matrix is Σ weight·a aᵀ over the patches' columns a.
It is taken from a sample of the patches, which makes the step inexact but cheap.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from trapwidgets.checks import Array
from trapwidgets.method.solve.program import Program, scattered
from trapwidgets.progress import tick

_PER_ROW = 20  # patches in the sample; fewer take more steps, and more make each dearer
_SKETCH = 6  # random directions that tell how much each patch matters to the normal matrix
_INSIDE = 0.95  # of the way to the nearest bound that a step may go
_DUALITY_GAP = 1e-8  # at which the patches on the zero line stand out from all others
_MAX_STEPS = 200  # about three times what 100 sites take
_RIDGE = 1e-14  # of the normal matrix's trace, against its rounding errors


def interior_dual(program: Program, beat: float) -> Array:
    """A dual very near the optimal one, or one that already proves C < `beat`."""
    path = _CentralPath(program)
    for _ in range(_MAX_STEPS):
        bound = np.maximum(path.switching, 0).sum() - path.dual @ program.floor
        is_beaten = bound < beat * (path.dual @ program.demand)
        if is_beaten or path.duality_gap < _DUALITY_GAP * bound:
            break
        path.advance()
        tick()
    return path.dual / abs(path.dual @ program.demand)


class _ByBound(NamedTuple):
    """The three parts of an array that has one value for each bound."""

    lower: Array  # θ ≥ 0, shape (N,)
    upper: Array  # θ ≤ 1, shape (N,)
    rows: Array  # the program's inequalities


@dataclass(frozen=True, eq=False)
class _Step:
    """The changes that one Newton step asks for."""

    slacks: Array
    multipliers: Array
    dual: Array
    switching: Array


class _CentralPath:
    """A point on the way to the optimum."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._unequal = slice(program.equalities, None)
        self._squared_norms = program.norms**2
        self._influence = self._squared_norms  # aᵀ·(normal matrix)⁻¹·a, up to a factor
        self._random = np.random.default_rng(0)

        self.dual = program.demand.copy()
        self.dual[self._unequal] = 0
        self.dual /= self.dual @ program.demand
        self.dual[self._unequal] = np.linalg.norm(self.dual) / len(self.dual)
        self.switching = self.dual @ program.rows

        # All patches start half grey, and all products at about the same size.
        typical = np.abs(self.switching).mean()
        half = np.full(len(self.switching), 0.5)
        of_rows = self.dual[self._unequal]
        of_lower = np.maximum(-self.switching, 0) + typical
        of_upper = np.maximum(self.switching, 0) + typical
        self._slacks = np.concatenate([half, half, typical / of_rows])
        self._multipliers = np.concatenate([of_lower, of_upper, of_rows])

    @property
    def duality_gap(self) -> float:
        """The sum of the products."""
        return self._slacks @ self._multipliers

    def advance(self) -> None:
        """Predict how far the products can fall, and take a step that aims there."""
        stiffness = self._by_bound(self._multipliers / self._slacks)
        weights = 1 / (stiffness.lower + stiffness.upper)
        root = self._normal_root(weights, of_rows=1 / stiffness.rows)
        count = len(self._slacks)

        predictor = self._step(root, weights, target=np.zeros(count))
        slacks = self._slacks + _longest(self._slacks, predictor.slacks) * predictor.slacks
        dual_length = _longest(self._multipliers, predictor.multipliers)
        multipliers = self._multipliers + dual_length * predictor.multipliers
        duality_gap = self.duality_gap
        centring = (slacks @ multipliers / duality_gap) ** 3
        second_order = predictor.slacks * predictor.multipliers

        step = self._step(root, weights, target=centring * duality_gap / count - second_order)
        primal_length = _longest(self._slacks, step.slacks)
        dual_length = _longest(self._multipliers, step.multipliers)
        self._slacks = self._slacks + primal_length * step.slacks
        self._multipliers = self._multipliers + dual_length * step.multipliers
        self.dual = self.dual + dual_length * step.dual
        self.switching = self.switching + dual_length * step.switching
        self._influence = self._sketched_influence(root)

    def _by_bound(self, values: Array) -> _ByBound:
        patches = len(self.switching)
        return _ByBound(*np.split(values, [patches, 2 * patches]))

    def _normal_root(self, weights: Array, of_rows: Array) -> Array:
        """The Cholesky factor of the normal matrix, to whose diagonal inequalities add `of_rows`.

        Each patch is sampled with a chance in proportion to its leverage, weight·influence.
        """
        rows = self._program.rows
        demand = self._program.demand
        wanted = _PER_ROW * len(rows)
        chances = weights * self._influence
        for _ in range(4):  # what the certain patches do not use goes to the others
            chances = np.minimum(chances * (wanted / chances.sum()), 1)
        chosen = scattered(len(chances), chances)
        sample = rows.take(chosen, axis=1)
        sample *= np.sqrt(weights[chosen] / chances[chosen])

        # Steps keep y·demand, so a term along it changes none, but it fills rows that only limit C.
        mean_diagonal = weights @ self._squared_norms / len(rows)
        normal = sample @ sample.T + np.outer(demand, demand) * mean_diagonal
        normal[self._unequal, self._unequal] += np.diag(of_rows)
        normal[np.diag_indices(len(rows))] += _RIDGE * np.trace(normal)
        return cholesky(normal, check_finite=False)

    def _sketched_influence(self, root: Array) -> Array:
        """|root⁻ᵀ·a|² for each patch, estimated from its parts along a few random directions."""
        directions = solve_triangular(root, self._random.standard_normal((len(root), _SKETCH)))
        return ((directions.T @ self._program.rows) ** 2).sum(axis=0)

    def _step(self, root: Array, weights: Array, target: Array) -> _Step:
        """Newton's step towards these products of slack and multiplier."""
        program = self._program
        unequal = self._unequal
        slacks = self._by_bound(self._slacks)
        pattern = slacks.lower
        # The multipliers that would meet the target at the present slacks, and the reverse.
        wanted_multipliers = target / self._slacks
        wanted = self._by_bound(wanted_multipliers)
        wanted_row_slacks = self._by_bound(target).rows / self.dual[unequal]

        # Each θ changes by weight·(the change of its switching function − mismatch).
        mismatch = wanted.upper - wanted.lower - self.switching
        residual = program.floor - program.rows @ (pattern - weights * mismatch)
        residual[unequal] += wanted_row_slacks
        right_sides = np.column_stack([residual, program.demand])
        dual_change, per_scale = cho_solve((root, False), right_sides).T
        # C takes the value that restores y·demand = 1.
        lacking = 1 - program.demand @ (self.dual + dual_change)
        dual_change += per_scale * lacking / (program.demand @ per_scale)

        switching_change = dual_change @ program.rows
        pattern_change = weights * (switching_change - mismatch)
        growth = 1 + dual_change[unequal] / self.dual[unequal]
        row_slack_change = wanted_row_slacks - slacks.rows * growth
        slack_change = np.concatenate([pattern_change, -pattern_change, row_slack_change])
        return _Step(
            slacks=slack_change,
            multipliers=wanted_multipliers - self._multipliers * (1 + slack_change / self._slacks),
            dual=dual_change,
            switching=switching_change,
        )


def _longest(values: Array, changes: Array) -> float:
    """The share of `changes` that keeps all `values` positive."""
    steepest_fall = float(-(changes / values).min())
    return 1 / max(1.0, steepest_fall / _INSIDE)
