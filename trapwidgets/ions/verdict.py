"""Whether each site holds its ion."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import constants

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import Array
from trapwidgets.ions.crowding import crowded_barriers
from trapwidgets.ions.equilibrium import zone_mesh
from trapwidgets.ions.uncertainty import frequency_doubt
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.traps.static_confinement import ALONG_A_LINE

if TYPE_CHECKING:
    from trapwidgets.ions.operating_point import OperatingPoint

THERMAL_MARGIN = 10  # k_B·T that a barrier must exceed
_STRONGEST_COUPLING = 100  # over the closest distance cubed: several times that of any lattice


class Verdict:
    """Masks (M,) of the ways in which a site can fail. Later ones presume the earlier.

    Attributes:
        no_null: there is no rf null near the site.
        pushed_out: static fields leave no equilibrium there.
        undone: they make it a hill.
        unstable: the motion grows.
        line: nothing confines the ion along a linear trap.
        shallow: the trap's own barrier is below `needed`, which is in eV.
        heated: its usable depth is.
        expelled: the other ions and the images leave no equilibrium.
        buckling: a wave through the lattice grows.
        crowded: they leave less than is needed, namely `crowded_barrier`, in eV.
        cut_off: one of these failures may be only that the grids, or the `bounds`, end too soon.
        missing: nothing fails, but the depth or the barrier was not found.
        vague: nothing fails, but the grids' errors are as large as the weakest confinement.
        undecided: one of those three, so that there is no telling.
        fails: the site neither holds its ion nor is undecided.
    """

    def __init__(self, point: OperatingPoint) -> None:
        confinement = point.confinement
        has_place = ~np.isnan(point.positions[:, 0])
        has_well = confinement.numbers >= 0
        self.no_null = ~has_null(point.design)
        self.pushed_out = ~self.no_null & ~has_place
        self.undone = has_place & ~has_well
        self.unstable = has_well & ~point.stable
        self.line = has_well & point.stable & confinement.lines
        resting = has_well & point.stable & ~confinement.lines

        self.needed = THERMAL_MARGIN * constants.k * point.temperature / constants.e
        self.shallow = np.zeros(len(point), bool)
        self.heated = np.zeros(len(point), bool)
        is_missing = np.zeros(len(point), bool)
        if resting.any():
            is_missing = np.isnan(point.barrier + point.depth + point.usable_depth)
            self.shallow = resting & (point.barrier <= self.needed)
            self.heated = resting & ~self.shallow & (point.usable_depth <= self.needed)

        self.ions = point.together
        self.expelled = np.zeros(len(point), bool)
        self.buckling = np.zeros(len(point), bool)
        self.crowded_barrier = np.full(len(point), np.inf)
        self._fill(point, resting)
        self.crowded = ~self.shallow & (self.crowded_barrier <= self.needed)
        failing = self.shallow | self.heated | self.expelled | self.buckling | self.crowded
        is_vague = np.isin(np.arange(len(point)), frequency_doubt(confinement).unconfined)
        self.missing = resting & ~failing & is_missing
        self.vague = resting & ~failing & is_vague
        self.holds = resting & ~(failing | self.missing | self.vague)
        self.cut_off = self._cut_off(point)
        self.undecided = self.cut_off | self.missing | self.vague
        self.fails = ~self.holds & ~self.undecided

    def _cut_off(self, point: OperatingPoint) -> Array:
        layout = point.design.layout
        lost = self.no_null | self.pushed_out
        if layout.bounds is None and not point.confinement.is_static:
            return np.zeros(len(point), bool)
        grid = point.confinement.energy.grid
        cut_off = lost.copy()
        if not grid.conductors:  # or else the way out may end on metal
            for site in np.flatnonzero(self.shallow):
                cut_off[site] = point.passes[site].at_boundary
            for site in np.flatnonzero(self.expelled):
                cut_off[site] = not grid.contains(self.pulled_to(point)[site])
        # A well may lie several heights along a linear trap, and all else is within one.
        heights = np.where(lost & is_linear(point.design), ALONG_A_LINE, 1)
        return cut_off & grid.ends_within(layout.positions, heights * layout.sizes)

    def pulled_to(self, point: OperatingPoint) -> Array:
        """Where the Coulomb and image forces take each ion to first order, shape (M, 3)."""
        present = point.confinement.numbers >= 0
        pushes = np.zeros((len(point), 3))
        pushes[present] = self.ions.coulomb.gradient(point.positions[present])
        forces = -np.vecdot(point.axes, pushes[:, None]) * point.drive.coulomb / point.unit
        stiffness = point.drive.mass * (2 * np.pi * point.secular) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):  # along a line
            moves = np.einsum("mi,mij->mj", forces / stiffness, point.axes)
        return point.positions + moves / point.unit

    def _fill(self, point: OperatingPoint, resting: Array) -> None:
        """Put an ion in each site, and take out those that leave until the rest stay."""
        layout = point.design.layout
        while len(sites := np.flatnonzero(resting & ~self.expelled)):
            rest = self.ions.settle(sites)
            if rest.left.any():
                self.expelled[sites[rest.left]] = True
                continue
            if layout.cell is not None and self._buckles(rest.places, layout.cell):
                self.buckling[sites] = True
            elif not self.shallow[sites].all():
                enough = self.needed * constants.e / point.drive.energy
                rises = crowded_barriers(self.ions, rest, layout.sizes[sites], enough)
                self.crowded_barrier[sites] = point.electronvolts(rises)
            return

    def _buckles(self, places: Array, cell: Array) -> bool:
        """Whether some wave through the lattice grows."""
        ions = self.ions
        softest = np.linalg.eigvalsh(ions.confinement.energy.slope(places).hessians).min()
        closest = nearest_distance(places, cell)
        if ions.coulomb.images:
            closest = min(closest, 2 * places[:, 2].min())
        if _STRONGEST_COUPLING * ions.repulsion / closest**3 < softest:
            return False
        return bool(np.linalg.eigvalsh(ions.stiffness(places, zone_mesh(cell, 6))).min() < 0)
