"""Whether grids are good enough for what is asked of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.conductors import Conductors
from trapwidgets.chips.grids.tabulated import GridField
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.uncertainty import GOOD_ENOUGH, MAX_UNCERTAINTY, curvature_size


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The size (E,) of E electrodes' curvatures at the sites, and the doubt (E,) in each."""

    fields: Mapping[str, Field]
    sites: Array
    sizes: Array
    doubts: Array

    @classmethod
    def of(cls, fields: Mapping[str, Field], sites: Array, length: float) -> "Accuracy":
        sizes = [curvature_size(field, sites, length) for field in fields.values()]
        doubts = [np.linalg.norm(field.doubt(sites)) for field in fields.values()]
        return cls(fields, sites, np.nan_to_num(sizes), np.array(doubts))

    @property
    def error(self) -> float:
        """Of all electrodes together, relative to their size."""
        size = np.linalg.norm(self.sizes)
        return float(np.linalg.norm(self.doubts) / size) if size else 0.0

    def check_any(self) -> None:
        """Refuse electrodes of which none is of use."""
        if (self.doubts > MAX_UNCERTAINTY * self.sizes).all():
            self.check_all(MAX_UNCERTAINTY)

    def check_all(self, limit: float = GOOD_ENOUGH) -> None:
        """Refuse electrodes that are too uncertain to choose among."""
        if self.error > limit:
            name = list(self.fields)[self.doubts.argmax()]
            field = self.fields[name]
            site = self.sites[field.doubt(self.sites).argmax()]
            raise ValueError(
                f"at the sites the curvatures are uncertain by {self.error:.1%}, and the limit is "
                f"{limit:.0%}: the grid of {name!r} {field.flaw(site)}"
            )


def check_inside(name: str, grid: GridField, what: str, position: Array) -> None:
    """Refuse a position (3,), called `what`, that is beyond the grid of this name."""
    if grid.outside(position):
        raise ValueError(
            f"{what} at {position.tolist()} lies outside the grid of {name!r}, which "
            f"spans {grid.bounds[0].tolist()} to {grid.bounds[1].tolist()}"
        )


def check_free(grids: Mapping[str, GridField], sites: Array, may_be_shielded: bool) -> None:
    """Refuse a site at which any grid has no value; or all are constant, unless they may be."""
    touching = np.array([grid.metal_share(sites) > 0 for grid in grids.values()])
    for (name, grid), near in zip(grids.items(), touching, strict=True):
        if not near.any():
            continue
        inside = Conductors(grid.axes, np.isnan(grid.values)).share(sites) > 0
        if not may_be_shielded:
            inside |= touching.all(axis=0)
        if inside.any():
            raise ValueError(
                f"site {inside.argmax()} lies in metal, or less than a step from it, "
                f"in the grid of {name!r}"
            )
