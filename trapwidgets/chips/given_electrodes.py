"""The electrodes of an `ElectrodeSet`, in place of patches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.geometry import joined
from trapwidgets.method.curvature import Kind, kind_of, strength_of
from trapwidgets.method.design import Design, Metal, strengths
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.sums import superposed
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.demands import Probe
from trapwidgets.method.traps.site_traps import site_traps


@dataclass(frozen=True, eq=False)
class _Wired:
    """The polygons at rf. Joining them takes longer than the solve, so it waits for a need."""

    areas: list[Geometry]
    caveat: str

    @cached_property
    def _joined(self) -> Geometry:
        return joined(self.areas)

    def sketch(self) -> Geometry:
        return self._joined

    def exact(self) -> tuple[Geometry, str]:
        return self._joined, self.caveat


@dataclass(frozen=True)
class GivenElectrodes(Basis):
    layout: Any

    @classmethod
    def over(cls, layout: Layout, resolution: Any, shape: str | None) -> Self:
        if shape is not None:
            raise ValueError("patches applies only to a Lattice, not to an ElectrodeSet")
        if resolution is not None:
            raise ValueError(
                "resolution does not apply to an ElectrodeSet: its electrodes are given"
            )
        return cls(layout)

    @classmethod
    def restored(cls, layout: Layout, pattern: Array, squares: Any) -> Self:
        return cls(layout)

    @property
    def size(self) -> int:
        return len(self.layout.given)

    def rows_of(self, probe: Probe) -> Array:
        if self.layout.planar:
            return self.layout.patchwork.each(*probe)
        if self.layout.accuracy:
            self.layout.accuracy.check_all()
        point, names = probe
        given = self.layout.given
        columns = np.array([field.at(point[None], names)[0] for field in given.values()])
        is_finite = np.isfinite(columns).all(axis=1)
        if not is_finite.all():
            name = list(given)[is_finite.argmin()]
            raise ValueError(f"electrode {name!r} gives NaN or infinity at {point.tolist()}")
        return columns.T

    def field(self, pattern: Array) -> Field:
        if self.layout.planar:
            return self.layout.patchwork.field(pattern)
        return superposed(zip(pattern, self.layout.given.values(), strict=True))

    def given_metal(self, pattern: Array) -> Metal:
        """The polygons among the electrodes that are nearer rf than ground."""
        values = dict(zip(self.layout.given, pattern, strict=True))
        areas = [area for name, area in self.layout.named_metal.items() if values[name] >= 0.5]
        caveats = []
        if not self.layout.planar:
            caveats.append(
                "some electrodes are fields without polygons, and are left out; see `rf`"
            )
        if ((pattern > 0) & (pattern < 1)).any():
            caveats.append("unrailed electrodes are rounded, which moves the traps; see `notes`")
        return _Wired(areas, "; ".join(caveats))

    def notes(self, design: Design) -> tuple[str, ...]:
        """Which electrodes are unrailed, and what wiring them to rf or ground does."""
        if design.pattern is None or not design.unrailed:
            return ()
        listed = ", ".join(f"{name} at {value:.3g}" for name, value in design.unrailed.items())
        rounded = (design.pattern >= 0.5).astype(float)
        nulls, hessians, kappa = site_traps(design.layout, self.field(rounded))
        if lost := np.flatnonzero(kind_of(kappa) == Kind.NONE).tolist():
            effect = f"leaves no null near site {', '.join(map(str, lost))}"
        else:
            shift = np.linalg.norm(nulls - design.nulls, axis=1).max()
            changes = strength_of(kappa, hessians, design.layout.lengths) / strengths(design) - 1
            effect = (
                f"moves the nulls by up to {shift:.2g} and changes κ by up to "
                f"{max(changes, key=abs):+.2%}"
            )
        return (f"Unrailed electrodes, in U_rf: {listed}. Rounding them to rf or ground {effect}.",)
