"""The compiled sums over edges, and their shortcuts, against plain numpy."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from trapwidgets.method.fields import edge_sums
from trapwidgets.method.fields.base import GRADIENT, HESSIAN
from trapwidgets.method.fields.edges import Edges, outline_edges
from trapwidgets.method.fields.planar import PlanarField, with_images

NAMES = ("", *GRADIENT, *HESSIAN)


def in_numpy(edges, points, names):
    x, y, z = points.T[:, :, None]
    (ax, ay), (tx, ty) = edges.start.T, (edges.end - edges.start).T
    ax, ay = ax - x, ay - y
    bx, by = ax + tx, ay + ty
    a, b = np.sqrt(ax * ax + ay * ay + z * z), np.sqrt(bx * bx + by * by + z * z)
    opening = a * b + ax * bx + ay * by + z * z
    cross = ax * ty - ay * tx
    f = (a + b) / (a * b * opening)
    shared = (a + b) / opening - 1 / (a + b)
    alpha, beta = f * (shared + 1 / a) / a, f * (shared + 1 / b) / b
    fx, fy = z * (alpha * ax + beta * bx), z * (alpha * ay + beta * by)
    fz = f - z * z * (alpha + beta)
    terms = {"": 2 * np.arctan2(cross, opening + z * (a + b))}
    terms |= {"x": -z * ty * f, "y": z * tx * f, "z": -cross * f, "zz": ty * fx - tx * fy}
    terms |= {"xx": -ty * fx, "xy": -ty * fy, "xz": -ty * fz, "yy": tx * fy, "yz": tx * fz}
    return np.array([terms[name] @ edges.weight for name in names]) / (2 * np.pi)


def assert_sums_agree(edges, points, cover=None, rtol=1e-11):
    field = PlanarField(edges, cover)
    for names in [""], GRADIENT, HESSIAN, NAMES:
        free = partial(in_numpy, edges, names=names)
        expected = with_images(free, points, names, edges.start, cover).T
        assert_allclose(field.at(points, names), expected, atol=rtol * np.abs(expected).max())


def checkerboard(random, side):
    """Squares at random potentials, of either sign."""
    x, y = np.mgrid[:side, :side].reshape(2, -1)
    edges, owner = outline_edges(shapely.box(x, y, x + 1, y + 1))
    potentials = random.choice([0, 1, 1, -1, 0.3], side**2)
    return Edges(edges.start, edges.end, potentials[owner])


@given(st.integers(0, 10**6), st.sampled_from([None, 4.0]), st.sampled_from([1e-6, 1, 1e4]))
def test_any_order_weights_and_unit(seed, cover, unit):
    random = np.random.default_rng(seed)
    edges = checkerboard(random, 5)
    edges = edges.merged() if seed % 2 else edges[random.permutation(len(edges))]
    points = random.uniform([-3, -3, 0.05], [8, 8, 3], (random.integers(1, 40), 3))
    scaled = Edges(unit * edges.start, unit * edges.end, edges.weight)
    assert_sums_agree(scaled, unit * points, cover and unit * cover)


def test_long_outlines_and_many_points():
    edges = outline_edges([shapely.Point(0, 0).buffer(2, quad_segs=2_500)])[0]
    assert_sums_agree(edges, np.random.default_rng(0).uniform([-3, -3, 0.3], 3, (23, 3)))


def test_low_points_far_apart_and_far_from_the_origin():
    corners = 1e5 + np.array([0, 1e3, 1e4])
    edges = outline_edges(shapely.box(corners, corners, corners + 1, corners + 2))[0]
    points = np.column_stack([corners + 0.3, corners + 0.1, np.full(3, 0.2)])
    assert_sums_agree(edges, points, rtol=1e-10)


@pytest.mark.parametrize("x", [1.5, 2, 2.5])
def test_the_jump_between_outlines_is_no_edge(x):
    edges = outline_edges([shapely.box(0, 0, 1, 1), shapely.box(3, 0, 4, 1)])[0]
    assert_sums_agree(edges, np.array([[x, 0, 0], [0.5, 0.5, 0]]))


@pytest.mark.slow
def test_what_is_compiled_is_kept_though_the_package_is_read_only(tmp_path):
    package = Path(sys.modules["trapwidgets"].__file__).parent
    shutil.copytree(package, tmp_path / "trapwidgets", ignore=shutil.ignore_patterns("__pycache__"))
    (
        tmp_path / "trapwidgets/method/fields/__pycache__"
    ).touch()  # a file, which even root cannot fill
    script = (
        "import numpy as np; from trapwidgets.method.fields.edge_sums import gradients as kernel;"
        "kernel(np.ones((5, 1)), np.ones((1, 3)), np.ones((10, 1)));"
        "print(len(kernel.kernel.stats.cache_hits))"
    )

    def hits(home):
        names = "HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"
        environment = os.environ | dict.fromkeys(names, str(home)) | {"NUMBA_CACHE_DIR": ""}
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "check": True}
        return int(subprocess.run([sys.executable, "-c", script], **options).stdout)

    assert [hits(tmp_path / "home"), hits(tmp_path / "home")] == [0, 1]
    assert hits(tmp_path / "trapwidgets/__init__.py") == 0  # with nowhere to write, it still runs


@pytest.mark.slow
def test_a_cache_that_is_damaged_or_full_stops_nothing(tmp_path, monkeypatch):
    def count(sums):
        sums[0] += 1

    def counted():
        compiled, sums = edge_sums._Compiled(count), np.zeros(1)
        compiled(sums)
        compiled(sums)
        return sums[0], len(compiled.kernel.stats.cache_hits)

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [counted(), counted()] == [(2, 0), (2, 1)]
    (index,) = tmp_path.rglob("*.nbi")
    for damage in b"", b"no pickle":
        index.write_bytes(damage)
        assert [counted(), counted(), counted()] == [(2, 0), (2, 0), (2, 1)]  # it heals
    index.unlink()
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", full)
    assert counted() == (2, 0)


@pytest.mark.slow
def test_a_lattice_does_not_wait_for_the_compiler():
    script = (
        "import sys, trapwidgets as tw; tw.Explorer().wait(); assert 'numba' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_no_metal_has_no_field():
    field = PlanarField(outline_edges([shapely.Polygon()])[0], 2)
    assert not field.at(np.ones((2, 3)), NAMES).any()


def test_edges_between_tiles_cancel():
    edges = checkerboard(np.random.default_rng(2), 8)
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    turned = Edges(edges.start @ turn, edges.end @ turn, edges.weight)
    fewer, points = turned.cancelled(), np.array([[1, 2, 0.3], [-2, 5, 1]])
    assert len(fewer) < 2 * 8 * 9
    expected = PlanarField(turned).at(points, NAMES)
    assert_allclose(PlanarField(fewer).at(points, NAMES), expected, atol=1e-12)


@pytest.mark.parametrize("cover", [2, 5, 80])
def test_the_polynomial_for_a_covers_images(cover):
    metal = shapely.Point(1, 0).buffer(6) - shapely.box(-1, -2, 2, 0.5)
    field = PlanarField(outline_edges([metal])[0], cover)
    points = np.random.default_rng(0).uniform([-14, -9, 0.1], [14, 9, min(cover, 6)], (300, 3))
    names = ("", *GRADIENT, *HESSIAN)
    assert_allclose(field.quick.at(points, names), field.at(points, names), rtol=0, atol=1e-6)
