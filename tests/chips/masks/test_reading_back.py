"""Every mask of ours can be read back in one way, and no note names a false cause."""

import pytest
from numpy.testing import assert_allclose

import trapwidgets as tw

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def design():
    return tw.optimize(tw.FiniteArray.polygon(3, spacing=80, height=40, unit=1e-6))


@pytest.mark.parametrize(
    ("suffix", "gap", "controls"),
    [
        ("gds", 0, None),
        ("dxf", 2, None),
        ("gds", 2, "ground"),
        ("dxf", 2, "rf too"),
        ("gds", 0, "ground"),
    ],
)
def test_rf_and_all_that_is_not(design, tmp_path, suffix, gap, controls):
    pads = controls and tw.subdivide(design, rf=controls == "rf too")
    tw.export(design, path := tmp_path / f"chip.{suffix}", gap=gap, controls=pads)
    rf, others = (tw.read_electrodes(path, 1e-6, layer) for layer in ("rf", "not rf"))
    chip = tw.evaluate(design.layout, rf, ground=others)
    assert_allclose(chip.kappa, design.kappa, rtol=0.03)
    assert not any("bare" in note for note in chip.notes)


def test_forgotten_controls_are_the_first_note(design, tmp_path):
    tw.export(design, path := tmp_path / "chip.gds", gap=2, controls=tw.subdivide(design))
    rf, ground = (tw.read_electrodes(path, 1e-6, layer) for layer in ("rf", "ground"))
    assert "'not rf'" in tw.evaluate(design.layout, rf, ground=ground).notes[0]
