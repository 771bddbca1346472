"""Undo and redo."""

import time
from collections import deque
from typing import Generic, TypeVar

R = TypeVar("R")

MAX_STEPS = 1_000
_SAME_GESTURE = 0.7  # seconds within which two moves of one control are one step


class History(Generic[R]):
    """The requests before and after the present one."""

    def __init__(self) -> None:
        self.past: deque[R] = deque(maxlen=MAX_STEPS)
        self.future: list[R] = []
        self._gesture = ""
        self._moved_at = 0.0

    def record(self, left: R, gesture: str = "", is_held: bool = False) -> None:
        """Remember a request that the user has left, unless in the middle of a `gesture`."""
        now = time.monotonic()
        is_recent = now - self._moved_at < _SAME_GESTURE
        if not (gesture and gesture == self._gesture and (is_held or is_recent)):
            self.past.append(left)
        self.future.clear()
        self._gesture = gesture
        self._moved_at = now

    def back(self, present: R) -> R:
        self._gesture = ""
        self.future.append(present)
        return self.past.pop()

    def forward(self, present: R) -> R:
        self._gesture = ""
        self.past.append(present)
        return self.future.pop()
