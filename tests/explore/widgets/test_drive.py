"""The drive that follows the design, and verdicts that come with a remedy."""

import re
import threading

import numpy as np
import pytest
import pyvista as pv

import trapwidgets as tw
from trapwidgets.ions.choose_drive import DriveSearch

from .user import (
    click,
    control,
    controls,
    download,
    html_of,
    is_greyed,
    tab,
    text_of,
    until,
    verdict,
)

ARRAY = tw.FiniteArray([tw.Site((0, 0, 40))], unit=1e-6)


def is_red(widget):
    return "tw-problem" in html_of(widget) or bool(widget.scene["failing"].n_points)


def test_each_design_gets_the_drive_that_choose_drive_gives(opened):
    explorer = opened(tw.Explorer, "square", 0.3, ion="25Mg+", max_voltage=80)
    for height in 0.3, 0.45:
        explorer.height = height
        explorer.wait()
        chosen = tw.choose_drive(explorer.design, "25Mg+", max_voltage=80)
        assert (explorer.voltage, explorer.point.voltage) == (80, 80)
        assert explorer.frequency == explorer.point.frequency
        assert explorer.frequency == chosen.frequency
        shown = control(explorer, "rf frequency (MHz)").value
        assert shown == pytest.approx(explorer.frequency / 1e6, rel=1e-5)
    assert control(explorer, "rf drive").value == "chosen"


def test_the_drive_has_one_choice_which_greys_what_it_does_not_need(opened):
    explorer = opened(tw.Explorer, "square", 0.5, resolution=60)
    labels = "highest rf (V)", "Hold q", "rf voltage (V)", "rf frequency (MHz)", "bias (V)"

    def choose(drive):
        control(explorer, "rf drive").value = drive
        explorer.wait()
        return [label for label in labels if is_greyed(explorer, label)]

    assert choose("chosen with a bias") == [*labels[2:]] and explorer.auto_bias
    biased = tw.choose_drive(explorer.design, "9Be+", bias=True, noise=1e-12)
    assert explorer.point.settings == biased.settings
    assert explorer.bias == biased.bias != 0
    assert choose("typed") == [*labels[:2]] and explorer.point.settings == biased.settings
    explorer.height = 0.45
    explorer.wait()
    assert explorer.point.settings == biased.settings
    assert choose("chosen") == [*labels[2:4]] and explorer.bias == 0
    control(explorer, "Hold q").value = True
    control(explorer, "Mathieu q").value = 0.15
    explorer.wait()
    assert explorer.point.q[0] == pytest.approx(0.15)


def test_a_bias_of_true_is_chosen_and_never_one_volt(opened):
    explorer = opened(tw.Explorer, "square", 0.5, resolution=60, bias=True)
    assert explorer.auto_bias and explorer.point.bias not in (0, 1)
    explorer.bias = 1
    explorer.wait()
    assert not explorer.auto_bias and explorer.auto_drive and explorer.point.bias == 1


def test_the_ion_is_named_once_and_an_array_in_micrometres_has_no_unit(opened):
    arrays = opened(tw.ArrayExplorer, count=1)
    drive = tab(arrays, "Drive")
    assert not controls(drive, "its name") and not controls(drive, "layout unit (µm)")
    control(drive, "ion").value = "another…"
    control(drive, "its name").value = "40Ca2+"
    arrays.wait()
    assert control(drive, "ion").value == arrays.point.ion == "40Ca2+"
    assert not controls(drive, "its name")


@pytest.mark.parametrize(
    ("height", "kind"), [(0.3, "tw-holds"), (0.75, "tw-cooled"), (1.6, "tw-problem")]
)
def test_the_verdict_is_green_only_for_a_trap_that_can_be_loaded(opened, height, kind):
    explorer = opened(tw.Explorer, "square", height, resolution=100)
    assert re.findall("tw-holds|tw-cooled|tw-problem", html_of(explorer)) == [kind]
    assert (explorer.point.usable_depth[0] > 0.01) == (kind == "tw-holds")
    assert not re.search("usable|adiabatic|tw\\.", text_of(verdict(explorer)))


def test_the_verdict_does_not_wait_for_its_remedy(opened, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(DriveSearch, "cure", lambda *_: release.wait(60) and None)
    explorer = opened(tw.Explorer, "square", 1.6, resolution=100)
    assert is_red(explorer) and text_of(verdict(explorer)).count("No drive up to 100 V") == 1
    assert "Try lower" not in text_of(explorer)
    release.set()
    until(verdict(explorer).children[0], "value", lambda html: "Try lower" in html)


@pytest.mark.parametrize("layout", [tw.Lattice.preset("square", 0.5, unit=5e-5), ARRAY])
def test_under_a_bias_the_scene_shows_what_the_ion_feels(opened, layout):
    view = opened(tw.view, tw.optimize(layout, 60), bias=True, slice=True, isosurface=True)
    point = view.point
    field = point.design.field
    per_volt = point.drive.charge / point.drive.energy

    def rise(places):
        static = field.potential(places) - field.potential(point.positions[0])
        return field.pseudopotential(places) + point.bias * per_volt * static

    barrier = point.depth[0] / point.electronvolts(1)
    assert point.bias and barrier > 1.2 * tw.trap_depth(point.design)[0].eta / layout.sizes[0] ** 2
    saddles = [each["at"] for each in view.viewer.picture["labels"] if "saddle" in each["text"]]
    assert saddles and rise(np.array(saddles)) == pytest.approx(barrier, rel=1e-3)
    mesh = view.scene["slice"]
    assert mesh["pseudopotential"][::97] == pytest.approx(
        rise(mesh.points[::97]), rel=0.05, abs=0.02 * barrier
    )
    assert rise(view.scene["isosurface"].points[::23]) == pytest.approx(0.9 * barrier, rel=0.15)


@pytest.mark.parametrize(("name", "value"), [("voltage", 33), ("voltage", 100), ("frequency", 9e7)])
def test_setting_the_drive_by_hand_turns_it_off(opened, name, value):
    explorer = opened(tw.Explorer, "square", 0.3)
    explorer.choose_drive(bias=True)
    explorer.height = 0.4
    setattr(explorer, name, value)
    explorer.wait()
    assert not explorer.auto_drive
    assert getattr(explorer, name) == getattr(explorer.point, name) == value


@pytest.mark.slow
def test_every_figure_holds_and_none_is_red(opened):
    explorer = opened(tw.Explorer, "triangular", 0.75, voltage=100, frequency=10e6)
    menu = control(explorer, "paper's figure")
    placeholder, *figures = dict(menu.options).values()
    assert menu.value == placeholder and len(figures) == 13
    for figure in figures:
        menu.value = figure
        explorer.wait()
        assert (explorer.figure, explorer.auto_drive) == (figure, True) and not is_red(explorer)
        assert explorer.point.holds.all(), figure
    assert "µeV" in text_of(explorer) and "loading takes a depth of 10 meV" in text_of(explorer)
    explorer.max_voltage = 5
    explorer.wait()
    assert "too faint for real ions" in text_of(explorer) and not is_red(explorer)
    explorer.height = 0.6
    assert menu.value == placeholder


def test_a_design_without_a_size_is_asked_for_one_before_any_verdict(opened, tmp_path):
    design = tw.optimize(tw.Lattice.preset("triangular", 0.75))
    view = opened(tw.view, design)
    assert (view.unit, view.point, view.error, view.design.layout.unit) == (None, None, "", None)
    assert "this design has none yet" in text_of(view) and not is_red(view)
    assert f"{tw.trap_depth(design)[0].eta:.1e}".replace("e-0", "e-") in text_of(view)
    assert download(view, "Download the mask", tmp_path) is None
    assert tw.load(download(view, "Download the design", tmp_path)).layout.unit is None
    control(verdict(view), "spacing d (µm)").value = 40
    view.wait()
    assert view.point.holds.all() and view.design.layout.unit == view.point.unit == 40e-6
    assert not controls(verdict(view), "spacing d (µm)")
    assert is_red(opened(tw.view, design, unit=1e-4, voltage=50, frequency=2e8))


@pytest.mark.parametrize("drive", [{"voltage": 100, "frequency": 100e6}, {}])
def test_no_red_judgement_where_a_grid_is_too_small_to_tell(opened, drive):
    ring = tw.optimize(tw.FiniteArray([tw.Site((0, 0, 1))]))
    step = 2e-4
    corner = ring.nulls[0] - 5 * step
    grid = pv.ImageData(dimensions=[11] * 3, spacing=[step] * 3, origin=corner)
    grid["V"] = ring.field.potential(np.asarray(grid.points))
    design = tw.evaluate(tw.ElectrodeSet(ring.layout.sites, {"rf": grid}, distance=1), "rf")
    view = opened(tw.view, design, unit=1e-4, **drive)
    assert not view.point.holds[0] and not is_red(view)
    assert "too small to tell" in text_of(view) and "No drive" not in text_of(view)


@pytest.mark.parametrize(
    "settings",
    [
        {"height": 0.3, "voltage": 1000, "frequency": 2e8},
        {"height": 0.3, "bias": 8},
        {"height": 0.8, "unit": 1e-7},
        {"height": 1.6},
    ],
)
@pytest.mark.slow
def test_the_button_beside_a_red_verdict_mends_it(opened, settings):
    explorer = opened(tw.Explorer, "square", resolution=100, **settings)
    assert is_red(explorer)
    button = verdict(explorer).children[2]
    until(button, "description", bool)
    assert button.layout.display != "none"
    button.click()
    explorer.wait()
    assert explorer.point.holds.all() and not is_red(explorer)


def test_a_launched_ion_is_drawn_until_the_next_change(opened):
    explorer = opened(tw.ArrayExplorer, count=1)
    layers = tab(explorer, "Drive")
    click(layers, "Launch an ion")
    explorer.wait()
    path = explorer.scene["trajectory"].points
    assert np.allclose(path[0], explorer.point.positions[0]) and "stayed for" in text_of(layers)
    assert 1 < np.ptp(path, axis=0).max() < 60
    half = 1e3 * explorer.point.usable_depth[0] / 2
    assert control(layers, "ion's energy (meV)").value == pytest.approx(half, rel=0.01)
    assert explorer.viewer.picture["closeUp"]["radius"] < np.ptp(path, axis=0).max()
    control(layers, "ion's energy (meV)").value = 2
    click(layers, "Launch an ion")
    explorer.wait()
    assert "An ion with 2 meV" in text_of(layers)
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
