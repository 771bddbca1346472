"""Sites and constraints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import trapwidgets as tw

HERE = (0, 0, 1)


def test_default_curvature_is_axial():
    assert_allclose(tw.Site(HERE).curvature, np.diag([-1, -1, 2]))


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.tuples(*[st.floats(-3, 3)] * 3))
def test_frequencies_lie_along_their_axes(first, second, turn):
    axes = Rotation.from_rotvec(turn).as_matrix()
    site = tw.Site.from_frequencies(HERE, (first, first + second, second), 3 * axes)
    expected = np.diag([-first, first + second, -second])
    assert_allclose(axes @ site.curvature @ axes.T, expected, atol=1e-12)


def test_site_keeps_its_own_numbers():
    position = np.array([0.0, 0, 1])
    site = tw.Site(position)
    position[2] = 5
    assert site == tw.Site(HERE)
    assert len({site, tw.Site(HERE), tw.Site(position)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        site.position[2] = 5


@pytest.mark.parametrize(
    ("position", "curvature", "cause"),
    [
        (HERE, np.eye(3), "zero trace"),
        (HERE, [[-1, 1, 0], [0, -1, 0], [0, 0, 2]], "symmetric"),
        (HERE, np.zeros((3, 3)), "not be zero"),
        (HERE, [-1, -1, 2], "shape"),
        (HERE, np.diag([np.nan, -1, 2]), "NaN"),
        ((0, np.nan, 1), None, "NaN"),
        ((0, 1), None, "shape"),
        ((0, 1j, 1), None, "real numbers"),
    ],
)
def test_bad_sites(position, curvature, cause):
    with pytest.raises(ValueError, match=cause):
        tw.Site(position, curvature)


@pytest.mark.parametrize(
    ("frequencies", "axes", "cause"),
    [
        ((1, 1, 1), None, "sum of the others"),
        ((-1, 2, 1), None, "positive"),
        ((1, 1, 2), [[1, 0, 0], [1, 1, 0], [0, 0, 1]], "orthogonal"),
        ((1, 1, 2), np.zeros((3, 3)), "orthogonal"),
    ],
)
def test_bad_frequencies(frequencies, axes, cause):
    with pytest.raises(ValueError, match=cause):
        tw.Site.from_frequencies(HERE, frequencies, axes)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("z",), "needs a lower bound"),
        (("z", 2, 1), "infeasible"),
        (("z", np.nan), "NaN"),
        (("r", 0), "letters"),
        (("xxyyzz", 0), "order 5"),
    ],
)
def test_bad_constraints(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        tw.Constraint(HERE, *arguments)
