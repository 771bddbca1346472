"""The exact motion in a quadrupole field."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import mathieu_a, mathieu_b

from trapwidgets.checks import Array, finite_array

Q_LIMIT = float(brentq(lambda q: mathieu_b(1, q), 0.5, 1))
"""The |q| at which the first region of stability ends for a = 0."""
_BEYOND_FIRST_REGION = 3  # in a or q: no ion is stable along all three axes there
_HIGHEST_Q = 50  # beyond it, the region is thinner than rounding error
_ROUNDING = 1e-9


def mathieu_exponent(a: ArrayLike, q: ArrayLike) -> Array:
    """β for x″ + (a − 2q cos 2τ)x = 0, so that the secular frequency is βΩ/2.

    `a` and `q` broadcast together. Outside the first region of stability β is NaN.
    """
    a, q = np.broadcast_arrays(finite_array("a", a), np.abs(finite_array("q", q)))
    # The region lies between the characteristic values a₀(q) and b₁(q).
    bounded = np.minimum(q, _HIGHEST_Q)
    is_stable = (a >= mathieu_a(0, bounded) - 1e-15) & (a < mathieu_b(1, bounded))
    is_stable &= q < _HIGHEST_Q
    beta = np.full(a.shape, np.nan)
    if not is_stable.any():
        return beta
    a = a[is_stable]
    q = q[is_stable]
    sines = _squared_sines(a[:, None, None], q[:, None, None])
    exact = _exponents(sines.real.ravel())
    # Near the origin, the lowest order is better than the integration.
    is_tiny = (np.abs(a) < 1e-8) & (q < 1e-4)
    lowest_order = np.sqrt(np.maximum(a + q * q / 2, 0))
    beta[is_stable] = np.where(is_tiny, lowest_order, exact)
    return beta


def coupled_exponents(a: Array, q: Array) -> Array:
    """The three β (T, 3), ascending, for matrices `a` and `q` (T, 3, 3); NaN where unstable."""
    beta = np.full((len(a), 3), np.nan)
    largest = np.maximum(np.linalg.norm(q, 2, axis=(1, 2)), np.linalg.norm(a, 2, axis=(1, 2)))
    may_be_stable = largest < _BEYOND_FIRST_REGION
    if not may_be_stable.any():
        return beta
    sines = np.sort_complex(_squared_sines(a[may_be_stable], q[may_be_stable]))
    noise = _ROUNDING * np.abs(sines).max(axis=1, keepdims=True)
    is_real = np.abs(sines.imag) <= noise
    is_stable = is_real & (sines.real >= -noise) & (sines.real < 1)
    beta[may_be_stable] = np.where(is_stable, _exponents(sines.real), np.nan)
    return beta


def _exponents(squared_sines: Array) -> Array:
    return 2 / np.pi * np.arcsin(np.sqrt(np.clip(squared_sines, 0, 1)))


def _squared_sines(a: Array, q: Array) -> Array:
    """sin²(πβ/2) of shape (T, n), for matrices (T, n, n).

    By Floquet's theorem, the map over a whole period has the eigenvalues exp(±iπβ). The drive is
    even in time, so half a period gives them: sin²(πβ/2) are the eigenvalues of −oddᵀ·even′ at
    τ = π/2. The even solutions start at rest, and the odd ones at the origin.
    """

    def motion(tau: float, state: Array) -> Array:
        positions, velocities = state.reshape(2, 2, *a.shape)
        return np.ravel([velocities, (2 * q * np.cos(2 * tau) - a) @ positions])

    one = np.broadcast_to(np.eye(a.shape[-1]), a.shape)
    zero = np.zeros(a.shape)
    first_positions = [one, zero]  # of the even and of the odd solutions
    first_velocities = [zero, one]
    start = np.ravel([first_positions, first_velocities])
    solution = solve_ivp(motion, (0, np.pi / 2), start, "DOP853", rtol=1e-11, atol=1e-13)
    _even, odd, even_velocity, _odd_velocity = solution.y[:, -1].reshape(4, *a.shape)
    return np.linalg.eigvals(-odd.swapaxes(1, 2) @ even_velocity)
