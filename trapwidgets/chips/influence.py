"""What a small defect in the metal does to a trap, to first order.

A defect adds δg to the gradient of Φ and δH to its Hessian H. The null then moves by δr = −H⁻¹·δg.
Since κ is |det H|^⅓ times a length z squared, δκ/κ = tr(H⁻¹·(δH + δr·∇H))/3 + 2·δz/z.
In a linear trap, the same holds for its two confining axes.
"""

from dataclasses import dataclass

import numpy as np
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.chips.rules.loops import Loops
from trapwidgets.method.design import Design, nulls_or_sites, remembered
from trapwidgets.method.fields.base import GRADIENT, HESSIAN, SYMMETRIC
from trapwidgets.method.fields.planar import area_kernel
from trapwidgets.method.given.evaluate import evaluate

_DETAIL = 5e-4  # heights; finer detail of the outlines does not change their length
_DIFFERENCE = 1e-4  # heights over which third derivatives are taken from Hessians


@dataclass(frozen=True, eq=False)
class Influence:
    """For unit area of rf at each of S places: the null's `shift` (3, S), and Δκ/κ (S,)."""

    shift: Array
    kappa_change: Array


@remembered
def as_drawn(design: Design) -> Design:
    """The design of a design's polygons."""
    # Fixed rf metal is etched like any other.
    return evaluate(design.layout.changed(fixed_rf=Polygon()), design.electrodes)


@remembered
def coarse_metal(drawn: Design) -> Geometry:
    """The metal with few vertices, of which many cells are quickly joined."""
    loops = Loops.around(drawn.workings.metal.sketch(), drawn.layout.cell)
    return loops.simplified(_DETAIL * drawn.layout.sizes.min(), np.inf).metal()


def influence(drawn: Design, site: int, sources: Array) -> Influence:
    """That of rf at `sources` (S, 2) on one site. On a lattice, it is added in one cell only."""
    layout = drawn.layout
    null = drawn.nulls[site]
    hessians, third_derivatives = _curvatures(drawn)
    curvatures, axes = np.linalg.eigh(hessians[site])
    weakest_first = np.argsort(np.abs(curvatures))
    confining = weakest_first[1:] if drawn.kappa[site] == 0 else weakest_first
    inverse = (axes / curvatures)[:, confining] @ axes[:, confining].T

    kernels = area_kernel(sources[None], null, GRADIENT + HESSIAN, layout.cover)
    added_gradient, added_hessian = np.split(kernels, [len(GRADIENT)])
    shift = -inverse @ added_gradient
    hessian_change = added_hessian[SYMMETRIC] + third_derivatives[site] @ shift
    from_curvature = np.tensordot(inverse, hessian_change) / len(confining)

    length = layout.length_at(null)
    log_length_gradient = (layout.length_at(null + length * np.eye(3)) - length) / length**2
    return Influence(shift, from_curvature + 2 * log_length_gradient @ shift)


@remembered
def _curvatures(drawn: Design) -> tuple[Array, Array]:
    """The second (M, 3, 3) and the third (M, 3, 3, 3) derivatives of Φ at the nulls."""
    nulls = nulls_or_sites(drawn)[:, None]
    step = _DIFFERENCE * drawn.layout.sizes.min()
    ahead = drawn.field.hessian(nulls + step * np.eye(3))
    behind = drawn.field.hessian(nulls - step * np.eye(3))
    return (ahead + behind).mean(axis=1) / 2, (ahead - behind) / (2 * step)
