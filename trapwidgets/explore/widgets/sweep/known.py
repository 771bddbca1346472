"""The points that a sweep explorer has computed, so that none is computed twice."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from cachetools import LRUCache

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.laboratory import for_another_ion, is_fixed
from trapwidgets.explore.sweeps.task import Point, Task
from trapwidgets.explore.widgets.sweep.request import MAX_POINTS


class KnownRows:
    """With a chosen drive, the rows for one ion also answer for others."""

    def __init__(self) -> None:
        self._by_ion: LRUCache[Hashable, dict[Hashable, Rows]] = LRUCache(10 * MAX_POINTS)

    def add(self, task: Task, point: Point, rows: Rows) -> None:
        key, ion = _split(task, point)
        self._by_ion.setdefault(key, {})[ion] = rows

    def get(self, task: Task, point: Point) -> Rows | None:
        key, ion = _split(task, point)
        known = self._by_ion.get(key, {})
        if ion in known or not known:
            return known.get(ion)
        other, rows = next(iter(known.items()))
        with suppress(ValueError):  # there is no such ion, as computing the point will say
            return for_another_ion(rows, str(other), str(ion))
        return None


def _split(task: Task, point: Point) -> tuple[Hashable, Hashable]:
    """A key for all but the ion, and the ion; or if that cannot stand apart, for all, and None."""
    drive = task.drive(point)
    asked = {name: value for name, value in point.items() if not _goes_unsaid(task, name, value)}
    is_tied = is_fixed(drive) or callable(drive.get("noise", task.base.noise))
    if is_tied or not isinstance(drive.get("ion"), str):
        return (task, bool(drive), is_fixed(drive), content_of(asked)), None
    return (task, content_of(asked | {"ion": ...})), drive["ion"]


def _goes_unsaid(task: Task, name: str, value: Any) -> bool:
    """Whether a point is the same without this value, as when it was only freed for a search."""
    if name not in task.own_names or (name == "unit" and task.function):
        return False
    return content_of(value) == content_of(task.base.value(name))
