"""The fast solver against the paper's program in its textbook form."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trapwidgets as tw
from trapwidgets.method import textbook


def by_the_book(lattice, n):
    return textbook.solve(lattice.cell, lattice.positions, lattice.curvatures, n)


def assert_same_optimum(lattice, n):
    design = tw.optimize(lattice, n, "parallelogram")
    solution = by_the_book(lattice, n)
    np.testing.assert_allclose(design.kappa, solution.kappa, rtol=1e-6)
    reached = solution.rows @ design.pattern.ravel()
    np.testing.assert_allclose(reached, design.scale * solution.demand, atol=1e-6 * solution.scale)


@pytest.mark.parametrize("name", ["square", "triangular", "honeycomb", "kagome"])
@pytest.mark.parametrize("height", [0.3, 0.8])
def test_the_fast_solver_finds_the_same_optimum(name, height):
    assert_same_optimum(tw.Lattice.preset(name, height), 30)


@given(st.integers(0, 10**6))
def test_so_it_does_for_any_cell_and_shapes(seed):
    rng = np.random.default_rng(seed)
    sites = []
    for foot in (0.1, 0.2), (0.7, 0.6):
        shape = rng.normal(size=(3, 3))
        shape = shape + shape.T - 2 / 3 * np.trace(shape) * np.eye(3)
        sites.append(tw.Site((*foot, rng.uniform(0.2, 0.5)), shape))
    assert_same_optimum(tw.Lattice([[1, 0], rng.uniform([-0.3, 0.8], [0.3, 1.3])], sites), 24)


def test_the_dual_proves_the_optimum_and_few_patches_are_unrailed():
    solution = by_the_book(tw.Lattice.preset("square", 0.3), 64)
    assert solution.kappa == pytest.approx(0.1274, rel=2e-3)
    assert np.maximum(solution.dual @ solution.rows, 0).sum() == pytest.approx(solution.scale)
    assert np.count_nonzero(solution.pattern.round(9) % 1) <= len(solution.rows)


@pytest.mark.slow
def test_solving_a_lattice_loads_nothing_of_the_chips_wing():
    script = (
        "import sys, trapwidgets as tw\n"
        "design = tw.suppress_spurious(tw.optimize(tw.Lattice.preset('triangular', 0.5), 60))\n"
        "tw.trap_depth(design), design.electrodes\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "trapwidgets.method.solve.highs" in loaded
    assert not [name for name in loaded if name.startswith("trapwidgets.chips")]
