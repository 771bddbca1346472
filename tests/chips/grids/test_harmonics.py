"""Solid harmonics, and their fit to noisy nodes."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from trapwidgets.chips.grids.harmonics import best_fit, terms

AXES = [np.linspace(-1, 1, 13)] * 3
NODES = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)
FREE = np.zeros(NODES.shape[:-1], bool)


def test_the_terms_are_independent_and_obey_laplace():
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    step = 1e-3
    beside = sum(terms(points + sign * step * axis, 8) for axis in np.eye(3) for sign in (1, -1))
    laplacian = (beside - 6 * terms(points, 8)) / step**2
    assert_allclose(laplacian[:, 10:], 0, atol=2e-3)
    assert np.linalg.matrix_rank(terms(points, 8)) == 9**2 + 1


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1e-7, 1e-5, 1e-3]))
def test_the_curvature_of_a_point_charge_is_within_its_estimate(seed, noise):
    random = np.random.default_rng(seed)
    direction = random.normal(size=3)
    direction /= np.linalg.norm(direction)
    values = 1 / np.linalg.norm(NODES - 4 * direction, axis=-1)
    fit = best_fit(AXES, values + noise * random.normal(size=values.shape), FREE, np.zeros(3))
    exact = (3 * np.outer(direction, direction) - np.eye(3)) / 4**3
    missed = np.linalg.norm(fit.derivatives(fit.weights)[4:] - exact[np.triu_indices(3)])
    assert missed < 2 * fit.curvature(fit.errors)
    assert missed < 0.1 * noise / np.diff(AXES[0]).max() ** 2 + 1e-6
    assert not fit.breaks_laplace


def test_a_bowl_breaks_laplace():
    assert best_fit(AXES, NODES**2 @ [1, 1, 4], FREE, np.zeros(3)).breaks_laplace
