"""Which symmetry a problem has, and which of its conditions that leaves independent.

The program is convex. So if a group maps the whole problem onto itself, the mean of an optimum's
images is an optimum too, and nothing is lost by looking among symmetric patterns alone (Gatermann
and Parrilo, J. Pure Appl. Algebra 192, 95, 2004). In those, one site of each orbit stands for all.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.linalg import qr
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.geometry import joined
from trapwidgets.method.fields.base import GRADIENT
from trapwidgets.method.layouts.base import SAME_PLACE, Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.symmetry import NONE, Symmetry, largest, possible_around

CURVATURE_ROWS = {"xx": (0, 0), "xy": (0, 1), "xz": (0, 2), "yy": (1, 1), "yz": (1, 2)}
SITE_ROWS = (*GRADIENT, *CURVATURE_ROWS)
_SAME_SIZE = 1e-6  # of a curvature or a bound
_ROUND = 64  # sides from which a regular polygon stands for a disc
_FINER = 3  # times as many sides has the polygon that replaces it


def symmetry_of(layout: Layout) -> Symmetry:
    """The largest group of the sites, their curvatures, the region and all given metal."""
    if layout.cell is not None or layout.given:
        return NONE
    height = layout.sizes.min()

    def holds(group: Symmetry) -> bool:
        if not _keeps_sites(group, layout):
            return False
        areas = region_under(group, layout), joined(layout.reserved.values()), layout.fixed_rf
        return all(group.maps_onto_itself(area, height) for area in areas)

    return largest(possible_around(layout.positions, SAME_PLACE * height), holds)


def kept_part(
    symmetry: Symmetry,
    layout: Layout,
    constraints: Sequence[Constraint],
    choices: Sequence[Array] = (),
) -> Symmetry:
    """The largest part of `symmetry` that the constraints keep, and each choice of signs (M,)."""

    def holds(group: Symmetry) -> bool:
        if not _keeps_sites(group, layout):
            return False
        partners = _site_partners(group, layout)
        keeps_signs = all((signs[partners] == signs).all() for signs in choices)
        return keeps_signs and bool((_constraint_partners(group, layout, constraints) >= 0).all())

    return largest(symmetry.subgroups(), holds)


def wedge_of(layout: Layout, symmetry: Symmetry) -> Layout:
    """The layout with its region cut to one wedge."""
    if symmetry.is_trivial:
        return layout
    return layout.changed(region=symmetry.in_wedge(region_under(symmetry, layout)))


def with_region_under(group: Symmetry, layout: Layout) -> Layout:
    """The layout with its `region_under` the group."""
    return layout if group.is_trivial else layout.changed(region=region_under(group, layout))


def region_under(group: Symmetry, layout: Layout) -> Geometry:
    """The region; or if it is a disc about the centre, the same with corners that fit the group.

    That one lies within the region, and its area is at most 0.1 % less.
    """
    region = layout.region
    if group.is_trivial or not isinstance(region, Polygon) or region.interiors:
        return region
    corners = shapely.get_coordinates(region) - group.centre
    radii = np.linalg.norm(corners, axis=1)
    sides = len(corners) - 1
    inner_radius = np.linalg.norm(corners[1:] + corners[:-1], axis=1).min() / 2
    is_disc = sides >= _ROUND and inner_radius >= (1 - 1e-6) * radii.max() * np.cos(np.pi / sides)
    if not is_disc or group.maps_onto_itself(region, layout.sizes.min()):
        return region
    count = len(group) * int(np.ceil(_FINER * sides / len(group)))
    angles = 2 * np.pi * np.arange(count) / count
    circle = inner_radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return Polygon(circle @ group.frame + group.centre)


def site_rows(symmetry: Symmetry, layout: Layout) -> dict[int, tuple[str, ...]]:
    """For the first site of each orbit, the derivatives that a symmetric Φ leaves free."""
    if symmetry.is_trivial:
        return dict.fromkeys(range(len(layout.sites)), SITE_ROWS)
    partners = _site_partners(symmetry, layout)
    firsts = np.unique(partners.min(axis=0)).tolist()
    return {site: _free_rows(symmetry.matrices[partners[:, site] == site]) for site in firsts}


def independent_constraints(
    symmetry: Symmetry, layout: Layout, constraints: Sequence[Constraint]
) -> list[Constraint]:
    """One of each orbit, without those on derivatives that the symmetry makes zero."""
    if symmetry.is_trivial:
        return list(constraints)
    partners = _constraint_partners(symmetry, layout, constraints)
    independent = []
    for index, constraint in enumerate(constraints):
        staying = symmetry.matrices[partners[:, index] == index]
        images = [_turned_derivative(matrix, constraint.derivative) for matrix in staying]
        is_zero = (constraint.derivative, -1) in images
        if index == partners[:, index].min() and not is_zero:
            independent.append(constraint)
    return independent


def _site_partners(group: Symmetry, layout: Layout) -> Array:
    return group.partners(layout.positions, SAME_PLACE * layout.sizes.min())


def _keeps_sites(group: Symmetry, layout: Layout) -> bool:
    partners = _site_partners(group, layout)
    if (partners < 0).any():
        return False
    curvatures = layout.curvatures
    matrices = group.matrices[:, None]
    turned = matrices @ curvatures @ matrices.swapaxes(-1, -2)
    # Each is judged by its weakest axis, whose frequency an error changes most.
    sizes = np.abs(np.linalg.eigvalsh(curvatures))
    allowed = _SAME_SIZE * np.maximum(sizes.min(axis=1), 1e-6 * sizes.max(axis=1))
    return bool((np.abs(turned - curvatures[partners]).max(axis=(-1, -2)) <= allowed).all())


def _free_rows(matrices: Array) -> tuple[str, ...]:
    """Those of a site's eight rows that fix all others, where these members leave it in place."""
    if len(matrices) == 1:
        return SITE_ROWS
    # Averaging over the members projects a gradient or a curvature onto the symmetric ones.
    projector = np.zeros((8, 8))
    projector[:3, :3] = matrices.mean(axis=0)
    for column, (i, j) in enumerate(CURVATURE_ROWS.values(), start=3):
        curvature = np.zeros((3, 3))
        curvature[i, j] = curvature[j, i] = 1
        curvature[2, 2] = -np.trace(curvature)
        mean = (matrices @ curvature @ matrices.swapaxes(1, 2)).mean(axis=0)
        projector[3:, column] = [mean[entry] for entry in CURVATURE_ROWS.values()]
    rank = round(np.trace(projector))
    _, most_independent = qr(projector.T, mode="r", pivoting=True)
    return tuple(SITE_ROWS[row] for row in sorted(most_independent[:rank]))


def _constraint_partners(
    group: Symmetry, layout: Layout, constraints: Sequence[Constraint]
) -> Array:
    """The index (G, K) of the constraint onto which each member maps each; −1 if there is none."""
    partners = np.full((len(group), len(constraints)), -1)
    if not constraints:
        return partners
    positions = np.array([constraint.position for constraint in constraints])
    names = np.array([constraint.derivative for constraint in constraints])
    bounds = np.array([_bounds(constraint) for constraint in constraints])
    tolerance = SAME_PLACE * layout.sizes.min()
    for member, images in enumerate(group.images(positions)):
        for index, constraint in enumerate(constraints):
            turned = _turned_derivative(group.matrices[member], constraint.derivative)
            if turned is None:
                return partners
            name, sign = turned
            is_there = np.linalg.norm(positions - images[index], axis=1) <= tolerance
            is_alike = np.isclose(bounds, np.sort(sign * bounds[index]), _SAME_SIZE, 0).all(axis=1)
            matches = np.flatnonzero(is_there & is_alike & (names == name))
            if not len(matches):
                return partners
            partners[member, index] = matches[0]
    return partners


def _bounds(constraint: Constraint) -> tuple[float, float]:
    lower = -np.inf if constraint.lower is None else constraint.lower
    upper = np.inf if constraint.upper is None else constraint.upper
    return lower, upper


def _turned_derivative(matrix: Array, name: str) -> tuple[str, int] | None:
    """The derivative into which a member turns this one, and its sign; None if into a mixture."""
    letters = []
    sign = 1
    for letter in name:
        direction = matrix[:, "xyz".index(letter)]
        axis = np.abs(direction).argmax()
        if np.abs(np.delete(direction, axis)).max() > 1e-9:
            return None
        letters.append("xyz"[axis])
        sign *= int(np.sign(direction[axis]))
    return "".join(sorted(letters)), sign
