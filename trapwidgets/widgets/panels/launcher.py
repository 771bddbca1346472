"""The button that launches an ion, and the flight that follows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import ipywidgets as ipw
import traitlets

from trapwidgets.checks import Array, not_negative, whole
from trapwidgets.ions.motion import steps_in
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.layouts.base import MAX_SITES
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.request import Launch, Request
from trapwidgets.wording import quantity

_PERIODS = 12  # of the slowest secular motion
_MOST_STEPS = 20_000
_WITHOUT_A_DEPTH = 1e-3  # eV, for a trap that is unstable


@dataclass(frozen=True)
class Flight:
    """The ion's places (T, 3), if it could start, and in HTML what became of it."""

    positions: Array | None
    outcome: str


def flown(point: OperatingPoint, launch: Launch) -> Flight:
    try:
        site = whole("site", launch.site, 0, len(point) - 1)
        usable = point.usable_depth[site]
        energy = launch.energy
        if energy is None:
            energy = launch.share * (usable if usable > 0 else _WITHOUT_A_DEPTH)
        has_a_trap = point.q[site] > 0
        periods = min(_PERIODS, _MOST_STEPS / steps_in(point, site, 1)) if has_a_trap else _PERIODS
        times, positions = point.trajectory(site, energy, periods, launch.seed)
    except ValueError as error:
        return Flight(None, alert(error))
    start = f"An ion with {quantity(energy, 'eV')} from site {site}"
    flight = f"{quantity(times[-1], 's')}, or {times[-1] * point.frequency:.0f} rf cycles"
    if len(times) <= steps_in(point, site, periods):
        return Flight(positions, paragraphs([f"{start} was lost after {flight}."]))
    caveat = " Above the usable depth it may still leave later." if energy > usable else ""
    return Flight(positions, paragraphs([f"{start} stayed for {flight}.{caveat}"]))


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
            controls.slider(
                self, "share", "energy/depth", (0.05, 3, 0.05), "Over the usable depth"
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
