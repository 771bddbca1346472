"""What both explorers share: sites that follow the sliders, or are placed by hand."""

from typing import Any

import traitlets

from trapwidgets.layouts.site import Site
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.sweep.explorer import SweepExplorer
from trapwidgets.widgets.sweep.start import sweep_from
from trapwidgets.widgets.workbench import Workbench


class Editor(Workbench):
    """A subclass has a trait and a control for each field of its request's sliders."""

    sites = traitlets.List(traitlets.Instance(Site))
    height = traitlets.Float()
    ratio = traitlets.Float()
    tilt = traitlets.Float()
    sweep: SweepExplorer | None = None  # the one that was opened from here

    def __init__(self, request: Request, sites: Any = None, **options: Any) -> None:
        if sites is not None:
            options["sites"] = list(sites)
        self._about_sweep = controls.text()
        super().__init__(request, **options)

    def sweep_from_here(self) -> SweepExplorer:
        """Open a sweep over the height below this explorer, in place of any earlier one."""
        earlier = self.sweep
        self.sweep = sweep_from(self.dispatcher.request)
        self.children = [*self._screen.parts, self.sweep]
        self._about_sweep.value = paragraphs(["The sweep is below."])
        if earlier is not None:
            earlier.close()
        return self.sweep

    def _sweep_controls(self) -> list[Any]:
        def sweep() -> None:
            try:
                self.sweep_from_here()
            except ValueError as error:
                self._about_sweep.value = alert(error)

        hint = "Opens a sweep below, with all else held as it is here"
        return [controls.row(controls.button("Sweep from here", sweep, hint)), self._about_sweep]

    def _slider(self, name: str, label: str, span: controls.Span, hint: str = "") -> Any:
        return controls.slider(self, name, label, span, hint, self._move)

    def _shape_sliders(self) -> list[Any]:
        return [
            self._slider(
                "ratio", "ratio", (0.1, 4, 0.05), "r in the curvature diag(−r, −1, 1 + r)"
            ),
            self._slider(
                "tilt", "tilt (°)", (0, 90, 1.0), "Leans the strong axis from the vertical"
            ),
        ]
