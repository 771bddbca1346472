"""Symmetric arrays: one wedge must give what the whole gives, and no symmetry may be assumed."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from shapely import affinity

import trapwidgets as tw
from trapwidgets.method.solve.invariance import symmetry_of
from trapwidgets.method.symmetry import NONE
from trapwidgets.method.traps.search_grid import SearchGrid


def hexagon(count, **options):
    return tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.5), count, **options)


def square(side):
    return tw.FiniteArray([tw.Site((i, j, 0.45)) for i, j in np.ndindex(side, side)])


def with_site(layout, index, site):
    sites = list(layout.sites)
    sites[index] = site
    return tw.FiniteArray(sites, layout.region)


@contextmanager
def all_patches_free():
    """The same patches, but each an unknown of its own, and all sites' conditions."""
    with patch("trapwidgets.method.solve.optimum.kept_part", lambda *_: NONE):
        yield


@contextmanager
def searching_everywhere():
    with patch("trapwidgets.method.traps.search_grid.shared_symmetry", lambda *_: NONE):
        yield


def check_polygons(design):
    """They make the demanded traps, by a calculation that knows nothing of symmetry."""
    layout = design.layout
    drawn = tw.evaluate(layout, design.electrodes)
    assert (np.linalg.norm(drawn.nulls - layout.positions, axis=1) < 1e-5 * layout.sizes).all()
    wanted = design.scale * layout.curvatures
    assert_allclose(drawn.field.hessian(drawn.nulls), wanted, atol=3e-3 * np.abs(wanted).max())


def farthest_image(design, transform):
    """How far the image of any vertex of the rf lies from its outline."""
    metal = shapely.MultiPolygon(design.electrodes)
    images = shapely.points(shapely.get_coordinates(transform(metal)))
    return shapely.distance(images, metal.boundary).max()


@st.composite
def symmetric_arrays(draw):
    """Orbits of random sites under a random group, about any centre and at any angle."""
    turns = draw(st.integers(1, 5))
    mirrored = turns == 1 or draw(st.booleans())
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    members = [Rotation.from_euler("z", 2 * np.pi * k / turns).as_matrix() for k in range(turns)]
    if mirrored:
        members += [member @ np.diag([1, -1, 1]) for member in members]

    radius = max(1.5, 0.45 * len(members)) * random.uniform(1, 1.2)
    azimuth = np.pi / len(members) * random.uniform(0.8, 1.2)
    position = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), 1])
    lean = Rotation.from_rotvec(random.uniform(-0.3, 0.3, 3)).as_matrix()
    curvature = lean @ np.diag([-0.8, -1.2, 2]) @ lean.T
    sites = [(member @ position, member @ curvature @ member.T) for member in members]
    if len(members) > 3 and draw(st.booleans()):  # one that every member leaves in place
        sites.append((np.array([0, 0, 0.8]), np.diag([-1, -1, 2])))

    turn = Rotation.from_euler("z", random.uniform(0, 2 * np.pi)).as_matrix()
    centre = np.append(random.uniform(-20, 20, 2), 0)
    placed = [tw.Site(turn @ place + centre, turn @ gamma @ turn.T) for place, gamma in sites]
    return tw.FiniteArray(placed), len(members)


@settings(max_examples=8)
@given(symmetric_arrays())
def test_a_wedge_has_the_optimum_of_the_whole(case):
    layout, wedges = case
    assert len(symmetry_of(layout)) == wedges
    design = tw.optimize(layout, 90)
    assert design.gap < 1e-6
    with all_patches_free():
        assert tw.optimize(layout, 90).scale == pytest.approx(design.scale, rel=2e-6)
    with patch("trapwidgets.method.solve.region_patches.symmetry_of", lambda _: NONE):
        on_other_patches = tw.optimize(layout)
    design = tw.optimize(layout)
    assert on_other_patches.scale == pytest.approx(design.scale, rel=3e-3)
    check_polygons(design)


@pytest.mark.parametrize(
    ("layout", "kappa"),
    [(hexagon(19), 0.19799), (hexagon(37), 0.17485), (hexagon(91), 0.14124), (square(10), 0.15304)],
    ids=["19", "37", "91", "10 x 10"],
)
def test_kappa_is_that_of_a_separate_solver(layout, kappa):
    assert_allclose(tw.optimize(layout, progress=False).kappa, kappa, rtol=2e-3)


@pytest.mark.slow
def test_four_hundred_sites():
    design = tw.optimize(square(20), progress=False)
    assert_allclose(design.kappa, 0.11494, rtol=2e-3)
    assert design.gap < 1e-6


@pytest.mark.parametrize("rule", [0, 0.08])
@pytest.mark.slow
def test_polygons_are_exactly_symmetric(rule):
    design = tw.optimize(hexagon(7), min_feature=rule)
    centre = tuple(design.layout.positions[0, :2])
    assert farthest_image(design, lambda metal: affinity.rotate(metal, 60, centre)) < 1e-9
    assert farthest_image(design, lambda metal: affinity.scale(metal, 1, -1, 1, centre)) < 1e-9
    check_polygons(design)


@pytest.mark.parametrize("direction", [(0.6, 0.8, 0), (1, 0, 0), (0, 0, 1)])
@pytest.mark.slow
def test_a_site_that_is_slightly_off_gets_its_own_null(direction):
    layout = hexagon(7)
    moved = layout.positions[1] + 3e-4 * 0.5 * np.array(direction)
    layout = with_site(layout, 1, tw.Site(moved))
    assert len(symmetry_of(layout)) <= 2
    check_polygons(tw.optimize(layout))


@pytest.mark.parametrize("factor", [-1, 1.001])
def test_another_curvature_leaves_only_its_mirror(factor):
    layout = tw.FiniteArray.polygon(4, 3, 1)
    first = layout.sites[0]
    layout = with_site(layout, 0, tw.Site(first.position, factor * first.curvature))
    assert len(symmetry_of(layout)) == 2
    design = tw.optimize(layout)
    vertical = design.field.hessian(layout.positions)[:, 2, 2]
    assert vertical[0] / vertical[1:] == pytest.approx([factor] * 3, rel=1e-5)
    check_polygons(design)


@pytest.mark.parametrize(
    ("options", "wedges"),
    [
        ({}, 8),
        ({"cover": 6}, 8),
        ({"region": shapely.box(-5, -5, 5, 5)}, 8),
        ({"region": shapely.box(-6, -5, 6, 5)}, 4),
        ({"region": shapely.box(-5, -5, 5.001, 5)}, 2),
        ({"reserved": [shapely.box(3, 1, 4, 1.5)]}, 1),
        ({"fixed_rf": shapely.box(5, -0.2, 12, 0.2)}, 2),
    ],
)
def test_the_group_is_that_of_the_whole_problem(options, wedges):
    assert len(symmetry_of(tw.FiniteArray.polygon(4, 2, 1, **options))) == wedges


def test_a_lead_leaves_a_mirror():
    design = tw.add_lead(tw.optimize(tw.FiniteArray.polygon(3, 2, 1)), 0.5)
    assert farthest_image(design, lambda metal: affinity.scale(metal, 1, -1, 1, (0, 0))) < 1e-9
    check_polygons(design)


@pytest.mark.parametrize(
    "constraints",
    [
        [tw.Constraint((0.3, 0.2, 2), "z", 0.01)],
        [tw.Constraint((0, 0, 2), "x", 0.002, 0.002)],
        [tw.Constraint((x, 0, 2), "x", 0.002, 0.002) for x in (-1, 1)],
        [tw.Constraint((x, 0, 2), "x", 0.002 * x, 0.002 * x) for x in (-1, 1)],
    ],
    ids=["aside", "on the axis", "odd", "even"],
)
def test_constraints_keep_only_the_symmetry_that_they_have(constraints):
    layout = tw.FiniteArray.polygon(4, 2, 1)
    design = tw.optimize(layout, 80, constraints=constraints)
    for constraint in constraints:
        value = design.field.derivative(constraint.position, constraint.derivative)
        assert constraint.lower - 1e-8 < value < (constraint.upper or np.inf) + 1e-8
    with all_patches_free():
        whole = tw.optimize(layout, 80, constraints=constraints)
    assert design.scale == pytest.approx(whole.scale, rel=2e-6)


def test_the_best_signs_may_break_the_symmetry():
    layout = tw.FiniteArray.polygon(4, 0.8, 1, ratio=0.3, tilt=90)
    design = tw.optimize(layout, 70, signs="best")
    with all_patches_free():
        whole = tw.optimize(layout, 70, signs="best")
    assert abs(design.scale) == pytest.approx(abs(whole.scale), rel=2e-6)


def analysed(layout):
    design = tw.optimize(layout, progress=False)
    nulls = np.array([trap.position for trap in tw.find_spurious(design)])
    point = tw.OperatingPoint(design, "9Be+", 100, 100e6, 80e-6)
    return nulls, [depth.eta for depth in tw.trap_depth(design)], point


@pytest.mark.parametrize(
    "layout",
    [hexagon(7), pytest.param(hexagon(19), marks=pytest.mark.slow), square(3)],
    ids=["7", "19", "3 x 3"],
)
def test_searching_a_wedge_finds_what_searching_all_does(layout):
    nulls, depths, point = analysed(layout)
    with searching_everywhere():
        all_nulls, all_depths, all_point = analysed(layout)
        assert all_point.holds.tolist() == point.holds.tolist()
        assert_allclose(point.barrier, all_point.barrier, rtol=1e-4)
        assert_allclose(point.usable_depth, all_point.usable_depth, rtol=0.1)
    assert len(nulls) == len(all_nulls)
    assert KDTree(nulls).query(all_nulls)[0].max() < 1e-6
    assert_allclose(depths, all_depths, rtol=1e-5)


@pytest.mark.parametrize(
    ("stray", "different"), [((0, 0, 30), 1), ((60, 0, 0), 3), ((60, 25, 0), 4)]
)
@pytest.mark.slow
def test_a_stray_field_leaves_the_symmetry_that_it_has(stray, different):
    def depths():
        design = tw.optimize(tw.FiniteArray.polygon(4, 2, 1))
        return tw.OperatingPoint(design, "9Be+", 100, 100e6, 40e-6, stray=stray).depth

    found = depths()
    with searching_everywhere():
        assert_allclose(found, depths(), rtol=1e-4)
    assert 1 + (np.diff(np.sort(found)) > 1e-6 * found.max()).sum() == different


def test_lopsided_metal_under_symmetric_sites_is_searched_everywhere():
    design = tw.optimize(hexagon(7))
    assert len(SearchGrid(design.layout, design.field).symmetry) == 12
    speck = shapely.Point(9, 4).buffer(0.05)
    flawed = tw.evaluate(design.layout, [*design.electrodes, speck])
    assert SearchGrid(flawed.layout, flawed.field).symmetry.is_trivial


def test_a_saved_wedge_opens_whole(tmp_path):
    design = tw.optimize(hexagon(7))
    tw.save(design, tmp_path / "seven.trap")
    opened = tw.load(tmp_path / "seven.trap")
    places = np.random.default_rng(0).uniform([-2, -2, 0.2], [2, 2, 2], (20, 3))
    assert_allclose(opened.field.gradient(places), design.field.gradient(places), atol=1e-12)
    assert opened.electrodes == design.electrodes


def test_the_limit_is_on_what_the_symmetry_leaves():
    twelve = square(12)
    assert tw.optimize(twelve, 200, progress=False).gap < 1e-6
    lopsided = with_site(twelve, 1, tw.Site((0, 1.01, 0.45)))
    with pytest.raises(ValueError, match=r"144 sites are beyond the limit of 128.*no symmetry"):
        tw.optimize(lopsided)
    with pytest.raises(ValueError, match="a symmetry of 4 equal wedges"):
        tw.optimize(tw.FiniteArray([tw.Site((i, j, 0.45)) for i, j in np.ndindex(30, 31)]))
