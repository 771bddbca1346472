"""The exact optimum of a program: HiGHS on a band of patches, certified on all of them.

This is column generation (Bertsimas and Tsitsiklis, Introduction to Linear Optimization, ch. 6).
A dual y makes each patch rf or ground by the sign of its switching function y·a. Only the band of
patches near that function's zero is left for HiGHS to decide.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus, HighsStatus

from trapwidgets.checks import Array
from trapwidgets.errors import NoOptimum
from trapwidgets.method.solve.dual import estimate
from trapwidgets.method.solve.interior import interior_dual
from trapwidgets.method.solve.program import Program
from trapwidgets.progress import tick

_MAX_DUALITY_GAP = 1e-6
_MAX_RESIDUAL = 1e-8  # of C
_NEGLIGIBLE_GAIN = 1e-10  # of C, from patches outside the band
_SMALL = 400  # patches that HiGHS takes all at once
_MANY_ROWS = 80  # from which the interior-point method is the quicker
_WIDEST = 40  # patches a row; if even that method needs a wider band, HiGHS would take minutes
_WIDENING = 3
_INFEASIBLE = HighsModelStatus.kInfeasible, HighsModelStatus.kUnboundedOrInfeasible
_AS_STARTED = 0  # the value of `threads` that accepts a scheduler of any size
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    # Our methods are serial. By default HiGHS would still start idle workers for half the cores
    # in each thread that calls it, and those are known to hang.
    "parallel": "off",
    "threads": 1,
}


@dataclass(frozen=True, eq=False)
class Optimum:
    """Patch values (N,), the C that they reach, and the dual (m,) that proves it best."""

    values: Array
    scale: float
    dual: Array
    duality_gap: float


class _Solution(NamedTuple):
    """The same, before it is certified."""

    values: Array
    scale: float
    dual: Array


def solve(program: Program, beat: float = 0.0) -> Optimum | None:
    """The optimum, or None if no pattern reaches a C above `beat` and above zero."""
    if not program.demand[: program.equalities].any():
        return None
    size = float(np.linalg.norm(program.demand))
    program = replace(program, demand=program.demand / size)
    beat = max(beat * size, 1e-9 * program.norms.sum())

    best = _solve_in_bands(program, beat)
    if best is None:
        return None
    return replace(best, scale=best.scale / size, dual=best.dual / size)


def _first_guess(program: Program, beat: float) -> tuple[Array, int]:
    """A dual (m,), and how many patches to leave open around it."""
    rows, patches = program.rows.shape
    if patches <= _SMALL:
        return np.zeros(rows), patches
    if program.equalities >= _MANY_ROWS:
        return interior_dual(program, beat), 100 + 2 * rows
    return estimate(program, beat), min(100 + 8 * rows, patches // 4)


def _solve_in_bands(program: Program, beat: float) -> Optimum | None:
    """Widen the band until its dual agrees with all patches outside it."""
    rows, patches = program.rows.shape
    dual, width = _first_guess(program, beat)
    switching = dual @ program.rows
    band = np.zeros(patches, bool)
    while True:
        width = min(width, patches)
        if program.equalities >= _MANY_ROWS and width > _WIDEST * rows:
            raise NoOptimum(
                "the optimum could not be found: the conditions are so nearly dependent that they "
                "are at the limit of double precision. Set constraints and sites further apart, "
                "or give the constraints a range."
            )
        if dual.any() and program.bound(dual, switching) <= beat:
            return None

        least_decided = np.argpartition(np.abs(switching) / program.norms, width - 1)[:width]
        band[least_decided] = True
        values = ((switching > 0) & ~band).astype(float)
        columns = np.flatnonzero(band)
        found = _solve_whole(program.of_columns(columns, values), dual)
        tick()
        if found is None:  # too narrow a band is infeasible
            if band.all():
                return None
            width *= _WIDENING
            continue

        values[columns] = found.values
        new_switching = found.dual @ program.rows
        contradicted = ~band & ((new_switching > 0) != (switching > 0))
        if np.abs(new_switching[contradicted]).sum() <= _NEGLIGIBLE_GAIN * abs(found.scale):
            if found.scale <= beat:
                return None
            return _certified(program, found._replace(values=values), new_switching)
        if contradicted.sum() > width:  # this dual is worse than the last
            width *= _WIDENING
        else:
            band |= contradicted
            dual = found.dual
            switching = new_switching


def _certified(program: Program, solution: _Solution, switching: Array) -> Optimum:
    """The solution with its duality gap, if that is small and the patches meet all rows."""
    duality_gap = abs(program.bound(solution.dual, switching) / solution.scale - 1)
    violation = program.violation(program.rows @ solution.values, solution.scale)
    residual = np.abs(violation).max() / solution.scale
    if not (duality_gap < _MAX_DUALITY_GAP and residual < _MAX_RESIDUAL):
        raise NoOptimum(
            f"the optimum could not be certified (duality gap {duality_gap:.1e}, residual "
            f"{residual:.1e}): the demands are at the limit of double precision"
        )
    return Optimum(solution.values, solution.scale, solution.dual, duality_gap)


def _solve_whole(program: Program, guess: Array) -> _Solution | None:
    """HiGHS's solution for all columns of `program`; None if there is none."""
    # The unknowns are the patches' values, and then C.
    matrix = np.column_stack([program.rows, -program.demand])
    # Adding equalities to the objective changes no optimum, but starts the simplex at `guess`.
    shift = np.where(np.arange(len(guess)) < program.equalities, guess, 0)
    gain = shift @ matrix
    gain[-1] += 1  # the objective itself is C

    for method in "simplex", "ipm":
        highs = _model(program, matrix, gain, method)
        has_run = _run(highs) != HighsStatus.kError
        status = highs.getModelStatus()
        if has_run and status in _INFEASIBLE:
            return None
        solution = highs.getSolution()
        is_complete = solution.value_valid and solution.dual_valid
        if has_run and status == HighsModelStatus.kOptimal and is_complete:
            break
    else:
        raise NoOptimum(f"HiGHS could not solve the program: {highs.modelStatusToString(status)}")

    dual = shift + np.array(solution.row_dual)
    dual[program.equalities :] = np.maximum(dual[program.equalities :], 0)
    unknowns = _refined(program, matrix, np.array(solution.col_value), dual)
    values = unknowns[:-1]
    scale = float(unknowns[-1])
    return _Solution(values, scale, dual / (dual @ program.demand))


def _model(program: Program, matrix: Array, gain: Array, method: str) -> highspy.Highs:
    """HiGHS, set to maximise gain·x with patches from 0 to 1 and C free."""
    rows, patches = program.rows.shape
    highs = highspy.Highs()
    for name, value in (_OPTIONS | {"solver": method}).items():
        _set_option(highs, name, value)

    upper = np.where(np.arange(rows) < program.equalities, program.floor, np.inf)
    no_indices = np.empty(0, np.int32)
    status = highs.addRows(rows, program.floor, upper, 0, no_indices, no_indices, np.empty(0))
    _check(status, "the program's bounds")

    lowest = np.append(np.zeros(patches), -np.inf)
    highest = np.append(np.ones(patches), np.inf)
    column_starts = np.arange(0, matrix.size, rows, dtype=np.int32)
    row_indices = np.tile(np.arange(rows, dtype=np.int32), patches + 1)
    entries = matrix.ravel(order="F")
    status = highs.addCols(
        patches + 1, -gain, lowest, highest, matrix.size, column_starts, row_indices, entries
    )
    _check(status, "the program's matrix")
    return highs


def _run(highs: highspy.Highs) -> HighsStatus:
    """Solve, in a thread in which the user's own program may use HiGHS before or after.

    The first run in a thread fixes the size of its scheduler, and no other size is then accepted.
    """
    status = highs.run()
    if status == HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
        _set_option(highs, "threads", _AS_STARTED)  # the scheduler is the user's, and stays
        return highs.run()
    highspy.Highs.resetGlobalScheduler(False)  # that of this thread, despite the name
    return status


def _set_option(highs: highspy.Highs, name: str, value: Any) -> None:
    _check(highs.setOptionValue(name, value), f"the option {name} = {value!r}")


def _check(status: HighsStatus, what: str) -> None:
    """A warning, as of tiny entries that were dropped, is left to the certificate."""
    if status == HighsStatus.kError:
        raise NoOptimum(f"HiGHS refused {what}")


def _refined(program: Program, matrix: Array, unknowns: Array, dual: Array) -> Array:
    """One step of iterative refinement, since high traps magnify any residual 10⁷ times."""
    patches = unknowns[:-1]
    railed = np.abs(patches - np.round(patches)) < 1e-11
    patches[railed] = np.abs(np.round(patches[railed]))
    free = np.append(~railed, True)
    active = (np.arange(len(dual)) < program.equalities) | (dual > 0)
    residual = (program.floor - matrix @ unknowns)[active]
    correction, *_ = np.linalg.lstsq(matrix[active][:, free], residual, rcond=1e-9)
    unknowns[free] += correction
    np.clip(patches, 0, 1, out=patches)
    return unknowns
