"""Sites by hand, the verdict, drafts, the pin and opened designs."""

import threading

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.method.layouts.presets import shape_of, trap_shape

from .user import control, open_file, shown_code, text_of, until


@given(st.floats(0.1, 4), st.floats(0, 90), *[st.floats(0, 360)] * 2, st.sampled_from([-2, 0.5]))
def test_the_shape_of_a_site_is_read_back(ratio, tilt, turn, roll, factor):
    found, *shape = shape_of(curvature := factor * trap_shape(ratio, tilt, turn, roll))
    assert_allclose(found * trap_shape(*shape), curvature, atol=1e-4)


@pytest.mark.slow
def test_setting_sites_solves_for_just_those(opened):
    explorer = opened(tw.Explorer, "square", 0.4, resolution=80)
    assert explorer.sites == list(explorer.design.layout.sites)
    sites = [tw.Site((0.1, 0, 0.3)), tw.Site.from_frequencies((0.5, 0.5, 0.25), (1, 1.5, 2.5))]
    explorer.sites = sites
    explorer.wait()
    assert_allclose(explorer.design.kappa, tw.optimize(tw.Lattice(np.eye(2), sites), 80).kappa)
    assert_allclose(shown_code(explorer).kappa, explorer.design.kappa, rtol=1e-8)
    assert explorer.height == 0.275
    explorer.height = 0.1375  # halves all heights
    explorer.wait()
    assert_allclose(explorer.design.nulls, [[0.1, 0, 0.15], [0.5, 0.5, 0.125]])
    explorer.lattice = "kagome"
    explorer.wait()
    assert explorer.sites == list(tw.Lattice.preset("kagome", 0.1375).sites)


def test_an_impossible_place_keeps_the_picture_and_says_why(opened):
    arrays = opened(tw.ArrayExplorer, count=2)
    design, edit = arrays.design, arrays.site_panel.edit
    edit("move", 0, to=design.nulls[1, :2].tolist())
    arrays.wait()
    assert "coincide" in arrays.error and arrays.design is design
    arrays.sites = []
    arrays.wait()
    assert "at least one" in arrays.error and arrays.design is design
    edit("move", 0, by=[200, 0, 5])
    arrays.wait()
    edit("add", 1)
    arrays.wait()
    assert not arrays.error and arrays.design.nulls[0].tolist() == pytest.approx([230, 0, 35])
    assert_allclose(shown_code(arrays).kappa, arrays.design.kappa, rtol=1e-3)


def test_the_sliders_of_the_chosen_site_change_it_alone(opened):
    arrays = opened(tw.ArrayExplorer, count=2)
    panel, first = arrays.site_panel, arrays.sites[0]
    panel.chosen = 1
    panel.turn, panel.z, panel.ratio, panel.tilt = 90, 25, 0.5, 20
    arrays.wait()
    assert arrays.sites[0] == first and arrays.design.nulls[1, 2] == 25
    assert_allclose(arrays.design.layout.curvatures[1], trap_shape(0.5, 20, 90), atol=1e-12)
    panel.remove()
    panel.remove()
    arrays.wait()
    assert arrays.sites == [first] and len(arrays.design.kappa) == 1


@pytest.mark.slow
def test_a_draft_comes_first_and_is_marked(opened):
    explorer = opened(tw.Explorer, "kagome", 0.4)
    seen = []
    drafted = threading.Event()

    def look(_):
        seen.append(
            (explorer.scene["ellipsoids"].center[2], explorer.viewer.busy, text_of(explorer))
        )
        drafted.set()

    explorer.children[1].children[3].children[0].observe(
        lambda change: "…" in change.new and look(change), "value"
    )
    explorer.height = 0.5
    assert drafted.wait(60)
    explorer.wait()
    height, busy, text = seen[0]
    assert height == pytest.approx(0.5) and busy == "draft" and "≈ 0.07 " in text
    assert "hold their" not in text and "holds its" not in text
    assert explorer.design.kappa[0] == tw.optimize(tw.Lattice.preset("kagome", 0.5)).kappa[0]
    assert "≈" not in text_of(explorer) and not explorer.viewer.busy


def test_a_draft_without_an_exact_solution_is_taken_back(opened):
    explorer = opened(tw.Explorer, "square", 0.4)
    design = explorer.design
    explorer.resolution = 2000
    explorer.sites = [tw.Site((x, y, 0.2)) for x in (0, 0.25, 0.5, 0.75) for y in (0, 0.3, 0.6)]
    until(explorer.viewer, "busy", lambda busy: not busy)
    assert explorer.design is design and "beyond the limit" in explorer.error
    assert explorer.scene["ellipsoids"].center[2] == pytest.approx(0.4) and explorer.viewer.old


def test_failing_sites_are_marked_until_a_drive_is_chosen(opened):
    explorer = opened(tw.Explorer, "triangular", 0.75, voltage=50, frequency=2e8)
    assert explorer.scene["failing"].n_points and "first of 2 problems" in text_of(explorer)
    explorer.choose_drive()
    explorer.wait()
    assert explorer.point.holds.all() and explorer.point.q[0] == pytest.approx(0.3, rel=1e-3)
    assert not explorer.scene["failing"].n_points and "holds its ion" in text_of(explorer)
    assert "3 phonon bands" in text_of(explorer) and explorer.scene["spurious"].n_points
    explorer.bias = 0.9 * 3.75
    explorer.wait()
    assert explorer.point.holds.all() and not explorer.scene["spurious"].n_points


@pytest.mark.slow
def test_the_switch_names_a_bias_that_works_where_nulls_remain(opened):
    explorer = opened(
        tw.Explorer, "kagome", 0.3, resolution=60, suppress=True, voltage=100, frequency=2e8
    )
    bias = float(text_of(explorer).split("a bias of ")[1].split(" V")[0])
    assert len(explorer.point.spurious) == 2
    explorer.suppress, explorer.bias = False, bias
    explorer.wait()
    assert explorer.point.holds.all() and not len(explorer.point.spurious)


@pytest.mark.slow
def test_a_figure_sets_all_the_controls(opened):
    explorer = opened(tw.Explorer, ratio=2)
    explorer.figure = "Fig. 3: bilayer"
    explorer.wait()
    assert_allclose(explorer.design.kappa, [6.414e-4, 6.101e-3], rtol=3e-3)
    explorer.figure = "Fig. 2: square, z/d = 0.2"
    explorer.wait()
    assert explorer.design.suppression.removed and explorer.figure
    explorer.height = 0.5
    assert not explorer.figure


def test_a_pin_shows_the_changes(opened):
    explorer = opened(tw.Explorer, "square", 0.3, voltage=50, frequency=2e8)
    explorer.pin()
    before = explorer.point.depth[0]
    explorer.height = 0.4
    explorer.wait()
    assert "κ 0.1274 → 0.07408 (-41.9 %)" in text_of(explorer)
    assert f"({100 * (explorer.point.depth[0] / before - 1):.1f} %)" in text_of(explorer)
    pin = explorer.children[1].children[0].children[0]
    assert pin.children[0].scene["ellipsoids"].center[2] == pytest.approx(0.3)
    explorer.unpin()
    assert "the pin" not in text_of(explorer) and not pin.children


@pytest.mark.slow
def test_an_opened_preset_sets_the_sliders(opened, tmp_path):
    explorer = opened(tw.Explorer, "square")
    layout = tw.Lattice.preset("honeycomb", 0.35, 0.5, 20, strength=1.5)
    open_file(explorer, tw.optimize(layout, 90), tmp_path)
    names = "lattice", "height", "ratio", "tilt", "strength", "resolution"
    settings = [getattr(explorer, name) for name in names]
    assert settings == ["honeycomb", *map(pytest.approx, (0.35, 0.5, 20, 1.5, 90))]
    explorer.tilt = 0
    explorer.wait()
    assert "preset" in text_of(explorer) and explorer.design.nulls[0, 2] == pytest.approx(0.35)


@pytest.mark.slow
def test_an_opened_design_keeps_its_metal_and_its_switches(opened, tmp_path):
    arrays = opened(tw.ArrayExplorer, count=1)
    layout = tw.FiniteArray(
        [tw.Site((5, 0, 40))], shapely.box(-90, -120, 90, 120), cover=300, unit=1e-6
    )
    design = tw.optimize(layout, min_feature=2)
    open_file(arrays, design, tmp_path)
    assert (
        arrays.count,
        arrays.height,
        arrays.min_feature,
        control(arrays, "narrowest metal (µm)").value,
    ) == (1, 40, 2, 2)
    assert arrays.design.kappa == design.kappa and arrays.sites == list(layout.sites)
    control(arrays, "narrowest metal (µm)").value = 0
    arrays.wait()
    assert arrays.design.rule is None and arrays.design.gap < 1e-6
    arrays.height = 36
    arrays.wait()
    assert arrays.design.layout.region.equals(layout.region) and arrays.design.layout.cover == 300
    assert_allclose(shown_code(arrays).nulls, [[5, 0, 36]])


@pytest.mark.slow
def test_the_files_tab_takes_a_minimum_feature_in_micrometres(opened):
    explorer = opened(tw.Explorer, "square", 0.3, unit=50e-6)
    control(explorer, "narrowest metal (µm)").value = 5
    explorer.wait()
    assert explorer.design.rule.min_feature == pytest.approx(0.1)
    assert_allclose(shown_code(explorer).kappa, explorer.design.kappa, rtol=1e-6)
    assert "narrower than 5 µm" in text_of(explorer)
    control(explorer, "narrowest metal (µm)").value = -1
    explorer.wait()
    assert "narrowest metal (µm) must not be negative, got -1" in text_of(explorer)


@pytest.mark.parametrize("rule", [None, 0.05])
@pytest.mark.slow
def test_the_code_keeps_the_patches_and_constraints_of_an_opened_design(opened, tmp_path, rule):
    layout = tw.Lattice.preset("honeycomb", 0.5)
    bound = tw.Constraint((0, 0, 1), "z", 0)
    design = tw.optimize(layout, 40, "parallelogram", constraints=[bound], min_feature=rule)
    view = opened(tw.view, design)
    open_file(view, design, tmp_path)
    view.min_feature = 0
    view.best_signs = True
    view.wait()
    again = shown_code(view)
    assert again.constraints == view.design.constraints == (bound,)
    assert rule or again.pattern.shape == (40, 40)
    assert_allclose(again.kappa, view.design.kappa, rtol=1e-9)
