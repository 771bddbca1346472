"""The point of a sweep that is picked: its picture, its figures and its Python."""

from collections.abc import Callable

from trapwidgets.explore.widgets.panels.code import Listing, design_code
from trapwidgets.explore.widgets.panels.display import Display, remarks_html
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.showcase import Showcase
from trapwidgets.explore.widgets.state.designer import Designer


class PickedView(Showcase):
    """It has the `design`, `point`, `scene` and `wait()` of an explorer, but no controls."""

    def __init__(self, dispatcher: Designer, open_explorer: Callable[[], object]) -> None:
        super().__init__()
        self.dispatcher = dispatcher
        self.heading = controls.text()  # the sweep fills it
        self._remarks = controls.text()
        self._code = Listing("This point, in Python").add_class("tw-figures")
        hint = "Opens an explorer below, in which to change this design and to download it"
        self._open = controls.button("Open in an explorer", open_explorer, hint)
        below = [self._remarks, controls.row(self._open), self._code]
        self._display = Display(self, dispatcher, below=below)
        self.viewer = self._display.viewer
        self.children = [self.heading, self._display]
        self.add_class("tw-bench").add_class("tw-picked-view")
        self.workers = (dispatcher.worker,)
        dispatcher.on_change = self._render
        dispatcher.start()

    def _render(self) -> None:
        if self.comm is None:
            return
        dispatcher = self.dispatcher
        self._display.render()
        self._remarks.value = "" if dispatcher.is_old else remarks_html(dispatcher.shown)
        self._code.show("…" if dispatcher.is_old else design_code(dispatcher.shown))
        self._open.disabled = dispatcher.is_refused
