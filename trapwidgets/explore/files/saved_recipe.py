"""How a saved design was made and is driven. The format is described in docs/file-formats.md."""

from collections.abc import Iterable, Mapping
from typing import Any

import shapely

from trapwidgets.checks import is_switch, one_of
from trapwidgets.explore.recipes.own import Own
from trapwidgets.explore.recipes.parameters import Parameter, declared_in
from trapwidgets.explore.recipes.recipe import ASKED, MAKING, Recipe
from trapwidgets.explore.recipes.sliders import Arrangement, Preset, Source
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.site import Site


def site_entries(sites: tuple[Site, ...]) -> list[dict[str, Any]]:
    return [
        {"position": site.position.tolist(), "curvature": site.curvature.tolist()} for site in sites
    ]


def recipe_entry(recipe: Recipe) -> dict[str, Any]:
    is_own = isinstance(recipe.source, Own)
    layout = recipe.layout
    # All other metal of a layout of one's own is that of the design's.
    own = {"sites": site_entries(layout.sites), "fixed_rf": layout.fixed_rf or None}
    return {
        "sliders": None if is_own else recipe.source.values(),
        "own": own if is_own else None,
        "patches": recipe.patches,
        "parameters": {name: recipe.value(name) for name in MAKING},
        "is_whole": recipe.is_whole,
    }


def recipe_from(entry: dict[str, Any], design: Design) -> Recipe:
    """`design` is the rest of the file."""
    source = _source_from(entry, design)
    if source.kind != design.layout.kind:
        raise ValueError("its recipe does not fit its layout")
    if entry["patches"] is not None:
        one_of("patches", entry["patches"], ("parallelogram", "triangle"))
    added_by = design.workings.added_by
    return Recipe(
        source,
        tuple(each for each in design.constraints if each not in added_by),
        entry["patches"],
        **_values_from(entry["parameters"], Recipe, MAKING),
        is_whole=bool(entry["is_whole"]),
    )


def _source_from(entry: dict[str, Any], design: Design) -> Source:
    if own := entry["own"]:
        layout = design.layout
        if isinstance(layout, FiniteArray):
            layout = layout.changed(fixed_rf=own["fixed_rf"] or shapely.Polygon())
        return Own(layout.with_sites(Site(**site) for site in own["sites"]))
    kind = Preset if "lattice" in entry["sliders"] else Arrangement
    sliders = kind(**_values_from(entry["sliders"], kind, declared_in(kind)))
    _ = sliders.layout  # refuses values that give none
    return sliders


def drive_entry(drive: Mapping[str, Any]) -> dict[str, Any] | None:
    return {name: drive[name] for name in ASKED} if drive else None


def drive_from(entry: dict[str, Any] | None) -> dict[str, Any]:
    return _values_from(entry, Recipe, ASKED) if entry else {}


def _values_from(entry: dict[str, Any], owner: type, names: Iterable[str]) -> dict[str, Any]:
    if odd := entry.keys() ^ {*names}:
        raise ValueError(f"its recipe has the wrong parameters: {sorted(odd)}")
    return {name: _value_from(entry[name], declared_in(owner)[name]) for name in names}


def _value_from(stored: Any, declared: Parameter) -> Any:
    if stored is None:
        is_of_its_type = declared.default is None
    elif isinstance(declared.default, str):
        is_of_its_type = isinstance(stored, str)
    else:  # a check takes a text that spells a number, too
        is_of_its_type = not isinstance(stored, str) or is_switch(declared.default)
    if not is_of_its_type:
        raise ValueError(f"its recipe has {declared.name} = {stored!r}")
    return declared.checked(stored)
