"""Layouts whose electrodes are given, and only need to be wired to rf or ground."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from shapely import Geometry

from trapwidgets.checks import Array, finite_array, positive
from trapwidgets.chips.given_electrodes import GivenElectrodes
from trapwidgets.chips.grids.accuracy import Accuracy, check_free, check_inside
from trapwidgets.chips.grids.reading import is_grid, read_grid
from trapwidgets.chips.grids.tabulated import ForeignField, GridField
from trapwidgets.geometry import named_areas
from trapwidgets.method.fields.base import UP_TO_SECOND, Field
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.fields.patchwork import Patchwork
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.kinds import KINDS
from trapwidgets.wording import counted

MAX_ELECTRODES = 20_000


class ElectrodeSet(Layout):
    """Sites, and named electrodes that take the place of the patches.

    Args:
        sites: the wanted traps.
        electrodes: by name, each one of
            a shapely polygon in the grounded plane z = 0;
            an object with `potential`, `gradient` and `hessian` for points (..., 3);
            a PyVista grid or the path of a VTK file, with the potential as point data;
            or what `read_field` returns.
            Each potential is for that electrode at 1 and all others grounded.
        distance: from the ion to the nearest electrode, in layout units. It makes κ and η
            dimensionless. With polygons it is the height by default. Fields and grids do not
            show where their metal is, so without any polygon it is needed.
        bounds: the lower and upper corner (2×3) of the box in which to look for traps
            and saddles. By default the grids' extent, or for fields written in Python
            about half the way to the electrodes.
        cover: the height of a grounded plane above the sites, if all electrodes are polygons.
        unit: the layout unit in metres. Files that state their unit of length are converted to it.
    """

    kind = "electrode set"
    distance: float | None
    given: dict[str, Field]
    patchwork: Patchwork  # the polygons among the electrodes
    accuracy: Accuracy | None = None  # if there are grids among them
    _polygons: dict[str, Geometry]
    _spans: Array

    def __init__(
        self,
        sites: Iterable[Site],
        electrodes: Mapping[str, Any],
        *,
        distance: float | None = None,
        bounds: ArrayLike | None = None,
        cover: float | None = None,
        unit: float | None = None,
    ) -> None:
        _check_names(electrodes)
        flat = {name: item for name, item in electrodes.items() if isinstance(item, Geometry)}
        self._set(
            _polygons=named_areas("electrode", flat),
            given={},
            planar=len(flat) == len(electrodes),
            has_plane=bool(flat),
            distance=None if distance is None else positive("distance", distance),
            unit=None if unit is None else positive("unit", unit),
        )
        if cover is not None and not self.planar:
            other = next(name for name in electrodes if name not in flat)
            raise ValueError(
                f"cover applies only if all electrodes are polygons, and {other!r} is not: "
                "a given field must include the cover itself"
            )
        if distance is None and not flat:
            raise ValueError(
                "fields and grids do not show how far their electrodes are from the ion, and κ "
                "and η are measured in that length. Give it as distance=, in layout units; above "
                "a chip it is the ion's height. Frequencies and depths in eV do not depend on it."
            )
        super().__init__(sites, cover=cover)

        edges, owner = outline_edges(np.array(list(self._polygons.values()), object))
        self._set(patchwork=Patchwork(edges, owner, len(flat), self.cover))
        items = {**electrodes, **dict(zip(flat, self.patchwork.pieces, strict=True))}
        self._set(given={name: self._as_field(name, item) for name, item in items.items()})
        for index, position in enumerate(self.positions):
            self.check_point(f"site {index}", position)

        self._set(_spans=self._measured_spans())
        self._set_unit(unit)
        for name, field in self.given.items():
            if isinstance(field, ForeignField):  # its differences can now take the right step
                self.given[name] = ForeignField(field.source, self.sizes.min())
        reach = (self.sizes.min() if distance is None else self.lengths.min()) / 2
        self._set(bounds=self._checked_bounds(bounds, reach))

        self._set(noise=0.0)
        if self._grids:
            check_free(self._grids, self.positions, may_be_shielded=len(self._grids) < len(items))
            accuracy = Accuracy.of(self.given, self.positions, self.sizes.min())
            accuracy.check_any()
            self._set(accuracy=accuracy, noise=accuracy.error)

    @property
    def electrodes(self) -> Mapping[str, Any]:
        """Each electrode by name: its polygon, or else its field."""
        return MappingProxyType(self.given | self._polygons)

    @property
    def named_metal(self) -> Mapping[str, Geometry]:
        return self._polygons

    @property
    def _grids(self) -> dict[str, GridField]:
        if self.planar:
            return {}
        return {name: field for name, field in self.given.items() if isinstance(field, GridField)}

    def _as_field(self, name: str, item: Any) -> Field:
        if isinstance(item, Field):
            return item
        if is_grid(item):
            return read_grid(name, item, self.unit)
        if all(callable(getattr(item, key, None)) for key in ("potential", "gradient", "hessian")):
            return ForeignField(item, self.lengths.min())
        raise ValueError(
            f"electrode {name!r} must be a shapely polygon, a PyVista grid, a VTK file, or an "
            f"object with potential, gradient and hessian; got {type(item).__name__}"
        )

    @property
    def sizes(self) -> Array:
        return self._spans

    def _measured_spans(self) -> Array:
        """About how far each site is from the electrodes. In three dimensions z does not tell."""
        if self.planar:
            return self.positions[:, 2]
        squares = sum(field.at(self.positions, UP_TO_SECOND) ** 2 for field in self.given.values())
        orders = np.array([len(name) for name in UP_TO_SECOND])
        value = np.sqrt(squares @ (orders == 0))
        slope = np.sqrt(squares @ (orders == 1))
        curvature = np.sqrt(squares @ (orders == 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            spans = np.maximum(3 * slope / curvature, 2 * np.sqrt(value / curvature))
        # A pure quadrupole has no length of its own.
        finest = max((np.diff(grid.axes[0]).min() for grid in self._grids.values()), default=0)
        return np.where(np.isfinite(spans) & (spans > finest), spans, self.lengths)

    def length_at(self, points: Array) -> Array:
        if self.distance is not None:
            return np.full(points.shape[:-1], self.distance)
        return np.where(points[..., 2] > 0, points[..., 2], 1.0)

    def check_point(self, what: str, position: Array) -> None:
        if self._polygons:
            super().check_point(what, position)
        for name, grid in self._grids.items():
            check_inside(name, grid, what, position)

    def _checked_bounds(self, bounds: ArrayLike | None, reach: float) -> Array | None:
        if bounds is None and self.planar:
            return None
        boxes = [grid.bounds for grid in self._grids.values()]
        if bounds is not None:
            boxes.append(finite_array("bounds", bounds, (2, 3)))
        if not boxes:
            around_sites = [self.positions.min(axis=0) - reach, self.positions.max(axis=0) + reach]
            boxes.append(np.array(around_sites))
        low = np.max([low for low, _ in boxes], axis=0)
        high = np.min([high for _, high in boxes], axis=0)
        if self._polygons:
            low[2] = max(low[2], self.positions[:, 2].min() / 4)
        if ((self.positions <= low) | (self.positions >= high)).any():
            raise ValueError(
                f"the sites must lie inside the bounds and grids, {low.tolist()} to {high.tolist()}"
            )
        return finite_array("bounds", [low, high])

    def search_box(self, field: Field) -> tuple[Array, float]:
        corners, detail = super().search_box(field)
        if self.bounds is None:
            return corners, detail
        shortest_side = np.ptp(self.bounds, axis=0).min()
        return self.bounds, min(detail, self.sizes.min() / 10, shortest_side / 16)

    def stored(self) -> dict[str, Any]:
        return {
            "electrodes": self.electrodes,
            "distance": self.distance,
            "bounds": self.bounds,
            "cover": self.cover,
        }

    @classmethod
    def restored(cls, sites: list[Site], entry: dict[str, Any]) -> Self:
        # Files of earlier versions may have fields and no distance. Their κ is for each site's z.
        is_by_height = entry["distance"] is None and not any(
            isinstance(item, Geometry) for item in entry["electrodes"].values()
        )
        lowest = min(site.position[2] for site in sites)
        layout = cls(
            sites,
            entry["electrodes"],
            distance=lowest if is_by_height else entry["distance"],
            bounds=entry["bounds"],
            cover=entry["cover"],
        )
        return layout.changed(distance=None) if is_by_height else layout

    def with_reserved(self, reserved: Any) -> Self:
        raise ValueError(
            "an ElectrodeSet takes no reserved metal: leave those electrodes out of it"
        )

    def __repr__(self) -> str:
        cover = "" if self.cover is None else f", cover={self.cover:g}"
        sites = counted(len(self.sites), "site")
        electrodes = counted(len(self.given), "electrode")
        return f"ElectrodeSet({sites}, {electrodes}{cover}{self._unit_text})"


KINDS[ElectrodeSet.kind] = (ElectrodeSet, GivenElectrodes)


def _check_names(electrodes: Any) -> None:
    if not isinstance(electrodes, Mapping) or not electrodes:
        raise ValueError("electrodes must be a dict from names to at least one electrode")
    if len(electrodes) > MAX_ELECTRODES:
        raise ValueError(
            f"{len(electrodes):,} electrodes are beyond the limit of {MAX_ELECTRODES:,}"
        )
    if not all(isinstance(name, str) for name in electrodes):
        raise ValueError("the names of electrodes must be strings")


def control_field(layout: Layout, name: str, item: Any) -> Field:
    """The field of an electrode beside the layout's own, given as a grid or in Python.

    A grid is not judged alone: a far pad's may be mostly rounding, and yet do no harm.
    """
    if is_grid(item):
        item = read_grid(name, item, layout.unit)
    if not isinstance(item, GridField):
        return ElectrodeSet(layout.sites, {name: item}, distance=layout.sizes.min()).given[name]
    for index, position in enumerate(layout.positions):
        check_inside(name, item, f"site {index}", position)
    check_free({name: item}, layout.positions, may_be_shielded=True)
    return item
