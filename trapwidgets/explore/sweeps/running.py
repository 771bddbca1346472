"""Working through a sweep's points: here, on a given executor, or in worker processes."""

import math
import os
import time
from collections import defaultdict, deque
from collections.abc import Generator, Hashable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any
from uuid import UUID, uuid4

import cloudpickle
import loky

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps.task import Point, Task, reason_for
from trapwidgets.explore.sweeps.workers import worker_count
from trapwidgets.process import release_memory
from trapwidgets.progress import checkpoint

Batch = dict[int, Point]
"""Points that share a design, by their index."""

Stream = Generator[tuple[int, Rows], None, None]
"""Each point's index and rows, as they finish. Closing it cancels the rest."""

_POLL = 0.1  # seconds between two checkpoints while workers are at it
_WORTH_A_POOL = 4  # seconds of work that is left; workers take a second or two to start
_IDLE = 120  # seconds after which a worker without work ends
_BATCH = 25  # points of one design that a worker gets at once
_KEPT = 4  # designs, to which a search may come back with another drive
_LARGE = 0.5  # seconds; a point that takes longer leaves tens of megabytes of gaps in the heap


class Runner:
    """Runs points on an `executor`, or else in this thread.

    With `all_cores` and no executor, worker processes start once they pay, and take over when
    they are ready. If one of them dies, or cannot load the layout function, this thread goes on.
    """

    def __init__(self, executor: Any, all_cores: bool) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if not (executor is None or hasattr(executor, "submit")):
            raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
        self._executor = executor
        self._may_start_workers = all_cores and executor is None
        self._pool: loky.ProcessPoolExecutor | None = None
        self._workers: list[Future] = []  # each is done once a worker is ready
        self._memory = Memory(_KEPT)

    def run(self, task: Task, points: Mapping[int, Point], more: int = 0) -> Stream:
        """`more` points are to come in later calls.

        Raises:
            CancelledError: if the executor cancels a point, which then has no result.
        """
        left = deque(_batches(task, points))
        sent: dict[Future, Batch] = {}
        finished: SimpleQueue[Future] = SimpleQueue()
        try:
            while left or sent:
                while left and len(sent) < self._places(len(left) + len(sent)):
                    future = self._send(task, left[0])
                    sent[future] = left.popleft()
                    future.add_done_callback(finished.put)
                if not sent:
                    started = time.monotonic()
                    yield from _computed(task, left.popleft(), self._memory)
                    if (time.monotonic() - started) * (len(left) + more) > _WORTH_A_POOL:
                        self._start_workers()
                    continue

                future = _next_of(finished)
                batch = sent.pop(future)
                if future.cancelled() or isinstance(future.exception(), CancelledError):
                    raise CancelledError("the executor cancelled the work before it was done")
                if (error := future.exception()) is None:
                    yield from future.result()
                elif self._executor is not None:  # a worker died, or cannot load the function
                    yield from ((index, [{"error": reason_for(error)}]) for index in batch)
                else:
                    left.extendleft(reversed([batch, *sent.values()]))
                    sent.clear()
                    self.close()
                    self._may_start_workers = False
        finally:
            if not all(future.done() for future in sent):  # a point may take minutes
                self.close()
            for future in sent if self._executor is not None else ():
                future.cancel()

    def _places(self, unfinished: int) -> float:
        """How many batches may be away at once, of so many that are `unfinished`."""
        if self._executor is not None:
            return math.inf
        if unfinished > 1 and any(worker.done() for worker in self._workers):
            return 2 * len(self._workers)  # so that none waits, and the order is kept
        return 0

    def _send(self, task: Task, batch: Batch) -> Future:
        work = partial(_in_a_worker, task, batch, uuid4())
        # Unless it starts by fork, such a pool cannot find a notebook's functions by name.
        if isinstance(self._executor, ProcessPoolExecutor):
            with suppress(Exception):  # pickling runs the user's code
                cloudpickle.dumps(work)
                work = loky.wrap_non_picklable_objects(work, keep_wrapper=False)
        if self._executor is not None:
            return self._executor.submit(work)
        try:
            assert self._pool
            return self._pool.submit(work)
        except loky.BrokenProcessPool as error:  # a worker has died since the last batch
            failed: Future = Future()
            failed.set_exception(error)
            return failed

    def _start_workers(self) -> None:
        if self._may_start_workers and self._pool is None and (count := worker_count()) > 1:
            # BLAS would start its threads, each with a buffer, as it loads.
            one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            # Workers yield to the view, even while they load the package.
            lower_priority = partial(os.nice, 10) if hasattr(os, "nice") else None
            self._pool = loky.ProcessPoolExecutor(
                count, timeout=_IDLE, initializer=lower_priority, env=one_thread
            )
            self._workers = [self._pool.submit(_load) for _ in range(count)]

    def close(self) -> None:
        """End the worker processes. A given executor is left alone."""
        pool, self._pool = self._pool, None
        self._workers = []
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _batches(task: Task, points: Mapping[int, Point]) -> list[Batch]:
    """The points that share a design, so that it is solved and searched once; else in order."""
    by_design: dict[Hashable, list[int]] = defaultdict(list)
    for index, point in points.items():
        by_design[task.design_key(point)].append(index)
    return [
        {index: points[index] for index in alike[first : first + _BATCH]}
        for alike in by_design.values()
        for first in range(0, len(alike), _BATCH)
    ]


def _computed(task: Task, batch: Batch, memory: Memory) -> Iterator[tuple[int, Rows]]:
    for index, point in batch.items():
        started = time.monotonic()
        rows = task.rows_at(point, memory)
        if time.monotonic() - started > _LARGE:
            release_memory()
        yield index, rows


def _in_a_worker(task: Task, batch: Batch, ticket: UUID) -> list[tuple[int, Rows]]:
    """Dask takes equal calls for one, even for a cancelled one. The `ticket` tells them apart."""
    return list(_computed(task, batch, Memory()))


def _next_of(finished: SimpleQueue[Future]) -> Future:
    while True:
        checkpoint()
        with suppress(Empty):
            return finished.get(timeout=_POLL)


def _load() -> None:
    """To call this, a worker has to import all that a point needs."""
