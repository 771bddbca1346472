"""The tabs of a sweep explorer: what is varied and drawn, and what is held."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ipw

from trapwidgets.recipes.parameters import is_number, is_switch, tidy
from trapwidgets.recipes.sliders import Arrangement, Preset, Sliders
from trapwidgets.views.sweep_chart import RESULTS
from trapwidgets.widgets.panels.form import Form
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.box import close_parts
from trapwidgets.widgets.sweep import edits
from trapwidgets.widgets.sweep.request import CHOSEN, DRIVES, SweepRequest
from trapwidgets.widgets.sweep.sweeper import Sweeper

_LAYOUTS = {sliders.kind: sliders for sliders in (Preset(), Arrangement())}


def editing(sweeper: Sweeper, edit: Callable[..., SweepRequest], *first: Any) -> controls.Take:
    """What a control does with its value: `edit(request, *first, value)`."""
    return lambda value: sweeper.try_edit(lambda request: edit(request, *first, value))


def _setting(sweeper: Sweeper, trait: str) -> controls.Take:
    def edit(request: SweepRequest, value: Any) -> SweepRequest:
        return edits.changed(request, trait, value, sweeper.points[sweeper.last_picked])

    return editing(sweeper, edit)


class Axis(ipw.VBox):
    """The menu of the "parameter" or the "second", with its range."""

    def __init__(self, sweeper: Sweeper, role: str, label: str) -> None:
        self._role = role
        self._menu = controls.Menu(_setting(sweeper, role), label)
        self._ends = {
            end: controls.Entry(editing(sweeper, self._respaced, end), text)
            for end, text in {"first": "from", "last": "to", "number": "points"}.items()
        }
        self._range = controls.row(*self._ends.values()).add_class("tw-range")
        super().__init__([self._menu, self._range])

    def _respaced(self, request: SweepRequest, end: str, typed: float) -> SweepRequest:
        name = getattr(request, self._role)
        per = 1 if end == "number" else request.column(name).per
        return edits.respaced(request, name, **{end: tidy(typed * per)})

    def render(self, request: SweepRequest) -> None:
        name = getattr(request, self._role)
        labels = {key: column.label for key, column in request.offers.items()}
        if self._role == "second":
            labels = {"": "nothing else"} | labels
            labels.pop(request.parameter)
        self._menu.show(name, labels)
        controls.set_visible(self._range, name in request.numeric)
        if name in request.numeric:
            per = request.column(name).per
            typed = request.range_of(name)
            self._ends["first"].show(float(f"{typed.first / per:.6g}"))
            self._ends["last"].show(float(f"{typed.last / per:.6g}"))
            self._ends["number"].show(typed.number)


class ChartPanel(ipw.VBox):
    def __init__(self, sweeper: Sweeper) -> None:
        self._axes = Axis(sweeper, "parameter", "vary"), Axis(sweeper, "second", "and")
        self._quantity = controls.Menu(_setting(sweeper, "quantity"), "draw")
        self._against = controls.Menu(_setting(sweeper, "against"), "against")
        drawn = controls.pairs(self._quantity, self._against)
        super().__init__([controls.pairs(*self._axes), drawn])

    def render(self, request: SweepRequest) -> None:
        for axis in self._axes:
            axis.render(request)
        results = {name: column.label for name, column in RESULTS.items()}
        varied = {name: request.column(name).label for name in request.numeric}
        self._quantity.show(request.quantity, results)
        self._against.show(request.against, {"": "what is varied"} | varied | results)


class HeldPanels:
    """The tabs `layout` and `drive`, with the explorers' controls for all that is not varied."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper
        self.layout = ipw.VBox()
        self.drive = ipw.VBox()
        self._built_for: type | None = None

    def _hold(self, name: str, value: Any, _beside: Any = ()) -> None:
        self._sweeper.try_edit(partial(edits.holding, name=name, value=value))

    def _build(self, request: SweepRequest) -> None:
        base = request.task.base
        sweeper = self._sweeper
        form = self._form = Form(base.parameters, request.held, self._hold)
        kinds = editing(sweeper, lambda request, kind: edits.with_layout(request, _LAYOUTS[kind]))
        self._kind = controls.Menu(kinds, "layout")
        self._mode = controls.Menu(editing(sweeper, edits.with_drive), "rf drive")
        self._arguments = {
            name: (controls.Switch if is_switch(value) else controls.Entry)(
                partial(self._hold, name), name
            )
            for name, value in request.task.arguments(request.points[0]).items()
            if is_number(value) or is_switch(value)
        }
        of_masks = map(form.control, ("min_feature", "lead", "lead_azimuth"))
        of_drives = map(
            form.control, ("ion", "unit", "ion_height", "max_voltage", "q", "voltage", "frequency")
        )
        for panel in self.layout, self.drive:
            for child in panel.children:
                close_parts(child)
                child.close()
        self.layout.children = [
            self._kind,
            controls.pairs(*self._arguments.values()),
            *form.layout_tab(),
            controls.pairs(form.switch("lead"), *of_masks),
        ]
        self.drive.children = [
            self._mode,
            controls.pairs(*of_drives),
            controls.pairs(*map(form.switch, ("ion_height", "q", "auto_bias"))),
            form.control("bias"),
        ]

    def render(self, request: SweepRequest) -> None:
        source = request.task.base.source
        if type(source) is not self._built_for:
            self._built_for = type(source)
            self._build(request)
        controls.set_visible(self._kind, isinstance(source, Sliders))
        self._kind.show(source.kind, list(_LAYOUTS))
        self._mode.show(request.drive, list(DRIVES))
        for name, control in self._arguments.items():
            controls.set_visible(control, name not in request.varied)
            value = request.values[name][0]
            control.show(bool(value) if is_switch(value) else value)
        self._form.render(request.held, hidden=_not_held(request))


def _not_held(request: SweepRequest) -> set[str]:
    names = request.task.base.parameters
    hidden = {name for name in names if name in request.varied or not request.applies(name)}
    if "unit" in request.task.own_names and not request.has_many_sizes:
        hidden.discard("unit")  # lengths in µm need it, also without an ion
    if request.drive == CHOSEN and "bias" not in hidden:
        hidden.discard("auto_bias")
    if request.held.auto_bias:
        hidden.add("bias")
    return hidden
