"""Grids as field solvers write them."""

import numpy as np
import pytest
import pyvista as pv
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trapwidgets as tw

CENTRE = tw.Site((0, 0, 0))
CURVATURES = np.array([1, 1, -2]) / 2.88


def cube(count, half, centre=(0, 0, 0)):
    spacing = [2 * half / (count - 1)] * 3
    return pv.ImageData(dimensions=[count] * 3, spacing=spacing, origin=np.subtract(centre, half))


def paul(points):
    """Between a ring at 1 with a radius of 1.2, and end caps at 0."""
    return 0.5 + np.asarray(points) ** 2 @ CURVATURES


def paul_trap(marking):
    grid = cube(33, 1.6)
    metal = np.abs((potential := paul(grid.points)) - 0.5) > 0.5
    field = -2 * CURVATURES * np.asarray(grid.points)
    if marking == "mask":
        grid["potential"], grid["vtkValidPointMask"] = potential * ~metal, (~metal).astype("i1")
    else:
        grid["data"] = {
            "NaN": np.where(metal, np.nan, potential),
            "constant": potential.clip(0, 1),
            "no field": field * ~metal[:, None],
        }[marking]
    return grid


def wired(source, site=CENTRE):
    return tw.evaluate(
        tw.ElectrodeSet([site], {"rf": source}, distance=abs(site.position[2]) or 1), "rf"
    )


@pytest.mark.parametrize("marking", ["NaN", "constant", "mask", "no field"])
@pytest.mark.slow
def test_metal_holds_no_trap_and_spoils_no_field(marking, tmp_path):
    tw.save(wired(paul_trap(marking)), tmp_path / "a.trap")
    design = tw.load(tmp_path / "a.trap")
    assert tw.find_spurious(design, minima=True) == []
    beside = np.array([(1.15, 0.03, 0.02), (0.8, 0.82, 0), (0.03, 0, 0.8)])
    assert_allclose(design.field.gradient(beside), 2 * CURVATURES * beside, atol=1e-3)
    (depth,) = tw.trap_depth(design)
    assert depth.at_boundary and 0 < paul(depth.saddle) <= 1 + 1e-9
    assert (2 * 1.0999 / 2.88) ** 2 <= depth.eta <= (2 * 1.2 / 2.88) ** 2
    with pytest.raises(ValueError, match=r"site 0 lies in metal.*'rf'"):
        wired(paul_trap(marking), tw.Site((1.4, 0, 0)))


def test_the_sharp_edges_of_a_surface_trap_make_no_nulls():
    ring = tw.isolated_ring()
    grid = pv.ImageData(
        dimensions=(38, 19, 29), spacing=(0.125, 0.125, 0.1), origin=(-3.75, -1, -0.5)
    )
    points = np.array(grid.points)
    below, points[:, 2] = points[:, 2] < -0.01, np.maximum(points[:, 2], 1e-9)
    grid["V"] = np.where(below, np.nan, ring.field.potential(points))
    design = wired(grid, tw.Site((0, 0, 1)))
    assert tw.find_spurious(design, minima=True) == []
    assert_allclose(design.kappa, ring.kappa, rtol=1e-3)


def test_the_field_beside_a_sphere():
    grid = cube(41, 2)
    grid["V"] = 1 / np.maximum(np.linalg.norm(grid.points, axis=1), 1)
    directions = np.random.default_rng(0).normal(size=(200, 3))
    points = 1.1 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert_allclose(tw.read_field(grid).gradient(points), -points / 1.1**3, atol=0.01)  # of 0.83


def test_a_shielded_electrode_makes_no_metal_of_free_space():
    main, shielded = cube(16, 0.6), cube(16, 0.6)
    main["V"], shielded["V"] = paul(main.points), np.maximum(shielded.points[:, 2] - 0.3, 0)
    design = tw.evaluate(tw.ElectrodeSet([CENTRE], {"rf": main, "dc": shielded}, distance=1), "rf")
    assert_allclose(design.kappa, 2 * 2 ** (1 / 3) / 2.88)
    assert_allclose(design.layout.electrodes["dc"].gradient((0, 0, 0)), 0)


@pytest.mark.slow
def test_a_field_vector_serves_and_its_square_does_not():
    site = tw.Site((0, 0, 0.866))
    rails = [shapely.box(-50, 0.5, 50, 1.5), shapely.box(-50, -1.5, 50, -0.5)]
    exact = tw.evaluate(tw.FiniteArray([site]), rails)
    grid = cube(31, 0.75, (0, 0, 0.77))  # down to the sharp edges of the rails
    field = -exact.field.gradient(np.asarray(grid.points))
    grid["pseudo_potential"] = (field**2).sum(axis=1)
    with pytest.raises(ValueError, match=r"'pseudo_potential' was taken for.*Laplace's equation"):
        wired(grid, site)
    grid["field"] = field
    design = wired(grid, site)
    assert_allclose(design.nulls, exact.nulls, atol=1e-4)
    assert_allclose(design.field.hessian(exact.nulls), exact.field.hessian(exact.nulls), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "factors", "cause"),
    [
        ("E", np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]), "'E' was taken.*curl"),
        ("E", np.eye(3), "'E' was taken.*Laplace"),
        ("B", np.diag(CURVATURES), r"one array.*\['B'\]"),
        ("Ex", np.array([1, 0, 0]), r"one array.*\['Ex'\]"),
    ],
)
def test_arrays_that_are_no_electric_field(name, factors, cause):
    grid = cube(9, 1)
    grid[name] = np.asarray(grid.points) @ factors
    with pytest.raises(ValueError, match=cause):
        wired(grid)


@given(st.integers(0, 99), st.sampled_from([1e-15, 1e-10, 1e-7]))
def test_coordinates_that_differ_by_round_off(seed, noise):
    random, nodes = np.random.default_rng(seed), np.asarray(cube(7, 0.5).points)
    points = random.permutation(nodes)
    cloud = pv.PolyData(points + noise * random.uniform(-1, 1, points.shape))
    cloud["V"] = paul(points)
    assert_allclose(tw.read_field(cloud).hessian((0, 0, 0)), np.diag(2 * CURVATURES), atol=1e-5)


@pytest.mark.parametrize(("name", "binary"), [("a.vtk", True), ("a.vtk", False), ("a.vti", True)])
@pytest.mark.slow
def test_vtk_files_that_are_cut_or_too_large(tmp_path, name, binary):
    grid, path = cube(7, 0.5), tmp_path / name
    grid["V"] = paul(grid.points)
    grid.save(path, binary=binary)
    assert_allclose(tw.read_field(path).potential((0, 0, 0)), 0.5)
    data = path.read_bytes()
    vast = data.replace(b"7 7 7", b"900 900 900").replace(b"0 6 0 6 0 6", b"0 899 0 899 0 899")
    for damaged, cause in (
        (data[: data.rindex(b"\n", 0, -200) + 1], "cut short"),
        (data[:-6], "cut short"),
        (vast, "729,000,000 points are beyond the limit"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"'rf'.*{name}.*{cause}"):
            wired(path)


def export(kind):
    """The Paul trap at 2 V, with a layout unit of 100 µm, on 7 × 8 × 9 nodes."""
    axes = [np.arange(count) * 10.0 - 30 for count in (7, 8, 9)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
    volts, field = 2 * paul(points / 100), -4 * CURVATURES * points / 100 / 100e-6

    def rows(*columns, mark="   "):
        return "".join(mark.join(f"{x:.12e}" for x in row) + "\n" for row in np.c_[columns])

    comsol = "% Model:  trap.mph\n% Dimension:  3\n% Nodes:  504\n% Length unit:  µm\n"
    ansys = "Grid Output Min: [-30um -30um -30um] Max: [30um 40um 55um] Grid Size: [10um 10um 10um]"
    return {
        "spreadsheet.txt": f"{comsol}% x   y   z   V (mV) @ U=2 es.normE (V/m) @ U=2\n"
        + rows(points, 1000 * volts, np.linalg.norm(field, axis=1)),
        "field.csv": comsol.replace(":  ", ",")
        + "% X,Y,Z,es.Ex (V/mm),es.Ey (V/mm),es.Ez (V/mm)\n"
        + rows(points, field / 1000, mark=","),
        "grid.txt": f"{comsol}% Grid\n{''.join(rows(axis[None]) for axis in axes)}% Data\n% V (V)\n"
        + rows(volts.reshape(7, 8, 9).T.reshape(-1, 7)),
        "metres.fld": f'{ansys}\nX, Y, Z, Scalar data "Voltage"\n' + rows(points * 1e-6, volts),
        "own unit.fld": f'{ansys} Unit: "um"\nX, Y, Z, Vector data "<Ex,Ey,Ez>"\n'
        + rows(points, field),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["spreadsheet.txt", "field.csv", "grid.txt", "metres.fld", "own unit.fld"]
)
def test_text_exports(tmp_path, kind):
    path, text, point = tmp_path / kind, export(kind), np.array([0.1, 0.2, 0.3])
    for encoding in "utf-8", "utf-8-sig", "cp1252", "utf-16":
        path.write_text(text, encoding, newline="\r\n")
        field = tw.read_field(path, 100e-6, volts=2)
        assert_allclose(field.gradient(point), 2 * CURVATURES * point, rtol=1e-6)
    assert_allclose(wired(field).nulls, 0, atol=1e-6)
    with pytest.raises(ValueError, match=r"read_field\(path, unit="):
        wired(path)
    vast = text.replace("504", "504000000").replace("[10um 10um 10um]", "[1nm 1nm 1nm]")
    for damaged, cause in (
        (text[: text.rindex("\n", 0, -1) + 1], "cut short"),
        (text[:-6], "cut short"),
        (vast, "beyond the limit"),
    ):
        path.write_text(damaged, "utf-8")
        with pytest.raises(ValueError, match=f"{kind}.*{cause}"):
            tw.read_field(path, 100e-6)
