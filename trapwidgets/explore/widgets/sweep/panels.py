"""The tabs of a sweep explorer: what is varied and drawn, and what is held."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ipw

from trapwidgets.explore.recipes.parameters import is_number, is_switch, tidy
from trapwidgets.explore.recipes.sliders import Arrangement, Preset
from trapwidgets.explore.views.sweep_chart import RESULTS
from trapwidgets.explore.widgets.panels.form import Face, Form
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.sweep import edits
from trapwidgets.explore.widgets.sweep.request import DRIVES, SweepRequest
from trapwidgets.explore.widgets.sweep.sweeper import Sweeper

_LAYOUTS = {sliders.kind: sliders for sliders in (Preset(), Arrangement())}


def editing(sweeper: Sweeper, edit: Callable[..., SweepRequest], *first: Any) -> controls.Take:
    """What a control does with its value: `edit(request, *first, value)`."""
    return lambda value: sweeper.try_edit(lambda request: edit(request, *first, value))


def _setting(sweeper: Sweeper, trait: str) -> controls.Take:
    def edit(request: SweepRequest, value: Any) -> SweepRequest:
        return edits.changed(request, trait, value, sweeper.points[sweeper.picked])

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
        self.add_class("tw-axis")

    def _respaced(self, request: SweepRequest, end: str, typed: float) -> SweepRequest:
        name = getattr(request, self._role)
        per = 1 if end == "number" else request.column(name).per
        return edits.respaced(request, name, **{end: tidy(typed * per)})

    def render(self, request: SweepRequest) -> None:
        name = getattr(request, self._role)
        labels = {key: column.label for key, column in request.offers.items()}
        if self._role == "second":
            labels = {"": "none"} | labels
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
        self._axes = (
            Axis(sweeper, "parameter", "parameter"),
            Axis(sweeper, "second", "second parameter"),
        )
        self._quantity = controls.Menu(_setting(sweeper, "quantity"), "result shown")
        self._against = controls.Menu(_setting(sweeper, "against"), "x axis")
        super().__init__([*self._axes, self._quantity, self._against])

    def render(self, request: SweepRequest) -> None:
        for axis in self._axes:
            axis.render(request)
        results = {name: column.label for name, column in RESULTS.items()}
        varied = {name: request.column(name).label for name in request.numeric}
        self._quantity.show(request.quantity, results)
        self._against.show(request.against, {"": "the parameter"} | varied | results)


class HeldPanels:
    """The tabs `layout` and `drive`, with the explorers' controls for all that is not varied."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper
        request = sweeper.request
        form = self._form = Form(self._hold)
        kinds = editing(sweeper, lambda request, kind: edits.with_layout(request, _LAYOUTS[kind]))
        self._kind = controls.Menu(kinds, "layout")
        self._arguments = {
            name: (controls.Switch if is_switch(value) else controls.Entry)(
                partial(self._hold, name), name
            )
            for name, value in request.task.arguments(request.points[0]).items()
            if is_number(value) or is_switch(value)
        }
        of_masks = form.control("min_feature"), *form.lead_controls()
        self.layout = ipw.VBox(
            [self._kind, *self._arguments.values(), *form.layout_tab(), *of_masks]
        )
        self.drive = ipw.VBox(form.drive_tab())

    def _hold(self, name: str, value: Any, _beside: Any = ()) -> None:
        sweeper = self._sweeper
        if name == "drive":
            sweeper.try_edit(partial(edits.with_drive, drive=value, shown=sweeper.view.point))
        else:
            sweeper.try_edit(partial(edits.holding, name=name, value=value))

    def render(self, request: SweepRequest) -> None:
        source = request.task.base.source
        controls.set_visible(self._kind, isinstance(source, Preset | Arrangement))
        self._kind.show(source.kind, list(_LAYOUTS))
        for name, control in self._arguments.items():
            controls.set_visible(control, name not in request.varied)
            value = request.values[name][0]
            control.show(bool(value) if is_switch(value) else value)
        names = [
            n for n in request.task.base.parameters if request.has(n) and n not in request.varied
        ]
        faces = {name: _face(request, name) for name in names}
        self._form.render(faces | {"drive": Face.of_menu("drive", request.drive, list(DRIVES))})


def _face(request: SweepRequest, name: str) -> Face:
    declared = request.task.base.parameters[name]
    value = request.value(name)
    return Face(
        declared,
        request.column(name),
        declared.usual if value is None else value,
        request.declared_per(name),
        request.is_on(name),
        request.applies(name),
    )
