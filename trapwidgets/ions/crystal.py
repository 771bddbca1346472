"""Several ions together: their equilibrium and their normal modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.cautions import caution
from trapwidgets.cells import in_space, nearest_copies, reduced
from trapwidgets.checks import Array, finite_array
from trapwidgets.errors import NoCrystal
from trapwidgets.hooks import hook
from trapwidgets.ions.bonds import (
    Bond,
    Pair,
    Well,
    bond_lines,
    degenerate_sets,
    exchange_sentences,
    neighbours_of,
    pairs_of,
    worth_listing,
)
from trapwidgets.ions.coulomb import Coulomb
from trapwidgets.ions.equilibrium import Rest, zone_mesh
from trapwidgets.ions.equivalence import equivalent_sites
from trapwidgets.ions.filling import Filling
from trapwidgets.ions.noise import heating_matrix
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import is_optimised
from trapwidgets.wording import counted, quantity, sites_text

MAX_WAVE_VECTORS = 100_000
_ZERO = 1e-6  # of the largest eigenvalue: the turning of a round crystal costs nothing
_UNCOUPLED = 1e-12  # of the largest exchange: less is rounding error
_TIE = 1e-6  # of the largest: decides between modes of equal frequency
_ALONG_X = np.array([1.0, 0, 0])
_ENTRIES = 50_000  # of the dynamical matrices that are made at once
# The shares within which two frequencies count as equal by design.
_AS_OPTIMISED = 1e-3
_AS_DRAWN = 1e-2
_SAME = 1e-6  # the share within which an optimum's frequencies are as designed
_GRAIN = 0.1  # of the shift that the ions and images cause: what the patches' grain may change
_LISTED = 12  # frequencies that are all printed


class _Normal(NamedTuple):
    """Normal modes as rows, and their frequencies in Hz."""

    frequencies: Array
    modes: Array


class Crystal:
    """N ions in the W wells of an operating point, at their true equilibrium.

    Frequencies are adiabatic, and an unstable mode's is negative. Where a crystal has
    several stable shapes, this is one of them.

    Args:
        point: the trap, the ion and whether images count.
        ions: how many to put in each well; on a lattice, in those of one cell. Or a list with an
            entry for each well: a count, which may be 0, or a list of species. These start in
            that order along the well's weakest axis. A chain may span a bump in the trap that is
            lower than its ions' repulsion.

    Attributes:
        positions: in layout units, well by well, shape (N, 3).

    Raises:
        ValueError: if an ion has no stable well, or is pushed out of it.
    """

    def __init__(self, point: OperatingPoint, ions: int | Sequence[Any] = 1) -> None:
        if not isinstance(point, OperatingPoint):
            raise ValueError(f"Crystal needs an OperatingPoint, got {type(point).__name__}")
        self.point = point
        self._filling = Filling.of(point, ions)
        self._members = [np.flatnonzero(self._filling.sites == site) for site in range(len(point))]
        self._filled = np.unique(self._filling.sites)
        layout = point.design.layout
        self._cell = layout.cell
        Coulomb.among(layout, point.images)  # refuses images that are not known
        self._system = self._filling.together
        rest = self._settled()
        self.positions = rest.places.copy()
        self._per_root_mass = np.repeat(self._filling.masses, 3) ** -0.5
        self._matrix = self._per_mass(rest.hessian)

    def _per_mass(self, stiffness: Array) -> Array:
        """The dynamical matrices (..., 3N, 3N) of stiffness matrices."""
        return stiffness * np.outer(self._per_root_mass, self._per_root_mass)

    @cached_property
    def _of_all_ions(self) -> _Normal:
        return self._normal(self._matrix)

    @cached_property
    def frequencies(self) -> Array:
        """Ascending, in Hz, shape (3N,); on a lattice those at k = 0."""
        return self._of_all_ions.frequencies

    @cached_property
    def modes(self) -> Array:
        """For each frequency the ions' displacements, of norm 1, shape (3N, N, 3).

        With several species, they are orthogonal only if weighted by the masses.
        """
        return _displacements(self._of_all_ions.modes, self._filling.masses)

    def _settled(self) -> Rest:
        """The ions at rest, or an error that says why they have none."""
        sites = self._filling.sites
        for point, ions in self._filling.species:
            has_well = (point.confinement.numbers >= 0) & ~point.confinement.lines
            if not (has_well & point.stable)[sites[ions]].all():
                raise self._no_crystal(point)
        rest = self._system.settle(sites)
        if not rest.left.any():
            return rest

        lost = np.unique(sites[rest.left])
        counts = [len(self._members[site]) for site in lost]
        point = self._filling.points[rest.left.argmax()]
        if not point.holds[self._filled].all():
            raise self._no_crystal(point)
        if max(counts) == 1:
            cause = "the ions of the other wells push its own out. Use fewer, or a stiffer trap."
        elif self._system.leaves_grid(rest.places):
            cause = f"{max(counts)} ions reach beyond the grid. Export a larger one."
        else:
            cause = (
                f"{max(counts)} ions are more than the well holds, and push one out of it. "
                "Use fewer, a deeper trap or a larger one."
            )
        raise NoCrystal(f"{sites_text(lost)}: {cause}")

    def _no_crystal(self, point: OperatingPoint) -> NoCrystal:
        of_species = "" if point is self.point else f" with {point.ion}"
        return NoCrystal(f"there is no stable crystal{of_species}. {' '.join(point.problems)}")

    def _hertz(self, eigenvalues: Array) -> Array:
        noise = _ZERO * np.abs(eigenvalues).max(axis=-1, keepdims=True)
        is_barely_negative = (-noise < eigenvalues) & (eigenvalues < 0)
        return self._system.drive.hertz(np.where(is_barely_negative, 0, eigenvalues))

    def _normal(self, matrix: Array, first_axis: Array = _ALONG_X) -> _Normal:
        """The normal modes of a dynamical matrix, each with its largest entry positive.

        Modes of equal frequency are turned to `first_axis`, across it, and to z.
        """
        preference = np.diag([0, 0, 1.0]) - np.outer(first_axis, first_axis)
        for_each_ion = np.kron(np.eye(len(matrix) // 3), preference)
        tie_breaker = _TIE * np.abs(matrix).max() * for_each_ion
        modes = np.linalg.eigh(matrix + tie_breaker).eigenvectors.T
        largest = np.abs(modes).round(6).argmax(axis=1, keepdims=True)
        signs = np.sign(np.take_along_axis(modes, largest, axis=1))
        return _Normal(self._hertz(np.linalg.eigvalsh(matrix)), modes * signs)

    @cached_property
    def _lowest(self) -> float:
        if self._cell is None:
            return float(self.frequencies[0])
        return float(self._bands(zone_mesh(self._cell, 12)).min())

    @property
    def stable(self) -> bool:
        """Whether no mode grows; on a lattice, none on a mesh of 12 × 12 wave vectors."""
        return self._lowest >= 0

    @cached_property
    def wells(self) -> dict[int, Well]:
        """Those that have ions, by their site."""
        matrix = self._matrix
        if self._cell is not None:  # the copies stand still too
            with_copies = self._system.coulomb.coupling(self.positions)
            of_copies = with_copies - self._coupling(np.arange(len(self.positions)), self.positions)
            as_matrix = of_copies.swapaxes(1, 2).reshape(matrix.shape)
            matrix = matrix - self._system.repulsion * self._per_mass(as_matrix)
        wells = {}
        for site in self._filled.tolist():
            own = _coordinates(self._members[site])
            wells[site] = self._well(site, matrix[np.ix_(own, own)])
        return self._without_grain(wells)

    def _well(self, site: int, matrix: Array) -> Well:
        frequencies, modes = self._normal(matrix, self._bond(site))
        squared = modes @ matrix @ modes.T * self._system.drive.hertz(np.ones(1)) ** 2
        ions = self._members[site]
        points = [self._filling.points[ion] for ion in ions]
        lone = self._lone(site) if len(ions) == 1 else frequencies
        design = self.point.design
        equal_within = _AS_OPTIMISED if is_optimised(design) else _AS_DRAWN
        degenerate = degenerate_sets(np.array([lone, frequencies]), equal_within)
        heating = np.full(modes.shape, np.nan)
        if (noise := self.point.noise) is not None:
            drives = [point.drive for point in points]
            by_ion = modes.reshape(len(modes), -1, 3)
            places = self.positions[ions]
            heating = heating_matrix(noise, design.layout, drives, places, frequencies, by_ion)
        return Well(frequencies, modes, squared, lone, degenerate, heating)

    def _lone(self, site: int) -> Array:
        """The frequencies (3,) of the site's one ion, without the other charges."""
        (ion,) = self._members[site]
        return self._filling.points[ion].secular[site]

    def _without_grain(self, wells: dict[int, Well]) -> dict[int, Well]:
        """On a lattice's patches, equivalent wells get the mean of their frequencies."""
        point = self.point
        design = point.design
        is_on_patches = self._cell is not None and design.pattern is not None
        has_one_in_each = np.array_equal(self._filling.sites, np.arange(len(point)))
        is_plain = len(self._filling.species) == 1 and not (point.controls or point.stray.any())
        if not (is_on_patches and has_one_in_each and is_plain and len(point) > 1):
            return wells
        labels = equivalent_sites(
            design.layout, may_swap=design.layout.swappable and not point.bias
        )
        # Constraints and reserved metal may break the symmetry, and then do more than the grain.
        may_be_lopsided = design.constraints or design.layout.reserved
        for label in np.unique(labels):
            sites = np.flatnonzero(labels == label).tolist()
            lone = np.array([wells[site].lone for site in sites])
            actual = np.array([wells[site].frequencies for site in sites])
            is_lopsided = np.ptp(actual, axis=0).max() > _GRAIN * np.abs(actual - lone).max()
            if np.ptp(lone, axis=0).max() > _SAME * lone.max() or (may_be_lopsided and is_lopsided):
                continue
            for site in sites:
                wells[site] = wells[site]._replace(frequencies=actual.mean(axis=0))
        return wells

    def _bond(self, well: int) -> Array:
        """On a lattice of several sites, the direction in the plane to a nearest other one."""
        if self._cell is None or len(self.point) == 1:
            return _ALONG_X
        sites = self.point.design.layout.positions
        others = np.delete(sites, well, axis=0)
        nearest, shifts = nearest_copies(others, sites[well], self._cell)
        bonds = others[nearest] + shifts - sites[well]
        bonds[:, 2] = 0
        lengths = np.linalg.norm(bonds, axis=1)
        return bonds[lengths.argmin()] / lengths.min() if lengths.min() else _ALONG_X

    def _coupling(self, ions: Array, places: Array) -> Array:
        """That (P, P, 3, 3) of these ions (P,) at these places, without the lattice's copies."""
        coulomb = self._system.coulomb
        charges = None if coulomb.charges is None else coulomb.charges[ions]
        return replace(coulomb, cell=None, charges=charges).coupling(places)

    @cached_property
    def _most(self) -> int:
        """The ions in the fullest well."""
        return max(map(len, self._members))

    @cached_property
    def well_frequencies(self) -> Array:
        """Those of each well's n ions while all others are held still, in Hz, shape (W, 3n).

        A well with fewer ions than the fullest is filled up with NaN.
        """
        frequencies = np.full((len(self.point), 3 * self._most), np.nan)
        for site, well in self.wells.items():
            frequencies[site, : len(well.modes)] = well.frequencies
        return frequencies

    @cached_property
    def well_modes(self) -> Array:
        """Their displacements, shape (W, 3n, n, 3)."""
        modes = np.full((len(self.point), 3 * self._most, self._most, 3), np.nan)
        for site, well in self.wells.items():
            masses = self._filling.masses[self._members[site]]
            modes[site, : len(well.modes), : len(masses)] = _displacements(well.modes, masses)
        return modes

    @cached_property
    def exchange(self) -> Array:
        """`exchange[i, j, a, b]` couples mode a of well i to mode b of well j, in Hz.

        It is the splitting of the two `well_modes` when they are in resonance; they then swap
        their motion in `swap_time`. On a lattice, j is the nearest copy of that well, and of
        several the most strongly coupled; for j = i it lies along the shortest lattice vector.
        Degenerate modes are taken along the axes that couple best for each pair of wells.
        Shape (W, W, 3n, 3n).
        """
        filled = self._filled
        centres = np.array([self.positions[self._members[site]].mean(axis=0) for site in filled])
        rates = np.zeros((len(self.point), len(self.point), 3 * self._most, 3 * self._most))
        for site, centre in zip(filled.tolist(), centres, strict=True):
            nearest, shifts = nearest_copies(centres, centre, self._cell)
            others = filled[nearest]
            if self._cell is not None:
                shortest_vector, _ = in_space(reduced(self._cell))
                shifts = np.vstack([shifts[others != site], shortest_vector])
                others = np.append(others[others != site], site)
            for other, pairs in zip(others, self._pairs(site, others, shifts), strict=True):
                found = np.zeros(rates.shape[2:])
                for pair in pairs:
                    found[pair.mode, pair.neighbour_mode] = pair.exchange
                if found.max() >= rates[site, other].max():
                    rates[site, other] = found
        return rates

    def _pairs(self, site: int, others: Array, shifts: Array) -> list[list[Pair]]:
        """Those of one well's modes with each of the `others` (C,), moved by `shifts` (C, 3).

        A spring K between modes of frequencies ω_a and ω_b splits them by K/(m·√(ω_a·ω_b)) in
        resonance.
        """
        groups = [self._members[each] for each in (site, *others)]
        counts = [len(group) for group in groups]
        ions = np.concatenate(groups)
        places = self.positions[ions] + np.repeat([np.zeros(3), *shifts], counts, axis=0)
        coupling = self._coupling(ions, places).swapaxes(1, 2).reshape(places.size, -1)
        per_root_mass = self._per_root_mass[_coordinates(ions)]
        of_own = (coupling * np.outer(per_root_mass, per_root_mass))[: 3 * counts[0]]
        _, *blocks = np.hsplit(of_own, 3 * np.cumsum(counts)[:-1])

        own = self.wells[site]
        found = []
        for neighbour, block in zip(others.tolist(), blocks, strict=True):
            other = self.wells[neighbour]
            springs = own.modes @ block @ other.modes.T
            squared = self._system.drive.hertz(self._system.repulsion * springs) ** 2
            with np.errstate(divide="ignore", invalid="ignore"):  # for modes that do not oscillate
                rates = squared / np.sqrt(np.outer(own.frequencies, other.frequencies))
                found.append(list(pairs_of(own, other, np.sign(springs) * rates)))
        return found

    @cached_property
    def bond_list(self) -> list[Bond]:
        """Each pair of neighbours once."""
        sites = self.point.design.layout.positions
        seen = set()
        bonds = []
        for site in self._filled.tolist():
            nearest, shifts = neighbours_of(sites[self._filled], sites[site], self._cell)
            others = self._filled[nearest]
            steps = sites[others] + shifts - sites[site]
            new = []
            for index, (other, step) in enumerate(zip(others, steps.round(9), strict=True)):
                if (other, site, *-step) not in seen:  # from its other end
                    seen.add((site, other, *step))
                    new.append(index)
            each_bond = self._pairs(site, others[new], shifts[new])
            for index, pairs in zip(new, each_bond, strict=True):
                bonds.append(Bond(site, int(others[index]), steps[index], worth_listing(pairs)))
        return bonds

    @property
    def bonds(self) -> Any:
        """A pandas table: a row for each pair of neighbours and each pair of modes that couple.

        Columns:
            site, neighbour: the wells; `dx`, `dy`, `dz` lead from one to the other in layout units.
            mode, neighbour_mode: as they count in `well_frequencies`.
            frequency, exchange, detuning: in Hz.
            resonant: whether at least half of the energy swaps, at this operating point.
            tunable: whether a lone ion's two frequencies lie within 2 %, so that control voltages
                can bring them into resonance.
            swaps: once they are there, how often they swap for each quantum of heating:
                2 × exchange over the larger heating of the two modes. NaN without `noise`.
        """
        import pandas as pd  # slow to load

        columns = ["site", "neighbour", "dx", "dy", "dz", *Pair._fields]
        rows = [
            (bond.site, bond.neighbour, *bond.step.tolist(), *pair)
            for bond in self.bond_list
            for pair in bond.pairs
        ]
        return pd.DataFrame(rows, columns=columns).drop(columns="splitting")

    @property
    def swap_time(self) -> Array:
        """1/(2·`exchange`) in seconds; infinite for modes that are not coupled.

        A swap takes this long in resonance. `swap_share` tells whether there is one.
        """
        with np.errstate(divide="ignore"):
            return 0.5 / self.exchange

    @property
    def detuning(self) -> Array:
        """By how many Hz mode b of well j lies above mode a of well i; shaped like `exchange`."""
        frequencies = self.well_frequencies
        return frequencies[None, :, None, :] - frequencies[:, None, :, None]

    @property
    def swap_share(self) -> Array:
        """The largest share of one mode's energy that reaches the other; shaped like `exchange`.

        It is Rabi's exchange²/(exchange² + detuning²): 1 in resonance, and 0 without a coupling.
        """
        coupling = self.exchange**2
        is_coupled = coupling > (_UNCOUPLED * np.nanmax(self.exchange)) ** 2
        total = coupling + self.detuning**2
        return np.divide(coupling, total, out=np.zeros(total.shape), where=is_coupled)

    def bands(self, k: ArrayLike) -> Array:
        """A lattice's phonon frequencies in Hz, ascending, shape (..., 3N).

        Args:
            k: wave vectors (..., 2) in radians per layout unit.
        """
        self._need_lattice()
        ks = finite_array("k", k)
        if ks.shape[-1:] != (2,) or not 0 < ks.size <= 2 * MAX_WAVE_VECTORS:
            raise ValueError(
                f"k must have shape (..., 2), with up to {MAX_WAVE_VECTORS:,} wave vectors; "
                f"got {ks.shape}"
            )
        bands = self._bands(ks.reshape(-1, 2))
        if bands.min() < 0:
            caution(
                "the crystal is unstable: the modes with negative frequencies grow", stacklevel=2
            )
        return bands.reshape(*ks.shape[:-1], -1)

    def _bands(self, ks: Array) -> Array:
        count = 1 + len(ks) * self._matrix.size // _ENTRIES
        parts = np.array_split(ks, min(count, len(ks)))
        matrices = (self._per_mass(self._system.stiffness(self.positions, part)) for part in parts)
        return self._hertz(np.vstack([np.linalg.eigvalsh(matrix) for matrix in matrices]))

    def _need_lattice(self) -> Array:
        if self._cell is None:
            raise ValueError(
                f"bands exist only on a Lattice, and this is a {self.point.design.layout.kind}: "
                "use `frequencies` and `modes`"
            )
        return self._cell

    def plot_bands(self, ax: Any = None) -> Any:
        """Draw `bands` along the lines of symmetry, on these matplotlib axes or on new ones.

        Bands are far narrower than the gaps between them, so each group has a scale of its own.
        """
        return hook("plot bands")(self._bands, self._need_lattice(), ax)

    def __repr__(self) -> str:
        ions = counted(len(self.positions), "ion")
        shown = [f"{frequency / 1e6:.5g}" for frequency in self.frequencies]
        if len(shown) > _LISTED:
            shown = [*shown[:6], "…", *shown[-3:]]
        listed = ", ".join(shown)
        if self._cell is None:
            lines = [f"Crystal({ions})", f"Modes: {listed} MHz"]
        else:
            lines = [f"Crystal({ions} per cell)", f"Modes at k = 0: {listed} MHz"]
        lines += [*exchange_sentences(self.bond_list), *bond_lines(self.bond_list)]
        if not self.stable:
            growth = quantity(-2 * np.pi * self._lowest, "rad/s")
            lines.insert(0, f"UNSTABLE: a mode grows at {growth}. Use a stronger or a larger trap.")
        return "\n".join(lines)


class Retuned(Crystal):
    """On a chip with a fault, in which controls would tune the `planned` pairs of modes again."""

    def __init__(self, point: OperatingPoint, planned: OperatingPoint) -> None:
        super().__init__(point)
        self._planned = planned

    def _lone(self, site: int) -> Array:
        return self._planned.secular[site]


def _coordinates(ions: Array) -> Array:
    """The rows (3P,) that these ions (P,) have in a dynamical matrix."""
    return (3 * ions[:, None] + np.arange(3)).ravel()


def _displacements(modes: Array, masses: Array) -> Array:
    """Those (K, n, 3) of modes (K, 3n) that are weighted by the roots of the masses (n,)."""
    moves = modes.reshape(len(modes), -1, 3) / np.sqrt(masses)[:, None]
    return moves / np.linalg.norm(moves, axis=(1, 2), keepdims=True)
