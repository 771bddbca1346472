"""Where one ion rests, and what keeps it there, once static fields act too."""

from functools import cached_property
from itertools import compress

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.stray import StrayField
from trapwidgets.method.fields.sums import SumField
from trapwidgets.method.traps.confinement import Confinement, above, numbered
from trapwidgets.method.traps.descent import descend
from trapwidgets.method.traps.energy import Energy, Pseudopotential, WithStatic
from trapwidgets.method.traps.lines import ring_through
from trapwidgets.method.traps.newton import converge, in_plane, softest_axes
from trapwidgets.method.traps.nulls import survey
from trapwidgets.method.traps.search_grid import SearchGrid
from trapwidgets.method.traps.site_traps import SITE_REACH
from trapwidgets.method.traps.wells import Wells

_AT_REST = 1e-3  # heights: a static field that moves the ion less leaves it on its null
_LEVEL = 1e-5  # of radial curvature × height²: less change along a line holds and pushes no ion
ALONG_A_LINE = 5  # heights along a line of nulls within which a well belongs to a site


class StaticConfinement(Confinement):
    """The wells of the pseudopotential plus static potentials in the same unit.

    Args:
        design: makes the pseudopotential.
        bias: the static potential of the rf metal.
        electrodes: the potential of all other metal, if there is any.
        within: the corners (2, 3) outside of which that is unknown.
        stray_gradient: the gradient (M, 3) of a stray potential around each site.
    """

    is_static = True

    def __init__(
        self,
        design: Design,
        bias: float,
        electrodes: Field | None,
        within: Array | None,
        stray_gradient: Array,
    ) -> None:
        self.design = design
        layout = design.layout
        grid = SearchGrid(layout, design.field, electrodes, within, stray_gradient)
        # Unlike a bias, these have a field on the rf nulls.
        pushing = [] if electrodes is None else [(1.0, electrodes)]
        if stray_gradient.any():
            stray = StrayField(layout.positions, stray_gradient, layout.cell, grid.high[2])
            pushing.append((1.0, stray))
        self._pushing = SumField(pushing) if pushing else None
        self._slides = layout.cell is not None and bool(stray_gradient[:, :2].any())
        self.static = SumField([(bias, design.field), *pushing] if bias else pushing)
        rf = Pseudopotential(design, design.field, grid)
        self.energy = WithStatic(rf, self.static, None if pushing else bias)

        self.positions = design.nulls.copy()
        self.lines = is_linear(design)
        for site in np.flatnonzero(has_null(design)).tolist():
            if (ring := self._ring_of(site)) is not None:
                self._settle_on_ring(site, ring)
                continue
            self.lines[site] = self.lines[site] and self._is_level(site)
            self.positions[site] = self._resting_place(site)
        self.numbers = numbered(self._confined())

    def _confined(self) -> Array:
        """Which sites (M,) rest in a well, and not on a hill."""
        found = ~np.isnan(self.positions[:, 0])
        confined = found.copy()
        if found.any():
            places = self.positions[found]
            curvatures = self.energy.slope(places).hessians
            # Along a line, only the cross-section counts.
            along = softest_axes(self.design.field.hessian(places)) * self.lines[found, None]
            curvatures += along[:, None] * along[..., None] * np.abs(curvatures).max()
            confined[found] = np.linalg.eigvalsh(curvatures).min(axis=1) > 0
        return confined

    def _ring_of(self, site: int) -> Array | None:
        """Points (P, 3) along the site's line, if that is a ring and a field pushes along it."""
        if self._pushing is None or not self.lines[site]:
            return None
        design = self.design
        size = design.layout.sizes[site]
        return ring_through(design.field, self.energy.grid, design.nulls[site], size)

    def _settle_on_ring(self, site: int, ring: Array) -> None:
        """Put the site's ion at the ring's lowest place, however far that is."""
        assert self._pushing
        design = self.design
        height = design.layout.sizes[site]
        size = min(height, np.ptp(ring, axis=0).max() / 2)
        levels = self._pushing.at(ring, [""])[:, 0]
        radial_level = ((design.field.hessian(design.nulls[site]) * size) ** 2).sum()
        if np.ptp(levels) < _LEVEL * radial_level:
            self.positions[site] = self._resting_place(site)
            return

        self.lines[site] = False
        self.positions[site] = np.nan
        lowest = ring[[levels.argmin()]]
        (end,) = descend(self.energy, lowest, np.zeros((1, 3)), np.empty((0, 3)), ring)
        if isinstance(end, int):  # the ion is lost
            return
        limits = self.energy.grid.limits
        (place,) = converge(self.energy.expansion, end[None], np.array([size / 10]), limits)
        is_on_the_ring = np.linalg.norm(ring - place, axis=1).min() <= SITE_REACH * height
        if is_on_the_ring and np.nanargmin(np.linalg.norm(design.nulls - place, axis=1)) == site:
            self.positions[site] = place

    def _is_level(self, site: int) -> bool:
        """Whether the static fields leave the energy level along the rf's softest axis."""
        if self._pushing is None:  # a bias has the shape of the rf, and so has its line
            return True
        null = self.design.nulls[[site]]
        size = self.design.layout.sizes[site]
        hessian = self.design.field.hessian(null)
        (axis,) = softest_axes(hessian)
        heights = [-1, 0, 1]  # from the null, along that axis
        line = null + size * np.outer(heights, axis)
        # A grid may end much sooner. The parabola through what it holds leads on from there.
        known = line.clip(*self.energy.grid.limits)
        levels = self._pushing.at(known, [""])[:, 0]
        along = (known - null) @ axis / size
        _, on_null, _ = levels
        parabola, *_ = np.linalg.lstsq(np.vander(along, 3), levels - on_null)
        change = np.ptp(np.polyval(parabola, heights))
        return bool(change < _LEVEL * ((hessian * size) ** 2).sum())

    def _resting_place(self, site: int) -> Array:
        """Where an ion on the null comes to rest, or NaN if that is no longer the site."""
        null = self.design.nulls[[site]]
        if self._pushing is None:
            return null[0]
        energy = self.energy
        limits = energy.grid.limits
        size = self.design.layout.sizes[[site]]
        (axis,) = softest_axes(self.design.field.hessian(null))
        system = in_plane(energy.expansion, axis) if self.lines[site] else energy.expansion
        (balanced,) = converge(system, null, size / 10, limits, reach=5)
        downhill = balanced
        if not (self.lines[site] or np.linalg.norm(balanced - null) < _AT_REST * size):
            no_push = np.zeros((1, 3))
            no_wells = np.empty((0, 3))
            (end,) = descend(energy, null, no_push, no_wells, null)
            is_lost = isinstance(end, int)
            downhill = np.full(3, np.nan)
            if not is_lost:
                (downhill,) = converge(system, np.array([end]), size / 10, limits)
        # On top of a hill the site is undone, whatever well lies beside it.
        for place in downhill, balanced:
            if self._belongs_to(site, place, axis, SITE_REACH):
                return place
        is_on_a_line = is_linear(self.design)[site]  # static voltages choose the place along it
        if is_on_a_line and self._belongs_to(site, downhill, axis, ALONG_A_LINE):
            return downhill
        return np.full(3, np.nan)

    def _belongs_to(self, site: int, place: Array, axis: Array, reach: float) -> bool:
        """Whether a place is nearest to this site's null, and within `reach` heights along axis."""
        layout = self.design.layout
        size = layout.sizes[site]
        offset = place - self.design.nulls[site]
        along = offset @ axis
        across = np.linalg.norm(offset - along * axis)
        if not (across <= SITE_REACH * size and abs(along) <= reach * size):
            return False
        apart = np.linalg.norm(shortest(place - self.design.nulls, layout.cell), axis=1)
        return bool(apart[site] <= np.nanmin(apart))

    @property
    def searched_energy(self) -> Energy:
        return self.energy

    @property
    def known_bottoms(self) -> Array:
        return self.positions[self.numbers >= 0]

    @cached_property
    def wells(self) -> Wells:
        found = survey(self.design)
        if self._pushing is None and found.field is self.design.field:
            self.energy.rf.gradients = found.gradients
        hints = np.vstack([above(self.known_bottoms), found.positions])
        wells = Wells(self.energy, self.known_bottoms, hints, np.inf)
        # From any well below the level at infinity, the way out may lead straight up.
        wells.surround([*range(wells.known), *np.flatnonzero(wells.levels < self.energy.far)])
        return wells

    @cached_property
    def _others(self) -> tuple[list[int], list[int]]:
        """The other wells: those that are on an rf null, and those that are not."""
        wells = list(self.found_wells())
        if self._pushing is not None or not wells:
            return wells, []
        bottoms = self.wells.bottoms[wells]
        gradient, hessian = self.design.field.expansion(bottoms)
        reach = _AT_REST * self.energy.grid.spacing(bottoms) * np.abs(hessian).max(axis=(1, 2))
        on_null = np.linalg.norm(gradient, axis=1) < reach
        return [*compress(wells, on_null)], [*compress(wells, ~on_null)]

    def others(self) -> tuple[Array, Array]:
        on_nulls, _ = self._others
        return self._ascending(on_nulls)

    def dimples(self) -> tuple[Array, Array]:
        _, off_nulls = self._others
        return self._ascending(off_nulls)

    def _has_escaped(self, well: int, other: int, shift: Array | None) -> bool:
        """A stray field that has pushed an ion one cell along pushes it on."""
        return other < 0 or (self._slides and other == well and shift is not None)
