"""Build a static site of the paper's figures, the examples and the lessons, with scenes that turn.

    ./run site [folder]

The folder, by default `site`, can go on any web host. Its pages load nothing from elsewhere.
"""

import html
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

storing = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("store_notebooks.py"))))
ROOT = storing.FOLDER.parent
HAS_A_SCENE = re.compile(r"tw\.(view|Explorer|ArrayExplorer)\(")
SOURCES = ["trapwidgets/method/textbook.py"]  # the pages link to these
EXERCISE = re.compile(r"^check\(", re.MULTILINE)
STYLE = """
.python { display: none }
body { max-width: 860px; margin: 0 auto 4em; padding: 0 1em; font: 16px/1.55 system-ui, sans-serif; color: #222 }
h1 { font-size: min(2em, 7vw); line-height: 1.25 }
nav { padding: 0.7em 0; border-bottom: 1px solid #ddd }
a { color: #2563b8 }
code { overflow-wrap: anywhere }
img { max-width: 100% }
iframe { width: 100%; height: 640px; border: 0 }
pre { padding: 0.6em 0.8em; overflow-x: auto; font-size: 13px; line-height: 1.4 }
.highlight pre { background: #f5f6f8; border-radius: 4px }
.output { overflow-x: auto; font-size: 14px }
table { display: block; overflow-x: auto; border-collapse: collapse; border: 0; margin: 0.5em 0 }
table code { overflow-wrap: normal }
th, td { padding: 3px 9px; border: 0; border-bottom: 1px solid #ddd; text-align: left }
details { margin: 0.6em 0; padding: 0.3em 0.8em; border-left: 3px solid #3b7ad1 }
summary { cursor: pointer }
math[display="block"] { overflow-x: auto; margin: 0.8em 0 }
"""  # noqa: E501
PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="{up}style.css">
</head>
<body>
<nav><a href="{up}notebooks/index.html">trapwidgets</a> ·
<a href="{up}notebooks/index.html#manual">manual</a>{download}</nav>
{body}
</body>
</html>
"""
# In place of what the index says on running the notebooks.
WELCOME = """
This site shows its notebooks with their results, and its [manual](#manual).
You can turn the 3D scenes here. To move the sliders, [install it](../docs/installing.md).

![The explorer: sliders beside an electrode and its traps in 3D](../docs/images/explorer.png)
"""
NEEDS_A_KERNEL = "*The controls need a running notebook: see [installing](../docs/installing.md).*"
ONLY_TO_READ = """*On this page the sliders are pictures, and the steps that need Python are
left out. To try them, [install the package](../../docs/installing.md).*"""
# For a notebook that has neither stored outputs nor a scene.
PICTURES = {"sweeps": "![The same explorer, with another sweep](../docs/images/sweeps.png)"}
# A frame grows to hold its scene's figures. The scene sends its height as a message, since a page
# that was opened from a file may not measure its frames' contents.
TELL_HEIGHT = """<script>
const page = document.documentElement;
new ResizeObserver(() => parent.postMessage(page.offsetHeight + 1, "*")).observe(page);
</script>
"""
FIT_FRAMES = """<script>
addEventListener("message", ({ source, data }) => {
  for (const frame of document.querySelectorAll("iframe")) {
    if (frame.contentWindow === source) frame.style.height = `${Number(data)}px`;
  }
});
</script>"""


def code(source, *_):
    return highlight(source, PythonLexer(), HtmlFormatter())


def formula(latex, options):
    return convert(latex, display="block" if options["display_mode"] else "inline")


def prose(source):
    """Markdown as HTML. Links lead to pages, and those to a folder of notebooks to their index."""
    source = re.sub(r"\]\((?!https?:)([^)#]+)\.(ipynb|md|py)", r"](\1.html", source)
    source = re.sub(r"\]\(([./]*notebooks)/\w+/?\)", r"](\1/index.html)", source)
    parser = MarkdownIt("commonmark").enable("table").use(anchors_plugin, max_level=3)
    parser.use(dollarmath_plugin, renderer=formula, double_inline=True)
    parser.add_render_rule("fence", lambda _, tokens, index, *__: code(tokens[index].content))
    return parser.render(source)


def shown(data):
    if "image/png" in data:
        return f'<img src="data:image/png;base64,{data["image/png"]}" alt="A figure">'
    return data.get("text/html") or f"<pre>{html.escape(data['text/plain'])}</pre>"


def front_body():
    """The index of the notebooks, and the README's tables of the manual's pages."""
    about, _, notebooks = (cell.source for cell in storing.read("index").cells)
    readme = (ROOT / "README.md").read_text("utf-8")
    manual = re.search(r"^## Manual\n(\n(\|.*\n)+)+", readme, re.MULTILINE)[0]
    return prose("\n\n".join([about, WELCOME, notebooks, manual.replace("](docs/", "](../docs/")]))


def framed(page, path):
    """Write a scene's page, and return the frame that shows it."""
    content, end, rest = page.rpartition("</body>")
    path.write_text(content + TELL_HEIGHT + end + rest, "utf-8")
    return f'<iframe src="{path.name}" title="The trap in 3D"></iframe>'


def notebook_body(name, path):
    """The stored outputs. A notebook with 3D views is run, and their pages go beside `path`."""
    notebook = storing.read(name)
    executed = storing.read(name)
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if any(HAS_A_SCENE.search(cell.source) for cell in code_cells):
        with tempfile.TemporaryDirectory() as folder:
            storing.execute(executed, folder)
    parts = [FIT_FRAMES]
    if name.startswith("lessons/"):
        parts.append(prose(ONLY_TO_READ))
    for number, (cell, run) in enumerate(zip(notebook.cells, executed.cells, strict=True)):
        if cell.cell_type == "markdown":
            parts.append(prose(cell.source))
            continue
        if name.startswith("lessons/") and EXERCISE.search(cell.source):
            continue  # nobody can fill it in here
        parts.append(code(cell.source))
        scene = path.with_name(f"{path.stem}-scene-{number}.html")
        pages = [o.data[storing.PAGE] for o in run.outputs if storing.PAGE in o.get("data", {})]
        if name not in storing.STORED and cell is code_cells[0]:  # an explorer
            parts.append(framed(pages.pop(), scene) if pages else prose(PICTURES[name]))
            parts.append(prose(NEEDS_A_KERNEL))
        for output in cell.outputs:
            data = output.get("data") or {"text/plain": output.text}
            if pages and "image/png" in data:
                parts.append(framed(pages.pop(), scene))
            else:
                parts.append(f'<div class="output">{shown(data)}</div>')
    return "\n".join(parts)


def write(site, path, body, download=""):
    title = re.search(r"<h\d.*?>(.*?)</h", body, re.DOTALL)[1]
    up = "../" * (len(path.relative_to(site).parts) - 1)
    page = PAGE.format(title=re.sub("<.*?>", "", title), up=up, body=body, download=download)
    path.write_text(page, "utf-8")


def build(site, names=tuple(storing.NAMES)):
    hidden = shutil.ignore_patterns(".*", "*.md")
    for folder in "notebooks", "docs":
        shutil.copytree(ROOT / folder, site / folder, ignore=hidden, dirs_exist_ok=True)
    (site / "tests/reference").mkdir(parents=True, exist_ok=True)
    (site / "style.css").write_text(STYLE + HtmlFormatter().get_style_defs(".highlight"), "utf-8")
    redirect = '<!DOCTYPE html><meta http-equiv="refresh" content="0; url=notebooks/index.html">'
    (site / "index.html").write_text(redirect, "utf-8")
    others = (ROOT / name for name in ("CHANGELOG.md", "tests/reference/README.md"))
    for page in *ROOT.glob("docs/**/*.md"), *others:
        path = site / page.relative_to(ROOT).with_suffix(".html")
        write(site, path, prose(page.read_text("utf-8")))
    for source in SOURCES:
        path = (site / source).with_suffix(".html")
        path.parent.mkdir(parents=True, exist_ok=True)
        write(site, path, f"<h2>{source}</h2>" + code((ROOT / source).read_text("utf-8")))
    write(site, site / "notebooks/index.html", front_body())
    for name in sorted(set(names) - {"index"}):
        path = site / "notebooks" / f"{name}.html"
        download = f' · <a href="{path.stem}.ipynb" download>as a notebook</a>'
        write(site, path, notebook_body(name, path), download)
        print(path, flush=True)


if __name__ == "__main__":
    build(Path(sys.argv[1] if sys.argv[1:] else "site").resolve())
