"""A design's picture, with its figures and the verdict below."""

from collections.abc import Sequence
from functools import partial
from html import escape

import ipywidgets as ipw

from trapwidgets.explore.recipes.steps import cover_remark
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.panels.faces import refusal_text
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.activity import Activity
from trapwidgets.explore.widgets.parts.scripted import send_again
from trapwidgets.explore.widgets.parts.viewer import Viewer
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.stages import Result
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.wording import quantity

_OLD = '<p class="tw-old-note">The picture and the figures are those of an earlier setting.</p>'


class Display(ipw.VBox):
    """Shows a dispatcher's state within the widget `owner`.

    Args:
        beside_picture, beside_verdict, below: further parts.
    """

    def __init__(
        self,
        owner: ipw.Widget,
        dispatcher: Designer,
        beside_picture: Sequence[ipw.Widget] = (),
        beside_verdict: Sequence[ipw.Widget] = (),
        below: Sequence[ipw.Widget] = (),
    ) -> None:
        self._dispatcher = dispatcher
        self.viewer = Viewer()
        self.viewer.on_restored = partial(send_again, owner, dispatcher.lock)
        self._readout = controls.text().add_class("tw-figures")
        self._verdict = controls.text()
        self._go_on = controls.button("Go on", dispatcher.start)
        activity = Activity(dispatcher.stop)
        dispatcher.report = activity.report
        pictures = ipw.Box([*beside_picture, self.viewer]).add_class("tw-pictures")
        verdict = ipw.HBox([self._verdict, self._go_on, *beside_verdict]).add_class("tw-aside")
        super().__init__([pictures, self._readout, activity, verdict, *below])
        self.add_class("tw-main")

    def render(self) -> None:
        dispatcher = self._dispatcher
        shown = dispatcher.shown
        with self.viewer.hold_sync():
            self.viewer.show(shown.picture, shown.design.layout.unit)
            self.viewer.old = dispatcher.is_old
            self.viewer.busy = self._activity()
        self._readout.value = shown.readout
        self._verdict.value = self._verdict_html()
        controls.set_visible(self._go_on, dispatcher.is_stopped)

    def _activity(self) -> str:
        dispatcher = self._dispatcher
        if dispatcher.trouble:
            return "stopped" if dispatcher.is_stopped else ""
        if dispatcher.is_old:
            return "solving"
        return "" if dispatcher.shown.state == "done" else dispatcher.shown.state

    def _verdict_html(self) -> str:
        dispatcher = self._dispatcher
        request = dispatcher.request
        note = _OLD if dispatcher.is_old else ""
        if dispatcher.is_stopped:
            return paragraphs(["Stopped, so there is no verdict."]) + note
        if request.refused:
            return alert(refusal_text(request.recipe, request.refused[0])) + note
        if dispatcher.trouble:
            return alert(dispatcher.trouble) + note
        if note or dispatcher.shown.judgement is None:
            return note or paragraphs(["The verdict follows…"])
        return verdict_html(dispatcher.shown)


def verdict_html(result: Result) -> str:
    """With any warning, and with the drive for which it holds."""
    assert result.judgement
    warning = alert(result.warning) if result.warning else ""
    point = result.point
    drive = f'<p class="tw-quiet">{escape(_drive_text(point))}</p>' if point else ""
    return warning + result.judgement.verdict + drive


def _drive_text(point: OperatingPoint) -> str:
    rf = f"{quantity(point.voltage, 'V', 4)} and {quantity(point.frequency, 'Hz', 4)}"
    bias = f", with a bias of {point.bias:+.3g} V" if point.bias else ""
    others = [", and with its control voltages"] * bool(point.voltages)
    others += [", in its stray field"] * bool(point.stray.any())
    drive = f"For {point.ion} at {rf}{bias}{''.join(others)}."
    if not point.design.layout.has_neighbours or point.noise is None or callable(point.noise):
        return drive
    noise = quantity(point.noise, "V²/m²/Hz")
    return f"{drive} The weakest bond is shown; its swaps per quantum assume a noise of {noise}."


def remarks_html(shown: Result) -> str:
    """What there is to say about the design, with its rule in the unit of the Files tab."""
    request = shown.request
    length_text = request.recipe.column("gap").amount
    design = shown.design
    notes = [note for note in design.notes if note != shown.warning]
    if design.rule and design.rule.note() in notes:
        notes[notes.index(design.rule.note())] = design.rule.note(length_text)
    remarks = [
        request.about * request.recipe.is_given,
        *shown.made.remarks,
        *shown.comparison.sentences,
        *shown.remarks,
        *notes,
        cover_remark(design.layout),
    ]
    failures = [alert(failure.worded(length_text)) for failure in shown.made.failures]
    return "".join(failures) + paragraphs(filter(None, remarks))
