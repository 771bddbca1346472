"""Sliders, menus and switches that follow a widget's traits."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import ipywidgets as ipw
import traitlets

from trapwidgets.widgets.parts.slider_link import Move, SliderLink
from trapwidgets.widgets.parts.worker import Worker

Span = tuple[float, float, float]
"""A slider's least value, its most, and its step."""


def _look(description: str, hint: str) -> dict[str, Any]:
    return {
        "description": description,
        "tooltip": hint or description,
        "style": {"description_width": "88px"},
        "layout": {"width": "auto"},
    }


def _bind(
    owner: traitlets.HasTraits,
    name: str,
    control: Any,
    nearest: Callable[[Any], Any],
    meant: Callable[[Any], Any] = lambda value: value,
) -> Any:
    """Keep a trait and a control together. The trait may hold what the control cannot."""

    def to_control(_: Any = None) -> None:
        control.value = nearest(getattr(owner, name))

    def to_trait(change: Any) -> None:
        if change.new != nearest(getattr(owner, name)):
            setattr(owner, name, meant(change.new))
            to_control()

    to_control()
    owner.observe(to_control, name)
    control.observe(to_trait, "value")
    return control


def slider(
    owner: traitlets.HasTraits,
    name: str,
    description: str,
    span: Span,
    hint: str = "",
    move: Move | None = None,
) -> Any:
    """A slider that also shows any value set from code. Its moves go to `move`, or to the trait."""
    least, most, step = span
    kind = ipw.IntSlider if isinstance(step, int) else ipw.FloatSlider
    control = kind(min=least, max=most, step=step, **_look(description, hint))
    SliderLink(owner, name, control, move)
    return control


def menu(
    owner: traitlets.HasTraits,
    name: str,
    description: str,
    options: Collection[str],
    hint: str = "",
    other: str | None = None,
) -> Any:
    """A menu. While the trait is none of the `options`, it shows the entry `other`."""
    entries = [*options] if other is None else [other, *options]
    control = ipw.Dropdown(options=entries, **_look(description, hint))
    return _bind(
        owner,
        name,
        control,
        lambda value: value if value in options else other,
        lambda entry: getattr(owner, name) if entry == other else entry,
    )


def button(description: str, action: Callable[[], object], hint: str = "") -> Any:
    control = ipw.Button(description=description, tooltip=hint, layout={"flex": "1 1 auto"})
    control.on_click(lambda _: action())
    return control


def row(*parts: Any) -> Any:
    """Controls side by side."""
    return ipw.HBox(parts).add_class("tw-row")


def text() -> Any:
    return ipw.HTML().add_class("tw-text")


def switch(owner: traitlets.HasTraits, name: str, description: str, hint: str = "") -> Any:
    control = ipw.Checkbox(
        description=description, tooltip=hint, indent=False, layout={"width": "auto"}
    )
    return _bind(owner, name, control, bool)


def entry(
    owner: traitlets.HasTraits, name: str, description: str, hint: str = "", *, per: float = 1
) -> Any:
    """A box for a text, or for a number in multiples of `per`; taken on Enter."""
    look = _look(description, hint) | {"continuous_update": False}
    if isinstance(getattr(owner, name), str):
        return _bind(owner, name, ipw.Text(**look), str)
    return _bind(
        owner,
        name,
        ipw.FloatText(**look),
        lambda value: float(f"{value / per:.12g}"),
        lambda value: value * per,
    )


class WorkingBox(ipw.Box):
    """A box whose `workers` stop, and whose parts close, when it is closed."""

    workers: Sequence[Worker] = ()

    def __init__(self, **traits: Any) -> None:
        self.refuse_unknown(traits)
        super().__init__(**traits)

    def refuse_unknown(self, names: Iterable[str]) -> None:
        if unknown := set(names) - set(self.trait_names()):
            raise TypeError(f"{type(self).__name__} has no setting {unknown.pop()!r}")

    def wait(self, timeout: float | None = None) -> None:
        """Return once the latest request is shown in full, or has been refused."""
        for worker in self.workers:
            worker.wait(timeout)

    def close(self) -> None:
        """Stop the work under way, and remove the widget."""
        if self.comm is not None:
            for worker in self.workers:
                worker.submit(None)
            close_parts(self)
        super().close()


def close_parts(widget: ipw.Widget) -> None:
    """Close the children, layouts and styles that ipywidgets would otherwise keep for good."""
    parts = [
        *getattr(widget, "children", ()),
        *(getattr(widget, key, None) for key in ("layout", "style")),
    ]
    for part in parts:
        if isinstance(part, ipw.Widget):
            close_parts(part)
            part.close()
