"""The dispatcher of a sweep explorer: the points of a request, from coarse to fine."""

import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from cachetools import LRUCache

from trapwidgets.files.journal import Rows
from trapwidgets.progress import checkpoint
from trapwidgets.recipes.parameters import is_number
from trapwidgets.recipes.sources import content_of
from trapwidgets.sweeps.plan import table_of
from trapwidgets.sweeps.running import Cores, run
from trapwidgets.sweeps.task import Point
from trapwidgets.views.sweep_chart import coarse_to_fine
from trapwidgets.widgets.state.designer import Designer
from trapwidgets.widgets.state.dispatcher import Dispatcher
from trapwidgets.widgets.state.request import Picked, Request
from trapwidgets.widgets.sweep.request import MAX_POINTS, SweepRequest

Edit = Callable[[SweepRequest], SweepRequest]

_REDRAW = 0.25  # seconds between two charts, at least
_DRAWING_SHARE = 0.05  # of the time, at most
_GRACE = 0.9  # seconds for which a point that is under way here may go on after a change


def at_point(shown: Request | None, sweep: SweepRequest, index: int) -> Request:
    """A view's request for a point of the sweep, with the layers and the gap that it has."""
    point = sweep.points[index]
    recipe = sweep.task.recipe_at(point)
    caption = f"The sweep's point {sweep.caption(point, sweep.varied)}."
    picked = Picked(_key(sweep, point), caption)
    if shown is None:
        return Request(recipe, picked=picked)
    return Request(replace(recipe, gap=shown.recipe.gap), shown.layers, picked=picked)


def _key(sweep: SweepRequest, point: Point) -> Hashable:
    return sweep.task, content_of(point)


class Sweeper(Dispatcher[SweepRequest]):
    """Works through the latest request's points, and has `view` show the one that is picked.

    Attributes:
        results: the rows of the finished points, by their index.
        refusal: why the last change of a control was not taken, or "".
    """

    def __init__(self, request: SweepRequest, view: Designer, executor: Executor | None) -> None:
        super().__init__(request, view.lock)  # one lock, since each edits the other
        self.view = view
        self.refusal = ""
        self.results: dict[int, Rows] = {}
        self.cores = Cores()
        self._executor = executor
        self._known: LRUCache[Hashable, Rows] = LRUCache(10 * MAX_POINTS)
        self._indices: dict[Hashable, int] = {}
        self._last_picked = 0
        self._lay_out_points()

    @property
    def is_done(self) -> bool:
        return len(self.results) == len(self.request.points)

    @property
    def table(self) -> pd.DataFrame:
        with self.lock:
            return table_of(self.request.task, self.request.points, self.results)

    @property
    def picked(self) -> int | None:
        """The point that the view shows; None once it was changed to something else."""
        shown = self.view.request.picked
        return self._indices.get(shown.key) if shown else None

    @property
    def last_picked(self) -> int:
        if (picked := self.picked) is not None:
            self._last_picked = picked
        return self._last_picked

    def pick(self, index: int) -> None:
        with self.lock:
            if not 0 <= index < len(self.request.points):
                raise ValueError(f"index must be below {len(self.request.points)}, got {index}")
            self.view.edit(partial(at_point, sweep=self.request, index=index))

    def edit(self, edit: Edit, gesture: str = "", likely_next: Sequence[Edit] = ()) -> None:
        with self.lock:
            request = edit(self.request)
            _ = request.points, request.offers  # they raise if the request is impossible
            self.refusal = ""
            self._ask(request)

    def try_edit(self, edit: Edit) -> None:
        """The same for a control, whose refusal is shown until the next change."""
        with self.lock:
            try:
                self.edit(edit)
            except ValueError as error:
                self.refusal = str(error)
                self.render()

    def _ask(self, request: SweepRequest) -> None:
        before = self.request
        point = before.points[self.last_picked]
        self.request = request
        is_new = request.work != before.work
        if is_new:
            self.trouble = ""
            self._lay_out_points()
            self._last_picked = _nearest(request.points, point, before)
            self.pick(self._last_picked)
        if not self.trouble and (is_new or self.worker.is_overtaken or not self.worker.is_busy):
            self.worker.submit(partial(self._work, request, self.results))
        self.render()

    def _lay_out_points(self) -> None:
        keys = [_key(self.request, point) for point in self.request.points]
        self._indices = {key: index for index, key in enumerate(keys)}
        self.results = {i: self._known[key] for i, key in enumerate(keys) if key in self._known}

    def _work(self, request: SweepRequest, results: dict[int, Rows]) -> None:
        pending = {i: request.points[i] for i in _order(request) if i not in results}
        if self._executor is None:
            stream = self.cores.run(request.task, pending)
        else:
            stream = run(request.task, pending, self._executor)
        next_drawing = 0.0
        with closing(stream):
            while True:
                with self.worker.grace(_GRACE):
                    finished = next(stream, None)
                if finished is None:
                    break
                index, rows = finished
                with self.lock:
                    results[index] = rows
                    self._known[_key(request, request.points[index])] = rows
                    if (started := time.monotonic()) > next_drawing or self.is_done or self.trouble:
                        self.render()
                        took = time.monotonic() - started
                        next_drawing = started + max(_REDRAW, took / _DRAWING_SHARE)
                checkpoint()


def _order(request: SweepRequest) -> list[int]:
    axes = request.parameter, request.second
    swept = [
        place
        for place, name in enumerate(request.values)
        if name in axes and name in request.numeric
    ]
    return coarse_to_fine([len(each) for each in request.values.values()], swept or [0]).tolist()


def _nearest(points: list[Point], picked: Point, before: SweepRequest) -> int:
    """The index of the point that differs least from the one that was `picked` before."""
    recipe = before.task.recipe_at(picked)
    wanted = {name: recipe.shown(name) for name in recipe.parameters} | picked

    def distance(index: int) -> float:
        total = 0.0
        for name, value in points[index].items():
            other: Any = wanted.get(name, value)
            if is_number(value) and is_number(other):
                total += abs(value - other) / (abs(value) + abs(other) or 1)
            else:
                total += content_of(value) != content_of(other)
        return total

    return min(range(len(points)), key=distance)
