"""Which bonds are in resonance, which can be tuned, and what a chip's errors do to that."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def seven():
    array = tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.75), 7, spacing=40, unit=1e-6)
    return tw.OperatingPoint(tw.optimize(array, min_feature=6), "25Mg+", 150, 130e6)


def etched(point, depth):
    metal = shapely.union_all(point.design.electrodes).buffer(-depth)
    return tw.OperatingPoint(tw.evaluate(point.design.layout, [metal]), **point.settings)


def shares(bonds):
    return bonds.exchange**2 / (bonds.exchange**2 + bonds.detuning**2)


def test_a_bond_is_resonant_if_half_of_the_energy_swaps(seven):
    crystal = tw.Crystal(etched(seven, 0.2))
    bonds = crystal.bonds
    assert bonds.resonant.any() and not bonds.resonant.all()
    assert (bonds.resonant == (shares(bonds) >= 0.5)).all()
    assert (bonds.tunable & ~bonds.resonant).any()
    assert "need tuning" in repr(crystal)


@pytest.mark.parametrize(("height", "options"), [(0.5, {}), (0.9, {"ratio": 0.8})])
def test_free_shapes_leave_equivalent_sites_in_resonance(height, options):
    preset = tw.Lattice.preset("honeycomb", height, **options)
    fastest = []
    for order in 1, -1:
        design = tw.optimize(tw.Lattice(preset.vectors, preset.sites[::order]), shapes="free")
        bonds = tw.Crystal(tw.choose_drive(design, "9Be+", 50e-6)).bonds
        fastest.append(bonds[bonds.resonant].exchange.max())
        assert fastest[-1] == bonds[bonds.tunable].exchange.max()
    assert fastest[0] == pytest.approx(fastest[1], rel=0.02)


@pytest.mark.parametrize(("mode", "depth"), [(0, 0), (2, 0), (0, 0.02)])
def test_tuning_makes_every_bond_of_a_mode_swap(seven, mode, depth):
    point = etched(seven, depth) if depth else seven
    voltages = tw.compensate(point, tw.subdivide(point.design), tune=mode)
    crystal = tw.Crystal(tw.OperatingPoint(point.design, **point.settings, static=voltages))
    bonds = crystal.bonds.query("tunable and " + ("mode == 2" if mode else "mode < 2"))
    assert len(bonds) == (12 if mode else 24)
    assert shares(bonds).min() > 0.99 and bonds.resonant.all()
    assert_allclose(crystal.positions, point.design.nulls, atol=1e-5)
    assert "need tuning" not in repr(crystal) or mode == 2


def test_tuning_says_what_it_lacks(seven):
    controls = tw.subdivide(seven.design)
    with pytest.raises(ValueError, match=r"tune mode 0 of 7 wells within.*It takes up to"):
        tw.compensate(seven, controls, tune=0, limits=1e-6)
    with pytest.raises(ValueError, match=r"takes about \d+ electrodes"):
        tw.compensate(seven, dict(list(controls.items())[::2]), tune=0)
    for wrong in 3, True:
        with pytest.raises(ValueError, match="tune"):
            tw.compensate(seven, controls, tune=wrong)


def test_the_tolerance_of_a_point(seven):
    errors = tw.tolerance(seven, 0.2)
    after = etched(seven, 0.2)
    moves = after.secular - etched(seven, 0).secular
    assert_allclose(errors.over_etched.secular, after.secular, rtol=1e-6)
    assert errors.over_etched.frequency_change.mean() == pytest.approx(-0.11, abs=0.01)
    assert errors.over_etched.detuning.max() == pytest.approx(np.ptp(moves, axis=0).max(), rel=0.01)
    assert_allclose(errors.less_rf.frequency_change, -0.01)
    pushed = seven.drive.charge * 10 / (seven.drive.mass * (2 * np.pi * seven.secular[:, 0]) ** 2)
    assert_allclose(errors.in_stray_field.distance, pushed / 1e-6, rtol=0.02)
    assert errors.in_stray_field.holds.all() and "detuning" in repr(errors)
    of_design = tw.tolerance(seven.design, 0.2).over_etched.frequency_change
    assert_allclose(of_design, errors.over_etched.frequency_change, atol=1e-9)


def test_a_summary_gives_the_true_frequencies_and_tolerance_the_cliff():
    design = tw.optimize(tw.Lattice.preset("square", 0.46077, unit=30e-6 / 0.46077))
    point = tw.OperatingPoint(design, "25Mg+", 150 * 0.985, 121.931276e6, bias=3.313151)
    assert point.secular[0, 0] > 1.5 * point.mathieu[0, 0]
    assert f"site 0: {point.mathieu[0, 0] / 1e6:.4g}," in repr(point)
    errors = tw.tolerance(point, 0.001)
    assert errors.more_rf.holds.all() and not errors.less_rf.holds.any()
    assert "lost at site 0" in repr(errors)


def test_a_masks_report_gives_the_detuning_that_it_has_when_read_back(seven, tmp_path):
    path = tmp_path / "chip.gds"
    report = tw.export(seven, path, gap=2, controls=tw.subdivide(seven.design))
    rf, others = (tw.read_electrodes(path, 1e-6, layer) for layer in ("rf", "not rf"))
    chip = tw.evaluate(seven.design.layout, rf, ground=others)
    changes = tw.OperatingPoint(chip, **seven.settings).secular / seven.secular - 1
    assert report.detuning == pytest.approx(np.ptp(changes, axis=0).max(), rel=0.3)
    assert report.detuning < 0.005
    assert "detunes the wells" in repr(report) and "kHz" in repr(report)


def test_a_mask_that_moves_all_frequencies_says_so(tmp_path):
    array = tw.FiniteArray.piece(tw.Lattice.preset("triangular", 30 / 41), 7, spacing=41, unit=1e-6)
    design = tw.optimize(array, min_feature=7)
    # These controls meet opposite the rf's necks, which have no room for notches.
    report = tw.export(design, tmp_path / "chip.gds", gap=2, controls=tw.subdivide(design, 6))
    assert min(site.frequency_change.min() for site in report.sites) > 0.05
    assert "differ from the design's by up to 1" in repr(report)


def test_a_plot_of_some_width_is_around_the_sites(seven):
    assert tw.plot(tw.add_lead(seven.design, 30), width=100).get_xlim() == pytest.approx(
        seven.design.nulls[:, 0].mean() + np.array([-50, 50]), abs=1e-3
    )
