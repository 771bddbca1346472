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
STYLE = """
body { max-width: 860px; margin: 0 auto 4em; padding: 0 1em; font: 16px/1.55 system-ui, sans-serif; color: #222 }
nav { padding: 0.7em 0; border-bottom: 1px solid #ddd }
a { color: #2563b8 }
img { max-width: 100% }
iframe { width: 100%; height: 640px; border: 0 }
pre { padding: 0.6em 0.8em; overflow-x: auto; font-size: 13px; line-height: 1.4 }
.highlight pre { background: #f5f6f8; border-radius: 4px }
.output { overflow-x: auto; font-size: 14px }
table { border-collapse: collapse; border: 0; margin: 0.5em 0 }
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
<nav><a href="{up}notebooks/index.html">trapwidgets</a>{download}</nav>
{body}
</body>
</html>
"""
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
    """Markdown as HTML. Links lead to pages, but for notebooks that are only of use when run."""

    def to_page(link):
        is_built = link[2] == "md" or not re.search(r"(explorer|arrays|sweeps)$", link[1])
        return f"]({link[1]}.html" if is_built else link[0]

    parser = MarkdownIt("commonmark").enable("table").use(anchors_plugin, max_level=3)
    parser.use(dollarmath_plugin, renderer=formula, double_inline=True)
    parser.add_render_rule("fence", lambda _, tokens, index, *__: code(tokens[index].content))
    return parser.render(re.sub(r"\]\((?!https?:)([^)#]+)\.(ipynb|md)", to_page, source))


def shown(data):
    if "image/png" in data:
        return f'<img src="data:image/png;base64,{data["image/png"]}" alt="A figure">'
    return data.get("text/html") or f"<pre>{html.escape(data['text/plain'])}</pre>"


def notebook_body(name, path):
    """The stored outputs. A notebook with 3D views is run, and their pages go beside `path`."""
    notebook = storing.read(name)
    executed = storing.read(name)
    if any(HAS_A_SCENE.search(cell.source) for cell in notebook.cells if cell.cell_type == "code"):
        with tempfile.TemporaryDirectory() as folder:
            storing.execute(executed, folder)
    parts = [FIT_FRAMES]
    for number, (cell, run) in enumerate(zip(notebook.cells, executed.cells, strict=True)):
        if cell.cell_type == "markdown":
            parts.append(prose(cell.source))
            continue
        parts.append(code(cell.source))
        pages = [o.data[storing.PAGE] for o in run.outputs if storing.PAGE in o.get("data", {})]
        for output in cell.outputs:
            data = output.get("data") or {"text/plain": output.text}
            if pages and "image/png" in data:
                scene = path.with_name(f"{path.stem}-scene-{number}.html")
                content, end, rest = pages.pop().rpartition("</body>")
                scene.write_text(content + TELL_HEIGHT + end + rest, "utf-8")
                parts.append(f'<iframe src="{scene.name}" title="The trap in 3D"></iframe>')
            else:
                parts.append(f'<div class="output">{shown(data)}</div>')
    return "\n".join(parts)


def write(site, path, body, download=""):
    title = re.search(r"<h\d.*?>(.*?)</h", body, re.DOTALL)[1]
    up = "../" * (len(path.relative_to(site).parts) - 1)
    page = PAGE.format(title=re.sub("<.*?>", "", title), up=up, body=body, download=download)
    path.write_text(page, "utf-8")


def build(site, names=("index", *storing.STORED)):
    hidden = shutil.ignore_patterns(".*", "*.md")
    for folder in "notebooks", "docs":
        shutil.copytree(ROOT / folder, site / folder, ignore=hidden, dirs_exist_ok=True)
    (site / "tests/reference").mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "tests/public-names.txt", site / "tests")  # the manual links to it
    (site / "style.css").write_text(STYLE + HtmlFormatter().get_style_defs(".highlight"), "utf-8")
    redirect = '<!DOCTYPE html><meta http-equiv="refresh" content="0; url=notebooks/index.html">'
    (site / "index.html").write_text(redirect, "utf-8")
    for page in *ROOT.glob("docs/*.md"), ROOT / "tests/reference/README.md":
        path = site / page.relative_to(ROOT).with_suffix(".html")
        write(site, path, prose(page.read_text("utf-8")))
    for name in names:
        path = site / "notebooks" / f"{name}.html"
        download = f' · <a href="{path.stem}.ipynb" download>this page as a notebook</a>'
        write(site, path, notebook_body(name, path), download)
        print(path, flush=True)


if __name__ == "__main__":
    build(Path(sys.argv[1] if sys.argv[1:] else "site").resolve())
