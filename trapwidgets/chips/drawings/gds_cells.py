"""The cells of a GDSII or OASIS file in the current folder, unfolded by gdstk."""

import warnings
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import gdstk
import numpy as np

from trapwidgets.chips.drawings.gds_records import Record, records_in, text_of
from trapwidgets.chips.drawings.request import Request, naming_layers
from trapwidgets.chips.formats import LAYERS, check_nesting, check_vertices
from trapwidgets.chips.isolated import Answer

GDS = "in.gds"
OASIS = "in.oas"
_KLAYOUT_CELL = "$$$CONTEXT_INFO$$$"  # holds KLayout's parameters, and is no part of the chip
_SAG = 0.5  # how far chords stray from a curve, in database units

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
    library, user_unit, present = _library(request.layer)
    try:
        names = library.layer_names
    except UnicodeError:  # the layers can still be chosen by number
        names = {}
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
    labels = [(label.text, *label.origin) for label in cell.get_labels()]
    sizes = np.array(list(map(len, outlines)), int)
    return (library.precision * scale, labels), [points, sizes]


def _numbers(tags: Tags) -> set[int]:
    return {layer for layer, _ in tags}


def _library(layer: Any) -> tuple[gdstk.Library, float, Tags]:
    """The file in database units, in which abutting edges coincide; its own unit; its layers."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # gdstk stops at a record that it warns of
        warnings.filterwarnings("ignore", "Missing reference")  # reported by name later
        if Path(GDS).exists():
            info = gdstk.gds_info(GDS)
            if not 0 < info["precision"] <= info["unit"] < np.inf:
                raise ValueError("it states no valid unit")
            present = info["layers_and_datatypes"]
            chosen = _chosen(layer, present, {})
            library = gdstk.read_gds(GDS, info["precision"], _SAG, chosen)
            return library, info["unit"], present
        is_valid, _ = gdstk.oas_validate(OASIS)  # None without a checksum
        if is_valid is False:
            raise ValueError("it is damaged: its checksum is wrong")
        precision = gdstk.oas_precision(OASIS)
        if not 0 < precision < np.inf:
            raise ValueError("it states no valid unit")
        library = gdstk.read_oas(OASIS, precision, _SAG)
        if not library.name:  # which gdstk gives it at the END record
            raise ValueError("it is cut short or damaged: its last record is missing")
        return library, 1e-6, library.layers_and_datatypes()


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
    cells: dict[str, Any] = {}
    cell: Any
    for cell in library.cells:
        name = _name(gdstk.Reference(cell))
        if name in cells:
            raise ValueError(f"it has two cells named {name!r}")
        cells[name] = cell
    cells.pop(_KLAYOUT_CELL, None)
    known: dict[str, _Pruned] = {}

    def pruned(name: str, within: tuple[str, ...] = ()) -> _Pruned:
        """gdstk would unfold even a vast array that holds nothing on this layer."""
        check_nesting(name, within)
        if name not in cells:
            raise ValueError(f"cell {within[-1]!r} refers to {name!r}, which is not in the file")
        if name not in known:
            shapes = _shapes(cells[name], chosen)
            texts = [text for text in cells[name].labels if (text.layer, text.texttype) in naming]
            for text in texts:
                text.text = _name(text)
            kept = gdstk.Cell("kept").add(*shapes, *texts)
            vertices = sum(shape.size * _copies(shape) for shape in shapes)
            labels = sum(map(_copies, texts))
            for reference in cells[name].references:
                inner = pruned(_name(reference), (*within, name))
                if inner.vertices or inner.labels:
                    copy = reference.copy()
                    copy.cell = inner.cell
                    kept.add(copy)
                    vertices += inner.vertices * _copies(copy)
                    labels += inner.labels * _copies(copy)
            known[name] = _Pruned(kept, vertices, labels)
        return known[name]

    if top is None:
        used = {_name(reference) for cell in cells.values() for reference in cell.references}
        tops = [name for name in cells if pruned(name).vertices and name not in used]
        if not any(cell.vertices for cell in known.values()):
            return gdstk.Cell("empty")
        if len(tops) != 1:
            raise ValueError(f"{len(tops)} top cells have this layer; choose with top=: {tops}")
        top = tops[0]
    elif top not in cells:
        raise ValueError(f"it has no cell {top!r}. Its cells: {', '.join(sorted(cells))}")
    check_vertices(pruned(top).vertices + pruned(top).labels)
    return pruned(top).cell


def _copies(element: Any) -> int:
    repetition = element.repetition
    if repetition.columns is not None:  # their product may overflow within gdstk
        return repetition.columns * repetition.rows
    return max(repetition.size, 1)


def _shapes(cell: Any, chosen: Tags) -> list[gdstk.Polygon]:
    shapes = [shape for shape in cell.polygons if (shape.layer, shape.datatype) in chosen]
    for path in cell.paths:
        if (path.layers[0], path.datatypes[0]) in chosen and path.widths().any():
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


def _name(element: gdstk.Reference | gdstk.Label) -> str:
    """The name of a reference's cell, or a label's text."""
    try:
        return element.text if isinstance(element, gdstk.Label) else element.cell_name
    except (TypeError, UnicodeError, RuntimeError):  # gdstk gives only UTF-8, but writes any bytes
        single: Any = element.copy()
        single.repetition = None
        gdstk.Library().add(gdstk.Cell("name").add(single)).write_gds("name.gds")
        records = dict(records_in(Path("name.gds").read_bytes()))
        return text_of(records.get(Record.STRING) or records[Record.SNAME])
