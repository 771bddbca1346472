"""The globally best rf electrode for a layout."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import Array, one_of
from trapwidgets.errors import NoOptimum
from trapwidgets.method.curvature import site_kappa, strength_of
from trapwidgets.method.design import Design, Workings
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.size import refuse_metres
from trapwidgets.method.solve.basis import MAX_ENTRIES, MAX_PATCHES, Basis
from trapwidgets.method.solve.conditioning import Conditioned
from trapwidgets.method.solve.demands import Demands
from trapwidgets.method.solve.highs import Optimum, solve
from trapwidgets.method.solve.invariance import SITE_ROWS, kept_part, symmetry_of, with_region_under
from trapwidgets.method.solve.kinds import basis_for
from trapwidgets.method.solve.outlines import Outliner
from trapwidgets.method.solve.program import Program
from trapwidgets.method.solve.shared_rows import conditioned_rows
from trapwidgets.method.symmetry import Symmetry
from trapwidgets.progress import room_for_matrix, tick, working_on

MAX_SITE_ROWS = 1_024  # those of 128 sites, or of about as many in one wedge
MAX_FREE_SIGNS = 10
MAX_CONSTRAINTS = 1_000
_TIE = 1e-7  # optima this close differ only by rounding


def optimum_of(
    layout: Layout,
    resolution: int | tuple[int, int] | None = None,
    patches: str | None = None,
    *,
    constraints: Iterable[Constraint] = (),
    signs: str = "given",
    progress: bool | None = None,
) -> Design:
    """The paper's optimum: lay the patches, and solve. The arguments are those of `optimize`."""
    listed = checked_constraints(layout, constraints)
    free = one_of("signs", signs, ("given", "best")) == "best"
    if free and len(layout.sites) > MAX_FREE_SIGNS:
        raise ValueError(
            f'signs="best" tries every combination, and {len(layout.sites)} sites are beyond '
            f"its limit of {MAX_FREE_SIGNS}. Give the signs in the curvatures instead."
        )
    check_sites(layout, listed)
    basis = basis_for(layout, resolution, patches)
    choices = sign_choices(layout, free, constrained=bool(listed))
    return best_design(layout, basis, listed, choices, progress=progress)


def checked_constraints(layout: Layout, constraints: Any) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    if len(listed) > MAX_CONSTRAINTS:
        raise ValueError(f"{len(listed):,} constraints are beyond the limit of {MAX_CONSTRAINTS:,}")
    for index, constraint in enumerate(listed):
        if not isinstance(constraint, Constraint):
            raise ValueError(f"constraints must be a list of Constraint, got {constraint!r}")
        layout.check_point(f"constraint {index}", np.array(constraint.position))
    return listed


def check_sites(layout: Layout, constraints: Sequence[Constraint] = ()) -> None:
    """Refuse sites that are too close or too many, before any patches are laid."""
    apart = float(nearest_distance(layout.positions, None))
    refuse_metres("the distance between two sites", apart, layout.sizes.min())
    if len(SITE_ROWS) * len(layout.sites) <= MAX_SITE_ROWS:
        return
    symmetry = kept_part(symmetry_of(layout), layout, constraints)
    _check_site_rows(layout, symmetry, Demands.of(layout, (), symmetry))


def _check_site_rows(layout: Layout, symmetry: Symmetry, demands: Demands) -> None:
    if demands.of_sites <= MAX_SITE_ROWS:
        return
    found = "no symmetry" if symmetry.is_trivial else f"a symmetry of {len(symmetry)} equal wedges"
    raise NoOptimum(
        f"{len(layout.sites):,} sites are beyond the limit of {MAX_SITE_ROWS // len(SITE_ROWS)} "
        f"that can be optimised together, or of about as many in each wedge of a symmetric array. "
        f"This problem has {found}, which leaves {demands.of_sites:,} conditions where "
        f"{MAX_SITE_ROWS:,} are allowed. Only `evaluate` takes more."
    )


def sign_choices(layout: Layout, free: bool = False, constrained: bool = False) -> list[Array]:
    """The signs of the sites' curvatures to try, each of shape (M,)."""
    others = len(layout.sites) - 1
    relative = product((1, -1), repeat=others) if free else [(1,) * others]
    overall = (1,) if layout.swappable and not constrained else (1, -1)
    return [sign * np.array([1, *rest]) for rest in relative for sign in overall]


class _Solved(NamedTuple):
    """The optimum for one choice of signs."""

    choice: int
    program: Program
    optimum: Optimum


def best_design(
    layout: Layout,
    basis: Basis,
    constraints: Sequence[Constraint],
    choices: Sequence[Array],
    *,
    beat: float = 0.0,
    progress: bool | None = False,
) -> Design:
    """The best of the optima for these signs, which must reach an |C| above `beat`.

    The steps are those of `textbook.solve`.
    """
    symmetry = kept_part(basis.symmetry, layout, constraints, choices)
    unknowns = basis.tied_by(symmetry)
    demands = Demands.of(layout, constraints, symmetry)  # b of Eqs. (4) and (5)
    _check_site_rows(layout, symmetry, demands)
    _check_size(layout, unknowns, len(demands.scale))

    with room_for_matrix(len(demands.scale) * unknowns.size):
        with working_on("optimize: fields", len(demands.probes), progress):
            conditioned = conditioned_rows(unknowns, demands)  # A
        with working_on("optimize: steps", None, progress):
            best = _best_choice(layout, demands, conditioned, choices, beat)  # the largest C
    if best is None:
        raise NoOptimum(_why_not(layout, constraints))

    # The first site keeps its curvature as given, and C takes its sign.
    signs = choices[best.choice]
    layout = layout.with_signs(signs * signs[0])
    scale = float(signs[0] * best.optimum.scale)
    pattern = unknowns.pattern(best.optimum.values)  # θ
    hessians = scale * layout.curvatures
    kappa = site_kappa(layout, hessians, layout.lengths)  # Eq. (3)

    # The electrodes' smooth outlines are the zeros of y·A. They are traced when first needed.
    metal = basis.given_metal(pattern) or Outliner(
        layout=with_region_under(basis.symmetry, layout),
        symmetry=symmetry,
        canvas=basis.canvas,
        demands=demands,
        transform=conditioned.transform,
        program=best.program.with_rows(np.empty(0)),
        dual=best.optimum.dual,
        strengths=strength_of(kappa, hessians, layout.lengths),
        progress=progress,
    )
    design = Design(
        layout=layout,
        field=basis.field(pattern),
        kappa=kappa,
        nulls=layout.positions,
        scale=scale,
        gap=best.optimum.duality_gap,
        pattern=pattern,
        constraints=tuple(constraints),
        workings=Workings(metal, basis),
    )
    _verify(design, max(1e-4, 30 * (layout.noise or 0)))
    return replace(design, notes=basis.notes(design))


def _best_choice(
    layout: Layout,
    demands: Demands,
    conditioned: Conditioned,
    choices: Sequence[Array],
    beat: float,
) -> _Solved | None:
    of_fixed_rf = conditioned.transform @ demands.of_fixed_rf(layout)
    # A ring's Φ_zz is negative. That sign mostly wins, and then the others end early.
    upright_curvatures = np.array(choices) @ layout.curvatures[:, 2, 2]
    best = None
    for choice in np.argsort(upright_curvatures, kind="stable").tolist():
        if best is not None:  # of choices that symmetry makes equal, keep the first
            handicap = _TIE if choice > best.choice else -_TIE
            beat = best.optimum.scale * (1 + handicap)
        program = conditioned.with_signs(choices[choice])
        if program and (optimum := solve(program.given(of_fixed_rf), beat)):
            best = _Solved(choice, program, optimum)
        tick()
    return best


def _check_size(layout: Layout, basis: Basis, rows: int) -> None:
    size = basis.size
    if size > MAX_PATCHES or rows * size > MAX_ENTRIES:
        raise NoOptimum(
            f"{size:,} patches with {rows} rows are beyond the limit of {MAX_PATCHES:,} patches "
            f"and {MAX_ENTRIES:,} matrix entries. Lower the resolution."
        )
    if size < rows and not layout.given:
        cause = "the resolution is too coarse: it gives"
        if layout.reserved:
            cause = "the reserved metal leaves no solution: it leaves"
        raise NoOptimum(f"{cause} {size} patches for {rows} conditions")


def _why_not(layout: Layout, constraints: Sequence[Constraint]) -> str:
    if layout.cover is not None and 2 * layout.positions[:, 2].max() >= layout.cover:
        return (
            "only C = 0 meets the demands: from half the cover's height up the potential can "
            f"only fall, so every site must lie below z = {layout.cover / 2:g}"
        )
    if constraints:
        return (
            "the constraints are infeasible: no electrode meets them all together with the "
            "sites' nulls and curvatures, or only with C = 0"
        )
    covered = "" if layout.cover is None else f" under the cover at {layout.cover:g}"
    if not layout.fixed_rf.is_empty:
        return (
            "no electrode cancels the field of the fixed rf metal at the sites: make that "
            "smaller or more distant, or the region larger"
        )
    if layout.reserved:
        return (
            f"the reserved metal{covered and ' or the cover'} leaves no solution: "
            "only C = 0 meets the sites' demands"
        )
    if layout.given:
        return (
            "only C = 0 meets the demands: these electrodes cannot make a null with this "
            "curvature at every site. Each site sets up to 8 conditions; add or split electrodes."
        )
    return (
        "only C = 0 meets the demands: no rf metal in the allowed area makes a null with "
        f"this curvature at every site{covered}"
    )


def _verify(design: Design, tolerance: float) -> None:
    """Check the traps in the design's field, which is computed apart from the rows."""
    layout = design.layout
    gradient, hessian = design.field.expansion(layout.positions)
    wanted = design.scale * layout.curvatures
    curvature_errors = np.abs(hessian - wanted).max(axis=(1, 2))
    field_errors = np.abs(gradient).max(axis=1) / layout.sizes
    error = ((curvature_errors + field_errors) / np.abs(wanted).max(axis=(1, 2))).max()
    if not error < tolerance:
        raise NoOptimum(
            f"the optimum could not be certified: its field misses the demands by {error:.1e}. "
            "They are beyond the limit of precision; lower z/d, or move the sites apart."
        )
