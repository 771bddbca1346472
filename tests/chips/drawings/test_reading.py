"""Masks as other programs write them."""

import ezdxf
import gdstk
import klayout.db as db
import numpy as np
import pytest
import shapely
from ezdxf.addons import r12writer
from shapely import Point, box

import trapwidgets as tw

RF = {"layer": "RF"}


def metal(path, **options):
    return shapely.union_all(tw.read_electrodes(path, 1e-6, **options))


def assert_same(found, wanted, share=1e-9):
    assert found.symmetric_difference(wanted).area <= share * wanted.area


def disc(x, y, radius):
    return Point(x, y).buffer(radius, 512)


def corners(*bounds):
    return box(*bounds).exterior.coords[:-1]


def gds(tmp_path, *cells, unit=1e-6):
    gdstk.Library(unit=unit).add(*cells).write_gds(tmp_path / "chip.gds")
    return tmp_path / "chip.gds"


def pad(name="pad", layer=1, datatype=0):
    return gdstk.Cell(name).add(gdstk.rectangle((0, 0), (2, 1), layer, datatype))


def drawing(units=13):
    document = ezdxf.new(units=units)
    return document, document.modelspace()


def dxf(tmp_path, document, **options):
    document.saveas(tmp_path / "chip.dxf", **options)
    return tmp_path / "chip.dxf"


def test_gds_references_arrays_and_paths(tmp_path):
    child, top = pad(), gdstk.Cell("top")
    top.add(gdstk.Reference(child, (0, 10), columns=2, rows=1, spacing=(5, 0)))
    top.add(gdstk.Reference(child, (20, 0), np.pi / 2, magnification=2, x_reflection=True))
    top.add(gdstk.FlexPath([(0, -5), (9, -5)], 2, simple_path=True, layer=1, datatype=7))
    top.add(gdstk.rectangle((0, 0), (50, 50), 2))
    path, pads = (
        gds(tmp_path, top, child),
        box(0, 10, 2, 11) | box(5, 10, 7, 11) | box(20, 0, 22, 4),
    )
    assert_same(metal(path), pads | box(0, -6, 9, -4))
    assert_same(metal(path, layer=(1, 0)), pads)
    assert_same(metal(path, layer="ground"), box(0, 0, 50, 50))
    assert_same(metal(path, top="pad"), box(0, 0, 2, 1))


def test_gds_units(tmp_path):
    path = gds(tmp_path, pad(), unit=1e-3)
    assert_same(tw.read_electrodes(path, 40e-6)[0], box(0, 0, 50, 25))
    assert_same(metal(path, file_unit=1e-6), box(0, 0, 2, 1))


@pytest.mark.parametrize("suffix", ["gds", "dxf"])
def test_holes_as_klayout_writes_them(tmp_path, suffix):
    layout, path = db.Layout(), tmp_path / f"chip.{suffix}"
    region = db.Region(db.Box(0, 0, 9000, 9000)) - db.Region(db.Box(1000, 1000, 8000, 8000))
    region += db.Region(db.Box(3000, 3000, 5000, 5000))
    layout.create_cell("top").shapes(layout.layer(1, 0)).insert(region)
    layout.write(str(path))
    assert_same(metal(path, file_unit=1e-6), box(0, 0, 9, 9) - box(1, 1, 8, 8) | box(3, 3, 5, 5))


def test_gds_ambiguities_are_named(tmp_path):
    path = gds(tmp_path, pad("a"), pad("b"), pad("c", 5, 2))
    with pytest.raises(ValueError, match=r"chip\.gds: 2 top cells.*'a', 'b'"):
        metal(path)
    with pytest.raises(ValueError, match=r"nothing on layer 3.*\(1, 0\), \(5, 2\)"):
        metal(path, layer=3)
    with pytest.raises(ValueError, match="a GDSII layer is a number"):
        metal(path, layer="gold")
    with pytest.raises(ValueError, match="no cell 'd'"):
        metal(path, top="d")
    assert metal(path, layer=5).area == pytest.approx(2)


def test_gds_hierarchies_are_checked_before_they_unfold(tmp_path):
    def vast(child):
        return gdstk.Reference(child, columns=30_000, rows=30_000, spacing=(3, 3))

    child = pad()
    with pytest.raises(ValueError, match="3,600,000,000 vertices, beyond the limit"):
        metal(gds(tmp_path, gdstk.Cell("top").add(vast(child)), child))
    other = pad("fill", 9)
    assert metal(gds(tmp_path, pad().add(vast(other)), other)).area == pytest.approx(2)
    with pytest.raises(ValueError, match="'pad' contains itself"):
        metal(gds(tmp_path, pad().add(gdstk.Reference("pad"))))
    with pytest.raises(ValueError, match="'lost', which is not in the file"):
        metal(gds(tmp_path, pad().add(gdstk.Reference("lost"))))


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_cut_files(tmp_path, share):
    document, space = drawing()
    space.add_circle((0, 0), 1, RF)
    for path in gds(tmp_path, pad()), dxf(tmp_path, document):
        data = path.read_bytes()
        path.write_bytes(data[: int(share * len(data))])
        with pytest.raises(ValueError, match=rf"{path.name}: it is (not a|cut short)"):
            metal(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dxf_saved_by_a_text_editor(tmp_path, encoding):
    document, space = drawing()
    space.add_circle((0, 0), 1, {"layer": "Füllung"})
    path = dxf(tmp_path, document)
    path.write_bytes(path.read_text("utf-8").replace("\n", " \r\n").encode(encoding))
    assert_same(metal(path, layer="füllung"), disc(0, 0, 1), 1e-3)


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_dxf_nested_outlines_of_either_winding(tmp_path, form):
    document, space = drawing()
    space.add_lwpolyline(corners(-9, -9, 9, 9), close=True, dxfattribs=RF)
    for _ in range(2):  # drawn twice, it is still one hole
        space.add_circle((0, 0), 6, RF)
    space.add_polyline2d(corners(-3, -3, 3, 3)[::-1], close=True, dxfattribs=RF)
    space.add_ellipse((0, 0), (2, 0), 0.5, dxfattribs=RF)
    space.add_lwpolyline(corners(8, 0, 12, 1), close=True, dxfattribs=RF)
    space.add_text("label", dxfattribs=RF)
    path, outer = dxf(tmp_path, document, fmt=form), box(-9, -9, 9, 9) | box(8, 0, 12, 1)
    ellipse = shapely.transform(disc(0, 0, 1), lambda points: points * (2, 1))
    assert_same(metal(path), (outer - disc(0, 0, 6)) | (box(-3, -3, 3, 3) - ellipse), 1e-4)
    assert_same(metal(path, nested="metal"), outer)


def test_dxf_bulges_and_loose_lines(tmp_path):
    document, space = drawing()
    space.add_lwpolyline(
        [(0, -1, 0), (4, -1, 1), (4, 1, 0), (0, 1, 1)], "xyb", close=True, dxfattribs=RF
    )
    space.add_arc((0, 5), 1, 90, 270, dxfattribs=RF)
    space.add_line((0, 4), (4, 4 + 1e-8), RF)
    space.add_line((0, 6), (4, 6), RF)
    with pytest.raises(ValueError, match=r"do not close up: one ends at \(4, [46]\)"):
        metal(dxf(tmp_path, document))
    space.add_arc((4, 5), 1, -90, 90, dxfattribs=RF)
    slots = shapely.MultiLineString([[(0, 0), (4, 0)], [(0, 5), (4, 5)]]).buffer(1, 512)
    assert_same(metal(dxf(tmp_path, document)), slots, 1e-4)


def test_dxf_fills(tmp_path):
    document, space = drawing()
    hatch = space.add_hatch(dxfattribs=RF)
    hatch.dxf.hatch_style = 0
    hatch.paths.add_polyline_path(corners(-5, -5, 5, 5))
    hatch.paths.add_edge_path().add_arc((0, 0), 3)
    hatch.paths.add_polyline_path(corners(-1, -1, 1, 1))
    space.add_circle((0, 0), 3, RF)  # the hatch's own outline
    space.add_solid([(10, 0), (12, 0), (10, 1), (12, 1)], RF)
    space.add_lwpolyline([(20, 0), (24, 0)], dxfattribs={"const_width": 2, **RF})
    wanted = (box(-5, -5, 5, 5) - disc(0, 0, 3)) | box(10, 0, 12, 1) | box(20, -1, 24, 1)
    assert_same(metal(dxf(tmp_path, document)), wanted | box(-1, -1, 1, 1), 1e-4)
    hatch.dxf.hatch_style = 1
    assert_same(metal(dxf(tmp_path, document)), wanted, 1e-4)


def test_dxf_inserts(tmp_path):
    document, space = drawing()
    block = document.blocks.new("pad", base_point=(1, 0))
    block.add_lwpolyline(corners(1, 0, 3, 1), close=True)
    document.blocks.new("pair").add_blockref("pad", (0, 0)).grid((1, 2), (0, 5))
    space.add_blockref("pair", (0, 10), RF)
    space.add_blockref("pad", (20, 0), {"rotation": 90, "xscale": 2, "yscale": -2, **RF})
    space.add_blockref("pad", (40, 0), {"layer": "other"})
    space.add_circle((30, 0), 0.5, {"extrusion": (0, 0, -1), **RF})  # as CAD programs mirror
    wanted = box(0, 10, 2, 11) | box(5, 10, 7, 11) | box(20, 0, 22, 4) | disc(-30, 0, 0.5)
    assert_same(metal(dxf(tmp_path, document)), wanted, 1e-4)
    with pytest.raises(ValueError, match=r"nothing on layer 'gold'.*'RF', 'other'"):
        metal(dxf(tmp_path, document), layer="gold")
    vast = space.add_blockref("pair", (0, 0), RF).grid((30_000, 30_000), (9, 9))
    with pytest.raises(ValueError, match="vertices, beyond the limit"):
        metal(dxf(tmp_path, document))
    space.delete_entity(vast)
    block.add_blockref("pair", (0, 0))
    with pytest.raises(ValueError, match="contains itself"):
        metal(dxf(tmp_path, document))


@pytest.mark.parametrize(("code", "microns"), [(1, 25_400), (4, 1000), (9, 25.4), (12, 1e-3)])
def test_dxf_units(tmp_path, code, microns):
    document, space = drawing(code)
    space.add_lwpolyline(corners(0, 0, 2, 1), close=True, dxfattribs=RF)
    assert_same(metal(dxf(tmp_path, document)), box(0, 0, 2 * microns, microns))


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_dxf_unit_is_never_guessed(tmp_path, form):
    with r12writer(path := tmp_path / "bare.dxf", fmt=form) as writer:
        writer.add_polyline_2d(corners(0, 0, 2, 1), closed=True, layer="rf")
    document, space = drawing(0)
    space.add_lwpolyline(corners(0, 0, 2, 1), close=True, dxfattribs=RF)
    for file in path, dxf(tmp_path, document, fmt=form):
        with pytest.raises(ValueError, match="does not state its unit"):
            metal(file)
        assert_same(metal(file, file_unit=1e-3), box(0, 0, 2000, 1000))


def test_dxf_metal_that_cannot_be_read_is_not_dropped(tmp_path):
    document, space = drawing()
    space.add_circle((0, 0), 1, RF)
    line = space.add_lwpolyline([(2, 0, 1, 2), (5, 0, 0, 0)], "xyse", dxfattribs=RF)
    with pytest.raises(ValueError, match="width varies"):
        metal(dxf(tmp_path, document))
    space.delete_entity(line)
    with space.add_mesh(RF).edit_data() as mesh:
        mesh.add_face([(0, 0, 0), (1, 0, 0), (0, 1, 0)])
    with pytest.raises(ValueError, match="holds a MESH"):
        metal(dxf(tmp_path, document))
