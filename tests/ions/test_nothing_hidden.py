"""The verdict has all its parts, and names what else could hold an ion."""

import re

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import constants

import trapwidgets as tw
from trapwidgets.method.traps.confinement import Confinement, Way


@pytest.mark.slow
def test_under_a_cover_the_depth_grows_smoothly_with_the_bias():
    design = tw.optimize(tw.Lattice.preset("honeycomb", 0.6, cover=6))
    biases = np.array([0, -0.01, -0.1, -1])
    points = [tw.OperatingPoint(design, "25Mg+", 150, 212e6, 50e-6, bias=b) for b in biases]
    # The way out ends on the cover, so the bias adds the site's own potential.
    (potential, _) = design.field.potential(design.nulls)
    depths = np.array([point.depth[0] for point in points])
    assert_allclose(depths - depths[0], -biases * potential, rtol=0.01)
    assert all(point.holds.all() for point in points)


@pytest.mark.parametrize("figure", ["escape", "barrier"])
def test_a_figure_that_is_not_found_leaves_the_verdict_open(monkeypatch, figure):
    design = tw.optimize(tw.Lattice.preset("square", 0.4), 60)
    assert tw.OperatingPoint(design, "9Be+", 100, 200e6, 40e-6).holds.all()
    monkeypatch.setattr(Confinement, figure, lambda *_: Way())
    point = tw.OperatingPoint(design, "9Be+", 100, 200e6, 40e-6)
    assert not point.holds.any() and "cannot tell" in point.problems[0]
    assert not re.search(r"\bnan\b|, holds|NOT hold", str(point))


@pytest.fixture(scope="module")
def ring():
    centre = shapely.Point(0, 0)
    rf = [centre.buffer(125, 128), centre.buffer(1100, 128) - centre.buffer(600, 128)]
    return tw.evaluate(tw.FiniteArray([tw.Site((47, 0, 385))]), rf)


@pytest.mark.parametrize("stray", [(0, 2, 0), (2, 0, 0), (-2, 0, 0)])
@pytest.mark.slow
def test_on_a_ring_the_ion_rests_where_a_field_pushes_it(ring, stray):
    point = tw.OperatingPoint(ring, "40Ca+", 220, 5.81e6, 1e-6, stray=stray)
    radius = np.hypot(*point.positions[0, :2])
    assert radius == pytest.approx(47.96, rel=1e-3)
    mass = point.mass * constants.atomic_mass
    pendulum = np.sqrt(constants.e * 2 / (mass * radius * 1e-6)) / (2 * np.pi)
    assert point.holds.all() and point.secular.min() == pytest.approx(pendulum, rel=1e-3)
    assert_allclose(point.positions[0, :2], radius * np.array(stray[:2]) / 2, atol=1e-3)
    crystal = tw.Crystal(point, ions=3)
    assert crystal.stable
    assert_allclose(np.hypot(*crystal.positions[:, :2].T), radius, rtol=0.03)


def test_a_second_line_is_found_with_the_barrier_to_it():
    strips = np.array([(-290, -110), (-30, 30), (110, 290)])
    rf = [shapely.box(-20000, a, 20000, b) for a, b in strips]
    design = tw.evaluate(tw.FiniteArray([tw.Site((0, 40, 90))]), rf)
    (other,) = tw.find_spurious(design)
    assert other.kappa == 0
    assert_allclose(other.position[1:], design.nulls[0, 1:] * [-1, 1], atol=0.05)
    # The saddle lies on the mirror plane, at the least of the strips' field there.
    places = 1j * np.linspace(50, 150, 2001)[:, None]
    field = np.abs((1 / (places - strips[:, 0]) - 1 / (places - strips[:, 1])).sum(axis=1)) / np.pi
    eta = (field.min() * design.nulls[0, 2]) ** 2
    assert tw.trap_depth(design)[0].barrier == pytest.approx(eta, rel=0.01)


@pytest.mark.slow
def test_each_bond_of_a_honeycomb_has_a_row():
    golden = (1 + 5**0.5) / 2
    plain = tw.Lattice.preset("honeycomb", 0.5)
    first, second = plain.positions
    bonds = second - first - np.pad([(0, 0), *plain.vectors], [(0, 0), (0, 1)])
    sites = [
        tw.Site.from_frequencies(
            place, (1 / golden, 1, golden), way * bonds * (2 / 3) ** 0.5 + [0, 0, 3**-0.5]
        )
        for place, way in ((first, 1), (second, -1))
    ]
    design = tw.optimize(tw.Lattice(plain.vectors, sites, cover=50))
    crystal = tw.Crystal(tw.choose_drive(design, "25Mg+", 60e-6, 150))
    table = crystal.bonds
    fastest = table[table.resonant].nlargest(3, "exchange")
    assert fastest.exchange.tolist() == pytest.approx([269, 166, 103], rel=0.02)
    assert_allclose(fastest[["dx", "dy", "dz"]], bonds, atol=1e-9)
    assert all(f"{rate:.3g} Hz" in str(crystal) for rate in fastest.exchange)


@pytest.fixture(scope="module")
def kagome():
    return tw.optimize(tw.Lattice.preset("kagome", 0.3))


def test_spurious_traps_that_could_hold_an_ion_are_printed(kagome):
    point = tw.choose_drive(kagome, "25Mg+", 100e-6, 150)
    assert "2 spurious traps could hold an ion" in str(point) and "8.1 meV" in str(point)
    warm = tw.OperatingPoint(kagome, "25Mg+", 150, point.frequency, 100e-6, temperature=20)
    assert "spurious" not in str(warm)


@pytest.mark.slow
def test_the_bias_that_a_failed_suppression_names_does_what_it_says(kagome):
    with pytest.warns(UserWarning, match="would empty them") as warned:
        design = tw.suppress_spurious(kagome)
    factor, kept, deeper = map(
        float,
        re.search(
            r"bias of (\S+) ×.* to (\S+) times.* to (\S+) times", str(warned[0].message)
        ).groups(),
    )
    plain = tw.choose_drive(design, "25Mg+", 100e-6, 150)
    biased = tw.OperatingPoint(
        design, "25Mg+", 150, plain.frequency, 100e-6, bias=factor * plain.q.max() * 150
    )
    assert len(plain.spurious) == 2 and len(biased.spurious) == 0
    assert (biased.secular / plain.secular).min() == pytest.approx(kept, abs=0.02)
    assert biased.depth.min() / plain.depth.min() == pytest.approx(deeper, rel=0.06)
