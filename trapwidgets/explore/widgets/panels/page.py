"""A result as one HTML file: the scene to turn, and its figures."""

import base64
import json
from html import escape

from trapwidgets.explore.views.style import STATIC
from trapwidgets.explore.views.summary import paragraphs
from trapwidgets.explore.widgets.panels.display import verdict_html
from trapwidgets.explore.widgets.parts.viewer import packed
from trapwidgets.explore.widgets.state.stages import Result
from trapwidgets.wording import quantity

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body class="tw-page">
<div id="scene"></div>
<div class="tw-text">{figures}</div>
<script type="application/json" id="state">{state}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def page_of(result: Result) -> str:
    unit = result.design.layout.unit
    state = json.dumps(
        {"picture": packed(result.picture, 1), "unit": unit or 0},
        default=lambda buffer: base64.b64encode(buffer).decode(),
    )
    figures = [result.readout]
    if result.judgement and unit:
        scale = paragraphs([f"One layout unit is {quantity(unit, 'm')}."])
        figures += [verdict_html(result), scale, result.judgement.figures]
    figures.append(paragraphs(filter(None, [*result.remarks, *result.design.notes])))
    return _PAGE.format(
        title=escape(f"The rf electrode for {result.design.layout!r}"),
        style=(STATIC / "widgets.css").read_text("utf-8"),
        figures="".join(figures),
        state=state.replace("<", "\\u003c"),  # so that no text can end the script
        script=(STATIC / "page.js").read_text("utf-8"),
    )
