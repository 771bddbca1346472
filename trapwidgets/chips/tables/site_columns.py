"""What the header of a site table says: which column is which, and in what unit."""

import math
import re
from typing import NamedTuple

from trapwidgets.chips.tables.text import METRES

POSITION = ("x", "y", "z")
FREQUENCIES = ("fx", "fy", "fz")
ANGLES = ("roll", "tilt", "azimuth")

_LAYOUT_UNITS = ("d", "layout unit")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 1 / math.tau}
_DEGREES = {
    "°": 1,
    "º": 1,
    "deg": 1,
    "degree": 1,
    "rad": math.degrees(1),
    "radian": math.degrees(1),
}

_SPELLINGS = {
    "x": "x|x ?pos(?:ition)?|pos(?:ition)? ?x",
    "y": "y|y ?pos(?:ition)?|pos(?:ition)? ?y",
    "z": "z|z ?pos(?:ition)?|pos(?:ition)? ?z|height",
    **{
        f"f{axis}": f"(?:f|freq|frequency|nu|ν|omega|ω) ?[{axis}{index}]|{axis} ?freq(?:uency)?"
        for index, axis in enumerate("xyz", 1)
    },
    **{angle: f"{angle}(?: angle)?" for angle in ANGLES},
}


class Column(NamedTuple):
    """A known column. `unit` is as written, in lower case, or empty."""

    name: str
    unit: str


def column_of(heading: str) -> Column | None:
    """The meaning of a heading such as "x", "X (µm)", "x_um" or "Frequency x / MHz"."""
    text = re.sub(r"[\s_-]+", " ", heading.lower()).strip("#*:'\" ")
    for name, spellings in _SPELLINGS.items():
        if match := re.fullmatch(rf"(?:{spellings})( ?[(\[/].*|,? .+)?", text):
            rest = (match[1] or "").strip(", ")
            unit = unit_of(rest)
            # "x (furlong)" has an unknown unit, but "x error" is another column.
            is_marked_as_unit = rest.startswith(("(", "[", "/", "in "))
            if not rest or is_marked_as_unit or is_unit(unit):
                return Column(name, unit)
    return None


def unit_of(text: str) -> str:
    """A unit without the brackets or words around it."""
    unit = text.lower().strip("()[]/ ").removeprefix("in ")
    return "" if unit == "-" else unit


def is_unit(unit: str) -> bool:
    """Whether any column may have this unit."""
    return bool({unit, unit.removesuffix("s")} & {*METRES, *_LAYOUT_UNITS, *_HERTZ, *_DEGREES})


def factors(units: dict[str, str], unit: float | None) -> dict[str, float]:
    """For each column, what turns its numbers into layout units, one frequency unit or degrees."""
    result = {name: _size(name, units[name], _DEGREES) or 1 for name in ANGLES if name in units}
    if "fx" in units:
        hertz = _sizes(FREQUENCIES, units, _HERTZ)
        result |= {name: size / hertz["fx"] if size else 1 for name, size in hertz.items()}
    metres = _sizes(POSITION, units, METRES | dict.fromkeys(_LAYOUT_UNITS, 0.0))
    if unit is not None:
        if not metres["x"]:
            raise ValueError(
                "unit= converts from the units in the header, but x, y and z have none. "
                "Write them as in 'x (µm)', or leave out unit= if they are in layout units."
            )
        return result | {name: size / unit for name, size in metres.items()}
    if len(set(metres.values())) > 1:
        raise ValueError(
            f"the units differ ({_listed(POSITION, units)}); to convert them, give the metres "
            "per layout unit, such as unit=1e-6"
        )
    return result | dict.fromkeys(POSITION, 1.0)


def _sizes(
    names: tuple[str, ...], units: dict[str, str], known: dict[str, float]
) -> dict[str, float]:
    """The size of each of these columns' units. All must state one, or none."""
    sizes = {name: _size(name, units[name], known) for name in names}
    if any(sizes.values()) and not all(sizes.values()):
        raise ValueError(f"only some columns have a unit ({_listed(names, units)}); give all one")
    return sizes


def _size(name: str, unit: str, known: dict[str, float]) -> float:
    """The size of a unit, or 0 if none is stated."""
    singular = unit.removesuffix("s") if len(unit) > 3 else unit  # "ms" is no plural
    size = known.get(unit, known.get(singular))
    if unit and size is None:
        listed = ", ".join(key for key in known if len(key) < 6 and key.isascii())
        raise ValueError(f"column {name} has the unknown unit {unit!r}; known are {listed}")
    return size or 0


def _listed(names: tuple[str, ...], units: dict[str, str]) -> str:
    return ", ".join(f"{name}: {units[name] or 'none'}" for name in names)
