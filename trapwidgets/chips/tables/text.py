"""Text tables as people and spreadsheets save and read them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from charset_normalizer import from_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

DELIMITERS = "\t;,| "

_PREFIXES = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "": 1.0}
METRES = {
    **{"nm": 1e-9, "μm": 1e-6, "um": 1e-6, "micron": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0},
    **{prefix + word: size for prefix, size in _PREFIXES.items() for word in ("metre", "meter")},
}
# Without this list, a lone µ is taken for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\ufeff": "", "\u200b": "", "\x1a": ""})
_NAMES = {".": "point", ",": "comma"}
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # how one starts in a spreadsheet


class Row(NamedTuple):
    """Trimmed cells, and the line of the file on which they start."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, up to the last that is filled."""
        return max(count for count, cell in enumerate(self.cells, 1) if cell)

    def cell(self, place: int) -> str:
        """That cell, which is empty if the row ends before it."""
        return self.cells[place] if place < len(self.cells) else ""


def encoding_of(data: bytes) -> str:
    """That in which a spreadsheet or an editor has saved the text."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive, not text; save the sheet as CSV")
    if not (matches := from_bytes(data, cp_isolation=_ENCODINGS, threshold=1)):
        raise ValueError("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    # They come best first. But among digits, UTF-8's − scores below its garbled form in cp1252.
    best = max(matches, key=lambda match: match.encoding == "utf_8" and not str(match).isascii())
    return best.encoding


def decoded(data: bytes, encoding: str | None) -> str:
    """The text of a file, in its plain form."""
    try:
        return plain(data.decode(encoding or encoding_of(data)))
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None


def plain(text: str) -> str:
    """With plain forms of typographic spaces, signs and digits."""
    # Superscripts stay, or 10² would become 102.
    letters = (c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹º" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(letters).translate(_TYPOGRAPHY)


def lines_of(text: str) -> list[str]:
    """The lines with their ends, whichever system wrote them."""
    return list(io.StringIO(text, newline=None))


def rows(lines: list[str], delimiter: str, first: int) -> Iterator[Row]:
    """The rows of `lines` that are not empty. `first` is the number of the first line."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield Row(line, [cell.strip() for cell in cells])
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def number(text: str, decimal: str) -> float | None:
    """The finite value of `text` with this decimal mark, or None."""
    other_mark = "." if decimal == "," else ","
    grouping = f"[ '{other_mark}]"  # between thousands
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?(?=.?\d){whole}(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?", text):
        return None
    try:
        value = float(re.sub(grouping, "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark of a table, from its numbers, each given as (line, text)."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts = []
    for line, text in cells:
        with_point = number(text, ".")
        with_comma = number(text, ",")
        if (with_point is None) != (with_comma is None):
            proofs.setdefault("." if with_comma is None else ",", (line, text))
        elif with_point != with_comma:
            doubts.append((line, text))
    if len(proofs) > 1:
        first, second = (
            f"line {line} has a decimal {_NAMES[mark]} in {text!r}"
            for mark, (line, text) in proofs.items()
        )
        raise ValueError(f"{first}, but {second}; use one of them throughout")
    for line, text in doubts:
        # Semicolons come from places where a point may group thousands.
        if not proofs and ("," in text or delimiter == ";"):
            raise ValueError(
                f"line {line}: {text!r} may be {number(text, '.'):g} or {number(text, ','):g}; "
                "say which with decimal='.' or decimal=','"
            )
    return next(iter(proofs), ".")


def metres_in(unit: str) -> float:
    """The length of a unit such as "mm", as field solvers write it."""
    lengths = METRES | {"in": 0.0254, "mil": 25.4e-6, "ft": 0.3048}
    if unit.lower() not in lengths:
        raise ValueError(f"it has the unknown unit of length {unit!r}")
    return lengths[unit.lower()]


def as_csv(table: "DataFrame") -> bytes:
    """In UTF-8 with its mark, which Excel needs. Text that would run as a formula gets a '."""
    import pandas as pd  # slow to load, and not needed for reading

    def inert(cell: Any) -> Any:
        if pd.api.types.is_number(cell) or cell is None or cell is pd.NA:
            return cell
        return f"'{cell}" if str(cell).lstrip(" ").startswith(_FORMULA) else cell

    safe = table.astype(object).map(inert).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")
