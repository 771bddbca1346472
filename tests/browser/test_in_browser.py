"""What a user sees: a notebook that runs proves nothing about the picture."""

import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import trapwidgets as tw

pytestmark = pytest.mark.slow

expect.set_options(timeout=90_000)
EXPLORER = 'import trapwidgets as tw\nexplorer = tw.Explorer("square", 0.3)\nexplorer'


def pixels(viewer):
    # The view has round corners and starts within a pixel, so its rim also shows the page.
    return imread(io.BytesIO(viewer.screenshot()))[5:-5, 5:-5, :3]


def blue_share(image):
    return (np.abs(image - np.array([0x3B, 0x7A, 0xD1]) / 255).max(axis=-1) < 0.03).mean()


def drag(page, start, moves):
    page.mouse.move(*start)
    page.mouse.down()
    for move in moves:
        page.mouse.move(start[0] + move[0], start[1] + move[1])
        yield
    page.mouse.up()


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_picture_follows_a_dragged_slider_and_the_camera_stays(lab):
    lab.open("explorer.ipynb")
    viewer, page = lab.settled(), lab.page
    expect(page.locator(".tw-readout")).to_contain_text("0.1274")
    bench = page.locator(".tw-bench").bounding_box()
    assert bench["x"] + bench["width"] <= 1366 and bench["y"] + bench["height"] <= 745

    first_camera = viewer.get_attribute("data-camera")
    list(drag(page, centre(viewer), [(30, 10), (60, 20)]))
    expect(viewer).not_to_have_attribute("data-camera", first_camera)
    camera, before = lab.settled().get_attribute("data-camera"), pixels(viewer)
    assert blue_share(before) > 0.05
    viewer.locator("canvas").evaluate("canvas => canvas.marked = true")

    handle = lab.control("z/d").locator(".noUi-handle")
    drawn = viewer.get_attribute("data-drawn")
    for _ in drag(page, centre(handle), [(10, 0), (20, 0), (30, 0)]):
        expect(viewer).not_to_have_attribute("data-drawn", drawn)  # with the button still down
        drawn = viewer.get_attribute("data-drawn")
    height = float(lab.control("z/d").locator("input").input_value())
    kappa = tw.optimize(tw.Lattice.preset("square", height)).kappa[0]
    assert height > 0.5
    expect(page.locator(".tw-readout")).to_contain_text(f"{kappa:.4g}")
    after = pixels(lab.settled())
    assert (np.abs(after - before).max(axis=-1) > 0.2).mean() > 0.05
    assert viewer.get_attribute("data-camera") == camera
    assert viewer.locator("canvas").evaluate("canvas => canvas.marked")
    assert not lab.errors


def test_an_impossible_setting_shows_its_reason(lab):
    lab.open(lab.server.write(EXPLORER))
    lab.type_into("z/d", "0.2")
    expect(lab.page.locator(".tw-readout")).to_contain_text("0.2043")
    canvas = lab.settled().locator("canvas")
    before = canvas.evaluate("canvas => canvas.toDataURL()")
    lab.control("lattice").locator("select").select_option("bilayer")
    expect(lab.page.locator(".tw-error")).to_contain_text("must exceed 0.289")
    expect(lab.page.locator(".tw-busy")).to_have_text("old picture")
    expect(canvas).to_have_css("opacity", "0.45")
    assert canvas.evaluate("canvas => canvas.toDataURL()") == before


def test_two_explorers_and_a_second_run(lab):
    lab.open(lab.server.write(EXPLORER, 'tw.Explorer("kagome", 0.5)'))
    lab.settled(1)
    lab.run_all()
    lab.type_into("z/d", "0.5")
    readouts = lab.page.locator(".tw-readout")
    expect(readouts).to_have_count(2)
    expect(readouts.nth(0)).to_contain_text("0.04162")
    expect(readouts.nth(1)).to_contain_text("0.0707")
    assert all(blue_share(pixels(lab.settled(index))) > 0.05 for index in (0, 1))
    assert not lab.errors


def test_keyboard_views_and_hover(lab):
    lab.open(lab.server.write(EXPLORER))
    viewer, page = lab.settled(), lab.page
    lab.control("z/d").locator(".noUi-handle").press("ArrowRight")
    expect(lab.control("z/d").locator("input")).to_have_value("0.31")
    camera = lab.settled().get_attribute("data-camera")
    viewer.locator("canvas").press("ArrowUp")
    expect(viewer).not_to_have_attribute("data-camera", camera)

    page.locator(".tw-side .lm-TabBar-tab").first.press("ArrowRight")
    page.keyboard.press("Enter")
    expect(lab.control("ion")).to_be_visible()

    viewer.get_by_role("button", name="Top").press("Enter")
    x, y, z = map(float, lab.settled().get_attribute("data-camera").split(","))
    assert np.hypot(x, y) < 0.01 * z
    page.mouse.move(*centre(viewer))
    expect(viewer.locator(".tw-tip")).to_contain_text("site 0: κ = 0.12")
    viewer.get_by_role("button", name="Side").click()
    x, y, z = map(float, lab.settled().get_attribute("data-camera").split(","))
    assert abs(z) < 0.2 * abs(y)


def test_downloads_and_upload(lab, tmp_path):
    lab.open(lab.server.write(EXPLORER))
    page = lab.page
    lab.settled()
    lab.tab("Files")
    files = {}
    for button in "Download the design", "Download the mask", "PNG":
        with page.expect_download() as download:
            page.get_by_role("button", name=button).click()
        files[button] = tmp_path / download.value.suggested_filename
        download.value.save_as(files[button])
    design = tw.load(files["Download the design"])
    assert design.kappa[0] == pytest.approx(0.12741, rel=3e-3)
    mask = tw.read_electrodes(files["Download the mask"], unit=100e-6)
    assert tw.evaluate(design.layout, mask).kappa == pytest.approx(design.kappa, rel=3e-3)
    png = imread(files["PNG"])[..., :3]
    assert blue_share(png) > 0.05
    frame = page.locator(".tw-viewer").bounding_box()
    for part in ".tw-scale", ".tw-legend":  # both are there in black ink
        box = page.locator(part).bounding_box()
        left, top = (round(3 * (box[axis] - frame[axis])) for axis in "xy")
        region = png[top : top + round(3 * box["height"]), left : left + round(3 * box["width"])]
        assert (region.max(axis=-1) < 0.2).mean() > 0.02

    tw.save(tw.isolated_ring(), tmp_path / "ring.trap")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Open a design").click()
    chooser.value.set_files(tmp_path / "ring.trap")
    expect(page.locator(".tw-readout")).to_contain_text("0.2979")


def test_picking_a_point_of_a_sweep(lab):
    source = 'import trapwidgets as tw\ntw.SweepExplorer(lattice="square", height=[0.3, 0.4, 0.5])'
    lab.open(lab.server.write(source))
    chart = lab.page.locator(".tw-chart")
    expect(chart).to_have_attribute("data-points", "3")
    dots = [centre(dot) for dot in chart.locator("[aria-label=dot] > *").all()]
    lab.page.mouse.click(*max(dots))
    expect(lab.page.locator(".tw-main .tw-readout")).to_contain_text("0.04162")
    chart.press("ArrowLeft")
    expect(lab.page.locator(".tw-main .tw-readout")).to_contain_text("0.07408")
    with lab.page.expect_download() as saving:
        chart.get_by_role("button", name="SVG").click()
    drawing = ElementTree.parse(saving.value.path()).getroot()
    assert drawing.tag.endswith("svg") and "curvature κ" in "".join(drawing.itertext())
    assert not lab.errors


def test_the_classroom_page_has_no_code(voila):
    voila.page.goto(voila.server.url("voila/render/explorer.ipynb"))
    before = pixels(voila.settled())
    assert blue_share(before) > 0.05
    assert "tw.Explorer(" not in voila.page.locator("body").inner_text()
    voila.type_into("z/d", "0.5")
    expect(voila.page.locator(".tw-readout")).to_contain_text("0.04162")
    assert (np.abs(pixels(voila.settled()) - before).max(axis=-1) > 0.2).mean() > 0.05


def test_showing_the_sliders_does_not_change_the_settings(lab):
    settings = "height=2.1234, ratio=0.618, tilt=-12.5, resolution=125"
    lab.open(lab.server.write(f'import trapwidgets as tw\ntw.Explorer("square", {settings})'))
    lab.settled()
    shown = [box.input_value() for box in lab.page.locator(".tw-slider input:visible").all()]
    assert shown == ["2.1234", "0.618", "-12.5", "1", "125"]
    lab.type_into("x : y ratio", "1.5")
    expect(lab.page.locator(".tw-readout")).to_contain_text("1 : 1.5 : 2.5")
    lab.tab("Code")
    expect(lab.page.locator(".tw-side pre").first).to_contain_text(
        "height=2.1234, ratio=1.5, tilt=-12.5"
    )
    expect(lab.page.locator(".tw-side pre").first).to_contain_text("125")


@pytest.mark.parametrize("last", [0.5, 0.4567])
def test_thirty_changes_from_code_end_on_the_last(lab, last):
    changes = f"for z in [0.2 + i / 71 for i in range(29)] + [{last}]:\n    explorer.height = z"
    lab.open(lab.server.write(EXPLORER, "import time\ntime.sleep(2)", changes))
    lab.page.wait_for_timeout(3000)  # for anything that the browser sends back
    lab.settled()
    lab.tab("Code")
    expect(lab.page.locator(".tw-side pre").first).to_contain_text(f"height={last},", timeout=5000)


def test_any_number_of_views_stay_drawn(lab):
    source = (
        "import trapwidgets as tw\ndesign = tw.optimize(tw.Lattice.preset('square', 0.3), 60)\n"
        "for _ in range(20):\n    display(tw.view(design))"
    )
    lab.open(lab.server.write(source))
    lab.settled(19)
    for index in 0, 19:
        viewer = lab.settled(index)
        viewer.get_by_role("button", name="Top").click()
        expect(viewer).to_have_attribute("data-projection", "parallel")
        assert blue_share(pixels(viewer)) > 0.05
    assert not lab.errors


def test_a_figure_is_not_changed_by_the_browsers_echoes(lab):
    lab.open("explorer.ipynb")
    lab.settled()
    lab.control("paper's figure").locator("select").select_option("Fig. 3: bilayer")
    expect(lab.page.locator(".tw-main")).to_contain_text("loading takes a depth of 10 meV")
    kappa = tw.optimize(tw.Lattice.preset("bilayer")).kappa[0]
    expect(lab.page.locator(".tw-readout")).to_contain_text(f"{kappa:.4g}")
    expect(lab.page.locator(".tw-numbers span")).to_have_text(["0", "1"])
    lab.tab("Drive")
    table = lab.page.locator(".tw-side table:visible")
    assert table.evaluate("table => table.parentNode.scrollWidth <= table.parentNode.clientWidth")
    lab.page.get_by_role("button", name="Undo").click()
    expect(lab.page.locator(".tw-readout")).to_contain_text("0.1274")
    expect(lab.page.get_by_role("button", name="Undo")).to_be_disabled()


def test_the_numbers_of_many_sites_do_not_hide_them(lab):
    code = "import trapwidgets as tw\ntw.ArrayExplorer(arrangement='triangular', count=37)"
    lab.open(lab.server.write(code))
    viewer = lab.settled()
    numbers = viewer.locator(".tw-numbers span:visible")
    expect(numbers.first).to_have_text("0")
    at_first = numbers.count()
    assert 2 < at_first < 19
    lab.page.mouse.move(*centre(viewer))
    for _ in range(5):
        lab.page.mouse.wheel(0, -300)
    expect(viewer.locator(".tw-numbers span:not([hidden])").nth(at_first + 5)).to_be_attached()


def test_long_work_stops_and_the_code_is_copied(lab):
    page = lab.page
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    lab.open("arrays.ipynb")
    lab.settled()
    lab.control("array").locator("select").select_option("kagome")
    lab.type_into("ions", "19")
    page.get_by_text("Remove spurious traps").click()
    expect(page.locator(".tw-main progress")).to_be_visible()
    page.get_by_role("button", name="Stop").click()
    expect(page.locator(".tw-main")).to_contain_text("Stopped, so there is no verdict")
    lab.tab("Code")
    page.locator(".tw-listing button").last.click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert "tw.ArrayExplorer(" in copied and "suppress=True" in copied
