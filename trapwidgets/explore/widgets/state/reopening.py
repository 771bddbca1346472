"""The Python that makes a widget in the same state."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from trapwidgets.explore.recipes.listing import Expression, call_code, with_imports
from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.recall import prints_itself
from trapwidgets.explore.recipes.recipe import DRIVE, Recipe
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.recipes.steps import script_of, start_of
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.request import Layers, Request

_SETTINGS = [
    each.trait or name for name, each in declared_in(Recipe).items() if each.tab != "sweep"
]


def reopening_code(request: Request, failed: Collection[str], has_sliders: bool) -> str:
    """`failed` names the steps that are asked for and cannot be taken."""
    recipe = request.recipe
    function = "tw.Explorer" if recipe.source.kind == Preset.kind else "tw.ArrayExplorer"
    if has_sliders and (arguments := _by_sliders(request)):
        return with_imports(call_code(function, **arguments))
    try:
        script = script_of(recipe.without(*failed))
    except ValueError:
        return "# These settings have no design."
    # The design brings its own recipe, and perhaps a drive, so all of the drive is spelt out.
    values = request.values()
    names = ["unit", "gap", *DRIVE, "auto_drive", "auto_bias"]
    names += [declared_in(Recipe)[step].trait or step for step in failed]
    options = {name: values.get(name) for name in names} | _layers(request)
    if recipe.q is None and recipe.given and recipe.given.workings.drive.get("q"):
        options["q"] = Expression("None")
    if has_sliders:
        return f"{script}\n\n{call_code(function, start=Expression('design'), **options)}"
    return f"{script}\n\n{call_code('tw.view', 'design', **options)}"


def _by_sliders(request: Request) -> dict[str, Any] | None:
    """The arguments that make just this design without one to start from, if any do."""
    recipe = request.recipe
    source = recipe.source
    is_only_given = recipe.given and start_of(recipe).is_given and not prints_itself(recipe.given)
    if isinstance(source, Own) or is_only_given or recipe.unit is None:
        return None
    fresh = Request(edits.first_recipe(source))
    layout = source.values()
    if request.figure:
        fresh = edits.changed(fresh, "figure", request.figure)
        layout = {"figure": request.figure}
    values = request.values()
    usual = fresh.values()
    spelt_out = ["ion"] + ["unit"] * isinstance(source, Preset)
    options = {
        name: values[name]
        for name in (*_SETTINGS, "auto_bias")
        if name in values and (values[name] != usual.get(name) or name in spelt_out)
    }
    if edits.all_changed(fresh, options).recipe.making != replace(recipe, given=None).making:
        return None  # it has constraints, or something else that no trait says
    return layout | options | _layers(request)


def _layers(request: Request) -> dict[str, Any]:
    return {
        name: getattr(request.layers, name)
        for name, declared in declared_in(Layers).items()
        if getattr(request.layers, name) != declared.default
    }
