"""A recipe's ion at its drive, which is given or else chosen for the design."""

from dataclasses import replace

from trapwidgets.checks import positive
from trapwidgets.design import Design
from trapwidgets.ions.choose_drive import DriveSearch
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.recipes.listing import call_code
from trapwidgets.recipes.recipe import Recipe


def drive_search(recipe: Recipe, design: Design) -> DriveSearch:
    """The search for a drive. A bias that is not to be chosen is held during it."""
    bias = True if recipe.auto_bias else float(recipe.bias)
    search = DriveSearch.checked(design, recipe.ion, recipe.unit, recipe.max_voltage, bias)
    return search if recipe.q is None else replace(search, q=positive("q", recipe.q))


def point_of(recipe: Recipe, design: Design) -> OperatingPoint:
    """At the given drive, or else at the best one, even if the ions do not hold there."""
    if recipe.auto_drive:
        return drive_search(recipe, design).best()
    return OperatingPoint(design, **recipe.settings)


def point_code(recipe: Recipe) -> str:
    """The Python for the drive as it stands."""
    settings = {name: value or None for name, value in recipe.settings.items()}
    return f"point = {call_code('tw.OperatingPoint', 'design', **settings)}"
