"""A grid around one place, with a fit of solid harmonics in place of its own values."""

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.harmonics import Ball, Fit, fit_in, points_of
from trapwidgets.chips.grids.tabulated import NOT_HARMONIC, GridField

_NODES = 15  # along each axis: a quintic spline through them is the fit, to far within its error


def smoothed(grid: GridField, centre: Array, radius: float | None) -> GridField:
    """The fit in a ball, on the largest cube within that ball and the grid.

    Without a `radius`, the ball is the one in which the curvature comes out best.
    """
    grid.check(centre[None])
    best = grid.fit_around(centre)
    fit = best if radius is None else _fit_within(grid, centre, radius)
    if fit is None:
        raise ValueError("the ball holds too few free nodes for a fit; it needs about 80")
    if fit.breaks_laplace or (best and best.breaks_laplace):
        raise ValueError(f"it {NOT_HARMONIC}")

    errors = fit.errors
    if best and best.relative_error < fit.relative_error:
        # Within one cell of a mesh, all octants agree on a wrong curvature.
        miss = fit.weights_of(fit.derivatives(fit.weights) - best.derivatives(best.weights))
        if fit.curvature(miss) > fit.curvature(errors):
            errors[0] += miss

    half_side = fit.radius / np.sqrt(3)
    low, high = np.clip([centre - half_side, centre + half_side], *grid.bounds)
    axes = list(np.linspace(low, high, _NODES).T)
    points = points_of(axes).reshape(-1, 3)
    shape = (_NODES,) * 3
    values = fit.potential(points, fit.weights).reshape(shape)
    deviations = fit.potential(points, errors).T.reshape(*shape, -1)
    return GridField(axes, values, deviations=deviations)


def _fit_within(grid: GridField, centre: Array, radius: float) -> Fit | None:
    ball = Ball.of(grid.axes, grid.values, grid.metal, centre, radius)
    if ball.has_metal:
        raise ValueError(f"there is metal within the radius of {radius:g}; take a smaller one")
    return fit_in(ball)
