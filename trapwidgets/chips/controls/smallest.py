"""The smallest voltages that meet linear demands, and how sure they are."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from trapwidgets.checks import Array
from trapwidgets.method.fields.uncertainty import CLEARLY, MAX_UNCERTAINTY

UNLIMITED = -np.inf, np.inf
_MET = 1e-6  # of a demand, which may be missed by as much
_WEAKEST = 1e-9  # volts at the ion for each volt applied: less is rounding error
_PENALTY = 1e-6  # the weight of the voltages' norm beside what they miss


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

    @property
    def met(self) -> Array:
        """Which demands (K,) they miss only by rounding, or by what the errors explain."""
        return self.missed <= _MET + np.minimum(CLEARLY * self.blur, MAX_UNCERTAINTY)


def smallest_voltages(
    response: Array, errors: Array, demands: Array, limits: tuple[float, float] = UNLIMITED
) -> Solution:
    """Those of least norm, among all within `limits` that come nearest to response·volts = demands.

    The shapes are (R, E) and (R, K). The equations are solved again for each of the samples
    (S, R, E) of the response's error.
    """
    errors = errors[errors.any(axis=(1, 2))]
    if len(errors):
        kept = _resolved(response, errors)
        volts = _least_norm(kept @ response, kept @ demands, limits)
        others = [_least_norm(kept @ (response - each), kept @ demands, limits) for each in errors]
    else:
        volts = _least_norm(response, demands, limits)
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


def _least_norm(response: Array, demands: Array, limits: tuple[float, float]) -> Array:
    """By the pseudo-inverse, wherever that keeps within the limits."""
    left, singular, right = np.linalg.svd(response, full_matrices=False)
    used = singular > _WEAKEST
    free = right[used].T / singular[used] @ (left[:, used].T @ demands)
    volts = free.clip(*limits)
    if used.any():
        size = singular.max()
        for column in np.flatnonzero((volts != free).any(axis=0)):
            volts[:, column] = _limited(response / size, demands[:, column] / size, limits)
    return volts


def _limited(response: Array, demand: Array, limits: tuple[float, float]) -> Array:
    """By bounded-variable least squares (Stark and Parker, 1995), for a response of norm 1.

    A slight penalty on the norm, which is Tikhonov's regularisation, picks the smallest solution.
    """
    count = response.shape[1]
    stacked = np.vstack([response / _PENALTY, np.eye(count)])

    def nearest(aim: Array) -> Array:
        wanted = np.append(aim / _PENALTY, np.zeros(count))
        found = lsq_linear(stacked, wanted, limits, method="bvls", tol=1e-14, max_iter=50 * count)
        return found.x.clip(*limits)

    # Aiming beyond the demand by what was missed takes the penalty's pull out again.
    first = nearest(demand)
    second = nearest(2 * demand - response @ first)
    return min(first, second, key=lambda volts: float(np.linalg.norm(response @ volts - demand)))
