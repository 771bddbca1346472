"""Removing spurious traps, by keeping E_z away from zero on the vertical line through each."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import positive
from trapwidgets.errors import NoOptimum
from trapwidgets.method.design import Design, Trap, checked_design, is_optimised, signs_of
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.notes import suppression_notes
from trapwidgets.method.reports import (
    certified,
    compounded,
    cost_between,
    recorded,
    restated,
    suppression_of,
)
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.optimum import best_design, optimum_of
from trapwidgets.method.suppression.guard_lines import Line, lines_through
from trapwidgets.method.traps.spurious import find_spurious
from trapwidgets.progress import tick, working_on

DEFAULT_MARGIN = 0.02
_MAX_COST = 0.9
_ATTEMPTS = 8  # designs that the search looks at before it gives up
_MAX_CONSTRAINTS = 150  # that one search adds
_ALIKE = 0.1  # of their height and κ: traps that differ by less are taken as symmetric copies
_FIRST_SAMPLES = 5  # constraints on each stretch on which a new line fails
_LATER_SAMPLES = 3  # and on each on which it fails again


def suppress_spurious(
    design: Design,
    *,
    margin: float = DEFAULT_MARGIN,
    minima: bool | Literal["auto"] = False,
    max_cost: float = _MAX_COST,
) -> Design:
    """A new optimum for the same layout without spurious nulls, as far as that is possible.

    The result's `suppression` gives the price in κ, the nulls that remain (also in a warning),
    and the minima left where nulls were, with their depth.

    Args:
        design: any design. One from `evaluate` is first replaced by its layout's optimum.
            One with a design rule keeps it, and the report of an earlier call is added to.
        margin: the least |E_z| on each line, as a fraction of the strongest that was there
            at that height or above. More costs more κ, and leaves shallower minima.
        minima: also remove the minima that are not nulls, at a higher price. With "auto",
            only if that leaves no more nulls than sparing them does.
        max_cost: the largest fraction of κ to give up.
    """
    with working_on("suppress", show=None):
        result = suppressed(design, positive("margin", margin), minima, max_cost)
    report = result.suppression
    if report and (report.remaining or (minima not in (False, "auto") and report.minima)):
        caution(" ".join(suppression_notes(report, result)), stacklevel=2)
    as_usual = (margin, max_cost) == (DEFAULT_MARGIN, _MAX_COST) and is_optimised(design)
    kind = "auto" if minima == "auto" else "minima" if minima else True
    return recorded(result, design, as_usual, suppress=kind)


def suppressed(
    design: Design,
    margin: float = DEFAULT_MARGIN,
    minima: bool | Literal["auto"] = False,
    max_cost: float = _MAX_COST,
) -> Design:
    """`suppress_spurious` without its progress bar and its warning."""
    if not 0 < positive("max_cost", max_cost) <= 1:
        raise ValueError(f"max_cost must be a fraction between 0 and 1, got {max_cost:g}")
    is_given = not is_optimised(checked_design(design))
    start = restated(optimum_of(design.layout), design) if is_given else design
    best = _without_spurious(start, margin, bool(minima), max_cost)
    if minima == "auto" and find_spurious(best):
        with_dimples = _without_spurious(start, margin, False, max_cost)
        best = min(best, with_dimples, key=lambda design: len(find_spurious(design)))

    before = find_spurious(start)
    cost = cost_between(start, best)
    if earlier := start.suppression:
        before += earlier.removed
        cost = compounded(earlier.cost, cost)
    report = suppression_of(best, before, cost)
    if is_given:
        replaced = "The given electrodes were replaced by their layout's optimum first."
        best = replace(best, notes=(*best.notes, replaced))
    return restated(best, start, suppression=report, added_by="suppress_spurious")


def _without_spurious(start: Design, margin: float, minima: bool, max_cost: float) -> Design:
    """The design with the fewest traps that was found, with the rule of `start`; or `start`."""
    optimum = certified(start)
    best = _Search(optimum, margin, minima, least_scale=(1 - max_cost) * abs(start.scale)).run()
    if best is optimum:
        return start
    if start.rule is None:
        return best
    return start.rule.applied_to(best, context="without its spurious traps: ")


@dataclass(frozen=True, eq=False)
class _Plan:
    """Guard lines, and the `draft` that they give on coarse patches."""

    lines: list[Line]
    draft: Design
    unguarded: int  # the traps that were known, and have no line yet


@dataclass(frozen=True, eq=False)
class _Search:
    """A best-first search through the lines' signs, one group of equal traps at a time."""

    start: Design
    margin: float
    minima: bool
    least_scale: float

    def run(self) -> Design:
        best = self.start
        at_start = len(self._traps(self.start))
        plans = self._plans(self.start, [])
        for _ in range(_ATTEMPTS):
            if not plans:
                break
            plans.sort(key=lambda plan: (plan.unguarded, -abs(plan.draft.scale)))
            plan = plans.pop(0)
            design = self._carried_out(plan)
            if design is None:
                continue
            left = len(self._traps(design))
            if left < len(self._traps(best)):
                best = design
            if left == 0:
                break
            if left <= at_start:
                plans += self._plans(design, plan.lines)
        return best

    def _traps(self, design: Design) -> list[Trap]:
        return find_spurious(design, minima=self.minima)

    def _plans(self, design: Design, lines: list[Line]) -> list[_Plan]:
        """The `lines` of a design, and new ones of either sign through its strongest traps."""
        traps = self._traps(design)
        if not traps:
            return []
        strongest = max(traps, key=lambda trap: trap.kappa)
        alike = [trap for trap in traps if _is_like(trap, strongest)]
        coarse = self.start.workings.basis.coarser()
        plans = []
        for sign in 1, -1:
            added = lines_through(design, alike, sign, self.margin, self.minima)
            guards = _tight(lines, design) + _failing(added, design, _FIRST_SAMPLES)
            if draft := self._enforced(coarse, lines + added, guards):
                plans.append(_Plan(lines + added, draft, unguarded=len(traps) - len(alike)))
        return plans

    def _carried_out(self, plan: _Plan) -> Design | None:
        """The plan's design on the patches of the start."""
        basis = self.start.workings.basis
        if plan.draft.workings.basis is basis:
            return plan.draft
        return self._enforced(basis, plan.lines, _tight(plan.lines, plan.draft))

    def _enforced(self, basis: Basis, lines: list[Line], guards: list[Constraint]) -> Design | None:
        """Solve, adding `guards` where the lines fail until they hold; None if they cannot."""
        start = self.start
        while len(guards) <= _MAX_CONSTRAINTS:
            tick()
            constraints = (*start.constraints, *guards)
            try:
                design = best_design(
                    start.layout, basis, constraints, [signs_of(start)], beat=self.least_scale
                )
            except NoOptimum:  # infeasible, too dear or beyond precision: these traps stay
                return None
            failing = _failing(lines, design, _LATER_SAMPLES)
            if not failing:
                return design
            if set(failing) <= set(guards):
                return None
            guards = list(dict.fromkeys(guards + failing))  # each once, in their order
        return None


def _is_like(trap: Trap, model: Trap) -> bool:
    same_height = np.isclose(trap.position[2], model.position[2], rtol=_ALIKE, atol=0)
    return bool(same_height and np.isclose(trap.kappa, model.kappa, rtol=_ALIKE, atol=0))


def _tight(lines: list[Line], design: Design) -> list[Constraint]:
    return [guard for line in lines for guard in line.tight(design.field)]


def _failing(lines: list[Line], design: Design, samples: int) -> list[Constraint]:
    return [guard for line in lines for guard in line.failing(design.field, samples)]
