"""Keeping a trait and a slider together, without letting the browser change the trait.

The browser rounds each value that it is given to the slider's steps, and sends the result back
as if the user had moved there. While the kernel is busy, such echoes arrive late, and a plain
link would undo what code has set since.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import traitlets

Move = Callable[[str, float, Sequence[float]], None]
"""Is told a trait's name, the value that its slider has moved to, and the values beside that."""


class SliderLink:
    """Links the trait `name` of `owner` to an ipywidgets slider, for as long as they live."""

    def __init__(
        self, owner: traitlets.HasTraits, name: str, slider: Any, move: Move | None = None
    ) -> None:
        self._move = move or (lambda name, value, _: setattr(owner, name, value))
        self._owner = owner
        self._name = name
        self._slider = slider
        self._least = slider.min
        self._most = slider.max
        self._step = slider.step
        self._whole = isinstance(self._step, int)
        self._fine = 1 if self._whole else self._step / 1000  # for values between the steps
        self._digits = max(0, math.ceil(-math.log10(self._step) - 1e-9))
        self._sent: deque[float] = deque([getattr(owner, name)], maxlen=10_000)
        self._to_slider()
        owner.observe(self._to_slider, name)
        slider.observe(self._to_trait, "value")

    def _on_grid(self, value: float) -> float:
        steps = round((value - self._least) / self._step)
        return round(self._least + steps * self._step, self._digits)

    def _agree(self, first: float, second: float) -> bool:
        return abs(first - second) <= 0.51 * self._fine

    def _to_slider(self, _: Any = None) -> None:
        """The browser takes the parts of a message in any order, so each step here is one."""
        value = getattr(self._owner, self._name)
        slider = self._slider
        if not math.isfinite(value):
            return
        is_between = abs(value - self._on_grid(value)) > self._fine / 1000
        if is_between:
            slider.step = self._fine
        if abs(value - slider.value) > self._fine / 1000:
            least = min(self._least, self._on_grid(value - 0.499 * self._step))
            most = max(self._most, self._on_grid(value + 0.499 * self._step))
            slider.min = min(slider.min, least)
            slider.max = max(slider.max, most)
            self._sent.append(value)
            slider.value = value
            slider.min = least
            slider.max = most
        if not is_between:
            slider.step = self._step
        slider.readout_format = f".{self._digits + 2 * (is_between and not self._whole)}f"

    def _to_trait(self, change: Any) -> None:
        if self._agree(change.new, getattr(self._owner, self._name)):
            if change.new != getattr(self._owner, self._name):  # the last echo is in
                self._sent.clear()
        elif any(change.new != sent and self._agree(change.new, sent) for sent in self._sent):
            self._to_slider()
        else:
            self._sent.clear()
            value = self._on_grid(change.new)
            onward = math.copysign(self._step, change.new - change.old)
            beside = [self._on_grid(value + step) for step in (onward, -onward)]
            within = [each for each in beside if self._least <= each <= self._most]
            self._move(self._name, value, within)
