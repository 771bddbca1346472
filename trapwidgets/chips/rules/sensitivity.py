"""How far polygons miss a design's demands, and what a little more rf anywhere does to that."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from trapwidgets.cells import in_space, into_cell, translations
from trapwidgets.checks import Array
from trapwidgets.method.curvature import is_linear, principal_curvatures
from trapwidgets.method.design import Design
from trapwidgets.method.fields.base import Field
from trapwidgets.method.solve.conditioning import Conditioned, condition
from trapwidgets.method.solve.demands import Demands, Probe, stacked
from trapwidgets.method.solve.outlines import NULL_TOLERANCE
from trapwidgets.method.solve.program import Program
from trapwidgets.method.symmetry import Symmetry

_SPECK = 1e-3  # heights; smaller loses digits to rounding, and larger blurs
_SAMPLE = 500  # points on which the rows are made orthonormal
_MISSED = 1e-5  # of the demands, at most


class Sensitivity:
    """The m rows of a design's linear program, for metal of any shape in place of its patches.

    With a `symmetry`, the metal must have that too, and fewer rows suffice.
    """

    def __init__(self, design: Design, symmetry: Symmetry) -> None:
        layout = design.layout
        self._design = design
        self._layout = layout
        self._demands = Demands.of(layout, design.constraints, symmetry)
        self._symmetry = symmetry
        self._speck_side = _SPECK * layout.sizes.min()
        self._speck_centre = np.zeros(2) if layout.cell is None else layout.cell.sum(axis=0) / 2

    @cached_property
    def program(self) -> Program:
        """The program, with C in units of the design's. Its columns mean nothing."""
        program = self._conditioned.program
        return replace(program, demand=program.demand * self._design.scale)

    def kernels(self, points: Array) -> Array:
        """What unit area of rf at each of the points (P, 2) adds to the rows, shape (m, P)."""
        return self._conditioned.transform @ self._raw_kernels(points)

    def excess(self, metal: Geometry) -> Array:
        """By how much `metal` exceeds each row, at the C that fits best, shape (m,)."""
        program = self.program
        measured = self._demands.measured(self._layout.field_of(metal))
        above_floor = self._conditioned.transform @ measured - program.floor
        demand = program.demand[: program.equalities]
        overlap = above_floor[: program.equalities] @ demand
        return above_floor - program.demand * overlap / (demand @ demand)

    def is_negligible(self, excess: Array) -> bool:
        """Whether metal with this `excess` counts as meeting all rows."""
        program = self.program
        missed = program.violation(excess + program.floor, 0)
        return bool(np.linalg.norm(missed) < _MISSED * np.linalg.norm(program.demand))

    def holds_nulls(self, metal: Geometry) -> bool:
        """Whether each null is well within its tolerance. It is off by |∇Φ|/curvature at most."""
        layout = self._layout
        gradients, hessians = layout.field_of(metal).expansion(layout.positions)
        curvatures = principal_curvatures(hessians)
        weakest = curvatures[:, 0]
        second_weakest = curvatures[:, 1]
        confinement = np.where(is_linear(self._design), second_weakest, weakest)
        slopes = np.linalg.norm(gradients, axis=1) / layout.lengths
        return bool((slopes < 0.1 * NULL_TOLERANCE * confinement).all())

    def site_distances(self, points: Array) -> Array:
        """From points (P, 2) in the plane to the nearest site: the scale on which kernels vary."""
        cell = self._layout.cell
        sites = translations(cell, 1)[:, None] + into_cell(self._layout.positions, cell)
        distances, _ = KDTree(sites.reshape(-1, 3)).query(in_space(into_cell(points, cell)))
        return distances

    @cached_property
    def _speck_field(self) -> Field:
        low = self._speck_centre - self._speck_side / 2
        high = self._speck_centre + self._speck_side / 2
        return self._layout.field_of(shapely.box(*low, *high))

    def _raw_kernels(self, points: Array) -> Array:
        """Moving a speck of rf is the same as moving the probe the other way, on any layout."""
        # The speck is shared equally among the images of its place.
        images = self._symmetry.images(points)
        shifts = in_space(self._speck_centre - images.reshape(-1, 2))

        def rows_of(probe: Probe) -> Array:
            position, names = probe
            values = self._speck_field.at(position + shifts, names) / self._speck_side**2
            return values.reshape(len(images), len(points), -1).mean(axis=0).T

        return stacked(self._demands.probes, len(points), rows_of)

    @cached_property
    def _conditioned(self) -> Conditioned:
        """Orthonormal on points scattered around the design's outlines, each as a patch."""
        random = np.random.default_rng(0)
        vertices = shapely.get_coordinates(self._design.workings.metal.sketch())
        count = max(_SAMPLE, 8 * len(self._demands.scale))
        points = random.choice(vertices, count)
        points += random.normal(size=points.shape) * self.site_distances(points)[:, None] / 4
        areas = self.site_distances(points) ** 2
        return condition(self._raw_kernels(points) * areas, self._demands)
