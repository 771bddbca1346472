"""An operating point is saved whole, and is that point and that mask again."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import shapely
from numpy.testing import assert_allclose, assert_equal

import trapwidgets as tw

VERSION_6 = Path(__file__).parent / "version-6"
SITE = tw.Site((0, 0, 30))
RING = shapely.Point(0, 0).buffer(101.4) - shapely.Point(0, 0).buffer(20.3)
EAST = shapely.box(120, -40, 200, 40)
WEST = shapely.box(-200, -40, -120, 40)
DRIVE = "25Mg+", 50, 100e6
SETTINGS = "ion", "mass", "charge", "voltage", "frequency", "unit", "bias", "temperature", "images"
FIGURES = "stray", "positions", "secular", "q", "depth", "usable_depth", "barrier", "holds"

REOPEN = """
import pickle, sys
from pathlib import Path
import trapwidgets as tw

folder = Path(sys.argv[1])
design = tw.load(folder / "point.trap")
point = tw.OperatingPoint(design)
tw.export(design, folder / "later.svg")
(folder / "figures").write_bytes(pickle.dumps({n: getattr(point, n) for n in sys.argv[2:]}))
"""


def ring(**options):
    return tw.evaluate(tw.FiniteArray([SITE], unit=1e-6, **options), RING)


def figures(point):
    return {name: getattr(point, name) for name in (*SETTINGS, *FIGURES)}


def volts(point):
    return [(control.name, control.volts) for control in point.controls]


def reloaded(subject, folder, **options):
    tw.save(subject, folder / "point.trap", **options)
    return tw.load(folder / "point.trap")


def mask(subject, folder, **options):
    tw.export(subject, folder / "mask.svg", **options)
    return (folder / "mask.svg").read_bytes()


def drawn_controls(subject, folder, **options):
    tw.export(subject, folder / "mask.gds", **options)
    return tw.read_electrodes(folder / "mask.gds", 1e-6, "control", named=True)


@cache
def compensated():
    design = tw.optimize(tw.FiniteArray.chain(2, 70, 35, unit=1e-6))
    options = {"bias": 0.05, "stray": (40, -10, 25), "temperature": 2e-3}
    plain = tw.OperatingPoint(design, "40Ca+", 120, 83.7e6, **options)
    static = tw.compensate(plain, tw.subdivide(design))
    return tw.OperatingPoint(design, "40Ca+", 120, 83.7e6, static=static, **options)


def on_a_lattice():
    design = tw.optimize(tw.Lattice.preset("square", 0.4, unit=60e-6), 40)
    return tw.choose_drive(design, "9Be+", max_voltage=70, bias=True)


def stacked():
    """Shims on a compensation, which is itself on top of a voltage."""
    design = ring()
    pads = tw.subdivide(design)
    first = tw.OperatingPoint(design, *DRIVE, static=[(next(iter(pads.values())), 0.02)])
    static = tw.compensate(first, pads) + tw.shims(first, pads).static(x=10)
    return tw.OperatingPoint(design, *DRIVE, static=static)


def with_gaps():
    design = tw.evaluate(ring().layout, RING, ground=[shapely.Point(0, 0).buffer(18), EAST])
    return tw.OperatingPoint(design, *DRIVE, static=[(shapely.Point(0, 0).buffer(18), 0.1)])


def by_name():
    design = tw.evaluate(tw.ElectrodeSet([SITE], {"rf": RING, "east": EAST}, unit=1e-6), "rf")
    return tw.OperatingPoint(design, *DRIVE, static=[("east", 0.5)])


def grid(weights, centre=(0, 0, 0)):
    nodes = pv.ImageData(dimensions=(9,) * 3, spacing=(3,) * 3, origin=np.subtract(centre, 12))
    nodes["potential"] = (nodes.points - np.array(centre)) ** 2 @ weights
    return nodes


def on_grids():
    grids = {"rf": grid([-1e-4, -1e-4, 2e-4]), "caps": grid([2e-5, -1e-5, -1e-5])}
    design = tw.evaluate(tw.ElectrodeSet([tw.Site((0, 0, 0))], grids, unit=1e-6, distance=1), "rf")
    static = [("caps", 0.5), (grid([0, 1e-5, -1e-5]), 0.2)]
    return tw.OperatingPoint(design, *DRIVE, static=static, images=False)


PLANAR = {
    "plain": lambda: tw.OperatingPoint(ring(), *DRIVE),
    "sized by the call": lambda: tw.OperatingPoint(tw.isolated_ring(), *DRIVE, 30e-6),
    "resized by the call": lambda: tw.OperatingPoint(ring(), *DRIVE, 1.1e-6),
    "by mass": lambda: tw.OperatingPoint(ring(), None, 50, 100e6, mass=100 / 3, charge=-2),
    "by charge": lambda: tw.OperatingPoint(ring(), "Ca-40", 50, 100e6, charge=2, images=False),
    "reserved": lambda: tw.OperatingPoint(
        ring(reserved={"east": EAST, "west": WEST}), *DRIVE, static=[("east", 0.5)]
    ),
    "compensated": compensated,
    "stacked": stacked,
    "with gaps": with_gaps,
    "by name": by_name,
}
POINTS = PLANAR | {"on a lattice": on_a_lattice, "on grids": on_grids}


@pytest.mark.parametrize("make", POINTS.values(), ids=POINTS)
@pytest.mark.slow
def test_a_point_comes_back_exactly_however_often_it_is_saved(make, tmp_path):
    point = make()
    design = reloaded(point, tmp_path)
    assert design.layout.unit == point.unit
    for each in design, reloaded(design, tmp_path), reloaded(tw.OperatingPoint(design), tmp_path):
        again = tw.OperatingPoint(each)
        assert_equal(figures(again), figures(point))
        assert volts(again) == volts(point)


@pytest.mark.parametrize("make", PLANAR.values(), ids=PLANAR)
@pytest.mark.slow
def test_its_mask_comes_back_exactly(make, tmp_path):
    point = make()
    gap = 0.02 * point.design.layout.sizes.min()
    assert mask(reloaded(point, tmp_path, gap=gap), tmp_path) == mask(point, tmp_path, gap=gap)


@pytest.mark.slow
def test_a_new_process_needs_nothing_but_the_file(tmp_path):
    point = compensated()
    tw.save(point, tmp_path / "point.trap", gap=1.5)
    subprocess.run([sys.executable, "-c", REOPEN, tmp_path, *SETTINGS, *FIGURES], check=True)
    assert_equal(pickle.loads((tmp_path / "figures").read_bytes()), figures(point))
    assert (tmp_path / "later.svg").read_bytes() == mask(point, tmp_path, gap=1.5)


def test_saving_a_point_leaves_its_design_alone(tmp_path):
    design = tw.isolated_ring()
    tw.save(tw.OperatingPoint(design, *DRIVE, 30e-6), tmp_path / "a.trap", gap=0.1)
    assert design.layout.unit is design.settings is None
    assert reloaded(design, tmp_path).settings is None


def test_an_argument_replaces_its_setting_and_a_whole_drive_replaces_all(tmp_path):
    options = {"bias": 0.1, "static": [(EAST, 0.5)], "stray": (5, 0, 0), "temperature": 0.01}
    design = reloaded(tw.OperatingPoint(ring(), *DRIVE, **options), tmp_path)
    stronger = tw.OperatingPoint(ring(), "25Mg+", 60, 100e6, **options)
    assert_equal(figures(tw.OperatingPoint(design, voltage=60)), figures(stronger))
    plain = figures(tw.OperatingPoint(ring(), *DRIVE))
    assert_equal(figures(tw.OperatingPoint(design, *DRIVE)), plain)
    cleared = tw.OperatingPoint(design, bias=0, static=[], stray=(0, 0, 0), temperature=1e-3)
    assert_equal(figures(cleared), plain)

    chosen = tw.choose_drive(design)
    assert (chosen.ion, chosen.temperature, volts(chosen)) == ("25Mg+", 0.01, volts(stronger))


def test_the_gap_is_kept_until_another_is_given(tmp_path):
    design = reloaded(reloaded(ring(), tmp_path, gap=2), tmp_path)
    assert mask(design, tmp_path) == mask(ring(), tmp_path, gap=2) != mask(ring(), tmp_path)
    assert mask(design, tmp_path, gap=0) == mask(ring(), tmp_path)
    assert mask(reloaded(design, tmp_path, gap=0), tmp_path) == mask(ring(), tmp_path)


@pytest.mark.filterwarnings("ignore:.*narrower than the gap itself")  # beside the lead
def test_a_refinement_keeps_the_drive_and_the_gap_and_says_that_the_controls_go(tmp_path):
    point = compensated()
    fed = tw.add_lead(reloaded(point, tmp_path, gap=1.5), 20)
    again = tw.OperatingPoint(fed)
    assert [getattr(again, name) for name in SETTINGS] == [getattr(point, n) for n in SETTINGS]
    assert not again.controls and "control electrodes" in " ".join(fed.notes)
    assert mask(fed, tmp_path) == mask(fed, tmp_path, gap=1.5)


def test_the_mask_of_a_point_has_its_controls(tmp_path):
    point = compensated()
    pads = tw.subdivide(point.design)
    drawn = drawn_controls(point, tmp_path, gap=0.05)  # without one they are read as one piece
    assert drawn.keys() == pads.keys()
    for name, pad in pads.items():
        assert drawn[name].symmetric_difference(pad.buffer(-0.025)).area < 1e-3 * pad.area
    assert mask(point, tmp_path, controls={}) == mask(point.design, tmp_path)


def test_reserved_metal_is_drawn_once_with_or_without_a_voltage(tmp_path):
    drawn = drawn_controls(PLANAR["reserved"](), tmp_path)
    assert drawn.keys() == {"east", "west"}
    assert drawn["east"].equals(EAST) and drawn["west"].equals(WEST)


def test_a_control_with_gaps_is_drawn_with_its_share_of_them(tmp_path):
    (centre,) = drawn_controls(with_gaps(), tmp_path).values()
    assert centre.bounds[2] == pytest.approx((18 + 20.3) / 2, abs=0.05)


def test_a_control_that_cannot_be_drawn_is_warned_of(tmp_path):
    point = tw.OperatingPoint(ring(), *DRIVE, static=[(grid([0, 1e-5, -1e-5], SITE.position), 1)])
    with pytest.warns(UserWarning, match=r"lacks the controls \['static 0'\]"):
        tw.export(point, tmp_path / "a.svg")


@pytest.mark.parametrize(
    ("subject", "options", "cause"),
    [
        (ring, {"gap": -2}, "gap must not be negative"),
        (ring, {"gap": np.nan}, "gap must be finite"),
        (lambda: ring().layout, {}, "design must come from"),
        (
            lambda: tw.OperatingPoint(ring(), *DRIVE, static=[(ring().layout.field_of(EAST), 1)]),
            {},
            "'static 0' is a field written in Python",
        ),
        (
            lambda: replace(ring(), settings=PLANAR["plain"]().settings | {"voltage": -1}),
            {},
            "voltage must be positive",
        ),
        (lambda: replace(ring(), kappa=np.ones(2)), {}, "results do not match its sites"),
    ],
)
def test_what_would_not_load_is_not_written(tmp_path, subject, options, cause):
    (old := tmp_path / "old.trap").write_text("old")
    for path in old, tmp_path / "new.trap":
        with pytest.raises(ValueError, match=f"cannot save .*{path.name}.*{cause}"):
            tw.save(subject(), path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("ignore:the polygons' κ differs")  # the sample has few patches
def test_version_6_files_open_for_good(tmp_path):
    design = tw.load(VERSION_6 / "point.trap")
    point = tw.OperatingPoint(design)
    assert (point.ion, point.voltage, point.frequency, point.unit) == ("25Mg+", 50, 100e6, 1e-6)
    assert (point.bias, point.temperature, point.stray.tolist()) == (-0.2, 2e-3, [[40, -10, 25]])
    assert volts(point) == [("east", 0.5), ("static 1", -0.25)]
    assert_allclose(point.secular, [[8759295.9, 8764109.1, 18396511.6]], rtol=1e-6)
    drawn = drawn_controls(design, tmp_path)
    assert drawn["east"].bounds == (121, -39, 199, 39)  # the gap is 2
    assert drawn["static 1"].bounds == (-199, -39, -121, 39)
