"""The figures of traps under one drive."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import constants

from trapwidgets.checks import Array
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.mathieu import Q_LIMIT, coupled_exponents, mathieu_exponent
from trapwidgets.method.curvature import LINEAR, softness
from trapwidgets.method.traps.confinement import Confinement, Way
from trapwidgets.method.traps.newton import principal_axes

# Each pair below is for an upright round trap and for a lopsided one, in which more resonances
# couple the axes. All were fitted to ions in flight: see docs/ions.md.
_LOPSIDED = 0.05, 0.1  # the asymmetries between which the first gives way to the second
# Gerlich's parameter from which the rf heats an ion. Where q itself comes near that, a small core
# stays calm, up to this share of the way from q to instability.
_ADIABATIC_LIMIT = 0.65, 0.53
_CALM_CORE = 0.43, 0.3
# From this q on, nonlinear resonances drive ions over a saddle from below its level. The share of
# the depth that remains falls with this power of q. The lower limit already allows for most of it.
_RESONANCES_FROM = 0.3
_RESONANCE_POWER = 4, 1
# Under a cover, ions that are far hotter stay long enough to find the steep places.
_LIMIT_UNDER_A_COVER = 0.5
_CORE_UNDER_A_COVER = 0.3
# Above this q the exact frequencies can meet a Paul trap's nonlinear resonances, Σ n·β = 2.
# For Σ n = 3 and 4: the miss below which ions are lost.
_STRONG_RESONANCES_FROM = 0.5
_WIDTHS = {3: 0.3, 4: 0.19}
_SLACK = 1e-14  # of the largest curvature


class Traps:
    """T traps, each with one ion and no Coulomb force. Values are NaN where there is no trap.

    Attributes:
        positions: where the ions rest, in layout units, shape (T, 3).
        secular: the three adiabatic frequencies in Hz, ascending, shape (T, 3); NaN along
            an axis that static voltages have undone.
        axes: their directions, as rows, shape (T, 3, 3).
        q: the largest of each trap's three Mathieu parameters |q|, shape (T,).
        stable: whether the motion is in the first region of stability, shape (T,). Without
            static voltages that means q < 0.908.
        axial_field: the amplitude of the rf field along its softest axis, in V/m, shape (T,):
            what remains in a linear trap.
    """

    def __init__(
        self,
        confinement: Confinement,
        drive: Drive,
        positions: Array,
        wells: Array,
        on_nulls: bool = True,
    ) -> None:
        self.confinement = confinement
        self.design = confinement.design
        self.drive = drive
        self.positions = positions
        self._wells = wells
        self._found = ~np.isnan(positions[:, 0])
        places = np.where(self._found[:, None], positions, self.design.layout.positions[0])
        self._gradients = self.design.field.gradient(places)
        self._hessians = self.design.field.hessian(places)

        rf_axes = principal_axes(self._hessians).swapaxes(0, 1)
        softest = rf_axes[:, 0]
        self._q = np.linalg.norm(rf_axes @ self._hessians, axis=2) * drive.q_per_curvature
        self._a = None
        axes = rf_axes
        secular = self._q * drive.frequency / np.sqrt(8)
        if len(places) and (confinement.is_static or not on_nulls):
            stiffness = self._stiffness(places, softest)
            curvatures, vectors = np.linalg.eigh(stiffness)
            axes = vectors.swapaxes(1, 2)
            secular = drive.hertz(np.where(curvatures > 0, curvatures, np.nan))
            # All but the rf quadrupole's own part acts as a static curvature.
            static = stiffness - 2 * self._hessians @ self._hessians
            self._a = static * drive.q_per_curvature**2 / 4

        axial_gradient = np.abs(np.vecdot(softest, self._gradients))
        self.axes = self._where_found(axes)
        self.secular = self._where_found(secular)
        self.q = self._where_found(self._q.max(axis=1))
        self.axial_field = self._where_found(axial_gradient * drive.voltage / drive.unit)
        self.stable: Array = self.q < Q_LIMIT
        if self._a is not None:
            self.stable = np.isfinite(self.mathieu.sum(axis=1))

    def _stiffness(self, places: Array, softest: Array) -> Array:
        """The energy's Hessians. Along a line only rounding error acts, which is no instability."""
        stiffness = self.confinement.energy.slope(places).hessians
        for trap, well in enumerate(self._wells):
            if well >= 0 and self.confinement.is_line(well):
                across = np.eye(3) - np.outer(softest[trap], softest[trap])
                slack = _SLACK * np.abs(stiffness[trap]).max() * np.eye(3)
                stiffness[trap] = across @ stiffness[trap] @ across + slack
        return stiffness

    def _where_found(self, values: Array) -> Array:
        return np.where(self._found, values.T, np.nan).T

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def mathieu(self) -> Array:
        """The exact secular frequencies in Hz, shape (T, 3); NaN along an unstable axis."""
        if self._a is None:
            beta = mathieu_exponent(0, self._q)
        else:
            beta = coupled_exponents(self._a, self._hessians * self.drive.q_per_curvature)
        return self._where_found(beta) * self.drive.frequency / 2

    @cached_property
    def escapes(self) -> list[Way]:
        return [self.confinement.escape(well) if well >= 0 else Way() for well in self._wells]

    @cached_property
    def passes(self) -> list[Way]:
        return [self.confinement.barrier(well) if well >= 0 else Way() for well in self._wells]

    def electronvolts(self, rises: Array | list[float]) -> Array:
        return np.asarray(rises) * self.drive.energy / constants.e

    def moved_by(self, forces: Array) -> Array:
        """How far forces (T, 3) in newtons move the sites' ions, to first order, in metres."""
        stiffness = self.drive.mass * (2 * np.pi * self.secular) ** 2
        stiffness[self.confinement.lines, 0] = np.inf  # there is no telling how far along a line
        along = np.einsum("mij,mj->mi", self.axes, forces) / stiffness
        return np.einsum("mij,mi->mj", self.axes, along)

    @property
    def depth(self) -> Array:
        """The energy in eV that leads out of the array, shape (T,); NaN if no saddle is found.

        This is the pseudopotential's, and an ion may be lost long before: see `usable_depth`.
        For a linear trap that nothing confines axially, it is the radial depth. Within the
        bounds of a grid it may be a lower limit; see `trap_depth`.
        """
        return self.electronvolts([way.rise for way in self.escapes])

    @property
    def usable_depth(self) -> Array:
        """The energy in eV up to which an ion stays once the rf's heating counts, shape (T,).

        It is the lowest energy at which the ion gets to a place where Gerlich's adiabaticity
        parameter passes about 0.65. It is at most `depth`, and above q = 0.3 at most
        (0.3/q)⁴ of that. For a tilted or stretched trap these are 0.53 and 0.3/q.
        Under a cover the limit is 0.5. Above q = 0.5 it dips toward 0 at the strong resonances,
        such as those at q = 0.64 and 0.785. Expect it to be right within a factor of about 2.
        An unstable trap's is 0.
        """
        return self.electronvolts(self._usable_rises)

    @cached_property
    def _usable_rises(self) -> Array:
        rises = np.array([way.rise for way in self.escapes])
        rises[np.isfinite(rises) & ~self.stable] = 0
        rises *= self._spared_by_resonances()
        limits = self._heating_limits().round(3)
        for limit in np.unique(limits[rises > 0]):
            alike = (limits == limit) & (rises > 0)
            steepest = limit / self.drive.q_per_curvature
            wells = self._wells[alike].tolist()
            rises[alike] = self.confinement.heating(wells, rises[alike], steepest)
        return rises * self._spared_by_strong_resonances()

    def _spared_by_resonances(self) -> Array:
        """For each trap, a share of its depth. One that reaches a wall may be wholly harmonic."""
        powers = np.interp(self._asymmetries, _LOPSIDED, _RESONANCE_POWER)
        shares = (_RESONANCES_FROM / np.fmax(self.q, _RESONANCES_FROM)) ** powers
        return np.where([way.at_boundary for way in self.escapes], 1, shares)

    def _spared_by_strong_resonances(self) -> Array:
        """For each trap, the share of its calm energies that stays so beside such a resonance.

        One of order N leaves amplitudes calm whose power N − 2 is below a multiple of the miss.
        """
        shares = np.ones(len(self))
        is_boxed = self.confinement.energy.grid.boxed
        for trap in np.flatnonzero(self.stable & (self.q > _STRONG_RESONANCES_FROM)):
            if is_boxed and self.escapes[trap].at_boundary:  # it may be wholly harmonic
                continue
            beta = 2 * self.mathieu[trap] / self.drive.frequency
            is_round = self._asymmetries[trap] < _LOPSIDED[0]
            for counts in product(range(max(_WIDTHS) + 1), repeat=3):
                order = sum(counts)
                is_sideways_odd = (counts[0] + counts[1]) % 2
                if order in _WIDTHS and not (is_round and is_sideways_odd):
                    miss = abs(beta @ counts - 2) / _WIDTHS[order]
                    shares[trap] = min(shares[trap], miss ** (2 / (order - 2)))
        return shares

    def _heating_limits(self) -> Array:
        """For each trap, Gerlich's parameter from which an ion is lost. On its null, that is q."""
        limit = np.interp(self._asymmetries, _LOPSIDED, _ADIABATIC_LIMIT)
        core = np.interp(self._asymmetries, _LOPSIDED, _CALM_CORE)
        layout = self.design.layout
        if layout.cover is not None:
            is_shut_in = [layout.cell is not None or way.at_boundary for way in self.escapes]
            limit = np.where(is_shut_in, _LIMIT_UNDER_A_COVER, limit)
            core = np.where(is_shut_in, _CORE_UNDER_A_COVER, core)
        room = np.maximum(limit - self.q, core * (Q_LIMIT - self.q))
        if self._a is not None:  # static curvature takes its share of the room
            of_rf = self.q**2 / 2
            room *= of_rf / (of_rf + np.linalg.norm(self._a, 2, axis=(1, 2)))
        return self.q + room

    @cached_property
    def _asymmetries(self) -> Array:
        """The share of each rf curvature that is not round about the vertical, from 0 to 1.

        A linear trap's is 0: its axial motion stays apart, as a round trap's rotation does.
        """
        squares = np.linalg.eigvalsh(self._hessians) ** 2
        # Without a plane there is no vertical, and the strongest axis takes its place.
        has_plane = self.design.layout.has_plane
        axial = self._hessians[:, 2, 2] ** 2 if has_plane else squares.max(axis=1)
        round_share = 1.5 * axial / (squares.sum(axis=1) + 1e-300)
        asymmetries = np.sqrt(np.maximum(1 - round_share, 0))
        return np.where(softness(self._hessians) < LINEAR, 0, asymmetries)

    @property
    def barrier(self) -> Array:
        """The energy in eV that leads anywhere else, be it another well, shape (T,).

        It is the trap's alone, without other ions. A dimple within 5 % of a site's height is
        part of that site. In a linear trap that nothing confines axially, it is 0.
        """
        barrier = self.electronvolts([way.rise for way in self.passes])
        return np.where(self.depth < barrier, self.depth, barrier)
