"""Lattices, presets and finite arrays."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import trapwidgets as tw

SITE = tw.Site((0, 0, 1))
SQUARE = np.eye(2)


@pytest.mark.parametrize(
    ("name", "neighbours"),
    [("square", 4), ("triangular", 6), ("honeycomb", 3), ("kagome", 4), ("bilayer", 3)],
)
def test_presets_have_their_neighbours_at_distance_one(name, neighbours):
    lattice = tw.Lattice.preset(name)
    shifts = np.pad(np.mgrid[-2:3, -2:3].reshape(2, -1).T @ lattice.vectors, ((0, 0), (0, 1)))
    for site in lattice.positions:
        distances = np.linalg.norm(lattice.positions + shifts[:, None] - site, axis=-1).ravel()
        assert_allclose(np.sort(distances)[1 : neighbours + 1], 1)
        assert np.sort(distances)[neighbours + 1] > 1.3


def test_bilayer_is_that_of_the_paper():
    lattice = tw.Lattice.preset("bilayer")
    in_b = [(0.5, 0.288675, 0.195876), (1, 0.577350, 0.604124)]
    gamma = [[0.80902, -0.11026, -0.15594], [-0.11026, -0.80902, 1.14412], [-0.15594, 1.14412, 0]]
    assert_allclose(lattice.positions / np.sqrt(2), in_b, atol=1e-6)
    for site in lattice.sites:
        assert_allclose(site.curvature, gamma, atol=1e-5)


def test_ratio_tilt_and_strength():
    first, last = tw.Lattice.preset("honeycomb", 0.5, 0.25, 30, strength=3).sites
    strong = np.array([0.5, 0, np.sqrt(0.75)])
    assert_allclose(np.linalg.eigvalsh(first.curvature), [-1, -0.25, 1.25])
    assert_allclose(first.curvature @ strong, 1.25 * strong, atol=1e-14)
    assert_allclose(last.curvature, 3 * first.curvature)


def test_arrangements():
    assert_allclose(tw.FiniteArray.chain(3, 2, 1).positions, [[-2, 0, 1], [0, 0, 1], [2, 0, 1]])
    triangle = tw.FiniteArray.polygon(3, 2, 1, tilt=90)
    assert_allclose(pdist(triangle.positions), 2)
    for site in triangle.sites:
        outward = site.position * [1, 1, 0]
        assert_allclose(site.curvature @ outward, 2 * outward, atol=1e-14)
    hexagon = tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.5, cover=2), 7, spacing=40)
    assert_allclose(np.linalg.norm(hexagon.positions[1:] - hexagon.positions[0], axis=1), 40)
    assert (hexagon.positions[0, 2], hexagon.cover) == (20, 80)


def test_layouts_do_not_change():
    with pytest.raises(AttributeError, match="cannot be changed"):
        tw.Lattice.preset("square").cover = 2


BAD = {
    "above zero": lambda: tw.Lattice(SQUARE, [tw.Site((0, 0, 0))]),
    "above zero, got z = -1": lambda: tw.FiniteArray([tw.Site((0, 0, -1))]),
    "height must be positive": lambda: tw.Lattice.preset("square", 0),
    "height must be finite": lambda: tw.Lattice.preset("square", np.nan),
    "vectors must be finite": lambda: tw.Lattice([[1, 0], [0, np.nan]], [SITE]),
    "parallel": lambda: tw.Lattice([[1, 2], [2, 4]], [SITE]),
    "coincide modulo": lambda: tw.Lattice(SQUARE, [SITE, tw.Site((3, -2, 1))]),
    "0 and 1 coincide": lambda: tw.FiniteArray([SITE, SITE]),
    "'square', 'triangular', 'honeycomb', 'kagome', 'bilayer'": lambda: tw.Lattice.preset("cubic"),
    "limit on z/d: 3.5": lambda: tw.Lattice.preset("square", 4),
    "limit on z/d: at least": lambda: tw.Lattice.preset("square", 0.001),
    "must exceed 0.289": lambda: tw.Lattice.preset("bilayer", 0.2),
    "ratio must be positive": lambda: tw.Lattice.preset("square", ratio=0),
    "at least one Site": lambda: tw.Lattice(SQUARE, []),
    "limit of 1,000": lambda: tw.FiniteArray([tw.Site((x, 0, 1)) for x in range(1001)]),
    "below the cover at 1": lambda: tw.FiniteArray([SITE], cover=1),
    "below the cover at 0.4": lambda: tw.Lattice.preset("square", 0.5, cover=0.4),
    "region is empty": lambda: tw.FiniteArray([SITE], shapely.Polygon()),
    "cross itself": lambda: tw.FiniteArray(
        [SITE], shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    ),
    "shapely polygons": lambda: tw.FiniteArray([SITE], shapely.LineString([(0, 0), (1, 1)])),
    "same unit": lambda: tw.FiniteArray([tw.Site((0, 0, 4e-5))], shapely.box(-99, -99, 99, 99)),
    "'a' and 'b' overlap": lambda: tw.Lattice.preset(
        "square", reserved={"a": shapely.box(0, 0, 0.2, 0.2), "b": shapely.box(1.1, 0, 1.3, 0.2)}
    ),
    "count must be a whole number": lambda: tw.FiniteArray.chain(2.5, 1, 1),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_layouts(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()
