"""A sweep that draws itself as it runs, beside the 3D view of the point that is picked."""

import inspect
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import anywidget
import ipywidgets as ipw
import pandas as pd
import traitlets
from cachetools import LRUCache

from trapwidgets.checks import finite, one_of
from trapwidgets.files.atomic import PathLike
from trapwidgets.files.journal import Rows
from trapwidgets.files.tables import as_csv
from trapwidgets.layouts.base import Layout
from trapwidgets.progress import checkpoint
from trapwidgets.sweeps.plan import built_in, plan, table_of, value_lists
from trapwidgets.sweeps.running import Cores, run
from trapwidgets.sweeps.task import Point, Task, array, preset
from trapwidgets.views.style import STATIC
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.views.sweep_chart import RESULTS, Chart, coarse_to_fine, is_number
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.transfer import Download
from trapwidgets.widgets.parts.worker import Worker
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.units import likely_unit
from trapwidgets.widgets.sweep.point import at_point, key_of
from trapwidgets.widgets.sweep.request import CHOSEN, SweepSettings
from trapwidgets.widgets.sweep.screen import MAX_POINTS, Controls, show_held, show_range
from trapwidgets.widgets.workbench import Workbench
from trapwidgets.wording import counted

_REDRAW = 0.25  # seconds between two charts, at least
_DRAWING_SHARE = 0.05  # of the time, at most
_GRACE = 0.9  # seconds for which a point that is under way here may go on after a stop
_CHART_TRAITS = ("quantity", "against", "bound")


class ChartView(anywidget.AnyWidget):
    """Draws what `sweep_chart.Chart` describes, with points that can be picked."""

    _esm = (STATIC / "chart.js").read_text("utf-8")
    data = traitlets.Dict().tag(sync=True)
    picked = traitlets.Int(-1).tag(sync=True)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The points of some settings, and the rows of those that are finished."""

    settings: SweepSettings
    task: Task
    points: list[Point]
    results: dict[int, Rows]

    def pending(self) -> dict[int, Point]:
        """In the order in which to take them."""
        axes = self.settings.values
        swept = [
            place
            for place, name in enumerate(axes)
            if name in (self.settings.parameter, self.settings.second)
            and all(map(is_number, axes[name]))
        ]
        order = coarse_to_fine([len(values) for values in axes.values()], swept or [0])
        return {index: self.points[index] for index in order.tolist() if index not in self.results}


class SweepExplorer(controls.WorkingBox):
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

    parameter = traitlets.Unicode()
    second = traitlets.Unicode()
    quantity = traitlets.Unicode("kappa")
    against = traitlets.Unicode()
    bound = traitlets.Float()

    def __init__(
        self,
        layout: Callable[..., Layout] | None = None,
        *,
        parameter: str | None = None,
        executor: Executor | None = None,
        **parameters: Any,
    ) -> None:
        # A layout function may have parameters of these names, and then gets them.
        named = inspect.signature(layout).parameters if callable(layout) else {}
        own = {"second", *_CHART_TRAITS} - named.keys()
        chart = {name: parameters.pop(name) for name in own & parameters.keys()}
        settings = _first_settings(layout, value_lists(parameters), parameter)
        settings = settings.sweeping("second", chart.pop("second", None) or "", {})
        self._executor = executor
        self._cores = Cores()
        self._known: LRUCache[tuple[Task, str], Rows] = LRUCache(10 * MAX_POINTS)
        self._worker = Worker(self._complain)
        self._sweep = self._planned(settings)
        first, self.view = _first_view(self._sweep)
        super().__init__(parameter=settings.parameter, second=settings.second)
        self.workers = self._worker, *self.view.workers
        self._lay_out()
        self._chart.picked = first
        self._chart.observe(self._show_picked, "picked")
        self._is_ready = True
        try:
            for name in _CHART_TRAITS:
                setattr(self, name, chart.get(name) or getattr(self, name))
        except (ValueError, traitlets.TraitError):
            self.close()
            raise
        self.start()

    def _lay_out(self) -> None:
        self._chart = ChartView()
        self._status = controls.text()
        self._answer = controls.text()
        self._button = controls.button("Stop", self._stop_or_start)
        self._rows = {
            name: Controls(self._try) for name in ("parameter", "second", "drawn", "held")
        }
        csv = Download("CSV", lambda deliver: deliver("sweep.csv", as_csv(self.table)))
        progress = ipw.HBox([self._status, self._button, csv]).add_class("tw-aside")
        *above, held = self._rows.values()
        left = ipw.VBox([*above, self._chart, self._answer, progress, held])
        self.children = [left.add_class("tw-sweep-chart"), self.view]
        self.add_class("tw-sweep")

    _is_ready = False

    def __setattr__(self, name: str, value: Any) -> None:
        if not self._is_ready or name not in ("parameter", "second", *_CHART_TRAITS):
            super().__setattr__(name, value)
            return
        with self._worker.lock:
            settings = self._sweep.settings
            if name in ("parameter", "second"):
                if (value or "") != getattr(settings, name):
                    self.apply(settings.sweeping(name, value or "", self._picked_point()))
                return
            if name == "bound":
                value = finite("bound", value)
            elif value or name == "quantity":
                one_of(name, value, [*RESULTS, *(self._numeric() if name == "against" else ())])
                if value in RESULTS and value not in settings.quantities:
                    self.apply(settings.with_drive(CHOSEN))
            if name == "against" and value != self.against:
                super().__setattr__("bound", 0)
            super().__setattr__(name, value or type(getattr(self, name))())
            self._render()

    def _numeric(self) -> list[str]:
        """The varied parameters that can stand along an axis."""
        values = self._sweep.settings.values
        return [name for name, own in values.items() if len(own) > 1 and all(map(is_number, own))]

    def _picked_point(self) -> Point:
        points = self._sweep.points
        return points[self._chart.picked] if 0 <= self._chart.picked < len(points) else {}

    def _planned(self, settings: SweepSettings) -> _Sweep:
        task, points = plan(settings.layout, settings.values, depth=True, spurious=False)
        if len(points) > MAX_POINTS:
            raise ValueError(
                f"{len(points):,} points are beyond the widget's limit of {MAX_POINTS:,}; use sweep"
            )
        known = {
            index: self._known.get((task, key_of(point))) for index, point in enumerate(points)
        }
        return _Sweep(settings, task, points, {i: rows for i, rows in known.items() if rows})

    def apply(self, settings: SweepSettings) -> None:
        """Go over to other settings. Points that they share with earlier ones are kept."""
        with self._worker.lock:
            held = {name: offer.held for name, offer in self._sweep.settings.offers.items()}
            before = held | self._picked_point()
            self._sweep = self._planned(settings)
            with self.hold_trait_notifications():
                self.set_trait("parameter", settings.parameter)
                self.set_trait("second", settings.second)
                if self.quantity not in settings.quantities:
                    self.set_trait("quantity", "kappa")
                if self.against not in (*settings.quantities, *self._numeric()):
                    self.set_trait("against", "")
            self._chart.picked = -1
            self.pick(_nearest(self._sweep.points, before))
            self.start()

    def _try(self, change: Callable[[], object]) -> None:
        try:
            change()
        except ValueError as error:
            self._render()
            self._complain(error)

    def _complain(self, error: Exception) -> None:
        self._answer.value = alert(error)

    @property
    def table(self) -> pd.DataFrame:
        """The points finished so far, as `sweep` returns them."""
        sweep = self._sweep
        return table_of(sweep.task, sweep.points, dict(sweep.results))

    def start(self) -> None:
        """Compute the points that are still missing, in the background."""
        with self._worker.lock:
            self._button.description = "Stop"
            self._worker.submit(partial(self._run, self._sweep))
            self._render()

    def stop(self) -> None:
        """Stop within a second, keeping what is finished."""
        self._worker.submit(self._rest)

    def _stop_or_start(self) -> None:
        if self._button.description == "Stop":
            self.stop()
        else:
            self.start()

    def pick(self, index: int) -> None:
        """Show the point with this index, counted over all combinations, in the 3D view."""
        if not 0 <= index < len(self._sweep.points):
            raise ValueError(f"index must be below {len(self._sweep.points)}, got {index}")
        self._chart.picked = int(index)

    def save_html(self, path: PathLike) -> None:
        """Write the picked point's scene and figures as one page that works offline."""
        self.view.save_html(path)

    def close(self) -> None:
        super().close()
        if hasattr(self, "_cores"):
            self._cores.close()

    def _run(self, sweep: _Sweep) -> None:
        pending = sweep.pending()
        if self._executor is None:
            stream = self._cores.run(sweep.task, pending)
        else:
            stream = run(sweep.task, pending, self._executor)
        next_drawing = 0.0
        with closing(stream):
            while True:
                with self._worker.grace(_GRACE):
                    finished = next(stream, None)
                if finished is None:
                    break
                index, rows = finished
                with self._worker.lock:
                    sweep.results[index] = rows
                    self._known[sweep.task, key_of(sweep.points[index])] = rows
                checkpoint()
                if (started := time.monotonic()) > next_drawing:
                    self._render_chart()
                    took = time.monotonic() - started
                    next_drawing = started + max(_REDRAW, took / _DRAWING_SHARE)
        self._rest()

    def _rest(self) -> None:
        with self._worker.lock:
            is_complete = len(self._sweep.results) == len(self._sweep.points)
            if not self._worker.is_overtaken:
                self._button.description = "Done" if is_complete else "Go on"
            self._render_chart()

    def _show_picked(self, _: Any) -> None:
        if point := self._picked_point():
            self.view.dispatcher.edit(partial(at_point, task=self._sweep.task, point=point))
            if self._chart.data.get("caption"):  # the map is that through the picked point
                self._render_chart()

    def _render(self) -> None:
        settings = self._sweep.settings
        show_range(self._rows["parameter"], self, "parameter", settings)
        show_range(self._rows["second"], self, "second", settings)
        show_held(self._rows["held"], self, settings)
        row = self._rows["drawn"]
        columns = settings.columns
        results = {name: RESULTS[name].label for name in RESULTS}
        row.menu("quantity", "draw", results, self.quantity, partial(setattr, self, "quantity"))
        others = {name: columns[name].label for name in self._numeric()}
        choices = {"": "what is varied"} | results | others
        row.menu("against", "against", choices, self.against, partial(setattr, self, "against"))
        if self.against:
            column = columns[self.against]
            label = "at most" if column.less_is_better else "at least"
            row.number("bound", label, column, self.bound, partial(setattr, self, "bound"))
        row.show()
        self._render_chart()

    def _render_chart(self) -> None:
        with self._worker.lock:
            if self.comm is None:
                return
            sweep = self._sweep
            settings = sweep.settings
            chart = Chart(
                settings.values,
                sweep.points,
                sweep.results,
                settings.columns,
                settings.parameter,
                settings.second,
                self.quantity,
                self.against,
                self.bound,
            )
            self._chart.data = chart.data(self._chart.picked)
            self._answer.value = paragraphs(filter(None, [chart.answer()]))
            self._status.value = paragraphs([_progress(sweep)])
            self._button.disabled = self._button.description == "Done"

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return super()._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def __repr__(self) -> str:
        return f"SweepExplorer({self.quantity} against {self.against or self.parameter})"


def _progress(sweep: _Sweep) -> str:
    firsts = [rows[0] for rows in sweep.results.values()]
    sentences = [f"{len(firsts)} of {counted(len(sweep.points), 'point')}."]
    if failing := sum("problem" in row for row in firsts):
        sentences.append(f"In {failing}, the ions do not hold.")
    if errors := [row["error"] for row in firsts if "error" in row]:
        sentences.append(f"{len(errors)} failed, the first because {errors[0]}.")
    if any(len(rows) > 1 for rows in sweep.results.values()):
        sentences.append("Each shows its worst site.")
    return " ".join(sentences)


def _first_settings(
    layout: Callable[..., Layout] | None, values: dict[str, list[Any]], parameter: str | None
) -> SweepSettings:
    settings = SweepSettings(layout or built_in(values), values)
    if layout is not None:
        plan(layout, values, depth=True, spurious=False)  # names what does not fit
    lists = [name for name, own in values.items() if len(own) > 1 and all(map(is_number, own))]
    if layout is None and not lists:
        shown = ("height", "ratio", "tilt", "strength") if settings.layout is preset else ()
        held = {name: [settings.offers[name].held] for name in shown}
        settings = replace(settings, values=held | values)
        lists = ["height"]
    if not (parameter or lists):
        raise ValueError("parameter must be one with several numbers to sweep, and there is none")
    return settings.sweeping("parameter", parameter or lists[0], {})


def _first_view(sweep: _Sweep) -> tuple[int, Workbench]:
    """The first point that has a design, and its view."""
    task = sweep.task

    def view_of(point: Point) -> Workbench:
        request = Request()
        if task.layout not in (preset, array) and not task.drive(point):
            unit = likely_unit(task.layout_at(point), task.usual_unit, task.usual_unit)
            request = request.with_values(unit=unit)
        return Workbench(at_point(request, task, point))

    for index, point in enumerate(sweep.points[:-1]):
        with suppress(ValueError):
            return index, view_of(point)
    return len(sweep.points) - 1, view_of(sweep.points[-1])


def _nearest(points: list[Point], wanted: Point) -> int:
    """The index of the point that differs least."""

    def distance(index: int) -> float:
        total = 0.0
        for name, value in points[index].items():
            other: Any = wanted.get(name, value)
            if is_number(value) and is_number(other):
                total += abs(value - other) / (abs(value) + abs(other) or 1)
            else:
                total += key_of({name: value}) != key_of({name: other})
        return total

    return min(range(len(points)), key=distance)
