"""A ZIP file with one JSON document, whose arrays and polygons are members beside it."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely

MAX_UNPACKED = 2**30
MAX_DOCUMENT = 2**25
MAX_NESTING = 16  # of collections of polygons; saved designs need two levels
_DOCUMENT = "design.json"
# The codes of well-known binary, as in the OGC's Simple Feature Access.
_WKB_BYTE_ORDERS: dict[bytes, Literal["big", "little"]] = {b"\0": "big", b"\1": "little"}
_WKB_POINT = 1
_WKB_LINE = 2
_WKB_POLYGON = 3
_WKB_COLLECTIONS = range(4, 8)
_WKB_HAS_Z = 0x8000_0000


def write_archive(path: Path, document: dict[str, Any]) -> None:
    """Write `document`, which may hold float arrays and shapely geometries at any depth."""
    members: dict[str, bytes] = {}

    def to_member(value: Any) -> dict[str, Any]:
        if isinstance(value, shapely.Geometry):
            name = f"{len(members)}.wkb"
            members[name] = shapely.to_wkb(value, byte_order=1)
            return {"wkb": name}
        name = f"{len(members)}.f64"
        members[name] = np.asarray(value, "<f8").tobytes()
        return {"f64": name, "shape": np.shape(value)}

    text = json.dumps(document, default=to_member, allow_nan=False, indent=1).encode()
    _check_size(len(text), len(text) + sum(map(len, members.values())))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {_DOCUMENT: text, **members}.items():
            archive.writestr(name, data)


def read_header(archive: zipfile.ZipFile) -> Any:
    """The document alone, once the archive is known to be within the limits."""
    if _DOCUMENT not in archive.namelist():
        raise ValueError("it is not a trapwidgets design")
    unpacked = sum(member.file_size for member in archive.infolist())
    _check_size(archive.getinfo(_DOCUMENT).file_size, unpacked)
    return json.loads(_member(archive, _DOCUMENT))


def read_document(archive: zipfile.ZipFile) -> Any:
    """The document with its arrays and polygons in place."""
    unused = set(archive.namelist())

    def from_member(entry: dict[str, Any]) -> Any:
        if set(entry) not in ({"wkb"}, {"f64", "shape"}):
            return entry
        name = entry.get("wkb") or entry["f64"]
        unused.remove(name)  # a member read twice would get round the limit
        data = _member(archive, name)
        if "wkb" in entry:
            _check_nesting(name, data)
            with np.errstate(invalid="ignore"):
                geometry = shapely.from_wkb(data)
            if not np.isfinite(shapely.get_coordinates(geometry)).all():
                raise ValueError(f"it is damaged: {name} has coordinates that are not finite")
            return geometry
        if len(data) != 8 * math.prod(entry["shape"]):
            raise ValueError(f"it is damaged: {name} does not have the stated shape")
        return np.frombuffer(data, "<f8").reshape(entry["shape"])

    return json.loads(_member(archive, _DOCUMENT), object_hook=from_member)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} uses a compression other than deflate")
    with archive.open(info) as member:
        # Without a size, all of a member is inflated, however small it claims to be.
        return member.read(info.file_size + 1)


def _check_nesting(name: str, wkb: bytes) -> None:
    """GEOS reads collections by recursion, and deep ones would overflow its stack."""
    stream = io.BytesIO(wkb)

    def read(count: int) -> bytes:
        data = stream.read(count)
        if len(data) < count:
            raise ValueError(f"it is damaged: {name} ends early")
        return data

    def number() -> int:
        return int.from_bytes(read(4), byte_order)

    no_polygons = f"it is damaged: {name} does not hold polygons"
    unread = [1]  # the parts that are left of each open collection
    while unread:
        if not unread[-1]:
            unread.pop()
            continue
        unread[-1] -= 1
        mark = read(1)
        if mark not in _WKB_BYTE_ORDERS:
            raise ValueError(no_polygons)
        byte_order = _WKB_BYTE_ORDERS[mark]
        code = number()
        kind = code & ~_WKB_HAS_Z
        point_bytes = 24 if code & _WKB_HAS_Z else 16
        if kind == _WKB_POINT:
            stream.seek(point_bytes, io.SEEK_CUR)
        elif kind in (_WKB_LINE, _WKB_POLYGON):
            lines = number() if kind == _WKB_POLYGON else 1
            for _ in range(lines):
                stream.seek(number() * point_bytes, io.SEEK_CUR)
        elif kind in _WKB_COLLECTIONS:
            unread.append(number())
            if len(unread) > MAX_NESTING:
                raise ValueError(f"{name} is nested beyond the limit of {MAX_NESTING} levels")
        else:
            raise ValueError(no_polygons)


def _check_size(document: int, unpacked: int) -> None:
    if unpacked > MAX_UNPACKED or document > MAX_DOCUMENT:
        raise ValueError(
            f"it unpacks to {unpacked / 2**20:,.0f} MiB, beyond the limit of "
            f"{MAX_UNPACKED >> 20:,} MiB in all and {MAX_DOCUMENT >> 20} MiB of JSON"
        )
