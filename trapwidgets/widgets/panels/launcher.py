"""The button that launches an ion."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import ipywidgets as ipw
import traitlets

from trapwidgets.checks import not_negative, whole
from trapwidgets.layouts.base import MAX_SITES
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.flight import Flight
from trapwidgets.widgets.state.request import Launch, Request


class Launcher(ipw.VBox):
    """`edit` changes the request, and `chosen_site` tells from where the button launches."""

    share = traitlets.Float(0.5)

    def __init__(
        self, edit: Callable[[Callable[[Request], Request]], None], chosen_site: Callable[[], int]
    ) -> None:
        super().__init__()
        self._edit = edit
        self._seeds = count()
        self._outcome = controls.text()
        hint = "Draws its motion in the full rf field, from the site chosen in the Sites tab"
        self.children = [
            controls.text("The ion's energy is a share of the usable depth."),
            controls.linked(
                self,
                "share",
                controls.Slider,
                "energy",
                "Over the usable depth",
                (0.05, 3, 0.05),
            ),
            controls.row(
                controls.button(
                    "Launch an ion", lambda: self.launch(chosen_site(), share=self.share), hint
                )
            ),
            self._outcome,
        ]

    def launch(self, site: int, energy: float | None = None, share: float = 0.5) -> None:
        site = whole("site", site, 0, MAX_SITES)
        energy = None if energy is None else not_negative("energy", energy)
        launch = Launch(site, energy, share, next(self._seeds))
        self._edit(lambda request: replace(request, launch=launch))

    def render(self, flight: Flight | None) -> None:
        self._outcome.value = flight.outcome if flight else ""
