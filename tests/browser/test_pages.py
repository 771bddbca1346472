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
BUILT = ["paper/fig3", "lessons/4-linear-program", "sweeps"]
FITS = "(page) => page.scrollWidth <= page.clientWidth"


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
    view = tw.view(design)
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


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    building["build"](folder, [*BUILT, "arrays"])
    return folder


@pytest.fixture
def phone(browser):
    screen = {"width": 360, "height": 740}
    with browser.new_context(offline=True, viewport=screen, has_touch=True) as context:
        yield context.new_page()


def scene_of_fig3(page, site):
    page.goto((site / "notebooks/paper/fig3.html").as_uri())
    page.locator("iframe").scroll_into_view_if_needed()  # until then, it draws nothing
    viewer = page.frame_locator("iframe").locator("[data-drawn]")
    viewer.scroll_into_view_if_needed()
    return viewer


def test_the_site_has_a_scene_and_no_dead_link(offline, site):
    assert blue_share(pixels(scene_of_fig3(offline, site))) > 0.05
    frame = offline.locator("iframe").bounding_box()
    figures = offline.frame_locator("iframe").locator(".tw-text").bounding_box()
    assert figures["y"] + figures["height"] <= frame["y"] + frame["height"]
    assert "<math" in (site / "notebooks/lessons/4-linear-program.html").read_text("utf-8")
    left_out = {site / f"notebooks/{name}.html" for name in building["storing"].NAMES}
    for page in site.rglob("*.html"):
        text = page.read_text("utf-8")
        for link, rest in re.findall(r'<a href="(?!https?:)([^"#]+)(.*?)>', text):
            target = (page.parent / link).resolve()
            assert target.is_file() or target in left_out, (page.name, link)
            assert target.suffix != ".ipynb" or "download" in rest, (page.name, link)


def test_a_lesson_asks_for_nothing_that_needs_a_kernel_and_leads_to_its_source(offline, site):
    offline.goto((site / "notebooks/lessons/4-linear-program.html").as_uri())
    assert not re.search("three dots|Try 30 rings", offline.locator("body").inner_text())
    offline.get_by_role("link", name="textbook.py").click()
    expect(offline.locator("body")).to_contain_text("def maximise")


def test_the_front_page_says_what_it_is_and_leads_to_pages(offline, site):
    offline.goto((site / "index.html").as_uri())
    expect(offline.locator("body")).to_contain_text("designs the electrodes")
    assert "Run All" not in offline.locator("body").inner_text()
    for page in site.glob("docs/**/*.html"):
        link = page.relative_to(site).as_posix()
        assert offline.locator(f"table a[href='../{link}']").count(), link
    offline.get_by_role("link", name="Finite arrays").click()
    expect(offline.frame_locator("iframe").locator(".tw-holds")).to_be_visible()


def test_a_scenes_verdict_names_its_ion_and_drive(offline, site):
    scene_of_fig3(offline, site)
    text = offline.frame_locator("iframe").locator(".tw-text").inner_text()
    assert "curvature κ" in text and "keeps only a cooled ion" in text
    assert re.search(r"For 9Be\+ at 100 V and [\d.]+ MHz", text)


def test_the_wheel_scrolls_past_a_scene_until_that_is_clicked(offline, site):
    viewer = scene_of_fig3(offline, site)
    camera, top = viewer.get_attribute("data-camera"), offline.evaluate("scrollY")
    offline.mouse.move(*centre(viewer))
    offline.mouse.wheel(0, 60)
    offline.wait_for_function("(top) => scrollY >= top + 59", arg=top)
    assert viewer.get_attribute("data-camera") == camera
    viewer.click()
    offline.mouse.wheel(0, 60)
    expect(viewer).not_to_have_attribute("data-camera", camera)


def swipe(page, start, step):
    touch = page.context.new_cdp_session(page).send
    for count in range(8):
        point = {"x": start[0] + count * step[0], "y": start[1] + count * step[1]}
        kind = "touchMove" if count else "touchStart"
        touch("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_on_a_phone_a_scene_has_its_legend_and_turns_and_lets_the_page_scroll(phone, site):
    viewer = scene_of_fig3(phone, site)
    expect(viewer.locator(".tw-legend")).to_be_visible()
    assert phone.frame_locator("iframe").locator("html").evaluate(FITS)
    camera, top = viewer.get_attribute("data-camera"), phone.evaluate("scrollY")
    swipe(phone, centre(viewer), (15, 0))
    expect(viewer).not_to_have_attribute("data-camera", camera)
    swipe(phone, centre(viewer), (0, -20))
    phone.wait_for_function("(top) => scrollY > top + 50", arg=top)


def test_on_a_phone_no_page_scrolls_sideways(phone, site):
    notebooks = [site / f"notebooks/{name}.html" for name in ("index", *BUILT)]
    for page in *site.glob("docs/**/*.html"), *notebooks:
        phone.goto(page.as_uri())
        assert phone.locator("html").evaluate(FITS), page.name
