"""The recipe that a design remembers."""

from dataclasses import replace

from trapwidgets.design import Design, made_by
from trapwidgets.layouts.base import Layout
from trapwidgets.recipes.listing import can_be_listed
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.recipes.sources import Called


def remembering(design: Design, recipe: Recipe, start: Layout) -> Design:
    """The design with this recipe. Its `start` layout stands in for a user's function."""
    if isinstance(recipe.source, Called):
        fixed = Recipe.of_layout(start)
        recipe = replace(recipe, source=fixed.source, cover=fixed.cover)
    return made_by(design, replace(recipe, given=None))


def recipe_of(design: Design) -> Recipe:
    """How it was made and is driven. For a design that has no recipe, how to start from it."""
    recipe = design.workings.recipe or evident_recipe(design)
    if design.settings in (None, recipe.settings):
        return recipe
    assert design.settings
    usual = recipe.without("voltage", "frequency")
    rf = design.settings["voltage"], design.settings["frequency"]
    is_chosen = rf != (usual.voltage, usual.frequency)
    driven = replace(recipe.without("auto_drive", "auto_bias"), **design.settings)
    return replace(driven, is_chosen=is_chosen)


def evident_recipe(design: Design) -> Recipe:
    """What the design itself shows of how it was made."""
    added_by = design.workings.added_by
    return Recipe.of_layout(
        design.layout,
        constraints=tuple(each for each in design.constraints if each not in added_by),
        min_feature=design.rule.min_feature if design.rule else 0,
        suppress="auto" if design.suppression else False,
        is_whole=False,
    )


def prints_itself(design: Design) -> bool:
    """Whether its recipe, in Python, makes just this design and needs nothing else."""
    return recipe_of(design).is_whole and can_be_listed(design.layout)
