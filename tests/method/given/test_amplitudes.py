"""Rf electrodes at other amplitudes than the drive's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from shapely import Point

import trapwidgets as tw

INNER, OUTER = 0.678, 3.381
CENTRE = Point(0, 0).buffer(INNER, quad_segs=256)
RING = Point(0, 0).buffer(OUTER, quad_segs=256) - CENTRE
LAYOUT = tw.ElectrodeSet([tw.Site((0, 0, 1))], {"centre": CENTRE, "ring": RING}, unit=100e-6)


def disc_field(radius, z):
    return radius**2 / (radius**2 + z**2) ** 1.5


@pytest.mark.parametrize("share", [-0.3, 0, 0.25])
def test_rf_on_the_centre_of_a_ring_moves_the_ion_as_the_closed_form_says(share, tmp_path):
    height = brentq(lambda z: disc_field(OUTER, z) - (1 - share) * disc_field(INNER, z), 0.3, 2)
    design = tw.evaluate(LAYOUT, {"ring": 1, "centre": share})
    assert_allclose(design.nulls, [(0, 0, height)], atol=1e-4)
    assert design.rf == ("ring",) and design.unrailed == ({"centre": share} if share else {})
    tw.save(design, tmp_path / "a.trap")
    back = tw.load(tmp_path / "a.trap")
    assert_allclose(back.field.hessian(back.nulls), design.field.hessian(design.nulls))


def test_an_optimum_is_given_back_by_its_own_potentials():
    best = tw.optimize(LAYOUT.with_sites([tw.Site((0, 0, 0.8))]))
    assert best.unrailed
    again = tw.evaluate(best.layout, dict.fromkeys(best.rf, 1) | best.unrailed)
    assert_allclose(again.kappa, best.kappa, rtol=1e-6)


def test_half_the_amplitude_is_half_the_voltage():
    half, whole = (tw.evaluate(LAYOUT, {"ring": share}) for share in (0.5, 1))
    points = (
        tw.OperatingPoint(half, "9Be+", 100, 200e6),
        tw.OperatingPoint(whole, "9Be+", 50, 200e6),
    )
    assert_allclose(*([*point.secular[0], point.depth[0]] for point in points), rtol=1e-6)


def test_no_mask_pretends_to_have_two_amplitudes(tmp_path):
    design = tw.evaluate(LAYOUT, {"ring": 1, "centre": 0.25})
    with pytest.warns(UserWarning) as warned:
        tw.export(design, tmp_path / "a.gds", 40e-6)
    assert "polygons have no amplitudes" in str(warned[0].message)


@pytest.mark.parametrize(
    ("amplitudes", "cause"),
    [
        ({"rng": 1}, "unknown electrode"),
        ({"ring": np.nan}, "'ring'"),
        ({"ring": 50}, "not in volts"),
    ],
)
def test_bad_amplitudes(amplitudes, cause):
    with pytest.raises(ValueError, match=cause):
        tw.evaluate(LAYOUT, amplitudes)
