"""The voltages on control electrodes that make wanted fields and curvatures at the ions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trapwidgets.checks import Array, finite_array, whole
from trapwidgets.chips.controls.response import MAY_BE_HIDDEN, ORDERS, TERMS, Controls
from trapwidgets.chips.controls.smallest import UNLIMITED, Solution, smallest_voltages
from trapwidgets.chips.controls.tuning import modes_beside, tuning_of
from trapwidgets.errors import NoCrystal
from trapwidgets.ions.crystal import Crystal
from trapwidgets.ions.operating_point import OperatingPoint, like
from trapwidgets.ions.statics import Compensation, per_site, stray_fields
from trapwidgets.method.fields.base import hessians_of
from trapwidgets.method.fields.uncertainty import MAX_UNCERTAINTY
from trapwidgets.method.layouts.site import TYPED
from trapwidgets.wording import counted, percent, quantity

_SLOPES = ORDERS == 1
_CURVATURES = ORDERS == 2
_ROUNDS = 12  # of the tuning; three or four mostly do
_IN_TUNE = 1e-7  # of the frequency


@dataclass(frozen=True, eq=False)
class _Attempt:
    """Voltages, the number of their conditions, and the Hz that the tuned modes are still apart."""

    solution: Solution
    conditions: int
    spread: float = 0
    is_in_tune: bool = True

    @property
    def voltages(self) -> Array:
        return self.solution.volts[:, 0]

    @property
    def succeeds(self) -> bool:
        return bool(self.solution.met.all()) and self.is_in_tune


def compensate(
    point: OperatingPoint,
    electrodes: Any = None,
    *,
    limits: float | tuple[float, float] | None = None,
    strict: bool = True,
    stray: Any = None,
    curvature: Any = None,
    tune: int | None = None,
) -> Compensation:
    """The smallest static voltages that hold every ion on its rf null.

    They cancel the Coulomb forces, a stray field, and the field of the point's own static
    electrodes, to whose voltages they add.

    Args:
        point: the design with its ion, drive and size.
        electrodes: by name or in a list, each as `static` of an `OperatingPoint` takes it. By
            default the layout's reserved metal, an `ElectrodeSet`'s own electrodes, or else
            those of `subdivide(design)`.
        limits: the largest |voltage|, or the lowest and the highest, in volts.
        strict: with False, return the best attempt where the demands cannot be met.
        stray: an electric field to cancel, in V/m, of shape (3,) or (M, 3). By default the
            point's own.
        curvature: the Hessian that the whole static potential is to have at the ions, in
            V/m², of shape (3, 3) or (M, 3, 3). An entry of NaN is left free.
        tune: a mode from 0 to 2, counted from the lowest frequency. That mode of every well is
            brought to one frequency, so that all its bonds are in resonance. So are the modes that
            are degenerate with it, to 2 %.

    Raises:
        ValueError: if a site is unstable, or the electrodes cannot meet the demands, or
            undo the trap in doing so; or if grids leave the voltages uncertain by over 5 %.
    """
    controls = Controls.of(point, electrodes, "compensate")
    _check_stable(point)
    bounds = _bounds(limits)
    present = _present(point, controls.length)
    wanted = _wanted(point, controls.length, stray, curvature)
    asked = ~np.isnan(wanted)

    mode = None if tune is None else whole("tune", tune, 0, 2)
    attempt = _attempt(point, controls, wanted - present, mode, bounds)
    voltages = attempt.voltages
    (uncertainty,) = attempt.solution.uncertainty.tolist()
    reached = present + controls.response @ voltages
    cancelled = attempt.succeeds

    secular = _frequencies(point, hessians_of(reached) / controls.length**2)
    # A line that nothing confined cannot be undone.
    may_be_open = point.confinement.lines & (curvature is None)
    undone = (secular <= 0).sum(axis=1) > may_be_open
    secular[secular <= 0] = np.nan

    if strict and not cancelled:
        demand = f"cancel the {3 * len(point)} force components"
        if curvature is not None:
            demand += f" and reach the {asked[:, _CURVATURES].sum()} curvatures"
        if mode is not None:
            demand += f" and tune mode {mode} of {counted(len(point), 'well')}"
        if limits is not None:
            demand += f" within the limits of {limits} V"
        unlimited = _attempt(point, controls, wanted - present, mode, UNLIMITED)
        message = (
            f"these {len(voltages)} electrodes cannot {demand}: {_lacking(attempt, unlimited)}. "
            "With strict=False you get that attempt."
        )
        if controls.flaw:
            message += f" {MAY_BE_HIDDEN} {controls.flaw}"
        raise ValueError(message)
    if strict and uncertainty > MAX_UNCERTAINTY:
        raise ValueError(
            f"the grids' errors leave the voltages uncertain by {percent(uncertainty)}, and the "
            f"limit is {percent(MAX_UNCERTAINTY)}. {controls.flaw} With strict=False you get the "
            "voltages anyway."
        )
    if strict and undone.any():
        raise ValueError(
            f"the voltages that meet the demands, up to {np.abs(voltages).max():.3g} V, undo the "
            f"trap at site {undone.argmax()}. Use a stronger drive or other "
            "electrodes. With strict=False you get them anyway."
        )
    return Compensation(
        voltages=dict(zip(controls.electrodes, voltages.tolist(), strict=True)),
        electrodes=controls.electrodes,
        residual=(wanted - reached)[:, _SLOPES] * point.drive.charge / controls.length,
        cancelled=cancelled,
        secular=secular,
        shift=secular - point.secular,
        beneath=point.controls,
        uncertainty=uncertainty,
    )


def _attempt(
    point: OperatingPoint,
    controls: Controls,
    demands: Array,
    mode: int | None,
    bounds: tuple[float, float],
) -> _Attempt:
    """For what the `TERMS` (M, 9) must gain, which is NaN where they are free; and the tuning."""
    asked = ~np.isnan(demands)
    response = controls.response[asked]
    errors = controls.errors[:, asked]
    solution = smallest_voltages(response, errors, demands[asked, None], bounds)
    attempt = _Attempt(solution, len(response))
    if mode is None or not attempt.succeeds:
        return attempt

    modes: list[Array] = []
    for _ in range(_ROUNDS):
        added = zip(controls.electrodes.values(), attempt.voltages, strict=True)
        static = [*point.controls, *added]
        try:
            crystal = Crystal(like(point, static=static))
        except NoCrystal:  # the voltages have undone a trap
            return replace(attempt, is_in_tune=False, spread=np.nan)
        modes = modes or modes_beside(crystal, mode)
        tuning = tuning_of(crystal, modes, controls.length)
        is_in_tune = tuning.spread < _IN_TUNE * crystal.well_frequencies[0, mode]
        if is_in_tune or not attempt.solution.met.all():
            return replace(attempt, is_in_tune=is_in_tune, spread=tuning.spread)
        rows = np.tensordot(tuning.weights, controls.response, 2)
        row_errors = np.einsum("kmt,smte->ske", tuning.weights, controls.errors)
        all_demands = np.append(demands[asked], rows @ attempt.voltages + tuning.lack)
        solution = smallest_voltages(
            np.vstack([response, rows]),
            np.concatenate([errors, row_errors], axis=1),
            all_demands[:, None],
            bounds,
        )
        attempt = _Attempt(solution, len(all_demands) - 1, tuning.spread, is_in_tune=False)
    return attempt


def _lacking(attempt: _Attempt, unlimited: _Attempt) -> str:
    """What remains of the demands, and what would meet them."""
    if np.isnan(attempt.spread):
        remains = "the voltages for that undo a trap"
    elif attempt.spread:
        remains = f"the modes stay {quantity(attempt.spread, 'Hz', 2)} apart"
    else:
        remains = f"{percent(attempt.solution.missed[0])} of the demand remains"
    if unlimited.succeeds:
        return f"{remains}. It takes up to {quantity(np.abs(unlimited.voltages).max(), 'V')}"
    if unlimited.conditions > len(unlimited.voltages):
        return f"{remains}. That takes about {unlimited.conditions} electrodes"
    return f"{remains}. It takes more electrodes, or some that are nearer to the ions"


def _check_stable(point: OperatingPoint) -> None:
    unstable = ~point.stable & ~np.isnan(point.q) & (point.confinement.numbers >= 0)
    if unstable.any():
        raise ValueError(
            f"site {unstable.argmax()} holds no ion: it is unstable at q = {np.nanmax(point.q):.3g}"
        )


def _present(point: OperatingPoint, length: float) -> Array:
    """`TERMS` (M, 9) of the point's own static potential, in volts per `length` and `length`²."""
    design = point.design
    total = np.zeros((len(point), len(TERMS)))
    for volts, field in [(point.bias, design.field), *point.voltages]:
        if volts:
            total += volts * field.at(design.nulls, TERMS)
    return total * (length / point.unit) ** ORDERS


def _wanted(point: OperatingPoint, length: float, stray: Any, curvature: Any) -> Array:
    """The same for the potential that is asked for; NaN for a term that is free."""
    count = len(point)
    of_charges = point.forces_at(point.design.nulls) / point.drive.charge
    stray = point.stray if stray is None else stray_fields(stray, count)
    wanted = np.full((count, len(TERMS)), np.nan)
    wanted[:, _SLOPES] = (of_charges + stray) * length
    if curvature is not None:
        wanted[:, _CURVATURES] = _checked_curvature(curvature, count) * length**2
    return wanted


def _frequencies(point: OperatingPoint, curvatures: Array) -> Array:
    """In Hz, shape (M, 3), on the nulls and with static curvatures (M, 3, 3) in V/m²."""
    drive = point.drive
    rf = point.design.field.hessian(point.design.nulls)
    static = curvatures * point.unit**2 * drive.charge / drive.energy
    return drive.hertz(np.linalg.eigvalsh(2 * rf @ rf + static))


def _checked_curvature(curvature: Any, count: int) -> Array:
    """The entries `HESSIAN` (M, 6), with NaN for those that are free."""
    try:
        given = np.array(curvature, float)
    except (TypeError, ValueError):
        raise ValueError(f"curvature must be made of real numbers, got {curvature!r}") from None
    size = np.abs(finite_array("curvature", np.where(np.isnan(given), 0, given))).max()
    given = per_site("curvature", given, count, (3, 3))
    if (np.abs(given - given.swapaxes(1, 2)) > TYPED * size).any():
        raise ValueError("curvature must be symmetric")
    trace = np.trace(given, axis1=1, axis2=2)
    if (np.abs(trace) > TYPED * size).any():
        raise ValueError(
            "curvature must have zero trace (Laplace's equation), got "
            f"{np.nanmax(np.abs(trace)):g}. An entry of NaN is left free."
        )
    given = given - np.nan_to_num(trace)[:, None, None] / 3 * np.eye(3)
    symmetric = np.fmax(given, given.swapaxes(1, 2))  # an entry may be NaN on one side only
    return symmetric[:, *np.triu_indices(3)]


def _bounds(limits: Any) -> tuple[float, float]:
    if limits is None:
        return UNLIMITED
    values = finite_array("limits", limits).ravel().tolist()
    if len(values) == 1:
        values = [-values[0], values[0]]
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError(f"limits must be a positive voltage or (lowest, highest), got {limits!r}")
    lowest, highest = values
    return lowest, highest
