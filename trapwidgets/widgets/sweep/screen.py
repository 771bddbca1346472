"""The controls of a sweep explorer. They are made anew from its settings at each change."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as ipw

from trapwidgets.checks import finite, whole
from trapwidgets.sweeps.laboratory import is_switch
from trapwidgets.sweeps.task import array, preset
from trapwidgets.views.sweep_chart import Column, is_number
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.sweep.request import DRIVES, MENUS, SweepSettings, spaced

Change = Callable[[Callable[[], object]], None]
"""Carries out a user's change, or shows why it is refused."""

MAX_POINTS = 2_000
_LAYOUTS: dict[str, Any] = {"lattice": preset, "finite array": array}


class Controls(ipw.Box):
    """A wrapping row of labelled boxes, each of which is kept for as long as it is wanted."""

    def __init__(self, change: Change) -> None:
        super().__init__()
        self.add_class("tw-fields")
        self._change = change
        self._kept: dict[tuple[str, type], Any] = {}
        self._takers: dict[Any, Callable[[Any], object]] = {}
        self._wanted: list[Any] = []
        self._is_showing = False

    def field(
        self, key: str, kind: type, label: str, take: Callable[[Any], object], **state: Any
    ) -> Any:
        """Ask for a control in this `state`. `take` is given what the user sets."""
        if (key, kind) not in self._kept:
            control = kind(style={"description_width": "initial"})
            control.observe(self._taken, "value")
            self._kept[key, kind] = control
        control = self._kept[key, kind]
        self._takers[control] = take
        self._is_showing = True
        try:
            control.description = label
            for name, value in state.items():
                if getattr(control, name) != value:
                    setattr(control, name, value)
        finally:
            self._is_showing = False
        self._wanted.append(control)
        return control

    def menu(
        self, key: str, label: str, labels: Mapping[Any, str], value: Any, take: Callable[..., Any]
    ) -> None:
        options = tuple((text, option) for option, text in labels.items())
        self.field(key, ipw.Dropdown, label, take, options=options, value=value)

    def number(
        self, key: str, label: str, column: Column, value: float, take: Callable[[float], object]
    ) -> None:
        def take_scaled(typed: float) -> object:
            return take(float(f"{finite(label, typed) * column.per:.12g}"))

        self.field(key, ipw.FloatText, label, take_scaled, value=float(f"{value / column.per:.6g}"))

    def show(self) -> None:
        """Show the controls that were asked for since the last time."""
        self.children = self._wanted
        self._wanted = []

    def _taken(self, change: Any) -> None:
        if not self._is_showing:
            self._change(lambda: self._takers[change.owner](change.new))

    def close(self) -> None:
        for control in self._kept.values():
            controls.close_parts(control)
            control.close()
        super().close()


def show_range(row: Controls, owner: Any, role: str, settings: SweepSettings) -> None:
    """The menu of the "parameter" or the "second", and its first and last value and their count."""
    name = getattr(settings, role)
    labels = {key: offer.column.label for key, offer in settings.offers.items()}
    if role == "second":
        labels = {"": "nothing else"} | labels
        labels.pop(settings.parameter)
    title = "vary" if role == "parameter" else "and"
    row.menu(role, title, labels, name, lambda chosen: setattr(owner, role, chosen))
    values = settings.values.get(name, [])
    if values and all(map(is_number, values)):
        column = settings.columns[name]
        ends = {"first": values[0], "last": values[-1], "count": len(values)}

        def respace(**changed: Any) -> None:
            span = ends | changed
            whole("the number of points", span["count"], 1, MAX_POINTS)
            new = spaced(**span, like=values)
            if name == "count":
                new = list(dict.fromkeys(map(round, new)))
            owner.apply(settings.with_values(**{name: new}))

        row.number("first", "from", column, values[0], lambda value: respace(first=value))
        row.number("last", "to", column, values[-1], lambda value: respace(last=value))
        row.field("count", ipw.IntText, "points", lambda n: respace(count=n), value=len(values))
    row.show()


def show_held(row: Controls, owner: Any, settings: SweepSettings) -> None:
    """The kind of layout and of drive, and each parameter that is not swept."""
    if settings.layout in _LAYOUTS.values():
        kind = next(name for name, layout in _LAYOUTS.items() if layout is settings.layout)
        kinds = {name: name for name in _LAYOUTS}
        row.menu(
            "layout",
            "layout",
            kinds,
            kind,
            lambda k: owner.apply(settings.with_layout(_LAYOUTS[k])),
        )
    drives = {drive: drive for drive in DRIVES}
    row.menu(
        "drive", "drive", drives, settings.drive, lambda d: owner.apply(settings.with_drive(d))
    )
    for name, offer in settings.offers.items():
        values = settings.values_of(name)

        def hold(value: Any, name: str = name) -> None:
            owner.apply(settings.with_values(**{name: [value]}))

        label = offer.column.label
        if name in (settings.parameter, settings.second) or len(values) > 1:
            continue
        if name in MENUS and isinstance(offer.held, str):
            entries = dict.fromkeys([*MENUS[name], values[0]])
            row.menu(name, label, {entry: str(entry) for entry in entries}, values[0], hold)
        elif is_switch(values[0]) or name == "suppress":
            title = "choose the bias" if name == "bias" else offer.column.name
            row.field(name, ipw.Checkbox, title, hold, value=bool(values[0]), indent=False)
        elif is_number(values[0]):
            row.number(name, label, offer.column, values[0], hold)
    row.show()
