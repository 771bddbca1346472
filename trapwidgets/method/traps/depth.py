"""How much energy an ion needs to leave its trap."""

from dataclasses import dataclass, replace

import numpy as np

from trapwidgets.cells import nearest_copies
from trapwidgets.checks import Array, read_only
from trapwidgets.errors import NoDepth
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design, checked_design
from trapwidgets.method.traps.confinement import Confinement, Way
from trapwidgets.method.traps.lines import are_in_line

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


def trap_depth(design: Design) -> list[Depth]:
    """The depth of each site's trap. A pass to a neighbouring trap is not an escape."""
    depths = site_depths(checked_design(design))
    confinement = Confinement(design)
    for well, site in enumerate(np.flatnonzero(has_null(design))):
        way = confinement.once_per_orbit(well, _way_to_neighbour)
        barrier = None if np.isnan(way.rise) else as_eta(design, design.nulls[site], way.rise)
        depths[site] = replace(
            depths[site], neighbour=way.end, barrier=barrier, barrier_saddle=way.saddle
        )
    return depths


def site_depths(design: Design) -> list[Depth]:
    """The same without the neighbours, which is quicker."""
    confinement = Confinement(design)
    depths = [Depth(np.nan, np.full(3, np.nan))] * len(design.kappa)
    for well, site in enumerate(np.flatnonzero(has_null(design))):
        way = confinement.escape(well)
        if way.saddle is None:
            raise NoDepth(f"could not find the lowest saddle around site {site}")
        eta = as_eta(design, design.nulls[site], way.rise)
        depths[site] = Depth(eta, way.saddle, way.at_boundary)
    return depths


def as_eta(design: Design, bottom: Array, rise: float) -> float:
    """A rise of |∇Φ|² from a well's bottom (3,), in the paper's Ψ̂ at that height."""
    return float(rise * design.layout.length_at(bottom) ** 2)


def way_to_another_site(confinement: Confinement, well: int) -> Way:
    """On a lattice, the site's own copies count too."""
    is_lattice = confinement.design.layout.cell is not None

    def is_another_site(other: int, _: Array | None) -> bool:
        return confinement.site_of(other) is not None and (is_lattice or other != well)

    return confinement.lowest_way(well, is_another_site)


def _way_to_neighbour(confinement: Confinement, well: int) -> Way:
    """To the nearest other null. If no way is found, only its `end` is known."""
    layout = confinement.design.layout
    nulls = confinement.known_bottoms
    neighbours, places = _nearest(nulls, well, layout.cell)
    if not len(places):
        return Way()
    if confinement.is_line(well):
        return _way_between_lines(confinement, well, places[0])

    def is_neighbour(other: int, shift: Array | None) -> bool:
        if other not in neighbours:
            return False
        if shift is None:  # from infinity, all copies are as near
            return True
        distances = np.linalg.norm(nulls[other] + shift - places, axis=1)
        return distances.min() < _SAME * layout.sizes.min()

    wells = confinement.wells
    way = confinement.lowest_way(well, is_neighbour)
    _, straight = wells.energy.top(nulls[well], places[0])
    if not wells.levels[well] + way.rise <= wells.stand_in(well, straight):
        return Way(end=places[0])
    copies = places[neighbours == way.to]
    return replace(way, end=copies[np.linalg.norm(copies - way.end, axis=1).argmin()])


def _way_between_lines(confinement: Confinement, line: int, neighbour: Array) -> Way:
    energy = confinement.searched_energy
    null = confinement.known_bottoms[line]
    (bottom,) = energy.levels(null[None])
    top, straight = energy.top(null, neighbour)
    if straight - bottom < _ON_A_LINE * (bottom + confinement.escape(line).rise):
        return Way(straight - bottom, saddle=top, end=neighbour)
    if are_in_line(confinement.design.field, null, neighbour, confinement.size_at(line)):
        return Way(end=neighbour)
    way = confinement.way_across(line, to=neighbour)
    is_all_uphill = way.at_boundary  # so that there is no saddle
    return Way(end=neighbour) if is_all_uphill else way


def _nearest(nulls: Array, own: int, cell: Array | None) -> tuple[Array, Array]:
    """The indices (C,) and places (C, 3) of the nulls, or their copies, nearest to one of them."""
    indices, shifts = nearest_copies(nulls, nulls[own], cell)
    places = nulls[indices] + shifts
    distances = np.linalg.norm(places - nulls[own], axis=1)
    is_close = distances <= _EQUALLY_NEAR * distances.min(initial=np.inf)
    return indices[is_close], places[is_close]
