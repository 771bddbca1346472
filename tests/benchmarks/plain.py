"""The yardstick for the solver: HiGHS on the whole program."""

from functools import cache

import highspy
import numpy as np
from measuring import timed

import trapwidgets as tw

CASES = [("square", 0.3), ("kagome", 0.5), ("bilayer", 0.4 * 2**0.5)]


def plain_highs(layout, resolution, signs=(1,)):
    """HiGHS on its defaults, given the whole program: the time of its runs alone, and |C|."""
    # Imported here, since parts that also run on the release import this file.
    from trapwidgets.method.solve.demands import Demands
    from trapwidgets.method.solve.kinds import basis_for

    demands = Demands.of(layout, [])
    rows = basis_for(layout, resolution).rows(demands.probes)
    count, size = rows.shape
    seconds, best = 0, 0
    for sign in signs:
        matrix = np.column_stack([rows, -sign * demands.demand.sum(axis=1)])
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.addRows(count, np.zeros(count), np.zeros(count), 0, [], [], [])
        highs.addCols(
            size + 1,
            np.append(np.zeros(size), -1),
            np.zeros(size + 1),
            np.append(np.ones(size), np.inf),
            matrix.size,
            np.arange(0, matrix.size, count),
            np.tile(np.arange(count), size + 1),
            matrix.ravel(order="F"),
        )
        seconds += timed(highs.run, 1)
        best = max(best, highs.getSolution().col_value[-1])
    return seconds, best


@cache
def baseline(case):
    return plain_highs(tw.Lattice.preset(*case), 250)
