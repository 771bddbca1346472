"""Designs from electrodes that are given, not optimised."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array, finite, one_of
from trapwidgets.geometry import checked_area, joined, polygonal, wrapped
from trapwidgets.method.curvature import Kind, kind_of
from trapwidgets.method.design import Design, GivenMetal, Workings, strengths
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.uncertainty import check_rf
from trapwidgets.method.gaps import HAIRLINE, WIDEST_GAP, Gaps
from trapwidgets.method.layouts.base import Layout, checked_layout
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.kinds import basis_for
from trapwidgets.method.traps.newton import softest_axes
from trapwidgets.method.traps.nulls import nearest_trap
from trapwidgets.method.traps.site_traps import SITE_REACH, site_traps
from trapwidgets.wording import direction_text, point_text

MAX_VERTICES = 2_000_000
MAX_AMPLITUDE = 10  # times the drive's
_GUESSES = (1, 1.5, 0.7)  # times the sites' heights, from which to look for the drawn rf's nulls
_MAX_SEARCHED = 40  # sites; among more, the search for a lost site's nearest trap takes too long
_FOLDED = 1.5  # layers of metal in a lattice's cell, from which the electrodes were a tiling
_WORTH_A_NOTE = 0.01  # heights between a site and its null


def evaluate(layout: Layout, electrodes: Any, *, ground: Any = None) -> Design:
    """What given rf electrodes do at a layout's sites.

    Args:
        layout: the sites, and the lattice or cover. Its region does not clip the electrodes,
            and its `fixed_rf` is added to them.
        electrodes: shapely polygons in layout units, which on a lattice repeat and may
            cross the cell's border. For an `ElectrodeSet`, also the names of those at rf; or a
            dict from names to amplitudes relative to the drive's, negative in antiphase.
        ground: the polygons of all other metal, control electrodes included, if there are gaps.
            The layout's own named electrodes need not be among them. Each gap is then shared
            along its middle, also for `static`, `shims` and `compensate`. Spaces wider than half
            the lowest null's height count as ground, as all gaps do without this argument.

    Returns:
        A design whose `nulls` are the nulls nearest to the sites, and `kappa` their κ.
        Both are NaN for a site with no null within half its height, and `notes` says so.
        In a linear trap κ is 0, and the null is the nearest point of the line or valley.
    """
    layout = checked_layout(layout)
    if isinstance(electrodes, str):
        electrodes = [electrodes]
    if isinstance(electrodes, Iterable) and not isinstance(electrodes, Mapping):
        electrodes = list(electrodes)
    amplitudes = _amplitudes(layout, electrodes)
    if amplitudes is None:
        design = _of_polygons(layout, electrodes, ground)
    else:
        design = _of_amplitudes(layout, amplitudes, ground)
    # Metal that was left out is the likely cause of all other notes, so it comes first.
    return replace(design, notes=(*_bare_notes(design), *design.notes))


def _amplitudes(layout: Layout, electrodes: Any) -> dict[str, float] | None:
    """The rf amplitude of each of the layout's electrodes; None if polygons are given."""
    if isinstance(electrodes, list) and all(isinstance(item, str) for item in electrodes):
        electrodes = dict.fromkeys(electrodes, 1)
    if not layout.given or not isinstance(electrodes, Mapping):
        return None
    if any(isinstance(item, Geometry) for item in electrodes.values()):
        return None
    amplitudes = dict.fromkeys(layout.given, 0.0)
    for name, value in electrodes.items():
        one_of("electrode", name, layout.given)
        amplitudes[name] = finite(f"the amplitude of {name!r}", value)
        if abs(amplitudes[name]) > MAX_AMPLITUDE:
            raise ValueError(
                f"the amplitude {value:g} of {name!r} is beyond the limit of {MAX_AMPLITUDE}. "
                "It is relative to the drive's, and not in volts."
            )
    return amplitudes


def _of_amplitudes(layout: Layout, amplitudes: dict[str, float], ground: Any) -> Design:
    pattern = np.array(list(amplitudes.values()))
    driven = [name for name in layout.named_metal if amplitudes[name]]
    gaps = None
    if ground is not None:
        if not layout.planar:
            raise ValueError("ground applies only if all electrodes are polygons")
        rf = joined(layout.named_metal[name] for name in driven)
        gaps = _gaps(layout, rf, ground, basis_for(layout).field(pattern))
        shares = {name: gaps.share_of(area) for name, area in layout.named_metal.items()}
        layout = layout.with_sites(layout.sites, electrodes=shares)
    basis = basis_for(layout)
    metal = basis.given_metal(pattern != 0) or GivenMetal(shapely.Polygon())
    if not np.isin(pattern, (0, 1)).all():
        caveat = "polygons have no amplitudes: in them, and on a mask, all rf is at the full one"
        metal = GivenMetal(metal.sketch(), caveat)
    field = basis.field(pattern)
    check_rf(field, layout.positions, layout.sizes.min())
    return _measured(layout, field, Workings(metal, basis, gaps=gaps), pattern)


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
    gaps = None
    if ground is not None:
        gaps = _gaps(layout, area, ground, layout.field_of(layout.with_fixed_rf(area)))
        area = gaps.share_of(area)
    area = layout.with_fixed_rf(area)
    design = _measured(layout, layout.field_of(area), Workings(GivenMetal(area), gaps=gaps))
    if copies < _FOLDED:
        return design
    note = (
        f"The electrodes fill the cell about {copies:.0f} times, and were folded into an infinite "
        "lattice. A chip with only this metal has other traps, or none: for those, evaluate a "
        "FiniteArray of its sites."
    )
    return replace(design, notes=(*design.notes, note))


def _gaps(layout: Layout, rf: Geometry, ground: Any, unshared: Field) -> Gaps:
    """The gaps between `rf`, whose field is `unshared` as it is drawn, and all other metal."""
    other = wrapped(checked_area("ground", ground, allow_empty=True), layout.cell)
    named = (wrapped(area, layout.cell) for area in layout.named_metal.values())
    given = polygonal([rf, other])
    left_out = [area for area in named if not given.intersects(area.point_on_surface())]
    other = joined([other, *left_out])
    if other.is_empty or rf.is_empty:
        raise ValueError(
            f"{'ground' if other.is_empty else 'the rf'} is empty: it must have an area"
        )
    height = _null_height(layout, unshared)
    overlap = polygonal(rf & other).buffer(-HAIRLINE * height)
    if not overlap.is_empty:
        place = point_text(shapely.get_coordinates(overlap.point_on_surface())[0])
        raise ValueError(f"the rf electrodes and ground overlap, for example at {place}")
    return Gaps(rf, other, layout.cell, height)


def _null_height(layout: Layout, field: Field) -> float:
    """That of the lowest null at the sites, to two digits, so that their own does not matter."""
    for factor in _GUESSES:
        positions = layout.positions * (1, 1, factor)
        if layout.cover is not None and positions[:, 2].max() >= layout.cover:
            continue
        guessed = layout.changed(sites=tuple(map(Site, positions, layout.curvatures)))
        heights = site_traps(guessed, field).nulls[:, 2]
        if not np.isnan(heights).all():
            return float(f"{np.nanmin(heights):.2g}")
    return float(layout.sizes.min())


def _bare_notes(design: Design) -> Iterator[str]:
    gaps = design.workings.gaps
    if gaps is None:
        return
    place = gaps.bare_place(design.layout.positions[:, :2])
    if place is not None:
        yield (
            f"The bare area at {point_text(place)} is wider than {WIDEST_GAP * gaps.height:.3g}, "
            "half the null's height. It is too wide for a gap, and counts as ground; so does any "
            "other like it. If metal lies there, add it to `ground`, which must hold the control "
            "electrodes too. Of a mask, read_electrodes gives all that as the layer 'not rf'."
        )


def _measured(
    layout: Layout, field: Field, workings: Workings, pattern: Array | None = None
) -> Design:
    metal = workings.metal.sketch()
    nulls, hessians, kappa = site_traps(layout, field)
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
