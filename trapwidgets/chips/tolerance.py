"""What errors of the outlines do to the traps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy import fft
from shapely import Geometry

from trapwidgets.cells import cell_area, into_cell
from trapwidgets.checks import Array, not_negative, positive
from trapwidgets.chips.faults import USUAL_RF_ERROR, USUAL_STRAY_FIELD, Fault, etched, stray_faults
from trapwidgets.chips.influence import as_drawn, coarse_metal, influence
from trapwidgets.errors import NoPolygons
from trapwidgets.geometry import polygons_in, tiled
from trapwidgets.hooks import hook
from trapwidgets.ions.bonds import neighbours_of
from trapwidgets.ions.operating_point import OperatingPoint, design_of, like
from trapwidgets.method.curvature import has_null, is_too_soft, principal_curvatures
from trapwidgets.method.design import Design, site_hessians, strengths
from trapwidgets.method.layouts.size import refuse_metres
from trapwidgets.wording import percent, quantity

_CORRELATION = 0.1  # heights, unless the user knows better
_SPACING = 0.08  # of the samples on an outline, over its distance to the nearest null
_REACH = 6  # heights around a lattice's cell; roughness further off adds below 0.1 %
# Where the first order ends.
_LINEAR_SHIFT = 0.05  # heights
_LINEAR_KAPPA = 0.15  # of κ


@dataclass(frozen=True, eq=False)
class Change:
    """What one kind of error does at each site; NaN where the site has no null, or loses it.

    Attributes:
        shift: of the null along x, y and z, in layout units, shape (M, 3). For a stray field, it
            is that of the ion.
        kappa_change: Δκ/κ, shape (M,); in a linear trap, that of the radial curvature. Since κ
            counts the null's new height, the frequencies may change far more.
        frequency_change: Δf/f of the three secular frequencies, shape (M, 3); None for roughness.
        secular: the new frequencies in Hz, shape (M, 3). This and the rest need a point.
        detuning: for each of these, the most Hz that it moves against a neighbour's, shape (M, 3).
        holds: whether each site still holds its ion, shape (M,).
    """

    shift: Array
    kappa_change: Array
    frequency_change: Array | None = None
    secular: Array | None = None
    detuning: Array | None = None
    holds: Array | None = None

    @property
    def distance(self) -> Array:
        """The length of each shift, shape (M,)."""
        return np.linalg.norm(self.shift, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Tolerance:
    """What `tolerance` found. Lengths are in layout units.

    Attributes:
        design, edge, correlation, rf, stray: what was asked.
        over_etched: the `Change` if all rf metal loses `edge` along its outlines.
        under_etched: the same if it gains as much.
        rough: the rms `Change`, to first order, if the outlines wander by `edge` rms.
        less_rf, more_rf: for an operating point, the `Change` with that share less or more rf.
        in_stray_field: the same for the worst of six directions of the field.
        notes: what the user must know, in plain sentences.
    """

    design: Design
    edge: float
    correlation: float
    over_etched: Change
    under_etched: Change
    rough: Change
    rf: float = 0
    stray: float = 0
    less_rf: Change | None = None
    more_rf: Change | None = None
    in_stray_field: Change | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if not self._has_null.all():
            notes.append(f"There is no null to begin with at {_sites(~self._has_null)}.")
        for name, change in ("Over", self.over_etched), ("Under", self.under_etched):
            is_lost = self._has_null & np.isnan(change.kappa_change)
            if is_lost.any():
                notes.append(f"{name}-etching leaves no null near {_sites(is_lost)}.")
        moves_far = self.rough.distance > _LINEAR_SHIFT * self.design.layout.sizes
        beyond = moves_far | (self.rough.kappa_change > _LINEAR_KAPPA)
        if beyond.any():
            notes.append(
                f"At {_sites(beyond)}, roughness does too much for a first-order estimate: "
                "its figures are only a guide, and the trap may be lost."
            )
        if self.less_rf is None:
            notes.append("For the detuning in hertz and the ions' fate, pass an OperatingPoint.")
        return tuple(notes)

    @property
    def _has_null(self) -> Array:
        return ~np.isnan(self.rough.kappa_change)

    def plot(self, ax: Any = None, *, quantity: str = "null", width: float | None = None) -> Any:
        """Draw the outlines, coloured by how much a defect there does to the worst-hit site.

        Args:
            ax: the matplotlib axes to draw on, which are returned; by default a new figure.
            quantity: "null" for the null's shift, or "kappa" for the change of κ.
            width: the side of the square shown, in layout units; by default a few cells, or the
                surroundings of the sites.
        """
        return hook("plot a tolerance")(self.design, ax, quantity, width)

    def worst_cases(self) -> list[list[str]]:
        """A header, and a row of text for each kind of error, with its worst over all sites."""
        changes = {
            f"rf over-etched by {self.edge:g}": self.over_etched,
            f"rf under-etched by {self.edge:g}": self.under_etched,
            f"rough by {self.edge:g} over {self.correlation:.3g}, rms": self.rough,
            f"{percent(self.rf)} less rf": self.less_rf,
            f"{percent(self.rf)} more rf": self.more_rf,
            f"stray field of {self.stray:g} V/m": self.in_stray_field,
        }
        header = ["lengths in layout units", "shift", "κ", "frequencies", "detuning", "ions"]
        rows = [[name, *_texts(c, self._has_null)] for name, c in changes.items() if c]
        return [row[: 6 if self.less_rf else 4] for row in [header, *rows]]

    def __repr__(self) -> str:
        rows = self.worst_cases()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, *self.notes])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return hook("show a tolerance")(self.design, repr(self), self.worst_cases(), self.notes)


def _texts(change: Change, has_null: Array) -> list[str]:
    """The cells of a row of `worst_cases`."""
    fate = "–"
    if change.holds is not None:
        fate = "hold" if change.holds.all() else f"lost at {_sites(~change.holds)}"
    if np.isnan(change.distance[has_null]).any():
        return ["lost", "lost", "lost", "–", fate]
    shift = f"{change.distance[has_null].max():.3g}"
    kappa = 100 * max(change.kappa_change[has_null], key=abs)
    if change.frequency_change is None:
        return [shift, f"{kappa:.3g} %", "–", "–", fate]
    percents = 100 * change.frequency_change[has_null]
    ends = dict.fromkeys(f"{end:+.2g}" for end in (np.nanmin(percents), np.nanmax(percents)))
    detuning = "–"
    if change.detuning is not None and np.isfinite(change.detuning).any():
        detuning = quantity(round(np.nanmax(change.detuning)), "Hz", 2)
    return [shift, f"{kappa:+.3g} %" if kappa else "0", f"{' to '.join(ends)} %", detuning, fate]


def _sites(chosen: Array) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"sites {numbers}" if chosen.sum() > 1 else f"site {numbers}"


def tolerance(
    design: Design | OperatingPoint,
    edge: float,
    *,
    correlation: float | None = None,
    rf: float = USUAL_RF_ERROR,
    stray: float = USUAL_STRAY_FIELD,
) -> Tolerance:
    """What errors of the outlines do to each trap; at a point, also those of the rf and the field.

    An outline is the border between rf and ground, or the middle of the gap there: what one
    loses, the other gains. The changes are against the design's own polygons.

    Args:
        design: any design whose electrodes are polygons, or an `OperatingPoint` of one. Its
            control electrodes keep their voltages.
        edge: the error of the outlines in layout units: the depth of etching, and the rms
            of the roughness.
        correlation: the length ℓ in the roughness's correlation exp(−s²/2ℓ²) along an outline,
            in layout units; by default a tenth of the lowest height. Below that, the effect
            falls as √ℓ. On a lattice, each cell has a roughness of its own.
        rf: for a point, the error of the rf amplitude, as a share of it.
        stray: for a point, the strength of a further stray field, in V/m.
    """
    point = design if isinstance(design, OperatingPoint) else None
    design = design_of(design)
    layout = design.layout
    edge = not_negative("edge", edge)
    refuse_metres("edge", edge, layout.sizes.min())
    if not not_negative("rf", rf) < 1:
        raise ValueError(f"rf is a share of the amplitude, such as 0.01 for 1 %; got {rf:g}")
    stray = not_negative("stray", stray)
    if correlation is None:
        correlation = _CORRELATION * layout.sizes.min()
    correlation = positive("correlation", correlation)
    if not layout.planar:
        raise ValueError("tolerance needs electrodes that are polygons in a plane")
    if not design.electrodes or not has_null(as_drawn(design)).any():
        raise ValueError("no site of this design has a null, so there is nothing to tolerate")
    drawn = as_drawn(design)
    as_made = None if point is None else like(point, drawn)
    result = Tolerance(
        design,
        edge,
        correlation,
        over_etched=_etched(design, -edge, as_made),
        under_etched=_etched(design, edge, as_made),
        rough=_rough(drawn, edge, correlation),
    )
    if point is None:
        return result
    in_fields = [_between(point, fault.of(point)) for fault in stray_faults(stray).values()]
    return replace(
        result,
        rf=rf,
        stray=stray,
        less_rf=_between(point, Fault(rf=-rf).of(point)),
        more_rf=_between(point, Fault(rf=rf).of(point)),
        in_stray_field=_worst(in_fields, point),
    )


def _unknown(count: int) -> Change:
    return Change(np.full((count, 3), np.nan), np.full(count, np.nan))


def _etched(design: Design, growth: float, point: OperatingPoint | None) -> Change:
    before = as_drawn(design)
    count = len(design.kappa)
    try:
        after = etched(design, growth)
    except NoPolygons:
        return replace(_unknown(count), holds=None if point is None else np.zeros(count, bool))
    shift = after.nulls - before.nulls
    kappa_change = strengths(after) / strengths(before) - 1
    if point is not None:
        change = _between(point, like(point, after))
        return replace(change, shift=shift, kappa_change=kappa_change)
    old, new = (principal_curvatures(site_hessians(each)) for each in (before, after))
    old[is_too_soft(old) | ~has_null(after)[:, None]] = np.nan
    return Change(shift, kappa_change, frequency_change=new / old - 1)


def _between(before: OperatingPoint, after: OperatingPoint) -> Change:
    """For the ions, and not for the nulls."""
    layout = before.design.layout
    moves = after.secular - before.secular
    moves[before.confinement.lines, 0] = np.nan
    detuning = np.full(moves.shape, np.nan)
    for site, place in enumerate(layout.positions):
        others, _ = neighbours_of(layout.positions, place, layout.cell)
        if len(others):
            detuning[site] = np.abs(moves[others] - moves[site]).max(axis=0)
    return Change(
        shift=after.positions - before.positions,
        kappa_change=np.zeros(len(before)),
        frequency_change=moves / before.secular,
        secular=after.secular,
        detuning=detuning,
        holds=after.holds,
    )


def _worst(changes: list[Change], point: OperatingPoint) -> Change:
    """Each figure from the change that makes it largest, or NaN."""

    def largest(name: str) -> Array:
        values = np.array([getattr(change, name) for change in changes])
        return np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], axis=0)[0]

    furthest = np.argmax([change.distance for change in changes], axis=0)
    return Change(
        shift=np.array([changes[worst].shift[site] for site, worst in enumerate(furthest)]),
        kappa_change=np.zeros(len(point)),
        frequency_change=largest("frequency_change"),
        secular=point.secular * (1 + largest("frequency_change")),
        detuning=largest("detuning"),
        holds=np.logical_and.reduce(np.array([change.holds for change in changes])),
    )


def _rough(drawn: Design, edge: float, correlation: float) -> Change:
    """The rms changes, from the Fourier series of the influence around each outline.

    The roughness's waves are independent. So a change has the variance
    edge²·Σ share·|∮ influence·wave ds|², summed over the outlines and their waves.
    """
    sites = np.flatnonzero(has_null(drawn))
    nulls = into_cell(drawn.nulls[sites], drawn.layout.cell)
    samples = []
    weights = []
    for outline in shapely.get_rings(polygons_in(_all_that_matters(drawn))):
        points = _samples_on(outline, nulls)
        spacing = outline.length / len(points)
        samples.append(points)
        weights.append(_spectrum(len(points), correlation / outline.length) * spacing**2)
    sources = np.vstack(samples)
    ends = np.cumsum([len(points) for points in samples])[:-1]

    rough = _unknown(len(drawn.kappa))
    for site, null in zip(sites.tolist(), nulls, strict=True):
        to_own_cell = (drawn.nulls[site] - null)[:2]
        effect = influence(drawn, site, sources + to_own_cell)
        both = np.vstack([effect.shift, effect.kappa_change])
        waves = np.hstack([fft.fft(on_outline) for on_outline in np.split(both, ends, axis=1)])
        *shift, kappa_change = edge * np.sqrt(np.abs(waves) ** 2 @ np.concatenate(weights))
        rough.shift[site] = shift
        rough.kappa_change[site] = kappa_change
    return rough


def _samples_on(outline: Geometry, nulls: Array) -> Array:
    """Evenly spaced points (S, 2), which are the closer the nearer it comes to a null."""
    sideways = shapely.distance(outline, shapely.points(nulls[:, :2]))
    nearest = np.hypot(sideways, nulls[:, 2]).min()
    count = max(8, int(outline.length / (_SPACING * nearest)))
    places = shapely.line_interpolate_point(outline, np.arange(count) / count, normalized=True)
    return shapely.get_coordinates(places)


def _spectrum(count: int, correlation: float) -> Array:
    """The share of the variance in each of `count` waves around a loop of length 1.

    For wave n it is exp(−rate·n²), over the sum for all n. Where that sum converges slowly,
    Poisson's summation formula gives one that does not.
    """
    rate = 2 * (np.pi * correlation) ** 2
    few = np.arange(-5, 6)
    if rate < np.pi:
        total = np.sqrt(np.pi / rate) * np.exp(-(np.pi**2) / rate * few**2).sum()
    else:
        total = np.exp(-rate * few**2).sum()
    waves = fft.fftfreq(count, 1 / count)
    return np.exp(-rate * waves**2) / total


def _all_that_matters(drawn: Design) -> Geometry:
    """The metal; on a lattice, that of all cells within reach of the first."""
    cell = drawn.layout.cell
    if cell is None:
        return drawn.workings.metal.sketch()
    widths = cell_area(cell) / np.linalg.norm(cell[::-1], axis=1)  # each across the other vector
    n1, n2 = np.ceil(_REACH * drawn.layout.sizes.max() / widths).astype(int)
    return tiled(coarse_metal(drawn), cell, range(-n1, n1 + 1), range(-n2, n2 + 1))
