"""The tab with the ion, the drive, and what they make of the design."""

from collections.abc import Callable

import ipywidgets as ipw

from trapwidgets.widgets.panels.form import Form
from trapwidgets.widgets.parts import controls
from trapwidgets.widgets.state.judgement import Judgement


class DrivePanel(ipw.VBox):
    def __init__(self, form: Form, typed_ion: ipw.Widget, choose: Callable[..., None]) -> None:
        self._answer = controls.text()
        self._figures = controls.text().add_class("tw-figures")
        super().__init__(
            [
                controls.row(form.control("ion"), typed_ion),
                controls.row(form.control("unit"), form.control("max_voltage")),
                controls.row(form.switch("auto_drive"), form.switch("auto_bias")).add_class(
                    "tw-follow"
                ),
                form.control("q"),
                controls.row(form.control("voltage"), form.control("frequency")),
                form.control("bias"),
                controls.row(
                    controls.button("Choose the drive", choose, "For this design"),
                    controls.button("… and a bias", lambda: choose(bias=True), "Deeper still"),
                ),
                self._answer,
                self._figures,
            ]
        )

    def render(self, judgement: Judgement | None) -> None:
        self._answer.value = judgement.answer if judgement else ""
        self._figures.value = judgement.figures if judgement else ""
