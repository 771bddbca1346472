"""Free shapes, against the reference values and against the problem that they are to solve."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.progress import watched_by

DISC = shapely.Point(0, 0).buffer(8, quad_segs=64)


def ratios(design):
    sizes = np.sort(np.abs(np.linalg.eigvalsh(design.field.hessian(design.nulls))))
    return sizes[:, 0] / sizes[:, 1]


@pytest.fixture(scope="module")
def triangle():
    return tw.optimize(tw.FiniteArray.polygon(3, 1, 1, region=DISC), shapes="free")


# From a separate solver, as the best of three starts without a bound on the ratio.
@pytest.mark.parametrize(
    ("layout", "kappa"),
    [
        (tw.FiniteArray.chain(2, 1, 1, region=DISC), 0.2276),
        (tw.FiniteArray.polygon(3, 2, 1, region=DISC), 0.2693),
        (tw.FiniteArray.polygon(4, 1.5, 1, region=DISC), 0.2325),
        (tw.Lattice.preset("square", 0.4), 0.1369),
        (tw.Lattice.preset("square", 0.8), 0.026),
        (tw.Lattice.preset("honeycomb", 0.6), 0.0705),
    ],
)
@pytest.mark.slow
def test_the_reference_values_are_reached(layout, kappa):
    design = tw.optimize(layout, shapes="free", min_ratio=0.05)
    assert design.kappa.min() > 0.985 * kappa and design.gap < 1e-6
    assert_allclose(design.nulls, layout.positions)


def test_the_triangle_has_two_optima_of_nearly_the_same_strength(triangle):
    assert triangle.kappa == pytest.approx([0.191] * 3, rel=0.015)
    others = [tw.optimize(layout).kappa[0] for layout in triangle.alternatives]
    assert others[0] == pytest.approx(0.182, rel=0.015) and others == sorted(others, reverse=True)
    assert "local search" in triangle.notes[-1] and len(triangle.workings.basis.symmetry) == 6
    assert tw.optimize(triangle.layout).kappa[0] == triangle.kappa[0]
    again = tw.optimize(tw.FiniteArray.polygon(3, 1, 1, region=DISC), shapes="free")
    assert again.layout.sites == triangle.layout.sites


def test_no_nearby_shape_is_better():
    design = tw.optimize(tw.Lattice.preset("square", 0.4), 80, shapes="free", min_ratio=0.1)
    (site,) = design.layout.sites
    for change in 0.1 * np.random.default_rng(0).standard_normal((8, 3, 3)):
        change = change + change.T - 2 * np.trace(change) / 3 * np.eye(3)
        nearby = tw.Lattice(np.eye(2), [tw.Site(site.position, site.curvature + change)])
        assert tw.optimize(nearby, 80).kappa[0] < design.kappa[0]


@pytest.mark.parametrize("min_ratio", [0.3, 0.7, 1])
def test_a_high_lattice_ends_on_the_least_ratio(min_ratio):
    design = tw.optimize(tw.Lattice.preset("square", 0.8), 60, shapes="free", min_ratio=min_ratio)
    assert min_ratio - 1e-6 < ratios(design)[0] < min_ratio + 0.01


def test_the_given_shapes_stay_where_they_are_best_and_allowed():
    ring = tw.FiniteArray([tw.Site((0, 0, 1))])
    assert tw.optimize(ring, shapes="free").layout.sites == ring.sites
    flat = tw.Lattice.preset("square", 0.8, ratio=0.1, tilt=90)
    assert ratios(tw.optimize(flat, 60, shapes="free")) > 0.5 - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_array_keeps_its_strengths_and_gets_no_worse(seed):
    rng = np.random.default_rng(seed)
    places = [(1.3 * i, rng.uniform(-0.6, 0.6), rng.uniform(0.8, 1.2)) for i in range(2 + seed % 2)]
    sites = [tw.Site(place, rng.uniform(0.7, 1.4) * np.diag([-1, -1, 2])) for place in places]
    metal = [
        {},
        {"cover": 4},
        {"reserved": shapely.box(0, 2, 1, 4)},
        {"fixed_rf": shapely.box(6, 0, 12, 1)},
    ]
    layout = tw.FiniteArray(sites, **metal[seed])
    bound = [tw.Constraint((0.6, 0, 2), "z", upper=-0.01)] * (seed == 2)
    given = tw.optimize(layout, constraints=bound)
    free = tw.optimize(layout, constraints=bound, shapes="free")
    gains = free.kappa / given.kappa
    assert gains[0] > 1.02 and np.ptp(gains) < 1e-9 and ratios(free).min() > 0.5 - 1e-6
    assert not bound or free.field.derivative((0.6, 0, 2), "z") < -0.01 + 1e-8


@pytest.mark.slow
def test_the_result_goes_on_like_any_other(tmp_path):
    layout = tw.FiniteArray.polygon(3, 40, 40)
    design = tw.add_lead(tw.optimize(layout, shapes="free", min_feature=2), 40)
    tw.save(design, tmp_path / "a.trap")
    back = tw.load(tmp_path / "a.trap")
    assert [each.sites for each in back.alternatives] == [
        each.sites for each in design.alternatives
    ]
    assert back.alternatives and back.rule.min_feature == 2 and back.kappa.min() > 0.18
    assert "does NOT reach 2 outer rf pieces" in back.notes[-1]
    with pytest.warns(UserWarning, match="does NOT reach 2 outer rf pieces"):  # of three lobes
        tw.export(back, tmp_path / "a.gds", 1e-6)
    chip = tw.evaluate(layout, tw.read_electrodes(tmp_path / "a.gds", 1e-6, "rf"))
    assert_allclose(chip.kappa, design.kappa, rtol=2e-3)
    assert_allclose(chip.nulls, layout.positions, atol=0.02)


def test_it_can_be_stopped_while_it_climbs():
    def watcher(under_way):
        if any(work.name == "shapes: climbs" and work.done == 2 for work in under_way):
            raise InterruptedError

    with pytest.raises(InterruptedError), watched_by(watcher):
        tw.optimize(tw.Lattice.preset("kagome", 0.5), 50, shapes="free")


SCATTERED = [tw.Site((2 * (i % 5) + i**2 / 900, 2 * (i // 5), 1)) for i in range(25)]


@pytest.mark.parametrize(
    ("layout", "options", "cause"),
    [
        (tw.Lattice.preset("square"), {"shapes": "best"}, "unknown shapes"),
        (tw.Lattice.preset("square"), {"min_ratio": 0}, "from 0.03 to 1"),
        (tw.Lattice.preset("square"), {"min_ratio": 1.5}, "from 0.03 to 1"),
        (tw.FiniteArray([tw.Site((0, 0, 1), np.diag([0, -1, 1]))]), {}, "linear"),
        (tw.ElectrodeSet([tw.Site((0, 0, 1))], {"a": DISC}), {}, "not given electrodes"),
        (tw.FiniteArray(SCATTERED), {}, "up to 24 sites"),
    ],
)
def test_what_cannot_be_free_is_refused(layout, options, cause):
    with pytest.raises(ValueError, match=cause):
        tw.optimize(layout, **{"shapes": "free"} | options)
