"""What came out: a layout, its electrodes and their field."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, ClassVar, Literal, Protocol, TypeVar

import numpy as np
from shapely import Geometry, Polygon

from trapwidgets.cautions import caution
from trapwidgets.checks import Array, not_negative, read_only
from trapwidgets.errors import NoPolygons
from trapwidgets.geometry import polygons_in
from trapwidgets.hooks import hook
from trapwidgets.method.curvature import has_null, strength_of
from trapwidgets.method.fields.base import Field
from trapwidgets.method.gaps import Gaps
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.size import refuse_metres

T = TypeVar("T")
Refinement = Literal["suppress_spurious", "deepen"]
"""The functions that add constraints to a design, after those that it has."""


class Metal(Protocol):
    """Where a design's rf polygons come from."""

    def sketch(self) -> Geometry:
        """Outlines that are quick to get, and good enough to draw."""

    def exact(self) -> tuple[Geometry, str]:
        """Outlines that make the traps, and what the user must know about them, if anything."""


@dataclass(frozen=True)
class GivenMetal:
    """Polygons as they are. Unless `polished`, they are only fit to draw, and `caveat` says why."""

    geometry: Geometry
    caveat: str = ""
    polished: bool = True

    def sketch(self) -> Geometry:
        return self.geometry

    def exact(self) -> tuple[Geometry, str]:
        if not self.polished:
            raise NoPolygons(self.caveat)
        return self.geometry, self.caveat


@dataclass(frozen=True, eq=False)
class Workings:
    """The package's side of a design.

    Attributes:
        metal: its polygons.
        basis: its patches, if it has any.
        known: what is `remembered` of it.
        added_by: for each of its constraints that is not the user's own, the refinement behind it.
        recipe: how it was made; None for given electrodes and rings.
        gaps: all metal as it was drawn, if its gaps were shared.
        mask_gap: the space between the electrodes of its mask, in layout units.
        drive: how a recipe asked for its `settings`, which may be to have them chosen.
    """

    metal: Metal
    basis: Any = None
    known: dict[Any, Any] = dataclasses.field(default_factory=dict)
    added_by: Mapping[Constraint, Refinement] = dataclasses.field(default_factory=dict)
    recipe: Any = None
    gaps: Gaps | None = None
    mask_gap: float = 0.0
    drive: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """What the analyses keep is large, holds locks, and can be computed again."""
        return vars(self) | {"known": {}}


@dataclass(frozen=True, eq=False)
class Trap:
    """A trap that nobody asked for.

    Attributes:
        position: (x, y, z) in layout units; on a lattice, within the cell.
        kappa: its dimensionless curvature, at its own height.
        is_null: True at an rf null; False at a minimum of the pseudopotential where
            the field is not zero, so that an ion has micromotion.
        eta: for such a minimum, its dimensionless depth; None for a null.
    """

    position: Array
    kappa: float
    is_null: bool = True
    eta: float | None = None

    def __post_init__(self) -> None:
        read_only(self.position)


@dataclass(frozen=True, eq=False)
class Suppression:
    """What `suppress_spurious` did.

    Attributes:
        cost: the fraction of κ that was given up.
        removed: the spurious nulls that are gone, where they were.
        remaining: the spurious nulls of the new design.
        minima: the new design's minima that are not nulls, each with its depth.
    """

    cost: float
    removed: tuple[Trap, ...]
    remaining: tuple[Trap, ...]
    minima: tuple[Trap, ...]


class Reshaping(Protocol):
    """What was done to an optimum's outlines, and is done again when it is solved again."""

    __dataclass_fields__: ClassVar[dict[str, Any]]  # its figures, which a saved design stores

    @property
    def min_feature(self) -> float: ...

    @property
    def cost(self) -> float: ...

    def note(self, length_text: Callable[[float], str] = ...) -> str:
        """What it did, and at what price. `length_text` writes a length in layout units."""

    def applied_to(self, optimum: "Design", context: str = "") -> "Design":
        """The same for another optimum; or `NoOptimum`, whose message begins with `context`."""


@dataclass(frozen=True)
class Deepening:
    """What `deepen` did.

    Attributes:
        gain: the factor by which the shallowest site became deeper; 1 if nothing was gained.
        cost: the fraction of κ that was given up.
        eta_before, eta: the least depth of any site, as η at the lowest site's height.
        barrier_before, barrier: the lowest barrier between two sites, as an η; None if there
            is only one site, or none was found.
    """

    gain: float
    cost: float
    eta_before: float
    eta: float
    barrier_before: float | None
    barrier: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """An rf electrode for a layout, from `optimize`, `evaluate` or `load`.

    Attributes:
        layout: what was wanted. Its curvatures have any signs and shapes that were chosen.
        field: the potential of `pattern`, or of the polygons if there is no pattern.
        kappa: the dimensionless curvature of each site, shape (M,); NaN where it has no null,
            and 0 for a linear trap.
        nulls: where each site's rf null lies, in layout units, shape (M, 3), or NaN.
        scale: C in Φ″ = C·U_rf·Γ, in 1/unit² per unit of Γ; a best fit after `evaluate`.
        gap: the relative distance to the proven bound on C; None after `evaluate` or a rule.
        pattern: each patch's potential in U_rf: shape (n₁, n₂) or (n₁, n₂, 2) on a lattice,
            else (N,). None for polygons.
        constraints: the extra constraints that it meets.
        notes: what the user must know, in plain sentences.
        suppression: the report of `suppress_spurious`, or None.
        rule: the design rule that it meets and its cost, or None.
        deepening: the report of `deepen`, or None.
        alternatives: with `shapes="free"`, the layouts of the other optima found, best first.
        radii: for a ring design, the inner and the outer radius in layout units; else None.
        settings: the arguments of its `OperatingPoint`, if it was saved with one or comes from a
            widget or a search; else None.
    """

    layout: Layout
    field: Field
    kappa: Array
    nulls: Array
    scale: float
    gap: float | None = None
    pattern: Array | None = None
    constraints: tuple[Constraint, ...] = ()
    notes: tuple[str, ...] = ()
    suppression: Suppression | None = None
    rule: Reshaping | None = None
    deepening: Deepening | None = None
    alternatives: tuple[Layout, ...] = ()
    radii: tuple[float, float] | None = None
    settings: dict[str, Any] | None = None
    workings: Workings

    def __post_init__(self) -> None:
        read_only(self.kappa, self.nulls, self.pattern)

    @cached_property
    def electrodes(self) -> tuple[Polygon, ...]:
        """The rf metal, on a lattice that of one cell, as shapely polygons in layout units.

        An optimum's outlines are polished on first use, until they hold each null within
        10⁻⁵ z of its site; a ValueError says so if they cannot. A warning says so if their
        κ differs from `kappa` by more than 0.2 %.
        """
        geometry, caveat = self.workings.metal.exact()
        if caveat:
            caution(caveat, stacklevel=3)
        return tuple(polygons_in(geometry))

    @property
    def rf(self) -> tuple[str, ...]:
        """For an `ElectrodeSet`, the names of the electrodes that are nearer rf than ground."""
        return tuple(name for name, value in self._wiring.items() if abs(value) >= 0.5)

    @property
    def unrailed(self) -> dict[str, float]:
        """For an `ElectrodeSet`, the potentials in U_rf of those at neither 0 nor 1."""
        return {name: value for name, value in self._wiring.items() if value not in (0, 1)}

    @property
    def _wiring(self) -> dict[str, float]:
        if not self.layout.given or self.pattern is None:
            raise AttributeError("only a design for an ElectrodeSet has named electrodes")
        return dict(zip(self.layout.given, self.pattern.tolist(), strict=True))

    def __repr__(self) -> str:
        kappa = ", ".join(np.where(has_null(self), np.char.mod("%.5g", self.kappa), "no null"))
        optimality = "" if self.gap is None else f", gap={self.gap:.0e}"
        return "\n".join([f"Design({self.layout!r}, kappa=[{kappa}]{optimality})", *self.notes])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return hook("show a design")(self)


def remembered(compute: Callable[[Design], T]) -> Callable[[Design], T]:
    """Keeps the result with its design, to which it must not refer, for the next analysis."""

    @wraps(compute)
    def recall(design: Design) -> T:
        known = design.workings.known
        if compute not in known:
            known[compute] = compute(design)
        return known[compute]

    return recall


def checked_design(design: Any) -> Design:
    """`design`, with a clear error for the layout that is easily passed in its place."""
    if not isinstance(design, Design):
        raise ValueError(
            f"design must come from optimize, evaluate or load, got {type(design).__name__}"
        )
    return design


def checked_gap(design: Design, gap: float | None) -> float:
    """The gap of its mask in layout units: `gap`, or else its own."""
    gap = design.workings.mask_gap if gap is None else not_negative("gap", gap)
    refuse_metres("gap", gap, design.layout.sizes.min())
    return gap


def is_optimised(design: Design) -> bool:
    """Whether it is an optimum, perhaps with a design rule, and not given electrodes or rings."""
    return design.gap is not None or design.rule is not None


def signs_of(design: Design) -> Array:
    """The signs (M,) of the sites' curvatures with which it is solved again: all are that of C."""
    return np.full(len(design.layout.sites), np.sign(design.scale))


def nulls_or_sites(design: Design) -> Array:
    """Each site's null, or the site itself if it has none, shape (M, 3)."""
    return np.where(has_null(design)[:, None], design.nulls, design.layout.positions)


def made_by(design: Design, recipe: Any) -> Design:
    """The same design, which remembers this recipe."""
    return dataclasses.replace(design, workings=dataclasses.replace(design.workings, recipe=recipe))


def sized(design: Design, unit: float | None) -> Design:
    """The same design at this size, with all that is known of it."""
    if unit == design.layout.unit:
        return design
    return dataclasses.replace(
        design,
        layout=design.layout.changed(unit=unit),
        alternatives=tuple(layout.changed(unit=unit) for layout in design.alternatives),
    )


def patches_of(design: Design) -> tuple[Any, str | None]:
    """The `resolution` and the `patches` with which it is solved again."""
    recipe = design.workings.recipe
    return (recipe.resolution, recipe.patches) if recipe else (None, None)


@remembered
def site_hessians(design: Design) -> Array:
    """Those of Φ at `nulls_or_sites`, shape (M, 3, 3)."""
    hessians = design.field.hessian(nulls_or_sites(design))
    read_only(hessians)
    return hessians


@remembered
def strengths(design: Design) -> Array:
    """`strength_of` each site, shape (M,)."""
    lengths = design.layout.length_at(nulls_or_sites(design))
    return strength_of(design.kappa, site_hessians(design), lengths)
