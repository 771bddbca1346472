"""The cells of a GDSII or OASIS file in the current folder, unfolded by gdstk."""

import warnings
from collections import Counter
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import gdstk
import numpy as np

from trapwidgets.chips.drawings.request import Request, naming_layers
from trapwidgets.chips.formats import LAYERS, check_nesting, check_vertices
from trapwidgets.chips.isolated import Answer

GDS = "in.gds"
OASIS = "in.oas"
_KLAYOUT_CELL = "$$$CONTEXT_INFO$$$"  # holds KLayout's parameters, and is no part of the chip
_SAG = 0.5  # how far chords sag from a curve, in database units
_NOT_UTF8 = TypeError, UnicodeError, RuntimeError  # what gdstk raises for such a name

Tags = set[tuple[int, int]]  # pairs of a layer and a datatype
Names = dict[tuple[int, int], tuple[str, str]]  # in OASIS, of each layer's shapes and texts


class _Pruned(NamedTuple):
    """A cell with only what is asked for, and its size when unfolded."""

    cell: gdstk.Cell
    vertices: int
    labels: int


def unfolded(arguments: dict[str, Any]) -> Answer:
    """The metres per unit and the labels; the points of all polygons, and how many each has."""
    request = Request(**arguments)
    library, user_unit = _library()
    present = library.layers_and_datatypes()
    try:
        names = library.layer_names
    except UnicodeError:  # the layers can still be chosen by number
        names = {}
    if request.may_be_empty and LAYERS[request.layer] not in _numbers(present):
        return (library.precision, []), [np.empty((0, 2)), np.empty(0, int)]
    chosen = _chosen(request.layer, present, names)
    naming: Tags = set()
    if request.named:
        texts = library.layers_and_texttypes()
        if request.label_layer is None:
            numbers = naming_layers(_numbers(chosen), _numbers(texts), _numbers(present))
            naming = {(layer, texttype) for layer, texttype in texts if layer in numbers}
        else:
            naming = _chosen(request.label_layer, texts, names, "no text")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of paths that turn too tightly
        cell = _top_cell(library, request.top, chosen, naming)
    outlines = [polygon.points for polygon in cell.get_polygons() if polygon.size > 2]
    points = np.concatenate([np.empty((0, 2)), *outlines]).round()
    scale = 1 if request.file_unit is None else request.file_unit / user_unit
    labels = [(_text(label), *label.origin) for label in cell.get_labels()]
    sizes = np.array(list(map(len, outlines)), int)
    return (library.precision * scale, labels), [points, sizes]


def _numbers(tags: Tags) -> set[int]:
    return {layer for layer, _ in tags}


def _library() -> tuple[gdstk.Library, float]:
    """The file in database units, in which abutting edges coincide; and its own unit."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # gdstk stops at a record that it warns of
        warnings.filterwarnings("ignore", "Missing reference")  # reported by name later
        if Path(GDS).exists():
            unit, precision = gdstk.gds_units(GDS)
            if not 0 < precision <= unit < np.inf:
                raise ValueError("it states no valid unit")
            return gdstk.read_gds(GDS, precision, _SAG), unit
        is_valid, _ = gdstk.oas_validate(OASIS)  # None without a checksum
        if is_valid is False:
            raise ValueError("it is damaged: its checksum is wrong")
        precision = gdstk.oas_precision(OASIS)
        if not 0 < precision < np.inf:
            raise ValueError("it states no valid unit")
        library = gdstk.read_oas(OASIS, precision, _SAG)
        if not library.name:  # which gdstk gives it at the END record
            raise ValueError("it is cut short or damaged: its last record is missing")
        return library, 1e-6


def _chosen(layer: Any, present: Tags, names: Names, lack: str = "nothing") -> Tags:
    wanted = layer
    if isinstance(layer, str):
        called = {tag for tag, pair in names.items() if layer.lower() in map(str.lower, pair)}
        if called:
            if not called & present:
                raise ValueError(f"it has {lack} on layer {layer!r}")
            return called & present
        wanted = int(layer) if layer.isdecimal() else LAYERS.get(layer.lower())
    parts = tuple(wanted) if isinstance(wanted, list) else (wanted,)
    if len(parts) not in (1, 2) or not all(isinstance(part, Integral) for part in parts):
        known = ", ".join(dict.fromkeys([*LAYERS, *filter(None, chain(*names.values()))]))
        raise ValueError(
            f"a GDSII layer is a number, (number, datatype) or one of {known}; got {layer!r}"
        )
    if chosen := {pair for pair in present if pair[: len(parts)] == parts}:
        return chosen
    listed = ", ".join(map(str, sorted(present))) or "none"
    shown = parts if len(parts) > 1 else wanted
    raise ValueError(f"it has {lack} on layer {shown}. Its (layer, datatype) pairs: {listed}")


def _top_cell(library: gdstk.Library, top: str | None, chosen: Tags, naming: Tags) -> gdstk.Cell:
    cells: list[Any] = [cell for cell in library.cells if _name(cell) != _KLAYOUT_CELL]
    names = list(map(_name, cells))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"it has two cells named {twice[0]!r}")
    known: dict[gdstk.Cell, _Pruned] = {}

    def pruned(cell: Any, within: tuple[str, ...] = ()) -> _Pruned:
        """gdstk would unfold even a vast array that holds nothing on this layer."""
        if isinstance(cell, str):
            raise ValueError(f"cell {within[-1]!r} refers to {cell!r}, which is not in the file")
        check_nesting(_name(cell), within)
        if cell not in known:
            shapes = _shapes(cell, chosen)
            texts = [text for text in cell.labels if (text.layer, text.texttype) in naming]
            kept = gdstk.Cell("kept").add(*shapes, *texts)
            vertices = sum(shape.size * _copies(shape) for shape in shapes)
            labels = sum(map(_copies, texts))
            for reference in cell.references:
                inner = pruned(reference.cell, (*within, _name(cell)))
                if inner.vertices or inner.labels:
                    copy = reference.copy()
                    copy.cell = inner.cell
                    kept.add(copy)
                    vertices += inner.vertices * _copies(copy)
                    labels += inner.labels * _copies(copy)
            known[cell] = _Pruned(kept, vertices, labels)
        return known[cell]

    if top is None:
        used = {reference.cell for cell in cells for reference in cell.references}
        tops = [_name(cell) for cell in cells if pruned(cell).vertices and cell not in used]
        if not any(cell.vertices for cell in known.values()):
            return gdstk.Cell("empty")
        if len(tops) != 1:
            raise ValueError(f"{len(tops)} top cells have this layer; choose with top=: {tops}")
        top = tops[0]
    elif top not in names:
        raise ValueError(f"it has no cell {top!r}. Its cells: {', '.join(sorted(names))}")
    whole = pruned(cells[names.index(top)])
    check_vertices(whole.vertices + whole.labels)
    return whole.cell


def _copies(element: Any) -> int:
    repetition = element.repetition
    if repetition.columns is not None:  # their product may overflow within gdstk
        return repetition.columns * repetition.rows
    return max(repetition.size, 1)


def _shapes(cell: Any, chosen: Tags) -> list[gdstk.Polygon]:
    shapes = [shape for shape in cell.polygons if (shape.layer, shape.datatype) in chosen]
    for path in cell.paths:
        if (path.layers[0], path.datatypes[0]) in chosen and path.widths().any():
            if not path.scale_width:
                raise ValueError(
                    "a path has an absolute width, which programs read differently; flatten it"
                )
            shapes += path.to_polygons() if np.ptp(path.spine(), axis=0).any() else _dot(path)
    return shapes


def _dot(path: Any) -> list[gdstk.Polygon]:
    """A path of no length is only its ends. Layout editors draw circles that way."""
    x, y = path.spine()[0]
    radius = path.widths().max() / 2
    ends = path.ends[0]
    if ends == "round":
        dot = gdstk.ellipse((x, y), radius, tolerance=_SAG)
    else:
        extensions = {"flush": (0, 0), "extended": (radius, radius)}
        before, after = extensions.get(ends, ends)  # or else the path states both
        dot = gdstk.rectangle((x - before, y - radius), (x + after, y + radius))
    dot.repetition = path.repetition
    return [dot]


def _name(cell: Any) -> str:
    try:
        return cell.name
    except _NOT_UTF8:
        return f"(a name that is not UTF-8, at {id(cell):#x})"


def _text(label: gdstk.Label) -> str:
    try:
        return label.text
    except _NOT_UTF8:
        raise ValueError("a label is not UTF-8; rename it, or leave out named=True") from None
