"""The figures behind each failure in a verdict."""

from typing import Any

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.ions.problems import USUAL_Q, Kind, Problem
from trapwidgets.ions.sites import Sites
from trapwidgets.method.traps.descent import descend
from trapwidgets.wording import point_text, rounded

_Figures = dict[str, Any]
_NO_SHARE = 0.01  # of the static voltages: if only less would do, their sign is wrong


def problems_of(point: Sites) -> tuple[Problem, ...]:
    """One for each way in which some sites fail, or may fail."""
    problems = []
    for suspected, fails in point.verdict.kinds.items():
        if len(sites := np.flatnonzero(fails)):
            kind, figures = _examined(point, suspected, sites)
            problems.append(Problem(kind, sites, _circumstances(point) | figures))
    return tuple(problems)


def _circumstances(point: Sites) -> _Figures:
    """What any kind of problem may name."""
    grid = point.confinement.energy.grid
    q = np.fmax.reduce(point.q)
    return {
        "q": q,
        "usual_q": USUAL_Q,
        "gain": USUAL_Q / q,
        "usual_frequency": point.drive.frequency * np.sqrt(q / USUAL_Q),
        "usual_voltage": point.drive.voltage * USUAL_Q / q,
        "temperature": point.temperature,
        "needed": point.verdict.needed,
        "forces": "Coulomb and image forces" if point.together.coulomb.images else "Coulomb forces",
        "low": grid.low,
        "high": grid.high,
    }


def _examined(point: Sites, kind: Kind, sites: Array) -> tuple[Kind, _Figures]:
    """The figures of the worst of these sites. They may show a more telling kind."""
    verdict = point.verdict
    match kind:
        case Kind.PUSHED_OUT:
            return kind, {"push": _push(point, sites)}
        case Kind.NO_WELL_WITHIN:
            bottom = _bottom_beyond_grid(point, sites[0])
            kind = kind if bottom is None else Kind.WELL_BEYOND
            return kind, {"push": _push(point, sites), "bottom": bottom}
        case Kind.UNDONE:
            return _on_a_hill(point, sites)
        case Kind.UNSTABLE if point.confinement.is_static:
            return Kind.UNSTABLE_WITH_STATIC, {"q": point.q[sites].max()}
        case Kind.LINE | Kind.VAGUE:
            return kind, {"axis": point.axes[sites[0], 0]}
        case Kind.EXPELLED:
            moves = np.linalg.norm(verdict.pulls(point)[sites], axis=1)
            height = point.design.layout.sizes[sites[moves.argmax()]] * point.drive.unit
            return kind, {"move": moves.max(), "height": height}
        case Kind.CROWDED:
            worst = sites[verdict.crowded_barrier[sites].argmin()]
            left = rounded(verdict.crowded_barrier[worst], 2)
            return kind, {"barrier": point.barrier[worst], "left": left}
        case Kind.NONADIABATIC:
            return kind, {"usable_depth": point.usable_depth[sites].min()}
        case Kind.SHALLOW | Kind.BARRIER_BEYOND:
            worst = sites[point.barrier[sites].argmin()]
            barrier = point.barrier[worst]
            lack = verdict.needed / max(barrier, 1e-300)
            return kind, {"barrier": barrier, "lack": lack, "beyond": _beyond_barrier(point, worst)}
        case Kind.NO_SADDLE:
            return kind, {"figure": "barrier" if np.isnan(point.barrier[sites]).any() else "depth"}
    return kind, {}


def _push(point: Sites, sites: Array) -> float:
    """The strongest static field on the sites' nulls, in V/m."""
    drive = point.drive
    gradients = point.confinement.energy.slope(point.design.nulls[sites]).gradients
    force = np.linalg.norm(gradients, axis=1).max() * drive.energy / drive.unit
    return force / abs(drive.charge)


def _bottom_beyond_grid(point: Sites, site: int) -> Array | None:
    """The bottom of the parabola on the site's null, if that is near, but outside the grid."""
    energy = point.confinement.energy
    null = point.design.nulls[site]
    _, (gradient,), (hessian,) = energy.slope(null[None])
    if np.linalg.eigvalsh(hessian).min() <= 0:
        return None
    bottom = null - np.linalg.solve(hessian, gradient)
    is_near = np.linalg.norm(bottom - null) < point.design.layout.sizes[site]
    return bottom if is_near and not energy.grid.contains(bottom) else None


def _on_a_hill(point: Sites, sites: Array) -> tuple[Kind, _Figures]:
    hessians = point.confinement.energy.slope(point.positions[sites]).hessians
    curvatures, axes = np.linalg.eigh(hessians)
    worst = curvatures[:, 0].argmin()
    hill = point.positions[sites[worst]]
    axis = axes[worst, :, 0]
    if point.voltages and (wells := _double_well(point, hill, axis)):
        return Kind.DOUBLE_WELL, {"axis": axis, **wells}
    of_rf = 2 * np.sum((point.design.field.hessian(hill) @ axis) ** 2)
    share = of_rf / (of_rf - curvatures[worst, 0])
    return Kind.WRONG_SIGN if share < _NO_SHARE else Kind.UNDONE, {"axis": axis, "share": share}


def _double_well(point: Sites, hill: Array, axis: Array) -> _Figures | None:
    """The wells in which the way down ends on either side of the hill, if there are two."""
    energy = point.confinement.energy
    has_well = point.confinement.numbers >= 0
    bottoms = np.vstack([point.positions[has_well], point.spurious.positions])
    secular = np.vstack([point.secular[has_well], point.spurious.secular])
    starts = np.array([hill, hill])
    ends = descend(energy, starts, np.array([axis, -axis]), bottoms, np.vstack([bottoms, starts]))
    if not len(bottoms) or any(isinstance(end, int) for end in ends):
        return None
    apart = np.linalg.norm(np.array(ends)[:, None] - bottoms, axis=-1)
    wells = np.unique(apart.argmin(axis=1))
    if len(wells) < 2 or (apart.min(axis=1) > energy.grid.spacing(np.array(ends))).any():
        return None
    first, second = sorted(bottoms[wells], key=tuple)
    (barrier,) = point.electronvolts(
        energy.levels(hill[None]) - energy.levels(bottoms[wells]).max()
    )
    return {"first": first, "second": second, "barrier": barrier, "secular": secular[wells].min()}


def _beyond_barrier(point: Sites, site: int) -> str:
    """Where the site's lowest pass leads."""
    well = point.passes[site].to
    other = point.confinement.site_of(well)
    if other is not None:
        return "the next cell" if other == site else f"site {other}"
    if well >= 0:
        return f"the well at {point_text(point.confinement.wells.bottoms[well])}"
    return "the way out"
