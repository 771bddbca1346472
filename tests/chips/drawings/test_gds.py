"""GDSII record by record, OASIS, labels and gaps."""

import gzip
import struct

import gdstk
import klayout.db as db
import numpy as np
import pytest
import shapely
from shapely import box

import trapwidgets as tw
from trapwidgets.chips.drawings import electrodes


def record(kind, form=0, body=b""):
    return struct.pack(">HBB", len(body) + 4, kind, form) + body


def shorts(kind, *values):
    return record(kind, 2, struct.pack(f">{len(values)}h", *values))


def longs(kind, *microns):
    return record(kind, 3, struct.pack(f">{len(microns)}i", *(1000 * value for value in microns)))


def element(kind, *records):
    return record(kind) + b"".join(records) + record(17)


def cell(name, *elements):
    return shorts(5, *[1] * 12) + record(6, 6, name) + b"".join(elements) + record(7)


RF, XY, WIDTH = shorts(13, 1) + shorts(14, 0), 16, 15
SQUARE = element(8, RF, longs(XY, 0, 0, 9, 0, 9, 9, 0, 9, 0, 0))
PAD = record(18, 6, b"PD")


def metal(path, **options):
    return shapely.union_all(tw.read_electrodes(path, 1e-6, **options))


def assert_same(found, wanted, share=1e-9):
    assert found.symmetric_difference(wanted).area <= share * wanted.area


def by_records(folder, *cells):
    gdstk.Library().write_gds(path := folder / "chip.gds")
    path.write_bytes(path.read_bytes()[:-4] + b"".join(cells) + record(4))
    return path


def written(folder, *elements, suffix="gds"):
    library = gdstk.Library().add(gdstk.Cell("top").add(*elements))
    getattr(library, f"write_{suffix}")(folder / f"chip.{suffix}")
    return folder / f"chip.{suffix}"


def rectangle(*bounds, layer=1):
    return gdstk.rectangle(bounds[:2], bounds[2:], layer)


def test_a_path_without_a_width_does_not_take_that_of_the_last(tmp_path):
    wide = element(9, shorts(13, 7), longs(WIDTH, 4), longs(XY, 0, 0, 5, 5))
    thin = element(9, RF, longs(XY, 0, 50, 99, 50))
    path = by_records(tmp_path, cell(b"TP", SQUARE, wide, thin))
    assert_same(metal(path), box(0, 0, 9, 9))


def test_a_path_of_one_point_is_its_ends(tmp_path):
    dots = [
        element(9, RF, shorts(33, ends), longs(WIDTH, 4), longs(XY, 10 * ends, 0))
        for ends in (0, 1, 2)
    ]
    wanted = shapely.Point(10, 0).buffer(2, 256) | box(18, -2, 22, 2)
    assert_same(metal(by_records(tmp_path, cell(b"TP", *dots))), wanted, 1e-3)


def test_skewed_arrays(tmp_path):
    arrays = [
        element(11, PAD, shorts(19, 2, 2), longs(XY, 0, 0, 40, 10, 20, 60)),
        element(11, PAD, shorts(19, 2, 2), longs(XY, 100, 100, 200, 0, 0, 200 + 40)),
    ]
    corners = [(0, 0), (20, 5), (10, 30), (30, 35), (100, 100), (150, 50), (50, 170), (100, 120)]
    wanted = shapely.union_all([box(x, y, x + 9, y + 9) for x, y in corners])
    assert_same(metal(by_records(tmp_path, cell(b"PD", SQUARE), cell(b"TP", *arrays))), wanted)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (element(10, longs(XY, 0, 0)), "incomplete"),
        (element(8, RF), "incomplete"),
        (element(8, longs(XY, 0, 0, 1, 0, 1, 1)), "incomplete"),
        (SQUARE[:-4] + SQUARE, "incomplete"),
        (SQUARE[4:], "incomplete"),
        (element(9, RF, longs(WIDTH, -4), longs(XY, 0, 0, 5, 5)), "absolute width"),
        (element(10, PAD, record(26, 1, b"\0\2"), longs(XY, 0, 0)), "cannot be read"),
        (record(7) + cell(b"TP", SQUARE)[:-4], "two cells named 'TP'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_elements_and_those_that_programs_read_differently(tmp_path, content, cause):
    with pytest.raises(ValueError, match=rf"chip\.gds.*{cause}"):
        metal(by_records(tmp_path, cell(b"PD", SQUARE), cell(b"TP", SQUARE, content)))


@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_names_in_latin_1_and_folders_that_are_not_ascii(tmp_path, suffix):
    pad = gdstk.Cell("Flache").add(rectangle(0, 0, 2, 1), gdstk.Label("Sud", (1, 1), layer=1))
    library = gdstk.Library().add(pad, gdstk.Cell("top").add(gdstk.Reference(pad, (5, 0))))
    plain = tmp_path / "plain"
    library.write_gds(plain) if suffix == "gds" else library.write_oas(plain, compression_level=0)
    (path := tmp_path / "Jürgen 離子" / f"chip.{suffix}").parent.mkdir()
    path.write_bytes(plain.read_bytes().replace(b"Fla", b"Fl\xe4").replace(b"Sud", b"S\xfcd"))
    assert_same(metal(path), box(5, 0, 7, 1))
    with pytest.raises(ValueError, match="a label is not UTF-8"):
        tw.read_electrodes(path, 1e-6, named=True)


def random_layout(seed):
    """All kinds of shapes, many of them repeated, so that OASIS packs them in all its ways."""
    random, layout = np.random.default_rng(seed), db.Layout()
    layer, child, top = layout.layer(1, 0, "gold"), layout.create_cell("c"), layout.create_cell("t")

    def point(reach=30):
        return db.Point(*(1000 * random.integers(-reach, reach, 2)).tolist())

    for owner in child, top:
        for shape in (
            db.Box(0, 0, 2000, 2000),
            db.Box(0, 0, 3000, 1000),
            db.Polygon([db.Point(0, 0), db.Point(0, 2000), db.Point(2000, 0)]),
            db.Polygon([point(3) for _ in range(3)]),
            db.Path([db.Point(0, 0), db.Point(4000, 0), db.Point(4000, 3000)], 500, 250, 100),
        ):
            for _ in range(4):
                owner.shapes(layer).insert(shape.moved(point().to_v()))
            start = point().to_v()
            for step in range(5):
                owner.shapes(layer).insert(shape.moved(start + db.Vector(5000, 0) * step))
        owner.shapes(layout.layer(2, 0)).insert(db.Box(0, 0, 9000, 9000))
    for size, angle, mirror in (1, 90, True), (2, 30, False), (1, 0, False):
        placing = db.ICplxTrans(size, angle, mirror, point(99).to_v())
        top.insert(db.CellInstArray(child, placing, point(99).to_v(), point(99).to_v(), 2, 3))
    merged = db.Region(top.begin_shapes_rec(layer)).merged()
    rings = ([(p.x / 1e3, p.y / 1e3) for p in a.to_simple_polygon().each_point()] for a in merged)
    return layout, shapely.union_all([shapely.Polygon(ring).buffer(0) for ring in rings])


@pytest.mark.parametrize(
    ("seed", "name"), list(enumerate(["a.gds", "a.GDS.gz", "a.oas", "a.oasis", "a.oas.gz"]))
)
@pytest.mark.slow
def test_the_same_metal_as_in_klayout(tmp_path, seed, name):
    (layout, wanted), options = random_layout(seed), db.SaveLayoutOptions()
    options.format = "OASIS" if "oas" in name else "GDS2"
    options.oasis_compression_level, options.oasis_write_cblocks = 10, seed % 2 == 0
    layout.write(str(tmp_path / name), options)
    assert_same(metal(tmp_path / name, layer="GOLD" if "oas" in name else 1), wanted, 1e-3)


def test_oasis_is_checked(tmp_path):
    pad = rectangle(0, 0, 2, 1)
    library, path = gdstk.Library().add(gdstk.Cell("top").add(pad)), tmp_path / "chip.oas"
    library.write_oas(path, compression_level=0, validation="crc32")
    data = path.read_bytes()
    assert_same(metal(path, file_unit=1e-3), box(0, 0, 2000, 1000))
    for damaged, cause in (data[:-1], "cut short"), (data.replace(b"top", b"tip"), "checksum"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"chip\.oas.*{cause}"):
            metal(path)
    pad.repetition = gdstk.Repetition(2**31, 2**31, spacing=(3, 3))
    with pytest.raises(ValueError, match="vertices, beyond the limit"):
        metal(written(tmp_path, pad, suffix="oas"))


def test_a_packed_file_is_held_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(electrodes, "MAX_BYTES", 1000)
    (path := tmp_path / "chip.gds.gz").write_bytes(gzip.compress(bytes(1001)))
    with pytest.raises(ValueError, match=r"chip\.gds\.gz.*unpacks to more"):
        metal(path)


@pytest.mark.parametrize("suffix", ["gds", "dxf"])
@pytest.mark.parametrize("gap", [0, 0.02])
@pytest.mark.slow
def test_exported_controls_come_back_by_name(tmp_path, suffix, gap):
    controls = {"east": box(4, -1, 6, 0), "north": box(4, 0, 6, 1), "west": box(-6, -1, -4, 1)}
    ring = tw.isolated_ring(unit=40e-6)
    tw.export(ring, path := tmp_path / f"a.{suffix}", gap=gap, controls=controls)
    found = tw.read_electrodes(path, 40e-6, layer="control", named=True)
    assert list(tw.ElectrodeSet([tw.Site((0, 0, 1))], found).electrodes) == list(controls)
    for name, shape in controls.items():
        assert_same(found[name], shape.buffer(-gap / 2), 1e-3)


def test_labels_that_repeat_clash_miss_or_lack(tmp_path):
    pads = [rectangle(3 * index, 0, 3 * index + 2, 1) for index in range(5)]
    places = [("a", 1), ("a", 4), ("b", 6), ("c", 8), ("c", 10), ("title", -5)]
    labels = [gdstk.Label(text, (x, 0.5), layer=9) for text, x in places]
    others = rectangle(12, 0, 13, 1, layer=2), gdstk.Label("below", (12.5, 0.5), layer=2)
    path = written(tmp_path, *pads, *labels, *others)
    with pytest.warns(UserWarning) as said:
        found = tw.read_electrodes(path, 1e-6, named=True)
    areas = {name: shape.area for name, shape in found.items()}
    assert areas == pytest.approx({"a": 4, "b + c": 4, "unnamed 0": 2})
    assert "'title'" in str(said[0].message) and "'b + c'" in str(said[1].message)
    assert_same(
        tw.read_electrodes(path, 1e-6, named=True, label_layer=2)["below"], box(12, 0, 14, 1)
    )


def test_a_layer_of_gaps(tmp_path):
    gaps = rectangle(0, 2, 9, 3), rectangle(0, 6, 9, 7)
    path = written(tmp_path, *gaps, rectangle(0, 0, 9, 9, layer=5), gdstk.Label("rf", (4, 4)))
    assert_same(metal(path, gaps=True), box(0, 3, 9, 6))
    wanted = box(0, 0, 9, 9) - box(0, 2, 9, 3) - box(0, 6, 9, 7)
    assert_same(metal(path, gaps=True, outline=5), wanted)
    found = tw.read_electrodes(path, 3e-6, gaps=True, outline=box(0, 0, 3, 3), named=True)
    assert list(found) == ["rf", "unnamed 0", "unnamed 1"]
    assert_same(found["rf"], box(0, 1, 3, 2))
    with pytest.raises(ValueError, match="leave no metal"):
        metal(path, layer=5, gaps=True)
    with pytest.raises(ValueError, match="only with gaps=True"):
        metal(path, outline=5)
