"""What a sweep explorer has on the screen, and the one function that fills it."""

import math
from dataclasses import replace
from typing import Any

import ipywidgets as ipw
import pandas as pd
import traitlets

from trapwidgets.chips.tables.text import as_csv
from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.recipe import BIASED, DRIVE, Recipe
from trapwidgets.explore.recipes.steps import COVER_REMARK
from trapwidgets.explore.sweeps.findings import notes_on, why_none
from trapwidgets.explore.sweeps.plan import table_of
from trapwidgets.explore.sweeps.task import SIZES
from trapwidgets.explore.views.readout import tiles_html
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.views.sweep_chart import RESULTS, Chart, KeptMark
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.scripted import Scripted, send_again
from trapwidgets.explore.widgets.parts.transfer import Download
from trapwidgets.explore.widgets.sweep.panels import ChartPanel, HeldPanels
from trapwidgets.explore.widgets.sweep.request import SweepRequest
from trapwidgets.explore.widgets.sweep.search_panel import SearchPanel
from trapwidgets.explore.widgets.sweep.sweeper import Sweeper
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.wording import counted

# The units of the values themselves, where a chart shows multiples of them.
_BASE_UNITS = {"meV": "eV", "MHz": "Hz", "µm": "m", "10⁻¹²": "V²/m²/Hz"}
_PICKED = ("depth_ev", "barrier_ev", "exchange", "swaps", "secular", "q")  # and the drawn result


class ChartView(Scripted):
    """Draws what `sweep_chart.Chart` describes, with points that can be picked."""

    data = traitlets.Dict().tag(sync=True)
    picked = traitlets.Int(-1).tag(sync=True)


class SweepScreen(ipw.VBox):
    """The chart, how far the sweep is, and the tabs. It also fills the picked point's `heading`."""

    def __init__(self, sweeper: Sweeper, heading: ipw.HTML) -> None:
        self._heading = heading
        self._sweeper = sweeper
        self._chart = ChartView("chart.js")
        self._chart.on_restored = lambda: send_again(self, sweeper.lock)
        self._answer = controls.text()
        self._status = controls.text()
        self._button = controls.button("Stop", self._stop_or_start)
        self._chart_panel = ChartPanel(sweeper)
        self._search = SearchPanel(sweeper)
        self._held = HeldPanels(sweeper)
        self._shown: SweepRequest | None = None
        self._marks: dict[int, KeptMark] = {}
        csv = Download("CSV", lambda deliver: deliver("sweep.csv", as_csv(whole_table(sweeper))))
        progress = ipw.HBox([self._status, self._button, csv]).add_class("tw-aside")
        panels = {
            "Sweep": self._chart_panel,
            "Search": self._search,
            "Layout": self._held.layout,
            "Drive": self._held.drive,
        }
        tabs = ipw.VBox([controls.tabs(panels)]).add_class("tw-side")
        super().__init__([self._chart, progress, self._answer, tabs])
        self.add_class("tw-sweep-chart")
        self._chart.observe(self._pick, "picked")

    def _stop_or_start(self) -> None:
        if self._sweeper.trouble:
            self._sweeper.start()
        else:
            self._sweeper.stop()

    def _pick(self, change: Any) -> None:
        with self._sweeper.lock:
            is_there = 0 <= change.new < len(self._sweeper.points)
            if is_there and change.new != self._sweeper.picked:
                self._sweeper.pick(change.new)

    def render(self) -> None:
        sweeper = self._sweeper
        request = sweeper.request
        if request is not self._shown:
            self._marks = {}
        chart = Chart(
            request.values,
            sweeper.points,
            sweeper.results,
            request.columns,
            request.parameter,
            request.second,
            request.quantity,
            request.against,
            request.goal,
            tuple(request.freed),
            self._marks,
        )
        with self._chart.hold_sync():
            self._chart.data = chart.data(sweeper.on_the_grid) | {"held": _held_text(request)}
            self._chart.picked = sweeper.picked
        self._heading.value = _picked_html(sweeper, chart)
        refusals = [sweeper.refusal, sweeper.trouble * sweeper.is_refused]
        answer = paragraphs(filter(None, _answers(sweeper, chart)))
        self._answer.value = "".join(map(alert, filter(None, refusals))) + answer
        self._status.value = paragraphs([_progress(sweeper)])
        self._button.description = (
            "Done" if sweeper.is_done else "Go on" if sweeper.trouble else "Stop"
        )
        self._button.disabled = sweeper.is_done
        self._search.button.disabled = sweeper.is_searching
        if request is not self._shown:
            self._shown = request
            self._chart_panel.render(request)
            self._search.render(request)
            self._held.render(request)


def _picked_html(sweeper: Sweeper, chart: Chart) -> str:
    """Where the picked point is, and its figures, from the drawn one on."""
    request = sweeper.request
    index = sweeper.picked
    where = request.caption(sweeper.points[index], [*request.varied, *request.freed])
    names = [request.quantity, *(name for name in _PICKED if name in request.quantities)]
    tiles = {}
    for name in names:
        column = RESULTS[name]
        if index not in sweeper.results:
            tiles[column.name] = "…"
            continue
        value = chart.value(index, name)
        tiles[column.name] = column.amount(value * column.per) if math.isfinite(value) else "–"
    return paragraphs([f"The point at {where}"]) + tiles_html(tiles, first_stands_out=True)


def _progress(sweeper: Sweeper) -> str:
    request = sweeper.request
    firsts = [rows[0] for index, rows in sweeper.results.items() if index < len(request.points)]
    sentences = [f"{len(firsts)} of {counted(len(request.points), 'point')}."]
    if failing := sum("problem" in row for row in firsts):
        sentences.append(f"In {failing}, the ions do not hold.")
    if errors := [row["error"] for row in firsts if "error" in row]:
        sentences.append(f"{len(errors)} failed, the first because {errors[0]}.")
    if tried := len(sweeper.points) - len(request.points):
        sentences.append(f"The search has tried {tried} more.")
    if any(len(rows) > 1 for rows in sweeper.results.values()):
        sentences.append("Each shows its worst site.")
    has_a_cover = request.value("cover") or "cover" in (*request.varied, *request.freed)
    if has_a_cover and request.held.source.kind == Lattice.kind:
        sentences.append(COVER_REMARK)
    return " ".join(sentences)


def _answers(sweeper: Sweeper, chart: Chart) -> list[str]:
    """The search's; or without one, the best of the chart's points within the limits."""
    seeker = sweeper.seeker
    if seeker is None:
        return [chart.answer()]
    if sweeper.is_searching:
        return [f"Searching… {chart.answer()}"]
    best = seeker.winner if seeker.is_finished else seeker.best
    if best is None:
        if not seeker.is_finished:
            return [chart.answer()]
        return [f"Nothing was found: {why_none(seeker, sweeper.request.columns)}"]
    index = sweeper.index_of(best.point)
    assert index is not None
    notes = notes_on(seeker, best, sweeper.request.columns)
    return [f"The best found is {chart.described(index)}.", " ".join(notes)]


def _held_values(request: SweepRequest) -> dict[str, Any]:
    """All that is the same at each point, and makes a difference."""
    parameters = request.task.base.parameters
    optional = declared_in(Recipe).keys() - {*DRIVE, *SIZES, "min_ratio"}
    values = {
        name: request.value(name)
        for name in parameters
        if request.applies(name) and (name not in optional or request.is_on(name))
    }
    if request.drive == BIASED:
        values["bias"] = True
    values |= request.task.arguments(request.points[0])
    varied = (*request.varied, *request.freed)
    return {
        name: value for name, value in values.items() if name not in varied and value is not None
    }


def _held_text(request: SweepRequest) -> list[str]:
    return [request.text(name, value) for name, value in _held_values(request).items()]


def whole_table(sweeper: Sweeper) -> pd.DataFrame:
    """The table with a column for each held value, and with the units in its header."""
    request = sweeper.request
    task = request.task
    with sweeper.lock:  # its lengths stay as the points give them
        table = table_of(replace(task, in_metres=()), sweeper.points, sweeper.results)
    for name, value in _held_values(request).items():
        if name not in table:
            table.insert(table.columns.get_loc("site"), name, [value] * len(table))
    if "bias_volts" in table:
        biases = zip(table["bias"], table.pop("bias_volts"), strict=True)
        table["bias"] = [chosen if asked is True else asked for asked, chosen in biases]

    def header(name: str) -> str:
        declared = task.base.parameters.get(name) if name in task.own_names else None
        column = RESULTS.get(name) or request.column(name)
        unit = _BASE_UNITS.get(column.unit, column.unit)
        if declared and declared.is_length and name not in task.in_metres:
            unit = "µm" if (column.unit, column.per) == ("µm", 1) else "layout units"
        return f"{name} ({unit})" if unit else name

    return table.rename(columns=header)
