"""The quadratic program for one move of the outlines, solved by PIQP.

It has a few dense rows, the sites' demands, and many sparse ones, the limits of a design rule.
HiGHS's method for quadratic programs changes one row at a time, and thousands are active here.
PIQP is an interior-point method (Schwan, Jiang, Kuhn and Jones, IEEE CDC 2023, 1088).

With all rows R, and the moves u in units in which the objective is C − ½|u|², the best move is
u = λ·R. The multipliers λ solve the dual program:

    minimise ½ λ·(R·Rᵀ + give)·λ − λ·floor,    with λ·demand = 1, and λ ≥ 0 for each inequality.

The small `give` lets each row yield, so that there is always a solution. Limits that are far apart
on the outlines share no vertex, so R·Rᵀ is a band with a dense border. PIQP's multistage solver
makes use of that, and is seven times quicker than its general one on thirty sites.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from trapwidgets.checks import Array
from trapwidgets.method.solve.program import Program

_DEMANDS_GIVE = 1e-11
_LIMITS_GIVE = 1e-2
_KKT_SOLVERS = "sparse_multistage", "sparse_ldlt"  # a PIQP without BLASFEO has only the second
_SETTLED = 1e-7  # what the rows and C may be missed by


@dataclass(frozen=True, eq=False)
class Limits:
    """Inequalities on the moves u: rows·u + slack ≥ 0."""

    rows: sparse.csr_array
    slack: Array

    def per(self, lengths: Array | float) -> Self:
        """Each row in units of a length."""
        weights = np.ones(len(self.slack)) / lengths
        return type(self)(sparse.diags_array(weights) @ self.rows, weights * self.slack)

    def where(self, chosen: Array) -> Self:
        """Only the chosen rows, by a mask or by their indices."""
        return type(self)(self.rows[chosen], self.slack[chosen])

    def banded(self) -> Self:
        """In the order that keeps rows with a common vertex closest together."""
        if not len(self.slack):
            return self
        touching = sparse.csr_matrix(abs(self.rows) @ abs(self.rows).T)
        return self.where(reverse_cuthill_mckee(touching, symmetric_mode=True))

    def for_orbits(self, leaders: Array, orbits: Array) -> Self:
        """On one move for each of the vertices' `orbits` (N,). Rows on no leader are images."""
        count = len(orbits)
        spread = sparse.csr_array((np.ones(count), orbits, np.arange(count + 1)))
        is_leader = np.zeros(count)
        is_leader[leaders] = 1
        kept = self.where(abs(self.rows) @ is_leader > 0)
        return type(self)(kept.rows @ spread, kept.slack)

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        rows = sparse.vstack([part.rows for part in parts], format="csr")
        return cls(rows, np.concatenate([part.slack for part in parts]))


@dataclass(frozen=True, eq=False)
class Move:
    """The solution of one quadratic program."""

    distances: Array  # u, of each vertex
    gain: float  # in C
    dual: Array  # of the demands
    yielded: float  # by how much the worst limit had to give way


def best_move(program: Program, limits: Limits, stiffness: Array) -> Move:
    """The u and C with the largest C − ½ Σ stiffness·u².

    `program` has its usual rows, on u in place of θ. If PIQP fails, the move has `yielded` wholly.
    """
    limits = limits.banded()
    count = len(limits.slack)
    unit = stiffness**-0.5
    size = np.linalg.norm(program.demand)
    thin = limits.rows @ sparse.diags_array(unit)
    dense = program.rows * unit / size

    # The limits come first, and the demands form the border. PIQP reads the upper triangle.
    band = thin @ thin.T + _LIMITS_GIVE * sparse.diags_array(np.ones(count))
    corner = dense @ dense.T + _DEMANDS_GIVE * np.eye(len(dense))
    gram = sparse.block_array([[band, thin @ dense.T], [None, corner]])
    floor = np.append(-limits.slack, program.floor / size)
    demand = np.append(np.zeros(count), program.demand / size)
    lowest = np.zeros(len(floor))
    lowest[count : count + program.equalities] = -np.inf

    problem = {"P": sparse.csc_matrix(gram), "c": -floor, "A": sparse.csc_matrix(demand)}
    for name in filter(partial(hasattr, piqp.KKTSolver), _KKT_SOLVERS):
        solver = piqp.SparseSolver()
        solver.settings.kkt_solver = getattr(piqp.KKTSolver, name)
        solver.settings.eps_abs = _SETTLED
        solver.settings.eps_duality_gap_abs = _SETTLED
        solver.setup(**problem, b=np.ones(1), x_l=lowest)
        if solver.solve() == piqp.PIQP_SOLVED:
            break
    else:
        return Move(np.zeros(len(unit)), 0, np.zeros(len(dense)), yielded=np.inf)

    of_limits, of_demands = np.split(solver.result.x, [count])
    distances = (of_limits @ thin + of_demands @ dense) * unit
    (multiplier,) = solver.result.y  # that of λ·demand = 1 is −C
    yielded = -(limits.rows @ distances + limits.slack).min(initial=0)
    return Move(distances, -float(multiplier), of_demands / size, yielded)
