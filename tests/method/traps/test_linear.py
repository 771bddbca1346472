"""Lines of nulls, and valleys with a small axial field."""

import warnings

import numpy as np
import pytest
import pyvista as pv
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from shapely import affinity

import trapwidgets as tw

RAILS = [shapely.box(-4000, 40, 4000, 160), shapely.box(-4000, -160, 4000, -40)]
FEED = shapely.box(4000, -160, 4500, 160)
SHORT = [shapely.box(-8, 0.5, 8, 1.5), shapely.box(-8, -1.5, 8, -0.5)]


def over(metal, *position):
    return tw.evaluate(tw.FiniteArray([tw.Site(position)]), metal)


def along(x, y, angle):
    axes = [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    return tw.Site.from_frequencies((x, y, 1), (0, 1, 1), axes)


def test_rails_that_are_fed_from_one_end():
    design = over([*RAILS, FEED], 0, 0, 80)
    point = tw.OperatingPoint(design, "40Ca+", 100, 40e6, 1e-6)
    assert_allclose(design.nulls, [[0, 0, 79.96]], atol=0.005)
    assert_allclose(point.secular[0, 1:], 5.170e6, rtol=2e-4)
    assert_allclose(point.depth, 0.1080, rtol=1e-3)
    assert design.kappa[0] == 0
    assert "along (1, 0, 0)" in design.notes[0] and "1.9e-08" in design.notes[0]


@given(st.floats(-3800, 3800), st.floats(-20, 20), st.floats(70, 100), st.floats(0, 180))
def test_the_nearest_point_is_found_anywhere_along_the_rails(x, y, z, angle):
    def turned(shape):
        return affinity.rotate(shape, angle, origin=(0, 0))

    design = over([turned(rail) for rail in RAILS], *turned(shapely.Point(x, y)).coords[0], z)
    assert_allclose(design.nulls[0, :2], turned(shapely.Point(x, 0)).coords[0], atol=1)
    assert design.kappa[0] == 0 and 73 < design.nulls[0, 2] < 80


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("x", [0, 0.2])
@pytest.mark.slow
def test_a_grid_gives_the_depth_of_its_polygons(noise, x):
    exact = over(SHORT, x, 0, 0.85)
    grid = pv.ImageData(dimensions=(27,) * 3, spacing=(0.08,) * 3, origin=(-1.04, -1.04, 0.46))
    scatter = noise * np.random.default_rng(1).normal(size=grid.n_points)
    grid["potential"] = exact.field.potential(np.asarray(grid.points)) + scatter
    design = tw.evaluate(
        tw.ElectrodeSet(exact.layout.sites, {"rf": grid}, distance=exact.nulls[0, 2]), "rf"
    )
    assert_allclose(design.nulls, exact.nulls, atol=1e-4)
    assert_allclose(tw.trap_depth(design)[0].eta, tw.trap_depth(exact)[0].eta, rtol=2e-3)
    assert not tw.find_spurious(design, minima=True)


def test_endless_rails_have_the_depth_of_the_closed_form():
    # Between strips at a < |y| < b, E on the mirror plane is 2/π·(b/(b² + z²) − a/(a² + z²)).
    rails = [shapely.box(-900, y, 900, y + 1) for y in (-1.5, 0.5)]
    z = np.linspace(0.9, 4, 20_000)
    highest = ((2 / np.pi * (1.5 / (2.25 + z**2) - 0.5 / (0.25 + z**2))) ** 2).max()
    assert_allclose(tw.trap_depth(over(rails, 30, 0, 0.8))[0].eta, 0.75 * highest, rtol=1e-4)


def test_a_ring_trap_has_a_radial_depth():
    design = over(
        shapely.Point(0, 0).buffer(5.5, 64) - shapely.Point(0, 0).buffer(4.5, 64)
        | shapely.Point(0, 0).buffer(3.5, 64) - shapely.Point(0, 0).buffer(2.5, 64),
        4,
        0,
        0.85,
    )
    (depth,) = tw.trap_depth(design)
    assert design.kappa[0] == 0 and abs(depth.saddle[1]) < 1e-6
    x, z = np.meshgrid(depth.saddle[0] + np.linspace(-0.05, 0.05, 11), np.linspace(0.9, 3, 400))
    levels = design.field.pseudopotential(np.stack([x, 0 * x, z], axis=-1))
    assert_allclose(depth.eta, levels.max(axis=0).min() * design.nulls[0, 2] ** 2, rtol=0.01)


def test_an_optimal_line_is_drawn_and_exported_without_false_alarms(tmp_path):
    stripes = tw.optimize(tw.Lattice([[0.6, 0], [0, 2]], [along(0, 0, 0)]))
    assert stripes.kappa[0] == 0 and stripes.electrodes
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tw.export(stripes, tmp_path / "stripes.gds", unit=50e-6, cells=(3, 3), gap=0.06)
    assert not any("rounding" in str(warning.message) for warning in caught)
    pair = tw.optimize(tw.FiniteArray([along(1, 0, 0.3), along(-1, 0, -0.3)]))
    assert pair.electrodes and all(depth.eta > 1e-3 for depth in tw.trap_depth(pair))


def test_a_weak_axis_that_was_asked_for_is_no_line():
    design = tw.optimize(tw.FiniteArray([tw.Site.from_frequencies((0, 0, 1), (1, 200, 201))]))
    assert design.kappa[0] > 0
    assert_allclose(tw.evaluate(design.layout, design.electrodes).kappa, design.kappa, rtol=5e-3)


def test_a_dimple_is_no_valley():
    design = tw.suppress_spurious(tw.optimize(tw.Lattice.preset("triangular", 0.75), 100))
    site = tw.Site(design.suppression.minima[0].position)
    assert np.isnan(tw.evaluate(tw.Lattice(design.layout.vectors, [site]), design.electrodes).kappa)


def test_one_frequency_may_be_zero():
    assert_allclose(along(0, 0, 0).curvature, np.diag([0, -1, 1]))
    with pytest.raises(ValueError, match="one zero"):
        tw.Site.from_frequencies((0, 0, 1), (0, 0, 0))


@pytest.mark.parametrize(
    ("metal", "site", "nearest"),
    [
        (RAILS, (300, 500, 80), (300, 0, 79.95)),
        (RAILS, (300, 0, 30), (300, 0, 79.95)),
        (
            [shapely.Point(0, 0).buffer(3.381, 99) - shapely.Point(0, 0).buffer(0.678, 99)],
            (2, 1, 1.5),
            (0, 0, 1),
        ),
    ],
)
def test_a_site_without_a_trap_is_told_the_nearest(metal, site, nearest):
    (note,) = over(metal, *site).notes
    assert_allclose(eval(note.split("The nearest trap is at ")[1][:-1]), nearest, 0.01, 0.1)
