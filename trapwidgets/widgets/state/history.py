"""Undo and redo."""

import time
from collections import deque
from dataclasses import replace

from trapwidgets.widgets.state.request import Request

MAX_STEPS = 1_000
_SAME_GESTURE = 0.7  # seconds within which two moves of one control are one step


class History:
    """The requests before and after the present one."""

    def __init__(self) -> None:
        self.past: deque[Request] = deque(maxlen=MAX_STEPS)
        self.future: list[Request] = []
        self._gesture = ""
        self._moved_at = 0.0

    def record(self, left: Request, gesture: str = "") -> None:
        """Remember a request that the user has left, unless in the middle of a `gesture`."""
        now = time.monotonic()
        is_dragged = left.window is not None
        is_recent = now - self._moved_at < _SAME_GESTURE
        if not (gesture and gesture == self._gesture and (is_dragged or is_recent)):
            self.past.append(replace(left, window=None))
        self.future.clear()
        self._gesture = gesture
        self._moved_at = now

    def back(self, present: Request) -> Request:
        self._gesture = ""
        self.future.append(replace(present, window=None))
        return self.past.pop()

    def forward(self, present: Request) -> Request:
        self._gesture = ""
        self.past.append(present)
        return self.future.pop()
