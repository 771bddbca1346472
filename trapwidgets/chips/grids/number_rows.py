"""Long texts with a few lines of words and then rows of numbers, read a line at a time.

They may have been saved again by a spreadsheet, with its separators, quotes and decimal mark.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, filterfalse, islice
from pathlib import Path

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.nodes import CUT_NUMBER
from trapwidgets.chips.tables.text import decimal_mark, encoding_of, number, plain

MAX_BYTES = 2**32
TAIL = 10_000  # bytes that hold the last lines
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MAX_HEADER = 1000  # lines
_MAX_LINE = 2**24  # characters
_SAMPLE = 500  # rows that show how the numbers are written
_LINES_COMPARED = 50
_PADDING = ' \t\r\n,;|"\x1a'  # all that a spreadsheet's empty row holds
_PARTS_OF_LETTERS = bytes(range(128, 256))  # in UTF-8, which a sample must not end in
_GROUPING = {".": re.compile("[ ',]"), ",": re.compile("[ '.]"), "": re.compile("[ ']")}
_FENCE = "```"  # around a table that was copied from Markdown
_SEPARATORS = re.compile(r"""[\s"',;|]+""")
_NUMBER = re.compile(NUMBER)
_NUMERIC = re.compile(r"[-+(.,]*\d|[-+]?(nan|inf)", re.I)  # how any kind of number starts


class Line(str):
    """A line that knows its `number` in the file, from 1."""

    number = 0


@dataclass(frozen=True)
class Text:
    """The lines before the first row of numbers, and all further ones. None is empty."""

    header: list[str]
    lines: Iterator[Line]
    delimiter: str  # " " stands for any white space
    decimal: str  # "" if the first rows have only whole numbers, and so either mark will do
    columns: list[int] | None  # those with numbers, if others hold only words or nothing
    may_be_cut: bool

    def table(self, lines: Iterable[Line], most: int) -> Array:
        """The numbers (R, C) in some of its lines, of which at most `most` + 1 are read."""
        last = Line()

        def followed() -> Iterator[str]:
            nonlocal last
            for last in filterfalse(is_comment, lines):
                yield last.rstrip(self.delimiter)

        rows = followed()
        try:
            if (first := next(rows, None)) is None:  # numpy would warn of that
                return np.empty((0, 1))
            # With max_rows, numpy would take the memory for all that a header claims.
            return np.loadtxt(
                chain([first], islice(rows, most)),
                delimiter=None if self.delimiter == " " else self.delimiter,
                quotechar='"',
                usecols=self.columns,
                converters=self._value,
                comments=None,
                ndmin=2,
            )
        except ValueError as error:
            # numpy counts rows of numbers, and stops at the first bad one.
            cause = re.sub(r" at row \d+,?", "", str(error).split(";")[0]).rstrip(".")
            hint = ". Export the real part of complex values." if re.search(r"\di'", cause) else ""
            place = f"in line {last.number} ({cause})"
            raise ValueError(f"its data is cut short or damaged {place}{hint}") from None

    def _value(self, cell: str) -> float:
        cell = cell.strip("\"' ")
        if not _GROUPING[self.decimal].search(cell):
            return float(cell.replace(",", "."))
        if (value := number(cell, self.decimal or ".")) is None:
            raise ValueError(cell)
        return value


@contextmanager
def opened(path: Path) -> Iterator[Text]:
    """The file's lines, in whichever encoding it has."""
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise ValueError(f"its {size:,} bytes are beyond the limit of {MAX_BYTES:,}")
    with path.open("rb") as file:
        encoding = encoding_of(file.read(TAIL).rstrip(_PARTS_OF_LETTERS))
        file.seek(max(size - TAIL, 0) // 4 * 4)  # where a character starts, even in UTF-32
        tail = file.read().replace(b"\0", b"").decode("latin-1")
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as stream:
            lines = _lines(stream)
            header, first_rows = _start(lines)
            delimiter = _delimiter(first_rows[0])
            sample = {
                row.number: _cells(row, delimiter) for row in first_rows if not is_comment(row)
            }
            yield Text(
                header,
                chain(first_rows, lines),
                delimiter,
                decimal=_decimal(sample, delimiter),
                columns=_with_numbers(sample.values()),
                may_be_cut=ends_early(tail),
            )


def _lines(stream: io.TextIOWrapper) -> Iterator[Line]:
    for place, line in enumerate(iter(partial(stream.readline, _MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise ValueError(f"line {place} is beyond the limit of {_MAX_LINE:,} characters")
        if not line.isascii():
            line = plain(line)
        if line.strip(_PADDING) and not line.startswith(_FENCE):
            kept = Line(line.strip())
            kept.number = place
            yield kept


def _start(lines: Iterator[Line]) -> tuple[list[str], list[Line]]:
    """The header, and the first lines after it."""
    header: list[str] = []
    for line in islice(lines, _MAX_HEADER):
        if _is_row(line) or (header and _is_lone_value(line, header[-1])):
            return header, [line, *islice(lines, _SAMPLE)]
        header.append(line)
    raise ValueError("it is cut short, or holds no rows of numbers")


def _is_row(line: str) -> bool:
    """Whether a line starts with three numbers, or has three and hardly anything else."""
    words = _SEPARATORS.split(line.strip(_PADDING))
    are_numbers = [bool(_NUMBER.fullmatch(word)) for word in words]
    if sum(are_numbers) < 3 or is_comment(line):
        return False
    return all(are_numbers[:3]) or sum(are_numbers) > len(words) / 2


def _is_lone_value(line: str, heading: str) -> bool:
    """Whether a line is the first of an Ansys export of scalars without their points."""
    return "Scalar" in heading and bool(_NUMBER.fullmatch(line.strip(_PADDING).replace(",", ".")))


def is_comment(line: str) -> bool:
    """Whether a line starts as COMSOL's comments do, or as those of most other programs."""
    return line.startswith(("%", "# ", '"%', '"# '))


def _delimiter(row: str) -> str:
    if re.fullmatch(r"[-+]?\d+,[\deE+-]+", row):  # a lone value with a decimal comma
        return " "
    row = re.sub(r'"[^"]*"', "0", row)
    for mark in ";|\t":
        if mark in row:
            return mark
    # Between spaces, a comma is a decimal one.
    is_spaced = re.search(r"\d\s+[-+]?\d", row) and not re.search(r",\s|\s,", row)
    return "," if "," in row and not is_spaced else " "


def _decimal(sample: dict[int, list[str]], delimiter: str) -> str:
    """The decimal mark of rows, which are given by the numbers of their lines."""
    cells = [(line, cell) for line, row in sample.items() for cell in row if _NUMERIC.match(cell)]
    marks = {mark for _, cell in cells for mark in ".," if mark in cell}
    if len(marks) > 1:
        return decimal_mark(cells, delimiter)
    # Solvers do not group thousands, so a mark that stands alone is the decimal one.
    return "".join(marks)


def _with_numbers(rows: Iterable[list[str]]) -> list[int] | None:
    filled = [(column, cell) for row in rows for column, cell in enumerate(row) if cell]
    numeric = sorted({column for column, cell in filled if _NUMERIC.match(cell)})
    return None if len(numeric) == 1 + max(column for column, _ in filled) else numeric


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"it is damaged ({error})") from None
    return [cell.strip(" '") for cell in cells]


def ends_early(tail: str) -> bool:
    """Whether a text may end within a number: its last is short, and no line break follows.

    If all other lines end in numbers of one length, that is certain, and the text is refused.
    """
    if not tail or tail[-1] in _PADDING:
        return False
    lines = tail.splitlines()[-_LINES_COMPARED:]
    last_numbers = (re.split(r"[\s,;|]", line.rstrip(_PADDING))[-1] for line in lines)
    lengths = [len(text.lstrip("-")) for text in last_numbers if text]
    if len(lengths) < 2:
        return False
    *earlier, last = lengths
    if last >= max(earlier):
        return False
    if len(set(earlier)) == 1:
        raise ValueError(CUT_NUMBER)
    return True


def check_rows(found: int, stated: int) -> None:
    """Refuse a table with fewer or more rows than its header says."""
    if found != stated:
        cause = f"is cut short: it has {found:,}" if found < stated else "is damaged: it has more"
        raise ValueError(f"it {cause} rows, where its header calls for {stated:,}")
