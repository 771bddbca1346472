"""Stray fields, and voltages that are put on top of each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import trapwidgets as tw


@pytest.fixture(scope="module")
def triangle():
    return tw.choose_drive(tw.optimize(tw.FiniteArray.polygon(3, 2, 1)), "9Be+", unit=40e-6)


def like(point, **options):
    return tw.OperatingPoint(
        point.design, point.ion, point.voltage, point.frequency, point.unit, **options
    )


@pytest.mark.parametrize("stray", [(50, -20, 30), [(50, 0, 0), (0, -40, 0), (0, 0, 30)]])
def test_a_stray_field_moves_each_ion_by_force_over_stiffness(triangle, stray):
    along = np.vecdot(triangle.axes, np.broadcast_to(stray, (3, 3))[:, None])
    along *= triangle.drive.charge / triangle.drive.mass / (2 * np.pi * triangle.secular) ** 2
    expected = np.einsum("mij,mi->mj", triangle.axes, along)
    moved = like(triangle, stray=stray)
    assert moved.holds.all()
    assert_allclose((moved.positions - triangle.positions) * 40e-6, expected, 0.03, 1e-9)


@pytest.mark.parametrize("layout", [tw.FiniteArray([tw.Site((0, 0, 1))]), "square"])
@pytest.mark.parametrize("field", [40, -8])
def test_a_vertical_field_tilts_the_way_out(layout, field):
    design = tw.optimize(tw.Lattice.preset(layout, 0.4) if layout == "square" else layout)
    point = like(tw.choose_drive(design, "9Be+", unit=40e-6), stray=(0, 0, field))
    height = design.nulls[0, 2]

    def electronvolts(z):
        rf = design.field.pseudopotential([0, 0, z]) * point.drive.energy / point.drive.charge
        return rf - field * z * point.unit

    top = minimize_scalar(lambda z: -electronvolts(z), bounds=(1.1 * height, 2.5 * height))
    assert_allclose(point.depth, -top.fun - electronvolts(point.positions[0, 2]), rtol=0.01)


def test_a_lateral_field_on_a_lattice_makes_no_wells_of_its_own():
    plain = tw.choose_drive(tw.optimize(tw.Lattice.preset("square", 0.5)), "9Be+", unit=40e-6)
    pushed = like(plain, stray=(60, 0, 0))
    assert pushed.holds.all() and len(pushed.spurious) == 0
    assert 0.8 * plain.depth < pushed.depth < plain.depth


def test_a_compensated_stray_field_leaves_no_micromotion(triangle):
    stray = (100, 0, 0)
    assert like(triangle, stray=stray).micromotion.max() > 1e-8
    for fix in tw.compensate(triangle, stray=stray), tw.compensate(like(triangle, stray=stray)):
        fixed = like(triangle, stray=stray, static=fix)
        assert fixed.micromotion.max() < 1e-11
        assert_allclose(tw.Crystal(fixed).positions, triangle.design.nulls, atol=1e-6)


def test_shims_go_on_top_of_a_compensation(triangle):
    fix, knobs = tw.compensate(triangle), tw.shims(triangle)
    pairs = list(zip(fix.electrodes.values(), fix.voltages.values(), strict=True))
    expected = like(triangle, static=fix, stray=[(10, 0, 0), (0, 0, 0), (0, 0, 0)]).positions
    for static in fix + knobs.static(x=10), knobs.static(x=10) + fix, pairs + knobs.static(x=10):
        assert_allclose(like(triangle, static=static).positions, expected, atol=2e-6)


def test_too_few_electrodes_still_make_the_fields(triangle):
    knobs = tw.shims(triangle)
    assert knobs.possible[:, :3].all() and not knobs.possible[:, 3:].any()
    assert "also changes the curvatures" in repr(knobs)
    assert_allclose(knobs.voltages[:, :3], tw.shims(triangle, terms=["x", "y", "z"]).voltages)
    assert not tw.shims(triangle, terms=list(knobs.terms)).possible.any()


@pytest.mark.parametrize("stray", [(1, 2), np.ones((2, 3)), (0, np.nan, 0), "x"])
def test_bad_stray_fields(triangle, stray):
    with pytest.raises(ValueError, match="stray must"):
        like(triangle, stray=stray)
