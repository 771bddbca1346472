"""A floor plan tiled, scaled and rounded to the grid of a file."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.cells import into_cell
from trapwidgets.checks import Array
from trapwidgets.chips.formats import MAX_VERTICES
from trapwidgets.chips.masks.floor_plan import Electrode, FloorPlan, blunted
from trapwidgets.chips.masks.rounding import rounded
from trapwidgets.geometry import cell_outline, polygonal, polygons_in, tiled
from trapwidgets.method.layouts.base import Layout

_CROSS = shapely.box(-5, -1, 5, 1) | shapely.box(-1, -5, 1, 5)
_MARK_SIZE = 0.02  # in heights, for each unit of the cross
_SHORTEST_EDGE = 20  # steps of the grid
_MAX_NAME = 120  # characters; in UTF-8 they fit the 512 bytes of a GDSII text


class Label(NamedTuple):
    layer: str
    text: str
    x: float
    y: float


@dataclass(frozen=True)
class Mask:
    """What goes into a file. All coordinates are whole numbers of `grid`, which is in µm.

    Attributes:
        electrodes: those of the floor plan, in the same order.
        marks: polygons that are no metal, by layer.
        frame: the outline of all metal.
        is_gapless: the electrodes touch.
    """

    electrodes: tuple[Electrode, ...]
    marks: dict[str, list[Polygon]]
    labels: list[Label]
    frame: Polygon
    grid: float
    text_height: float
    is_gapless: bool

    def on_layer(self, layer: str) -> list[Polygon]:
        metal = [electrode.area for electrode in self.electrodes if layer in electrode.layers]
        return polygons_in(metal) + self.marks.get(layer, [])


def draw(plan: FloorPlan, layout: Layout, cells: tuple[int, int], step: float, grid: float) -> Mask:
    """The mask of `plan`, on a grid that is `step` in layout units and `grid` in µm."""
    feet = into_cell(layout.positions[:, :2], layout.cell, 1e-9)
    areas = [polygonal(electrode.area & plan.window) for electrode in plan.electrodes]
    in_one_cell = int(shapely.get_num_coordinates(areas).sum())
    in_one_cell += len(_CROSS.exterior.coords) * len(feet)
    count = in_one_cell * math.prod(cells)
    if count > MAX_VERTICES:
        raise ValueError(
            f"the mask would have {count:,} vertices, beyond the limit of {MAX_VERTICES:,}. "
            "Export fewer cells, and repeat them as an array in a layout editor."
        )
    frame = frame_of(plan, layout, cells)
    tilings = [tiled(area, layout.cell, *map(range, cells)) for area in areas]
    if plan.gap:
        on_grid = [_with_gaps(area, frame, plan, step) for area in tilings]
    else:
        on_grid = _gapless([polygonal(rounded(area, step)) for area in tilings])
    electrodes = tuple(
        replace(electrode, area=area)
        for electrode, area in zip(plan.electrodes, on_grid, strict=True)
    )

    shifts = np.array(list(product(*map(range, cells)))) @ layout.frame

    def in_every_cell(point: Array) -> Array:
        return np.round((point + shifts) / step)

    labels = []
    for electrode, area in zip(plan.electrodes, areas, strict=True):
        if electrode.name is not None and not area.is_empty:
            text = "".join(c if c.isprintable() else " " for c in electrode.name[:_MAX_NAME])
            pieces = polygons_in(area)
            if layout.cell is not None:  # the cell's border cuts what is one piece in a tiling
                pieces = [max(pieces, key=lambda part: part.area)]
            for inside in shapely.get_coordinates(shapely.point_on_surface(pieces)):
                labels += [Label("control", text, *at) for at in in_every_cell(inside)]
    size = _MARK_SIZE * layout.positions[:, 2].min() / step
    cross = np.round(shapely.get_coordinates(_CROSS) * size)
    crosses = []
    for index, foot in enumerate(feet):
        for at in in_every_cell(foot):
            crosses.append(Polygon(cross + at))
            labels.append(Label("sites", f"site {index}", *at))
    (outline,) = rounded(frame, step)
    return Mask(
        electrodes=electrodes,
        marks={"sites": crosses},
        labels=labels,
        frame=outline,
        grid=grid,
        text_height=4 * size,
        is_gapless=not plan.gap,
    )


def _with_gaps(area: Geometry, frame: Polygon, plan: FloorPlan, step: float) -> Geometry:
    """On the grid, without the slivers that the border cuts off, and without teeth."""
    border = frame.exterior
    shapely.prepare(border)
    pieces = [
        blunted(piece, plan.least_width, plan.gap) if border.dwithin(piece, step) else piece
        for piece in polygons_in(area)
    ]
    on_grid = polygonal(rounded(polygonal(pieces), step)).simplify(1)
    # Rounding can turn an edge of a few steps any way.
    shortest_edge = min(_SHORTEST_EDGE, plan.gap / step / 20)
    spaced = shapely.remove_repeated_points(on_grid, shortest_edge).simplify(1)
    return polygonal(spaced if spaced.is_valid else on_grid)


def _gapless(areas: list[Geometry]) -> list[Geometry]:
    """Rounded areas that fill the mask, with the same vertices on both sides of every border.

    Where three meet, they were rounded differently. So all outlines are rounded together, and
    each face that they enclose goes to the area that has it.
    """
    if len(areas) == 2:
        return areas
    outlines = shapely.union_all(shapely.boundary(areas), grid_size=1)
    faces = shapely.get_parts(shapely.polygonize([outlines]))
    pieces, owners = shapely.get_parts(areas, return_index=True)
    owner = owners[shapely.STRtree(pieces).nearest(shapely.point_on_surface(faces))]
    return [polygonal(shapely.union_all(faces[owner == i], grid_size=1)) for i in range(len(areas))]


def frame_of(plan: FloorPlan, layout: Layout, cells: tuple[int, int]) -> Polygon:
    """The outline of the whole mask, in layout units."""
    if layout.cell is None:
        return plan.window
    return cell_outline(layout.cell * np.array(cells)[:, None])
