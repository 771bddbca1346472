"""The dispatcher of an explorer: a draft first, then the exact design and its verdict."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

from trapwidgets.explore.widgets.state.dispatcher import Dispatcher
from trapwidgets.explore.widgets.state.judgement import with_cure
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.stages import Result, Stages
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.process import release_memory

Edit = Callable[[Request], Request]

_PAUSE = 0.15  # seconds for which the controls must rest before the exact design is worked out
_GRACE = 0.5  # seconds for which a draft may go on, though its control has moved further
_CURE = 20  # seconds for which a cure is looked for
_RELEASE_MEMORY_EVERY = 8  # results; not after each, since it slows down the next


class Designer(Dispatcher[Request]):
    """`shown` is the best result so far. It is old unless it is for the latest request."""

    def __init__(self, request: Request, lock: threading.Condition | None = None) -> None:
        """Solve the request, or raise why it has no design."""
        super().__init__(request, lock)
        for refusal in request.refused:
            raise ValueError(refusal.reason)
        self._stages = Stages()
        self.shown = self._stages.start(request, progress=None)
        self._last_exact = self.shown
        self._result_numbers = count()

    @property
    def point(self) -> OperatingPoint | None:
        """That of the latest request, once it is there."""
        with self.lock:
            return None if self.is_old else self.shown.point

    @property
    def is_old(self) -> bool:
        return self.shown.request is not self.request

    @property
    def is_done(self) -> bool:
        return not self.is_old and self.shown.state == "done"

    @property
    def error(self) -> str:
        """Why the latest request could not be met in full, or ""."""
        with self.lock:
            if self.trouble or self.is_old:
                return self.trouble
            shown = self.shown
        for failure in shown.made.failures:
            if failure.step in ("min_feature", "lead"):  # its mask could not be made
                return failure.worded(shown.request.recipe.column("gap").amount)
        return shown.judgement.error if shown.judgement else ""

    def edit(self, edit: Edit, gesture: str = "", likely_next: Sequence[Edit] = ()) -> None:
        with self.lock:
            request = edit(replace(self.request, window=None, launch=None))
            is_same = request in (self.request, replace(self.request, launch=None))
            if is_same and request.recipe.driving == self.request.recipe.driving:
                return
            self.history.record(replace(self.request, window=None), gesture)
            self._ask(request, likely_next)

    def undo(self) -> None:
        with self.lock:
            if self.history.past:
                self._ask(self.history.back(replace(self.request, window=None)))

    def _ask(self, request: Request, likely_next: Sequence[Edit] = ()) -> None:
        self.request = request
        self.trouble = ""
        if request.refused:
            self.worker.submit(None)
            self._refuse(ValueError(request.refused[0].reason))
            return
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
        if not self.is_done:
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
        self._look_for_a_cure()

    def _look_for_a_cure(self) -> None:
        """The verdict is on the screen already, and nobody waits for this."""
        result = self.shown
        if not (self.is_done and result.judgement and result.judgement.wants_a_cure):
            return
        cure = None
        with self.worker.at_most(_CURE):
            cure = self._stages.cure(result)
        judgement = with_cure(result.judgement, result.request.recipe, cure)
        self._show(replace(result, judgement=judgement))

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
        super()._refuse(error)
