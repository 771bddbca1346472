"""What a bias on the rf metal does, as far as that takes no search.

Here a bias is in the unit of |∇Φ|², per unit of Φ.
"""

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null, is_too_soft
from trapwidgets.method.design import Design, remembered
from trapwidgets.method.fields.base import GRADIENT
from trapwidgets.method.traps.nulls import survey

_CLEAR = 1.05  # of the bias at which the last spurious null is just undone
_FAR_ABOVE = 300  # heights
_ON_A_WAY = 150  # points
_NEIGHBOURS = 6


def _undoing(design: Design, nulls: Array) -> Array:
    """For nulls (T, 3), the negative and the positive bias (2, T) that undo each."""
    curvatures = np.linalg.eigvalsh(design.field.hessian(nulls))
    curvatures[is_too_soft(curvatures)] = np.nan  # a line's own axis
    limits = -2 * curvatures
    below, above = (
        np.where(sign * limits > 0, sign * limits, np.inf).min(axis=1) for sign in (-1, 1)
    )
    return np.array([-below, above])


def site_limits(design: Design) -> Array:
    """The bias of each sign (2,) at which the first site loses an axis."""
    below, above = _undoing(design, design.nulls[has_null(design)])
    return np.array([below.max(), above.min()])


def clearing(design: Design) -> tuple[float, float] | None:
    """The gentlest bias that undoes all spurious nulls and no site, and its share of the limit."""
    nulls = survey(design).positions
    if not len(nulls) or not has_null(design).any():
        return None
    limits = site_limits(design)
    shares = _CLEAR * (_undoing(design, nulls) / limits[:, None]).max(axis=1)
    best = shares.argmin()
    return (float(shares[best] * limits[best]), float(shares[best])) if shares[best] < 1 else None


def most_barriers(design: Design, bias: float) -> tuple[float, float]:
    """Bounds on the least depth of the sites, and on their least barrier to anywhere else.

    Any way out gives one, and for the barrier so does any way that ends lower than it starts.
    """
    upward, sideways = (levels + bias * potentials for levels, potentials in _straight_ways(design))
    depth = upward.max(axis=1).min(initial=np.inf)
    return depth, sideways[sideways[:, -1] < 0].max(axis=1).min(initial=depth)


@remembered
def _straight_ways(design: Design) -> list[tuple[Array, Array]]:
    """|∇Φ|² and the rise of Φ (W, P) along W ways: up from the sites, and to other nulls."""
    layout = design.layout
    sites = design.nulls[has_null(design)]
    spurious = survey(design).positions
    upward = []
    sideways = []
    for site in sites[survey(design).grid.one_of_each_orbit(sites)]:
        line = np.tile(site, (_ON_A_WAY, 1))
        line[:, 2] = np.geomspace(site[2], layout.cover or _FAR_ABOVE * site[2], _ON_A_WAY)
        upward.append(line)
        offsets = shortest(spurious - site, layout.cell)
        nearest = np.linalg.norm(offsets, axis=1).argsort()[:_NEIGHBOURS]
        sideways += [np.linspace(site, site + offset, _ON_A_WAY) for offset in offsets[nearest]]

    def along(lines: list[Array]) -> tuple[Array, Array]:
        values = design.field.quick.at(np.reshape(lines, (-1, 3)), ("", *GRADIENT))
        values = values.reshape(-1, _ON_A_WAY, 4)
        return (values[..., 1:] ** 2).sum(axis=-1), values[..., 0] - values[:, :1, 0]

    return [along(upward), along(sideways)]
