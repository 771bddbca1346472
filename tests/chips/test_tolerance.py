"""Tolerances, against closed forms and against designs that really are perturbed."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

import trapwidgets as tw
from trapwidgets.chips.influence import influence

ARRAY = tw.FiniteArray([tw.Site((0, 0, 1))])
ANGLES = np.linspace(0, 2 * np.pi, 400, endpoint=False)


def circle(radii):
    return shapely.Polygon(np.transpose(radii * np.array([np.cos(ANGLES), np.sin(ANGLES)])))


def ring_trap(inner, outer):
    """The height and κ above a ring."""
    z = np.sqrt((inner * outer) ** (4 / 3) / (inner ** (2 / 3) + outer ** (2 / 3)))
    zz = sum(s * 3 * a**2 * z / (a**2 + z**2) ** 2.5 for s, a in ((1, inner), (-1, outer)))
    return z, zz * z**2 / 4 ** (1 / 3)


@pytest.fixture(scope="module")
def ring():
    return tw.evaluate(ARRAY, circle(3.381) - circle(0.678))


@settings(max_examples=5)
@given(st.floats(1e-3, 0.1))
def test_an_etched_ring_is_another_ring(ring, edge):
    result, (z, kappa) = tw.tolerance(ring, edge), ring_trap(0.678, 3.381)
    for change, loss in (result.over_etched, edge), (result.under_etched, -edge):
        moved, changed = ring_trap(0.678 + loss, 3.381 - loss)
        assert change.shift[0] == pytest.approx([0, 0, moved - z], abs=2e-3 * edge)
        assert change.kappa_change[0] == pytest.approx(changed / kappa - 1, abs=2e-3 * edge)


@pytest.mark.slow
def test_roughness_against_rough_rings():
    ring = tw.evaluate(ARRAY, circle(2) - circle(0.8))
    generator, edge, length = np.random.default_rng(1), 0.004, 0.2

    def rough(radius):
        sigma = length / np.sqrt(2) / (radius * ANGLES[1])
        pulse, noise = gaussian_filter1d(
            [np.eye(400)[0], generator.normal(size=400)], sigma, mode="wrap"
        )
        return circle(radius + edge * noise / np.linalg.norm(pulse))

    made = [tw.evaluate(ARRAY, rough(2) - rough(0.8)) for _ in range(300)]
    changes = [[*(one.nulls - ring.nulls)[0], one.kappa[0] / ring.kappa[0] - 1] for one in made]
    result = tw.tolerance(ring, edge, correlation=length).rough
    # 300 samples give a spread to 4 %.
    assert np.std(changes, axis=0) == pytest.approx([*result.shift[0], *result.kappa_change], 0.12)


@pytest.mark.parametrize("cover", [None, 4])
def test_a_real_defect_does_what_is_predicted(cover):
    array = tw.FiniteArray.polygon(3, 2, 1, ratio=0.5, tilt=20, cover=cover)
    metal = circle(4) - shapely.MultiPoint(array.positions[:, :2]).buffer(0.62)
    design, defect = tw.evaluate(array, metal), shapely.Point(1.3, 0.2).buffer(0.01)
    spoilt = tw.evaluate(array, metal | defect)
    for site in range(3):
        real = [*(spoilt.nulls - design.nulls)[site], (spoilt.kappa / design.kappa - 1)[site]]
        effect = influence(design, site, np.array([[1.3, 0.2]]))
        predicted = np.append(effect.shift, effect.kappa_change) * defect.area
        assert predicted == pytest.approx(real, rel=0.01, abs=0.01 * np.abs(real).max())


def test_a_lattice_does_not_depend_on_its_cell():
    one = tw.optimize_rings(tw.Lattice.preset("square", 0.3))
    twice = tw.Lattice([[2, 0], [0, 1]], [tw.Site((x + 0.3, 0.2, 0.3)) for x in (0, 1)])
    pieces = [shapely.affinity.translate(p, x + 0.3, 0.2) for p in one.electrodes for x in (0, 1)]
    metal = shapely.union_all(pieces).buffer(1e-9, join_style="mitre")
    small, large = tw.tolerance(one, 1e-3), tw.tolerance(tw.evaluate(twice, metal), 1e-3)
    for case in "over_etched", "under_etched", "rough":
        for name in "distance", "kappa_change":
            wanted = getattr(getattr(small, case), name)[0]
            assert getattr(getattr(large, case), name) == pytest.approx([wanted] * 2, rel=0.02)


def test_a_linear_trap_is_measured_by_its_radial_curvature():
    def rails(loss):
        return [shapely.box(-60, y + loss, 60, y + 1.5 - loss) for y in (-2, 0.5)]

    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 0, 1), np.diag([0, 1, -1]))]), rails(0))
    result = tw.tolerance(design, 0.01)
    assert result.over_etched.shift[0, 2] == pytest.approx(np.sqrt(0.51 * 1.99) - 1, rel=0.01)
    assert -0.05 < result.over_etched.kappa_change[0] < 0 < result.rough.kappa_change[0] < 0.05


def test_says_when_a_trap_is_lost(ring):
    result = tw.tolerance(ring, 1.5)
    assert np.isnan(result.over_etched.distance[0])
    assert result.worst_cases()[1][1:] == ["lost"] * 3
    for words in "Over-etching leaves no null near site 0", "only a guide":
        assert words in repr(result)


def test_the_plot_is_darkest_on_the_inner_outline(ring):
    result = tw.tolerance(ring, 0.01)
    (lines,) = result.plot(Figure().add_subplot()).collections
    darkest = lines.get_segments()[lines.get_array().argmax()]
    assert np.hypot(*darkest[0]) == pytest.approx(0.678, rel=0.01)
    assert "over-etched" in result._repr_mimebundle_()["text/html"]
    with pytest.raises(ValueError, match="unknown quantity"):
        result.plot(quantity="depth")


@pytest.mark.parametrize(
    "bad", [{"edge": -1}, {"edge": np.nan}, {"edge": np.inf}, {"correlation": 0}]
)
def test_bad_input(ring, bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must"):
        tw.tolerance(ring, **{"edge": 0.01} | bad)


def test_a_design_without_traps_is_refused():
    with pytest.raises(ValueError, match="no site"):
        tw.tolerance(tw.evaluate(ARRAY, circle(1)), 0.01)
