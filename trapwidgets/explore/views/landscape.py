"""The energy in which an ion moves, as the scene shows it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import Field
from trapwidgets.method.traps.depth import Depth
from trapwidgets.method.traps.energy import WithStatic
from trapwidgets.wording import quantity


class Escape(NamedTuple):
    """A site's way out: from `bottom` (3,) over `saddle` (3,), which is higher by `rise`."""

    bottom: Array
    saddle: Array
    rise: float
    text: str


@dataclass(frozen=True, eq=False)
class Landscape:
    """The pseudopotential |∇Φ|², plus any `static` potential in the same unit."""

    design: Design
    escapes: Sequence[Escape]
    static: Field | None = None

    @classmethod
    def of_rf(cls, design: Design, depths: Sequence[Depth]) -> Self:
        escapes = [
            Escape(
                null,
                depth.saddle,
                depth.eta / design.layout.length_at(null) ** 2,
                f"η = {depth.eta:.3g}",
            )
            for null, depth in zip(design.nulls, depths, strict=False)  # there may be no depths
            if not np.isnan(depth.eta)
        ]
        return cls(design, escapes)

    @classmethod
    def of_point(cls, point: OperatingPoint) -> Self:
        """With its bias and its control electrodes."""
        ways = zip(point.positions, point.escapes, point.depth, strict=True)
        escapes = [
            Escape(bottom, way.saddle, way.rise, f"{quantity(height, 'eV')} above its site")
            for bottom, way, height in ways
            if way.saddle is not None and not np.isnan(way.rise)
        ]
        energy = point.confinement.energy
        return cls(point.design, escapes, energy.static if isinstance(energy, WithStatic) else None)

    def sampled(self, axes: Iterable[Array], bottom: Array) -> tuple[Array, Array]:
        """Points (Z, U, V, 3) and their levels, on a grid along the layout's frame and z.

        With a static potential, the levels are counted from the level at `bottom`.
        """
        us, vs, zs = axes
        field = self.design.field
        z, u, v = np.meshgrid(zs, us, vs, indexing="ij")
        feet = np.stack([u, v], axis=-1) @ self.design.layout.frame
        points = np.concatenate([feet, z[..., None]], axis=-1)
        levels = (field.on_grid(us, vs, zs) ** 2).sum(axis=0)
        if self.static is None:
            return points, levels
        static = self.static.quick.potential(np.vstack([points.reshape(-1, 3), bottom]))
        at_bottom = static[-1] + (field.gradient(bottom) ** 2).sum()
        return points, levels + static[:-1].reshape(levels.shape) - at_bottom
