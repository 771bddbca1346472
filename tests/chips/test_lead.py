"""Metal that is always at rf, and the lead that is made of it."""

import klayout.db as db
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import trapwidgets as tw
from trapwidgets.method.solve.demands import Demands
from trapwidgets.method.solve.kinds import basis_for


@pytest.fixture(scope="module")
def triangle():
    return tw.optimize(tw.FiniteArray.polygon(3, 40, 60))


def null_shifts(design):
    """In heights, for the polygons alone and a layout that knows of no fixed metal."""
    drawn = tw.evaluate(tw.FiniteArray(design.layout.sites), design.electrodes)
    return np.linalg.norm(drawn.nulls - design.layout.positions, axis=1) / design.layout.sizes


@pytest.mark.parametrize("cover", [None, 9])
@pytest.mark.parametrize(
    "fixed",
    [shapely.box(5, -0.6, 60, 0.6), shapely.box(-0.3, -0.3, 0.1, 0.2), shapely.box(9, 9, 14, 20)],
    ids=["lead", "under the ions", "beyond the region"],
)
def test_the_optimum_with_fixed_metal_has_its_nulls_on_the_sites(fixed, cover):
    design = tw.optimize(tw.FiniteArray.chain(2, 2, 1, fixed_rf=fixed, cover=cover))
    assert design.gap < 1e-6 and (fixed - shapely.MultiPolygon(design.electrodes)).area < 1e-9
    bare = tw.FiniteArray(design.layout.sites, cover=cover)
    drawn = tw.evaluate(bare, design.electrodes)
    assert np.abs(drawn.nulls - bare.positions).max() < 1e-5
    assert_allclose(drawn.kappa, design.kappa, rtol=3e-3)
    assert np.abs(design.field.gradient(bare.positions)).max() < 1e-9


def test_it_is_the_optimum_of_the_program_with_a_column_held_at_one():
    layout = tw.FiniteArray([tw.Site((0, 0, 1))], fixed_rf=shapely.box(0.2, -0.4, 9, 0.4))
    demands = Demands.of(layout, [])
    patches = basis_for(layout, 30).rows(demands.probes)
    fixed = demands.measured(layout.field_of(layout.fixed_rf))
    matrix = np.column_stack([patches, fixed, demands.demand])
    bounds = [(0, 1)] * patches.shape[1] + [(1, 1), (None, None)]
    plain = linprog(-np.eye(matrix.shape[1])[-1], A_eq=matrix, b_eq=np.zeros(8), bounds=bounds)
    assert tw.optimize(layout, 30).scale == pytest.approx(plain.fun, rel=1e-6)


@pytest.mark.parametrize(("azimuth", "length"), [(0, None), (117, None), (0, 2000), (45, 900)])
@pytest.mark.slow
def test_a_lead_reaches_the_edge_of_the_mask(triangle, tmp_path, azimuth, length):
    fed = tw.add_lead(triangle, 50, azimuth, length)
    assert null_shifts(fed).max() < 1e-5 and fed.gap < 1e-6
    report = tw.export(fed, tmp_path / "a.gds", 1e-6, gap=1)
    assert report.trapping == 3 and report.leads == 1
    mask = db.Layout()
    mask.read(str(tmp_path / "a.gds"))
    rf = db.Region(mask.top_cell().shapes(mask.layer(1, 0))).merged()
    ends = rf.edges() & db.Region(mask.top_cell().bbox()).edges()
    assert ends.length() * mask.dbu > 48.9
    assert rf.interacting(ends).area() > 0.9 * rf.area()
    end = np.mean([(edge.p1.x + 1j * edge.p1.y, edge.p2.x + 1j * edge.p2.y) for edge in ends])
    assert np.degrees(np.angle(end)) == pytest.approx(azimuth, abs=1)
    if length:
        ray = shapely.LineString([(0, 0), (end.real, end.imag)])
        rim = np.hypot(*shapely.get_coordinates(ray & triangle.electrodes[0]).T).max()
        assert abs(end) * mask.dbu == pytest.approx(rim + length, rel=0.01)


def test_a_lead_keeps_the_rule_and_is_saved(tmp_path):
    fed = tw.add_lead(tw.optimize(tw.FiniteArray.chain(2, 80, 40), min_feature=5), 30, 90)
    assert fed.rule.min_feature == 5 and null_shifts(fed).max() < 1e-5
    assert tw.export(fed, tmp_path / "a.gds", 1e-6).narrowest > 4.95
    tw.save(fed, tmp_path / "a.trap")
    again = tw.load(tmp_path / "a.trap")
    assert again.layout.fixed_rf == fed.layout.fixed_rf and again.electrodes == fed.electrodes
    assert null_shifts(tw.optimize(again.layout)).max() < 1e-5


@pytest.mark.slow
def test_refinements_allow_for_the_lead():
    fed = tw.add_lead(tw.optimize(tw.FiniteArray.polygon(3, 2, 1, tilt=90)), 1)
    deeper = tw.deepen(fed, 0.1)
    assert deeper.deepening.gain > 1.5 and null_shifts(deeper).max() < 1e-5


def test_evaluate_adds_the_fixed_metal():
    ring, pad = tw.isolated_ring().electrodes[0], shapely.box(4, -1, 6, 1)
    site = tw.Site((0, 0, 1))
    with_layout = tw.evaluate(tw.FiniteArray([site], fixed_rf=pad), ring)
    assert_allclose(with_layout.nulls, tw.evaluate(tw.FiniteArray([site]), [ring, pad]).nulls)


def test_what_has_no_lead_is_told_why(triangle):
    pad = shapely.box(500, -50, 600, 50)
    guarded = tw.optimize(tw.FiniteArray.polygon(3, 40, 60, reserved={"pad": pad}), 80)
    for arguments, cause in [
        ((tw.optimize(tw.Lattice.preset("square"), 60), 0.1), "only a FiniteArray"),
        ((tw.isolated_ring(), 0.1), "needs an optimum"),
        ((triangle, 0), "width must be positive"),
        ((triangle, 50, np.nan), "azimuth must be finite"),
        ((triangle, 50, 0, 10), "ends within the mask"),
        ((guarded, 50), "overlaps the reserved electrode 'pad'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            tw.add_lead(*arguments)


@pytest.mark.slow
def test_of_equal_lobes_a_lead_starts_from_one_on_its_own_side():
    lobes = tw.optimize(tw.FiniteArray.polygon(3, 40, 40, cover=300), shapes="free")
    for width in 10, 40:
        assert tw.add_lead(lobes, width).kappa == pytest.approx(lobes.kappa, rel=0.01)
