"""The paper's parametric designs: one rf ring below each site."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import shapely
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j1

from trapwidgets.cells import cell_area, nearest_distance, shortest
from trapwidgets.checks import Array, positive
from trapwidgets.method.curvature import kappa_of
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import HESSIAN, SYMMETRIC
from trapwidgets.method.fields.waves import EXACT, Waves
from trapwidgets.method.given.evaluate import evaluate
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.site import Site

_CORNERS = 240  # a multiple of 4 and 6, so that polygons keep the lattice's symmetry


@dataclass(frozen=True, eq=False)
class _AtSite:
    """What rf discs below the sites make at the first: ∂Φ/∂z, and the Hessian (3, 3)."""

    slope: float
    hessian: Array


_Discs = Callable[[float], _AtSite]
"""For the discs' radius."""


def optimize_rings(lattice: Lattice) -> Design:
    """The lattice of equal rings, outer radius below d/2, with the largest κ at the sites.

    The result's `radii` are in layout units.

    Raises:
        ValueError: if no such rings put a null at every site.
    """
    if not isinstance(lattice, Lattice) or lattice.reserved:
        raise ValueError("optimize_rings needs a Lattice without reserved metal; see isolated_ring")
    height = lattice.positions[0, 2]
    curvatures = np.abs(lattice.curvatures)
    axial = curvatures[0, 2, 2] / 2 * np.diag([1, 1, 2])
    is_level = np.allclose(lattice.positions[:, 2], height)
    if not (is_level and np.allclose(curvatures, axial, atol=1e-6 * axial.max())):
        raise ValueError("equal rings make only equal axial traps, diag(−1, −1, 2), at one height")
    spacing = nearest_distance(lattice.positions, lattice.cell)
    radii = _best_radii(_lattice_of_discs(lattice, spacing), largest=spacing / 2 * (1 - 1e-6))
    design = _ring_design(lattice, radii) if radii else None
    if design is None or not np.abs(design.nulls - lattice.positions).max() < 1e-4 * height:
        raise ValueError(
            f"no rings with an outer radius below d/2 = {spacing / 2:g} trap at these sites "
            f"(z/d = {height / spacing:.3g}). Use optimize, which has no such limit."
        )
    return design


def isolated_ring(height: float = 1, *, unit: float | None = None) -> Design:
    """The best single trap: a ring in a grounded plane, with its null at (0, 0, `height`).

    Its κ and η are the paper's κ̂ and η̂. `unit` is the layout unit in metres.
    """
    height = positive("height", height)
    inner, outer = _isolated_radii()
    layout = FiniteArray([Site((0, 0, height))], unit=unit)
    return _ring_design(layout, (height * inner, height * outer))


def _lattice_of_discs(lattice: Lattice, spacing: float) -> _Discs:
    """As a Fourier series, in which a disc of radius R has the amplitudes 2πR·J₁(kR)/k."""
    cell = lattice.cell
    height = lattice.positions[0, 2]
    waves = Waves(cell, lattice.leading + EXACT / height)
    offsets = shortest(lattice.positions[0] - lattice.positions, cell)
    along_first, along_second = waves.phases(*(offsets[:, :2] @ np.linalg.inv(cell)).T)
    structure_factor = along_first.T @ along_second * waves.multiplicity / cell_area(cell)

    # Those amplitudes depend on |k| alone, so the waves are summed in shells of equal |k|.
    k, shell = np.unique((waves.k * spacing).round(10), return_inverse=True)
    k = np.maximum(k, 1e-9) / spacing

    def in_shells(name: str) -> Array:
        terms = structure_factor * waves.response(name, height, lattice.cover)
        return np.bincount(shell.ravel(), terms.real.ravel())

    responses = np.array([in_shells(name) for name in ("z", *HESSIAN)])

    def discs(radius: float) -> _AtSite:
        derivatives = responses @ (2 * np.pi * radius * j1(k * radius) / k)
        return _AtSite(slope=derivatives[0], hessian=derivatives[1:][SYMMETRIC])

    return discs


def _one_disc(radius: float) -> _AtSite:
    """On the axis at z = 1, where Φ = 1 − z/√(z² + R²)."""
    slope = -(radius**2) * (1 + radius**2) ** -1.5
    curvature = -3 * slope / (1 + radius**2)
    return _AtSite(slope, curvature * np.diag([-0.5, -0.5, 1]))


@cache
def _isolated_radii() -> tuple[float, float]:
    radii = _best_radii(_one_disc, 10)
    assert radii is not None
    return radii


@cache
def kappa_hat() -> float:
    """κ̂, the curvature of the isolated ring."""
    return _ring_kappa(_one_disc, *_isolated_radii())


def _ring_kappa(discs: _Discs, inner: float, outer: float) -> float:
    """κ over z²."""
    hessian = discs(outer).hessian - discs(inner).hessian
    return float(kappa_of(hessian, np.array(1.0)))


def _best_radii(discs: _Discs, largest: float) -> tuple[float, float] | None:
    """The inner and outer radius of the ring with a null at the site and the largest κ, or None.

    The outer radius is scanned, and then refined by Brent's method.
    """
    grid = np.linspace(0, largest, 101)[1:]
    slopes = np.array([discs(radius).slope for radius in grid])

    def inner_radii(outer: float) -> list[float]:
        """A ring is the difference of two discs, and has a null if both give the same E_z."""
        slope = discs(outer).slope
        is_above = slopes[grid < outer * (1 - 1e-9)] > slope
        crossings = np.flatnonzero(np.diff(is_above))
        return [
            brentq(lambda r: discs(r).slope - slope, grid[i], grid[i + 1], xtol=1e-14 * largest)
            for i in crossings
        ]

    def best_kappa(outer: float) -> float:
        return max((_ring_kappa(discs, inner, outer) for inner in inner_radii(outer)), default=0.0)

    kappas = [best_kappa(outer) for outer in grid]
    peak = int(np.argmax(kappas))
    if kappas[peak] == 0:
        return None
    bracket = grid[[max(peak - 1, 0), min(peak + 1, len(grid) - 1)]]
    options = {"xatol": 1e-8 * largest}
    outer = minimize_scalar(lambda r: -best_kappa(r), bounds=bracket, options=options).x
    inner = max(inner_radii(outer), key=lambda r: _ring_kappa(discs, r, outer), default=0.0)
    return float(inner), float(outer)


def ring(centre: Array, inner: float, outer: float) -> shapely.Polygon:
    """A ring whose two polygons have the areas of the true circles."""
    # Corners between the lattice's directions keep neighbouring rings from touching.
    step = 2 * np.pi / _CORNERS
    angles = step * (np.arange(_CORNERS) + 0.5)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(step / np.sin(step))
    return shapely.Polygon(centre + outer * circle, [centre + inner * circle])


def _ring_design(layout: Layout, radii: tuple[float, float]) -> Design:
    rings = [ring(centre, *radii) for centre in layout.positions[:, :2]]
    return replace(evaluate(layout, rings), radii=radii)
