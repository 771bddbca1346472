"""Whether each site holds its ion."""

import numpy as np
from scipy import constants

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import Array
from trapwidgets.ions.crowding import crowded_barriers
from trapwidgets.ions.equilibrium import Ions, zone_mesh
from trapwidgets.ions.problems import Kind
from trapwidgets.ions.traps import Traps
from trapwidgets.ions.uncertainty import frequency_doubt
from trapwidgets.method.curvature import has_null, is_linear
from trapwidgets.method.traps.static_confinement import ALONG_A_LINE

THERMAL_MARGIN = 10  # k_B·T that a barrier must exceed
_STRONGEST_COUPLING = 100  # over the closest distance cubed: several times that of any lattice
_IF_CUT_OFF = {
    Kind.NO_NULL: Kind.NULL_BEYOND,
    Kind.PUSHED_OUT: Kind.NO_WELL_WITHIN,
    Kind.EXPELLED: Kind.PULLED_BEYOND,
    Kind.SHALLOW: Kind.BARRIER_BEYOND,
}


class Verdict:
    """On the sites' `traps`, with their `ions` at a temperature in kelvin. Arrays have shape (M,).

    Attributes:
        kinds: for each kind of problem, the sites that have it.
        holds, fails, undecided: each site does one of the three.
        cut_off: it is undecided because the grids, or the `bounds`, end too soon.
        needed: the least barrier and usable depth, in eV.
        crowded_barrier: what the other ions leave of the barrier, in eV; infinite if it is enough.
    """

    def __init__(self, traps: Traps, ions: Ions, temperature: float) -> None:
        self._ions = ions
        self.needed = THERMAL_MARGIN * constants.k * temperature / constants.e
        confinement = traps.confinement
        has_place = ~np.isnan(traps.positions[:, 0])
        has_well = confinement.numbers >= 0
        resting = has_well & traps.stable & ~confinement.lines

        barrier = usable_depth = np.zeros(len(traps))
        if resting.any():  # or else the search for saddles is spared
            barrier = traps.barrier
            usable_depth = traps.usable_depth
        shallow = resting & (barrier <= self.needed)
        expelled, buckling, self.crowded_barrier = self._filled(traps, resting, shallow)
        failures = {
            Kind.NO_NULL: ~has_null(traps.design),
            Kind.PUSHED_OUT: has_null(traps.design) & ~has_place,
            Kind.UNDONE: has_place & ~has_well,
            Kind.UNSTABLE: has_well & ~traps.stable,
            Kind.LINE: has_well & traps.stable & confinement.lines,
            Kind.EXPELLED: expelled,
            Kind.BUCKLING: buckling,
            Kind.CROWDED: ~shallow & (self.crowded_barrier <= self.needed),
            Kind.NONADIABATIC: resting & ~shallow & (usable_depth <= self.needed),
            Kind.SHALLOW: shallow,
        }
        seems_to_fail = np.any(list(failures.values()), axis=0)

        self.cut_off = self._cut_off(traps, failures)
        doubts = {doubt: failures[kind] & self.cut_off for kind, doubt in _IF_CUT_OFF.items()}
        is_vague = np.isin(np.arange(len(traps)), frequency_doubt(confinement).unconfined)
        doubts[Kind.NO_SADDLE] = ~seems_to_fail & np.isnan(barrier + usable_depth)
        doubts[Kind.VAGUE] = ~seems_to_fail & is_vague

        self.kinds = {kind: sites & ~self.cut_off for kind, sites in failures.items()} | doubts
        self.fails = seems_to_fail & ~self.cut_off
        self.undecided: Array = np.any(list(doubts.values()), axis=0)
        self.holds = ~self.fails & ~self.undecided

    def _cut_off(self, traps: Traps, failures: dict[Kind, Array]) -> Array:
        layout = traps.design.layout
        if layout.bounds is None and not traps.confinement.is_static:
            return np.zeros(len(traps), bool)
        grid = traps.confinement.energy.grid
        lost = failures[Kind.NO_NULL] | failures[Kind.PUSHED_OUT]
        cut_off = lost.copy()
        if not grid.conductors:  # or else the way out may end on metal
            for site in np.flatnonzero(failures[Kind.SHALLOW]):
                cut_off[site] = traps.passes[site].at_boundary
            for site in np.flatnonzero(failures[Kind.EXPELLED]):
                pulled_to = traps.positions[site] + self.pulls(traps)[site] / traps.drive.unit
                cut_off[site] = not grid.contains(pulled_to)
        # A well may lie several heights along a linear trap, and all else is within one.
        heights = np.where(lost & is_linear(traps.design), ALONG_A_LINE, 1)
        return cut_off & grid.ends_within(layout.positions, heights * layout.sizes)

    def pulls(self, traps: Traps) -> Array:
        """How far the ions that have a well, and their images, move each other: (M, 3) metres."""
        present = traps.confinement.numbers >= 0
        gradients = np.zeros((len(traps), 3))
        gradients[present] = self._ions.coulomb.gradient(traps.positions[present])
        return traps.moved_by(-gradients * traps.drive.coulomb / traps.drive.unit)

    def _filled(self, traps: Traps, resting: Array, shallow: Array) -> tuple[Array, Array, Array]:
        """Put an ion in each site, and take out those that leave until the rest stay.

        Returns:
            Which are expelled, which buckle, and the barriers that are left.
        """
        layout = traps.design.layout
        expelled = np.zeros(len(traps), bool)
        buckling = np.zeros(len(traps), bool)
        barriers = np.full(len(traps), np.inf)
        while len(sites := np.flatnonzero(resting & ~expelled)):
            rest = self._ions.settle(sites)
            if rest.left.any():
                expelled[sites[rest.left]] = True
                continue
            if layout.cell is not None and self._buckles(rest.places, layout.cell):
                buckling[sites] = True
            elif not shallow[sites].all():
                enough = self.needed * constants.e / traps.drive.energy
                rises = crowded_barriers(self._ions, rest, layout.sizes[sites], enough)
                barriers[sites] = traps.electronvolts(rises)
            break
        return expelled, buckling, barriers

    def _buckles(self, places: Array, cell: Array) -> bool:
        """Whether some wave through the lattice grows."""
        ions = self._ions
        softest = np.linalg.eigvalsh(ions.confinement.energy.slope(places).hessians).min()
        closest = nearest_distance(places, cell)
        if ions.coulomb.images:
            closest = min(closest, 2 * places[:, 2].min())
        if _STRONGEST_COUPLING * ions.repulsion / closest**3 < softest:
            return False
        return bool(np.linalg.eigvalsh(ions.stiffness(places, zone_mesh(cell, 6))).min() < 0)
