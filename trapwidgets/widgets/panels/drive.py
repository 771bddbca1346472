"""The tab with the ion, the drive, and what they make of the design."""

from collections.abc import Callable

import ipywidgets as ipw
import traitlets

from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.parts.slider_link import Move
from trapwidgets.widgets.state.judgement import Judgement

IONS = ("9Be+", "24Mg+", "25Mg+", "40Ca+", "43Ca+", "88Sr+", "137Ba+", "138Ba+", "171Yb+", "174Yb+")
_UNIT = "The layout's unit of length; for a lattice, the spacing d"
_FOLLOW = "Each design gets the deepest drive that holds its ions"


class DrivePanel(ipw.VBox):
    def __init__(self, owner: traitlets.HasTraits, move: Move, choose: Callable[..., None]) -> None:
        self._answer = controls.text()
        self._figures = controls.text().add_class("tw-figures")
        super().__init__(
            [
                controls.row(
                    controls.menu(owner, "ion", "ion", IONS, other="as typed"),
                    controls.entry(owner, "ion", "or type", "Like Yb-171 or 40Ca2+"),
                ),
                controls.row(
                    controls.entry(owner, "unit", "unit (µm)", _UNIT, per=1e-6),
                    controls.entry(owner, "max_voltage", "at most (V)", "For a chosen drive"),
                ),
                controls.switch(owner, "auto_drive", "The drive follows the design", _FOLLOW),
                controls.row(
                    controls.entry(owner, "voltage", "rf (V)", "The rf amplitude"),
                    controls.entry(owner, "frequency", "drive (MHz)", "Ω/2π", per=1e6),
                ),
                controls.slider(
                    owner, "bias", "bias (V)", (-8, 8, 0.05), "Static, on the rf metal", move
                ),
                controls.row(
                    controls.button("Choose the drive", choose, "Once, for this design"),
                    controls.button("… and a bias", lambda: choose(bias=True), "Deeper still"),
                ),
                self._answer,
                self._figures,
            ]
        )

    def render(self, judgement: Judgement | None) -> None:
        self._answer.value = judgement.answer if judgement else ""
        self._figures.value = judgement.figures if judgement else ""
