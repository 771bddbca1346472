"""Background work in which only the latest job counts."""

import math
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from trapwidgets.process import one_blas_thread
from trapwidgets.progress import Progress, checkpoint, watched_by

Job = Callable[[], None]
Report = Callable[[tuple[Progress, ...], float], None]
"""Is told the work under way and its age in seconds; at the end, that there is none."""

_LONG = 0.7  # seconds after which a job's progress is reported
_REPORT_EVERY = 0.25


class _Ended(BaseException):
    """Raised at a checkpoint. Like an interrupt, it must pass all handlers of errors."""


class _Skipped(BaseException):
    """The same for one part of a job."""


class Worker:
    """Runs one job at a time. A newer one ends it at its next `progress.checkpoint`.

    Args:
        on_error: is given what the latest job raises.
        report: shows the progress of a job that takes long.
        lock: is held while those two are called. `wait` releases it.
    """

    def __init__(
        self,
        on_error: Callable[[Exception], None],
        report: Report = lambda *_: None,
        lock: threading.Condition | None = None,
    ) -> None:
        self.lock = lock or threading.Condition()
        self.is_busy = False
        self.is_overtaken = False  # the job under way is no longer the latest
        self._on_error = on_error
        self._report = report
        self._next: Job | None = None
        self._thread: threading.Thread | None = None
        self._waiters = 0
        self._started = 0.0
        self._next_report = 0.0
        self._grace_ends = 0.0
        self._is_preview = False
        self._deadline = math.inf

    def submit(self, job: Job | None) -> None:
        """Ask for `job`, or with None only end what is under way."""
        with self.lock:
            self._next = job
            self.is_overtaken = True
            self.is_busy |= job is not None
            self.lock.notify_all()
            if job and self._thread is None:
                # The thread ends when idle, so a forgotten widget leaves none behind.
                self._thread = threading.Thread(target=self._work, name="trapwidgets", daemon=True)
                self._thread.start()

    def wait(self, timeout: float | None = None) -> None:
        """Return once the latest job is done."""
        with self.lock:
            if self.is_busy and threading.current_thread() is self._thread:
                raise RuntimeError(
                    "wait() was called by an observer on the widget's own thread, which cannot "
                    "work while it waits. Wait where the change was asked for."
                )
            self._waiters += 1
            self.lock.notify_all()
            try:
                if not self.lock.wait_for(lambda: not self.is_busy, timeout):
                    raise TimeoutError(f"still working after {timeout} s")
            finally:
                self._waiters -= 1

    @contextmanager
    def grace(self, seconds: float) -> Iterator[None]:
        """Work that a newer job lets go on for a while, or a dragged slider would show nothing."""
        self._grace_ends = time.monotonic() + seconds
        try:
            yield
        finally:
            self._grace_ends = 0.0

    @contextmanager
    def preview(self) -> Iterator[None]:
        """Work that only serves the eye, and is dropped once code waits for the job."""
        self._is_preview = True
        try:
            with suppress(_Skipped):
                yield
        finally:
            self._is_preview = False

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """Work that is dropped if it takes longer."""
        self._deadline = time.monotonic() + seconds
        try:
            with suppress(_Skipped):
                yield
        finally:
            self._deadline = math.inf

    def pause(self, seconds: float) -> None:
        """Within a job, give a newer one the time to arrive, unless code is waiting."""
        with self.lock:
            self.lock.wait_for(lambda: self.is_overtaken or self._waiters, seconds)
        checkpoint()

    def finish(self) -> None:
        """Within a job, say that it is done. What it does from now on, nobody waits for."""
        with self.lock:
            self.is_busy = self._next is not None
            self._report((), 0)
            self.lock.notify_all()

    def _watch(self, under_way: tuple[Progress, ...]) -> None:
        now = time.monotonic()
        if self.is_overtaken and not (self._next and now < self._grace_ends):
            raise _Ended
        if (self._waiters and self._is_preview) or now > self._deadline:
            raise _Skipped
        if now > self._next_report and under_way and self.is_busy:
            self._next_report = now + _REPORT_EVERY
            with self.lock:
                self._report(under_way, now - self._started)

    def _work(self) -> None:
        while job := self._take_next():
            try:
                self._run(job)
            except Exception:  # even showing an error failed, and the next job must still run
                traceback.print_exc()

    def _run(self, job: Job) -> None:
        try:
            with watched_by(self._watch), one_blas_thread():
                job()
        except _Ended:
            pass
        except Exception as error:
            with self.lock:
                if not self.is_overtaken:
                    self.finish()
                    self._on_error(error)

    def _take_next(self) -> Job | None:
        with self.lock:
            self.finish()
            job = self._next
            self._next = None
            self.is_overtaken = False
            self._started = time.monotonic()
            self._next_report = self._started + _LONG
            if job is None:
                self._thread = None
            return job
