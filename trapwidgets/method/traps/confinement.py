"""Where one ion rests in the pseudopotential, and the barriers that keep it there."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null, is_linear, kappa_of, principal_curvatures
from trapwidgets.method.design import Design, remembered, site_hessians
from trapwidgets.method.traps.energy import Energy, Pseudopotential
from trapwidgets.method.traps.heating import heating_levels
from trapwidgets.method.traps.newton import softest_axes
from trapwidgets.method.traps.nulls import least_kappa, least_softness, survey
from trapwidgets.method.traps.passes import FAR, Goal
from trapwidgets.method.traps.radial import radial_escape
from trapwidgets.method.traps.search_grid import SearchGrid
from trapwidgets.method.traps.wells import Wells
from trapwidgets.wording import rounded

PART_OF_SITE = 0.05  # heights: a well this near to a site's is no place to which an ion is lost
_NEIGHBOURS = 3  # wells to which a straight way checks the search
_HELD = np.array([[[1, 1, 1]], [[1, 1, 0.96]], [[1, 1, 1.04]]])  # around a constraint
_USUAL_DEPTH = 0.15  # of (curvature × height)²: most barriers are lower
_CONFINING = 1e-6  # of a minimum's largest curvature: with less along an axis, it is a valley
_LOWER = 0.99  # of a dimple's level: wells above that are its equals, and no way out


@dataclass(frozen=True)
class Way:
    """A way out of a well: by how much it rises, and the well, FAR or WALL at its other end."""

    rise: float = np.nan
    at_boundary: bool = False
    to: int = FAR
    saddle: Array | None = field(default=None, compare=False)  # its top (3,)
    end: Array | None = field(default=None, compare=False)  # the bottom (3,) of that other well


class Confinement:
    """The wells of the pseudopotential. Every depth and barrier is a `lowest_way` out of one.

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
    def searched_energy(self) -> Energy:
        """The same for the field in which the nulls were found, which may be the polygons'."""
        return Pseudopotential.of(self.design)

    # The wells.

    @property
    def wells(self) -> Wells:
        return rf_wells(self.design)

    @property
    def known_bottoms(self) -> Array:
        """Those (K, 3) of the first wells, which take no search for minima."""
        return _nulls(self.design)

    def others(self) -> tuple[Array, Array]:
        """The positions (S, 3) and numbers (S,) of the spurious traps."""
        nulls = survey(self.design).positions
        return nulls, self.numbers.max() + 1 + np.arange(len(nulls))

    def dimples(self) -> tuple[Array, Array]:
        """The same for the wells that are no rf nulls."""
        return self._ascending(list(self.found_wells()))

    def found_wells(self) -> dict[int, float]:
        """The κ of each well that counts as a trap, among those that were not known beforehand."""
        design = self.design
        wells = self.wells
        softest = _CONFINING
        if self.lines.any():
            softest = least_softness(design) ** 2
        kappas = {}
        for well, hessian in wells.minima(softest).items():
            length = design.layout.length_at(wells.bottoms[well])
            # At a null this Hessian is twice the square of Φ's, so the two kinds of κ compare.
            kappas[well] = float(np.sqrt(kappa_of(hessian / 2, length)) * length)
        resolved = design.field.resolves(wells.bottoms)
        weakest = least_kappa(design)
        return {well: kappa for well, kappa in kappas.items() if kappa > weakest and resolved[well]}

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
        _, numbers = self.others()
        kappas = np.array([trap.kappa for trap in survey(self.design).spurious])
        return well in numbers[kappas == 0]

    def size_at(self, well: int) -> float:
        """The height, or other size, of the site that is nearest to a known well."""
        layout = self.design.layout
        offsets = shortest(layout.positions - self.known_bottoms[well], layout.cell)
        return float(layout.sizes[np.linalg.norm(offsets, axis=1).argmin()])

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

    # The ways out of them.

    def lowest_way(self, well: int, is_goal: Goal) -> Way:
        """From a well that is no line; its rise is NaN if none is found."""
        wells = self.wells
        wells.surround(range(wells.known))
        top = wells.barrier(well, is_goal)
        if top is None:
            return Way()
        _, goal = top.ends
        end = wells.bottoms[goal.well] + goal.shift if goal.well >= 0 else None
        return Way(top.level - wells.levels[well], top.on_wall, goal.well, top.position, end)

    def way_across(self, line: int, hot_from: float | None = None, to: Array | None = None) -> Way:
        """The same from a line, within its cross-section. The arguments are `radial_escape`'s."""
        energy = self.searched_energy
        bottom = self.known_bottoms[[line]]
        (axis,) = softest_axes(self.design.field.hessian(bottom))
        top = radial_escape(energy, bottom[0], axis, self.size_at(line), hot_from, to)
        return Way(top.level - energy.levels(bottom)[0], top.on_wall, saddle=top.position, end=to)

    def escape(self, well: int) -> Way:
        """The lowest way to infinity or to an electrode."""
        return self.once_per_orbit(well, Confinement._escape)

    def barrier(self, well: int) -> Way:
        """The lowest way to anywhere else. Along a line it is level."""
        if self.is_line(well):
            return Way(0, to=well)
        return self.once_per_orbit(well, Confinement._barrier)

    def once_per_orbit(self, well: int, find: Callable[["Confinement", int], Way]) -> Way:
        """The way that is found for the first well of this one's orbit, moved here."""
        leader, member = (well, 0) if self.is_line(well) else self.wells.leader_of(well)
        if (find, leader) not in self._known:
            self._known[find, leader] = find(self, leader)
        way = self._known[find, leader]
        if member == 0:
            return way

        def moved(point: Array | None) -> Array | None:
            return None if point is None else self.wells.energy.grid.orbits(point[None])[member]

        to = self.wells.image_of(way.to, member)
        return replace(way, to=to, saddle=moved(way.saddle), end=moved(way.end))

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """Ways and heating levels. Those of the rf alone serve every ion and drive."""
        return {} if self.is_static else _known_of(self.design)

    def _escape(self, well: int) -> Way:
        if self.is_line(well):
            return self.way_across(well)
        return self.lowest_way(well, lambda other, shift: self._has_escaped(well, other, shift))

    def _has_escaped(self, well: int, other: int, shift: Array | None) -> bool:
        """From a dimple, it is enough to reach a deeper well."""
        wells = self.wells
        is_dimple = well >= wells.known
        return other < 0 or (is_dimple and wells.levels[other] < _LOWER * wells.levels[well])

    def _barrier(self, well: int) -> Way:
        wells = self.wells
        size = self.design.layout.sizes.min()

        def is_elsewhere(other: int, shift: Array | None) -> bool:
            if shift is None or other not in self.within_site(well):
                return True
            return np.linalg.norm(wells.bottoms[other] + shift - wells.bottoms[well]) > size / 2

        way = self.lowest_way(well, is_elsewhere)
        bottom = wells.levels[well]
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
            levels[index] = bottoms[index] + self.way_across(asked[index], limit).rise
        if not is_line.all():
            of_points = [wells.leader_of(well)[0] for well in np.compress(~is_line, asked)]
            leaders, orbits = np.unique(of_points, return_inverse=True)
            ceiling = (bottoms + depths)[~is_line].max()
            levels[~is_line] = heating_levels(wells, leaders.tolist(), limit, ceiling)[orbits]
        return np.clip(levels - bottoms, 0, depths)


@remembered
def rf_wells(design: Design) -> Wells:
    """The wells of the pseudopotential. Known are the sites' nulls, then the spurious ones."""
    wanted = design.nulls[has_null(design)]
    # Where a constraint holds the field off zero, a minimum can be too shallow for the grid.
    held = np.reshape([constraint.position for constraint in design.constraints], (-1, 3))
    hints = np.vstack([above(wanted), *(held * _HELD)])
    stiffest = principal_curvatures(site_hessians(design)[has_null(design)]).max(initial=0)
    ceiling = _USUAL_DEPTH * (design.layout.sizes.min() * stiffest) ** 2 or np.inf
    return Wells(Pseudopotential.of(design), _nulls(design), hints, ceiling)


def _nulls(design: Design) -> Array:
    return np.vstack([design.nulls[has_null(design)], survey(design).positions])


@remembered
def _known_of(design: Design) -> dict[Any, Any]:
    return {}


def above(nulls: Array) -> Array:
    """Where the saddles of lattices and of rings lie over nulls (P, 3), shape (2P, 3)."""
    return np.vstack([nulls * [1, 1, 1.4], nulls * [1, 1, 1.9]])


def numbered(chosen: Array) -> Array:
    """0, 1, 2, … for the chosen entries of a mask, and −1 for the others."""
    return np.where(chosen, np.cumsum(chosen) - 1, -1)
