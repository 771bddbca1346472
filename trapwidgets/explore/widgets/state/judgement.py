"""A design at its drive: the verdict, the figures, and what to do if the ions do not hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trapwidgets.explore.recipes.driving import drive_search, on_its_design, point_of
from trapwidgets.explore.recipes.recipe import CHOSEN, TYPED, Recipe
from trapwidgets.explore.recipes.sliders import Arrangement
from trapwidgets.explore.views.points import (
    crystal_of,
    figures_table,
    modes_sentences,
    verdict_html,
)
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.state.edits import can_be_lowered
from trapwidgets.ions.bonds import Bond
from trapwidgets.ions.choose_drive import NO_CURE, Cure, clearing_bias
from trapwidgets.ions.crystal import Crystal
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design, sized
from trapwidgets.wording import counted, quantity, rounded

ASKS_FOR_A_SIZE = "Whether the ions hold depends on the real size, and this design has none yet."


@dataclass(frozen=True)
class Remedy:
    """A button beside the verdict, which sets these controls."""

    label: str
    values: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Judgement:
    """`finding` and `figures` are HTML. One piece of `advice` follows the finding."""

    finding: str
    point: OperatingPoint | None = None
    error: str = ""  # why there is no point, unless it is that there is no size
    figures: str = ""
    bonds: Sequence[Bond] = ()
    advice: str = ""
    remedy: Remedy | None = None
    is_red: bool = False
    wants_a_cure: bool = False  # no drive holds the ions, and what would is still to be searched

    @property
    def verdict(self) -> str:
        return self.finding + paragraphs(filter(None, [self.advice]))


def judge(design: Design, recipe: Recipe, is_figure: bool = False) -> Judgement:
    """The design at its drive, or at one chosen for it. The paper's figures are never failed."""
    if recipe.unit is None:
        return Judgement(paragraphs([ASKS_FOR_A_SIZE]))
    try:
        point = on_its_design(point_of(recipe, design), recipe)
        return _judged(point, recipe, is_figure)
    except ValueError as error:  # any refusal, which the user is shown
        return Judgement(alert(error), error=str(error))


def _judged(point: OperatingPoint, recipe: Recipe, is_figure: bool) -> Judgement:
    crystal = crystal_of(point)
    judgement = Judgement(
        verdict_html(point, _first_failure(point)),
        point,
        figures=figures_table(point) + paragraphs(modes_sentences(crystal)),
        bonds=crystal.bond_list if isinstance(crystal, Crystal) else (),
        is_red=bool(point.verdict.fails.any()),
    )
    if not point.failures:
        return judgement
    first = point.failures[0]
    judgement = replace(judgement, advice=first.advice)
    if not (judgement.is_red and has_null(point.design).all()):
        return judgement
    if point.bias and recipe.drive == CHOSEN:
        remedy = Remedy("Remove the bias", {"bias": 0})
        return replace(judgement, advice="The bias may be the cause.", remedy=remedy)
    if not first.wants_a_drive:
        return judgement
    if recipe.drive == TYPED:
        remedy = Remedy("Choose the drive", {"drive": CHOSEN})
        return replace(judgement, advice="Another drive may hold the ions.", remedy=remedy)
    if recipe.q:
        remedy = Remedy("Free q", {"q": None})
        return replace(judgement, advice="Another q may hold the ions.", remedy=remedy)
    dead_end = f"No drive up to {quantity(recipe.max_voltage, 'V')} holds the ions."
    judgement = replace(judgement, advice=dead_end, wants_a_cure=True)
    if is_figure:
        return replace(judgement, finding=_too_faint(point), is_red=False, wants_a_cure=False)
    return judgement


def _first_failure(point: OperatingPoint) -> list[str]:
    if not point.failures:
        return []
    first, *others = point.failures
    more = f" That is the first of {counted(1 + len(others), 'problem')}." if others else ""
    return [first.finding + more]


def _too_faint(point: OperatingPoint) -> str:
    sentence = (
        "This figure shows the method, and its traps are too faint for real ions: the shallowest "
        f"is {quantity(np.fmin.reduce(point.usable_depth), 'eV')} deep."
    )
    return paragraphs([sentence])


def cure_for(judgement: Judgement, recipe: Recipe) -> Cure | None:
    """For one that `wants_a_cure`. This can take minutes."""
    assert judgement.point is not None
    return drive_search(recipe, judgement.point.design).cure(judgement.point)


def with_cure(judgement: Judgement, recipe: Recipe, cure: Cure | None) -> Judgement:
    remedy = None
    if cure is None:
        how = NO_CURE
    elif cure.unit:
        assert recipe.unit
        how = f" They would hold at {cure.unit / recipe.unit:.3g} times this size."
        remedy = Remedy("Take that size", _resizing(recipe, cure.unit))
    elif cure.max_voltage:
        voltage = quantity(cure.max_voltage, "V")
        how = f" They would hold with {voltage}."
        remedy = Remedy(f"Allow {voltage}", {"max_voltage": cure.max_voltage})
    else:
        how = f" They would hold at {cure.height_factor:.0%} of their height."
        if can_be_lowered(recipe):
            height = rounded(cure.height_factor * recipe.value("height"), 4)
            remedy = Remedy("Lower the sites", {"height": height})
    return replace(judgement, advice=judgement.advice + how, remedy=remedy, wants_a_cure=False)


def _resizing(recipe: Recipe, unit: float) -> dict[str, Any]:
    """An arrangement stays in µm."""
    if not isinstance(recipe.source, Arrangement):
        return {"unit": unit}
    assert recipe.unit
    lengths = [name for name in ("spacing", "height", "cover") if recipe.value(name)]
    return {name: rounded(recipe.value(name) * unit / recipe.unit, 6) for name in lengths}


def bias_remark(plain: Design, point: OperatingPoint) -> str:
    """The bias that removes the spurious nulls of `plain`, if that beats what `point` paid."""
    report = point.design.suppression
    unbiased = OperatingPoint(sized(plain, point.unit), point.ion, point.voltage, point.frequency)
    if report is None or (found := clearing_bias(unbiased)) is None:
        return ""
    bias, share = found
    kept = np.sqrt(1 - share)
    if not (report.remaining or report.minima or kept > 1 - report.cost):
        return ""
    return (
        f"Without this switch, a bias of {bias:+.3g} V undoes every spurious null. It costs no κ, "
        f"and leaves the sites at least {kept:.0%} of each frequency, but may make dimples."
    )
