"""Removing spurious traps, by keeping E_z away from zero on the vertical line through each."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapwidgets.analysis.nulls import survey
from trapwidgets.analysis.spurious import find_spurious
from trapwidgets.checks import Array, positive
from trapwidgets.design import Design, Suppression, Trap, checked_design
from trapwidgets.geometry import shortest
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.solve.optimize import NoSolutionError, best_design, optimize

DEFAULT_MARGIN = 0.02
_ROUNDS = 6
_HEIGHTS = 60  # at which a line is watched; few of them become rows
_MAX_ROWS = 250


@dataclass(frozen=True, eq=False)
class _Line:
    """On `points` (H, 3), sign·∂Φ/∂z must stay above `least` (H,)."""

    points: Array
    least: Array
    sign: int

    def missing(self, design: Design, monotonic: bool) -> list[Constraint]:
        """Constraints at the worst heights of each stretch on which `design` fails."""
        gradient, hessian = design.field._expansion(self.points)
        found = [
            self._constraint(index, "z", self.sign, self.least[index])
            for index in _worst(self.sign * gradient[:, 2] / self.least - 0.5)
        ]
        if monotonic:  # a field that only falls with height has no minimum
            fall = self.least / self.points[:, 2]
            found += [
                self._constraint(index, "zz", -self.sign, fall[index])
                for index in _worst(-self.sign * hessian[:, 2, 2] / fall - 0.5)
            ]
        return found

    def _constraint(self, index: int, name: str, sign: int, least: float) -> Constraint:
        bounds = (least, None) if sign > 0 else (None, -least)
        return Constraint(self.points[index], name, *bounds)


def _worst(slack: Array) -> list[int]:
    """For each run of negative `slack`: its ends, and three heights within."""
    failing = np.flatnonzero(slack < 0)
    runs = np.split(failing, np.flatnonzero(np.diff(failing) > 1) + 1)
    shares = np.array([0, 0.1, 0.25, 0.5, 1])
    return [
        int(index)
        for run in runs
        if len(run)
        for index in np.unique(run[(shares * (len(run) - 1)).round().astype(int)])
    ]


def suppress_spurious(
    design: Design,
    *,
    margin: float = DEFAULT_MARGIN,
    minima: bool = False,
    max_cost: float = 0.9,
) -> Design:
    """A new optimum for the same layout without spurious nulls, as far as that is possible.

    The result's `suppression` gives the price in κ, the nulls that remain (also in a warning),
    and the minima left where nulls were, with their depth.

    Args:
        design: any design. One from `evaluate` is first replaced by its layout's optimum.
        margin: the least |E_z| on each line, as a fraction of the strongest that was there
            at that height or above. More costs more κ, and leaves shallower minima.
        minima: also remove the minima that are not nulls, at a higher price.
        max_cost: the largest fraction of κ to give up.
    """
    return suppressed(design, positive("margin", margin), minima, max_cost, lambda: None, warn=True)


def suppressed(
    design: Design,
    margin: float = DEFAULT_MARGIN,
    minima: bool = False,
    max_cost: float = 0.9,
    checkpoint: Callable[[], None] = lambda: None,
    warn: bool = False,
) -> Design:
    """`suppress_spurious`, calling `checkpoint` before each solve so that it can be cut short."""
    if not 0 < positive("max_cost", max_cost) <= 1:
        raise ValueError(f"max_cost must be a fraction between 0 and 1, got {max_cost:g}")
    start = design if checked_design(design).gap is not None else optimize(design.layout)
    best = current = start
    lines: list[_Line] = []
    for _ in range(_ROUNDS):
        before = current
        for group in _alike(find_spurious(before, minima=minima)):
            chosen, floor = None, (1 - max_cost) * abs(start.scale)
            for trial in _options(before, group, margin):
                try:
                    found = _enforce(current, lines + trial, minima, floor, checkpoint)
                except NoSolutionError:
                    continue
                chosen, floor = (found, trial), abs(found.scale) * (1 + 1e-9)
            if chosen:
                current, lines = chosen[0], lines + chosen[1]
        left = len(find_spurious(current, minima=minima))
        if left < len(find_spurious(best, minima=minima)):
            best = current
        if not left or current is before:
            break

    traps = find_spurious(best, minima=True)
    report = Suppression(
        cost=1 - abs(best.scale / start.scale),
        removed=tuple(find_spurious(start)),
        remaining=tuple(trap for trap in traps if trap.is_null),
        minima=tuple(trap for trap in traps if not trap.is_null),
    )
    notes = _notes(report)
    if warn and (report.remaining or (minima and report.minima)):
        warnings.warn(" ".join(notes), stacklevel=3)
    kept = () if best.suppression else best.notes
    return replace(best, suppression=report, notes=(*kept, *notes))


def _alike(traps: Sequence[Trap]) -> list[list[Trap]]:
    """The traps in groups that symmetry seems to make equal, the strongest group first."""
    groups: list[list[Trap]] = []
    for trap in sorted(traps, key=lambda trap: -trap.kappa):
        for group in groups:
            twin = group[0]
            if np.allclose([trap.position[2], trap.kappa], [twin.position[2], twin.kappa], 0.05, 0):
                group.append(trap)
                break
        else:
            groups.append([trap])
    return groups


def _options(design: Design, group: Sequence[Trap], margin: float) -> list[list[_Line]]:
    """The group's lines with either sign of E_z, the nearer to the present field first."""
    space, lines, preference = design._once(survey).space, [], 0.0
    for trap in group:
        low, high = space.low[2] * (1 if space.boxed else 0.9), space.high[2]
        # At a site E_z must vanish, so a line through one ends short of it.
        offsets = shortest(space.sites - trap.position, space.cell)
        for *sideways, rise in offsets:
            if np.hypot(*sideways) < 0.05 * design.layout._lengths.min():
                end = trap.position[2] + 0.7 * rise
                low, high = (low, min(high, end)) if rise > 0 else (max(low, end), high)
        spaced = np.linspace if space.boxed else np.geomspace
        points = np.tile(trap.position, (_HEIGHTS, 1))
        points[:, 2] = spaced(low, high - 1e-6 * (high - low), _HEIGHTS)
        slope = design.field._at(points, ["z"])[:, 0]
        envelope = np.maximum.accumulate(np.abs(slope)[::-1])[::-1]
        # Far up, the field is weaker than any trap that counts.
        counts = envelope * points[:, 2] > design._once(survey).weakest
        counts[0] = True
        lines.append(_Line(points[counts], margin * np.maximum(envelope[counts], 1e-300), 1))
        preference += float(slope @ points[:, 2])
    signs = (1, -1) if preference > 0 else (-1, 1)
    return [[replace(line, sign=sign) for line in lines] for sign in signs]


def _enforce(
    design: Design,
    lines: Sequence[_Line],
    monotonic: bool,
    beat: float,
    checkpoint: Callable[[], None],
) -> Design:
    """Add rows where the lines fail, until they hold."""
    choice = [np.full(len(design.layout.sites), np.sign(design.scale))]
    while missing := [row for line in lines for row in line.missing(design, monotonic)]:
        constraints = tuple(dict.fromkeys([*design.constraints, *missing]))
        if not len(design.constraints) < len(constraints) <= _MAX_ROWS:
            raise NoSolutionError
        checkpoint()
        try:
            design = best_design(design.layout, design._basis, constraints, choice, beat=beat)
        except ValueError as error:  # too many rows, or beyond precision: these traps stay
            raise NoSolutionError from error
    return design


def _notes(report: Suppression) -> list[str]:
    def places(traps: Sequence[Trap]) -> str:
        return ", ".join("({:.3f}, {:.3f}, {:.3f})".format(*trap.position) for trap in traps)

    notes = []
    if report.removed:
        notes.append(
            f"Spurious nulls: {len(report.removed)} before, {len(report.remaining)} now, "
            f"at a cost of {100 * report.cost:.2g} % of κ."
        )
    if report.remaining:
        notes.append(f"Spurious nulls remain at {places(report.remaining)}.")
    if report.minima:
        deepest = max(trap.eta or 0 for trap in report.minima)
        notes.append(
            f"Minima that are not nulls lie at {places(report.minima)}, up to η = {deepest:.2g} deep."
        )
    return notes
