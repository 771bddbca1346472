"""What must hold at the end of the explorers' notebooks.

Each function runs in its notebook's kernel, and its arguments are that notebook's variables.
"""

from pytest import approx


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
    assert sweeper.table.height.nunique() == 8 and sweeper.view.point.holds.all()
    found = find_the_best()
    figures = check(found.point)
    assert found.value > 850 and figures["ions lost of 8"]["lattice"] == 0
    lattice, _, chip = figures["exchange (Hz)"]
    assert lattice == approx(found.value, rel=1e-3) and 0 < chip < lattice / 10
    _, at_the_same_drive, at_its_own = figures["usable depth (meV)"]
    assert at_the_same_drive < 1 and at_its_own > 20
