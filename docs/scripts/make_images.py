"""Make the pictures of the README and the manual: `./run images`."""

import runpy
import tempfile
from pathlib import Path

import diagrams
import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
NOTEBOOKS = ROOT / "notebooks"
IMAGES = ROOT / "docs" / "images"
browsing = runpy.run_path(str(ROOT / "tests/browser/conftest.py"))
LAPTOP, Lab, chromium, serve = (browsing[name] for name in ("LAPTOP", "Lab", "chromium", "serve"))
TRADE_OFFS = """import numpy as np
import trapwidgets as tw

sweeper = tw.SweepExplorer(
    lattice=["square", "triangular", "honeycomb", "kagome"],
    height=np.arange(15, 51, 2.5) / 100,
    ion="9Be+",
    unit=40e-6,
    second="lattice",
    quantity="exchange",
    against="depth_ev",
    bound=0.01,
)
sweeper.pick(42)
sweeper.wait(600)
sweeper"""

diagrams.save_all(IMAGES)

for name in "fig1", "fig2":
    notebook = nbformat.read(NOTEBOOKS / "paper" / f"{name}.ipynb", 4)
    target = str(IMAGES / f"{name}.png")
    notebook.cells.append(nbformat.v4.new_code_cell(f"figure.savefig({target!r}, dpi=150)"))
    NotebookClient(notebook).execute()

with tempfile.TemporaryDirectory() as home, serve(Path(home)) as server, chromium() as browser:
    for path, selector in ("explorer", ".tw-bench"), ("paper/fig3", ".tw-viewer"):
        lab = Lab(
            browser.new_page(viewport=LAPTOP | {"height": 1000}, device_scale_factor=1.5), server
        )
        lab.open(f"{path}.ipynb")
        lab.settled()
        lab.page.locator(selector).screenshot(path=IMAGES / f"{Path(path).name}.png")

    lab = Lab(browser.new_page(viewport=LAPTOP | {"width": 1150}, device_scale_factor=1.5), server)
    lab.open(server.write("from trapwidgets import lessons\nlessons.RingTrap()"))
    figure = lab.page.locator(".widget-vbox:has(> .widget-image)")
    figure.screenshot(path=IMAGES / "lesson.png")

    lab = Lab(browser.new_page(viewport={"width": 1600, "height": 1100}), server)
    lab.open(server.write(TRADE_OFFS))
    lab.settled()
    lab.page.locator(".tw-sweep").screenshot(path=IMAGES / "sweeps.png")
