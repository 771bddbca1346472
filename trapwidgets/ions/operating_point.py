"""A design in the laboratory: hertz, electronvolts and metres."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.cautions import caution
from trapwidgets.checks import Array, finite, finite_array, is_switch, positive, whole, without_none
from trapwidgets.hooks import hook
from trapwidgets.ions.diagnosis import problems_of
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.motion import MAX_PLACES, Trajectory, launched, steps_in
from trapwidgets.ions.noise import NO_NOISE, Noise, checked_noise, heating_matrix
from trapwidgets.ions.problems import Problem
from trapwidgets.ions.sites import Sites
from trapwidgets.ions.species import mass_and_charge, name_of
from trapwidgets.ions.statics import static_voltages, stray_fields
from trapwidgets.ions.summary import description
from trapwidgets.method.design import Design, checked_design, sized
from trapwidgets.wording import counted

CONDITIONS = ("static", "stray", "temperature", "images")  # a point's settings beside its drive
_USUAL: dict[str, Any] = {
    "bias": 0,
    "static": (),
    "stray": None,
    "temperature": 1e-3,
    "images": True,
    "noise": None,
}


class OperatingPoint(Sites):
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
        noise: for `heating`, the field noise along the plane in V²/m²/Hz, at 1 MHz and a height of
            40 µm. It falls as 1/f and z⁻⁴, and is twice as large along z. For another law, give a
            function of the frequency in hertz and the height in metres.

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
        noise: Noise | None = None,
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
            noise=noise,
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
        self.noise = checked_noise("noise", settings["noise"])
        self.controls, voltages = static_voltages(design, settings["static"])
        super().__init__(
            design,
            drive,
            bias=_checked_bias(settings["bias"]),
            voltages=voltages,
            stray=stray_fields(settings["stray"], len(design.layout.sites)),
            images=bool(settings["images"]),
            temperature=positive("temperature", settings["temperature"]),
        )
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
            "noise": self.noise,
        }
        usual = [name for name in (*CONDITIONS, "noise") if settings[name] == _USUAL[name]]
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
    def failures(self) -> tuple[Problem, ...]:
        return problems_of(self)

    @property
    def problems(self) -> tuple[str, ...]:
        """What fails, by how much, and what would help; empty if all sites hold."""
        return tuple(map(str, self.failures))

    @cached_property
    def heating(self) -> Array:
        """The quanta per second that the `noise` puts into each `secular` mode, shape (M, 3)."""
        if self.noise is None:
            raise ValueError(NO_NOISE)
        layout = self.design.layout
        rates = [
            heating_matrix(self.noise, layout, [self.drive], place[None], secular, axes[:, None])
            for place, secular, axes in zip(self.positions, self.secular, self.axes, strict=True)
        ]
        return np.diagonal(rates, axis1=1, axis2=2)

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
        return "\n".join([*self.problems, self._settings_text(), *description(self)])

    def _settings_text(self) -> str:
        settings = [
            f"{self.mass:.4f} u",
            f"{self.charge:+g} e",
            f"{self.voltage:.4g} V",
            f"{self.frequency / 1e6:.4g} MHz",
            f"unit {self.unit * 1e6:g} µm",
        ]
        if self.bias:
            settings.append(f"bias {self.bias:.4g} V")
        if self.voltages:
            settings.append(f"{len(self.voltages)} static electrodes")
        if self.stray.any():
            settings.append("a stray field")
        return f"OperatingPoint({', '.join(settings)})"

    def _repr_html_(self, **_: Any) -> str:
        return hook("show an operating point")(self)


def _checked_bias(bias: Any) -> float:
    if is_switch(bias) and bias:
        raise ValueError(
            "bias is a voltage here, and True is none. To have it chosen, use "
            "choose_drive(design, ion, bias=True)."
        )
    return finite("bias", bias)


def like(point: OperatingPoint, design: Design | None = None, **changes: Any) -> OperatingPoint:
    """The same point but for these settings, and perhaps on another design."""
    return OperatingPoint(design or point.design, **point.settings | changes)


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
