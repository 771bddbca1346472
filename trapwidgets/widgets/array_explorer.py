"""Sliders for finite arrays."""

from dataclasses import replace
from typing import Any

from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout, checked_layout
from trapwidgets.recipes.optimize import optimize
from trapwidgets.recipes.parameters import Parameter, declared_in
from trapwidgets.recipes.recipe import Given, Recipe
from trapwidgets.recipes.sliders import Arrangement
from trapwidgets.widgets.editor import Editor
from trapwidgets.widgets.state.opening import showing
from trapwidgets.widgets.state.request import FROM_CODE, Request
from trapwidgets.widgets.state.traits import traits_for
from trapwidgets.widgets.state.units import likely_unit

_Traits: Any = traits_for(declared_in(Arrangement).values())


class ArrayExplorer(Editor, _Traits):
    """The optimal electrode of a finite array in 3D, solved again as the sliders move.

    Args:
        source: any layout or design from code, to show first. It stays in the menu. Unless
            `unit` or its own `settings` say otherwise, it is in micrometres if that puts its ions
            between 4 µm and 1 mm high, and else is scaled to put them at 30 µm.
        arrangement: "polygon", "chain", or the name of a lattice to take a piece of.
        count: the number of ions.
        spacing, height: in layout units, which are micrometres unless `unit` says otherwise.
        ratio, tilt: the shape and orientation of each trap, as for `Lattice.preset`.
        **options: as for `Explorer`, whose attributes and methods it shares.
    """

    SETTINGS = tuple(declared_in(Arrangement))
    _TITLE = "Array"

    def __init__(
        self,
        source: Layout | Design | None = None,
        *,
        arrangement: str = Arrangement.arrangement,
        count: int = Arrangement.count,
        spacing: float = Arrangement.spacing,
        height: float = Arrangement.height,
        ratio: float = Arrangement.ratio,
        tilt: float = Arrangement.tilt,
        **options: Any,
    ) -> None:
        sliders = Arrangement(arrangement, count, spacing, height, ratio, tilt)
        recipe = Recipe(sliders, unit=sliders.USUAL_UNIT)
        request = Request(recipe)
        if source is not None:
            design = source if isinstance(source, Design) else optimize(checked_layout(source))
            unit = likely_unit(design.layout, recipe.unit)
            request = Request(showing(Given(design), recipe, unit), spare=recipe)
        super().__init__(request, **options)

    def _parameters(self) -> dict[str, Parameter]:
        parameters = super()._parameters()
        if self.dispatcher.request.spare:
            menu = parameters["arrangement"]
            parameters["arrangement"] = replace(menu, choices=(FROM_CODE, *menu.choices))
        return parameters
