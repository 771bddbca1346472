"""The tab that takes a design out of the widget, and brings a saved one in."""

import io
import tempfile
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as ipw
import traitlets

from trapwidgets.files.saved import read_design, save
from trapwidgets.masks.writing.export import export
from trapwidgets.progress import checkpoint, working_on
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets.panels.page import page_of
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.activity import Activity
from trapwidgets.widgets.parts.transfer import Deliver, Download, Upload
from trapwidgets.widgets.parts.worker import Worker
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.dispatcher import Dispatcher
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.stages import Result

Write = Callable[[Result, Path], str]
"""Writes a file of a result, and returns what there is to say about it."""

_LEAD = "Joins the rf to the edge of the mask, and solves again with its field"
_RULE = "The narrowest metal allowed, before the gap is taken from it; or 0"


class FilesPanel(ipw.VBox):
    """Downloads of the design and its mask, and an upload. Lengths here are in µm."""

    mask_format = traitlets.Unicode("gds")
    tiles = traitlets.Int(5)
    chip_sites = traitlets.Int(7)
    gap = traitlets.Float(0)
    rule = traitlets.Float(0)
    has_lead = traitlets.Bool(False)
    lead_width = traitlets.Float(50)
    lead_azimuth = traitlets.Float(0)

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher
        self._message = controls.text()
        self._message_is_about: Hashable = None
        activity = Activity(self.stop)
        self.worker = Worker(self._complain, activity.report, dispatcher.lock)
        self._tiling = ipw.VBox(self._lattice_controls())
        self._lead_sizes = controls.row(
            controls.entry(self, "lead_width", "width (µm)", "Of the rf lead"),
            controls.entry(self, "lead_azimuth", "toward (°)", "From x toward y"),
        )
        switch = controls.switch(self, "has_lead", "Add an rf lead", _LEAD)
        self._lead = ipw.VBox([switch, self._lead_sizes])
        self._is_rendering = False
        self.children = [
            controls.row(
                Download("Download the design", partial(self._download, "design.trap", _saved)),
                Upload("Open a design", ".trap", self._open, self._complain),
            ),
            self._tiling,
            controls.menu(self, "mask_format", "format", ("gds", "dxf", "svg")),
            controls.row(
                controls.entry(self, "gap", "gap (µm)", "The gap between electrodes in the mask"),
                controls.entry(self, "rule", "feature (µm)", _RULE),
            ),
            self._lead,
            controls.row(
                Download("Download the mask", self._download_mask),
                Download("Download the 3D page", partial(self._download, "trap.html", _page)),
            ),
            activity,
            self._message,
        ]
        self.observe(self._type_rule, "rule")
        self.observe(self._set_lead, ["has_lead", "lead_width", "lead_azimuth"])
        self.observe(lambda _: self.render(dispatcher.request), ["tiles", "gap", "mask_format"])

    def _lattice_controls(self) -> list[Any]:
        hint = "Lattice cells along each side of the mask"
        tiles = controls.slider(self, "tiles", "cells a side", (1, 20, 1), hint)
        if self._dispatcher.request.sliders is None:
            return [tiles]
        advice = controls.text()
        advice.value = paragraphs(["A tiling rarely traps. Optimise a finite piece first:"])
        offer = controls.row(
            controls.slider(self, "chip_sites", "sites", (1, 91, 1), "In the finite piece"),
            controls.button("Make a chip", self._make_chip, "Optimises them as a finite array"),
        )
        return [advice, offer.add_class("tw-offer"), tiles]

    def render(self, request: Request) -> None:
        self.rule = _rule_of(request)
        is_lattice = self._dispatcher.shown.design.layout.cell is not None
        self._tiling.layout.display = None if is_lattice else "none"
        self._lead.layout.display = "none" if is_lattice and not request.switches.lead else None
        self._lead_sizes.layout.display = None if request.switches.lead else "none"
        self._show_lead(request)
        if self._subject(request) != self._message_is_about:
            self._message.value = ""

    def _show_lead(self, request: Request) -> None:
        switches = request.switches
        self._is_rendering = True
        try:
            self.has_lead = bool(switches.lead)
            self.lead_azimuth = switches.lead_azimuth
            if switches.lead:
                self.lead_width = float(f"{switches.lead * request.drive.unit * 1e6:.10g}")
        finally:
            self._is_rendering = False

    def _set_lead(self, _: Any) -> None:
        with self._dispatcher.lock:
            if not self._is_rendering:
                width = self.has_lead * self.lead_width * 1e-6 / self._dispatcher.request.drive.unit
                values = {"lead": float(f"{width:.12g}"), "lead_azimuth": self.lead_azimuth}
                self._dispatcher.edit(partial(edits.all_changed, values=values))

    def _subject(self, request: Request) -> Hashable:
        """All that the report of a mask depends on."""
        mask = self.tiles, self.gap, self.mask_format
        return request.source, request.switches, request.drive.unit, mask

    def _say(self, html: str, request: Request) -> None:
        with self._dispatcher.lock:
            self._message_is_about = self._subject(request)
            self._message.value = html
            self.render(self._dispatcher.request)

    def _complain(self, error: Exception) -> None:
        self._say(alert(error), self._dispatcher.request)

    def _type_rule(self, change: Any) -> None:
        if change.new != _rule_of(self._dispatcher.request):
            self._dispatcher.edit(partial(edits.ruled, metres=change.new * 1e-6))

    def _make_chip(self) -> None:
        try:
            self._dispatcher.edit(partial(edits.as_chip, count=self.chip_sites))
        except ValueError as error:
            self._complain(error)

    def _open(self, file: io.BytesIO, name: str) -> None:
        design = read_design(file, name)
        self._message.value = ""
        self._dispatcher.edit(partial(edits.opened, design=design, name=name))

    def stop(self) -> None:
        self.worker.submit(None)

    def _download_mask(self, deliver: Deliver) -> None:
        write = partial(_mask, tiles=self.tiles, gap=self.gap * 1e-6)
        self._download(f"mask.{self.mask_format}", write, deliver)

    def _download(self, name: str, write: Write, deliver: Deliver) -> None:
        def job() -> None:
            content = None
            try:
                with working_on(f"Preparing {name}"):
                    content = self._written(name, write)
            finally:
                deliver(name, content)

        self.worker.submit(job)

    def _finished(self) -> Result:
        """The result of the latest request, once it is there."""
        dispatcher = self._dispatcher
        while True:
            checkpoint()
            with dispatcher.lock, suppress(TimeoutError):
                dispatcher.worker.wait(0.1)
                if dispatcher.error:
                    raise ValueError(f"the present setting has no design: {dispatcher.error}")
                return dispatcher.shown

    def _written(self, name: str, write: Write) -> bytes:
        result = self._finished()
        with (
            tempfile.TemporaryDirectory() as folder,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            path = Path(folder, name)
            try:
                said = write(result, path)
            except ValueError as error:
                raise ValueError(str(error).replace(str(path), name)) from None
            warned = [str(warning.message) for warning in caught]
            for text in warned:  # the report repeats its own warning
                said = said.replace(text, "")
            self._say("".join(map(alert, warned)) + paragraphs([said.strip()]), result.request)
            return path.read_bytes()


def _rule_of(request: Request) -> float:
    """In µm."""
    metres = request.rule_in_metres
    if metres is None:
        metres = request.switches.min_feature * request.drive.unit
    return float(f"{metres * 1e6:.10g}") if metres == metres else 0


def _saved(result: Result, path: Path) -> str:
    save(replace(result.design, settings=result.request.drive.settings), path)
    return "Open it again here, or with tw.load. It has the ion, the drive and the unit."


def _page(result: Result, path: Path) -> str:
    path.write_text(page_of(result), "utf-8")
    return "That page opens in any browser, without Python or a network."


def _mask(result: Result, path: Path, tiles: int, gap: float) -> str:
    """`gap` is in metres."""
    design = result.design
    unit = result.request.drive.unit
    cells = (1, 1) if design.layout.cell is None else (tiles, tiles)
    report = export(design, path, unit, cells=cells, gap=gap / unit)
    rule = _rule_of(result.request)
    if gap and report.narrowest < rule:
        warnings.warn(
            f"The gap takes from the metal: for features of {rule:g} µm on the mask, "
            f"ask for {rule + gap * 1e6:g} µm.",
            stacklevel=1,
        )
    return f"{report} One unit is {unit * 1e6:g} µm (see Drive)."
