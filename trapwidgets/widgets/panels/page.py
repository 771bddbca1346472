"""A result as one HTML file: the scene to turn, and its figures."""

import base64
import json
from html import escape

from trapwidgets.recipes.recipe import Recipe
from trapwidgets.views.style import STATIC
from trapwidgets.views.summary import paragraphs
from trapwidgets.widgets.parts.viewer import packed
from trapwidgets.widgets.state.judgement import Judgement
from trapwidgets.widgets.state.stages import Result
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
    drive = result.request.recipe
    picture = packed(result.picture, 1)
    state = json.dumps(
        {"picture": picture, "unit": drive.unit},
        default=lambda buffer: base64.b64encode(buffer).decode(),
    )
    figures = [result.readout]
    scale = f"One layout unit is {quantity(drive.unit, 'm')}."
    judgement = result.judgement
    if judgement and _is_withheld(judgement, drive):
        figures.append(paragraphs([scale]))
    elif judgement:
        setting = (
            f"{drive.ion} at {quantity(drive.voltage, 'V', 4)} and "
            f"{quantity(drive.frequency, 'Hz', 4)}, with a bias of {drive.bias:g} V. {scale}"
        )
        figures += [judgement.verdict, paragraphs([setting]), judgement.figures]
    figures.append(paragraphs(filter(None, [*result.remarks, *result.design.notes])))
    return _PAGE.format(
        title=escape(f"The rf electrode for {result.design.layout!r}"),
        style=(STATIC / "widgets.css").read_text("utf-8"),
        figures="".join(figures),
        state=state.replace("<", "\\u003c"),  # so that no text can end the script
        script=(STATIC / "page.js").read_text("utf-8"),
    )


def _is_withheld(judgement: Judgement, recipe: Recipe) -> bool:
    """Whether the verdict waits for someone to choose a drive, which a page's reader cannot do."""
    if recipe.is_chosen or judgement.is_red or judgement.point is None:
        return False
    return not judgement.point.holds.all()
