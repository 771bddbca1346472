"""The traps that the metal of a mask really makes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.cells import into_cell
from trapwidgets.checks import Array
from trapwidgets.chips.masks.drawing import Mask
from trapwidgets.geometry import joined, polygonal, polygons_in
from trapwidgets.method.curvature import Kind, is_linear, is_too_soft, kind_of, principal_curvatures
from trapwidgets.method.design import Design, site_hessians
from trapwidgets.method.gaps import Gaps
from trapwidgets.method.layouts.base import MAX_SITES, Layout
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.traps.site_traps import site_traps

NEAR = 0.1  # heights within which a trap is still at its site
_MOST_SHARED = 200_000  # gaps in the length of all outlines
_SAMPLE = 200  # sites that stand for a tiling of too many to check


@dataclass(frozen=True, eq=False)
class ChipSite:
    """One site of a mask. Lengths are in µm, in the coordinates of the file.

    Attributes:
        position: (x, y, z) where the trap is wanted.
        null: (x, y, z) where it is; NaN if there is none within half the site's height.
        kappa: its κ; 0 for a linear trap, and NaN if there is none.
        frequency_change: Δf/f of its three secular frequencies against the design's, shape (3,).
    """

    position: Array
    null: Array
    kappa: float
    frequency_change: Array

    @property
    def trapping(self) -> bool:
        """Whether the null lies within a tenth of the site's height."""
        return bool(np.linalg.norm(self.null - self.position) <= NEAR * self.position[2])


def chip_sites(
    mask: Mask, design: Design, cells: tuple[int, int], gap: float, microns: float
) -> tuple[ChipSite, ...]:
    """The traps of a mask in a grounded plane, with each `gap` shared along its middle."""
    layout = design.layout
    step = mask.grid / microns
    chip = layout
    own = np.arange(len(layout.sites))
    if layout.cell is not None:
        chip, own = _tiling(layout, cells)

    def metal(pieces: Iterable[Geometry]) -> Geometry:
        return shapely.transform(polygonal(pieces), lambda points: points * step)

    area = metal(mask.on_layer("rf"))
    if gap:
        other = metal(each.area for each in mask.electrodes if "rf" not in each.layers)
        area = _with_half_gaps(area, other, gap, layout.sizes.min()) & metal([mask.frame])
        area = polygonal(area)
    nulls, hessians, kappa = site_traps(chip, chip.field_of(area))
    if not is_linear(design).any():  # a valley does not do what a point trap should
        is_valley = kind_of(kappa) == Kind.LINEAR
        nulls[is_valley] = np.nan
        kappa[is_valley] = np.nan
    designed = principal_curvatures(site_hessians(design))[own]
    designed[is_too_soft(designed) | np.isnan(kappa)[:, None]] = np.nan
    changes = principal_curvatures(hessians) / designed - 1
    return tuple(map(ChipSite, chip.positions * microns, nulls * microns, kappa.tolist(), changes))


def _with_half_gaps(rf: Geometry, other: Geometry, gap: float, height: float) -> Geometry:
    """As `evaluate` shares them. A large tiling's would take minutes, and are taken as drawn."""
    if not other.is_empty and rf.length + other.length < _MOST_SHARED * gap:
        return Gaps(rf, other, None, height).share_of(rf)
    return joined(shapely.buffer(polygons_in(rf), gap / 2))


def _tiling(lattice: Layout, cells: tuple[int, int]) -> tuple[Layout, Array]:
    """The sites of all cells, or of too many a fixed random sample; and which site each is."""
    shape = *cells, len(lattice.sites)
    total = int(np.prod(shape))
    count = total if total <= MAX_SITES else _SAMPLE
    chosen = np.sort(np.random.default_rng(0).choice(total, count, replace=False))
    *shifts, own = np.unravel_index(chosen, shape)
    positions = into_cell(lattice.positions, lattice.cell, 1e-9)[own]
    positions[:, :2] += np.transpose(shifts) @ lattice.frame
    sites = tuple(map(Site, positions, lattice.curvatures[own]))
    # The limit on an array's extent is for its patches, and here are none.
    return FiniteArray(sites[:1], cover=lattice.cover).changed(sites=sites), own
