"""Finding and removing narrow features, by opening and closing the metal with a disc.

These are the operations of mathematical morphology (Serra, Image Analysis and Mathematical
Morphology, 1982). *Opening* shrinks the rf by the disc's radius and grows it back, which removes
rf that is narrower than the disc. *Closing* grows it and shrinks it back, and removes such ground.
"""

from dataclasses import dataclass
from typing import Literal

import shapely
from shapely import Geometry

from trapwidgets.chips.rules.loops import Loops, in_one_cell, surrounded
from trapwidgets.geometry import joined, polygons_in, without
from trapwidgets.method.layouts.base import Layout
from trapwidgets.progress import checkpoint

_THREAD = 0.7  # of the features that go
_CORNER = 0.03  # of the rule: by how much a polygon's corner may stand out of a circle
_SEAM = 1e-3  # heights along fixed metal, within which outlines are taken to be its own
_FILLET_SLACK = 0.005  # of a fillet's radius
_TOUCHING = 1e-3  # of the rule


def _opened(metal: Geometry, radius: float) -> Geometry:
    return metal.buffer(-radius).buffer(radius)


def _closed(metal: Geometry, radius: float) -> Geometry:
    return metal.buffer(radius).buffer(-radius)


@dataclass(frozen=True)
class Removal:
    """Features `narrower_than` this share of the rule go: of the `first` metal, then the other."""

    first: Literal["rf", "ground"]
    narrower_than: float

    def applied(self, metal: Geometry, layout: Layout, width: float) -> Geometry:
        """The rf `metal` without those features, for a rule of this `width`."""
        radius = self.narrower_than * width / 2
        remove_first = _opened if self.first == "rf" else _closed
        remove_other = _closed if self.first == "rf" else _opened
        metal = surrounded(metal, layout.cell)
        metal = remove_first(metal, radius)
        metal = remove_other(metal, radius)
        # Where a feature was nearly wide enough, its removal leaves a mere thread across it.
        metal = remove_first(metal, _THREAD * radius)
        return in_one_cell(metal & layout.allowed, layout.cell)


def obeys_rule(metal: Geometry, layout: Layout, width: float) -> bool:
    """Whether discs of this diameter cover both rf and ground, and can pass every neck."""
    rf = surrounded(metal, layout.cell)
    loops = loop_count(metal, layout)
    excused = _corners_of(layout.fixed_rf, width)  # they are the user's own
    way_back = (0.5 + _CORNER) * width

    def is_sound(centres: Geometry, uncovered: Geometry) -> bool:
        """A neck that the disc cannot pass cuts the area of its centres, and changes its loops."""
        flaws = in_one_cell(uncovered - excused, layout.cell)
        return flaws.is_empty and loop_count(centres, layout) == loops

    checkpoint()
    grown = rf.buffer(width / 2)
    narrow_ground = grown.buffer(-way_back) - rf
    if not is_sound(grown, narrow_ground):
        return False
    checkpoint()
    shrunk = rf.buffer(-width / 2)
    narrow_rf = rf - shrunk.buffer(way_back)
    return is_sound(shrunk, narrow_rf)


def _corners_of(metal: Geometry, width: float) -> Geometry:
    """The places at the corners of `metal` that a disc of this diameter cannot reach."""
    convex = metal - metal.buffer(-width / 2).buffer(width / 2.1)
    concave = metal.buffer(width / 2).buffer(-width / 2.01) - metal
    return convex.buffer(_CORNER * width) | concave


def loop_count(metal: Geometry, layout: Layout) -> int:
    """How many closed outlines `metal` has; on a lattice, for each cell."""
    return len(Loops.around(in_one_cell(metal, layout.cell), layout.cell).paths)


def movable(metal: Geometry, layout: Layout) -> Geometry:
    """`metal` without the fixed rf, but for what lets its outlines pass smoothly through that."""
    fixed = layout.fixed_rf
    if fixed.is_empty:
        return metal
    seam = _SEAM * layout.sizes.min()
    chosen = without(metal, fixed.buffer(seam))
    half_width = shapely.maximum_inscribed_circle(fixed).length
    bridges = _closed(chosen, 3 * half_width) & fixed.buffer(2 * seam)
    return joined([chosen, bridges])


def filleted(metal: Geometry, layout: Layout, width: float) -> Geometry:
    """`metal` with the fixed rf, and with the corners and slits between the two filled in."""
    fixed = layout.fixed_rf
    if fixed.is_empty:
        return metal
    whole = layout.with_fixed_rf(metal)
    near = shapely.clip_by_rect(whole, *fixed.buffer(3 * width).bounds)
    radius = width / 2
    # Shrinking back by a little more keeps the outlines that need no fillet as they are.
    closed = near.buffer(radius).buffer(-(1 + _FILLET_SLACK) * radius)
    reach = _TOUCHING * width
    fillets = [
        fillet.buffer(_FILLET_SLACK * radius, quad_segs=1)
        for fillet in polygons_in(closed - near)
        if fillet.dwithin(fixed, reach) and fillet.dwithin(metal, reach)
    ]
    return joined([whole, *fillets])
