"""The layouts that a few parameters stand for: the paper's lattices, and finite arrangements."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from trapwidgets.checks import positive
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.finite import ARRANGEMENTS, FiniteArray, arranged
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import DEFAULT_HEIGHT, PRESETS, usual_height
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.listing import call_code
from trapwidgets.recipes.parameters import (
    Parameter,
    a_count,
    declared_in,
    evenly,
    parameter,
    quarter_octaves,
)
from trapwidgets.recipes.sources import Source


def _ratio() -> Any:
    hint = "r in the curvature diag(−r, −1, 1 + r)"
    swept = quarter_octaves(0.25, 17)
    return parameter(1, "ratio", hint, check=positive, span=(0.1, 4, 0.05), swept=swept)


def _tilt() -> Any:
    hint = "Leans the strong axis from the vertical"
    return parameter(0, "tilt", hint, unit="°", span=(0, 90, 1), swept=range(0, 91, 5))


@dataclass(frozen=True)
class Sliders(Source):
    """Each field is a parameter. Those in `MENUS` discard sites that were placed by hand."""

    MENUS: ClassVar[tuple[str, ...]]
    USUAL_UNIT: ClassVar[float]  # metres

    @property
    def sliders(self) -> Self:
        return self

    def declared(self) -> dict[str, Parameter]:
        return declared_in(type(self))

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def changed(self, name: str, value: Any) -> Self:
        return replace(self, **{name: value})

    def check(self) -> None:
        """Refuse values that suit no sites."""
        for name, declared in self.declared().items():
            declared.refuse_bad(getattr(self, name))

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """None if the values are impossible."""
        try:
            return self.layout(cover=None).sites
        except ValueError:  # solving says why
            return ()

    @abstractmethod
    def frame(self) -> Layout:
        """A layout with the cell or the metal in which sites can be placed by hand."""


@dataclass(frozen=True)
class Preset(Sliders):
    """One of the paper's lattices, in units of its spacing d."""

    MENUS = ("lattice",)
    USUAL_UNIT = 100e-6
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
        "sublattice",
        "The strength of the last site of the cell, relative to the others",
        check=positive,
        span=(0.25, 4, 0.05),
        swept=quarter_octaves(0.25, 17),
    )

    def values(self) -> dict[str, Any]:
        height = usual_height(self.lattice) if self.height is None else self.height
        return super().values() | {"height": height}

    def layout(self, cover: float | None) -> Layout:
        shape = self.ratio, self.tilt
        return Lattice.preset(
            self.lattice, self.height, *shape, strength=self.strength, cover=cover
        )

    def frame(self) -> Layout:
        return Lattice.preset(self.lattice)

    def code(self, cover: float | None, origin: str) -> str:
        options = self.values() | {"cover": cover}
        name = repr(options.pop("lattice"))
        return f"layout = {call_code('tw.Lattice.preset', name, **options)}"


@dataclass(frozen=True)
class Arrangement(Sliders):
    """A finite array, in layout units."""

    MENUS = ("arrangement", "count")
    USUAL_UNIT = 1e-6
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
        "Above the electrodes",
        check=positive,
        is_length=True,
        span=(10, 100, 1),
        swept=range(20, 61, 5),
    )
    ratio: float = _ratio()
    tilt: float = _tilt()

    def layout(self, cover: float | None) -> Layout:
        return arranged(**self.values(), cover=cover)

    def frame(self) -> Layout:
        return FiniteArray([Site((0, 0, 1))])

    def code(self, cover: float | None, origin: str) -> str:
        if self.arrangement in ("polygon", "chain"):
            options = self.values() | {"cover": cover}
            function = f"tw.FiniteArray.{options.pop('arrangement')}"
            return f"layout = {call_code(function, **options)}"
        z_over_d = f"{self.height:.12g} / {self.spacing:.12g}"
        shape = {"ratio": self.ratio, "tilt": self.tilt}
        lattice = call_code("tw.Lattice.preset", repr(self.arrangement), z_over_d, **shape)
        sizes = {"count": self.count, "spacing": self.spacing, "cover": cover}
        piece = call_code("tw.FiniteArray.piece", "lattice", **sizes)
        return f"lattice = {lattice}\nlayout = {piece}"


def stands_for(sliders: Sliders, layout: Layout) -> bool:
    """Whether the sliders give that layout, but for its cover."""
    if not sliders.sites or sliders.kind != layout.kind:
        return False
    ours = sliders.layout(cover=None)
    size = layout.sizes.min()
    return bool(
        len(ours.sites) == len(layout.sites)
        and not layout.reserved
        and layout.fixed_rf.is_empty
        and np.allclose(ours.positions, layout.positions, 0, 1e-7 * size)
        and np.allclose(ours.curvatures, layout.curvatures, 0, 1e-6)
        and ours.region.equals_exact(layout.region, 1e-6 * size)
    )
