"""Electrodes from the mask of an existing chip."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import shapely
from shapely import Geometry, MultiPolygon, Polygon

from trapwidgets.atomic import PathLike
from trapwidgets.cautions import caution
from trapwidgets.checks import one_of, positive, prefixed
from trapwidgets.chips.drawings.dxf import read_dxf
from trapwidgets.chips.drawings.gds import read_gds, read_oasis
from trapwidgets.chips.drawings.labels import by_label
from trapwidgets.chips.drawings.request import Layer, Request
from trapwidgets.chips.drawings.seams import joined_electrodes
from trapwidgets.chips.formats import format_of
from trapwidgets.chips.grids.packed import unpacked
from trapwidgets.geometry import checked_area, joined, polygons_in

NOT_RF = "not rf"
MAX_BYTES = 200_000_000
_READERS = {"gds": read_gds, "oasis": read_oasis, "dxf": read_dxf}
_MAX_SCALE = 1e50  # within which areas neither overflow nor vanish

LayerName: TypeAlias = int | str | tuple[int, int]


def read_electrodes(
    path: PathLike,
    unit: float | None = None,
    layer: LayerName | None = None,
    *,
    file_unit: float | None = None,
    top: str | None = None,
    nested: str = "holes",
    tolerance: float | None = None,
    stray: str = "refuse",
    gaps: bool = False,
    outline: Geometry | LayerName | None = None,
    named: bool = False,
    label_layer: LayerName | None = None,
    merge: bool = True,
) -> Any:
    """The metal on one layer of a GDSII, OASIS or DXF file, for `evaluate` or an `ElectrodeSet`.

    Args:
        path: ends in .gds, .gds2, .gdsii, .oas, .oasis or .dxf, and then perhaps in .gz.
        unit: metres per layout unit, as in `layout.unit`. It has no default.
        layer: by default rf, which is 1 or "rf". In GDSII and OASIS a number, (number,
            datatype) or one of the names that `export` uses; in DXF and OASIS a name. "not rf"
            is all other metal of a mask from `export`, as `evaluate` takes it for `ground`.
        file_unit: metres per drawing unit, in place of what the file states. A DXF file
            that states no unit needs it.
        top: the cell or DXF block to read; by default the top cell or model space.
        nested: whether DXF outlines within outlines are "holes" (and islands), or "metal".
        tolerance: close openings between DXF lines up to this wide, in layout units.
        stray: whether to "refuse" or "skip" DXF lines that enclose nothing.
        gaps: the layer draws the gaps, and all else within `outline` is metal.
        outline: with `gaps`, the chip as a polygon in layout units, or the layer that draws
            it; by default the smallest rectangle around the gaps.
        named: return a dict by the texts that lie on the metal.
        label_layer: the layer of those texts. By default the metal's own, or if it has none,
            the layers that hold only text.
        merge: join shapes that abut or overlap. With False they stay as they are drawn, as is
            right for electrodes without gaps between them.

    Returns:
        A list with a shapely polygon for each connected piece, in layout units. With `named`,
        a dict from names to polygons or multipolygons; pieces without a label are
        "unnamed 0" and so on. A warning tells of all that was closed or skipped, and of
        electrodes that were evidently joined.

    Raises:
        ValueError: names the file and the cause, if it is damaged, ambiguous or too large.
    """
    reader = _READERS[format_of(path, *_READERS, packed=True)]
    if unit is None:
        raise ValueError(
            "a drawing is read in layout units, so it needs their size in metres: give "
            "unit=layout.unit, or unit=1e-6 for micrometres"
        )
    if top is not None and not isinstance(top, str):
        raise ValueError(f"top must be the name of a cell or block, got {top!r}")
    if outline is not None and not gaps:
        raise ValueError("outline has a meaning only with gaps=True")
    if label_layer is not None and not named:
        raise ValueError("label_layer has a meaning only with named=True")
    if gaps and not merge:
        raise ValueError("merge=False has no meaning with gaps=True, where no metal is drawn")
    request = Request(
        unit=positive("unit", unit),
        layer="rf" if layer is None else layer,
        file_unit=None if file_unit is None else positive("file_unit", file_unit),
        top=top,
        holes=one_of("choice for nested", nested, ("holes", "metal")) == "holes",
        tolerance=positive("tolerance", tolerance) if tolerance else 0,
        skips_unclosed=one_of("choice for stray", stray, ("refuse", "skip")) == "skip",
        named=bool(named),
        label_layer=label_layer,
    )
    with prefixed(f"cannot read {path}"):
        data = _contents(Path(path).expanduser())
        found = _all_but_rf(reader, data, request) if layer == NOT_RF else reader(data, request)
        scale = found.metres / request.unit
        if not 1 / _MAX_SCALE < scale < _MAX_SCALE:
            raise ValueError(f"its unit of {found.metres:g} m is out of all proportion")
        shapes = _shapes(found, request.layer)
        if gaps:
            slots = joined(shapes)
            if outline is None:
                chip = slots.envelope
            elif isinstance(outline, Geometry):
                chip = _scaled([checked_area("outline", outline)], 1 / scale)
            else:
                border = reader(data, replace(request, layer=outline, named=False))
                found.notes += border.notes
                chip = _filled(joined(_shapes(border, outline)))
            pieces = polygons_in(chip - slots)
            if not pieces:
                raise ValueError("the gaps leave no metal; give the chip's outline=")
            shapes = []
        else:
            pieces = polygons_in(joined(shapes)) if merge else shapes

        result: Any
        if named:
            groups = by_label(pieces, shapes if merge else [], found.labels, found.notes)
            pieces = [piece for group in groups.values() for piece in group]
            result = {name: _scaled(group, scale) for name, group in groups.items()}
        elif merge:
            result = polygons_in(_scaled(pieces, scale))
        else:
            result = polygons_in(_scaled([piece], scale) for piece in pieces)
        if count := joined_electrodes(pieces, shapes):
            found.notes.append(
                f"{count:,} shapes that only abut were joined, and look like separate electrodes. "
                "To keep them as they are drawn, pass merge=False."
            )
    for note in found.notes:
        caution(f"{path}: {note}", stacklevel=2)
    return result


def _all_but_rf(reader: Callable[[bytes, Request], Layer], data: bytes, request: Request) -> Layer:
    """The ground and the controls of a mask from `export`, without controls that carry rf."""
    rf = reader(data, replace(request, layer="rf", named=False))
    ground, control = (
        reader(data, replace(request, layer=layer, may_be_empty=True))
        for layer in ("ground", "control")
    )
    on_rf = joined(rf.areas)
    controls = polygons_in(control.areas)
    beside = [area for area in controls if not on_rf.contains(area.point_on_surface())]
    return Layer(ground.areas + beside, rf.metres, control.labels, ground.notes + control.notes)


def _contents(file: Path) -> bytes:
    if (size := file.stat().st_size) > MAX_BYTES:
        raise ValueError(f"its {size:,} bytes are beyond the limit of {MAX_BYTES:,}")
    with unpacked(file, MAX_BYTES) as plain:
        return plain.read_bytes()


def _shapes(found: Layer, layer: Any) -> list[Polygon]:
    if not (polygons := polygons_in(found.areas)):
        raise ValueError(f"nothing on layer {layer!r} has an area")
    return polygons


def _filled(area: Geometry) -> Geometry:
    """The area without its holes."""
    return joined(shapely.polygons(shapely.get_exterior_ring(polygons_in(area))))


def _scaled(areas: Iterable[Geometry], scale: float) -> Geometry:
    scaled = shapely.transform(MultiPolygon(polygons_in(areas)), lambda points: points * scale)
    # Scaling can make outlines that touched cross.
    valid = shapely.make_valid(scaled, method="structure", keep_collapsed=False)
    parts = polygons_in(valid)
    return parts[0] if len(parts) == 1 else MultiPolygon(parts)
