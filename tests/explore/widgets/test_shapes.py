"""The switches that choose signs and shapes say what they gain, and what they cost."""

import pytest
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.wording import quantity

from .user import click, control, download, reopened, shown_code, tab, text_of, upload


def depth_of(design, **drive):
    return quantity(tw.choose_drive(design, "9Be+", **drive).usable_depth.min(), "eV")


@pytest.mark.slow
def test_the_triangle_from_upright_to_an_alternative_of_ones_own(opened, tmp_path):
    arrays = opened(tw.ArrayExplorer, spacing=40, height=40)
    upright = arrays.design
    control(arrays, "Choose the best shapes").value = True
    arrays.wait()
    free = tw.optimize(upright.layout, shapes="free")
    gain = 100 * (free.kappa[0] / upright.kappa[0] - 1)
    depths = f"from {depth_of(upright, unit=1e-6)} to {depth_of(free, unit=1e-6)}"
    assert f"change κ by {gain:+.1f} %, and the depth {depths}" in text_of(arrays)
    assert "softest" in text_of(tab(arrays, "Sites"))

    menu = control(arrays, "shapes found")
    labels = list(dict(menu.options))
    assert len(labels) == 1 + len(free.alternatives) and "κ 0.182, depth" in labels[1]
    assert all("barrier" in label for label in labels[:2])
    menu.value = 1
    arrays.wait()
    second = tw.optimize(free.alternatives[0]).kappa
    other = opened(tw.ArrayExplorer, count=1)
    upload(
        other, download(arrays, "Download the design", tmp_path).read_bytes(), "a.trap", step=10**6
    )
    for design in arrays.design, shown_code(arrays), opened(reopened, arrays).design, other.design:
        assert_allclose(design.kappa, second, rtol=1e-9)

    click(arrays, "Keep these shapes")
    arrays.wait()
    assert arrays.shapes == "given" and arrays.design.kappa == pytest.approx(second)


def test_kept_shapes_keep_their_axes_as_the_sliders_move(opened):
    explorer = opened(tw.Explorer, "honeycomb", 0.6, resolution=50, shapes="free")
    click(explorer, "Keep these shapes")
    kept = explorer.sites
    ratio = explorer.site_panel.ratio
    explorer.site_panel.ratio = 2 * ratio
    explorer.site_panel.ratio = ratio
    assert_allclose(explorer.sites[0].curvature, kept[0].curvature, atol=1e-4)


@pytest.mark.slow
def test_the_number_of_an_alternative_goes_with_its_search(opened):
    arrays = opened(tw.ArrayExplorer, spacing=40, height=40, shapes="free")
    arrays.alternative = len(arrays.design.alternatives)
    arrays.ion = "40Ca+"
    arrays.wait()
    assert arrays.alternative > 0
    arrays.spacing = 45
    arrays.wait()
    assert arrays.alternative == 0
    assert arrays.design.kappa.min() >= tw.optimize(tw.FiniteArray.polygon(3, 45, 40)).kappa.min()


def test_a_menu_starts_afresh_without_kept_shapes_or_a_figures_switches(opened):
    explorer = opened(tw.Explorer, "honeycomb", 0.6, resolution=50, shapes="free")
    click(explorer, "Keep these shapes")
    assert (explorer.lattice, explorer.ratio) != ("honeycomb", 1)
    explorer.lattice = "square"
    assert explorer.sites == list(tw.Lattice.preset("square", 0.6).sites)
    for figure, switch in ("Fig. 3: bilayer", "bonds"), ("Fig. 2: square, z/d = 0.5", "suppress"):
        explorer.figure = figure
        assert getattr(explorer, switch)
        explorer.lattice = "kagome"
        assert not getattr(explorer, switch)


def test_the_best_signs_tell_their_cost_in_depth(opened):
    explorer = opened(tw.Explorer, "honeycomb", 0.4, resolution=80, best_signs=True, auto_bias=True)
    plain = tw.optimize(tw.Lattice.preset("honeycomb", 0.4, unit=1e-4), 80)
    depths = f"from {depth_of(plain, bias=True)} to {depth_of(explorer.design, bias=True)}"
    assert depths in text_of(explorer)


def test_shapes_are_parameters_of_a_sweep():
    table = tw.sweep(
        lattice="square",
        height=0.8,
        resolution=60,
        shapes="free",
        min_ratio=[0.3, 0.7],
        progress=False,
    )
    layout = tw.Lattice.preset("square", 0.8)
    assert table.kappa[0] == tw.optimize(layout, 60, shapes="free", min_ratio=0.3).kappa[0]
    assert table.kappa[0] > table.kappa[1]
