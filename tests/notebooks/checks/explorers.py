"""What must hold at the end of the explorers' notebooks.

Each function runs in its notebook's kernel, and its arguments are that notebook's variables.
"""

from pytest import approx

import trapwidgets as tw


def check_explorer(explorer):
    explorer.wait()
    assert explorer.design.kappa[0] == approx(0.12741, rel=3e-3) and explorer.point.holds.all()
    assert explorer.point.depth.min() > 0.01 and explorer.scene["spurious"].n_points


def check_arrays(arrays):
    arrays.wait()
    assert arrays.design.kappa[0] == approx(0.2619, rel=3e-3) and arrays.point.holds.all()
    assert arrays.point.depth.min() > 0.01


def check_sweeps(sweeper, find_the_best, check):
    sweeper.wait()
    assert sweeper.table.spacing.nunique() == 8 and sweeper.view.point.holds.all()
    worst = sweeper.table.groupby(["arrangement", "spacing"])[["swaps", "barrier_ev"]].min()
    leader = worst.swaps.idxmax()
    assert leader == ("polygon", 30) and worst.barrier_ev[leader] < 0.005

    found = find_the_best()
    assert found.parameters["arrangement"] == "chain" and found.value == approx(140, rel=0.05)
    figures = check(found.point)
    assert figures.swaps["as it is"] == approx(found.value)
    assert figures.swaps.min() > 0.9 * found.value and not figures["ions lost of 8"].any()

    lattice = tw.optimize(tw.Lattice.preset("square", 0.4, unit=75e-6))
    assert check(tw.choose_drive(lattice, "25Mg+", noise=1e-12)).swaps.min() > 1
