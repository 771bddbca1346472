"""The package leaves the user's process as it found it, and works where users really are."""

import errno
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from types import SimpleNamespace

import gdstk
import klayout.db as db
import piqp
import pytest
from scipy.optimize import minimize
from threadpoolctl import threadpool_info, threadpool_limits

import trapwidgets as tw
from trapwidgets import progress
from trapwidgets.atomic import replacing
from trapwidgets.cautions import caution, collecting
from trapwidgets.explore.recipes.recipe import Recipe
from trapwidgets.explore.recipes.sliders import Awaited
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps import workers
from trapwidgets.explore.sweeps.task import Task


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set by threads that end, since threadpoolctl lets only one living thread change it."""

    def set_to(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    before = max(blas_threads())
    set_to(2)
    yield
    set_to(before)


def test_points_that_overlap_in_a_threaded_worker_give_blas_its_threads_back(two_blas_threads):
    """The first to start is the first to end."""
    first_is_in, second_is_in, first_is_done = (threading.Event() for _ in range(3))
    during = []

    def layout(first):
        (first_is_in if first else second_is_in).set()
        assert (second_is_in if first else first_is_done).wait(60)
        during.append(blas_threads())
        return tw.Lattice.preset("square", 0.4)

    task = Task(Recipe(Awaited()), with_eta=False, with_spurious=False, function=layout)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(task.rows_at, {"first": True}, Memory())
        first_is_in.wait(60)
        second = pool.submit(task.rows_at, {"first": False}, Memory())
        first.result()
        first_is_done.set()
        assert "error" not in second.result()[0]
    assert during[0] == {1} and blas_threads() == {2}


def test_a_thread_that_collects_our_warnings_leaves_all_others_alone():
    is_collecting, may_end = threading.Event(), threading.Event()

    def collect():
        with collecting() as messages:
            caution("ours", stacklevel=1)
            is_collecting.set()
            may_end.wait(60)
        return messages

    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning) as seen:
        collected = pool.submit(collect)
        is_collecting.wait(60)
        warnings.warn("the user's", stacklevel=1)
        caution("ours, on the user's thread", stacklevel=1)
        may_end.set()
    assert collected.result() == ["ours"]
    assert [(str(each.message), each.filename) for each in seen] == [
        ("the user's", __file__),
        ("ours, on the user's thread", __file__),
    ]


def test_a_mask_goes_into_a_folder_that_gdstk_cannot_open_on_windows(tmp_path, monkeypatch):
    class AsOnWindows(gdstk.Library):
        def write_gds(self, path, **options):
            if not os.fspath(path).isascii():
                raise OSError("Error opening output file.")
            super().write_gds(path, **options)

    (home := tmp_path / "Müller").mkdir()
    (public := tmp_path / "Public").mkdir()
    monkeypatch.setattr(gdstk, "Library", AsOnWindows)
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    monkeypatch.setenv("PUBLIC", str(public))
    tw.export(tw.isolated_ring(unit=40e-6), home / "fällt.gds")
    mask = db.Layout()
    mask.read(str(home / "fällt.gds"))
    assert mask.top_cell().name == "TRAP"
    assert [file.name for file in [*home.iterdir(), *public.iterdir()]] == ["fällt.gds"]


@pytest.mark.slow
def test_a_process_pool_gets_the_functions_of_a_notebook():
    method = "spawn" if sys.platform == "win32" else "forkserver"
    cell = f"""
import multiprocessing, concurrent.futures, trapwidgets as tw

def square(height):
    return tw.Lattice.preset("square", height)

with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context({method!r})) as pool:
    print(tw.sweep(square, height=[0.3], executor=pool, progress=False).kappa[0])
"""
    printed = subprocess.run([sys.executable, "-c", cell], capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(0.12741, rel=3e-3)


def test_an_error_of_the_disk_names_the_users_path(tmp_path):
    with pytest.raises(PermissionError) as refusal, replacing(tmp_path / "chip.gds") as scratch:
        raise PermissionError(errno.EACCES, "Permission denied", str(scratch))
    assert refusal.value.filename == str(tmp_path / "chip.gds")


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "used"),
    [
        ("0::/slurm/job/step", "slurm/job", "memory.max", "anon"),
        ("4:memory:/slurm/job/step", "memory/slurm", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_workers_fit_into_any_group_above(tmp_path, monkeypatch, membership, folder, limit, used):
    (group := tmp_path / folder).mkdir(parents=True)
    (group / limit).write_text(f"{3 * 2**30}\n")
    (group / "memory.stat").write_text(f"cache 9\n{used} {2**29}\n")
    (tmp_path / "own").write_text(f"3:cpu:/\n{membership}\n")
    monkeypatch.setattr(workers, "_GROUPS", tmp_path)
    monkeypatch.setattr(workers, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(workers.loky, "cpu_count", lambda: 64)
    monkeypatch.setattr(workers.psutil, "virtual_memory", lambda: SimpleNamespace(available=2**40))
    assert workers.worker_count() == 2


def test_a_cancelled_point_is_no_result(tmp_path):
    class Cancelling(ThreadPoolExecutor):
        def submit(self, work):
            future = Future()
            future.set_exception(CancelledError())
            return future

    call = {"lattice": "square", "height": [0.3], "resolution": 40, "file": tmp_path / "a.sweep"}
    with pytest.warns(UserWarning, match="interrupted after 0"):
        assert tw.sweep(**call, executor=Cancelling(), progress=False).empty
    assert tw.sweep(**call, progress=False).error.isna().all()


@pytest.mark.slow
def test_a_layout_function_may_use_cobyqa_during_a_search():
    def square(height):
        best = minimize(lambda x: (x[0] - height) ** 2, [0.3], method="COBYQA").x[0]
        return tw.Lattice.preset("square", round(best, 4))

    found = tw.search(square, "kappa", height=(0.3, 0.5), resolution=30, progress=False)
    assert found.parameters["height"] == 0.3


@pytest.mark.slow
def test_a_rule_is_met_by_a_piqp_without_its_multistage_solver(monkeypatch):
    class Plain(piqp.SparseSolver):
        def solve(self):
            is_lacking = self.settings.kkt_solver == piqp.KKTSolver.sparse_multistage
            return piqp.PIQP_UNSOLVED if is_lacking else super().solve()

    layout = tw.Lattice.preset("square", 0.2)
    expected = tw.optimize(layout, min_feature=0.22)
    monkeypatch.setattr(piqp, "SparseSolver", Plain)
    design = tw.optimize(layout, min_feature=0.22)
    assert design.rule.cost > 0 and design.kappa == pytest.approx(expected.kappa, rel=1e-3)


def test_threads_take_turns_with_large_matrices_and_can_be_stopped_meanwhile(monkeypatch):
    class Stopped(Exception):
        pass

    def solve(patience):
        def watcher(under_way):
            if not under_way and next(patience, None) is None:
                raise Stopped

        with progress.watched_by(watcher):
            return tw.optimize(tw.Lattice.preset("square", 0.3), 30)

    monkeypatch.setattr(progress, "_LARGE_MATRIX", 1000)
    with ThreadPoolExecutor(1) as thread:
        with progress.room_for_matrix(1000), pytest.raises(Stopped):
            thread.submit(solve, iter(range(5))).result()
        assert thread.submit(solve, iter(range(5))).result().kappa[0] > 0.12
