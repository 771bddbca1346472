"""Where a search may look: the ranges of its free parameters, and its choices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.explore.sweeps.task import Point
from trapwidgets.wording import rounded

MAX_FREE = 8
MAX_CHOICES = 200  # combinations
NUDGE = 0.005  # of a parameter: the best point must survive a move by this much

_WIDE = 10  # a range's ends differ by more than this factor if it is searched by its logarithm
_DIGITS = 5

Nudge = tuple[str, int]
"""A free parameter, and +1 or −1."""


@dataclass(frozen=True)
class Space:
    """`ranges` has the ends of each free parameter, and `choices` a list for each other one."""

    choices: Mapping[str, list[Any]]
    ranges: Mapping[str, tuple[float, float]]
    order: tuple[str, ...]  # of all their names

    def __post_init__(self) -> None:
        if len(self.ranges) > MAX_FREE:
            raise ValueError(
                f"{len(self.ranges)} free parameters are beyond the limit of {MAX_FREE}"
            )
        if math.prod(map(len, self.choices.values())) > MAX_CHOICES:
            raise ValueError(f"the choices are beyond the limit of {MAX_CHOICES} combinations")

    def combinations(self) -> list[Point]:
        return [
            dict(zip(self.choices, each, strict=True)) for each in product(*self.choices.values())
        ]

    def choice_of(self, point: Point) -> Point:
        return {name: point[name] for name in self.choices}

    def point_at(self, choice: Point, shares: Array) -> Point:
        """`shares` (F,) of each range."""
        point = dict(choice)
        for (name, (low, high)), share in zip(
            self.ranges.items(), np.clip(shares, 0, 1), strict=True
        ):
            value = (
                low * (high / low) ** share if _is_wide(low, high) else low + share * (high - low)
            )
            point[name] = min(max(rounded(value, _DIGITS), low), high)
        return {name: point[name] for name in self.order}

    def shares_of(self, point: Point) -> Array:
        return np.array(
            [
                np.log(point[name] / low) / np.log(high / low)
                if _is_wide(low, high)
                else (point[name] - low) / (high - low)
                for name, (low, high) in self.ranges.items()
            ]
        )

    def nudged(self, point: Point, nudges: Sequence[Nudge], times: float = 1) -> Point:
        moved = dict(point)
        for name, way in nudges:
            low, high = self.ranges[name]
            step = NUDGE * (abs(point[name]) or high - low)
            moved[name] = rounded(point[name] + times * way * step, _DIGITS + 3)
        return moved

    def within(self, point: Point) -> Point:
        return point | {n: min(max(point[n], low), high) for n, (low, high) in self.ranges.items()}

    def contains(self, point: Point) -> bool:
        return self.within(point) == point


def _is_wide(low: float, high: float) -> bool:
    return low > 0 and high > _WIDE * low
