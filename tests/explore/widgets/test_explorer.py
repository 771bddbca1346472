import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import pyvista as pv
import shapely

import trapwidgets as tw

from .user import control, controls, html_of, open_file, shown_code, text_of


@pytest.mark.slow
def test_importing_the_package_loads_no_graphics():
    heavy = "{'vtkmodules', 'matplotlib', 'ipywidgets', 'pandas', 'pyvista'}"
    used = "import sys, trapwidgets as tw; tw.optimize, tw.OperatingPoint"
    code = f"{used}; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_thirty_quick_changes_end_on_the_last_in_the_same_objects(opened):
    explorer = opened(tw.Explorer, "square", 0.3)
    scene, blocks = explorer.scene, list(explorer.scene)
    assert isinstance(scene, pv.MultiBlock) and scene["spurious"].n_points
    for height in np.linspace(1.5, 0.5, 30):
        explorer.height = height
    explorer.wait()
    assert explorer.design.kappa[0] == pytest.approx(0.041621, rel=3e-3)
    assert explorer.scene is scene and all(a is b for a, b in zip(blocks, scene, strict=True))
    assert scene["ellipsoids"].center[2] == pytest.approx(0.5)
    assert not scene["spurious"].n_points and scene["guides"].n_lines == 9
    assert "3.6e-5" in text_of(explorer) and "1 : 1 : 2" in text_of(explorer)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"height": -1.0}, "must be positive"),
        ({"height": float("nan")}, "NaN"),
        ({"gap": -2.0}, "negative"),
        ({"lattice": "<b>cubic</b>"}, "unknown preset"),
        ({"resolution": 4}, "too coarse"),
    ],
)
def test_an_impossible_setting_keeps_the_last_picture(opened, settings, reason):
    explorer = opened(tw.Explorer, "square", 0.3)
    design, points = explorer.design, explorer.scene["electrodes"].points.copy()
    ((name, value),) = settings.items()
    good = getattr(explorer, name)
    setattr(explorer, name, value)
    explorer.wait()
    assert (
        reason in explorer.error and reason in text_of(explorer) and "<b>" not in html_of(explorer)
    )
    assert explorer.design is design and np.array_equal(explorer.scene["electrodes"].points, points)
    setattr(explorer, name, good)
    explorer.wait()
    assert not explorer.error and reason not in text_of(explorer)


def test_ellipsoids_are_one_equipotential(opened):
    explorer = opened(tw.Explorer, "honeycomb", 0.4, ratio=0.5, tilt=30, strength=2)
    design, mesh = explorer.design, explorer.scene["ellipsoids"]
    points = mesh.points.reshape(-1, 642, 3)
    centres = points.mean(axis=1)
    assert np.abs(design.field.gradient(centres)).max() < 1e-8
    levels = (
        np.einsum("cij,cpj->cpi", design.field.hessian(centres), points - centres[:, None]) ** 2
    ).sum(-1)
    assert np.ptp(levels) < 1e-8 * levels.mean()


@pytest.mark.slow
def test_the_drawn_electrodes_are_the_designs(opened):
    explorer = opened(tw.Explorer, "kagome", 0.5)
    mesh, cell = explorer.scene["electrodes"], explorer.design.layout.cell
    centres, areas = mesh.cell_centers().points[:, :2], mesh.compute_cell_sizes()["Area"]
    home = centres @ np.linalg.inv(cell) % 1 @ cell
    metal = shapely.union_all(explorer.design.electrodes)
    assert areas[shapely.contains_xy(metal, *home.T)].sum() > 0.97 * areas.sum()
    window = np.prod(np.ptp(explorer.scene["ground"].points[:, :2], axis=0))
    assert areas.sum() / window == pytest.approx(metal.area / np.linalg.det(cell), abs=0.05)


@pytest.mark.slow
def test_the_switches_show_their_price_and_their_code(opened):
    explorer = opened(tw.Explorer, "triangular", 0.75, suppress=True)
    assert not explorer.scene["spurious"].n_points and not explorer.scene["minima"].n_points
    assert shown_code(explorer).kappa == pytest.approx(explorer.design.kappa, rel=1e-9)
    assert "3.6 % of κ" in text_of(explorer)
    explorer.suppress, explorer.best_signs, explorer.lattice, explorer.height = (
        False,
        True,
        "kagome",
        0.3,
    )
    explorer.wait()
    assert explorer.design.kappa == pytest.approx([0.18105] * 3, rel=3e-3)
    assert "+21.0 %" in text_of(explorer) or "+20.9 %" in text_of(explorer)
    assert shown_code(explorer).kappa == pytest.approx(explorer.design.kappa, rel=1e-9)


def test_the_drive_panel(opened):
    ring = opened(tw.view, tw.isolated_ring(), unit=30e-6, voltage=50, frequency=2e8)
    assert "12.6, 12.6, 25.2" in text_of(ring) and "depth is about 46 meV" in text_of(ring)
    ring.ion = "<i>Xx+"
    ring.wait()
    assert "unknown ion" in text_of(ring) and "<i>" not in html_of(ring)


@pytest.mark.parametrize(
    "layout", [tw.Lattice.preset("kagome", 0.4), tw.FiniteArray.chain(2, 3, 1)]
)
def test_layers_show_the_pseudopotential(opened, layout):
    design = tw.optimize(layout)
    scene = opened(tw.view, design, slice=True, isosurface=True, bonds=True).scene
    points, levels = scene["slice"].points[::97], scene["slice"]["pseudopotential"][::97]
    assert np.sqrt(levels) == pytest.approx(
        np.sqrt(design.field.pseudopotential(points)), rel=0.02, abs=2e-3
    )
    level = 0.9 * tw.trap_depth(design)[0].eta / design.nulls[0, 2] ** 2
    assert design.field.pseudopotential(scene["isosurface"].points[::23]) == pytest.approx(
        level, rel=0.15
    )
    assert scene["bonds"].n_points


def test_view_takes_a_design_without_a_null_and_one_without_a_plane(opened):
    lost = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1))]), shapely.box(-1, -1, 1, 1))
    widget = opened(
        tw.view, lost, unit=1e-4, voltage=50, frequency=2e8, slice=True, isosurface=True, bonds=True
    )
    assert "no rf null" in text_of(widget) and "tw-error" not in html_of(widget)
    assert (
        widget.scene["electrodes"].area == pytest.approx(4)
        and not widget.scene["ellipsoids"].n_points
    )
    assert "no null" in lost._repr_mimebundle_()["text/html"]

    grid = pv.ImageData(dimensions=(9, 9, 9), spacing=(0.1,) * 3, origin=(-0.4,) * 3)
    grid["potential"] = 0.3 + grid.points**2 @ [-0.5, -0.5, 1]
    paul = tw.optimize(tw.ElectrodeSet([tw.Site((0, 0, 0))], {"<caps>": grid}, distance=1))
    widget = opened(tw.view, paul, unit=1e-4, slice=True, isosurface=True)
    assert "tw-error" not in html_of(widget) and widget.scene["isosurface"].n_points
    assert "&lt;caps&gt;" in paul._repr_mimebundle_()["text/html"]
    assert "text/plain" in widget._repr_mimebundle_()


def test_a_design_shows_a_picture_and_a_table():
    bundle = tw.optimize(tw.Lattice.preset("bilayer"))._repr_mimebundle_()
    assert bundle["image/png"].startswith("iVBOR")
    assert "0.006101" in bundle["text/html"] and "1 : 1.62 : 2.62" in bundle["text/html"]


def test_closing_leaves_no_widget_and_no_thread():
    from ipywidgets.widgets.widget import _instances

    before = set(_instances)
    explorer = tw.Explorer()
    explorer.height = 1.0
    explorer.close()
    explorer.wait()
    assert set(_instances) == before
    for thread in threading.enumerate():
        if thread.name == "trapwidgets":
            thread.join(30)
            assert not thread.is_alive()


@pytest.mark.slow
def test_the_plotter_holds_the_same_meshes():
    # In a process of its own: without OpenGL, some builds of VTK abort.
    code = (
        "import pyvista, trapwidgets as tw\n"
        "explorer = tw.Explorer('square', 0.3)\n"
        "plotter = explorer.plotter(off_screen=True)\n"
        "assert isinstance(plotter, pyvista.Plotter)\n"
        "explorer.height = 0.5; explorer.wait()\n"
        "mapper = plotter.actors['ellipsoids'].mapper\n"
        "mapper.Update()\n"
        "assert abs(mapper.GetInput().GetCenter()[2] - 0.5) < 1e-6\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ)


@pytest.mark.slow
def test_the_array_explorer(opened):
    arrays = opened(tw.ArrayExplorer)
    assert arrays.design.kappa == pytest.approx([0.2619] * 3, rel=3e-3)
    arrays.tilt = 90
    arrays.wait()
    assert arrays.design.kappa == pytest.approx([0.1810] * 3, rel=3e-3)
    for arrangement in "chain", "honeycomb":
        arrays.arrangement, arrays.count = arrangement, 4
        arrays.wait()
        assert arrays.scene["ellipsoids"].n_points == 4 * 642
        assert shown_code(arrays).kappa == pytest.approx(arrays.design.kappa, rel=1e-6)


def test_the_array_explorer_opens_a_layout_from_code(opened):
    layout = tw.FiniteArray(
        [tw.Site((0, 0, 1))], shapely.Point(0, 0).buffer(2, quad_segs=64), unit=30e-6
    )
    arrays = opened(tw.ArrayExplorer, layout)
    first = arrays.design
    assert first.kappa[0] == pytest.approx(0.1945, rel=3e-3)
    arrays.arrangement = "chain"
    arrays.wait()
    assert (arrays.unit, arrays.height, arrays.count) == (1e-6, 30, 1)
    arrays.undo()
    assert arrays.design.pattern is first.pattern and arrays.unit == 30e-6


@pytest.mark.parametrize("way", ["source", "start", "file", "the other explorer"])
def test_a_design_opens_with_its_own_sliders_in_every_way(opened, tmp_path, way):
    def open_design(design, usual, other):
        if way == "source":
            return opened(tw.ArrayExplorer, design)
        if way == "start":
            return opened(usual, start=design)
        widget = opened(usual if way == "file" else other)
        open_file(widget, design, tmp_path)
        return widget

    chain = tw.optimize(tw.FiniteArray.chain(2, 90, 40, unit=1e-6))
    widget = open_design(chain, tw.ArrayExplorer, tw.Explorer)
    shown = [control(widget, label).value for label in ("array", "ions", "spacing (µm)")]
    assert shown == ["chain", 2, 90]
    control(widget, "height (µm)").value = 45
    widget.wait()
    assert widget.design.kappa[0] == tw.optimize(tw.FiniteArray.chain(2, 90, 45)).kappa[0]

    lattice = tw.optimize(tw.Lattice.preset("kagome", 0.4, unit=50e-6), 60)
    widget = open_design(lattice, tw.Explorer, tw.ArrayExplorer)
    shown = [control(widget, label).value for label in ("lattice", "z/d", "spacing d (µm)")]
    assert shown == ["kagome", 0.4, 50] and not controls(widget, "spacing (µm)")
    assert widget.arrangement == "own"
    control(widget, "z/d").value = 0.45
    widget.wait()
    assert widget.design.kappa[0] == tw.optimize(tw.Lattice.preset("kagome", 0.45), 60).kappa[0]
