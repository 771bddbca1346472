"""A matplotlib figure that follows its sliders."""

import base64
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import ipywidgets as ipw
from matplotlib.figure import Figure

from trapwidgets.explore.views.plots import png
from trapwidgets.explore.views.summary import alert, paragraphs
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.box import WorkingBox
from trapwidgets.explore.widgets.parts.worker import Worker

_GRACE = 0.8  # seconds for which a figure may go on, though its slider has moved further

Settings = Mapping[str, Any]
"""The values of a figure's traits at one moment. The traits may move on while it is drawn."""


class Slider(NamedTuple):
    """The control of one trait."""

    trait: str
    label: str
    least: float
    most: float
    step: float


class LiveFigure(WorkingBox, ipw.VBox):
    """Sliders above a figure and a sentence. `wait()` returns once they show the latest setting.

    Attributes:
        caption: that sentence.
        error: why the latest setting could not be shown, or "".
    """

    _sliders: ClassVar[tuple[Slider, ...]]

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._image = ipw.Image(layout={"width": "100%", "max_width": "900px"})
        self._text = ipw.HTML()
        self._worker = Worker(self._refuse)
        self.workers = (self._worker,)
        sliders = [self._control(slider) for slider in self._sliders]
        self.children = [
            ipw.HBox(sliders, layout={"flex_flow": "row wrap"}),
            self._image,
            self._text,
        ]
        draw_first = self._job()
        draw_first()
        traits = [slider.trait for slider in self._sliders]
        self.observe(lambda _: self._worker.submit(self._job()), traits)

    def _control(self, slider: Slider) -> ipw.Widget:
        span = (slider.least, slider.most, slider.step)
        control = controls.linked(self, slider.trait, controls.Slider, slider.label, "", span)
        control.layout.width = "295px"
        control.handle.style.description_width = "initial"
        return control

    def _draw(self, figure: Figure, settings: Settings) -> str:
        """Draw for the sliders' values, and return the caption."""
        raise NotImplementedError

    def _job(self) -> Callable[[], None]:
        settings = {slider.trait: getattr(self, slider.trait) for slider in self._sliders}

        def job() -> None:
            # Fixed margins: a layout engine would take longer than the physics.
            figure = Figure(figsize=(9, 3.2))
            figure.subplots_adjust(left=0.075, bottom=0.15, right=0.97, top=0.9, wspace=0.32)
            with self._worker.grace(_GRACE):
                self.caption = self._draw(figure, settings)
            self.error = ""
            self._image.value = png(figure)
            self._text.value = paragraphs([self.caption])

        return job

    def _refuse(self, error: Exception) -> None:
        self.error = str(error)
        self._text.value = alert(
            f"{self.error}. The figure is that of the last setting that worked."
        )

    def _repr_mimebundle_(self, **options: Any) -> Any:
        picture = base64.b64encode(self._image.value).decode()
        return super()._repr_mimebundle_(**options) | {
            "text/plain": self.caption,
            "image/png": picture,
        }
