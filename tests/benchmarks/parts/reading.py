"""How the time to read a mask grows with its vertices."""

import tempfile
from functools import partial
from pathlib import Path

import ezdxf
import gdstk
import numpy as np
from measuring import part, report, timed

import trapwidgets as tw

CORNERS = 50


def outlines(vertices):
    """A plate with an array of holes, each with an island."""
    count = vertices // (2 * CORNERS)
    side = int(np.ceil(np.sqrt(count)))
    turns = np.arange(CORNERS) * 2 * np.pi / CORNERS
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    yield np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * 10.0 * (side + 1)
    for index in range(count):
        for radius in 4, 2:
            yield 10 * (np.array(divmod(index, side)) + 1) + radius * circle


def write_stream(path, vertices):
    """These formats have no holes, so the plate is left out, and the discs are joined."""
    _, *discs = outlines(vertices)
    library = gdstk.Library().add(gdstk.Cell("top").add(*(gdstk.Polygon(d, 1) for d in discs)))
    getattr(library, f"write_{path.suffix[1:]}")(path)


def write_dxf(path, vertices, kind):
    document, rf = ezdxf.new(units=13), {"layer": "rf"}
    space = document.modelspace()
    hatch = space.add_hatch(dxfattribs=rf)
    for points in map(np.ndarray.tolist, outlines(vertices)):
        if kind == "polylines":
            space.add_lwpolyline(points, close=True, dxfattribs=rf)
        elif kind == "hatch":
            hatch.paths.add_polyline_path(points)
        else:
            for start, end in zip(points, [*points[1:], points[0]], strict=True):
                space.add_line(start, end, rf)
    document.saveas(path)


@part
def reading():
    cases = [
        ("GDSII", "gds", write_stream, 100_000),
        ("OASIS", "oas", write_stream, 100_000),
        ("DXF polylines", "dxf", partial(write_dxf, kind="polylines"), 20_000),
        ("DXF hatch", "dxf", partial(write_dxf, kind="hatch"), 20_000),
        ("DXF lines", "dxf", partial(write_dxf, kind="lines"), 5_000),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, suffix, write, vertices in cases:
            path, times = Path(folder, f"chip.{suffix}"), []
            for count in vertices, 10 * vertices:
                write(path, count)
                times.append(timed(partial(tw.read_electrodes, path, 40e-6), 3))
            report(
                f"reading {name}, {vertices:,} vertices × 10",
                f"{times[0]:.2f} s, {times[1]:.2f} s",
                times[1] / times[0],
            )
