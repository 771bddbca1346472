"""The tab with the limits, the held values that are freed, and the button that searches."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import ipywidgets as ipw

from trapwidgets.explore.recipes.parameters import is_number, tidy
from trapwidgets.explore.views.sweep_chart import RESULTS
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.sweep import edits
from trapwidgets.explore.widgets.sweep.panels import editing
from trapwidgets.explore.widgets.sweep.request import SweepRequest
from trapwidgets.explore.widgets.sweep.sweeper import Sweeper


class _Rows(ipw.VBox):
    """A row for each of some names, which is made once and then only shown or hidden."""

    def __init__(self, make: Callable[[str], Any]) -> None:
        super().__init__()
        self._make = make
        self._rows: dict[str, Any] = {}

    def showing(self, names: Iterable[str]) -> dict[str, Any]:
        """The controls of those names' rows."""
        names = list(names)
        self._rows |= {name: self._make(name) for name in names if name not in self._rows}
        self.children = list(self._rows.values())
        for name, row in self._rows.items():
            controls.set_visible(row, name in names)
        return {name: self._rows[name].children for name in names}


class SearchPanel(ipw.VBox):
    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper
        self._add_limit = controls.Menu(
            editing(sweeper, partial(edits.limited, value=None)), "add a limit"
        )
        self._add_free = controls.Menu(editing(sweeper, edits.freeing), "also vary")
        self._limits = _Rows(self._limit_row)
        self._freed = _Rows(self._free_row)
        hint = "Searches the ranges of the Sweep tab and of this one, for the best result shown"
        self.button = controls.button("Find the best", sweeper.search, hint)
        parts = [self._add_limit, self._limits, self._add_free, self._freed]
        super().__init__([*parts, controls.row(self.button)])

    def _row(self, entries: list[Any], remove: Callable[[SweepRequest], SweepRequest]) -> Any:
        cross = controls.button("✕", lambda: self._sweeper.try_edit(remove), "Remove")
        return controls.row(*entries, cross).add_class("tw-range").add_class("tw-removable")

    def _limit_row(self, name: str) -> Any:
        def typed(request: SweepRequest, value: float) -> SweepRequest:
            return edits.limited(request, name, tidy(value * request.columns[name].per))

        entry = controls.Entry(editing(self._sweeper, typed))
        return self._row([entry], partial(edits.limited, column=name, value=0))

    def _free_row(self, name: str) -> Any:
        def typed(request: SweepRequest, end: int, value: float) -> SweepRequest:
            ends = list(request.freed[name])
            ends[end] = tidy(value * request.column(name).per)
            return edits.freeing(request, name, (ends[0], ends[1]))

        entries = [controls.Entry(editing(self._sweeper, typed, end), "to") for end in (0, 1)]
        return self._row(entries, partial(edits.not_freeing, name=name))

    def render(self, request: SweepRequest) -> None:
        columns = request.columns
        limited = dict.fromkeys([*request.limits, *filter(None, [request.against])])
        others = {name: column.label for name, column in RESULTS.items() if name not in limited}
        self._add_limit.show("", {"": "on…"} | others)
        for name, (entry, _) in self._limits.showing(limited).items():
            column = columns[name]
            entry.description = f"{column.label} {'≤' if column.less_is_better else '≥'}"
            entry.show((request.limits.get(name) or 0) / column.per)

        held = {
            name: column.label
            for name, column in request.offers.items()
            if name not in (*request.varied, *request.freed)
            and all(map(is_number, request.swept_values(name)))
        }
        self._add_free.show("", {"": "a held value…"} | held)
        for name, (low, high, _) in self._freed.showing(request.freed).items():
            column = request.column(name)
            low.description = column.label
            for entry, end in zip((low, high), request.freed[name], strict=True):
                entry.show(end / column.per)
