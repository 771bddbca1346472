"""The unknowns of the program: patches, or the user's own electrodes."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.design import Design, Metal
from trapwidgets.method.fields.base import Field
from trapwidgets.method.solve.canvas import Canvas, PlaneCanvas
from trapwidgets.method.solve.demands import Probe, stacked
from trapwidgets.method.symmetry import NONE, Symmetry

MAX_PATCHES = 4_000_000
MAX_ENTRIES = 320_000_000  # of the matrix, at 8 bytes each


class Basis(ABC):
    """N electrodes of a layout, each with a potential between 0 and 1."""

    layout: Any
    squares: Array | None = None  # where they lie, if a saved design must tell
    symmetry: Symmetry = NONE  # which maps them onto each other
    canvas: type[Canvas] = PlaneCanvas  # on which the outlines of an optimum are traced

    @classmethod
    @abstractmethod
    def over(cls, layout: Any, resolution: Any, shape: str | None) -> "Basis":
        """Those that `optimize` is asked for."""

    @classmethod
    @abstractmethod
    def restored(cls, layout: Any, pattern: Array, squares: Any) -> "Basis":
        """Those of a saved design."""

    @classmethod
    def for_a_glance(cls, layout: Any) -> "Basis | None":
        """So few that κ is only good to a few percent; None if there is no such choice."""
        return None

    @property
    @abstractmethod
    def size(self) -> int:
        """N."""

    @abstractmethod
    def rows_of(self, probe: Probe) -> Array:
        """Each probed derivative for each electrode alone at 1, shape (K, N)."""

    @abstractmethod
    def field(self, pattern: Array) -> Field:
        """The field of a pattern."""

    def rows(self, probes: Sequence[Probe]) -> Array:
        """The paper's A, shape (m, N)."""
        return stacked(probes, self.size, self.rows_of)

    @property
    def identity(self) -> Hashable | None:
        """Equal for those that have the same `rows` at the same probes; None if that is unknown."""
        return None

    def pattern(self, values: Array) -> Array:
        """The potentials (N,) in the shape that users see."""
        return values

    def fits(self, pattern: Array) -> bool:
        return np.shape(pattern) == (self.size,)

    def tied_by(self, group: Symmetry) -> Self:
        """With one unknown for all that a part of its `symmetry` maps onto each other."""
        return self

    def coarser(self) -> Self:
        """Fewer of them, for a quick draft."""
        return self

    def grain(self, points: Array, axes: Array) -> Array:
        """About how much stepped outlines change an optimum's ∇Φ; infinite if that is unknown.

        For points (P, 3) and a unit vector (P, 3) at each, the shape is (P,).
        """
        return np.full(len(points), np.inf)

    def given_metal(self, pattern: Array) -> Metal | None:
        """The rf metal, if it need not be traced."""
        return None

    def notes(self, design: Design) -> tuple[str, ...]:
        """What the user must know about an optimum."""
        return ()
