"""Climbing from some trap shapes to the best ones nearby.

The program's multipliers y are the slope of C with respect to its demands b: dC = −C y·db. So a
quasi-Newton method, scipy's SLSQP, can climb over the shapes with the program as its function.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from trapwidgets.checks import Array
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.shapes.families import Family, strengths_of
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.conditioning import condition
from trapwidgets.method.solve.demands import Demands
from trapwidgets.method.solve.dual import RoundedBound
from trapwidgets.method.solve.invariance import kept_part
from trapwidgets.progress import checkpoint

_STEPS = 60
_GAIN = 2e-5  # of κ: a step that gains less is the last
_NUDGE = 0.08  # of a curvature. Round, upright shapes are often a saddle, which it must leave.
_ROUNDEST = 0.98  # a bound on the ratio above this has no slope, and is imposed at the end


def roundness(curvatures: Array) -> Array:
    """det Γ/|Γ|³. Its size grows with the ratio of the two weak frequencies, and it is smooth."""
    return np.linalg.det(curvatures) / np.linalg.norm(curvatures, axis=(-2, -1)) ** 3


def _roundness_at(ratio: float) -> float:
    return float(roundness(np.diag([-ratio, -1, 1 + ratio])))


def _cofactors(matrices: Array) -> Array:
    """The derivatives (..., 3, 3) of the determinants."""
    return np.cross(np.roll(matrices, -1, axis=-2), np.roll(matrices, -2, axis=-2))


def at_least_as_round(curvatures: Array, min_ratio: float) -> Array:
    """With the same axes, and with no ratio below `min_ratio`."""
    rounder = []
    for curvature in curvatures:
        values, axes = np.linalg.eigh(curvature)
        order = np.abs(values).argsort()
        weakest, middle, _ = values[order]
        ratio = max(weakest / middle, min_ratio)
        values[order] = middle * np.array([ratio, 1, -1 - ratio])
        rounder.append(axes * values @ axes.T)
    return np.array(rounder)


class Slope:
    """The largest C on coarse patches, as a function of a family's coordinates."""

    def __init__(
        self, family: Family, basis: Basis, constraints: Sequence[Constraint], min_ratio: float
    ) -> None:
        self._family = family
        self._min_ratio = min_ratio
        self._least_roundness = _roundness_at(min(min_ratio, _ROUNDEST))
        layout = family.layout
        self._strengths = strengths_of(layout.curvatures)

        # The patches keep only the members that flip no sign.
        signs = np.ones(len(layout.sites))
        signs[family.partners[:, family.leaders]] = family.flips[:, None]
        symmetry = kept_part(family.group, basis.layout, constraints, [signs])
        demands = Demands.of(layout, constraints, symmetry)
        conditioned = condition(basis.tied_by(symmetry).rows(demands.probes), demands)
        transform = conditioned.transform
        self._program = conditioned.program.given(transform @ demands.of_fixed_rf(layout))
        # Each row's demand for each entry of each site's curvature, shape (m, M, 3, 3).
        self._demands = np.tensordot(transform, demands.by_entry, 1)

    def climbed(self, start: Array, rng: np.random.Generator) -> tuple[float, Array]:
        """C and the curvatures (M, 3, 3) at the top that is reached from those at the `start`."""
        family = self._family
        sizes = np.linalg.norm(start, axis=(1, 2), keepdims=True)
        first = family.coordinates(start / sizes)
        first += _NUDGE * rng.standard_normal(len(first)) / np.sqrt(5)
        first = family.coordinates(at_least_as_round(self._shapes(first), self._min_ratio))
        signs = np.sign(roundness(self._shapes(first)))
        bound = RoundedBound(self._program)
        found = minimize(
            self._cost,
            first,
            args=(signs, bound),
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": self._room,
                "jac": self._room_slopes,
                "args": (signs,),
            },
            options={"maxiter": _STEPS, "ftol": _GAIN},
        )
        shapes = at_least_as_round(self._shapes(found.x), self._min_ratio)
        curvatures = shapes * (self._strengths / strengths_of(shapes))[:, None, None]
        scale, _ = bound.at(np.tensordot(self._demands, curvatures, 3))
        return scale, curvatures

    def _shapes(self, coordinates: Array) -> Array:
        return np.tensordot(coordinates, self._family.directions, 1)

    def _cost(self, coordinates: Array, signs: Array, bound: RoundedBound) -> tuple[float, Array]:
        """−log C with each site at its own strength, and the gradient of that."""
        checkpoint()
        shapes = self._shapes(coordinates)
        # A trial step may pass beyond the bound on the ratio, and even beyond a linear trap.
        squares = (shapes**2).sum(axis=(1, 2))
        least = self._least_roundness / 4 * squares**1.5
        determinants = np.maximum(signs * np.linalg.det(shapes), least)
        log_slopes = np.where(
            (determinants > least)[:, None, None],
            (signs / determinants)[:, None, None] * _cofactors(shapes) / 3,
            shapes / squares[:, None, None],
        )
        factors = (self._strengths / np.cbrt(determinants))[:, None, None]
        scale, dual = bound.at(np.tensordot(self._demands, factors * shapes, 3))

        by_curvature = np.tensordot(dual, self._demands, 1)
        by_size = (by_curvature * shapes).sum(axis=(1, 2), keepdims=True)
        by_shape = factors * (by_curvature - by_size * log_slopes)
        return -np.log(scale), np.tensordot(self._family.directions, by_shape, 3)

    def _room(self, coordinates: Array, signs: Array) -> Array:
        """By how much each leader is rounder than it must be."""
        room = signs * roundness(self._shapes(coordinates)) - self._least_roundness
        return room[self._family.leaders]

    def _room_slopes(self, coordinates: Array, signs: Array) -> Array:
        shapes = self._shapes(coordinates)
        sizes = np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
        slopes = (
            _cofactors(shapes) / sizes**3 - 3 * roundness(shapes)[:, None, None] * shapes / sizes**2
        )
        by_coordinate = np.einsum("m,mij,pmij->mp", signs, slopes, self._family.directions)
        return by_coordinate[self._family.leaders]
