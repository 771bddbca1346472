"""The optimum for finite arrays."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw

SITE = tw.Site((0, 0, 1))


def disc(radius):
    return shapely.Point(0, 0).buffer(radius, quad_segs=64)


def test_rediscovers_the_ring():
    design = tw.optimize(tw.FiniteArray([SITE], disc(8)))
    (ring,) = design.electrodes
    (hole,) = ring.interiors
    assert_allclose(design.kappa, 0.2979, rtol=3e-3)
    assert_allclose(np.hypot(*hole.xy), 0.678, rtol=5e-3)
    assert_allclose(np.hypot(*ring.exterior.xy), 3.381, rtol=5e-3)


@pytest.mark.parametrize(
    ("layout", "kappa"),
    [
        (tw.FiniteArray([SITE], disc(2)), 0.1945),
        (tw.FiniteArray.polygon(3, 2, 1, region=disc(8)), 0.2619),
        (tw.FiniteArray.polygon(3, 2, 1, tilt=90, region=disc(8)), 0.1810),
        (tw.FiniteArray.polygon(3, 80e-6, 40e-6, region=disc(320e-6)), 0.2619),
    ],
)
def test_reference_cases(layout, kappa):
    design = tw.optimize(layout)
    assert_allclose(design.kappa, kappa, rtol=3e-3)
    assert design.gap < 1e-6
    assert np.count_nonzero(design.pattern % 1) <= 8 * len(layout.sites)


def test_default_resolution_suffices_for_close_sites():
    chain = tw.FiniteArray.chain(4, 1, 1)
    assert_allclose(tw.optimize(chain).kappa, tw.optimize(chain, 450).kappa, rtol=3e-3)


def test_both_signs_of_the_scale_are_tried():
    one, other = (
        tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1), sign * SITE.curvature)], disc(2)))
        for sign in (1, -1)
    )
    assert_allclose(one.scale, -other.scale)


def test_best_signs_are_the_best_of_all():
    left, right = tw.FiniteArray.chain(2, 1.5, 1).sites
    each = [
        tw.optimize(tw.FiniteArray([left, tw.Site(right.position, sign * right.curvature)]), 60)
        for sign in (1, -1)
    ]
    best = tw.optimize(tw.FiniteArray([left, right]), 60, signs="best")
    assert_allclose(best.kappa[0], max(design.kappa[0] for design in each), rtol=1e-6)


def test_holes_and_reserved_metal_are_the_same_and_stay_free():
    slot = shapely.box(0.9, -0.3, 1.6, 0.3)
    holed = tw.optimize(tw.FiniteArray([SITE], disc(5) - slot))
    reserved = tw.optimize(tw.FiniteArray([SITE], disc(5)), reserved={"dc": slot})
    assert_allclose(holed.kappa, reserved.kappa, rtol=1e-6)
    assert holed.kappa < 0.29
    assert (shapely.union_all(reserved.electrodes) - (disc(5) - slot)).area < 1e-9


def test_wide_lattice_under_a_cover_is_a_finite_array():
    finite = tw.optimize(tw.FiniteArray([SITE], shapely.box(-9, -9, 9, 9), cover=2.5))
    periodic = tw.optimize(tw.Lattice(18 * np.eye(2), [SITE], cover=2.5), 400)
    assert_allclose(finite.kappa, periodic.kappa, rtol=3e-3)


@pytest.mark.parametrize(
    ("region", "options", "cause"),
    [
        (disc(4), {"resolution": 5}, "too coarse"),
        (disc(4), {"patches": "triangle"}, "only to a Lattice"),
        (disc(4), {"reserved": disc(5)}, "reserved metal leaves no solution"),
        (disc(0.5), {}, "only C = 0"),
    ],
)
def test_bad_demands(region, options, cause):
    with pytest.raises(ValueError, match=cause):
        tw.optimize(tw.FiniteArray([SITE], region), **options)
