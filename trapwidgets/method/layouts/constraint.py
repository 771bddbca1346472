"""Extra conditions on the potential."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.checks import finite, finite_array
from trapwidgets.method.fields.base import derivative_name


@dataclass(frozen=True, init=False)
class Constraint:
    """lower ≤ a derivative of Φ at `position` ≤ upper.

    Args:
        position: (x, y, z) in layout units.
        derivative: named like "z" or "xxz", up to fifth order; "" is Φ itself.
            "z" is ∂Φ/∂z, which is −E_z.
        lower, upper: in U_rf/unitⁿ. Leave one out for an inequality, or make them
            equal for an equality.
    """

    position: tuple[float, ...]
    derivative: str
    lower: float | None
    upper: float | None

    def __init__(
        self,
        position: ArrayLike,
        derivative: str,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        lower = _checked_bound("lower", lower, unbounded=-np.inf)
        upper = _checked_bound("upper", upper, unbounded=np.inf)
        if lower is None and upper is None:
            raise ValueError("a constraint needs a lower bound, an upper bound, or both")
        if lower is not None and upper is not None and lower > upper:
            raise ValueError(f"the constraint is infeasible: lower {lower:g} > upper {upper:g}")
        place = tuple(finite_array("position", position, (3,)).tolist())
        object.__setattr__(self, "position", place)
        object.__setattr__(self, "derivative", derivative_name(derivative))
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)


def _checked_bound(name: str, bound: float | None, unbounded: float) -> float | None:
    return None if bound is None or bound == unbounded else finite(name, bound)
