"""HiGHS beside its other users in one process, and what it refuses."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from trapwidgets.method.solve import highs
from trapwidgets.method.solve.program import Program


def two_patches(entry=2.0):
    """θ₀ + entry·θ₁ = C, so the best C is 1 + entry."""
    return Program(np.array([[1.0, entry]]), np.ones(1), np.zeros(1), 1)


def run_with(threads):
    """The status of a user's own small program."""
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", threads)
    own.addVar(0, 1)
    return own.run()


def in_a_new_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def test_a_scheduler_that_the_user_started_is_used_and_kept():
    def work():
        return run_with(3), highs.solve(two_patches()).scale, run_with(3)

    ok = highspy.HighsStatus.kOk
    assert in_a_new_thread(work) == (ok, pytest.approx(3), ok)


def test_the_user_may_start_a_scheduler_of_any_size_afterwards():
    def work():
        return highs.solve(two_patches()).scale, run_with(2)

    assert in_a_new_thread(work) == (pytest.approx(3), highspy.HighsStatus.kOk)


def test_solving_starts_no_workers(monkeypatch):
    sizes = []

    class Watched(highspy.Highs):
        def run(self):
            sizes.append(self.getOptions().threads)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Watched)
    assert in_a_new_thread(lambda: highs.solve(two_patches()).scale) == pytest.approx(3)
    assert sizes == [1]


def test_many_threads_solve_at_once():
    entries = np.arange(1.0, 41)
    with ThreadPoolExecutor(4) as pool:
        scales = [best.scale for best in pool.map(highs.solve, map(two_patches, entries))]
    assert scales == pytest.approx(1 + entries)


def test_a_matrix_that_highs_refuses_is_not_called_infeasible():
    with pytest.raises(ValueError, match="HiGHS refused the program's matrix"):
        highs.solve(two_patches(1e16))


def test_an_option_that_highs_refuses_is_named(monkeypatch):
    monkeypatch.setitem(highs._OPTIONS, "presolve", "never")
    with pytest.raises(ValueError, match="HiGHS refused the option presolve"):
        highs.solve(two_patches())
