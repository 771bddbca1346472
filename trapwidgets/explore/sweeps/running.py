"""Working through a sweep's points: here, on a given executor, or on all cores."""

import os
import time
from collections import defaultdict, deque
from collections.abc import Generator, Hashable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import loky
import psutil

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps.task import Point, Task, reason_for
from trapwidgets.progress import checkpoint

Stream = Generator[tuple[int, Rows], None, None]
"""Each point's index and rows, as they finish. Closing it cancels the rest."""

_POLL = 0.1  # seconds between two checkpoints while workers are at it
_WORTH_A_POOL = 4  # seconds of work that is left; workers take a second or two to start
_IDLE = 120  # seconds after which a worker without work ends
_QUEUED = 2  # batches for each worker, so that none waits and the order is kept
_BATCH = 25  # points of one design that a worker gets at once
_WORKER_BYTES = 450 * 2**20
_CGROUP = Path("/sys/fs/cgroup")


def batches(task: Task, points: Mapping[int, Point]) -> list[dict[int, Point]]:
    """The points that share a design, so that it is solved and searched once; else in order."""
    by_design: dict[Hashable, list[int]] = defaultdict(list)
    for index, point in points.items():
        by_design[task.design_key(point)].append(index)
    return [
        {index: points[index] for index in alike[first : first + _BATCH]}
        for alike in by_design.values()
        for first in range(0, len(alike), _BATCH)
    ]


def run(task: Task, points: Mapping[int, Point], executor: Any) -> Stream:
    """On an executor, or one after the other if that is None."""
    if executor is None:
        memory = Memory(kept=2)
        for batch in batches(task, points):
            for index, point in batch.items():
                yield index, task.rows_at(point, memory)
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    sent: dict[Future, dict[int, Point]] = {}
    finished: SimpleQueue[Future] = SimpleQueue()
    try:
        for batch in batches(task, points):
            work = partial(task, list(batch.values()))
            # Unless it starts by fork, such a pool cannot find a notebook's functions by name.
            if isinstance(executor, ProcessPoolExecutor) and _can_be_sent(task, batch):
                work = loky.wrap_non_picklable_objects(work, keep_wrapper=False)
            future = executor.submit(work)
            sent[future] = batch
            future.add_done_callback(finished.put)
        while sent:
            checkpoint()
            try:
                future = finished.get(timeout=_POLL)
            except Empty:
                continue
            batch = sent.pop(future)
            try:
                results = future.result()
            except Exception as error:  # a worker died, or the function cannot be sent to it
                results = [[{"error": reason_for(error)}]] * len(batch)
            yield from zip(batch, results, strict=True)
    finally:
        for future in sent:
            future.cancel()


def worker_count() -> int:
    """As many as there are cores for this process, and as fit into the memory that is left."""
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # there is no container, or its limit is "max"
        limit = int((_CGROUP / "memory.max").read_text())
        statistics = dict(map(str.split, (_CGROUP / "memory.stat").read_text().splitlines()))
        free = min(free, limit - int(statistics.get("anon", 0)))
    if (limit_of_hub := os.environ.get("MEM_LIMIT", "")).isdigit():  # JupyterHub and Binder set it
        free = min(free, int(limit_of_hub) - psutil.Process().memory_info().rss)
    return max(1, min(loky.cpu_count(), free // _WORKER_BYTES))


class Cores:
    """Runs points on an `executor`; or else in worker processes, which start once they pay."""

    def __init__(self, executor: Any = None) -> None:
        self._executor = executor
        self._count = 1
        self._pool: loky.ProcessPoolExecutor | None = None
        self._ready: list[Future] = []
        self._memory = Memory(kept=4)

    def run(self, task: Task, points: Mapping[int, Point], more: int = 0) -> Stream:
        """This thread works too, until the workers are ready. `more` points are to come later."""
        if self._executor is not None:
            yield from run(task, points, self._executor)
            return
        left = deque(batches(task, points))
        may_send = _can_be_sent(task, points)
        while left and not (may_send and len(left) > 1 and any(f.done() for f in self._ready)):
            started = time.monotonic()
            for index, point in left.popleft().items():
                yield index, task.rows_at(point, self._memory)
            remaining = (time.monotonic() - started) * (len(left) + more)
            if may_send and self._pool is None and remaining > _WORTH_A_POOL:
                self._start()
                may_send = self._pool is not None  # there is none if only one worker would fit
        if left:
            yield from self._in_workers(task, left)

    def _start(self) -> None:
        self._count = worker_count()
        if self._count > 1:
            one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            # Workers yield to the view, even while they load the package.
            lower_priority = partial(os.nice, 10) if hasattr(os, "nice") else None
            self._pool = loky.ProcessPoolExecutor(
                self._count, timeout=_IDLE, initializer=lower_priority, env=one_thread
            )
            self._ready = [self._pool.submit(_load) for _ in range(self._count)]

    def _in_workers(self, task: Task, left: deque[dict[int, Point]]) -> Stream:
        sent: dict[Future, dict[int, Point]] = {}
        try:
            while left or sent:
                while left and len(sent) < _QUEUED * self._count:
                    assert self._pool
                    future = self._pool.submit(task, list(left[0].values()))
                    sent[future] = left.popleft()
                checkpoint()
                for future in wait(sent, _POLL, FIRST_COMPLETED).done:
                    results = future.result()
                    yield from zip(sent.pop(future), results, strict=True)
        except Exception:  # a worker died, or cannot load the function
            self.close()
            for batch in (*sent.values(), *left):
                yield from run(task, batch, None)
        finally:
            if not all(future.done() for future in sent):  # a point may take minutes
                self.close()

    def close(self) -> None:
        """End the workers."""
        pool, self._pool = self._pool, None
        self._ready = []
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _load() -> None:
    """To call this, a worker has to import all that a point needs."""


def _can_be_sent(task: Task, points: Mapping[int, Point]) -> bool:
    try:
        cloudpickle.dumps((task, points))
    except Exception:  # pickling runs the user's code
        return False
    return True
