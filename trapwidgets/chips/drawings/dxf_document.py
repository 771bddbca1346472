"""From the bytes of a DXF file to ezdxf's document."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from ezdxf import units
from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.lldxf.types import DXFTag

from trapwidgets.chips.tables.text import encoding_of

# Microinches and mils, for which ezdxf has no factor.
_METRES = {8: 25.4e-9, 9: 25.4e-6}
# Entities that are newer than DXF R12, and that ezdxf reads only with their subclass markers.
_SUBCLASSES = {
    "LWPOLYLINE": "AcDbPolyline",
    "HATCH": "AcDbHatch",
    "SPLINE": "AcDbSpline",
    "ELLIPSE": "AcDbEllipse",
    "MTEXT": "AcDbMText",
}
# Group codes
_START = 0
_HANDLE = 5
_MARKER = 100
_COMMON = {6, 8, 48, 60, 62, 67, 370, 420}  # layer, colour, visibility and such


def document_in(data: bytes) -> tuple[Any, int]:
    """The drawing, also as a text or layout editor may have saved it, and the code of its unit."""
    try:
        if data.startswith(b"AutoCAD Binary DXF"):
            tags: Iterable[DXFTag] = binary_tags_loader(data)
        else:
            lines = data.decode(encoding_of(data)).removeprefix("\ufeff").splitlines()
            tags = ascii_tags_loader(io.StringIO("\n".join(map(str.rstrip, lines))))
        document = Drawing.load(_with_markers(tags))
        document.modelspace()
    except MemoryError:
        raise
    except Exception as error:  # ezdxf raises many kinds for a damaged file
        cause = str(error) or "it ends early"
        raise ValueError(f"it is not a DXF file, or is cut short or damaged ({cause})") from error
    # For a file with no header, ezdxf makes one up, in metres.
    return document, document.units if b"$INSUNITS" in data.replace(b"\0", b"") else 0


def metres_in(code: int) -> float:
    """The length of a drawing unit."""
    if code in _METRES:
        return _METRES[code]
    if code in range(1, len(units.METER_FACTOR)) and (per_metre := units.METER_FACTOR[code]):
        return 1 / per_metre
    raise ValueError(
        "it does not state its unit of length ($INSUNITS). Give the metres per drawing unit, "
        "such as file_unit=1e-6 for µm or file_unit=1e-3 for mm."
    )


def _with_markers(tags: Iterable[DXFTag]) -> Iterator[DXFTag]:
    """KLayout, among others, leaves the markers out."""
    held: list[DXFTag] = []
    for tag in tags:
        if held and tag.code == _START:
            start, *rest = held
            yield start
            yield from (tag for tag in rest if tag.code == _HANDLE)
            yield DXFTag(_MARKER, "AcDbEntity")
            yield from (tag for tag in rest if tag.code in _COMMON)
            yield DXFTag(_MARKER, _SUBCLASSES[start.value])
            yield from (tag for tag in rest if tag.code not in _COMMON and tag.code != _HANDLE)
            held = []
        elif held and tag.code == _MARKER:
            yield from held
            held = []
        if held or (tag.code == _START and tag.value in _SUBCLASSES):
            held.append(tag)
        else:
            yield tag
