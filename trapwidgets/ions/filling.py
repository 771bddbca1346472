"""Which ions a crystal has in which well."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trapwidgets.checks import Array, whole
from trapwidgets.errors import NoCrystal
from trapwidgets.ions.equilibrium import Ions, Species
from trapwidgets.ions.operating_point import OperatingPoint, like
from trapwidgets.ions.species import mass_and_charge
from trapwidgets.wording import counted

MAX_IONS = 300


@dataclass(frozen=True, eq=False)
class Filling:
    """For each of N ions, well by well: its site (N,), and the operating point of its species."""

    sites: Array
    points: list[OperatingPoint]

    @classmethod
    def of(cls, point: OperatingPoint, ions: Any) -> Self:
        """From what `Crystal` takes."""
        wells = _names_by_well(point, ions)
        names = [name for well in wells for name in well]
        if not names:
            raise ValueError("a crystal needs at least one ion, and every well is empty")
        if len(names) > MAX_IONS:
            raise NoCrystal(f"{len(names):,} ions are beyond the limit of {MAX_IONS}")

        known = {(point.mass, point.charge): point}
        points = []
        for name in names:
            species = mass_and_charge(name, None, None)
            if species not in known:
                known[species] = like(point, ion=name)
            points.append(known[species])
        return cls(np.repeat(np.arange(len(wells)), [len(well) for well in wells]), points)

    @cached_property
    def species(self) -> list[tuple[OperatingPoint, Array]]:
        """Each species' point, and the indices of its ions."""
        distinct = dict.fromkeys(self.points)
        return [(each, np.flatnonzero([p is each for p in self.points])) for each in distinct]

    @cached_property
    def masses(self) -> Array:
        """In units of the first ion's, shape (N,)."""
        return np.array([point.mass / self.points[0].mass for point in self.points])

    @cached_property
    def together(self) -> Ions:
        """Their energy, in the first ion's units."""
        (first, _), *others = self.species
        if not others:
            return first.together
        charges = np.array([point.charge / first.charge for point in self.points])
        return replace(
            first.together,
            coulomb=replace(first.together.coulomb, charges=charges),
            others=tuple(Species(each.confinement, each.drive, ions) for each, ions in others),
        )


def _names_by_well(point: OperatingPoint, ions: Any) -> list[list[str]]:
    if isinstance(ions, np.ndarray):
        ions = ions.tolist()
    if not isinstance(ions, list | tuple):
        return [[point.ion] * whole("ions", ions, 1, MAX_IONS)] * len(point)
    if len(ions) != len(point):
        raise ValueError(
            f"ions needs one entry for each well, and has {len(ions)} for "
            f"{counted(len(point), 'well')}. An entry is a count, or a list like ['9Be+', '24Mg+']."
        )
    wells = []
    for site, entry in enumerate(ions):
        if isinstance(entry, str):
            wells.append([entry])
        elif isinstance(entry, list | tuple):
            wells.append(list(entry))
        else:
            wells.append([point.ion] * whole(f"ions[{site}]", entry, 0, MAX_IONS))
    return wells
