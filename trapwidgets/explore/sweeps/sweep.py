"""The public `sweep`, and how it resumes from its file."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from trapwidgets.atomic import PathLike
from trapwidgets.cautions import caution
from trapwidgets.explore.files.journal import Journal, Rows, point_key
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps.laboratory import is_fixed
from trapwidgets.explore.sweeps.plan import clash, points_of, refuse_clashes, table_of, task_for
from trapwidgets.explore.sweeps.running import run
from trapwidgets.explore.sweeps.task import Point, Task
from trapwidgets.method.layouts.base import Layout
from trapwidgets.progress import tick, working_on

_SPOT_CHECKS = 3  # points that are computed again, of a file that does not record its layouts
_SAME_KAPPA = 1e-5  # ten times the gap to which an optimum is certified
_ONCE_UNSAID = {"ion": "9Be+", "voltage": 50, "frequency": 200e6}  # older files leave these out


def sweep(
    layout: Callable[..., Layout] | None = None,
    *,
    depth: bool = False,
    spurious: bool = False,
    executor: Executor | None = None,
    file: PathLike | None = None,
    progress: bool = True,
    **parameters: Any,
) -> pd.DataFrame:
    """Optimise at every combination of the parameters.

    Args:
        layout: a function from the parameters to a layout. By default a preset, with the
            parameters `lattice`, `height`, `ratio`, `tilt`, `strength` and `cover`; or with
            `arrangement`, `count` or `spacing`, a finite array as in `ArrayExplorer`.
        depth: add the column `depth`, the paper's η.
        spurious: add the column `spurious`, the number of spurious nulls.
        executor: where to run, such as a `ProcessPoolExecutor` or a Dask client; by default here.
        file: keeps each finished point, and is resumed from if it exists. A point whose
            layout has changed since is computed again.
        progress: show a progress bar.
        **parameters: a list of values for each, or one value. `resolution`, `patches` and
            `signs` go to `optimize`. The following are the sweep's too, unless `layout` takes them:

            - `shapes` and `min_ratio`, as for `optimize`.
            - `cover`, `lead`, `lead_azimuth` and `min_feature`, in layout units.
            - `suppress`, which is True, False, "minima" for the dimples too, or "auto" for the
              dimples where that leaves no more nulls.
            - `ion`, with `voltage` (V) and `frequency` (Hz), or else with `max_voltage` (V) for
              the drive of `choose_drive` at each point.
            - `unit` (m), which an ion needs unless the layouts have their own; an array's is 1 µm.
              Or `ion_height` (m), from which the unit follows for the lowest ion.
            - `q`, the largest Mathieu parameter of a chosen drive, at the highest voltage allowed.
            - `bias`, in volts; or True, to have it chosen with the drive.

    Returns:
        A row for each point and site, with the parameters, `site`, `kappa` and `error`.
        A point that fails has its reason in `error`. After an interrupt the table holds
        the finished points, and `attrs["complete"]` is False.

        With an ion there are also `voltage` (V), `frequency` (Hz), the lowest `secular`
        frequency (Hz), `q`, the usable depth `depth_ev` (eV), the barrier to any other place
        `barrier_ev` (eV), the largest `exchange` with a neighbour in resonance (Hz), and `holds`.
        With a bias there is `bias_volts`, and with `ion_height` the `unit` (m).

        A cover can make an infinite lattice many times stronger, but a chip gains little from it.
    """
    switches = {"depth": depth, "spurious": spurious, "progress": progress}
    for name, value in switches.items():
        if not (value is None or (np.isscalar(value) and value in (0, 1))):
            raise clash(name)
    options = switches | {"executor": executor, "file": file}
    defaults = sweep.__kwdefaults__ or {}
    refuse_clashes(layout, [name for name, value in options.items() if value is not defaults[name]])
    task = task_for(layout, parameters, depth, spurious)
    points = points_of(task, parameters)
    results: dict[int, Rows] = {}
    journal = journal_for(task, points, file)
    try:
        results = resumed(task, points, journal)
        pending = {index: point for index, point in enumerate(points) if index not in results}
        with (
            working_on("sweep", len(points), bool(progress)),
            closing(run(task, pending, executor)) as stream,
        ):
            tick(len(results))
            for index, rows in stream:
                results[index] = rows
                if journal:
                    journal.add(points[index], rows)
                tick()
    except KeyboardInterrupt:
        message = f"the sweep was interrupted after {len(results)} of {len(points)} points"
        caution(message, stacklevel=2)
    table = table_of(task, points, results)
    table.attrs["complete"] = len(results) == len(points)
    return table


def journal_for(task: Task, points: list[Point], file: PathLike | None) -> Journal | None:
    if file is None:
        return None
    for point in points:
        point_key(point)  # refuses what cannot be stored, before the file is made
    return Journal(file, task.name)


def resumed(task: Task, points: list[Point], journal: Journal | None) -> dict[int, Rows]:
    """The rows of the file that answer for the points as they are now, by the point's index."""
    if journal is None:
        return {}
    results = {}
    unmarked = {}
    memory = Memory()
    for index, point in enumerate(points):
        for spelling in _spellings(task, point):
            rows = journal.finished.get(point_key(spelling), [])
            if index in results or not task.answered_by(point, rows):
                continue
            try:
                mark = task.mark(spelling, task.recipe_at(point, memory))
            except Exception:  # computing the point again records why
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
    quick = replace(task, depth=False, spurious=False)
    indices = list(stored)
    for place in np.unique(np.linspace(0, len(indices) - 1, _SPOT_CHECKS).round().astype(int)):
        index = indices[place]
        old = [row["kappa"] for row in stored[index]]
        new = [row.get("kappa", np.nan) for row in quick.rows_at(points[index], Memory())]
        if len(old) != len(new) or not np.allclose(old, new, rtol=_SAME_KAPPA, atol=0):
            return False
    return True
