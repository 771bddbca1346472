"""A chip as it is drawn acts as the gapless one whose borders are the middles of its gaps."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from shapely import box

import trapwidgets as tw
from trapwidgets.method.gaps import Gaps

GAP = 10
RAILS = [box(-3000, 85, 3000, 155), box(-3000, -155, 3000, -85)]
PADS = {f"{x} {y}": box(x, y, x + 110, y + 900) for x in (-165, -55, 55) for y in (155, -1055)}
VOLTS = [4, 4, -6, -6, 4, 4]
REST = box(-4000, -4000, 4000, 4000) - shapely.union_all([*RAILS, *PADS.values()])
SITES = [tw.Site((0, 0, 115))]


def drawn(shape):
    return shape.buffer(-GAP / 2, join_style="mitre")


DRAWN = {name: drawn(pad) for name, pad in PADS.items()}


def point_of(design, pads):
    static = list(zip(pads, VOLTS, strict=True))
    return tw.OperatingPoint(design, "40Ca+", 250, 40e6, 1e-6, static=static)


@pytest.fixture(scope="module")
def gapless():
    return point_of(tw.evaluate(tw.FiniteArray(SITES), RAILS), PADS.values())


@pytest.fixture(scope="module")
def chip():
    others = [drawn(REST), *DRAWN.values()]
    return tw.evaluate(tw.FiniteArray(SITES), [*map(drawn, RAILS)], ground=others)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["as drawn", "gapless", "reserved", "a set", "saved"])
def test_controls_get_their_half_of_each_gap(gapless, chip, way, tmp_path):
    design, pads = chip, list(DRAWN.values())
    if way == "gapless":
        pads = list(PADS.values())
    elif way == "reserved":
        layout = tw.FiniteArray(SITES, reserved=DRAWN)
        design, pads = tw.evaluate(layout, [*map(drawn, RAILS)], ground=drawn(REST)), list(DRAWN)
    elif way == "a set":
        layout = tw.ElectrodeSet(SITES, {"rf": drawn(shapely.union_all(RAILS))} | DRAWN)
        design, pads = tw.evaluate(layout, "rf", ground=drawn(REST)), list(DRAWN)
    elif way == "saved":
        tw.save(chip, tmp_path / "a.trap")
        design = tw.load(tmp_path / "a.trap")
    point = point_of(design, pads)
    assert_allclose(point.secular, gapless.secular, rtol=2e-3)

    def knobs(point, pads):
        shim = tw.shims(point, pads, terms=["x", "y", "z"]).static(y=100)
        compensation = tw.compensate(point, pads, stray=(0, 50, 0))
        return [volts for _, volts in shim] + list(compensation.voltages.values())

    assert_allclose(knobs(point, pads), knobs(gapless, list(PADS.values())), rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("guess", [3.9, 4.5, 5.5])
def test_the_null_does_not_follow_the_guess(guess):
    """With half of each gap the rails run from 2.6 to 8.8."""
    rf = [box(-400, 3.6, 400, 7.8), box(-400, -7.8, 400, -3.6)]
    ground = [box(-400, a, 400, b) for a, b in [(-1.6, 1.6), (9.8, 200), (-200, -9.8)]]
    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, guess))]), rf, ground=ground)
    assert design.nulls[0, 2] == pytest.approx(np.sqrt(2.6 * 8.8), rel=1e-3)
    assert "bare" not in " ".join(design.notes)


@pytest.mark.slow
def test_a_pad_that_was_left_out_is_reported_with_its_place():
    _, *kept = DRAWN.values()
    design = tw.evaluate(tw.FiniteArray(SITES), [*map(drawn, RAILS)], ground=[drawn(REST), *kept])
    (note,) = (note for note in design.notes if "bare area" in note)
    x, y = map(float, note.split("(")[1].split(")")[0].replace("−", "-").split(","))
    assert PADS["-165 155"].contains(shapely.Point(x, y))


@given(seed=st.integers(0, 10**6), gap=st.floats(0.02, 0.08))
def test_the_shares_of_all_pieces_tile_the_plane(seed, gap):
    random = np.random.default_rng(seed)
    centres = np.indices((3, 3)).reshape(2, -1).T + random.uniform(-0.25, 0.25, (9, 2))
    cells = shapely.voronoi_polygons(shapely.MultiPoint(centres), ordered=True).geoms
    cells = shapely.intersection(list(cells), box(-1, -1, 3, 3))
    rf, *others = pieces = shapely.buffer(cells, -gap / 2)
    gaps = Gaps(rf, shapely.MultiPolygon(others), None, height=1)
    inner = box(-0.7, -0.7, 2.7, 2.7)
    shares = shapely.intersection([gaps.share_of(piece) for piece in pieces], inner)
    assert shapely.area(shares).sum() == pytest.approx(inner.area, rel=1e-5)
    assert shapely.union_all(shares).area == pytest.approx(inner.area, rel=1e-5)
    assert_allclose(
        shapely.area(shares), shapely.area(shapely.intersection(cells, inner)), rtol=0.01
    )


def test_beside_rounded_corners_the_rf_gets_what_is_nearest_to_it():
    rf = box(-20, -20, 20, -1)
    pads = [box(x, 1, x + 12, 20).buffer(-3).buffer(3) for x in (-20, -6, 8)]
    other = shapely.union_all(pads)
    window = box(-14, -1, 14, 6)  # around two junctions
    share = Gaps(rf, other, None, 30).share_of(rf) & window

    step = 0.05
    places = shapely.points(*np.mgrid[-14 + step / 2 : 14 : step, -1 + step / 2 : 6 : step])
    is_nearer = shapely.distance(rf, places) < shapely.distance(other, places)
    bulge = is_nearer.sum() * step**2 - 28  # beyond the middle of the straight gap
    assert share.area - 28 == pytest.approx(bulge, rel=0.1)
