"""Where the rf field vanishes."""

from dataclasses import dataclass

import numpy as np

from trapwidgets.cells import in_space, nearest_distance, shortest
from trapwidgets.checks import Array
from trapwidgets.errors import NoPolygons
from trapwidgets.method.curvature import (
    LINEAR,
    has_null,
    is_linear,
    kappa_of,
    principal_curvatures,
    softness,
)
from trapwidgets.method.design import Design, Trap, remembered, strengths
from trapwidgets.method.fields.base import Field
from trapwidgets.method.traps.lines import lines_beside
from trapwidgets.method.traps.newton import (
    converge,
    distinct,
    local_minima,
    norms,
    principal_axes,
    softest_axes,
    zero_seeds,
)
from trapwidgets.method.traps.search_grid import SearchGrid, Slab
from trapwidgets.method.traps.site_traps import valley_floors

WEAKEST = 1e-6  # of the weakest site's κ: below it, a trap is the grain of the patches
_CONFINING = 1e-5  # of a null's largest curvature: with less along an axis, it is on a line
_TWINS = (0.4, 1.2)  # spacings along a null's two softer axes, where others can share its cell
_SAME = 1e-3  # spacings within which two nulls are one
_ROUNDS = 3  # each looks beside the nulls that the last one found
_SOFT = 0.1  # softer nulls come in close pairs, which a slight change of the field undoes
_ANYWHERE = np.array([[0.21, 0.37], [0.43, 0.11], [0.3, 0.58]])  # in a cell, on no line of symmetry
_GRAIN_MARGIN = 20  # times its estimate; on 1,300 lattices, the polygons differed by up to 9 times


@dataclass(frozen=True, eq=False)
class Survey:
    """A design's ∇Φ (3, Z, U, V) on each slab of a grid, and the spurious nulls that it shows."""

    field: Field
    grid: SearchGrid
    gradients: dict[Slab, Array]
    spurious: tuple[Trap, ...]

    @property
    def positions(self) -> Array:
        """Those of the spurious nulls, shape (S, 3)."""
        return np.reshape([trap.position for trap in self.spurious], (-1, 3))


@remembered
def survey(design: Design) -> Survey:
    """Search all of a design's space for nulls; on its polygons if its patches mislead."""
    found = _searched(design, design.field)
    if design.pattern is None or design.layout.given:
        return found
    grid = found.grid
    fragile = _fragile_nulls(design, found)
    is_drowned = _is_drowned(design)
    if not (len(fragile) or is_drowned):
        return found
    try:
        metal, _caveat = design.workings.metal.exact()
    except NoPolygons:
        return found
    of_polygons = design.layout.field_of(metal)
    if is_drowned:
        return _searched(design, of_polygons)
    spacing = grid.spacing(fragile)
    moved = converge(of_polygons.expansion, fragile, spacing, grid.limits, reach=1)
    lasting = distinct(moved, _SAME * spacing, grid.cell, design.nulls[has_null(design)])
    return found if len(lasting) == len(fragile) else _searched(design, of_polygons)


def _is_drowned(design: Design) -> bool:
    """Whether the patches' grain outweighs the field between the sites, and so may hide nulls.

    That happens on high lattices whose traps come from shorter waves than the grain does.
    """
    layout = design.layout
    if layout.cell is None or layout.sizes.min() < nearest_distance(layout.positions, layout.cell):
        return False
    points = layout.positions[0] + in_space(_ANYWHERE @ layout.cell)
    gradients = design.field.gradient(points)
    sizes = norms(gradients)
    return bool((design.workings.basis.grain(points, gradients / sizes[:, None]) > sizes).any())


def _fragile_nulls(design: Design, found: Survey) -> Array:
    """One of each orbit of the spurious nulls that the patches' grain may have made."""
    grid = found.grid
    nulls = found.positions
    every_null = np.vstack([nulls, design.nulls[has_null(design)]])
    nulls = nulls[grid.one_of_each_orbit(nulls)]
    hessians = design.field.hessian(nulls)
    is_soft = softness(hessians) < _SOFT
    soft = nulls[is_soft]
    if not len(soft):
        return soft
    weakest, _, _ = principal_curvatures(hessians[is_soft]).T
    shifts = design.workings.basis.grain(soft, softest_axes(hessians[is_soft])) / weakest
    # Two nulls merge under a field that would shift each by a quarter of their distance.
    apart = norms(shortest(every_null - soft[:, None], grid.cell))
    to_nearest = apart.min(axis=1, where=apart > 0, initial=np.inf)
    room = np.minimum(to_nearest / 4, grid.spacing(soft))
    return soft[_GRAIN_MARGIN * shifts > room]


@remembered
def least_kappa(design: Design) -> float:
    """The least κ that counts as a trap."""
    return WEAKEST * float(np.nanmin(np.append(strengths(design), 1)))


def least_softness(design: Design) -> float:
    """Softer nulls are part of a line, along which a linear trap has many by accident."""
    return LINEAR if is_linear(design).any() else _CONFINING


def _searched(design: Design, field: Field) -> Survey:
    grid = SearchGrid(design.layout, field)
    gradients = {slab: slab.gradient(field) for slab in grid.slabs()}
    seeds = np.vstack([slab.points(zero_seeds(values)) for slab, values in gradients.items()])
    seeds = seeds[grid.is_searched(seeds)]

    wanted = design.nulls[has_null(design)]
    found = np.empty((0, 3))
    fresh = wanted
    for _ in range(_ROUNDS):
        fresh = fresh[grid.one_of_each_orbit(fresh)]
        soft_axes = principal_axes(field.hessian(fresh))[:2]
        seeds = np.vstack([seeds, grid.beside(fresh, soft_axes, _TWINS)])
        fresh = _new_nulls(design, field, grid, seeds, known=np.vstack([wanted, found]))
        if not len(fresh):
            break
        found = np.vstack([found, fresh])
        seeds = np.empty((0, 3))

    kappas = kappa_of(field.hessian(found), design.layout.length_at(found))
    traps = list(map(Trap, grid.into_cell(found), kappas.tolist()))
    if (on_lines := is_linear(design)).any():
        lines = lines_beside(field, grid, design.nulls[on_lines], design.layout.sizes[on_lines])
        lines = lines[softness(field.hessian(lines)) <= least_softness(design)]  # others are found
        traps += [Trap(point, 0.0) for point in grid.into_cell(lines)]
    return Survey(field, grid, gradients, tuple(sorted(traps, key=lambda trap: trap.position[2])))


def _new_nulls(design: Design, field: Field, grid: SearchGrid, seeds: Array, known: Array) -> Array:
    """The nulls that count as traps to which the seeds lead, with their images."""
    spacing = grid.spacing(seeds)
    points = converge(field.quick.expansion, seeds, spacing, grid.limits)
    points[~grid.contains(points)] = np.nan
    points = points[distinct(points, _SAME * spacing, grid.cell, known)]
    if not len(points):
        return points

    hessians = field.hessian(points)
    is_confining = softness(hessians) > least_softness(design)
    is_strong = kappa_of(hessians, design.layout.length_at(points)) > least_kappa(design)
    points = points[is_confining & is_strong & field.resolves(points)]
    if grid.symmetry.is_trivial:
        return points
    points = grid.orbits(points)
    return points[distinct(points, _SAME * grid.spacing(points), grid.cell, known)]


def nearest_trap(design: Design, site: int) -> Array | None:
    """The null or the point of a valley that is nearest to a site, however far."""
    found = survey(design)
    grid = found.grid
    position = design.layout.positions[site]
    images = grid.orbits(position[None])
    in_wedge = images[grid.symmetry.beyond_wedge(images).argmin()]

    # A valley crosses one of the two upright slices through the site.
    seeds = []
    for slab, gradient in found.gradients.items():
        squared = (gradient**2).sum(axis=0)
        foot = in_wedge[:2] @ np.linalg.inv(slab.frame)
        for axis, coordinate in enumerate(foot, start=1):
            node = np.abs(slab.axes[axis] - coordinate).argmin()
            lowest = local_minima(squared.take(node, axis=axis))
            seeds.append(slab.points(np.insert(lowest, axis, node, axis=1)))
    starts = np.vstack(seeds)
    floors = valley_floors(found.field, grid, starts, 3 * grid.spacing(starts), reach=8)

    traps = np.vstack([grid.orbits(floors), design.nulls, found.positions])
    offsets = shortest(traps[~np.isnan(traps[:, 0])] - position, design.layout.cell)
    return position + offsets[np.linalg.norm(offsets, axis=1).argmin()] if len(offsets) else None
