"""Long work says how far it is, and gives way."""

import threading

import numpy as np
import pytest

import trapwidgets as tw
from trapwidgets.progress import watched_by

from .user import click, control, controls, download, html_of, message, text_of, until


def busy_line(widget):
    return next(part for part in widget.children[1].children if controls(part, "Stop"))


def when_long(widget):
    """Return once the Stop button shows."""
    shown = threading.Event()
    for part in widget.children[1].children:
        part.layout.observe(lambda _: controls(widget, "Stop") and shown.set(), "display")
    assert controls(widget, "Stop") or shown.wait(120)


@pytest.fixture
def heavy(opened):
    arrays = opened(tw.ArrayExplorer, count=1)
    assert "holds its ion" in text_of(arrays) and not controls(arrays, "Stop")
    arrays.sites = [tw.Site((70 * (i % 7) + i, 70 * (i // 7), 30)) for i in range(45)]
    return arrays


@pytest.mark.slow
def test_no_old_verdict_stands_while_a_new_design_is_solved(heavy):
    assert "holds its ion" not in text_of(heavy) and heavy.point is None
    when_long(heavy)
    until(busy_line(heavy).children[0], "value", lambda value: "Step" in value)
    assert "<progress" in html_of(heavy) and "holds its ion" not in text_of(heavy)


def test_stop_ends_the_work_and_says_so(heavy, tmp_path):
    when_long(heavy)
    click(heavy, "Stop")
    heavy.wait(120)
    assert "stopped" in heavy.error and "Stopped" in text_of(heavy) and heavy.point is None
    assert heavy.viewer.busy == "stopped" and controls(heavy, "Go on")
    assert not controls(heavy, "Stop")
    assert download(heavy, "Download the mask", tmp_path) is None
    heavy.undo()
    assert not heavy.error and "holds its ion" in text_of(heavy)


def test_a_newer_request_does_not_wait_for_the_older(heavy):
    sizes = []
    heavy.viewer.observe(lambda _: sizes.append((len(heavy.sites), heavy.viewer.busy)), "picture")
    when_long(heavy)
    heavy.count = 2
    heavy.wait(120)
    assert heavy.point.holds.tolist() == [True, True] and (45, "") not in sizes


def test_stop_without_work_changes_nothing(opened):
    explorer = opened(tw.Explorer, "square", 0.3)
    before = html_of(explorer)
    explorer.stop()
    assert not explorer.error and html_of(explorer) == before


@pytest.mark.slow
def test_a_download_that_waits_can_be_stopped(heavy):
    when_long(heavy)
    answers = message(control(heavy, "Download the mask"), {})
    until(heavy.tabs.children[4].children[-2].layout, "display", lambda value: value is None)
    heavy.stop()
    heavy.wait(120)
    assert answers[-1][0]["name"] is None


def fresh(layout):
    return tw.optimize(layout, progress=False)


@pytest.mark.parametrize(
    "layout", [tw.Lattice.preset("square", 0.3), tw.FiniteArray.chain(2, 2, 1)]
)
@pytest.mark.parametrize("checkpoints", [0, 3, 10, 30])
def test_an_analysis_that_was_cut_short_leaves_no_trace(layout, checkpoints):
    passed = iter(range(checkpoints))

    def watcher(_):
        if next(passed, None) is None:
            raise InterruptedError

    design = fresh(layout)
    with pytest.raises(InterruptedError), watched_by(watcher):
        tw.trap_depth(design)
    expected = [depth.eta for depth in tw.trap_depth(fresh(layout))]
    np.testing.assert_allclose([depth.eta for depth in tw.trap_depth(design)], expected, rtol=1e-6)
