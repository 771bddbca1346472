"""The tab that takes a design out of the widget, and brings a saved one in."""

import io
import re
import tempfile
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as ipw
import traitlets

from trapwidgets.cautions import collecting
from trapwidgets.explore.files.saved import read_design
from trapwidgets.explore.recipes.listing import call_code
from trapwidgets.explore.recipes.recall import prints_itself
from trapwidgets.explore.recipes.recipe import PASSED_IN
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.panels.downloads import (
    file_name,
    write_design,
    write_mask,
    write_page,
)
from trapwidgets.explore.widgets.panels.form import Form
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.activity import Activity
from trapwidgets.explore.widgets.parts.transfer import Deliver, Download, Upload
from trapwidgets.explore.widgets.parts.worker import Worker
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.stages import Result
from trapwidgets.progress import checkpoint, working_on

Write = Callable[[Result, Path], str]
"""Writes a file of a result, and returns what there is to say about it."""

_FORMATS = ("gds", "dxf", "svg")
_REFUSAL = "refusal"  # the latest, which stays only until anything else is said


class _Order(NamedTuple):
    """A download that was asked for. It has its `result`, unless that was still to come."""

    suffix: str
    write: Write
    deliver: Deliver
    result: Result | None


class FilesPanel(ipw.VBox):
    """Downloads of the design and its mask, and an upload."""

    mask_format = traitlets.Unicode("gds")
    tiles = traitlets.Int(5)
    chip_sites = traitlets.Int(7)

    def __init__(self, dispatcher: Designer, form: Form, has_sites: bool) -> None:
        super().__init__()
        self._dispatcher = dispatcher
        self._orders: deque[_Order] = deque()  # the first is being prepared
        self._message = controls.text()
        self._said: dict[str, tuple[Hashable, str]] = {}  # of each file: its subject, and HTML
        activity = Activity(self.stop)
        self.worker = Worker(self._complain, activity.report, dispatcher.lock)
        self._tiling = ipw.VBox(self._lattice_controls(has_sites))
        formats = controls.linked(
            self, "mask_format", partial(controls.Menu, options=_FORMATS), "mask's format"
        )
        self.children = [
            controls.row(
                Download("Download the design", partial(self._order, "trap", write_design)),
                Upload("Open a design", ".trap", self._open, self._complain),
            ),
            self._tiling,
            formats,
            form.control("gap"),
            form.control("min_feature"),
            *form.lead_controls(),
            controls.row(
                Download("Download the mask", self._order_mask),
                Download("Download the 3D page", partial(self._order, "html", write_page)),
            ),
            activity,
            self._message,
        ]
        self.observe(lambda _: self.render(dispatcher.request), ["tiles", "mask_format"])

    def _lattice_controls(self, has_sites: bool) -> list[Any]:
        hint = "Lattice cells along each side of the mask"
        tiles = controls.linked(
            self, "tiles", controls.Slider, "mask's cells a side", hint, (1, 20, 1)
        )
        if not has_sites:
            return [tiles]
        advice = controls.text()
        advice.value = paragraphs(["A tiling rarely traps. Optimise a finite piece first:"])
        hint = "In the finite piece"
        offer = controls.row(
            controls.linked(self, "chip_sites", controls.Slider, "chip's ions", hint, (1, 91, 1)),
            controls.button("Make a chip", self._make_chip, "Optimises them as a finite array"),
        )
        return [advice, offer.add_class("tw-offer"), tiles]

    def render(self, request: Request) -> None:
        controls.set_visible(self._tiling, self._dispatcher.shown.design.layout.cell is not None)
        if self._said:
            subject = self._subject(request)
            self._said = {key: said for key, said in self._said.items() if said[0] == subject}
        self._message.value = "".join(html for _, html in self._said.values())

    def _subject(self, request: Request) -> Hashable:
        """All that the report of a mask depends on."""
        recipe = request.recipe
        return recipe.making, recipe.unit, recipe.gap, self.tiles, self.mask_format

    def _say(self, topic: str, html: str, request: Request) -> None:
        with self._dispatcher.lock:
            self._said.pop(_REFUSAL, None)
            self._said[topic] = self._subject(request), html
            self.render(self._dispatcher.request)

    def _complain(self, error: Exception) -> None:
        self._say(_REFUSAL, alert(error), self._dispatcher.request)

    def _make_chip(self) -> None:
        try:
            self._dispatcher.edit(partial(edits.as_chip, count=self.chip_sites))
        except ValueError as error:
            self._complain(error)

    def _open(self, file: io.BytesIO, name: str) -> None:
        design = read_design(file, name)
        origin = PASSED_IN if prints_itself(design) else _kept(file, name)
        is_deepened = "deepen" in design.workings.added_by.values()
        about = f"This is {name}." + " The next design is not deepened." * is_deepened
        with self._dispatcher.lock:
            self._said.clear()
            self._dispatcher.edit(
                lambda now: replace(edits.opened(design, now, origin), about=about)
            )

    def stop(self) -> None:
        with self._dispatcher.lock:
            self.worker.submit(None)
            while self._orders:
                self._orders.popleft().deliver("", None)

    def _order_mask(self, deliver: Deliver) -> None:
        self._order(self.mask_format, partial(write_mask, tiles=self.tiles), deliver)

    def _order(self, suffix: str, write: Write, deliver: Deliver) -> None:
        dispatcher = self._dispatcher
        with dispatcher.lock:
            result = dispatcher.shown if dispatcher.is_done and not dispatcher.error else None
            self._orders.append(_Order(suffix, write, deliver, result))
            if len(self._orders) == 1:
                self.worker.submit(self._prepare_all)

    def _prepare_all(self) -> None:
        """One after the other, so that none is dropped for a later one."""
        while True:
            with self._dispatcher.lock:
                checkpoint()
                order = self._orders[0]
            name = ""
            content = None
            try:
                with working_on(f"Preparing the .{order.suffix} file"):
                    name, content = self._written(order)
            except Exception as error:  # the next may well succeed
                self._complain(error)
            with self._dispatcher.lock:
                checkpoint()
                self._orders.popleft().deliver(name, content)
                if not self._orders:
                    return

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

    def _written(self, order: _Order) -> tuple[str, bytes]:
        result = order.result or self._finished()
        name = file_name(result, order.suffix)
        with tempfile.TemporaryDirectory() as folder, collecting() as warned:
            path = Path(folder, name)
            try:
                said = order.write(result, path)
            except ValueError as error:
                raise ValueError(str(error).replace(str(path), name)) from None
            for text in warned:  # the report repeats its own warning
                said = said.replace(text, "")
            html = "".join(map(alert, warned)) + paragraphs([said.strip()])
            self._say(order.suffix, html, result.request)
            return name, path.read_bytes()


def _kept(file: io.BytesIO, name: str) -> str:
    """The Python that loads a copy of an upload. That is in a new folder, and outlasts us."""
    plain_name = re.sub(r"[^\w.-]+", "-", name)[-60:].strip(".-") or "design.trap"
    copy = Path(tempfile.mkdtemp(prefix="trapwidgets-"), plain_name)
    copy.write_bytes(file.getvalue())
    comment = "# A temporary copy of the file that you opened. To keep this code, name your own."
    return f"{comment}\ndesign = {call_code('tw.load', repr(str(copy)))}"
