"""Traps that nobody asked for."""

from collections.abc import Sequence

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.design import Design, Trap, checked_design, remembered
from trapwidgets.method.traps.confinement import Confinement
from trapwidgets.method.traps.depth import as_eta
from trapwidgets.method.traps.nulls import survey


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
    confinement = Confinement(design)
    sites = [confinement.escape(well).rise for well in confinement.numbers if well >= 0]
    own = [np.nan if trap.eta is None else trap.eta / length(trap.position) ** 2 for trap in minima]
    return np.array(own) / np.fmin.reduce([np.nan, *sites])


@remembered
def _other_minima(design: Design) -> tuple[Trap, ...]:
    confinement = Confinement(design)
    kappas = confinement.found_wells()
    confinement.wells.surround(kappas)
    traps = []
    for well, kappa in kappas.items():
        position = confinement.wells.bottoms[well]
        eta = as_eta(design, position, confinement.escape(well).rise)
        traps.append(Trap(position, kappa, False, eta))
    return tuple(sorted(traps, key=lambda trap: trap.position[2]))
