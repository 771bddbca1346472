"""One layer of a DXF file, with its blocks unfolded."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from ezdxf.entities import DXFTagStorage
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.math import Vec3
from ezdxf.xclip import XClip
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.drawings.dxf_areas import Shapes, area_within, outlined, valid
from trapwidgets.chips.drawings.dxf_curves import flat, sane
from trapwidgets.chips.drawings.dxf_document import document_in, metres_in
from trapwidgets.chips.drawings.dxf_lines import Closer
from trapwidgets.chips.drawings.dxf_shapes import ANNOTATIONS, TEXTS, mirror_of, shapes_of
from trapwidgets.chips.drawings.request import Label, Layer, Request, naming_layers
from trapwidgets.chips.formats import LAYERS, check_nesting, check_vertices
from trapwidgets.geometry import polygons_in

# What ezdxf and GEOS raise when they meet the values of a damaged entity.
_DAMAGE = (
    DXFError,
    shapely.errors.ShapelyError,
    ArithmeticError,
    AttributeError,
    LookupError,
    TypeError,
)

Texts = list[tuple[str, Label]]  # each with its layer


@dataclass
class _Block:
    """A block's own shapes on the layer and texts, its inserts, and its size when unfolded."""

    shapes: Shapes = field(default_factory=Shapes)
    texts: Texts = field(default_factory=list)
    inserts: list[tuple[Any, "_Block"]] = field(default_factory=list)
    vertices: int = 0


def read_dxf(data: bytes, request: Request) -> Layer:
    """The layer in drawing units."""
    document, unit_code = document_in(data)
    try:
        metres = request.file_unit or metres_in(unit_code)
        with np.errstate(all="ignore"):  # what is not finite is refused
            return _Reader(document, metres, request).layer()
    except _DAMAGE as error:
        raise ValueError(f"it is damaged ({error})") from error


class _Reader:
    def __init__(self, document: Any, metres: float, request: Request) -> None:
        self._document = document
        self._metres = metres
        self._request = request
        self._closer = Closer(request, self._metres / request.unit)
        entities = [entity for block in document.blocks for entity in block]
        drawn = [entity for entity in entities if entity.dxftype() not in ANNOTATIONS]
        present = set(map(_layer_of, drawn))
        if request.may_be_empty and not _known_as(request.layer, present):
            present.add(request.layer)
        self._layer = _chosen(request.layer, present, "nothing")
        self._with_shapes = {_layer_of(e).lower() for e in drawn if e.dxftype() != "INSERT"}
        frozen = (layer.dxf.name for layer in document.layers if layer.is_frozen())
        self._frozen = {decode_dxf_unicode(name).lower() for name in frozen} - {self._layer}
        self._known: dict[tuple[str, str], _Block] = {}
        self._hidden = 0

    def _top(self) -> Any:
        """The block that is asked for, or else model space."""
        top = self._request.top
        blocks = self._document.blocks
        if top is None:
            return self._document.modelspace()
        if top not in blocks:
            names = [block.name for block in blocks if not block.name.startswith("*")]
            raise ValueError(f"it has no block {top!r}. Its blocks: {', '.join(names) or 'none'}")
        return blocks[top]

    def layer(self) -> Layer:
        shapes, texts = self._unfolded(self._gathered(self._top(), inherited="0", within=()))
        areas = valid(shapes.fills) + self._outlined(shapes)
        with_text = {layer for layer, _ in texts}
        naming = naming_layers({self._layer}, with_text, self._with_shapes)
        if self._request.named and self._request.label_layer is not None:
            naming = {_chosen(self._request.label_layer, with_text, "no text")}
        notes = self._closer.notes
        if self._hidden:
            notes.append(f"left out {self._hidden:,} inserts on frozen layers, as CAD programs do")
        labels = [label for layer, label in texts if layer in naming]
        return Layer(areas, self._metres, labels, notes)

    def _outlined(self, shapes: Shapes) -> list[Geometry]:
        outlines = shapes.outlines + self._closer.areas(shapes.lines)
        return outlined(outlines, shapes, self._request.holes)

    def _gathered(self, space: Any, inherited: str, within: tuple[str, ...]) -> _Block:
        check_nesting(space.name, within)
        # Only texts tell one other layer from another.
        matters = self._request.named or inherited == self._layer
        key = space.name, inherited if matters else ""
        if key in self._known:
            return self._known[key]
        block = _Block()
        for entity in space:
            kind = entity.dxftype()
            own = _own_layer(entity, inherited)
            if _common(entity, "invisible"):
                continue
            if kind == "INSERT":
                self._insert(block, entity, own, (*within, space.name))
            elif kind in TEXTS:
                self._label(block, entity, own)
            elif own == self._layer and kind not in ANNOTATIONS:
                shapes = shapes_of(entity)
                block.shapes.add(shapes)
                block.vertices += shapes.vertices
            check_vertices(block.vertices)
        self._known[key] = block
        return block

    def _insert(self, block: _Block, insert: Any, own: str, within: tuple[str, ...]) -> None:
        inserted = insert.block()
        if inserted is None or inserted.block.is_xref or inserted.block.is_xref_overlay:
            raise ValueError(f"it inserts block {insert.dxf.name!r}, which is not in the file")
        inner = self._gathered(inserted, own, within)
        if own in self._frozen and _layer_of(insert) != "0":
            self._hidden += bool(inner.vertices)
            return
        if inner.vertices:
            rows, columns = _repeats(insert)
            block.inserts.append((insert, inner))
            block.vertices += rows * columns * inner.vertices
        for attribute in insert.attribs:
            if not attribute.is_invisible:
                self._label(block, attribute, _own_layer(attribute, own))

    def _label(self, block: _Block, text: Any, layer: str) -> None:
        if not self._request.named:
            return
        if text.dxftype() == "MTEXT":
            point = text.dxf.insert
        else:
            _, point, end = text.get_placement()
            point = text.ocs().to_wcs(point if end is None else Vec3(point).lerp(end))
        block.texts.append((layer, Label(decode_dxf_unicode(text.plain_text()), point.x, point.y)))
        block.vertices += 1

    def _unfolded(self, block: _Block) -> tuple[Shapes, Texts]:
        """The block's contents. They replace its inserts, so that it is unfolded only once."""
        while block.inserts:
            insert, inner = block.inserts.pop()
            shapes, texts = self._unfolded(inner)
            try:
                matrix, shifts = _placements(insert)
                window = _window(insert)
            except ValueError as error:
                raise ValueError(f"an INSERT of block {insert.dxf.name!r}: {error}") from None
            if window is not None:
                shapes = self._clipped(shapes, window)
                texts = [
                    (layer, label)
                    for layer, label in texts
                    if shapely.intersects_xy(window, *label.point)
                ]
            for source, target in zip(shapes, block.shapes, strict=True):
                if source:
                    target.extend(_placed(source, matrix, shifts))
            for layer, label in texts:
                places = label.point @ matrix + shifts
                block.texts += [(layer, Label(label.text, x, y)) for x, y in places]
        return block.shapes, block.texts

    def _clipped(self, shapes: Shapes, window: Geometry) -> Shapes:
        # Holes are found first, since clipping can make an outline and its hole alike.
        outlines = shapely.intersection(self._outlined(shapes), window)
        fills = shapely.intersection(valid(shapes.fills), window)
        return Shapes(outlines=polygons_in(outlines), fills=polygons_in(fills))


def _common(entity: Any, name: str) -> Any:
    """An attribute that all entities have, also those of a kind that ezdxf does not know."""
    if isinstance(entity, DXFTagStorage):
        return entity.graphic_properties().get(name)
    return entity.dxf.get(name)


def _layer_of(entity: Any) -> str:
    return decode_dxf_unicode(_common(entity, "layer") or "0")


def _own_layer(entity: Any, inherited: str) -> str:
    """In a block, layer 0 stands for the layer of the insert."""
    layer = _layer_of(entity)
    return inherited if layer == "0" else layer.lower()


def _chosen(layer: Any, present: set[str], lack: str) -> str:
    if name := _known_as(layer, present):
        return name
    listed = ", ".join(map(repr, sorted(present))) or "none"
    raise ValueError(f"it has {lack} on layer {layer!r}. Its layers: {listed}")


def _known_as(layer: Any, present: set[str]) -> str:
    """The layer's name in the file, in lower case; "" if it has none."""
    names = [str(layer).lower()]
    if isinstance(layer, tuple) and len(layer) == 2:
        names.append(f"l{layer[0]}d{layer[1]}")
    for name, number in LAYERS.items():
        if names[0] in (name, str(number)):
            names += [name, str(number)]
    # Converted from GDSII, layer 1 is called L1D0.
    names += [f"l{name}d0" for name in names]
    lowered = {name.lower() for name in present}
    return next((name for name in names if name in lowered), "")


def _repeats(insert: Any) -> tuple[int, int]:
    dxf = insert.dxf
    rows = max(dxf.row_count, 1) if dxf.row_spacing else 1
    columns = max(dxf.column_count, 1) if dxf.column_spacing else 1
    return rows, columns


def _placements(insert: Any) -> tuple[Array, Array]:
    """The matrix (2, 2) of an insert, and the shift (N, 2) of each copy in its array."""
    dxf = insert.dxf
    mirror = mirror_of(insert)
    x_axis, y_axis, _, origin = sane(list(insert.matrix44().rows()))[:, :2]
    # The array turns with the insert, but is not scaled with it.
    to_next_column = Vec3.from_deg_angle(dxf.rotation) * dxf.column_spacing
    to_next_row = Vec3.from_deg_angle(dxf.rotation + 90) * dxf.row_spacing
    steps = flat([to_next_row, to_next_column]) * mirror
    copies = np.indices(_repeats(insert)).reshape(2, -1).T
    return np.array([x_axis, y_axis]), origin + copies @ steps


def _placed(shapes: list[Geometry], matrix: Array, shifts: Array) -> Array:
    points = sane(shapely.get_coordinates(shapes) @ matrix + shifts[:, None])
    copies = np.tile(np.array(shapes, dtype=object), len(shifts))
    return shapely.set_coordinates(copies, points.reshape(-1, 2))


def _window(insert: Any) -> Geometry | None:
    """The part of its block that a clipped insert shows."""
    clip = XClip(insert)
    if not clip.is_clipping_enabled or (window := clip.get_spatial_filter()) is None:
        return None
    refused = {
        "an inverted boundary": clip.is_inverted_clip,
        "planes": window.dxf.has_front_clipping_plane or window.dxf.has_back_clipping_plane,
        "a boundary in a UCS": not np.allclose(list(window.transform_matrix.rows()), np.eye(4)),
        "one boundary for an array": _repeats(insert) != (1, 1),
    }
    for what, applies in refused.items():
        if applies:
            raise ValueError(f"it is clipped (XCLIP) by {what}, which is not read; trim the block")
    corners = flat(window.boundary_vertices)
    if len(corners) == 2:
        corners = shapely.get_coordinates(shapely.box(*corners.ravel()))
    return area_within(flat(window.inverse_insert_matrix.transform_vertices(corners.tolist())))
