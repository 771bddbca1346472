"""The reports of the refinements, in sentences."""

from collections.abc import Sequence

import numpy as np

from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import (
    Deepening,
    Design,
    Suppression,
    Trap,
    remembered,
    site_hessians,
)
from trapwidgets.method.traps.bias import clearing
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.spurious import relative_depths
from trapwidgets.method.traps.static_confinement import StaticConfinement
from trapwidgets.wording import counted, percent, point_text


def report_notes(design: Design) -> list[str]:
    """What there is to say about all of a design's reports."""
    notes = suppression_notes(design.suppression, design) if design.suppression else []
    if design.deepening:
        notes.append(_deepening_note(design.deepening))
    if design.rule:
        notes.append(design.rule.note())
    return notes


def _deepening_note(report: Deepening) -> str:
    if report.gain == 1:
        return (
            f"No depth worth its cost in κ was found: η stays {report.eta:.3g}. A static bias on "
            "the rf metal can deepen the traps instead; see `bias` in OperatingPoint."
        )
    note = (
        f"The depth went from η = {report.eta_before:.3g} to {report.eta:.3g}, a factor of "
        f"{report.gain:.3g}, for {percent(report.cost)} of κ."
    )
    if report.barrier and report.barrier_before:
        note += (
            f" The barrier between the sites went from {report.barrier_before:.3g} to "
            f"{report.barrier:.3g}."
        )
    return note


def suppression_notes(report: Suppression, design: Design) -> list[str]:
    def places(traps: Sequence[Trap]) -> str:
        return ", ".join(point_text(trap.position) for trap in traps)

    notes = []
    if report.removed:
        notes.append(
            f"Spurious nulls: {len(report.removed)} removed, {len(report.remaining)} left, "
            f"at a cost of {100 * report.cost:.2g} % of κ."
        )
    elif report.remaining:
        notes.append("No null could be removed: each attempt moved them, or cost too much.")
    elif report.cost > 0:
        notes.append(f"Removing minima cost {100 * report.cost:.2g} % of κ.")
    if report.remaining:
        notes.append(f"Spurious nulls remain at {places(report.remaining)}.")
        notes.append(_bias_note(design))
    if report.minima:
        notes.append(
            f"Dimples, minima that are not nulls, lie at {places(report.minima)}. The deepest is "
            f"{percent(np.nanmax([0, *relative_depths(design, report.minima)]))} as deep as "
            "the shallowest site."
        )
    return notes


@remembered
def _bias_note(design: Design) -> str:
    """Whether a bias would empty the spurious nulls, and its price, for any ion and drive."""
    if not (found := clearing(design)):
        return "A bias on the rf metal would undo a site before it empties them all."
    bias, share = found
    no_stray = np.zeros(design.nulls.shape)
    plain, biased = Confinement(design), StaticConfinement(design, bias, None, None, no_stray)
    before, after = (
        np.min([each.escape(well).rise for well in each.numbers if well >= 0])
        for each in (plain, biased)
    )
    hessians = site_hessians(design)[has_null(design)]
    per_q_and_volt = bias / (8 * np.abs(np.linalg.eigvalsh(hessians)).max())
    clause = "" if np.isnan(after / before) else f", and the depth to {after / before:.2g} times"
    dimples, _ = biased.dimples()
    left = f" It leaves {counted(len(dimples), 'well')} off the nulls." if len(dimples) else ""
    return (
        f"For a positive ion, a bias of {per_q_and_volt:+.2g} × q × U_rf on the rf metal would "
        f"empty them. It takes a site's frequency to {np.sqrt(1 - share):.2g} times its "
        f"value{clause}.{left}"
    )
