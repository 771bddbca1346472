"""The explorer's kernel side: the time to a first picture, and its memory."""

import itertools
import threading
import time
from functools import partial

import numpy as np
import psutil
from measuring import in_fresh_process, keep_to_cores, part, peak_megabytes, report, timed, warm_up
from plain import CASES
from release import in_both

import trapwidgets as tw


def _first_picture(widget, name, value):
    """Set a trait, and return once it has had its first effect on the viewer."""
    shown = threading.Event()

    def notice(change):
        if change.name == "picture" or not change.new:
            shown.set()

    widget.viewer.observe(notice, ["picture", "busy"])
    if getattr(widget, name) != value:
        setattr(widget, name, value)
        shown.wait()
    widget.viewer.unobserve(notice, ["picture", "busy"])


def _updates(lattice, height):
    """The median seconds to a first picture, to a whole update, and to one seen before."""
    widget = tw.Explorer(lattice, height, auto_drive=True)  # so that both do the same work
    new = (height * (1 + step / 500) for step in itertools.count(1))
    old = itertools.cycle([height, 0.9 * height])

    def update(value):
        widget.height = value
        widget.wait()

    def rested(values):
        widget.wait()
        return (next(values),)

    return (
        timed(partial(_first_picture, widget, "height"), 15, partial(rested, new)),
        timed(update, 15, partial(rested, new)),
        timed(update, 15, partial(rested, old)),
    )


@part
def explorer():
    for case in CASES:
        before, now = in_both(_updates, *case)
        first, whole, again = (
            f"{1e3 * b:.0f} ms, release {1e3 * a:.0f} ms" for a, b in zip(before, now, strict=True)
        )
        report(f"{case[0]}: first picture, over the release's", first, now[0] / before[0])
        report("  whole update, over the release's", whole, now[1] / before[1], is_bounded=True)
        report("  a new setting over one seen before", again, now[1] / now[2])


@part
def overtaking():
    """How long older work goes on after `stop`, in the solver, the searches and a rule."""
    for settings in {"count": 30}, {"count": 7, "min_feature": 5, "suppress": True}:
        delays = []
        for working in np.arange(0.5, 9):
            widget = tw.ArrayExplorer(arrangement="triangular", count=2)
            for name, value in settings.items():
                setattr(widget, name, value)
            time.sleep(working)
            delays.append(timed(lambda widget=widget: (widget.stop(), widget.wait()), 1))
            widget.close()
        report("the longest way to a stop, in s", str(settings["count"]), max(delays))


def _memory_growth(changes):
    """For each quarter of many mixed changes, the peak so far and the median at rest, in MB.

    Every fifth change is completed.
    """
    # The first design that needs the compiled sums loads them, once, which takes about 90 MB.
    warm_up()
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
        _first_picture(widget, name, rng.choice(choices[name]).item())
        if step % 5 == 0:
            widget.wait()
            readings.append((peak_megabytes(), psutil.Process().memory_info().rss / 2**20))
    peaks, resting = np.transpose(readings).reshape(2, 4, -1)
    return {"peak": peaks[:, -1], "at rest": np.median(resting, axis=1)}


def _peak_near_plane():
    """The peak in MB over designs whose searches come close to the plane, and need many waves."""
    widget = tw.Explorer("kagome", 0.37, ratio=2, tilt=16)
    for height in np.linspace(0.365, 0.385, 21):
        widget.height = height
        widget.wait()
    return peak_megabytes()


@part
def memory():
    report("the longest series, peak MB", "", in_fresh_process(_peak_near_plane))
    for name, sizes in in_fresh_process(_memory_growth, 2000).items():
        figures = ", ".join(f"{size:.0f}" for size in sizes) + " MB"
        growth = 100 * (sizes[-1] / sizes[0] - 1)
        report(f"{name}, % more at 2,000 changes than 500", figures, growth)


def _map_times(cores):
    """The seconds until a 20 × 20 map has its corners and every eighth point, and until its end."""
    keep_to_cores(cores)
    heights = np.linspace(0.25, 0.75, 20)
    ratios = np.linspace(0.5, 2, 20)
    outline = set(itertools.product(heights[[0, 8, 16, 19]], ratios[[0, 8, 16, 19]]))
    drive = {"ion": "9Be+", "unit": 40e-6, "max_voltage": 100}
    explorer_type = tw.SweepExplorer  # its modules load here, which is no part of the sweep
    start = time.perf_counter()
    sweeper = explorer_type(lattice="square", height=heights, ratio=ratios, second="ratio", **drive)
    while not outline <= set(sweeper.table[["height", "ratio"]].itertuples(index=False, name=None)):
        time.sleep(0.1)
    outlined = time.perf_counter() - start
    sweeper.wait(3600)
    total = time.perf_counter() - start
    sweeper.close()
    return outlined, total


@part
def sweep_map():
    (_, before), (_, on_one) = in_both(_map_times, 1, rounds=2)
    figures = f"{on_one:.1f} s, release {before:.1f} s"
    report("20 × 20 map, over the release's", figures, on_one / before, is_bounded=True)
    outlined, on_two = in_fresh_process(_map_times, 2)
    report("  two cores, over one", f"{on_two:.1f} s", on_two / on_one)
    report("  its outline, over all of it", f"{outlined:.1f} s", outlined / on_two)
