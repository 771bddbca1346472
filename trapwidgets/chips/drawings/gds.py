"""One layer of a GDSII or OASIS file.

gdstk runs in a child process, because a damaged file can crash it. There it opens a copy by a
plain name in the current folder, so the spelling of the user's path does not matter either.
"""

import struct
from dataclasses import asdict

import numpy as np
import shapely

from trapwidgets.chips.drawings import gds_cells
from trapwidgets.chips.drawings.request import Label, Layer, Request
from trapwidgets.chips.isolated import isolated

_GDS_START = b"\x00\x06\x00\x02"
# The types of GDSII's records, and those that each kind of element needs.
_BOUNDARY, _PATH, _SREF, _AREF, _TEXT, _NODE, _BOX, _RAITH = 8, 9, 10, 11, 12, 21, 45, 90
_ENDLIB, _LAYER, _WIDTH, _XY, _ENDEL, _SNAME, _COLROW = 4, 13, 15, 16, 17, 18, 19
_NEEDED = {
    **{kind: {_LAYER, _XY, _ENDEL} for kind in (_BOUNDARY, _PATH, _TEXT, _NODE, _BOX, _RAITH)},
    _SREF: {_SNAME, _XY, _ENDEL},
    _AREF: {_SNAME, _COLROW, _XY, _ENDEL},
}
_NO_WIDTH = struct.pack(">HBBi", 8, _WIDTH, 3, 0)  # its length, its type, "an integer", and 0

_OASIS_START = b"%SEMI-OASIS\r\n"
_OASIS_END = 2  # the type of the last record
_OASIS_END_BYTES = 256
_MAX_STEPS = 2**53  # up to which doubles hold every whole number


def read_gds(data: bytes, request: Request) -> Layer:
    """The layer in database units."""
    if not data.startswith(_GDS_START):
        raise ValueError("it is not a GDSII file")
    return _layer(gds_cells.GDS, _with_whole_elements(data), request)


def _with_whole_elements(data: bytes) -> bytes:
    """gdstk takes what an element lacks from the one before it, or leaves it at 0, in silence.

    Only a path's width may be left out, so each path here starts with a width of zero.
    """
    records: list[bytes] = []
    lacking: set[int] = set()
    position = 0
    while position < len(data) and (length := int.from_bytes(data[position : position + 2])) >= 4:
        record = data[position : position + length]
        kind = int.from_bytes(record[2:3])
        if kind == _ENDLIB:
            return b"".join([*records, record])
        if (kind == _ENDEL and lacking != {_ENDEL}) or (kind in _NEEDED and lacking):
            raise ValueError(f"it is damaged: the element before byte {position:,} is incomplete")
        lacking = _NEEDED.get(kind, lacking - {kind})
        records.append(record + _NO_WIDTH if kind == _PATH else record)
        position += length
    raise ValueError("it is cut short or damaged: its last record is missing")


def read_oasis(data: bytes, request: Request) -> Layer:
    """The layer in database units."""
    if not data.startswith(_OASIS_START):
        raise ValueError("it is not an OASIS file")
    end = data[-_OASIS_END_BYTES:]
    # It ends in the kind of its checksum: 0 for none, or 1 or 2 and then four bytes.
    has_no_checksum = end[-1] == 0
    has_checksum = end[-5] in (1, 2)
    if end[0] != _OASIS_END or not (has_no_checksum or has_checksum):
        raise ValueError("it is cut short or damaged: its last record is missing")
    return _layer(gds_cells.OASIS, data, request)


def _layer(name: str, data: bytes, request: Request) -> Layer:
    answer, arrays = isolated(gds_cells.unfolded, asdict(request), len(data), {name: data})
    metres, labels = answer
    points, sizes = arrays
    if not len(sizes):
        return Layer([], metres, [])
    if not (np.abs(points) < _MAX_STEPS).all():
        raise ValueError("the layer has coordinates that are NaN or too large")
    rings = shapely.linearrings(points, indices=np.arange(len(sizes)).repeat(sizes))
    # This turns the cut lines with which these formats draw holes back into holes.
    areas = shapely.make_valid(shapely.polygons(rings), method="structure", keep_collapsed=False)
    return Layer(list(areas), metres, [Label(*label) for label in labels])
