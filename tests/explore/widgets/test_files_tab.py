"""What goes out of an explorer, and comes in again, keeps its real size and its rule."""

import pytest
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw

from .user import (
    click,
    control,
    download,
    html_of,
    message,
    open_file,
    shown_code,
    tab,
    text_of,
    upload,
)

DRIVE = {"ion": "40Ca+", "voltage": 80, "frequency": 100e6, "unit": 1e-6, "bias": 0.1}


@pytest.fixture(scope="module")
def ruled():
    return tw.optimize(tw.FiniteArray([tw.Site((0, 0, 40))], unit=1e-6), min_feature=5)


def mask_of(widget, folder):
    """The path of the download, or None if it is refused."""
    return download(widget, "Download the mask", folder)


@pytest.mark.slow
def test_a_downloaded_design_opens_with_its_ion_drive_and_unit(opened, tmp_path):
    arrays = opened(tw.ArrayExplorer, count=1, **DRIVE)
    data = download(arrays, "Download the design", tmp_path).read_bytes()
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50)
    upload(explorer, data, "a.trap")
    saved = explorer.design
    assert saved.settings == DRIVE | {"noise": arrays.noise}
    for widget in explorer, opened(tw.view, saved), opened(tw.ArrayExplorer, saved):
        assert_allclose(widget.point.secular, arrays.point.secular, rtol=1e-6)
        assert "30 µm high" in text_of(widget)
    assert opened(tw.view, saved, unit=2e-6).unit == 2e-6
    assert_allclose(shown_code(arrays, "point").secular, arrays.point.secular, rtol=1e-6)


def test_an_opened_design_has_its_own_size_or_none(opened, ruled, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50, unit=80e-6)
    open_file(explorer, explorer.design, tmp_path)
    assert explorer.unit == 80e-6
    open_file(explorer, tw.isolated_ring(30), tmp_path)
    assert explorer.unit is None and "this design has none yet" in text_of(explorer)
    open_file(explorer, ruled, tmp_path)
    assert explorer.unit == 1e-6 and control(
        explorer, "narrowest metal (µm)"
    ).value == pytest.approx(5)


@pytest.mark.slow
def test_a_source_in_micrometres_keeps_its_size_and_its_rule(opened, ruled, tmp_path):
    arrays = opened(tw.ArrayExplorer, ruled)
    assert arrays.design.rule is ruled.rule and (arrays.unit, arrays.min_feature) == (1e-6, 5)
    arrays.site_panel.edit("move", 0, to=[3, 0])
    rf = tw.read_electrodes(mask_of(arrays, tmp_path), 1e-6, "rf")
    assert arrays.design.rule.min_feature == 5
    assert_allclose(tw.evaluate(arrays.design.layout, rf).nulls, [[3, 0, 40]], atol=0.01)


@pytest.mark.slow
def test_the_pins_of_a_deepened_source_do_not_outlive_its_sites(opened):
    deep = tw.deepen(tw.optimize(tw.FiniteArray.polygon(3, 60, 30, tilt=90), 80))
    assert deep.constraints
    arrays = opened(tw.ArrayExplorer, deep)
    arrays.site_panel.edit("move", 0, to=[36, 0])
    arrays.wait()
    assert arrays.design.constraints == ()
    assert_allclose(shown_code(arrays).kappa, arrays.design.kappa)


def test_a_source_keeps_its_constraints_when_a_site_moves(opened):
    bound = tw.Constraint((0, 0, 80), "z", upper=0)
    source = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 40))]), 60, constraints=[bound])
    arrays = opened(tw.ArrayExplorer, source)
    arrays.site_panel.edit("move", 0, to=[3, 0])
    arrays.wait()
    assert arrays.design.nulls[0, 0] == pytest.approx(3) and arrays.design.constraints == (bound,)
    arrays.arrangement = "chain"
    arrays.wait()
    assert not arrays.design.constraints


@pytest.mark.slow
def test_a_lattice_becomes_a_chip_whose_mask_traps(opened, tmp_path):
    explorer = opened(tw.Explorer, "triangular", 0.4, resolution=80)
    explorer.site_panel.edit("move", 0, by=[0.1, 0, 0])
    control(explorer, "chip's ions").value = 3
    click(explorer, "Make a chip")
    path, array = mask_of(explorer, tmp_path), explorer.design.layout
    assert array.cell is None and "3 of 3 sites" in text_of(tab(explorer, "Files"))
    assert_allclose(shown_code(explorer).kappa, explorer.design.kappa, rtol=1e-6)
    chip = tw.evaluate(array, tw.read_electrodes(path, explorer.unit, "rf"))
    assert_allclose(chip.nulls, array.positions, atol=1e-4)
    assert tw.choose_drive(chip, "9Be+", unit=explorer.unit).holds.all()


@pytest.mark.parametrize(("label", "value"), [("height (µm)", 35), ("gap (µm)", 1)])
@pytest.mark.slow
def test_the_report_of_a_mask_goes_when_it_no_longer_holds(opened, tmp_path, label, value):
    arrays = opened(tw.ArrayExplorer, count=1)
    mask_of(arrays, tmp_path)
    arrays.voltage = 60
    arrays.wait()
    assert "narrowest" in text_of(tab(arrays, "Files"))
    control(arrays, label).value = value
    arrays.wait()
    assert "narrowest" not in text_of(arrays)


@pytest.mark.slow
def test_no_mask_goes_out_that_misses_its_rule(opened, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50, min_feature=2)
    assert "is not met" in explorer.error and "tw-error" in html_of(explorer)
    assert "200 µm cannot be met" in text_of(explorer)
    assert mask_of(explorer, tmp_path) is None and "is not met" in text_of(tab(explorer, "Files"))
    explorer.min_feature = 0
    explorer.wait()
    assert not (explorer.error or "is not met" in text_of(explorer))


def test_a_typed_feature_size_stays_in_micrometres_and_one_from_code_in_units(opened):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50)
    control(explorer, "narrowest metal (µm)").value = 5
    control(explorer, "spacing d (µm)").value = 50
    assert (control(explorer, "narrowest metal (µm)").value, explorer.min_feature) == (5, 0.1)
    explorer.unit = 100e-6
    assert (control(explorer, "narrowest metal (µm)").value, explorer.min_feature) == (10, 0.1)


def test_a_shape_of_its_own_is_not_taken_for_a_strength(opened, tmp_path):
    explorer = opened(tw.Explorer, "honeycomb", 0.4, resolution=50)
    explorer.site_panel.chosen, explorer.site_panel.ratio = 1, 1.3
    explorer.wait()
    open_file(explorer, explorer.design, tmp_path)
    assert explorer.strength == 1


def test_the_lattice_explorer_names_the_way_for_a_design(ruled):
    with pytest.raises(ValueError, match="ArrayExplorer"):
        tw.Explorer(ruled)


@pytest.mark.slow
def test_the_code_for_a_rule_without_spurious_traps_makes_that_design(opened):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=60, suppress=True, min_feature=0.08)
    again = shown_code(explorer)
    assert_allclose(again.kappa, explorer.design.kappa, rtol=1e-9)
    assert again.rule.min_feature == 0.08 and not tw.find_spurious(again)


def test_a_chip_does_not_inherit_the_best_signs_of_its_lattice(opened):
    explorer = opened(tw.Explorer, "honeycomb", 0.4, resolution=60, best_signs=True)
    control(explorer, "chip's ions").value = 3
    click(explorer, "Make a chip")
    explorer.best_signs = False
    explorer.wait()
    plain = tw.optimize(tw.FiniteArray.piece(tw.Lattice.preset("honeycomb", 0.4), 3))
    assert_allclose(explorer.design.kappa, plain.kappa)


def test_a_chip_is_refused_where_it_would_lose_constraints(opened):
    bound = tw.Constraint((0, 0, 0.3), "zzz", -1, 1)
    source = tw.optimize(tw.Lattice.preset("square", 0.3), 60, constraints=[bound])
    arrays = opened(tw.ArrayExplorer, source)
    click(arrays, "Make a chip")
    assert "would lose" in text_of(tab(arrays, "Files")) and arrays.design.pattern is source.pattern


@pytest.mark.parametrize(
    "bound", [tw.Constraint((0, 0, 0.3), "zzz", -50, 50), tw.Constraint((0, 0, 1), "z", upper=1)]
)
@pytest.mark.slow
def test_the_users_constraints_outlast_a_suppression(opened, tmp_path, bound):
    plain = tw.optimize(tw.Lattice.preset("square", 0.3), 60, constraints=[bound])
    explorer = opened(tw.Explorer, resolution=50)
    open_file(explorer, tw.suppress_spurious(plain), tmp_path)
    assert len(explorer.design.constraints) > 1
    explorer.suppress = False
    for height in 0.3, 0.31:
        explorer.height = height
        explorer.wait()
        assert explorer.design.constraints == shown_code(explorer).constraints == (bound,)


def test_the_best_signs_say_that_they_replace_given_electrodes(opened):
    ring = shapely.Point(0, 0).buffer(3) - shapely.Point(0, 0).buffer(0.75)
    given = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))]), ring)
    view = opened(tw.view, given, best_signs=True)
    gain = 100 * (view.design.kappa[0] / given.kappa[0] - 1)
    assert f"replaced by an optimum. These electrodes change κ by {gain:+.1f} %" in text_of(view)


@pytest.mark.slow
def test_the_menus_keep_the_real_sizes_of_what_was_passed_or_opened(opened, tmp_path):
    source = tw.optimize(tw.Lattice.preset("square", 0.3, unit=1e-4), 60, min_feature=0.05)
    arrays = opened(tw.ArrayExplorer, source)
    arrays.arrangement = "chain"
    arrays.count = 2
    assert (arrays.spacing, arrays.height, arrays.min_feature) == (100, 30, 5)
    explorer = opened(tw.Explorer, resolution=50)
    open_file(explorer, tw.load(download(arrays, "Download the design", tmp_path)), tmp_path)
    assert explorer.height == 30
    explorer.lattice = "square"
    explorer.wait()
    assert explorer.unit == pytest.approx(100e-6) and control(
        explorer, "narrowest metal (µm)"
    ).value == pytest.approx(5)
    assert not explorer.error


@pytest.mark.slow
def test_a_gap_that_takes_from_the_feature_size_is_flagged(opened, tmp_path):
    arrays = opened(tw.ArrayExplorer, count=1, min_feature=38)  # its ground disc is 41 µm wide
    for gap, flagged in (1, False), (5, True):
        control(arrays, "gap (µm)").value = gap
        mask_of(arrays, tmp_path)
        assert (f"ask for {38 + gap} µm" in text_of(tab(arrays, "Files"))) == flagged


@pytest.mark.slow
def test_the_lead_is_a_switch(opened, tmp_path):
    explorer = opened(tw.ArrayExplorer, count=2, min_feature=4)
    control(explorer, "Add an rf lead").value = True
    control(explorer, "lead's direction (°)").value = 90
    explorer.wait()
    left, _, right, _ = explorer.design.layout.fixed_rf.bounds
    assert (explorer.lead, right - left, explorer.design.rule.min_feature) == (50, 50, 4)
    assert shown_code(explorer).kappa == pytest.approx(explorer.design.kappa, rel=1e-4)
    rf = tw.read_electrodes(download(explorer, "Download the mask", tmp_path), 1e-6)
    assert shapely.total_bounds(rf)[3] == pytest.approx(explorer.design.layout.fixed_rf.bounds[3])
    explorer.undo()
    explorer.undo()
    explorer.wait()
    assert not control(explorer, "Add an rf lead").value and not explorer.design.layout.fixed_rf


def test_a_refusal_goes_with_the_next_success_and_no_bad_file_goes_out(opened, tmp_path):
    arrays = opened(tw.ArrayExplorer, count=1)
    control(arrays, "gap (µm)").value = -2
    assert download(arrays, "Download the design", tmp_path) is None
    control(arrays, "gap (µm)").value = 2
    upload(arrays, b"no design", "a.trap")
    assert "tw-error" in html_of(arrays)
    file = download(arrays, "Download the design", tmp_path)
    assert "tw-error" not in html_of(arrays) and opened(tw.view, tw.load(file)).gap == 2


def test_a_second_download_waits_for_the_first(opened):
    arrays = opened(tw.ArrayExplorer, count=1)
    labels = "Download the mask", "Download the design", "Download the 3D page"
    answers = [message(control(arrays, label), {}) for label in labels]
    arrays.wait()
    assert [each[-1][0]["name"].split(".")[-1] for each in answers] == ["gds", "trap", "html"]
    assert "narrowest" in text_of(tab(arrays, "Files"))
