"""Several ions together: their equilibrium and their normal modes."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.cautions import caution
from trapwidgets.cells import in_space, nearest_copies, reduced
from trapwidgets.checks import Array, finite_array, whole
from trapwidgets.errors import NoCrystal
from trapwidgets.hooks import hook
from trapwidgets.ions.bonds import (
    Bond,
    along_best_axes,
    bond_lines,
    coupled_modes,
    degenerate_sets,
    fastest_exchange,
    neighbours_of,
)
from trapwidgets.ions.coulomb import Coulomb
from trapwidgets.ions.equilibrium import Rest, zone_mesh
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import is_optimised
from trapwidgets.wording import counted, quantity, sites_text

MAX_IONS = 300
MAX_WAVE_VECTORS = 100_000
_ZERO = 1e-6  # of the largest eigenvalue: the turning of a round crystal costs nothing
_UNCOUPLED = 1e-12  # of the largest exchange: less is rounding error
_TIE = 1e-6  # of the largest: decides between modes of equal frequency
_ALONG_X = np.array([1.0, 0, 0])
_ENTRIES = 50_000  # of the dynamical matrices that are made at once
# The shares within which two frequencies count as equal by design.
_AS_OPTIMISED = 1e-3
_AS_DRAWN = 1e-2
_IN_TUNE = 0.3  # of the exchange: a smaller detuning takes under a tenth from the swap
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
        ions: how many to put in each well; on a lattice, in those of one cell.

    Attributes:
        positions: in layout units, well by well, shape (N, 3).

    Raises:
        ValueError: if a site has no stable well, or an ion is pushed out of its well.
    """

    def __init__(self, point: OperatingPoint, ions: int = 1) -> None:
        if not isinstance(point, OperatingPoint):
            raise ValueError(f"Crystal needs an OperatingPoint, got {type(point).__name__}")
        self.point = point
        self.ions = whole("ions", ions, 1, MAX_IONS)
        count = self.ions * len(point)
        if count > MAX_IONS:
            raise NoCrystal(f"{count:,} ions are beyond the limit of {MAX_IONS}")
        layout = point.design.layout
        self._cell = layout.cell
        Coulomb.among(layout, point.images)  # refuses images that are not known
        self._system = point.together
        rest = self._settled()
        self.positions = rest.places.copy()
        self._matrix = rest.hessian

    @cached_property
    def _of_all_ions(self) -> _Normal:
        return self._normal(self._matrix)

    @cached_property
    def frequencies(self) -> Array:
        """Ascending, in Hz, shape (3N,); on a lattice those at k = 0."""
        return self._of_all_ions.frequencies

    @cached_property
    def modes(self) -> Array:
        """For each frequency the ions' displacements, of norm 1, shape (3N, N, 3)."""
        return self._of_all_ions.modes.reshape(-1, len(self.positions), 3)

    def _settled(self) -> Rest:
        """The ions at rest, or an error that says why they have none."""
        point = self.point
        has_well = (point.confinement.numbers >= 0) & ~point.confinement.lines
        if (has_well & point.stable).all():
            rest = self._system.settle(np.arange(len(point)), self.ions)
            if not rest.left.any():
                return rest
            if point.holds.all():
                raise NoCrystal(self._why_too_many(rest))
        raise NoCrystal(f"there is no stable crystal. {' '.join(point.problems)}")

    def _why_too_many(self, rest: Rest) -> str:
        """For wells that would hold one ion each."""
        has_lost_one = rest.left.reshape(-1, self.ions).any(axis=1)
        sites = sites_text(np.flatnonzero(has_lost_one))
        if self._system.leaves_grid(rest.places):
            return f"{sites}: {self.ions} ions reach beyond the grid. Export a larger one."
        return (
            f"{sites}: {self.ions} ions are more than the well holds, and push one out of it. "
            "Use fewer, a deeper trap or a larger one."
        )

    def _hertz(self, eigenvalues: Array) -> Array:
        noise = _ZERO * np.abs(eigenvalues).max(axis=-1, keepdims=True)
        is_barely_negative = (-noise < eigenvalues) & (eigenvalues < 0)
        return self.point.drive.hertz(np.where(is_barely_negative, 0, eigenvalues))

    def _normal(self, matrix: Array, first_axis: Array = _ALONG_X) -> _Normal:
        """The normal modes of a stiffness matrix, each with its largest entry positive.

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
    def _wells(self) -> _Normal:
        """The frequencies (W, 3n) and modes (W, 3n, 3n) of each well, with all else held still."""
        count = len(self.point)
        size = 3 * self.ions
        matrix = self._matrix
        if self._cell is not None:  # the copies stand still too
            with_copies = self._system.coulomb.coupling(self.positions)
            of_copies = with_copies - self._pairs(self.positions)
            as_matrix = of_copies.swapaxes(1, 2).reshape(matrix.shape)
            matrix = matrix - self._system.repulsion * as_matrix
        blocks = matrix.reshape(count, size, count, size)
        each = [self._normal(blocks[well, :, well], self._bond(well)) for well in range(count)]
        frequencies, modes = zip(*each, strict=True)
        return _Normal(np.array(frequencies), np.array(modes))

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

    def _pairs(self, points: Array) -> Array:
        """The couplings (P, P, 3, 3) between these ions alone, without the lattice's copies."""
        coulomb = self._system.coulomb
        return Coulomb(None, coulomb.cover, coulomb.images).coupling(points)

    @property
    def well_frequencies(self) -> Array:
        """Those of each well's n ions while all others are held still, in Hz, shape (W, 3n)."""
        return self._wells.frequencies

    @property
    def well_modes(self) -> Array:
        """Their displacements, shape (W, 3n, n, 3)."""
        return self._wells.modes.reshape(len(self.point), -1, self.ions, 3)

    @cached_property
    def exchange(self) -> Array:
        """`exchange[i, j, a, b]` couples mode a of well i to mode b of well j, in Hz.

        It is the splitting of the two `well_modes` when they are in resonance; they then swap
        their motion in `swap_time`. On a lattice, j is the nearest copy of that well, and of
        several the most strongly coupled; for j = i it lies along the shortest lattice vector.
        Degenerate modes are taken along the axes that couple best for each pair of wells.
        Shape (W, W, 3n, 3n).
        """
        centres = self._well_ions.mean(axis=1)
        count = len(centres)
        rates = np.zeros((count, count, 3 * self.ions, 3 * self.ions))
        for i, centre in enumerate(centres):
            wells, shifts = nearest_copies(centres, centre, self._cell)
            if len(wells):
                found = self._rates(i, wells, shifts)
                for copy in found.max(axis=(1, 2)).argsort():  # the strongest comes last, and stays
                    rates[i, wells[copy]] = found[copy]
            if self._cell is not None:
                shortest_vector, _ = in_space(reduced(self._cell))
                rates[i, i] = self._rates(i, np.array([i]), shortest_vector[None])
        return rates

    @cached_property
    def _designed(self) -> tuple[Array, float]:
        """The wells' frequencies (W, 3n) as designed, and the share within which two are equal.

        The Coulomb and image forces shift each ion, and on patches their grain then detunes it.
        A lone ion's frequencies are free of that.
        """
        frequencies = self.point.secular if self.ions == 1 else self.well_frequencies
        return frequencies, _AS_OPTIMISED if is_optimised(self.point.design) else _AS_DRAWN

    def _rates(self, well: int, others: Array, shifts: Array) -> Array:
        frequencies, tolerance = self._designed
        sets = [degenerate_sets(each, tolerance) for each in frequencies[[well, *others]]]
        signed = self.exchange_with(well, others, shifts)
        return np.array(
            [along_best_axes(r, sets[0], s) for r, s in zip(signed, sets[1:], strict=True)]
        )

    @cached_property
    def bond_list(self) -> list[Bond]:
        """The rows of `bonds`."""
        places = self.point.design.layout.positions
        designed, tolerance = self._designed
        actual = self.well_frequencies
        bonds = {}
        for well, place in enumerate(places):
            others, shifts = neighbours_of(places, place, self._cell)
            if not len(others):
                continue
            each_bond = zip(others.tolist(), shifts, self._rates(well, others, shifts), strict=True)
            for other, shift, rates in each_bond:
                offset = places[other] + shift - place
                dx, dy, dz = offset.tolist()
                key = well, other, *offset.round(9)
                if (other, well, *-offset.round(9)) in bonds:  # it was listed from its other end
                    continue
                bonds[key] = [
                    Bond(
                        well,
                        other,
                        dx,
                        dy,
                        dz,
                        mode=a,
                        neighbour_mode=b,
                        frequency=float(actual[well, a]),
                        exchange=float(rates[a, b]),
                        detuning=float(actual[other, b] - actual[well, a]),
                        resonant=bool(abs(designed[other, b] / designed[well, a] - 1) < tolerance),
                    )
                    for a, b in coupled_modes(rates)
                ]
        return [bond for rows in bonds.values() for bond in rows]

    @property
    def bonds(self) -> Any:
        """A pandas table: a row for each pair of neighbours and each pair of modes that couple.

        `site` and `neighbour` are the wells, and `dx`, `dy`, `dz` lead from one to the other in
        layout units. `mode` and `neighbour_mode` count as in `well_frequencies`. `frequency`,
        `exchange` and `detuning` are in Hz. `resonant` says whether the design gives the two modes
        the same frequency; any `detuning` is then left for control voltages to cancel.
        """
        import pandas as pd  # slow to load

        return pd.DataFrame(self.bond_list, columns=list(Bond._fields))

    @property
    def _well_ions(self) -> Array:
        return self.positions.reshape(len(self.point), self.ions, 3)

    def exchange_with(self, well: int, others: Array, shifts: Array) -> Array:
        """That of one well with copies of the `others` (C,) at `shifts` (C, 3): (C, 3n, 3n).

        A spring K between modes of frequencies ω_a and ω_b splits them by K/(m·√(ω_a·ω_b)) in
        resonance. Each result has the sign of its K.
        """
        frequencies, modes = self._wells
        size = 3 * self.ions
        copies = self._well_ions[others] + shifts[:, None]
        among_all = self._pairs(np.vstack([self._well_ions[well], *copies]))
        own_with_copies = among_all[: self.ions, self.ions :]
        by_copy = own_with_copies.reshape(self.ions, len(copies), self.ions, 3, 3)
        blocks = np.einsum("icjab->ciajb", by_copy).reshape(-1, size, size)
        springs = modes[well] @ blocks @ modes[others].mT
        squared = self.point.drive.hertz(self._system.repulsion * springs) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_frequencies = np.sqrt(frequencies[well][:, None] * frequencies[others][:, None])
            return np.sign(springs) * squared / mean_frequencies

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
        matrices = (self._system.stiffness(self.positions, part) for part in parts)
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
        lines += [*exchange_sentences(self), *bond_lines(self.bond_list)]
        if not self.stable:
            growth = quantity(-2 * np.pi * self._lowest, "rad/s")
            lines.insert(0, f"UNSTABLE: a mode grows at {growth}. Use a stronger or a larger trap.")
        return "\n".join(lines)


def exchange_of_sites(crystal: Crystal) -> Array:
    """Each well's fastest exchange with a neighbour that is in resonance by design, in Hz."""
    return fastest_exchange(crystal.bond_list, len(crystal.point))


def exchange_sentences(crystal: Crystal) -> list[str]:
    """That of the slowest well, as in a sweep, and what detunes it."""
    bonds = crystal.bond_list
    if not bonds:
        return []
    rates = exchange_of_sites(crystal)
    if not rates.any():
        return ["No neighbours are in resonance, so they do not swap their motion."]
    slowest = rates[rates > 0].min()
    span = quantity(slowest, "Hz")
    if quantity(rates.max(), "Hz") != span:
        span += f" to {quantity(rates.max(), 'Hz')}"
    time = quantity(0.5 / slowest, "s")
    sentences = [f"Neighbours in resonance exchange at {span}, and swap their motion in {time}."]
    if not rates.all():
        sentences.append(f"{sites_text(np.flatnonzero(rates == 0))}: no neighbour is in resonance.")
    counted_bonds = [b for b in bonds if b.resonant and b.exchange in rates[[b.site, b.neighbour]]]
    detuning = max(abs(bond.detuning) for bond in counted_bonds)
    if detuning > _IN_TUNE * slowest:
        sentences.append(
            f"For that, a detuning of up to {quantity(detuning, 'Hz', 2)} must be cancelled."
        )
    return [" ".join(sentences)]
