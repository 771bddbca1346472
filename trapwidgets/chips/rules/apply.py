"""Putting a design rule on an optimum, and taking it off again."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, replace

import numpy as np
from shapely import Geometry

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import not_negative
from trapwidgets.chips.rules.discs import Removal, loop_count, movable, obeys_rule
from trapwidgets.chips.rules.reshape import Reshaper
from trapwidgets.errors import NoOptimum, NoPolygons
from trapwidgets.geometry import polygons_in
from trapwidgets.method.design import (
    Design,
    GivenMetal,
    Workings,
    checked_design,
    is_optimised,
)
from trapwidgets.method.given.evaluate import evaluate
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.size import refuse_metres
from trapwidgets.method.reports import certified, cost_between, restated
from trapwidgets.method.solve.invariance import SITE_ROWS, kept_part
from trapwidgets.method.solve.optimum import MAX_SITE_ROWS
from trapwidgets.method.solve.outlines import NULL_TOLERANCE
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.progress import working_on
from trapwidgets.wording import percent, rounded

# Reshaping keeps every island and hole, so what goes is decided first. These are tried in turn.
_REMOVALS = (
    Removal(first="rf", narrower_than=0.5),
    Removal(first="rf", narrower_than=0.95),
    Removal(first="ground", narrower_than=0.95),
    Removal(first="rf", narrower_than=0.2),
)
_CHEAP = 0.01  # of κ: below this cost, the other removals are not tried
# Outlines are reshaped for no finer rule than one of these, in heights. A wider one meets it too,
# costs next to nothing, and may be found where a tiny disc gets stuck in a sharp corner.
_FINEST = (0.01, 0.03, 0.1)

# In place of a rule that cannot be met, looser ones are tried.
_LOOSER_RULES = 10
_SAFELY_BELOW = 0.95  # times the widest rule that was about met on the way
_BOLDER = 1.4  # times a rule that was met
_MUCH_LOOSER = 0.75  # times the last rule, if there was none


@dataclass(frozen=True)
class Rule:
    """The design rule that a design meets.

    Attributes:
        min_feature: no island, hole, neck or strip of rf or ground is narrower, in layout units.
        cost: the fraction of κ given up against the certified optimum with the same constraints.
    """

    min_feature: float
    cost: float

    def note(self, length_text: Callable[[float], str] = "{:g}".format) -> str:
        price = percent(self.cost) + " of" if self.cost else "no"
        return (
            f"No rf or ground is narrower than {length_text(self.min_feature)}. That costs {price} "
            "κ against the certified optimum; this design itself has no certificate."
        )

    def applied_to(self, optimum: Design, context: str = "") -> Design:
        try:
            return with_rule(optimum, self.min_feature)
        except UnmetRule as error:
            raise replace(error, context=context) from None


@dataclass(eq=False)
class UnmetRule(NoOptimum):
    """A rule that cannot be met, and a `looser` one with its `cost`; None if that fails too."""

    width: float
    looser: float
    cost: float | None
    context: str = ""

    def worded(self, length_text: Callable[[float], str]) -> str:
        """The message, with `length_text` writing each rule."""
        failure = (
            f"{self.context}{length_text(self.width)} cannot be met: no electrodes were found with "
            "features that wide and these traps."
        )
        looser = length_text(self.looser)
        if self.cost is None:
            return f"{failure} Nor can any down to {looser}; try lower sites or fewer constraints."
        return f"{failure} {looser} can be met, at a cost of {percent(self.cost)} of κ."

    def __str__(self) -> str:
        return self.worded("min_feature={:g}".format) + " The rule is in layout units."

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return UnmetRule, astuple(self)


def checked_rule(layout: Layout, min_feature: float) -> float:
    """`min_feature` as a rule for this layout."""
    width = not_negative("min_feature", min_feature)
    if layout.given:
        raise ValueError(
            "min_feature does not apply to an ElectrodeSet: its electrodes are given, and "
            "cannot be reshaped"
        )
    refuse_metres("min_feature", width, layout.sizes.min())
    for piece in polygons_in(layout.fixed_rf):
        if piece.buffer(-0.499 * width).is_empty:
            raise ValueError(f"the fixed rf metal is itself narrower than min_feature={width:g}")
    return width


def with_rule(design: Design, min_feature: float, progress: bool | None = False) -> Design:
    """An optimum, reshaped so that nothing in its rf or ground is narrower than `min_feature`.

    Its constraints still hold, and its reports are measured again. A rule that it already has is
    replaced, and 0 is no rule. `progress` is as for `optimize`.

    Raises:
        ValueError: for given electrodes, or a rule that cannot be met; then it names one that can.
    """
    width = checked_rule(checked_design(design).layout, min_feature)
    if not is_optimised(design):
        raise ValueError(
            "min_feature applies only to an optimum, not to given electrodes or rings: "
            "use optimize(design.layout, min_feature=...)"
        )
    optimum = certified(design)
    if not width:
        return optimum
    with working_on("design rule", show=progress):
        for symmetry in _symmetries(optimum):
            reshaper = Reshaper(optimum, symmetry)
            if ruled := _cheapest(reshaper, width):
                break
        else:
            raise _what_can_be_met(reshaper, width)
    return restated(ruled, optimum, rule=Rule(width, cost_between(optimum, ruled)))


def _symmetries(optimum: Design) -> list[Symmetry]:
    """Those to try in turn. A rule is not convex, so only lopsided metal may meet it."""
    layout = optimum.layout
    symmetry = kept_part(optimum.workings.basis.symmetry, layout, optimum.constraints)
    if symmetry.mirror is None:
        return [NONE]
    is_small = len(SITE_ROWS) * len(layout.sites) <= MAX_SITE_ROWS
    return [symmetry, NONE] if is_small else [symmetry]


def _cheapest(reshaper: Reshaper, width: float) -> Design | None:
    """The best design found that meets the rule, or None."""
    optimum = reshaper.design
    height = optimum.layout.sizes.min()
    for aim in sorted({max(width, finest * height) for finest in _FINEST}):
        if best := _cheapest_of(_candidates(reshaper, width, aim), optimum, width):
            return best
    return None


def _cheapest_of(candidates: Iterator[Geometry], optimum: Design, width: float) -> Design | None:
    best = None
    for metal in candidates:
        design = _verified(metal, optimum, width)
        if design is None:
            continue
        if best is None or abs(design.scale) > abs(best.scale):
            best = design
        if cost_between(optimum, best) < _CHEAP:
            break
    return best


def _candidates(reshaper: Reshaper, width: float, aim: float) -> Iterator[Geometry]:
    """The optimum's own polygons if they may do; then each topology, reshaped for a rule `aim`."""
    layout = reshaper.design.layout
    metal = reshaper.design.workings.metal
    disc_area = np.pi * (width / 2) ** 2
    if disc_area > layout.region.area:
        return
    sketch = metal.sketch()
    if obeys_rule(sketch, layout, width):
        with suppress(NoPolygons):
            polished, _caveat = metal.exact()
            yield polished

    chosen = movable(sketch, layout)
    tried = set()
    for removal in _REMOVALS:
        start = removal.applied(chosen, layout, aim)
        topology = (len(polygons_in(start)), loop_count(start, layout))
        if topology in tried:
            continue
        tried.add(topology)
        if reshaped := reshaper.reshaped(start, aim):
            yield reshaped


def _verified(metal: Geometry, optimum: Design, width: float) -> Design | None:
    """The design of `metal`, if it meets the rule and makes the optimum's traps; else None."""
    layout = optimum.layout
    if not obeys_rule(metal, layout, width):
        return None
    design = evaluate(layout, metal)
    shifts = np.linalg.norm(design.nulls - layout.positions, axis=1) / layout.lengths
    holds_nulls = (shifts < NULL_TOLERANCE).all()
    keeps_sign = design.scale / optimum.scale > 0
    if not (holds_nulls and keeps_sign):
        return None
    workings = Workings(GivenMetal(metal), optimum.workings.basis)
    field = layout.field_of(metal)  # of these very polygons, as a saved file has them
    return replace(design, field=field, constraints=optimum.constraints, workings=workings)


def _what_can_be_met(reshaper: Reshaper, width: float) -> UnmetRule:
    """The error for a rule that cannot be met, with the first looser rule that can."""
    optimum = reshaper.design
    layout = optimum.layout
    # Rf and ground must alternate between the sites, and within a few heights of each.
    spacing = nearest_distance(layout.positions, layout.cell)
    plausible = min(width, spacing / 2, 3 * layout.sizes.min())

    looser = width
    for _ in range(_LOOSER_RULES):
        failed = looser
        reached = [met for met in reshaper.widths_met if met < _SAFELY_BELOW * looser]
        looser = _SAFELY_BELOW * max(reached) if reached else _MUCH_LOOSER * min(plausible, looser)
        looser = rounded(looser, 2)  # the rule that the message names is the one that was tried
        if design := _cheapest(reshaper, looser):
            # Outlines that were made for far too wide a rule get stuck early.
            bolder = rounded(_BOLDER * looser, 2)
            if bolder < _SAFELY_BELOW * failed and (better := _cheapest(reshaper, bolder)):
                return UnmetRule(width, bolder, cost_between(optimum, better))
            return UnmetRule(width, looser, cost_between(optimum, design))
    return UnmetRule(width, looser, None)
