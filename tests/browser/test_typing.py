"""What is typed and clicked is what is used, also on the way from one widget to the next."""

import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

import trapwidgets as tw

pytestmark = pytest.mark.slow

expect.set_options(timeout=90_000)


def start(lab, call):
    lab.open(lab.server.write(f"import trapwidgets as tw\n{call}"))
    lab.settled()
    return lab.page


def listing(lab, index):
    return lab.page.locator(".tw-side pre").nth(index)


def test_what_is_typed_is_used(lab):
    start(lab, "tw.ArrayExplorer(count=2)")
    for label, text in ("height (µm)", "37.5"), ("spacing (µm)", "250"), ("x : y ratio", "0.333"):
        lab.type_into(label, text)
    expect(listing(lab, 1)).to_contain_text("spacing=250, height=37.5, ratio=0.333")
    expect(lab.control("spacing (µm)").locator("input")).to_have_value("250")
    expect(lab.page.locator(".tw-main")).to_contain_text("37.5 µm high")
    lab.type_into("ions", "2.5")
    expect(lab.page.locator(".tw-error")).to_contain_text("whole number")
    assert not lab.errors


def test_a_file_brings_back_its_lead_its_drive_and_its_gap(lab, tmp_path):
    page = start(lab, "tw.ArrayExplorer(arrangement='chain', count=2)")
    lab.tab("Drive")
    lab.type_into("highest rf (V)", "250")
    lab.control("rf drive").locator("select").select_option("chosen with a bias")
    lab.tab("Files")
    page.get_by_text("Add an rf lead").click()
    lab.type_into("gap (µm)", "2")
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    with page.expect_download(lambda download: download.suggested_filename.endswith("trap")):
        page.get_by_role("button", name="Download the mask").click()
        page.get_by_role("button", name="Download the design").click()
    mask, design = downloads
    assert re.fullmatch(r"chain-2-sites-\w{6}\.gds", mask.suggested_filename)
    design.save_as(path := tmp_path / design.suggested_filename)
    saved = listing(lab, 1).text_content()

    page = start(lab, "tw.ArrayExplorer()")
    lab.tab("Files")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Open a design").click()
    chooser.value.set_files(path)
    expect(listing(lab, 1)).to_have_text(saved)
    expect(lab.control("lead's width (µm)").locator("input")).to_have_value("50")
    lab.type_into("lead's width (µm)", "0")
    page.get_by_text("Add an rf lead").click()
    expect(lab.control("lead's width (µm)").locator("input")).to_have_value("50")
    assert not lab.errors


def test_a_chip_reopens_with_its_own_sliders(lab):
    page = start(lab, "tw.Explorer('square', 0.45, bias=1)")
    lab.tab("Files")
    lab.type_into("chip's ions", "2")
    page.get_by_role("button", name="Make a chip").click()
    expect(listing(lab, 1)).to_contain_text("tw.ArrayExplorer")
    page = start(lab, listing(lab, 1).text_content())
    expect(lab.control("height (µm)").locator("input")).to_have_value("45")
    lab.control("height (µm)").locator(".noUi-handle").press("ArrowLeft")
    kappa = tw.optimize(tw.FiniteArray.piece(tw.Lattice.preset("square", 0.44), 2)).kappa[0]
    expect(page.locator(".tw-readout")).to_contain_text(f"{kappa:.4g}")
    lab.tab("Drive")
    expect(lab.control("bias (V)").locator("input")).to_have_value("1")


def test_a_sweep_from_here_starts_at_the_same_depth(lab):
    page = start(lab, "tw.ArrayExplorer(spacing=60, height=30)")
    lab.tab("Drive")
    lab.control("rf drive").locator("select").select_option("chosen with a bias")
    expect(page.locator(".tw-main")).to_contain_text("with a bias of")
    verdict = page.locator(".tw-holds").first.text_content()
    lab.tab("Array")
    page.get_by_role("button", name="Sweep from here").click()
    expect(page.locator(".tw-sweep .tw-holds")).to_have_text(verdict)


def test_a_sweep_by_its_boxes_and_a_coarse_map(lab):
    call = "tw.SweepExplorer(count=[1, 2], height=[30, 40], second='height', arrangement='chain')"
    page = start(lab, call)
    chart = page.locator(".tw-chart")
    expect(chart).to_have_attribute("data-points", "4")
    ticks = chart.locator("[aria-label='x-axis tick label']").first.locator("text")
    expect(ticks).to_have_text(["1", "2"])
    cell = chart.locator("[aria-label=rect] > *").nth(2).bounding_box()
    page.mouse.click(cell["x"] + 4, cell["y"] + cell["height"] - 4)
    expect(page.locator(".tw-bench")).to_contain_text("The point at ions = 2, height = 30")
    lab.control("second parameter").locator("select").select_option("none")
    lab.control("parameter").locator("select").select_option("spacing (µm)")
    lab.type_into("points", "3")
    lab.type_into("from", "120")
    lab.type_into("to", "150")
    lab.tab("Layout")
    lab.type_into("ions", "2")
    expect(page.locator(".tw-sweep-chart")).to_contain_text("3 of 3 points. Each shows its worst")
    with page.expect_download() as saving:
        chart.get_by_role("button", name="SVG").click()
    text = "".join(ElementTree.parse(saving.value.path()).getroot().itertext())
    assert "ions = 2" in text and "height = 30 µm" in text
    assert not lab.errors
