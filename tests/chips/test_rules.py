"""Design rules, measured by other means than those that meet them."""

import re

import klayout.db as kdb
import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st

import trapwidgets as tw
from trapwidgets.chips.masks.widths import Width, narrowest
from trapwidgets.chips.rules.apply import with_rule
from trapwidgets.geometry import polygons_in, tiled
from trapwidgets.progress import watched_by

preset, SITE = tw.Lattice.preset, tw.Site((0, 0, 1))


def faults(design, width):
    """The measures by which some rf or ground is too narrow, a cell's border included."""
    cell, around = design.layout.cell, (-1, 0, 1)
    rf = tiled(shapely.union_all(design.electrodes), cell, around, around)
    rf = rf.simplify(width / 1_000)  # KLayout lists every pair of edges
    window, found = design.layout.region.buffer(width), set()
    for metal in rf, window.buffer(5 * width) - rf:
        if narrowest(metal, window, width / 1e4, Width(width, (0, 0))).size < width:
            found.add("widths")
        if not ((metal - metal.buffer(-width / 2).buffer(0.53 * width)) & window).is_empty:
            found.add("opening")
    steps, region = 100_000, kdb.Region()

    def points(ring):
        return [
            kdb.Point(*p)
            for p in np.rint(np.array(ring.coords) * steps / width).astype(int).tolist()
        ]

    for piece in polygons_in(rf & window.buffer(2 * width)):
        polygon = kdb.Polygon(points(piece.exterior))
        for hole in piece.interiors:
            polygon.insert_hole(points(hole))
        region.insert(polygon)
    pairs = kdb.EdgePairs()
    # The Euclidean check also measures across a quarter of each round tip.
    for least, metrics in (
        (steps, kdb.Metrics.Projection),
        (int(steps / 1.7), kdb.Metrics.Euclidian),
    ):
        for rule in region.width_check, region.space_check:
            pairs += rule(least, False, metrics, shielded=False)
    for pair in pairs.each():
        if shapely.contains_xy(
            window, pair.first.x1 * width / steps, pair.first.y1 * width / steps
        ):
            found.add("KLayout")
    return found


def check(design, width):
    layout = design.layout
    assert not faults(design, width)
    drawn = tw.evaluate(layout, design.electrodes)
    assert (np.linalg.norm(drawn.nulls - layout.positions, axis=1) < 1e-5 * layout.sizes).all()
    assert drawn.kappa == pytest.approx(design.kappa, rel=1e-9)
    wanted = design.scale * layout.curvatures
    assert drawn.field.hessian(drawn.nulls) == pytest.approx(
        wanted, abs=1e-3 * np.abs(wanted).max()
    )
    assert (design.gap, design.pattern, design.rule.min_feature) == (None, None, width)


@pytest.mark.parametrize(
    ("layout", "width", "most"),
    [
        (tw.FiniteArray.piece(preset("triangular", 0.75), 19, spacing=40), 3, 0.05),
        (tw.FiniteArray([tw.Site((80 * i, 80 * j, 40)) for i, j in np.ndindex(4, 4)]), 6, 0.05),
        (preset("square", 0.2), 0.23, 0.05),  # its necks lie on the cell's border
        (preset("bilayer"), 0.1, 0.05),  # its strips never close
    ],
    ids=["19 sites", "4 x 4", "square", "bilayer"],
)
@pytest.mark.slow
def test_narrow_features_go_at_a_small_cost(layout, width, most):
    optimum = tw.optimize(layout)
    assert faults(optimum, width) == {"widths", "opening", "KLayout"}
    design = with_rule(optimum, width)
    check(design, width)
    cost = 1 - design.kappa / optimum.kappa
    assert design.rule.cost == pytest.approx(max(0, cost.max()), abs=1e-3)
    assert cost.max() < most
    assert "no certificate" in design.notes[-1]


def test_a_ring_with_a_wide_hole_is_the_closed_form():
    design = tw.optimize(tw.FiniteArray([SITE], shapely.Point(0, 0).buffer(8)), min_feature=1.5)
    check(design, 1.5)
    (ring,) = design.electrodes
    inner = np.sqrt(shapely.Polygon(ring.interiors[0]).area / np.pi)
    outer = np.sqrt(shapely.Polygon(ring.exterior).area / np.pi)
    assert 0.75 < inner < 0.78
    assert outer**2 / (1 + outer**2) ** 1.5 == pytest.approx(inner**2 / (1 + inner**2) ** 1.5, 1e-3)


@pytest.mark.slow
def test_reserved_metal_cover_and_constraints_hold():
    pad, bound = shapely.box(0.4, -0.1, 0.6, 0.1), tw.Constraint((0, 0, 0.3), "xxz", upper=20)
    lattice = preset("square", 0.3, cover=2, reserved=[pad])
    design = tw.optimize(lattice, 100, constraints=[bound], min_feature=0.2)
    check(design, 0.2)
    assert (shapely.union_all(design.electrodes) - lattice.allowed).area < 1e-12
    assert design.constraints == (bound,)
    assert design.field.derivative(bound.position, "xxz") < 20.01


@settings(max_examples=3)
@example(1.7, 0.002, 1)  # its rf meets the box in a sharp corner
@given(st.floats(1.5, 3), st.floats(0.002, 0.5), st.sampled_from([1e-3, 1, 40]))
@pytest.mark.slow
def test_any_pair_in_a_box_in_any_unit(spacing, width, unit):
    region = shapely.box(*unit * np.array([-4, -3, 4, 3]))
    array = tw.FiniteArray.chain(2, spacing * unit, unit, region=region)
    design = tw.optimize(array, min_feature=width * unit)
    check(design, width * unit)
    assert region.buffer(1e-9 * unit).contains(shapely.union_all(design.electrodes))


def test_a_rule_that_is_already_met_changes_nothing():
    optimum = tw.optimize(preset("square", 0.5), 100)
    assert with_rule(optimum, 0.02).electrodes == optimum.electrodes
    assert tw.optimize(preset("square", 0.5), 100, min_feature=0).gap < 1e-6


@pytest.mark.parametrize("width", [0.8, 100])
@pytest.mark.slow
def test_a_rule_that_cannot_be_met_names_one_that_can(width):
    array = tw.FiniteArray.polygon(3, 1, 1, region=shapely.Point(0, 0).buffer(6))
    with pytest.raises(ValueError, match=f"min_feature={width} cannot be met") as error:
        tw.optimize(array, min_feature=width)
    looser = float(re.search(r"min_feature=(\S+) can be met", str(error.value))[1])
    assert looser > 0.3
    check(tw.optimize(array, min_feature=looser), looser)


@pytest.mark.slow
def test_suppression_and_rule_in_either_order():
    optimum = tw.optimize(preset("triangular", 0.75), 120)
    first, last = with_rule(optimum, 0.15), with_rule(tw.suppress_spurious(optimum), 0.15)
    assert tw.find_spurious(first)
    for design in tw.suppress_spurious(first), last:
        check(design, 0.15)
        assert tw.find_spurious(design) == []
        assert len(design.suppression.removed) == 3
        assert sum("narrower" in note for note in design.notes) == 1


def test_a_watcher_can_cut_it_short():
    def stop(under_way):
        if under_way and under_way[0].name == "design rule" and under_way[0].done == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError), watched_by(stop):
        tw.optimize(preset("triangular", 0.75), 60, min_feature=0.2)


@pytest.mark.parametrize("width", [-1, np.nan, np.inf, "wide"])
def test_bad_rules(width):
    with pytest.raises(ValueError, match="min_feature must"):
        tw.optimize(preset("square"), min_feature=width)


def test_given_electrodes_take_no_rule():
    ring = tw.isolated_ring()
    with pytest.raises(ValueError, match="electrodes are given"):
        tw.optimize(tw.ElectrodeSet([SITE], {"ring": ring.electrodes[0]}), min_feature=0.1)
    with pytest.raises(ValueError, match="only to an optimum"):
        with_rule(ring, 0.1)
