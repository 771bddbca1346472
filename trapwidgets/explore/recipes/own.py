"""A layout of the user's own: what the sliders say of its sites, and what they do to them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from trapwidgets.cells import nearest_distance
from trapwidgets.explore.recipes.fingerprint import fingerprint
from trapwidgets.explore.recipes.listing import layout_code
from trapwidgets.explore.recipes.parameters import Parameter, declared_in
from trapwidgets.explore.recipes.sliders import Arrangement, Preset, Source
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.finite import ARRANGEMENTS, FiniteArray, has_default_metal
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.presets import PRESETS, shape_of, trap_shape
from trapwidgets.method.layouts.site import Site
from trapwidgets.wording import rounded


@dataclass(frozen=True, eq=False)
class Own(Source):
    """Its parameters are measured on its sites. Another `count` starts an `arrangement` afresh."""

    own: Layout
    arrangement: str = Arrangement.arrangement

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.own.kind

    @property
    def layout(self) -> Layout:
        return self.own

    def code(self, unit: float | None, origin: str) -> str:
        return layout_code(self.own, unit, origin)

    @cached_property
    def _content(self) -> str:
        return fingerprint(self.own)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and (self.own is other.own or self._content == other._content)

    def __hash__(self) -> int:
        return hash(self.own.sites)

    def declared(self) -> dict[str, Parameter]:
        sliders = Preset if is_in_spacings(self.own) else Arrangement
        return {name: each for name, each in declared_in(sliders).items() if name in self._values}

    def values(self) -> dict[str, Any]:
        return {name: self._values[name] for name in self.declared()}

    @cached_property
    def _values(self) -> dict[str, Any]:
        """A lattice's spacing belongs to its cell, and only a finite array can be arranged anew."""
        values = measures(self.own)
        if self.own.cell is not None:
            values.pop("spacing", None)
        if self.kind != FiniteArray.kind:
            del values["count"]
        return values

    def changed(self, name: str, value: Any) -> Self:
        layout = self.own
        if name == "cover":
            return replace(self, own=layout.with_sites(layout.sites, cover=value))
        return replace(self, own=with_own_sites(layout, self._adjusted(name, value)))

    def _adjusted(self, name: str, value: float) -> Iterable[Site]:
        sites = self.own.sites
        if name in ("ratio", "tilt"):
            return [_reshaped(site, **{name: value}) for site in sites]
        factor = value / self._values[name]
        if name == "strength":
            return *sites[:-1], Site(sites[-1].position, factor * sites[-1].curvature)
        positions = self.own.positions
        if name == "height":
            positions[:, 2] *= factor
        else:
            centre = positions[:, :2].mean(axis=0)
            positions[:, :2] = centre + factor * (positions[:, :2] - centre)
        return map(Site, positions, self.own.curvatures)


def with_own_sites(layout: Layout, sites: Iterable[Site]) -> Layout:
    """The same cell or metal for other sites. A finite array's default region follows them."""
    if has_default_metal(layout):
        return FiniteArray(list(sites), cover=layout.cover)
    return layout.with_sites(sites)


def measures(layout: Layout) -> dict[str, Any]:
    """What each slider says of the sites, in layout units. One that can say nothing is left out."""
    first = shape_of(layout.sites[0].curvature)
    last = shape_of(layout.sites[-1].curvature)
    sizes = {
        "height": layout.positions[:, 2].mean(),
        "spacing": nearest_distance(layout.positions * [1, 1, 0], layout.cell),
        "ratio": first.ratio,
        "strength": abs(last.factor / first.factor) if first.factor else np.nan,
    }
    values: dict[str, Any] = {
        name: rounded(size, 10) for name, size in sizes.items() if 0 < size < np.inf
    }
    values["tilt"] = -first.tilt if first.azimuth == 180 else first.tilt
    values["count"] = len(layout.sites)
    if layout.planar:
        values["cover"] = layout.cover
    return values


def _reshaped(site: Site, **changes: float) -> Site:
    shape = shape_of(site.curvature)._asdict() | changes
    factor = shape.pop("factor")
    if not 0 < shape["ratio"] < np.inf or not factor:  # a linear trap has no ratio to keep
        return site
    return Site(site.position, factor * trap_shape(**shape))


@cache
def _preset_cells() -> list[Any]:
    return [Lattice.preset(name).cell.tolist() for name in PRESETS]


def is_in_spacings(layout: Layout) -> bool:
    """Whether it has a preset's cell, so that its layout unit is that lattice's d."""
    return layout.cell is not None and layout.cell.tolist() in _preset_cells()


def source_of(layout: Layout) -> Source:
    """The sliders that give this very layout, to the last bit; or else the layout as it is."""
    own = Own(layout)
    for sliders in _candidates(layout):
        with suppress(ValueError):
            if Own(sliders.layout) == own:
                return sliders
    return own


def _candidates(layout: Layout) -> Iterator[Source]:
    measured = measures(layout)
    kind: Any = Preset if layout.cell is not None else Arrangement
    values = {name: measured[name] for name in declared_in(kind) if name in measured}
    if is_in_spacings(layout):
        yield from (Preset(name, **values) for name in PRESETS)
        yield from (Preset("bilayer", height) for height in (None, values["height"]))
    elif has_default_metal(layout):
        yield from (Arrangement(name, **values) for name in ARRANGEMENTS)
