"""The recipe in a saved design. The format is described in docs/file-formats.md."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from trapwidgets.checks import one_of
from trapwidgets.design import Design
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.parameters import Metres, Parameter, declared_in, is_number
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.recall import evident_recipe
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.recipes.sliders import Arrangement, Preset, Sliders
from trapwidgets.solve.kinds import basis_for

_SLIDERS: dict[str, type[Sliders]] = {"lattice": Preset, "arrangement": Arrangement}


def site_entries(sites: tuple[Site, ...]) -> list[dict[str, Any]]:
    return [
        {"position": site.position.tolist(), "curvature": site.curvature.tolist()} for site in sites
    ]


def recipe_entry(recipe: Recipe) -> dict[str, Any]:
    source = recipe.source
    placed = None
    if isinstance(source, Placed):  # all its other metal is that of the design's layout
        fixed_rf = source.frame.layout.fixed_rf
        placed = {"sites": site_entries(source.sites), "fixed_rf": fixed_rf or None}
    return {
        "sliders": source.sliders and source.sliders.values(),
        "placed": placed,
        "patches": recipe.patches,
        "parameters": {name: _plain(getattr(recipe, name)) for name in declared_in(Recipe)},
        "is_chosen": recipe.is_chosen,
        "is_whole": recipe.is_whole,
    }


def _plain(value: Any) -> Any:
    return vars(value) if isinstance(value, Metres) else value


def recipe_from(entry: dict[str, Any], design: Design) -> Recipe:
    """`design` is the rest of the file. A parameter that the entry lacks has its default."""
    sliders = entry["sliders"] and _sliders_from(entry["sliders"])
    source = sliders
    if placed := entry["placed"]:
        sites = [Site(**site) for site in placed["sites"]]
        layout = design.layout
        if isinstance(layout, FiniteArray):
            layout = layout.changed(fixed_rf=placed["fixed_rf"] or shapely.Polygon())
        source = replace(Placed.of(layout.with_sites(sites)), sliders=sliders)
    if not source or source.kind != design.layout.kind:
        raise ValueError("its recipe does not fit its layout")
    if entry["patches"] is not None:
        one_of("patches", entry["patches"], ("parallelogram", "triangle"))
    return Recipe(
        source,
        evident_recipe(design).constraints,
        entry["patches"],
        **_values_from(entry["parameters"], Recipe),
        is_chosen=bool(entry["is_chosen"]),
        is_whole=bool(entry["is_whole"]),
    )


def _sliders_from(entry: dict[str, Any]) -> Sliders:
    for menu, kind in _SLIDERS.items():
        if menu in entry:
            return kind(**_values_from(entry, kind))
    raise ValueError("its recipe has neither a lattice nor an arrangement")


def _values_from(entry: dict[str, Any], owner: type) -> dict[str, Any]:
    declared = declared_in(owner)
    return {name: _value_from(value, declared[name]) for name, value in entry.items()}


def _value_from(stored: Any, declared: Parameter) -> Any:
    is_real = isinstance(stored, dict) and declared.is_length and declared.tab == "files"
    value = declared.taken(stored["metres"] if is_real else stored)
    if declared.check is None:
        is_of_its_type = isinstance(value, type(declared.default))
    elif value is None:
        is_of_its_type = declared.default is None and not is_real
    else:
        is_of_its_type = is_number(value) or declared.is_whole or not is_number(declared.on or 0)
    if not is_of_its_type:
        raise ValueError(f"its recipe has {declared.name} = {stored!r}")
    declared.refuse_bad(value)
    return Metres(value) if is_real else value


def earlier_recipe(design: Design) -> Recipe:
    """For files before version 5, which have none. Their patches tell the resolution."""
    recipe = evident_recipe(design)
    layout = design.layout
    if design.pattern is None or layout.given:
        return recipe
    if layout.cell is None:
        size = design.workings.basis.size
        return (
            recipe
            if size == basis_for(layout).size
            else replace(recipe, resolution=round(np.sqrt(size)))
        )
    first, second, *halves = design.pattern.shape
    is_usual = len(basis_for(layout).shape) == design.pattern.ndim  # type: ignore[attr-defined]
    patches = None if is_usual else "triangle" if halves else "parallelogram"
    return replace(
        recipe, resolution=first if first == second else (first, second), patches=patches
    )
