"""Fields that come from elsewhere: grids from another solver, and users' own objects."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import NdBSpline, make_interp_spline

from trapwidgets.checks import Array
from trapwidgets.fields.base import Field, orders

MIN_NODES = 6
MAX_NODES = 30_000_000


class GridField(Field):
    """A potential (X, Y, Z) on three ascending axes, interpolated by splines."""

    def __init__(self, axes: Sequence[Array], values: Array, degree: int = 5) -> None:
        self.axes, self.values, self.degree = tuple(axes), values, degree
        self.bounds = np.array([axis[[0, -1]] for axis in axes]).T

    @cached_property
    def _spline(self) -> NdBSpline:
        knots, coefficients = [], self.values
        for axis in self.axes:
            spline = make_interp_spline(axis, coefficients, k=self.degree)
            knots.append(spline.t)
            coefficients = np.moveaxis(spline.c, 0, -1)
        return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), self.degree)

    def outside(self, points: Array) -> Array:
        slack = 1e-9 * np.ptp(self.bounds, axis=0)
        return ((points < self.bounds[0] - slack) | (points > self.bounds[1] + slack)).any(axis=-1)

    def _check(self, points: Array) -> None:
        if (outside := self.outside(points)).any():
            raise ValueError(
                f"the point {points[outside][0].tolist()} lies outside the grid, which spans "
                f"{self.bounds[0].tolist()} to {self.bounds[1].tolist()}"
            )

    def _at(self, points: Array, names: Sequence[str]) -> Array:
        return np.column_stack([self._spline(points, nu=orders(name)) for name in names])


def read_grid(name: str, source: Any) -> GridField:
    """The potential in a PyVista data set or a VTK file."""
    if isinstance(source, str | os.PathLike):
        source = _read_vtk(name, Path(source))
    scalars = [key for key, array in source.point_data.items() if array.ndim == 1]
    chosen = [key for key in scalars if key == name] or [
        key for key in scalars if key.lower() in ("potential", "phi", "v") or len(scalars) == 1
    ]
    if len(chosen) != 1:
        raise ValueError(
            f"electrode {name!r} needs one array of point data, or one named 'potential' or "
            f"{name!r}; its grid has {scalars} (cell data is not used)"
        )
    if source.n_points > MAX_NODES:
        raise ValueError(f"the grid of {name!r} is beyond the limit of {MAX_NODES:,} points")
    axes, indices = zip(
        *(np.unique(column, return_inverse=True) for column in np.asarray(source.points, float).T),
        strict=True,
    )
    shape = tuple(map(len, axes))
    if np.prod(shape, dtype=float) != source.n_points:
        raise ValueError(
            f"the points of electrode {name!r} do not form a grid along x, y and z. "
            "Export the potential from your solver on a regular grid."
        )
    if min(shape) < MIN_NODES:
        raise ValueError(
            f"the grid of {name!r} is too coarse for curvatures: it has {shape} points, "
            f"and needs at least {MIN_NODES} along each axis"
        )
    values = np.full(shape, np.nan)
    values[indices] = source.point_data[chosen[0]]
    missing = ~np.isfinite(values)
    if missing.all():
        raise ValueError(f"the grid of {name!r} holds only NaN")
    if missing.any():  # solvers write NaN inside metal
        nearest = ndimage.distance_transform_edt(
            missing, return_distances=False, return_indices=True
        )
        values = values[tuple(nearest)]
    return GridField(axes, values)


def _read_vtk(name: str, path: Path) -> Any:
    import pyvista  # slow to load, and rarely needed

    if not path.is_file():
        raise ValueError(f"electrode {name!r}: there is no file {path}")
    # pyvista.read would also unpickle.
    if path.suffix.lower() not in (".vtk", ".vti", ".vtr", ".vts", ".vtu"):
        raise ValueError(f"electrode {name!r}: {path} is not a .vtk, .vti, .vtr, .vts or .vtu file")
    try:
        grid = pyvista.read(path)
    except Exception as error:
        raise ValueError(f"electrode {name!r}: cannot read {path}: {error}") from error
    if not grid.n_points:
        raise ValueError(f"electrode {name!r}: {path} holds no grid")
    return grid


class ForeignField(Field):
    """Any object with `potential`, `gradient` and `hessian` methods."""

    def __init__(self, source: Any, length: float) -> None:
        self.source, self._step = source, 0.01 * length

    def _at(self, points: Array, names: Sequence[str]) -> Array:
        methods = self.source.potential, self.source.gradient, self.source.hessian
        tensors: dict[int, Any] = {
            order: np.reshape(methods[order](points), (len(points),) + (3,) * order)
            for order in {len(name) for name in names} & {0, 1, 2}
        }
        return np.column_stack(
            [
                tensors[len(name)][:, *map("xyz".index, name)]
                if len(name) <= 2
                else self._higher(points, name)
                for name in names
            ]
        )

    def _higher(self, points: Array, name: str) -> Array:
        if hasattr(self.source, "derivative"):
            return np.asarray(self.source.derivative(points, name))
        step = self._step * np.eye(3)["xyz".index(name[0])]
        stencil = {-3: -1, -2: 9, -1: -45, 1: 45, 2: -9, 3: 1}
        terms = [w * self._at(points + n * step, [name[1:]])[:, 0] for n, w in stencil.items()]
        return np.sum(terms, axis=0) / (60 * self._step)


class SumField(Field):
    """Several fields, each times a weight."""

    def __init__(self, terms: Sequence[tuple[float, Field]]) -> None:
        self.terms = terms

    def _check(self, points: Array) -> None:
        for _, field in self.terms:
            field._check(points)

    def _at(self, points: Array, names: Sequence[str]) -> Array:
        total = np.zeros((len(points), len(names)))
        for weight, field in self.terms:
            total += weight * field._at(points, names)
        return total
