"""Every reader, on damaged copies of small files: a result, or a ValueError that names the file."""

import gzip
import io
import re
import warnings
import zipfile
from pathlib import Path

import ezdxf
import gdstk
import numpy as np
import pytest
import pyvista as pv
from ezdxf.xclip import XClip

import trapwidgets as tw

VERSION_1 = Path(__file__).parent / "explore" / "files" / "version-1"
VERSION_6 = VERSION_1.with_name("version-6")
NUMBER = re.compile(rb"(?<![\w.])-?\d[\d.e+-]*")
ODD_NUMBERS = b"0 -1 1 2 7 0.5 1e-300 1e300 1e999 nan 32767 4294967297 null [] x".split()
SQUARE = [(0, 0), (9, 0), (9, 9), (0, 9)]


def damaged(data, random):
    """The data with one fault of a disk, a transfer or a program."""
    start = random.integers(len(data))
    end = start + random.integers(1, 30)
    kind, numbers = random.integers(8), list(NUMBER.finditer(data))
    if kind > 4 and numbers and data[:200].isascii() and b"\0" not in data[:30]:
        number = numbers[random.integers(len(numbers))]
        return data[: number.start()] + random.choice(ODD_NUMBERS) + data[number.end() :]
    return [
        data[:start],
        data[:start] + data[end:],
        data[:end] + data[start:],
        data[:start] + bytes([random.choice([0, 255])]) * (end - start) + data[end:],
        data[:start] + bytes([data[start] ^ random.integers(1, 256)]) + data[start + 1 :],
    ][min(kind, 4)]


def damaged_entities(data, random):
    """Most of a small DXF file is settings."""
    start, end = data.index(b"BLOCKS"), data.index(b"OBJECTS")
    return data[:start] + damaged(data[start:end], random) + data[end:]


def damaged_within(data, random):
    """An archive that is whole, with a damaged member."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(packed, "w") as target:
        victim = random.choice([*source.namelist(), *["design.json"] * 4])
        for name in source.namelist():
            member = source.read(name)
            target.writestr(name, damaged(member, random) if name == victim else member)
    return packed.getvalue()


def write_stream(path):
    pad = gdstk.Cell("pad").add(gdstk.Polygon(SQUARE, 1), gdstk.Label("a", (1, 1), layer=1))
    top = gdstk.Cell("top").add(
        gdstk.Reference(pad, (0, 20), 0.3, 2, columns=2, rows=2, spacing=(20, 20)),
        gdstk.FlexPath(SQUARE, 1, ends="extended", simple_path=True, layer=1),
    )
    library = gdstk.Library().add(top, pad)
    if path.suffix == ".oas":
        library.write_oas(path, compression_level=0)
    else:
        library.write_gds(path, timestamp=np.datetime64("2020-01-01T00:00:00").item())
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def write_dxf(path):
    """All kinds of entities, in blocks and loose."""
    document, rf = ezdxf.new(), {"layer": "rf"}
    space, block = document.modelspace(), document.blocks.new("pad")
    block.add_lwpolyline([(0, 0, 0.5), (4, 0, 0), (4, 4, 0)], "xyb", close=True)
    block.add_text("a")
    space.add_blockref("pad", (20, 0), rf | {"rotation": 9, "xscale": 2}).grid((2, 2), (9, 9))
    XClip(space.add_blockref("pad", (50, 0), rf)).set_block_clipping_path([(0, 0), (3, 3)])
    space.add_rational_spline([*SQUARE, (0, 0)], [1, 2, 1, 2, 1], dxfattribs=rf)
    space.add_spline(SQUARE, dxfattribs=rf).closed = True
    space.add_polyline2d(SQUARE, dxfattribs=rf | {"default_start_width": 1, "default_end_width": 1})
    space.add_arc((0, 30), 2, 0, 180, dxfattribs=rf)
    space.add_line((-2, 30), (2, 30), rf)
    space.add_ellipse((0, 50), (2, 0), 0.5, dxfattribs=rf)
    space.add_solid(SQUARE[:3], rf)
    hatch = space.add_hatch(dxfattribs=rf)
    hatch.paths.add_polyline_path(SQUARE)
    hatch.paths.add_edge_path().add_arc((4, 4), 2)
    if "binary" in path.name:
        document.saveas(path, fmt="bin")
    else:
        document.saveas(path)


def read_mask(path):
    found = tw.read_electrodes(path, 40e-6, file_unit=1e-6, named=True)
    assert found and all(shape.is_valid and shape.area > 0 for shape in found.values())


def run_sweep(path):
    table = tw.sweep(lattice="square", height=0.3, resolution=24, file=path, progress=False)
    assert len(table) == 1


def copy_design(path):
    path.write_bytes((VERSION_1 / path.name).read_bytes())


def copy_point(path):
    path.write_bytes((VERSION_6 / path.name).read_bytes())


def write_sites(path):
    path.write_text("x,y,z,ratio,tilt\n0,0,1,1,0\n2.5,0,1.25,2,30\n")


def write_grid(path):
    grid = pv.ImageData(dimensions=(6, 6, 6), origin=(-2.5,) * 3)
    grid["V"] = np.array(grid.points) ** 2 @ [0.01, 0.01, -0.02]
    headers = {
        ".txt": "% Nodes: 216\n% Length unit: m\n% x y z V (V)",
        ".fld": "Grid Output Min: [-2.5m -2.5m -2.5m] Max: [2.5m 2.5m 2.5m] Grid Size: [1m 1m 1m]\n"
        'X, Y, Z, Scalar data "Voltage"',
    }
    if path.suffix in headers:
        np.savetxt(
            path, np.c_[grid.points, grid["V"]], "%g", header=headers[path.suffix], comments=""
        )
    else:
        grid.save(path, binary="text" not in path.name)


def read_grid(path):
    assert np.isfinite(tw.read_field(path, 1, file_unit=1).gradient((0, 0, 0))).all()


# The name, how to write and to read it, the damage, and the number of trials.
SAMPLES = [
    ("chip.gds", write_stream, read_mask, damaged, 25),
    ("chip.gds.gz", write_stream, read_mask, damaged, 10),
    ("chip.oas", write_stream, read_mask, damaged, 25),
    ("chip.dxf", write_dxf, read_mask, damaged, 30),
    ("entities.dxf", write_dxf, read_mask, damaged_entities, 100),
    ("binary.dxf", write_dxf, read_mask, damaged, 90),
    ("grid.vtk", write_grid, read_grid, damaged, 4),
    ("text.vtk", write_grid, read_grid, damaged, 4),
    ("grid.vti", write_grid, read_grid, damaged, 4),
    ("comsol.txt", write_grid, read_grid, damaged, 100),
    ("ansys.fld", write_grid, read_grid, damaged, 100),
    ("run.sweep", run_sweep, run_sweep, damaged, 40),
    ("sites.csv", write_sites, tw.read_sites, damaged, 100),
    ("polygons.trap", copy_design, tw.load, damaged, 50),
    ("point.trap", copy_point, tw.load, damaged_within, 100),
    *(
        (file.name, copy_design, tw.load, damaged_within, 40)
        for file in sorted(VERSION_1.glob("*.trap"))
    ),
]


@pytest.mark.parametrize(
    ("name", "write", "read", "damage", "trials"), SAMPLES, ids=[sample[0] for sample in SAMPLES]
)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_by_name(
    tmp_path, monkeypatch, caplog, name, write, read, damage, trials
):
    caplog.set_level("CRITICAL", "ezdxf")  # its records quote bytes that pytest cannot report
    monkeypatch.setattr(ezdxf.options, "write_fixed_meta_data_for_testing", True)
    write(path := tmp_path / name)
    whole = path.read_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read(path)
        for seed in range(trials):
            path.write_bytes(damage(whole, np.random.default_rng(seed)))
            try:
                read(path)
            except ValueError as error:
                assert name.encode() in str(error).encode(), seed


@pytest.mark.parametrize("kind", [6, 7], ids=["multipolygons", "collections"])
def test_polygons_that_are_nested_too_deeply(tmp_path, kind):
    nested = (b"\1" + kind.to_bytes(4, "little") + b"\1\0\0\0") * 200_000
    path = tmp_path / "deep.trap"
    with zipfile.ZipFile(VERSION_1 / "finite.trap") as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, nested * name.endswith(".wkb") + source.read(name))
    with pytest.raises(ValueError, match=r"deep\.trap.*nested beyond the limit"):
        tw.load(path)
