"""Infinite periodic layouts."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from shapely import Geometry

from trapwidgets.cells import cell_area, reduced
from trapwidgets.checks import Array, finite_array
from trapwidgets.geometry import cell_outline, wrapped
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.fields.periodic import Outlines, PeriodicField, Source
from trapwidgets.method.fields.waves import leading_wavenumber
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.presets import preset_parts
from trapwidgets.method.layouts.site import Site
from trapwidgets.wording import counted, point_text

MAX_HEIGHT = 3.5  # in shortest lattice vectors; above, double precision runs out
MIN_HEIGHT = 0.01  # in longest cell vectors; below, the Fourier series gets too long
_SKEWED = 2.1  # times the least product of the vectors' lengths: more, and a compact cell is used
_FADED = 14  # e-foldings of the longest wave, a factor of 10⁶, above which no trap is sought


class Lattice(Layout):
    """Sites that repeat over the whole plane.

    Args:
        vectors: 2×2, each row one cell vector, in layout units.
        sites: those of one cell, at Cartesian positions.
        cover: the height of a grounded plane above the sites.
        reserved: shapely polygons, in a list or by name, that repeat with the lattice
            and are kept free of rf.
        unit: the layout unit in metres. Only ions and masks need it.

    `cell` is `vectors`, unless these are so skewed that the same lattice has a cell
    with vectors less than half as long. Then patches and polygons fill that one.
    """

    kind = "lattice"
    vectors: Array
    cell: Array

    def __init__(
        self,
        vectors: ArrayLike,
        sites: Iterable[Site],
        *,
        cover: float | None = None,
        reserved: Any = None,
        unit: float | None = None,
    ) -> None:
        given = finite_array("vectors", vectors, (2, 2))
        lengths = np.linalg.norm(given, axis=1)
        if cell_area(given) <= 1e-9 * lengths.prod():
            raise ValueError(f"cell vectors must not be parallel or zero, got {given.tolist()}")
        compact = finite_array("vectors", reduced(given))
        is_skewed = lengths.prod() > _SKEWED * np.linalg.norm(compact, axis=1).prod()
        cell = compact if is_skewed else given
        self._set(vectors=given)
        super().__init__(sites, cover=cover, reserved=reserved, cell=cell)

        period = np.linalg.norm(compact[0])
        highest = self.positions[:, 2].max()
        if highest > MAX_HEIGHT * period * (1 + 1e-9):
            raise ValueError(
                f"a height of {highest:g} is beyond the limit on z/d: {MAX_HEIGHT} times the "
                f"shortest lattice vector, here {MAX_HEIGHT * period:g}"
            )
        self._set_unit(unit)

    @classmethod
    def preset(
        cls,
        name: str,
        height: float | None = None,
        ratio: float = 1,
        tilt: float = 0,
        *,
        strength: float = 1,
        cover: float | None = None,
        reserved: Any = None,
        unit: float | None = None,
    ) -> Self:
        """One of the paper's lattices, in units of the nearest-neighbour distance d.

        Args:
            name: "square", "triangular", "honeycomb", "kagome" or "bilayer".
            height: z/d, by default 0.5. For the bilayer it is the mean of the two
                layers, by default that of Fig. 3.
            ratio: r in the curvature diag(−r, −1, 1 + r). For the bilayer, r multiplies
                the weakest of Fig. 3's curvatures.
            tilt: turns the curvature about y, in degrees.
            strength: the curvature of the cell's last site, relative to the others.
            cover, reserved: as for `Lattice`.
            unit: the distance d in metres.
        """
        vectors, sites = preset_parts(name, height, ratio, tilt, strength)
        return cls(vectors, sites, cover=cover, reserved=reserved, unit=unit)

    def check_point(self, what: str, position: Array) -> None:
        super().check_point(what, position)
        lowest = MIN_HEIGHT * np.linalg.norm(self.cell, axis=1).max()
        if position[2] < lowest * (1 - 1e-9):
            raise ValueError(
                f"{what} at a height of {position[2]:g} is beyond the limit on z/d: at least "
                f"{MIN_HEIGHT} times the longer cell vector, here {lowest:g}. "
                "For traps this far apart, use a FiniteArray."
            )

    @cached_property
    def leading(self) -> float:
        """A bound on the wavenumber that dominates at the sites."""
        return leading_wavenumber(self.cell, len(self.sites))

    def field_from(self, source: Source) -> PeriodicField:
        return PeriodicField(self.cell, source, self.leading, self.cover)

    def field_of(self, metal: Geometry) -> PeriodicField:
        edges, _owners = outline_edges([wrapped(metal, self.cell)])
        return self.field_from(Outlines(edges))

    @property
    def region(self) -> Geometry:
        return cell_outline(self.cell)

    @property
    def swappable(self) -> bool:  # type: ignore[override]
        return not (self.cover or self._reserved)

    def search_box(self, field: Field) -> tuple[Array, float]:
        longest_wave = cell_area(self.cell) / np.linalg.norm(reduced(self.cell)[0])
        top = self.sizes.max() + _FADED * longest_wave / (2 * np.pi)
        corners = [[-np.inf, -np.inf, self.sizes.min() / 4], [np.inf, np.inf, top]]
        return np.array(corners), 0.7 / self.leading  # nine nodes on the leading wave

    def stored(self) -> dict[str, Any]:
        return {
            "vectors": self.vectors,
            "cell": self.cell,
            "cover": self.cover,
            "reserved": self._reserved,
        }

    @classmethod
    def restored(cls, sites: list[Site], entry: dict[str, Any]) -> Self:
        lattice = cls(entry["vectors"], sites, cover=entry["cover"], reserved=entry["reserved"])
        return lattice.changed(cell=entry["cell"].reshape(2, 2), _reserved=entry["reserved"])

    def __repr__(self) -> str:
        cover = "" if self.cover is None else f", cover={self.cover:g}"
        vectors = ", ".join(map(point_text, self.vectors))
        return f"Lattice([{vectors}], {counted(len(self.sites), 'site')}{cover}{self._unit_text})"
