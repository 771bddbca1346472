import json
import zipfile
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import trapwidgets as tw
from trapwidgets.explore.files import archive, saved

VERSION_1 = Path(__file__).parent / "version-1"
SITE = tw.Site((0, 0, 1))


def disc(radius):
    return shapely.Point(0, 0).buffer(radius, quad_segs=6)


def paul_grid():
    grid = pv.ImageData(dimensions=(7, 7, 7), spacing=(0.1,) * 3, origin=(-0.3,) * 3)
    grid["potential"] = 0.3 + grid.points**2 @ [-0.5, -0.5, 1]
    return grid


DESIGNS = {
    "lattice": lambda: tw.suppress_spurious(
        tw.optimize(tw.Lattice.preset("triangular", 0.75), 120)
    ),
    "covered": lambda: tw.optimize(
        tw.Lattice(
            [[1, 0], [7.2, 1.1]],
            [tw.Site((0.1, 0, 0.3))],
            cover=2,
            reserved={"<pad>": shapely.box(0.5, 0.4, 0.6, 0.6)},
        ),
        (110, 120),
        constraints=[tw.Constraint((0.1, 0, 0.3), "xxz", 0, None)],
    ),
    "finite": lambda: tw.optimize(tw.FiniteArray([SITE], disc(4) - shapely.box(2, 0, 2.5, 1)), 90),
    "ruled": lambda: tw.optimize(tw.FiniteArray([SITE], disc(4)), 90, min_feature=1.5),
    "deepened": lambda: tw.deepen(tw.optimize(tw.FiniteArray.chain(2, 1.5, 1, tilt=40), 90)),
    "covered-set": lambda: tw.evaluate(
        tw.ElectrodeSet([SITE], {"ring": disc(3.4) - disc(0.7)}, cover=6), ["ring"]
    ),
    "rings": lambda: tw.optimize_rings(tw.Lattice.preset("square", 0.3)),
    "no-null": lambda: tw.evaluate(tw.FiniteArray([SITE]), disc(1)),
    "polygons": lambda: tw.evaluate(
        tw.ElectrodeSet([SITE], {"dot": disc(0.7), "ring": disc(3.4) - disc(0.7)}), ["ring"]
    ),
    "grid": lambda: tw.optimize(
        tw.ElectrodeSet([tw.Site((0, 0, 0))], {"caps": paul_grid()}, distance=1)
    ),
}


def outlines(design):
    geometry, caveat = design.workings.metal.exact()
    return geometry.wkb, caveat


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_comes_back_exactly_without_a_solve(kind, tmp_path, monkeypatch):
    design = DESIGNS[kind]()
    tw.save(design, tmp_path / "a.trap")
    monkeypatch.setattr("highspy.Highs", None)
    back = tw.load(tmp_path / "a.trap")
    assert type(back.layout) is type(design.layout) and back.layout.sites == design.layout.sites
    assert dict(back.layout.reserved) == dict(design.layout.reserved)
    for name in "kappa", "nulls", "scale", "gap", "pattern", "constraints", "notes", "radii":
        np.testing.assert_equal(getattr(back, name), getattr(design, name))
    assert (back.rule, back.deepening) == (design.rule, design.deepening)
    assert back.workings.added_by == design.workings.added_by
    assert back.layout.cover == design.layout.cover
    assert outlines(back) == outlines(design)
    assert repr(back.suppression) == repr(design.suppression)
    point = design.layout.positions[0] + 0.05
    assert back.field.hessian(point) == pytest.approx(design.field.hessian(point), rel=1e-10)


# κ of the first site and the number of polygons, as they were when each file was written.
@pytest.mark.parametrize(
    ("kind", "kappa", "polygons"),
    [
        ("lattice", 0.001951016, 5),
        ("covered", 0.142949, 1),
        ("finite", 0.2956228, 1),
        ("polygons", 0.2978423, 1),
        ("grid", 1.259921, 0),
    ],
)
def test_version_1_files_open_for_good(kind, kappa, polygons):
    design = tw.load(VERSION_1 / f"{kind}.trap")
    assert design.kappa[0] == pytest.approx(kappa, rel=1e-5)
    assert design.rule is design.deepening is None
    curvature = abs(np.linalg.det(design.field.hessian(design.nulls[0]))) ** (1 / 3)
    assert curvature * design.layout.length_at(design.nulls[0]) ** 2 == pytest.approx(
        kappa, rel=1e-5
    )
    assert len(shapely.get_parts(design.workings.metal.exact()[0])) == polygons


@pytest.mark.slow
def test_a_version_5_recipe_opens_for_good():
    arrays = tw.ArrayExplorer(start=tw.load(VERSION_1.with_name("version-5") / "recipe.trap"))
    arrays.wait()
    assert (arrays.lead, arrays.gap, arrays.ion, arrays.max_voltage) == (30, 2, "40Ca+", 250)
    assert arrays.auto_drive and arrays.design.kappa == pytest.approx([0.27575547] * 2)
    arrays.close()


def test_version_5_gaps_open_for_good():
    design = tw.load(VERSION_1.with_name("version-5") / "gapped.trap")
    pad, whole = (shapely.Point(0, 0).buffer(radius, quad_segs=4) for radius in (0.6, 0.675))
    drawn, gapless = (
        tw.OperatingPoint(design, "9Be+", 50, 200e6, 40e-6, static=[(each, 0.1)])
        for each in (pad, whole)
    )
    assert drawn.positions[0, 2] - 1 == pytest.approx(gapless.positions[0, 2] - 1, rel=0.01)


def test_version_4_files_open_for_good():
    design = tw.load(VERSION_1.with_name("version-4") / "fed.trap")
    assert design.layout.fixed_rf.equals(shapely.box(2, -0.25, 6, 0.25))
    assert np.abs(design.field.gradient((0, 0, 1))).max() < 1e-9


def test_a_version_4_wedge_opens_for_good():
    design = tw.load(VERSION_1.with_name("version-4") / "wedge.trap")
    assert np.abs(design.field.gradient(design.nulls)).max() < 1e-9
    potentials = design.field.potential([(0.3, 0.4, 0.2), (3, 4, 0.5)])
    assert potentials == pytest.approx([0.1946694184, 0.8850405535], abs=1e-9)


def test_version_3_files_open_for_good():
    design = tw.load(VERSION_1.with_name("version-3") / "driven.trap")
    drive = {"ion": "40Ca+", "voltage": 100, "frequency": 110e6, "unit": 1e-6, "bias": 0.1}
    assert design.settings == drive
    assert tw.OperatingPoint(design, **design.settings).holds.all()


def test_version_2_files_open_for_good():
    ruled, deepened, covered = (
        tw.load(VERSION_1.with_name("version-2") / f"{kind}.trap")
        for kind in ("ruled", "deepened", "covered-set")
    )
    assert (ruled.rule.min_feature, ruled.gap, ruled.deepening) == (1.5, None, None)
    assert tw.suppress_spurious(ruled).rule == ruled.rule
    assert min(depth.eta for depth in tw.trap_depth(deepened)) == pytest.approx(
        deepened.deepening.eta, rel=1e-3
    )
    assert deepened.deepening.gain > 2 and deepened.constraints
    assert covered.layout.cover == 6 and ruled.settings is None
    for design in ruled, deepened, covered:
        drawn = tw.evaluate(design.layout, design.workings.metal.exact()[0])
        assert drawn.kappa == pytest.approx(design.kappa, rel=0.01)


def test_a_loaded_design_can_be_solved_further(tmp_path):
    tw.save(tw.optimize(tw.Lattice.preset("square", 0.3)), tmp_path / "a.trap")
    assert not tw.find_spurious(tw.suppress_spurious(tw.load(tmp_path / "a.trap")))


def test_a_field_written_in_python_is_refused(tmp_path):
    layout = tw.ElectrodeSet([SITE], {"ring": tw.isolated_ring().field}, distance=1)
    with pytest.raises(ValueError, match=r"'ring' is a field written in Python"):
        tw.save(tw.evaluate(layout, ["ring"]), tmp_path / "a.trap")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, failure):
    path = tmp_path / "a.trap"
    tw.save(tw.isolated_ring(), path)
    before = path.read_bytes()

    def half_written(scratch, _):
        scratch.write_bytes(b"PK")
        raise failure

    monkeypatch.setattr(saved, "write_archive", half_written)
    with pytest.raises(type(failure)):
        tw.save(tw.isolated_ring(2), path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def rewritten(path, change, original="finite.trap"):
    with zipfile.ZipFile(VERSION_1 / original) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            target.writestr(
                name, json.dumps(json.loads(data) | change) if name == "design.json" else data
            )


# The spurious nulls of the stored lattice were on verticals such as that through (0.5, 0).
OWN = [
    tw.Constraint((0, 0, 2), "z", upper=-1e-9),  # like a suppression's, but over no trap
    tw.Constraint((0.5, 0, 0.3), "z", upper=0),  # over a trap, but it allows a null
    tw.Constraint((0.5, 0, 0.3), "z", -1, -1e-9),  # over a trap, but with two bounds
]


@pytest.mark.parametrize("own", [[], *([constraint] for constraint in OWN), OWN])
@pytest.mark.parametrize("version", [1, 3])
def test_in_older_files_only_what_guards_a_reported_trap_counts_as_added(tmp_path, version, own):
    guards = tw.load(VERSION_1 / "lattice.trap").constraints
    pin = tw.Constraint((0.1, 0, 1.5), "x", lower=-1)
    listed = (*own, *guards, pin)
    change = {"version": version, "constraints": [asdict(constraint) for constraint in listed]}
    if version == 3:
        change |= {"rule": None, "deepening": None, "settings": None}
    rewritten(tmp_path / "old.trap", change, "lattice.trap")
    tw.save(tw.load(tmp_path / "old.trap"), tmp_path / "new.trap")
    for name in "old.trap", "new.trap":
        design = tw.load(tmp_path / name)
        assert len(guards) == 6 and design.constraints == listed
        assert before_suppression(design) == tuple(own)
        added = dict.fromkeys(guards, "suppress_spurious") | {pin: "deepen"}
        assert design.workings.added_by == added


def test_in_older_files_without_a_suppression_all_constraints_are_kept(tmp_path):
    rewritten(tmp_path / "by hand.trap", {"suppression": None}, "lattice.trap")
    for path in tmp_path / "by hand.trap", VERSION_1.with_name("version-2") / "deepened.trap":
        design = tw.load(path)
        assert design.constraints and before_suppression(design) == design.constraints


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (
            lambda path: path.write_bytes((VERSION_1 / "finite.trap").read_bytes()[:900]),
            "cut short",
        ),
        (lambda path: path.write_bytes(b""), "cut short"),
        (lambda path: path.write_text("x,y,z\n"), "not a trapwidgets design"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a trapwidgets design"),
        (lambda path: rewritten(path, {"format": "other"}), "not a trapwidgets design"),
        (lambda path: rewritten(path, {"version": 7}), "version 7 is newer"),
        (lambda path: rewritten(path, {"settings": {"unit": 1e-6}}), "damaged"),
        (lambda path: rewritten(path, {"rule": {"width": 1}}), "damaged"),
        (lambda path: rewritten(path, {"layout": None}), "damaged"),
        (
            lambda path: rewritten(
                path,
                {"constraints": [asdict(OWN[0]) | {"added_by": "hand"}]},
                "../version-4/fed.trap",
            ),
            "damaged: unknown refinement 'hand'",
        ),
        (lambda path: rewritten(path, {"kappa": {"f64": "0.f64", "shape": [10**12]}}), "damaged"),
    ],
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, write, cause):
    write(tmp_path / "bad.trap")
    with pytest.raises(ValueError, match=rf"bad\.trap.*{cause}"):
        tw.load(tmp_path / "bad.trap")


def test_a_file_that_unpacks_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED", 50_000)
    assert (VERSION_1 / "lattice.trap").stat().st_size < 50_000
    with pytest.raises(ValueError, match=r"lattice\.trap.*beyond the limit"):
        tw.load(VERSION_1 / "lattice.trap")


@settings(max_examples=150)
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_flipped_byte_is_noticed_or_harmless(where, flip):
    import io

    whole = (VERSION_1 / "polygons.trap").read_bytes()
    data = bytearray(whole)
    data[int(where * len(data))] ^= flip
    try:
        design = saved.read_design(io.BytesIO(data), "flipped")
    except ValueError as error:
        assert "flipped" in str(error)
    else:
        original = tw.load(VERSION_1 / "polygons.trap")
        assert outlines(design) == outlines(original) and design.kappa == original.kappa


def before_suppression(design):
    added_by = design.workings.added_by
    return tuple(takewhile(lambda c: added_by.get(c) != "suppress_spurious", design.constraints))


def test_a_design_cannot_have_another_file_read(tmp_path):
    paul_grid().save(tmp_path / "private.vtk")
    with zipfile.ZipFile(VERSION_1 / "grid.trap") as source:
        layout = json.loads(source.read("design.json"))["layout"]
    first = layout["electrodes"][0]
    layout["electrodes"][0] = {"name": first["name"], "polygons": str(tmp_path / "private.vtk")}
    rewritten(tmp_path / "named.trap", {"layout": layout}, "grid.trap")
    with pytest.raises(ValueError, match="damaged: an electrode's polygons"):
        tw.load(tmp_path / "named.trap")
