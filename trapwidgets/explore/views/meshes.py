"""PyVista meshes from arrays and polygons."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
import shapely
from shapely import Geometry

from trapwidgets.cells import in_space
from trapwidgets.checks import Array
from trapwidgets.geometry import polygons_in


class Shape(NamedTuple):
    """`points` (P, 3), and the indices (T, 3) of the corners of triangular `faces`."""

    points: Array
    faces: Array


def _shape(mesh: pv.PolyData) -> Shape:
    mesh = mesh.triangulate()
    return Shape(np.array(mesh.points, float), np.array(mesh.regular_faces))


@cache
def sphere(detail: int) -> Shape:
    points, faces = _shape(pv.Icosphere(nsub=detail))
    return Shape(points / np.linalg.norm(points, axis=1, keepdims=True), faces)


@cache
def octahedron() -> Shape:
    return _shape(pv.Sphere(radius=1, theta_resolution=4, phi_resolution=3))


@cache
def cross() -> Shape:
    bars = [pv.Cube(x_length=x, y_length=y, z_length=z) for x, y, z in 0.3 + 1.7 * np.eye(3)]
    return _shape(pv.merge(bars, merge_points=False))


@cache
def hoop() -> Shape:
    """Of radius 1, around the z axis."""
    return _shape(pv.ParametricTorus(1, 0.09, u_res=32, v_res=8, w_res=2))


@cache
def rod() -> Shape:
    """Of radius 1, from z = 0 to z = 1."""
    return _shape(
        pv.Cylinder(center=(0, 0, 0.5), direction=(0, 0, 1), radius=1, resolution=10, capping=False)
    )


def triangles(points: Array, faces: Array) -> pv.PolyData:
    """A mesh from points (..., 3) and the indices (..., 3) of their flat list."""
    return pv.PolyData.from_regular_faces(points.reshape(-1, 3), faces.reshape(-1, 3))


def copies(shape: Shape, centres: Array, matrices: Array | float = 1.0) -> pv.PolyData:
    """The shape at each centre (C, 3) as one mesh, scaled by a number or by matrices (C, 3, 3)."""
    points, faces = shape
    if not len(centres) or not len(faces):
        return pv.PolyData()
    scaled = points @ matrices if np.ndim(matrices) else points * matrices
    offsets = len(points) * np.arange(len(centres))[:, None, None]
    return triangles(centres[:, None] + scaled, faces + offsets)


def segments(starts: Array, ends: Array) -> pv.PolyData:
    """Lines between points (L, 3)."""
    if not len(starts):
        return pv.PolyData()
    return pv.line_segments_from_points(np.stack([starts, ends], axis=1).reshape(-1, 3))


def rods(starts: Array, ends: Array, radii: Array, colours: Array) -> pv.PolyData:
    """Round bars between points (L, 3), with colours (L, 3) from 0 to 255."""
    if not len(starts):
        return pv.PolyData()
    along = ends - starts
    # The singular vectors of a vector are its own direction, and two that are square to it.
    _, side, other_side = np.linalg.svd(along[:, None]).Vh.swapaxes(0, 1) * radii[:, None]
    matrices = np.stack([other_side, side, along], axis=1)
    matrices[:, 0] *= np.sign(np.linalg.det(matrices))[:, None]  # so that the faces look outward
    mesh = copies(rod(), starts, matrices)
    mesh.point_data["colours"] = np.repeat(colours, len(rod().points), axis=0).astype(np.uint8)
    return mesh


def flat(area: Geometry, shifts: Array, window: Array, tolerance: float) -> pv.PolyData:
    """Triangles at z = 0 that face up, and fill copies of `area` at `shifts` (S, 3).

    They are right to within `tolerance`, and end at the rectangle `window` (2, 2).
    """
    of_one_copy = _corners(polygons_in(shapely.simplify(area, tolerance)))
    corners = (of_one_copy + shifts[:, None, None, :2]).reshape(-1, 3, 2)
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    window_low, window_high = window
    is_inside = ((low >= window_low) & (high <= window_high)).all(axis=1)
    overlaps = ((high > window_low) & (low < window_high)).all(axis=1)
    on_rim = shapely.polygons(corners[overlaps & ~is_inside])
    clipped = _corners(shapely.clip_by_rect(on_rim, *window_low, *window_high))
    points = in_space(np.vstack([corners[is_inside], clipped]).reshape(-1, 2))
    return triangles(points, np.arange(len(points))) if len(points) else pv.PolyData()


def _corners(polygons: Any) -> Array:
    """Anticlockwise triangles (T, 3, 2) that fill the polygons."""
    pieces = shapely.constrained_delaunay_triangles(np.array(polygons, object))
    rings = shapely.get_coordinates(pieces).reshape(-1, 4, 2)
    corners = rings[:, :3]  # the fourth is the first again
    clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[clockwise] = corners[clockwise, ::-1]
    return corners
