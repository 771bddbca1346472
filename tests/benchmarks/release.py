"""Runs a function on an earlier release of the package, to compare with it in the same run.

The function must stand at the top level of a module that imports under both versions, so that
module takes only public names from the package. Arguments and results are pickled.
"""

import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from measuring import keep_to_cores

RELEASE = "9e3cd87"
ROOT = Path(__file__).resolve().parents[2]
VIEWER = "trapwidgets/explore/views/static"  # bundled, and so in no commit


@cache
def _extracted(commit):
    """A temporary folder with the release's package, or None. It lasts as long as this process."""
    command = ["git", "archive", commit, "trapwidgets"]
    try:
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    except (subprocess.CalledProcessError, FileNotFoundError):
        print(f"This copy lacks the commit {commit} to compare with: `git fetch --unshallow`.")
        return None
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        tar.extractall(folder.name)
    if (ROOT / VIEWER).exists():
        shutil.copytree(ROOT / VIEWER, Path(folder.name, VIEWER), dirs_exist_ok=True)
    return folder


def _run(tree, work, arguments):
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps((work, arguments)))
        environment = os.environ | {"PYTHONPATH": str(tree)}
        subprocess.run([sys.executable, __file__, exchange], env=environment, check=True)
        return pickle.loads(exchange.read_bytes())


def in_release(work, *arguments, commit=RELEASE):
    """`work(*arguments)` in a fresh process that imports the release; without one, NaN."""
    if _extracted(commit) is None:
        return np.nan * np.asarray(in_tree(work, *arguments))
    return _run(_extracted(commit).name, work, arguments)


def in_tree(work, *arguments):
    """The same in a fresh process that imports this tree."""
    return _run(ROOT, work, arguments)


def in_both(work, *arguments, commit=RELEASE):
    """The results under the release and under this tree, each from a fresh process."""
    return in_release(work, *arguments, commit=commit), in_tree(work, *arguments)


def least_in_both(work, *arguments, rounds=3, commit=RELEASE):
    """The least times that `work` returns under each, in turns: for differences of a few %."""
    return np.min([in_both(work, *arguments, commit=commit) for _ in range(rounds)], axis=0)


def side_by_side(work, *arguments, repeats, commit=RELEASE):
    """The CPU times that `work` returns under each, measured at once: for work of many seconds.

    A virtual core's speed drifts by more than runs in turns can cancel. So both keep to one core,
    where they meet the same drift and start no workers. This tree runs `work` `repeats` times, so
    that it finishes about when the release does.
    """
    once = partial(_mean_on_one_core, work, 1)
    repeated = partial(_mean_on_one_core, work, repeats)
    with ThreadPoolExecutor(1) as beside:
        before = beside.submit(in_release, once, *arguments, commit=commit)
        now = in_tree(repeated, *arguments)
    return before.result(), now


def _mean_on_one_core(work, repeats, *arguments):
    keep_to_cores(1)
    return np.mean([work(*arguments) for _ in range(repeats)])


if __name__ == "__main__":
    import trapwidgets

    if not Path(trapwidgets.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"the wrong package was imported: {trapwidgets.__file__}")
    path = Path(sys.argv[1])
    function, values = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(function(*values)))
