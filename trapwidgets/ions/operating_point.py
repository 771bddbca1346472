"""A design in the laboratory: hertz, electronvolts and metres."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.cautions import caution
from trapwidgets.checks import Array, finite, finite_array, is_switch, positive, whole, without_none
from trapwidgets.hooks import hook
from trapwidgets.ions.coulomb import Coulomb
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.equilibrium import Ions
from trapwidgets.ions.mathieu import Q_LIMIT
from trapwidgets.ions.motion import MAX_PLACES, Trajectory, launched, steps_in
from trapwidgets.ions.problems import Problem, problems_of
from trapwidgets.ions.species import mass_and_charge, name_of
from trapwidgets.ions.statics import confinement_of, static_voltages, stray_fields
from trapwidgets.ions.summary import operating_text
from trapwidgets.ions.traps import Traps
from trapwidgets.ions.verdict import Verdict
from trapwidgets.method.design import Design, checked_design, sized
from trapwidgets.wording import counted

CONDITIONS = ("static", "stray", "temperature", "images")  # a point's settings beside its drive
_USUAL: dict[str, Any] = {
    "bias": 0,
    "static": (),
    "stray": None,
    "temperature": 1e-3,
    "images": True,
}


@dataclass(frozen=True)
class DriveWindow:
    """The drives at which the sites are stable and all spurious nulls are not.

    Attributes:
        voltage: the range in volts, at the present frequency.
        frequency: the range in hertz, at the present voltage.
    """

    voltage: tuple[float, float]
    frequency: tuple[float, float]


class OperatingPoint(Traps):
    """A design with an ion and a drive. It has the attributes of `Traps` for the M sites.

    A design that was saved with a point, or that comes from a widget or a search, has `settings`.
    They stand in for each argument that is left out, so `OperatingPoint(design)` is that point
    again. A call that gives the ion, the voltage and the frequency takes none of them.

    Args:
        design: any design.
        ion: like "9Be+", "171Yb+", "Yb-171" or "40Ca2+".
        voltage: the rf amplitude U_rf in volts.
        frequency: the drive frequency Ω/2π in hertz.
        unit: the layout's unit of length in metres; by default the layout's own.
        mass, charge: in atomic mass units and elementary charges, in place of `ion`.
        images: whether `forces` include image charges, as by default. They are known only for
            electrodes in a plane.
        bias: a static voltage on the rf metal, in volts; by default 0.
        static: a list of (electrode, volts), or a `Compensation`. Each electrode is as an
            `ElectrodeSet` takes it, or the name of one that the layout has.
            Voltages on the same electrode add up.
        stray: an electric field in V/m, of shape (3,) or (M, 3), which is uniform around each ion.
        temperature: the ions' temperature in kelvin, for `holds`; by default 1 mK.

    Raises:
        ValueError: if there is no size, no ion or no drive. None of them has a default.
    """

    def __init__(
        self,
        design: Design,
        ion: str | None = None,
        voltage: float | None = None,
        frequency: float | None = None,
        unit: float | None = None,
        *,
        mass: float | None = None,
        charge: float | None = None,
        images: bool | None = None,
        bias: float | None = None,
        static: Any = None,
        stray: Any = None,
        temperature: float | None = None,
    ) -> None:
        self.unit = checked_design(design).layout.metres(unit)
        given = without_none(
            ion=None if ion is None and mass is None else name_of(ion, mass, charge),
            voltage=voltage,
            frequency=frequency,
            images=images,
            bias=bias,
            static=static,
            stray=stray,
            temperature=temperature,
        )
        is_its_own = given.keys() >= {"ion", "voltage", "frequency"}
        stored = {} if is_its_own else design.settings or {}
        settings = _USUAL | stored | given

        self.ion = name_of(settings.get("ion"), None, charge)
        self.mass, self.charge = mass_and_charge(self.ion, None, None)
        if not settings.keys() >= {"voltage", "frequency"}:
            raise ValueError(
                "the drive needs a voltage and a frequency, as in voltage=100, frequency=50e6. "
                "To have them chosen, use choose_drive."
            )
        self.voltage = positive("voltage", settings["voltage"])
        self.frequency = positive("frequency", settings["frequency"])
        drive = Drive.of(self.mass, self.charge, self.voltage, self.frequency, self.unit)
        self.images = bool(settings["images"])
        self.bias = _checked_bias(settings["bias"])
        self.temperature = positive("temperature", settings["temperature"])
        self.controls, self.voltages = static_voltages(design, settings["static"])
        self.stray = stray_fields(settings["stray"], len(design.layout.sites))
        confinement = confinement_of(design, drive, self.bias, self.voltages, self.stray)
        super().__init__(confinement, drive, confinement.positions, confinement.numbers)
        self._warn_of_wrong_units()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make this point of its design, without the usual `CONDITIONS`."""
        settings = {
            "ion": self.ion,
            "voltage": self.voltage,
            "frequency": self.frequency,
            "unit": self.unit,
            "bias": self.bias,
            "static": self.controls,
            "stray": self.stray.tolist() if self.stray.any() else None,
            "temperature": self.temperature,
            "images": self.images,
        }
        usual = [name for name in CONDITIONS if settings[name] == _USUAL[name]]
        return {name: value for name, value in settings.items() if name not in usual}

    def _warn_of_wrong_units(self) -> None:
        """Megahertz with micrometres cancel in q, and leave figures that look right."""
        size = self.unit * self.design.layout.sizes.min()
        is_an_ion = self.mass < 1e4  # and no grain of dust
        is_plausible = self.frequency >= 1e4 and 1e-8 < size < 0.1
        if is_an_ion and not is_plausible:
            caution(
                f"the drive is {self.frequency:g} Hz and the trap is {size:.3g} m in size. "
                "Is frequency in hertz, and unit in metres?",
                stacklevel=3,
            )

    @cached_property
    def together(self) -> Ions:
        """Ions in this trap and among each other; with their images, where those are known."""
        layout = self.design.layout
        coulomb = Coulomb.among(layout, self.images and layout.planar)
        return Ions(self.confinement, self.drive, coulomb)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self)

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
    def failures(self) -> tuple[Problem, ...]:
        return problems_of(self)

    @property
    def problems(self) -> tuple[str, ...]:
        """What fails, by how much, and what would help; empty if all sites hold."""
        return tuple(map(str, self.failures))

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
        highest_frequency = self.frequency / least**0.5 if least else np.inf
        return DriveWindow(
            voltage=(self.voltage * least, self.voltage * most),
            frequency=(self.frequency / most**0.5, highest_frequency),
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
        return -self.drive.coulomb / self.unit * gradients

    @property
    def displacement(self) -> Array:
        """How far `forces` move each ion, to first order, in metres, shape (M, 3).

        Along a linear trap that nothing confines axially, it is left out.
        """
        stiffness = self.drive.mass * (2 * np.pi * self.secular) ** 2
        stiffness[self.confinement.lines, 0] = np.inf
        along = np.einsum("mij,mj->mi", self.axes, self.forces) / stiffness
        return np.einsum("mij,mi->mj", self.axes, along)

    @property
    def micromotion(self) -> Array:
        """The amplitude in metres of the micromotion there, along x, y and z, shape (M, 3)."""
        fields = np.einsum("mij,mj->mi", self._hessians, self.displacement)
        if self.confinement.is_static or self.confinement.lines.any():
            fields += self._gradients * self.unit
        return np.abs(fields) * self.drive.q_per_curvature / 2

    def trajectory(
        self, site: int, energy: ArrayLike, periods: float = 10, seed: int = 0
    ) -> Trajectory:
        """One ion's motion in the full rf field and all static fields, without other charges.

        The ion starts where it would rest, in a random direction and at a random rf phase.

        Args:
            site: where it starts.
            energy: its secular energy in eV. With a list of n energies, n ions fly independently,
                which takes little longer than one.
            periods: for how long, in periods of the site's slowest secular motion.
            seed: chooses the direction and the phase.

        Returns:
            `times` in seconds, shape (T,), and `positions` in layout units, shape (T, 3) or
            (T, n, 3), with 24 steps in each rf cycle. They end early if the ion is lost: on the
            chip, on the cover, or 8 heights away. One of n ions is NaN from its loss on.
        """
        site = whole("site", site, 0, len(self) - 1)
        energies = finite_array("energy", energy)
        if energies.ndim > 1 or not energies.size or (energies < 0).any():
            raise ValueError(f"energy must be in eV and not negative, or a list, got {energy!r}")
        if np.isnan(self.positions[site, 0]):
            raise ValueError(f"site {site} has no place to start from. {' '.join(self.problems)}")
        steps = steps_in(self, site, positive("periods", periods))
        if steps * energies.size > MAX_PLACES:
            raise ValueError(
                f"{steps:,} steps for {counted(energies.size, 'ion')} are beyond the limit of "
                f"{MAX_PLACES:,} places. Take fewer periods."
            )
        seed = whole("seed", seed, 0, 2**63)
        times, positions = launched(self, site, energies.reshape(-1), steps, seed)
        return Trajectory(times, positions if energies.ndim else positions[:, 0])

    def __repr__(self) -> str:
        return operating_text(self)

    def _repr_html_(self, **_: Any) -> str:
        return hook("show an operating point")(self)


def _checked_bias(bias: Any) -> float:
    if is_switch(bias) and bias:
        raise ValueError(
            "bias is a voltage here, and True is none. To have it chosen, use "
            "choose_drive(design, ion, bias=True)."
        )
    return finite("bias", bias)


def conditions_of(design: Design) -> dict[str, Any]:
    """Those of the `CONDITIONS` that its settings have."""
    return {name: value for name, value in (design.settings or {}).items() if name in CONDITIONS}


def design_of(subject: Design | OperatingPoint) -> Design:
    """A design as it is; or that of a point, with the point's size and settings."""
    if not isinstance(subject, OperatingPoint):
        return checked_design(subject)
    if subject.design.settings == subject.settings:
        return subject.design
    design = sized(subject.design, subject.unit)
    return replace(design, settings=subject.settings, workings=replace(design.workings, drive={}))
