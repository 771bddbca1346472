"""A recipe's ion at its drive, which is given or else chosen for the design."""

import copy
from typing import Any

import numpy as np

from trapwidgets.explore.recipes.listing import Expression, call_code
from trapwidgets.explore.recipes.recall import carrying, recipe_of
from trapwidgets.explore.recipes.recipe import TYPED, Recipe
from trapwidgets.ions.choose_drive import DriveSearch
from trapwidgets.ions.operating_point import OperatingPoint, conditions_of
from trapwidgets.method.design import Design, sized


def _conditions(recipe: Recipe) -> dict[str, Any]:
    """Control electrodes and the like belong to the design that they came with, and to no other."""
    own = conditions_of(recipe.given) if recipe.given and recipe.is_given else {}
    return own | {"noise": recipe.noise}


def drive_search(recipe: Recipe, design: Design) -> DriveSearch:
    """The search for a drive. A voltage, a frequency or a bias that is given is held during it."""
    return DriveSearch(
        design,
        recipe.ion,
        design.layout.metres(recipe.unit),
        recipe.voltage or recipe.max_voltage,
        True if recipe.bias is True else float(recipe.bias),
        (recipe.frequency or 0, recipe.frequency or np.inf),
        _conditions(recipe),
        recipe.q,
    )


def point_of(recipe: Recipe, design: Design) -> OperatingPoint:
    """At the given drive, or else at the best one, even if the ions do not hold there."""
    given = recipe.given
    if given and recipe.is_given and given.settings:
        as_made = recipe_of(given).changed(noise=recipe.noise)
        if as_made.driving == recipe.driving:  # its drive was chosen once, when it was made
            return OperatingPoint(given, noise=recipe.noise)
    design = sized(design, recipe.unit)
    if recipe.drive != TYPED:
        return drive_search(recipe, design).best()
    rf = recipe.voltage, recipe.frequency
    return OperatingPoint(design, recipe.ion, *rf, bias=recipe.bias, **_conditions(recipe))


def on_its_design(point: OperatingPoint, recipe: Recipe) -> OperatingPoint:
    """The same point, whose design carries it and the recipe: to be saved, or opened elsewhere."""
    carried = copy.copy(point)
    carried.design = carrying(point.design, recipe, point.settings)
    return carried


def point_code(point: OperatingPoint, unit: float | None) -> str:
    """The Python for the point of a `design`. One that is loaded may lack this `unit`."""
    drive = {name: point.settings[name] or None for name in ("ion", "voltage", "frequency", "bias")}
    stored = [*conditions_of(point.design), *["noise"] * callable(point.noise)]
    conditions = {"noise": point.noise} | {
        name: Expression(f"design.settings[{name!r}]") for name in stored
    }
    return f"point = {call_code('tw.OperatingPoint', 'design', **drive, unit=unit, **conditions)}"
