"""Finite electrodes against closed forms, finite differences and brute force."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.fields.planar import PlanarField

SHAPE = shapely.Polygon(
    [(-1, -1), (2, -0.5), (0.7, 0.4), (0.2, 1.8)], [[(0, 0), (0.3, 0), (0, 0.4)]]
)
POINTS = np.array([[0.1, 0.2, 0.5], [-1.3, 0.7, 0.9], [2.5, -2, 1.2]])


def field_of(area, cover=None):
    return PlanarField(outline_edges([area])[0], cover)


def above_box(x0, y0, x1, y1, point):
    """The solid angle of a rectangle over 2π, at heights that may be an array."""
    x, y, z = point
    return sum(
        sx * sy * np.arctan(a * b / (z * np.sqrt(a * a + b * b + z * z)))
        for sx, a in ((1, x1 - x), (-1, x0 - x))
        for sy, b in ((1, y1 - y), (-1, y0 - y))
    ) / (2 * np.pi)


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(0.01, 5), st.booleans())
def test_rectangle_has_its_solid_angle(x, y, z, anticlockwise):
    field = field_of(shapely.box(-1, 0, 2, 1, ccw=anticlockwise))
    assert_allclose(field.potential((x, y, z)), above_box(-1, 0, 2, 1, (x, y, z)), atol=1e-12)


def test_axis_of_a_disc():
    field, z = field_of(shapely.Point(0, 0).buffer(2, quad_segs=1000)), np.array([0.1, 1, 7])
    points = np.outer(z, [0, 0, 1])
    assert_allclose(field.potential(points), 1 - z / np.hypot(z, 2), rtol=1e-6)
    assert_allclose(field.pseudopotential(points), 16 / np.hypot(z, 2) ** 6, rtol=2e-6)


def test_plane_is_at_the_electrodes_potentials():
    on_metal_hole_and_ground = [[-0.5, -0.5, 0], [0.1, 0.1, 0], [5, 5, 0]]
    assert_allclose(field_of(SHAPE).potential(on_metal_hole_and_ground), [1, 0, 0], atol=1e-12)


@pytest.mark.parametrize("cover", [None, 1.5])
@pytest.mark.parametrize("order", range(5))
def test_each_derivative_is_the_slope_of_the_one_before(order, cover):
    field, step = field_of(SHAPE, cover), 1e-3
    for name in map("".join, combinations_with_replacement("xyz", order)):
        for letter, shift in zip("xyz", step * np.eye(3), strict=True):
            around = field.derivative(POINTS + np.outer([-2, -1, 1, 2], shift)[:, None], name)
            exact = field.derivative(POINTS, name + letter)
            assert_allclose(
                [1, -8, 8, -1] @ around / (12 * step), exact, atol=1e-6 * np.abs(exact).max()
            )


@pytest.mark.parametrize("name", ["x", "z", "xy", "xzz"])
def test_laplace(name):
    terms = np.array([field_of(SHAPE).derivative(POINTS, name + 2 * axis) for axis in "xyz"])
    assert np.abs(terms.sum(axis=0)).max() < 1e-9 * np.abs(terms).max()


@pytest.mark.parametrize("cover", [1.3, 4, 100])
@pytest.mark.parametrize("width", [1, 60])
def test_cover_against_a_long_sum_of_images(cover, width):
    box, shifts = (-width, 0, 2 * width, width), 2 * cover * np.arange(-400_000, 400_001)
    field = field_of(shapely.box(*box), cover)
    expected = [above_box(*box, (x, y, z + shifts)).sum() for x, y, z in POINTS]
    assert_allclose(field.potential(POINTS), expected, atol=1e-8)
    assert_allclose(field.potential(POINTS * [1, 1, 0] + [0, 0, cover]), 0, atol=1e-8)


def test_wide_electrode_under_a_cover_is_a_capacitor():
    field = field_of(shapely.box(-40, -40, 40, 40), 2)
    assert_allclose(field.potential(POINTS), 1 - POINTS[:, 2] / 2, atol=1e-8)


@pytest.mark.parametrize("cover", [None, 2])
def test_survey_follows_the_exact_gradient(cover):
    field, across, zs = field_of(SHAPE, cover), np.linspace(-3, 3, 7), np.array([0.3, 0.6, 1.1])
    z, x, y = np.meshgrid(zs, across, across, indexing="ij")
    exact = np.moveaxis(field.gradient(np.stack([x, y, z], axis=-1)), -1, 0)
    assert_allclose(field.on_grid(across, across, zs), exact, atol=5e-3 * np.abs(exact).max())


@pytest.mark.parametrize("shape", [(), (0,), (4,), (2, 5)])
def test_points_of_any_shape(shape):
    field, points = field_of(SHAPE), np.ones((*shape, 3))
    assert field.potential(points).shape == field.pseudopotential(points).shape == shape
    assert field.gradient(points).shape == (*shape, 3)
    assert field.hessian(points).shape == (*shape, 3, 3)


@pytest.mark.parametrize(
    ("point", "name", "cause"),
    [
        ((0, 0), "", "shape"),
        ((0, 0, np.nan), "", "NaN"),
        ((0, 0, -1), "", "below the electrode plane"),
        ((0, 0, 3), "", "above the cover"),
        ((0, 0, 1), "xw", "letters"),
        ((0, 0, 1), "zzzzzz", "order 5"),
    ],
)
def test_bad_points_and_names(point, name, cause):
    with pytest.raises(ValueError, match=cause):
        field_of(SHAPE, 2).derivative(point, name)
