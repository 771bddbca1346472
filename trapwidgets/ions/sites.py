"""The traps at a design's sites, with an ion in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.coulomb import Coulomb
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.equilibrium import Ions
from trapwidgets.ions.mathieu import Q_LIMIT
from trapwidgets.ions.statics import Voltages, confinement_of
from trapwidgets.ions.traps import Traps
from trapwidgets.ions.verdict import Verdict
from trapwidgets.method.design import Design


@dataclass(frozen=True)
class DriveWindow:
    """The drives at which the sites are stable and all spurious nulls are not.

    Attributes:
        voltage: the range in volts, at the present frequency.
        frequency: the range in hertz, at the present voltage.
    """

    voltage: tuple[float, float]
    frequency: tuple[float, float]


class Sites(Traps):
    """The physics of an `OperatingPoint`, which checks these arguments and gives their units."""

    def __init__(
        self,
        design: Design,
        drive: Drive,
        bias: float,
        voltages: Voltages,
        stray: Array,
        images: bool,
        temperature: float,
    ) -> None:
        self.bias = bias
        self.voltages = voltages
        self.stray = stray
        self.images = images
        self.temperature = temperature
        confinement = confinement_of(design, drive, bias, voltages, stray)
        super().__init__(confinement, drive, confinement.positions, confinement.numbers)

    @cached_property
    def together(self) -> Ions:
        """Ions in this trap and among each other; with their images, where those are known."""
        layout = self.design.layout
        coulomb = Coulomb.among(layout, self.images and layout.planar)
        return Ions(self.confinement, self.drive, coulomb)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self, self.together, self.temperature)

    @property
    def holds(self) -> Array:
        """Whether each site keeps its ion, shape (M,).

        It must be stable, and have an equilibrium in its own well under the Coulomb and image
        forces. Its `usable_depth`, its `barrier`, and the barrier that is left under those
        forces must all be above 10 k_B·`temperature`. It is also False where there is no
        telling, as when a depth was not found; `problems` then says so.
        """
        return self.verdict.holds

    @cached_property
    def spurious(self) -> Traps:
        """The same figures for the spurious nulls, in the order of `find_spurious`.

        With a bias, for those that still confine; with static electrodes, for all other wells.
        """
        return Traps(self.confinement, self.drive, *self.confinement.others())

    @cached_property
    def dimples(self) -> Traps:
        """The same for the remaining wells, in which an ion is off the rf nulls."""
        return Traps(self.confinement, self.drive, *self.confinement.dimples(), on_nulls=False)

    @property
    def window(self) -> DriveWindow | None:
        """The drives that keep the sites stable and no spurious null; None if there are none."""
        if self.confinement.is_static:
            raise ValueError("the window is known only without static voltages; see `spurious`")
        q_of_sites = float(self.q.max())
        q_of_spurious = float(self.spurious.q.min(initial=np.inf))
        if not q_of_spurious > q_of_sites:
            return None
        # The factors by which q may change. It goes as the voltage, and as 1/frequency².
        least = Q_LIMIT / q_of_spurious
        most = Q_LIMIT / q_of_sites
        highest_frequency = self.drive.frequency / least**0.5 if least else np.inf
        return DriveWindow(
            voltage=(self.drive.voltage * least, self.drive.voltage * most),
            frequency=(self.drive.frequency / most**0.5, highest_frequency),
        )

    @cached_property
    def forces(self) -> Array:
        """The Coulomb force on each ion in newtons, shape (M, 3)."""
        return self.forces_at(self.positions)

    def forces_at(self, positions: Array) -> Array:
        """The same for ions elsewhere. One whose position is NaN is at its site."""
        layout = self.design.layout
        places = np.where(np.isnan(positions), layout.positions, positions)
        gradients = Coulomb.among(layout, self.images).gradient(places)
        return -self.drive.coulomb / self.drive.unit * gradients

    @property
    def displacement(self) -> Array:
        """How far `forces` move each ion, to first order, in metres, shape (M, 3).

        Along a linear trap that nothing confines axially, it is left out.
        """
        return self.moved_by(self.forces)

    @property
    def micromotion(self) -> Array:
        """The amplitude in metres of the micromotion there, along x, y and z, shape (M, 3)."""
        fields = np.einsum("mij,mj->mi", self._hessians, self.displacement)
        if self.confinement.is_static or self.confinement.lines.any():
            fields += self._gradients * self.drive.unit
        return np.abs(fields) * self.drive.q_per_curvature / 2
