"""From a design to the recipe that it carries, and back."""

from dataclasses import replace

import numpy as np

from trapwidgets.explore.recipes.listing import can_be_listed
from trapwidgets.explore.recipes.own import Own, source_of
from trapwidgets.explore.recipes.recipe import ASKED, DRIVE, Recipe
from trapwidgets.ions.operating_point import conditions_of
from trapwidgets.method.design import Design, made_by, sized
from trapwidgets.method.solve.kinds import basis_for


def recipe_of(design: Design) -> Recipe:
    """How it was made, at its size and with its gap; and how it is driven, if it says."""
    workings = design.workings
    settings = design.settings or {}
    drive = {name: settings[name] for name in DRIVE if name in settings} | dict(workings.drive)
    making = workings.recipe or evident_recipe(design)
    return replace(making, unit=design.layout.unit, gap=workings.mask_gap, **drive)


def carrying(design: Design, recipe: Recipe, settings: dict | None = None) -> Design:
    """The design at the recipe's size, with its gap, and with the `settings` of its drive."""
    drive = {name: recipe.value(name) for name in ASKED} if settings else {}
    workings = replace(design.workings, mask_gap=recipe.gap, drive=drive)
    return replace(sized(design, recipe.unit), settings=settings, workings=workings)


def starting_from(design: Design) -> Recipe:
    """Its recipe, in which it is `given`, and with sliders wherever those give its very layout."""
    recipe = recipe_of(design)
    if isinstance(recipe.source, Own):
        recipe = replace(recipe, source=source_of(recipe.layout))
    return replace(recipe, given=made_by(design, recipe.making))


def evident_recipe(design: Design) -> Recipe:
    """What the design itself shows of how it was made."""
    added_by = design.workings.added_by
    recipe = Recipe(
        Own(design.layout),
        constraints=tuple(each for each in design.constraints if each not in added_by),
        min_feature=design.rule.min_feature if design.rule else 0,
        suppress="auto" if design.suppression else False,
        is_whole=False,
    )
    if design.pattern is None or design.layout.given:
        return recipe
    return replace(recipe, **_evident_patches(design))


def _evident_patches(design: Design) -> dict:
    assert design.pattern is not None
    usual = basis_for(design.layout)
    if design.layout.cell is None:
        size = design.workings.basis.size
        return {} if size == usual.size else {"resolution": round(np.sqrt(size))}
    first, second, *halves = design.pattern.shape
    is_usual = len(usual.shape) == design.pattern.ndim  # type: ignore[attr-defined]
    return {
        "resolution": first if first == second else (first, second),
        "patches": None if is_usual else "triangle" if halves else "parallelogram",
    }


def prints_itself(design: Design) -> bool:
    """Whether its recipe, in Python, makes just this design and needs nothing else."""
    return recipe_of(design).is_whole and can_be_listed(design.layout) and not conditions_of(design)
