"""What all layouts share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import shapely
from scipy.spatial.distance import pdist
from shapely import Geometry

from trapwidgets.cells import coinciding
from trapwidgets.checks import Array, positive
from trapwidgets.geometry import joined, named_areas, overlapping, without, wrapped
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.fields.planar import PlanarField
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.layouts.size import NO_SIZE, checked_unit

MAX_SITES = 1_000
SAME_PLACE = 1e-6  # heights by which a site may miss the image of another, and still be that
_SEARCH_REACH = 25  # heights beyond the sites, within which other traps are looked for


class Layout(ABC):
    """Sites, and the metal that may be used to make them. Layouts do not change.

    Attributes:
        sites: the M wanted traps.
        cover: the height of a grounded plane above them, or None.
        unit: the metres that its number 1 stands for; None if it has no size.
        cell: for a lattice, the two vectors (rows) on which patches are laid; else None.

    These, `positions` and `reserved` are public. The other members are the questions that the
    package asks, with the answers of finite metal in a plane; each kind overrides what differs.
    """

    sites: tuple[Site, ...]
    cover: float | None
    unit: float | None = None
    cell: Array | None
    kind: ClassVar[str]  # its name in saved designs
    region: Geometry  # in which rf is allowed, but for the reserved metal
    bounds: Array | None = None  # a box (2, 3) outside of which the field is unknown
    given: Mapping[str, Field] = MappingProxyType({})  # electrodes in place of patches
    noise: float | None = None  # the relative error of their fields
    planar = True  # all electrodes are polygons in the plane z = 0
    has_plane = True  # some are
    swappable = False  # swapping rf and ground only flips C
    fixed_rf: Geometry = shapely.Polygon()  # metal that is at rf in every design
    _reserved: dict[str, Geometry]

    def __init__(
        self,
        sites: Iterable[Site],
        *,
        cover: float | None = None,
        reserved: Any = None,
        cell: Array | None = None,
    ) -> None:
        listed = tuple(sites) if isinstance(sites, Iterable) else (sites,)
        if not listed or not all(isinstance(site, Site) for site in listed):
            raise ValueError(f"sites must be a list of at least one Site, got {sites!r}")
        if len(listed) > MAX_SITES:
            raise ValueError(f"{len(listed):,} sites are beyond the limit of {MAX_SITES:,}")
        self._set(
            sites=listed,
            cell=cell,
            cover=None if cover is None else positive("cover", cover),
            _reserved=named_areas("reserved", reserved, cell),
        )
        for index, position in enumerate(self.positions):
            self.check_point(f"site {index}", position)
        if pair := coinciding(self.positions, cell, 1e-9 * self.lengths.min()):
            modulo = "" if cell is None else " modulo the lattice"
            raise ValueError(f"sites {pair[0]} and {pair[1]} coincide{modulo}")

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def _set_unit(self, unit: float | None) -> None:
        if unit is not None:
            self._set(unit=checked_unit(unit, self.sizes.min()))

    def metres(self, unit: float | None = None) -> float:
        """The metres in a layout unit: `unit` if that is given, and else the layout's own."""
        if unit is not None:
            return positive("unit", unit)
        if self.unit is None:
            raise ValueError(NO_SIZE)
        return self.unit

    @property
    def _unit_text(self) -> str:
        """The end of its `repr`."""
        return "" if self.unit is None else f", unit={self.unit:g}"

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    @property
    def positions(self) -> Array:
        """The sites' positions in layout units, shape (M, 3)."""
        return np.array([site.position for site in self.sites])

    @property
    def reserved(self) -> Mapping[str, Geometry]:
        """Metal kept free of rf for control electrodes, by name."""
        return MappingProxyType(self._reserved)

    @property
    def named_metal(self) -> Mapping[str, Geometry]:
        """The named polygons that are not, or need not be, at rf."""
        return self.reserved

    @property
    def has_neighbours(self) -> bool:
        """Whether a site has others around it, be they only its copies on a lattice."""
        return len(self.sites) > 1 or self.cell is not None

    @property
    def frame(self) -> Array:
        """The axes (rows) of grids over the plane: the cell's vectors, or x and y."""
        return np.eye(2) if self.cell is None else self.cell

    @property
    def curvatures(self) -> Array:
        return np.array([site.curvature for site in self.sites])

    @property
    def lengths(self) -> Array:
        return self.length_at(self.positions)

    @property
    def sizes(self) -> Array:
        """The length over which the field changes at each site, whatever κ is measured in."""
        return self.positions[:, 2]

    def length_at(self, points: Array) -> Array:
        """The length that makes κ and η dimensionless at points (..., 3): their height."""
        return points[..., 2]

    def check_point(self, what: str, position: Array) -> None:
        height = position[2]
        if height <= 0:
            raise ValueError(f"{what} must be at a height z above zero, got z = {height:g}")
        if self.cover is not None and height >= self.cover:
            raise ValueError(
                f"{what} must lie below the cover at {self.cover:g}, got a height of {height:g}"
            )

    def field_of(self, metal: Geometry) -> Field:
        """The field with `metal` at potential 1 and all else grounded."""
        return PlanarField(outline_edges([metal])[0], self.cover)

    @property
    def allowed(self) -> Geometry:
        """The part of the plane, or of one cell, that may be at rf."""
        if not self._reserved:
            return self.region
        return self.region - wrapped(joined(self._reserved.values()), self.cell)

    @property
    def undecided(self) -> Geometry:
        """The part of that in which the optimum chooses between rf and ground."""
        return self.allowed if self.fixed_rf.is_empty else without(self.allowed, self.fixed_rf)

    def with_fixed_rf(self, metal: Geometry) -> Geometry:
        """`metal`, joined to what is always at rf."""
        return metal if self.fixed_rf.is_empty else joined([metal, self.fixed_rf])

    def search_box(self, field: Field) -> tuple[Array, float]:
        """The corners (2, 3) within which to look for traps, and a spacing that resolves them."""
        lowest = self.sizes.min()
        highest = self.sizes.max()
        feet = self.positions[:, :2]
        metal = np.vstack([field.edges.start, feet]) if isinstance(field, PlanarField) else feet
        low = np.maximum(metal.min(0) - 2 * highest, feet.min(0) - _SEARCH_REACH * highest)
        high = np.minimum(metal.max(0) + 2 * highest, feet.max(0) + _SEARCH_REACH * highest)
        top = max(6 * highest, (high - low).max())
        detail = max(lowest / 3, pdist(self.positions).min(initial=np.inf)) / 8
        return np.array([[*low, lowest / 4], [*high, top]]), detail

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """What a saved design holds of it besides `kind`, `sites` and `unit`."""

    @classmethod
    @abstractmethod
    def restored(cls, sites: list[Site], entry: dict[str, Any]) -> Self:
        """The inverse of `stored`."""

    def changed(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def with_sites(self, sites: Iterable[Site], **metal: Any) -> Self:
        """For other sites, which are checked, and with any other `metal` than that `stored`."""
        return self.restored(list(sites), self.stored() | metal).changed(unit=self.unit)

    def with_signs(self, signs: Array) -> Self:
        if (signs > 0).all():
            return self
        pairs = zip(self.sites, signs, strict=True)
        return self.changed(sites=tuple(Site(s.position, sign * s.curvature) for s, sign in pairs))

    def with_reserved(self, reserved: Any) -> Self:
        if self._reserved:
            raise ValueError("reserved metal is given twice: the layout already has some")
        layout = self.changed(_reserved=named_areas("reserved", reserved, self.cell))
        layout.check_metal()
        return layout

    def check_metal(self) -> None:
        """Refuse metal that is both reserved and always at rf."""
        for name, area in self._reserved.items() if self.fixed_rf else ():
            if overlapping([area, self.fixed_rf]):
                raise ValueError(f"the fixed rf metal overlaps the reserved electrode {name!r}")


def checked_layout(layout: Any) -> Layout:
    """`layout`, with a clear error for anything else."""
    if not isinstance(layout, Layout):
        raise ValueError(
            "layout must be a Lattice, a FiniteArray or an ElectrodeSet, "
            f"got {type(layout).__name__}"
        )
    return layout
