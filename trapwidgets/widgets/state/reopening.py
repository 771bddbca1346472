"""The Python that makes a widget in the same state."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from trapwidgets.recipes.listing import Expression, call_code, with_imports
from trapwidgets.recipes.parameters import declared_in
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recall import prints_itself
from trapwidgets.recipes.recipe import DRIVE, Recipe
from trapwidgets.recipes.sliders import Preset, Sliders
from trapwidgets.recipes.steps import script_of, start_of
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.request import Layers, Request


def reopening_code(request: Request, failed: Collection[str]) -> str:
    """`failed` names the steps that are asked for and cannot be taken."""
    recipe = request.recipe
    sliders = recipe.source.sliders
    function = "tw.Explorer" if isinstance(sliders, Preset) else "tw.ArrayExplorer"
    if sliders and _has_traits_for_all(recipe, sliders):
        fresh = Request(Recipe(sliders))
        if request.figure:
            fresh = edits.changed(fresh, "figure", request.figure)
        return with_imports(call_code(function, **_layout(request), **_options(request, fresh)))

    # The design brings its own recipe, and perhaps a drive, so all of the drive is spelt out.
    met = recipe.without(*failed)
    options = _options(request, Request(met.without("gap")), spelt_out=DRIVE)
    if sliders:
        menu = sliders.MENUS[0]
        call = call_code(
            function, **{menu: recipe.value(menu)}, start=Expression("design"), **options
        )
    else:
        call = call_code(function if request.spare else "tw.view", "design", **options)
    try:
        return f"{script_of(met)}\n\n{call}"
    except ValueError:  # its sites are impossible
        return "# These settings have no design."


def _has_traits_for_all(recipe: Recipe, sliders: Sliders) -> bool:
    source = recipe.source
    if recipe.given and start_of(recipe).is_given and not prints_itself(recipe.given.design):
        return False
    if isinstance(source, Placed) and not source.frame.is_like(sliders):
        return False
    is_a_slider = isinstance(sliders, Preset) and isinstance(recipe.resolution, int)
    has_usual_patches = recipe.patches is None and (recipe.resolution is None or is_a_slider)
    is_as_switched = recipe.suppress in (False, recipe.parameters["suppress"].on)
    return has_usual_patches and is_as_switched and not recipe.constraints


def _layout(request: Request) -> dict[str, Any]:
    source = request.recipe.source
    if request.figure:
        return {"figure": request.figure}
    if isinstance(source, Placed) and source.sliders:
        menu = source.sliders.MENUS[0]
        return {menu: request.recipe.value(menu), "sites": list(source.sites)}
    return source.sliders.values()


def _options(request: Request, fresh: Request, spelt_out: Collection[str] = ()) -> dict[str, Any]:
    """The traits besides those of the layout, where they differ from those of `fresh`."""
    recipe = request.recipe
    names = [
        each.trait or name for name, each in declared_in(Recipe).items() if each.tab != "sweep"
    ]
    values = request.values()
    usual = replace(fresh, spare=request.spare).values()
    options = {
        name: values[name]
        for name in (*names, *declared_in(Layers))
        if values[name] != usual[name] or name in (*spelt_out, "unit")
    }
    options.pop("voltage", None)
    options.pop("frequency", None)
    if recipe.auto_bias:
        options.pop("bias", None)
    if recipe.is_chosen and not recipe.auto_drive:
        options |= {"voltage": recipe.voltage, "frequency": recipe.frequency}
    return options
