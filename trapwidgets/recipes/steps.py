"""What the switches make of a design."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trapwidgets.design import Design, before_suppression, strengths
from trapwidgets.progress import working_on
from trapwidgets.refine.lead import add_lead
from trapwidgets.refine.rules.apply import UnmetRule, with_rule
from trapwidgets.refine.suppression.suppress import suppressed
from trapwidgets.solve.optimize import optimize
from trapwidgets.widgets.state.request import Switches
from trapwidgets.wording import percent

_DEAR = 0.05  # of κ: more is a high price for only a part of the spurious traps


@dataclass(frozen=True)
class Failure:
    """A switch that could not be applied. `outcome` says what that leaves."""

    switch: str
    outcome: str
    error: ValueError

    def worded(self, length_text: Callable[[float], str]) -> str:
        if isinstance(self.error, UnmetRule):
            return f"{self.outcome}: {self.error.worded(length_text)}"
        return f"{self.outcome}: {self.error}"


@dataclass(frozen=True)
class Variant:
    """A design, the Python that makes it, and what there is to say about the way there."""

    design: Design
    code: str
    remarks: tuple[str, ...] = ()
    failures: tuple[Failure, ...] = ()

    def then(self, design: Design, code: str, remark: str = "") -> "Variant":
        return Variant(design, code, (*self.remarks, remark), self.failures)


def switched(start: Variant, switches: Switches, known: Callable[[Switches], Variant]) -> Variant:
    """The variant of `start` for these switches. `known` gives that for fewer of them."""
    if not switches.lead:
        switches = replace(switches, lead_azimuth=0)
    if switches == Switches.of(start.design):
        return start
    # The last that is on acts on the variant without it. A suppression keeps a rule.
    steps = (
        ("suppress", "The spurious traps stay", _without_spurious),
        ("min_feature", "The minimum feature size is not met", _with_rule),
        ("lead", "There is no rf lead", _with_lead),
        ("best_signs", "The signs are unchanged", _with_best_signs),
    )
    for name, outcome, step in steps:
        if getattr(switches, name):
            before = known(replace(switches, **{name: False}))
            try:
                return step(before, switches)
            except ValueError as error:
                failure = Failure(name, outcome, error.with_traceback(None))
                return replace(before, failures=(*before.failures, failure))
    # A file came with a switch on, which is now off.
    given = start.design
    kept = before_suppression(given)
    plain = optimize(given.layout, *_patches_of(given), constraints=kept, progress=False)
    return Variant(plain, _solved_again(start, len(kept)))


def _patches_of(design: Design) -> tuple[tuple[int, int] | None, str | None]:
    """The `resolution` and `patches` of a lattice's optimum."""
    if design.layout.cell is None or design.pattern is None:
        return None, None
    shape = design.pattern.shape
    return (shape[0], shape[1]), "triangle" if len(shape) == 3 else "parallelogram"


def _with_best_signs(before: Variant, _: Switches) -> Variant:
    given = before.design
    best = optimize(
        given.layout,
        *_patches_of(given),
        constraints=given.constraints,
        signs="best",
        progress=False,
    )
    gain = strengths(best).min() / strengths(given).min() - 1
    if given.gap is None:
        change = f", which changes κ by {100 * gain:+.1f} %" if np.isfinite(gain) else ""
        remark = f"The given electrodes were replaced by the optimum{change}."
    elif gain < 1e-5:
        remark = "The given signs are already the best."
    else:
        overlaps = (best.layout.curvatures * given.layout.curvatures).sum(axis=(1, 2))
        signs = ", ".join(np.where(overlaps > 0, "+", "−"))
        remark = f"The signs ({signs}) change κ by {100 * gain:+.1f} %."
    return before.then(best, _code_with(before, 'signs="best"'), remark)


def _without_spurious(before: Variant, _: Switches) -> Variant:
    """Without the dimples too, unless that leaves more nulls than sparing them does."""

    def nulls_left(design: Design) -> int:
        return len(design.suppression.remaining) if design.suppression else 0

    with working_on("suppress"):
        design = suppressed(before.design, minima=True)
        option = ", minima=True"
        if nulls_left(design):
            with_dimples = suppressed(before.design)
            if nulls_left(with_dimples) < nulls_left(design):
                design = with_dimples
                option = ""
    remark = "" if design.notes else "There are no spurious traps to remove."
    report = design.suppression
    if report and report.remaining and report.cost > _DEAR:
        remark = (
            f"Mind the price: {percent(report.cost)} of κ removes only {len(report.removed)} of "
            f"{len(report.removed) + len(report.remaining)} spurious nulls."
        )
    code = f"{before.code}\ndesign = tw.suppress_spurious(design{option})"
    return before.then(design, code, remark)


def _with_lead(before: Variant, switches: Switches) -> Variant:
    design = add_lead(before.design, switches.lead, switches.lead_azimuth)
    call = f"tw.add_lead(design, {switches.lead:.12g}, azimuth={switches.lead_azimuth:.12g})"
    return before.then(design, f"{before.code}\ndesign = {call}")


def _with_rule(before: Variant, switches: Switches) -> Variant:
    design = with_rule(before.design, switches.min_feature)
    return before.then(design, _code_with(before, f"min_feature={switches.min_feature:.12g}"))


def _code_with(variant: Variant, option: str) -> str:
    """The Python that solves for a variant again, with one more argument to `optimize`."""
    code = variant.code
    if not code.splitlines()[-1].startswith("design = tw.optimize("):
        code = _solved_again(variant, len(variant.design.constraints))
    return f"{code.removesuffix(')')}, {option})"


def _solved_again(variant: Variant, kept: int) -> str:
    """Its Python, and then a solve on the same patches with its first `kept` constraints."""
    arguments = ["design.layout"]
    arguments += [repr(value) for value in _patches_of(variant.design) if value]
    if kept:
        arguments.append(f"constraints=design.constraints[:{kept}]")
    return f"{variant.code}\ndesign = tw.optimize({', '.join(arguments)})"
