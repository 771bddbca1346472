"""Widgets that are drawn by a script of `viewer/`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import anywidget
import ipywidgets as ipw
import traitlets

from trapwidgets.explore.views.style import STATIC
from trapwidgets.explore.widgets.parts.box import close_parts, parts_of


class _Script(anywidget.AnyWidget):
    """Draws the state of the widget whose model is `owner`. Its own state never changes."""

    _esm = traitlets.Unicode().tag(sync=True)
    _css = traitlets.Unicode().tag(sync=True)
    owner = traitlets.Unicode().tag(sync=True)


class Scripted(ipw.Box):
    """A box that holds the state and takes the messages, around the anywidget that draws them.

    An anywidget cannot do that itself: if its script takes over 2 s to load, as on a busy
    computer, it drops all that the kernel sends from then on.

    Attributes:
        on_restored: is called once it is drawn in a page that came later than the widget.
    """

    def __init__(self, script: str, style: str = "", **traits: Any) -> None:
        super().__init__(**traits)
        self.on_restored: Callable[[], None] = self.send_state
        self._was_asked = False
        css = _bundled(style) if style else ""
        drawing = _Script(_esm=_bundled(script), _css=css, owner=self.model_id)
        drawing.on_msg(self._drawn)
        self.children = [drawing]
        self.add_class("tw-scripted")

    def get_state(self, key: Any = None, drop_defaults: bool = False) -> dict[str, Any]:
        if key is None:  # a new page, or a reloaded one, asks for all of it
            self._was_asked = True
        return super().get_state(key, drop_defaults)

    def _drawn(self, *_: Any) -> None:
        if self._was_asked:
            self.on_restored()
            self._was_asked = False

    def close(self) -> None:
        if self.comm is not None:
            close_parts(self)
        super().close()


@cache
def _bundled(name: str) -> str:
    return (STATIC / name).read_text("utf-8")


def send_again(widget: ipw.Widget, lock: AbstractContextManager[Any]) -> None:
    """Bring a page up to date. While it loads, it misses the changes that a worker makes."""
    with lock:
        for part in parts_of(widget):
            if not isinstance(part, _Script):
                part.send_state()
