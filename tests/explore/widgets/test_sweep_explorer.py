"""The sweep explorer, by its controls and by the data that its chart is drawn from."""

import csv
import itertools
import threading

import ipywidgets as ipw
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import shapely

import trapwidgets as tw
from trapwidgets.explore.widgets.parts.worker import Worker

from .user import click, control, controls, download, parts_of, shown_code, text_of


def chart_of(sweeper):
    return next(part.data for part in parts_of(sweeper) if part.has_trait("picked"))


def test_the_sweep_explorer_stops_goes_on_and_picks(opened):
    reached, release = threading.Event(), threading.Event()

    def square(height):
        if height == 0.4:
            reached.set()
            release.wait(60)
        return tw.Lattice.preset("square", height)

    sweeper = tw.SweepExplorer(square, height=[0.3, 0.5, 0.4, -1])
    assert reached.wait(60)
    assert sweeper.table.height.tolist() == [0.3, -1]  # the ends come first
    sweeper.stop()
    release.set()
    sweeper.wait()
    assert 0.3 in sweeper.table.height.tolist() and 0.5 not in sweeper.table.height.tolist()
    sweeper.start()
    sweeper.pick(1)
    sweeper.wait()
    assert sweeper.table.depth[1] == pytest.approx(3.636e-5, rel=0.03)
    assert "1 failed" in text_of(sweeper)
    assert sweeper.view.design.kappa[0] == pytest.approx(0.041621, rel=3e-3)
    sweeper.close()


def test_the_sweep_explorer_reads_parameters_as_sweep_does(opened):
    def lattice(height, shape):
        return tw.Lattice.preset("square", height, **shape)

    parameters = {"height": [0.4, 0.5], "shape": {"ratio": 0.5, "tilt": 0}}
    table = opened(tw.SweepExplorer, lattice, **parameters).table
    assert table.equals(tw.sweep(lattice, depth=True, progress=False, **parameters))
    with pytest.raises(ValueError, match="beyond the limit"):
        tw.SweepExplorer(height=itertools.count(1))


@pytest.mark.slow
def test_clicks_alone_find_the_fastest_exchange_at_a_depth(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.25, 0.3, 0.35, 0.45])
    control(sweeper, "result shown").value = "exchange"
    control(sweeper, "spacing d (µm)").value = 40
    control(sweeper, "x axis").value = "depth_ev"
    control(sweeper, "depth (meV) ≥").value = 10
    sweeper.wait()

    table = sweeper.table
    deep = table[table.depth_ev >= 0.01]
    assert 0 < len(deep) < len(table) and (table.unit == 40e-6).all()
    assert f"is at z/d = {table.height[deep.exchange.idxmax()]}:" in text_of(sweeper)
    for mark in chart_of(sweeper)["marks"]:
        row = table.loc[mark["index"]]
        is_beaten = ((table.depth_ev > row.depth_ev) & (table.exchange > row.exchange)).any()
        assert (mark["x"], mark["y"]) == pytest.approx((1e3 * row.depth_ev, row.exchange))
        assert mark["best"] != is_beaten


def test_two_numbers_make_a_map_on_which_failures_tell_why(opened):
    axes = {"height": [0.3, 0.4, 0.5], "ratio": [-1, 1, 2]}
    sweeper = opened(tw.SweepExplorer, lattice="square", second="ratio", **axes)
    chart = chart_of(sweeper)
    expected = sweeper.table.pivot(index="height", columns="ratio", values="kappa")
    assert chart["kind"] == "map" and chart["contours"]
    np.testing.assert_array_equal(np.array(chart["cells"], float), expected)
    failed = [mark["text"] for mark in chart["marks"] if mark["state"] == "error"]
    assert len(failed) == 3 and all("ratio must be positive" in text for text in failed)


def test_the_marks_texts_follow_what_is_drawn_and_held(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.4], ion="9Be+")
    control(sweeper, "result shown").value = "exchange"
    for unit in 40, 80:
        control(sweeper, "spacing d (µm)").value = unit
        sweeper.wait()
        texts = [mark["text"] for mark in chart_of(sweeper)["marks"]]
        shown = [float(text.split("exchange = ")[1].split()[0]) for text in texts]
        assert shown == pytest.approx(sweeper.table.exchange.tolist(), rel=1e-3)

    control(sweeper, "result shown").value = "kappa"
    assert all("curvature κ = " in mark["text"] for mark in chart_of(sweeper)["marks"])


def test_a_picked_point_has_its_own_drive_and_working_code(opened):
    settings = {"ion": "25Mg+", "unit": 50e-6, "max_voltage": 70}
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.45], **settings)
    sweeper.pick(1)
    sweeper.wait()
    row = sweeper.table.loc[1]
    for point in sweeper.view.point, shown_code(sweeper.view, "point"):
        assert (point.voltage, point.unit, round(point.mass)) == (70, 50e-6, 25)
        assert point.frequency == row.frequency
        assert point.design.kappa[0] == row.kappa


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (tw.Explorer, {"lattice": "square", "height": 0.4, "ratio": 2}),
        (tw.ArrayExplorer, {"count": 1, "height": 40}),
    ],
)
@pytest.mark.slow
def test_a_sweep_from_here_goes_through_the_present_state(opened, make, settings):
    explorer = opened(make, voltage=80, frequency=150e6, **settings)
    click(explorer, "Sweep from here")
    explorer.sweep.wait()
    table = explorer.sweep.table
    (row,) = table[table.height == settings["height"]].itertuples()
    assert (row.kappa, row.q) == pytest.approx((explorer.design.kappa[0], explorer.point.q[0]))
    assert explorer.sweep.view.design.kappa == pytest.approx(explorer.design.kappa)


def test_the_table_downloads_with_text_as_text(opened, tmp_path):
    def layout(height, note):
        return tw.Lattice.preset("square", height)

    note = '=1+1,"µ"'
    sweeper = opened(tw.SweepExplorer, layout, height=[0.5, -1], note=note)
    with download(sweeper, "CSV", tmp_path).open(encoding="utf-8-sig", newline="") as file:
        good, failed = csv.DictReader(file)
    assert float(good["kappa"]) == sweeper.table.kappa[0] and float(failed["height"]) == -1
    assert good["note"] == "'" + note


def test_values_that_differ_only_late_in_their_repr_are_two_points(opened):
    def chip(height, region):
        return tw.FiniteArray([tw.Site((0, 0, height))], region)

    disc = shapely.Point(0, 0).buffer(5)
    regions = [disc, shapely.Polygon(disc.exterior, [shapely.box(-3, -1.5, -0.7, 1.5).exterior])]
    sweeper = opened(tw.SweepExplorer, chip, height=[1, 1.1], region=regions)
    for index, region in enumerate(regions):
        sweeper.pick(index)
        sweeper.wait()
        kappa = tw.optimize(chip(1, region)).kappa[0]
        assert sweeper.view.design.kappa[0] == sweeper.table.kappa[index] == kappa
        assert shown_code(sweeper.view).kappa[0] == pytest.approx(kappa, rel=1e-9)


def test_a_layout_in_micrometres_keeps_its_size_when_it_gets_an_ion(opened):
    def pair(apart, size):
        return tw.FiniteArray.chain(2, apart, 30, unit=size)

    sweeper = opened(tw.SweepExplorer, pair, apart=[60, 80], size=1e-6, quantity="exchange")
    assert sweeper.view.point.unit == 1e-6 and sweeper.table.exchange.between(50, 2000).all()

    with pytest.raises(ValueError, match="needs the real size"):
        tw.SweepExplorer(pair, apart=[60, 80], size=None, ion="9Be+")
    unsized = opened(tw.SweepExplorer, pair, apart=[60, 80], size=None)
    control(unsized, "result shown").value = "exchange"
    assert "have no size" in text_of(unsized) and unsized.view.point is None
    control(unsized, "layout unit (µm)").value = 1
    control(unsized, "result shown").value = "exchange"
    unsized.wait()
    assert unsized.table.exchange.equals(sweeper.table.exchange)
    assert "have no size" not in text_of(unsized)


def test_a_sweep_from_sites_without_a_height_says_why_not(opened):
    grid = pv.ImageData(dimensions=(9, 9, 9), spacing=(0.1,) * 3, origin=(-0.4,) * 3)
    grid["potential"] = 0.3 + grid.points**2 @ [-0.5, -0.5, 1]
    arrays = opened(
        tw.ArrayExplorer, tw.ElectrodeSet([tw.Site((0, 0, 0))], {"caps": grid}, distance=1)
    )
    click(arrays, "Sweep from here")
    assert "these sites have none" in text_of(arrays)


def test_a_bias_in_volts_gets_the_drive_that_suits_it():
    lab = {"count": 3, "spacing": 40, "height": 40, "ion": "9Be+", "progress": False}
    (chosen, *_) = tw.sweep(**lab, bias=True).itertuples()
    (held, *_) = tw.sweep(**lab, bias=chosen.bias_volts).itertuples()
    assert held.depth_ev > 0.9 * chosen.depth_ev


def test_held_switches_keep_their_meaning_and_counts_are_whole(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.45, 0.5], suppress="minima")
    assert "last site's strength" not in dict(control(sweeper, "parameter").options)
    control(sweeper, "Remove spurious traps").value = False
    control(sweeper, "Remove spurious traps").value = True
    control(sweeper, "resolution").value = 60.0
    sweeper.wait()
    assert sweeper.table.suppress.tolist() == ["minima"] * 2 and sweeper.table.error.isna().all()
    control(sweeper, "lattice").value = "honeycomb"
    assert "last site's strength" in dict(control(sweeper, "parameter").options)


def test_a_range_can_pass_through_one_point(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.35, 0.4], resolution=50)
    control(sweeper, "from").value = 0.4
    control(sweeper, "to").value = 0.5
    sweeper.wait()
    assert sweeper.table.height.tolist() == [0.4, 0.45, 0.5]


def test_the_picked_point_is_no_second_explorer_but_opens_one(opened):
    lab = {"resolution": 50, "quantity": "exchange", "unit": 40e-6}
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.4, 0.5], **lab)
    sweeper.pick(1)
    sweeper.wait()
    exchange = f"exchange {sweeper.table.exchange[1]:.4g} Hz"
    assert "The point at z/d = 0.5" in text_of(sweeper.view) and exchange in text_of(sweeper.view)
    assert not any(isinstance(part, ipw.Tab) for part in parts_of(sweeper.view))
    click(sweeper, "Open in an explorer")
    explorer = sweeper.children[-1]
    explorer.wait()
    assert explorer.point.settings == sweeper.view.point.settings and explorer.height == 0.5
    explorer.height = 0.3
    explorer.wait()
    assert sweeper.view.design.nulls[0, 2] == pytest.approx(0.5)


def test_a_limit_outlasts_its_axis_and_marks_the_points_that_miss_it(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.5], against="depth_ev")
    sweeper.bound = sweeper.table.depth_ev.mean()
    control(sweeper, "x axis").value = "barrier_ev"
    control(sweeper, "x axis").value = ""
    assert [mark["state"] for mark in chart_of(sweeper)["marks"]] == ["good", "misses"]
    assert "misses the limit on depth" in chart_of(sweeper)["marks"][1]["text"]
    control(sweeper, "depth (meV) ≥").value = 0
    assert [mark["state"] for mark in chart_of(sweeper)["marks"]] == ["good", "good"]


def test_a_searchs_points_go_with_what_it_had_freed(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.4, 0.5], resolution=40)
    control(sweeper, "also vary").value = "ratio"
    click(sweeper, "Find the best")
    sweeper.wait(300)
    assert sweeper.table.ratio.nunique() > 1
    click(sweeper, "✕")
    sweeper.wait()
    assert sweeper.table.ratio.tolist() == [1, 1] and not chart_of(sweeper)["searched"]
    assert "x : y ratio = 1" in chart_of(sweeper)["held"] and "best" not in text_of(sweeper)


def test_a_search_that_finds_nothing_says_so_in_the_screens_words(opened):
    lab = {"resolution": 40, "against": "secular", "bound": 5e8}
    sweeper = opened(tw.SweepExplorer, lattice="square", height=np.array([0.4, 0.5]), **lab)
    click(sweeper, "Find the best")
    sweeper.wait(300)
    assert "meets lowest frequency ≥ 500 MHz: the nearest has" in text_of(sweeper)
    control(sweeper, "highest rf (V)").value = -5
    assert "highest rf (V) must be positive, got -5" in text_of(sweeper)


def test_a_foundrys_lengths_stay_in_micrometres_while_the_height_is_held(opened, tmp_path):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.4], resolution=50)
    control(sweeper, "rf drive").value = "chosen with a bias"
    control(sweeper, "Hold the ions' height").value = True
    control(sweeper, "narrowest metal (µm)").value = 2
    control(sweeper, "from").value = 0
    sweeper.wait()
    assert sweeper.table.error.notna().tolist() == [True, False]
    control(sweeper, "from").value = 0.3
    sweeper.wait()
    table = sweeper.table
    assert (table.min_feature * table.unit).tolist() == pytest.approx([2e-6, 2e-6])
    assert {"narrowest metal = 2 µm", "bias = chosen"} <= {*chart_of(sweeper)["held"]}
    with download(sweeper, "CSV", tmp_path).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["bias (V)"]) for row in rows] == table.bias_volts.tolist()
    assert [float(row["min_feature (m)"]) for row in rows] == [2e-6, 2e-6]

    control(sweeper, "layout").value = "finite array"
    assert not controls(sweeper, "Hold the ions' height")
    assert sweeper.view.dispatcher.request.recipe.unit == 1e-6


def test_lengths_are_not_called_micrometres_where_the_size_follows_from_the_height(opened):
    lab = {"count": 1, "height": [20, 40], "ion_height": 30e-6}
    sweeper = opened(tw.SweepExplorer, **lab)
    assert chart_of(sweeper)["x"]["label"] == "height (units)"


def test_a_worker_outlives_an_error_in_showing_an_error(capsys):
    def fail(*_):
        raise ValueError("no good")

    worker = Worker(on_error=fail)
    done = threading.Event()
    worker.submit(fail)
    worker.wait(60)
    worker.submit(done.set)
    assert done.wait(60) and "no good" in capsys.readouterr().err


def test_the_drive_comes_back_as_it_was_and_is_in_the_files(opened, tmp_path):
    lab = {"ion": "25Mg+", "unit": 40e-6, "max_voltage": 70}
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.4, 0.5], **lab)
    for drive in "none: κ and η only", "typed", "chosen":
        control(sweeper, "rf drive").value = drive
        sweeper.wait()
        assert sweeper.view.point.unit == 40e-6
    assert {"spacing d = 40 µm", "ion = 25Mg+", "highest rf = 70 V", "tilt = 0 °"} <= {
        *chart_of(sweeper)["held"]
    }
    with download(sweeper, "CSV", tmp_path).open(encoding="utf-8-sig", newline="") as file:
        row, _ = csv.DictReader(file)
    assert (row["unit (m)"], row["tilt (°)"], row["max_voltage (V)"]) == ("4e-05", "0", "70")
    assert float(row["depth_ev (eV)"]) == sweeper.table.depth_ev[0]


def test_an_unfinished_map_claims_only_what_was_computed():
    reached = threading.Event()
    release = threading.Event()

    def square(height, ratio):
        if ratio == 1.5:
            reached.set()
            release.wait(60)
        return tw.Lattice.preset("square", height, ratio)

    axes = {"height": [0.3, 0.4, 0.5], "ratio": [1, 1.5, 2], "resolution": 50}
    sweeper = tw.SweepExplorer(square, second="ratio", **axes)
    assert reached.wait(60)
    sweeper.stop()
    chart = chart_of(sweeper)
    is_done = np.isfinite(np.array(chart["cells"], float))
    assert is_done.sum() == len(sweeper.table) < 9 and not chart["contours"]
    assert (np.isfinite(np.array(chart["guesses"], float)) == ~is_done).all()
    sweeper.against = "depth"
    sweeper.bound = 1
    assert "No point so far" in text_of(sweeper)
    control(sweeper, "points").value = 0
    release.set()
    sweeper.start()
    sweeper.wait()
    assert "number of points must be" in text_of(sweeper) and "No point holds" in text_of(sweeper)
    sweeper.close()


@pytest.mark.slow
def test_clicks_alone_find_the_best_within_two_limits(opened):
    lab = {"ion": "25Mg+", "max_voltage": 150, "resolution": 60, "quantity": "exchange"}
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.25, 0.35, 0.5], **lab)
    control(sweeper, "Hold the ions' height").value = True
    for column, label, value in ("depth_ev", "depth", 10), ("barrier_ev", "barrier", 2):
        control(sweeper, "add a limit").value = column
        control(sweeper, f"{label} (meV) ≥").value = value
    control(sweeper, "also vary").value = "q"
    click(sweeper, "Find the best")
    sweeper.wait(300)

    point = sweeper.view.point
    assert "The best found is at z/d" in text_of(sweeper) and "depth binds" in text_of(sweeper)
    assert 0.01 * 0.999 < point.usable_depth[0] < 0.0105 and len(chart_of(sweeper)["searched"]) > 20
    assert point.positions[0, 2] * point.unit == pytest.approx(30e-6)
    assert shown_code(sweeper.view, "point").usable_depth == pytest.approx(point.usable_depth)


def test_a_search_that_is_stopped_keeps_its_best_so_far():
    reached = threading.Event()
    release = threading.Event()
    heights = set()

    def square(height):
        heights.add(height)
        if len(heights) == 13 and not reached.is_set():
            reached.set()
            release.wait(60)
        return tw.Lattice.preset("square", height)

    sweeper = tw.SweepExplorer(square, height=[0.3, 0.6], resolution=50)
    sweeper.against = "height"
    sweeper.bound = 0.4
    click(sweeper, "Find the best")
    assert reached.wait(60)
    click(sweeper, "Stop")
    release.set()
    sweeper.wait(60)
    allowed = sweeper.table[sweeper.table.height >= 0.4]
    assert (
        "was stopped" in text_of(sweeper) and sweeper.view.design.kappa[0] in allowed.kappa.values
    )
    assert sweeper.view.design.nulls[0, 2] < 0.45
    sweeper.close()


def test_another_ion_is_known_at_once_and_rightly(opened):
    lab = {"lattice": "square", "height": [0.3, 0.5], "unit": 40e-6, "bias": 0.5, "noise": 2e-12}
    sweeper = opened(tw.SweepExplorer, ion="9Be+", **lab)
    control(sweeper, "ion").value = "171Yb+"
    expected = tw.sweep(ion="171Yb+", **lab, depth=True, progress=False)
    pd.testing.assert_frame_equal(sweeper.table, expected, rtol=1e-6)


def test_freeing_a_held_value_keeps_the_points_that_are_finished(opened):
    sweeper = opened(tw.SweepExplorer, lattice="square", height=[0.3, 0.5], ion="9Be+")
    depths = sweeper.table.depth_ev.tolist()
    for name in "q", "bias", "ratio", "cover":
        with sweeper.view.dispatcher.lock:  # so that nothing can be computed again
            control(sweeper, "also vary").value = name
            assert name in sweeper.table and sweeper.table.depth_ev.tolist() == depths
