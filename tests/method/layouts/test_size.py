"""A layout's real size: every design keeps it, and nothing guesses one."""

import pickle
from functools import partial

import numpy as np
import pytest
import pyvista as pv
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import trapwidgets as tw

UNIT = 35e-6  # not one that a widget starts with
SITE = tw.Site((0, 0, 1))
RING = shapely.Point(0, 0).buffer(3.381) - shapely.Point(0, 0).buffer(0.678)
PAD = shapely.box(5, -1, 7, 1)
DRIVE = "9Be+", 50, 200e6

CONSTRUCTORS = {
    "Lattice": partial(tw.Lattice, np.eye(2), [tw.Site((0, 0, 0.5))]),
    "preset": partial(tw.Lattice.preset, "kagome"),
    "FiniteArray": partial(tw.FiniteArray, [SITE]),
    "chain": partial(tw.FiniteArray.chain, 2, 2, 1),
    "polygon": partial(tw.FiniteArray.polygon, 3, 2, 1),
    "piece": partial(tw.FiniteArray.piece, tw.Lattice.preset("square"), 4),
    "ElectrodeSet": partial(tw.ElectrodeSet, [SITE], {"ring": RING}),
    "isolated_ring": lambda **size: tw.isolated_ring(**size).layout,
}
constructors = pytest.mark.parametrize("make", CONSTRUCTORS.values(), ids=CONSTRUCTORS)


@constructors
def test_every_constructor_takes_a_unit_and_has_none_without(make):
    assert make().unit is None and "unit" not in repr(make())
    layout = make(unit=UNIT)
    assert layout.unit == UNIT and "unit=3.5e-05" in repr(layout)
    assert layout.sites == make().sites
    assert layout.with_sites(layout.sites).unit == UNIT
    assert pickle.loads(pickle.dumps(layout)).unit == UNIT


@constructors
@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        (0, "unit must be positive"),
        (-1e-6, "unit must be positive"),
        (np.nan, "unit must be finite"),
        (40, "unit is in metres"),
        (40e-12, "unit is in metres"),
    ],
)
def test_bad_units(make, unit, cause):
    with pytest.raises(ValueError, match=cause):
        make(unit=unit)


def test_a_piece_has_the_real_size_of_its_lattice():
    lattice = tw.Lattice.preset("square", 0.5, unit=60e-6)
    for spacing in 1, 60:
        piece = tw.FiniteArray.piece(lattice, 4, spacing=spacing)
        assert_allclose(piece.positions[:, 2] * piece.unit, 30e-6, rtol=1e-12)
    assert tw.FiniteArray.piece(lattice, 4, spacing=80, unit=1e-6).unit == 1e-6


def square(**options):
    return tw.optimize(tw.Lattice.preset("square", 0.3, unit=UNIT), 60, **options)


def pair(**options):
    return tw.optimize(tw.FiniteArray.chain(2, 1.5, 1, tilt=40, unit=UNIT), 40, **options)


def single(**options):
    return tw.optimize(tw.FiniteArray([SITE], unit=UNIT), 60, **options)


def electrode_set():
    electrodes = {"ring": RING, "dot": shapely.Point(0, 0).buffer(0.678)}
    return tw.ElectrodeSet([tw.Site((0, 0, 0.8))], electrodes, unit=UNIT)


STEPS = {
    "lattice": square,
    "array": single,
    "electrode set": lambda: tw.optimize(electrode_set()),
    "reserved": lambda: single(reserved={"pad": PAD}),
    "constraints": lambda: square(constraints=[tw.Constraint((0, 0, 0.3), "xxz", 0, None)]),
    "signs": lambda: tw.optimize(tw.Lattice.preset("honeycomb", 0.3, unit=UNIT), 40, signs="best"),
    "rule": lambda: square(min_feature=0.1),
    "free shapes": lambda: pair(shapes="free"),
    "rings": lambda: tw.optimize_rings(tw.Lattice.preset("square", 0.3, unit=UNIT)),
    "evaluate": lambda: tw.evaluate(tw.FiniteArray([SITE], unit=UNIT), RING),
    "evaluate with gaps": lambda: tw.evaluate(single().layout, RING, ground=PAD),
    "evaluate by name": lambda: tw.evaluate(electrode_set(), "ring"),
    "suppress": lambda: tw.suppress_spurious(square()),
    "suppress with a rule": lambda: tw.suppress_spurious(square(min_feature=0.05)),
    "suppress rings": lambda: tw.suppress_spurious(STEPS["rings"]()),
    "deepen": lambda: tw.deepen(pair()),
    "lead": lambda: tw.add_lead(single(), 0.5),
    "two leads": lambda: tw.add_lead(tw.add_lead(single(), 0.5), 0.5, 180),
    "lead with a rule": lambda: tw.add_lead(single(min_feature=0.2), 0.5),
}


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
@pytest.mark.slow
def test_every_step_keeps_the_size_and_so_does_its_file(step, tmp_path):
    design = step()
    tw.save(design, tmp_path / "a.trap")
    for each in design, tw.load(tmp_path / "a.trap"):
        assert {layout.unit for layout in (each.layout, *each.alternatives)} == {UNIT}
        assert tw.OperatingPoint(each, *DRIVE).unit == UNIT


def test_the_size_changes_no_figure_of_the_paper():
    plain = tw.optimize(tw.Lattice.preset("square", 0.3), 60)
    assert_array_equal(square().pattern, plain.pattern)
    assert square().kappa == plain.kappa
    assert tw.trap_depth(square())[0].eta == tw.trap_depth(plain)[0].eta


def test_controls_stay_in_layout_units_and_their_voltages_follow_the_size():
    sized = tw.isolated_ring(unit=UNIT)
    plain = tw.isolated_ring()
    assert tw.subdivide(sized) == tw.subdivide(plain)
    own = tw.compensate(tw.OperatingPoint(sized, *DRIVE), tw.subdivide(sized))
    told = tw.compensate(tw.OperatingPoint(plain, *DRIVE, UNIT), tw.subdivide(plain))
    assert own.voltages == told.voltages


USES = {
    "OperatingPoint": lambda design, _, **size: tw.OperatingPoint(design, *DRIVE, **size).depth[0],
    "choose_drive": lambda design, _, **size: tw.choose_drive(design, "9Be+", **size).frequency,
    "export": lambda design, folder, **size: tw.export(design, folder / "a.svg", **size).size,
}
uses = pytest.mark.parametrize("use", USES.values(), ids=USES)


@uses
def test_the_layouts_size_is_used_and_an_explicit_one_wins(use, tmp_path):
    sized = tw.isolated_ring(unit=UNIT)
    plain = tw.isolated_ring()
    assert use(sized, tmp_path) == use(plain, tmp_path, unit=UNIT)
    assert use(sized, tmp_path, unit=50e-6) == use(plain, tmp_path, unit=50e-6)
    assert use(sized, tmp_path, unit=50e-6) != use(sized, tmp_path)
    assert sized.layout.unit == UNIT and plain.layout.unit is None


@uses
def test_without_a_size_it_is_asked_for_even_after_saving(use, tmp_path):
    tw.save(tw.isolated_ring(), tmp_path / "a.trap")
    for design in tw.isolated_ring(), tw.load(tmp_path / "a.trap"):
        with pytest.raises(ValueError, match=r"has no size.*unit=1e-6"):
            use(design, tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["a.trap"]


def test_a_drawing_is_not_read_without_a_size(tmp_path):
    tw.export(tw.isolated_ring(unit=UNIT), tmp_path / "a.gds")
    with pytest.raises(ValueError, match=r"unit=layout\.unit"):
        tw.read_electrodes(tmp_path / "a.gds")


def test_a_loaded_chip_is_as_large_and_as_stiff_as_it_was(tmp_path):
    chip = tw.optimize(tw.FiniteArray.chain(2, 70, 35, unit=1e-6))
    tw.save(chip, tmp_path / "a.trap")
    loaded = tw.load(tmp_path / "a.trap")
    assert 300 < max(tw.export(loaded, tmp_path / "a.gds").size) < 600
    assert 1e6 < tw.choose_drive(loaded, "25Mg+").secular.min() < 10e6


def test_a_file_that_states_its_unit_is_converted_to_the_layouts(tmp_path):
    nodes = np.array(pv.ImageData(dimensions=(7,) * 3, spacing=(5,) * 3, origin=(-15,) * 3).points)
    rows = np.c_[nodes, nodes**2 @ [-1e-3, -1e-3, 2e-3]]
    header = "% Nodes: 343\n% Length unit: um\n% x y z V (V)"
    np.savetxt(path := tmp_path / "rf.txt", rows, header=header, comments="")
    sites = [tw.Site((0, 0, 0))]
    layout = tw.ElectrodeSet(sites, {"rf": path}, unit=10e-6, distance=1)
    assert_allclose(layout.given["rf"].hessian((0, 0, 0)), np.diag([-0.2, -0.2, 0.4]), atol=1e-9)
    with pytest.raises(ValueError, match="metres per layout unit"):
        tw.ElectrodeSet(sites, {"rf": path}, distance=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (tw.OperatingPoint, "no ion is given"),
        (partial(tw.OperatingPoint, voltage=50, frequency=200e6), "no ion is given"),
        (partial(tw.OperatingPoint, charge=2, voltage=50, frequency=200e6), "no ion is given"),
        (partial(tw.OperatingPoint, ion="9Be+"), "needs a voltage and a frequency"),
        (partial(tw.OperatingPoint, ion="9Be+", voltage=50), "needs a voltage and a frequency"),
        (partial(tw.OperatingPoint, ion="9Be+", frequency=2e8), "needs a voltage and a frequency"),
        (tw.choose_drive, "no ion is given"),
        (partial(tw.choose_drive, ion="9Be+", mass=9), "not both"),
    ],
)
def test_neither_the_ion_nor_a_fixed_drive_is_guessed(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(tw.isolated_ring(unit=UNIT))


@pytest.mark.parametrize("true", [True, np.True_])
def test_a_bias_of_true_is_not_one_volt(true):
    ring = tw.isolated_ring(unit=UNIT)
    with pytest.raises(ValueError, match=r"choose_drive\(design, ion, bias=True\)"):
        tw.OperatingPoint(ring, *DRIVE, bias=true)
    assert tw.OperatingPoint(ring, *DRIVE, bias=1).bias == 1


@pytest.fixture(scope="module", params=[None, 1e-6], ids=["no size", "micrometres"])
def chip(request):
    return tw.optimize(tw.FiniteArray([tw.Site((0, 0, 50))], unit=request.param), 40)


IN_METRES = {
    "chain": lambda chip, _: tw.FiniteArray.chain(2, 90e-6, 50, unit=chip.layout.unit),
    "polygon": lambda chip, _: tw.FiniteArray.polygon(3, 90e-6, 50, unit=chip.layout.unit),
    "rule": lambda chip, _: tw.optimize(chip.layout, min_feature=4e-6),
    "lead's width": lambda chip, _: tw.add_lead(chip, 30e-6),
    "lead's length": lambda chip, _: tw.add_lead(chip, 30, length=200e-6),
    "gap of a mask": lambda chip, folder: tw.export(chip, folder / "a.gds", 1e-6, gap=3e-6),
    "gap of a file": lambda chip, folder: tw.save(chip, folder / "a.trap", gap=3e-6),
}


@pytest.mark.parametrize("call", IN_METRES.values(), ids=IN_METRES)
def test_metres_among_micrometres_are_refused(call, chip, tmp_path):
    with pytest.raises(ValueError, match="beside a height of 50, so it was surely typed in metres"):
        call(chip, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_layout_that_is_all_in_metres_is_no_mistake(tmp_path):
    def report(per_micrometre):
        spacing, height, lead, gap = np.array([90, 50, 30, 3]) * per_micrometre
        layout = tw.FiniteArray.chain(2, spacing, height, unit=1e-6 / per_micrometre)
        design = tw.add_lead(tw.optimize(layout), lead)
        return tw.export(design, tmp_path / "a.svg", gap=gap)

    assert report(1e-6).size == pytest.approx(report(1).size, rel=0.01)


def test_sites_placed_in_metres_among_micrometres_are_refused():
    layout = tw.FiniteArray([tw.Site((0, 0, 40)), tw.Site((80e-6, 0, 40))])
    with pytest.raises(ValueError, match="typed in metres"):
        tw.optimize(layout)
