"""From the rows that the demands give to nearly orthonormal ones with the same solutions.

Without this step HiGHS reports "Optimal" for answers that are wrong by orders of magnitude,
because the waves that make a high trap are tiny beside those that cancel. The sites' rows are made
orthonormal by a singular value decomposition, and each constraint's by Gram–Schmidt. Both work on
a sample of the columns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from trapwidgets.checks import Array
from trapwidgets.errors import NoOptimum
from trapwidgets.method.solve.demands import Demands
from trapwidgets.method.solve.program import Program, scattered
from trapwidgets.progress import checkpoint

_DEPENDENT = 1e-12  # a row this close to the span of the others is rounding error
_CANCELLED = 1e-9  # of its terms: a smaller sum is zero
_SAMPLE = 2_000


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The program for any choice of signs."""

    program: Program  # with all signs positive
    transform: Array  # from the rows of `Demands` to those of the program
    demands: Array  # (m, M)
    unreachable: Array  # (k, M): the demand in directions that no electrode moves
    tolerance: float

    def with_signs(self, signs: Array) -> Program | None:
        """The program with each site's curvature times its sign; None if only C = 0 meets it."""
        if np.linalg.norm(self.unreachable @ signs) > self.tolerance:
            return None
        return replace(self.program, demand=self.demands @ signs)


class _SiteRows(NamedTuple):
    """Combinations of the sites' rows, each of shape (…, m)."""

    orthonormal: Array
    vanishing: Array  # in which no electrode has any effect
    weights: Array  # that each row was given first
    largest: float  # singular value, without those weights


class _ConstraintRow(NamedTuple):
    combination: Array  # (m,)
    is_equality: bool
    is_vanishing: bool  # then it only limits C


def condition(rows: Array, demands: Demands, noise: float | None = None) -> Conditioned:
    """Orthonormalise `rows` (m, N), overwriting them.

    `noise` is the relative error of rows that may be dependent, as those of a few given
    electrodes are. Patches have none: their rows are all independent.
    """
    count, columns = rows.shape
    wanted = max(_SAMPLE, 8 * count) if noise is None else columns
    sample = rows[:, scattered(columns, wanted / columns)] * demands.scale[:, None]
    sample /= np.sqrt(sample.shape[1])  # so that entries end up of order 1, as HiGHS likes

    of_sites = _site_rows(sample, demands.of_sites, noise)
    of_constraints = _constraint_rows(sample, demands, of_sites, noise)
    combinations = np.vstack([of_sites.orthonormal, *(row.combination for row in of_constraints)])
    transform = combinations * demands.scale

    rows = transform_rows(rows, transform)
    rank = len(of_sites.orthonormal)
    rows[[rank + index for index, row in enumerate(of_constraints) if row.is_vanishing]] = 0
    equalities = rank + sum(row.is_equality for row in of_constraints)
    demand = demands.demand * demands.scale[:, None]
    floor = demands.floor * demands.scale
    program = Program(rows, combinations @ demand.sum(axis=1), combinations @ floor, equalities)

    weighted_demand = demand[: demands.of_sites] * of_sites.weights[:, None]
    tolerance = max(10 * (noise or 0), _CANCELLED) * float(np.linalg.norm(weighted_demand))
    return Conditioned(
        program, transform, combinations @ demand, of_sites.vanishing @ demand, tolerance
    )


def transform_rows(rows: Array, transform: Array) -> Array:
    """`transform @ rows`, written over `rows` so that memory does not double."""
    width = max(256, 100_000 // len(rows))
    for first in range(0, rows.shape[1], width):
        checkpoint()
        block = rows[:, first : first + width]
        block[: len(transform)] = transform @ block
    return rows[: len(transform)]


def _site_rows(sample: Array, count: int, noise: float | None) -> _SiteRows:
    """From the first `count` rows of the sample."""
    own = sample[:count]
    # Patches' rows are each exact to rounding, however small; given electrodes' are not.
    weights = 1 / np.linalg.norm(own, axis=1) if noise is None else np.ones(count)
    triangle = np.transpose(np.linalg.qr(own.T * weights, mode="r"))
    left, singular, _ = np.linalg.svd(triangle)
    checkpoint()
    rank = int((singular > max(noise or 0, _DEPENDENT) * singular[0]).sum())
    if noise is None and rank < count:
        raise NoOptimum(
            "the sites are too close together for their height: telling them apart is beyond "
            "the limit of double precision. Lower z/d."
        )
    directions = np.zeros((count, len(sample)))
    directions[:, :count] = left.T * weights
    orthonormal = directions[:rank] / singular[:rank, None]
    return _SiteRows(orthonormal, directions[rank:], weights, singular[0] / weights.max())


def _constraint_rows(
    sample: Array, demands: Demands, of_sites: _SiteRows, noise: float | None
) -> list[_ConstraintRow]:
    """Each constraint's row, without its part along the equalities before it."""
    sizes = np.linalg.norm(sample, axis=1)
    own_errors = _DEPENDENT * sizes
    if noise is not None:
        own_errors = max(noise, _DEPENDENT) * np.maximum(sizes, of_sites.largest)

    combinations = of_sites.orthonormal
    spanned = combinations @ sample
    found = []
    for index in _most_independent_first(sample, spanned, demands):
        is_equality = index < demands.equalities
        combination = np.eye(1, len(sample), index)[0]
        rest = sample[index]
        for _ in range(2):  # the second pass removes what rounding left of the first
            overlap = spanned @ rest
            combination = combination - overlap @ combinations
            rest = rest - overlap @ spanned
        size = np.linalg.norm(rest)
        # The rounding errors of all rows that went into the rest add up in it.
        inherited_error = _DEPENDENT * np.linalg.norm(combination * sizes)

        if size > max(own_errors[index], inherited_error):
            found.append(_ConstraintRow(combination / size, is_equality, is_vanishing=False))
            if is_equality:
                combinations = np.vstack([combinations, combination / size])
                spanned = np.vstack([spanned, rest / size])
        elif remainder := _remainder(combination, demands, of_sites):
            found.append(_ConstraintRow(combination / remainder, is_equality, is_vanishing=True))
    return found


def _remainder(combination: Array, demands: Demands, of_sites: _SiteRows) -> float:
    """The size of what a row that the equalities imply still says; 0 if it says nothing."""
    demand = demands.demand * demands.scale[:, None]
    on_scale = np.abs(combination @ demand).max()
    terms = (np.abs(combination) @ np.abs(demand)).max() + np.abs(demand).max()
    if on_scale > _CANCELLED * terms:
        return float(on_scale / np.abs(of_sites.orthonormal @ demand).max())
    floor = demands.floor * demands.scale
    constant = abs(combination @ floor)
    return float(constant) if constant > _CANCELLED * np.abs(combination) @ np.abs(floor) else 0


def _most_independent_first(sample: Array, spanned: Array, demands: Demands) -> list[int]:
    """The order in which to take the constraints' rows, with the inequalities last.

    In the given order, close constraints along a path would each magnify the errors of the last.
    """
    equalities = sample[demands.of_sites : demands.equalities]
    order = np.arange(len(equalities))
    if len(equalities) > 1:
        sizes = np.linalg.norm(equalities, axis=1, keepdims=True)
        directions = equalities / sizes.clip(np.finfo(float).tiny)
        new_parts = directions - directions @ spanned.T @ spanned
        _, order = qr(new_parts.T, mode="r", pivoting=True)
    return [*(demands.of_sites + order).tolist(), *range(demands.equalities, len(sample))]
