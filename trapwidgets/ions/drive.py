"""An ion in an rf drive, and the units that they set."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import constants

from trapwidgets.checks import Array


@dataclass(frozen=True)
class Drive:
    """An ion and an rf drive, in SI units."""

    mass: float
    charge: float
    voltage: float
    frequency: float
    unit: float

    @classmethod
    def of(cls, mass: float, charge: float, voltage: float, frequency: float, unit: float) -> Self:
        """For a mass in atomic mass units, and a charge in elementary charges."""
        return cls(mass * constants.atomic_mass, charge * constants.e, voltage, frequency, unit)

    @property
    def q_per_curvature(self) -> float:
        """Mathieu's q for a curvature of 1 U_rf/unit²."""
        speed = 2 * np.pi * self.frequency * self.unit
        return 2 * abs(self.charge) * self.voltage / (self.mass * speed**2)

    @property
    def energy(self) -> float:
        """Ψ in joules where |∇Φ| is 1 U_rf/unit."""
        return self.q_per_curvature * abs(self.charge) * self.voltage / 8

    @property
    def coulomb(self) -> float:
        """The energy in joules of two ions one unit apart."""
        return self.charge**2 / (4 * np.pi * constants.epsilon_0 * self.unit)

    def hertz(self, curvatures: Array) -> Array:
        """The frequencies for curvatures of an energy in units of Ψ; negative where they are."""
        squared = curvatures * self.energy / self.mass / (2 * np.pi * self.unit) ** 2
        return np.sign(squared) * np.sqrt(np.abs(squared))
