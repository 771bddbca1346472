"""The Fourier waves of a lattice, and how they decay with height.

A wave exp(ik·r) on the electrode plane has the potential exp(ik·r − kz) above it. Under a grounded
cover at the height H, exp(−kz) becomes sinh k(H − z)/sinh kH.
"""

import numpy as np

from trapwidgets.cells import cell_area, reduced
from trapwidgets.checks import Array
from trapwidgets.method.fields.base import orders
from trapwidgets.method.fields.edges import Edges

EXACT = 30.0  # e-foldings after which a wave no longer counts
QUICK = 18.0  # in a search
ON_GRIDS = 13.0  # which only seed searches, or are drawn
_BLOCK = 1024  # points on the edges that are summed at once


def leading_wavenumber(cell: Array, sites: int) -> float:
    """A bound on the wavenumber that dominates at the sites.

    The longest waves cancel there, so series are cut relative to this one: below it
    lie twice as many waves as there are conditions, in both directions.
    """
    area = cell_area(cell)
    waves = 16 * sites + 8
    holding_them = np.sqrt(4 * np.pi * waves / area)
    _, long = reduced(cell)
    across_the_cell = 2 * np.pi / area * np.linalg.norm(long)
    return float(max(holding_them, 2 * across_the_cell))


class Waves:
    """The waves exp(2πi(m₁u + m₂v)) with m₂ ≥ 0, on a rectangle (K₁, K₂) around |k| ≤ cutoff."""

    def __init__(self, cell: Array, cutoff: float) -> None:
        self.cell = cell
        self.cutoff = cutoff
        highest1, highest2 = (cutoff * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int)
        self.m1 = np.arange(-highest1, highest1 + 1)
        self.m2 = np.arange(highest2 + 1)
        self.reciprocal = 2 * np.pi * np.linalg.inv(cell).T
        b1, b2 = self.reciprocal
        self.kx = np.add.outer(b1[0] * self.m1, b2[0] * self.m2)
        self.ky = np.add.outer(b1[1] * self.m1, b2[1] * self.m2)
        self.k = np.hypot(self.kx, self.ky)
        self.zero = (highest1, 0)  # the index of k = 0
        # A real function needs half the waves, and those with m₂ > 0 count twice.
        self.multiplicity = np.where(self.m2 > 0, 2.0, 1.0)

    def phases(self, us: Array, vs: Array) -> tuple[Array, Array]:
        """exp(2πi m₁u) of shape (U, K₁), and exp(2πi m₂v) of shape (V, K₂)."""
        from_zero = _powers(us, self.m1.max())
        below_zero = from_zero[:, :0:-1].conj()  # backwards, and without m₁ = 0
        return np.concatenate([below_zero, from_zero], axis=1), _powers(vs, self.m2.max())

    def response(self, name: str, z: float | Array, cover: float | None) -> Array:
        """A derivative above the origin, for each wave of unit amplitude, shape (..., K₁, K₂).

        `z` is one height, or several of shape (Z, 1, 1).
        """
        along_x, along_y, along_z = orders(name)
        row, _ = self.zero
        at_zero = np.s_[..., row : row + 1, :1]
        decay = np.exp(-self.k * z) * (-1) ** along_z
        if cover is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                decay -= np.exp(-self.k * (2 * cover - z))
                decay /= -np.expm1(-2 * self.k * cover)
            decay[at_zero] = 0
        powers_of_k = self.kx**along_x * self.ky**along_y * self.k**along_z
        response = 1j ** (along_x + along_y) * (decay * powers_of_k)
        response[at_zero] = uniform_response(name, np.asarray(z), cover)
        return response

    def synthesize(self, amplitudes: Array, us: Array, vs: Array) -> Array:
        """Re Σ amplitude·wave on a grid, shape (..., U, V), for `amplitudes` (..., K₁, K₂)."""
        # So few waves reach the ions that two matrix products beat an FFT.
        along_u, along_v = self.phases(us, vs)
        # Seen as pairs of real numbers, Re(a·b) is the dot product of a with the conjugate of b.
        over_m1 = (along_u @ amplitudes).view(float)
        over_m2 = (along_v.conj() * self.multiplicity).view(float).T
        values = over_m1.reshape(-1, len(over_m2)) @ over_m2
        return values.reshape(*amplitudes.shape[:-2], len(us), len(vs))

    def of_edges(self, edges: Edges) -> Array:
        """The amplitudes (K₁, K₂) of electrodes with these edges in each cell.

        By Green's theorem, the integral of w = exp(−2πi(m₁u + m₂v)) over the metal is ∮ w du/2πim₂.
        For m₂ = 0 it is −∮ w dv/2πim₁, and the area is ∮ u dv.
        """
        to_cell = np.linalg.inv(self.cell)
        points, elements = _gauss_points(edges, self.cutoff)
        us, vs = (points @ to_cell).T
        du, dv = (elements @ to_cell).T * np.sign(np.linalg.det(self.cell))
        row, _ = self.zero
        # The waves with m₁ and −m₁ share their cosines and sines, which halves the work.
        of_cosines = np.zeros((row + 1, len(self.m2)), complex)
        of_sines = np.zeros_like(of_cosines)
        for start in range(0, len(points), _BLOCK):
            part = slice(start, start + _BLOCK)
            along_u = _powers(us[part], row).view(float)
            along_v = _powers(-vs[part], self.m2.max()) * du[part, None]
            along_v[:, 0] = -dv[part]
            sums = (along_u.T @ along_v.view(float)).view(complex)
            of_cosines += sums[::2]
            of_sines += sums[1::2]
        integrals = np.vstack([(of_cosines + 1j * of_sines)[:0:-1], of_cosines - 1j * of_sines])
        orders_across = np.where(self.m2 > 0, self.m2, self.m1[:, None])
        orders_across[self.zero] = 1
        amplitudes = integrals / (2j * np.pi * orders_across)
        amplitudes[self.zero] = us @ dv
        return amplitudes


def _gauss_points(edges: Edges, cutoff: float) -> tuple[Array, Array]:
    """Points (Q, 2) and line elements (Q, 2) that integrate waves up to `cutoff` to 10⁻⁸."""
    is_short = np.hypot(*(edges.end - edges.start).T) * cutoff < 0.5
    few_points, few_elements, _ = edges[is_short].quadrature(np.inf, 3)
    points, elements, _ = edges[~is_short].quadrature(2 / cutoff, 5)
    return np.vstack([few_points, points]), np.vstack([few_elements, elements])


def _powers(us: Array, highest: int) -> Array:
    """exp(2πi m u) for m up to `highest`. Products round no worse than the angles would."""
    table = np.empty((len(us), highest + 1), complex)
    table[:, 0] = 1
    table[:, 1:] = np.exp(2j * np.pi * us[:, None])
    return np.multiply.accumulate(table, axis=1, out=table)


def uniform_response(name: str, z: Array, cover: float | None) -> Array:
    """A derivative at heights `z` when the whole plane is at rf."""
    slope = 0.0 if cover is None else -1 / cover
    if name == "":
        return 1 + slope * z
    return np.full(z.shape, slope if name == "z" else 0.0)
