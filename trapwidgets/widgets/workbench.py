"""A design in 3D, with the traits and the methods that all explorers share."""

import base64
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ipywidgets as ipw
import pyvista as pv

from trapwidgets.design import Design, checked_design
from trapwidgets.files.atomic import PathLike, replacing
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.recipes.parameters import Parameter, declared_in
from trapwidgets.recipes.recipe import Given, Recipe
from trapwidgets.views.plots import thumbnail
from trapwidgets.widgets.panels.page import page_of
from trapwidgets.widgets.panels.screen import Screen
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.designer import Designer
from trapwidgets.widgets.state.opening import opened, viewing
from trapwidgets.widgets.state.request import Layers, Request
from trapwidgets.widgets.state.traits import RequestBox, traits_for

_SHARED = {
    name: each for name, each in declared_in(Recipe).items() if each.tab not in ("layout", "sweep")
}
_Traits: Any = traits_for([*_SHARED.values(), *declared_in(Layers).values()])


class Workbench(RequestBox, _Traits):
    """What `view`, `Explorer` and `ArrayExplorer` have in common.

    Traits, all of which are also constructor arguments:
        suppress, best_signs: show the design without spurious traps, or with the best signs.
        min_feature: the narrowest metal allowed, in layout units; 0 for no rule.
        lead, lead_azimuth: a finite array's rf lead, as for `add_lead`; a width of 0 for none.
        gap: that of the mask, in layout units.
        minima, saddles, bonds, slice, isosurface: optional layers of the scene.
        ion, voltage, frequency, unit, bias: the operating point, in volts, hertz and metres.
        max_voltage: the limit for a drive that is chosen, in volts.
        auto_drive: show each design at the drive that `choose_drive` gives it. Setting
            `voltage` or `frequency` turns it off.
        q: the largest Mathieu parameter of a drive that is chosen; None for the deepest.
        auto_bias: and with the bias that it chooses. Setting `bias` turns it off.
    """

    _TITLE = "Trap"

    def __init__(self, request: Request, **options: Any) -> None:
        self.refuse_unknown(options)
        self.on_render: Callable[[], None] = lambda: None  # for a sweep that it is part of
        requested = frozenset(request.values().keys() & self.trait_names())
        values = {name: self._checked(name, options.pop(name)) for name in requested & {*options}}
        self.dispatcher = Designer(edits.all_changed(request, values), first=request)
        super().__init__(**options)
        self._requested = requested
        self._write_traits(self._requested_values())
        self._screen = Screen(
            self, self.dispatcher, self._parameters(), self._TITLE, self._header(), self._footer()
        )
        self.viewer = self._screen.viewer
        self.tabs = self._screen.tabs
        self.site_panel = self._screen.sites
        self.children = self._screen.parts
        self.add_class("tw-bench")
        self.workers = self.dispatcher.worker, self._screen.files.worker
        self.dispatcher.on_change = self._render
        self.dispatcher.start()

    def _parameters(self) -> dict[str, Parameter]:
        """Those that have controls."""
        return _SHARED

    def _header(self) -> Sequence[ipw.Widget]:
        """What stands above the controls of the first tab."""
        return ()

    def _footer(self) -> Sequence[ipw.Widget]:
        return ()

    def _edit(self, name: str, value: Any) -> None:
        self.dispatcher.edit(partial(edits.changed, name=name, value=value))

    def _requested_values(self) -> dict[str, Any]:
        request = self.dispatcher.request
        values = request.values()
        if not (values["sites"] or request.is_by_hand):  # the sliders' are impossible
            del values["sites"]
        return values

    def _render(self) -> None:
        if self.comm is not None:
            self._screen.render()
            self._write_traits(self._requested_values())
            self.on_render()

    @property
    def design(self) -> Design:
        """The design that is shown; until `wait()` returns, it may be a draft or an earlier one."""
        return self.dispatcher.shown.design

    @property
    def point(self) -> OperatingPoint | None:
        """Its operating point, or None while that is pending or if it is impossible."""
        dispatcher = self.dispatcher
        with dispatcher.lock:
            is_pending = dispatcher.is_old and not dispatcher.is_refused
            judgement = dispatcher.shown.judgement
        return None if is_pending or judgement is None else judgement.point

    @property
    def error(self) -> str:
        """Why the latest request could not be met, or ""."""
        return self.dispatcher.error

    @property
    def scene(self) -> pv.MultiBlock:
        """The meshes, in layout units. The blocks stay the same objects as the design changes."""
        return self.viewer.scene

    def plotter(self, **options: Any) -> pv.Plotter:
        """A `pyvista.Plotter(**options)` on the scene's meshes. Only this needs OpenGL."""
        with self.dispatcher.lock:
            return self.viewer.plotter(**options)

    def save_html(self, path: PathLike) -> None:
        """Write the scene and its figures as one page, which needs no kernel and no network."""
        self.dispatcher.worker.wait()
        if self.dispatcher.trouble:
            raise ValueError(f"the present setting has no picture: {self.dispatcher.trouble}")
        with replacing(path) as scratch:
            scratch.write_text(page_of(self.dispatcher.shown), "utf-8")

    def choose_drive(self, bias: bool = False) -> None:
        """Set the drive, and on request the bias, as `tw.choose_drive` does for the design."""
        self._screen.choose_drive(bias)

    def launch(self, energy: float | None = None, site: int = 0) -> None:
        """Draw the flight of an ion from this site, in another direction each time.

        `energy` is in eV; by default half the usable depth. The flight stays until the next change.
        """
        self._screen.launcher.launch(site, energy)

    def stop(self) -> None:
        """End the work under way. What is shown is marked as unfinished, and `error` says so."""
        self.dispatcher.stop()
        self._screen.files.stop()

    def undo(self) -> None:
        """Go back to the settings before the last change, if there was one."""
        self.dispatcher.undo()

    def redo(self) -> None:
        """Make the change again that was last undone."""
        self.dispatcher.redo()

    def pin(self) -> None:
        """Keep the present design beside the next ones, and show how they differ from it."""
        self.dispatcher.worker.wait()
        self._screen.set_pin(self.dispatcher.shown)

    def unpin(self) -> None:
        self._screen.set_pin(None)

    def open_design(self, design: Design, name: str, remark: str = "") -> None:
        """Show a saved design as it is, with the settings that it records."""
        given = Given(design, f"design = tw.load({name!r})", remark)
        self.dispatcher.edit(partial(opened, given=given, name=name))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        bundle = super()._repr_mimebundle_(**options)
        bundle["text/plain"] = repr(self)
        if self.design.layout.has_plane:
            bundle["image/png"] = base64.b64encode(thumbnail(self.design)).decode()
        return bundle

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self, 'design', '')})"


def view(design: Design, **options: Any) -> Workbench:
    """Any design in the explorer's 3D view.

    Args:
        design: from `optimize`, `evaluate` or `load`.
        **options: the layers `minima`, `saddles`, `bonds`, `slice` and `isosurface`;
            the operating point `ion`, `voltage` (V), `frequency` (Hz), `unit` (m) and `bias` (V),
            for which a design's own `settings` are the defaults; and `auto_drive`.

    Returns:
        A widget with `design`, `scene`, `plotter()` and `wait()`, as `Explorer` has.
    """
    bench = Workbench(viewing(checked_design(design)), **options)
    bench.wait()
    return bench
