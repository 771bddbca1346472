"""Views draw, and buttons work, however late their scripts and their state reach the page."""

import pytest
from playwright.sync_api import expect

import trapwidgets as tw

from .test_in_browser import blue_share, pixels

pytestmark = pytest.mark.slow

# As on a busy computer, each widget's script takes longer to load than the 2 s of anywidget.
SLOW_SCRIPTS = """
const wait = "await new Promise((done) => setTimeout(done, 2500));";
const addressOf = URL.createObjectURL;
URL.createObjectURL = (blob) =>
  addressOf(blob.type === "text/javascript" ? new Blob([wait, blob], { type: blob.type }) : blob);
"""
SLOW_KERNEL = """
import time
import trapwidgets as tw
from trapwidgets.explore.widgets.parts.viewer import Viewer

def show_late(*arguments, show=Viewer.show):
    Viewer.show = show
    time.sleep(3)
    show(*arguments)

Viewer.show = show_late
tw.SweepExplorer(lattice="square", height=[0.3, 0.4])
"""
# The page asks for all state at once, and hears of no change until it has made its widgets.
CHANGE_WHILE_THE_PAGE_LOADS = """
import trapwidgets as tw
from comm.base_comm import BaseComm

explorer = tw.Explorer("square", 0.3)
explorer.wait()

def send_after_a_change(comm, data=None, *others, send=BaseComm.send, **options):
    if data and data.get("method") == "update_states":
        explorer.height = 0.5
        explorer.wait()
    send(comm, data, *others, **options)

BaseComm.send = send_after_a_change
explorer
"""


def test_a_slow_page_and_a_slow_kernel_still_draw_and_download(lab):
    page = lab.page
    page.add_init_script(SLOW_SCRIPTS)
    lab.open(lab.server.write(SLOW_KERNEL))
    assert blue_share(pixels(lab.settled())) > 0.05
    expect(page.locator(".tw-chart")).to_have_attribute("data-points", "2")
    page.get_by_role("button", name="Open in an explorer").click()
    lab.tab("Files")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Download the design").click()
    assert tw.load(saving.value.path()).kappa[0] > 0


def test_a_result_that_comes_while_the_page_loads_is_shown(voila):
    name = voila.server.write(CHANGE_WHILE_THE_PAGE_LOADS)
    voila.page.goto(voila.server.url(f"voila/render/{name}"))
    expect(voila.page.locator(".tw-readout")).to_contain_text("0.04162")
    expect(voila.control("z/d").locator("input")).to_have_value("0.5")
    viewer = voila.settled()
    viewer.get_by_role("button", name="Top").click()
    viewer.locator(".tw-main-copy").first.hover()
    expect(viewer.locator(".tw-tip")).to_contain_text("0.0416")
