"""Sliders, boxes, menus and switches. Each is told what to `show`, and tells what the user sets."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets as ipw
import traitlets

from trapwidgets.explore.recipes.parameters import Span, tidy

Take = Callable[[Any], object]
"""Is given what the user has set. It has the control show the outcome, before it returns."""

LABEL_WIDTH = "144px"
_ANOTHER = "another…"


class _Control(traitlets.HasTraits):
    """What the user sets stays only if it is then shown, so a refused value never stands."""

    value: Any

    def __init__(self, take: Take, label: str = "", hint: str = "", **options: Any) -> None:
        look: dict[str, Any] = {"layout": {"width": "auto"}}
        if not isinstance(self, ipw.Box):  # the browser fails to draw a box with a tooltip
            look |= {"tooltip": hint or label, "style": {"description_width": LABEL_WIDTH}}
        super().__init__(description=label, **look | options)
        self._take = take
        self._shown = self.value
        self.observe(self._changed, "value")

    def show(self, value: Any) -> None:
        self._shown = value
        self.value = value

    def _changed(self, change: Any) -> None:
        if change.new != self._shown:
            try:
                self._take(change.new)
            finally:
                self.value = self._shown


class Switch(_Control, ipw.Checkbox):
    def __init__(self, take: Take, label: str, hint: str = "") -> None:
        super().__init__(take, label, hint, indent=False)


class Words(_Control, ipw.Text):
    """A box for a text, which is taken on Enter."""

    def __init__(self, take: Take, label: str, hint: str = "") -> None:
        super().__init__(take, label, hint, continuous_update=False)


class Entry(_Control, ipw.FloatText):
    """A box for a number, which is taken on Enter."""

    def show(self, value: float) -> None:
        if math.isfinite(value):  # the browser takes no others
            super().show(tidy(value))


class Menu(_Control, ipw.Dropdown):
    options: Any

    def show(self, value: Any, choices: Iterable[Any] | None = None) -> None:
        """`choices` are values, or their labels by value. A `value` that they lack is added."""
        if choices is not None:
            labels = choices if isinstance(choices, Mapping) else {c: str(c) for c in choices}
            entries = {**labels, value: labels.get(value, str(value))}
            options = tuple((label, choice) for choice, label in entries.items())
            if options != self.options:
                self._shown = options[0][1]  # which new options select
                self.options = options
        super().show(value)


class OpenMenu(ipw.VBox):
    """A menu whose last entry gives a box, in which to type any other value."""

    description = traitlets.Unicode()
    disabled = traitlets.Bool()

    def __init__(self, take: Take, label: str, hint: str) -> None:
        self._take = take
        self._value = ""
        self._menu = Menu(self._chosen, label, hint)
        self._box = Words(take, "its name", hint)
        self._box.placeholder = hint
        super().__init__([self._menu, self._box])
        traitlets.dlink((self, "disabled"), (self._menu, "disabled"))

    def _chosen(self, value: str) -> None:
        set_visible(self._box, value == _ANOTHER)
        if value == _ANOTHER:
            self._menu.show(value)
        else:
            self._take(value)

    def show(self, value: str, choices: Iterable[str]) -> None:
        entries = (*dict.fromkeys([*choices, value]), _ANOTHER)
        is_typing = self._box.layout.display is None and self._menu.value == _ANOTHER
        if not (is_typing and value == self._value):
            self._menu.show(value, entries)
            set_visible(self._box, False)
        self._value = value


class _Handle(_Control, ipw.IntSlider):
    """It counts steps, since the browser rounds any other value and sends that back as a move."""


class Slider(_Control, ipw.HBox):
    """A handle for the values of a `span`, and a box that takes any other as it is typed.

    Attributes:
        beside: while the handle's move is taken, the values to which it may move next.
    """

    description = traitlets.Unicode()
    disabled = traitlets.Bool()
    value = traitlets.Float()

    def __init__(self, take: Take, label: str, hint: str, span: Span) -> None:
        self.handle = _Handle(self._moved, label, hint, readout=False)
        self.span_over(span)
        self._box = Entry(self._typed, hint=hint or label)
        self.beside: list[float] = []
        super().__init__(take, label, hint, children=[self.handle, self._box])
        self.add_class("tw-slider")
        self.handle.layout.flex = "1 1 0"
        self.handle.layout.min_width = "0"
        self._box.layout.flex = "none"
        self._box.layout.width = "68px"
        for part, name in (
            (self.handle, "description"),
            (self.handle, "disabled"),
            (self._box, "disabled"),
        ):
            traitlets.dlink((self, name), (part, name))

    def span_over(self, span: Span) -> None:
        self._least, most, self._step = span
        steps = round((most - self._least) / self._step)
        if steps < self.handle.value:  # which a lower `max` would report as a move
            self.handle.show(steps)
        self.handle.max = steps

    def _at(self, step: int) -> float:
        return tidy(self._least + step * self._step)

    def _typed(self, value: float) -> None:
        self.value = value

    def _moved(self, step: int) -> None:
        onward = 1 if self._at(step) > self.value else -1
        steps = step + onward, step - onward
        self.beside = [self._at(each) for each in steps if 0 <= each <= self.handle.max]
        try:
            self.value = self._at(step)
        finally:
            self.beside = []

    def show(self, value: float) -> None:
        if math.isfinite(value):
            super().show(tidy(value))
            step = round((value - self._least) / self._step)
            self.handle.show(min(max(step, 0), self.handle.max))
            self._box.show(float(f"{value:.6g}"))


def linked(owner: traitlets.HasTraits, name: str, kind: Callable[..., Any], *look: Any) -> Any:
    """A control of this `kind` for a trait."""
    control = kind(lambda value: setattr(owner, name, as_trait(value)), *look)

    def as_trait(value: Any) -> Any:
        return round(value) if isinstance(owner.traits()[name], traitlets.Int) else value

    control.show(getattr(owner, name))
    owner.observe(lambda _: control.show(getattr(owner, name)), name)
    return control


def button(description: str, action: Callable[[], object], hint: str = "") -> Any:
    control = ipw.Button(description=description, tooltip=hint, layout={"flex": "1 1 auto"})
    control.on_click(lambda _: action())
    return control


def row(*parts: Any) -> Any:
    """Controls side by side."""
    return ipw.HBox(parts).add_class("tw-row")


def pairs(*parts: Any) -> Any:
    """Controls in two columns, which close up as some are hidden."""
    return ipw.Box(parts).add_class("tw-pairs")


def text(html: str = "") -> Any:
    return ipw.HTML(html).add_class("tw-text")


def tabs(panels: Mapping[str, Any]) -> Any:
    """Those of the panels that are not None, by their titles."""
    present = {title: panel for title, panel in panels.items() if panel is not None}
    return ipw.Tab(list(present.values()), titles=list(present))


def set_visible(part: Any, is_visible: object) -> None:
    part.layout.display = None if is_visible else "none"
