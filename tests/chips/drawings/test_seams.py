"""Electrodes that abut, and single electrodes that were cut into pieces."""

import ezdxf
import gdstk
import numpy as np
import pytest
from shapely import box

import trapwidgets as tw

STRIPS = [box(-700, low, 700, high) for low, high in [(-150, -50), (-50, 30), (30, 150)]]
PADS = [box(x, y, x + 200, y + 400) for x in range(-300, 300, 200) for y in (-550, 150)]
GAPLESS = {"strips": STRIPS, "strips and pads": STRIPS + PADS}


def written(path, shapes):
    outlines = [shape.exterior.coords[:-1] for shape in shapes]
    if path.suffix == ".dxf":
        document = ezdxf.new(units=13)
        for outline in outlines:
            document.modelspace().add_lwpolyline(outline, close=True, dxfattribs={"layer": "rf"})
        document.saveas(path)
    else:
        write_gds(path, [gdstk.Polygon(outline, 1) for outline in outlines])
    return path


def write_gds(path, elements):
    gdstk.Library().add(gdstk.Cell("chip").add(*elements)).write_gds(path)
    return path


@pytest.mark.parametrize("suffix", ["gds", "dxf"])
@pytest.mark.parametrize("chip", GAPLESS)
@pytest.mark.slow
def test_a_chip_without_gaps(tmp_path, suffix, chip):
    shapes = GAPLESS[chip]
    path = written(tmp_path / f"chip.{suffix}", shapes)
    with pytest.warns(UserWarning, match=f"{len(shapes)} shapes that only abut.*merge=False"):
        assert len(tw.read_electrodes(path, 1e-6)) == 1
    drawn = tw.read_electrodes(path, 1e-6, merge=False)
    np.testing.assert_allclose(
        sorted(shape.bounds for shape in drawn), sorted(shape.bounds for shape in shapes)
    )
    named = tw.read_electrodes(path, 1e-6, merge=False, named=True)
    assert len(tw.ElectrodeSet([tw.Site((0, 0, 80))], named).electrodes) == len(shapes)


def test_a_disc_within_a_ring(tmp_path):
    disc = gdstk.ellipse((0, 0), 50, tolerance=0.5, layer=1)
    ring = gdstk.boolean(gdstk.ellipse((0, 0), 250, tolerance=0.5), disc, "not", layer=1)
    path = write_gds(tmp_path / "chip.gds", [disc, *ring])
    with pytest.warns(UserWarning, match="2 shapes that only abut"):
        tw.read_electrodes(path, 1e-6)
    assert len(tw.read_electrodes(path, 1e-6, merge=False)) == 2


def test_labels_name_the_shapes_as_drawn(tmp_path):
    strips = [gdstk.Polygon(shape.exterior.coords[:-1], 1) for shape in STRIPS]
    labels = [gdstk.Label("rf", (0, y), layer=1) for y in (-100, 100)]
    path = write_gds(tmp_path / "chip.gds", strips + labels)
    named = tw.read_electrodes(path, 1e-6, merge=False, named=True)
    areas = {name: shape.area for name, shape in named.items()}
    assert areas == pytest.approx({"rf": 1400 * 220, "unnamed 0": 1400 * 80})
    with pytest.raises(ValueError, match="no meaning with gaps=True"):
        tw.read_electrodes(path, 1e-6, merge=False, gaps=True)


@pytest.mark.parametrize("most_points", [12, 50, 199])
def test_a_fractured_electrode_is_joined_in_silence(tmp_path, most_points):
    holes = [gdstk.ellipse((40 * i, 40 * j), 12) for i in range(5) for j in range(5)]
    (plate,) = gdstk.boolean(gdstk.rectangle((-30, -30), (190, 190)), holes, "not", layer=1)
    pieces = plate.fracture(most_points)
    assert len(pieces) > 10
    assert len(tw.read_electrodes(write_gds(tmp_path / "chip.gds", pieces), 1e-6)) == 1


def test_a_rail_in_parts_on_a_chip_with_gaps_is_joined_in_silence(tmp_path):
    rail = [box(x, -50, x + 100, 50) for x in range(-700, 700, 100)]
    pads = [pad.buffer(-5) for pad in PADS]
    assert len(tw.read_electrodes(written(tmp_path / "chip.gds", rail + pads), 1e-6)) == 7
