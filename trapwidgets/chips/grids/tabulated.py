"""Fields that come from elsewhere: grids from another solver, and users' own objects."""

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from trapwidgets.checks import Array
from trapwidgets.chips.grids.conductors import Conductors, continued, level_nodes
from trapwidgets.chips.grids.harmonics import Fit, best_fit, points_of
from trapwidgets.method.fields.base import (
    ERROR_SAMPLES,
    GRADIENT,
    HESSIAN,
    Field,
    hessians_of,
    orders,
)
from trapwidgets.method.fields.uncertainty import CLEARLY
from trapwidgets.wording import point_text

NOT_HARMONIC = (
    "does not obey Laplace's equation. A pseudopotential or a field's magnitude will not do: "
    "export the potential or the field, over several cells of the solver's mesh"
)
_TERMS = GRADIENT + HESSIAN
_ROUNDING = 1e-9
_ALIKE = 0.15  # the correlation of neighbouring nodes' errors that rounding does not reach
_NEAR = 6  # nodes to either side, among which that is measured
_REMEMBERED = 1000  # fits
_DIAGONAL = [_TERMS.index(name) for name in ("xx", "yy", "zz")]
# The central difference of sixth order: the weight of the value at each number of steps.
_STENCIL = {-3: -1 / 60, -2: 9 / 60, -1: -45 / 60, 1: 45 / 60, 2: -9 / 60, 3: 1 / 60}


class GridField(Field):
    """A potential (X, Y, Z) on three ascending axes, interpolated by quintic splines.

    Args:
        axes: the nodes' x, y and z.
        values: the potential at the nodes.
        metal: a mask (X, Y, Z). By default metal is where the potential is NaN or constant.
        deviations: if the values are a fit's, samples (X, Y, Z, S) of their error.
    """

    def __init__(
        self,
        axes: Sequence[Array],
        values: Array,
        metal: Array | None = None,
        deviations: Array | None = None,
    ) -> None:
        if values.shape != tuple(map(len, axes)) or np.isnan(values).all():
            raise ValueError("a grid's potential does not fit its axes, or holds only NaN")
        if deviations is not None and (
            deviations.shape != (*values.shape, ERROR_SAMPLES) or not np.isfinite(deviations).all()
        ):
            raise ValueError("a grid's errors do not fit its axes, or are not finite")
        self.axes = tuple(axes)
        self.values = values
        self.deviations = deviations
        self.bounds: Array = np.array([axis[[0, -1]] for axis in axes]).T
        self._level = level_nodes(values) if metal is None else None
        self.metal = np.isnan(values) | (self._level if metal is None else metal)
        self.conductors = (Conductors(self.axes, self.metal),) if self.metal.any() else ()
        self._fits: dict[bytes, Fit | None] = {}

    @property
    def family(self) -> Hashable:
        return tuple(axis.tobytes() for axis in self.axes)

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "GridField"]]) -> "GridField":
        """Fields on the same axes, each times its weight."""
        _, first = terms[0]
        values = np.asarray(sum(weight * grid.values for weight, grid in terms))
        # Where only some are constant, they are shielded.
        metal = reduce(np.logical_and, (grid.metal for _, grid in terms))
        fitted = [w * grid.deviations for w, grid in terms if grid.deviations is not None]
        return cls(first.axes, values, metal, reduce(np.add, fitted) if fitted else None)

    @cached_property
    def _continued(self) -> Array:
        return continued(self.axes, self.values, self.metal)

    @cached_property
    def _quintic(self) -> NdBSpline:
        return _spline(self.axes, self._continued, 5)

    @cached_property
    def _deviations(self) -> NdBSpline | None:
        return None if self.deviations is None else _spline(self.axes, self.deviations, 5)

    def outside(self, points: Array) -> Array:
        """Which points (..., 3) lie beyond the grid."""
        low, high = self.bounds
        slack = _ROUNDING * (high - low)
        return ((points < low - slack) | (points > high + slack)).any(axis=-1)

    def check(self, points: Array) -> None:
        if (outside := self.outside(points)).any():
            raise ValueError(
                f"the point {points[outside][0].tolist()} lies outside the grid, which spans "
                f"{self.bounds[0].tolist()} to {self.bounds[1].tolist()}"
            )

    def at(self, points: Array, names: Sequence[str]) -> Array:
        return self._interpolated(self._quintic, points, names)

    def _interpolated(self, spline: NdBSpline, points: Array, names: Sequence[str]) -> Array:
        result = _derivatives(spline, points, names)
        if self._level is not None and self.conductors:
            # One electrode's potential is also constant in free space that is shielded from it.
            level = Conductors(self.axes, self._level).share(points) > 1 - _ROUNDING
            constants = self.values[*self._nodes_after(points[level])]
            result[level] = np.outer(constants, [name == "" for name in names])
        return result

    def _nodes_after(self, points: Array) -> list[Array]:
        """For each axis, the index (P,) of the first node that is not before each point."""
        pairs = zip(self.axes, points.T, strict=True)
        return [axis.searchsorted(x).clip(max=len(axis) - 1) for axis, x in pairs]

    def _change_from_cubic(self, points: Array) -> Array:
        """By how much the derivatives (P, 9) differ from those of a cubic spline."""
        cubic = _spline(self.axes, self._continued, 3)
        return self.at(points, _TERMS) - self._interpolated(cubic, points, _TERMS)

    def _errors_of_values(self, points: Array) -> Array:
        """The part (S, P, 9) of the errors that `deviations` hold."""
        if self._deviations is None:
            return super().errors(points)
        return _derivatives(self._deviations, points, _TERMS).swapaxes(0, 1)

    def doubt(self, points: Array) -> Array:
        points = points.clip(*self.bounds)
        change = np.linalg.norm(hessians_of(self._change_from_cubic(points)), axis=(1, 2))
        # Smooth but wrong data shows only in Laplace's sum.
        trace = np.abs(np.trace(self.hessian(points), axis1=1, axis2=2))
        of_values = np.sqrt((hessians_of(self._errors_of_values(points)) ** 2).sum(axis=(0, 2, 3)))
        return change + trace + of_values

    def fit_around(self, point: Array) -> Fit | None:
        """The best fit of solid harmonics around a point (3,); None among too few free nodes."""
        key = point.tobytes()
        fits = self._fits  # another thread may replace it
        if key not in fits:
            fits[key] = best_fit(self.axes, self.values, self.metal, point)
        if len(fits) > _REMEMBERED:
            self._fits = {}
        return fits[key]

    def errors(self, points: Array) -> Array:
        errors = self._errors_of_values(points)
        for index, point in enumerate(points):
            errors[:, index] += self._errors_of_spline(point)
        return errors

    def _errors_of_spline(self, point: Array) -> Array:
        """Samples (S, 9): how far the spline is from a fit, which averages over many nodes."""
        fit = self.fit_around(point)
        if fit is None:
            return self._errors_by_cubic(point)
        (of_spline,) = self.at(point[None], _TERMS)
        of_fit = _without_value(fit.derivatives(fit.weights))
        miss = of_spline - of_fit
        errors = np.vstack([miss, _without_value(fit.derivatives(fit.scatter))])
        if _curvature(miss) > CLEARLY * fit.curvature(fit.scatter):
            return errors
        # On a coarse grid or beside metal, a cubic spline may be closer than any fit.
        (doubt,) = self.doubt(point[None])
        return self._errors_by_cubic(point) if doubt < _curvature(errors) else errors

    def _errors_by_cubic(self, point: Array) -> Array:
        """Samples (S, 9), of which two are used: the change from a cubic, and Laplace's sum."""
        errors = np.zeros((ERROR_SAMPLES, len(_TERMS)))
        errors[0] = self._change_from_cubic(point[None])
        errors[1, _DIAGONAL] = np.trace(self.hessian(point)) / 3
        return errors

    def flaw(self, point: Array) -> str:
        if self.deviations is not None:
            return (
                "is too uncertain even when smoothed. Refine the mesh, or raise its elements' "
                "order. The ball must span two cells of the solver's mesh or more, stay clear of "
                "the electrodes, and hold a potential, which a pseudopotential is not"
            )
        smoothing = f"read_field(..., smooth={point_text(point)})"
        fit = self.fit_around(point)
        if fit and fit.breaks_laplace:
            return NOT_HARMONIC
        if fit and self._shows_mesh(fit):
            return (
                "is finer than the solver's mesh, and shows the kinks between its cells. Smooth "
                f"them with {smoothing}, or refine the mesh around the site"
            )
        if fit and fit.curvature(fit.charge) > CLEARLY**2 * fit.curvature(fit.scatter):
            return NOT_HARMONIC
        return (
            "is too coarse or too noisy. If it is coarse, export it with shorter steps. Noise "
            f"comes from too few digits or from the solver's mesh, and {smoothing} removes it"
        )

    def _shows_mesh(self, fit: Fit) -> bool:
        """Whether a fit does far better than the spline, and what it leaves is no mere noise."""
        missed = np.linalg.norm(self.hessian(fit.centre) - fit.hessian)
        if missed < CLEARLY * fit.curvature(fit.scatter):
            return False
        middle = np.ravel(self._nodes_after(fit.centre[None]))
        block = [slice(max(index - _NEAR, 0), index + _NEAR) for index in middle]
        points = points_of([axis[part] for axis, part in zip(self.axes, block, strict=True)])
        fitted = fit.potential(points.reshape(-1, 3), fit.weights).reshape(points.shape[:-1])
        is_in_ball = np.linalg.norm(points - fit.centre, axis=-1) <= fit.radius
        residual = np.where(is_in_ball & ~self.metal[*block], self.values[*block] - fitted, 0)
        # The autocorrelation from each node to the next, along each axis.
        products = [
            (np.delete(residual, 0, axis) * np.delete(residual, -1, axis)).sum()
            for axis in range(3)
        ]
        return bool(min(products) > _ALIKE * (residual**2).sum())


def _without_value(derivatives: Array) -> Array:
    """The gradient and the Hessian (..., 9) among `UP_TO_SECOND` (..., 10)."""
    return derivatives[..., 1:]


def _curvature(derivatives: Array) -> float:
    """The root of the summed squares of the Hessians among derivatives (..., 9)."""
    return float(np.linalg.norm(hessians_of(derivatives)))


def _spline(axes: Sequence[Array], values: Array, degree: int) -> NdBSpline:
    """The tensor-product spline through values (X, Y, Z, ...)."""
    knots = []
    coefficients = values
    for index, axis in enumerate(axes):
        along = make_interp_spline(axis, coefficients, k=degree, axis=index)
        knots.append(along.t)
        coefficients = np.moveaxis(along.c, 0, index)
    return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), degree)


def _derivatives(spline: NdBSpline, points: Array, names: Sequence[str]) -> Array:
    return np.stack([spline(points, nu=orders(name)) for name in names], axis=-1)


class ForeignField(Field):
    """Any object with `potential`, `gradient` and `hessian` methods."""

    def __init__(self, source: Any, length: float) -> None:
        self.source = source
        self._step = 0.01 * length

    def at(self, points: Array, names: Sequence[str]) -> Array:
        methods = {0: self.source.potential, 1: self.source.gradient, 2: self.source.hessian}
        needed = {len(name) for name in names} & methods.keys()
        tensors = {n: np.reshape(methods[n](points), (len(points),) + (3,) * n) for n in needed}
        columns = []
        for name in names:
            if len(name) in tensors:
                entry: Any = (..., *map("xyz".index, name))
                columns.append(tensors[len(name)][entry])
            else:
                columns.append(self._higher(points, name))
        return np.column_stack(columns)

    def _higher(self, points: Array, name: str) -> Array:
        """From the third order on: the source's own, or a central difference of sixth order."""
        if hasattr(self.source, "derivative"):
            return np.asarray(self.source.derivative(points, name))
        axis = "xyz".index(name[0])
        lower = name[1:]
        step = self._step * np.eye(3)[axis]
        total = np.zeros(len(points))
        for steps, weight in _STENCIL.items():
            total += weight * self.at(points + steps * step, [lower])[:, 0]
        return total / self._step
