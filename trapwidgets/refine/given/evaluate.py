"""Designs from electrodes that are given, not optimised."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array, one_of
from trapwidgets.curvature import Kind, kind_of
from trapwidgets.design import Design, GivenMetal, Workings, strengths
from trapwidgets.fields.accuracy import check_rf
from trapwidgets.fields.base import Field
from trapwidgets.geometry import checked_area, wrapped
from trapwidgets.layouts.base import Layout, checked_layout
from trapwidgets.refine.given.gaps import shared_gaps
from trapwidgets.solve.kinds import basis_for
from trapwidgets.traps.newton import softest_axes
from trapwidgets.traps.nulls import nearest_trap
from trapwidgets.traps.site_traps import SITE_REACH, site_traps
from trapwidgets.wording import direction_text, point_text

MAX_VERTICES = 2_000_000
_MAX_SEARCHED = 40  # sites; among more, the search for a lost site's nearest trap takes too long
_FOLDED = 1.5  # layers of metal in a lattice's cell, from which the electrodes were a tiling
_WORTH_A_NOTE = 0.01  # heights between a site and its null


def evaluate(layout: Layout, electrodes: Any, *, ground: Any = None) -> Design:
    """What given rf electrodes do at a layout's sites.

    Args:
        layout: the sites, and the lattice or cover. Its region does not clip the electrodes,
            and its `fixed_rf` is added to them.
        electrodes: shapely polygons in layout units, which on a lattice repeat and may
            cross the cell's border. For an `ElectrodeSet`, also the names of those at rf.
        ground: the polygons of all other metal, control electrodes included, if there are gaps.
            Each gap is then shared along its middle. Spaces wider than half the lowest
            height count as ground, as all gaps do without this argument.

    Returns:
        A design whose `nulls` are the nulls nearest to the sites, and `kappa` their κ.
        Both are NaN for a site with no null within half its height, and `notes` says so.
        In a linear trap κ is 0, and the null is the nearest point of the line or valley.
    """
    layout = checked_layout(layout)
    if isinstance(electrodes, str):
        electrodes = [electrodes]
    if isinstance(electrodes, Iterable) and not isinstance(electrodes, dict):
        electrodes = list(electrodes)
    are_names = isinstance(electrodes, list) and all(isinstance(item, str) for item in electrodes)
    if layout.given and are_names:
        if ground is not None:
            raise ValueError("ground applies only to rf polygons, not to the names of electrodes")
        return _of_names(layout, electrodes)
    return _of_polygons(layout, electrodes, ground)


def _of_names(layout: Layout, names: list[str]) -> Design:
    chosen = {one_of("electrode", name, layout.given) for name in names}
    pattern = np.array([float(name in chosen) for name in layout.given])
    basis = basis_for(layout)
    metal = basis.given_metal(pattern) or GivenMetal(shapely.Polygon())
    field = basis.field(pattern)
    check_rf(field, layout.positions, layout.sizes.min())
    return _measured(layout, field, Workings(metal, basis), pattern)


def _of_polygons(layout: Layout, electrodes: Any, ground: Any) -> Design:
    if not layout.planar:
        raise ValueError("for electrodes that are not polygons, give the names of those at rf")
    drawn = checked_area("electrodes", electrodes)
    vertices = shapely.get_num_coordinates(drawn)
    if vertices > MAX_VERTICES:
        raise ValueError(
            f"the electrodes' {vertices:,} vertices are beyond the limit of {MAX_VERTICES:,}"
        )
    area = wrapped(drawn, layout.cell)
    copies = drawn.area / (area.area or np.inf)
    if ground is not None:
        other = wrapped(checked_area("ground", ground), layout.cell)
        area = shared_gaps(area, other, layout.cell, layout.sizes.min())
    area = layout.with_fixed_rf(area)
    design = _measured(layout, layout.field_of(area), Workings(GivenMetal(area)))
    if copies < _FOLDED:
        return design
    note = (
        f"The electrodes fill the cell about {copies:.0f} times, and were folded into an infinite "
        "lattice. A chip with only this metal has other traps, or none: for those, evaluate a "
        "FiniteArray of its sites."
    )
    return replace(design, notes=(*design.notes, note))


def _measured(
    layout: Layout, field: Field, workings: Workings, pattern: Array | None = None
) -> Design:
    metal = workings.metal.sketch()
    nulls, hessians, kappa = site_traps(layout, field, metal if pattern is None else None)
    # A uniform potential has no field but rounding error, and that has nulls everywhere.
    is_uniform = _is_uniform(layout, metal)
    if is_uniform:
        nulls[:] = np.nan
        kappa[:] = np.nan
    found = kind_of(kappa) != Kind.NONE
    design = Design(
        layout=layout,
        field=field,
        kappa=kappa,
        nulls=nulls,
        scale=_fitted_scale(hessians[found], layout.curvatures[found]),
        pattern=pattern,
        workings=workings,
    )
    search = not is_uniform and len(kappa) <= _MAX_SEARCHED
    notes = [note for site in range(len(kappa)) for note in _notes(design, site, search)]
    return replace(design, notes=tuple(notes))


def _fitted_scale(hessians: Array, curvatures: Array) -> float:
    """The C that fits Φ″ = C·Γ by least squares; NaN without any site."""
    if not len(hessians):
        return np.nan
    return float((hessians * curvatures).sum() / (curvatures**2).sum())


def _is_uniform(layout: Layout, metal: Geometry) -> bool:
    return layout.cell is not None and metal.area > (1 - 1e-12) * layout.region.area


def _notes(design: Design, site: int, search: bool) -> Iterator[str]:
    null = design.nulls[site]
    position = design.layout.positions[site]
    size = design.layout.sizes[site]
    kind = kind_of(design.kappa[site])
    if kind == Kind.NONE:
        nearest = nearest_trap(design, site) if search else None
        hint = "" if nearest is None else f" The nearest trap is at {point_text(nearest)}."
        reach = f"{SITE_REACH * size:.3g} of it"
        bounds = design.layout.bounds
        if bounds is not None and np.abs(bounds - position).min() < SITE_REACH * size:
            reach += ", as far as the grids or bounds reach; there may be one beyond them"
        yield f"Site {site} has no rf null within {reach}.{hint}"
        return
    shift = np.linalg.norm(null - position)
    if shift >= _WORTH_A_NOTE * size:
        yield f"The null of site {site} lies {shift:.3g} away from it."
    if kind == Kind.LINEAR:
        gradient, hessian = design.field.expansion(null[None])
        (axis,) = softest_axes(hessian)
        yield (
            f"Site {site} is a linear trap along {direction_text(axis)}, so κ is 0. Its radial "
            f"curvature is {strengths(design)[site]:.4g} in the units of κ, and an axial field of "
            f"{abs(gradient[0] @ axis):.2g} U_rf per unit of length remains."
        )
