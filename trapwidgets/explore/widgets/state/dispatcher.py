"""The one way through a widget: an edit makes a request, whose results are rendered."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from trapwidgets.explore.widgets.parts.worker import Report, Worker
from trapwidgets.explore.widgets.state.history import History
from trapwidgets.progress import watched_by

R = TypeVar("R")

STOPPED = "the work was stopped before it was done"


class Dispatcher(ABC, Generic[R]):
    """Has the latest request worked out in the background.

    Attributes:
        request: the latest.
        trouble: why no better result is coming, or "".
        on_change: is called, with the lock held, whenever the request or a result has changed.
    """

    def __init__(self, request: R, lock: threading.Condition | None = None) -> None:
        self.request = request
        self.trouble = ""
        self.history: History[R] = History()
        self.on_change: Callable[[], None] = lambda: None
        self.report: Report = lambda *_: None
        self.worker = Worker(self._refuse, lambda *progress: self.report(*progress), lock)
        self.lock = self.worker.lock

    @property
    def is_stopped(self) -> bool:
        return self.trouble == STOPPED

    @property
    def is_refused(self) -> bool:
        return bool(self.trouble) and not self.is_stopped

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Whether all that the request asks for is there."""

    @abstractmethod
    def edit(
        self,
        edit: Callable[[R], R],
        gesture: str = "",
        likely_next: Sequence[Callable[[R], R]] = (),
    ) -> None:
        """Ask for the edited request.

        Args:
            edit: makes it from the present one.
            gesture: names the control that is being dragged, so that the drag is undone as one.
            likely_next: edits of the new request, which may be prepared once all else is done.
        """

    @abstractmethod
    def _ask(self, request: R) -> None:
        """Take it as the latest, start the work on it, and render."""

    def render(self) -> None:
        """No checkpoint ends this, which would leave the screen half drawn."""
        with watched_by(lambda _: None):
            self.on_change()

    def undo(self) -> None:
        with self.lock:
            if self.history.past:
                self._ask(self.history.back(self.request))

    def redo(self) -> None:
        with self.lock:
            if self.history.future:
                self._ask(self.history.forward(self.request))

    def start(self) -> None:
        """Work on the present request: at first, and after a stop."""
        with self.lock:
            self.trouble = ""
            self._ask(self.request)

    def stop(self) -> None:
        with self.lock:
            if not (self.trouble or self.is_done):
                self.worker.submit(None)
                self.trouble = STOPPED
                self.render()

    def _refuse(self, error: Exception) -> None:
        self.trouble = str(error) or repr(error)
        self.render()
