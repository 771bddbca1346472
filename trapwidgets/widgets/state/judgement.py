"""A design at its drive: the verdict, the figures, and what to do if the ions do not hold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trapwidgets.curvature import has_null
from trapwidgets.design import Design
from trapwidgets.ions.choose_drive import NO_CURE, Cure, clearing_bias
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.recipes.driving import drive_search
from trapwidgets.views.points import figures_table, modes_sentences, verdict_html
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.state.request import Request
from trapwidgets.wording import quantity, rounded


@dataclass(frozen=True)
class Remedy:
    """A button beside the verdict, which sets these traits and scales the sites' height."""

    label: str
    values: dict[str, Any] = field(default_factory=dict)
    height_factor: float = 1


_CHOOSE = Remedy("Choose the drive", {"auto_drive": True, "bias": 0.0})
_UNBIAS = Remedy("Remove the bias", {"bias": 0.0})


@dataclass(frozen=True)
class Judgement:
    """`chosen` is what changes in the recipe. `verdict`, `figures` and `answer` are HTML."""

    chosen: dict[str, Any] = field(default_factory=dict)
    point: OperatingPoint | None = None
    error: str = ""  # why there is no point
    verdict: str = ""
    figures: str = ""
    answer: str = ""  # to the Drive tab's buttons
    is_red: bool = False
    remedy: Remedy | None = None


def judge(design: Design, request: Request) -> Judgement:
    """The design at its drive, or at one chosen for it. The paper's figures are never failed."""
    try:
        return _judged(design, request)
    except ValueError as error:  # any refusal, which the user is shown
        return Judgement(error=str(error), verdict=alert(error))


def _judged(design: Design, request: Request) -> Judgement:
    recipe = request.recipe
    has_nulls = has_null(design).all()
    chosen: dict[str, Any] = {}
    dead_end = ""
    cure = None
    if (recipe.auto_drive or request.to_choose) and has_nulls:
        with_bias = recipe.auto_bias or request.to_choose == "drive and bias"
        search = drive_search(replace(recipe, auto_bias=with_bias), design)
        best = search.best()
        fails = best.verdict.fails.any()
        if not fails or recipe.auto_drive:
            chosen = _drive_of(best, recipe.max_voltage, with_bias)
        if fails and not best.bias:  # else the first thing to try is no bias
            cure = search.cure(best)
            dead_end = _dead_end(recipe.max_voltage, cure)
    recipe = replace(recipe, **chosen)
    point = OperatingPoint(design, **recipe.settings)
    judgement = Judgement(
        chosen,
        point,
        figures=figures_table(point) + paragraphs(modes_sentences(point)),
        answer=_answer(request.to_choose, point, dead_end),
    )
    if dead_end and request.figure and recipe.auto_drive:
        return replace(judgement, verdict=_too_faint(point, dead_end))
    remedy = None
    if dead_end:
        remedy = _remedy_for(cure) if cure else None
    elif has_nulls and not (point.holds.all() and recipe.is_chosen):
        remedy = _UNBIAS if recipe.auto_drive and recipe.bias else _CHOOSE
    if not (recipe.is_chosen or dead_end) and has_nulls:
        return replace(judgement, verdict=_unjudged(point), remedy=remedy)
    verdict = verdict_html(point).replace("tw.choose_drive", "“Choose the drive”")
    if dead_end:
        verdict += paragraphs([dead_end])
    return replace(
        judgement, verdict=verdict, is_red=bool(point.verdict.fails.any()), remedy=remedy
    )


def _drive_of(best: OperatingPoint, max_voltage: float, with_bias: bool) -> dict[str, Any]:
    """To the digits that the boxes show."""
    drive = {
        "voltage": min(rounded(best.voltage, 4), max_voltage),
        "frequency": rounded(best.frequency, 4),
        "is_chosen": True,
    }
    return drive | {"bias": rounded(best.bias, 4)} if with_bias else drive


def _drive_text(point: OperatingPoint) -> str:
    return f"{quantity(point.voltage, 'V', 4)} at {quantity(point.frequency, 'Hz', 4)}"


def _dead_end(max_voltage: float, cure: Cure | None) -> str:
    sentence = f"No drive up to {quantity(max_voltage, 'V')} holds the ions."
    if cure is None:
        return sentence + NO_CURE
    if cure.unit:
        return f"{sentence} They would hold with a unit of {quantity(cure.unit, 'm')}."
    if cure.max_voltage:
        return f"{sentence} They would hold with {quantity(cure.max_voltage, 'V')}."
    return f"{sentence} They would hold at {cure.height_factor:.0%} of their height."


def _remedy_for(cure: Cure) -> Remedy:
    values = dict(_CHOOSE.values)
    if cure.unit:
        return Remedy(f"Take {quantity(cure.unit, 'm')}", values | {"unit": cure.unit})
    if cure.max_voltage:
        label = f"Allow {quantity(cure.max_voltage, 'V')}"
        return Remedy(label, values | {"max_voltage": cure.max_voltage})
    return Remedy("Lower the sites", values, cure.height_factor)


def _unjudged(point: OperatingPoint) -> str:
    if point.holds.all():
        default = f"That is for the default of {_drive_text(point)}: nobody has chosen a drive."
        return verdict_html(point) + paragraphs([default])
    sentence = (
        "Nobody has chosen a drive, so there is no verdict yet on whether the ions hold. "
        f"Frequencies and depths are given for the default, {_drive_text(point)}."
    )
    return paragraphs([sentence])


def _too_faint(point: OperatingPoint, dead_end: str) -> str:
    sentence = (
        "This figure shows the method, and its traps are too faint for real ions: the shallowest "
        f"is {quantity(np.fmin.reduce(point.usable_depth), 'eV')} deep. {dead_end}"
    )
    return paragraphs([sentence])


def _answer(to_choose: str, point: OperatingPoint, dead_end: str) -> str:
    if not to_choose:
        return ""
    if dead_end or not has_null(point.design).all():
        return alert(dead_end or "No drive holds an ion at a site without an rf null.")
    sentence = f"The best drive is {_drive_text(point)}"
    if point.bias:
        return paragraphs([f"{sentence}, with a bias of {point.bias:+.3g} V."])
    if to_choose == "drive and bias":
        return paragraphs([f"{sentence}. No bias makes these traps deeper."])
    return paragraphs([f"{sentence}."])


def bias_remark(plain: Design, point: OperatingPoint) -> str:
    """The bias that removes the spurious nulls of `plain`, if that beats what `point` paid."""
    report = point.design.suppression
    species: Any = {"mass": point.mass, "charge": point.charge}
    unbiased = OperatingPoint(plain, None, point.voltage, point.frequency, point.unit, **species)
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
