"""What the curvature Φ″ at a null says of its trap: how strong it is, and of which kind."""

from enum import IntEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from trapwidgets.checks import Array
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.site import TYPED

LINEAR = 0.01  # of a trap's largest curvature: an axis with less is too soft to hold an ion


class Kind(IntEnum):
    """What the rf makes at a site."""

    NONE = 0  # there is no null
    LINEAR = 1  # a line of nulls, with no confinement along it
    POINT = 2


class Measured(Protocol):
    """Some sites with their κ, such as a design."""

    @property
    def kappa(self) -> Any: ...


def kind_of(kappa: ArrayLike) -> Array:
    """Each site's `Kind`. Users read it from κ, which is NaN without a null and 0 on a line."""
    of_a_null = np.where(np.equal(kappa, 0), Kind.LINEAR.value, Kind.POINT.value)
    return np.where(np.isnan(kappa), Kind.NONE.value, of_a_null)


def has_null(sites: Measured) -> Array:
    return ~np.isnan(sites.kappa)


def is_linear(sites: Measured) -> Array:
    return np.equal(sites.kappa, 0)


def principal_curvatures(hessians: Array) -> Array:
    """The sizes (..., 3) of the eigenvalues of Φ″, weakest first. The frequencies go as these."""
    return np.sort(np.abs(np.linalg.eigvalsh(hessians)), axis=-1)


def kappa_of(hessians: Array, lengths: Array) -> Array:
    """Eq. (3), κ = |det Φ″|^⅓·z², for Hessians Φ″ (..., 3, 3) and the `lengths` z."""
    return np.prod(np.cbrt(principal_curvatures(hessians)), axis=-1) * lengths**2


def softness(hessians: Array) -> Array:
    """The least curvature of Hessians (..., 3, 3) over their largest."""
    sizes = principal_curvatures(hessians)
    return sizes[..., 0] / (sizes[..., 2] + np.finfo(float).tiny)


def is_too_soft(curvatures: Array) -> Array:
    """Which of the eigenvalues (..., 3) of Φ″ are those along a line of nulls."""
    sizes = np.abs(curvatures)
    return sizes < LINEAR * sizes.max(axis=-1, keepdims=True)


def site_kappa(layout: Layout, hessians: Array, lengths: Array) -> Array:
    """κ (M,) at the sites: exactly 0 for a linear trap, unless so weak an axis was asked for."""
    wanted = softness(layout.curvatures)
    is_meant_weak = (wanted > TYPED) & (wanted < 2 * LINEAR)
    is_line = is_too_soft(np.linalg.eigvalsh(hessians)).any(axis=-1) & ~is_meant_weak
    return np.where(is_line, 0, kappa_of(hessians, lengths))


def strength_of(kappa: Array, hessians: Array, lengths: Array) -> Array:
    """What relative changes are measured by: κ, or a linear trap's radial curvature."""
    two_strongest = principal_curvatures(np.nan_to_num(hessians))[..., 1:]
    radial = np.sqrt(two_strongest.prod(axis=-1)) * lengths**2
    return np.where(kind_of(kappa) == Kind.LINEAR, radial, kappa)
