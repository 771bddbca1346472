"""Running a recipe, and printing it. Each step does both, so that they cannot drift apart."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from cachetools import LRUCache

from trapwidgets.design import Design, is_optimised, strengths
from trapwidgets.errors import NoOptimum
from trapwidgets.layouts.base import Layout
from trapwidgets.progress import working_on
from trapwidgets.recipes.listing import Expression, call_code, with_imports
from trapwidgets.recipes.recall import prints_itself, recipe_of, remembering
from trapwidgets.recipes.recipe import MINIMA, PASSED_IN, STEPS, Recipe
from trapwidgets.refine.lead import add_lead
from trapwidgets.refine.rules.apply import UnmetRule, with_rule
from trapwidgets.refine.shapes.search import checked_ratio, with_free_shapes
from trapwidgets.refine.suppression.suppress import suppressed
from trapwidgets.solve.kinds import KINDS, basis_for
from trapwidgets.solve.optimize import best_design, check_sites, optimize, sign_choices
from trapwidgets.wording import counted, percent

T = TypeVar("T")

COVER_REMARK = (
    "A cover can make an infinite lattice many times stronger, but a chip of a few dozen sites "
    "gains little: its surroundings do the cover's job. Check on a chip."
)
_KEPT = 12  # results of each stage; a design with its analyses takes 5 to 30 MB
_DEAR = 0.05  # of κ: more is a high price for only a part of the spurious traps


class Memory:
    """The latest results of each stage, by the part of a recipe that it reads."""

    def __init__(self, kept: int = _KEPT) -> None:
        self._kept = kept
        self._stages: dict[str, LRUCache] = {}
        self._lock = threading.Lock()

    def known(self, stage: str, key: Hashable) -> Any:
        with self._lock:
            return self._stages.setdefault(stage, LRUCache(self._kept)).get(key)

    def cached(self, stage: str, key: Hashable, compute: Callable[[], T]) -> T:
        if (value := self.known(stage, key)) is None:
            value = compute()
            with self._lock:
                self._stages[stage][key] = value
        return value


@dataclass(frozen=True)
class Script:
    """Python that makes `design`: an `opening`, a call of `optimize`, and the calls after it."""

    opening: str
    options: dict[str, Any] | None  # of `optimize`; None if the opening has the design itself
    calls: tuple[str, ...] = ()

    def solving(self, recipe: Recipe, **options: Any) -> Self:
        """With more options for `optimize`."""
        script = self.again(recipe, "design.layout") if self.options is None else self
        return replace(script, options=(script.options or {}) | options)

    def again(self, recipe: Recipe, layout: str) -> Self:
        """Going on with another optimum, for a `layout` that comes from the design so far."""
        has_none = self.options is not None and not self.options.get("constraints")
        kept = {"constraints": None if has_none else Expression("design.constraints")}
        return type(self)(f"{self._body}\nlayout = {layout}", _patches(recipe) | kept)

    def then(self, function: str, **options: Any) -> Self:
        return replace(self, calls=(*self.calls, call_code(function, "design", **options)))

    @property
    def _body(self) -> str:
        calls = list(self.calls)
        if self.options is not None:
            calls.insert(0, call_code("tw.optimize", "layout", **self.options))
        return "\n".join([self.opening, *(f"design = {call}" for call in calls)])

    def __str__(self) -> str:
        return with_imports(self._body)


@dataclass(frozen=True)
class Failure:
    """A step that could not be taken."""

    step: str
    error: ValueError

    def worded(self, length_text: Callable[[float], str]) -> str:
        outcome = _STEPS[self.step].outcome
        if isinstance(self.error, UnmetRule):
            return f"{outcome}: {self.error.worded(length_text)}"
        return f"{outcome}: {self.error}"


@dataclass(frozen=True)
class Made:
    """A design, the part of a recipe that it meets, and what to say about the way there."""

    design: Design
    making: Recipe
    remarks: tuple[str, ...] = ()
    failures: tuple[Failure, ...] = ()


class _Step:
    outcome: str  # if it fails

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        """The new design, and a remark on it."""
        raise NotImplementedError

    def printed(self, script: Script, recipe: Recipe) -> Script:
        raise NotImplementedError


class _Signs(_Step):
    outcome = "The signs are unchanged"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        best = optimize(
            before.layout,
            **_patches(recipe),
            constraints=before.constraints,
            signs=recipe.signs,
            progress=False,
        )
        gain = strengths(best).min() / strengths(before).min() - 1
        if before.gap is None:
            change = f", which changes κ by {100 * gain:+.1f} %" if np.isfinite(gain) else ""
            return best, f"The given electrodes were replaced by the optimum{change}."
        if gain < 1e-5:
            return best, "The given signs are already the best."
        overlaps = (best.layout.curvatures * before.layout.curvatures).sum(axis=(1, 2))
        return best, f"The best signs are ({', '.join(np.where(overlaps > 0, '+', '−'))})."

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.solving(recipe, signs=recipe.signs)


class _Shapes(_Step):
    outcome = "The shapes are unchanged"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        min_ratio = checked_ratio("min_ratio", recipe.min_ratio)
        if not is_optimised(before):
            raise ValueError("these electrodes are given, and only an optimum can be reshaped")
        return with_free_shapes(before, min_ratio), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.solving(recipe, shapes=recipe.shapes, min_ratio=recipe.min_ratio)


class _Alternative(_Step):
    outcome = "These are the best shapes"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        if recipe.alternative > len(before.alternatives):
            raise ValueError(f"the search found {counted(len(before.alternatives), 'other')} here.")
        layout = before.alternatives[recipe.alternative - 1]
        design = optimize(
            layout, **_patches(recipe), constraints=before.constraints, progress=False
        )
        return replace(design, notes=before.notes), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.again(recipe, f"design.alternatives[{recipe.alternative - 1}]")


class _Lead(_Step):
    outcome = "There is no rf lead"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        if before.layout.cell is not None:
            raise ValueError("a lattice has no edge to lead to. Make a chip of it first.")
        return add_lead(before, recipe.value("lead"), recipe.lead_azimuth), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.then("tw.add_lead", width=recipe.lead, azimuth=recipe.lead_azimuth)


class _Rule(_Step):
    outcome = "The minimum feature size is not met"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        return with_rule(before, recipe.value("min_feature")), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.solving(recipe, min_feature=recipe.min_feature)


class _Suppression(_Step):
    outcome = "The spurious traps stay"

    def run(self, before: Design, recipe: Recipe) -> tuple[Design, str]:
        with working_on("suppress"):
            design = suppressed(before, minima=MINIMA[recipe.suppress])
        report = design.suppression
        if report and report.remaining and report.cost > _DEAR:
            return design, (
                f"Mind the price: {percent(report.cost)} of κ removes only {len(report.removed)} "
                f"of {len(report.removed) + len(report.remaining)} spurious nulls."
            )
        return design, "" if design.notes else "There are no spurious traps to remove."

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.then("tw.suppress_spurious", minima=MINIMA[recipe.suppress] or None)


_STEPS = dict(
    zip(STEPS, (_Signs(), _Shapes(), _Alternative(), _Lead(), _Rule(), _Suppression()), strict=True)
)


def _patches(recipe: Recipe) -> dict[str, Any]:
    return {"resolution": recipe.resolution, "patches": recipe.patches}


def _last_step(recipe: Recipe) -> str | None:
    """None for a design that is given, and for a plain optimum."""
    if recipe.is_given:
        return None
    return next((name for name in reversed(STEPS) if recipe.is_on(name)), None)


def start_of(recipe: Recipe) -> Recipe:
    """The making of the design on which its steps act."""
    making = recipe.making
    while step := _last_step(making):
        making = making.without(step).making
    return making


def made(recipe: Recipe, memory: Memory, progress: bool | None = False) -> Made:
    """The recipe's design, without any step that fails. `progress` is as for `optimize`.

    Raises:
        ValueError: if there is not even an optimum.
    """

    def first() -> Made:
        if making.given and making.is_given:
            return Made(making.given.design, making, (making.given.about,))
        layout = memory.cached("layout", making, making.layout)
        design = optimize(
            layout, **_patches(making), constraints=making.constraints, progress=progress
        )
        return Made(remembering(design, making, design.layout), making)

    def with_step(step: str) -> Made:
        before = made(making.without(step), memory)
        try:
            making.parameters[step].refuse_bad(making.value(step))
            design, remark = _STEPS[step].run(before.design, making)
        except ValueError as error:  # any refusal, which the user is shown
            failure = Failure(step, error.with_traceback(None))
            return replace(before, failures=(*before.failures, failure))
        met = making.without(*(failure.step for failure in before.failures))
        start = made(start_of(making), memory).design
        design = remembering(design, replace(met, is_whole=recipe_of(start).is_whole), start.layout)
        return Made(design, met, (*before.remarks, remark), before.failures)

    making = recipe.making
    step = _last_step(making)
    if step is None:
        return memory.cached("start", making, first)
    return memory.cached("step", making, lambda: with_step(step))


def draft_of(recipe: Recipe) -> Made | None:
    """A rough optimum that is much quicker to get, if there is one."""
    start = start_of(recipe)
    if start.is_given or start.constraints:
        return None
    layout = start.layout()
    check_sites(layout)
    if start.resolution is not None:  # a draft must not hide that the patches are too few
        basis_for(layout, start.resolution)
    _, basis_type = KINDS[layout.kind]
    if (basis := basis_type.for_a_glance(layout)) is None:
        return None
    try:
        return Made(best_design(layout, basis, (), sign_choices(layout)), start)
    except NoOptimum:  # more patches may do
        return None


def script_of(recipe: Recipe) -> Script:
    """The Python that makes the recipe's design."""
    making = recipe.making
    given = making.given
    if step := _last_step(making):
        return _STEPS[step].printed(script_of(making.without(step)), making)
    if given and making.is_given:
        if prints_itself(given.design):
            return script_of(replace(making, given=None))
        return Script(given.opening, None)
    opening = making.source.code(making.cover, given.opening if given else PASSED_IN)
    return Script(opening, _patches(making) | {"constraints": list(making.constraints) or None})


def cover_remark(layout: Layout) -> str:
    """An infinite lattice has no far ground but the cover, so it gains more than a chip."""
    if layout.cell is None or layout.cover is None:
        return ""
    return COVER_REMARK
