"""Finite arrays in a grounded plane."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.cells import reduced, translations
from trapwidgets.checks import Array, one_of, positive, whole
from trapwidgets.geometry import checked_area
from trapwidgets.method.layouts.base import MAX_SITES, Layout
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.presets import trap_shape
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.layouts.size import refuse_metres
from trapwidgets.wording import counted

ARRANGEMENTS = ("polygon", "chain", "square", "triangular", "honeycomb", "kagome")
MAX_EXTENT = 10_000  # in heights of the lowest site
MASK_MARGIN = 2  # heights of ground between the metal and the edge of its mask
_MARGIN = 7  # heights between the outermost site and the rim of the default region


class FiniteArray(Layout):
    """Sites above a finite rf electrode in an infinite grounded plane.

    Args:
        sites: the wanted traps.
        region: a shapely polygon, or several, in which rf is allowed. Holes stay
            grounded. By default, a disc that reaches 7 heights beyond the sites.
        cover: the height of a grounded plane above the sites.
        reserved: shapely polygons, in a list or by name, kept free of rf for use
            as control electrodes.
        fixed_rf: shapely polygons that are always at rf, such as a lead, within the region
            or beyond it. The optimum allows for their field, and its `electrodes` include them.
        unit: the layout unit in metres, such as 1e-6. Only ions and masks need it.

    The arrangements `chain`, `polygon` and `piece` pass on all but `sites`.
    """

    kind = "finite array"

    def __init__(
        self,
        sites: Iterable[Site],
        region: Any = None,
        *,
        cover: float | None = None,
        reserved: Any = None,
        fixed_rf: Any = None,
        unit: float | None = None,
    ) -> None:
        super().__init__(sites, cover=cover, reserved=reserved)
        feet = self.positions[:, :2]
        heights = self.positions[:, 2]
        if region is None:
            region = _default_region(self.positions)
        self._set(region=checked_area("region", region))
        if fixed_rf is not None:
            self._set(fixed_rf=checked_area("fixed_rf", fixed_rf, allow_empty=True))
            self.check_metal()
        corners = shapely.total_bounds([self.region, self.fixed_rf]).reshape(2, 2)
        extent = np.ptp(np.vstack([corners, feet]), axis=0).max() / heights.min()
        if extent > MAX_EXTENT:
            raise ValueError(
                f"the region and the sites span {extent:.3g} times the lowest height, beyond "
                f"the limit of {MAX_EXTENT:,}. Are they in the same unit of length?"
            )
        self._set_unit(unit)

    @classmethod
    def chain(
        cls,
        count: int,
        spacing: float,
        height: float,
        *,
        ratio: float = 1,
        tilt: float = 0,
        **options: Any,
    ) -> Self:
        """`count` sites along x, centred on the origin; `ratio` and `tilt` as for presets."""
        steps = np.arange(whole("count", count, 1, MAX_SITES)) - (count - 1) / 2
        spacing = positive("spacing", spacing)
        curvature = trap_shape(ratio, tilt)
        height = positive("height", height)
        refuse_metres("spacing", spacing, height)
        return cls([Site((spacing * step, 0, height), curvature) for step in steps], **options)

    @classmethod
    def polygon(
        cls,
        count: int,
        spacing: float,
        height: float,
        *,
        ratio: float = 1,
        tilt: float = 0,
        **options: Any,
    ) -> Self:
        """Sites on a regular polygon of side `spacing`, centred on the origin.

        `tilt` leans each strong axis outward from the vertical: at 90° it is radial.
        """
        angles = 2 * np.pi * np.arange(whole("count", count, 1, MAX_SITES)) / count
        spacing = positive("spacing", spacing)
        height = positive("height", height)
        refuse_metres("spacing", spacing, height)
        radius = spacing / (2 * np.sin(np.pi / count)) if count > 1 else 0
        sites = [
            Site(
                (radius * np.cos(angle), radius * np.sin(angle), height),
                trap_shape(ratio, tilt, np.degrees(angle)),
            )
            for angle in angles
        ]
        return cls(sites, **options)

    @classmethod
    def piece(cls, lattice: Lattice, count: int, *, spacing: float = 1, **options: Any) -> Self:
        """The most compact `count` sites of a lattice, with all lengths times `spacing`.

        The sites stay where the lattice has them, and are listed from the centre outward.
        Unless it is given a `unit`, the piece has the lattice's real size, if that has one.
        """
        if not isinstance(lattice, Lattice):
            raise ValueError(f"lattice must be a Lattice, such as a preset, got {lattice!r}")
        count = whole("count", count, 1, MAX_SITES)
        spacing = positive("spacing", spacing)
        sites = [
            Site(spacing * site.position, site.curvature) for site in _most_compact(lattice, count)
        ]
        if lattice.cover is not None:
            options.setdefault("cover", spacing * lattice.cover)
        if lattice.unit is not None and options.get("unit") is None:
            options["unit"] = lattice.unit / spacing
        return cls(sites, **options)

    def stored(self) -> dict[str, Any]:
        entry = {"region": self.region, "cover": self.cover, "reserved": self._reserved}
        return entry if self.fixed_rf.is_empty else entry | {"fixed_rf": self.fixed_rf}

    @classmethod
    def restored(cls, sites: list[Site], entry: dict[str, Any]) -> Self:
        fixed_rf = entry.get("fixed_rf", cls.fixed_rf)
        metal = {"reserved": entry["reserved"], "fixed_rf": fixed_rf}
        array = cls(sites, entry["region"], cover=entry["cover"], **metal)
        # The constructor checks the polygons, but may list their parts in another order.
        return array.changed(region=entry["region"], _reserved=entry["reserved"], fixed_rf=fixed_rf)

    def __repr__(self) -> str:
        cover = "" if self.cover is None else f", cover={self.cover:g}"
        sites = counted(len(self.sites), "site")
        fixed = "" if self.fixed_rf.is_empty else ", with fixed rf"
        region = f"region of area {self.region.area:.4g}"
        return f"FiniteArray({sites}, {region}{cover}{fixed}{self._unit_text})"


def _default_region(positions: Array) -> Geometry:
    feet = positions[:, :2]
    centre = feet.mean(axis=0)
    radius = np.linalg.norm(feet - centre, axis=1).max() + _MARGIN * positions[:, 2].max()
    return shapely.Point(centre).buffer(radius, quad_segs=32)


def _most_compact(lattice: Lattice, count: int) -> list[Site]:
    """The `count` sites nearest to one of 6 × 6 centres in the cell: those that spread least."""
    cell = reduced(lattice.cell)
    short, long = np.linalg.norm(cell, axis=1)
    # A disc of this radius holds enough cells, whichever of the centres it has.
    radius = np.sqrt(count * short * long) + 4 * long + np.ptp(lattice.positions, axis=0).sum()
    shifts = translations(lattice.cell, min(count // 2 + 1, int(radius / short)))
    points = (shifts[:, None] + lattice.positions).reshape(-1, 3)
    feet = points[:, :2]
    sixths = np.mgrid[:6, :6].reshape(2, -1).T / 6
    centres = lattice.positions[0, :2] + sixths @ cell

    # Rounding keeps the choice between equal ones the same on every machine.
    def nearest(centre: Array) -> Array:
        distances = np.linalg.norm(feet - centre, axis=1) / short
        return np.argsort(distances.round(9), kind="stable")[:count]

    def spread(chosen: Array) -> float:
        return round(float(feet[chosen].var(axis=0).sum() / short**2), 9)

    best = min(map(nearest, centres), key=spread)
    curvatures = lattice.curvatures[best % len(lattice.sites)]
    return list(map(Site, points[best], curvatures))


def arranged(
    arrangement: str,
    count: int,
    spacing: float,
    height: float,
    ratio: float,
    tilt: float,
    **options: Any,
) -> FiniteArray:
    """One of the `ARRANGEMENTS`, with lengths in layout units."""
    one_of("arrangement", arrangement, ARRANGEMENTS)
    if arrangement == "polygon":
        return FiniteArray.polygon(count, spacing, height, ratio=ratio, tilt=tilt, **options)
    if arrangement == "chain":
        return FiniteArray.chain(count, spacing, height, ratio=ratio, tilt=tilt, **options)
    refuse_metres("spacing", positive("spacing", spacing), height)
    lattice = Lattice.preset(arrangement, height / spacing, ratio, tilt)
    return FiniteArray.piece(lattice, count, spacing=spacing, **options)


def has_default_region(layout: Layout) -> bool:
    default = checked_area("region", _default_region(layout.positions))
    return bool(layout.region.equals_exact(default, 1e-9 * layout.sizes.min()))


def has_default_metal(layout: Layout) -> bool:
    """Whether it is a finite array that its sites and its cover say all about."""
    if layout.kind != FiniteArray.kind or layout.reserved or layout.fixed_rf:
        return False
    return has_default_region(layout)
