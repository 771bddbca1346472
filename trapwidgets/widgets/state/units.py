"""The real size of a design that records none, and how its lengths are named."""

from trapwidgets.layouts.base import Layout

_REAL_HEIGHTS = 4e-6, 1e-3  # in metres, with room around those of traps that have been built
_USUAL_HEIGHT = 30e-6


def likely_unit(layout: Layout, preferred: float) -> float:
    """`preferred` or 1 µm, whichever is nearer to a real trap's size; else one that gives that."""
    height = float(layout.lengths.min())
    lowest, highest = _REAL_HEIGHTS
    fitting = [unit for unit in (preferred, 1e-6) if lowest <= unit * height <= highest]
    usual = _USUAL_HEIGHT / height
    return min(fitting, key=lambda unit: max(unit / usual, usual / unit), default=usual)


def unit_name(unit: float) -> str:
    """For the label of a length in layout units: "µm", or like "40 µm"."""
    return "µm" if unit == 1e-6 else f"{unit * 1e6:.3g} µm"


def micrometres(length: float, unit: float) -> str:
    """A length in layout units, like "5 µm"."""
    return f"{length * unit * 1e6:.4g} µm"
