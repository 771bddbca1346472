"""The tab with the Python for the design, and for the widget as it stands."""

from html import escape

import ipywidgets as ipw

from trapwidgets.recipes.driving import point_code
from trapwidgets.views.summary import paragraphs
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.scripted import Scripted
from trapwidgets.widgets.state.reopening import reopening_code
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.stages import Result


class Listing(ipw.VBox):
    def __init__(self, title: str) -> None:
        heading = controls.text()
        heading.value = paragraphs([title])
        self._text = controls.text()
        copy = Scripted("copy.js")  # browsers allow copying only from a click of their own
        super().__init__([ipw.HBox([heading, copy]).add_class("tw-aside"), self._text])
        self.add_class("tw-listing")

    def show(self, code: str) -> None:
        self._text.value = f"<pre>{escape(code)}</pre>"


class CodePanel(ipw.VBox):
    def __init__(self) -> None:
        self._design = Listing("This design, in Python").add_class("tw-figures")
        self._state = Listing("To come back to this state")
        super().__init__([self._design, self._state])

    def render(self, request: Request, shown: Result, is_old: bool) -> None:
        code = shown.code
        judgement = shown.judgement
        if judgement and judgement.point is not None:
            code += f"\n{point_code(shown.request.recipe)}"
        if is_old:
            code = f"# This is for an earlier setting.\n{code}"
        elif shown.state == "draft" and request.recipe.making != shown.made.making:
            code = f"# The switches are still to be applied.\n{code}"
        self._design.show(code)
        failed = [] if is_old else [failure.step for failure in shown.made.failures]
        self._state.show(reopening_code(request, failed))
