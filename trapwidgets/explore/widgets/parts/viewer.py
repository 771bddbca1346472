"""The 3D view: PyVista meshes, drawn in the browser by three.js.

Meshes travel as binary buffers on the widget's own channel, so the kernel needs no
OpenGL, no X server and no port.
"""

from typing import Any

import numpy as np
import pyvista as pv
import traitlets

from trapwidgets.explore.views.scene import Picture
from trapwidgets.explore.views.style import BLOCKS
from trapwidgets.explore.widgets.parts.scripted import Scripted


class Viewer(Scripted):
    """Shows `scene`, whose blocks stay the same objects while their contents change."""

    picture = traitlets.Dict().tag(sync=True)
    busy = traitlets.Unicode().tag(sync=True)
    old = traitlets.Bool(False).tag(sync=True)  # the controls have moved on
    unit = traitlets.Float(0).tag(sync=True)  # metres, for the scale bar
    title = traitlets.Unicode().tag(sync=True)
    editable = traitlets.Bool(False).tag(sync=True)
    chosen = traitlets.Int(0).tag(sync=True)

    def __init__(self) -> None:
        super().__init__("viewer.js", "widgets.css")
        self._blocks = {name: pv.PolyData() for name in BLOCKS}
        self.scene = pv.MultiBlock(self._blocks)
        self._count = 0
        self.shown: Picture | None = None

    def show(self, picture: Picture, unit: float | None) -> None:
        """Replace the contents of all blocks, and send them in one message. `unit` is in metres."""
        self.unit = unit or 0
        if picture is self.shown:
            return
        for name, block in self._blocks.items():
            if name in picture.blocks:
                block.copy_from(picture.blocks[name], deep=False)
            elif block.n_points:
                block.copy_from(pv.PolyData(), deep=False)
        self.shown = picture
        self._count += 1
        self.picture = packed(picture, self._count)

    def plotter(self, **options: Any) -> pv.Plotter:
        plotter = pv.Plotter(**options)
        for name, mesh in self._blocks.items():
            colour, opacity, _ = BLOCKS[name]
            coloured = "colours" in mesh.point_data
            look = {"scalars": "colours", "rgb": True} if coloured else {"color": colour}
            # Empty blocks are added too: they may fill later.
            plotter.theme.allow_empty_mesh = True
            plotter.add_mesh(mesh, name=name, opacity=opacity, **look)
        return plotter


def packed(picture: Picture, count: int) -> dict[str, Any]:
    """As the browser takes it. `count` tells it from the pictures before."""
    meshes = {name: picture.blocks[name] for name in BLOCKS if name in picture.blocks}
    marks = meshes["ellipsoids"]
    low, high = marks.bounds[4:] if marks.n_points else (0, 0)
    if "cover" in meshes:  # in view, unless the electrodes would then be too small to see
        high = max(high, min(meshes["cover"].bounds[5], picture.window.size))
    return {
        "count": count,
        "blocks": [_packed_mesh(name, mesh) for name, mesh in meshes.items() if mesh.n_points],
        "labels": picture.labels,
        "handles": picture.handles,
        "closeUp": picture.close_up,
        "colourBar": picture.colour_bar,
        "window": picture.window.corners.tolist(),
        "heights": [low, high],
    }


def _packed_mesh(name: str, mesh: pv.PolyData) -> dict[str, Any]:
    colour, opacity, legend = BLOCKS[name]
    lines = mesh.n_lines > 0
    indices = mesh.lines.reshape(-1, 3)[:, 1:] if lines else mesh.regular_faces
    colours = mesh.point_data.get("colours")
    return {
        "name": name,
        "colour": colour,
        "opacity": opacity,
        "legend": legend,
        "lines": lines,
        "points": np.asarray(mesh.points, "<f4").tobytes(),
        "indices": np.asarray(indices, "<u4").tobytes(),
        "colours": None if colours is None else np.asarray(colours).tobytes(),
    }
