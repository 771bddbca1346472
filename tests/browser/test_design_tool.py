"""Dragging sites, and the controls around that, on a projector's screen."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import trapwidgets as tw

pytestmark = pytest.mark.slow

expect.set_options(timeout=90_000)
PROJECTOR = {"width": 1280, "height": 720}


def middle(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def places(lab):
    """The sites as the Code tab lists them."""
    lab.settled()
    code = lab.page.locator(".tw-side pre").first.text_content()
    return np.array([eval(place) for place in re.findall(r"tw.Site\((\[.*?\])", code)])


def from_above(lab, name):
    lab.page.set_viewport_size(PROJECTOR)
    lab.open(name)
    viewer = lab.settled()
    expect(lab.page.locator(".tw-holds")).to_contain_text("hold")
    bench = lab.page.locator(".tw-bench").bounding_box()
    assert bench["x"] + bench["width"] <= 1280 and bench["y"] + bench["height"] <= 700
    viewer.get_by_role("button", name="Top").click()
    expect(viewer).to_have_attribute("data-projection", "parallel")
    return viewer, lab.page.locator(".tw-side pre").first


def test_from_a_dragged_site_to_a_mask_that_traps(lab, tmp_path):
    (viewer, code), page = from_above(lab, "arrays.ipynb"), lab.page
    lab.tab("Code")
    handles, bar = viewer.locator(".tw-handle"), viewer.locator(".tw-scale")
    per_micron = bar.bounding_box()["width"] / float(bar.inner_text().removesuffix(" µm"))
    apart = np.linalg.norm(middle(handles.nth(0)) - middle(handles.nth(1)))
    assert apart / per_micron == pytest.approx(60, rel=0.02)

    page.mouse.move(*(start := middle(handles.first)))
    page.mouse.down()
    for step in 10, 20:
        drawn = viewer.get_attribute("data-drawn")
        page.mouse.move(*(start + np.array([step, -step / 2])))
        expect(viewer).not_to_have_attribute("data-drawn", drawn)  # with the button still down
    page.mouse.up()
    expect(code).to_contain_text("tw.Site")
    page.wait_for_timeout(500)
    moved = np.array([60 / 3**0.5 + 20 / per_micron, 10 / per_micron, 30])
    assert places(lab)[0] == pytest.approx(moved, abs=1.5 / per_micron)
    assert middle(handles.first) == pytest.approx(start + np.array([20, -10]), abs=1.5)

    page.mouse.dblclick(*(middle(viewer) + np.array([-70, 0])))
    expect(handles).to_have_count(4)
    handles.nth(1).click(button="right")
    expect(handles).to_have_count(3)
    sites = [tw.Site(place) for place in places(lab)]

    lab.tab("Files")
    for label, value in ("narrowest metal (µm)", "4"), ("gap (µm)", "1"):
        lab.control(label).locator("input").fill(value)
        page.keyboard.press("Enter")
    with page.expect_download(timeout=180_000) as download:
        page.get_by_role("button", name="Download the mask").click()
    download.value.save_as(mask := tmp_path / "mask.gds")
    rf, ground = (tw.read_electrodes(mask, 1e-6, layer) for layer in ("rf", "ground"))
    chip = tw.evaluate(tw.FiniteArray(sites), rf, ground=ground)
    assert np.abs(chip.nulls - chip.layout.positions).max() < 0.3
    assert tw.choose_drive(chip, "9Be+", unit=1e-6).holds.all()
    assert not lab.errors


def test_from_a_lattice_to_a_chip(lab):
    (viewer, _), page = from_above(lab, "explorer.ipynb"), lab.page
    lab.type_into("z/d", "0.4")
    lab.tab("Files")
    page.get_by_role("button", name="Make a chip").click()
    expect(viewer.locator(".tw-main-copy")).to_have_count(7)
    expect(page.locator(".tw-holds")).to_contain_text("All 7 sites hold their ions, 40 µm high")
    lab.tab("Files")
    with page.expect_download(timeout=180_000):
        page.get_by_role("button", name="Download the mask").click()
    expect(page.locator(".tw-side")).to_contain_text("7 of 7 sites have their trap")
    assert not lab.errors


def test_sites_by_keyboard_on_a_lattice(lab):
    (viewer, code), page = from_above(lab, "explorer.ipynb"), lab.page
    lab.tab("Code")
    viewer.locator("canvas").focus()
    page.keyboard.press("Tab")
    for key in "ArrowRight", "ArrowRight", "ArrowUp", *["PageUp"] * 5:
        page.keyboard.press(key)
    expect(code).to_contain_text("tw.Site([0.2, 0.1, 0.4])")
    page.keyboard.press("Insert")
    expect(viewer.locator(".tw-main-copy")).to_have_count(2)
    expect(viewer.locator(".tw-handle:focus")).to_have_attribute("data-site", "1")
    lab.tab("Sites")
    lab.control("z").locator("input").fill("-1")
    page.keyboard.press("Enter")
    expect(page.locator(".tw-error")).to_contain_text("height z above zero")
    viewer.locator(".tw-main-copy").nth(1).press("Delete")
    expect(viewer.locator(".tw-main-copy")).to_have_count(1)
    expect(page.locator(".tw-error")).to_have_count(0)
    assert not lab.errors


def test_the_drive_the_menu_and_the_pin(lab):
    page = lab.page
    call = "tw.Explorer(height=0.75, voltage=50, frequency=2e8, slice=True)"
    lab.open(lab.server.write(f"import trapwidgets as tw\n{call}"))
    expect(page.locator(".tw-problem").first).to_contain_text("pull the ion out")
    expect(page.locator(".tw-legend")).to_contain_text("does not hold")
    expect(page.locator(".tw-colour-bar")).to_contain_text("eV")
    lab.tab("Drive")
    lab.control("ion").locator("select").select_option("40Ca+")
    page.locator(".tw-main").get_by_role("button", name="Choose the drive").click()
    expect(page.locator(".tw-cooled")).to_be_visible()
    expect(page.locator(".tw-side")).to_contain_text("phonon bands")
    table, side = (
        page.locator(name).bounding_box() for name in (".tw-side table:visible", ".tw-side")
    )
    assert table["x"] + table["width"] <= side["x"] + side["width"]
    assert table["y"] + table["height"] <= side["y"] + side["height"]

    lab.tab("Lattice")
    page.get_by_role("button", name="Pin this design").click()
    expect(page.locator(".tw-viewer[data-drawn]")).to_have_count(2)
    lab.control("paper's figure").locator("select").select_option("Fig. 2: square, z/d = 0.5")
    expect(page.locator(".tw-main")).to_contain_text("κ 0.002015 → 0.04162")
    expect(lab.control("z/d").locator("input")).to_have_value("0.5")
    page.get_by_role("button", name="Unpin").click()
    expect(page.locator(".tw-viewer")).to_have_count(1)
    assert not lab.errors
