"""Layouts whose electrodes are given, and only need to be wired to rf or ground."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely import Geometry

from trapwidgets.checks import Array, finite_array, positive
from trapwidgets.fields.base import GRADIENT, HESSIAN, Field
from trapwidgets.fields.edges import Edges
from trapwidgets.fields.planar import PlanarField
from trapwidgets.fields.tabulated import ForeignField, GridField, SumField, read_grid
from trapwidgets.geometry import named_areas
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.site import Site

MAX_ELECTRODES = 20_000
MAX_GRID_ERROR = 0.02


class ElectrodeSet(Layout):
    """Sites, and named electrodes that take the place of the patches.

    Args:
        sites: the wanted traps.
        electrodes: by name, each one of
            a shapely polygon in the grounded plane z = 0;
            an object with `potential`, `gradient` and `hessian` for points (..., 3);
            a PyVista grid or the path of a VTK file, with the potential as point data.
            Each potential is for that electrode at 1 and all others grounded.
        distance: the length that makes κ and η dimensionless. By default the height,
            or 1 if a site is at z ≤ 0, as it may be among three-dimensional electrodes.
        bounds: the lower and upper corner (2×3) of the box in which to look for traps
            and saddles. By default the grids' extent, or for fields written in Python
            half of `distance` around the sites; without one, about half the way to the
            electrodes, judged by their fields.
    """

    distance: float | None
    bounds: Array | None
    _polygons: dict[str, Geometry]
    _fields: dict[str, Field]
    _noise: float
    _spans: Array

    def __init__(
        self,
        sites: Iterable[Site],
        electrodes: Mapping[str, Any],
        *,
        distance: float | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        if not isinstance(electrodes, Mapping) or not electrodes:
            raise ValueError("electrodes must be a dict from names to at least one electrode")
        if len(electrodes) > MAX_ELECTRODES:
            raise ValueError(
                f"{len(electrodes):,} electrodes are beyond the limit of {MAX_ELECTRODES:,}"
            )
        if not all(isinstance(name, str) for name in electrodes):
            raise ValueError("the names of electrodes must be strings")
        flat = {name: item for name, item in electrodes.items() if isinstance(item, Geometry)}
        self._set(
            _polygons=named_areas("electrode", flat),
            _fields={},
            distance=None if distance is None else positive("distance", distance),
        )
        super().__init__(sites)
        if self.distance is None and (self.positions[:, 2] <= 0).any():
            self._set(distance=1.0)
        self._set(_fields={name: self._as_field(name, item) for name, item in electrodes.items()})
        for index, position in enumerate(self.positions):
            self._check_point(f"site {index}", position)
        self._set(_spans=self._measured_spans())
        for name, field in self._fields.items():
            if isinstance(field, ForeignField):
                self._fields[name] = ForeignField(field.source, self._sizes.min())
        reach = (self._sizes.min() if distance is None else self._lengths.min()) / 2
        self._set(bounds=self._checked_bounds(bounds, reach), _noise=self._grid_error())

    @property
    def electrodes(self) -> Mapping[str, Any]:
        """Each electrode by name: its polygon, or else its field."""
        return MappingProxyType(self._fields | self._polygons)

    @property
    def _planar(self) -> bool:
        return len(self._polygons) == len(self._fields)

    @property
    def _grids(self) -> dict[str, GridField]:
        return {name: field for name, field in self._fields.items() if isinstance(field, GridField)}

    @property
    def _allowed(self) -> Geometry:
        return shapely.union_all(list(self._polygons.values()))

    def _as_field(self, name: str, item: Any) -> Field:
        if name in self._polygons:
            return self._field_of(self._polygons[name])
        if isinstance(item, Field):
            return item
        if isinstance(item, str | os.PathLike) or hasattr(item, "point_data"):
            return read_grid(name, item)
        if all(callable(getattr(item, key, None)) for key in ("potential", "gradient", "hessian")):
            return ForeignField(item, self._lengths.min())
        raise ValueError(
            f"electrode {name!r} must be a shapely polygon, a PyVista grid, a VTK file, or an "
            f"object with potential, gradient and hessian; got {type(item).__name__}"
        )

    @property
    def _sizes(self) -> Array:
        return self._spans

    def _measured_spans(self) -> Array:
        """About how far each site is from the electrodes. In three dimensions z does not tell."""
        if self._planar:
            return self.positions[:, 2]
        names = "", *GRADIENT, *HESSIAN
        squares = sum(field._at(self.positions, names) ** 2 for field in self._fields.values())
        value, slope, curvature = np.sqrt(np.add.reduceat(squares, [0, 1, 4], axis=1)).T
        with np.errstate(divide="ignore", invalid="ignore"):
            spans = np.maximum(3 * slope / curvature, 2 * np.sqrt(value / curvature))
        # A pure quadrupole has no length of its own.
        finest = max((np.diff(grid.axes[0]).min() for grid in self._grids.values()), default=0)
        return np.where(np.isfinite(spans) & (spans > finest), spans, self._lengths)

    def _length_at(self, points: Array) -> Array:
        if self.distance is not None:
            return np.full(points.shape[:-1], self.distance)
        return np.where(points[..., 2] > 0, points[..., 2], 1.0)

    def _check_point(self, what: str, position: Array) -> None:
        if self._polygons:
            super()._check_point(what, position)
        for name, grid in self._grids.items():
            if grid.outside(position):
                raise ValueError(
                    f"{what} at {position.tolist()} lies outside the grid of {name!r}, which "
                    f"spans {grid.bounds[0].tolist()} to {grid.bounds[1].tolist()}"
                )

    def _checked_bounds(self, bounds: ArrayLike | None, reach: float) -> Array | None:
        if bounds is None and self._planar:
            return None
        boxes = [grid.bounds for grid in self._grids.values()]
        if bounds is not None:
            boxes.append(finite_array("bounds", bounds, (2, 3)))
        if not boxes:
            boxes = [np.array([self.positions.min(0) - reach, self.positions.max(0) + reach])]
        low, high = np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]
        if self._polygons:
            low[2] = max(low[2], self.positions[:, 2].min() / 4)
        if ((self.positions <= low) | (self.positions >= high)).any():
            raise ValueError(
                f"the sites must lie inside the bounds and grids, {low.tolist()} to {high.tolist()}"
            )
        return finite_array("bounds", [low, high])

    def _grid_error(self) -> float:
        """How far cubic and quintic splines differ on the curvatures, relative to their size."""
        if not (grids := self._grids):
            return 0.0
        fine = np.array([grid.hessian(self.positions) for grid in grids.values()])
        rough = [GridField(g.axes, g.values, 3).hessian(self.positions) for g in grids.values()]
        slopes = np.array([grid.gradient(self.positions) for grid in grids.values()])
        size = np.hypot(np.linalg.norm(fine), np.linalg.norm(slopes) / self._sizes.min())
        # Smooth but wrong data shows in Laplace's equation instead.
        errors = np.linalg.norm(np.reshape(fine - rough, (len(fine), -1)), axis=1)
        errors += np.linalg.norm(np.trace(fine, axis1=-2, axis2=-1), axis=1)
        error = float(np.linalg.norm(errors) / size) if size else 0.0
        if error > MAX_GRID_ERROR:
            raise ValueError(
                f"the grid of {list(grids)[errors.argmax()]!r} is too coarse or too noisy for "
                f"curvatures: at the sites they are uncertain by {error:.1%}, and the limit is "
                f"{MAX_GRID_ERROR:.0%}"
            )
        return error

    def _field_at(self, potentials: Iterable[float]) -> Field:
        """The field with each electrode at its potential."""
        edges, terms = [], []
        grids: dict[tuple[bytes, ...], GridField] = {}
        for potential, field in zip(potentials, self._fields.values(), strict=True):
            if isinstance(field, GridField):  # one spline serves all electrodes on a grid
                key = tuple(axis.tobytes() for axis in field.axes)
                before = grids[key].values if key in grids else 0
                grids[key] = GridField(field.axes, before + potential * field.values)
            elif isinstance(field, PlanarField) and field.cover is None:
                edges.append(
                    Edges(field.edges.start, field.edges.end, potential * field.edges.weight)
                )
            elif potential:
                terms.append((potential, field))
        parts: list[Field] = list(grids.values())
        if edges:
            joined = Edges.joined(edges).merged()
            parts.append(PlanarField(joined[joined.weight != 0]))
        if len(parts) == 1 and not terms:
            return parts[0]
        return SumField([*terms, *((1.0, part) for part in parts)])

    def _with_reserved(self, reserved: Any) -> Self:
        raise ValueError(
            "an ElectrodeSet takes no reserved metal: leave those electrodes out of it"
        )

    def __repr__(self) -> str:
        return f"ElectrodeSet({len(self.sites)} sites, {len(self._fields)} electrodes)"
