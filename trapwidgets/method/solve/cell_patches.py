"""The paper's patches: a lattice cell cut into parallelograms or triangles."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from scipy import fft

from trapwidgets.cells import cell_area, cell_shifts
from trapwidgets.checks import Array, one_of, whole_pair
from trapwidgets.geometry import mapped
from trapwidgets.method.fields.base import GRADIENT
from trapwidgets.method.fields.edges import Edges
from trapwidgets.method.fields.periodic import PeriodicField
from trapwidgets.method.fields.waves import EXACT, Waves
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.solve.basis import MAX_PATCHES, Basis
from trapwidgets.method.solve.canvas import Canvas
from trapwidgets.method.solve.demands import Probe
from trapwidgets.method.solve.invariance import SITE_ROWS
from trapwidgets.method.symmetry import NONE, Symmetry

DEFAULT_RESOLUTION = 250
_PER_HEIGHT = 3  # patches across the lowest site's height, at least
_FEWEST = 6
_DRAFT_RESOLUTION = 48
_GLANCE_RESOLUTION = 32
_GRAIN_FOLDINGS = 5  # shorter waves add little to a sum of squares
_KEPT_ORDERS = 64  # m₂ for which a pattern keeps its transform; points near the plane need more


def responses(lattice: Lattice, height: float, names: Sequence[str]) -> tuple[Waves, Array]:
    """Waves, and amplitudes (K, K₁, K₂) whose series is the effect of rf at each place.

    The effect is on the named derivatives, at this height above the origin.
    """
    waves = Waves(lattice.cell, lattice.leading + EXACT / height)
    amplitudes = np.array([waves.response(name, height, lattice.cover) for name in names])
    return waves, amplitudes.conj()  # moving the rf is moving the point the other way


def seen_from(lattice: Lattice, point: Array, counts: Sequence[int]) -> tuple[Array, Array]:
    """The fractional axes of a grid over the cell, with the point's foot as their origin."""
    u, v = point[:2] @ np.linalg.inv(lattice.cell)
    return np.arange(counts[0]) / counts[0] - u, np.arange(counts[1]) / counts[1] - v


def _heights_along(lattice: Lattice) -> Array:
    """The lengths of the cell's two vectors, in heights of the lowest site."""
    return np.linalg.norm(lattice.cell, axis=1) / lattice.lengths.min()


def _is_hexagonal(cell: Array) -> bool:
    lengths = np.linalg.norm(cell, axis=1)
    cosine = abs(cell[0] @ cell[1]) / lengths.prod()
    return np.allclose([lengths[0] / lengths[1], 2 * cosine], 1, rtol=1e-4)


class CellCanvas(Canvas):
    """Even nodes over one cell."""

    @classmethod
    def over(
        cls, layout: Lattice, fineness: float | None, rows: int = 1, symmetry: Symmetry = NONE
    ) -> Self:
        lengths = np.linalg.norm(layout.cell, axis=1)
        counts = np.maximum(12 * lengths / layout.lengths.min(), 180 * lengths / lengths.max())
        # Odd counts of steps keep outlines that follow a line of symmetry off the nodes.
        odd_counts = ((fineness or 0.5) * counts).astype(int) // 2 * 2 + 1
        us, vs = (np.linspace(0, 1, count + 1) for count in odd_counts)
        return cls(layout, us, vs, layout.cell)

    def kernels(self, probe: Probe, weights: Array | None = None) -> Array:
        point, names = probe
        waves, amplitudes = responses(self.layout, point[2], names)
        if weights is not None:
            amplitudes = np.tensordot(weights, amplitudes, 1)[None]
        counts = len(self.us) - 1, len(self.vs) - 1
        values = waves.synthesize(amplitudes, *seen_from(self.layout, point, counts))
        # The last node along each vector is the first one again.
        return np.pad(values, ((0, 0), (0, 1), (0, 1)), "wrap") / cell_area(self.frame)


@dataclass(frozen=True)
class CellPatches(Basis):
    """Patches of `shape` (n₁, n₂), or (n₁, n₂, 2) with each cut along its short diagonal."""

    layout: Lattice
    shape: tuple[int, ...]
    canvas = CellCanvas

    @classmethod
    def over(cls, layout: Lattice, resolution: Any, shape: str | None) -> Self:
        if shape is None:
            shape = "triangle" if _is_hexagonal(layout.cell) else "parallelogram"
        one_of("patches", shape, ("parallelogram", "triangle"))
        needed = np.ceil(_PER_HEIGHT * _heights_along(layout) - 1e-9).astype(int)
        needed = np.maximum(needed, _FEWEST)
        if resolution is None:
            # Low sites need finer patches to keep κ within 0.3 % of its limit.
            resolution = np.maximum(DEFAULT_RESOLUTION, 3 * needed)
        pair = resolution if np.ndim(resolution) else (resolution, resolution)
        counts = whole_pair("resolution", pair, MAX_PATCHES, "a number or a pair")
        if (counts < needed).any():
            raise ValueError(
                f"a resolution of {counts[0]}×{counts[1]} is too coarse for a height of "
                f"{layout.lengths.min():g}: it must be at least {needed[0]}×{needed[1]}"
            )
        return cls(layout, (*counts, 2) if shape == "triangle" else counts)

    @classmethod
    def restored(cls, layout: Lattice, pattern: Array, squares: Any) -> Self:
        return cls(layout, pattern.shape)

    @classmethod
    def for_a_glance(cls, layout: Lattice) -> Self:
        needed = np.ceil(1.5 * _PER_HEIGHT * _heights_along(layout))
        counts = np.maximum(_GLANCE_RESOLUTION, needed).astype(int)
        return cls(layout, tuple(counts.tolist()))

    def fits(self, pattern: Array) -> bool:
        return pattern.ndim > 1 and pattern.shape[2:] in ((), (2,))

    def coarser(self) -> Self:
        enough = np.maximum(_DRAFT_RESOLUTION, 10 * _heights_along(self.layout)).astype(int)
        n1, n2 = np.minimum(enough, self._counts)
        return type(self)(self.layout, (n1, n2, 2) if self._are_triangles else (n1, n2))

    @property
    def _counts(self) -> tuple[int, ...]:
        """n₁ and n₂."""
        return self.shape[:2]

    @property
    def _are_triangles(self) -> bool:
        return len(self.shape) == 3

    @property
    def _is_acute(self) -> bool:
        """Then the short diagonal runs from (1, 0) to (0, 1)."""
        return bool(self.layout.cell[0] @ self.layout.cell[1] >= 0)

    @property
    def corners(self) -> Array:
        """The corners of the T kinds of patch, anticlockwise in a unit square, shape (T, C, 2)."""
        if not self._are_triangles:
            return np.array([[(0, 0), (1, 0), (1, 1), (0, 1)]])
        if self._is_acute:
            return np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])
        return np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])

    @cached_property
    def _share(self) -> Array | None:
        """How much of each patch is not reserved, shape (T, n₁, n₂); None if nothing is."""
        if not self.layout.reserved:
            return None
        # In these coordinates each parallelogram is a unit square.
        counts = np.array(self._counts)
        free = mapped(self.layout.allowed, np.linalg.inv(self.layout.cell) * counts)
        shapely.prepare(free)
        is_free = shapely.contains_xy(free, *(np.indices(self._counts) + 0.5))
        kinds = len(self.corners)
        share = np.tile(is_free.astype(float), (kinds, 1, 1))
        if free.is_empty:
            return share

        # Only the patches beside the rim of the free area can be cut by it.
        on_rim = shapely.get_coordinates(shapely.segmentize(free, 0.5)).astype(int)
        beside_rim = (on_rim[:, None] + cell_shifts(1)).reshape(-1, 2)
        cut = np.unique(beside_rim % counts, axis=0)
        for kind, corners in enumerate(self.corners):
            pieces = shapely.intersection(shapely.polygons(cut[:, None] + corners), free)
            share[kind, cut[:, 0], cut[:, 1]] = kinds * shapely.area(pieces)
        return np.where(share > 1e-6, np.minimum(share, 1), 0)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape) if self._share is None else np.count_nonzero(self._share))

    @property
    def identity(self) -> Hashable:
        lattice = self.layout
        return self.shape, lattice.cell.tobytes(), lattice.cover, *lattice.reserved.values()

    def form_factors(self, waves: Waves) -> Array:
        """The Fourier amplitudes of the patches at the origin, shape (T, K₁, K₂)."""
        n1, n2 = self._counts
        a = waves.m1[:, None] / n1
        b = waves.m2 / n2
        parallelogram = _interval(a) * _interval(b)
        if not self._are_triangles:
            return parallelogram[None] / (n1 * n2)
        # In an obtuse cell, the first triangle is the mirror image u → 1 − u of the usual one.
        first = _triangle(a, b) if self._is_acute else _triangle(-a, b) * np.exp(-2j * np.pi * a)
        return np.array([first, parallelogram - first]) / (n1 * n2)

    @cached_property
    def _spectra(self) -> dict[tuple[float, tuple[str, ...]], tuple[Waves, Array]]:
        """The last probe's, which the next may share."""
        return {}

    def _spectrum(self, height: float, names: tuple[str, ...]) -> tuple[Waves, Array]:
        """Waves, and amplitudes (K, T, K₁, K₂) whose series is the effect of a patch anywhere."""
        spectrum = self._spectra.get((height, names))
        if spectrum is None:
            waves, of_a_point = responses(self.layout, height, names)
            spectrum = (waves, of_a_point[:, None] * self.form_factors(waves).conj())
            self._spectra.clear()
            self._spectra[height, names] = spectrum
        return spectrum

    def rows_of(self, probe: Probe) -> Array:
        point, names = probe
        waves, amplitudes = self._spectrum(point[2], names)
        rows = waves.synthesize(amplitudes, *seen_from(self.layout, point, self._counts))
        if self._share is None:
            return rows.reshape(len(rows), -1)
        return (rows * self._share)[:, self._share > 0]

    def grain(self, points: Array, axes: Array) -> Array:
        """Some √N patches lie on an outline, and their errors add in squares.

        Patches and polygons make the same traps, so only what is left counts of a point's row
        once the sites' rows are taken out. By Parseval's theorem, that is done on the waves.
        """
        lattice = self.layout
        lowest = min(lattice.lengths.min(), points[:, 2].min())
        waves = Waves(lattice.cell, lattice.leading + _GRAIN_FOLDINGS / lowest)

        def rows_at(point: Array, names: Sequence[str]) -> Array:
            x, y, z = point
            weights = np.exp(1j * (waves.kx * x + waves.ky * y)) * np.sqrt(waves.multiplicity)
            rows = [waves.response(name, z, lattice.cover) * weights for name in names]
            return np.reshape(rows, (len(names), -1)).view(float)

        of_sites = np.vstack([rows_at(site, SITE_ROWS) for site in lattice.positions])
        pairs = zip(points, axes, strict=True)
        of_points = np.array([axis @ rows_at(point, GRADIENT) for point, axis in pairs])
        spanned, _ = np.linalg.qr(of_sites.T)
        left = of_points - of_points @ spanned @ spanned.T
        count = np.prod(self.shape)
        of_one_patch = np.linalg.norm(left, axis=1) / count
        return of_one_patch * count**0.25

    def pattern(self, values: Array) -> Array:
        if self._share is None:
            by_kind = values.reshape(-1, *self._counts)
        else:
            by_kind = np.zeros(self._share.shape)
            by_kind[self._share > 0] = values
        return np.moveaxis(by_kind, 0, -1).reshape(self.shape)

    def field(self, pattern: Array) -> PeriodicField:
        by_kind = np.moveaxis(pattern.reshape(*self._counts, -1), -1, 0)
        if self._share is not None:
            by_kind = by_kind * self._share
        return self.layout.field_from(_Pattern(self, by_kind))


def _interval(a: Array) -> Array:
    """∫ exp(−2πi·a·u) du over [0, 1]."""
    return np.sinc(a) * np.exp(-1j * np.pi * a)


def _triangle(a: Array, b: Array) -> Array:
    """∫ exp(−2πi(a·u + b·v)) over the triangle u, v ≥ 0, u + v ≤ 1."""
    # It is symmetric in a and b, so the larger can be the one that divides.
    is_b_larger = np.abs(a) < np.abs(b)
    large = np.where(is_b_larger, b, a)
    small = np.where(is_b_larger, a, b)
    difference = _interval(small) - np.exp(-2j * np.pi * large) * _interval(small - large)
    is_uniform = large == 0
    return np.where(is_uniform, 0.5, difference / (2j * np.pi * np.where(is_uniform, 1, large)))


@dataclass(frozen=True, eq=False)
class _Pattern:
    """Potentials (T, n₁, n₂) on the patches, as the source of a periodic field."""

    patches: CellPatches
    potentials: Array

    @cached_property
    def _low_orders_along_v(self) -> Array:
        """The transform along v, which is needed again each time that the field's series grows."""
        return fft.rfft(self.potentials, axis=2)[:, :, :_KEPT_ORDERS].copy()

    def amplitudes(self, waves: Waves) -> Array:
        """The discrete Fourier transform of each kind's potentials, times its form factor."""
        _, n1, n2 = self.potentials.shape
        if len(waves.m2) <= min(_KEPT_ORDERS, n2 // 2):
            partial = self._low_orders_along_v[:, :, : len(waves.m2)]
        else:
            partial = fft.fft(self.potentials, axis=2)[:, :, waves.m2 % n2]
        spectrum = fft.fft(partial, axis=1)[:, waves.m1 % n1]
        return (spectrum * self.patches.form_factors(waves)).sum(axis=0)

    @property
    def edges(self) -> Edges:
        parts = []
        for direction, steps in self._steps().items():
            starts = np.argwhere(steps).astype(float)
            parts.append(Edges(starts, starts + direction, steps[steps != 0]))
        edges = Edges.joined(parts).merged()
        cell = self.patches.layout.cell
        _, n1, n2 = self.potentials.shape
        to_plane = cell / [[n1], [n2]]
        handedness = np.sign(np.linalg.det(cell))
        return Edges(edges.start @ to_plane, edges.end @ to_plane, handedness * edges.weight)

    def _steps(self) -> dict[tuple[int, ...], Array]:
        """For each direction of the patches' sides, the step in potential across each such side.

        Its shape is (n₁ + 1, n₂ + 1), by the node at which the side starts. Neighbours run through
        their common side in opposite senses, so what they have in common cancels.
        """
        _, n1, n2 = self.potentials.shape
        steps: dict[tuple[int, ...], Array] = {}
        for potentials, corners in zip(self.potentials, self.patches.corners, strict=True):
            for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
                runs_forward = tuple(end - start) > (0, 0)
                direction = tuple(end - start if runs_forward else start - end)
                u, v = start if runs_forward else end
                total = steps.setdefault(direction, np.zeros((n1 + 1, n2 + 1)))
                total[u : u + n1, v : v + n2] += potentials if runs_forward else -potentials
        return steps
