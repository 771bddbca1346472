"""What the rows of the linear program mean: the paper's Eqs. (4) and (5), and the constraints."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import Field
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.solve.invariance import (
    CURVATURE_ROWS,
    SITE_ROWS,
    independent_constraints,
    site_rows,
)
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.progress import tick

Probe = tuple[Array, tuple[str, ...]]
"""A point, and the derivatives of Φ there that are rows of the program."""


class _Bound(NamedTuple):
    """One side of a constraint, as sign·(its derivative) ≥ sign·value; or its equality."""

    constraint: Constraint
    sign: float
    value: float


@dataclass(frozen=True, eq=False)
class Demands:
    """Each row says: scale·(a derivative of Φ) = or ≥ scale·(C·demand + floor).

    The sites' rows come first, then the other equalities, then the inequalities.
    """

    probes: list[Probe]
    scale: Array  # (m,): the row's sign times a length to the derivative's order
    demand: Array  # (m, M): one column a site, so that signs can be chosen later
    entries: list[tuple[int, int, int, int]]  # each curvature's row, its site and its place in Γ
    floor: Array  # (m,)
    of_sites: int  # how many rows are the sites'
    equalities: int

    @classmethod
    def of(
        cls, layout: Layout, constraints: Sequence[Constraint], symmetry: Symmetry = NONE
    ) -> Self:
        """All rows; or with a `symmetry`, those that imply all others in a symmetric field."""
        names_at = site_rows(symmetry, layout)
        probes = [(layout.sites[site].position, names) for site, names in names_at.items()]
        own_rows = [(site, name) for site, names in names_at.items() for name in names]

        equalities, inequalities = _bounds(independent_constraints(symmetry, layout, constraints))
        bounds = equalities + inequalities
        probes += [(np.array(b.constraint.position), (b.constraint.derivative,)) for b in bounds]

        signs = np.append(np.ones(len(own_rows)), [bound.sign for bound in bounds])
        floor = np.append(np.zeros(len(own_rows)), [bound.value for bound in bounds])
        orders = np.array([len(name) for _, names in probes for name in names])
        scale = signs * layout.sizes.min() ** orders

        # A gradient's demand is zero, and a curvature's is that entry of Γ.
        entries = [
            (row, site, *CURVATURE_ROWS[name])
            for row, (site, name) in enumerate(own_rows)
            if name in CURVATURE_ROWS
        ]
        demand = np.zeros((len(scale), len(layout.sites)))
        for row, site, i, j in entries:
            demand[row, site] = layout.sites[site].curvature[i, j]
        of_sites = len(own_rows)
        return cls(probes, scale, demand, entries, floor, of_sites, of_sites + len(equalities))

    @property
    def by_entry(self) -> Array:
        """The demands as a linear map (m, M, 3, 3) of any curvatures at the sites."""
        weights = np.zeros((*self.demand.shape, 3, 3))
        weights[tuple(np.transpose(self.entries))] = 1
        return weights

    def of_fixed_rf(self, layout: Layout) -> Array:
        """What the metal that is always at rf adds to each row, shape (m,)."""
        if layout.fixed_rf.is_empty:
            return np.zeros(len(self.scale))
        return self.measured(layout.field_of(layout.fixed_rf))

    def measured(self, field: Field) -> Array:
        """Each row's derivative in `field`, shape (m,)."""
        # Probes that ask the same are evaluated together.
        alike = defaultdict(list)
        for index, (_, names) in enumerate(self.probes):
            alike[SITE_ROWS if len(names) > 1 else names].append(index)
        values = {}
        for names, indices in alike.items():
            points = np.array([self.probes[index][0] for index in indices])
            for index, found in zip(indices, field.at(points, names), strict=True):
                values[index] = dict(zip(names, found, strict=True))
        return np.array(
            [values[index][name] for index, (_, names) in enumerate(self.probes) for name in names]
        )


def _bounds(constraints: Sequence[Constraint]) -> tuple[list[_Bound], list[_Bound]]:
    """The equalities, and the inequalities."""
    equalities = []
    inequalities = []
    for constraint in constraints:
        lower = constraint.lower
        upper = constraint.upper
        if lower is not None and lower == upper:
            equalities.append(_Bound(constraint, 1, lower))
            continue
        if lower is not None:
            inequalities.append(_Bound(constraint, 1, lower))
        if upper is not None:
            inequalities.append(_Bound(constraint, -1, upper))
    return equalities, inequalities


def stacked(probes: Sequence[Probe], size: int, rows_of: Callable[[Probe], Array]) -> Array:
    """The rows of all probes, written into one matrix (m, `size`) without a second copy."""
    # Probes at the same point, or at the same height, can share work.
    runs = []
    count = 0
    for point, at_point in groupby(probes, key=lambda probe: tuple(probe[0])):
        asked = [names for _, names in at_point]
        runs.append(_Run(np.array(point), sum(asked, ()), first_row=count, probes=len(asked)))
        count += len(runs[-1].names)

    if len(runs) == 1:
        (run,) = runs
        tick(run.probes)
        return rows_of((run.point, run.names)).reshape(count, size)
    rows = np.empty((count, size))
    for run in sorted(runs, key=lambda run: run.point[2]):
        found = rows_of((run.point, run.names)).reshape(-1, size)
        rows[run.first_row : run.first_row + len(found)] = found
        tick(run.probes)
    return rows


class _Run(NamedTuple):
    """Probes in a row that are at the same point."""

    point: Array
    names: tuple[str, ...]
    first_row: int
    probes: int
