"""The public `sweep`."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Executor
from typing import Any

import numpy as np
import pandas as pd

from trapwidgets.atomic import PathLike
from trapwidgets.cautions import caution
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.sweeps.plan import clash, points_of, refuse_clashes, table_of, task_for
from trapwidgets.explore.sweeps.resuming import fill, journal_for
from trapwidgets.explore.sweeps.running import Runner
from trapwidgets.method.layouts.base import Layout
from trapwidgets.progress import working_on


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
            - `noise`, as for `OperatingPoint`.

    Returns:
        A row for each point and site, with the parameters, `site`, `kappa` and `error`.
        A point that fails has its reason in `error`. After an interrupt, or if the executor
        cancels the work, the table holds the finished points, and `attrs["complete"]` is False.

        With an ion there are also `voltage` (V), `frequency` (Hz), the lowest `secular`
        frequency (Hz), `q`, the usable depth `depth_ev` (eV), the barrier to any other place
        `barrier_ev` (eV), the largest `exchange` with a tunable neighbour (Hz), and `holds`.
        With `noise` there are the site's largest `heating` (quanta/s), and the `swaps` that its
        weakest bond makes for each quantum.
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
    runner = Runner(executor, all_cores=False)
    journal = journal_for(task, points, file)
    try:
        with working_on("sweep", len(points), bool(progress)):
            fill(results, task, points, runner, journal)
    except (KeyboardInterrupt, CancelledError):
        message = f"the sweep was interrupted after {len(results)} of {len(points)} points"
        caution(message, stacklevel=2)
    table = table_of(task, points, results)
    table.attrs["complete"] = len(results) == len(points)
    return table
