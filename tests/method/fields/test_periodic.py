"""The Fourier series against closed forms, finite sums and finite differences."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely.affinity import translate

import trapwidgets as tw
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.fields.planar import PlanarField

CELLS = {
    "square": [[1, 0], [0, 1]],
    "left-handed": [[0.2, 1], [1, 0]],
    "obtuse": [[1, 0], [-0.7, 0.8]],
    "skewed": [[1, 0], [7.3, 1]],
}
SHAPE = shapely.Polygon([(-0.2, -0.1), (0.3, -0.2), (0.1, 0.05), (0.15, 0.4)])
POINTS = np.array([[0.1, 0.2, 0.15], [-1.3, 0.7, 0.3], [0.45, -0.4, 0.5]])


def field_of(area, cell=CELLS["square"], cover=None):
    return tw.Lattice(cell, [tw.Site((0, 0, 0.2))], cover=cover).field_of(area)


def test_a_field_does_not_depend_on_what_it_was_asked_before():
    used = field_of(SHAPE)
    used.gradient([0, 0, 0.03])
    np.testing.assert_equal(used.hessian(POINTS), field_of(SHAPE).hessian(POINTS))


@pytest.mark.parametrize("z", [1e-4, 0.005, 0.0199, 0.0201, 0.3, 2])
def test_stripes_at_any_height(z):
    x = np.array([-2.13, 0.05, 0.29, 0.31, 0.77])
    decay = np.exp(2j * np.pi * (x + 1j * z))
    expected = 0.3 + np.angle((1 - decay * np.exp(-0.6j * np.pi)) / (1 - decay)) / np.pi
    points = np.column_stack([x, 3 * x, np.full(5, z)])
    assert_allclose(field_of(shapely.box(0, 0, 0.3, 1)).potential(points), expected, atol=1e-9)


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
@pytest.mark.slow
def test_series_against_a_finite_sum(cell):
    """A cover screens distant cells, so that a few of them give the whole field."""
    shifts = np.mgrid[-60:61, -8:9].reshape(2, -1).T @ np.array(cell)
    copies = [translate(SHAPE, *shift) for shift in shifts if np.hypot(*shift) < 6]
    finite, periodic = PlanarField(outline_edges(copies)[0], 0.6), field_of(SHAPE, cell, 0.6)
    points = np.vstack([POINTS, [[0.02, 0.01, 0.004], [0.9, 1.1, 0.012], [0.3, 0.3, 0.6]]])
    assert_allclose(periodic.potential(points), finite.potential(points), atol=1e-7)
    assert_allclose(periodic.gradient(points), finite.gradient(points), atol=1e-7)
    assert_allclose(periodic.hessian(points), finite.hessian(points), atol=1e-6)


@pytest.mark.parametrize("cover", [None, 0.6])
@pytest.mark.parametrize("order", range(5))
def test_each_derivative_is_the_slope_of_the_one_before(order, cover):
    field, step = field_of(SHAPE, CELLS["obtuse"], cover), 1e-5
    for name in map("".join, combinations_with_replacement("xyz", order)):
        for letter, shift in zip("xyz", step * np.eye(3), strict=True):
            change = field.derivative(POINTS + shift, name) - field.derivative(POINTS - shift, name)
            exact = field.derivative(POINTS, name + letter)
            assert_allclose(change / (2 * step), exact, atol=1e-6 * np.abs(exact).max())


def test_laplace():
    hessians = field_of(SHAPE, CELLS["obtuse"], 0.6).hessian(POINTS)
    assert np.abs(np.trace(hessians, axis1=1, axis2=2)).max() < 1e-12 * np.abs(hessians).max()


def test_whole_plane_under_a_cover():
    field = field_of(shapely.box(0, 0, 1, 1), cover=0.8)
    assert_allclose(field.potential(POINTS), 1 - POINTS[:, 2] / 0.8, atol=1e-12)


def test_far_potential_is_the_share_of_rf():
    assert_allclose(field_of(SHAPE, CELLS["obtuse"]).potential((3, 4, 20)), SHAPE.area / 0.8)


@pytest.mark.parametrize("patches", ["parallelogram", "triangle"])
@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
def test_field_of_a_pattern_is_continuous_where_the_method_changes(cell, patches):
    field = tw.optimize(tw.Lattice(cell, [tw.Site((0.1, 0.2, 0.3))]), (24, 30), patches).field
    below, above = (POINTS * [1, 1, 0] + [0, 0, field._low * (1 + s)] for s in (-1e-10, 1e-10))
    assert_allclose(field.potential(below), field.potential(above), atol=1e-8)
    assert_allclose(field.gradient(below), field.gradient(above), atol=1e-6)


@pytest.mark.parametrize("cover", [None, 2])
@pytest.mark.slow
def test_a_grid_of_heights_in_any_order_follows_the_exact_gradient(cover):
    field, across = field_of(SHAPE, cover=cover), np.linspace(0, 1, 5)
    zs = np.random.default_rng(0).permutation(np.geomspace(0.025, 1.5, 40))
    z, x, y = np.meshgrid(zs, across, across, indexing="ij")
    exact = np.moveaxis(field.gradient(np.stack([x, y, z], axis=-1)), -1, 0)
    assert_allclose(field.on_grid(across, across, zs), exact, atol=1e-5)


def test_a_value_does_not_depend_on_what_was_asked_before():
    field = field_of(SHAPE)
    field.potential([0, 0, 0.03])
    for z in 2, 0.2, 0.04, 1:
        assert_allclose(field.gradient([0, 0, z]), field_of(SHAPE).gradient([0, 0, z]), atol=1e-9)


@pytest.mark.parametrize("cover", [None, 0.8])
@pytest.mark.parametrize("z", [0.01, 0.03, 0.1, 0.5])
def test_the_shorter_series_keeps_its_promise(z, cover):
    field = field_of(SHAPE, cover=cover)
    points = np.column_stack([np.random.default_rng(0).random((30, 2)), np.full(30, z)])
    for found, exact in zip(field.quick.expansion(points), field.expansion(points), strict=True):
        assert 0 < np.abs(found - exact).max() < 1e-6 * np.abs(exact).max()
