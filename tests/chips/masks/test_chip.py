"""Masks as chips: the traps that they make, and their gaps."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Point, box
from shapely.affinity import rotate, scale

import trapwidgets as tw

SITE = tw.FiniteArray([tw.Site((0, 0, 1))], unit=40e-6)
RING = Point(0, 0).buffer(3.381, 32) - Point(0, 0).buffer(0.678, 32)


def read_back(layout, path, unit):
    rf, ground = (tw.read_electrodes(path, unit, layer) for layer in ("rf", "ground"))
    return tw.evaluate(layout, rf, ground=ground)


def test_an_array_with_gaps_traps_and_reads_back(tmp_path):
    array = tw.FiniteArray.polygon(3, 80, 40, region=Point(0, 0).buffer(170))
    design, path = tw.optimize(array), tmp_path / "a.gds"
    report = tw.export(design, path, unit=1e-6, gap=5)
    assert report.trapping == report.site_count == 3
    assert str(report).startswith("3 of 3 sites have their trap")
    chip = read_back(array, path, 1e-6)
    assert chip.kappa == pytest.approx(design.kappa, rel=0.01)
    assert np.linalg.norm(chip.nulls - array.positions, axis=1).max() < 0.4
    assert [site.kappa for site in report.sites] == pytest.approx(chip.kappa, rel=3e-3)


@pytest.mark.parametrize("gap", [0, 0.04])
@pytest.mark.slow
def test_a_lattice_with_gaps_reads_back(tmp_path, gap):
    design, path = (
        tw.optimize(tw.Lattice.preset("triangular", 0.5, unit=40e-6), 60),
        tmp_path / "a.gds",
    )
    with pytest.warns(UserWarning, match="does not trap"):
        tw.export(design, path, gap=gap)
    assert read_back(design.layout, path, 40e-6).kappa == pytest.approx(design.kappa, rel=0.01)


@pytest.mark.slow
def test_a_tiling_that_does_not_trap_says_so_first(tmp_path):
    design = tw.optimize(tw.Lattice.preset("triangular", 0.75, unit=40e-6), 60)
    with pytest.warns(UserWarning, match="does not trap.*0 of 9 sites.*FiniteArray.piece") as said:
        report = tw.export(design, tmp_path / "a.gds", cells=(3, 3))
    assert report.trapping == 0
    assert str(report).startswith(str(said[0].message))


@pytest.mark.slow
def test_the_sites_of_a_tiling_are_those_of_the_file(tmp_path):
    lattice = tw.Lattice([[30, 0], [5, 25]], [tw.Site((12, 11, 1))], cover=40)
    design = tw.evaluate(lattice, shapely.transform(RING, lambda xy: xy + np.array([12, 11])))
    report = tw.export(design, tmp_path / "a.gds", 10e-6, cells=(2, 3))
    array = tw.FiniteArray([tw.Site(site.position / 10) for site in report.sites], cover=40)
    chip = tw.evaluate(array, tw.read_electrodes(tmp_path / "a.gds", 10e-6))
    assert report.sites[-1].position == pytest.approx((520, 610, 10))
    assert np.array([site.null for site in report.sites]) == pytest.approx(10 * chip.nulls)
    assert report.trapping == 6


@pytest.mark.slow
def test_a_large_tiling_is_sampled_and_says_so(tmp_path):
    lattice = tw.Lattice([[30, 0], [0, 30]], [tw.Site((15, 15, 1))], unit=40e-6)
    design = tw.evaluate(lattice, box(12, 12, 18, 18) - box(14.4, 14.4, 15.6, 15.6))
    report = tw.export(design, tmp_path / "a.gds", cells=(33, 33))
    assert (report.trapping, len(report.sites), report.site_count) == (200, 200, 1089)
    assert "200 of 200 sites in a random sample of the mask's 1,089" in str(report)


def test_metal_narrower_than_the_gap(tmp_path):
    design = tw.evaluate(SITE, RING | box(3, 0, 5, 0.1))
    assert tw.export(design, tmp_path / "a.svg", gap=0.045).narrowest == pytest.approx(2.2, 0.01)
    with pytest.warns(UserWarning, match="rf metal that is narrower than the gap itself: 1.8 µm"):
        tw.export(design, tmp_path / "a.svg", gap=0.055)


@settings(max_examples=6)
@given(st.floats(0.02, 0.3), st.floats(0.02, 0.3))
def test_gaps_of_different_widths_are_each_halved(inner, outer):
    def disc(radius):
        return Point(0, 0).buffer(radius, 32)

    rf = disc(3.381 - outer / 2) - disc(0.678 + inner / 2)
    ground = [disc(0.678 - inner / 2), box(-5, -5, 5, 5) - disc(3.381 + outer / 2)]
    (shared,) = tw.evaluate(SITE, rf, ground=ground).electrodes
    assert shared.hausdorff_distance(RING) < 0.005


def test_wide_spaces_are_no_gaps():
    (shared,) = tw.evaluate(SITE, RING, ground=box(5, -5, 6, 5)).electrodes
    assert shared.symmetric_difference(RING).area < 1e-3


def test_bad_ground():
    with pytest.raises(ValueError, match="rf electrodes and ground overlap"):
        tw.evaluate(SITE, RING, ground=Point(0, 0).buffer(0.7))
    with pytest.raises(ValueError, match="rf electrodes and ground overlap"):
        tw.evaluate(tw.Lattice.preset("square"), box(0, 0, 0.5, 0.5), ground=box(1, 0, 1.2, 1))
    with pytest.raises(ValueError, match="ground must be shapely polygons"):
        tw.evaluate(SITE, RING, ground="ground")
    solid = tw.ElectrodeSet(SITE.sites, {"a": tw.evaluate(SITE, RING).field}, distance=1)
    with pytest.raises(ValueError, match="only if all electrodes are polygons"):
        tw.evaluate(solid, "a", ground=box(5, 5, 6, 6))


@pytest.mark.slow
def test_with_controls_the_report_is_that_of_the_file_and_the_file_is_the_design(tmp_path):
    array, path = tw.FiniteArray.polygon(3, 40, 40), tmp_path / "a.gds"
    design = tw.add_lead(tw.optimize(array, min_feature=6), width=20)
    controls = tw.subdivide(design)
    report = tw.export(design, path, unit=1e-6, gap=1.5, controls=controls)
    rf, ground, pads = (
        tw.read_electrodes(path, 1e-6, name) for name in ("rf", "ground", "control")
    )
    made = tw.evaluate(array, rf, ground=[*ground, *pads])
    assert [site.kappa for site in report.sites] == pytest.approx(made.kappa, rel=1e-3)
    assert made.kappa == pytest.approx(design.kappa, rel=0.01)
    assert abs(made.nulls - array.positions).max() < 0.15
    named = tw.read_electrodes(path, 1e-6, "control", named=True)
    assert named.keys() == controls.keys() and len(pads) == len(controls)


@pytest.mark.parametrize(("count", "turns"), [(3, 3), (4, 4)])
def test_controls_keep_the_symmetry_of_their_design(count, turns):
    design = tw.optimize(tw.FiniteArray.polygon(count, 60, 40))
    controls = list(tw.subdivide(design, 3).values())
    for control in controls:
        assert len(shapely.get_parts(control)) == 1
        for image in rotate(control, 360 / turns, (0, 0)), scale(control, 1, -1, origin=(0, 0)):
            apart = shapely.area(shapely.symmetric_difference(controls, image))
            assert apart.min() < 0.01 * control.area


def test_rf_metal_that_the_lead_does_not_reach_comes_first_in_the_report(tmp_path):
    lobes = [Point(x, 0).buffer(1) for x in (-1.5, 1.5)]
    lead = box(1.5, -0.2, 20, 0.2)
    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))], fixed_rf=lead), lobes)
    with pytest.warns(UserWarning, match="^The lead does NOT reach 1 outer rf piece"):
        report = tw.export(design, tmp_path / "a.gds", 40e-6)
    (place,) = report.cut_off
    assert lobes[0].contains(Point(place[0] / 40, place[1] / 40))
    assert str(report).startswith("The lead does NOT")
