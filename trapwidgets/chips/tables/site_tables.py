"""Sites from a table."""

import re
from pathlib import Path

from scipy.spatial.transform import Rotation

from trapwidgets.atomic import PathLike
from trapwidgets.cautions import caution
from trapwidgets.checks import one_of, positive, prefixed
from trapwidgets.chips.tables.site_columns import (
    ANGLES,
    FREQUENCIES,
    POSITION,
    column_of,
    factors,
    is_unit,
    unit_of,
)
from trapwidgets.chips.tables.text import (
    DELIMITERS,
    Row,
    decimal_mark,
    decoded,
    lines_of,
    number,
    rows,
)
from trapwidgets.method.layouts.site import Site

MAX_BYTES = 1_000_000
MAX_TITLE_LINES = 100

_MAX_WRAPPED = 20  # lines of a header
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+.]?\d""")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_LABELS = r"|#|n|nr\.?|no\.?|number|id|index|name|label|ion|trap|site.*|unnamed.*|notes?|comments?"


def read_sites(
    path: PathLike,
    *,
    unit: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Site]:
    """The sites in a CSV file, one for each row.

    The columns are x, y and z; optionally the frequencies fx, fy and fz; and optionally
    the angles roll, tilt and azimuth, in degrees, which turn the trap about z, y and z.

    Args:
        path: a text table, separated by commas, semicolons, tabs, bars or spaces.
        unit: metres per layout unit, to convert from the units in the header, as in "x (µm)".
            Without it, positions are taken as they stand.
        decimal: "." or ",", for a table whose numbers do not show which it uses.
        encoding: by default detected.

    Raises:
        ValueError: names the file, the line and the cause, if the table is wrong or ambiguous.
    """
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise ValueError(f"path must be the name of a file, got {type(path).__name__}")
    unit = None if unit is None else positive("unit", unit)
    decimal = None if decimal is None else one_of("decimal mark", decimal, (".", ","))
    with Path(path).expanduser().open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    with prefixed(f"cannot read {path}"):
        if len(data) > MAX_BYTES:
            raise ValueError(f"it is beyond the limit of {MAX_BYTES:,} bytes")
        delimiter, header, body = _table(lines_of(decoded(data, encoding)))
        with prefixed(f"line {header.line}"):
            places, units = _columns(header)
            if body and not any(units.values()) and (stated := _units_in(body[0], places)):
                units = stated
                del body[0]
            scale = factors(units, unit)
            if not body:
                raise ValueError("there are no sites below this header")

        texts = {row.line: _cells(row, header, places, delimiter) for row in body}
        numbers = [(line, text) for line, cells in texts.items() for text in cells.values()]
        decimal = decimal or decimal_mark(numbers, delimiter)
        sites = []
        for line, cells in texts.items():
            with prefixed(f"line {line}"):
                values = {name: scale[name] * _value(name, cells[name], decimal) for name in cells}
                sites.append(_site(values))
    if unused := _unused(header, body, places, decimal):
        caution(
            f"{path}: the numbers under {', '.join(map(repr, unused))} are ignored. The known "
            f"columns are {', '.join(POSITION + FREQUENCIES + ANGLES)}.",
            stacklevel=2,
        )
    return sites


def _table(lines: list[str]) -> tuple[str, Row, list[Row]]:
    """The delimiter, the first line that names x, y and z, and the rows below it."""
    most_axes: set[str] = set()  # of the line that comes nearest to being a header
    their_line = 0
    for index, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        line_number = index + 1
        # The heading of a spreadsheet's column may wrap onto further lines.
        has_open_quote = line.count('"') % 2 == 1
        wrapped = lines[index : index + _MAX_WRAPPED] if has_open_quote else [line]
        for delimiter in DELIMITERS:
            axes = _axes_named(wrapped, delimiter, line_number)
            if len(axes) > len(most_axes):
                most_axes = axes
                their_line = line_number
            if axes != set(POSITION) or _is_title(lines[index + 1 :], delimiter):
                continue
            header, *body = rows(lines[index:], delimiter, line_number)
            if delimiter == " ":
                header = Row(header.line, _spaced(header.cells))
            return delimiter, header, [row for row in body if not _is_comment(row)]
    if len(most_axes) == 2:
        (missing,) = set(POSITION) - most_axes
        raise ValueError(f"line {their_line}: the header has no column {missing}")
    raise ValueError(f"none of its first {MAX_TITLE_LINES} lines is a header with x, y and z")


def _axes_named(lines: list[str], delimiter: str, line_number: int = 0) -> set[str]:
    """Which of x, y and z the first row of these lines has as headings."""
    row = next(rows(lines, delimiter, line_number), Row(line_number, []))
    columns = filter(None, map(column_of, row.cells))
    return {column.name for column in columns} & set(POSITION)


def _is_title(below: list[str], delimiter: str) -> bool:
    """Whether the header is still to come, as below the title "Sites: x y z in µm"."""
    others = DELIMITERS if delimiter == " " else DELIMITERS.replace(" ", "")
    for line in below[:MAX_TITLE_LINES]:
        if _STARTS_WITH_NUMBER.match(line):
            return False
        if any(_axes_named([line], other) == set(POSITION) for other in others):
            return not line.lstrip().startswith("#")
    return False


def _is_comment(row: Row) -> bool:
    if row.cells[0] == "```":  # the end of a table that was copied from Markdown
        return True
    # "#1" is a label, and "#N/A" a spreadsheet's failed formula.
    return row.cells[0].startswith("#") and not re.fullmatch(r"#[\w/]+[!?]?", row.cells[0])


def _spaced(words: list[str]) -> list[str]:
    """Headings from words between spaces, where a unit belongs to the word before it."""
    headings: list[str] = []
    for word in words:
        if headings and word.startswith(("(", "[")):
            headings[-1] += word
        elif word != "#":
            headings.append(word)
    return headings


def _columns(header: Row) -> tuple[dict[str, int], dict[str, str]]:
    """The place and the unit of each known column."""
    places: dict[str, int] = {}
    units = {}
    for place, heading in enumerate(header.cells):
        if column := column_of(heading):
            if column.name in places:
                twin = header.cells[places[column.name]]
                raise ValueError(f"both {twin!r} and {heading!r} stand for column {column.name}")
            places[column.name] = place
            units[column.name] = column.unit
    missing = [name for name in FREQUENCIES if name not in places]
    if 0 < len(missing) < len(FREQUENCIES):
        raise ValueError(f"frequencies need all of fx, fy and fz, but there is no {missing[0]}")
    return places, units


def _units_in(row: Row, places: dict[str, int]) -> dict[str, str] | None:
    """The unit of each known column, if this is a row of units."""
    cells = {name: row.cell(place) for name, place in places.items()}
    units = {name: unit_of(cell) for name, cell in cells.items()}
    are_units = all(is_unit(unit) for unit in units.values() if unit)
    return units if are_units and any(cells.values()) else None


def _cells(row: Row, header: Row, places: dict[str, int], delimiter: str) -> dict[str, str]:
    """The text in each known column."""
    width = header.width
    filled = row.width
    # Between spaces, an empty cell leaves no trace and shifts the others.
    if filled > width or (delimiter == " " and filled < width):
        message = f"line {row.line}: it has {filled} cells, but the header {width}."
        if delimiter == ",":
            message += " Decimal commas need quotes, or semicolons between cells."
        raise ValueError(message)
    if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in row.cells):
        raise ValueError(f"line {row.line}: a quote is left open, and swallows the rows below")
    if row.cells[0].lower().rstrip(":") in _SUMMARIES:
        raise ValueError(f"line {row.line}: {row.cells[0]!r} is a summary, not a site; remove it")
    return {name: row.cell(place) for name, place in places.items()}


def _value(name: str, text: str, decimal: str) -> float:
    if not text and name in ANGLES:
        return 0
    if (value := number(text, decimal)) is None:
        raise ValueError(f"{name} must be a finite number, got {repr(text) if text else 'nothing'}")
    return value


def _site(values: dict[str, float]) -> Site:
    position = [values[name] for name in POSITION]
    site = Site(position)
    if "fx" in values:
        site = Site.from_frequencies(position, [values[name] for name in FREQUENCIES])
    angles = [values.get(name, 0) for name in ANGLES]
    if not any(angles):
        return site
    turn = Rotation.from_euler("zyz", angles, degrees=True).as_matrix()
    return Site(position, turn @ site.curvature @ turn.T)


def _unused(header: Row, body: list[Row], places: dict[str, int], decimal: str) -> list[str]:
    """The headings of other columns of numbers, which may be misspelt."""
    return [
        heading
        for place, heading in enumerate(header.cells)
        if place not in places.values()
        and not re.fullmatch(_LABELS, heading.lower())
        and any(number(row.cell(place), decimal) is not None for row in body)
    ]
