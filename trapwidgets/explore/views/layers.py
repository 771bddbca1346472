"""Optional layers that show the ion's energy itself, its flight, and the bonds' rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from matplotlib.colors import to_hex
from scipy import ndimage

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.explore.views import meshes
from trapwidgets.explore.views.landscape import Landscape
from trapwidgets.explore.views.scene import Picture
from trapwidgets.explore.views.window import Window
from trapwidgets.ions.bonds import Bond
from trapwidgets.method.design import Design, nulls_or_sites
from trapwidgets.method.traps.nulls import survey
from trapwidgets.wording import number, quantity

SLICE_DECADES = 4
SLICE_COLOURS = "viridis"
RATE_COLOURS = "plasma"
ISOSURFACE_LEVEL = 0.9  # of the depth
_SLICE_COLUMNS = 241
_SLICE_ROWS = 90
_POCKET_NODES = 37  # along each axis
_NEAREST = 0.003  # of the window: the least radius of a close look


def slice_through(landscape: Landscape, window: Window) -> pv.PolyData:
    """A vertical plane through the first site, coloured by the logarithm of the energy above it."""
    design = landscape.design
    layout = design.layout
    points, levels = landscape.sampled(_slice_axes(design, window), nulls_or_sites(design)[0])
    mesh = meshes.triangles(points, _grid_faces(_SLICE_ROWS, _SLICE_COLUMNS))
    # The scale follows the trap, so that its barrier stays in the middle of the colours.
    curvature = np.abs(design.field.hessian(layout.positions[0])).max()
    highest = 3 * (curvature * min(layout.lengths[0], window.spacing / 3)) ** 2
    shades = 1 + np.log10(np.maximum(levels.ravel() / highest, 1e-30)) / SLICE_DECADES
    rgba = colormaps[SLICE_COLOURS](shades.clip(0, 1), bytes=True)
    mesh.point_data["pseudopotential"] = levels.ravel()
    mesh.point_data["colours"] = rgba[:, :3]
    mesh.field_data["range"] = highest * np.array([10.0**-SLICE_DECADES, 1])
    return mesh


def _slice_axes(design: Design, window: Window) -> tuple[Array, Array, Array]:
    """Across the window along the first axis, at the first site's place on the second, and up."""
    layout = design.layout
    grid = survey(design).grid
    u, v = layout.positions[0, :2] @ np.linalg.inv(grid.frame)
    if layout.cell is None:
        left, right = window.corners[:, 0].clip(grid.low[0], grid.high[0])
    else:
        left, right = u + np.array([-0.5, 0.5]) * window.size / np.abs(grid.frame[0]).max()
    headroom = min(1.5 * layout.lengths[0], 0.3 * window.size)
    top = min(grid.high[2], layout.positions[:, 2].max() + headroom + 0.05 * window.size)
    us = np.linspace(left, right, _SLICE_COLUMNS)
    zs = np.linspace(grid.low[2], top, _SLICE_ROWS)
    return us, np.array([v]), zs


def _grid_faces(rows: int, columns: int) -> Array:
    """Two triangles for each square of a grid whose nodes are numbered row by row."""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    lower_left = nodes[:-1, :-1]
    lower_right = nodes[:-1, 1:]
    upper_right = nodes[1:, 1:]
    upper_left = nodes[1:, :-1]
    corners = [lower_left, lower_right, upper_right, lower_left, upper_right, upper_left]
    return np.stack(corners, axis=-1)


def colour_bar(mesh: pv.PolyData, electronvolts: float | None) -> dict[str, Any]:
    """The colours and labels of a slice, given the energy at which |∇Φ| is 1, if that is known."""
    low, high = mesh.field_data["range"]
    levels = np.geomspace(low, high, 3)
    if electronvolts is None:
        return _bar("ion's energy", SLICE_COLOURS, [f"{level:.1e}" for level in levels])
    lowest, *others = (quantity(level * electronvolts, "eV", 2) for level in levels)
    return _bar("ion's energy", SLICE_COLOURS, [f"≤ {lowest}", *others])


def _bar(title: str, colour_map: str, labels: list[str]) -> dict[str, Any]:
    colours = [to_hex(colour) for colour in colormaps[colour_map](np.linspace(0, 1, 9))]
    return {"title": title, "colours": colours, "labels": labels}


def add_rates(picture: Picture, design: Design, bonds: Sequence[Bond]) -> None:
    """A rod for each bond, coloured by the exchange of its best tunable pair of modes."""
    window = picture.window
    steps = np.array([bond.step for bond in bonds])
    middles = design.nulls[[bond.site for bond in bonds]] + steps / 2
    shown, owners = window.copies(middles)
    rates = np.array([bond.exchange for bond in bonds])
    fastest = rates.max() or 1
    picture.blocks["bonds"] = meshes.rods(
        starts=shown - steps[owners] / 2,
        ends=shown + steps[owners] / 2,
        radii=np.full(len(shown), 0.035 * window.spacing),
        colours=colormaps[RATE_COLOURS](rates[owners] / fastest, bytes=True)[:, :3],
    )
    picture.label(shown, list(map(_rate_text, bonds)), owners)
    labels = ["0", quantity(fastest / 2, "Hz"), quantity(fastest, "Hz")]
    picture.colour_bar = _bar("exchange, in resonance", RATE_COLOURS, labels)


def _rate_text(bond: Bond) -> str:
    name = f"bond {bond.site}–{bond.neighbour}"
    if (pair := bond.fastest) is None:
        return f"{name}: no modes near resonance"
    state = "" if pair.resonant else f" once {quantity(abs(pair.detuning), 'Hz', 2)} are tuned out"
    return f"{name}: {quantity(pair.exchange, 'Hz')}{state}, {number(bond.swaps)} swaps"


def isosurface(landscape: Landscape, window: Window) -> pv.PolyData:
    """Around each site, the surface that an ion with 90 % of the escape energy can reach."""
    parts = []
    for null, saddle, rise, _ in landscape.escapes:
        to_saddle = np.linalg.norm(shortest(saddle - null, window.cell))
        reach = min(1.3 * to_saddle, window.size / 4)
        surface = _pocket(landscape, null, reach, ISOSURFACE_LEVEL * rise)
        if surface.n_points:
            shape = meshes.Shape(np.array(surface.points) - null, surface.regular_faces)
            centres, _ = window.copies(null)
            parts.append(meshes.copies(shape, centres))
    return pv.PolyData().append_polydata(*parts) if parts else pv.PolyData()


def _pocket(landscape: Landscape, null: Array, reach: float, level: float) -> pv.PolyData:
    """The surface around a null on which the energy has this level, within `reach` of it."""
    design = landscape.design
    grid = survey(design).grid
    low = np.maximum(null - reach, grid.low)
    high = np.minimum(null + reach, grid.high)
    if design.layout.cell is not None:
        to_fractional = np.linalg.inv(grid.frame)
        centre = null[:2] @ to_fractional
        half = reach * np.linalg.norm(to_fractional, axis=0)
        low[:2] = centre - half
        high[:2] = centre + half
    points, levels = landscape.sampled(np.linspace(low, high, _POCKET_NODES).T, null)

    # The pseudopotential is also low far above the trap; keep only the trap's own pocket.
    is_low = levels < level
    pockets, _count = ndimage.label(is_low)
    nearest_node = np.linalg.norm(points - null, axis=-1).argmin()
    if not is_low.flat[nearest_node]:
        return pv.PolyData()
    levels[is_low & (pockets != pockets.flat[nearest_node])] = 2 * level
    # |∇Φ| grows linearly from a null, so it is interpolated better than its square.
    block = pv.StructuredGrid(*np.moveaxis(points, -1, 0))
    return block.contour([level**0.5], np.sqrt(levels.clip(0)).ravel(order="F")).triangulate()


def add_flight(picture: Picture, positions: Array) -> None:
    """A line through positions (T, 3) while they are near the picture, and a close look at it."""
    window = picture.window
    centre = np.append(window.corners.mean(axis=0), 0)
    is_near = (np.abs(positions - centre) < window.size).all(axis=1)
    shown = positions if is_near.all() else positions[: is_near.argmin() + 1]
    picture.blocks["trajectory"] = meshes.segments(shown[:-1], shown[1:])
    middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
    radius = np.linalg.norm(shown - middle, axis=1).max()
    if radius < window.size / 4:
        picture.close_up = {
            "centre": middle.tolist(),
            "radius": max(radius, _NEAREST * window.size),
        }
