"""A design in 3D, with the traits and the methods that all explorers share."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import ipywidgets as ipw
import traitlets

from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.recipe import Recipe
from trapwidgets.explore.widgets.panels.screen import Screen
from trapwidgets.explore.widgets.showcase import Showcase
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.request import Layers, Request
from trapwidgets.explore.widgets.state.traits import RequestBox, traits_for
from trapwidgets.ions.operating_point import OperatingPoint, design_of
from trapwidgets.method.design import Design

_SHARED = [each for each in declared_in(Recipe).values() if each.tab not in ("layout", "sweep")]
_Traits: Any = traits_for([*_SHARED, *declared_in(Layers).values()])


class Workbench(RequestBox, Showcase, _Traits):
    """What `view`, `Explorer` and `ArrayExplorer` have in common.

    Traits, all of which are also constructor arguments:
        suppress, best_signs: show the design without spurious traps, or with the best signs.
        min_feature: the narrowest metal allowed, in layout units; 0 for no rule.
        lead, lead_azimuth: a finite array's rf lead, as for `add_lead`; a width of 0 for none.
        gap: that of the mask, in layout units.
        minima, saddles, bonds, rates, slice, isosurface: optional layers of the scene.
        ion, unit, noise: as for `OperatingPoint`. The unit is None for a design without a size,
            and the noise is assumed to be 10⁻¹² until it is set.
        auto_drive: whether each design is shown at the drive that `choose_drive` gives it, up to
            `max_voltage`. It is on until a `voltage` or a `frequency` is set.
        q: the largest Mathieu parameter of a drive that is chosen; None for the deepest.
        auto_bias: whether the bias is chosen too. Setting `bias` turns it off.
        voltage, frequency, bias: the drive in volts and hertz, whether typed or chosen.
    """

    auto_drive = traitlets.Bool()
    auto_bias = traitlets.Bool()

    def __init__(self, request: Request, home: str = "", **options: Any) -> None:
        self.refuse_unknown(options)
        requested = frozenset(self.trait_names()) - frozenset(ipw.Box.class_trait_names())
        values = {
            name: self._checked(name, options.pop(name)) for name in [*options] if name in requested
        }
        self.dispatcher = Designer(edits.all_changed(request, values))
        super().__init__(**options)
        self._requested = requested
        self._write_traits(self._values())
        self._screen = Screen(self, self.dispatcher, home, self._header(home), self._footer())
        self.viewer = self._screen.display.viewer
        self.tabs = self._screen.tabs
        self.site_panel = self._screen.sites
        self.children = self._screen.parts
        self.add_class("tw-bench")
        self.workers = self.dispatcher.worker, self._screen.files.worker
        self.dispatcher.on_change = self._render
        self.dispatcher.start()

    def _header(self, home: str) -> Sequence[ipw.Widget]:
        """What stands above the controls of the first tab."""
        return ()

    def _footer(self) -> Sequence[ipw.Widget]:
        return ()

    def _edit(self, name: str, value: Any) -> None:
        dispatcher = self.dispatcher
        with dispatcher.lock:
            dispatcher.edit(partial(edits.changed, name=name, value=value, shown=dispatcher.point))

    def _values(self) -> dict[str, Any]:
        """Those of the request, and what was chosen for it."""
        request = self.dispatcher.request
        point = self.dispatcher.point
        chosen = {name: getattr(point, name) for name in request.recipe.to_choose if point}
        return chosen | request.values()

    def _render(self) -> None:
        if self.comm is not None:
            self._screen.render()
            self._write_traits(self._values())

    def choose_drive(self, bias: bool = False) -> None:
        """Set the drive, and on request the bias, as `tw.choose_drive` does for the design."""
        self.dispatcher.edit(partial(edits.choosing, bias=bias))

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


def view(design: Design | OperatingPoint, **options: Any) -> Workbench:
    """Any design in the explorer's 3D view, at its own size and drive.

    Without a drive, one is chosen. Without a size, the view asks for one before it gives a verdict.

    Args:
        design: from `optimize`, `evaluate` or `load`; or an operating point.
        **options: the layers `minima`, `saddles`, `bonds`, `rates`, `slice` and `isosurface`;
            and `ion`, `voltage` (V), `frequency` (Hz), `unit` (m), `bias` (V) and `noise`.

    Returns:
        A widget with `design`, `scene`, `plotter()` and `wait()`, as `Explorer` has.
    """
    bench = Workbench(edits.opened(design_of(design)), **options)
    bench.wait()
    return bench
