"""What a widget has on the screen, and the one function that fills it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import ipywidgets as ipw
import traitlets

from trapwidgets.refine.notes import rule_note
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.panels.code import CodePanel
from trapwidgets.widgets.panels.drive import DrivePanel
from trapwidgets.widgets.panels.files import FilesPanel
from trapwidgets.widgets.panels.launcher import Launcher
from trapwidgets.widgets.panels.pin import Pin
from trapwidgets.widgets.panels.sites import SitesPanel
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.activity import Activity
from trapwidgets.widgets.parts.slider_link import Move
from trapwidgets.widgets.parts.viewer import Viewer
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.dispatcher import Dispatcher
from trapwidgets.widgets.state.judgement import Remedy
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.stages import Result
from trapwidgets.widgets.state.units import micrometres

_SWITCHES = {
    "suppress": ("Remove spurious traps", "And the dimples, if it can"),
    "best_signs": ("Choose the best signs", "Tries each site's curvature negated"),
}
_LAYERS = {
    "saddles": "Escape saddles",
    "minima": "Dimples: minima that are not nulls",
    "bonds": "Bonds, lighter for higher frequency",
    "slice": "Slice of the pseudopotential",
    "isosurface": "Isosurface at 90 % of the depth",
}
_OLD = '<p class="tw-old-note">The picture and the figures are those of an earlier setting.</p>'
_GO_ON = Remedy("Go on")


class Screen:
    """The tabs on the side, and the picture with its figures as the main part.

    Args:
        owner: the widget whose traits the controls follow.
        dispatcher: whose state is shown, and which the buttons act on.
        move: is told of the sliders' moves.
        title, sliders, footer: the first tab's.
    """

    def __init__(
        self,
        owner: traitlets.HasTraits,
        dispatcher: Dispatcher,
        move: Move,
        title: str,
        sliders: Sequence[ipw.Widget],
        footer: Sequence[ipw.Widget],
    ) -> None:
        self._dispatcher = dispatcher
        self.viewer = Viewer()
        self.pin = Pin()
        self.files = FilesPanel(dispatcher)
        self.sites = SitesPanel(dispatcher, self.viewer) if sliders else None
        self._drive = DrivePanel(owner, move, self.choose_drive)
        self.launcher = Launcher(dispatcher.edit, lambda: self.sites.chosen if self.sites else 0)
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

        switches = [controls.switch(owner, name, *look) for name, look in _SWITCHES.items()]
        layers = [controls.switch(owner, name, label) for name, label in _LAYERS.items()]
        self.tabs = _tabs(
            {
                title: ipw.VBox([*sliders, controls.row(*switches), *footer]),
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
            self.viewer.show(shown.picture, shown.request.drive.unit)
            self.viewer.old = is_old
            self.viewer.busy = self._activity()
        self._readout.value = shown.readout
        self._verdict.value = self._verdict_html()
        remedy = self._offered()
        self._remedy.layout.display = None if remedy else "none"
        self._remedy.description = remedy.label if remedy else ""
        self._status.value = "" if is_old else _remarks_html(shown)
        self._changes.value = self.pin.changes(shown.design, judgement)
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
        return note or (judgement.verdict if judgement else paragraphs(["The verdict follows…"]))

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


def _tabs(panels: Mapping[str, ipw.Widget | None]) -> ipw.Tab:
    present = {title: panel for title, panel in panels.items() if panel is not None}
    return ipw.Tab(list(present.values()), titles=list(present))


def _remarks_html(shown: Result) -> str:
    """What there is to say about the design, with its rule in µm as the Files tab takes it."""
    length_text: Callable[[float], str] = partial(micrometres, unit=shown.request.drive.unit)
    design = shown.design
    notes = list(design.notes)
    if design.rule and rule_note(design.rule) in notes:
        notes[notes.index(rule_note(design.rule))] = rule_note(design.rule, length_text)
    remarks = [*shown.variant.remarks, *shown.remarks, *notes]
    failures = [alert(failure.worded(length_text)) for failure in shown.variant.failures]
    return "".join(failures) + paragraphs(filter(None, remarks))
