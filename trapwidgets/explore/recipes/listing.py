"""Python as a user would write it: for calls, sites, polygons and whole layouts."""

from collections.abc import Iterable, Mapping
from textwrap import indent
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.geometry import checked_area
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.layouts.constraint import Constraint
from trapwidgets.method.layouts.finite import has_default_region
from trapwidgets.method.layouts.lattice import Lattice
from trapwidgets.method.layouts.site import Site

_SHORT = 36  # characters of arguments that stay on their call's line


class Expression(str):
    """Python that is printed as it stands, and not as text."""


def _numbers(values: Array) -> str:
    parts = map(_numbers, values) if values.ndim > 1 else map(literal, (values + 0).tolist())
    return f"[{', '.join(parts)}]"


def _site(site: Site) -> str:
    shape = "" if site == Site(site.position) else f", {_numbers(site.curvature)}"
    return f"tw.Site({_numbers(site.position)}{shape})"


def _polygons(area: Geometry) -> str:
    """A box or a disc as one would type it, if that gives the very same points."""
    left, bottom, right, top = area.bounds
    if checked_area("box", shapely.box(*area.bounds)) == area:
        return f"shapely.box({', '.join(map(literal, area.bounds))})"
    x, y = np.round([(left + right) / 2, (bottom + top) / 2], 12).tolist()
    radius = round((right - left) / 2, 12)
    sides = (shapely.get_num_coordinates(area) - 1) // 4
    if radius and checked_area("disc", shapely.Point(x, y).buffer(radius, sides)) == area:
        centre = f"shapely.Point({literal(x)}, {literal(y)})"
        return f"{centre}.buffer({literal(radius)}, quad_segs={sides})"
    return (
        f"shapely.from_wkb({shapely.to_wkb(area, hex=True)!r})"
        if _loses_digits(area)
        else f"shapely.from_wkt({_wkt(area)!r})"
    )


def _wkt(area: Geometry) -> str:
    return shapely.to_wkt(area, rounding_precision=-1)


def _loses_digits(area: Geometry) -> bool:
    """GEOS writes at most 16 decimals as text."""
    return shapely.from_wkt(_wkt(area)) != area


def _listed(lines: Iterable[str]) -> str:
    """One to a line, to stand between brackets."""
    return "\n" + indent("".join(f"{line},\n" for line in lines), "    ")


def literal(value: Any) -> str:
    """Python for the value, to its last bit."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Site):
        return _site(value)
    if isinstance(value, Constraint):
        return f"tw.Constraint({', '.join(map(literal, vars(value).values()))})"
    if isinstance(value, Geometry):
        return _polygons(value)
    if isinstance(value, Mapping):
        return f"{{{_listed(f'{key!r}: {literal(each)}' for key, each in value.items())}}}"
    if isinstance(value, list):
        return f"[{_listed(map(literal, value))}]"
    if not isinstance(value, float):
        return repr(value)
    if not np.isfinite(value):
        return f"float('{value}')"
    short = f"{value:.12g}"
    return short if float(short) == value else repr(float(value))


def call_code(function: str, *arguments: str, **options: Any) -> str:
    """A call with these expressions, and with those of the values that are not None."""
    named = [f"{name}={literal(value)}" for name, value in options.items() if value is not None]
    one_line = ", ".join([*arguments, *named])
    if len(one_line) <= _SHORT and "\n" not in one_line:
        return f"{function}({one_line})"
    return f"{function}({_listed([*arguments, *named])})"


def with_imports(code: str) -> str:
    shapes = "import shapely\n" if "shapely." in code else ""
    return f"{shapes}import trapwidgets as tw\n\n{code}"


def can_be_listed(layout: Layout) -> bool:
    """Whether `layout_code` needs no origin. Given electrodes can be grids, or code."""
    return not layout.given


def layout_code(layout: Layout, unit: float | None, origin: str) -> str:
    """The Python for `sites` and `layout`. Given electrodes are from the `design` in `origin`."""
    sites = f"sites = {literal(list(layout.sites))}\n"
    metal = {"cover": layout.cover, "reserved": dict(layout.reserved) or None}
    if not can_be_listed(layout):
        kept = {name: Expression(f"base.{name}") for name in ("electrodes", "distance", "bounds")}
        call = call_code("tw.ElectrodeSet", "sites", **kept, cover=layout.cover, unit=unit)
        return f"{origin}\nbase = design.layout\n{sites}layout = {call}"
    if isinstance(layout, Lattice):
        call = call_code("tw.Lattice", _numbers(layout.vectors), "sites", **metal, unit=unit)
        return f"{sites}layout = {call}"
    region = None if has_default_region(layout) else layout.region
    fixed_rf = layout.fixed_rf or None
    call = call_code(
        "tw.FiniteArray", "sites", region=region, **metal, fixed_rf=fixed_rf, unit=unit
    )
    return f"{sites}layout = {call}"
