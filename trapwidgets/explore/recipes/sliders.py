"""The layouts that a few parameters stand for: the paper's lattices, and finite arrangements."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from trapwidgets.checks import positive
from trapwidgets.explore.recipes.listing import Expression, call_code, literal
from trapwidgets.explore.recipes.parameters import (
    Parameter,
    a_count,
    declared_in,
    evenly,
    parameter,
    quarter_octaves,
)
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.finite import ARRANGEMENTS, FiniteArray, arranged
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.presets import DEFAULT_HEIGHT, PRESETS, usual_height

USUAL_SPACING = 100e-6  # metres: the d of a lattice in a widget, until its control says otherwise
MENUS = ("lattice", "arrangement", "count")  # each starts afresh, without sites of one's own


def _ratio() -> Any:
    hint = "The frequency along x over that along y: r in the curvature diag(−r, −1, 1 + r)"
    swept = quarter_octaves(0.25, 17)
    return parameter(1, "x : y ratio", hint, check=positive, span=(0.1, 4, 0.05), swept=swept)


def _tilt() -> Any:
    hint = "Leans the strong axis from the vertical"
    return parameter(0, "tilt", hint, unit="°", span=(0, 90, 1), swept=range(0, 91, 5))


def _cover(label: str, **values: Any) -> Any:
    hint = "A grounded plane at over twice the ions' height. It helps lattices far more than chips."
    return parameter(None, label, hint, check=positive, switch="Add a cover", **values)


@dataclass(frozen=True)
class Source:
    """Where a recipe's layout comes from. Each field of this one's subclasses is a parameter."""

    kind: ClassVar[str]

    @property
    def layout(self) -> Layout:
        """Its `unit` does not count: the recipe has that."""
        raise NotImplementedError

    def code(self, unit: float | None, origin: str) -> str:
        """The Python that makes `layout`. `origin` is that for a `design` with the same metal."""
        raise NotImplementedError

    def declared(self) -> dict[str, Parameter]:
        owner: Any = type(self)
        return declared_in(owner)

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def changed(self, name: str, value: Any) -> Self:
        return replace(self, **{name: value})


@dataclass(frozen=True)
class Preset(Source):
    """One of the paper's lattices, in units of its spacing d."""

    kind = Lattice.kind

    lattice: str = parameter(
        "triangular", "lattice", choices=PRESETS, swept=[p for p in PRESETS if p != "bilayer"]
    )
    height: float | None = parameter(
        None,
        "z/d",
        "The ions' height over their spacing",
        check=positive,
        usual=DEFAULT_HEIGHT,
        span=(0.1, 2, 0.01),
        swept=evenly(0.15, 1.5, 28),
    )
    ratio: float = _ratio()
    tilt: float = _tilt()
    strength: float = parameter(
        1,
        "last site's strength",
        "The curvature of the cell's last site, relative to the others",
        check=positive,
        span=(0.25, 4, 0.05),
        swept=quarter_octaves(0.25, 17),
    )
    cover: float | None = _cover(
        "cover height/d", on=3, span=(0.5, 8, 0.05), swept=evenly(1.5, 6, 10)
    )

    def values(self) -> dict[str, Any]:
        height = usual_height(self.lattice) if self.height is None else self.height
        return super().values() | {"height": height}

    @cached_property
    def layout(self) -> Layout:
        options = self.values()
        return Lattice.preset(options.pop("lattice"), **options)

    def code(self, unit: float | None, origin: str) -> str:
        options = self.values()
        name = repr(options.pop("lattice"))
        return f"layout = {call_code('tw.Lattice.preset', name, **options, unit=unit)}"


@dataclass(frozen=True)
class Arrangement(Source):
    """A finite array, in layout units."""

    kind = FiniteArray.kind

    arrangement: str = parameter(
        "polygon", "array", "The arrangement of the ions", choices=ARRANGEMENTS, swept=ARRANGEMENTS
    )
    count: int = parameter(3, "ions", check=a_count, span=(1, 91, 1), swept=range(1, 8))
    spacing: float = parameter(
        60,
        "spacing",
        "Between nearest neighbours",
        check=positive,
        is_length=True,
        span=(20, 200, 1),
        swept=range(30, 121, 10),
    )
    height: float = parameter(
        30,
        "height",
        "Of the ions above the electrodes",
        check=positive,
        is_length=True,
        span=(10, 100, 1),
        swept=range(20, 61, 5),
    )
    ratio: float = _ratio()
    tilt: float = _tilt()
    cover: float | None = _cover(
        "cover height", is_length=True, on=300, span=(50, 800, 5), swept=range(150, 601, 50)
    )

    @cached_property
    def layout(self) -> Layout:
        return arranged(**self.values())

    def code(self, unit: float | None, origin: str) -> str:
        if self.arrangement in ("polygon", "chain"):
            options = self.values()
            function = f"tw.FiniteArray.{options.pop('arrangement')}"
            return f"layout = {call_code(function, **options, unit=unit)}"
        z_over_d = Expression(f"{literal(self.height)} / {literal(self.spacing)}")
        shape = {"height": z_over_d, "ratio": self.ratio, "tilt": self.tilt}
        lattice = call_code("tw.Lattice.preset", repr(self.arrangement), **shape)
        sizes = {"count": self.count, "spacing": self.spacing, "cover": self.cover, "unit": unit}
        piece = call_code("tw.FiniteArray.piece", "lattice", **sizes)
        return f"lattice = {lattice}\nlayout = {piece}"


@dataclass(frozen=True)
class Awaited(Source):
    """Stands for the layouts that a sweep's function will give. They may get a cover."""

    kind = ""

    def declared(self) -> dict[str, Parameter]:
        return {"cover": declared_in(Arrangement)["cover"]}

    def values(self) -> dict[str, Any]:
        return {"cover": self.cover}

    cover: float | None = None
