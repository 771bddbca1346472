"""The text exports of COMSOL, as a spreadsheet or a grid."""

import csv
import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.nodes import MAX_NODES, Nodes, check_nodes
from trapwidgets.chips.grids.number_rows import Line, Text, check_rows, is_comment
from trapwidgets.chips.tables.text import metres_in

_AXES = ("x", "y", "z")
_NO_UNIT = ("", "null", "none")
# As in "es.Ex (V/m) @ 2: U=1, f=2", among others that are only one space away.
_SPACED_HEADING = re.compile(r"\S+(?: \(\S*\))?(?: @ (?:\d+: )?\S+(?:(?<=,) \S+)*)?")
_PARAMETER = re.compile(r"\s*[\w.]+\s*=")
_UNIT = re.compile(r" (?:\((\S*)\)|\[(\S*)\])(?= @|$)")
_COORDINATE = re.compile(r"(?:\w+\.)*(?:c[a-z]{2}\d+)?([xyz])g?", re.I)  # also as in comp1.X
# What the columns after x, y and z must be, by their number, if nothing names them.
_UNNAMED = {1: ["V"], 3: ["Ex", "Ey", "Ez"]}


def read_comsol(text: Text) -> Nodes:
    """The file's points and columns, with the units that it states."""
    header = [_bare(line) for line in text.header]
    stated = _stated(header)
    if stated.get("dimension", "3") != "3":
        raise ValueError(f"it has {stated['dimension']} dimensions, and needs 3")
    if "coordinates" in stated:
        raise ValueError(
            "it is sectionwise; export it as a spreadsheet or a grid, on a regular grid"
        )
    count = int(stated["nodes"]) if stated.get("nodes", "").isdecimal() else None
    check_nodes(count or 0)

    length_unit = stated.get("length unit", "")
    if "grid" in stated:
        points, columns = _grid(text)
        expected = stated.get("expressions", "")
        if expected.isdecimal() and len(columns) < int(expected):
            raise ValueError(f"it is cut short: it has {len(columns)} of {expected} expressions")
    else:
        columns = _spreadsheet(text, header, count)
        points, own_unit = _taken_points(columns)
        length_unit = own_unit or length_unit

    nodes = Nodes(points, {}, printed=True, may_be_cut=text.may_be_cut)
    if length_unit.lower() not in _NO_UNIT:
        nodes.metres = metres_in(length_unit)
    for heading, values in columns.items():
        name, unit = _name_and_unit(heading)
        nodes.arrays[name] = values
        if unit:
            nodes.units[name] = unit
    return nodes


def _bare(line: str) -> str:
    """A line of the header without its mark of a comment, and without a spreadsheet's padding."""
    return re.sub(r'^("?)[%#\s]+', r"\1", line).rstrip(",;|\t ")


def _stated(header: list[str]) -> dict[str, str]:
    """Lines such as "Nodes: 125" and "Nodes,125", by their first part in lower case."""
    stated = {}
    for line in header:
        key, *value = re.split(r"[:,;|\t]", line.replace('"', ""), maxsplit=1)
        stated[key.strip().lower()] = "".join(value).strip(" \t,;")
    return stated


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Of "V (mV) @ U=1", they are "V @ U=1" and "mV"."""
    found = _UNIT.search(heading)
    if not found:
        return heading, ""
    return heading.replace(found[0], ""), found[1] or found[2] or ""


def _spreadsheet(text: Text, header: list[str], count: int | None) -> dict[str, Array]:
    """The columns by their headings. There is a row for each node."""
    table = text.table(text.lines, MAX_NODES if count is None else count)
    check_nodes(len(table))
    if count is not None:
        check_rows(len(table), count)
    width = table.shape[1]
    if width <= len(_AXES):
        raise ValueError(f"it has {width} columns, and needs x, y, z and values")
    if not header:
        others = [f"column {place + 1}" for place in range(len(_AXES), width)]
        headings = [*_AXES, *_UNNAMED.get(len(others), others)]
        return dict(zip(headings, table.T, strict=True))
    for line in reversed(header):
        for cells in _splits(line):
            headings = [cell.strip("% ") for cell in cells]
            if text.columns:
                headings = [each for place, each in enumerate(headings) if place in text.columns]
            axes = set(map(_axis_of, headings))
            if len(headings) == len(set(headings)) == width and axes >= set(_AXES):
                return dict(zip(headings, table.T, strict=True))
    raise ValueError(
        f"its {width} columns are not x, y, z and values, with the headings {header[-1]!r:.300}"
    )


def _splits(line: str) -> Iterator[list[str]]:
    """The ways in which a line may fall into headings."""
    for delimiter in ",;|\t":
        try:
            (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        except csv.Error:
            continue
        yield _rejoined(cells)
    yield re.split(r"\t|\s{2,}", line)
    yield _SPACED_HEADING.findall(line)


def _rejoined(cells: list[str]) -> list[str]:
    """COMSOL does not quote the commas in a heading such as "V (V) @ U=1, d=2"."""
    headings: list[str] = []
    for cell in cells:
        if headings and "@" in headings[-1] and _PARAMETER.match(cell):
            headings[-1] += f", {cell.strip()}"
        else:
            headings.append(cell)
    return headings


def _axis_of(heading: str) -> str | None:
    name, _ = _name_and_unit(heading)
    found = _COORDINATE.fullmatch(name)
    return found[1].lower() if found else None


def _taken_points(columns: dict[str, Array]) -> tuple[Array, str]:
    """Takes x, y and z out of the columns. Returns them (N, 3), and their headings' unit."""
    headings = [next(key for key in columns if _axis_of(key) == axis) for axis in _AXES]
    units = {unit for _, unit in map(_name_and_unit, headings)}
    if len(units) > 1:
        raise ValueError(f"the units of its coordinates differ: {headings}")
    return np.column_stack([columns.pop(heading) for heading in headings]), units.pop()


def _grid(text: Text) -> tuple[Array, dict[str, Array]]:
    """A line for each axis. Then each expression has a name, and a row for each y and z."""
    x, y, z = (text.table([next(text.lines, Line())], 1).ravel() for _ in _AXES)
    check_nodes(len(x) * len(y) * len(z))
    rows = len(y) * len(z)
    columns = {}
    name = "data"
    for are_comments, lines in groupby(text.lines, is_comment):
        if are_comments:
            *_, last = lines
            name = _bare(last).strip('"')
            continue
        table = text.table(lines, rows)
        check_rows(len(table), rows)
        if table.shape[1] != len(x) or name in columns:
            raise ValueError(f"it is damaged: the data of {name!r} does not fit its grid")
        columns[name] = table.ravel()
    if not columns:
        raise ValueError("it is cut short: it has no data")
    zs, ys, xs = np.meshgrid(z, y, x, indexing="ij")
    return np.column_stack([xs.ravel(), ys.ravel(), zs.ravel()]), columns
