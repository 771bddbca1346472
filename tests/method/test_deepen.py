"""Depth bought with curvature. The least gains are a separate prototype's, on coarser patches."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import trapwidgets as tw


def triangle(side, radius, tilt=0):
    return tw.FiniteArray.polygon(3, side, 1, tilt=tilt, region=shapely.Point(0, 0).buffer(radius))


def depth(design):
    return min(site.eta for site in tw.trap_depth(design))


@pytest.mark.parametrize(
    ("layout", "eta", "gain"),
    [(triangle(2, 8, 90), 0.00087, 2), (triangle(1, 6), 0.0027, 1.12)],
    ids=["radial", "axial"],
)
@pytest.mark.slow
def test_the_polygons_are_deeper_with_the_same_traps(layout, eta, gain):
    design = tw.optimize(layout)
    deep = tw.deepen(design)
    report, drawn = deep.deepening, tw.evaluate(layout, deep.electrodes)
    assert report.eta_before == pytest.approx(eta, rel=0.02)
    assert report.gain == pytest.approx(depth(drawn) / depth(design), rel=0.01)
    assert report.gain > gain
    assert report.cost == pytest.approx(1 - deep.kappa[0] / design.kappa[0])
    assert 0.09 < report.cost <= 0.1
    assert drawn.nulls == pytest.approx(layout.positions, abs=1e-5)
    wanted = deep.scale * layout.curvatures
    assert drawn.field.hessian(drawn.nulls) == pytest.approx(
        wanted, abs=3e-3 * np.abs(wanted).max()
    )
    assert "barrier between the sites" in deep.notes[-1]


def test_the_barrier_is_that_between_the_sites():
    deep = tw.deepen(tw.optimize(tw.FiniteArray.chain(2, 3, 1, tilt=40)), 0.05)
    middle = np.stack(np.meshgrid(0, np.linspace(-2, 2, 81), np.linspace(0.3, 3, 271)), axis=-1)
    assert deep.deepening.barrier >= 0.99 * deep.field.pseudopotential(middle).min()
    straight = deep.field.pseudopotential(np.linspace(*deep.nulls, 101)).max()
    assert deep.deepening.barrier <= straight


@pytest.mark.parametrize(
    "layout", [tw.FiniteArray([tw.Site((0, 0, 1))]), tw.Lattice.preset("square", 0.5)]
)
def test_nothing_to_gain_points_to_the_bias(layout):
    design = tw.optimize(layout)
    same = tw.deepen(design)
    assert (same.deepening.gain, same.deepening.cost) == (1, 0)
    assert same.electrodes == design.electrodes
    assert "bias" in same.notes[-1]


@settings(max_examples=3)
@given(st.floats(0, 0.3), st.floats(0, 60))
@pytest.mark.slow
def test_never_shallower_and_never_dearer(max_cost, tilt):
    design = tw.optimize(tw.FiniteArray.chain(2, 1.5, 1, tilt=tilt))
    deep = tw.deepen(design, max_cost)
    assert depth(deep) >= depth(design)
    assert (deep.kappa >= (1 - max_cost) * design.kappa).all()


@pytest.mark.slow
def test_a_rule_is_kept():
    design = tw.optimize(triangle(2, 8, 90), min_feature=0.5)
    deep = tw.deepen(design)
    assert deep.rule.min_feature == 0.5
    assert depth(deep) / depth(design) == pytest.approx(deep.deepening.gain)
    assert deep.deepening.gain > 2
    assert deep.kappa[0] >= 0.9 * design.kappa[0]
    rf = shapely.union_all(deep.electrodes)
    assert rf.buffer(-0.25).buffer(0.265).contains(rf)
    assert rf.contains(rf.buffer(0.25).buffer(-0.265))


@pytest.mark.parametrize("max_cost", [-0.1, np.nan, np.inf, 1])
def test_bad_costs(max_cost):
    with pytest.raises(ValueError, match="max_cost must"):
        tw.deepen(tw.optimize(tw.Lattice.preset("square"), 30), max_cost)


def test_given_electrodes_are_refused():
    with pytest.raises(ValueError, match="cannot be reshaped"):
        tw.deepen(tw.isolated_ring())


@pytest.mark.slow
def test_a_second_deepening_reports_against_the_first_design():
    design = tw.optimize(triangle(2, 8, 90), 60)
    twice = tw.deepen(tw.deepen(design, 0.04), 0.04)
    assert twice.deepening.cost == pytest.approx(1 - twice.kappa[0] / design.kappa[0])
    assert twice.deepening.gain == pytest.approx(depth(twice) / depth(design))
