"""What the chart of a sweep shows, as plain data for the browser to draw."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import contourpy
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy import ndimage

from trapwidgets.checks import Array
from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.parameters import Column, is_number
from trapwidgets.explore.sweeps.goal import Goal
from trapwidgets.explore.sweeps.plan import with_parameters
from trapwidgets.explore.sweeps.task import Point
from trapwidgets.wording import number

_WIDE = 20  # the largest value over the smallest, from which an axis is logarithmic


RESULTS = {
    "kappa": Column("curvature κ"),
    "depth": Column("paper's η"),
    "depth_ev": Column("depth", "meV", 1e-3),
    "barrier_ev": Column("barrier", "meV", 1e-3),
    "exchange": Column("exchange", "Hz"),
    "swaps": Column("swaps per quantum"),
    "heating": Column("heating", "quanta/s", less_is_better=True),
    "secular": Column("lowest frequency", "MHz", 1e6),
    "q": Column("Mathieu q", less_is_better=True),
    "frequency": Column("rf frequency", "MHz", 1e6, less_is_better=True),
    "voltage": Column("rf voltage", "V", less_is_better=True),
}


class _Score(NamedTuple):
    """A point's two columns, with the signs that make more better."""

    x: float
    y: float


class KeptMark(NamedTuple):
    """A point's mark, and the rows that it was made from."""

    mark: dict[str, Any]
    rows: Rows


@dataclass(frozen=True)
class Chart:
    """A sweep over `axes`, of which `results` are finished, and what to draw of it.

    `against` is the column along x, or "" for the parameter. The `goal` has any limits. `points`
    beyond the grid of the axes are those of a search, which also varies what is `freed`. Of a
    point's sites, the worst stands for all.
    """

    axes: Mapping[str, list[Any]]
    points: list[Point]
    results: Mapping[int, Rows]
    columns: Mapping[str, Column]
    parameter: str
    second: str
    quantity: str
    against: str
    goal: Goal
    freed: tuple[str, ...] = ()
    # The marks made so far, by point. Pass them on to the next chart while only the results change.
    marks: dict[int, KeptMark] = field(default_factory=dict)

    @property
    def _on_grid(self) -> list[int]:
        """The finished points that are the sweep's own."""
        size = math.prod(map(len, self.axes.values()))
        return sorted(index for index in self.results if index < size)

    def _searched(self, x: str, y: str, others: list[str]) -> list[dict[str, Any]]:
        """The marks of a search's points, each with the texts of the `others` that it has."""
        marks = []
        for index in self.results.keys() - self._on_grid:
            along = self.points[index].get(x)
            at_x = (
                str(along)
                if x in self.axes and not is_number(along)
                else _plain(self.value(index, x))
            )
            place = {
                "x": at_x,
                "y": _plain(self.value(index, y)),
                "series": self._series(index, others),
            }
            marks.append(self._mark(index) | place)
        return marks

    def _series(self, index: int, names: list[str]) -> str:
        return ", ".join(text.removeprefix("lattice = ") for text in self._texts(index, names))

    def column(self, name: str) -> Column:
        return self.columns.get(name) or Column(name)

    def _all_numbers(self, name: str) -> bool:
        return name in self.axes and all(map(is_number, self.axes[name]))

    @property
    def is_map(self) -> bool:
        is_plane = self._all_numbers(self.second) and self._all_numbers(self.parameter)
        return is_plane and not self.against

    def value(self, index: int, name: str) -> float:
        """In the column's own unit; NaN if the point has none."""
        otherwise = self.points[index].get(name, math.nan)
        values: list[Any] = [row.get(name, otherwise) for row in self.results[index]]
        if not all(is_number(value) and not math.isnan(value) for value in values):
            return math.nan
        column = self.column(name)
        worst = max(values) if column.less_is_better else min(values)
        return float(worst) / column.per

    def trouble(self, index: int) -> str:
        """Why a point failed, or why its ions do not hold; or ""."""
        row = self.results[index][0]
        return row.get("error") or row.get("problem") or ""

    def place(self, index: int) -> dict[str, int]:
        """A point's index along each axis."""
        steps = np.unravel_index(index, [len(values) for values in self.axes.values()])
        return dict(zip(self.axes, map(int, steps), strict=True))

    def _varied(self, *besides: str) -> list[str]:
        return [
            name for name, values in self.axes.items() if len(values) > 1 and name not in besides
        ]

    def _texts(self, index: int, names: list[str]) -> list[str]:
        return [
            self.column(name).text(self.points[index][name])
            for name in names
            if self.points[index][name] is not None
        ]

    def _figures(self, index: int) -> list[str]:
        names = self.quantity, self.against, *(limit.column for limit in self.goal.limits)
        values = {name: self.value(index, name) for name in names if name}
        return [
            self.column(name).text(value * self.column(name).per)
            for name, value in values.items()
            if math.isfinite(value) and name not in self._varied()
        ]

    def data(self, picked: int) -> dict[str, Any]:
        """With more than two parameters, a map is the one through the `picked` point."""
        return self._map(picked) if self.is_map else self._curves()

    def _mark(self, index: int) -> dict[str, Any]:
        rows = self.results[index]
        if index not in self.marks or self.marks[index].rows is not rows:
            self.marks[index] = KeptMark(self._new_mark(index), rows)
        return self.marks[index].mark

    def _new_mark(self, index: int) -> dict[str, Any]:
        varied = [*self._varied(), *self.freed]
        lines = [*self._texts(index, varied), *self._figures(index), self.trouble(index)]
        if "error" in self.results[index][0]:
            state = "error"
        elif self.trouble(index):
            state = "fails"
        elif missed := self._missed(index):
            state = "misses"
            lines.append(f"It misses the limit on {' and '.join(missed)}.")
        else:
            state = "good"
        return {"index": index, "text": "\n".join(filter(None, lines)), "state": state}

    def _missed(self, index: int) -> list[str]:
        rows = with_parameters(self.points[index], self.results[index])
        return [self.column(each.column).name for each in self.goal.limits if each.room(rows) < 0]

    def _axis(self, name: str, is_log: bool) -> dict[str, Any]:
        return {"label": self.column(name).label, "type": "log" if is_log else "linear"}

    def _parameter_axis(self, name: str) -> dict[str, Any]:
        shown = self._shown(name)
        is_count = all(isinstance(value, Integral) for value in self.axes[name])
        is_whole = is_count and self.column(name).per == 1
        return self._axis(name, is_log=_is_geometric(shown)) | {"whole": is_whole}

    def _result_axis(self, name: str, values: Any) -> dict[str, Any]:
        return self._axis(name, is_log=_spans_much(values))

    def _shown(self, name: str) -> Array:
        return np.array(self.axes[name], float) / self.column(name).per

    def _curves(self) -> dict[str, Any]:
        along = self.against or self.parameter
        is_named = along in self.axes and not self._all_numbers(along)
        others = self._varied(self.parameter)
        best = self.trade_offs()
        marks = []
        for index in self._on_grid:
            x = str(self.points[index][along]) if is_named else _plain(self.value(index, along))
            on_curve = {
                "x": x,
                "y": _plain(self.value(index, self.quantity)),
                "best": index in best,
                "series": self._series(index, others),
                "at": [self.place(index)[self.parameter], self._curve_of(index, others)],
            }
            marks.append(self._mark(index) | on_curve)

        searched = self._searched(along, self.quantity, others)
        if is_named:
            domain = list(map(str, self.axes[along]))
            x_axis = {"label": self.column(along).label, "type": "point", "domain": domain}
        elif along in self.axes:
            shown = self._shown(along)
            x_axis = self._parameter_axis(along) | {"domain": [shown.min(), shown.max()]}
        else:
            x_axis = self._result_axis(along, [mark["x"] for mark in marks + searched])
        y_axis = self._result_axis(self.quantity, [mark["y"] for mark in marks + searched])
        bounds = [limit.value for limit in self.goal.limits if limit.column == along]
        return {
            "kind": "curves",
            "x": x_axis,
            "y": y_axis,
            "marks": marks,
            "searched": searched,
            "bound": bounds[0] / self.column(along).per if bounds else None,
        }

    def _curve_of(self, index: int, others: list[str]) -> int:
        """The number of a point's curve. There is one for each combination of the `others`."""
        place = self.place(index)
        curve = 0
        for name in others:
            curve = curve * len(self.axes[name]) + place[name]
        return curve

    def _scores(self) -> dict[int, _Score]:
        """Those of the points that hold their ions, and have both values."""
        scores = {}
        for index in self._on_grid:
            score = _Score(
                x=self.column(self.against).sign * self.value(index, self.against),
                y=self.column(self.quantity).sign * self.value(index, self.quantity),
            )
            if np.isfinite(score).all() and not self.trouble(index):
                scores[index] = score
        return scores

    def trade_offs(self) -> set[int]:
        """The points that no other beats in both columns: the Pareto front."""
        scores = self._scores() if self.against else {}
        front = set()
        record = -np.inf
        for index in sorted(scores, key=scores.__getitem__, reverse=True):
            if scores[index].y > record:
                front.add(index)
                record = scores[index].y
        return front

    def described(self, index: int) -> str:
        """Like "at z/d = 0.45: exchange = 639 Hz"."""
        where = ", ".join(self._texts(index, [*self._varied(), *self.freed] or [self.parameter]))
        return f"at {where}: {', '.join(self._figures(index))}"

    def answer(self) -> str:
        """The best point within the limits, in a sentence; "" if there are none."""
        if not (self.goal.limits and self.results):
            return ""
        rows = {i: with_parameters(self.points[i], each) for i, each in self.results.items()}
        best = min(rows, key=lambda index: self.goal.rank(rows[index]))
        so_far = "" if len(self.results) == len(self.points) else " so far"
        if not self.goal.is_met(rows[best]):
            return f"No point{so_far} holds its ions and is within the limits."
        return f"The best point{so_far} within the limits is {self.described(best)}."

    def _map(self, picked: int) -> dict[str, Any]:
        xs = self._shown(self.parameter)
        ys = self._shown(self.second)
        through = self.place(picked)
        others = self._varied(self.parameter, self.second)
        values = np.full((len(xs), len(ys)), np.nan)
        is_done = np.zeros(values.shape, bool)
        marks = []
        for index in self._on_grid:
            place = self.place(index)
            if all(place[name] == through[name] for name in others):
                i = place[self.parameter]
                j = place[self.second]
                values[i, j] = self.value(index, self.quantity)
                is_done[i, j] = True
                marks.append(self._mark(index) | {"x": xs[i], "y": ys[j], "at": [i, j]})
        colour = self._result_axis(self.quantity, values.ravel())
        if colour["type"] == "log":
            values[values <= 0] = np.nan
        # Until a cell is done, the nearest that is gives a guess for it.
        _, nearest = ndimage.distance_transform_edt(~is_done, return_indices=True)
        guesses = np.where(is_done, np.nan, values[tuple(nearest)] if marks else np.nan)
        searched = self._searched(self.parameter, self.second, others)
        which = {"through": picked} if others else {}
        return which | {
            "kind": "map",
            "x": self._parameter_axis(self.parameter) | {"values": xs.tolist()},
            "y": self._parameter_axis(self.second) | {"values": ys.tolist()},
            "colour": colour,
            "cells": [list(map(_plain, row)) for row in values.tolist()],
            "guesses": [list(map(_plain, row)) for row in guesses.tolist()],
            "contours": _contours(xs, ys, values, colour["type"] == "log"),
            "marks": marks,
            "searched": [
                mark for mark in searched if mark["series"] == self._series(picked, others)
            ],
            "caption": ", ".join(self._texts(picked, others)),
        }


def _plain(value: float) -> float | None:
    """JSON has no NaN."""
    return value if math.isfinite(value) else None


def _finite(values: Any) -> Array:
    numbers = np.array(values, float)  # None becomes NaN
    return numbers[np.isfinite(numbers)]


def _spans_much(results: Any) -> bool:
    """Whether they need a logarithmic axis."""
    values = _finite(results)
    positive = values[values > 0]
    if not len(positive) or values.min() < 0:
        return False
    return positive.max() > _WIDE * positive.min()


def _is_geometric(steps: Array) -> bool:
    """Whether a parameter's values were spaced for a logarithmic axis."""
    values = _finite(steps)
    if len(values) < 3 or values.min() <= 0:
        return False
    ratios = values[1:] / values[:-1]
    return bool(np.ptp(ratios) < 1e-3 and values.max() > 3 * values.min())


def _contours(xs: Array, ys: Array, known: Array, is_log: bool) -> list[Any]:
    """Lines of equal value, only between neighbouring points that are done."""
    if min(known.shape) < 2 or not np.isfinite(known).any():
        return []
    low = np.nanmin(known)
    high = np.nanmax(known)
    in_each_decade = (1, 2, 5) if high < 500 * low else (1,)
    locator = LogLocator(subs=in_each_decade, numticks=9) if is_log else MaxNLocator(7)
    scale = np.log if is_log else np.asarray
    heights = np.ma.masked_invalid(scale(known.T))
    lines = contourpy.contour_generator(xs, ys, heights)
    return [
        {"label": number(level), "points": np.asarray(line).tolist()}
        for level in locator.tick_values(low, high)
        if low < level < high
        for line in lines.lines(float(scale(level)))
    ]


def coarse_to_fine(shape: list[int], swept: list[int]) -> Array:
    """The indices of a grid's points: the ends of the `swept` axes first, and then ever halved."""
    steps = np.indices(shape).reshape(len(shape), -1)
    strides = steps & -steps  # the largest power of two that divides each
    last_steps = np.array(shape)[:, None] - 1
    is_end = (steps == 0) | (steps == last_steps)
    strides[is_end] = max(shape)
    return np.argsort(-strides[swept].min(axis=0), kind="stable")
