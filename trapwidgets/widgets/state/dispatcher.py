"""The one way through a widget: an edit makes a request, whose results are rendered."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

from trapwidgets.widgets.parts.worker import Report, Worker, release_memory
from trapwidgets.widgets.state.history import History
from trapwidgets.widgets.state.request import Request
from trapwidgets.widgets.state.stages import Result, Stages
from trapwidgets.widgets.state.units import micrometres

Edit = Callable[[Request], Request]

_STOPPED = "the work was stopped before it was done"
_PAUSE = 0.15  # seconds for which the controls must rest before the exact design is worked out
_GRACE = 0.5  # seconds for which a draft may go on, though its control has moved further
_RELEASE_MEMORY_EVERY = 8  # results; not after each, since it slows down the next


class Dispatcher:
    """Has the latest request worked out in the background.

    Attributes:
        request: the latest.
        shown: the best result so far. It is old unless it is for that request.
        trouble: why no better one is coming, or "".
        render: is called, with the lock held, whenever one of those has changed.
    """

    def __init__(self, request: Request) -> None:
        """Solve the first request, or raise why it has no design."""
        self._stages = Stages()
        self.request = request
        try:
            self.shown = self._stages.optimum(request, progress=None)
        except ValueError:
            if not request.by_hand:
                raise
            self.shown = self._stages.optimum(replace(request, by_hand=False, given=request.passed))
        self._last_exact = self.shown
        self.trouble = ""
        self.history = History()
        self._result_numbers = count()
        self.render: Callable[[], None] = lambda: None
        self.report: Report = lambda *_: None
        self.worker = Worker(self._refuse, lambda *progress: self.report(*progress))
        self.lock = self.worker.lock

    @property
    def is_old(self) -> bool:
        return self.shown.request is not self.request

    @property
    def is_stopped(self) -> bool:
        return self.trouble == _STOPPED

    @property
    def is_refused(self) -> bool:
        return bool(self.trouble) and not self.is_stopped

    @property
    def error(self) -> str:
        """Why the latest request could not be met in full, or ""."""
        with self.lock:
            if self.trouble or self.is_old:
                return self.trouble
            shown = self.shown
        length_text = partial(micrometres, unit=shown.request.drive.unit)
        for failure in shown.variant.failures:
            if failure.switch in ("min_feature", "lead"):  # its mask could not be made
                return failure.worded(length_text)
        return shown.judgement.error if shown.judgement else ""

    def edit(self, edit: Edit, gesture: str = "", likely_next: Sequence[Edit] = ()) -> None:
        """Ask for the edited request.

        Args:
            edit: makes it from the present one.
            gesture: names the control that is being dragged, so that the drag is undone as one.
            likely_next: edits of the new request, whose drafts are made once all else is done.
        """
        with self.lock:
            request = edit(replace(self.request, window=None, launch=None))
            if request == self.request or request == replace(self.request, launch=None):
                return
            self.history.record(self.request, gesture)
            self._ask(request, likely_next)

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
            self._ask(self.request)

    def stop(self) -> None:
        with self.lock:
            if not self.trouble and (self.is_old or self.shown.state != "done"):
                self.worker.submit(None)
                self.trouble = _STOPPED
                self.render()

    def _ask(self, request: Request, likely_next: Sequence[Edit] = ()) -> None:
        self.request = request
        self.trouble = ""
        if ready := self._stages.ready(request):
            self._adopt(ready)
        self.worker.submit(partial(self._work, request, likely_next))
        self.render()

    def _adopt(self, result: Result) -> None:
        self.shown = result
        self.request = result.request
        if result.state != "draft":
            self._last_exact = result

    def _work(self, request: Request, likely_next: Sequence[Edit]) -> None:
        drafting = 0.0
        if self.is_old or self.shown.state != "done":
            started = time.monotonic()
            self._preview(request)
            drafting = time.monotonic() - started
            for result in self._stages.results(request):
                self._show(result)
            if next(self._result_numbers) % _RELEASE_MEMORY_EVERY == 0:
                release_memory()
        self.worker.finish()
        for edit in likely_next if drafting < _GRACE + _PAUSE else ():
            with suppress(ValueError):
                self._stages.draft(edit(request))

    def _preview(self, request: Request) -> None:
        with self.worker.preview():
            with self.worker.grace(_GRACE):
                draft = self._stages.draft(request)
            if draft:
                self._show_draft(draft)
                self.worker.pause(_PAUSE)

    def _show_draft(self, draft: Result) -> None:
        """Even one that was overtaken is nearer to the controls than what is shown."""
        with self.lock:
            if self.is_old and not self.trouble:
                self.shown = draft
                self.render()

    def _show(self, result: Result) -> None:
        with self.lock:
            if self.worker.is_overtaken:
                return
            self._adopt(result)
            if result.state == "done":  # first, since observers of the chosen drive may wait
                self.worker.finish()
            self.render()

    def _refuse(self, error: Exception) -> None:
        """Go back to the last exact result, and say why it is not the one asked for."""
        self.shown = self._last_exact
        self.trouble = str(error) or repr(error)
        self.render()
