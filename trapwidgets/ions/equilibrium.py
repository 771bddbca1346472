"""Where several ions come to rest together."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from trapwidgets.checks import Array
from trapwidgets.ions.coulomb import Coulomb
from trapwidgets.ions.drive import Drive
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.descent import descend
from trapwidgets.method.traps.energy import Slope

_STEP = 0.05  # heights by which an ion moves at a time, so that none jumps over a barrier
_NUDGE = 0.01  # heights: a shorter first step crosses no barrier
_CONTRACTION = 0.1  # of the last step: a longer one shows that the well is not harmonic
_MAX_STEPS = 2_000
_PRECISION = 1e-9  # of the stiffest curvature × height: a smaller force is none
_HOME = 0.25  # spacings from the bottom within which a path downhill ends
OWN_REACH = 0.25  # heights: a lone ion that is pushed further has left the trap that was meant
_JITTER = 0.05  # of a cloud's size, so that its start has no symmetry
_WAY_HOME = 33  # points on it


def zone_mesh(cell: Array, count: int) -> Array:
    """Half of `count` × `count` wave vectors; the others mirror them."""
    steps = np.mgrid[: count // 2 + 1, :count].reshape(2, -1).T / count
    return 2 * np.pi * steps @ np.linalg.inv(cell).T


def _is_positive(matrices: Array) -> bool:
    """Whether all eigenvalues of these symmetric matrices are."""
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True


class Rest(NamedTuple):
    """Where N ions have come to."""

    places: Array  # (N, 3)
    left: Array  # (N,): which of them have left their wells
    hessian: Array  # (3N, 3N), of their energy there


class Species(NamedTuple):
    """One kind of ion: its wells, its drive, and the indices of the ions that are of it."""

    confinement: Confinement
    drive: Drive
    members: Array


@dataclass(frozen=True, eq=False)
class Ions:
    """The energy of ions at points (N, 3) in the trap and among each other, in units of Ψ.

    All are of the `drive`'s species, but for the `others`.
    """

    confinement: Confinement
    drive: Drive
    coulomb: Coulomb
    others: tuple[Species, ...] = ()

    def in_trap(self, points: Array) -> Slope:
        """Each ion's energy without the other ions."""
        slope = self.confinement.energy.slope(points)
        for confinement, drive, members in self.others:
            own = confinement.energy.slope(points[members])
            for of_all, of_these in zip(slope, own, strict=True):
                of_all[members] = of_these * drive.energy / self.drive.energy
        return slope

    @property
    def repulsion(self) -> float:
        return self.drive.coulomb / self.drive.energy

    def stiffness(self, points: Array, ks: Array) -> Array:
        """The dynamical matrices (K, 3N, 3N) for wave vectors (K, 2)."""
        of_trap = self.in_trap(points).hessians
        matrices = self.repulsion * self.coulomb.stiffness(points, ks)
        each = np.arange(len(points))
        matrices[:, each, each] += of_trap
        return matrices.swapaxes(2, 3).reshape(len(ks), points.size, points.size)

    def hessian(self, points: Array) -> Array:
        """Shape (3N, 3N). On a lattice, all cells move alike."""
        return self.stiffness(points, np.zeros((1, 2)))[0].real

    def gradient(self, points: Array) -> Array:
        """Shape (3N,)."""
        of_trap = self.in_trap(points).gradients
        return (of_trap + self.repulsion * self.coulomb.gradient(points)).ravel()

    def energy(self, points: Array) -> float:
        of_trap = self.in_trap(points).levels.sum()
        return of_trap + self.repulsion * self.coulomb.energy(points)

    def settle(self, sites: Array) -> Rest:
        """Let ions come to rest, until one leaves. `sites` (N,) has each one's, ascending."""
        key = tuple(sites.tolist())
        if key not in self._rests:
            self._rests[key] = self._settled(sites)
        return self._rests[key]

    @cached_property
    def _rests(self) -> dict[tuple[int, ...], Rest]:
        """A verdict and a crystal ask for the same."""
        return {}

    def _settled(self, sites: Array) -> Rest:
        bottoms = self.confinement.positions[sites]
        sizes = self.confinement.design.layout.sizes[sites]
        if np.bincount(sites).max() == 1 and (rest := self._nudged(bottoms, sizes.min())):
            return rest
        return self._minimised(sites, bottoms, sizes)

    def leaves_grid(self, places: Array) -> bool:
        """Whether an ion has got to where the field is no longer known."""
        grid = self.confinement.energy.grid
        return bool(grid.ends_within(places, _HOME * grid.spacing(places)).any())

    def _nudged(self, bottoms: Array, size: float) -> Rest | None:
        """Newton's method with the wells' own stiffness. None unless the ions hardly move."""
        trap = self.in_trap(bottoms)
        if not _is_positive(trap.hessians):
            return None
        compliance = np.linalg.inv(trap.hessians)
        places = bottoms
        last = np.nan  # the first step has none before it, and so cannot be the final one
        longest = _NUDGE * size
        while longest >= _PRECISION * size:
            forces = -trap.gradients - self.repulsion * self.coulomb.gradient(places)
            step = np.vecdot(compliance, forces[:, None])
            length = np.abs(step).max()
            if not length <= longest:
                return None
            places = places + step
            if length**2 / last < _PRECISION * size:  # about the next step's length
                break
            last = length
            longest = _CONTRACTION * length
            trap = self.in_trap(places)
        hessian = self.hessian(places)
        return Rest(places, np.zeros(len(places), bool), hessian) if _is_positive(hessian) else None

    def _minimised(self, sites: Array, homes: Array, sizes: Array) -> Rest:
        """The same by a trust-region method, in lengths and energies of order 1."""
        grid = self.confinement.energy.grid
        size = sizes.min()
        hessians = self.in_trap(homes).hessians
        _, firsts, counts = np.unique(sites, return_index=True, return_counts=True)
        wells = zip(counts, hessians[firsts], strict=True)
        start = homes + np.vstack([self._cloud(count, well, size) for count, well in wells])
        is_alone = np.repeat(counts == 1, counts)
        unit = np.linalg.eigvalsh(hessians).max() * size**2

        def places(x: Array) -> Array:
            return (size * x).reshape(-1, 3).clip(*grid.limits)

        def gradient(x: Array) -> Array:
            return self.gradient(places(x)) * size / unit

        def hessian(x: Array) -> Array:
            return self.hessian(places(x)) * size**2 / unit

        def gone(points: Array) -> Array:
            # `places` holds an ion back on the face of a grid.
            is_outside = ~grid.contains(points) | grid.ends_within(points, _PRECISION * size)
            is_far = np.linalg.norm(points - homes, axis=1) > OWN_REACH * sizes
            return is_outside | (is_alone & is_far)

        def stop_if_gone(intermediate_result: OptimizeResult) -> None:
            if gone(places(intermediate_result.x)).any():
                raise StopIteration

        reach = _STEP * np.sqrt(1 if is_alone.all() else len(homes))
        x = minimize(
            lambda x: self.energy(places(x)) / unit,
            start.ravel() / size,
            method="trust-exact",
            jac=gradient,
            hess=hessian,
            callback=stop_if_gone,
            options={
                "initial_trust_radius": reach / 2,
                "max_trust_radius": reach,
                "gtol": _PRECISION,
                "maxiter": _MAX_STEPS,
            },
        ).x
        left = gone(places(x))
        if not left.any():
            left = self._in_other_wells(places(x), sites)
        if not left.any():  # the last digits are beyond a comparison of energies
            step = np.linalg.lstsq(hessian(x), gradient(x), rcond=1e-9)[0]
            if np.abs(step).max() < _STEP**2:
                x = x - step
        return Rest(places(x), left, self.hessian(places(x)))

    def _cloud(self, count: int, hessian: Array, size: float) -> Array:
        """Offsets (count, 3) from a well's bottom, shaped like its crystal but smaller.

        They are in order along its weakest axis, toward +x, +y or +z.
        """
        if count == 1:
            return np.zeros((1, 3))
        curvatures, axes = np.linalg.eigh(hessian)
        axes = axes.T * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1, 2]])[:, None]
        weakest = curvatures[0]
        half_length = min(np.cbrt(count * self.repulsion / weakest), size) / 2
        half_axes = half_length * weakest / curvatures
        cloud = np.random.default_rng(0).uniform(-1, 1, (count, 3))
        cloud[:, 0] = np.linspace(-1, 1, count) + _JITTER / count * cloud[:, 0]  # in a row
        return cloud * half_axes @ axes

    def _in_other_wells(self, points: Array, sites: Array) -> Array:
        """Which ions the trap alone would not lead back to their own well.

        A bump on the way that is lower than the repulsion of the next ion splits no chain.
        """
        energy = self.confinement.energy
        homes = self.confinement.positions[sites]
        ways = np.linspace(points, homes, _WAY_HOME)
        levels = energy.levels(ways.reshape(-1, 3)).reshape(len(ways), -1)
        bumps = (levels - np.minimum.accumulate(levels)).max(axis=0)

        distances = np.linalg.norm(points[:, None] - points, axis=-1)
        is_fellow = (sites[:, None] == sites) & (distances > 0)
        to_next = distances.min(axis=1, where=is_fellow, initial=np.inf)
        near = _HOME * energy.grid.spacing(homes)
        has_moved = np.linalg.norm(points - homes, axis=1) > near / 100
        unsure = np.flatnonzero(has_moved & (bumps > self.repulsion / to_next))

        has_left = np.zeros(len(points), bool)
        starts = points[unsure]
        ends = descend(energy, starts, np.zeros(starts.shape), homes, np.vstack([homes, starts]))
        for ion, end in zip(unsure, ends, strict=True):
            has_left[ion] = isinstance(end, int) or np.linalg.norm(end - homes[ion]) > near[ion]
        return has_left
