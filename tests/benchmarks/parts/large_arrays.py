"""Arrays of many sites, with and without symmetry."""

import itertools
import time

import numpy as np
from measuring import part, peak_megabytes, report, timed, warm_up
from release import in_tree

import trapwidgets as tw


def _hexagon(count):
    return tw.FiniteArray.piece(tw.Lattice.preset("triangular", 0.5), count)


def _square(side):
    return tw.FiniteArray([tw.Site((i, j, 0.45)) for i, j in np.ndindex(side, side)])


def _lopsided(layout):
    """Nearly the same array, with no symmetry left."""
    shifts = np.random.default_rng(0).normal(0, 0.005, layout.positions.shape)
    return tw.FiniteArray(map(tw.Site, layout.positions + shifts))


def _stages(layout):
    """The seconds for the optimum alone; and with polygons, spurious traps and depths."""
    warm_up()
    start = time.perf_counter()
    design = tw.optimize(layout, progress=False)
    solved = time.perf_counter()
    assert design.electrodes
    tw.find_spurious(design)
    tw.trap_depth(design)
    return solved - start, time.perf_counter() - start


def _hexagon_stages(count):
    return _stages(_hexagon(count))


def _lopsided_stages(count):
    return _stages(_lopsided(_hexagon(count)))


def _compare(what, before, now):
    report(what, f"{now:.2f} s against {before:.2f} s", before / now)


@part
def symmetry():
    """What the symmetry itself saves."""
    for count in 7, 19, 37, 91:
        whole = in_tree(_lopsided_stages, count)
        wedge = in_tree(_hexagon_stages, count)
        _compare(f"{count} sites: optimize, against no symmetry", whole[0], wedge[0])
        _compare("  with polygons, spurious traps and depths", whole[1], wedge[1])


def _with_polygons(side):
    warm_up()
    start = time.perf_counter()
    assert tw.optimize(_square(side), progress=False).electrodes
    return time.perf_counter() - start, peak_megabytes()


@part
def four_hundred():
    hundred, _ = in_tree(_with_polygons, 10)
    seconds, peak = in_tree(_with_polygons, 20)
    report("20 × 20 with polygons, over 10 × 10", f"{seconds:.1f} s", seconds / hundred)
    report("  peak MB", "", peak)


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
    few = in_tree(_move_to_verdict, 19)
    most = in_tree(_move_to_verdict, 91)
    _compare("a move to the verdict, 91 sites over 19", most, few)
