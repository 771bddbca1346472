"""The documents and the set-up files agree with the package."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml

import trapwidgets as tw

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(example, page.name, "exec"), names)
    if page.name == "README.md":  # it ends with a mask whose ions hold
        point = names["point"]
        assert point.holds.tolist() == [True] * 7 and point.design.pattern is None
        assert abs(point.positions - names["array"].positions).max() < 0.4


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_the_readme_lists_every_page():
    for page in PAGES[1:]:
        assert page.relative_to(ROOT).as_posix() in README, page.name


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in tw.__all__:
        assert getattr(tw, name).__doc__ and re.search(rf"`{name}\b", reference), name


def test_conda_and_pip_get_the_same_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    *conda, through_pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))[
        "dependencies"
    ]
    listed = {entry.replace("-base", "") for entry in conda if not entry.startswith("python=")}
    wanted = {*project["dependencies"], *project["optional-dependencies"]["lab"], "pip"}
    assert listed | {*through_pip["pip"]} == wanted


def test_binder_builds_the_same_environment():
    assert (ROOT / "binder/environment.yml").read_bytes() == (ROOT / "environment.yml").read_bytes()


def test_no_file_is_a_link_which_windows_would_turn_into_text():
    folders = "binder", "docs", "notebooks", "tests", "trapwidgets"
    files = [*ROOT.glob("*.*"), *(file for name in folders for file in (ROOT / name).rglob("*"))]
    assert not [file for file in files if file.is_symlink() and not file.name.startswith(".")]
