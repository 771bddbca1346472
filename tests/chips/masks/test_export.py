"""Exported masks, judged by what KLayout reads from them."""

import re
import sys
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import ezdxf
import gdstk
import klayout.db as db
import numpy as np
import pytest
import shapely
from shapely import Point, Polygon, box

import trapwidgets as tw
from trapwidgets.chips.masks import drawing, writers
from trapwidgets.geometry import joined

# Most metal here is drawn for its shape alone, and traps nothing. test_chip.py has these warnings.
pytestmark = pytest.mark.filterwarnings(
    "ignore:This mask does not trap", "ignore:.*narrower than the gap itself"
)

UNIT = 40e-6
NUMBERS = {"rf": 1, "ground": 2, "control": 3, "sites": 4}
SVG = "{http://www.w3.org/2000/svg}"
# A ring, an island in its hole, and a hole in that island.
NESTED = (box(-4, -4, 4, 4) - box(-3, -3, 3, 3)) | (box(-2, -2, 2, 2) - box(-0.5, -0.5, 0.5, 0.5))


@cache
def optimum(name):
    if name == "chain":
        return tw.optimize(tw.FiniteArray.chain(2, 1, 0.5, unit=UNIT))
    return tw.optimize(tw.Lattice.preset(name, unit=UNIT), 60)


def chip(metal, **options):
    return tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))], unit=UNIT, **options), metal)


def square_lattice(metal):
    return tw.evaluate(tw.Lattice.preset("square", unit=UNIT), metal)


def in_klayout(path, layer="rf", grid=1e-3, unit=40):
    options, layout = db.LoadLayoutOptions(), db.Layout()
    options.dxf_dbu = grid
    layout.read(str(path), options)
    region = db.Region()
    for index in layout.layer_indexes():
        info = layout.get_info(index)
        if info.name == layer or (not info.name and info.layer == NUMBERS[layer]):
            region.insert(layout.top_cell().begin_shapes_rec(index))

    def points(loop):
        return np.array([(point.x, point.y) for point in loop]) * layout.dbu / unit

    return [
        Polygon(
            points(piece.each_point_hull()),
            [points(piece.each_point_hole(hole)) for hole in range(piece.holes())],
        )
        for piece in region.merged().each()
    ]


def in_svg(path, layer="rf"):
    group = ElementTree.parse(path).find(f"{SVG}g[@id='{layer}']")
    assert group.get("fill-rule") == "evenodd"
    polygons = []
    for element in group.iter(f"{SVG}path"):
        shell, *holes = (
            np.array(re.split("[ ,]", loop), dtype=float).reshape(-1, 2) * (1, -1) / 40
            for loop in re.findall("M(.*?)Z", element.get("d"))
        )
        polygons.append(Polygon(shell, holes))
    return polygons


def read(path, layer="rf"):
    return in_svg(path, layer) if path.suffix.lower() == ".svg" else in_klayout(path, layer)


def differ(pieces, area):
    return shapely.union_all(pieces).symmetric_difference(area).area


@pytest.mark.parametrize("suffix", ["gds", "dxf"])
@pytest.mark.parametrize("name", ["square", "kagome", "bilayer", "chain"])
@pytest.mark.slow
def test_kappa_survives(tmp_path, name, suffix):
    design, path = optimum(name), tmp_path / f"trap.{suffix}"
    report = tw.export(design, path)
    for pieces in in_klayout(path, grid=report.grid), tw.read_electrodes(path, UNIT):
        assert tw.evaluate(design.layout, pieces).kappa == pytest.approx(design.kappa, rel=3e-3)
    assert (report.grid < 1e-3) == ("keep the grid" in str(report)) == (name == "bilayer")


@pytest.mark.slow
def test_a_grid_too_coarse_for_kappa_is_warned_of(tmp_path):
    lattice = optimum("bilayer").layout
    high = tw.optimize(tw.Lattice(lattice.vectors, [tw.Site((0, 0, 4.9))], unit=UNIT))
    with pytest.warns(UserWarning, match="changes κ by about"):
        tw.export(high, tmp_path / "a.gds")


@pytest.mark.parametrize("suffix", ["gds", "GDS2", "gdsii", "Dxf", "svg"])
def test_holes_and_islands_survive(tmp_path, suffix):
    metal, path = NESTED | box(4, 2, 5, 3), tmp_path / f"trap.{suffix}"
    report = tw.export(chip(metal), path)
    assert differ(read(path), metal) < 1e-9
    assert differ(read(path, "ground"), box(-6, -6, 7, 6) - metal) < 1e-9
    (mark,) = read(path, "sites")
    assert mark.centroid.distance(Point(0, 0)) < 1e-9
    assert [island.bounds for island in report.islands] == [(-80, -80, 80, 80)]
    assert (report.leads, len(report.ground_islands), report.size) == (1, 2, (520, 480))
    assert "1 rf island and 2 ground islands need a via" in str(report)


def test_files_record_micrometres(tmp_path):
    design = chip(Point(0, 0).buffer(3, 200) - Point(0, 0).buffer(1, 200))
    for suffix in "gds", "dxf", "svg":
        tw.export(design, tmp_path / f"a.{suffix}", 100e-6)
    library = gdstk.read_gds(tmp_path / "a.gds")
    assert (library.unit, library.precision) == pytest.approx((1e-6, 1e-9), rel=1e-9, abs=0)
    assert library.cells[0].bounding_box()[1] == pytest.approx((500, 500))
    assert max(polygon.size for polygon in library.cells[0].polygons) <= 199
    assert ezdxf.readfile(tmp_path / "a.dxf").header["$INSUNITS"] == 13
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert (root.get("width"), root.get("viewBox")) == ("1mm", "-500 -500 1000 1000")


@pytest.mark.parametrize("gap", [0, 0.03])
def test_cells_join_without_seams(tmp_path, gap):
    lattice, path = tw.Lattice.preset("triangular", unit=UNIT), tmp_path / "a.gds"
    disc = Point(0, 0).buffer(0.3)
    report = tw.export(tw.evaluate(lattice, disc), path, cells=(4, 3), gap=gap)
    rf, (ground,) = read(path), read(path, "ground")
    assert (len(rf), len(report.islands), report.leads) == (20, 6, 14)
    assert not any(piece.interiors for piece in rf)
    assert len(ground.interiors) == 6
    assert sum(shapely.area(rf)) == pytest.approx(12 * disc.buffer(-gap / 2).area, rel=1e-3)
    assert len(read(path, "sites")) == 12
    assert report.narrowest == pytest.approx(40 * (0.4 - gap), rel=3e-3)


@pytest.mark.parametrize("suffix", ["gds", "dxf", "svg"])
def test_the_gap_comes_half_from_either_side(tmp_path, suffix):
    pads, path = {"a": box(4, 0, 6, 2), "b": box(4, -2, 6, 0)}, tmp_path / f"a.{suffix}"
    report = tw.export(chip(NESTED, reserved=pads), path, gap=0.1)
    rf, ground, control = (shapely.union_all(read(path, n)) for n in ("rf", "ground", "control"))
    assert rf.bounds == pytest.approx((-3.95, -3.95, 3.95, 3.95))
    assert ground.bounds == pytest.approx((-6, -6, 8, 6))
    for first, second in (rf, ground), (rf, control), (ground, control), control.geoms:
        assert first.distance(second) == pytest.approx(0.1, abs=1e-3)
    assert (len(report.islands), report.narrowest) == (1, pytest.approx(36, rel=3e-3))


def test_biased_rf_is_on_both_layers(tmp_path):
    path, inner = tmp_path / "a.gds", NESTED & box(-2, -2, 2, 2)
    halves = [inner & box(-2, -2, 0, 2), inner & box(0, -2, 2, 2)]
    assert len(tw.export(chip(NESTED), path, controls=halves).islands) == 1
    assert differ(read(path), NESTED) + differ(read(path, "control"), inner) < 1e-9
    assert len(tw.export(chip(NESTED), path, controls=halves, gap=0.1).islands) == 2


@pytest.mark.slow
def test_subdivided_controls_fill_the_cell_once(tmp_path):
    design, path = optimum("square"), tmp_path / "a.gds"
    tw.export(design, path, controls=tw.subdivide(design))
    pieces = [piece for layer in ("rf", "ground", "control") for piece in read(path, layer)]
    assert sum(shapely.area(pieces)) == pytest.approx(1, abs=1e-4)
    assert differ(pieces, box(0, 0, 1, 1)) < 1e-4


PAD = box(-2, -2, 2, 2)


@pytest.mark.parametrize(
    ("metal", "width", "layer", "near"),
    [
        (PAD | box(2, 0, 4, 0.1) | box(4, -2, 8, 2), 0.1, "rf", box(2, 0, 4, 0.1)),
        (PAD | box(2, 0, 4, 0.1), 0.1, "rf", box(2, 0, 4, 0.1)),
        (PAD | Point(5, 0).buffer(0.2), 0.4, "rf", Point(5, 0)),
        (PAD - box(0, 0, 2, 0.05), 0.05, "ground", box(0, 0, 2, 0.05)),
        (Point(0, 0).buffer(3, 64) - Point(1, 0).buffer(1.7, 64), 0.3, "rf", Point(2.85, 0)),
        (PAD | box(2, 2, 6, 6), 0, "rf", Point(2, 2)),
        # Neither a sharp corner nor a short edge is a feature.
        (Polygon([(-4, -1.5), (4, -1.5), (4, 4.5)]), 4, "rf", Point(2, 0.5)),
        (PAD | box(-2, 0, 2.001, 2), 4, "rf", box(-2, -2, 2, 2)),
    ],
    ids=["neck", "finger", "dot", "slot", "crescent", "pinch", "corner", "step"],
)
def test_narrowest(tmp_path, metal, width, layer, near):
    report = tw.export(chip(metal), tmp_path / "a.svg")
    assert report.narrowest == pytest.approx(40 * width, rel=5e-3)
    assert report.narrowest_layer == layer
    assert near.distance(Point(np.divide(report.narrowest_at, 40))) < 0.1


def test_the_border_makes_no_narrow_feature_nor_a_swallowed_one(tmp_path):
    report = tw.export(square_lattice(box(-0.001, 0.2, 0.399, 0.7)), tmp_path / "a.svg", gap=0.01)
    assert report.narrowest == pytest.approx(40 * 0.39, rel=3e-3)


def test_a_gap_that_cuts_the_rf_apart_is_warned_of(tmp_path):
    design = chip(PAD | box(2, 0, 4, 0.1) | box(4, -2, 8, 2))
    assert tw.export(design, tmp_path / "a.svg", gap=0.09).leads == 1
    with pytest.warns(UserWarning, match="cuts it apart"):
        assert tw.export(design, tmp_path / "a.svg", gap=0.11).leads == 2


def test_names_stay_text(tmp_path):
    name = '</text><script>"µ&ω"\n0\nEOF'
    for suffix in "gds", "dxf", "svg":
        tw.export(chip(NESTED), tmp_path / f"a.{suffix}", controls={name: box(5, 0, 6, 1)})
    found = [
        [label.text for label in gdstk.read_gds(tmp_path / "a.gds").cells[0].labels],
        [text.dxf.text for text in ezdxf.readfile(tmp_path / "a.dxf").query("TEXT")],
        [text.text for text in ElementTree.parse(tmp_path / "a.svg").iter(f"{SVG}text")],
    ]
    assert found == [[name.replace("\n", " "), "site 0"]] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": -0.1}, "must not be negative"),
        ({"gap": np.nan}, "finite"),
        ({"gap": 1.1}, "swallows a piece of ground at .0, 0., which is only 1 wide"),
        ({"gap": 1.3}, "swallows a piece of rf"),
        ({"gap": 0.3, "controls": {"dc": box(5, 0, 5.2, 1)}}, "swallows control electrode 'dc'"),
        ({"controls": {"dc": box(3, 0, 5, 1)}}, "50.0% of control electrode 'dc' lies on rf"),
        ({"unit": 40}, "40 m high, beyond the limits.*unit is in metres"),
        ({"unit": 40e-12}, "beyond the limits of 10 nm"),
        ({"unit": 0}, "positive"),
        ({"cells": 3}, "pair"),
        ({"cells": (0, 1)}, "limits"),
        ({"cells": (2, 2)}, "only a lattice"),
    ],
)
def test_bad_options_write_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        tw.export(chip(NESTED), tmp_path / "a.gds", **options)
    assert not list(tmp_path.iterdir())


def test_other_bad_input(tmp_path):
    design = square_lattice(box(0.2, 0.2, 0.7, 0.7))
    with pytest.raises(ValueError, match="suffix must be one of"):
        tw.export(design, tmp_path / "a.png")
    with pytest.raises(ValueError, match="design must come from"):
        tw.export(design.layout, tmp_path / "a.gds")
    with pytest.raises(ValueError, match="vertices, beyond the limit"):
        tw.export(design, tmp_path / "a.gds", cells=(1000, 1000))
    with pytest.raises(ValueError, match=r"gap is 2e-06 .* typed in metres"):
        tw.export(design, tmp_path / "a.gds", gap=2e-6)


def test_a_gap_below_the_grid_is_warned_of(tmp_path):
    layout = tw.FiniteArray([tw.Site((0, 0, 40e-6))], unit=1)
    design = tw.evaluate(layout, shapely.transform(NESTED, lambda xy: 40e-6 * xy))
    with pytest.warns(UserWarning, match="is 0.08 nm, below a grid of 1 nm"):
        tw.export(design, tmp_path / "a.gds", gap=8e-11)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(mask, path):
        path.write_text("half")
        raise OSError("disk full")

    (path := tmp_path / "a.gds").write_text("old")
    monkeypatch.setitem(writers.WRITERS, "gds", fail)
    with pytest.raises(OSError, match="disk full"):
        tw.export(chip(NESTED), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("gap", [0, 0.025])
def test_ground_stays_off_the_controls_and_enclosed_ones_get_a_via(tmp_path, gap):
    design, path = tw.isolated_ring(unit=UNIT), tmp_path / "a.gds"
    report = tw.export(design, path, gap=gap, controls=tw.subdivide(design))
    mask = db.Layout()
    mask.read(str(path))
    rf, ground, control, vias = (
        db.Region(mask.top_cell().shapes(mask.layer(n, 0))) for n in (1, 2, 3, 5)
    )
    assert (ground & control).is_empty() and (rf & (ground + control)).is_empty()
    assert (len(report.control_islands), len(report.ground_islands)) == (4, 0)
    assert "1 rf island and 4 control islands need a via" in str(report)
    assert (vias & control).count() >= 4 and (vias - control - rf).is_empty()
    inner = [via for via in report.vias if via.layer == "control"]
    assert sorted(via.name for via in inner) == [f"site 0 ground inner {n}" for n in range(4)]
    # The largest circle in a quarter of a disc of radius R has the diameter 2(√2 − 1)R.
    room = 40 * (2 * (2**0.5 - 1) * design.radii[0] - gap)
    assert [via.room for via in inner] == pytest.approx([room] * 4, rel=0.01)


def test_a_union_loses_no_polygon():
    controls = list(tw.subdivide(tw.isolated_ring()).values())
    for angle in np.random.default_rng(0).uniform(0, 360, 30):
        turned = [shapely.affinity.rotate(area, angle, (0, 0)) for area in controls]
        assert joined(turned).area == pytest.approx(sum(shapely.area(controls)), rel=1e-9)


@pytest.mark.parametrize(
    ("damage", "flaw"),
    [
        (lambda rf, ground: (rf, ground | box(0, 150_000, 9_000, 170_000)), "are only 0 µm apart"),
        (lambda rf, ground: (rf.buffer(100), ground), r"rf and ground are only 3.9\d* µm apart"),
        (lambda rf, ground: (rf - box(-90_000, -90_000, 90_000, 90_000), ground), "rf has lost"),
        (lambda rf, ground: (rf, ground - Point(0, 0).buffer(30_000)), "ground has lost metal"),
    ],
)
def test_a_damaged_mask_is_not_written(tmp_path, monkeypatch, damage, flaw):
    def draw_damaged(*arguments):
        mask = drawing.draw(*arguments)
        areas = damage(*(electrode.area for electrode in mask.electrodes))
        damaged = [replace(e, area=area) for e, area in zip(mask.electrodes, areas, strict=True)]
        return replace(mask, electrodes=tuple(damaged))

    monkeypatch.setattr(sys.modules[tw.export.__module__], "draw", draw_damaged)
    with pytest.raises(ValueError, match=flaw):
        tw.export(chip(NESTED), tmp_path / "a.gds", gap=0.1)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_gap_leaves_no_tooth_that_counts_as_a_neck(tmp_path):
    design = tw.optimize(tw.FiniteArray.polygon(3, 1, 1.5, unit=UNIT), min_feature=0.1)
    widths = [tw.export(design, tmp_path / "a.gds", gap=gap).narrowest for gap in (0, 0.025)]
    assert widths == pytest.approx([13.0, 12.0], abs=0.1)
