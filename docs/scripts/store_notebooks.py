"""Run the notebooks that are read without running, and store their figures and numbers.

    ./run notebooks [name ...]

A name is any part of a notebook's path, like `fig1` or `lessons`; by default all are made.
"""

import base64
import html
import io
import os
import re
import runpy
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_output
from PIL import Image

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted(
    path.relative_to(FOLDER).with_suffix("").as_posix()
    for path in FOLDER.rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
STORED = [name for name in NAMES if name.startswith(("paper/", "design/", "lessons/"))]

# Tags for cells whose outputs differ between computers.
TIMED = "timed"  # nothing is stored
TIED = "tied"  # the numbers depend on which of several equal optima is found, and are not compared

WIDGET = "application/vnd.jupyter.widget-view+json"
PAGE = "application/x-trapwidgets-page"  # a view as `save_html` writes it
# Run before a notebook, so that each 3D view also gives its page.
PREAMBLE = f"""
def _with_page(view):
    from trapwidgets.explore.widgets.panels.page import page_of
    view.wait()
    return view._repr_mimebundle_() | {{{PAGE!r}: page_of(view.dispatcher.shown)}}
from trapwidgets.explore.widgets.workbench import Workbench as _Workbench
get_ipython().display_formatter.mimebundle_formatter.for_type(_Workbench, _with_page)
"""
IMAGE = re.compile(r'(?<=<img src="data:image/png;base64,)[^"]*')
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
TOLERANCE = 1e-3
LAST_DIGIT = 0.05  # it may flip in rounding, if it is at most this share of the number
NOISE = 1e-9


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", 4)


def execute(notebook, folder):
    """Run it in place. A warning is an error."""
    # The kernel must choose its own backend, or it shows no figures.
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    notebook.cells.insert(0, new_code_cell(PREAMBLE))
    NotebookClient(
        notebook,
        timeout=900,
        record_timing=False,
        store_widget_state=False,
        resources={"metadata": {"path": folder}},
    ).execute(env=environment)
    del notebook.cells[0]
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "Warning" in output.get("text", ""):
                raise RuntimeError(f"this cell warns:\n{cell.source}\n{output.text}")


def small(picture):
    """The PNG with a palette, which takes a third of the room."""
    image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGBA")
    flat = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    buffer = io.BytesIO()
    few = flat.quantize(96, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def still(data):
    """A picture and a text apart, since a git host shows only one kind of each output."""
    text = data.get("text/plain", "")
    if "image/png" in data:
        yield {"image/png": small(data["image/png"])}
    elif PAGE in data:  # `photograph` has not been here, and only the words count
        yield {"image/png": ""}
    if "text/html" in data and "image/png" in data:
        yield {"text/html": re.sub(r"<img .*?>", "", data["text/html"])}
    elif "text/html" in data:
        yield {"text/html": IMAGE.sub(lambda match: small(match[0]), data["text/html"])}
    elif "image/png" in data:
        if text and not re.match(r"<|\w+\(", text):  # a caption, not a repr
            yield {"text/plain": text}
    elif WIDGET not in data:
        yield {"text/plain": text}


def kept(cell):
    """What is stored of a cell's outputs: no widgets, and no progress bars from stderr."""
    outputs = []
    for output in [] if TIMED in cell.metadata.get("tags", []) else cell.outputs:
        if "data" in output:
            outputs += [new_output("display_data", data) for data in still(output.data)]
        elif output.name == "stdout":
            if not outputs or outputs[-1].output_type != "stream":
                outputs.append(new_output("stream", name="stdout", text=""))
            outputs[-1].text += output.text
    return outputs


def wording(outputs):
    """What a reader sees in stored outputs, as one text."""
    parts = []
    for output in outputs:
        data = output.get("data", {})
        markup = re.sub(r"<style.*?</style>|<.*?>", " ", data.get("text/html", ""), flags=re.DOTALL)
        parts += [output.get("text", ""), data.get("text/plain", ""), html.unescape(markup)]
        pictures = ("image/png" in data) + len(IMAGE.findall(data.get("text/html", "")))
        parts += ["[picture]"] * pictures
    return " ".join(re.sub(r"duality gap of \S+", "duality gap", " ".join(parts)).split())


def same_number(first, second):
    size, apart = max(abs(float(first)), abs(float(second))), abs(float(first) - float(second))
    digit = 10.0 ** min(Decimal(text).as_tuple().exponent for text in (first, second))
    if digit == 1 and size < 100:  # probably a count
        digit = 0
    return size < NOISE or apart <= max(TOLERANCE * size, min(1.001 * digit, LAST_DIGIT * size))


def agree(stored, fresh, numbers=True):
    """Whether two texts have the same words, and the same numbers but for rounding."""
    old, new = NUMBER.split(stored), NUMBER.split(fresh)
    old_words, new_words = ([part.replace(" ", "") for part in parts[::2]] for parts in (old, new))
    return old_words == new_words and (not numbers or all(map(same_number, old[1::2], new[1::2])))


def stale(stored, executed):
    """The stored and the fresh text of each cell in which they disagree."""
    found = []
    for old, new in zip(stored.cells, executed.cells, strict=False):
        if old.cell_type == "code":
            texts = wording(old.outputs), wording(kept(new))
            if not agree(*texts, numbers=TIED not in old.metadata.get("tags", [])):
                found.append(texts)
    return found


def photograph(executed, folder):
    """Give each 3D view the picture that a browser makes of its page."""
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    views = [output.data for output in outputs if PAGE in output.get("data", {})]
    if not views:
        return
    chromium = runpy.run_path(str(FOLDER.parent / "tests/browser/conftest.py"))["chromium"]
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 780, "height": 600})
        for data in views:
            path = Path(folder, "view.html")
            path.write_text(data[PAGE], "utf-8")
            tab.goto(path.as_uri())
            tab.add_style_tag(content=".tw-tools {display: none} .tw-viewer {background: white}")
            picture = tab.locator(".tw-viewer[data-drawn]").screenshot()
            data["image/png"] = base64.b64encode(picture).decode()


def store(name):
    notebook, executed = read(name), read(name)
    with tempfile.TemporaryDirectory() as folder:
        execute(executed, folder)
        photograph(executed, folder)
    for cell, done in zip(notebook.cells, executed.cells, strict=True):
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = kept(done), None
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    path = FOLDER / f"{name}.ipynb"
    path.write_text(nbformat.writes(notebook) + "\n", "utf-8", newline="\n")
    print(f"{name}: {path.stat().st_size / 1000:.0f} kB", flush=True)


def main(parts):
    if unknown := [part for part in parts if not any(part in name for name in STORED)]:
        sys.exit(f"No stored notebook matches {unknown[0]!r}. There are: {', '.join(STORED)}")
    for name in STORED:
        if not parts or any(part in name for part in parts):
            store(name)


if __name__ == "__main__":
    main([part.removesuffix(".ipynb").removeprefix("notebooks/") for part in sys.argv[1:]])
