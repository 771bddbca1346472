"""Results that stay folded until a student has made their prediction."""

import base64
from html import escape
from typing import Any

import ipywidgets as ipw
from matplotlib import pyplot
from matplotlib.figure import Figure

from trapwidgets.explore.views.plots import png
from trapwidgets.lessons.live import LiveFigure

_TITLE = "Predict first, then unfold"


class _Folded:
    def __init__(self, html: str) -> None:
        self._html = html

    def _repr_html_(self) -> str:
        return f"<details><summary>{_TITLE}</summary>{self._html}</details>"


class _FoldedFigure(ipw.Accordion):
    """Without a kernel, it shows as a fold around the figure's present picture."""

    def _repr_mimebundle_(self, **options: Any) -> Any:
        still = self.children[0]._repr_mimebundle_()
        fold = _Folded(_image(still["image/png"]) + _html(still["text/plain"]))
        return super()._repr_mimebundle_(**options) | {"text/html": fold._repr_html_()}


def folded(*results: Any) -> Any:
    """One live figure; or any texts, matplotlib figures, tables and designs, behind one click."""
    if isinstance(results[0], LiveFigure):
        return _FoldedFigure(results, titles=[_TITLE])
    return _Folded("".join(map(_html, results)))


def _html(result: Any) -> str:
    if isinstance(result, Figure):
        pyplot.close(result)  # or it would be shown beside the fold too
        result.set_layout_engine("constrained")  # or its labels may be cut off
        return _image(base64.b64encode(png(result, dpi=100)).decode())
    if hasattr(result, "_repr_html_"):
        return result._repr_html_()
    if hasattr(result, "_repr_mimebundle_"):
        return result._repr_mimebundle_()["text/html"]
    text = escape(str(result)).replace("\n", "<br>")
    return f"<p>{text}</p>"


def _image(encoded: str) -> str:
    return f'<img src="data:image/png;base64,{encoded}" alt="The result" style="max-width:100%">'
