"""Traps that nobody asked for."""

from collections.abc import Sequence

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.curvature import has_null, kappa_of
from trapwidgets.method.design import Design, Trap, checked_design, remembered
from trapwidgets.method.traps.depth import null_depth, rf_wells
from trapwidgets.method.traps.nulls import least_kappa, least_softness, survey
from trapwidgets.method.traps.wells import Wells

_CONFINING = 1e-6  # of a minimum's largest curvature: with less along an axis, it is a valley
_LOWER = 0.99  # of a minimum's level: wells above that are its equals, and no way out


def find_spurious(design: Design, *, minima: bool = False) -> list[Trap]:
    """Every rf null other than the sites', from the lowest up; on a lattice, those of one cell.

    The search starts at a quarter of the lowest site's height. Traps 10⁶ times weaker
    than the weakest site are left out, and so are nulls that an optimum's polygons lack.
    Beside a linear trap, each other line of nulls is listed by one point, with κ = 0.

    Args:
        design: any design.
        minima: also list the minima of the pseudopotential at which the field is not
            zero. They follow the nulls, with `is_null` False and their depth as `eta`, which
            is in units of Ψ̂ at their own height.
    """
    nulls = survey(checked_design(design)).spurious
    return [*nulls, *(_other_minima(design) if minima else ())]


def relative_depths(design: Design, minima: Sequence[Trap]) -> Array:
    """Their depths over that of the shallowest site. Each η alone is in its own unit of energy."""
    length = design.layout.length_at
    nulls = design.nulls[has_null(design)]
    sites = [null_depth(design, well).eta / length(null) ** 2 for well, null in enumerate(nulls)]
    own = [np.nan if trap.eta is None else trap.eta / length(trap.position) ** 2 for trap in minima]
    return np.array(own) / np.fmin.reduce([np.nan, *sites])


def other_wells(design: Design, wells: Wells, of_rf: bool = True) -> dict[int, float]:
    """The κ of each well that counts as a trap, among those that were not known beforehand."""
    softest = max(_CONFINING, least_softness(design) ** 2) if of_rf else _CONFINING
    kappas = {}
    for well, hessian in wells.minima(softest).items():
        length = design.layout.length_at(wells.bottoms[well])
        # At a null this Hessian is twice the square of Φ's, so the two kinds of κ compare.
        kappas[well] = float(np.sqrt(kappa_of(hessian / 2, length)) * length)
    resolved = design.field.resolves(wells.bottoms)
    weakest = least_kappa(design)
    return {well: kappa for well, kappa in kappas.items() if kappa > weakest and resolved[well]}


def dimple_depth(wells: Wells, well: int) -> float:
    """How far a well that is no null lies below the lowest pass to a deeper one; or NaN."""
    level = wells.levels[well]
    way_out = wells.escape(well, lambda other, _: other < 0 or wells.levels[other] < _LOWER * level)
    return float(way_out.level - level) if way_out else np.nan


@remembered
def _other_minima(design: Design) -> tuple[Trap, ...]:
    wells = rf_wells(design)
    kappas = other_wells(design, wells)
    wells.surround(kappas)
    traps = []
    for well, kappa in kappas.items():
        position = wells.bottoms[well]
        eta = dimple_depth(wells, well) * design.layout.length_at(position) ** 2
        traps.append(Trap(position, kappa, False, float(eta)))
    return tuple(sorted(traps, key=lambda trap: trap.position[2]))
