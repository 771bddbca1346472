"""The records of a GDSII file. gdstk trusts them, and lets one element's state reach the next."""

import struct
from collections.abc import Iterator
from enum import IntEnum

_MAGIC = b"\x00\x06\x00\x02"
_ABSOLUTE = 0b110  # the bits of STRANS for an absolute magnification and angle
_HEADER = struct.Struct(">HBB")  # a record's length, its type, and the type of its data
_POINT_BYTES = 8
_PATH_TYPES = (0, 1, 2, 4)  # ends that are flush, round, square, or extended as stated
_MAX_TEXT_BYTES = 65_530  # what a record holds


class Record(IntEnum):
    """The types of record that bear on the metal."""

    LIBNAME = 2
    UNITS = 3
    ENDLIB = 4
    BGNSTR = 5
    STRNAME = 6
    ENDSTR = 7
    BOUNDARY = 8
    PATH = 9
    SREF = 10
    AREF = 11
    TEXT = 12
    LAYER = 13
    DATATYPE = 14
    WIDTH = 15
    XY = 16
    ENDEL = 17
    SNAME = 18
    COLROW = 19
    NODE = 21
    TEXTTYPE = 22
    STRING = 25
    STRANS = 26
    MAG = 27
    ANGLE = 28
    PATHTYPE = 33
    BOX = 45
    BOXTYPE = 46
    BGNEXTN = 48
    ENDEXTN = 49
    RAITH_PATH = 90


# The types of a record's data
_BITS = 1
_SHORT = 2
_LONG = 3
_REAL = 5
_TEXT = 6
# The pairs of data type and size that a record may have. Some programs number layers in 32 bits.
_FORMS = {
    **dict.fromkeys(
        (Record.LAYER, Record.DATATYPE, Record.TEXTTYPE, Record.BOXTYPE), ((_SHORT, 2), (_LONG, 4))
    ),
    **dict.fromkeys((Record.WIDTH, Record.BGNEXTN, Record.ENDEXTN), ((_LONG, 4),)),
    **dict.fromkeys((Record.MAG, Record.ANGLE), ((_REAL, 8),)),
    Record.STRANS: ((_BITS, 2), (_SHORT, 2)),
    Record.PATHTYPE: ((_SHORT, 2),),
    Record.COLROW: ((_SHORT, 4),),
    Record.UNITS: ((_REAL, 16),),
}
_PLACING = Record.STRANS, Record.MAG, Record.ANGLE
_STROKE = Record.DATATYPE, Record.PATHTYPE, Record.WIDTH, Record.BGNEXTN, Record.ENDEXTN
# For each element, the records that it must have besides XY, and those that it may have.
_ELEMENTS: dict[int, tuple[tuple[Record, ...], tuple[Record, ...]]] = {
    Record.BOUNDARY: ((Record.LAYER,), (Record.DATATYPE,)),
    Record.BOX: ((Record.LAYER,), (Record.BOXTYPE,)),
    Record.PATH: ((Record.LAYER,), _STROKE),
    Record.RAITH_PATH: ((Record.LAYER,), _STROKE),
    Record.SREF: ((Record.SNAME,), _PLACING),
    Record.AREF: ((Record.SNAME, Record.COLROW), _PLACING),
    Record.TEXT: ((Record.LAYER, Record.STRING), (Record.TEXTTYPE,)),
    Record.NODE: ((), ()),
}
_POINTS: dict[int, int] = {Record.SREF: 1, Record.AREF: 3, Record.TEXT: 1}
_NAMES = {Record.STRNAME, Record.SNAME, Record.STRING}
_FRAME = {Record.UNITS, Record.BGNSTR, Record.STRNAME, Record.ENDSTR, Record.ENDLIB, *_ELEMENTS}
_INNER = {Record.XY, Record.ENDEL, Record.LAYER, Record.SNAME}

Records = Iterator[tuple[int, bytes]]


def records_in(data: bytes) -> Records:
    """The type and the bytes of each record up to ENDLIB."""
    if not data.startswith(_MAGIC):
        raise ValueError("it is not a GDSII file")
    position = 0
    while position + _HEADER.size <= len(data):
        length, kind, form = _HEADER.unpack_from(data, position)
        size = length - _HEADER.size
        if size < 0 or (kind in _FORMS and (form, size) not in _FORMS[Record(kind)]):
            raise ValueError(f"it is damaged at byte {position:,}")
        yield kind, data[position : position + length]
        if kind == Record.ENDLIB:
            return
        position += length
    raise ValueError("it is cut short or damaged: its last record is missing")


def _body(record: bytes) -> bytes:
    return record[_HEADER.size :]


def text_of(record: bytes) -> str:
    """The format names no encoding. Latin-1 keeps apart all names that are not UTF-8."""
    text, _, _ = _body(record).partition(b"\0")
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def plain_gds(data: bytes) -> bytes:
    """The same drawing with whole elements only, their defaults stated, and names in UTF-8."""
    records = records_in(data)
    head: list[bytes] = []
    body = []
    cell = None  # the name of the one that is open
    absolute = set()  # cells with an absolute width, magnification or angle
    placed = set()  # cells within others
    turned = False  # whether any reference is turned or scaled
    for kind, record in records:
        if kind in _ELEMENTS and cell is not None:
            parts, points = _element(Record(kind), records, cell)
            if _is_absolute(parts):
                absolute.add(cell)
            if flags := parts.get(Record.STRANS):  # gdstk would stop at those bits
                parts[Record.STRANS] = flags[:-1] + b"\0"
            if Record.SNAME in parts:
                placed.add(text_of(parts[Record.SNAME]))
                turned |= Record.MAG in parts or Record.ANGLE in parts
            if points:
                body += [_record(kind), *parts.values(), *points, _record(Record.ENDEL)]
        elif kind == Record.BGNSTR and cell is None:
            following, name = next(records)
            if following != Record.STRNAME:
                raise ValueError("it is damaged: a cell has no name")
            cell = text_of(name)
            body += [_record(kind), _in_utf8(name)]
        elif kind == Record.ENDSTR and cell is not None:
            cell = None
            body.append(_record(kind))
        elif kind == Record.UNITS and not head:
            version = data[: len(_MAGIC) + 2]
            head = [version, _record(Record.LIBNAME, _TEXT, b"LB"), record]
        elif (kind in _FRAME or kind in _INNER) and (kind != Record.ENDLIB or cell is not None):
            raise ValueError(f"it is damaged: a record {Record(kind).name} is out of place")
    if not head:
        raise ValueError("it states no valid unit")
    if turned and absolute & placed:
        raise ValueError(
            f"cell {min(absolute & placed)!r} has an absolute width, magnification or angle, "
            "which programs read differently; flatten it"
        )
    return b"".join([*head, *body, _record(Record.ENDLIB)])


def _element(kind: Record, records: Records, cell: str) -> tuple[dict[int, bytes], list[bytes]]:
    """The records up to ENDEL that matter, and apart from them those with the points."""
    needed, optional = _ELEMENTS[kind]
    parts = {}
    points = []

    def damaged(cause: str) -> ValueError:
        return ValueError(f"it is damaged: a {kind.name} in cell {cell!r} has {cause}")

    for part, record in records:
        if part == Record.ENDEL:
            break
        if part in _FRAME:
            raise damaged("no end")
        if part == Record.XY:
            length, _, form = _HEADER.unpack_from(record)
            if form != _LONG or (length - _HEADER.size) % _POINT_BYTES:
                raise damaged("invalid points")
            points.append(record)
        elif part in needed or part in optional:
            parts[part] = _in_utf8(record) if part in _NAMES else record
    for name in needed:
        if name not in parts:
            raise damaged(f"no {name.name}")
    if not points:
        raise damaged("no XY")
    points = [record for record in points if len(record) > _HEADER.size]
    if kind in _POINTS:
        counts = [len(_body(record)) // _POINT_BYTES for record in points]
        if counts != [_POINTS[kind]]:
            raise damaged("the wrong number of points")
    if kind == Record.AREF:
        columns, rows = struct.unpack(">2h", _body(parts[Record.COLROW]))
        if columns < 1 or rows < 1:
            raise damaged("no rows or no columns")
    if Record.WIDTH in optional:
        parts.setdefault(Record.WIDTH, _record(Record.WIDTH, _LONG, bytes(4)))
        path_type = int.from_bytes(_body(parts.get(Record.PATHTYPE, b"")))
        if path_type not in _PATH_TYPES:
            raise damaged(f"the unknown PATHTYPE {path_type}")
    return parts, [] if kind == Record.NODE else points


def _is_absolute(parts: dict[int, bytes]) -> bool:
    if Record.WIDTH in parts:  # the format marks an absolute one by a minus sign
        return int.from_bytes(_body(parts[Record.WIDTH]), signed=True) < 0
    if Record.STRANS in parts:
        return bool(int.from_bytes(_body(parts[Record.STRANS])) & _ABSOLUTE)
    return False


def _record(kind: int, form: int = 0, body: bytes = b"") -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, form) + body


def _in_utf8(record: bytes) -> bytes:
    text = text_of(record).encode()
    if len(text) >= _MAX_TEXT_BYTES:
        raise ValueError(f"a name is beyond the limit of {_MAX_TEXT_BYTES:,} bytes")
    _, kind, _ = _HEADER.unpack_from(record)
    padding = bytes(2 - len(text) % 2)  # ends the text, and makes the length even
    return _record(kind, _TEXT, text + padding)
