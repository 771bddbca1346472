"""Libraries that a damaged file can crash run in a child process, in a folder of its own."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trapwidgets.checks import Array

# A damaged count can ask for any amount. These are far more than the largest files take.
_SECONDS = 60
_SECONDS_PER_BYTE = 5e-6
_MEMORY = 2_000_000_000
_MEMORY_PER_BYTE = 200

_REQUEST = "request.json"
_ANSWER = "answer.json"
_ARRAYS = "arrays.npz"

Answer = tuple[Any, list[Array]]
"""Anything that JSON holds, and arrays of numbers."""


def isolated(
    work: Callable[[Any], Answer], request: Any, size: int, files: Mapping[str, bytes]
) -> Answer:
    """`work(request)`, with `files` in the current folder. Limits grow with `size`, in bytes."""
    seconds = _SECONDS + _SECONDS_PER_BYTE * size
    memory = _MEMORY + _MEMORY_PER_BYTE * size
    paths = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    # Each further thread would reserve some of the memory.
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VTK_SMP_MAX_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        asked = json.dumps([work.__module__, work.__name__, request, memory], default=_plain)
        for name, data in {**files, _REQUEST: asked.encode()}.items():
            Path(folder, name).write_bytes(data)
        try:
            status = subprocess.run(
                [sys.executable, "-m", __name__],
                cwd=folder,
                env=os.environ | threads | {"PYTHONPATH": paths},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # a library may complain without end
                timeout=seconds,
            ).returncode
        except subprocess.TimeoutExpired:
            raise ValueError(f"it is damaged or too large: reading took {seconds:.0f} s") from None
        if not Path(folder, _ANSWER).exists():
            raise OSError(f"{sys.executable} cannot load {work.__module__}: status {status}")
        if status:
            raise ValueError(f"it is damaged or too large: its reader ended with status {status}")
        error, answer = json.loads(Path(folder, _ANSWER).read_bytes())
        if error:
            raise ValueError(error)
        with np.load(Path(folder, _ARRAYS)) as arrays:
            return answer, list(arrays.values())


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)


def _serve() -> None:
    module, name, request, memory = json.loads(Path(_REQUEST).read_bytes())
    work = getattr(importlib.import_module(module), name)
    if sys.platform != "win32":
        import resource

        limits = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CORE: 0}
        for limit, most in limits.items():
            with contextlib.suppress(ValueError, OSError):  # there may be a lower one already
                resource.setrlimit(limit, (most, most))
    Path(_ANSWER).touch()  # shows that a failure is the file's
    answer = None
    error = None
    try:
        answer, arrays = work(request)
        np.savez(_ARRAYS, *arrays)
    except ValueError as refusal:
        error = str(refusal) or "it is damaged"
    except MemoryError:
        error = f"it is damaged, or needs more than {memory / 1e9:.1f} GB of memory"
    except Exception as failure:  # libraries raise many kinds for a damaged file
        error = f"it is damaged, or has parts that cannot be read ({failure})"
    Path(_ANSWER).write_text(json.dumps([error, answer]))


if __name__ == "__main__":
    _serve()
