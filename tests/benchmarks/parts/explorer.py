"""The explorer's kernel side: the time to a first picture, and its memory."""

import threading
import time

import numpy as np
import psutil
from measuring import in_fresh_process, part, peak_megabytes, report
from release import in_both

import trapwidgets as tw


def _first_pictures(lattice, height):
    """The median seconds from a change of z/d to the first picture, in either release."""
    widget, times, shown = tw.Explorer(lattice, height), [], threading.Event()
    viewer = getattr(widget, "viewer", None) or widget._viewer
    viewer.observe(lambda _: shown.set(), "picture")
    for step in range(15):
        widget.wait()
        shown.clear()
        start = time.perf_counter()
        widget.height = height * (1 + (step + 1) / 200)
        shown.wait()
        times.append(time.perf_counter() - start)
    widget.wait()
    return float(np.median(times))


@part
def explorer():
    for case in ("square", 0.3), ("kagome", 0.5):
        before, now = in_both(_first_pictures, *case)
        figures = f"{1e3 * before:.0f} ms to {1e3 * now:.0f} ms"
        report(f"first picture, {case[0]}", figures, before / now, ("≥", 2.5))


def _memory_growth(changes):
    """For each quarter of many mixed changes, the peak so far and the median at rest, in MB.

    Every fifth change is completed.
    """
    widget, rng = tw.Explorer(voltage=100, frequency=50e6), np.random.default_rng(0)
    readings = []
    choices = {
        "height": np.linspace(0.3, 0.9, 61),
        "lattice": ["square", "triangular", "honeycomb", "kagome"],
        "ratio": np.linspace(0.5, 2, 16),
        "tilt": np.linspace(0, 40, 21),
        "slice": [False, True],
        "saddles": [False, True],
        "voltage": np.linspace(50, 150, 11),
    }
    for step in range(1, changes + 1):
        name = rng.choice(list(choices))
        setattr(widget, name, rng.choice(choices[name]).item())
        widget._quick.wait()
        if step % 5 == 0:
            widget.wait()
            readings.append((peak_megabytes(), psutil.Process().memory_info().rss / 2**20))
    peaks, resting = np.transpose(readings).reshape(2, 4, -1)
    return {"peak": peaks[:, -1], "at rest": np.median(resting, axis=1)}


@part
def memory():
    for name, sizes in in_fresh_process(_memory_growth, 2000).items():
        figures = ", ".join(f"{size:.0f}" for size in sizes) + " MB"
        growth = 100 * (sizes[-1] / sizes[0] - 1)
        report(f"{name}, % more at 2,000 changes than 500", figures, growth, ("≤", 5))
