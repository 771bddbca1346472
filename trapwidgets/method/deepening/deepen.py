"""Deepening an optimum: the highest dome that a share of κ buys."""

from dataclasses import replace

from trapwidgets.checks import not_negative
from trapwidgets.errors import NoDepth, NoOptimum, NoPolygons
from trapwidgets.method.curvature import is_linear
from trapwidgets.method.deepening.dome import highest_dome
from trapwidgets.method.design import Design, checked_design, is_optimised, signs_of
from trapwidgets.method.reports import (
    certified,
    compounded,
    cost_between,
    deepening_of,
    least_depth,
    recorded,
    restated,
)
from trapwidgets.method.solve.optimum import best_design
from trapwidgets.progress import working_on

_SHARES = 0.98, 0.8, 0.5  # of `max_cost`, which are aimed at until one gives a design
_WORTHWHILE = 0.25  # the least gain in depth for a share of κ


def deepen(design: Design, max_cost: float = 0.1) -> Design:
    """The deepest design found for at most this share of κ, with the same nulls and trap shapes.

    The depth is that of the shallowest site. The result's `deepening` gives the gain, the cost,
    and what became of the barrier between the sites. If there is nothing to gain, the
    electrodes stay as they are, and `notes` says so.

    Args:
        design: an optimum of a `Lattice` or a `FiniteArray`. It keeps its constraints, to
            which those that hold the depth are added, and its design rule.
        max_cost: the largest fraction of κ to give up, below 1.
    """
    if not_negative("max_cost", max_cost) >= 1:
        raise ValueError(f"max_cost must be a fraction below 1, got {max_cost:g}")
    if checked_design(design).layout.given or not is_optimised(design):
        raise ValueError(
            "deepen needs a design from optimize, for a Lattice or a FiniteArray: "
            "given electrodes and rings cannot be reshaped"
        )
    if is_linear(design).any():
        raise ValueError("deepen needs point traps, and this design has a linear one")
    report = design.deepening or deepening_of(design)
    best = design
    with working_on("deepen", show=None):
        deeper = _within_cost(design, max_cost)
    if deeper is not None:
        cost = cost_between(design, deeper)
        if least_depth(deeper).eta > (1 + _WORTHWHILE * cost) * least_depth(design).eta:
            best = deeper
            report = replace(report, cost=compounded(report.cost, cost))
    result = restated(best, design, deepening=deepening_of(best, report), added_by="deepen")
    return recorded(result, design, as_usual=False)


def _within_cost(design: Design, max_cost: float) -> Design | None:
    """A design with a higher dome that has polygons and a depth, or None."""
    if max_cost == 0:
        return None
    optimum = certified(design)
    for share in _SHARES:
        try:
            pins = highest_dome(optimum, (1 - share * max_cost) * abs(optimum.scale))
            if not pins:
                return None
            constraints = (*design.constraints, *pins)
            basis = optimum.workings.basis
            deeper = best_design(design.layout, basis, constraints, [signs_of(design)])
            if design.rule:
                deeper = design.rule.applied_to(deeper)
            # Either of these may fail, and both are kept for later.
            deeper.workings.metal.exact()
            least_depth(deeper)
        except (NoOptimum, NoPolygons, NoDepth):  # less may do
            continue
        if cost_between(design, deeper) <= max_cost:
            return deeper
    return None
