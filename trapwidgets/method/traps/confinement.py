"""Where one ion rests in the pseudopotential, and what keeps it there."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.design import Design, remembered
from trapwidgets.method.traps.depth import line_wells, null_depth, rf_wells, size_near
from trapwidgets.method.traps.energy import Energy, Pseudopotential
from trapwidgets.method.traps.heating import heating_levels
from trapwidgets.method.traps.newton import softest_axes
from trapwidgets.method.traps.nulls import survey
from trapwidgets.method.traps.passes import FAR, Pass
from trapwidgets.method.traps.radial import radial_escape
from trapwidgets.method.traps.search_grid import SearchGrid
from trapwidgets.method.traps.spurious import dimple_depth, other_wells
from trapwidgets.method.traps.wells import Wells
from trapwidgets.wording import rounded

PART_OF_SITE = 0.05  # heights: a well this near to a site's is no place to which an ion is lost
_NEIGHBOURS = 3  # wells to which a straight way checks the search


@dataclass(frozen=True)
class Way:
    """A way out of a well: by how much it rises, and the well, FAR or WALL at its other end."""

    rise: float = np.nan
    at_boundary: bool = False
    to: int = FAR
    saddle: Array | None = field(default=None, compare=False)  # its top (3,), if it is an escape


class Confinement:
    """The wells of the pseudopotential.

    Attributes:
        positions: each site's resting place (M, 3), or NaN.
        lines: which of them (M,) nothing confines along an axis.
        numbers: their numbers (M,) in `wells`; −1 for a site without a well.
    """

    is_static = False

    def __init__(self, design: Design) -> None:
        self.design = design
        self.positions = design.nulls
        self.lines = is_linear(design)
        self.numbers = numbered(has_null(design))

    def __getstate__(self) -> dict[str, Any]:
        """The searched wells hold a lock, and can be found again."""
        searched = "wells", "_others", "_known"
        return {name: value for name, value in vars(self).items() if name not in searched}

    @cached_property
    def energy(self) -> Energy:
        design = self.design
        return Pseudopotential(design, design.field, SearchGrid(design.layout, design.field))

    @property
    def wells(self) -> Wells:
        return rf_wells(self.design)

    def others(self) -> tuple[Array, Array]:
        """The positions (S, 3) and numbers (S,) of the spurious traps."""
        nulls = np.reshape([trap.position for trap in survey(self.design).spurious], (-1, 3))
        return nulls, self.numbers.max() + 1 + np.arange(len(nulls))

    def dimples(self) -> tuple[Array, Array]:
        """The same for the wells that are no rf nulls."""
        return self._ascending(list(other_wells(self.design, self.wells)))

    def _ascending(self, wells: list[int]) -> tuple[Array, Array]:
        numbers = np.array(sorted(wells, key=lambda well: self.wells.bottoms[well, 2]), int)
        return self.wells.bottoms[numbers], numbers

    def site_of(self, well: int) -> int | None:
        """The site whose well this is, if any."""
        sites = np.flatnonzero(self.numbers == well)
        return int(sites[0]) if len(sites) and well >= 0 else None

    def is_line(self, well: int) -> bool:
        if self.is_static or well <= self.numbers.max():
            return well in self.numbers[self.lines]
        return well in line_wells(self.design)

    def within_site(self, well: int) -> list[int]:
        """The other wells found so far that count as part of this one, if it is a site's."""
        site = self.site_of(well)
        if site is None or self.lines[site]:
            return []
        layout = self.design.layout
        bottoms = self.wells.bottoms
        apart = np.linalg.norm(shortest(bottoms - bottoms[well], layout.cell), axis=1)
        near = np.flatnonzero(apart < PART_OF_SITE * layout.sizes[site]).tolist()
        return [other for other in near if self.site_of(other) is None]

    def escape(self, well: int) -> Way:
        """The lowest way to infinity or to an electrode."""
        wells = self.wells
        if well >= wells.known:
            return Way(dimple_depth(wells, well))
        depth = null_depth(self.design, well)
        length = self.design.layout.length_at(wells.bottoms[well])
        return Way(depth.eta / length**2, depth.at_boundary, saddle=depth.saddle)

    def barrier(self, well: int) -> Way:
        """The lowest way to anywhere else. Along a line it is level."""
        if self.is_line(well):
            return Way(0, to=well)
        leader, member = self.wells.leader_of(well)
        if leader not in self._known:
            self._known[leader] = self._barrier_of(leader)
        way = self._known[leader]
        return replace(way, to=self.wells.image_of(way.to, member))

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """Barriers and heating levels. Those of the rf alone serve every ion and drive."""
        return {} if self.is_static else _known_of(self.design)

    def _barrier_of(self, well: int) -> Way:
        wells = self.wells
        size = self.design.layout.sizes.min()
        reached = []

        def is_elsewhere(other: int, shift: Array | None) -> bool:
            reached.append(other)
            if shift is None or other not in self.within_site(well):
                return True
            return np.linalg.norm(wells.bottoms[other] + shift - wells.bottoms[well]) > size / 2

        wells.surround(range(wells.known))
        best = wells.escape(well, is_elsewhere)
        bottom = wells.levels[well]
        way = Way(best.level - bottom, best.on_wall, reached[-1]) if best else Way()

        offsets = shortest(wells.bottoms - wells.bottoms[well], self.design.layout.cell)
        own = {well, *self.within_site(well)}
        by_distance = np.linalg.norm(offsets, axis=1).argsort().tolist()
        for other in [other for other in by_distance if other not in own][:_NEIGHBOURS]:
            _, top = wells.energy.top(wells.bottoms[well], wells.bottoms[well] + offsets[other])
            if wells.stand_in(well, top) - bottom < way.rise:  # the search missed that saddle
                way = Way(top - bottom, to=other)
        return way

    def heating(self, asked: list[int], depths: Array, limit: float) -> Array:
        """The rise from each well to where the rf's steepness passes `limit`, up to `depths`."""
        key = tuple(asked), *(rounded(value, 9) for value in (limit, *depths))
        if key not in self._known:
            self._known[key] = self._heating(asked, depths, limit)
        return self._known[key]

    def _heating(self, asked: list[int], depths: Array, limit: float) -> Array:
        wells = self.wells
        bottoms = wells.levels[asked]
        levels = np.full(len(asked), np.inf)
        is_line = np.array([self.is_line(well) for well in asked])
        for index in np.flatnonzero(is_line):
            levels[index] = self._way_across_line(asked[index], limit).level
        if not is_line.all():
            of_points = [wells.leader_of(well)[0] for well in np.compress(~is_line, asked)]
            leaders, orbits = np.unique(of_points, return_inverse=True)
            ceiling = (bottoms + depths)[~is_line].max()
            levels[~is_line] = heating_levels(wells, leaders.tolist(), limit, ceiling)[orbits]
        return np.clip(levels - bottoms, 0, depths)

    def _way_across_line(self, well: int, hot_from: float | None = None) -> Pass:
        site = self.site_of(well)
        bottom = self.wells.bottoms[well] if site is None else self.positions[site]
        size = size_near(self.design.layout, bottom)
        (axis,) = softest_axes(self.design.field.hessian(bottom[None]))
        return radial_escape(self.energy, bottom, axis, size, hot_from)


@remembered
def _known_of(design: Design) -> dict[Any, Any]:
    return {}


def numbered(chosen: Array) -> Array:
    """0, 1, 2, … for the chosen entries of a mask, and −1 for the others."""
    return np.where(chosen, np.cumsum(chosen) - 1, -1)
