"""The flight of an ion that was launched."""

from dataclasses import dataclass

from trapwidgets.checks import Array, whole
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.state.request import Launch
from trapwidgets.ions.motion import steps_in
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.wording import quantity

_PERIODS = 12  # of the slowest secular motion
_MOST_STEPS = 20_000
_WITHOUT_A_DEPTH = 1e-3  # eV, for a trap that is unstable


@dataclass(frozen=True)
class Flight:
    """The ion's places (T, 3), if it could start, and in HTML what became of it."""

    positions: Array | None
    outcome: str


def usual_energy(point: OperatingPoint, site: int) -> float:
    """Half of the site's usable depth, in eV."""
    usable = float(point.usable_depth[site])
    return usable / 2 if usable > 0 else _WITHOUT_A_DEPTH


def flown(point: OperatingPoint, launch: Launch) -> Flight:
    try:
        site = whole("site", launch.site, 0, len(point) - 1)
        usable = point.usable_depth[site]
        energy = usual_energy(point, site) if launch.energy is None else launch.energy
        has_a_trap = point.q[site] > 0
        periods = min(_PERIODS, _MOST_STEPS / steps_in(point, site, 1)) if has_a_trap else _PERIODS
        times, positions = point.trajectory(site, energy, periods, launch.seed)
    except ValueError as error:
        return Flight(None, alert(error))
    start = f"An ion with {quantity(energy, 'eV')} from site {site}"
    flight = f"{quantity(times[-1], 's')}, or {times[-1] * point.frequency:.0f} rf cycles"
    if len(times) <= steps_in(point, site, periods):
        return Flight(positions, paragraphs([f"{start} was lost after {flight}."]))
    caveat = " Above the depth, it may still leave later." if energy > usable else ""
    return Flight(positions, paragraphs([f"{start} stayed for {flight}.{caveat}"]))
