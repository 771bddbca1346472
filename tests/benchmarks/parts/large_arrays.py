"""Arrays of many sites, with and without symmetry, and 10⁶ patches."""

import itertools
import time
from functools import partial

import numpy as np
from measuring import part, peak_megabytes, report, timed, warm_up
from release import in_both, in_release, in_tree, least_in_both

import trapwidgets as tw


def _hexagon(count):
    return tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.5), count)


def _square(side):
    return tw.FiniteArray([tw.Site((i, j, 0.45)) for i, j in np.ndindex(side, side)])


def _lopsided(layout):
    """Nearly the same array, with no symmetry left."""
    shifts = np.random.default_rng(0).normal(0, 0.005, layout.positions.shape)
    return tw.FiniteArray(map(tw.Site, layout.positions + shifts))


def _stages(layout, repeats=1):
    """The median seconds for the optimum alone; and with polygons, spurious traps and depths."""
    warm_up()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        design = tw.optimize(layout, progress=False)
        solved = time.perf_counter()
        assert design.electrodes
        tw.find_spurious(design)
        tw.trap_depth(design)
        times.append([solved - start, time.perf_counter() - start])
    return np.median(times, axis=0)


def _hexagon_stages(count):
    return _stages(_hexagon(count))


def _lopsided_stages(count, repeats=1):
    return _stages(_lopsided(_hexagon(count)), repeats)


def _compare(what, before, now, target=None):
    report(what, f"{now:.2f} s against {before:.2f} s", before / now, target)


@part
def hexagons():
    for count in 19, 31, 37, 61, 91:
        before, now = in_both(_hexagon_stages, count)
        target = ("≥", 10) if count >= 31 else None
        _compare(f"{count} sites: optimize, times sooner", before[0], now[0], target)
        _compare("  with polygons, spurious traps and depths", before[1], now[1], ("≥", 4))


@part
def symmetry():
    """What the symmetry itself saves."""
    for count in 7, 19, 37, 91:
        whole = in_tree(_lopsided_stages, count)
        wedge = in_tree(_hexagon_stages, count)
        _compare(f"{count} sites: optimize, against no symmetry", whole[0], wedge[0])
        _compare("  with polygons, spurious traps and depths", whole[1], wedge[1])


@part
def no_symmetry():
    for count, repeats in (3, 9), (7, 5), (19, 1):
        before, now = least_in_both(_lopsided_stages, count, repeats)
        for what, old, new in zip(("optimize", "with the analyses"), before, now, strict=True):
            figures = f"{new:.3f} s against {old:.3f} s"
            report(f"{count} lopsided sites: {what}, in %", figures, 100 * new / old, ("≤", 105))


def _with_polygons(side):
    warm_up()
    start = time.perf_counter()
    assert tw.optimize(_square(side), progress=False).electrodes
    return time.perf_counter() - start, peak_megabytes()


@part
def four_hundred():
    before, _ = in_release(_with_polygons, 10)
    hundred, _ = in_tree(_with_polygons, 10)
    now, peak = in_tree(_with_polygons, 20)
    _compare("10 × 10 with polygons, times sooner", before, hundred)
    report("20 × 20, over the release's 10 × 10", f"{now:.1f} s", now / before, ("≤", 2))
    report("  peak MB", "", peak, ("≤", 4000), noise=0)


def _move_to_verdict(count):
    widget = tw.ArrayExplorer(arrangement="triangular", count=count)
    widget.wait()
    heights = itertools.count(31)

    def move():
        widget.height = next(heights)
        widget.wait()
        assert len(widget.point.holds) == count

    seconds = timed(move, 3)
    widget.close()
    return seconds


@part
def array_explorer():
    before, now = in_both(_move_to_verdict, 19)
    _compare("19 sites, from a move to the verdict", before, now, ("≥", 4))
    most = in_tree(_move_to_verdict, 91)
    report("  91 sites, over 19", f"{most:.1f} s", most / now)


def _bilayer():
    solve = partial(tw.optimize, tw.Lattice.preset("bilayer"), patches="parallelogram")
    return timed(partial(solve, 250), 15), timed(partial(solve, 1000), 5)


@part
def million():
    (before, _), (small, big) = in_both(_bilayer)
    report("bilayer, 10⁶ parallelograms over n = 250", f"{big:.2f} s", big / small, ("≤", 20))
    figures = f"{1e3 * small:.0f} ms, release {1e3 * before:.0f} ms"
    report("  n = 250 over the release's", figures, small / before, ("≤", 1.05))
