"""Numbers, points and lists of sites, as a physicist writes them."""

import math
from collections.abc import Callable
from string import Formatter
from typing import Any

import numpy as np

from trapwidgets.checks import Array

_PREFIXES = dict(zip(range(-9, 12, 3), ["n", "µ", "m", "", "k", "M", "G"], strict=True))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LISTED = 6  # sites that a sentence names


def rounded(value: float, digits: int) -> float:
    """To that many significant digits."""
    return float(f"{value:.{digits}g}")


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """Like "19.2 neV"; or "3.84 × 10⁻¹³ eV", where nobody would know the prefix."""
    if not np.isfinite(value) or value == 0:
        return "–" if np.isnan(value) else f"{value:g} {unit}"
    value = rounded(value, digits)
    exponent = int(np.floor(np.log10(abs(value))))
    if not -10 <= exponent < 12:
        return f"{value / 10.0**exponent:.{digits}g} × 10{str(exponent).translate(_RAISED)} {unit}"
    power = max(3 * (exponent // 3), -9)
    return f"{value / 10.0**power:.{max(digits, 3)}g} {_PREFIXES[power]}{unit}"


def sites_text(sites: Array) -> str:
    """Like "Sites 0, 1 and 4"."""
    names = [str(site) for site in sites[:_LISTED]]
    if len(sites) > _LISTED:
        names.append(f"{len(sites) - _LISTED} more")
    *others, last = names
    return f"Sites {', '.join(others)} and {last}" if others else f"Site {last}"


def times(factor: float) -> str:
    """Like "780 times"."""
    return f"{rounded(factor, 2):g} times"


def number(value: float, digits: int = 3) -> str:
    """Like "0.0123" or "1.2e-7"; a dash for NaN."""
    if math.isnan(value):
        return "–"
    return f"{rounded(value, digits):g}".replace("e-0", "e-")


def point_text(point: Array) -> str:
    """Like "(0.5, 0, 0.7125)" in any unit: four digits of the largest coordinate."""
    decimals = 3 - int(np.floor(np.log10(np.abs(point).max() or 1)))
    coordinates = point.round(decimals) + 0  # adding zero turns −0 into 0
    return "(" + ", ".join(f"{x:.4g}" for x in coordinates) + ")"


def direction_text(axis: Array) -> str:
    """Like "(1, 0, 0)" for a unit vector whose sign means nothing."""
    largest = axis[np.abs(axis).argmax()]
    return point_text((axis * np.sign(largest)).round(2))


def percent(share: float) -> str:
    """Like "0.07 %" or "130 %"."""
    return f"{rounded(100 * share, 2):g} %"


def counted(count: int, noun: str) -> str:
    """Like "1 site" or "3 sites"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def worded(template: str, **figures: Any) -> str:
    """As `str.format`, where a format may also be a unit, "point", "direction" or "times"."""
    return _Wording().format(template, **figures)


_FORMATS: dict[str, Callable[[Any], str]] = {
    "point": point_text,
    "direction": direction_text,
    "times": times,
}


class _Wording(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in ("eV", "Hz", "K", "m", "V", "V/m"):
            return quantity(value, format_spec)
        if format_spec in _FORMATS:
            return _FORMATS[format_spec](value)
        return format(value, format_spec)
