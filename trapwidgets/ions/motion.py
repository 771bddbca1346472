"""An ion's motion in the full rf field, without the pseudopotential."""

from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from trapwidgets.checks import Array
from trapwidgets.ions.traps import Traps
from trapwidgets.method.curvature import is_linear
from trapwidgets.method.fields.base import GRADIENT
from trapwidgets.method.traps.energy import WithStatic
from trapwidgets.progress import tick, working_on

MAX_PLACES = 20_000_000  # steps times ions
_STEPS_PER_CYCLE = 24  # of the rf; secular frequencies are then right to 0.5 %
_ON_THE_CHIP = 0.075  # heights above the plane or below the cover
_AWAY = 8  # heights from all sites


class Trajectory(NamedTuple):
    """`times` in seconds, shape (T,), and `positions` in layout units, shape (T, 3).

    It ends early if the ion is lost. For n ions `positions` has shape (T, n, 3), and is NaN
    for each from its loss on.
    """

    times: Array
    positions: Array


def steps_in(point: Traps, site: int, periods: float) -> int:
    """The steps in so many periods of a site's slowest motion; along a line, the radial one."""
    frequency = point.drive.frequency
    secular = point.secular[site, int(point.confinement.lines[site]) :]
    confining = secular[secular > 0]
    slowest = confining.min() if len(confining) else point.q[site] * frequency / np.sqrt(8)
    cycles = periods * max(frequency / slowest, 2)
    return int(np.ceil(cycles * _STEPS_PER_CYCLE))


def launched(point: Traps, site: int, energies: Array, steps: int, seed: int) -> Trajectory:
    """Ions with these secular energies (n,) in eV, by the leapfrog method.

    Lengths are in layout units, and times in radians of the rf. The equation of motion is then
    r″ = −(q̃/2)·∇Φ·cos(τ + phase) − (q̃²/16)·∇U, where q̃ is Mathieu's q for unit curvature and
    U the static energy in units of the pseudopotential's.
    """
    drive = point.drive
    field = point.design.field.quick
    energy = point.confinement.energy
    static = energy.static if isinstance(energy, WithStatic) else None
    rf_pull = drive.q_per_curvature / 2
    static_pull = drive.q_per_curvature**2 / 16
    step = 2 * np.pi / _STEPS_PER_CYCLE

    def acceleration(places: Array, phases: Array) -> Array:
        pull = -rf_pull * np.cos(phases) * field.at(places, GRADIENT)
        return pull if static is None else pull - static_pull * static.at(places, GRADIENT)

    random = np.random.default_rng(seed)
    directions = random.normal(size=(len(energies), 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    phases = random.uniform(0, 2 * np.pi, (len(energies), 1))
    speeds = np.sqrt(2 * static_pull * energies * constants.e / drive.energy)
    micromotion = rf_pull * field.at(point.positions[[site]], GRADIENT)
    places = point.positions[site] + micromotion * np.cos(phases)
    velocities = speeds[:, None] * directions - micromotion * np.sin(phases)
    velocities += acceleration(places, phases) * step / 2

    positions = np.full((steps + 1, len(energies), 3), np.nan)
    positions[0] = places
    flying = np.arange(len(energies))
    is_lost = _LossTest(point, site)
    with working_on("the ion's flight", steps):
        for index in range(1, steps + 1):
            places = places + velocities * step
            positions[index, flying] = places
            if (lost := is_lost(places)).any():
                flying = flying[~lost]
                places = places[~lost]
                velocities = velocities[~lost]
                if not len(flying):
                    break
            velocities += acceleration(places, phases[flying] + index * step) * step
            tick()
    times = np.arange(index + 1) / (_STEPS_PER_CYCLE * drive.frequency)
    return Trajectory(times, positions[: index + 1])


class _LossTest:
    """Whether ions have hit metal, left the space in which the field is known, or flown off."""

    def __init__(self, point: Traps, site: int) -> None:
        layout = point.design.layout
        self._grid = point.confinement.energy.grid
        self._sites = point.positions[~np.isnan(point.positions[:, 0])]
        self._reach = _AWAY * layout.sizes.max()
        self._low = np.array([-np.inf, -np.inf, _ON_THE_CHIP * layout.sizes.min()])
        self._high = np.array([np.inf, np.inf, (layout.cover or np.inf) - self._low[2]])
        if self._grid.boxed or is_linear(point.design)[site]:  # a long well reaches further
            self._reach = np.inf
            self._low = self._grid.low if self._grid.boxed else self._low
            self._high = np.minimum(self._high, self._grid.high)
            self._low[:2] = self._grid.low[:2]
        if layout.cell is not None:  # some site is always near
            self._high[2] = min(self._high[2], self._sites[:, 2].max() + self._reach)
            self._reach = np.inf

    def __call__(self, places: Array) -> Array:
        lost: Any = ((places < self._low) | (places > self._high)).any(axis=1)
        if self._grid.conductors:
            lost |= self._grid.near_metal(places)
        if self._reach < np.inf:
            offsets = places[:, None] - self._sites
            lost |= np.vecdot(offsets, offsets).min(axis=1) > self._reach**2
        return lost
