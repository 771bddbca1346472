"""The button that launches an ion."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import ipywidgets as ipw

from trapwidgets.checks import not_negative, whole
from trapwidgets.explore.views.summary import alert
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.state.flight import usual_energy
from trapwidgets.explore.widgets.state.request import Launch, Request
from trapwidgets.explore.widgets.state.stages import Result
from trapwidgets.method.layouts.base import MAX_SITES
from trapwidgets.wording import rounded

_LABEL = "ion's energy (meV)"


class Launcher(ipw.VBox):
    """`edit` changes the request, and `chosen_site` tells from where the button launches."""

    def __init__(
        self, edit: Callable[[Callable[[Request], Request]], None], chosen_site: Callable[[], int]
    ) -> None:
        self._edit = edit
        self._chosen_site = chosen_site
        self._seeds = count()
        self._typed: float | None = None  # in eV
        self._energy = controls.Entry(self._take, _LABEL, "Half of the depth, until you type one")
        hint = "Draws its motion in the full rf field, from the site chosen in the Sites tab"
        self._button = controls.button("Launch an ion", self._launch_as_shown, hint)
        self._outcome = controls.text()
        row = controls.row(self._energy, self._button).add_class("tw-offer")
        super().__init__([row, self._outcome])
        self.add_class("tw-section")

    def _take(self, millielectronvolts: float) -> None:
        try:
            self._typed = 1e-3 * not_negative(_LABEL, millielectronvolts)
        except ValueError as error:
            self._outcome.value = alert(error)
        else:
            self._outcome.value = ""
            self._energy.show(millielectronvolts)

    def _launch_as_shown(self) -> None:
        self.launch(self._chosen_site(), self._typed)

    def launch(self, site: int, energy: float | None = None) -> None:
        site = whole("site", site, 0, MAX_SITES)
        energy = None if energy is None else not_negative("energy", energy)
        launch = Launch(site, energy, next(self._seeds))
        self._edit(lambda request: replace(request, launch=launch))

    def render(self, shown: Result | None) -> None:
        """`shown` is None while it is for an earlier request."""
        self._outcome.value = shown.flight.outcome if shown and shown.flight else ""
        if shown and shown.judgement:
            self._button.disabled = self._energy.disabled = shown.point is None
        if shown and shown.point and self._typed is None:
            site = min(self._chosen_site(), len(shown.point) - 1)
            self._energy.show(rounded(1e3 * usual_energy(shown.point, site), 3))
