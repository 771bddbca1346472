"""How many worker processes the cores and the memory allow."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import loky
import psutil

_WORKER_BYTES = 900 * 2**20  # at its peak, for an array of 91 tilted traps
_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")

# By a cgroup's controller, which version 2 leaves unnamed: the file with its limit, and the entry
# of memory.stat with what it uses. Cached files do not count, since they give way.
_MEMORY_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def worker_count() -> int:
    """As many as there are cores for this process, and as fit into the memory that is left."""
    free = [psutil.virtual_memory().available, *_free_in_cgroups()]
    if (limit_of_hub := os.environ.get("MEM_LIMIT", "")).isdigit():  # JupyterHub and Binder set it
        free.append(int(limit_of_hub) - psutil.Process().memory_info().rss)
    return max(1, min(loky.cpu_count(), min(free) // _WORKER_BYTES))


def _free_in_cgroups() -> Iterator[int]:
    """The bytes left in this process's group and in each one above it; see cgroups(7)."""
    memberships = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for membership in memberships:
        _, controller, path = membership.split(":", 2)
        if controller not in _MEMORY_FILES:
            continue
        limit_file, used = _MEMORY_FILES[controller]
        own = PurePosixPath(path.lstrip("/"))
        for group in own, *own.parents:
            folder = _GROUPS / controller / group
            with suppress(OSError, ValueError):  # a container hides it, or its limit is "max"
                limit = int((folder / limit_file).read_text())
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield limit - int(statistics.get(used, 0))
