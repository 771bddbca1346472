"""A mask as GDSII, DXF or SVG, in micrometres."""

import os
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import ezdxf.filemanagement
import gdstk
import numpy as np
import shapely
from ezdxf.enums import InsertUnits

from trapwidgets.chips.formats import LAYERS
from trapwidgets.chips.masks.cutting import simple_outlines
from trapwidgets.chips.masks.drawing import Mask

_GDS_VERTICES = 199  # the standard's limit, which some mask writers still enforce
_ENDLIB = b"\x00\x04\x04\x00"  # the last record of a GDSII file
_DXF_COLOURS = {"rf": 40, "ground": 8, "control": 150, "sites": 1, "vias": 3}
_SVG_COLOURS = {
    "rf": "#e0a526",
    "ground": "#c9ced6",
    "control": "#6fa8dc",
    "sites": "#b3261e",
    "vias": "#1b7f4b",
}


def write_gds(mask: Mask, path: Path) -> None:
    """One flat cell, with datatype 0 on all layers."""
    library = gdstk.Library("trapwidgets", unit=1e-6, precision=mask.grid * 1e-6)
    cell = library.new_cell("TRAP")
    for layer, points in simple_outlines(mask, _GDS_VERTICES - 1):  # the first is written twice
        cell.add(gdstk.Polygon((points * mask.grid).tolist(), LAYERS[layer]))
    for layer, text, x, y in mask.labels:
        cell.add(gdstk.Label(text, (x * mask.grid, y * mask.grid), layer=LAYERS[layer]))
    with tempfile.TemporaryDirectory(dir=_plainly_named_folder()) as folder:
        plain = Path(folder, "mask.gds")
        library.write_gds(plain, max_points=_GDS_VERTICES)
        written = plain.read_bytes()
    if not written.endswith(_ENDLIB):  # gdstk does not notice a full disk
        raise OSError(f"the mask was not written in full: is there room in {plain.parents[1]}?")
    path.write_bytes(written)


def _plainly_named_folder() -> str | None:
    """On Windows gdstk opens only ASCII paths, and the temporary folder has the user's name."""
    folders = tempfile.gettempdir(), os.environ.get("PUBLIC", "")
    return next((folder for folder in folders if folder and folder.isascii()), None)


def write_dxf(mask: Mask, path: Path) -> None:
    """Closed polylines that neither overlap nor nest."""
    document = ezdxf.filemanagement.new("R2010", units=InsertUnits.Microns)
    space = document.modelspace()
    for layer, colour in _DXF_COLOURS.items():
        document.layers.add(layer, color=colour)
    for layer, points in simple_outlines(mask):
        line = space.add_lwpolyline([], close=True, dxfattribs={"layer": layer})
        # All at once, as (x, y, widths, bulge): adding them singly takes quadratic time.
        vertices = np.zeros((len(points), 5))
        vertices[:, :2] = (points * mask.grid).round(12)
        line.lwpoints.set(vertices)
    for layer, text, x, y in mask.labels:
        # ^ and %% start control codes.
        plain = text.replace("^", "^ ").replace("%%", "%%%%%%")
        attributes = {"layer": layer, "insert": (x * mask.grid, y * mask.grid)}
        space.add_text(plain, height=mask.text_height * mask.grid, dxfattribs=attributes)
    left, bottom, right, top = np.multiply(mask.frame.bounds, mask.grid)
    centre = (left + right) / 2, (bottom + top) / 2
    document.set_modelspace_vport(1.1 * max(right - left, top - bottom), centre)
    document.saveas(path)


def write_svg(mask: Mask, path: Path) -> None:
    """A group for each layer. One user unit is 1 µm, and the page has the true size."""

    def number(steps: float) -> str:
        return f"{steps * mask.grid + 0.0:.12g}"

    def outline(ring: shapely.LinearRing) -> str:
        corners = shapely.get_coordinates(ring)[:-1].tolist()
        pairs = (f"{number(x)},{number(-y)}" for x, y in corners)  # SVG's y points down
        return f"M{' '.join(pairs)}Z"

    left, bottom, right, top = shapely.total_bounds([mask.frame, *mask.on_layer("sites")])
    root = ElementTree.Element(
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        width=f"{number((right - left) / 1000)}mm",
        height=f"{number((top - bottom) / 1000)}mm",
        viewBox=" ".join(map(number, (left, -top, right - left, top - bottom))),
    )
    ElementTree.SubElement(root, "desc").text = "Ion-trap mask. One user unit is 1 µm."
    groups = {}
    for layer in LAYERS:
        style = {"fill": _SVG_COLOURS[layer], "fill-rule": "evenodd"}
        groups[layer] = ElementTree.SubElement(root, "g", style, id=layer)
        for polygon in mask.on_layer(layer):
            outlines = "".join(map(outline, shapely.get_rings(polygon)))
            ElementTree.SubElement(groups[layer], "path", d=outlines)
    font = {"font-size": number(mask.text_height), "font-family": "sans-serif", "fill": "#222"}
    for layer, text, x, y in mask.labels:
        ElementTree.SubElement(groups[layer], "text", font, x=number(x), y=number(-y)).text = text
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


WRITERS = {"gds": write_gds, "dxf": write_dxf, "svg": write_svg}
