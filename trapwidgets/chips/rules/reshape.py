"""Moving outlines along their normals until they meet both a design rule and the demands.

This is sequential quadratic programming (Nocedal and Wright, Numerical Optimization, ch. 18). Each
move is the best one for a linear model of the field and of the rule. What it costs beyond that
model is the slope of the switching function, which the last move's dual gives.

The rule is a disc that must roll along the outlines. It starts as small as one that already does,
and grows with them. Then the last errors are mended, with the same vertices throughout.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.rules.clearance import TURN, Clearance
from trapwidgets.chips.rules.discs import filleted
from trapwidgets.chips.rules.loops import Loops
from trapwidgets.chips.rules.quadratic import Limits, Move, best_move
from trapwidgets.chips.rules.sensitivity import Sensitivity
from trapwidgets.geometry import polygonal, tiled
from trapwidgets.method.design import Design
from trapwidgets.method.solve.invariance import region_under
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.progress import tick

_MARGIN = 1.02  # on the rule: widths are held between vertices, and edges cut inside of those

# The vertices.
_LONGEST_EDGE = 0.06  # over its distance to the nearest site
_GRAIN = 1e-3  # heights: traced outlines are no more exact than this
_SHARPEST = 2 * TURN  # radians at a vertex
_CROWDED = 0.3  # of the wanted spacing: below this, the vertices are laid anew
_SPARSE = 1.5  # and above this

# Growing the disc.
_MOVES = 35
_GROWTH = 1.3  # of the disc in one move; less after one that asked too much
_LEAST_GROWTH = 1.025
_YIELDED = 0.01  # a move asks too much if a limit must give way by this
_STUCK = 0.03  # or if only this share of it is safe
_NEARLY = 0.9  # of the disc's radius
_WORTH_A_MOVE = 3e-4  # of C
_LEAST_STIFFNESS = 0.1  # of the usual, so that a flat switching function allows no leaps

# Mending.
_MENDING_MOVES = 20
_FULLY = 0.995  # of the disc's radius
_STIFFENING = 3  # with each move, which then only mends what the last one missed


@dataclass(frozen=True, eq=False)
class _Grown:
    """Outlines along which the whole disc about rolls, and each vertex's stiffness."""

    loops: Loops
    stiffness: Array


class Reshaper:
    """Reshapes metal for the demands of a `design`.

    `widths_met` gathers the rules that were about met on the way, also to one that was not.
    With a `symmetry`, which must have a mirror, the vertices of each orbit move alike. Kernels and
    stiffnesses are then those of one vertex of each.
    """

    def __init__(self, design: Design, symmetry: Symmetry = NONE) -> None:
        self.design = design
        self.widths_met: list[float] = []
        region = region_under(design.workings.basis.symmetry, design.layout)
        self._layout = design.layout.changed(region=region)
        self._symmetry = symmetry
        self._sensitivity = Sensitivity(design, symmetry)

    def reshaped(self, start: Geometry, width: float) -> Geometry | None:
        """Metal with the islands and holes of `start` that meets all; None if none was found."""
        radius = _MARGIN * width / 2
        loops = self._first_loops(start, radius)
        if loops is None:
            return None
        grown = self._grown(loops, radius)
        if grown is None:
            return None
        return self._mended(grown, radius)

    def _first_loops(self, start: Geometry, radius: float) -> Loops | None:
        height = self._layout.sizes.min()
        loops = Loops.around(start, self._layout.cell)
        loops = loops.simplified(min(_GRAIN * height, radius / 10), _LONGEST_EDGE * height)
        if not loops.paths:
            return None
        spacings = self._spacings(Clearance(loops, radius))
        loops = replace(loops, symmetry=self._symmetry)
        return loops.resampled(spacings, smooth=False).blunted(_SHARPEST)

    def _grown(self, loops: Loops, radius: float) -> _Grown | None:
        """Move the outlines for ever larger discs, up to this `radius`; None if they get stuck."""
        dual = None
        growth = _GROWTH
        held = 0.0  # the radius that the last move was made for, if it was taken
        for _ in range(_MOVES):
            rolling = Clearance(loops, radius).met * radius  # of the largest disc that rolls now
            aim = np.clip(growth * rolling, held, radius)
            clearance = self._evened(Clearance(loops, aim))
            kernels = self._kernels(clearance.loops)
            stiffness = self._stiffness(clearance, kernels, dual)
            excess = self._sensitivity.excess(self._metal(clearance.loops, radius))
            move = self._move(clearance, kernels, stiffness, excess)
            share = clearance.safe_share(move.distances)

            if move.yielded > _YIELDED or share < _STUCK:
                growth = np.sqrt(min(growth, aim / rolling))
                held = 0.0
                if growth < _LEAST_GROWTH:
                    return None
                continue

            loops = clearance.loops.moved(share * move.distances)
            dual = move.dual if dual is None else dual + share * (move.dual - dual)
            held = aim
            if share == 1:
                self.widths_met.append(2 * min(rolling, radius) / _MARGIN)
                has_arrived = held == radius and clearance.met > _NEARLY
                if has_arrived and abs(move.gain) < _WORTH_A_MOVE:
                    break
        return _Grown(loops, stiffness) if held == radius else None

    def _mended(self, grown: _Grown, radius: float) -> Geometry | None:
        """Newton's method on the demands and the rule; None if it does not converge."""
        sensitivity = self._sensitivity
        loops = grown.loops
        stiffness = grown.stiffness
        for _ in range(_MENDING_MOVES):
            clearance = Clearance(loops, radius)
            metal = self._metal(loops, radius)
            excess = sensitivity.excess(metal)
            meets_rule = clearance.met > _FULLY
            if meets_rule and sensitivity.is_negligible(excess) and sensitivity.holds_nulls(metal):
                return metal
            move = self._move(clearance, self._kernels(loops), stiffness, excess)
            if move.yielded > _YIELDED:
                break
            loops = loops.moved(clearance.safe_share(move.distances) * move.distances)
            if meets_rule:
                stiffness = stiffness * _STIFFENING
        return None

    def _move(self, clearance: Clearance, kernels: Array, stiffness: Array, excess: Array) -> Move:
        """The best move that cancels the rows' `excess`, and keeps the rule and the walls."""
        tick()
        loops = clearance.loops
        limits = Limits.joined(clearance.limits(), clearance.wall_limits(self._walls))
        # Within the fixed rf, a vertex's move changes no metal.
        is_free = ~shapely.dwithin(self._layout.fixed_rf, shapely.points(loops.points), 0)

        # The program is that of one wedge, with its share of each orbit and of the excess.
        leaders, orbits = loops.orbits
        wedges = len(self._symmetry)
        swept = np.bincount(orbits, loops.swept) / wedges
        rows = kernels * swept * is_free[leaders]
        program = replace(self._sensitivity.program.with_rows(rows), floor=-excess / wedges)
        if wedges > 1:
            limits = limits.for_orbits(leaders, orbits)
        move = best_move(program, limits, stiffness * swept)
        return replace(move, distances=move.distances[orbits], gain=wedges * move.gain)

    def _kernels(self, loops: Loops) -> Array:
        leaders, _ = loops.orbits
        return self._sensitivity.kernels(loops.points[leaders])

    def _metal(self, loops: Loops, radius: float) -> Geometry:
        """All the rf: that within the loops where it is allowed, and the fixed."""
        metal = loops.metal()
        if not self._walls.is_empty:
            metal = polygonal(metal & self._layout.allowed)
        metal = filleted(metal, self._layout, 2 * radius)
        if self._layout.fixed_rf.is_empty:
            return metal
        # Fillets are drawn from arcs whose vertices have no symmetry.
        return self._symmetry.unfolded(self._symmetry.in_wedge(metal))

    def _stiffness(self, clearance: Clearance, kernels: Array, dual: Array | None) -> Array:
        """At each vertex: moving a unit length of outline by u costs about stiffness·u²/2 of C."""
        sensitivity = self._sensitivity
        loops = clearance.loops
        leaders, _ = loops.orbits
        points = loops.points[leaders]
        distances = sensitivity.site_distances(points)
        demand = np.linalg.norm(sensitivity.program.demand)
        usual = np.linalg.norm(kernels, axis=0) / demand / distances
        if dual is None:
            return usual
        switching = dual @ kernels
        step = _GRAIN * distances
        beside = dual @ sensitivity.kernels(points + step[:, None] * loops.normals[leaders])
        slope = np.abs(beside - switching) / step
        # Off its zero line the switching function pulls at a vertex, but no further than this.
        longest_pull = np.minimum(distances / 4, 2 * clearance.radius)
        return _LEAST_STIFFNESS * usual + slope + np.abs(switching) / longest_pull

    def _evened(self, clearance: Clearance) -> Clearance:
        """The same, with the vertices laid anew if they have become uneven."""
        loops = clearance.loops
        spacings = self._spacings(clearance)
        ratios = loops.swept / spacings
        is_even = ratios.min() > _CROWDED and ratios.max() < _SPARSE
        if is_even and np.abs(loops.turns).max() <= _SHARPEST:
            return clearance
        return Clearance(loops.resampled(spacings).blunted(_SHARPEST), clearance.radius)

    def _spacings(self, clearance: Clearance) -> Array:
        distances = self._sensitivity.site_distances(clearance.loops.points)
        return clearance.spacings(coarsest=_LONGEST_EDGE * distances)

    @cached_property
    def _walls(self) -> Geometry:
        """The lines beyond which no rf is allowed."""
        layout = self._layout
        if layout.cell is None:
            return layout.allowed.boundary
        reserved = polygonal(layout.region - layout.allowed)
        return tiled(reserved, layout.cell, range(-2, 3), range(-2, 3)).boundary
