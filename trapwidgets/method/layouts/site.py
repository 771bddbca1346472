"""One wanted trap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.checks import Array, finite_array

# Typed with five digits, a curvature misses a zero or its symmetry by this share of its size.
TYPED = 1e-4
# Frequencies are typed with fewer digits.
_FREQUENCY_ROUNDING = 1e-3
_SKEW = 1e-3  # the largest cosine between two axes that count as orthogonal


@dataclass(frozen=True, eq=False, init=False)
class Site:
    """A place where the rf field must vanish, and the shape of the trap there.

    Args:
        position: (x, y, z) in layout units; z is the height above the electrodes.
        curvature: the paper's Γ, a symmetric and traceless 3×3 matrix, by default
            diag(−1, −1, 2). The Hessian of Φ will be C·Γ, with one C for all sites.
    """

    position: Array
    curvature: Array

    def __init__(self, position: ArrayLike, curvature: ArrayLike | None = None) -> None:
        object.__setattr__(self, "position", finite_array("position", position, (3,)))
        gamma = np.diag([-1.0, -1, 2]) if curvature is None else curvature
        object.__setattr__(self, "curvature", _checked_curvature(gamma))

    @classmethod
    def from_frequencies(
        cls, position: ArrayLike, frequencies: ArrayLike, axes: ArrayLike | None = None
    ) -> Self:
        """The site whose secular frequencies are in this ratio: Eq. (2) inverted.

        Args:
            position: (x, y, z) in layout units.
            frequencies: three, in any unit that all sites share. Laplace's equation makes
                the largest the sum of the others (accepted within 0.1 %). A zero makes
                a linear trap along its axis.
            axes: 3×3, each row the direction of one frequency; by default x, y and z.
        """
        values = finite_array("frequencies", frequencies, (3,))
        if (values < 0).any() or (values == 0).sum() > 1:
            raise ValueError(
                f"frequencies must be positive, but for one zero in a linear trap; "
                f"got {values.tolist()}"
            )
        # Of two equal ones the last counts, which by default is that along z.
        strongest = np.flatnonzero(values == values.max())[-1]
        others = np.delete(values, strongest).sum()
        if abs(values[strongest] - others) > _FREQUENCY_ROUNDING * values[strongest]:
            raise ValueError(
                "the largest of the frequencies must be the sum of the others (Laplace's "
                f"equation), got {values[strongest]:g} against a sum of {others:g}"
            )
        eigenvalues = -values
        eigenvalues[strongest] = others
        directions = np.eye(3) if axes is None else _checked_axes(axes)
        return cls(position, directions.T @ np.diag(eigenvalues) @ directions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Site) and self._numbers() == other._numbers()

    def __hash__(self) -> int:
        return hash(self._numbers())

    def _numbers(self) -> tuple[float, ...]:
        return (*self.position, *self.curvature.ravel())

    def __repr__(self) -> str:
        return f"Site({self.position.tolist()}, {self.curvature.tolist()})"


def _checked_curvature(curvature: ArrayLike) -> Array:
    gamma = finite_array("curvature", curvature, (3, 3))
    size = np.abs(gamma).max()
    trace = np.trace(gamma)
    if size == 0:
        raise ValueError("curvature must not be zero: such a site would not trap")
    if np.abs(gamma - gamma.T).max() > TYPED * size:
        raise ValueError(f"curvature must be symmetric, got {gamma.tolist()}")
    if abs(trace) > TYPED * size:
        raise ValueError(
            f"curvature must have zero trace (Laplace's equation), got {trace:g}.\n"
            "To start from trap frequencies, use Site.from_frequencies."
        )
    # A curvature that is already clean stays the same to the last bit.
    excess = trace / 3 if abs(trace) > 1e-14 * size else 0
    return finite_array("curvature", (gamma + gamma.T) / 2 - excess * np.eye(3))


def _checked_axes(axes: ArrayLike) -> Array:
    """The orthonormal rows that are nearest to `axes`, from their polar decomposition."""
    rows = finite_array("axes", axes, (3, 3))
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    directions = rows / np.where(lengths > 0, lengths, 1)
    if np.abs(directions @ directions.T - np.eye(3)).max() > _SKEW:
        raise ValueError(f"axes must be three orthogonal directions, got {rows.tolist()}")
    left, _, right = np.linalg.svd(directions)
    return left @ right
