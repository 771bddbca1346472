"""What each refinement did, kept true through those that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.method.design import (
    Deepening,
    Design,
    Refinement,
    Reshaping,
    Suppression,
    Trap,
    made_by,
    patches_of,
    remembered,
    signs_of,
)
from trapwidgets.method.notes import report_notes
from trapwidgets.method.solve.kinds import basis_for
from trapwidgets.method.solve.optimum import best_design
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.depth import site_depths, way_to_another_site
from trapwidgets.method.traps.spurious import find_spurious


def restated(
    design: Design,
    source: Design,
    *,
    rule: Reshaping | None = None,
    suppression: Suppression | None = None,
    deepening: Deepening | None = None,
    added_by: Refinement | None = None,
) -> Design:
    """`design`, made from `source`, with these new reports and with `source`'s measured again.

    It inherits the drive, the gap and the recipe, but no rule: that holds only for its polygons.
    The constraints that `source` lacks are recorded as `added_by` that refinement.
    """
    if suppression is None and (old := source.suppression):
        suppression = suppression_of(design, [*old.removed, *old.remaining], old.cost)
    if deepening is None and source.deepening and source.deepening.gain != 1:
        deepening = deepening_of(design, source.deepening)
    origins = dict(source.workings.added_by)
    if added_by:
        origins |= dict.fromkeys(set(design.constraints) - set(source.constraints), added_by)
    settings = source.settings and dict(source.settings)
    has_lost_controls = settings and design.field is not source.field and settings.pop("static", ())
    new = replace(
        design,
        rule=rule or design.rule,
        suppression=suppression,
        deepening=deepening,
        settings=settings,
        alternatives=tuple(design.layout.changed(sites=each.sites) for each in source.alternatives),
        workings=replace(
            design.workings,
            added_by=origins,
            recipe=source.workings.recipe,
            mask_gap=source.workings.mask_gap,
            drive={},
        ),
    )

    outdated = {*report_notes(source), *report_notes(design)}
    inherited = dict.fromkeys([*design.notes, *source.notes])  # each note once, in their order
    kept = [note for note in inherited if note not in outdated]
    if has_lost_controls:
        kept.append("The control electrodes were made for the earlier rf metal, and are left out.")
    return replace(new, notes=(*kept, *report_notes(new)))


def certified(design: Design) -> Design:
    """The optimum from which a reshaped design was made; any other design as it is."""
    if design.rule is None:
        return design
    basis = design.workings.basis or basis_for(design.layout, *patches_of(design))
    optimum = best_design(design.layout, basis, design.constraints, [signs_of(design)])
    return restated(optimum, design)


def recorded(design: Design, source: Design, as_usual: bool, **step: Any) -> Design:
    """`design`, which remembers that it is `source` after one more `step` of a recipe."""
    recipe = source.workings.recipe
    return made_by(design, recipe and recipe.after(source, as_usual, **step))


def cost_between(before: Design, after: Design) -> float:
    """The share of κ that was given up; 0 where smooth outlines beat the patches by a little."""
    return max(0.0, 1 - after.scale / before.scale)


def compounded(first: float, second: float) -> float:
    """The share of κ that two costs take, one after the other."""
    return first + (1 - first) * second


def suppression_of(design: Design, before: Sequence[Trap], cost: float) -> Suppression:
    """What has become of the spurious nulls that were there `before`."""
    traps = find_spurious(design, minima=True)
    remaining = tuple(trap for trap in traps if trap.is_null)
    minima = tuple(trap for trap in traps if not trap.is_null)
    removed = list(before)
    for null in remaining[: len(before)]:
        # The old null that is nearest to one that remains has only moved.
        offsets = np.array([trap.position for trap in removed]) - null.position
        distances = np.linalg.norm(shortest(offsets, design.layout.cell), axis=1)
        removed.pop(distances.argmin())
    return Suppression(cost, tuple(removed), remaining, minima)


def deepening_of(design: Design, old: Deepening | None = None) -> Deepening:
    """The design's depth, against what `old` began with, or else against itself."""
    least = least_depth(design)
    if old is None:
        return Deepening(
            gain=1.0,
            cost=0.0,
            eta_before=least.eta,
            eta=least.eta,
            barrier_before=least.barrier,
            barrier=least.barrier,
        )
    return replace(old, gain=least.eta / old.eta_before, eta=least.eta, barrier=least.barrier)


@dataclass(frozen=True)
class LeastDepth:
    """The depth of the shallowest site, and the lowest barrier between two, as η at the lowest."""

    eta: float
    barrier: float | None


@remembered
def least_depth(design: Design) -> LeastDepth:
    lengths = design.layout.lengths
    to_eta = lengths.min() ** 2
    depths = np.array([depth.eta for depth in site_depths(design)]) / lengths**2
    barriers = []
    if design.layout.has_neighbours:
        confinement = Confinement(design)
        ways = [
            confinement.once_per_orbit(well, way_to_another_site) for well in confinement.numbers
        ]
        barriers = [float(way.rise * to_eta) for way in ways if not np.isnan(way.rise)]
    return LeastDepth(float(depths.min() * to_eta), min(barriers, default=None))
