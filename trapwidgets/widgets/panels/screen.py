"""What a widget has on the screen, and the one function that fills it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import ipywidgets as ipw
import traitlets

from trapwidgets.recipes.parameters import Parameter, declared_in
from trapwidgets.recipes.steps import cover_remark
from trapwidgets.refine.notes import rule_note
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.panels.code import CodePanel
from trapwidgets.widgets.panels.drive import DrivePanel
from trapwidgets.widgets.panels.files import FilesPanel
from trapwidgets.widgets.panels.form import Form
from trapwidgets.widgets.panels.launcher import Launcher
from trapwidgets.widgets.panels.pin import Pin
from trapwidgets.widgets.panels.shapes import ShapesPanel
from trapwidgets.widgets.panels.sites import SitesPanel
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.activity import Activity
from trapwidgets.widgets.parts.scripted import send_again
from trapwidgets.widgets.parts.viewer import Viewer
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.designer import Designer
from trapwidgets.widgets.state.judgement import Remedy
from trapwidgets.widgets.state.request import Layers, Request
from trapwidgets.widgets.state.stages import Result
from trapwidgets.widgets.state.units import micrometres

_BY_HAND = (
    "The sites are your own. The sliders change all of them, and a menu or the number of ions "
    "starts afresh. Undo brings them back."
)
_OLD = '<p class="tw-old-note">The picture and the figures are those of an earlier setting.</p>'
_GO_ON = Remedy("Go on")


class Screen:
    """The tabs on the side, and the picture with its figures as the main part.

    Args:
        owner: the widget whose traits the controls follow.
        dispatcher: whose state is shown, and which the buttons act on.
        parameters: those that have controls.
        title, header, footer: the first tab's.
    """

    def __init__(
        self,
        owner: traitlets.HasTraits,
        dispatcher: Designer,
        parameters: Mapping[str, Parameter],
        title: str,
        header: Sequence[ipw.Widget],
        footer: Sequence[ipw.Widget],
    ) -> None:
        self._dispatcher = dispatcher
        self._form = Form(parameters, dispatcher.request.recipe, self._set)
        self.viewer = Viewer()
        self.viewer.on_restored = partial(send_again, owner, dispatcher.lock)
        self.pin = Pin()
        has_sites = owner.has_trait("sites")
        self.files = FilesPanel(dispatcher, self._form, has_sites)
        self.sites = SitesPanel(dispatcher, self.viewer) if has_sites else None
        typed_ion = controls.linked(owner, "ion", controls.Words, "or type", parameters["ion"].hint)
        self._drive = DrivePanel(self._form, typed_ion, self.choose_drive)
        self.launcher = Launcher(dispatcher.edit, lambda: self.sites.chosen if self.sites else 0)
        self._shapes = ShapesPanel(dispatcher, can_keep=has_sites)
        self._code = CodePanel()
        self._readout = controls.text().add_class("tw-figures")
        self._verdict = controls.text()
        self._changes = controls.text()
        self._status = controls.text()
        self._remedy = controls.button("", self._apply_remedy)
        self._undo = controls.button("Undo", dispatcher.undo, "Back to the last setting")
        self._redo = controls.button("Redo", dispatcher.redo)
        self._pin = controls.button("", self._toggle_pin, "Compare the next designs with this")
        activity = Activity(dispatcher.stop)
        dispatcher.report = activity.report

        layers = [
            controls.linked(owner, name, controls.Switch, declared.label)
            for name, declared in declared_in(Layers).items()
        ]
        self.tabs = controls.tabs(
            {
                title: ipw.VBox([*header, *self._form.layout_tab(), self._shapes, *footer]),
                "Drive": self._drive,
                "Sites": self.sites,
                "Layers": ipw.VBox([*layers, self.launcher]),
                "Files": self.files,
                "Code": self._code,
            }
        )
        buttons = controls.row(self._undo, self._redo, self._pin)
        pictures = ipw.Box([self.pin, self.viewer]).add_class("tw-pictures")
        verdict = ipw.HBox([self._verdict, self._remedy]).add_class("tw-aside")
        main = [pictures, self._readout, activity, verdict, self._changes]
        self.parts = [
            ipw.VBox([buttons, self.tabs, self._status]).add_class("tw-side"),
            ipw.VBox(main).add_class("tw-main"),
        ]

    def render(self) -> None:
        """Show the dispatcher's state. The picture goes first, since the eye is on it."""
        dispatcher = self._dispatcher
        request = dispatcher.request
        shown = dispatcher.shown
        is_old = dispatcher.is_old
        judgement = None if is_old else shown.judgement

        with self.viewer.hold_sync():
            self.viewer.show(shown.picture, shown.request.recipe.unit)
            self.viewer.old = is_old
            self.viewer.busy = self._activity()
        self._readout.value = shown.readout
        self._verdict.value = self._verdict_html()
        remedy = self._offered()
        controls.set_visible(self._remedy, remedy)
        self._remedy.description = remedy.label if remedy else ""
        self._status.value = "" if is_old else _remarks_html(shown)
        self._changes.value = self.pin.changes(shown.design, judgement)
        self._form.render(request.recipe)
        self._shapes.render(request, None if is_old else shown)
        self._drive.render(judgement)
        self.launcher.render(None if is_old else shown.flight)
        self._code.render(request, shown, is_old)
        self.files.render(request)
        if self.sites:
            self.sites.render(request)
        self._undo.disabled = not dispatcher.history.past
        self._redo.disabled = not dispatcher.history.future
        self._pin.description = "Unpin" if self.pin.kept else "Pin this design"
        self._pin.disabled = not (self.pin.kept or judgement)

    def _set(self, name: str, value: Any, beside: Sequence[Any]) -> None:
        edit, *likely_next = (partial(edits.typed, name=name, value=v) for v in (value, *beside))
        self._dispatcher.edit(edit, name if beside else "", likely_next)

    def _activity(self) -> str:
        dispatcher = self._dispatcher
        if dispatcher.trouble:
            return "stopped" if dispatcher.is_stopped else ""
        if dispatcher.is_old:
            return "solving"
        return "" if dispatcher.shown.state == "done" else dispatcher.shown.state

    def _verdict_html(self) -> str:
        dispatcher = self._dispatcher
        note = _OLD if dispatcher.is_old else ""
        if dispatcher.is_stopped:
            return paragraphs(["Stopped, so there is no verdict."]) + note
        if dispatcher.trouble:
            return alert(dispatcher.trouble) + note
        judgement = dispatcher.shown.judgement
        if note or judgement is None:
            return note or paragraphs(["The verdict follows…"])
        warning = dispatcher.shown.warning
        return alert(warning) + judgement.verdict if warning else judgement.verdict

    def _offered(self) -> Remedy | None:
        """What the button beside the verdict does."""
        dispatcher = self._dispatcher
        judgement = dispatcher.shown.judgement
        if dispatcher.is_stopped:
            return _GO_ON
        if dispatcher.is_old or judgement is None or judgement.remedy is None:
            return None
        is_possible = judgement.remedy.height_factor == 1 or edits.can_be_lowered(
            dispatcher.request
        )
        return judgement.remedy if is_possible else None

    def _apply_remedy(self) -> None:
        def remedied(request: Request, remedy: Remedy) -> Request:
            return edits.lowered(edits.all_changed(request, remedy.values), remedy.height_factor)

        with self._dispatcher.lock:
            remedy = self._offered()
            if remedy is _GO_ON:
                self._dispatcher.start()
            elif remedy:
                self._dispatcher.edit(partial(remedied, remedy=remedy))

    def choose_drive(self, bias: bool = False) -> None:
        self._dispatcher.edit(partial(edits.choosing, bias=bias))

    def set_pin(self, result: Result | None) -> None:
        with self._dispatcher.lock:
            self.pin.keep(result)
            self.render()

    def _toggle_pin(self) -> None:
        self.set_pin(None if self.pin.kept else self._dispatcher.shown)


def _remarks_html(shown: Result) -> str:
    """What there is to say about the design, with its rule in µm as the Files tab takes it."""
    length_text: Callable[[float], str] = partial(micrometres, unit=shown.request.recipe.unit)
    design = shown.design
    notes = [note for note in design.notes if note != shown.warning]
    if design.rule and rule_note(design.rule) in notes:
        notes[notes.index(rule_note(design.rule))] = rule_note(design.rule, length_text)
    request = shown.request
    caption = request.picked.caption if request.picked else _BY_HAND * request.is_by_hand
    remarks = [caption, *shown.made.remarks, *shown.comparison.sentences, *shown.remarks, *notes]
    remarks.append(cover_remark(design.layout))
    failures = [alert(failure.worded(length_text)) for failure in shown.made.failures]
    return "".join(failures) + paragraphs(filter(None, remarks))
