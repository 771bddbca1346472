"""What the cleanroom must know about a mask."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.cells import into_cell
from trapwidgets.checks import Array
from trapwidgets.chips.masks.chip import ChipSite
from trapwidgets.chips.masks.drawing import Mask
from trapwidgets.chips.masks.floor_plan import FloorPlan
from trapwidgets.chips.masks.rounding import USUAL_GRID
from trapwidgets.chips.masks.widths import Width, narrowest
from trapwidgets.chips.masks.wiring import Via, wiring
from trapwidgets.geometry import polygonal, polygons_in
from trapwidgets.ions.bonds import TUNABLE
from trapwidgets.method.curvature import has_null
from trapwidgets.wording import counted, percent, quantity

_WORTH_TUNING = 1e-5  # of a frequency; exchanges are mostly ten times that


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
        control_islands: the same for control electrodes.
        vias: for each of all those, its `layer`, its control electrode's `name`, and the
            `position` and the diameter `room` of the largest circle in it.
        size: the width and the height of the mask.
        grid: the step to which coordinates are rounded.
        sites: the real `null` and `kappa` at each site's `position`, as the written metal makes
            them in a grounded plane. Of more than 1,000 sites, a random sample of 200.
        detuning: the most by which the written metal moves a secular frequency of one site
            against the same one of another, as a share of it.
        site_count: the number of sites on the mask.
        cut_off: if the design has a lead, (x, y) on each outer rf piece that it does not reach.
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
    control_islands: tuple[Polygon, ...] = ()
    vias: tuple[Via, ...] = ()
    cut_off: tuple[tuple[float, float], ...] = ()
    secular: Array | None = field(default=None, compare=False)  # of the rf alone, in Hz

    @property
    def detuning(self) -> float:
        return self._spread(1)

    def _spread(self, frequencies: Array | float) -> float:
        moves = frequencies * np.array([site.frequency_change for site in self.sites])
        spreads = np.fmax.reduce(moves) - np.fmin.reduce(moves)
        return float(np.fmax.reduce(spreads, initial=0))

    @property
    def _detuning_text(self) -> str:
        if self.trapping < len(self.sites) or self.detuning < _WORTH_TUNING:
            return ""
        hertz = ""
        if self.secular is not None:
            hertz = f", or {quantity(self._spread(self.secular), 'Hz', 1)}"
        # One digit: a weak trap feels a fraction of a µm² where three gaps meet.
        share = percent(float(f"{self.detuning:.1g}"))
        remedy = "which control voltages must make up for"
        if self.detuning > TUNABLE:
            remedy = "which is too much to tune away: try other controls, or a finer rule"
        return (
            f"As written, the metal detunes the wells by roughly {share} of their "
            f"frequencies{hertz}, {remedy}."
        )

    @property
    def _shift_text(self) -> str:
        changes = np.abs([site.frequency_change for site in self.sites])
        most = np.fmax.reduce(changes, axis=None, initial=0)
        if self.trapping < len(self.sites) or most <= TUNABLE:
            return ""
        return f"Its frequencies differ from the design's by up to {percent(most)}."

    @property
    def trapping(self) -> int:
        """How many of `sites` have their trap within a tenth of their height."""
        return sum(site.trapping for site in self.sites)

    @property
    def verdict(self) -> str:
        """Whether a lead feeds the rf and the sites trap, and the way out if they do not."""
        return self._lead_text + self._trapping_text

    @property
    def _lead_text(self) -> str:
        if not self.cut_off:
            return ""
        x, y = np.round(self.cut_off[0], 2) + 0.0
        return (
            f"The lead does NOT reach {counted(len(self.cut_off), 'outer rf piece')}, as at "
            f"({x:g}, {y:g}) µm. Without a via or a wire there, the chip will not trap. With all "
            "rf metal fed: "
        )

    @property
    def _trapping_text(self) -> str:
        if self.trapping == len(self.sites):
            kappas = [site.kappa for site in self.sites]
            lowest = f"{min(kappas):.3g}"
            highest = f"{max(kappas):.3g}"
            span = lowest if lowest == highest else f"{lowest} to {highest}"
            return f"{self._tally}, with κ = {span}."
        lost = sum(not has_null(site) for site in self.sites)
        missing = f", and {lost:,} none within half the height" if lost else ""
        return (
            f"This mask does not trap as designed: {self._tally}{missing}. Optimise the finite "
            "array itself, such as a FiniteArray.piece of the lattice, and export that with a "
            "narrow gap."
        )

    @property
    def _tally(self) -> str:
        checked = len(self.sites)
        sites = f"{checked:,} sites" if checked > 1 else f"{checked} site"
        if checked < self.site_count:
            sites += f" in a random sample of the mask's {self.site_count:,}"
        have = "has its" if 1 in (self.trapping, checked) else "have their"
        return f"{self.trapping:,} of {sites} {have} trap within a tenth of the height"

    @property
    def _wiring_text(self) -> str:
        counts = {
            "rf": len(self.islands),
            "ground": len(self.ground_islands),
            "control": len(self.control_islands),
        }
        listed = [counted(count, f"{kind} island") for kind, count in counts.items() if count]
        *others, last = listed or ["No island"]
        islands = f"{', '.join(others)} and {last}" if others else last
        verb = "need" if sum(counts.values()) > 1 else "needs"
        text = f"{islands} {verb} a via"
        if self.leads > 1:
            text += f"; {self.leads} separate rf pieces need a lead from the edge"
        return f"{text}."

    def __repr__(self) -> str:
        x, y = np.round(self.narrowest_at, 2) + 0.0  # no minus sign on a zero
        sentences = [
            self.verdict,
            self._shift_text,
            self._detuning_text,
            f"The narrowest feature is {self.narrowest:.3g} µm of {self.narrowest_layer} metal, "
            f"at ({x:g}, {y:g}) µm.",
            self._wiring_text,
        ]
        if self.grid < USUAL_GRID:
            sentences.append(f"To hold κ, keep the grid of {1e3 * self.grid:g} nm.")
        return " ".join(filter(None, sentences))


def report(
    plan: FloorPlan, mask: Mask, cell: Array | None, microns: float, detail: float
) -> MaskReport:
    """Measure a mask. The finest `detail` is in layout units of `microns` µm."""
    least = Width(np.inf, (0, 0))
    layer = "rf"
    for electrode, written in zip(plan.electrodes, mask.electrodes, strict=True):
        area = electrode.area
        if cell is None:
            area = _as_written(area, written.area, mask, step=mask.grid / microns)
        width = narrowest(area, plan.window, detail, least)
        if width.size < least.size:
            least = width
            layer = electrode.layers[-1]
    at = into_cell(np.array(least.at), cell, 1e-9)
    widest_gap = 1.01 * plan.gap + 3 * detail  # once its outlines are simplified and rounded
    vias, leads = wiring(mask, is_finite=cell is None, gap=widest_gap * microns / mask.grid)
    left, bottom, right, top = (bound * mask.grid for bound in mask.frame.bounds)
    return MaskReport(
        narrowest=least.size * microns,
        narrowest_at=tuple((at * microns).tolist()),
        narrowest_layer=layer,
        islands=_pieces(vias, "rf"),
        leads=leads,
        ground_islands=_pieces(vias, "ground"),
        size=(right - left, top - bottom),
        grid=mask.grid,
        control_islands=_pieces(vias, "control"),
        vias=vias,
    )


def _as_written(planned: Geometry, written: Geometry, mask: Mask, step: float) -> Geometry:
    """The file's own polygons, in layout units. Those that its border cuts are taken uncut."""
    written, frame = shapely.transform([written, mask.frame], lambda points: points * step)
    inside = frame.buffer(-2 * step)
    uncut = polygonal(piece for piece in polygons_in(planned) if not inside.contains(piece))
    whole = [piece for piece in polygons_in(written) if not uncut.intersects(piece)]
    return polygonal([*whole, uncut])


def _pieces(vias: tuple[Via, ...], layer: str) -> tuple[Polygon, ...]:
    return tuple(via.piece for via in vias if via.layer == layer)
