"""The layouts that the sliders of the two explorers stand for."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import finite, positive
from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.finite import ARRANGEMENTS, arranged
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import BILAYER_HEIGHT, DEFAULT_HEIGHT, PRESETS, shape_of
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.sources import Frame, Optimised
from trapwidgets.solve.cell_patches import DEFAULT_RESOLUTION

FROM_CODE = "from code"
_POSITIVE = ("height", "spacing", "ratio", "strength")


@dataclass(frozen=True)
class Sliders(Optimised):
    """Each field is a trait of an explorer. Those in `MENUS` discard sites placed by hand."""

    MENUS: ClassVar[tuple[str, ...]]

    height: float = DEFAULT_HEIGHT
    ratio: float = 1
    tilt: float = 0

    @abstractmethod
    def candidates(self, design: Design) -> Iterator[Self]:
        """Settings that may stand for a design's layout; the last is the nearest."""

    def spacing_of(self, layout: Layout) -> float:
        """The sliders' unit of length, in the units of a layout from elsewhere."""
        return 1

    def check(self) -> None:
        """Refuse values that suit no sites."""
        finite("tilt", self.tilt)
        for name in _POSITIVE:
            positive(name, getattr(self, name, 1))

    def describing(self, sites: Sequence[Site], frame: Frame) -> Self:
        """The settings that come nearest to these sites."""
        measured = measures(sites, frame)
        return replace(self, **{name: measured[name] for name in measured.keys() & vars(self)})


def measures(sites: Sequence[Site], frame: Frame) -> dict[str, float]:
    """What each slider says of some sites. One that can say nothing is left out."""
    if not sites:
        return {}
    positions = np.array([site.position for site in sites])
    first_factor, ratio, tilt, azimuth = shape_of(sites[0].curvature)
    last_factor = shape_of(sites[-1].curvature)[0]
    sizes = {
        "height": positions[:, 2].mean() / frame.spacing,
        "spacing": nearest_distance(positions * [1, 1, 0], frame.layout.cell),
        "ratio": ratio,
        "strength": abs(last_factor / first_factor) if first_factor else np.nan,
    }
    measured = {name: float(f"{size:.10g}") for name, size in sizes.items() if 0 < size < np.inf}
    return measured | {"count": len(sites), "tilt": -tilt if azimuth == 180 else tilt}


@dataclass(frozen=True)
class LatticeSliders(Sliders):
    """One of the paper's lattices, in units of its spacing d."""

    MENUS = ("lattice",)

    lattice: str = "triangular"
    strength: float = 1
    resolution: int = DEFAULT_RESOLUTION

    def layout(self) -> Layout:
        return Lattice.preset(
            self.lattice, self.height, self.ratio, self.tilt, strength=self.strength
        )

    def patches(self) -> int | None:
        return self.resolution

    def code(self) -> str:
        names = "height", "ratio", "tilt", "strength"
        arguments = "".join(f"    {name}={getattr(self, name):.12g},\n" for name in names)
        return (
            "import trapwidgets as tw\n\n"
            f"lattice = tw.Lattice.preset(\n    {self.lattice!r},\n{arguments})\n"
            f"design = tw.optimize(lattice, {self.resolution})"
        )

    def spacing_of(self, layout: Layout) -> float:
        if _presets_with_cell(layout):
            return 1
        spacing = nearest_distance(layout.positions, layout.cell)
        return float(f"{spacing if spacing < np.inf else 2 * layout.sizes.min():.9g}")

    def candidates(self, design: Design) -> Iterator[Self]:
        layout = design.layout
        nearest = self.describing(layout.sites, Frame(layout, spacing=self.spacing_of(layout)))
        if layout.cell is not None and design.pattern is not None:
            nearest = replace(nearest, resolution=design.pattern.shape[0])
        yield replace(nearest, lattice="bilayer", ratio=1, tilt=0)
        alike = _presets_with_cell(layout)
        for name in [*alike[1:], *alike[:1]] or [self.lattice]:
            yield replace(nearest, lattice=name)


def _presets_with_cell(layout: Layout) -> list[str]:
    if layout.cell is None:
        return []
    return [name for name in PRESETS if np.array_equal(Lattice.preset(name).cell, layout.cell)]


_FIG_2 = {"square": (0.2, 0.3, 0.4, 0.5), "triangular": (0.25, 0.5, 0.75, 1.0)}
# Fig. 1 is curves, so its entries start on each of them.
FIGURES = {
    **{f"Fig. 1: {name}": LatticeSliders(lattice=name) for name in PRESETS if name != "bilayer"},
    **{
        f"Fig. 2: {name}, z/d = {height:g}": LatticeSliders(lattice=name, height=height)
        for name, heights in _FIG_2.items()
        for height in heights
    },
    "Fig. 3: bilayer": LatticeSliders(lattice="bilayer", height=float(BILAYER_HEIGHT)),
}


@dataclass(frozen=True)
class ArraySliders(Sliders):
    """A finite array, in layout units."""

    MENUS = ("arrangement", "count")

    height: float = 30
    arrangement: str = "polygon"
    count: int = 3
    spacing: float = 60

    def layout(self) -> Layout:
        return arranged(
            self.arrangement, self.count, self.spacing, self.height, self.ratio, self.tilt
        )

    def code(self) -> str:
        return (
            f"import trapwidgets as tw\n\n{self.layout_code('array')}\ndesign = tw.optimize(array)"
        )

    def layout_code(self, variable: str) -> str:
        name = self.arrangement
        shape = f"ratio={self.ratio:.12g}, tilt={self.tilt:.12g}"
        spacing = f"{self.spacing:.12g}"
        height = f"{self.height:.12g}"
        if name in ("polygon", "chain"):
            arguments = f"{self.count}, {spacing}, {height}, {shape}"
            return f"{variable} = tw.FiniteArray.{name}(\n    {arguments}\n)"
        return (
            f"lattice = tw.Lattice.preset(\n    {name!r}, {height} / {spacing}, {shape}\n)\n"
            f"{variable} = tw.FiniteArray.piece(\n    lattice, {self.count}, spacing={spacing}\n)"
        )

    def describing(self, sites: Sequence[Site], frame: Frame) -> Self:
        # Beside a source the sliders are hidden, and keep their values for the arrangements.
        return self if self.arrangement == FROM_CODE else super().describing(sites, frame)

    def candidates(self, design: Design) -> Iterator[Self]:
        present = "polygon" if self.arrangement == FROM_CODE else self.arrangement
        layout = design.layout
        nearest = replace(self, arrangement=present).describing(layout.sites, Frame(layout))
        for name in ARRANGEMENTS:
            yield replace(nearest, arrangement=name)
        yield nearest
