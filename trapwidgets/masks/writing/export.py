"""Masks for the cleanroom."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import finite, positive, whole_pair
from trapwidgets.design import Design, checked_design
from trapwidgets.files.atomic import PathLike, replacing
from trapwidgets.geometry import named_areas
from trapwidgets.masks.formats import format_of
from trapwidgets.masks.writing.chip import chip_sites
from trapwidgets.masks.writing.drawing import draw, frame_of
from trapwidgets.masks.writing.floor_plan import FloorPlan, floor_plan
from trapwidgets.masks.writing.inspection import inspect
from trapwidgets.masks.writing.report import MaskReport, report
from trapwidgets.masks.writing.rounding import coarsest_grid, faithful_grid
from trapwidgets.masks.writing.wiring import cut_off, via_marks
from trapwidgets.masks.writing.writers import WRITERS

MAX_CELLS = 1_000  # along each vector
MIN_HEIGHT = 1e-8  # metres


def export(
    design: Design,
    path: PathLike,
    unit: float = 40e-6,
    *,
    cells: tuple[int, int] = (1, 1),
    gap: float = 0,
    controls: Any = None,
) -> MaskReport:
    """Write a design's metal as a mask, in micrometres.

    The layers are 1 "rf", 2 "ground", 3 "control", and the marks 4 "sites" and 5 "vias".

    Args:
        design: from `optimize`, `evaluate` or `load`.
        path: ends in .gds, .gds2, .gdsii, .dxf or .svg.
        unit: metres per layout unit.
        cells: how many cells of a lattice to draw along each of its vectors.
        gap: the space between electrodes in layout units, half from either side.
            The design's κ is that of no gap.
        controls: shapely polygons by name or in a list, in layout units, such as
            `subdivide(design)`. By default the layout's reserved metal.

    Returns:
        The traps that the written metal really makes, the narrowest feature, and the islands
        that need a via. A warning says if some site has no trap within a tenth of its height,
        or if a lead does not reach all outer rf metal.

    Raises:
        ValueError: for bad input; or if the final polygons overlap, have too narrow a gap or lack
            some metal. No file is written then.
    """
    layout = checked_design(design).layout
    write = WRITERS[format_of(path, *WRITERS)]
    unit = positive("unit", unit)
    gap = finite("gap", gap)
    if gap < 0:
        raise ValueError(f"gap must not be negative, got {gap:g}")
    cells = whole_pair("cells", cells, MAX_CELLS)
    if layout.cell is None and cells != (1, 1):
        raise ValueError(f"only a lattice can be tiled over cells, not a {type(layout).__name__}")
    if not layout.planar:
        raise ValueError("only electrodes that are polygons in a plane can be drawn on a mask")
    areas = named_areas("control", layout.reserved if controls is None else controls, layout.cell)
    height = layout.positions[:, 2].min() * unit
    if height < MIN_HEIGHT:
        raise ValueError(
            f"with unit={unit:g} the lowest site is {height:.3g} m high, below the limit of "
            f"{MIN_HEIGHT:g} m. The unit is in metres per layout unit."
        )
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
            f"{coarsest * 1e3:g} nm. If you meant {gap:g} m, pass gap={gap * 1e6 / microns:.6g}."
        )
