"""Real Jupyter servers on loopback, under a hub's base URL, and Chromium to look at them."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
BASE_URL = "/user/someone/"
LAPTOP = {"width": 1366, "height": 768}
CHROMIUM_FLAGS = [
    "--use-angle=swiftshader-webgl",  # as without a GPU: the page itself does not go through it
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--disable-component-update",
]


def find_chromium():
    names = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None)


class Server:
    def __init__(self, folder, port, token):
        self.folder, self.token = folder, token
        self.origin = f"http://127.0.0.1:{port}"

    def url(self, path):
        return f"{self.origin}{BASE_URL}{path}{'&' if '?' in path else '?'}token={self.token}"

    def write(self, *cells):
        """A new notebook with these code cells; returns its name."""
        name = f"{secrets.token_hex(4)}.ipynb"
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
        cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), self.folder / name)
        return name


@contextmanager
def serve(home, app="jupyterlab"):
    """JupyterLab or Voilà on a copy of the notebooks, with no display and no user settings."""
    folder = Path(shutil.copytree(NOTEBOOKS, home / "notebooks"))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    options = {
        "jupyterlab": [
            f"--ServerApp.base_url={BASE_URL}",
            f"--IdentityProvider.token={token}",
            "--ServerApp.ip=127.0.0.1",
            "--ServerApp.allow_root=True",
            "--ServerApp.tornado_settings={'websocket_max_message_size': 1000000}",  # as on hubs
            "--LabApp.expose_app_in_browser=True",
            "--LabApp.news_url=None",
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
            "--LabApp.extension_manager=readonly",
        ],
        "voila": [f"--base_url={BASE_URL}", f"--token={token}", "--Voila.ip=127.0.0.1"],
    }[app]
    environment = {
        key: value for key, value in os.environ.items() if key not in ("DISPLAY", "MPLBACKEND")
    }
    for name in "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        environment[name] = str(home / name.lower())
    settings = home / "jupyter_config_dir/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    command = [sys.executable, "-m", app, "--no-browser", f"--port={port}", *options]
    with (home / "server.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert process.poll() is None, (home / "server.log").read_text()
            time.sleep(0.1)
        yield Server(folder, port, token)
    finally:
        process.terminate()
        process.wait(60)


class Lab:
    """One browser tab, which may talk to the server and to nothing else."""

    def __init__(self, page, server):
        self.page, self.server, self.errors, self.outside = page, server, [], []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.route(
            lambda url: url.startswith("http") and not url.startswith(server.origin), self._refuse
        )

    def _refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def open(self, name):
        self.page.goto(self.server.url(f"lab/workspaces/{secrets.token_hex(4)}/tree/{name}?reset"))
        self.page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget"
            "?.sessionContext?.session?.kernel?.status == 'idle'"
        )
        self.run_all()

    def command(self, name, **arguments):
        self.page.evaluate(
            "async ([n, a]) => { await jupyterapp.commands.execute(n, a) }", [name, arguments]
        )

    def run_all(self):
        self.command("notebook:run-all-cells")
        self.page.evaluate("jupyterapp.shell.currentWidget.content.outerNode.scrollTo(0, 0)")

    def settled(self, index=0):
        """The 3D view, once it has drawn a picture and is no longer busy."""
        viewer = self.page.locator(".tw-viewer[data-drawn]").nth(index)
        viewer.and_(self.page.locator("[data-busy='']")).wait_for(state="attached")
        self.page.evaluate(
            "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        return viewer

    def control(self, label):
        """A box, a menu, or a slider with its box."""
        labelled = f'.widget-inline-hbox:has(> label:text-is("{label}"))'
        return self.page.locator(
            f'.tw-slider:has(label:text-is("{label}")):visible, {labelled}:visible'
        ).first

    def type_into(self, label, text):
        self.control(label).locator("input").fill(text)
        self.page.keyboard.press("Enter")

    def tab(self, title, index=0):
        self.page.locator(f".tw-side .lm-TabBar-tabLabel:text-is('{title}')").nth(index).click()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        reason = "Chromium is not on PATH; install it, or name it in the CHROMIUM variable"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def jupyterlab(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("lab")) as server:
        yield server


@pytest.fixture
def lab(browser, jupyterlab):
    with browser.new_context(viewport=LAPTOP) as context:
        tab = Lab(context.new_page(), jupyterlab)
        yield tab
        tab.page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    assert not tab.outside


@pytest.fixture
def voila(browser, tmp_path):
    with serve(tmp_path, "voila") as server, browser.new_context(viewport=LAPTOP) as context:
        yield Lab(context.new_page(), server)
