"""Pages that work without a kernel and without a network: saved views, and the site."""

import re
import runpy
from pathlib import Path

import pytest
from playwright.sync_api import expect

import trapwidgets as tw

from .test_in_browser import blue_share, centre, drag, pixels

pytestmark = pytest.mark.slow

building = runpy.run_path(str(Path(__file__).parents[2] / "docs/scripts/make_site.py"))


@pytest.fixture
def offline(browser):
    """A tab that fails the test if it asks the network for anything, or meets an error."""
    troubles = []
    with browser.new_context(offline=True, viewport={"width": 900, "height": 900}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda asked: asked.url.startswith("http") and troubles.append(asked))
        yield page
    assert not troubles


def test_a_saved_view_turns_and_keeps_users_text_as_text(offline, tmp_path):
    name = "</script><img src=x onerror=throw(1)>"
    metal = {name: tw.isolated_ring().electrodes[0]}
    design = tw.evaluate(tw.ElectrodeSet([tw.Site((0, 0, 1))], metal), name)
    view = tw.view(design, auto_drive=True)
    view.save_html(tmp_path / "ring.html")
    view.close()

    offline.goto((tmp_path / "ring.html").as_uri())
    viewer = offline.locator(".tw-viewer[data-drawn]")
    before = pixels(viewer)
    assert blue_share(before) > 0.05 and not offline.locator("img[onerror]").count()
    expect(offline.locator(".tw-legend")).to_contain_text("rf")
    expect(offline.locator("body")).to_contain_text(f"{design.kappa[0]:.4g}")
    list(drag(offline, centre(viewer), [(30, 20), (90, 70)]))
    offline.wait_for_timeout(500)
    assert (abs(pixels(viewer) - before).max(axis=-1) > 0.2).mean() > 0.02


def test_the_site_has_a_scene_and_no_dead_link(offline, tmp_path):
    building["build"](tmp_path, ["paper/fig3", "lessons/4-linear-program"])
    offline.goto((tmp_path / "notebooks/paper/fig3.html").as_uri())
    assert blue_share(pixels(offline.frame_locator("iframe").locator("[data-drawn]"))) > 0.05
    frame = offline.locator("iframe").bounding_box()
    figures = offline.frame_locator("iframe").locator(".tw-text").bounding_box()
    assert figures["y"] + figures["height"] <= frame["y"] + frame["height"]
    assert "<math" in (tmp_path / "notebooks/lessons/4-linear-program.html").read_text("utf-8")
    for page in tmp_path.rglob("*.html"):
        for link in re.findall(r'<a href="(?!https?:)([^"#]+)', page.read_text("utf-8")):
            target = page.parent / link
            assert target.exists() or target.with_suffix(".ipynb").exists(), (page.name, link)
