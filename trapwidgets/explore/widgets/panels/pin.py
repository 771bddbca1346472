"""A result that is kept beside the next ones."""

from collections.abc import Sequence

import ipywidgets as ipw
import numpy as np

from trapwidgets.explore.views.summary import paragraphs
from trapwidgets.explore.widgets.parts.viewer import Viewer
from trapwidgets.explore.widgets.state.judgement import Judgement
from trapwidgets.explore.widgets.state.stages import Result
from trapwidgets.method.design import Design
from trapwidgets.wording import number, quantity


class Pin(ipw.Box):
    """Shows the picture of a result, or nothing."""

    kept: Result | None = None
    children: Sequence[Viewer]

    def __init__(self) -> None:
        super().__init__(layout={"display": "none"})
        self.add_class("tw-pin")

    def keep(self, result: Result | None) -> None:
        earlier = self.children
        self.kept = result
        self.children = [] if result is None else [_viewer_of(result)]
        self.layout.display = "none" if result is None else None
        for viewer in earlier:
            viewer.close()

    def changes(self, design: Design, judgement: Judgement | None) -> str:
        """The weakest site against the pinned design's, each depth under its own drive."""
        if self.kept is None:
            return ""
        if judgement is None:
            return paragraphs(["Against the pin: …"])
        before = np.fmin.reduce(self.kept.design.kappa)
        after = np.fmin.reduce(design.kappa)
        text = f"Against the pin: κ {number(before, 4)} → {number(after, 4)}"
        text += _change(before, after)
        if judgement.point is not None:
            before = _depth_of(self.kept.judgement)
            after = _depth_of(judgement)
            text += f", depth {quantity(before, 'eV')} → {quantity(after, 'eV')}"
            text += _change(before, after)
        return paragraphs([text])


def _viewer_of(result: Result) -> Viewer:
    viewer = Viewer()
    viewer.title = "pinned"
    viewer.show(result.picture, result.design.layout.unit)
    return viewer


def _depth_of(judgement: Judgement | None) -> float:
    """An unstable trap has none."""
    point = judgement.point if judgement else None
    return np.nan if point is None or not point.stable.all() else float(point.usable_depth.min())


def _change(before: float, after: float) -> str:
    if not (before > 0 and after > 0):
        return ""
    ratio = after / before
    return f" ({100 * (ratio - 1):+.1f} %)" if 0.1 < ratio < 3 else f" (× {number(ratio, 2)})"
