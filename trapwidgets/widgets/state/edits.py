"""What each change of a control makes of a request. These functions know no widget."""

from dataclasses import replace
from typing import Any

import numpy as np

from trapwidgets.checks import one_of
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import usual_height
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.parameters import declared_in
from trapwidgets.recipes.placed import Frame, Placed
from trapwidgets.recipes.recipe import STEPS, Recipe
from trapwidgets.recipes.sliders import Arrangement, Preset
from trapwidgets.widgets.state.request import FROM_CODE, Layers, Request

_FIG_2 = {"square": (0.2, 0.3, 0.4, 0.5), "triangular": (0.25, 0.5, 0.75, 1.0)}
# Fig. 1 is curves, so its entries start on each of them.
FIGURES = {
    **{
        f"Fig. 1: {name}": Preset(name, usual_height(name))
        for name in ("square", "triangular", "honeycomb", "kagome")
    },
    **{
        f"Fig. 2: {name}, z/d = {height:g}": Preset(name, height)
        for name, heights in _FIG_2.items()
        for height in heights
    },
    "Fig. 3: bilayer": Preset("bilayer", usual_height("bilayer")),
}
_SWITCHES = {each.trait: each for each in declared_in(Recipe).values() if each.trait}


def changed(request: Request, name: str, value: Any) -> Request:
    """The request after the user has set one trait."""
    if name not in ("voltage", "frequency") and request.values()[name] == value:
        return request
    if name == "figure":
        return _at_figure(request, value)
    if name == "sites":
        return _placed(request, tuple(value))
    if name in declared_in(Layers):
        return replace(request, layers=replace(request.layers, **{name: value}))
    if switch := _SWITCHES.get(name):
        return with_parameter(request, switch.name, switch.on if value else switch.default)
    return with_parameter(request, name, value)


def all_changed(request: Request, values: dict[str, Any]) -> Request:
    """The same for several traits, in an order in which none undoes another."""
    places = {"figure": -1, "sites": 1, "auto_drive": 2, "auto_bias": 3}
    for name in sorted(values, key=lambda name: places.get(name, 0)):
        request = changed(request, name, values[name])
    return request


def with_parameter(request: Request, name: str, value: Any) -> Request:
    """The same for one parameter of its recipe."""
    spare = request.spare
    if spare and name == "arrangement" and request.is_from_code != (value == FROM_CODE):
        request = _swapped(request, spare)
        return request if value == FROM_CODE else with_parameter(request, name, value)
    if spare and request.is_from_code and name in declared_in(Arrangement):
        return replace(request, spare=spare.changed(**{name: value}))
    if name in ("voltage", "frequency"):
        request = replace(request, to_choose="")
    elif name == "bias" and request.to_choose:
        request = replace(request, to_choose="drive")
    elif name == "resolution" and value == request.recipe.parameters[name].usual:
        value = None
    return with_recipe(request, request.recipe.changed(**{name: value}))


def typed(request: Request, name: str, value: Any) -> Request:
    """The same from a control. What the boxes beside it show in µm stays as the unit changes."""
    if name == "unit":
        request = replace(request, recipe=request.recipe.in_metres())
    return with_parameter(request, name, value)


def with_recipe(request: Request, recipe: Recipe) -> Request:
    """With another recipe, and without a name that no longer fits it."""
    before = request.recipe
    has_bias = recipe.bias or recipe.auto_bias
    is_figure = request.figure and recipe.making == before.making and not has_bias
    is_picked = request.picked and recipe.outcome == before.outcome
    return replace(
        request,
        recipe=recipe,
        figure=request.figure if is_figure else "",
        picked=request.picked if is_picked else None,
    )


def _swapped(request: Request, spare: Recipe) -> Request:
    """From the design that was passed in to the arrangements, or back; for the same foundry."""
    recipe = request.recipe.afresh(spare.source, spare.unit)
    own = {name: getattr(spare, name) for name in ("constraints", "resolution", "patches", "cover")}
    recipe = replace(recipe, **own, given=spare.given)
    left = request.recipe
    if request.is_from_code and left.given and left.given.making:  # it returns as it came
        left = replace(left, source=left.given.making.source)
    return replace(with_recipe(request, recipe), spare=left)


def choosing(request: Request, bias: bool) -> Request:
    """With a drive to be chosen for it. If the drive follows the design, so does that bias."""
    recipe = request.recipe.changed(bias=0.0)
    recipe = recipe.changed(auto_bias=bias and recipe.auto_drive)
    request = replace(request, figure="", picked=None) if bias else request
    return replace(with_recipe(request, recipe), to_choose="drive and bias" if bias else "drive")


def _at_figure(request: Request, figure: str) -> Request:
    if not figure:
        return replace(request, figure="")
    preset = FIGURES[one_of("figure", figure, FIGURES)]
    recipe = request.recipe.afresh(preset).without(*STEPS, "cover", "resolution")
    recipe = recipe.changed(bias=0.0, auto_drive=True)
    if figure.startswith("Fig. 2"):
        recipe = recipe.changed(suppress=_SWITCHES["suppress"].on)
    layers = replace(request.layers, bonds=preset.lattice == "bilayer")
    return replace(request, recipe=recipe, layers=layers, figure=figure, to_choose="")


def _placed(request: Request, sites: tuple[Site, ...]) -> Request:
    source = request.recipe.source
    frame = source.frame if isinstance(source, Placed) else Frame(source.sliders.frame())
    placed = Placed(frame, sites)
    if before := source.sliders:
        placed = placed.described_by(before)
        if sites and source.sites and np.allclose(sites[0].curvature, source.sites[0].curvature):
            # Several settings can describe one shape, so leave those that did.
            sliders = placed.sliders.changed("ratio", before.ratio).changed("tilt", before.tilt)
            placed = replace(placed, sliders=sliders)
    return with_recipe(request, replace(request.recipe, source=placed))


def keeping_shapes(request: Request, layout: Layout) -> Request:
    """With the shapes that were found for `layout` as those of sites that are placed by hand."""
    given = request.recipe.without("signs", "shapes", "alternative")
    return _placed(with_recipe(request, given), layout.sites)


def can_be_lowered(request: Request) -> bool:
    """Whether `lowered` scales the height of each site. The bilayer's slider only shifts them."""
    source = request.recipe.source
    return source.sliders is not None and getattr(source, "lattice", "") != "bilayer"


def lowered(request: Request, factor: float) -> Request:
    if factor == 1:
        return request
    return changed(request, "height", float(f"{factor * request.values()['height']:.4g}"))


def as_chip(request: Request, count: int) -> Request:
    """From a lattice to so many of its sites, as a finite array."""
    recipe = request.recipe
    lattice = recipe.layout()
    if not isinstance(lattice, Lattice):
        raise ValueError("this is a finite array already")
    if lattice.reserved or recipe.constraints:
        raise ValueError(
            "this lattice's reserved metal or constraints belong to its cell, and a chip would "
            "lose them. Make it in Python, with tw.FiniteArray.piece."
        )
    piece = FiniteArray.piece(lattice, count)
    chip = recipe.afresh(replace(Placed.of(piece), sliders=recipe.source.sliders), recipe.unit)
    return _placed(with_recipe(request, chip), piece.sites)
