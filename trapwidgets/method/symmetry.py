"""The point groups of finite arrays: turns about an upright axis, and upright mirrors.

A group of G members cuts the plane into G equal wedges. Whatever shares the symmetry need only be
worked out in the first of them. The places onto which the group maps a point are its *orbit*.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.geometry import joined, polygonal, polygons_in, without

_SAME_ANGLE = 1e-5
_SAME_OUTLINE = 1e-9  # heights by which an outline and its image may lie apart, on average
_OVERLAP = 1e-11  # of the metal's size, by which wedges overlap so that they join without a slit


@dataclass(frozen=True)
class Symmetry:
    """So many `turns` about `centre`; and as many mirrors, if the angle of one is given."""

    centre: tuple[float, float] = (0, 0)
    turns: int = 1
    mirror: float | None = None  # in radians from x

    def __len__(self) -> int:
        return self.turns if self.mirror is None else 2 * self.turns

    @property
    def is_trivial(self) -> bool:
        return len(self) == 1

    @cached_property
    def matrices(self) -> Array:
        """What each member does to a vector, shape (G, 3, 3). The identity is the first."""
        rotations = [_rotation(2 * np.pi * turn / self.turns) for turn in range(self.turns)]
        if self.mirror is None:
            return np.array(rotations)
        reflection = _rotation(2 * self.mirror) @ np.diag([1, -1, 1])
        return np.array([*rotations, *(rotation @ reflection for rotation in rotations)])

    @property
    def is_mirrored(self) -> Array:
        """Which members (G,) swap left and right."""
        return np.arange(len(self)) >= self.turns

    @property
    def generators(self) -> list[int]:
        """The members from which all others follow: the least turn, and one mirror."""
        least_turn = [1] if self.turns > 1 else []
        return least_turn if self.mirror is None else [*least_turn, self.turns]

    def images(self, points: Array) -> Array:
        """Where each member takes points (P, 2 or 3), shape (G, P, 2 or 3)."""
        if self.is_trivial:
            return points[None]
        size = points.shape[-1]
        centre = np.append(self.centre, 0)[:size]
        return (points - centre) @ self.matrices[:, :size, :size].swapaxes(1, 2) + centre

    def partners(self, points: Array, tolerance: Array | float) -> Array:
        """For points (P, 3), the index (G, P) of the one at each image; −1 where there is none."""
        if self.is_trivial or not len(points):
            return np.tile(np.arange(len(points)), (len(self), 1))
        distances, indices = KDTree(points).query(self.images(points))
        return np.where(distances <= tolerance, indices, -1)

    def leaders(self, points: Array, tolerance: Array | float) -> tuple[Array, Array]:
        """For each point (P, 3), the first of its orbit, and a member that takes that one to it."""
        partners = self.partners(points, tolerance)
        own = np.arange(len(points))
        leaders = np.where(partners < 0, own, partners).min(axis=0, initial=len(points))
        leads_there = partners[:, leaders] == own
        return np.where(leads_there.any(axis=0), leaders, own), leads_there.argmax(axis=0)

    def subgroups(self) -> list["Symmetry"]:
        """Itself and all groups within it, the largest first."""
        steps = np.pi * np.arange(self.turns) / self.turns
        mirrors = [] if self.mirror is None else (self.mirror + steps).tolist()
        return _groups(self.centre, self.turns, mirrors)

    # The first wedge.

    @property
    def frame(self) -> Array:
        """Unit vectors (rows) along the wedge's first side, and across that into the wedge."""
        return _rotation(self.mirror or 0)[:2, :2].T

    def beyond_wedge(self, points: Array) -> Array:
        """How far points (..., 2 or 3) lie from the wedge; 0 within it."""
        along, across = np.moveaxis((points[..., :2] - self.centre) @ self.frame.T, -1, 0)
        half_opening = np.pi / len(self)
        from_middle = np.abs(np.angle((along + 1j * across) * np.exp(-1j * half_opening)))
        return np.hypot(along, across) * np.sin((from_middle - half_opening).clip(0, np.pi / 2))

    @cached_property
    def _inward(self) -> Array:
        """Unit vectors (2, 2) across each of the wedge's two sides."""
        opening = 2 * np.pi / len(self)
        return np.array([[0, 1], [np.sin(opening), -np.cos(opening)]]) @ self.frame

    def within_sides(self, points: Array) -> Array:
        """How far points (P, 2) lie on the inner side of each of those lines, shape (P, 2)."""
        return (points - self.centre) @ self._inward.T

    def onto_nearest_side(self, points: Array) -> Array:
        distances = self.within_sides(points)
        sides = np.abs(distances).argmin(axis=1)
        return points - distances[np.arange(len(points)), sides, None] * self._inward[sides]

    def in_wedge(self, area: Geometry) -> Geometry:
        """The part of `area` in the wedge."""
        if self.is_trivial or area.is_empty:
            return area
        reach = 2 * np.linalg.norm(shapely.get_coordinates(area) - self.centre, axis=1).max()
        angles = np.linspace(0, 2 * np.pi / len(self), 5)
        arc = reach * np.column_stack([np.cos(angles), np.sin(angles)])
        corners = np.vstack([[0, 0], arc]) @ self.frame + self.centre
        return polygonal(area & Polygon(corners))

    # Areas.

    def image_of(self, area: Geometry, member: int) -> Geometry:
        matrix = self.matrices[member, :2, :2]
        return shapely.transform(area, lambda xy: (xy - self.centre) @ matrix.T + self.centre)

    def maps_onto_itself(self, area: Geometry, height: float) -> bool:
        """Whether `area` has this symmetry, as far as an ion at that height can tell."""
        if area.is_empty:
            return True
        allowed = _SAME_OUTLINE * height * area.length
        images = (shapely.make_valid(self.image_of(area, member)) for member in self.generators)
        return all(without(polygonal(image), area).area <= allowed for image in images)

    def unfolded(self, area: Geometry) -> Geometry:
        """`area`, which lies in the wedge, joined with all its images."""
        if self.is_trivial or area.is_empty:
            return area
        overlap = _OVERLAP * np.abs(area.bounds).max()
        widened = self._widened(area, overlap)
        images = [shapely.make_valid(self.image_of(widened, g)) for g in range(len(self))]
        # Each seam leaves a notch as small as the overlap, and a vertex on any straight edge.
        whole = joined(images)
        without_notches = shapely.simplify(whole, 10 * overlap, preserve_topology=False)
        return polygonal(without_notches if without_notches.is_valid else whole)

    def _widened(self, area: Geometry, overlap: float) -> Geometry:
        """With its vertices on the wedge's two sides moved outward."""

        def widen(points: Array) -> Array:
            is_on_side = self.within_sides(points) < overlap
            return points - overlap * is_on_side @ self._inward

        return shapely.MultiPolygon(polygons_in(shapely.transform(area, widen)))


NONE = Symmetry()


def possible_around(points: Array, tolerance: float) -> list[Symmetry]:
    """The groups that points (P, 3) may have, judged by the outermost ones; the largest first.

    Points on one upright line have every turn and mirror, for which those of a square stand.
    """
    centre = points[:, :2].mean(axis=0)
    offsets = (points[:, :2] - centre) @ [1, 1j]
    radii = np.abs(offsets)
    if radii.max() <= tolerance:
        return Symmetry(tuple(centre.tolist()), turns=4, mirror=0).subgroups()
    angles = np.angle(offsets[radii >= radii.max() - 2 * tolerance])
    # A mirror takes the first of them to some other, and so lies half way between the two.
    mirrors = (angles[0] + angles) / 2
    return _groups(tuple(centre.tolist()), len(angles), mirrors.tolist())


def largest(groups: Sequence[Symmetry], holds: Callable[[Symmetry], bool]) -> Symmetry:
    """The first of the groups that holds."""
    return next((group for group in groups if not group.is_trivial and holds(group)), NONE)


def _groups(centre: tuple[float, float], most: int, mirrors: list[float]) -> list[Symmetry]:
    """Those whose turns divide `most`, with each of these mirrors or none; the largest first."""
    groups = []
    for turns in range(1, most + 1):
        if most % turns == 0:
            # Of the mirrors that a group has, the one next to x stands for all.
            between = np.pi / turns
            angles = (np.array(mirrors) + _SAME_ANGLE) % between - _SAME_ANGLE
            _, firsts = np.unique((angles / _SAME_ANGLE).round(), return_index=True)
            groups += [Symmetry(centre, turns, angle) for angle in angles[firsts].tolist()]
            groups.append(Symmetry(centre, turns))
    return sorted(groups, key=len, reverse=True)


def _rotation(angle: float) -> Array:
    """About z. Right angles come out exact."""
    cosine = np.cos(angle)
    sine = np.sin(angle)
    matrix = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    return np.where(np.abs(matrix) < 1e-15, 0, matrix)
