"""The potential of unit point charges, alone and on a plane lattice.

`order` 0, 1 and 2 ask for its value (...), gradient (..., 3) and Hessian (..., 3, 3). On a
lattice, the charge in the cell at R has the phase exp(ik·R). No charge acts on itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfc, erfcx

from trapwidgets.cells import cell_area, in_space, lattice_points, reciprocal, reduced, shortest
from trapwidgets.checks import Array

_EWALD_REACH = 5.5  # erfc has fallen to 10⁻¹⁴
_FOLDINGS = 30  # after which a wave no longer counts
_ROOT_PI = np.sqrt(np.pi)
_UP = np.array([0, 0, 1.0])


def point_terms(offsets: Array, order: int, screening: float = 0) -> Array:
    """Of f = erfc(αr)/r at `offsets` (..., 3), with α the `screening`.

    With g = 2α/√π·exp(−α²r²), the gradient is −B·r and the Hessian C·r rᵀ − B, where
    B = (f + g)/r² and C = (3B + 2α²g)/r².
    """
    distance = np.sqrt(np.vecdot(offsets, offsets))
    inverse = 1 / np.where(distance > 0, distance, np.inf)
    value = inverse
    gaussian = 0
    if screening:
        value = erfc(screening * distance) * inverse
        gaussian = 2 * screening / _ROOT_PI * np.exp(-((screening * distance) ** 2))
    if order == 0:
        return value
    b = (value + gaussian) * inverse**2
    if order == 1:
        return -b[..., None] * offsets
    c = (3 * b + 2 * screening**2 * gaussian) * inverse**2
    outer = offsets[..., None] * offsets[..., None, :]
    return c[..., None, None] * outer - b[..., None, None] * np.eye(3)


def _wave_vectors(cell: Array, ks: Array, cutoff: float) -> Array:
    """For each k (K, 2), the vectors k + G (K, G, 2) that cover a disc of radius `cutoff`."""
    of_waves = reciprocal(cell)
    if not ks.any():
        return lattice_points(of_waves, cutoff)[None].repeat(len(ks), axis=0)
    in_zone = shortest(in_space(ks), of_waves)[:, :2]
    reach = cutoff + np.hypot(*in_zone.T).max()
    return in_zone[:, None] + lattice_points(of_waves, reach)


class _Profiles(NamedTuple):
    """How waves depend on z: their values, and their first and second derivatives by z."""

    value: Array
    slope: Array
    curvature: Array


def _wave_sum(vectors: Array, amplitudes: Array, profiles: _Profiles, order: int) -> Array:
    """The derivatives (K, P, ...) of Σ amplitude·profile(z) over wave `vectors` (K, G, 2).

    The `amplitudes` hold each wave's phase, and make the shape (K, P, G) with the profiles.
    """
    values = profiles.value * amplitudes
    if order == 0:
        return values.sum(axis=-1)
    slopes = profiles.slope * amplitudes
    sideways = 1j * in_space(vectors)
    if order == 1:
        return values @ sideways + slopes.sum(axis=-1)[..., None] * _UP
    curvatures = profiles.curvature * amplitudes
    outer = sideways[..., None] * sideways[..., None, :]
    lateral = values @ outer.reshape(*outer.shape[:2], 9)
    mixed = (slopes @ sideways)[..., None] * _UP
    vertical = curvatures.sum(axis=-1)[..., None, None] * np.outer(_UP, _UP)
    return lateral.reshape(mixed.shape) + mixed + mixed.swapaxes(-1, -2) + vertical


def lattice_terms(offsets: Array, cell: Array, ks: Array, order: int) -> Array:
    """At `offsets` (P, 3) for wave vectors `ks` (K, 2), shape (K, P, ...).

    This is Ewald's method for a plane (Parry, Surf. Sci. 49, 433, 1975): screened charges are
    summed in space, and the smooth rest as waves. The value is right up to a constant.
    """
    near = shortest(offsets, cell)
    alpha = np.sqrt(np.pi / cell_area(cell))
    total = _screened_part(near, cell, ks, order, alpha)
    total += _smooth_part(near, cell, ks, order, alpha)
    if order == 2:  # the waves hold the smooth part of a charge's own potential
        is_own = ~near.any(axis=-1)
        total[:, is_own] += 4 * alpha**3 / (3 * _ROOT_PI) * np.eye(3)
    bloch_phases = np.exp(1j * ks @ (offsets - near)[:, :2].T)
    return total * bloch_phases.reshape(bloch_phases.shape + (1,) * order)


def _screened_part(offsets: Array, cell: Array, ks: Array, order: int, alpha: float) -> Array:
    """Σ exp(ik·R)·erfc(α|r − R|)/|r − R| over the lattice vectors R."""
    _, long = reduced(cell)
    shifts = lattice_points(cell, _EWALD_REACH / alpha + np.linalg.norm(long))
    terms = point_terms(offsets - in_space(shifts)[:, None], order, alpha)
    summed = np.exp(1j * ks @ shifts.T) @ terms.reshape(len(shifts), -1)
    return summed.reshape(len(ks), *terms.shape[1:])


def _smooth_part(offsets: Array, cell: Array, ks: Array, order: int, alpha: float) -> Array:
    """(π/area)·Σ exp(iK·r)·profile(z) over K = k + G, for the reciprocal lattice vectors G."""
    vectors = _wave_vectors(cell, ks, 2 * alpha * _EWALD_REACH)
    wavenumbers = np.hypot(vectors[..., 0], vectors[..., 1])
    phases = np.exp(1j * offsets[:, :2] @ vectors.mT)
    amplitudes = np.pi / cell_area(cell) * phases
    profiles = _smooth_profiles(offsets[:, 2:], wavenumbers[:, None], alpha)
    return _wave_sum(vectors, amplitudes, profiles, order)


def _smooth_profiles(heights: Array, wavenumbers: Array, alpha: float) -> _Profiles:
    """[exp(Kz)·erfc(K/2α + αz) + exp(−Kz)·erfc(K/2α − αz)]/K, and for K = 0 a charged sheet's."""
    z = np.abs(heights)
    half = wavenumbers / (2 * alpha)
    gaussian = np.exp(-(half**2) - (alpha * z) ** 2)
    rising = erfcx(half + alpha * z) * gaussian  # in this form it cannot overflow
    falling = erfc(half - alpha * z) * np.exp(-wavenumbers * z)
    is_uniform = wavenumbers < 1e-9 * alpha
    of_sheet = -2 * (z * erf(alpha * z) + gaussian / (alpha * _ROOT_PI))
    of_wave = (rising + falling) / np.where(is_uniform, 1, wavenumbers)
    return _Profiles(
        value=np.where(is_uniform, of_sheet, of_wave),
        slope=np.sign(heights) * (rising - falling),
        curvature=wavenumbers * (rising + falling) - 4 * alpha / _ROOT_PI * gaussian,
    )


def cover_terms(
    points: Array, cell: Array, cover: float, k: Array, order: int = 2, mixed: bool = False
) -> Array:
    """What a grounded cover adds between lattices of charges at points (N, 3), shape (N, N, ...).

    For a cover at H, that is the sum over K = k + G of

        −(8π/area)·exp(iK·(r − r′))·sinh(Kz)·sinh(Kz′)/(K·(exp(2KH) − 1)).

    `k` is one wave vector. If `mixed`, the second derivative is by the position r′ of the source.
    """
    z = points[:, 2:]
    clearance = max(cover - z.max(), cover / 20)
    (vectors,) = _wave_vectors(cell, k[None], _FOLDINGS / (2 * clearance))
    wavenumbers = np.maximum(np.hypot(*vectors.T), 1e-9 / cover)
    # sinh(Kz)/K and cosh(Kz), both times exp(iK·r − KH)
    phases = np.exp(1j * points[:, :2] @ vectors.T)
    fading = np.exp(-wavenumbers * (cover - z)) / 2 * phases
    value = -fading * np.expm1(-2 * wavenumbers * z) / wavenumbers
    slope = fading * (1 + np.exp(-2 * wavenumbers * z))
    weights = 8 * np.pi / cell_area(cell) * wavenumbers / np.expm1(-2 * wavenumbers * cover)
    if mixed:
        gradients = np.dstack([1j * vectors * value[..., None], slope])
        return np.einsum("k,ika,jkb->ijab", weights, gradients, gradients.conj(), optimize=True)
    sources = weights * value.conj()
    profiles = _Profiles(value[:, None], slope[:, None], (wavenumbers**2 * value)[:, None])
    return _wave_sum(vectors[None], sources, profiles, order)
