"""What each change of a control makes of a request. These functions know no widget."""

from dataclasses import replace
from typing import Any

from trapwidgets.checks import one_of
from trapwidgets.explore.recipes.own import Own, with_own_sites
from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.recall import starting_from
from trapwidgets.explore.recipes.recipe import BIASED, CHOSEN, IONS, PASSED_IN, STEPS, TYPED, Recipe
from trapwidgets.explore.recipes.sliders import MENUS, USUAL_SPACING, Arrangement, Preset, Source
from trapwidgets.explore.widgets.state.request import Layers, Refusal, Request
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.finite import ARRANGEMENTS, FiniteArray
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.presets import usual_height
from trapwidgets.method.layouts.size import MICROMETRE

USUAL_ION = IONS[0]
USUAL_NOISE = 1e-12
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
_RF = ("voltage", "frequency")
# Several traits are set in this order, in which none undoes another. All others have the place 0.
_PLACES = {
    "figure": -3,
    "lattice": -2,
    "arrangement": -2,
    "count": -1,
    "sites": 1,
    "alternative": 2,
    "auto_drive": 3,
    "auto_bias": 4,
}


def first_recipe(sliders: Source) -> Recipe:
    """With the size, the ion and the noise that a widget's controls show at first."""
    unit = MICROMETRE if isinstance(sliders, Arrangement) else USUAL_SPACING
    return Recipe(sliders, unit=unit, ion=USUAL_ION, noise=USUAL_NOISE)


def opened(design: Design, before: Request | None = None, origin: str = PASSED_IN) -> Request:
    """The design as it is. If it has no drive, one is chosen for the ion that was set `before`."""
    recipe = replace(starting_from(design), origin=origin)
    if not design.settings:
        recipe = recipe.changed(ion=USUAL_ION)
        if before:
            recipe = recipe.changed(ion=before.recipe.ion, max_voltage=before.recipe.max_voltage)
    if recipe.noise is None:
        recipe = recipe.changed(noise=before.recipe.noise if before else USUAL_NOISE)
    return Request(recipe, before.layers if before else Layers())


def changed(
    request: Request, name: str, value: Any, shown: OperatingPoint | None = None
) -> Request:
    """The request after the user has set one trait, while its point was `shown`."""
    is_same = request.values().get(name, ...) == value and name not in (*_RF, "bias")
    return request if is_same else _trying(request, name, value, shown)


def all_changed(request: Request, values: dict[str, Any]) -> Request:
    for name in sorted(values, key=lambda name: _PLACES.get(name, 0)):
        request = changed(request, name, values[name])
    return request


def typed(request: Request, name: str, value: Any, shown: OperatingPoint | None = None) -> Request:
    """The same for a control. What the boxes beside it show in µm stays as the unit changes."""
    if name == "unit" and value > 0:
        request = replace(request, recipe=request.recipe.resized(value))
    return _trying(request, name, value, shown)


def _trying(request: Request, name: str, value: Any, shown: OperatingPoint | None) -> Request:
    """With that value set or refused. Those that were refused before may fit now."""
    earlier = {key: each for key, each in request.refused_values.items() if key != name}
    if name == "figure" and value:
        one_of("figure", value, FIGURES)
    if name in ("figure", *MENUS):
        earlier = {}
    elif name in ("drive", "auto_drive", "auto_bias"):
        earlier = {key: each for key, each in earlier.items() if key not in (*_RF, "bias")}
    request = replace(request, refused=())
    for key, each in ({name: value} | earlier).items():
        try:
            request = _set(request, key, each, shown)
        except ValueError as error:
            request = replace(request, refused=(*request.refused, Refusal(key, each, str(error))))
    return request


def _set(request: Request, name: str, value: Any, shown: OperatingPoint | None) -> Request:
    recipe = request.recipe
    if name == "figure":
        return _at_figure(request, value)
    if name in declared_in(Layers):
        return replace(request, layers=replace(request.layers, **{name: value}))
    if name == "sites":
        return with_recipe(request, _placed(recipe, value))
    if name in ("drive", "auto_drive", "auto_bias", "bias", *_RF):
        return _driven(request, name, value, shown)
    if switch := _SWITCHES.get(name):
        name = switch.name
        value = (switch.on if value is True else value) or switch.default
    if name == "resolution" and value == recipe.parameters[name].usual:
        value = None
    if name in MENUS and request.figure:  # its switches were the figure's, and not the user's
        recipe = recipe.without(*STEPS)
    return with_recipe(request, recipe.changed(**{name: value}))


def _driven(request: Request, name: str, value: Any, shown: OperatingPoint | None) -> Request:
    if name == "drive" and value == CHOSEN:
        return _following(request, bias=0)
    if (name, value) == ("drive", BIASED) or (name in ("auto_bias", "bias") and value is True):
        return _following(request, bias=True)
    if name == "auto_drive" and value:
        return _following(request)
    if name in ("auto_bias", "bias"):
        volts = value if name == "bias" else shown.bias if shown else 0
        return with_recipe(request, request.recipe.changed(bias=volts))

    # From here on the drive is typed, and starts as it was shown.
    recipe = request.recipe
    if shown:
        recipe = recipe.changed(**{part: getattr(shown, part) for part in recipe.to_choose})
    if name in _RF:
        recipe = recipe.changed(**{name: value})
    return replace(with_recipe(request, recipe), keeps_drive=recipe.drive != TYPED)


def _following(request: Request, **bias: Any) -> Request:
    """With a drive that is chosen for each design."""
    recipe = request.recipe.without(*_RF).changed(**bias)
    return replace(with_recipe(request, recipe), keeps_drive=False)


def choosing(request: Request, bias: bool) -> Request:
    """With a drive chosen for this design. One that was typed counts as typed again afterwards."""
    chosen = typed(request, "drive", BIASED if bias else CHOSEN)
    return replace(chosen, keeps_drive=request.drive == TYPED)


def with_recipe(request: Request, recipe: Recipe) -> Request:
    """With another recipe, and without what was true only of the former one."""
    before = request.recipe
    if before.is_on("shapes") and _shape_search(recipe) != _shape_search(before):
        recipe = recipe.without("alternative")  # it counted the optima of another search
    is_figure = recipe.making == before.making and not recipe.bias
    return replace(request, recipe=recipe, figure=request.figure if is_figure else "")


def _shape_search(recipe: Recipe) -> Recipe:
    return recipe.without(*STEPS[STEPS.index("alternative") :]).making


def _at_figure(request: Request, figure: str) -> Request:
    if not figure:
        return replace(request, figure="")
    preset = FIGURES[figure]
    recipe = request.recipe.changed(lattice=preset.lattice).with_source(preset)
    recipe = recipe.without(*STEPS, "signs", "resolution", "bias", *_RF)
    if figure.startswith("Fig. 2"):
        recipe = recipe.changed(suppress=_SWITCHES["suppress"].on)
    return Request(recipe, replace(request.layers, bonds=None), figure=figure)


def _placed(recipe: Recipe, sites: Any) -> Recipe:
    arrangement = getattr(recipe.source, "arrangement", Arrangement.arrangement)
    try:
        layout = recipe.layout
    except ValueError:  # the sliders are impossible, and only their cell counts
        layout = type(recipe.source)().layout
    return replace(recipe, source=Own(with_own_sites(layout, sites), arrangement))


def keeping_shapes(request: Request, layout: Layout) -> Request:
    """With the shapes that were found for `layout` as those of sites that are placed by hand."""
    plain = request.recipe.without("signs", "shapes", "alternative")
    return with_recipe(request, _placed(plain, layout.sites))


def can_be_lowered(recipe: Recipe) -> bool:
    """Whether `height` scales the height of each site. The bilayer's only shifts them."""
    return "height" in recipe.parameters and getattr(recipe.source, "lattice", "") != "bilayer"


def as_chip(request: Request, count: int) -> Request:
    """From a lattice to so many of its sites, as a finite array of the same real size."""
    recipe = request.recipe
    lattice = recipe.layout
    if not isinstance(lattice, Lattice):
        raise ValueError("this is a finite array already")
    if lattice.reserved or recipe.constraints:
        raise ValueError(
            "this lattice's reserved metal or constraints belong to its cell, and a chip would "
            "lose them. Make it in Python, with tw.FiniteArray.piece."
        )
    source = recipe.source
    has_sliders = isinstance(source, Preset) and source.lattice in ARRANGEMENTS and recipe.unit
    if isinstance(source, Preset) and has_sliders and source.strength == 1:
        shape = {"ratio": source.ratio, "tilt": source.tilt}
        chip = recipe.changed(arrangement=source.lattice, count=count, **shape)
    else:
        chip = recipe.with_source(Own(FiniteArray.piece(lattice, count)))
    return with_recipe(request, chip)
