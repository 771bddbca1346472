import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import shapely

import trapwidgets as tw
from trapwidgets.explore.recipes import steps
from trapwidgets.explore.recipes.fingerprint import fingerprint

GRID = {"lattice": ["square", "honeycomb"], "height": [0.3, 0.5, -1], "progress": False}


def test_a_row_for_each_point_and_site_and_one_for_each_failure():
    table = tw.sweep(**GRID, depth=True, spurious=True)
    assert list(table) == ["lattice", "height", "site", "kappa", "depth", "spurious", "error"]
    good, failed = table[table.error.isna()], table[table.error.notna()]
    assert good.site.tolist() == [0, 0, 0, 1, 0, 1]
    assert good.kappa.tolist() == pytest.approx(
        [0.12741, 0.041621, *[0.17062] * 2, *[0.092924] * 2], rel=3e-3
    )
    assert good.depth.tolist()[:2] == pytest.approx([7.72e-4, 3.636e-5], rel=0.03)
    assert good.spurious.tolist()[:2] == [2, 0]
    assert failed.height.tolist() == [-1, -1] and failed.kappa.isna().all()
    assert failed.error.str.contains("height must be positive").all()


def test_own_function_and_solver_options():
    def disc(radius):
        return tw.FiniteArray(
            [tw.Site((0, 0, 1))], shapely.Point(0, 0).buffer(8 / (8 / radius), quad_segs=64)
        )

    table = tw.sweep(disc, radius=[2, 8, 0], progress=False)
    assert table.kappa[:2].tolist() == pytest.approx([0.1945, 0.2979], rel=3e-3)
    assert table.error[2].startswith("ZeroDivisionError")
    signs = tw.sweep(lattice="honeycomb", height=0.3, signs=["given", "best"], progress=False)
    assert signs.kappa[::2].tolist() == pytest.approx([0.17062, 0.19054], rel=3e-3)


@pytest.mark.parametrize("kind", ["threads", "processes"])
@pytest.mark.slow
def test_executors_give_the_same_table(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        pd.testing.assert_frame_equal(tw.sweep(**GRID, executor=pool), tw.sweep(**GRID))


# A closing cluster leaves sockets and threads to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        for executor in client.get_executor(), client:
            pd.testing.assert_frame_equal(tw.sweep(**GRID, executor=executor), tw.sweep(**GRID))


class Square:
    """A layout function that can be interrupted at one height."""

    def __init__(self, interrupt_at=None):
        self.interrupt_at = interrupt_at

    def __call__(self, height):
        if height == self.interrupt_at:
            raise KeyboardInterrupt
        return tw.Lattice.preset("square", height)


@pytest.fixture
def solved(monkeypatch):
    """The heights of the layouts that are solved."""
    heights = []
    solve = steps.optimum_of

    def optimize(layout, **options):
        heights.append(layout.positions[0, 2])
        return solve(layout, **options)

    monkeypatch.setattr(steps, "optimum_of", optimize)
    return heights


def test_an_interrupt_keeps_what_is_finished_and_a_file_resumes(tmp_path, solved):
    path, heights = tmp_path / "run.sweep", np.array([0.3, 0.4, 0.5, 1])
    with pytest.warns(UserWarning, match="2 of 4"):
        partial = tw.sweep(Square(0.5), height=heights, file=path, progress=False)
    assert partial.height.tolist() == [0.3, 0.4] and not partial.attrs["complete"]
    path.write_bytes(path.read_bytes()[:-9])  # the power failed during the second point's write

    resumed = Square()
    solved.clear()
    table = tw.sweep(resumed, height=heights, file=path, progress=False)
    assert solved == [0.4, 0.5, 1] and table.attrs["complete"]
    pd.testing.assert_frame_equal(
        table, tw.sweep(Square(), height=heights, progress=False), check_exact=True
    )
    solved.clear()
    tw.sweep(resumed, height=[1, 0.3], file=path, progress=False)
    assert not solved
    deeper = tw.sweep(resumed, height=[0.3], depth=True, file=path, progress=False)
    assert deeper.depth[0] == pytest.approx(7.72e-4, rel=0.03)


def test_a_version_1_file_resumes(tmp_path):
    path = tmp_path / "old.sweep"
    path.write_text(
        '{"format": "trapwidgets sweep", "version": 1, "function": "preset"}\n'
        '{"point": {"height": 0.5}, "rows": [{"site": 0, "kappa": 123.0}]}\n'
    )
    assert tw.sweep(height=[0.5], file=path, progress=False).kappa.tolist() == [123]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y\n1,2\n", "not a trapwidgets sweep"),
        ('{"format": "trapwidgets sweep", "version": 2}\n', "newer"),
        ('{"format": "trapwidgets sweep", "version": 1, "function": "other"}\n', "sweep of other"),
    ],
)
def test_another_file_is_refused_and_left_alone(tmp_path, content, cause):
    path = tmp_path / "mine.txt"
    path.write_text(content)
    with pytest.raises(ValueError, match=f"mine.txt.*{cause}"):
        tw.sweep(height=[0.5], file=path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "at least one parameter"),
        ({"heigth": [1]}, "heigth.*known are lattice, height"),
        ({"height": []}, "no values"),
        ({"height": range(1000), "ratio": range(1000)}, "limit"),
        ({"height": [1], "executor": 2}, "Executor"),
    ],
)
def test_bad_sweeps(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        tw.sweep(**parameters, progress=False)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.slow
def test_a_file_never_answers_for_another_layout(tmp_path, solved, marked):
    path, heights = tmp_path / "run.sweep", [0.3, 0.35, 0.4, 0.45, 0.5]

    def swept(name):
        def layout(height):
            return tw.Lattice.preset(name, height)

        if path.exists() and not marked:  # as the first release wrote it
            entries = list(map(json.loads, path.read_text().splitlines()))
            for row in (row for entry in entries[1:] for row in entry["rows"]):
                row.pop("layout", None)
            path.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
        solved.clear()
        table = tw.sweep(layout, height=heights, file=path, progress=False)
        return table.kappa[table.height == 0.5].tolist()

    assert swept("square") == pytest.approx([0.041621], rel=3e-3)
    assert swept("square") == pytest.approx([0.041621], rel=3e-3)
    assert sorted(solved) == ([] if marked else [0.3, 0.4, 0.5])
    assert swept("kagome") == pytest.approx([0.0707] * 3, rel=3e-3)


def test_every_part_of_a_layout_is_in_its_fingerprint():
    site, disc = tw.Site((0, 0, 1)), shapely.Point(0, 0).buffer

    def layouts():
        ring = tw.evaluate(tw.FiniteArray([site]), disc(3) - disc(0.7)).field
        wider = tw.evaluate(tw.FiniteArray([site]), disc(4) - disc(0.7)).field
        return [
            tw.Lattice.preset("square", 0.3),
            tw.Lattice.preset("square", 0.3, 2),
            tw.Lattice.preset("square", 0.3, cover=5),
            tw.FiniteArray([site], disc(3)),
            tw.FiniteArray([site], disc(4)),
            tw.FiniteArray([site], disc(4), reserved=disc(0.1)),
            tw.ElectrodeSet([site], {"a": disc(3)}),
            tw.ElectrodeSet([site], {"a": ring}, distance=1),
            tw.ElectrodeSet([site], {"a": wider}, distance=1),
        ]

    marks = list(map(fingerprint, layouts()))
    assert len(set(marks)) == len(marks) and marks == list(map(fingerprint, layouts()))


@pytest.mark.parametrize(
    ("layout", "given"),
    [
        (lambda height, depth=1: 0, {"depth": [1, 2]}),
        (lambda height, depth=1: 0, {"depth": 0}),
        (lambda height, depth: 0, {}),
        (lambda height, spurious=False: 0, {"spurious": True}),
        (lambda height, **more: 0, {"depth": 0.2}),
        (lambda height, **more: 0, {"spurious": np.arange(3)}),
        (lambda height, resolution=8: 0, {"resolution": [8, 16]}),
        (lambda height, file="chip.gds": 0, {"file": "other.gds"}),
    ],
)
def test_a_parameter_is_not_taken_for_an_option(layout, given):
    with pytest.raises(ValueError, match=f"'{next(iter(given), 'depth')}' is an option"):
        tw.sweep(layout, height=[0.5], **given)


def test_a_parameter_that_is_left_at_its_default_does_not_clash():
    table = tw.sweep(lambda z, depth=2: tw.Lattice.preset("square", z / depth), z=1, progress=False)
    assert table.kappa.tolist() == pytest.approx([0.041621], rel=3e-3)
