"""The errors of grids, carried through to the secular frequencies."""

from typing import NamedTuple

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null
from trapwidgets.method.fields.base import hessians_of
from trapwidgets.method.fields.uncertainty import GOOD_ENOUGH, MAX_UNCERTAINTY
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.static_confinement import StaticConfinement
from trapwidgets.wording import percent

_WORTH_A_WORD = 1e-4  # of a voltage


def plus_minus(share: float) -> str:
    """Like " ± 0.4 %"; nothing for a share that is negligible."""
    return f" ± {percent(share)}" if share >= _WORTH_A_WORD else ""


def check_frequencies(confinement: Confinement) -> None:
    """Refuse traps that their grids leave uncertain, and warn where only a soft axis is."""
    if doubt := frequency_doubt(confinement).sentence:
        caution(doubt, stacklevel=5)


class Doubt(NamedTuple):
    """A sentence on the least certain frequency, and the sites with one that may as well be 0."""

    sentence: str = ""
    unconfined: tuple[int, ...] = ()


def frequency_doubt(confinement: Confinement) -> Doubt:
    """What the grids' errors do to the frequencies; nothing if all are good enough.

    Raises:
        ValueError: if even a site's highest frequency is too uncertain.
    """
    design = confinement.design
    sites = np.flatnonzero(has_null(design))
    places = np.where(np.isnan(confinement.positions), design.nulls, confinement.positions)[sites]
    static = confinement.static if isinstance(confinement, StaticConfinement) else None
    rf_errors = hessians_of(design.field.errors(places))
    static_errors = hessians_of(static.errors(places)) if static else np.zeros_like(rf_errors)
    if not (rf_errors.any() or static_errors.any()):
        return Doubt()
    # The energy's Hessian is 2 H² of the rf, plus that of the static potential.
    rf_errors = rf_errors @ design.field.hessian(places)
    rf_errors = 2 * (rf_errors + rf_errors.mT)

    stiffness = confinement.energy.slope(places).hessians
    curvatures = np.linalg.eigvalsh(stiffness)

    def changes_by(samples: Array) -> Array:
        """Of the curvatures (M, 3), for samples (S, M, 3, 3) of the stiffness's error."""
        return np.linalg.norm(np.linalg.eigvalsh(stiffness - samples) - curvatures, axis=0)

    errors = changes_by(rf_errors + static_errors)
    sizes = np.abs(curvatures) + np.finfo(float).tiny
    of_highest = _of_frequency(errors, sizes.max(axis=1, keepdims=True))
    of_each = _of_frequency(errors, sizes)
    lines = np.flatnonzero(confinement.lines[sites])
    of_each[lines, sizes[lines].argmin(axis=1)] = 0  # along a line there is no frequency
    if of_each.max() <= GOOD_ENOUGH:
        return Doubt()

    is_refused = of_highest.max() > MAX_UNCERTAINTY
    shares = of_highest if is_refused else of_each
    index, axis = np.unravel_index(shares.argmax(), shares.shape)
    share = shares[index, axis]
    if static and changes_by(static_errors)[index, axis] > changes_by(rf_errors)[index, axis]:
        cause = f"the grid of a static electrode {static.flaw(places[index])}"
    else:
        cause = f"the rf grid {design.field.flaw(places[index])}"
    if is_refused:
        raise ValueError(
            f"the frequencies of site {sites[index]} are uncertain by {percent(share)}, "
            f"and the limit is {percent(MAX_UNCERTAINTY)}: {cause}"
        )
    amount = percent(share) if share < 1 else "its whole size, so that axis may not confine at all"
    return Doubt(
        f"A frequency of site {sites[index]} is uncertain by {amount}: {cause}.",
        unconfined=tuple(sites[of_each.max(axis=1) >= 1].tolist()),
    )


def _of_frequency(errors: Array, curvatures: Array) -> Array:
    """The share by which each frequency, the root of its curvature, may be lower."""
    return 1 - np.sqrt(1 - np.minimum(errors, curvatures) / curvatures)
