"""The seeds that a grid gives, against plain definitions."""

from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from trapwidgets.method.traps.newton import local_minima, lowest_corners, zero_seeds

seeds = st.integers(0, 1000)


@settings(max_examples=100)
@given(st.lists(st.integers(1, 7), min_size=1, max_size=3), seeds, st.booleans())
def test_local_minima_are_those_of_a_minimum_filter(shape, seed, is_transposed):
    values = np.random.default_rng(seed).choice([0, 1, 2, 3, np.inf], shape)
    values = values.T if is_transposed else values
    is_lowest = (values == ndimage.minimum_filter(values, 3)) & np.isfinite(values)
    inner = (slice(1, -1),) * values.ndim
    assert_array_equal(local_minima(values), np.argwhere(is_lowest[inner]) + 1)


@given(st.lists(st.integers(2, 6), min_size=3, max_size=3), seeds)
def test_each_cell_is_judged_by_its_eight_corners(shape, seed):
    vectors = np.random.default_rng(seed).normal(1, 1, (3, *shape))
    lowest = lowest_corners(vectors[0])
    found = zero_seeds(vectors).tolist()
    assert lowest.shape == tuple(np.subtract(shape, 1))
    for z, u, v in product(*map(range, lowest.shape)):
        corners = vectors[:, z : z + 2, u : u + 2, v : v + 2].reshape(3, 8)
        all_change_sign = ((corners.min(axis=1) < 0) & (corners.max(axis=1) > 0)).all()
        assert lowest[z, u, v] == corners[0].min()
        assert ([z + 0.5, u + 0.5, v + 0.5] in found) == all_change_sign
