"""The null, or the line of nulls, that serves each site."""

from typing import NamedTuple

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import Kind, kind_of, site_kappa, softness
from trapwidgets.method.fields.base import Field
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.traps.newton import converge, softest_axes
from trapwidgets.method.traps.search_grid import SearchGrid

SITE_REACH = 0.5  # heights within which a null still belongs to a site
# Seeds around a site whose null is not right beside it, in heights.
_AROUND = np.mgrid[-1:2, -1:2, -2:3].reshape(3, -1).T * [0.25, 0.25, 0.2]
_BETWEEN_SEEDS = 0.21  # heights from any point among them to the nearest
_WEAKEST_SEEDS = 4  # in the weakest field are followed even if Newton's first step is long
_VALLEY_SOFTNESS = 0.2  # the least curvature over the largest
_VALLEY_STEP = 0.3  # heights along the axis; unlike a dimple, a valley is still soft there
_AXIAL_FIELD = 0.1  # of radial curvature × height: about half the field at the radial barrier


class SiteTraps(NamedTuple):
    """For each of M sites; the null and κ are NaN if none is near."""

    nulls: Array  # (M, 3)
    hessians: Array  # Φ″ there, or else at the site: (M, 3, 3)
    kappa: Array  # (M,)


def site_traps(layout: Layout, field: Field) -> SiteTraps:
    """The null that is nearest to each site, and its curvature.

    Above rails, the nearest point of the valley stands for the null, and κ is 0.
    """
    grid = SearchGrid(layout, field)
    nulls = _nearest_nulls(layout, field, grid)
    traps = _measured(layout, field, nulls)
    others = np.flatnonzero(kind_of(traps.kappa) != Kind.POINT)
    if not len(others):
        return traps

    floors = valley_floors(field, grid, layout.positions[others], layout.sizes[others], reach=12)
    lines = []
    for site, floor in zip(others.tolist(), floors, strict=True):
        served = _serving(layout, grid, site, floor[None])
        if not np.isnan(served[0]):
            nulls[site] = served
            lines.append(site)
    traps = _measured(layout, field, nulls)
    traps.kappa[lines] = 0
    return traps


def _measured(layout: Layout, field: Field, nulls: Array) -> SiteTraps:
    is_lost = np.isnan(nulls[:, 0])
    hessians = field.hessian(np.where(is_lost[:, None], layout.positions, nulls))
    kappa = site_kappa(layout, hessians, layout.length_at(nulls))
    return SiteTraps(nulls, hessians, np.where(is_lost, np.nan, kappa))


def _nearest_nulls(layout: Layout, field: Field, grid: SearchGrid) -> Array:
    """By Newton's method from each site; and from seeds around it, if that led anywhere far."""
    sites = layout.positions
    sizes = layout.sizes
    spacing = np.minimum(grid.spacing(sites), sizes / 10)
    nulls = converge(field.expansion, sites, spacing, grid.limits, reach=12)

    is_sure = np.linalg.norm(nulls - sites, axis=1) < spacing / 10
    rivals = np.full((len(sites), len(_AROUND), 3), np.nan)
    if not is_sure.all():
        unsure = ~is_sure
        rivals[unsure] = _nulls_around(field, grid, sites[unsure], sizes[unsure], nulls[unsure])
    for site in range(len(sites)):
        nulls[site] = _serving(layout, grid, site, np.vstack([nulls[site], rivals[site]]))
    return nulls


def _serving(layout: Layout, grid: SearchGrid, site: int, points: Array) -> Array:
    """The nearest of the points, if it is within reach and no other site is nearer; else NaN."""
    distances = np.linalg.norm(points - layout.positions[site], axis=1)
    distances[np.isnan(distances) | grid.near_metal(points)] = np.inf
    point = points[distances.argmin()]
    to_sites = np.linalg.norm(shortest(point - layout.positions, layout.cell), axis=1)
    reach = min(SITE_REACH * layout.sizes[site], (1 + 1e-9) * to_sites.min())
    return point if distances.min() <= reach else np.full(3, np.nan)


def _nulls_around(
    field: Field, grid: SearchGrid, sites: Array, sizes: Array, known: Array
) -> Array:
    """Nulls (M, len(_AROUND), 3) that may be nearer to the sites than the `known` ones, or NaN."""
    seeds = sites[:, None] + sizes[:, None, None] * _AROUND
    seed_sizes = np.broadcast_to(sizes[:, None], seeds.shape[:2])
    # A nearer null has a seed beside it.
    furthest = np.linalg.norm(known - sites, axis=1) / sizes + _BETWEEN_SEEDS
    is_too_far = np.linalg.norm(_AROUND, axis=1) > furthest[:, None]
    is_useful = grid.contains(seeds) & ~is_too_far

    gradients, hessians = field.expansion(seeds[is_useful])
    strength = np.full(is_useful.shape, np.inf)
    strength[is_useful] = np.linalg.norm(gradients, axis=1)
    newton_steps = np.linalg.pinv(hessians) @ gradients[..., None]
    first_step = np.full(is_useful.shape, np.inf)
    first_step[is_useful] = np.linalg.norm(newton_steps, axis=(1, 2))
    is_weakest = strength <= np.sort(strength, axis=1)[:, [_WEAKEST_SEEDS - 1]]
    is_useful &= is_weakest | (first_step < _BETWEEN_SEEDS * seed_sizes)

    spacing = seed_sizes[is_useful] / 10
    nulls = np.full(seeds.shape, np.nan)
    nulls[is_useful] = converge(field.expansion, seeds[is_useful], spacing, grid.limits, reach=5)
    return nulls


def valley_floors(field: Field, grid: SearchGrid, seeds: Array, sizes: Array, reach: int) -> Array:
    """For each seed (P, 3) the nearest point of a line of nulls or a valley, or NaN."""
    spacing = sizes / 10
    points = converge(field.expansion, seeds, spacing, grid.limits, reach, across=True)
    found = ~np.isnan(points[:, 0])
    if not found.any():
        return points

    # The way down drifts along the valley, so go back to the foot of the seed.
    _, hessians = field.expansion(points[found])
    axes = softest_axes(hessians)
    drift = ((points - seeds)[found] * axes).sum(axis=1, keepdims=True)
    feet = points[found] - drift * axes
    points[found] = converge(field.expansion, feet, spacing[found], grid.limits, across=True)

    left = np.flatnonzero(~np.isnan(points[:, 0]))
    if len(left):
        is_valley = _is_valley(field, grid, points[left], sizes[left])
        points[left[~is_valley]] = np.nan
    return points


def _is_valley(field: Field, grid: SearchGrid, points: Array, sizes: Array) -> Array:
    """At which points (P, 3) the field is weak, and one axis stays soft for a step to each side."""
    gradients, hessians = field.expansion(points)
    radial_field = np.abs(np.linalg.eigvalsh(hessians)).max(axis=1) * sizes
    is_valley = np.linalg.norm(gradients, axis=1) < _AXIAL_FIELD * radial_field
    is_valley &= ~grid.near_metal(points)
    step = _VALLEY_STEP * sizes[:, None] * softest_axes(hessians)
    for beside in points - step, points, points + step:
        _, hessians_there = field.expansion(beside.clip(*grid.limits))
        is_valley &= softness(hessians_there) < _VALLEY_SOFTNESS
    return is_valley
