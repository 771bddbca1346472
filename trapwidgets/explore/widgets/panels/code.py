"""The tab with the Python for the design, and for the widget as it stands."""

from dataclasses import replace
from html import escape

import ipywidgets as ipw

from trapwidgets.explore.recipes.driving import point_code
from trapwidgets.explore.recipes.steps import script_of
from trapwidgets.explore.views.summary import paragraphs
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.scripted import Scripted
from trapwidgets.explore.widgets.state.reopening import reopening_code
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.stages import Result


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


def design_code(shown: Result) -> str:
    """The Python for a result's design, and for its point."""
    recipe = shown.request.recipe
    script = script_of(replace(shown.made.making, unit=recipe.unit, origin=recipe.origin))
    if shown.point is None:
        return str(script)
    is_loaded = recipe.given and recipe.given.layout.unit != recipe.unit  # at another size
    return f"{script}\n{point_code(shown.point, recipe.unit if is_loaded else None)}"


class CodePanel(ipw.VBox):
    def __init__(self, has_sliders: bool) -> None:
        self._has_sliders = has_sliders
        self._design = Listing("This design, in Python").add_class("tw-figures")
        self._state = Listing("To come back to this state")
        super().__init__([self._design, self._state])

    def render(self, request: Request, shown: Result, is_old: bool) -> None:
        code = design_code(shown)
        if is_old:
            code = f"# This is for an earlier setting.\n{code}"
        elif shown.state == "draft" and request.recipe.making != shown.made.making:
            code = f"# The switches are still to be applied.\n{code}"
        self._design.show(code)
        failed = [] if is_old else [failure.step for failure in shown.made.failures]
        self._state.show(reopening_code(request, failed, self._has_sliders))
