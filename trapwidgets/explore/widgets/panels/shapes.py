"""The menu of the shapes that were found, and the button that keeps them."""

from functools import partial

import ipywidgets as ipw

from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.stages import Result


class ShapesPanel(ipw.VBox):
    def __init__(self, dispatcher: Designer, can_keep: bool) -> None:
        self._dispatcher = dispatcher
        declared = dispatcher.request.recipe.parameters["alternative"]
        self._menu = controls.Menu(self._choose, declared.label, declared.hint)
        hint = "As sites of your own, which you can then move and turn"
        self._keep = controls.button("Keep these shapes", self._keep_shapes, hint)
        controls.set_visible(self._keep, can_keep)
        super().__init__([self._menu, controls.row(self._keep)])

    def _choose(self, index: int) -> None:
        self._dispatcher.edit(partial(edits.typed, name="alternative", value=index))

    def _keep_shapes(self) -> None:
        layout = self._dispatcher.shown.design.layout
        self._dispatcher.edit(partial(edits.keeping_shapes, layout=layout))

    def render(self, request: Request, shown: Result | None) -> None:
        """`shown` is None while it is for an earlier request."""
        recipe = request.recipe
        controls.set_visible(self, recipe.is_on("shapes"))
        optima = shown.comparison.optima if shown else ()
        self._menu.show(recipe.alternative, dict(enumerate(optima)) or {recipe.alternative: "…"})
        self._menu.disabled = not optima
        self._keep.disabled = not (shown and shown.made.making.is_on("shapes"))
