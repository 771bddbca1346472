"""The field of electrodes that repeat on a lattice."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Protocol

import numpy as np
from scipy.special import perm

from trapwidgets.cells import cell_area, into_cell
from trapwidgets.checks import Array
from trapwidgets.method.fields.base import (
    GRADIENT,
    HESSIAN,
    SYMMETRIC,
    Spacing,
    SurfaceField,
    parities,
)
from trapwidgets.method.fields.edges import Edges
from trapwidgets.method.fields.planar import PlanarField
from trapwidgets.method.fields.wave_lists import WaveList, wave_list
from trapwidgets.method.fields.waves import EXACT, ON_GRIDS, QUICK, Waves, uniform_response
from trapwidgets.progress import checkpoint

_RUNG = 1.5  # the ratio of one cutoff to the next
_SLAB = 8_000  # waves times heights that are summed at once
_FEWEST_TERMS = 5_000  # waves times points in a pass, for its overhead to pay
_MOST_TERMS = 30_000  # and for it to stay in the cache
_UP_TO_THIRD = (*GRADIENT, *HESSIAN, *map("".join, combinations_with_replacement("xyz", 3)))
# Where each entry of the tensors stands among those.
_HESSIAN_AS_TENSOR = len(GRADIENT) + SYMMETRIC
_THIRD_AS_TENSOR = np.reshape(
    [_UP_TO_THIRD.index("".join(sorted(letters))) for letters in product("xyz", repeat=3)],
    (3, 3, 3),
)


class Source(Protocol):
    """The potential on one cell of the electrode plane."""

    def amplitudes(self, waves: Waves) -> Array: ...

    @property
    def edges(self) -> Edges: ...


@dataclass(frozen=True)
class Outlines:
    """A source made of polygons."""

    edges: Edges

    def amplitudes(self, waves: Waves) -> Array:
        return waves.of_edges(self.edges)


class _Series:
    """The amplitudes of a source's waves up to a cutoff."""

    def __init__(self, source: Source, listed: WaveList) -> None:
        self.listed = listed
        self.waves = listed.waves
        self.amplitudes = source.amplitudes(self.waves)
        self.of_listed = 2 * self.amplitudes[listed.index]  # each stands for a pair

    def within(self, waves: Waves) -> Array:
        """The amplitudes of a smaller set of waves."""
        row_of_zero, _ = self.waves.zero
        return self.amplitudes[row_of_zero + waves.m1, : len(waves.m2)]


class _Ladder:
    """A source's series, on fixed rungs of the cutoff.

    The quadrature follows the cutoff. So the longest series so far cannot serve for the shorter
    ones: a field's last digits would depend on what it was asked before.
    """

    def __init__(self, cell: Array, source: Source) -> None:
        self._cell = cell
        self._source = source
        self._rungs: dict[int, _Series] = {}

    def up_to(self, cutoff: float) -> _Series:
        rung = math.ceil(math.log(cutoff, _RUNG))
        if rung not in self._rungs:
            self._rungs[rung] = _Series(self._source, wave_list(self._cell, _RUNG**rung))
        return self._rungs[rung]


class PeriodicField(SurfaceField):
    """A Fourier series, cut for each height where its terms stop counting.

    That is where they have decayed by `foldings` e-foldings more than the wavenumber `leading`.
    """

    def __init__(
        self,
        cell: Array,
        source: Source,
        leading: float,
        cover: float | None,
        foldings: float = EXACT,
    ) -> None:
        self.cell = cell
        self.source = source
        self.leading = leading
        self.cover = cover
        self._foldings = foldings
        # Below this height the series would be too long.
        self._low = min(0.02 * np.sqrt(cell_area(cell)), (cover or np.inf) / 4)
        self._series = _Ladder(cell, source)

    @property
    def family(self) -> Hashable:
        return (self.cell.tobytes(), self.cover) if isinstance(self.source, Outlines) else None

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "PeriodicField"]]) -> "PeriodicField":
        _, first = terms[0]
        edges = Edges.summed([(weight, field.source.edges) for weight, field in terms])
        return cls(first.cell, Outlines(edges), first.leading, first.cover)

    @cached_property
    def quick(self) -> "PeriodicField":
        """With fewer terms of the same series."""
        twin = PeriodicField(self.cell, self.source, self.leading, self.cover, QUICK)
        twin._series = self._series
        return twin

    def _terms_at(self, height: float) -> tuple[_Series, int]:
        """A series, and how many of its waves reach this height."""
        cutoff = self.leading + self._foldings / height
        series = self._series.up_to(cutoff)
        return series, int(series.listed.k.searchsorted(cutoff))

    def at(self, points: Array, names: Sequence[str]) -> Array:
        checkpoint()
        lowest = points[:, 2].min() if len(points) else 0
        if lowest >= self._low:
            series, count = self._terms_at(lowest)
            if len(points) * count <= _FEWEST_TERMS:
                return self._sum(series, count, points, tuple(names))
        return self._in_passes(points, tuple(names))

    def _in_passes(self, points: Array, names: tuple[str, ...]) -> Array:
        """From the lowest point up, each pass with the waves that its lowest point needs."""
        values = np.empty((len(points), len(names)))
        order = points[:, 2].argsort()
        heights = points[order, 2]
        first = int(heights.searchsorted(self._low))
        if first:
            too_low = order[:first]
            values[too_low] = self._near_plane(points[too_low], names)
        while first < len(points):
            checkpoint()
            series, count = self._terms_at(heights[first])
            # Higher points need fewer waves, which is worth a pass only for many of them.
            similar = int(heights.searchsorted(1.5 * heights[first]))
            fewest = first + _FEWEST_TERMS // count
            most = first + 1 + _MOST_TERMS // count
            part = order[first : min(max(similar, fewest), most)]
            values[part] = self._sum(series, count, points[part], names)
            first += len(part)
        return values

    def _sum(self, series: _Series, count: int, points: Array, names: tuple[str, ...]) -> Array:
        """Re Σ amplitude·factor·exp(ik·r − kz) over `count` waves, plus the mean potential's part.

        Under a cover at H, exp(−kz) becomes sinh k(H − z)/sinh kH.
        """
        z = points[:, 2:]
        phases = series.listed.phases(points[:, :2], count)
        phases *= series.of_listed[:count]
        factors = series.listed.factors(names, count)
        k = series.listed.k[:count]

        def decayed(distance: Array, count: int) -> Array:
            decay = series.listed.decay(distance, count)
            return (phases[:, :count] * decay).view(float) @ factors[: 2 * count]

        if self.cover is None:
            values = decayed(z, count)
        else:
            # The image is far away. Its short waves would only be slow, subnormal numbers.
            to_image = 2 * self.cover - z
            of_image = int(k.searchsorted(self.leading + self._foldings / to_image.min()))
            phases[:, :of_image] /= -np.expm1(-2 * k[:of_image] * self.cover)
            values = decayed(z, count) - decayed(to_image, of_image) * parities(names)
        changed_by_mean = ("",) if self.cover is None else ("", "z")
        for name in changed_by_mean:
            if name in names:
                mean = series.amplitudes[series.waves.zero].real
                is_it = np.equal(names, name)
                values[:, is_it] += mean * uniform_response(name, z, self.cover)
        return values

    def bending(self, points: Array, spacing: Spacing) -> tuple[Array, Array, Array]:
        """A series has its third derivatives for little more work."""
        if points[:, 2].min(initial=np.inf) < self._low:
            return super().bending(points, spacing)
        values = self.at(points, _UP_TO_THIRD)
        gradient = values[:, :3]
        hessian = values.take(_HESSIAN_AS_TENSOR, axis=1)
        third = values.take(_THIRD_AS_TENSOR, axis=1)
        return gradient, hessian, np.vecdot(third, gradient[:, None, None])

    @cached_property
    def _nearby(self) -> PlanarField:
        """The electrodes of one cell and of those around it, alone."""
        # As many along each vector as reach about the side of a square of the cell's area.
        other_lengths = np.linalg.norm(self.cell[::-1], axis=1)
        n1, n2 = np.ceil(other_lengths / cell_area(self.cell) ** 0.5 - 0.1)
        shifts = np.mgrid[-n1 : n1 + 1, -n2 : n2 + 1].reshape(2, -1).T @ self.cell
        edges = self.source.edges
        copies = [Edges(edges.start + shift, edges.end + shift, edges.weight) for shift in shifts]
        return PlanarField(Edges.joined(copies), self.cover)

    def _near_plane(self, points: Array, names: Sequence[str]) -> Array:
        """Where the series would be too long: nearby cells exactly, the rest interpolated.

        What distant cells add is smooth and odd in z. So it is c₁t + c₃t³ + c₅t⁵ with t = z/step,
        and the series at t = 1, 2 and 3 determines that.
        """
        step = self._low
        points = into_cell(points, self.cell)
        nodes = np.array([1.0, 2, 3])
        powers = np.array([1, 3, 5])
        above = np.tile(points, (len(nodes), 1))
        above[:, 2] = np.repeat(nodes * step, len(points))
        lateral = [name.replace("z", "") for name in names]
        distant = self.at(above, lateral) - self._nearby.at(above, lateral)
        coefficients = np.linalg.solve(nodes[:, None] ** powers, distant.reshape(len(nodes), -1))

        # The nth derivative of tᵖ is p!/(p − n)!·tᵖ⁻ⁿ. The shapes are (power, point, name).
        t = points[:, 2:] / step
        n = np.array([name.count("z") for name in names])
        p = powers[:, None, None]
        terms = perm(p, n) * t ** np.maximum(p - n, 0)
        interpolated = (coefficients.reshape(terms.shape) * terms).sum(axis=0) / step**n
        return self._nearby.at(points, names) + interpolated

    def on_grid(self, us: Array, vs: Array, zs: Array) -> Array:
        """In slabs, since the lowest heights need far more waves than the rest."""
        values = np.empty((3, len(zs), len(us), len(vs)))
        remaining = np.argsort(zs)
        while len(remaining):
            checkpoint()
            waves = wave_list(self.cell, self.leading + ON_GRIDS / zs[remaining].min()).waves
            slab, remaining = np.split(remaining, [1 + _SLAB // waves.k.size])
            values[:, slab] = self._on_slab(waves, us, vs, zs[slab])
        return values

    def _on_slab(self, waves: Waves, us: Array, vs: Array, zs: Array) -> Array:
        amplitudes = self._series.up_to(waves.cutoff).within(waves)
        heights = zs[:, None, None]
        if self.cover is None:
            factors = np.array([1j * waves.kx, 1j * waves.ky, -waves.k])
            spectra = (amplitudes * factors)[:, None] * np.exp(-waves.k * heights)
        else:
            potential = amplitudes * waves.response("", heights, self.cover)
            upward = amplitudes * waves.response("z", heights, self.cover)
            spectra = np.array([1j * waves.kx * potential, 1j * waves.ky * potential, upward])
        return waves.synthesize(spectra, us, vs)

    def dominant_wavenumber(self) -> float:
        """|k| of the strongest wave in the electrode pattern, in 1/unit."""
        series = self._series.up_to(3 * self.leading)
        return float(series.listed.k[np.abs(series.of_listed).argmax()])
