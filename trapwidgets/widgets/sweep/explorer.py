"""A sweep that draws itself as it runs, beside the 3D view of the point that is picked."""

import inspect
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import traitlets

from trapwidgets.files.atomic import PathLike
from trapwidgets.layouts.base import Layout
from trapwidgets.recipes.recipe import Recipe
from trapwidgets.recipes.sliders import Preset
from trapwidgets.sweeps.laboratory import is_fixed
from trapwidgets.sweeps.plan import task_for, value_lists
from trapwidgets.sweeps.task import Point, Task
from trapwidgets.widgets.state.traits import RequestBox
from trapwidgets.widgets.state.units import likely_unit
from trapwidgets.widgets.sweep import edits
from trapwidgets.widgets.sweep.request import SweepRequest
from trapwidgets.widgets.sweep.screen import SweepScreen
from trapwidgets.widgets.sweep.sweeper import Sweeper, at_point
from trapwidgets.widgets.workbench import Workbench

_TRAITS = ("parameter", "second", "quantity", "against", "bound")


class SweepExplorer(RequestBox):
    """Draws a sweep as its points arrive; picking one shows it in 3D.

    Args:
        layout, executor, **parameters: as for `sweep`. Without an executor, a long sweep uses all
            cores. A parameter with several values that is not named below makes a curve for each.
        parameter: the one along the x axis; by default the first that has several numbers.
        second: another one that is varied. If both are numbers, the chart is a map.
        quantity: the column that is drawn, such as "kappa", "depth_ev" or "exchange".
        against: the column along x in place of the parameter. The best trade-offs are then marked.
        bound: asks for the best point at which that column is at least this good; in its own unit.

    The last five are traits too. `view` is the 3D view, and `table` the points so far.
    """

    parameter = traitlets.Unicode(allow_none=True)
    second = traitlets.Unicode(allow_none=True)
    quantity = traitlets.Unicode()
    against = traitlets.Unicode(allow_none=True)
    bound = traitlets.Float()

    def __init__(
        self,
        layout: Callable[..., Layout] | Recipe | None = None,
        *,
        parameter: str | None = None,
        executor: Executor | None = None,
        **parameters: Any,
    ) -> None:
        # A layout function may have parameters of these names, and then gets them.
        named = inspect.signature(layout).parameters if callable(layout) else {}
        traits = {n: parameters.pop(n) for n in _TRAITS if n in parameters and n not in named}
        request = _first_request(layout, value_lists(parameters), parameter)
        for name, value in traits.items():  # `bound` comes last, once its column is known
            request = edits.changed(request, name, value or getattr(request, name), {})
        self.view = _first_view(request)
        self._sweeper = Sweeper(request, self.view.dispatcher, executor)
        super().__init__()
        self._requested = frozenset(_TRAITS)
        self._screen = SweepScreen(self._sweeper)
        self.children = [self._screen, self.view]
        self.add_class("tw-sweep")
        self.workers = self._sweeper.worker, *self.view.workers
        self._sweeper.on_change = self._render
        self.view.on_render = self._screen.follow_view
        self.start()

    def _edit(self, name: str, value: Any) -> None:
        sweeper = self._sweeper
        with sweeper.lock:
            picked = sweeper.points[sweeper.last_picked]
            value = "" if value is None else value
            sweeper.edit(partial(edits.changed, name=name, value=value, picked=picked))

    def _render(self) -> None:
        if self.comm is not None:
            self._screen.render()
            self._write_traits({name: getattr(self._sweeper.request, name) for name in _TRAITS})

    @property
    def table(self) -> pd.DataFrame:
        """The points finished so far, as `sweep` returns them."""
        return self._sweeper.table

    def start(self) -> None:
        """Compute the points that are still missing, in the background."""
        self._sweeper.start()

    def stop(self) -> None:
        """Stop within a second, keeping what is finished."""
        self._sweeper.stop()

    def pick(self, index: int) -> None:
        """Show the point with this index, counted over all combinations, in the 3D view."""
        self._sweeper.pick(int(index))

    def save_html(self, path: PathLike) -> None:
        """Write the picked point's scene and figures as one page that works offline."""
        self.view.save_html(path)

    def close(self) -> None:
        super().close()
        if hasattr(self, "_sweeper"):
            self._sweeper.cores.close()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return super()._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def __repr__(self) -> str:
        return f"SweepExplorer({self.quantity} against {self.against or self.parameter})"


def _first_request(
    layout: Any, values: dict[str, list[Any]], parameter: str | None
) -> SweepRequest:
    if isinstance(layout, Recipe):
        task = Task(layout, depth=True, spurious=False)
    else:
        task = task_for(layout, values, depth=True, spurious=False)
        task = replace(task, base=replace(task.base, is_chosen=is_fixed(task.drive(values))))
    request = SweepRequest(task, values)
    if layout is not None or values:
        points = request.points  # names what does not fit
        if task.function:
            request = replace(request, task=_at_its_likely_size(task, points))
    swept = request.numeric
    if layout is None and not swept:
        if isinstance(task.base.source, Preset):
            shown = ("height", "ratio", "tilt", "strength")
            held = {name: [task.base.shown(name)] for name in shown}
            request = replace(request, values=held | values)
        swept = ["height"]
    if not (parameter or swept):
        raise ValueError("parameter must be one with several numbers to sweep, and there is none")
    return edits.sweeping(request, "parameter", parameter or swept[0], {})


def _at_its_likely_size(task: Task, points: list[Point]) -> Task:
    """With the unit that `view` would take for the first of its layouts that can be made."""
    for point in points:
        with suppress(Exception):  # the user's function may raise anything; the table says what
            unit = likely_unit(task.as_set(point).layout(), task.base.unit)
            return replace(task, base=task.base.changed(unit=unit))
    return task


def _first_view(request: SweepRequest) -> Workbench:
    """That of the first point that has a design."""
    last = len(request.points) - 1
    for index in range(last):
        with suppress(ValueError):
            return Workbench(at_point(None, request, request.points[index]))
    return Workbench(at_point(None, request, request.points[last]))
