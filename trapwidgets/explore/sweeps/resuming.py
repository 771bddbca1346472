"""The rows of some points: from a sweep's file where it has them, and else computed and stored."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import combinations

import numpy as np

from trapwidgets.atomic import PathLike
from trapwidgets.explore.files.journal import Journal, Rows, point_key
from trapwidgets.explore.recipes.recipe import STEPS, Recipe
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps.laboratory import is_fixed
from trapwidgets.explore.sweeps.running import Runner
from trapwidgets.explore.sweeps.task import REVISION, Point, Task
from trapwidgets.progress import tick

_SPOT_CHECKS = 3  # points that are computed again, of a file that does not record its layouts
_SAME_KAPPA = 1e-5  # ten times the gap to which an optimum is certified
_ONCE_UNSAID = {"ion": "9Be+", "voltage": 50, "frequency": 200e6}  # older files leave these out


def fill(
    results: dict[int, Rows],
    task: Task,
    points: list[Point],
    runner: Runner,
    journal: Journal | None,
    more: int = 0,
) -> None:
    """Enter each point's rows under its index, so that an interrupt leaves the finished ones.

    `more` is as for `Runner.run`.
    """
    if journal:
        results |= _resumed(task, points, journal)
        tick(len(results))
    pending = {index: point for index, point in enumerate(points) if index not in results}
    with closing(runner.run(task, pending, more)) as stream:
        for index, rows in stream:
            results[index] = rows
            if journal:
                journal.add(points[index], rows)
            tick()


def journal_for(task: Task, points: list[Point], file: PathLike | None) -> Journal | None:
    if file is None:
        return None
    for point in points:
        point_key(point)  # refuses what cannot be stored, before the file is made
    return Journal(file, task.name)


def _resumed(task: Task, points: list[Point], journal: Journal) -> dict[int, Rows]:
    """The rows of the file that answer for the points as they are now, by the point's index."""
    results = {}
    unmarked = {}
    memory = Memory()
    for index, point in enumerate(points):
        for spelling in _spellings(task, point):
            rows = journal.finished.get(point_key(spelling), [])
            if index in results or not task.answered_by(point, rows):
                continue
            try:
                recipe = task.recipe_at(point, memory)
                mark = task.mark(spelling, recipe)
            except Exception:  # computing the point again records why
                continue
            if _may_be_wrong(recipe, rows):
                continue
            if rows[0].get("layout") == mark:
                results[index] = rows
            elif "layout" not in rows[0] and not task.marked(point):
                unmarked[index] = [row | {"layout": mark} for row in rows]
    # A preset's parameters say all about it.
    if unmarked and (task.name == "preset" or _spot_checked(task, points, unmarked)):
        for index, rows in unmarked.items():
            journal.add(points[index], rows)
        results |= unmarked
    return results


def _may_be_wrong(recipe: Recipe, rows: Rows) -> bool:
    """Whether the rows are of an earlier `REVISION`, and among those whose figures have changed."""
    if rows[0].get("revision") == REVISION:
        return False
    layout = recipe.layout
    if layout.cell is not None and rows[0].keys() & {"depth", "spurious", "holds"}:
        in_cells = np.abs(layout.positions[:, :2] @ np.linalg.inv(layout.cell))
        if in_cells.max() > 2 or layout.sizes.min() > np.linalg.norm(layout.cell, axis=1).min():
            return True
    is_reshaped = any(map(recipe.is_on, STEPS))
    is_steep = any(row.get("q", 0) > 0.5 for row in rows)
    return "holds" in rows[0] and bool(layout.cover or recipe.bias or is_reshaped or is_steep)


def _spellings(task: Task, point: Point) -> Iterator[Point]:
    """The point, and those under which a file may hold it. A row's mark tells its real unit."""
    yield point
    drive = task.drive(point)
    optional = [name for name, value in _ONCE_UNSAID.items() if drive.get(name) == value]
    optional += ["unit"] * ("unit" in task.size(point) and bool(drive))
    for count in range(1, len(optional) + 1):
        for unsaid in combinations(optional, count):
            shorter = {name: value for name, value in point.items() if name not in unsaid}
            if is_fixed(task.drive(shorter)) == is_fixed(drive):
                yield shorter


def _spot_checked(task: Task, points: list[Point], stored: dict[int, Rows]) -> bool:
    """Whether a few of the points give their stored κ again."""
    quick = replace(task, with_eta=False, with_spurious=False)
    indices = list(stored)
    for place in np.unique(np.linspace(0, len(indices) - 1, _SPOT_CHECKS).round().astype(int)):
        index = indices[place]
        old = [row["kappa"] for row in stored[index]]
        new = [row.get("kappa", np.nan) for row in quick.rows_at(points[index], Memory())]
        if len(old) != len(new) or not np.allclose(old, new, rtol=_SAME_KAPPA, atol=0):
            return False
    return True
