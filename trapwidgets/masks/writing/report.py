"""What the cleanroom must know about a mask."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.geometry import into_cell, polygons_in
from trapwidgets.masks.writing.chip import ChipSite
from trapwidgets.masks.writing.drawing import Mask
from trapwidgets.masks.writing.floor_plan import FloorPlan
from trapwidgets.masks.writing.rounding import USUAL_GRID
from trapwidgets.masks.writing.widths import Width, narrowest


@dataclass(frozen=True, repr=False)
class MaskReport:
    """What `export` wrote. All lengths are in µm, in the coordinates of the file.

    Attributes:
        narrowest: the width of the narrowest neck, strip or whole piece of metal, after
            the gap is taken off. Corners and cuts by the mask's border do not count.
        narrowest_at: (x, y) of its middle; on a lattice, in the first cell.
        narrowest_layer: "rf", "ground" or "control".
        islands: the rf pieces that other metal encloses, so that each needs a via.
        leads: the number of other rf pieces, each of which can be fed from the outside.
        ground_islands: the enclosed pieces of ground, which need a via too.
        size: the width and the height of the mask.
        grid: the step to which coordinates are rounded.
        sites: the real `null` and `kappa` at each site's `position`, as the written metal makes
            them in a grounded plane. Of more than 1,000 sites, a random sample of 200.
        site_count: the number of sites on the mask.
    """

    narrowest: float
    narrowest_at: tuple[float, float]
    narrowest_layer: str
    islands: tuple[Polygon, ...]
    leads: int
    ground_islands: tuple[Polygon, ...]
    size: tuple[float, float]
    grid: float
    sites: tuple[ChipSite, ...] = ()
    site_count: int = 0

    @property
    def trapping(self) -> int:
        """How many of `sites` have their trap within a tenth of their height."""
        return sum(site.trapping for site in self.sites)

    @property
    def verdict(self) -> str:
        """Whether the sites trap, and the way out if they do not."""
        count, good = len(self.sites), self.trapping
        sample = f" in a random sample of the mask's {self.site_count:,}" * (
            count < self.site_count
        )
        counted = (
            f"{good:,} of {count:,} site{'s' * (count > 1)}{sample} "
            f"{'has its' if 1 in (good, count) else 'have their'} trap within a tenth of the height"
        )
        if good == count:
            kappas = [site.kappa for site in self.sites]
            span = " to ".join(dict.fromkeys(f"{pick(kappas):.3g}" for pick in (min, max)))
            return f"{counted}, with κ = {span}."
        lost = sum(np.isnan(site.kappa) for site in self.sites)
        missing = f", and {lost:,} none within half the height" * bool(lost)
        return (
            f"This mask does not trap as designed: {counted}{missing}. Optimise the finite array "
            "itself, such as a FiniteArray.piece of the lattice, and export that with a narrow gap."
        )

    def __repr__(self) -> str:
        x, y = np.round(self.narrowest_at, 2) + 0.0
        counts = {"rf": len(self.islands), "ground": len(self.ground_islands)}
        listed = [f"{n} {kind} island{'s' * (n > 1)}" for kind, n in counts.items() if n]
        verb = "need" if sum(counts.values()) > 1 else "needs"
        wiring = f"{' and '.join(listed) or 'No island'} {verb} a via"
        if self.leads > 1:
            wiring += f"; {self.leads} separate rf pieces need a lead from the edge"
        fine = f" To hold κ, keep the grid of {1e3 * self.grid:g} nm." * (self.grid < USUAL_GRID)
        return (
            f"{self.verdict} "
            f"The narrowest feature is {self.narrowest:.3g} µm of {self.narrowest_layer} metal, "
            f"at ({x:g}, {y:g}) µm. {wiring}.{fine}"
        )


def report(
    plan: FloorPlan, mask: Mask, cell: Array | None, gap: float, microns: float, detail: float
) -> MaskReport:
    """Measure a mask. `gap` and the finest `detail` are in layout units of `microns` µm."""
    best, layer = Width(np.inf, (0, 0)), "rf"
    for electrode in plan.electrodes:
        if (width := narrowest(electrode.area, plan.window, detail, best)).size < best.size:
            best, layer = width, electrode.layers[-1]
    at, outside, reach = into_cell(np.array(best.at), cell, 1e-9), mask.frame.exterior, 2.0
    if cell is None:
        # A lead can cross the ground that surrounds a finite layout.
        outer = [piece for piece in mask.layers["ground"] if piece.dwithin(outside, 2)]
        outside, reach = (
            shapely.MultiPolygon(outer),
            (1.01 * gap + 2 * detail) * microns / mask.grid,
        )

    def enclosed(pieces: list[Polygon], edge: Geometry, reach: float) -> tuple[Polygon, ...]:
        shapely.prepare(edge)
        return tuple(
            shapely.transform(piece, lambda points: points * mask.grid)
            for piece in pieces
            if not shapely.dwithin(edge, piece, reach)
        )

    rf = mask.layers["rf"]
    if not gap and any(len(electrode.layers) > 1 for electrode in plan.electrodes):
        rf = polygons_in(shapely.union_all(rf))  # its biased parts still touch
    islands = enclosed(rf, outside, reach)
    left, bottom, right, top = (bound * mask.grid for bound in mask.frame.bounds)
    return MaskReport(
        narrowest=best.size * microns,
        narrowest_at=tuple((at * microns).tolist()),
        narrowest_layer=layer,
        islands=islands,
        leads=len(rf) - len(islands),
        ground_islands=enclosed(mask.layers["ground"], mask.frame.exterior, 2),
        size=(right - left, top - bottom),
        grid=mask.grid,
    )
