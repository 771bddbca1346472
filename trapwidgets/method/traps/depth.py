"""How much energy an ion needs to leave its trap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array, read_only
from trapwidgets.errors import NoDepth
from trapwidgets.method.curvature import Kind, has_null, kind_of, principal_curvatures
from trapwidgets.method.design import Design, checked_design, remembered, site_hessians
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.traps.energy import Pseudopotential
from trapwidgets.method.traps.lines import are_in_line
from trapwidgets.method.traps.newton import softest_axes
from trapwidgets.method.traps.nulls import survey
from trapwidgets.method.traps.passes import Pass
from trapwidgets.method.traps.radial import radial_escape
from trapwidgets.method.traps.wells import Wells

_HELD = np.array([[[1, 1, 1]], [[1, 1, 0.96]], [[1, 1, 1.04]]])  # around a constraint
_USUAL_DEPTH = 0.15  # of (curvature × height)²: most barriers are lower
_ON_A_LINE = 1e-4  # of the depth: two nulls with less between them lie on one line of nulls
_EQUALLY_NEAR = 1.01
_SAME = 1e-3  # heights


@dataclass(frozen=True, eq=False)
class Depth:
    """The barriers around one trap. Energies are in the paper's Ψ̂ at the trap's height.

    Attributes:
        eta: η, the lowest saddle on any way out to infinity or to an electrode.
            NaN for a site without a null. For a linear trap it is the radial depth.
        saddle: its position (x, y, z) in layout units.
        at_boundary: True if the pseudopotential still rises where that way meets the cover,
            the plane or the bounds of the search; `saddle` is then that point.
        neighbour: the position of the nearest other null, wanted or spurious, or None.
        barrier: the lowest saddle on any way to that neighbour; None if none was found, as
            when every way meets the cover first.
        barrier_saddle: its position, or None.
    """

    eta: float
    saddle: Array
    at_boundary: bool = False
    neighbour: Array | None = None
    barrier: float | None = None
    barrier_saddle: Array | None = None

    def __post_init__(self) -> None:
        read_only(self.saddle, self.neighbour, self.barrier_saddle)


_UNKNOWN = Depth(np.nan, np.full(3, np.nan))


def above(nulls: Array) -> Array:
    """Where the saddles of lattices and of rings lie over nulls (P, 3), shape (2P, 3)."""
    return np.vstack([nulls * [1, 1, 1.4], nulls * [1, 1, 1.9]])


def _nulls(design: Design) -> Array:
    """The sites' nulls, then the spurious ones."""
    wanted = design.nulls[has_null(design)]
    return np.vstack([wanted, *(trap.position for trap in survey(design).spurious)])


@remembered
def line_wells(design: Design) -> Array:
    """The numbers of those nulls that stand for a line."""
    kappas = [*design.kappa[has_null(design)], *(trap.kappa for trap in survey(design).spurious)]
    return np.flatnonzero(kind_of(np.array(kappas)) == Kind.LINEAR)


@remembered
def rf_wells(design: Design) -> Wells:
    """The wells of the pseudopotential. Known are the sites' nulls, then the spurious ones."""
    wanted = design.nulls[has_null(design)]
    # Where a constraint holds the field off zero, a minimum can be too shallow for the grid.
    held = np.reshape([constraint.position for constraint in design.constraints], (-1, 3))
    hints = np.vstack([above(wanted), *(held * _HELD)])
    stiffest = principal_curvatures(site_hessians(design)[has_null(design)]).max(initial=0)
    ceiling = _USUAL_DEPTH * (design.layout.sizes.min() * stiffest) ** 2 or np.inf
    return Wells(Pseudopotential.of(design), _nulls(design), hints, ceiling)


def trap_depth(design: Design) -> list[Depth]:
    """The depth of each site's trap. A pass to a neighbouring trap is not an escape."""
    return _of_sites(checked_design(design), _with_neighbour)


def site_depths(design: Design) -> list[Depth]:
    """The same without the neighbours, which is quicker."""
    return _of_sites(design, null_depth)


def _of_sites(design: Design, depth_of: Callable[[Design, int], Depth]) -> list[Depth]:
    depths = [_UNKNOWN] * len(design.kappa)
    for well, site in enumerate(np.flatnonzero(has_null(design))):
        depths[site] = depth_of(design, well)
        if np.isnan(depths[site].eta):
            raise NoDepth(f"could not find the lowest saddle around site {site}")
    return depths


def null_depth(design: Design, well: int) -> Depth:
    """The way out of a null, numbered as in `rf_wells`; NaN if no saddle is found."""
    if well in line_wells(design):
        return _once(design, well, _radial_depth)
    return _by_symmetry(design, well, _point_depth)


def _with_neighbour(design: Design, well: int) -> Depth:
    if well in line_wells(design):
        return _once(design, well, _radial_barrier)
    return _by_symmetry(design, well, _point_barrier)


@remembered
def _depths_so_far(design: Design) -> dict[Any, Depth]:
    return {}


def _once(design: Design, well: int, depth_of: Callable[[Design, int], Depth]) -> Depth:
    known = _depths_so_far(design)
    if (depth_of, well) not in known:
        known[depth_of, well] = depth_of(design, well)
    return known[depth_of, well]


def _by_symmetry(design: Design, well: int, depth_of: Callable[[Design, int], Depth]) -> Depth:
    """That of the first well of this one's orbit, moved here."""
    wells = rf_wells(design)
    leader, member = wells.leader_of(well)

    def moved(point: Array | None) -> Any:
        return None if point is None else wells.energy.grid.orbits(point[None])[member].copy()

    depth = _once(design, leader, depth_of)
    return replace(
        depth,
        saddle=moved(depth.saddle),
        neighbour=moved(depth.neighbour),
        barrier_saddle=moved(depth.barrier_saddle),
    )


def _point_depth(design: Design, well: int) -> Depth:
    wells = rf_wells(design)
    wells.surround(range(wells.known))
    escape = wells.escape(well, lambda other, _: other < 0)
    if escape is None:
        return _UNKNOWN
    to_eta = float(design.layout.length_at(wells.bottoms[well])) ** 2
    return Depth(float(escape.level * to_eta), escape.position, escape.on_wall)


def _point_barrier(design: Design, well: int) -> Depth:
    wells = rf_wells(design)
    depth = _once(design, well, _point_depth)
    neighbours, places = _nearest(wells.bottoms[: wells.known], well, design.layout.cell)
    if np.isnan(depth.eta) or not len(places):
        return depth
    tolerance = _SAME * design.layout.sizes.min()
    reached = []

    def is_neighbour(other: int, shift: Array | None) -> bool:
        for place in places[neighbours == other]:
            if shift is None or np.linalg.norm(wells.bottoms[other] + shift - place) < tolerance:
                reached.append(place)
                return True
        return False

    bottom = wells.bottoms[well]
    _, straight = wells.energy.top(bottom, places[0])
    hop = wells.barrier(well, is_neighbour, walls=False)
    if hop is None or not hop.exact or hop.level > wells.stand_in(well, straight):
        return replace(depth, neighbour=places[0])
    barrier = float(hop.level * design.layout.length_at(bottom) ** 2)
    return replace(depth, neighbour=reached[-1], barrier=barrier, barrier_saddle=hop.position)


def _radial_way(design: Design, null: Array, to: Array | None = None) -> tuple[float, Pass]:
    """The lowest way across a line of nulls, out or `to` another, and its rise as an η."""
    energy = Pseudopotential.of(design)
    (axis,) = softest_axes(design.field.hessian(null[None]))
    way = radial_escape(energy, null, axis, size_near(design.layout, null), to=to)
    (bottom,) = energy.levels(null[None])
    return float((way.level - bottom) * design.layout.length_at(null) ** 2), way


def _radial_depth(design: Design, well: int) -> Depth:
    eta, way = _radial_way(design, _nulls(design)[well])
    return Depth(eta, way.position, way.on_wall)


def _radial_barrier(design: Design, well: int) -> Depth:
    depth = _once(design, well, _radial_depth)
    nulls = _nulls(design)
    null = nulls[well]
    _, places = _nearest(nulls, well, design.layout.cell)
    if not len(places):
        return depth
    depth = replace(depth, neighbour=places[0])

    energy = Pseudopotential.of(design)
    to_eta = float(design.layout.length_at(null)) ** 2
    (bottom,) = energy.levels(null[None])
    top, straight = energy.top(null, places[0])
    rise = (straight - bottom) * to_eta
    if rise < _ON_A_LINE * (depth.eta + bottom * to_eta):
        return replace(depth, barrier=rise, barrier_saddle=top)
    if are_in_line(design.field, null, places[0], size_near(design.layout, null)):
        return depth
    barrier, hop = _radial_way(design, null, to=places[0])
    if hop.on_wall:  # it lies no higher than the way there
        return depth
    return replace(depth, barrier=barrier, barrier_saddle=hop.position)


def size_near(layout: Layout, point: Array) -> float:
    """The height, or other size, of the site that is nearest to a point."""
    return float(layout.sizes[np.linalg.norm(layout.positions - point, axis=1).argmin()])


def _nearest(nulls: Array, own: int, cell: Array | None) -> tuple[Array, Array]:
    """The indices (C,) and places (C, 3) of the nulls, or their copies, nearest to one of them."""
    indices, shifts = nearest_copies(nulls, nulls[own], cell)
    places = nulls[indices] + shifts
    distances = np.linalg.norm(places - nulls[own], axis=1)
    is_close = distances <= _EQUALLY_NEAR * distances.min(initial=np.inf)
    return indices[is_close], places[is_close]
