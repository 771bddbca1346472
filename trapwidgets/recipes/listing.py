"""Python as a user would write it: for calls, and for sites that were placed one by one."""

from collections.abc import Iterable
from textwrap import indent
from typing import Any

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.site import Site

_FROM_BASE = {
    "lattice": "tw.Lattice(base.vectors, sites, cover=base.cover, reserved=base.reserved)",
    "finite array": (
        "tw.FiniteArray(\n    sites, base.region, cover=base.cover, reserved=base.reserved, "
        "fixed_rf=base.fixed_rf\n)"
    ),
    "electrode set": (
        "tw.ElectrodeSet(sites, base.electrodes, distance=base.distance, "
        "bounds=base.bounds, cover=base.cover)"
    ),
}


def _numbers(values: Array) -> str:
    if values.ndim > 1:
        return f"[{', '.join(map(_numbers, values))}]"
    tidy = np.where(np.abs(values) < 1e-12 * np.abs(values).max(), 0, values)
    return f"[{', '.join(f'{value + 0:.10g}' for value in tidy)}]"


def _site(site: Site) -> str:
    usual = np.allclose(site.curvature, Site(site.position).curvature, 0, 1e-12)
    shape = "" if usual else f", {_numbers(site.curvature)}"
    return f"tw.Site({_numbers(site.position)}{shape})"


def _listed(lines: Iterable[str]) -> str:
    """One to a line, to stand between brackets."""
    return "\n" + indent("".join(f"{line},\n" for line in lines), "    ")


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{_listed(map(_site, value))}]"
    if not isinstance(value, float):
        return repr(value)
    if not np.isfinite(value):
        return f"float('{value}')"
    short = f"{value:.12g}"
    return short if float(short) == value else repr(float(value))


def call_code(function: str, *arguments: str, **options: Any) -> str:
    """A call with these expressions, and these values by name. A tuple is one of sites."""
    named = [f"{name}={_literal(value)}" for name, value in options.items()]
    return f"{function}({_listed([*arguments, *named])})"


def point_code(settings: dict[str, Any]) -> str:
    given = {name: value for name, value in settings.items() if value}
    return f"\npoint = {call_code('tw.OperatingPoint', 'design', **given)}"


def layout_code(layout: Layout, is_free: bool) -> str:
    """The Python for `sites` and `layout`. Metal of its own is taken from a layout `base`.

    A finite array that `is_free` has the default region.
    """
    cover = "" if layout.cover is None else f", cover={layout.cover!r}"
    if is_free:
        made = f"tw.FiniteArray(sites{cover})"
    elif layout.cell is not None and not layout.reserved:
        made = f"tw.Lattice({_numbers(layout.cell)}, sites{cover})"
    else:
        made = _FROM_BASE[layout.kind]
    return f"sites = {_literal(layout.sites)}\nlayout = {made}"


def own_sites_code(
    layout: Layout, is_free: bool, origin: str, resolution: int | None, kept: int
) -> str:
    """`origin` is the Python for the design whose metal and first `kept` constraints it has."""
    lines = ["import trapwidgets as tw\n"]
    if origin:
        lines.append(f"start = {origin}\nbase = start.layout")
    options = f", {resolution}" if resolution else ""
    if kept:
        options += f", constraints=start.constraints[:{kept}]"
    return "\n".join(
        [*lines, layout_code(layout, is_free), f"design = tw.optimize(layout{options})"]
    )
