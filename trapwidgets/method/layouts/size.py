"""A layout's real size, and lengths that were surely meant in another unit."""

from trapwidgets.checks import positive
from trapwidgets.wording import quantity

MICROMETRE = 1e-6
_REAL_SIZES = 1e-8, 1.0  # metres from an ion to the electrodes
_IN_METRES_BELOW = 0.01  # a layout whose sites are lower than this may itself be in metres
_TOO_SHORT = 1e-3  # of the height, and of one layout unit: no chip has such a length

NO_SIZE = (
    "this layout has no size. Give it one with unit=, the metres that its number 1 stands for: "
    "as in FiniteArray.chain(2, 60, 30, unit=1e-6) for micrometres, or "
    'Lattice.preset("square", unit=40e-6) for a spacing of 40 µm. Or pass unit= to this call.'
)


def checked_unit(unit: float, height: float) -> float:
    """`unit` in metres, for a layout whose lowest site has this `height` in layout units."""
    unit = positive("unit", unit)
    least, most = _REAL_SIZES
    if not least <= unit * height <= most:
        raise ValueError(
            f"with unit={unit:g} the lowest site is {quantity(unit * height, 'm')} high, beyond "
            f"the limits of {quantity(least, 'm')} and {quantity(most, 'm')}. The unit is in "
            "metres per layout unit, and all other lengths are in layout units."
        )
    return unit


def refuse_metres(name: str, length: float, height: float) -> None:
    """Refuse a length that is absurdly short beside the sites' height. Both are in layout units."""
    if height > _IN_METRES_BELOW and 0 < length < _TOO_SHORT * min(height, 1):
        raise ValueError(
            f"{name} is {length:g} beside a height of {height:g}, so it was surely typed in "
            "metres. Give it in the same unit as the height."
        )
