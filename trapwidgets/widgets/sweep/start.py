"""The sweep that starts from an explorer's present state."""

from dataclasses import replace
from typing import Any

from trapwidgets.recipes.parameters import evenly, tidy
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recipe import STEPS, Recipe
from trapwidgets.recipes.sliders import Arrangement
from trapwidgets.widgets.sweep.explorer import SweepExplorer
from trapwidgets.widgets.sweep.request import CHOSEN, DRIVES, FIXED

_HEIGHTS = evenly(0.5, 1.5, 11)  # times the present one


def sweep_from(recipe: Recipe) -> SweepExplorer:
    """Over the height, with all else held as it is, and with the present point picked."""
    if isinstance(recipe.source, Placed) and recipe.source.sliders is None:
        recipe = _with_sliders(recipe, recipe.source)
    source = recipe.source
    parameters: dict[str, Any] = source.sliders.values()
    if isinstance(source, Placed):
        measured = source.measures()
        if "height" not in measured:
            raise ValueError("a sweep from here varies the height, and these sites have none")
        parameters = {
            n: parameters[n] for n in ("height", "spacing") if n in measured and n in parameters
        }
    height = parameters["height"]
    parameters["height"] = [height if times == 1 else tidy(times * height) for times in _HEIGHTS]
    for name in ("resolution", "cover", *STEPS):
        if recipe.is_on(name) and recipe.applies(name):
            parameters[name] = [getattr(recipe, name)]
    parameters |= {n: getattr(recipe, n) for n in DRIVES[CHOSEN if recipe.auto_drive else FIXED]}
    if recipe.auto_drive and recipe.q:
        parameters["q"] = recipe.q
    if recipe.auto_bias:
        parameters["bias"] = True
    explorer = SweepExplorer(recipe, parameter="height", quantity="depth_ev", **parameters)
    explorer.pick(_HEIGHTS.index(1))
    return explorer


def _with_sliders(recipe: Recipe, source: Placed) -> Recipe:
    described = replace(recipe, source=source.described_by(Arrangement()))
    return described.with_given(recipe.given) if recipe.given and recipe.is_given else described
