"""The paper's program for a lattice, in its textbook form.

Equation numbers are those of Schmied, Wesenberg and Leibfried, Phys. Rev. Lett. 102, 233002
(2009). An ion sees the pseudopotential Ψ ∝ |∇Φ|², Eq. (1). At a null of ∇Φ, the curvature of Ψ is
the square of that of Φ, Eq. (2). So a trap is a null at which Φ″ = C·Γ, with a wanted shape Γ, and
the best electrode has the largest C. `solve/optimum.py` finds the same optimum far more quickly.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from trapwidgets.checks import Array

GRADIENT = ("x", "y", "z")  # Eq. (4)
CURVATURE = ("xx", "xy", "xz", "yy", "yz")  # Eq. (5); Laplace's equation fixes zz
_FOLDINGS = 40  # a wave that has decayed by so many e-foldings is lost in rounding


class Solution(NamedTuple):
    """The optimum of N patches for M sites.

    Attributes:
        rows: A, shape (8M, N).
        demand: b, shape (8M,).
        pattern: θ, each patch's potential from 0 (ground) to 1 (rf), shape (N,).
        scale: the largest C with A·θ = C·b.
        dual: y, shape (8M,), with y·b = 1. It proves that C ≤ Σ max(0, y·A) for any θ.
        kappa: each site's dimensionless curvature, shape (M,).
    """

    rows: Array
    demand: Array
    pattern: Array
    scale: float
    dual: Array
    kappa: Array


def solve(cell: Array, positions: Array, curvatures: Array, n: int) -> Solution:
    """For a cell (2, 2) of n × n patches, and sites (M, 3) with the shapes Γ (M, 3, 3)."""
    rows = np.vstack([rows_at(position, cell, n) for position in positions])
    demand = np.concatenate([demand_of(curvature) for curvature in curvatures])
    pattern, scale, dual = maximise(rows, demand)
    heights = positions[:, 2]
    kappa = np.abs(np.linalg.det(scale * curvatures)) ** (1 / 3) * heights**2  # Eq. (3)
    return Solution(rows, demand, pattern, scale, dual, kappa)


def rows_at(position: Array, cell: Array, n: int) -> Array:
    """The left sides of Eqs. (4) and (5): what each patch does at one site, shape (8, n²)."""
    x, y, z = position
    highest = int(_FOLDINGS / z * np.linalg.norm(cell, axis=1).max() / (2 * np.pi))
    m1, m2 = np.mgrid[-highest : highest + 1, -highest : highest + 1].reshape(2, -1)
    kx, ky = 2 * np.pi * np.linalg.inv(cell) @ [m1, m2]
    k = np.hypot(kx, ky)

    # The waves of the first patch. By Laplace's equation, each decays with height as exp(−kz).
    amplitudes = np.sinc(m1 / n) * np.sinc(m2 / n) * np.exp(-1j * np.pi * (m1 + m2) / n) / n**2
    at_site = amplitudes * np.exp(1j * kx * x + 1j * ky * y - k * z)
    derivative_along = {"x": 1j * kx, "y": 1j * ky, "z": -k}

    rows = []
    for name in GRADIENT + CURVATURE:
        waves = at_site * np.prod([derivative_along[axis] for axis in name], axis=0)
        # Each other patch is the first one, shifted. An FFT sums the waves for all shifts.
        spectrum = np.zeros((n, n), complex)
        np.add.at(spectrum, (m1 % n, m2 % n), waves)
        rows.append(np.fft.fft2(spectrum).real.ravel())
    return np.array(rows)


def demand_of(curvature: Array) -> Array:
    """The right sides of Eqs. (4) and (5) for C = 1: no field, and this Γ. Shape (8,)."""
    (xx, xy, xz), (_, yy, yz), _ = curvature
    return np.array([0, 0, 0, xx, xy, xz, yy, yz])


def maximise(rows: Array, demand: Array) -> tuple[Array, float, Array]:
    """The θ in [0, 1]ᴺ with the largest C such that A·θ = C·b; that C; and the dual y."""
    patches = rows.shape[1]
    # The rows of a high site are tiny and nearly dependent. HiGHS needs orthogonal ones, of size 1.
    _, triangle = np.linalg.qr(rows.T)
    mixing = np.sqrt(patches) * np.linalg.inv(triangle.T)
    size = np.linalg.norm(mixing @ demand)

    # The unknowns are θ, and then C in units of 1/size.
    conditions = mixing @ np.column_stack([rows, -demand / size])
    result = linprog(
        c=np.append(np.zeros(patches), -1),
        A_eq=conditions,
        b_eq=np.zeros(len(rows)),
        bounds=[(0, 1)] * patches + [(None, None)],
        method="highs",
    )
    dual = result.eqlin.marginals @ mixing
    return result.x[:-1], result.x[-1] / size, dual / (dual @ demand)
