"""The box that every widget is."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import ipywidgets as ipw

from trapwidgets.explore.widgets.parts.worker import Worker


class WorkingBox(ipw.Box):
    """A box whose `workers` stop, and whose parts close, when it is closed."""

    workers: Sequence[Worker] = ()

    def __init__(self, **traits: Any) -> None:
        self.refuse_unknown(traits)
        super().__init__(**traits)

    def refuse_unknown(self, names: Iterable[str]) -> None:
        if unknown := set(names) - set(self.trait_names()):
            raise TypeError(f"{type(self).__name__} has no setting {unknown.pop()!r}")

    def wait(self, timeout: float | None = None) -> None:
        """Return once the latest request is shown in full, or has been refused."""
        for worker in self.workers:
            worker.wait(timeout)

    def close(self) -> None:
        """Stop the work under way, and remove the widget."""
        if self.comm is not None:
            for worker in self.workers:
                worker.submit(None)
            close_parts(self)
        super().close()


def parts_of(widget: ipw.Widget) -> Iterator[ipw.Widget]:
    """The children, layouts and styles within a widget, the innermost first."""
    parts = [
        *getattr(widget, "children", ()),
        *(getattr(widget, key, None) for key in ("layout", "style")),
    ]
    for part in parts:
        if isinstance(part, ipw.Widget):
            yield from parts_of(part)
            yield part


def close_parts(widget: ipw.Widget) -> None:
    """Close those, which ipywidgets would otherwise keep for good."""
    for part in parts_of(widget):
        part.close()
