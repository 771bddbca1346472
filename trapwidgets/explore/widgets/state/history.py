"""Undo and redo."""

from collections import deque
from typing import Generic, TypeVar

R = TypeVar("R")

MAX_STEPS = 1_000


class History(Generic[R]):
    """The requests before and after the present one."""

    def __init__(self) -> None:
        self.past: deque[R] = deque(maxlen=MAX_STEPS)
        self.future: list[R] = []
        self._gesture = ""

    def record(self, left: R, gesture: str = "") -> None:
        """Remember a request that the user has left, unless in the middle of a `gesture`."""
        if not (gesture and gesture == self._gesture):
            self.past.append(left)
        self.future.clear()
        self._gesture = gesture

    def end_gesture(self) -> None:
        """The user has pressed a button or a key anew."""
        self._gesture = ""

    def back(self, present: R) -> R:
        self.end_gesture()
        self.future.append(present)
        return self.past.pop()

    def forward(self, present: R) -> R:
        self.end_gesture()
        self.past.append(present)
        return self.future.pop()
