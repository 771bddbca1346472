"""An explorer's controls for the layout, and the ways from an explorer to a sweep and back."""

from functools import partial
from typing import Any

import traitlets

from trapwidgets.explore.recipes.sliders import Preset, Source
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.panels.form import PARAMETERS
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.traits import traits_for
from trapwidgets.explore.widgets.sweep.box import SweepBox
from trapwidgets.explore.widgets.sweep.start import AT_THE_PRESENT_HEIGHT, sweep_from
from trapwidgets.explore.widgets.workbench import Workbench
from trapwidgets.ions.operating_point import design_of
from trapwidgets.method.layouts.site import Site

_Traits: Any = traits_for(each for each in PARAMETERS.values() if each.tab == "layout")


class Editor(Workbench, _Traits):
    """Both explorers. Its sliders are those of the design that it shows, of whatever kind."""

    figure = traitlets.Unicode()
    sites = traitlets.List(traitlets.Instance(Site))
    sweep: "SweepExplorer | None" = None  # the one that was opened from here
    _refused_a_sweep: Request | None = None

    def __init__(self, request: Request, home: str, sites: Any = None, **options: Any) -> None:
        if sites is not None:
            options["sites"] = list(sites)
        self._about_sweep = controls.text()
        super().__init__(request, home, **options)

    @staticmethod
    def _first(sliders: Source, start: Any) -> Request:
        return (
            Request(edits.first_recipe(sliders))
            if start is None
            else edits.opened(design_of(start))
        )

    def sweep_from_here(self) -> "SweepExplorer":
        """Open a sweep over the height below this explorer, in place of any earlier one."""
        earlier = self.sweep
        if self.dispatcher.request.keeps_drive:
            self.dispatcher.worker.wait()
        request = self.dispatcher.request
        if request.refused:
            raise ValueError(f"the present setting has no design: {request.refused[0].reason}")
        self.sweep = SweepExplorer(sweep_from(request.recipe))
        self.sweep.pick(AT_THE_PRESENT_HEIGHT)
        self.children = [*self._screen.parts, self.sweep]
        best_shapes = " It takes the best shapes at each point." * bool(request.recipe.alternative)
        self._about_sweep.value = paragraphs([f"The sweep is below.{best_shapes}"])
        if earlier is not None:
            earlier.close()
        return self.sweep

    def _header(self, home: str) -> list[Any]:
        if home != "lattice":
            return []
        choices = [("choose one…", ""), *((name, name) for name in edits.FIGURES)]
        menu = partial(controls.Menu, options=choices)
        return [controls.linked(self, "figure", menu, "paper's figure")]

    def _footer(self) -> list[Any]:
        def sweep() -> None:
            try:
                self.sweep_from_here()
            except ValueError as error:
                self._about_sweep.value = alert(error)
                self._refused_a_sweep = self.dispatcher.request

        hint = "Opens a sweep below, with all else held as it is here"
        return [controls.row(controls.button("Sweep from here", sweep, hint)), self._about_sweep]

    def _render(self) -> None:
        if self._refused_a_sweep not in (None, self.dispatcher.request):
            self._refused_a_sweep = None
            self._about_sweep.value = ""
        super()._render()


class SweepExplorer(SweepBox):
    __doc__ = SweepBox.__doc__

    def _explorer_for(self, request: Request) -> Editor:
        is_a_lattice = request.recipe.source.kind == Preset.kind
        return Editor(request, "lattice" if is_a_lattice else "arrangement")
