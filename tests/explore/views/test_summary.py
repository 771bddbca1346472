"""Figures that mean nothing, or are only a bound, must not look like the others."""

import numpy as np
import pytest
import pyvista as pv

import trapwidgets as tw
from trapwidgets.wording import point_text


def test_an_unstable_trap_shows_no_frequencies():
    ring = tw.isolated_ring(unit=30e-6)
    assert "12.6, 12.6, 25.2" in tw.OperatingPoint(ring, "9Be+", 50, 200e6)._repr_html_()
    overdriven = tw.OperatingPoint(ring, "9Be+", 500, 200e6)._repr_html_()
    assert "<td>–</td><td>–</td><td>–</td><td>3.6</td><td>unstable</td>" in overdriven


def test_a_depth_at_the_edge_of_a_grid_is_a_lower_limit():
    grid = pv.ImageData(dimensions=(9, 9, 9), spacing=(0.1,) * 3, origin=(-0.4,) * 3)
    grid["potential"] = grid.points**2 @ [-1, -1, 2]
    design = tw.optimize(
        tw.ElectrodeSet([tw.Site((0, 0, 0))], {"caps": grid}, unit=100e-6, distance=1)
    )
    assert "≥" in tw.OperatingPoint(design, "9Be+", 1, 200e6)._repr_html_()
    assert (
        "≥" not in tw.OperatingPoint(tw.isolated_ring(unit=100e-6), "9Be+", 50, 200e6)._repr_html_()
    )


@pytest.mark.parametrize(
    ("unit", "text"), [(1, "(0.5, 0, 0.7125)"), (1e-5, "(5e-06, 0, 7.125e-06)")]
)
def test_points_keep_their_digits_in_any_unit(unit, text):
    assert point_text(unit * np.array([0.5, -1e-9, 0.712512])) == text
