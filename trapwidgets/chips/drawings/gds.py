"""One layer of a GDSII or OASIS file.

gdstk runs in a child process, because a damaged file can crash it. There it opens a copy by a
plain name in the current folder, so the spelling of the user's path does not matter either.
"""

from dataclasses import asdict

import numpy as np
import shapely

from trapwidgets.chips.drawings import gds_cells
from trapwidgets.chips.drawings.gds_records import plain_gds
from trapwidgets.chips.drawings.request import Label, Layer, Request
from trapwidgets.chips.isolated import isolated

_OASIS_START = b"%SEMI-OASIS\r\n"
_OASIS_END = 2  # the type of the last record
_OASIS_END_BYTES = 256
_MAX_STEPS = 2**53  # up to which doubles hold every whole number


def read_gds(data: bytes, request: Request) -> Layer:
    """The layer in database units."""
    return _layer(gds_cells.GDS, plain_gds(data), request)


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
