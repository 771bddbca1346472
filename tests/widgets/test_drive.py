"""The drive that follows the design, and verdicts that come with a remedy."""

import numpy as np
import pytest
import pyvista as pv

import trapwidgets as tw

from .user import click, control, controls, html_of, tab, text_of


def is_red(widget):
    return "tw-problem" in html_of(widget) or bool(widget.scene["failing"].n_points)


def test_each_design_gets_the_drive_that_choose_drive_gives(opened):
    explorer = opened(tw.Explorer, "square", 0.3, auto_drive=True, ion="25Mg+", max_voltage=80)
    for height in 0.3, 0.45:
        explorer.height = height
        explorer.wait()
        chosen = tw.choose_drive(explorer.design, "25Mg+", max_voltage=80)
        assert (explorer.voltage, explorer.point.voltage) == (80, 80)
        assert explorer.frequency == explorer.point.frequency
        assert explorer.frequency == pytest.approx(chosen.frequency, rel=1e-3)
        assert control(explorer, "drive (MHz)").value == explorer.frequency / 1e6
    assert control(explorer, "The drive follows the design").value


@pytest.mark.parametrize(("name", "value"), [("voltage", 33), ("voltage", 100), ("frequency", 9e7)])
def test_setting_the_drive_by_hand_turns_it_off(opened, name, value):
    explorer = opened(tw.Explorer, "square", 0.3, auto_drive=True)
    explorer.choose_drive(bias=True)
    explorer.height = 0.4
    setattr(explorer, name, value)
    explorer.wait()
    assert not explorer.auto_drive
    assert getattr(explorer, name) == getattr(explorer.point, name) == value


@pytest.mark.slow
def test_every_figure_holds_and_none_is_red(opened):
    explorer = opened(tw.Explorer, "triangular", 0.75, voltage=100, frequency=10e6)
    menu = control(explorer, "figure")
    placeholder, *figures = dict(menu.options).values()
    assert menu.value == placeholder and len(figures) == 13
    for figure in figures:
        menu.value = figure
        explorer.wait()
        assert (explorer.figure, explorer.auto_drive) == (figure, True) and not is_red(explorer)
        assert explorer.point.holds.all(), figure
    assert "µeV" in text_of(explorer) and "loading takes tens of meV" in text_of(explorer)
    explorer.max_voltage = 5
    explorer.wait()
    assert "too faint for real ions" in text_of(explorer) and not is_red(explorer)
    explorer.height = 0.6
    assert menu.value == placeholder


def test_no_red_judgement_where_nobody_chose_a_drive(opened):
    design = tw.optimize(tw.Lattice.preset("triangular", 0.75))
    view = opened(tw.view, design)
    assert not view.auto_drive and not view.point.holds.any() and not is_red(view)
    assert "Nobody has chosen a drive" in text_of(view)
    click(view.children[1], "Choose the drive")
    view.wait()
    assert view.point.holds.all() and not controls(view.children[1], "Choose the drive")
    assert is_red(opened(tw.view, design, voltage=50))


@pytest.mark.parametrize("drive", [{"voltage": 100, "frequency": 100e6}, {"auto_drive": True}])
def test_no_red_judgement_where_a_grid_is_too_small_to_tell(opened, drive):
    ring = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1))]))
    step = 2e-4
    corner = ring.nulls[0] - 5 * step
    grid = pv.ImageData(dimensions=[11] * 3, spacing=[step] * 3, origin=corner)
    grid["V"] = ring.field.potential(np.asarray(grid.points))
    design = tw.evaluate(tw.ElectrodeSet(ring.layout.sites, {"rf": grid}), "rf")
    view = opened(tw.view, design, **drive)
    assert not view.point.holds[0] and not is_red(view)
    assert "too small to tell" in text_of(view) and "No drive" not in text_of(view)


@pytest.mark.parametrize(
    "settings",
    [
        {"height": 0.3, "voltage": 1000},
        {"height": 0.3, "auto_drive": True, "bias": 8},
        {"height": 0.8, "auto_drive": True, "unit": 1e-7},
        {"height": 1.6, "auto_drive": True},
    ],
)
@pytest.mark.slow
def test_the_button_beside_a_red_verdict_mends_it(opened, settings):
    explorer = opened(tw.Explorer, "square", resolution=100, **settings)
    assert is_red(explorer)
    _, button = explorer.children[1].children[3].children
    assert button.layout.display != "none"
    button.click()
    explorer.wait()
    assert explorer.point.holds.all() and not is_red(explorer)


@pytest.mark.slow
def test_the_answer_stands_under_its_button(opened):
    explorer = opened(tw.Explorer, "square", 1.6, resolution=100)
    drive = tab(explorer, "Drive")
    click(drive, "Choose the drive")
    explorer.wait()
    assert "No drive up to 100 V holds the ions" in text_of(drive) and explorer.voltage == 50
    explorer.height = 0.5
    click(drive, "… and a bias")
    explorer.wait()
    assert f"with a bias of {explorer.bias:+.3g} V" in text_of(drive) and explorer.bias


def test_a_launched_ion_is_drawn_until_the_next_change(opened):
    explorer = opened(tw.ArrayExplorer, count=1, auto_drive=True)
    layers = tab(explorer, "Layers")
    click(layers, "Launch an ion")
    explorer.wait()
    path = explorer.scene["trajectory"].points
    assert np.allclose(path[0], explorer.point.positions[0]) and "stayed for" in text_of(layers)
    assert 1 < np.ptp(path, axis=0).max() < 60
    explorer.launch(30 * explorer.point.depth[0])
    explorer.wait()
    assert "was lost after" in text_of(layers)
    explorer.launch(site=5)
    explorer.wait()
    assert "site must be within" in text_of(layers) and not explorer.scene["trajectory"].n_points
    explorer.launch()
    explorer.height = 35
    explorer.wait()
    assert not explorer.scene["trajectory"].n_points and "ion with" not in text_of(layers)
