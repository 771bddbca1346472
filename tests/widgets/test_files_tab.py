"""What goes out of an explorer, and comes in again, keeps its real size and its rule."""

import io

import pytest
from numpy.testing import assert_allclose

import trapwidgets as tw

from .test_design_tool import open_file, shown_code

DRIVE = {"ion": "40Ca+", "voltage": 80, "frequency": 100e6, "unit": 1e-6, "bias": 0.1}


@pytest.fixture(scope="module")
def ruled():
    return tw.optimize(tw.FiniteArray([tw.Site((0, 0, 40))]), min_feature=5)


def mask_of(widget, folder):
    """The path of the download, or None if it is refused."""
    if made := widget._files._file("mask.gds", widget._files._export):
        (path := folder / "mask.gds").write_bytes(made[1])
        return path
    return None


def test_a_downloaded_design_opens_with_its_ion_drive_and_unit(opened):
    arrays = opened(tw.ArrayExplorer, count=1, **DRIVE)
    _, data = arrays._files._file("a.trap", arrays._files._save)
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50)
    explorer._files._open(io.BytesIO(data), "a.trap")
    explorer.wait()
    saved = explorer.design
    assert saved.settings == DRIVE
    for widget in explorer, opened(tw.view, saved), opened(tw.ArrayExplorer, saved):
        assert_allclose(widget.point.secular, arrays.point.secular, rtol=1e-6)
        assert "30 µm high" in widget._verdict.value
    assert opened(tw.view, saved, unit=2e-6).unit == 2e-6
    assert_allclose(shown_code(arrays, "point").secular, arrays.point.secular, rtol=1e-6)


def test_a_design_without_a_unit_opens_at_a_real_size_and_says_so(opened, ruled, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50, unit=80e-6)
    open_file(explorer, explorer.design, tmp_path)
    assert explorer.unit == 80e-6 and "records no unit" in explorer._status.value
    open_file(explorer, ruled, tmp_path)
    assert explorer.unit == 1e-6 and explorer._files.rule == pytest.approx(5)


def test_a_source_in_micrometres_keeps_its_size_and_its_rule(opened, ruled, tmp_path):
    arrays = opened(tw.ArrayExplorer, ruled)
    assert arrays.design is ruled and (arrays.unit, arrays.min_feature) == (1e-6, 5)
    arrays.site_panel.edit("move", 0, to=[3, 0])
    rf = tw.read_electrodes(mask_of(arrays, tmp_path), 1e-6, "rf")
    assert arrays.design.rule.min_feature == 5
    assert_allclose(tw.evaluate(arrays.design.layout, rf).nulls, [[3, 0, 40]], atol=0.01)


def test_a_source_keeps_its_constraints_when_a_site_moves(opened):
    bound = tw.Constraint((0, 0, 80), "z", upper=0)
    source = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 40))]), 60, constraints=[bound])
    arrays = opened(tw.ArrayExplorer, source)
    arrays.site_panel.edit("move", 0, to=[3, 0])
    arrays.wait()
    assert arrays.design is not source and arrays.design.constraints == (bound,)
    arrays.arrangement = "polygon"
    arrays.wait()
    assert not arrays.design.constraints


def test_a_lattice_becomes_a_chip_whose_mask_traps(opened, tmp_path):
    explorer = opened(tw.Explorer, "triangular", 0.4, resolution=80)
    explorer.site_panel.edit("move", 0, by=[0.1, 0, 0])
    explorer._files.chip_sites = 3
    explorer._files._tiling.children[1].children[1].click()
    path, array = mask_of(explorer, tmp_path), explorer.design.layout
    assert array.cell is None and "3 of 3 sites" in explorer._files._message.value
    assert_allclose(shown_code(explorer).kappa, explorer.design.kappa, rtol=1e-6)
    chip = tw.evaluate(array, tw.read_electrodes(path, explorer.unit, "rf"))
    assert_allclose(chip.nulls, array.positions, atol=1e-4)
    assert tw.choose_drive(chip, unit=explorer.unit).holds.all()


@pytest.mark.parametrize(
    ("owner", "name", "value"), [(0, "height", 35), (0, "unit", 2e-6), (1, "gap", 1)]
)
def test_the_report_of_a_mask_goes_when_it_no_longer_holds(opened, tmp_path, owner, name, value):
    arrays = opened(tw.ArrayExplorer, count=1)
    mask_of(arrays, tmp_path)
    arrays.voltage = 60
    arrays.wait()
    assert "narrowest" in arrays._files._message.value
    setattr((arrays, arrays._files)[owner], name, value)
    arrays.wait()
    assert not arrays._files._message.value


def test_no_mask_goes_out_that_misses_its_rule(opened, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50, min_feature=2)
    assert "is not met" in explorer.error and "tw-error" in explorer._status.value
    assert "units of 100 µm" in explorer._status.value
    assert mask_of(explorer, tmp_path) is None and "is not met" in explorer._files._message.value
    explorer.min_feature = 0
    explorer.wait()
    assert not (explorer.error or explorer._files._message.value)


def test_a_typed_feature_size_stays_in_micrometres_and_one_from_code_in_units(opened):
    explorer = opened(tw.Explorer, "square", 0.3, resolution=50)
    explorer._files.rule = 5
    explorer.unit = 50e-6
    assert (explorer._files.rule, explorer.min_feature) == (5, pytest.approx(0.1))
    explorer.min_feature = 0.08
    explorer.unit = 100e-6
    assert (explorer._files.rule, explorer.min_feature) == (pytest.approx(8), 0.08)


def test_a_shape_of_its_own_is_not_taken_for_a_strength(opened, tmp_path):
    explorer = opened(tw.Explorer, "honeycomb", 0.4, resolution=50)
    explorer.site_panel.chosen, explorer.site_panel.ratio = 1, 1.3
    explorer.wait()
    open_file(explorer, explorer.design, tmp_path)
    assert explorer.strength == 1


def test_the_lattice_explorer_names_the_way_for_a_design(ruled):
    with pytest.raises(ValueError, match="ArrayExplorer"):
        tw.Explorer(ruled)
