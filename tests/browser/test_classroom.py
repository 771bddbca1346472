"""`./run classroom` as students meet it. The server listens on the loopback address alone."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from playwright.sync_api import expect

import trapwidgets as tw

from .conftest import LAPTOP, Lab
from .test_in_browser import blue_share, pixels

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
# Asks the page's own kernel for one thing that it may do, after one that it may not.
RUN_CODE = """async (code) => {
  const { kernelId } = JSON.parse(document.getElementById("jupyter-config-data").textContent);
  const socket = new WebSocket(`ws://${location.host}/api/kernels/${kernelId}/channels`);
  await new Promise((done) => (socket.onopen = done));
  const send = (msg_type, content) => socket.send(JSON.stringify({
    header: { msg_type, msg_id: msg_type, session: "test", username: "", version: "5.3" },
    channel: "shell", parent_header: {}, metadata: {}, content,
  }));
  send("execute_request", { code, silent: false });
  send("comm_info_request", {});
  await new Promise((done) => {
    socket.onmessage = ({ data }) => `${data}`.includes("comm_info_reply") && done();
  });
  socket.close();
}"""


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.1)
    pytest.fail("it never happened")


@contextmanager
def classroom(home, *arguments):
    scratch = home / "tmp"
    scratch.mkdir()
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    for name in "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR":
        environment[name] = str(home / name.lower())
    environment["TMPDIR"] = str(scratch)
    command = [sys.executable, "-m", "classroom", "--Voila.ip=127.0.0.1", "--no-browser"]
    log = home / "server.log"
    with log.open("w") as file:
        process = subprocess.Popen([*command, *arguments], cwd=ROOT, env=environment, stderr=file)

    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"(http://127\.0\.0\.1:\d+)/\S*\n", log.read_text())

    try:
        printed = until(address)
        yield SimpleNamespace(
            origin=printed[1],
            address=printed[0].strip(),
            process=process,
            kernels=psutil.Process(process.pid).children,
        )
    finally:
        process.terminate()
        process.wait(60)
    assert not list(scratch.rglob("*.trap")) and not list(scratch.rglob("*.ipynb"))


@pytest.fixture(scope="module")
def room(browser, tmp_path_factory):
    with classroom(tmp_path_factory.mktemp("room"), "--room") as server:
        yield server


@contextmanager
def student(browser, server):
    with browser.new_context(viewport=LAPTOP) as context:
        tab = Lab(context.new_page(), server)
        yield tab
    assert not tab.outside


@pytest.mark.parametrize("base", ["/", "/class/"])
def test_a_room_asks_for_its_token(browser, tmp_path, base):
    options = "--room", f"--base_url={base}", "--token=q & a"
    with classroom(tmp_path, *options) as room, student(browser, room) as tab:
        page = tab.page
        for path in "voila/render/explorer.ipynb", "voila/render/index.ipynb", "":
            page.goto(room.origin + base + path)
            assert f"{base}login" in page.url
        page.get_by_label("Token").fill("a guess")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("not the token")
        page.get_by_label("Token").fill("q & a")
        page.keyboard.press("Enter")
        expect(page.get_by_role("link")).to_have_count(9)

        page.context.clear_cookies()
        page.goto(room.address)
        expect(page.get_by_role("link")).to_have_count(9)


def test_a_page_that_has_lost_its_kernel_says_so_and_reloads(browser, tmp_path):
    options = "--room", "--base_url=/class/"
    with classroom(tmp_path, *options) as room, student(browser, room) as tab:
        page = tab.page
        page.goto(room.address)
        page.get_by_role("link", name="The linear program").click()
        form, notice = page.locator(".tw-answer").first, page.locator("#lost")
        right = form.get_by_text("Exercise 4.1: right.")
        form.get_by_label("answer").fill("8/2")
        form.get_by_role("button").click()
        right.wait_for()
        notice.wait_for(state="hidden")

        (kernel,) = room.kernels()
        kernel.kill()
        form.get_by_label("answer").fill("5")
        assert not right.count()
        notice.get_by_role("button", name="Reload").click()
        expect(form.get_by_label("answer")).to_have_value("", timeout=90_000)
        notice.wait_for(state="hidden")

        room.process.send_signal(signal.SIGHUP)  # as from a terminal that closes
        notice.wait_for()
        assert room.process.wait(60) == 0


def test_students_work_apart_and_a_closed_page_frees_its_kernel(browser, room, tmp_path):
    with student(browser, room) as staying:
        lesson = staying.page
        lesson.goto(room.address)
        lesson.get_by_role("link", name="One ring").click()
        frame = lesson.locator(".tw-answer").filter(has=lesson.get_by_label("b", exact=True))
        frame.get_by_label("a", exact=True).fill("0.6")
        (kernel,) = room.kernels()

        with student(browser, room) as leaving:
            page = leaving.page
            page.goto(room.address)
            page.get_by_role("link", name="Lattices", exact=True).click()
            leaving.settled()
            tw.save(tw.optimize(tw.Lattice.preset("square", 0.5)), tmp_path / "mine.trap")
            leaving.tab("Files")
            page.locator("input[type=file]").set_input_files(tmp_path / "mine.trap")
            expect(page.locator(".tw-readout")).to_contain_text("0.04162")
            page.evaluate(RUN_CODE, f"open({str(tmp_path / 'written')!r}, 'w')")
            assert not (tmp_path / "written").exists()
            assert len(room.kernels()) == 2

        listing = lesson.request.get(f"{room.origin}/voila/api/contents").json()["content"]
        names = {entry["name"] for entry in listing}
        assert names == {"explorer.ipynb", "arrays.ipynb", "sweeps.ipynb", "lessons"}

        until(lambda: room.kernels() == [kernel])
        frame.get_by_label("b", exact=True).fill("3")
        frame.get_by_role("button", name="Check").click()
        expect(frame).to_contain_text("Exercise 2.4: right.")


def test_without_a_room_it_opens_the_explorer_whose_link_leads_to_the_index(browser, tmp_path):
    with classroom(tmp_path) as server, student(browser, server) as tab:
        tab.page.goto(server.origin)
        assert blue_share(pixels(tab.settled())) > 0.05
        tab.page.get_by_role("link", name="index").click()
        expect(tab.page.get_by_role("link", name="The linear program")).to_be_visible()
