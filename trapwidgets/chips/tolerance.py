"""What errors of the outlines do to the traps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import fft
from shapely import Geometry

from trapwidgets.cells import cell_area, into_cell
from trapwidgets.checks import Array, not_negative, positive
from trapwidgets.chips.influence import as_drawn, coarse_metal, influence
from trapwidgets.chips.rules.loops import in_one_cell, surrounded
from trapwidgets.geometry import polygons_in, tiled
from trapwidgets.hooks import hook
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design, checked_design, strengths
from trapwidgets.method.given.evaluate import evaluate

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
        shift: of the null along x, y and z, in layout units, shape (M, 3).
        kappa_change: Δκ/κ, shape (M,); in a linear trap, that of the radial curvature.
    """

    shift: Array
    kappa_change: Array

    @property
    def distance(self) -> Array:
        """The length of each shift, shape (M,)."""
        return np.linalg.norm(self.shift, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Tolerance:
    """What `tolerance` found. Lengths are in layout units.

    Attributes:
        design, edge, correlation: what was asked.
        over_etched: the `Change` if all rf metal loses `edge` along its outlines.
        under_etched: the same if it gains as much.
        rough: the rms `Change`, to first order, if the outlines wander by `edge` rms.
        notes: what the user must know, in plain sentences.
    """

    design: Design
    edge: float
    correlation: float
    over_etched: Change
    under_etched: Change
    rough: Change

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

    def worst_cases(self) -> list[tuple[str, str, str]]:
        """For each kind of error, as text: its name, the largest shift and the largest Δκ/κ."""
        rows = []
        for name, change, form in (
            (f"rf over-etched by {self.edge:g}", self.over_etched, "{:+.3g} %"),
            (f"rf under-etched by {self.edge:g}", self.under_etched, "{:+.3g} %"),
            (f"rough by {self.edge:g} over {self.correlation:.3g}, rms", self.rough, "{:.3g} %"),
        ):
            distances = change.distance[self._has_null]
            changes = change.kappa_change[self._has_null]
            if np.isnan(changes).any():
                rows.append((name, "lost", "lost"))
            else:
                worst = 100 * max(changes, key=abs)
                rows.append((name, f"{distances.max():.3g}", form.format(worst)))
        return rows

    def __repr__(self) -> str:
        lines = [f"  {name}: null {shift}, κ {kappa}" for name, shift, kappa in self.worst_cases()]
        return "\n".join(["The largest changes at any site, in layout units:", *lines, *self.notes])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return hook("show a tolerance")(self.design, repr(self), self.worst_cases(), self.notes)


def _sites(chosen: Array) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"sites {numbers}" if chosen.sum() > 1 else f"site {numbers}"


def tolerance(design: Design, edge: float, *, correlation: float | None = None) -> Tolerance:
    """How far each null moves and each κ changes if the outlines are off by `edge`.

    An outline is the border between rf and ground, or the middle of the gap there: what one
    loses, the other gains. The changes are against the design's own polygons.

    Args:
        design: any design whose electrodes are polygons.
        edge: the error of the outlines in layout units: the depth of etching, and the rms
            of the roughness.
        correlation: the length ℓ in the roughness's correlation exp(−s²/2ℓ²) along an outline,
            in layout units; by default a tenth of the lowest height. Below that, the effect
            falls as √ℓ. On a lattice, each cell has a roughness of its own.
    """
    layout = checked_design(design).layout
    edge = not_negative("edge", edge)
    if correlation is None:
        correlation = _CORRELATION * layout.sizes.min()
    correlation = positive("correlation", correlation)
    if not layout.planar:
        raise ValueError("tolerance needs electrodes that are polygons in a plane")
    if not design.electrodes or not has_null(as_drawn(design)).any():
        raise ValueError("no site of this design has a null, so there is nothing to tolerate")
    drawn = as_drawn(design)
    return Tolerance(
        design,
        edge,
        correlation,
        over_etched=_etched(drawn, growth=-edge),
        under_etched=_etched(drawn, growth=edge),
        rough=_rough(drawn, edge, correlation),
    )


def _unknown(count: int) -> Change:
    return Change(np.full((count, 3), np.nan), np.full(count, np.nan))


def _etched(drawn: Design, growth: float) -> Change:
    cell = drawn.layout.cell
    grown = surrounded(drawn.workings.metal.sketch(), cell).buffer(growth)
    metal = in_one_cell(grown, cell)
    if metal.is_empty:
        return _unknown(len(drawn.kappa))
    etched = evaluate(drawn.layout, metal)
    return Change(etched.nulls - drawn.nulls, strengths(etched) / strengths(drawn) - 1)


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
