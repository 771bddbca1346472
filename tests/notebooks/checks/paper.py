"""What must hold at the end of the notebooks of the paper's figures.

Each function runs in its notebook's kernel, and its arguments are that notebook's variables.
"""

import numpy as np
from pytest import approx

import trapwidgets as tw


def check_fig1(comparison, table, Q, optima, lattices):
    ours = comparison.ours
    assert table.error.isna().all()
    assert (round(ours["κ̂"], 3), round(ours["η̂"], 4)) == (0.298, 0.0196)
    assert list(Q.values()) == approx(np.pi * np.array([8**0.5, 4, 4 / 3**0.5, 4 / 3**0.5]))
    assert optima.kappa["kagome", 1.0] == approx(0.0076491, rel=3e-3)
    assert optima.depth["triangular", 1.5] == approx(6.408e-16, rel=0.03, abs=0)
    for name in lattices:
        assert ours[f"{name}: decay rate of κ/z², in Q"] == approx(1, rel=0.02)
        assert ours[f"{name}: decay rate of η, in Q"] == approx(2 - 2 / (1.4 * Q[name]), rel=0.03)
        shortfall = ours[f"{name}: rings' largest shortfall, %"]
        assert shortfall > 0 and (shortfall < 10) == (name in ("square", "triangular"))


def check_fig2(comparison):
    assert comparison["spurious nulls"].tolist() == [2, 2, 0, 0, 0, 0, 3, 3]
    assert not comparison["left in the polygons"].any()
    assert (comparison["ours: cost in %"] <= comparison["paper: cost in %"]).all()
    costs = comparison["with minima=True: cost in %"]
    assert [*costs[:6].round(2), *costs[6:].round()] == comparison["paper: cost in %"].tolist()


def check_fig3(relative, comparison, built, figure, design):
    assert (round(relative[0], 4), round(relative[1], 3)) == (0.0022, 0.020)
    assert comparison.ours[2:].tolist() == approx(comparison.paper[2:].tolist(), rel=1e-5)
    assert len(tw.find_spurious(built)) == 5 and figure.scene["bonds"].n_points
    assert not figure.scene["failing"].n_points and (1 / relative).round(-1).tolist() == [460, 50]
    assert 1e6 * tw.choose_drive(design, "9Be+").usable_depth.min() == approx(3.2, abs=0.1)


def check_claims(comparison, rounding, asymmetric):
    assert comparison.ours[:6].tolist() == approx(comparison.paper[:6].tolist(), rel=6e-3)
    assert (rounding["unrailed"] <= rounding["8M"]).all() and asymmetric <= 32
    moved = rounding["rounded: null moves, in z"]
    assert moved["square 0.3"] < 1e-3 and moved["bilayer"] > 0.02
    assert (rounding["polished: null moves, in z"] < 1e-5).all()
    assert (rounding["polished: κ changes, %"] < 0.2).all()
