"""A design in 3D, with the traits and the methods that all explorers share."""

import base64
from collections.abc import Sequence
from functools import partial
from typing import Any

import ipywidgets as ipw
import pyvista as pv
import traitlets

from trapwidgets.design import Design, checked_design
from trapwidgets.files.atomic import PathLike, replacing
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.recipes.sources import Given
from trapwidgets.views.plots import thumbnail
from trapwidgets.widgets.panels.page import page_of
from trapwidgets.widgets.panels.screen import Screen
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.dispatcher import Dispatcher
from trapwidgets.widgets.state.request import DriveSettings, Request
from trapwidgets.widgets.state.units import likely_unit


class Workbench(controls.WorkingBox):
    """What `view`, `Explorer` and `ArrayExplorer` have in common.

    Traits, all of which are also constructor arguments:
        suppress, best_signs: show the design without spurious traps, or with the best signs.
        min_feature: the narrowest metal allowed, in layout units; 0 for no rule.
        lead, lead_azimuth: a finite array's rf lead, as for `add_lead`; a width of 0 for none.
        minima, saddles, bonds, slice, isosurface: optional layers of the scene.
        ion, voltage, frequency, unit, bias: the operating point, in volts, hertz and metres.
        max_voltage: the limit for a drive that is chosen, in volts.
        auto_drive: show each design at the drive that `choose_drive` gives it. Setting
            `voltage` or `frequency` turns it off.
    """

    # Their values are the request's: setting one edits that, and `_render` writes them back.
    suppress = traitlets.Bool()
    best_signs = traitlets.Bool()
    min_feature = traitlets.Float()
    lead = traitlets.Float()
    lead_azimuth = traitlets.Float()
    minima = traitlets.Bool()
    saddles = traitlets.Bool()
    bonds = traitlets.Bool()
    slice = traitlets.Bool()
    isosurface = traitlets.Bool()
    ion = traitlets.Unicode()
    voltage = traitlets.Float()
    frequency = traitlets.Float()
    unit = traitlets.Float()
    bias = traitlets.Float()
    max_voltage = traitlets.Float()
    auto_drive = traitlets.Bool()

    _TITLE = "Trap"
    _requested: frozenset[str] = frozenset()  # the names of those traits, once there is a request

    def __init__(self, request: Request, **options: Any) -> None:
        requested = frozenset(request.values().keys() & self.trait_names())
        self.refuse_unknown(options)
        values = {name: self._checked(name, options.pop(name)) for name in requested & {*options}}
        self.dispatcher = Dispatcher(edits.all_changed(request, values))
        super().__init__(**options)
        self._requested = requested
        self._write_traits()
        self._screen = Screen(
            self, self.dispatcher, self._move, self._TITLE, self._sliders(), self._sweep_controls()
        )
        self.viewer = self._screen.viewer
        self.tabs = self._screen.tabs
        self.site_panel = self._screen.sites
        self.children = self._screen.parts
        self.add_class("tw-bench")
        self.workers = self.dispatcher.worker, self._screen.files.worker
        self.dispatcher.render = self._render
        self.dispatcher.start()

    def _sliders(self) -> Sequence[ipw.Widget]:
        """The controls of the layout."""
        return ()

    def _sweep_controls(self) -> Sequence[ipw.Widget]:
        """What stands below the switches."""
        return ()

    def _checked(self, name: str, value: Any) -> Any:
        return getattr(type(self), name).validate(self, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._requested:
            self.dispatcher.edit(
                partial(edits.changed, name=name, value=self._checked(name, value))
            )
        else:
            super().__setattr__(name, value)

    def set_trait(self, name: str, value: Any) -> None:
        if name not in self._requested:
            super().set_trait(name, value)
        elif value is not getattr(self, name):  # after a hold, traitlets sets each value again
            setattr(self, name, value)

    def _move(self, name: str, value: float, neighbours: Sequence[float]) -> None:
        """A slider has moved, and will next be at one of the `neighbours`."""
        edit, *likely_next = (
            partial(edits.changed, name=name, value=self._checked(name, each))
            for each in (value, *neighbours)
        )
        self.dispatcher.edit(edit, name, likely_next)

    def _render(self) -> None:
        if self.comm is not None:
            self._screen.render()
            self._write_traits()

    def _write_traits(self) -> None:
        with self.hold_trait_notifications():
            for name, value in self.dispatcher.request.values().items():
                if name in self._requested and getattr(self, name) != value:
                    super().set_trait(name, value)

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
        """Show a saved design as it is, with the switches, the drive and the unit that it has."""
        self.dispatcher.edit(partial(edits.opened, design=design, name=name, remark=remark))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        bundle = super()._repr_mimebundle_(**options)
        bundle["text/plain"] = repr(self)
        if self.design.layout.has_plane:
            bundle["image/png"] = base64.b64encode(thumbnail(self.design)).decode()
        return bundle

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self, 'design', '')})"


def viewing(design: Design) -> Request:
    """The request for a design as it is."""
    default = DriveSettings().unit
    return edits.showing(Request(), Given(design), likely_unit(design.layout, default, default))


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
