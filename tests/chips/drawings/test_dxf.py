"""Each entity and flag of DXF that bears on the metal."""

from itertools import pairwise

import ezdxf
import klayout.db as db
import numpy as np
import pytest
import shapely
from ezdxf.math import BSpline, Matrix44, Vec3, fit_points_to_cad_cv
from ezdxf.xclip import XClip
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon, box

import trapwidgets as tw

RF = {"layer": "rf"}
BLOB = [(0, 0), (60, -20), (100, 10), (110, 70), (60, 110), (40, 60), (-10, 80), (-30, 30)]


class Drawing:
    def __init__(self, folder):
        self.path, self.document = folder / "chip.dxf", ezdxf.new(units=13)
        self.space = self.document.modelspace()

    def outline(self, shape, space=None, **attributes):
        space = self.space if space is None else space
        return space.add_lwpolyline(corners(shape), close=True, dxfattribs=RF | attributes)

    def lines(self, *points):
        for start, end in pairwise(points):
            self.space.add_line(start, end, RF)

    def hatch(self, *shapes, style=0):
        hatch = self.space.add_hatch(dxfattribs=RF)
        hatch.dxf.hatch_style = style
        for shape in shapes:
            hatch.paths.add_polyline_path(corners(shape))
        return hatch

    def read(self, **options):
        self.document.saveas(self.path)
        return tw.read_electrodes(self.path, 1e-6, **options)

    def holds(self, wanted, share=1e-9, **options):
        pieces = self.read(**options)
        assert shapely.union_all(pieces).symmetric_difference(wanted).area <= share * wanted.area
        return pieces

    def refuses(self, cause, **options):
        with pytest.raises(ValueError, match=rf"chip\.dxf.*{cause}"):
            self.read(**options)


@pytest.fixture
def chip(tmp_path):
    return Drawing(tmp_path)


def corners(shape):
    return shape.exterior.coords[:-1]


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, 1024)


def within(spline):
    """By ezdxf's evaluation, which the reader does not use."""
    knots = spline.knots()
    parameters = np.linspace(knots[spline.degree], knots[spline.count], 6721)
    return Polygon([point.vec2 for point in spline.points(parameters)]).buffer(0)


def test_the_frame_of_a_fitted_polyline_is_not_on_it(chip):
    line = chip.space.add_polyline2d([], close=True, dxfattribs=RF | {"flags": 4})
    line.append_vertices(corners(box(-9, -9, 9, 9)), {"flags": 16})
    chip.refuses("POLYLINE.*only the frame")
    line.append_vertices(corners(box(0, 0, 2, 1)), {"flags": 8})
    chip.holds(box(0, 0, 2, 1))


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 7])
@pytest.mark.parametrize("kind", ["open_uniform", "closed", "open_rational", "closed_rational"])
def test_splines(chip, degree, kind):
    points = Vec3.list(BLOB if "closed" in kind else [*BLOB, BLOB[0]])
    weights = [[1 + index % 3 for index in range(len(points))]] * ("rational" in kind)
    spline = chip.space.add_spline(dxfattribs=RF)
    getattr(spline, f"set_{kind}")(points, *weights, degree=degree)
    exact = BSpline(spline.control_points, degree + 1, spline.knots, list(spline.weights) or None)
    chip.holds(within(exact), 1e-4)
    points, knots, weights = [p[:2] for p in spline.control_points], spline.knots, spline.weights
    edges = chip.hatch().paths.add_edge_path()
    edges.add_spline(None, points, list(knots), list(weights), degree, "closed" in kind)
    chip.space.delete_entity(spline)
    chip.holds(within(exact), 1e-4)


def test_a_rational_spline_is_a_circle(chip):
    square = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]
    knots = [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]
    chip.space.add_rational_spline(square, [1, 0.5**0.5] * 4 + [1], 2, knots, RF)
    chip.holds(disc(0, 0, 1), 1e-4)


def test_a_periodic_spline_that_lists_each_point_once(chip):
    spline = chip.space.add_spline(dxfattribs=RF)
    spline.set_closed(Vec3.list(BLOB))
    exact = within(spline.construction_tool())
    spline.control_points, spline.knots = BLOB, range(len(BLOB) + 1)
    chip.holds(exact, 1e-4)
    spline.knots = [0, 0, 0, 0, 1, 2, 3, 4, 5, 5, 5, 5]
    chip.refuses("SPLINE.*marked as closed")


def test_splines_through_points(chip):
    spline = chip.space.add_spline([*BLOB, BLOB[0]], dxfattribs=RF)
    chip.holds(within(fit_points_to_cad_cv([*BLOB, BLOB[0]])), 1e-4)
    spline.dxf.start_tangent, spline.dxf.end_tangent = tangents = (1, 0, 0), (0, -1, 0)
    chip.holds(within(fit_points_to_cad_cv([*BLOB, BLOB[0]], tangents)), 1e-4)
    chip.space.delete_entity(spline)
    turns = np.arange(24) * np.pi / 12
    chip.space.add_spline(np.c_[np.cos(turns), np.sin(turns)], dxfattribs=RF).closed = True
    chip.holds(disc(0, 0, 1), 1e-4)


@given(st.floats(0, 7), st.sampled_from([0.01, 0.4, 0.9]), st.booleans())
def test_a_hole_may_touch_its_outline(tmp_path_factory, angle, radius, hatched):
    chip = Drawing(tmp_path_factory.mktemp("touch"))
    circles = (0, 0, 1), ((1 - radius) * np.cos(angle), (1 - radius) * np.sin(angle), radius)
    hatch = chip.hatch() if hatched else None
    for *centre, size in circles:
        chip.space.add_circle(centre, size, RF)
        if hatched:
            hatch.paths.add_edge_path().add_arc(centre, size)
    (piece,) = chip.holds(disc(*circles[0]) - disc(*circles[1]), 3e-4)
    assert not piece.intersects(shapely.Point(circles[1][:2]))


def test_the_fill_rules_of_a_hatch(chip):
    a, b, c = box(0, 0, 10, 10), box(5, 2, 15, 12), box(6, 3, 7, 4)
    hatch = chip.hatch(a, b, c)
    for shape in a, b, c:
        chip.outline(shape)
    for style, wanted in enumerate([a ^ b ^ c, a ^ b, a | b]):
        hatch.dxf.hatch_style = style
        chip.holds(wanted)


def test_a_loop_that_crosses_itself_fills_by_parity(chip):
    star = Polygon([(np.cos(t), np.sin(t)) for t in np.arange(5) * 0.8 * np.pi])
    chip.hatch(star)
    assert not shapely.intersects_xy(chip.holds(shapely.make_valid(star), 1e-9), 0, 0).any()


def test_the_box_of_a_text_is_no_part_of_a_hatch(chip):
    hatch = chip.hatch(box(-5, -5, 5, 5), box(-2, -2, 2, 2))
    hatch.paths.add_polyline_path(corners(box(1, -1, 3, 1)), flags=8 | 16)
    chip.outline(box(-2, -2, 2, 2))
    chip.holds(box(-5, -5, 5, 5) - box(-2, -2, 2, 2))


@pytest.mark.parametrize("ccw", [True, False])
def test_the_edges_of_a_hatch_in_either_sense(chip, ccw):
    hatch = chip.hatch()
    hatch.dxf.extrusion = 0, 0, -1
    edges = hatch.paths.add_edge_path()
    edges.add_line((0, -1), (4, -1))
    edges.add_arc((4, 0), 1, -90, 90, ccw)
    edges.add_line((0, 1), (4, 1))
    edges.add_ellipse((0, 0), (0, 1), 0.5, 0, 180, ccw)
    hatch.paths.add_edge_path().add_ellipse((2, 0), (0.5, 0), 1, ccw=True)
    end = shapely.affinity.scale(disc(0, 0, 1), 0.5)
    chip.holds((box(-4, -1, 0, 1) | disc(-4, 0, 1) | end) - disc(-2, 0, 0.5), 1e-4)


def test_an_mpolygon_has_an_offset(chip):
    shape = chip.space.add_mpolygon(dxfattribs=RF | {"offset_vector": (5, 0)})
    shape.paths.add_polyline_path(corners(box(0, 0, 1, 1)))
    chip.holds(box(5, 0, 6, 1))


def test_curves_seen_from_below(chip):
    below = RF | {"extrusion": (0, 0, -1)}
    chip.space.add_arc((5, 0), 1, 0, 180, dxfattribs=below)
    chip.space.add_ellipse((-5, 0), (1, 0), 1, 0, np.pi, below)
    chip.space.add_lwpolyline([(1, 0, 1), (3, 0, 0)], "xyb", close=True, dxfattribs=below)
    chip.holds(disc(-5, 0, 1) | (disc(-2, 0, 1) & box(-3, -1, 0, 0)), 1e-4)


def test_clipped_inserts(chip):
    block = chip.document.blocks.new("ring", base_point=(1, 0))
    for shape in box(0, 0, 10, 10), box(2, 2, 8, 8):
        chip.outline(shape, block)
    clip = XClip(chip.space.add_blockref("ring", (100, 0), {"xscale": 2}))
    clip.set_block_clipping_path([(3, 3), (20, 7)])
    chip.holds(box(114, 3, 118, 7))
    clip.get_spatial_filter().set_inverse_insert_matrix(Matrix44.z_rotate(np.pi / 4))
    window = shapely.affinity.rotate(box(3, 3, 20, 7), 45, (0, 0))
    ring = box(0, 0, 10, 10) - box(2, 2, 8, 8)
    chip.holds(shapely.affinity.affine_transform(ring & window, [2, 0, 0, 1, 98, 0]))
    clip.invert_clipping_path(ignore_acad_compatibility=True)
    chip.refuses("'ring'.*XCLIP.*inverted")
    clip.disable_clipping()
    chip.holds(box(98, 0, 118, 10) - box(102, 2, 114, 8))


def test_a_turned_and_mirrored_array(chip):
    chip.outline(box(0, 0, 2, 1), chip.document.blocks.new("pad"))
    placing = {"rotation": 30, "yscale": 2, "extrusion": (0, 0, -1)}
    insert = chip.space.add_blockref("pad", (3, 4), placing).grid((2, 3), (5, 7))
    copies = [next(copy.virtual_entities()) for copy in insert.multi_insert()]
    pads = [Polygon([point.vec2 for point in copy.vertices_in_wcs()]) for copy in copies]
    assert len(chip.holds(shapely.union_all(pads))) == 6


def test_what_is_hidden_is_no_metal(chip):
    chip.outline(box(0, 0, 9, 9))
    chip.outline(box(1, 1, 2, 2), invisible=1)
    chip.outline(box(3, 3, 4, 4), chip.document.layout())
    chip.outline(box(5, 5, 6, 6), chip.document.blocks.new("pad"))
    chip.space.add_blockref("pad", (0, 0), {"invisible": 1})
    chip.space.add_xline((0, 0), (1, 1), RF)
    chip.space.add_linear_dim((0, -2), (0, 0), (9, 0), dxfattribs=RF).render()
    chip.holds(box(0, 0, 9, 9))
    chip.document.layers.add("old").freeze()
    chip.space.add_blockref("pad", (0, 0), {"layer": "old"})
    with pytest.warns(UserWarning, match="1 inserts on frozen layers"):
        chip.holds(box(0, 0, 9, 9))


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda space: space.add_wipeout([(0, 0), (1, 1)]), "WIPEOUT"),
        (lambda space: space.add_helix(1, 1, 2), "HELIX"),
        (lambda space: space.add_mline([(0, 0), (1, 1)]), "MLINE"),
        (lambda space: space.add_shape("pad"), "SHAPE"),
        (lambda space: space.add_polymesh((2, 2)), "POLYLINE.*no flat outline"),
        (lambda space: space.add_circle((0, 0), 1, {"extrusion": (0, 1, 1)}), "CIRCLE.*tilted"),
        (lambda space: space.add_circle((0, np.nan), 1), "CIRCLE.*NaN"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(chip, draw, cause):
    chip.outline(box(0, 0, 9, 9))
    entity = draw(chip.space)
    chip.holds(box(0, 0, 9, 9))
    entity.dxf.layer = "rf"
    chip.refuses(cause)


def test_an_unknown_entity_is_refused_by_name(chip):
    chip.outline(box(0, 0, 9, 9))
    chip.space.add_point((0, 0), RF)
    chip.read()
    chip.path.write_text(chip.path.read_text("utf-8").replace("\nPOINT\n", "\nAEC_WALL\n"), "utf-8")
    with pytest.raises(ValueError, match="AEC_WALL"):
        tw.read_electrodes(chip.path, 1e-6)


@given(st.sets(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=8))
def test_the_polygon_modes_of_klayout_read_alike(tmp_path_factory, squares):
    path, layout = tmp_path_factory.mktemp("modes") / "chip.dxf", db.Layout()
    region = db.Region([db.Box(x, y, x + 1, y + 1) * 1000 for x, y in squares]).merged(True, 0)
    layout.create_cell("top").shapes(layout.layer(1, 0)).insert(region)
    wanted = shapely.union_all([box(x, y, x + 1, y + 1) for x, y in squares])
    for mode in range(5):
        options = db.SaveLayoutOptions()
        options.format, options.dxf_polygon_mode = "DXF", mode
        layout.write(str(path), options)
        assert shapely.union_all(tw.read_electrodes(path, 1e-6, file_unit=1e-6)).equals(wanted)


def test_outlines_of_lines_that_share_or_cross_are_all_metal(chip):
    for shape in box(0, 0, 2, 2), box(1, 1, 3, 3):
        chip.lines(*shape.exterior.coords)
    chip.holds(box(0, 0, 2, 2) | box(1, 1, 3, 3))
    chip.lines((3, 1), (4, 1), (4, 3), (3, 3))
    chip.holds(box(0, 0, 2, 2) | box(1, 1, 4, 3))


@pytest.mark.parametrize(
    "chains",
    [
        [[(0, 0), (9, 0), (9, 9), (0, 9), (0, 0.01)]],
        [[(-0.01, 0), (9, 0), (9, 9), (0, 9), (0, -0.01)]],
        [[(0, 0), (5, 0), (5, 9), (0, 9), (0, 0)], [(5.01, 0), (9, 0), (9, 9), (5.01, 9)]],
    ],
    ids=["short", "beyond", "before a line"],
)
def test_lines_that_nearly_close(chip, chains):
    for chain in chains:
        chip.lines(*chain)
    chip.refuses(r"do not close up.*tolerance=0\.01\d.*stray='skip'")
    chip.refuses("do not close up", tolerance=0.005)
    with pytest.warns(UserWarning, match=r"chip\.dxf: closed or trimmed \d loose ends.*0\.01"):
        assert len(chip.holds(box(0, 0, 9, 9), tolerance=0.02)) == 1


@given(st.integers(0, 10**6))
def test_a_tolerance_closes_lines_whose_ends_all_miss(tmp_path_factory, seed):
    chip, random = Drawing(tmp_path_factory.mktemp("miss")), np.random.default_rng(seed)
    ring = Polygon(BLOB) - box(20, 10, 60, 40)
    for points in map(shapely.get_coordinates, shapely.get_rings(ring)):
        for pair in pairwise(points):
            chip.lines(*(pair + random.uniform(-0.01, 0.01, (2, 2))))
    with pytest.warns(UserWarning, match="closed or trimmed"):
        assert len(chip.holds(ring, 1e-3, tolerance=0.05)) == 1


def test_stray_lines(chip):
    chip.lines(*box(0, 0, 9, 9).exterior.coords)
    chip.lines((20, 0), (23, 4), (23, 5))
    chip.refuses("stray='skip'")
    with pytest.warns(UserWarning, match="skipped 1 stray lines; the longest is 6 long"):
        chip.holds(box(0, 0, 9, 9), stray="skip")


def test_texts_and_attributes_name_the_metal(chip):
    block = chip.document.blocks.new("pad")
    chip.outline(box(0, 0, 2, 2), block, layer="0")
    chip.space.add_blockref("pad", (10, 0), RF).add_attrib("NET", "dc 1", (11, 1))
    chip.space.add_blockref("pad", (20, 0), RF)
    chip.space.add_mtext(r"{\fArial;Fl\U+00E4che}", RF | {"insert": (21, 1)})
    chip.outline(box(0, 0, 2, 2))
    text = chip.space.add_text("rf", dxfattribs=RF)
    text.set_placement((1, 1), align=ezdxf.enums.TextEntityAlignment.MIDDLE_CENTER)
    text.dxf.insert = -5, 0
    chip.space.add_text("other", dxfattribs={"layer": "names", "insert": (1, 1)})
    found = {name: shape.bounds[0] for name, shape in chip.read(named=True).items()}
    assert found == pytest.approx({"dc 1": 10, "Fläche": 20, "rf": 0})
    assert list(chip.read(named=True, label_layer="names")) == ["other", "unnamed 0", "unnamed 1"]
    chip.refuses("no text on layer 'gold'", named=True, label_layer="gold")
