"""The line that says what long work is doing, and can stop it."""

from collections.abc import Callable
from html import escape

import ipywidgets as ipw

from trapwidgets.explore.widgets.parts import controls
from trapwidgets.progress import Progress


class Activity(ipw.HBox):
    """Hidden while nothing takes long."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._text = controls.text()
        super().__init__([self._text, controls.button("Stop", stop)], layout={"display": "none"})
        self.add_class("tw-aside")

    def report(self, under_way: tuple[Progress, ...], seconds: float) -> None:
        """A `worker.Report`."""
        self.layout.display = None if under_way else "none"
        self._text.value = _described(under_way, seconds) if under_way else ""


def _described(under_way: tuple[Progress, ...], seconds: float) -> str:
    stage, *parts = under_way
    sentence = " · ".join([stage.name, *map(_counted, parts[:1]), f"{seconds:.0f} s"])
    innermost = under_way[-1]
    is_counted = innermost.total and innermost.done < innermost.total
    share = f' value="{innermost.done}" max="{innermost.total}"' if is_counted else ""
    return f'<p role="status"><progress{share}></progress>{escape(sentence)}</p>'


def _counted(progress: Progress) -> str:
    if progress.total:
        return f"{progress.name}, {progress.done} of {progress.total}"
    return f"{progress.name}, {progress.done} done"
