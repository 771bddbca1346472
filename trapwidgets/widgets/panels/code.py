"""The tab with the Python for the design, and for the widget as it stands."""

from dataclasses import replace
from html import escape
from typing import Any

import anywidget
import ipywidgets as ipw

from trapwidgets.recipes.listing import call_code, point_code
from trapwidgets.recipes.sliders import FROM_CODE, ArraySliders, LatticeSliders
from trapwidgets.views.style import STATIC
from trapwidgets.views.summary import paragraphs
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state import edits
from trapwidgets.widgets.state.request import DriveSettings, Layers, Request, Switches
from trapwidgets.widgets.state.stages import Result

_IMPORT = "import trapwidgets as tw\n\n"


class CopyButton(anywidget.AnyWidget):
    """Copies the listing below it. Browsers allow that only from a click of their own."""

    _esm = (STATIC / "copy.js").read_text("utf-8")


class Listing(ipw.VBox):
    def __init__(self, title: str) -> None:
        heading = controls.text()
        heading.value = paragraphs([title])
        self._text = controls.text()
        super().__init__([ipw.HBox([heading, CopyButton()]).add_class("tw-aside"), self._text])
        self.add_class("tw-listing")

    def show(self, code: str) -> None:
        self._text.value = f"<pre>{escape(code)}</pre>"


class CodePanel(ipw.VBox):
    def __init__(self) -> None:
        self._design = Listing("This design, in Python").add_class("tw-figures")
        self._state = Listing("To come back to this state")
        super().__init__([self._design, self._state])

    def render(self, request: Request, shown: Result, is_old: bool) -> None:
        code = shown.variant.code
        judgement = shown.judgement
        if judgement and judgement.point is not None and not code.splitlines()[-1].startswith("#"):
            code += point_code(judgement.drive.settings)
        if is_old:
            code = f"# This is for an earlier setting.\n{code}"
        elif shown.state == "draft" and request.switches != Switches.of(shown.design):
            code = f"# The switches are still to be applied.\n{code}"
        self._design.show(code)
        self._state.show(reopening_code(request))


def reopening_code(request: Request) -> str:
    """The Python that makes a widget in the same state."""
    options = _options(request)
    if sliders := _sliders_of(request):
        function = "Explorer" if isinstance(request.sliders, LatticeSliders) else "ArrayExplorer"
        return _IMPORT + call_code(f"tw.{function}", **sliders, **options)
    frame = request.frame
    if request.sliders and frame and frame.is_free and not (frame.start or frame.layout.cover):
        return _IMPORT + call_code("tw.ArrayExplorer", sites=request.sites, **options)
    # A design that no menu describes brings its own switches and drive, so all are spelt out.
    options = (
        vars(request.switches) | {"ion": request.drive.ion, "bias": request.drive.bias} | options
    )
    function = "tw.ArrayExplorer" if request.sliders else "tw.view"
    try:
        return f"{request.source.code()}\n\n{call_code(function, 'design', **options)}"
    except ValueError:
        return "# These settings have no design."


def _sliders_of(request: Request) -> dict[str, Any]:
    """The arguments that make the request's layout; none if no explorer's menu has it."""
    sliders = request.sliders
    frame = request.frame
    if sliders is None or frame is None or request.given is not None:
        return {}
    if request.figure:
        return {"figure": request.figure}
    if getattr(sliders, "arrangement", "") == FROM_CODE:
        return {}
    if not request.by_hand:
        return {name: getattr(sliders, name) for name in sliders.MENUS} | vars(sliders)
    if isinstance(sliders, ArraySliders):
        is_usual = frame.is_free and frame.layout.cover is None and not frame.constraints
        return {"arrangement": sliders.arrangement, "sites": request.sites} if is_usual else {}
    assert isinstance(sliders, LatticeSliders)
    if frame.start is None and frame.layout.cell is not None:
        return {
            "lattice": sliders.lattice,
            "resolution": sliders.resolution,
            "sites": request.sites,
        }
    return {}


def _options(request: Request) -> dict[str, Any]:
    """The switches, the drive and the layers, where they differ from a new widget's."""
    usual = Request(switches=Switches(), drive=DriveSettings(), layers=Layers())
    if request.figure:
        usual = edits.changed(
            replace(request, figure="", drive=usual.drive), "figure", request.figure
        )
        usual = replace(usual, layers=Layers(bonds=usual.layers.bonds))
    drive = request.drive
    values = vars(request.switches) | vars(drive) | vars(request.layers)
    defaults = usual.values()
    options = {name: value for name, value in values.items() if value != defaults[name]}
    for name in "voltage", "frequency", "is_chosen", "to_choose":
        options.pop(name, None)
    if drive.is_chosen and not drive.auto_drive:
        options |= {"voltage": drive.voltage, "frequency": drive.frequency}
    return options | {"unit": drive.unit}
