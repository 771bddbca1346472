"""Lattices: the solver, the analyses and sweeps."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from measuring import in_fresh_process, part, report, solve_and_peak, timed
from plain import CASES, baseline
from release import in_both

import trapwidgets as tw

FIG_2 = [("square", 0.2), ("square", 0.3), ("triangular", 0.75), ("triangular", 1)]


@part
def solver():
    ratios = []
    for case in CASES:
        lattice, (plain, scale) = tw.Lattice.preset(*case), baseline(case)
        ours = timed(partial(tw.optimize, lattice, 250))
        ratios.append(plain / ours)
        differs = scale / tw.optimize(lattice, 250).scale - 1
        report(
            f"optimize, {case[0]}",
            f"{1e3 * ours:.0f} ms, plain {plain:.1f} s, ΔC {differs:.0e}",
            ratios[-1],
        )
    report("  geometric mean", "", np.exp(np.log(ratios).mean()))


@part
def large():
    for case in CASES:
        lattice, side = tw.Lattice.preset(*case), 1000 if case[0] == "square" else 708
        small, big = (timed(partial(tw.optimize, lattice, n), 5) for n in (250, side))
        report(f"N = 10⁶ over n = 250, {case[0]}", f"{big:.2f} s", big / small)
    peak = in_fresh_process(solve_and_peak, tw.Lattice.preset("kagome", 0.5), 708)[2]
    report("N = 10⁶, three sites, peak MB", "", peak)


@part
def analyses():
    for case in FIG_2:
        solve = partial(tw.optimize, tw.Lattice.preset(*case))
        for analysis in tw.trap_depth, tw.suppress_spurious:
            # In turns, so that a change in the machine's speed affects both alike.
            pairs = [(timed(solve, 3), timed(partial(analysis, solve()), 1)) for _ in range(11)]
            one, seconds = np.median(pairs, axis=0)
            name = f"{analysis.__name__}, {case[0]} {case[1]}"
            report(name, f"{1e3 * seconds:.0f} ms, optimize {1e3 * one:.0f} ms", seconds / one)


def _optimize_time(case):
    return timed(partial(tw.optimize, tw.Lattice.preset(*case), 250), 21)


@part
def not_slower():
    for case in CASES:
        before, now = in_both(_optimize_time, case)
        figures = f"{1e3 * now:.0f} ms, release {1e3 * before:.0f} ms"
        report(f"optimize, {case[0]}, over the release's", figures, now / before, is_bounded=True)


@part
def sweep():
    points = {
        "lattice": ["square", "triangular", "honeycomb", "kagome"],
        "height": np.linspace(0.2, 1.5, 50),
    }
    run = partial(tw.sweep, **points, progress=False)

    def with_two():
        with ProcessPoolExecutor(2) as pool:
            run(executor=pool)

    one, two = timed(run, 3), timed(with_two, 3)
    report("sweep of 200 points, two processes", f"{two:.1f} s against {one:.1f} s", one / two)
