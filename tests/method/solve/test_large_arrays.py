"""Many sites: the interior-point guess, the limits, and the progress bars."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import trapwidgets as tw
from trapwidgets.method.solve import highs
from trapwidgets.method.solve.interior import interior_dual
from trapwidgets.method.solve.program import Program


def grid(side):
    return tw.FiniteArray([tw.Site((2 * i, 2 * j, 1)) for i, j in np.ndindex(side, side)])


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(0, 4))
def test_the_guess_proves_the_optimum_of_any_program(seed, inequalities):
    random, equal = np.random.default_rng(seed), 12
    rows = random.normal(size=(equal + inequalities, 900)) * random.lognormal(size=900)
    demand = np.append(random.normal(size=equal), np.zeros(inequalities))
    floor = np.append(np.zeros(equal), random.normal(size=inequalities))
    program, matrix = Program(rows, demand, floor, equal), np.column_stack([rows, -demand])
    bounds, cost = [(0, 1)] * 900 + [(None, None)], np.append(np.zeros(900), -1)
    whole = linprog(cost, -matrix[equal:], -floor[equal:], matrix[:equal], floor[:equal], bounds)
    dual = interior_dual(program, 0)
    assert (dual[equal:] >= 0).all()
    assert program.bound(dual, dual @ program.rows) == pytest.approx(-whole.fun, rel=1e-7)


def test_both_guesses_lead_to_the_same_optimum(monkeypatch):
    array = tw.FiniteArray.chain(10, 2, 1)
    held = [tw.Constraint((0, 0, 2), "z", 0.02, None), tw.Constraint((0, 3, 1), "x", 0, 0)]
    design = tw.optimize(array, 70, constraints=held)
    assert design.field.derivative((0, 0, 2), "z") > 0.02 - 1e-9
    monkeypatch.setattr(highs, "_MANY_ROWS", np.inf)
    assert design.scale == pytest.approx(tw.optimize(array, 70, constraints=held).scale, rel=1e-7)


def test_many_rows_that_nothing_meets():
    with pytest.raises(ValueError, match="infeasible"):
        tw.optimize(grid(4), 60, constraints=[tw.Constraint((0, 0, 2), "z", 5, None)])


def test_more_sites_than_40_hold_their_traps():
    design = tw.optimize(tw.FiniteArray.chain(41, 3, 1), 80, progress=False)
    assert design.gap < 1e-6
    gradient, hessian = design.field.expansion(design.layout.positions)
    assert np.abs(gradient).max() < 1e-8
    assert np.allclose(hessian, design.scale * design.layout.curvatures, atol=1e-8)


@pytest.mark.parametrize("shown", [True, False])
def test_progress_goes_on_to_the_polygons(capsys, shown):
    design = tw.optimize(grid(1), progress=shown)
    assert ("optimize" in capsys.readouterr().err) == shown
    assert design.electrodes
    assert ("polygons" in capsys.readouterr().err) == shown


@pytest.mark.slow
def test_evaluate_takes_a_thousand_sites():
    # Deep in a wide array, each site has nearly the trap of the lattice.
    ring = shapely.box(-3, -3, 3, 3) - shapely.box(-0.6, -0.6, 0.6, 0.6)
    lattice = tw.Lattice([[10, 0], [0, 10]], [tw.Site((0, 0, 1))])
    endless = tw.evaluate(lattice, ring)
    array = tw.FiniteArray.piece(tw.Lattice(lattice.vectors, [tw.Site(endless.nulls[0])]), 1000)
    rings = [shapely.transform(ring, lambda xy, at=at: xy + at[:2]) for at in array.positions]
    design = tw.evaluate(array, rings)
    assert design.kappa[0] == pytest.approx(endless.kappa[0], rel=0.02)
    assert design.kappa == pytest.approx(np.full(1000, endless.kappa[0]), rel=0.1)
