"""What an explorer has on the screen, and the one function that fills it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import ipywidgets as ipw

from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.sliders import Arrangement, Preset
from trapwidgets.explore.views.summary import paragraphs
from trapwidgets.explore.widgets.panels.code import CodePanel
from trapwidgets.explore.widgets.panels.display import Display, remarks_html
from trapwidgets.explore.widgets.panels.faces import faces_of
from trapwidgets.explore.widgets.panels.files import FilesPanel
from trapwidgets.explore.widgets.panels.form import Face, Form
from trapwidgets.explore.widgets.panels.launcher import Launcher
from trapwidgets.explore.widgets.panels.pin import Pin
from trapwidgets.explore.widgets.panels.shapes import ShapesPanel
from trapwidgets.explore.widgets.panels.sites import SitesPanel
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.judgement import Remedy
from trapwidgets.explore.widgets.state.request import Layers, Request
from trapwidgets.explore.widgets.state.stages import Result

_TITLES = {Preset.kind: "Lattice", Arrangement.kind: "Array"}  # of the first tab
_BY_HAND = (
    "The sites are your own. The sliders change all of them, and a menu or the number of ions "
    "starts afresh. Undo brings them back."
)


class Screen:
    """The tabs on the side, and the picture with its figures as the main part.

    Args:
        owner: the widget whose traits the controls follow.
        dispatcher: whose state is shown, and which the buttons act on.
        home: the menu of layouts that it always has; "" if the layout has no controls at all.
        header, footer: the first tab's.
    """

    def __init__(
        self,
        owner: ipw.Widget,
        dispatcher: Designer,
        home: str,
        header: Sequence[ipw.Widget],
        footer: Sequence[ipw.Widget],
    ) -> None:
        self._dispatcher = dispatcher
        self._home = home
        self._form = Form(self._set)
        self._asking = Form(self._set)  # for the size, beside the verdict
        self.pin = Pin()
        self._remedy = controls.button("", self._apply_remedy)
        self._changes = controls.text()
        beside_verdict = [self._remedy, self._asking.control("unit").add_class("tw-asking")]
        self.display = Display(owner, dispatcher, [self.pin], beside_verdict, [self._changes])
        self.display.viewer.on_msg(self._heard)
        self.files = FilesPanel(dispatcher, self._form, has_sites=bool(home))
        self.sites = SitesPanel(dispatcher, self.display.viewer) if home else None
        self.launcher = Launcher(dispatcher.edit, lambda: self.sites.chosen if self.sites else 0)
        self._shapes = ShapesPanel(dispatcher, can_keep=bool(home))
        self._code = CodePanel(has_sliders=bool(home))
        self._figures = controls.text().add_class("tw-figures")
        self._status = controls.text()
        self._undo = controls.button("Undo", dispatcher.undo, "Back to the last setting")
        self._redo = controls.button("Redo", dispatcher.redo)
        self._pin = controls.button("", self._toggle_pin, "Compare the next designs with this")
        self._layers = {
            name: controls.linked(owner, name, controls.Switch, declared.label)
            for name, declared in declared_in(Layers).items()
        }

        self.tabs = controls.tabs(
            {
                "Trap": ipw.VBox([*header, *self._form.layout_tab(), self._shapes, *footer]),
                "Drive": ipw.VBox([*self._form.drive_tab(), self.launcher, self._figures]),
                "Sites": self.sites,
                "Layers": ipw.VBox(list(self._layers.values())),
                "Files": self.files,
                "Code": self._code,
            }
        )
        buttons = controls.row(self._undo, self._redo, self._pin)
        side = ipw.VBox([buttons, self.tabs, self._status]).add_class("tw-side")
        self.parts = [side, self.display]

    def render(self) -> None:
        """Show the dispatcher's state. The picture goes first, since the eye is on it."""
        dispatcher = self._dispatcher
        request = dispatcher.request
        shown = dispatcher.shown
        present = None if dispatcher.is_old else shown
        judgement = present.judgement if present else None

        self.display.render()
        remedy = self._offered()
        controls.set_visible(self._remedy, remedy)
        self._remedy.description = remedy.label if remedy else ""
        by_hand = paragraphs([_BY_HAND]) * request.is_by_hand
        self._status.value = by_hand + remarks_html(present) if present else ""
        self._changes.value = self.pin.changes(shown.design, judgement)
        faces = self._faces()
        self._form.render(faces)
        if self._home:
            self.tabs.set_title(0, _TITLES.get(request.recipe.source.kind, "Trap"))
        self._asking.render({} if request.recipe.unit else {"unit": faces["unit"]})
        self._shapes.render(request, present)
        self._figures.value = judgement.figures if judgement else ""
        self._layers["bonds"].disabled = (
            shown.design.layout.cell is None and len(request.sites) == 1
        )
        self.launcher.render(present)
        self._code.render(request, shown, dispatcher.is_old)
        self.files.render(request)
        if self.sites:
            self.sites.render(request)
        self._undo.disabled = not dispatcher.history.past
        self._redo.disabled = not dispatcher.history.future
        self._pin.description = "Unpin" if self.pin.kept else "Pin this design"
        self._pin.disabled = not (self.pin.kept or judgement)

    def _faces(self) -> dict[str, Face]:
        faces = faces_of(self._dispatcher.request, self._dispatcher.point, self._home)
        if self._home:
            return faces
        return {name: face for name, face in faces.items() if face.declared.tab != "layout"}

    def _set(self, name: str, value: Any, beside: Sequence[Any]) -> None:
        dispatcher = self._dispatcher
        with dispatcher.lock:
            edit, *likely_next = (
                partial(edits.typed, name=name, value=each, shown=dispatcher.point)
                for each in (value, *beside)
            )
            dispatcher.edit(edit, name if beside else "", likely_next)

    def _heard(self, _viewer: Any, message: dict[str, Any], _buffers: Any) -> None:
        if message["action"] == "press":
            self._dispatcher.history.end_gesture()
        elif self.sites:
            self.sites.edit(**message)

    def _offered(self) -> Remedy | None:
        """What the button beside the verdict does."""
        dispatcher = self._dispatcher
        judgement = dispatcher.shown.judgement
        remedy = judgement.remedy if judgement and not dispatcher.is_old else None
        is_possible = remedy and remedy.values.keys() <= self._faces().keys()
        return remedy if is_possible else None

    def _apply_remedy(self) -> None:
        def remedied(request: Request, remedy: Remedy) -> Request:
            for name, value in remedy.values.items():
                request = edits.typed(request, name, value)
            return request

        with self._dispatcher.lock:
            if remedy := self._offered():
                self._dispatcher.edit(partial(remedied, remedy=remedy))

    def set_pin(self, result: Result | None) -> None:
        with self._dispatcher.lock:
            self.pin.keep(result)
            self.render()

    def _toggle_pin(self) -> None:
        self.set_pin(None if self.pin.kept else self._dispatcher.shown)
