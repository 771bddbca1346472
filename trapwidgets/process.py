"""What our work takes of the user's process: BLAS's threads, and freed memory."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_LIMITING = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # it may bring a BLAS of its own, and only loaded ones are found
    return ThreadpoolController().select(user_api="blas")


def _threaded_libraries() -> list[str]:
    return [each.filepath for each in _blas().lib_controllers if each.num_threads > 1]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a block, or as a decorator. The user's own limits are back afterwards.

    Our matrices are small, and BLAS's threads spin while they wait for each other. Where they
    outnumber the free cores, that makes a solve ten times slower or more.

    Most libraries have one limit for the whole process. A thread that finds it at 1 leaves it
    alone, since it would later restore another thread's limit in place of the user's.
    """
    with ExitStack() as limits:
        with _LIMITING:
            if threaded := _threaded_libraries():
                limit = _blas().select(filepath=threaded).limit(limits=1)
                # threadpoolctl ignores this thread while another one holds a limit of the user's.
                if _threaded_libraries() != threaded:
                    limits.enter_context(limit)
        try:
            yield
        finally:
            with _LIMITING:
                limits.close()


def release_memory() -> None:
    """Hand freed memory back to the system.

    glibc keeps a heap for each thread, and holds on to the gaps between the arrays of
    ever other sizes in it. Over hours of use that adds up to hundreds of megabytes.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
