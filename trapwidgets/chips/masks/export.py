"""Masks for the cleanroom."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from shapely import Geometry

from trapwidgets.atomic import PathLike, replacing
from trapwidgets.cautions import caution
from trapwidgets.checks import Array, whole_pair
from trapwidgets.chips.formats import format_of
from trapwidgets.chips.masks.chip import chip_sites
from trapwidgets.chips.masks.drawing import draw, frame_of
from trapwidgets.chips.masks.floor_plan import FloorPlan, floor_plan
from trapwidgets.chips.masks.inspection import inspect
from trapwidgets.chips.masks.report import MaskReport, report
from trapwidgets.chips.masks.rounding import coarsest_grid, faithful_grid
from trapwidgets.chips.masks.wiring import cut_off, via_marks
from trapwidgets.chips.masks.writers import WRITERS
from trapwidgets.geometry import joined, named_areas, overlapping, wrapped
from trapwidgets.ions.operating_point import OperatingPoint, conditions_of, design_of
from trapwidgets.ions.statics import polygons_of, unused_name
from trapwidgets.method.design import Design, checked_gap
from trapwidgets.method.layouts.size import checked_unit

MAX_CELLS = 1_000  # along each vector


def export(
    design: Design | OperatingPoint,
    path: PathLike,
    unit: float | None = None,
    *,
    cells: tuple[int, int] = (1, 1),
    gap: float | None = None,
    controls: Any = None,
) -> MaskReport:
    """Write a design's metal as a mask, in micrometres.

    The layers are 1 "rf", 2 "ground", 3 "control", and the marks 4 "sites" and 5 "vias".

    Args:
        design: from `optimize`, `evaluate` or `load`; or an `OperatingPoint`.
        path: ends in .gds, .gds2, .gdsii, .dxf or .svg.
        unit: metres per layout unit; by default the layout's own, or the point's.
        cells: how many cells of a lattice to draw along each of its vectors.
        gap: the space between electrodes in layout units, half from either side. By default
            the one that the design was saved with, or 0. The design's κ is that of no gap.
        controls: shapely polygons by name or in a list, in layout units, such as
            `subdivide(design)`. By default the point's static electrodes, and the layout's
            reserved metal.

    Returns:
        The traps that the written metal really makes, the narrowest feature, and the islands
        that need a via. A warning says if some site has no trap within a tenth of its height,
        or if a lead does not reach all outer rf metal.

    Raises:
        ValueError: for bad input, or no size; or if the final polygons overlap, have too narrow a
            gap or lack some metal. No file is written then.
    """
    design = design_of(design)
    layout = design.layout
    write = WRITERS[format_of(path, *WRITERS)]
    gap = checked_gap(design, gap)
    cells = whole_pair("cells", cells, MAX_CELLS)
    if layout.cell is None and cells != (1, 1):
        raise ValueError(f"only a lattice can be tiled over cells, not a {type(layout).__name__}")
    if not layout.planar:
        raise ValueError("only electrodes that are polygons in a plane can be drawn on a mask")
    if controls is None:
        controls = _own_controls(design)
    areas = named_areas("control", controls, layout.cell)
    unit = checked_unit(layout.metres(unit), layout.positions[:, 2].min())
    height = layout.positions[:, 2].min() * unit
    if not design.electrodes:
        raise ValueError("the design has no rf metal to draw")

    microns = unit * 1e6  # in a layout unit
    coarsest = coarsest_grid(height * 1e6)  # in µm
    detail = coarsest / microns  # the same in layout units
    plan = floor_plan(design, areas, gap, detail)
    reach = np.abs(frame_of(plan, layout, cells).bounds).max()
    grid, doubts = faithful_grid(design, microns, coarsest, reach)
    step = grid / microns
    mask = draw(plan, layout, cells, step, grid)
    inspect(mask, plan, step, detail)
    result = replace(
        report(plan, mask, layout.cell, microns, detail),
        sites=chip_sites(mask, design, cells, gap, microns),
        secular=_of_the_rf(design) if layout.cell is None else None,
        site_count=len(layout.sites) * cells[0] * cells[1],
        cut_off=cut_off(mask) if layout.fixed_rf.intersects(plan.window.exterior) else (),
    )
    marks = mask.marks | {"vias": via_marks(mask, result.vias)}
    with replacing(path) as scratch:
        write(replace(mask, marks=marks), scratch)
    failing = [result.verdict] if result.trapping < len(result.sites) or result.cut_off else []
    for message in *failing, *_gap_doubts(plan, result, gap, microns, coarsest), *doubts:
        caution(message, stacklevel=2)
    return result


def _of_the_rf(design: Design) -> Array | None:
    """The secular frequencies (M, 3) in Hz without static voltages, if the design has a drive."""
    if not design.settings:
        return None
    drive = (design.settings[name] for name in ("ion", "voltage", "frequency"))
    return OperatingPoint(design, *drive).secular


def _own_controls(design: Design) -> dict[str, Geometry]:
    """The static electrodes of its settings, and the reserved metal that they leave alone."""
    layout = design.layout
    static = conditions_of(design).get("static", ())
    if fields := [each.name for each in static if not isinstance(each.electrode, Geometry)]:
        caution(f"the mask lacks the controls {fields}, which are no polygons", stacklevel=3)
    drawn = polygons_of(static)
    covered = wrapped(joined(drawn.values()), layout.cell)
    for name, area in layout.reserved.items():
        if not (static and overlapping([wrapped(area, layout.cell), covered])):
            drawn[unused_name(name, drawn)] = area
    if gaps := design.workings.gaps:  # as for their fields, and as for the rf metal
        return {name: gaps.share_of(area) for name, area in drawn.items()}
    return drawn


def _gap_doubts(
    plan: FloorPlan, result: MaskReport, gap: float, microns: float, coarsest: float
) -> Iterator[str]:
    """What is wrong with a `gap` in layout units of `microns` µm, on a grid of `coarsest` µm."""
    if plan.severed:
        yield f"a gap of {gap:g} is wider than a neck of the rf metal, and cuts it apart"
    if result.narrowest < gap * microns:
        x, y = np.round(result.narrowest_at, 2) + 0.0
        yield (
            f"a gap of {gap * microns:.3g} µm leaves {result.narrowest_layer} metal that is "
            f"narrower than the gap itself: {result.narrowest:.3g} µm at ({x:g}, {y:g}) µm. "
            f"Take a smaller gap, or optimise with min_feature={2 * gap:.3g} or more."
        )
    if 0 < gap * microns < coarsest:
        yield (
            f"a gap of {gap:g} layout units is {gap * microns * 1e3:.2g} nm, below a grid of "
            f"{coarsest * 1e3:g} nm."
        )
