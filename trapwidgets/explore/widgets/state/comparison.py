"""What the best signs and the best shapes gain and cost. More κ can mean much less depth."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapwidgets.explore.recipes.driving import point_of
from trapwidgets.explore.recipes.recipe import STEPS, Recipe
from trapwidgets.explore.recipes.steps import Made, Memory, made
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design, is_optimised, strengths
from trapwidgets.progress import tick, working_on
from trapwidgets.wording import number, quantity

_CHOICES = ("signs", "shapes", "alternative")


class _Figures(NamedTuple):
    """Those of the worst site. The energies are in eV."""

    kappa: float
    usable_depth: float
    barrier: float
    holds: bool | None  # None without a size

    @property
    def depth_text(self) -> str:
        return quantity(self.usable_depth, "eV") if self.holds else "none (no ion holds)"

    def __str__(self) -> str:
        if self.holds is None:
            return f"κ {number(self.kappa)}"
        if not self.holds:
            return f"κ {number(self.kappa)}, does not hold"
        barrier = (
            f", barrier {quantity(self.barrier, 'eV', 2)}" if np.isfinite(self.barrier) else ""
        )
        return f"κ {number(self.kappa)}, depth {quantity(self.usable_depth, 'eV', 2)}{barrier}"


@dataclass(frozen=True)
class Comparison:
    """`optima` has a line for the best shapes that were found, and for each alternative."""

    sentences: tuple[str, ...] = ()
    optima: tuple[str, ...] = ()


def has_choices(making: Recipe) -> bool:
    return making.is_on("signs") or making.is_on("shapes")


def compared(recipe: Recipe, exact: Made, memory: Memory) -> Comparison:
    """At the drive that the user has set, or else with each design at its own best drive."""
    later = [name for name in STEPS if name not in _CHOICES and exact.making.is_on(name)]
    chosen = exact.making.without(*later)
    plain = replace(recipe, given=None)  # whose stored point is that of one design alone

    def figures(making: Recipe) -> _Figures:
        design = made(making, memory).design
        key = design, recipe.driving
        tick()
        return memory.cached("figures", key, lambda: _figures_of(design, plain))

    sentences = []
    optima: tuple[str, ...] = ()
    with working_on("Comparing the choices"):
        signed = chosen.without("shapes", "alternative")
        if chosen.is_on("signs"):
            unsigned = signed.without("signs")
            what = "signs"
            if not is_optimised(made(unsigned, memory).design):
                sentences.append("The given electrodes are replaced by an optimum.")
                what = "electrodes"
            sentences.append(_gain(what, figures(unsigned), figures(signed)))
        if chosen.is_on("shapes"):
            sentences.append(
                _gain("shapes", figures(signed), figures(chosen), not chosen.alternative)
            )
            others = len(made(chosen.without("alternative"), memory).design.alternatives)
            optima = tuple(str(figures(replace(chosen, alternative=i))) for i in range(1 + others))
    if sentences and recipe.unit:
        where = "each design's own best drive" if recipe.to_choose else "this drive"
        before = ", and before any lead, rule or suppression" if later else ""
        sentences.append(f"Depths are at {where}{before}.")
    return Comparison((" ".join(sentences),), optima)


def _figures_of(design: Design, drive: Recipe) -> _Figures:
    kappa = float(strengths(design).min())
    if drive.unit is None:
        return _Figures(kappa, np.nan, np.nan, None)
    if not has_null(design).all():
        return _Figures(kappa, np.nan, np.nan, False)
    point = point_of(drive, design)
    barrier = float(np.fmin.reduce(point.barrier))
    return _Figures(kappa, float(point.usable_depth.min()), barrier, bool(point.holds.all()))


def _gain(what: str, before: _Figures, after: _Figures, is_best: bool = True) -> str:
    gain = after.kappa / before.kappa - 1
    if is_best and abs(gain) < 1e-5:
        return f"The given {what} are the best that were found."
    change = f"These {what} change κ by {100 * gain:+.1f} %"
    if after.holds is None:
        return f"{change}."
    return f"{change}, and the depth from {before.depth_text} to {after.depth_text}."
