"""Our own warnings. A widget's thread can collect them, and leave those of the user alone."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def caution(message: str, stacklevel: int) -> None:
    """As `warnings.warn`, unless this thread is `collecting`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, stacklevel=stacklevel + 1)
    else:
        collected.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The messages of this thread's cautions. `warnings.catch_warnings` acts on all threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
