"""Why a site does not hold its ion, and what would help. Each function words one failure."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.mathieu import Q_LIMIT
from trapwidgets.method.traps.descent import descend
from trapwidgets.wording import direction_text, point_text, quantity, sites_text, times

if TYPE_CHECKING:
    from trapwidgets.ions.operating_point import OperatingPoint

USUAL_Q = 0.3
_LARGER = (
    "The grid is too small to tell whether it holds: export a larger one, or widen the bounds."
)
_OR_COMPENSATE = ", or cancel the forces with tw.compensate."


class Problem(NamedTuple):
    """What fails and by how much, and what would help. `wants_a_drive` if another one may."""

    finding: str
    advice: str
    wants_a_drive: bool = False

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}"


def problems_of(point: OperatingPoint) -> tuple[Problem, ...]:
    """One for each way in which some sites fail."""
    verdict = point.verdict
    kinds = (
        (verdict.no_null, _no_null),
        (verdict.pushed_out, _pushed_out),
        (verdict.undone, _undone),
        (verdict.unstable, _unstable),
        (verdict.line, _line),
        (verdict.expelled, _expelled),
        (verdict.buckling, _buckling),
        (verdict.crowded, _crowded),
        (verdict.heated, _heated),
        (verdict.shallow, _shallow),
    )
    certain = [(mask & ~verdict.cut_off, describe) for mask, describe in kinds]
    uncertain = [
        (verdict.cut_off & verdict.no_null, _null_beyond),
        (verdict.cut_off & verdict.pushed_out, _well_beyond),
        (verdict.cut_off & verdict.expelled, _pulled_beyond),
        (verdict.cut_off & verdict.shallow, _barrier_beyond),
        (verdict.missing, _missing),
        (verdict.vague, _vague),
    ]
    problems = []
    for mask, describe in certain + uncertain:
        if len(sites := np.flatnonzero(mask)):
            problem = describe(point, sites)
            problems.append(problem._replace(finding=f"{sites_text(sites)}: {problem.finding}"))
    return tuple(problems)


def _grid(point: OperatingPoint) -> str:
    """The space in which all fields are known."""
    grid = point.confinement.energy.grid
    return f"the grid, which spans {point_text(grid.low)} to {point_text(grid.high)}"


def _null_beyond(point: OperatingPoint, sites: Array) -> Problem:
    return Problem(f"no rf null is within {_grid(point)}. There may be one beyond it.", _LARGER)


def _well_beyond(point: OperatingPoint, sites: Array) -> Problem:
    energy = point.confinement.energy
    null = point.design.nulls[sites[0]]
    _, (gradient,), (hessian,) = energy.slope(null[None])
    cure = f"{_LARGER} Or cancel the {_push(point, sites)} on the rf null with tw.compensate."
    if np.linalg.eigvalsh(hessian).min() > 0:
        bottom = null - np.linalg.solve(hessian, gradient)  # of the parabola
        is_near = np.linalg.norm(bottom - null) < point.design.layout.sizes[sites[0]]
        if is_near and not energy.grid.contains(bottom):
            return Problem(
                f"the well lies at about {point_text(bottom)}, beyond {_grid(point)}.", cure
            )
    return Problem(
        f"the static {_statics(point)} leave no well near it within {_grid(point)}. "
        "There may be one beyond the grid.",
        cure,
    )


def _pulled_beyond(point: OperatingPoint, sites: Array) -> Problem:
    return Problem(f"the {_forces(point)} move the ion beyond {_grid(point)}.", _LARGER)


def _barrier_beyond(point: OperatingPoint, sites: Array) -> Problem:
    barrier = quantity(point.barrier[sites].min(), "eV")
    return Problem(
        f"the well goes on beyond {_grid(point)}. Its barrier is at least {barrier}, and "
        f"{_needs(point)}.",
        _LARGER,
    )


def _statics(point: OperatingPoint) -> str:
    return "fields" if point.stray.any() else "voltages"


def _push(point: OperatingPoint, sites: Array) -> str:
    """The strongest static field on the sites' nulls."""
    gradients = point.confinement.energy.slope(point.design.nulls[sites]).gradients
    force = np.linalg.norm(gradients, axis=1).max() * point.drive.energy / point.unit
    return quantity(force / abs(point.drive.charge), "V/m")


def _no_null(point: OperatingPoint, sites: Array) -> Problem:
    return Problem(
        "there is no rf null nearby.", "See the design's notes, or optimise for these sites."
    )


def _pushed_out(point: OperatingPoint, sites: Array) -> Problem:
    nulls = point.design.nulls[sites]
    own = point.positions[point.confinement.numbers >= 0]
    wells = np.vstack([own, point.spurious.positions])
    hint = ""
    if len(wells):
        nearest = np.linalg.norm(wells - nulls[0], axis=1).argmin()
        hint = f" The nearest well is at {point_text(wells[nearest])}."
    return Problem(
        f"the static {_statics(point)} leave no well there; their field on the rf null is "
        f"{_push(point, sites)}.{hint}",
        "Lower them, or cancel that field with tw.compensate.",
    )


def _undone(point: OperatingPoint, sites: Array) -> Problem:
    hessians = point.confinement.energy.slope(point.positions[sites]).hessians
    curvatures, axes = np.linalg.eigh(hessians)
    lowest = curvatures[:, 0]
    worst = lowest.argmin()
    place = point.positions[sites[worst]]
    axis = axes[worst, :, 0]
    failure = f"the static voltages push the ion away along {direction_text(axis)}."
    if wells := _double_well(point, place, axis):
        return Problem(f"{failure} {wells}", "Put a site in each.")
    of_rf = 2 * np.sum((point.design.field.hessian(place) @ axis) ** 2)
    share = of_rf / (of_rf - lowest[worst])
    cure = f"Lower them to below {share:.0%}, or raise the rf voltage."
    if share < 0.01:
        cure = "The rf does not confine along it, so try the opposite sign."
    return Problem(failure, cure)


def _double_well(point: OperatingPoint, hill: Array, axis: Array) -> str:
    """What to say if the way down ends in a well on either side of the hill; else ""."""
    if not point.voltages:
        return ""
    has_well = point.confinement.numbers >= 0
    bottoms = np.vstack([point.positions[has_well], point.spurious.positions])
    secular = np.vstack([point.secular[has_well], point.spurious.secular])
    starts = np.array([hill, hill])
    energy = point.confinement.energy
    ends = descend(energy, starts, np.array([axis, -axis]), bottoms, np.vstack([bottoms, starts]))
    if not len(bottoms) or any(isinstance(end, int) for end in ends):
        return ""
    apart = np.linalg.norm(np.array(ends)[:, None] - bottoms, axis=-1)
    wells = np.unique(apart.argmin(axis=1))
    if len(wells) < 2 or (apart.min(axis=1) > energy.grid.spacing(np.array(ends))).any():
        return ""
    places = " and ".join(map(point_text, sorted(bottoms[wells], key=tuple)))
    frequencies = " and ".join(dict.fromkeys(quantity(f, "Hz") for f in secular[wells, 0]))
    (barrier,) = point.electronvolts(
        energy.levels(hill[None]) - energy.levels(bottoms[wells]).max()
    )
    return (
        f"It lies on the barrier of a double well, which is "
        f"{quantity(barrier, 'eV')} high. The two wells are at {places}, "
        f"with {frequencies} along their softest axis."
    )


def _unstable(point: OperatingPoint, sites: Array) -> Problem:
    q = point.q[sites].max()
    failure = f"the motion is unstable at q = {q:.3g} (the limit is {Q_LIMIT:.3f})."
    if point.confinement.is_static:
        failure = f"the motion is unstable at q = {q:.3g} with these static voltages."
    if q < USUAL_Q:
        return Problem(failure, "Lower them.")
    return Problem(failure, _usual_drive(point, q), wants_a_drive=True)


def _usual_drive(point: OperatingPoint, q: float) -> str:
    frequency = quantity(point.frequency * np.sqrt(q / USUAL_Q), "Hz")
    voltage = quantity(point.voltage * USUAL_Q / q, "V")
    return f"A drive of {frequency}, or {voltage}, gives q = {USUAL_Q}."


def _line(point: OperatingPoint, sites: Array) -> Problem:
    axis = direction_text(point.axes[sites[0], 0])
    return Problem(
        f"the rf confines radially, but nothing holds the ion along {axis}.",
        "Add static voltages that make a well there.",
    )


def _forces(point: OperatingPoint) -> str:
    return "Coulomb and image forces" if point.verdict.ions.coulomb.images else "Coulomb forces"


def _expelled(point: OperatingPoint, sites: Array) -> Problem:
    pulled_to = point.verdict.pulled_to(point)
    moves = np.linalg.norm(pulled_to - point.positions, axis=1)[sites] * point.unit
    height = point.design.layout.sizes[sites[moves.argmax()]] * point.unit
    return Problem(
        f"the {_forces(point)} pull the ion out of its well. To first order they move it by "
        f"{quantity(moves.max(), 'm')}, at a height of {quantity(height, 'm')}.",
        _stronger(point) + _OR_COMPENSATE,
        wants_a_drive=True,
    )


def _buckling(point: OperatingPoint, sites: Array) -> Problem:
    return Problem(
        "the ions' repulsion makes their lattice unstable, so that it buckles.",
        f"See tw.Crystal(point).plot_bands(). {_stronger(point)}.",
        wants_a_drive=True,
    )


def _needs(point: OperatingPoint) -> str:
    needed = quantity(point.verdict.needed, "eV")
    return f"an ion at {quantity(point.temperature, 'K')} needs {needed}"


def _crowded(point: OperatingPoint, sites: Array) -> Problem:
    left = point.verdict.crowded_barrier[sites]
    own = point.barrier[sites[left.argmin()]]
    return Problem(
        f"the {_forces(point)} lower the barrier from {quantity(own, 'eV')} to about "
        f"{quantity(left.min(), 'eV', 2)}, and {_needs(point)}.",
        _stronger(point) + _OR_COMPENSATE,
        wants_a_drive=True,
    )


def _heated(point: OperatingPoint, sites: Array) -> Problem:
    worst = sites[point.usable_depth[sites].argmin()]
    depth = quantity(point.usable_depth[worst], "eV")
    return Problem(
        f"the rf heats the ion, which leaves a depth of only {depth}, and {_needs(point)}.",
        "A higher drive frequency lowers q and the heating: try tw.choose_drive.",
        wants_a_drive=True,
    )


def _missing(point: OperatingPoint, sites: Array) -> Problem:
    figure = "barrier" if np.isnan(point.barrier[sites]).any() else "depth"
    return Problem(
        f"cannot tell whether it holds. No saddle was found around the well, so its {figure} is "
        "unknown.",
        "Try it with point.trajectory.",
    )


def _vague(point: OperatingPoint, sites: Array) -> Problem:
    return Problem(
        "cannot tell whether it holds. The grids' errors are as large as the confinement along "
        f"{direction_text(point.axes[sites[0], 0])}.",
        "Export more digits or a finer mesh, or confine more strongly along that axis.",
    )


def _shallow(point: OperatingPoint, sites: Array) -> Problem:
    worst = sites[point.barrier[sites].argmin()]
    barrier = point.barrier[worst]
    well = point.passes[worst].to
    other = point.confinement.site_of(well)
    if other is not None:
        beyond = "the next cell" if other == worst else f"site {other}"
    elif well >= 0:
        beyond = f"the well at {point_text(point.confinement.wells.bottoms[well])}"
    else:
        beyond = "the way out"
    return Problem(
        f"only {quantity(barrier, 'eV')} leads to {beyond}, and {_needs(point)}, "
        f"{times(point.verdict.needed / max(barrier, 1e-300))} as much.",
        f"{_stronger(point)}, or place the sites lower for their spacing.",
        wants_a_drive=True,
    )


def _stronger(point: OperatingPoint) -> str:
    q = np.nanmax(point.q)
    if q > USUAL_Q / 1.5:
        return "Raise the rf voltage and the frequency together, keeping q"
    slower = quantity(point.frequency * np.sqrt(q / USUAL_Q), "Hz")
    return (
        f"With q only {q:.2g}, a drive of {slower} would confine {times(USUAL_Q / q)} more "
        "strongly: try tw.choose_drive"
    )
