"""Sites that no menu describes, and what the sliders say of them and do to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trapwidgets.cells import nearest_distance
from trapwidgets.checks import Array
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.fingerprint import fingerprint
from trapwidgets.layouts.finite import ARRANGEMENTS, FiniteArray, has_default_metal
from trapwidgets.layouts.lattice import MAX_HEIGHT, Lattice
from trapwidgets.layouts.presets import PRESETS, shape_of, trap_shape
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.listing import layout_code
from trapwidgets.recipes.sliders import Preset, Sliders, stands_for
from trapwidgets.recipes.sources import Source

_SPACING_IN_MICROMETRES = 100  # stands in for that of a lone site, if it is high enough for µm


@dataclass(frozen=True, eq=False)
class Frame:
    """What stays as sites are moved: a layout's cell or its metal."""

    layout: Layout

    @cached_property
    def is_free(self) -> bool:
        """Whether it is a finite array whose metal follows its sites."""
        return has_default_metal(self.layout)

    def is_like(self, sliders: Sliders) -> bool:
        """Whether it is the one that sites get when they are first moved away from `sliders`."""
        usual = sliders.frame()
        if usual.cell is None:
            return self.is_free
        return np.array_equal(usual.cell, self.layout.cell) and not self.layout.reserved  # type: ignore[arg-type]

    @cached_property
    def _content(self) -> str:
        return "free" if self.is_free else fingerprint(self.layout)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


@dataclass(frozen=True)
class Placed(Source):
    """Sites in a frame. With `sliders`, these describe the sites and change all of them."""

    frame: Frame
    sites: tuple[Site, ...] = ()
    sliders: Any = None

    @classmethod
    def of(cls, layout: Layout) -> Self:
        return cls(Frame(layout), layout.sites)

    @property
    def kind(self) -> str:
        return self.frame.layout.kind

    def layout(self, cover: float | None) -> Layout:
        if self.sliders:
            self.sliders.check()
        start = self.frame.layout
        if (self.sites, cover) == (start.sites, start.cover):
            return start
        if self.frame.is_free:
            return FiniteArray(list(self.sites), cover=cover)
        return start.with_sites(self.sites, cover=cover)

    def code(self, cover: float | None, origin: str) -> str:
        return layout_code(self.layout(cover), origin)

    @property
    def slider_unit(self) -> float:
        """For a lattice's sliders on any other layout, the distance d of its nearest sites."""
        cell = self.frame.layout.cell
        if not isinstance(self.sliders, Preset) or _presets_with(cell) or not self.sites:
            return 1
        spacing = _nearest_in_the_plane(self.sites, cell)
        if 0 < spacing < np.inf:
            return float(f"{spacing:.9g}")
        return 1 if self.sites[0].position[2] <= MAX_HEIGHT else _SPACING_IN_MICROMETRES

    def measures(self) -> dict[str, float]:
        """What each slider says of the sites. One that can say nothing is left out."""
        if not self.sites:
            return {}
        first_factor, ratio, tilt, azimuth, _ = shape_of(self.sites[0].curvature)
        last_factor = shape_of(self.sites[-1].curvature).factor
        sizes = {
            "height": np.mean([site.position[2] for site in self.sites]) / self.slider_unit,
            "spacing": _nearest_in_the_plane(self.sites, self.frame.layout.cell),
            "ratio": ratio,
            "strength": abs(last_factor / first_factor) if first_factor else np.nan,
        }
        known = {name: float(f"{size:.10g}") for name, size in sizes.items() if 0 < size < np.inf}
        return known | {"count": len(self.sites), "tilt": -tilt if azimuth == 180 else tilt}

    def described_by(self, sliders: Sliders) -> Self:
        """With these sliders, set as near to the sites as they can be."""
        measured = replace(self, sliders=sliders).measures()
        own = {name: measured[name] for name in measured.keys() & sliders.values()}
        return replace(self, sliders=replace(sliders, **own))

    def recognised(self, sliders: Sliders) -> Source:
        """The sliders alone if some setting gives just this layout; else as `described_by` them."""
        nearest = self.described_by(sliders).sliders
        assert nearest
        layout = self.layout(cover=None)
        for candidate in _candidates(nearest, layout):
            if stands_for(candidate, layout):
                return candidate
        if isinstance(nearest, Preset) and (alike := _presets_with(layout.cell)):
            name = nearest.lattice if nearest.lattice in alike else alike[0]
            nearest = replace(nearest, lattice=name)
        return replace(self, sliders=nearest)

    def changed(self, name: str, value: Any) -> Source:
        if self.sliders is None:
            return super().changed(name, value)
        sliders = self.sliders.changed(name, value)
        if name in sliders.MENUS:
            return sliders
        return replace(self, sites=self._adjusted(name, value), sliders=sliders)

    def _adjusted(self, name: str, value: float) -> tuple[Site, ...]:
        sites = self.sites
        if not np.isfinite(value) or (value <= 0 and name != "tilt"):  # solving says so
            return sites
        if name in ("ratio", "tilt"):
            return tuple(_reshaped(site, **{name: value}) for site in sites)
        present = self.measures().get(name)
        if present is None:
            return sites
        factor = value / present
        if name == "strength":
            return (*sites[:-1], Site(sites[-1].position, factor * sites[-1].curvature))
        positions = np.array([site.position for site in sites])
        if name == "height":
            positions[:, 2] *= factor
        else:
            centre = positions[:, :2].mean(axis=0)
            positions[:, :2] = centre + factor * (positions[:, :2] - centre)
        return tuple(map(Site, positions, [site.curvature for site in sites]))


def _nearest_in_the_plane(sites: Sequence[Site], cell: Array | None) -> float:
    return nearest_distance(np.array([site.position for site in sites]) * [1, 1, 0], cell)


def _reshaped(site: Site, **changes: float) -> Site:
    shape = shape_of(site.curvature)._asdict() | changes
    factor = shape.pop("factor")
    if not 0 < shape["ratio"] < np.inf or not factor:  # a linear trap has no ratio to keep
        return site
    return Site(site.position, factor * trap_shape(**shape))


def _presets_with(cell: Array | None) -> list[str]:
    if cell is None:
        return []
    return [name for name in PRESETS if np.array_equal(Lattice.preset(name).cell, cell)]


def _candidates(nearest: Sliders, layout: Layout) -> Iterator[Sliders]:
    """Settings that may stand for the layout, the likeliest first."""
    yield nearest
    if isinstance(nearest, Preset):
        yield replace(nearest, lattice="bilayer", ratio=1, tilt=0)
        for name in _presets_with(layout.cell):
            yield nearest.changed("lattice", name)
    else:
        for name in ARRANGEMENTS:
            yield nearest.changed("arrangement", name)
