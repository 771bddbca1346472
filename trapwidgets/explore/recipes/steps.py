"""Running a recipe, and printing it. Each step does both, so that they cannot drift apart.

The chips' wing is loaded only by the steps that need it.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

from cachetools import LRUCache

from trapwidgets.errors import NoOptimum
from trapwidgets.explore.recipes.listing import Expression, call_code, with_imports
from trapwidgets.explore.recipes.recall import prints_itself
from trapwidgets.explore.recipes.recipe import MINIMA, STEPS, Recipe
from trapwidgets.method.design import Design, is_optimised, made_by
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.shapes.search import with_free_shapes
from trapwidgets.method.solve.kinds import KINDS, basis_for
from trapwidgets.method.solve.optimum import best_design, check_sites, optimum_of, sign_choices
from trapwidgets.method.suppression.suppress import suppressed
from trapwidgets.process import one_blas_thread
from trapwidgets.progress import working_on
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
        if worded := getattr(self.error, "worded", None):  # one that names lengths
            return f"{outcome}: {worded(length_text)}"
        return f"{outcome}: {self.error}"


@dataclass(frozen=True)
class Made:
    """A design, the part of a recipe that it meets, and what to say about the way there.

    The design may have any size, since it serves all recipes with that `making`.
    """

    design: Design
    making: Recipe
    remarks: tuple[str, ...] = ()
    failures: tuple[Failure, ...] = ()

    def whole(self) -> Design:
        """The design, unless a step failed."""
        for failure in self.failures:
            raise failure.error
        return self.design


class _Step:
    outcome: str  # if it fails

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
        """The new design, and a remark on it."""
        raise NotImplementedError

    def printed(self, script: Script, recipe: Recipe) -> Script:
        raise NotImplementedError


class _Shapes(_Step):
    outcome = "The shapes are unchanged"

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
        if not is_optimised(before):
            raise ValueError("these electrodes are given, and only an optimum can be reshaped")
        return with_free_shapes(before, recipe.min_ratio, progress), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.solving(recipe, shapes=recipe.shapes, min_ratio=recipe.min_ratio)


class _Alternative(_Step):
    outcome = "These are the best shapes"

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
        if recipe.alternative > len(before.alternatives):
            raise ValueError(f"the search found {counted(len(before.alternatives), 'other')} here.")
        layout = before.alternatives[recipe.alternative - 1]
        design = optimum_of(
            layout, **_patches(recipe), constraints=before.constraints, progress=False
        )
        return design, "These are other shapes that the search found, with less κ than its best."

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.again(recipe, f"design.alternatives[{recipe.alternative - 1}]")


class _Lead(_Step):
    outcome = "There is no rf lead"

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
        from trapwidgets.chips.lead import add_lead

        if before.layout.cell is not None:
            raise ValueError("a lattice has no edge to lead to. Make a chip of it first.")
        return add_lead(before, recipe.lead, recipe.lead_azimuth), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.then("tw.add_lead", width=recipe.lead, azimuth=recipe.lead_azimuth)


class _Rule(_Step):
    outcome = "The minimum feature size is not met"

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
        from trapwidgets.chips.rules.apply import with_rule

        return with_rule(before, recipe.min_feature, progress), ""

    def printed(self, script: Script, recipe: Recipe) -> Script:
        return script.solving(recipe, min_feature=recipe.min_feature)


class _Suppression(_Step):
    outcome = "The spurious traps stay"

    def run(self, before: Design, recipe: Recipe, progress: bool | None) -> tuple[Design, str]:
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
    zip(STEPS, (_Shapes(), _Alternative(), _Lead(), _Rule(), _Suppression()), strict=True)
)


def _patches(recipe: Recipe) -> dict[str, Any]:
    return {"resolution": recipe.resolution, "patches": recipe.patches}


def _last_step(recipe: Recipe) -> str | None:
    """None for a design that is given, and for a plain optimum."""
    if recipe.is_given:
        return None
    return next((name for name in reversed(STEPS) if recipe.making.is_on(name)), None)


def start_of(recipe: Recipe) -> Recipe:
    """The making of the design on which its steps act."""
    making = recipe.making
    while step := _last_step(making):
        making = making.without(step).making
    return making


@one_blas_thread()
def made(recipe: Recipe, memory: Memory | None = None, progress: bool | None = False) -> Made:
    """The recipe's design, without any step that fails. `progress` is as for `optimize`.

    Raises:
        ValueError: if there is not even an optimum.
    """

    def first() -> Made:
        if making.given and making.is_given:
            return Made(making.given, making)
        optimum = optimum_of(
            making.layout,
            **_patches(making),
            constraints=making.constraints,
            signs=making.signs,
            progress=progress,
        )
        return Made(made_by(optimum, replace(making, given=None, is_whole=True)), making)

    def with_step(step: str) -> Made:
        before = made(making.without(step), memory, progress)
        try:
            design, remark = _STEPS[step].run(before.design, making, progress)
        except ValueError as error:  # any refusal, which the user is shown
            failure = Failure(step, error.with_traceback(None))
            return replace(before, failures=(*before.failures, failure))
        met = making.without(*(failure.step for failure in before.failures)).making
        is_whole = before.design.workings.recipe.is_whole
        design = made_by(design, replace(met, given=None, is_whole=is_whole))
        return Made(design, met, (*before.remarks, remark), before.failures)

    making = recipe.making
    step = _last_step(making)
    compute = first if step is None else partial(with_step, step)
    return memory.cached("step" if step else "start", making, compute) if memory else compute()


def draft_of(recipe: Recipe) -> Made | None:
    """A rough optimum that is much quicker to get, if there is one."""
    start = start_of(recipe)
    if start.is_given or start.constraints:
        return None
    layout = start.layout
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
    """The Python that makes the recipe's design, at its size."""
    if step := _last_step(recipe):
        return _STEPS[step].printed(script_of(recipe.without(step)), recipe)
    given = recipe.given
    if given and recipe.is_given:
        if prints_itself(given):
            return script_of(replace(recipe, given=None))
        return Script(recipe.origin, None)
    options = {
        "constraints": list(recipe.constraints) or None,
        "signs": recipe.signs if recipe.is_on("signs") else None,
    }
    return Script(recipe.source.code(recipe.unit, recipe.origin), _patches(recipe) | options)


def cover_remark(layout: Layout) -> str:
    """An infinite lattice has no far ground but the cover, so it gains more than a chip."""
    if layout.cell is None or layout.cover is None:
        return ""
    return COVER_REMARK
