"""Long work says how far it is, and whoever watches it may end it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from trapwidgets.process import one_blas_thread


@dataclass
class Progress:
    """Some work of which `done` steps are finished, out of `total` if that is known."""

    name: str
    total: int | None = None
    done: int = 0
    bar: Any = None


Watcher = Callable[[tuple[Progress, ...]], None]
"""Is shown the work under way, the outermost first. It ends that work by raising an exception."""

_under_way: ContextVar[tuple[Progress, ...]] = ContextVar("under_way", default=())
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)

_LARGE_MATRIX = 20_000_000  # entries, or 160 MB
_large_matrix = threading.RLock()


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Call `watcher` at each checkpoint that this thread passes within the block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def working_on(name: str, total: int | None = None, show: bool | None = False) -> Iterator[None]:
    """A piece of work, whose steps `tick` counts. It runs on one thread of BLAS.

    `show` asks for a progress bar. With None, it appears once the work has taken two seconds.
    """
    progress = Progress(name, total)
    if show is not False:
        progress.bar = _bar(name, total, delayed=show is None)
    token = _under_way.set((*_under_way.get(), progress))
    try:
        checkpoint()
        with one_blas_thread():
            yield
    finally:
        _under_way.reset(token)
        if progress.bar is not None:
            progress.bar.close()


def tick(steps: int = 1) -> None:
    """Count finished steps of the innermost piece of work. This is a checkpoint too."""
    if under_way := _under_way.get():
        innermost = under_way[-1]
        innermost.done += steps
        if innermost.bar is not None:
            innermost.bar.update(steps)
    checkpoint()


def checkpoint() -> None:
    """A place at which the work may be ended. No loop runs for a second without passing one."""
    if watcher := _watcher.get():
        watcher(_under_way.get())


@contextmanager
def room_for_matrix(entries: int) -> Iterator[None]:
    """Threads take turns with large matrices. A sweep's and its view's would fill Binder's 2 GB."""
    if entries < _LARGE_MATRIX:
        yield
        return
    while not _large_matrix.acquire(timeout=0.1):
        checkpoint()
    try:
        yield
    finally:
        _large_matrix.release()


def _bar(name: str, total: int | None, delayed: bool) -> Any:
    from tqdm import std

    if delayed:  # a widget would leave an empty box behind each quick call
        return std.tqdm(total=total, desc=name, delay=2, leave=False)
    from tqdm.auto import tqdm

    return tqdm(total=total, desc=name)
