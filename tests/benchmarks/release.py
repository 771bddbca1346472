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
from functools import cache
from pathlib import Path

import numpy as np

RELEASE = "6ffcbd0"
ROOT = Path(__file__).resolve().parents[2]
# The viewer is bundled, and so in no commit.
VIEWER = "trapwidgets/explore/views/static"
RELEASED_VIEWER = "trapwidgets/views/static"


@cache
def _extracted():
    """A temporary folder with the release's package, or None. It lasts as long as this process."""
    command = ["git", "archive", RELEASE, "trapwidgets"]
    try:
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    except (subprocess.CalledProcessError, FileNotFoundError):
        print(f"This copy lacks the commit {RELEASE} to compare with: `git fetch --unshallow`.")
        return None
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        tar.extractall(folder.name)
    if (ROOT / VIEWER).exists():
        shutil.copytree(ROOT / VIEWER, Path(folder.name, RELEASED_VIEWER), dirs_exist_ok=True)
    return folder


def _run(tree, work, arguments):
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps((work, arguments)))
        environment = os.environ | {"PYTHONPATH": str(tree)}
        subprocess.run([sys.executable, __file__, exchange], env=environment, check=True)
        return pickle.loads(exchange.read_bytes())


def in_tree(work, *arguments):
    """`work(*arguments)` in a fresh process that imports this tree."""
    return _run(ROOT, work, arguments)


def in_both(work, *arguments, rounds=3):
    """The least times that `work` returns under the release and under this tree, in turns."""
    if _extracted() is None:
        now = np.asarray(in_tree(work, *arguments))
        return np.nan * now, now
    trees = _extracted().name, ROOT
    return np.min([[_run(tree, work, arguments) for tree in trees] for _ in range(rounds)], axis=0)


if __name__ == "__main__":
    import trapwidgets

    if not Path(trapwidgets.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"the wrong package was imported: {trapwidgets.__file__}")
    path = Path(sys.argv[1])
    function, values = pickle.loads(path.read_bytes())
    path.write_bytes(pickle.dumps(function(*values)))
