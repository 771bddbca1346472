"""From the optimal patches to smooth, binary polygons that make the same traps.

Neither rounding the patches nor the raw zero line of the switching function is good
enough: the traps are small remainders of large fields. So the dual is corrected by
Newton's method until the polygons themselves meet the demands.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.errors import NoPolygons
from trapwidgets.method.curvature import LINEAR, strength_of
from trapwidgets.method.fields.base import Field
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.canvas import Canvas
from trapwidgets.method.solve.conditioning import transform_rows
from trapwidgets.method.solve.demands import Demands, stacked
from trapwidgets.method.solve.dual import newton_step
from trapwidgets.method.solve.invariance import site_rows
from trapwidgets.method.solve.program import Program
from trapwidgets.method.symmetry import Symmetry
from trapwidgets.method.traps.site_traps import site_traps
from trapwidgets.progress import room_for_matrix, tick, working_on

NULL_TOLERANCE = 1e-5  # of the height
KAPPA_TOLERANCE = 2e-3
_FINENESSES = (1, 1.7)  # of the canvases that are tried in turn
_NEWTON_STEPS = 60
# By how much the rows are missed, relative to C.
_FAR = 1e-4
_ACCEPTED = 1e-6
_CLOSE = 1e-8
_EXACT = 1e-13
# Levenberg–Marquardt damping, relative to the mean curvature.
_FIRST_DAMPING = 1e-7
_DAMPING_AFTER_A_MISS = 1e-6
_MOST_DAMPING = 1e3


@dataclass(frozen=True, eq=False)
class _Tracing:
    """The polygons of one dual, and how well they do."""

    dual: Array
    switching: Array  # on the canvas
    area: Geometry
    field: Field
    gradient: Array  # of the bound on C, by the dual
    missed: float


@dataclass(frozen=True, eq=False)
class Outliner:
    """Draws the outlines of an optimum on demand."""

    layout: Layout
    symmetry: Symmetry
    canvas: type[Canvas]
    demands: Demands
    transform: Array  # from the rows of `demands` to those of `program`
    program: Program  # without its columns, which are large
    dual: Array
    strengths: Array  # of the patches' traps
    progress: bool | None = False

    def sketch(self) -> Geometry:
        canvas = self.canvas.over(self.layout, None, symmetry=self.symmetry)
        switching = canvas.switching(self.demands.probes, self.dual @ self.transform)
        return canvas.metal(canvas.traced(switching, rough=True))

    def exact(self) -> tuple[Geometry, str]:
        return self._polished

    @cached_property
    def _polished(self) -> tuple[Geometry, str]:
        layout = self.layout
        for fineness in _FINENESSES:
            canvas = self.canvas.over(layout, fineness, len(self.demands.scale), self.symmetry)
            with room_for_matrix(len(self.demands.scale) * len(canvas.us) * len(canvas.vs)):
                best = self._polished_on(canvas)
            metal = canvas.metal(best.area)
            field = best.field if self.symmetry.is_trivial else layout.field_of(metal)
            nulls, hessians, kappa = site_traps(layout, field)
            shift = np.max(np.linalg.norm(nulls - layout.positions, axis=1) / layout.lengths)
            if shift < NULL_TOLERANCE and best.missed < _ACCEPTED:
                return metal, self._caveat(strength_of(kappa, hessians, layout.lengths))
        found = "a site has no null" if np.isnan(shift) else f"a null is {shift:.1e} z off"
        raise NoPolygons(
            f"the optimum could not be turned into polygons that make its traps: {found} (the "
            f"limit is {NULL_TOLERANCE:g} z), and the demands are missed by {best.missed:.1e}. "
            "`pattern` and `field` still hold. Try a finer resolution or a lower z/d."
        )

    def _caveat(self, strengths: Array) -> str:
        changes = strengths / self.strengths - 1
        if np.abs(changes).max(initial=0) <= KAPPA_TOLERANCE:
            return ""
        return (
            f"the polygons' κ differs from the patches' by {max(changes, key=abs):+.2%}: "
            "a finer resolution brings them together, and `evaluate` gives the polygons' own"
        )

    def _polished_on(self, canvas: Canvas) -> _Tracing:
        """The best polygons on this canvas."""
        shape = len(canvas.us), len(canvas.vs)
        with working_on("polygons: fields", len(self.demands.probes), self.progress):
            raw = stacked(self.demands.probes, shape[0] * shape[1], canvas.kernels)
            kernels = transform_rows(raw, self.transform).reshape(-1, *shape)
        with working_on("polygons: steps", None, self.progress):
            return self._corrected(canvas, kernels)

    def _corrected(self, canvas: Canvas, kernels: Array) -> _Tracing:
        best = self._traced(canvas, kernels, self.dual)
        damping = _FIRST_DAMPING
        for _ in range(_NEWTON_STEPS):
            if best.missed < _EXACT or (best.missed < _CLOSE and self._holds_nulls(best.field)):
                break
            sensitivity = canvas.sensitivity(kernels, best.switching)
            # Damping copes with outlines, such as one circle, that cannot move every row.
            ridge = np.eye(len(sensitivity)) * np.trace(sensitivity) / len(sensitivity)
            while damping < _MOST_DAMPING:
                hessian = sensitivity + damping * ridge
                step = newton_step(self.program, best.dual, best.gradient, hessian)
                trial = self._traced(canvas, kernels, best.dual + step)
                # Far from the optimum the residual may grow while the convex bound still falls.
                bound_falls = best.missed > _FAR and step @ trial.gradient < 0
                if trial.missed < best.missed or bound_falls:
                    best = trial
                    damping /= 10
                    break
                damping = max(10 * damping, _DAMPING_AFTER_A_MISS)
            else:
                break
        return best

    def _traced(self, canvas: Canvas, kernels: Array, dual: Array) -> _Tracing:
        tick()
        switching = np.tensordot(dual, kernels, 1)
        area = canvas.traced(switching)
        field = canvas.field(area)
        gradient = self.transform @ self.demands.measured(field) - self.program.floor
        return _Tracing(dual, switching, area, field, gradient, self._missed(dual, gradient))

    def _missed(self, dual: Array, reached: Array) -> float:
        """By how much the rows are missed at the C that fits them best, relative to that."""
        demand = self.program.demand
        equal = slice(self.program.equalities)
        unequal = slice(self.program.equalities, None)
        scale = reached[equal] @ demand[equal] / (demand[equal] @ demand[equal])
        excess = reached - scale * demand
        # An inequality may have slack only once its multiplier is zero.
        pull = dual[unequal] * abs(scale) * (demand @ demand)
        excess[unequal] = np.minimum(excess[unequal], pull)
        return float(np.linalg.norm(excess) / (abs(scale) * np.linalg.norm(demand) + 1e-300))

    def _holds_nulls(self, field: Field) -> bool:
        """Whether each null is well within its tolerance. It is off by |∇Φ|/curvature at most."""
        leaders = list(site_rows(self.symmetry, self.layout))
        gradients, hessians = field.expansion(self.layout.positions[leaders])
        sizes = np.abs(np.linalg.eigvalsh(hessians))
        softest = np.maximum(sizes.min(axis=1), LINEAR**2 * sizes.max(axis=1))
        residuals = np.linalg.norm(gradients, axis=1) / self.layout.lengths[leaders]
        return bool((residuals < 0.01 * NULL_TOLERANCE * softest).all())
