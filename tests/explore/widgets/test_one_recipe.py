"""A design stays the same on its way through a file, the Code tab and a sweep."""

import json
import subprocess
import sys

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw

from .user import (
    click,
    control,
    download,
    listings,
    open_file,
    reopened,
    shown_code,
    text_of,
    upload,
)

# What a widget shows, as data. It is text, since a fresh process runs it too.
FINDINGS = """
def findings(widget):
    widget.wait(300)
    return {"error": widget.error} | figures(widget.point)

def figures(point):
    design = point.design
    return {
        "kappa": design.kappa.tolist(),
        "nulls": design.nulls.tolist(),
        "size": design.layout.unit,
        "drive": [point.ion, point.voltage, point.frequency, point.bias, point.unit],
        "holds": point.holds.tolist(),
        "secular": point.secular.tolist(),
        "depth": point.usable_depth.tolist(),
        "lead": design.layout.fixed_rf.area,
        "rule": design.rule.min_feature if design.rule else 0,
    }
"""
exec(FINDINGS, defined := {})
findings = defined["findings"]
figures = defined["figures"]


def assert_same(found, expected):
    """To the last bit."""
    np.testing.assert_equal(found, {name: expected[name] for name in found})


def in_a_fresh_process(widget, height, folder):
    *steps, call = listings(widget)[1].rsplit("\n\n", 1)
    script = (
        f"import json\n{FINDINGS}\n{''.join(steps)}\nwidget = {call}\nfirst = findings(widget)\n"
        f"widget.height = {height!r}\nprint(json.dumps([first, findings(widget)]))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=folder, text=True)
    assert not run.returncode, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


def set_at_random(widget, rng):
    """By the controls, as a user does."""

    def maybe(chance, label, *values):
        is_taken = rng.random() < chance
        if is_taken:
            control(widget, label).value = values[rng.integers(len(values))]
        return is_taken

    if isinstance(widget, tw.Explorer):
        maybe(1, "lattice", "square", "honeycomb", "triangular")
        maybe(1, "z/d", 0.3, 0.333, 0.42)
        maybe(1, "resolution", 60, 75)
        maybe(0.6, "spacing d (µm)", 40, 55.5)
        maybe(0.3, "Remove spurious traps", True)
        if rng.random() < 0.25:
            control(widget, "chip's ions").value = 2
            click(widget, "Make a chip")
    else:
        maybe(1, "array", "polygon", "chain")
        maybe(1, "ions", 2, 3)
        maybe(1, "spacing (µm)", 60, 77.5)
        maybe(0.5, "Add an rf lead", True)
    maybe(0.4, "x : y ratio", 0.7, 1.5)
    maybe(0.3, "Add a cover", True)
    maybe(0.4, "Choose the best signs", True)
    maybe(0.25, "narrowest metal (µm)", 2)
    maybe(0.5, "gap (µm)", 1)
    maybe(0.5, "ion", "25Mg+", "40Ca+")
    maybe(0.5, "highest rf (V)", 250)
    if rng.random() < 0.3:
        widget.site_panel.edit("move", 0, by=[0.03 * widget.height, 0, 0])
    maybe(0.3, "Hold q", True)
    maybe(0.3, "rf drive", "chosen with a bias")
    if maybe(0.4, "rf drive", "typed"):
        maybe(0.6, "rf voltage (V)", 80)
    if not widget.auto_bias:
        maybe(0.25, "bias (V)", 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("make", [tw.Explorer, tw.ArrayExplorer])
def test_every_way_gives_the_same_design_and_the_same_next_one(opened, tmp_path, make, seed):
    widget = opened(make)
    set_at_random(widget, np.random.default_rng(seed))
    first = findings(widget)
    assert not first["error"]
    file = download(widget, "Download the design", tmp_path)
    assert_same(figures(tw.OperatingPoint(tw.load(file))), first)
    assert_same(figures(tw.OperatingPoint(widget.design)), first)
    assert_same(figures(shown_code(widget, "point")), first)
    for make_again in tw.view, tw.ArrayExplorer:
        assert_same(findings(opened(make_again, tw.load(file))), first)
    sweeper = widget.sweep_from_here()
    sweeper.stop()
    next_height = float(f"{0.9 * widget.height:.12g}")
    from_code = in_a_fresh_process(widget, next_height, tmp_path)
    widget.height = next_height
    second = findings(widget)

    for found, expected in zip(from_code, (first, second), strict=True):
        assert_same(found, expected)

    other = opened(make)
    upload(other, file.read_bytes(), file.name, step=10**6)
    assert_same(findings(other), first)
    other.height = next_height
    assert_same(findings(other), second)
    assert (other.gap, other.max_voltage) == (widget.gap, widget.max_voltage)

    assert_same(findings(sweeper.view), first)
    sweeper.pick(4)
    assert_same(findings(sweeper.view), second)
    click(sweeper, "Open in an explorer")
    assert_same(findings(sweeper.children[-1]), second)
    assert sweeper.children[-1].gap == widget.gap


@pytest.mark.slow
def test_a_lead_from_a_file_follows_the_sites(opened, tmp_path):
    array = tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.4), 7, spacing=100, unit=1e-6)
    arrays = opened(tw.ArrayExplorer, count=1)
    open_file(arrays, tw.add_lead(tw.optimize(array), 50, 90), tmp_path)
    assert control(arrays, "Add an rf lead").value and arrays.arrangement == "triangular"
    arrays.spacing = 60
    arrays.height = 25
    arrays.wait()
    lead = arrays.design.layout.fixed_rf
    (fed,) = [piece for piece in arrays.design.electrodes if piece.intersects(lead.centroid)]
    assert fed.area > 2 * lead.area


def test_a_frozen_lead_that_is_cut_off_is_told(opened):
    sites = [tw.Site((0, 0, 40))]
    fed = tw.add_lead(tw.optimize(tw.FiniteArray(sites, unit=1e-6)), 30)
    arrays = opened(tw.ArrayExplorer, start=tw.optimize(fed.layout))
    assert "does not touch" not in text_of(arrays)
    arrays.height = 15
    arrays.wait()
    assert "does not touch" in text_of(arrays)


def test_the_best_signs_keep_the_resolution_of_a_design_from_code(opened):
    coarse = tw.optimize(tw.FiniteArray.polygon(3, 60, 30), resolution=25)
    best = tw.optimize(coarse.layout, resolution=25, signs="best")
    assert opened(tw.view, coarse, best_signs=True).design.kappa[0] == best.kappa[0]


@pytest.mark.parametrize("is_an_optimum", [True, False])
def test_the_code_of_an_opened_file_needs_no_file_of_its_name(
    opened, tmp_path, monkeypatch, is_an_optimum
):
    layout = tw.FiniteArray([tw.Site((0, 0, 40))], shapely.Point(5, 0).buffer(150))
    design = tw.optimize(layout, 40) if is_an_optimum else tw.isolated_ring(40)
    tw.save(design, tmp_path / "sent.trap")
    monkeypatch.chdir(tmp_path)
    tw.save(tw.optimize(tw.Lattice.preset("square", 0.5), 50), "design.trap")
    arrays = opened(tw.ArrayExplorer, count=1)
    upload(arrays, (tmp_path / "sent.trap").read_bytes(), "design.trap", step=10**6)
    assert ("tw.load" in listings(arrays)[0]) != is_an_optimum
    assert_allclose(opened(reopened, arrays).design.kappa, design.kappa, rtol=1e-9)


def test_downloads_have_names_that_tell_designs_apart(opened, tmp_path):
    explorer = opened(tw.Explorer, "square", 0.4, resolution=50)
    names = [download(explorer, "Download the design", tmp_path).name]
    for name, value in ("ratio", 2), ("voltage", 70), ("gap", 0.01):
        setattr(explorer, name, value)
        names.append(download(explorer, "Download the design", tmp_path).name)
    assert len(set(names)) == 4 and all(name.startswith("square-0.4-") for name in names)


def test_typed_lengths_keep_their_size_as_the_unit_changes(opened):
    arrays = opened(tw.ArrayExplorer, count=1, lead=20, gap=1, unit=2e-6)
    control(arrays, "narrowest metal (µm)").value = 3
    control(arrays, "layout unit (µm)").value = 4
    names = "lead's width", "gap", "narrowest metal", "height"
    assert [control(arrays, f"{name} (µm)").value for name in names] == [40, 2, 3, 120]
    assert (arrays.lead, arrays.gap, arrays.height) == (10, 0.5, 30)


def test_a_lead_comes_back_after_a_width_of_0_and_goes_with_its_chip(opened):
    explorer = opened(tw.Explorer, "square", 0.4, resolution=50)
    control(explorer, "chip's ions").value = 1
    click(explorer, "Make a chip")
    control(explorer, "Add an rf lead").value = True
    control(explorer, "lead's width (µm)").value = 35
    control(explorer, "lead's width (µm)").value = 0
    control(explorer, "Add an rf lead").value = True
    assert control(explorer, "lead's width (µm)").value == 35
    explorer.lattice = "kagome"
    explorer.wait()
    assert not (explorer.lead or explorer.error)


def test_a_figure_keeps_nothing_of_the_settings_before(opened):
    explorer = opened(tw.Explorer, bias=2, cover=4, resolution=60, figure="Fig. 1: kagome")
    assert not explorer.figure
    explorer.figure = "Fig. 1: square"
    explorer.wait()
    assert (explorer.point.bias, explorer.cover, explorer.resolution) == (0, None, 250)
    explorer.bias = 1
    assert not explorer.figure


@pytest.mark.parametrize(
    ("make", "layout"),
    [
        (tw.Explorer, tw.Lattice.preset("triangular", 0.5, cover=3)),
        (tw.ArrayExplorer, tw.FiniteArray.polygon(3, 60, 30, cover=300)),
    ],
)
def test_the_cover_is_a_switch_and_is_drawn(opened, make, layout):
    widget = opened(make)
    assert widget.cover is None and not widget.scene["cover"].n_points
    control(widget, "Add a cover").value = True
    widget.wait()
    assert widget.cover == layout.cover == pytest.approx(widget.scene["cover"].bounds[4])
    assert_allclose(widget.design.kappa, tw.optimize(layout).kappa, rtol=1e-9)
    widget.cover = 1.5 * widget.height
    widget.wait()
    assert "half the cover" in widget.error


def test_what_find_spurious_returns_cannot_change_the_next_answer():
    design = tw.optimize(tw.Lattice.preset("triangular", 0.75))
    with pytest.raises(ValueError, match="read-only"):
        tw.find_spurious(design)[0].position[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        tw.trap_depth(design)[0].saddle[:] = 0
