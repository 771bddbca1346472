"""The best trap shapes that climbs from several starts find, and the proved optimum for them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from trapwidgets.checks import Array, finite
from trapwidgets.errors import NoOptimum
from trapwidgets.method.curvature import is_too_soft, principal_curvatures
from trapwidgets.method.design import Design, patches_of
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.shapes.climb import Slope
from trapwidgets.method.shapes.families import (
    Family,
    families_of,
    round_and_upright,
    strengths_of,
    with_curvatures,
)
from trapwidgets.method.solve.invariance import kept_part, symmetry_of
from trapwidgets.method.solve.kinds import KINDS
from trapwidgets.method.solve.optimum import optimum_of
from trapwidgets.progress import tick, working_on

DEFAULT_MIN_RATIO = 0.5
LEAST_RATIO = 0.03  # below it, a trap is as good as linear
MAX_SHAPES = 24  # sites that no symmetry makes equal
_MAX_ALTERNATIVES = 4
_WORTH_KEEPING = 0.5  # of the best κ
_TIE = 1e-4  # of κ: for no more than this, the given shapes stay
_EVEN = 0.02  # of a frequency: sites that differ less do so only because the climb has ended
# Two optima that agree this well are one, turned or mirrored.
_SAME_SCALE = 0.01
_SAME_SHAPE = 0.08  # in the ratios, and in the vertical parts of the axes


def checked_ratio(name: str, min_ratio: float) -> float:
    if not LEAST_RATIO <= finite(name, min_ratio) <= 1:
        raise ValueError(
            f"{name} is a site's lowest frequency over its middle one, and must lie from "
            f"{LEAST_RATIO} to 1; got {min_ratio:g}"
        )
    return float(min_ratio)


def check_shapeable(layout: Layout, constraints: Sequence[Constraint] = ()) -> None:
    """Refuse a layout whose shapes cannot be chosen."""
    if layout.given:
        raise ValueError('shapes="free" needs a Lattice or a FiniteArray, and not given electrodes')
    if is_too_soft(np.linalg.eigvalsh(layout.curvatures)).any():
        raise ValueError(
            'shapes="free" keeps the strengths of point traps, and a site here is linear'
        )
    if (count := len(families_of(layout, constraints)[0].leaders)) > MAX_SHAPES:
        raise ValueError(
            f'shapes="free" takes up to {MAX_SHAPES} sites that no symmetry makes equal, and this '
            f"layout has {count}"
        )


def with_free_shapes(given: Design, min_ratio: float, progress: bool | None = False) -> Design:
    """The optimum for the best shapes found, with the others as its `alternatives`.

    `given` is the optimum for the given shapes, which competes if those meet `min_ratio`.
    """
    layout = given.layout
    check_shapeable(layout, given.constraints)
    tops = _distinct(sorted(_tops(given, min_ratio, progress), key=lambda top: -top[0]))
    designs = []
    with working_on("shapes: optima", len(tops), progress):
        for _, curvatures in tops:
            with suppress(NoOptimum):  # coarse patches met the demands only just
                even = curvatures if layout.cell is None else _evened(curvatures)
                shaped = with_curvatures(layout, even)
                designs.append(
                    optimum_of(
                        shaped, *patches_of(given), constraints=given.constraints, progress=False
                    )
                )
            tick()
    designs.sort(key=lambda design: -abs(design.scale))

    beats_them = not designs or abs(given.scale) > (1 - _TIE) * abs(designs[0].scale)
    if beats_them and _ratios(layout.curvatures).min() >= min_ratio * (1 - 1e-9):
        designs = [
            given,
            *(design for design in designs if not _are_alike(_top(design), _top(given))),
        ]
    if not designs:
        raise NoOptimum(f"no shapes were found that meet the demands with min_ratio={min_ratio:g}")
    best, *others = designs
    note = (
        "The traps' shapes are the best that a local search found from several starts, and better "
        "ones may exist. For these shapes, the electrode is the optimum."
    )
    alternatives = tuple(design.layout for design in others[:_MAX_ALTERNATIVES])
    return replace(best, alternatives=alternatives, notes=(*best.notes, note))


def _tops(given: Design, min_ratio: float, progress: bool | None) -> Iterator[tuple[float, Array]]:
    """C and the curvatures that each climb ends on."""
    layout = given.layout
    families = families_of(layout, given.constraints)
    rng = np.random.default_rng(0)
    climbs = [(family, [layout.curvatures, *family.starts(rng)]) for family in families]
    if not any(family.has(layout.curvatures) for family in families):
        group = kept_part(symmetry_of(layout), layout, given.constraints)
        climbs.append((Family(layout, group, np.ones(len(group))), [layout.curvatures]))
    climbs = [climb for climb in climbs if len(climb[0].leaders) <= MAX_SHAPES]

    _, basis_type = KINDS[layout.kind]
    basis = basis_type.for_a_glance(round_and_upright(layout))
    assert basis
    with working_on("shapes: climbs", sum(len(starts) for _, starts in climbs), progress):
        for family, starts in climbs:
            slope = Slope(family, basis, given.constraints, min_ratio)
            for start in starts:
                yield slope.climbed(start, rng)
                tick()


def _evened(curvatures: Array) -> Array:
    """With the very same frequency ratios at all sites at which the climb left them nearly equal.

    An array's families make equivalent sites equal. A lattice's are not known to them.
    """
    scales = np.sign(np.linalg.det(curvatures)) * strengths_of(curvatures)
    values, axes = np.linalg.eigh(curvatures / scales[:, None, None])
    are_alike = np.abs(values[:, None] / values - 1).max(axis=-1) < _EVEN
    _, groups = connected_components(are_alike)
    values = np.array([values[groups == group].mean(axis=0) for group in groups])
    values *= (scales / np.cbrt(values.prod(axis=1)))[:, None]
    return axes * values[:, None] @ axes.mT


def _ratios(curvatures: Array) -> Array:
    weakest, middle, _ = principal_curvatures(curvatures).T
    return weakest / middle


def _top(design: Design) -> tuple[float, Array]:
    return abs(design.scale), np.sign(design.scale) * design.layout.curvatures


def _are_alike(first: tuple[float, Array], second: tuple[float, Array]) -> bool:
    def traits(curvatures: Array) -> Array:
        """What no turn, mirror or change of order alters."""
        sizes = np.linalg.norm(curvatures, axis=(1, 2))
        return np.sort([_ratios(curvatures), np.abs(curvatures[:, 2, 2]) / sizes], axis=1)

    has_same_scale = np.isclose(first[0], second[0], rtol=_SAME_SCALE, atol=0)
    return bool(has_same_scale and np.abs(traits(first[1]) - traits(second[1])).max() < _SAME_SHAPE)


def _distinct(tops: list[tuple[float, Array]]) -> list[tuple[float, Array]]:
    """The first few of the `tops`, which are in order, without their copies."""
    kept: list[tuple[float, Array]] = []
    for top in tops:
        if top[0] > _WORTH_KEEPING * tops[0][0] and not any(_are_alike(top, each) for each in kept):
            kept.append(top)
    return kept[: 1 + _MAX_ALTERNATIVES]
