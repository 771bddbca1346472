"""The unknowns of the program: patches, or the user's own electrodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.fields.base import Field
from trapwidgets.layouts.electrode_set import ElectrodeSet
from trapwidgets.solve.program import Probe

MAX_PATCHES = 4_000_000
MAX_ENTRIES = 150_000_000  # of the matrix, at 8 bytes each

Tick = Callable[[], object]
"""Called once for each probe whose rows are done."""


class Basis(Protocol):
    """N electrodes, each with a potential between 0 and 1."""

    @property
    def size(self) -> int:
        """N."""

    def rows(self, probes: Sequence[Probe], tick: Tick) -> Array:
        """Each probed derivative for each electrode alone at 1, shape (m, N)."""

    def pattern(self, values: Array) -> Array:
        """The potentials (N,) in the shape that users see."""

    def field(self, pattern: Array) -> Field:
        """The field of a pattern."""


def stacked(
    probes: Sequence[Probe], size: int, rows_of: Callable[[Probe], Array], tick: Tick
) -> Array:
    """The rows of all probes, written into one matrix without a second copy."""
    starts = np.cumsum([0, *(len(names) for _, names in probes)])
    rows = np.empty((starts[-1], size))
    # By height, since probes at the same one can share work.
    for index in np.argsort([point[2] for point, _ in probes]):
        rows[starts[index] : starts[index + 1]] = rows_of(probes[index])
        tick()
    return rows


@dataclass(frozen=True)
class GivenElectrodes:
    """The electrodes of an `ElectrodeSet`."""

    layout: ElectrodeSet

    @property
    def size(self) -> int:
        return len(self.layout._fields)

    def rows(self, probes: Sequence[Probe], tick: Tick) -> Array:
        return stacked(probes, self.size, self._rows_of, tick)

    def _rows_of(self, probe: Probe) -> Array:
        point, names = probe
        columns = {
            name: field._at(point[None], names)[0] for name, field in self.layout._fields.items()
        }
        for name, column in columns.items():
            if not np.isfinite(column).all():
                raise ValueError(f"electrode {name!r} gives NaN or infinity at {point.tolist()}")
        return np.array(list(columns.values())).T

    def pattern(self, values: Array) -> Array:
        return values

    def field(self, pattern: Array) -> Field:
        return self.layout._field_at(pattern)
