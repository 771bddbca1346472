"""Places that are as far from the rf as from the other metal.

Beside a rounded corner that is not the middle of the way between them. The difference is a fraction
of a µm² at each junction of gaps, and would detune the wells above it by a per cent.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from trapwidgets.checks import Array

_EVEN = 0.01  # of a way's length: within this, its middle will do
_BISECTIONS = 10
_NEAREST = 3  # of the segments' middles, among which the nearest segment is sought


class Outlines:
    """Lines whose segments are no longer than a gap is wide."""

    def __init__(self, lines: Array) -> None:
        points, on_line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
        steps = np.diff(points, axis=0)
        is_segment = (np.diff(on_line) == 0) & steps.any(axis=1)
        self._starts = points[:-1][is_segment]
        self._steps = steps[is_segment]
        self._middles = KDTree(self._starts + self._steps / 2)

    def distances(self, places: Array) -> Array:
        """From places (K, 2)."""
        _, near = self._middles.query(places, range(1, min(_NEAREST, len(self._steps)) + 1))
        steps = self._steps[near]
        offsets = places[:, None] - self._starts[near]
        along = np.clip(np.vecdot(offsets, steps) / np.vecdot(steps, steps), 0, 1)
        return np.linalg.norm(offsets - along[..., None] * steps, axis=-1).min(axis=1)


def halfway(rf: Outlines, other: Outlines, at_rf: Array, at_other: Array) -> Array:
    """Such a place (K, 2) on each way from `at_rf` to `at_other`, by bisection."""

    def excess(places: Array) -> Array:
        return rf.distances(places) - other.distances(places)

    ways = at_other - at_rf
    places = at_rf + ways / 2
    is_uneven = np.abs(excess(places)) > _EVEN * np.linalg.norm(ways, axis=1)
    step = ways[is_uneven] / 2
    for _ in range(_BISECTIONS):
        step /= 2
        places[is_uneven] -= np.sign(excess(places[is_uneven]))[:, None] * step
    return places
