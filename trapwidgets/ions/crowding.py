"""The barrier that is left to an ion among the other ions and the images.

Their forces tilt its well. Near the fold at which the equilibrium vanishes, a saddle comes close
to it, and the barrier falls far below the trap's own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from trapwidgets.cells import translations
from trapwidgets.checks import Array
from trapwidgets.ions.equilibrium import OWN_REACH, Ions, Rest
from trapwidgets.method.traps.confinement import PART_OF_SITE
from trapwidgets.progress import checkpoint

_SMALL = 0.1  # heights over which the Coulomb forces change linearly
_MOVING = 3  # ions that move while one is dragged: itself and its nearest neighbours
_STANDING = 24  # further ions that push them
_STRIDES = 4  # to the place at which a harmonic well would have risen enough
_LONGEST_STRIDE = 0.03  # heights
_MAX_STRIDES = 60
# In a well's axes, the stiffest first. An ion that is dragged along a mirror plane stays on it, so
# the ways between the two soft axes are tried too.
_WAYS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0.8, 0.6], [0, -0.6, 0.8]])


def crowded_barriers(ions: Ions, rest: Rest, sizes: Array, enough: float) -> Array:
    """The barriers (N,) of ions at rest, at heights `sizes` (N,).

    They are in units of Ψ, and infinite where they are higher than `enough`.
    """
    places = rest.places
    count = len(places)
    compliance = np.linalg.pinv(rest.hessian, hermitian=True).reshape(count, 3, count, 3)
    yields, axes = np.linalg.eigh(compliance[np.arange(count), :, np.arange(count)])
    # How far each ion gets with that much energy, along each way and in both senses.
    along_axes = np.sqrt(2 * enough * np.abs(yields))[..., None] * axes.swapaxes(1, 2)
    amplitudes = np.concatenate([_WAYS, -_WAYS]) @ along_axes
    barriers = np.full(count, np.inf)
    for ion, way in np.argwhere(~_is_harmonic(ions, places, sizes, 2 * amplitudes, enough)):
        cluster = _Cluster.around(ions, places, ion)
        barrier = cluster.dragged(amplitudes[ion, way], sizes[ion], enough)
        barriers[ion] = min(barriers[ion], barrier)
    return barriers


def _is_harmonic(ions: Ions, places: Array, sizes: Array, moves: Array, error: float) -> Array:
    """Whether the energy is quadratic to within `error` along each of the moves (N, W, 3)."""
    trap = ions.confinement.energy
    at_rest = trap.slope(places)
    linear = np.vecdot(moves, at_rest.gradients[:, None])
    quadratic = np.vecdot(moves @ at_rest.hessians, moves) / 2
    is_small = np.linalg.norm(moves, axis=-1) < _SMALL * sizes[:, None]
    moved = (places[:, None] + moves * is_small[..., None]).clip(*trap.grid.limits)
    rises = trap.levels(moved.reshape(-1, 3)).reshape(is_small.shape) - at_rest.levels[:, None]
    return is_small & (np.abs(rises - linear - quadratic) < error)


@dataclass(frozen=True, eq=False)
class _Cluster:
    """A few ions that move, the first of which is to leave, among some that stand still.

    All others only add the constant `force` that keeps the equilibrium where it is.
    """

    ions: Ions  # without a lattice's copies, so that one ion can leave alone
    rest: Array
    standing: Array
    force: Array | float = 0

    @classmethod
    def around(cls, ions: Ions, places: Array, ion: int) -> "_Cluster":
        every = (translations(ions.coulomb.cell, 3)[:, None] + places).reshape(-1, 3)
        nearest = every[np.linalg.norm(every - places[ion], axis=1).argsort()]
        alone = replace(ions, coulomb=replace(ions.coulomb, cell=None))
        cluster = cls(alone, nearest[:_MOVING], nearest[_MOVING : _MOVING + _STANDING])
        _, imbalance = cluster.energy(np.zeros(cluster.rest.size))
        return replace(cluster, force=imbalance)

    def energy(self, shifts: Array) -> tuple[float, Array]:
        """With the moving ions shifted by (3K,) from their rest, and its gradient (3K,)."""
        ions = self.ions
        trap = ions.confinement.energy
        moving = (self.rest + shifts.reshape(-1, 3)).clip(*trap.grid.limits)
        every = np.vstack([moving, self.standing])
        slope = trap.slope(moving)
        energy = slope.levels.sum() + ions.repulsion * ions.coulomb.energy(every)
        gradient = slope.gradients + ions.repulsion * ions.coulomb.gradient(every)[: len(moving)]
        return energy - np.sum(self.force * shifts), gradient.ravel() - self.force

    def dragged(self, amplitude: Array, size: float, enough: float) -> float:
        """The highest energy as the first ion is dragged along `amplitude`, and all else relaxes.

        Every way in that direction crosses each of the planes on which the energy is minimised,
        so none is lower. The result is infinite once the energy has risen by `enough`.
        """
        length = float(np.linalg.norm(amplitude))
        stride = min(length / _STRIDES, _LONGEST_STRIDE * size)
        along = np.zeros(self.rest.size)
        along[:3] = amplitude / length
        across = null_space(along[None]) * stride
        bottom, _ = self.energy(0 * along)
        sideways = np.zeros(across.shape[1])

        def rise(sideways: Array, distance: float) -> tuple[float, Array]:
            checkpoint()
            energy, gradient = self.energy(distance * along + across @ sideways)
            return (energy - bottom) / enough, gradient @ across / enough

        highest = 0.0
        distance = 0.0
        for _ in range(_MAX_STRIDES):
            distance += stride
            bounds = np.column_stack([sideways - 3, sideways + 3])
            options = {"ftol": 1e-4, "gtol": 1e-3}
            relaxed = minimize(
                rise, sideways, (distance,), "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            sideways = relaxed.x
            if relaxed.fun > 1:
                return np.inf
            shifts = (distance * along + across @ sideways).reshape(-1, 3)
            moved = np.linalg.norm(shifts, axis=1).max() / size
            has_left = moved > OWN_REACH and relaxed.fun < highest
            # Nearer than that, only a well counts that is too deep to return from.
            has_fallen = moved > PART_OF_SITE and relaxed.fun < -1
            if has_left or has_fallen:
                break
            highest = max(highest, relaxed.fun)
        return highest * enough
