"""Nothing on the screen outlasts the setting that it was true for."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import trapwidgets as tw

pytestmark = pytest.mark.slow

expect.set_options(timeout=120_000)


def start(lab, call):
    lab.open(lab.server.write(f"import trapwidgets as tw\n{call}"))
    lab.settled()
    return lab.page


def choose(lab, label, entry):
    lab.control(label).locator("select").select_option(entry)


def box(lab, label):
    return lab.control(label).locator("input")


def middle(locator):
    frame = locator.bounding_box()
    return frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2


def test_shapes_and_a_figures_bonds_go_with_their_layout(lab):
    page = start(lab, "tw.ArrayExplorer(spacing=40, height=40, shapes='free')")
    optima = lab.control("shapes found").locator("select")
    expect(optima).to_be_enabled()
    optima.select_option(index=optima.locator("option").count() - 1)
    expect(page.locator(".tw-side")).to_contain_text("with less κ than its best")
    lab.type_into("spacing (µm)", "45")
    best = tw.optimize(tw.FiniteArray.polygon(3, 45, 40), shapes="free").kappa.min()
    expect(page.locator(".tw-readout")).to_contain_text(f"{best:.4g}")
    page.get_by_role("button", name="Keep these shapes").click()
    expect(box(lab, "tilt (°)")).not_to_have_value("0")
    choose(lab, "array", "chain")
    expect(box(lab, "tilt (°)")).to_have_value("0")
    expect(box(lab, "x : y ratio")).to_have_value("1")

    page = start(lab, "tw.Explorer(figure='Fig. 3: bilayer')")
    bonds = page.get_by_label("Bonds")
    expect(bonds).to_be_checked()
    choose(lab, "lattice", "square")
    expect(bonds).not_to_be_checked()
    assert not lab.errors


def test_a_bad_gap_is_never_saved_and_its_refusal_goes(lab, tmp_path):
    page = start(lab, "tw.ArrayExplorer(count=1)")
    lab.tab("Files")
    lab.type_into("gap (µm)", "-2")
    expect(page.locator(".tw-main .tw-error")).to_contain_text("gap (µm) must not be negative")
    page.get_by_role("button", name="Download the design").click()
    expect(page.locator(".tw-side .tw-error")).to_be_visible()
    lab.type_into("gap (µm)", "2")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download the design").click()
    expect(page.locator(".tw-error")).to_have_count(0)
    saving.value.save_as(path := tmp_path / "a.trap")
    assert tw.OperatingPoint(tw.load(path)).holds.all()


def test_a_drag_with_pauses_is_one_step_of_undo_and_the_next_drag_another(lab):
    page = start(lab, "tw.Explorer('square', 0.3, resolution=60)")
    values = []
    for _ in range(2):
        x, y = middle(lab.control("z/d").locator(".noUi-handle"))
        page.mouse.move(x, y)
        page.mouse.down()
        for step in 5, 10:
            page.mouse.move(x + step, y)
            page.wait_for_timeout(1200)
        page.mouse.up()
        lab.settled()
        values.append(box(lab, "z/d").input_value())
    undo = page.get_by_role("button", name="Undo")
    assert len({"0.3", *values}) == 3
    for value in values[0], "0.3":
        undo.click()
        expect(box(lab, "z/d")).to_have_value(value)
    expect(undo).to_be_disabled()


def test_a_view_asks_for_the_size_and_shows_a_flight_from_close_by(lab):
    page = start(lab, "tw.view(tw.isolated_ring(30))")
    expect(page.locator(".tw-main")).to_contain_text("this design has none yet")
    lab.type_into("layout unit (µm)", "1")
    expect(page.locator(".tw-holds")).to_contain_text("30 µm high")
    expect(page.locator(".tw-scale")).to_have_text("50 µm")
    lab.tab("Drive")
    lab.type_into("ion's energy (meV)", "5")
    page.get_by_role("button", name="Launch an ion").click()
    expect(page.locator(".tw-side")).to_contain_text("An ion with 5 meV")
    expect(page.locator(".tw-scale")).to_have_text(re.compile(r"^[12] µm"))
    assert not lab.errors


def test_a_searchs_points_on_a_map_are_picked_and_go_with_what_was_freed(lab):
    call = (
        "tw.SweepExplorer(lattice='square', height=[0.3, 0.4, 0.5], ratio=[1, 1.5], second='ratio',"
        " resolution=40, ion='9Be+', against='depth_ev', bound=0.008)"
    )
    page = start(lab, call)
    chart = page.locator(".tw-chart")
    choose(lab, "x axis", "the parameter")
    expect(chart).to_contain_text("struck out: misses a limit")
    expect(chart.locator("[aria-description=misses] > *").first).to_be_visible()
    lab.tab("Search")
    expect(box(lab, "depth (meV) ≥")).to_have_value("8")
    choose(lab, "also vary", "bias (V)")
    page.get_by_role("button", name="Find the best").click()
    expect(page.locator(".tw-sweep-chart")).to_contain_text("The best found is", timeout=400_000)

    chart.scroll_into_view_if_needed()
    for mark in reversed(chart.locator("[aria-description=searched] > *").all()):
        page.mouse.move(*middle(mark))
        where = ", ".join(chart.locator(".tw-tip").text_content().splitlines()[:3])
        if "bias = " in where and "bias = 0 V" not in where:
            break
    page.mouse.down()
    page.mouse.up()
    expect(page.locator(".tw-picked-view")).to_contain_text(f"The point at {where}")
    assert "bias = " in where and "bias = 0 V" not in where

    page.get_by_role("button", name="✕").last.click()
    expect(chart).to_contain_text("bias = 0 V")
    expect(chart.locator("[aria-description=searched] > *")).to_have_count(0)
    expect(page.locator(".tw-sweep-chart")).not_to_contain_text("search has tried")
    page.get_by_role("button", name="Open in an explorer").click()
    expect(box(lab, "z/d")).to_be_visible()
    assert not lab.errors


def test_a_sweep_at_a_held_height_outlives_a_height_of_zero(lab):
    page = start(lab, "tw.SweepExplorer(lattice='square', height=[0.3, 0.4], resolution=50)")
    side = page.locator(".tw-sweep-chart")
    lab.tab("Drive")
    choose(lab, "rf drive", "chosen with a bias")
    page.get_by_text("Hold the ions' height").click()
    lab.tab("Layout")
    lab.type_into("narrowest metal (µm)", "2")
    lab.tab("Sweep")
    lab.type_into("from", "0")
    expect(side).to_contain_text("2 of 2 points. 1 failed")
    lab.type_into("from", "0.35")
    expect(side).not_to_contain_text("failed, the first")
    expect(side).to_contain_text("2 of 2 points.")
    expect(page.locator(".tw-chart")).to_contain_text("narrowest metal = 2 µm")
    with page.expect_download() as saving:
        page.get_by_role("button", name="CSV").click()
    table = pd.read_csv(saving.value.path())
    assert table["bias (V)"].between(0.1, 10).all() and (table["min_feature (m)"] == 2e-6).all()
    assert not lab.errors
