"""What both explorers share: sites that follow the sliders, or are placed by hand."""

from typing import Any

import traitlets

from trapwidgets.design import checked_design
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.parameters import Parameter, declared_in
from trapwidgets.recipes.recipe import Given, Recipe
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.opening import opened
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.traits import traits_for
from trapwidgets.widgets.sweep.explorer import SweepExplorer
from trapwidgets.widgets.sweep.start import sweep_from
from trapwidgets.widgets.workbench import Workbench

_OF_ANY_LAYOUT = [
    each for each in declared_in(Recipe).values() if each.tab == "layout" and not each.only_for
]
_Traits: Any = traits_for(_OF_ANY_LAYOUT)


class Editor(Workbench, _Traits):
    """A subclass has a trait for each parameter of its sliders."""

    sites = traitlets.List(traitlets.Instance(Site))
    sweep: SweepExplorer | None = None  # the one that was opened from here

    def __init__(
        self, request: Request, sites: Any = None, start: Any = None, **options: Any
    ) -> None:
        if start is not None:
            request = opened(request, Given(checked_design(start)))
        if sites is not None:
            options["sites"] = list(sites)
        self._about_sweep = controls.text()
        super().__init__(request, **options)

    def _parameters(self) -> dict[str, Parameter]:
        request = self.dispatcher.request
        recipe = request.spare if request.is_from_code else request.recipe
        assert recipe
        declared = recipe.parameters.items()
        return {name: each for name, each in declared if self.has_trait(each.trait or name)}

    def sweep_from_here(self) -> SweepExplorer:
        """Open a sweep over the height below this explorer, in place of any earlier one."""
        earlier = self.sweep
        self.sweep = sweep_from(self.dispatcher.request.recipe)
        self.children = [*self._screen.parts, self.sweep]
        self._about_sweep.value = paragraphs(["The sweep is below."])
        if earlier is not None:
            earlier.close()
        return self.sweep

    def _footer(self) -> list[Any]:
        def sweep() -> None:
            try:
                self.sweep_from_here()
            except ValueError as error:
                self._about_sweep.value = alert(error)

        hint = "Opens a sweep below, with all else held as it is here"
        return [controls.row(controls.button("Sweep from here", sweep, hint)), self._about_sweep]
