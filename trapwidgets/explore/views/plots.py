"""Flat pictures, with matplotlib."""

import io
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from shapely import Geometry
from shapely.plotting import patch_from_polygon

from trapwidgets.checks import Array
from trapwidgets.explore.views import style
from trapwidgets.explore.views.window import Window, sketch
from trapwidgets.geometry import checked_area, named_areas, polygonal, tiled
from trapwidgets.method.design import Design, checked_design
from trapwidgets.method.traps.spurious import find_spurious


def plot(
    design: Design,
    ax: Axes | None = None,
    *,
    width: float | None = None,
    spurious: bool = True,
    outline: Any = None,
    controls: Any = None,
) -> Axes:
    """Draw a design from above: ground white, rf blue, and a triangle at each site.

    Args:
        design: any design.
        ax: where to draw; by default a new pyplot figure.
        width: the side of the square shown, in layout units; by default a few cells, or all.
        spurious: mark the spurious nulls with dots.
        outline: polygons to draw as lines on top, such as another design's `electrodes`.
        controls: control electrodes to draw in grey; by default the layout's reserved metal.
    """
    layout = checked_design(design).layout
    window = Window.around(design, width)
    if ax is None:
        ax = new_axes(4.2, 4.2)

    def fill(area: Geometry, **look: Any) -> None:
        metal = polygonal(tiled(area, window.cell, *window.cells()))
        if not metal.is_empty:
            oriented = shapely.orient_polygons(metal)  # matplotlib needs holes wound the other way
            ax.add_patch(patch_from_polygon(oriented, **look))

    def mark(points: Array, marker: str, **look: Any) -> None:
        shown, _ = window.copies(points)
        ax.plot(shown[:, 0], shown[:, 1], marker, mew=0.5, **look)

    spare = layout.named_metal if controls is None else named_areas("control", controls)
    for area in spare.values():
        fill(area, facecolor="#d9dce2", edgecolor=style.GUIDE, linewidth=0.5)
    fill(sketch(design), facecolor=style.RF, linewidth=0)
    if outline is not None:
        fill(checked_area("outline", outline), fill=False, edgecolor="black", linewidth=0.6)
    mark(layout.positions, "^", color=style.TRAP, mec="black", ms=6, label="site")
    if spurious and (traps := find_spurious(design)):
        nulls = np.array([trap.position for trap in traps])
        mark(nulls, "o", color=style.SPURIOUS, mec="white", ms=4.5, label="spurious null")
    ax.set(xlim=window.corners[:, 0], ylim=window.corners[:, 1], aspect="equal", facecolor="white")
    ax.set(xlabel="x", ylabel="y")
    return ax


def new_axes(width: float, height: float) -> Axes:
    """Those of a new pyplot figure of this size in inches. Only then is pyplot loaded."""
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    return ax


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, facecolor="white")
    return buffer.getvalue()


def thumbnail(design: Design) -> bytes:
    """A small PNG of the design, made without pyplot."""
    figure = Figure(figsize=(3.2, 3), layout="constrained")
    ax = plot(design, figure.add_subplot(), spurious=False)
    ax.tick_params(labelsize=8)
    return png(figure)
