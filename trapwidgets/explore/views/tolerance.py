"""Pictures of where the outline matters most."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from trapwidgets.cells import into_cell, translations
from trapwidgets.checks import Array, one_of
from trapwidgets.chips.influence import Influence, as_drawn, coarse_metal, influence
from trapwidgets.explore.views.plots import new_axes, plot, png
from trapwidgets.explore.views.summary import paragraphs, table
from trapwidgets.explore.views.window import Window
from trapwidgets.geometry import polygons_in, tiled
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design, GivenMetal, Workings
from trapwidgets.method.fields.edges import Edges, outline_edges


@dataclass(frozen=True)
class _Quantity:
    size_of: Callable[[Influence], Array]
    title: str
    unit: str


_QUANTITIES = {
    "null": _Quantity(
        size_of=lambda effect: np.linalg.norm(effect.shift, axis=0),
        title="Where a defect moves a null",
        unit="shift per area of the defect, in 1/unit",
    ),
    "kappa": _Quantity(
        size_of=lambda effect: np.abs(effect.kappa_change),
        title="Where a defect changes κ",
        unit="|Δκ/κ| per area of the defect, in 1/unit²",
    ),
}
_COLOURS = "magma_r"  # darkest where it matters
_REACH = 3.7  # heights around the sites that are shown: a lone site's ring just fits
_PIECES = 300  # of an outline across the picture


def plot_influence(design: Design, ax: Axes | None, quantity: str, width: float | None) -> Axes:
    shown = _QUANTITIES[one_of("quantity", quantity, _QUANTITIES)]
    drawn = as_drawn(design)
    if ax is None:
        ax = new_axes(6, 4.2)
    _plot_faintly(drawn, ax, width)
    window = _window(drawn, width)
    ax.set(xlim=window.corners[:, 0], ylim=window.corners[:, 1])

    edges = _short_edges(drawn, window)
    values = _largest_influence(drawn, (edges.start + edges.end) / 2, shown)
    order = values.argsort()
    lines = LineCollection(
        list(np.stack([edges.start, edges.end], axis=1)[order]),
        array=values[order],
        cmap=_COLOURS,
        clim=(0, None),
        linewidth=2,
        capstyle="round",
        zorder=1.5,
    )
    ax.add_collection(lines, autolim=False)
    ax.figure.colorbar(lines, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=shown.unit)
    ax.set_title(shown.title)
    return ax


def _plot_faintly(drawn: Design, ax: Axes, width: float | None) -> None:
    coarse = replace(drawn, workings=Workings(GivenMetal(coarse_metal(drawn))))
    earlier = set(ax.patches)
    plot(coarse, ax, width=width, spurious=False)
    for patch in set(ax.patches) - earlier:
        patch.set_alpha(0.2)


def _window(drawn: Design, width: float | None) -> Window:
    """The usual one; but of a finite array's metal, only that near the sites."""
    window = Window.around(drawn, width)
    if width is not None or window.cell is not None:
        return window
    feet = drawn.layout.positions[:, :2]
    reach = _REACH * drawn.layout.sizes.max()
    around = np.array([feet.min(axis=0) - reach, feet.max(axis=0) + reach])
    return replace(window, corners=around.clip(*window.corners))


def _short_edges(drawn: Design, window: Window) -> Edges:
    """The outlines in view, in pieces that each get one colour."""
    view = shapely.box(*window.corners.ravel()).buffer(window.size / 20, join_style="mitre")
    metal = tiled(coarse_metal(drawn), window.cell, *window.cells()) & view
    piece = window.size / _PIECES
    edges, _owners = outline_edges(polygons_in(metal.simplify(piece / 20).segmentize(piece)))
    return edges


def _largest_influence(drawn: Design, points: Array, quantity: _Quantity) -> Array:
    """At points (P, 2), over all sites and their copies."""
    cell = drawn.layout.cell
    largest = np.zeros(len(points))
    for site in np.flatnonzero(has_null(drawn)).tolist():
        foot = drawn.nulls[site, :2]
        nearby = foot + into_cell(points - foot, cell, slack=0.5)
        for shift in translations(cell, 1)[:, :2]:
            effect = influence(drawn, site, nearby + shift)
            largest = np.maximum(largest, quantity.size_of(effect))
    return largest


def tolerance_bundle(
    design: Design, text: str, rows: Sequence[Sequence[str]], notes: Sequence[str]
) -> dict[str, str]:
    """The worst cases and both pictures, for a notebook."""
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), _QUANTITIES, strict=True):
        plot_influence(design, ax, quantity, None)
    picture = base64.b64encode(png(figure)).decode()
    html = (
        table(rows[0], rows[1:])
        + paragraphs(notes)
        + f'<img src="data:image/png;base64,{picture}" width="960" '
        'alt="The outlines, darkest where a defect moves a null or changes κ the most">'
    )
    return {"text/plain": text, "image/png": picture, "text/html": html}
