"""The dispatcher of a sweep explorer: the points of a request, from coarse to fine."""

import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from typing import Any

import pandas as pd

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.parameters import is_number
from trapwidgets.explore.recipes.steps import Memory
from trapwidgets.explore.sweeps.content import content_of
from trapwidgets.explore.sweeps.plan import table_of, with_parameters
from trapwidgets.explore.sweeps.running import Runner
from trapwidgets.explore.sweeps.search import USUAL_POINTS
from trapwidgets.explore.sweeps.seeker import Seeker
from trapwidgets.explore.sweeps.task import ASIDE, Point, reason_for
from trapwidgets.explore.views.sweep_chart import coarse_to_fine
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.dispatcher import Dispatcher
from trapwidgets.explore.widgets.state.request import Refusal, Request
from trapwidgets.explore.widgets.sweep.known import KnownRows
from trapwidgets.explore.widgets.sweep.request import SweepRequest
from trapwidgets.progress import checkpoint

Edit = Callable[[SweepRequest], SweepRequest]

_REDRAW = 0.25  # seconds between two charts, at least
_DRAWING_SHARE = 0.05  # of the time, at most
_GRACE = 0.9  # seconds for which a point that is under way here may go on after a change


def request_at(sweep: SweepRequest, point: Point, memory: Memory | None = None) -> Request:
    """The view's request for a point. Without an ion of the sweep's, it shows that of the base."""
    try:
        return Request(sweep.task.recipe_at(point, memory))
    except Exception as error:  # the user's function may raise anything
        return Request(sweep.task.base, refused=(Refusal("", None, reason_for(error)),))


class Sweeper(Dispatcher[SweepRequest]):
    """Works through the latest request's points, and has `view` show the one that is picked.

    Attributes:
        points: the request's, and then those that a search has tried.
        results: the rows of the finished points, by their index.
        picked: the index of the point that the view shows.
        seeker: the latest search, for as long as the request asks the same question.
        is_searching: whether that is under way.
        refusal: why the last change of a control was not taken, or "".
    """

    def __init__(self, request: SweepRequest, executor: Executor | None) -> None:
        super().__init__(request)
        self._layouts = Memory()
        self.picked, self.view = self._first_view()
        self.refusal = ""
        self.seeker: Seeker | None = None
        self.is_searching = False
        self.runner = Runner(executor, all_cores=True)
        self._known = KnownRows()
        self._next_drawing = 0.0
        self._lay_out_points()

    def _first_view(self) -> tuple[int, Designer]:
        """That of the first point that has a design. It shares the lock, as this edits it."""
        *others, last = self.request.points
        for index, point in enumerate(others):
            with suppress(ValueError):
                return index, Designer(request_at(self.request, point, self._layouts), self.lock)
        return len(others), Designer(request_at(self.request, last, self._layouts), self.lock)

    @property
    def is_done(self) -> bool:
        swept = range(len(self.request.points))
        return not self.is_searching and all(index in self.results for index in swept)

    @property
    def table(self) -> pd.DataFrame:
        with self.lock:
            return table_of(self.request.task, self.points, self.results)

    def index_of(self, point: Point) -> int | None:
        return self._indices.get(content_of(point))

    @property
    def on_the_grid(self) -> int:
        """Of the request's own points, the nearest to the one that is picked."""
        grid = self.request.points
        index = self.picked
        return index if index < len(grid) else _nearest(grid, self.points[index], self.request)

    def pick(self, index: int) -> None:
        with self.lock:
            if not 0 <= index < len(self.points):
                raise ValueError(f"index must be below {len(self.points)}, got {index}")
            self.picked = index
            request = request_at(self.request, self.points[index], self._layouts)
            self.view.edit(lambda _: request)
            self.refusal = ""
            self.render()

    def edit(self, edit: Edit, gesture: str = "", likely_next: Sequence[Edit] = ()) -> None:
        with self.lock:
            request = edit(self.request)
            _ = request.points, request.offers  # they raise if the request is impossible
            self.refusal = ""
            self._ask(request)

    def try_edit(self, edit: Edit) -> None:
        """The same for a control, whose refusal is shown until the next change."""
        self._showing_refusal(lambda: self.edit(edit))

    def _showing_refusal(self, action: Callable[[], None]) -> None:
        with self.lock:
            try:
                action()
            except ValueError as error:
                self.refusal = str(error)
                self.render()

    def search(self) -> None:
        """Look for the best point, once the sweep is done."""

        def begin() -> None:
            request = self.request
            compute = partial(self._computed, request)
            drive = request.task.drive(request.values)
            self.seeker = Seeker(request.space, request.goal, compute, drive)
            self.is_searching = True
            self.refusal = ""
            self.worker.submit(None)
            self.start()

        self._showing_refusal(begin)

    def stop(self) -> None:
        with self.lock:
            was_searching = self.is_searching
            super().stop()
            if was_searching:
                self._end_search()

    def _refuse(self, error: Exception) -> None:
        self.is_searching = False
        super()._refuse(error)

    def _ask(self, request: SweepRequest) -> None:
        before = self.request
        point = self.points[self.picked]
        self.request = request
        is_new = request.work != before.work
        if is_new or (request.goal, request.freed) != (before.goal, before.freed):
            if self.is_searching or request.freed != before.freed:
                self.worker.submit(None)
            self.seeker = None
            self.is_searching = False
        if is_new:
            self.trouble = ""
        if is_new or request.freed != before.freed:  # a search's points may not fit what is held
            self._lay_out_points()
            self.pick(_nearest(request.points, point, before))
        if not self.trouble and (is_new or self.worker.is_overtaken or not self.worker.is_busy):
            self.worker.submit(
                partial(self._work, request, self.seeker if self.is_searching else None)
            )
        self.render()

    def _lay_out_points(self) -> None:
        self.points: list[Point] = []
        self.results: dict[int, Rows] = {}
        self._indices: dict[Hashable, int] = {}
        for point in self.request.points:
            self.points.append(point)
            self._indices.setdefault(content_of(point), len(self.points) - 1)
            if rows := self._known.get(self.request.task, point):
                self.results[len(self.points) - 1] = rows

    def _work(self, request: SweepRequest, seeker: Seeker | None) -> None:
        self._computed(request, [request.points[index] for index in _order(request)], more=0)
        if seeker:
            for point in request.points:
                rows = self._known.get(request.task, point)
                if rows and all(is_number(point[name]) for name in seeker.space.ranges):
                    seeker.add(point, with_parameters(point, rows))
            seeker.run()
            with self.lock:
                checkpoint()
                self._end_search()

    def _end_search(self) -> None:
        self.is_searching = False
        best = self.seeker.best if self.seeker else None
        if best and (index := self.index_of(best.point)) is not None:
            self.pick(index)
        self.render()

    def _computed(
        self, request: SweepRequest, points: list[Point], more: int = USUAL_POINTS
    ) -> list[Rows]:
        """The rows of these points, each of which joins the chart as it comes."""
        found = {}
        with self.lock:
            checkpoint()
            for index, point in enumerate(points):
                if rows := self._known.get(request.task, point):
                    found[index] = rows
                    self._enter(request, point, rows)
        pending = {index: point for index, point in enumerate(points) if index not in found}
        with closing(self.runner.run(request.task, pending, more)) as stream:
            while True:
                with self.worker.grace(_GRACE):
                    finished = next(stream, None)
                if finished is None:
                    break
                index, rows = finished
                found[index] = rows
                with self.lock:
                    self._known.add(request.task, points[index], rows)
                    self._enter(request, points[index], rows)
                    self._draw_now_and_then()
                checkpoint()
        return [with_parameters(point, found[index]) for index, point in enumerate(points)]

    def _enter(self, request: SweepRequest, point: Point, rows: Rows) -> None:
        if (request.work, request.freed) != (self.request.work, self.request.freed):  # overtaken
            return
        if ASIDE in point:
            return
        index = self._indices.setdefault(content_of(point), len(self.points))
        if index == len(self.points):
            self.points.append(point)
        self.results[index] = rows
        if len(self._indices) < len(self.points):  # a value was given twice
            same = (
                i for i, each in enumerate(request.points) if content_of(each) == content_of(point)
            )
            self.results.update(dict.fromkeys(same, rows))

    def _draw_now_and_then(self) -> None:
        if (started := time.monotonic()) > self._next_drawing or self.is_done or self.trouble:
            self.render()
            took = time.monotonic() - started
            self._next_drawing = started + max(_REDRAW, took / _DRAWING_SHARE)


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
    wanted = {name: before.value(name) for name in before.task.base.parameters} | picked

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
