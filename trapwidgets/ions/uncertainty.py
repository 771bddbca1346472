"""The errors of grids, carried through to frequencies and voltages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null
from trapwidgets.method.fields.base import hessians_of
from trapwidgets.method.fields.uncertainty import CLEARLY, GOOD_ENOUGH, MAX_UNCERTAINTY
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
        caution(doubt, stacklevel=4)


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


@dataclass(frozen=True, eq=False)
class Solution:
    """For K demands on E electrodes. Each share (K,) is of that demand's own size.

    Attributes:
        volts: shape (E, K).
        missed: the share of the demand that they miss, if the response is right.
        blur: the share of it that the response's errors may add to that.
        uncertainty: the share by which those errors may put the voltages off.
    """

    volts: Array
    missed: Array
    blur: Array
    uncertainty: Array

    def meet(self, tolerance: float) -> Array:
        """Which demands (K,) they miss by no more than that, or than the errors explain."""
        return self.missed <= tolerance + np.minimum(CLEARLY * self.blur, MAX_UNCERTAINTY)


def voltages_for(
    response: Array, errors: Array, demands: Array, solve: Callable[[Array, Array], Array]
) -> Solution:
    """What `solve` makes of the equations response·volts = demands, and how sure that is.

    The shapes are (R, E) and (R, K). The equations are solved again for each of the samples
    (S, R, E) of the response's error.
    """
    errors = errors[errors.any(axis=(1, 2))]
    if len(errors):
        kept = _resolved(response, errors)
        volts = solve(kept @ response, kept @ demands)
        others = [solve(kept @ (response - error), kept @ demands) for error in errors]
    else:
        volts = solve(response, demands)
        others = [volts]
    tiny = np.finfo(float).tiny
    sizes = np.linalg.norm(demands, axis=0) + tiny
    changes = np.sqrt(((np.array(others) - volts) ** 2).sum(axis=(0, 1)))
    return Solution(
        volts,
        missed=np.linalg.norm(response @ volts - demands, axis=0) / sizes,
        blur=np.sqrt(((errors @ volts) ** 2).sum(axis=(0, 1))) / sizes,
        uncertainty=changes / (np.linalg.norm(volts, axis=0) + tiny),
    )


def _resolved(response: Array, errors: Array) -> Array:
    """The combinations (C, R) of the equations to which the electrodes clearly respond.

    This is a truncated singular value decomposition. Where symmetry allows no response, noise
    makes a small one, which would otherwise be met with huge voltages.
    """
    left, singular, right = np.linalg.svd(response)
    turned = ((left.T @ errors @ right.T) ** 2).sum(axis=0)
    # Noise alone makes a singular value about as large as the rest of its row and column.
    noise = [turned[k, k:].sum() + turned[k + 1 :, k].sum() for k in range(len(singular))]
    is_clear = singular > CLEARLY * np.sqrt(noise)
    return left.T[: len(singular)][is_clear]
