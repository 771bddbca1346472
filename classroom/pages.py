"""The notebooks as a class gets them."""

import posixpath
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

_HERE = Path(__file__).parent
_NOTEBOOKS = _HERE.parent / "notebooks"
EXPLORERS = {
    "explorer.ipynb": ("Lattices", "Move a slider, and see the best electrode in 3D"),
    "arrays.ipynb": ("Finite arrays", "The same for chains, polygons and pieces of a lattice"),
    "sweeps.ipynb": ("Sweeps", "Curves, maps and trade-offs over many designs"),
}
_LESSONS = [f"lessons/{path.name}" for path in sorted(_NOTEBOOKS.glob("lessons/[0-9]*.ipynb"))]

_EXERCISE = re.compile(r'^check\("([\d.]+)"', re.MULTILINE)
_LINK = re.compile(r"\[([^\]]+)\]\((?!https?:|#)([^)#]+)[^)]*\)")
_NO_CODE = (
    "*On this page you can move the sliders and check your answers. "
    "The steps that need Python are left out.*"
)


def lesson_titles() -> list[tuple[str, str]]:
    """Each lesson's file, and its title without the number."""
    return [(name, _title(name).partition(". ")[2]) for name in _LESSONS]


def write_notebooks(folder: Path) -> None:
    (folder / "lessons").mkdir(parents=True)
    shutil.copy(_HERE / "answers.py", folder / "lessons")  # where their kernels find it
    for name in *EXPLORERS, *_LESSONS:
        notebook = _read(name)
        notebook.metadata.title = _title(name)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = _without_dead_links(cell.source, name)
        home = f"[← All pages]({'../' * name.count('/')}index.ipynb)"
        if name in _LESSONS:
            home += f"\n\n{_NO_CODE}"
            notebook.cells = [new for cell in notebook.cells for new in _in_a_lesson(cell)]
        notebook.cells = [new_markdown_cell(home), *notebook.cells]
        nbformat.write(notebook, folder / name)


def _read(name: str) -> NotebookNode:
    return nbformat.read(_NOTEBOOKS / name, 4)


def _title(name: str) -> str:
    return _read(name).cells[0].source.splitlines()[0].lstrip("# ")


def _without_dead_links(markdown: str, name: str) -> str:
    """Of a link to a file that is not served, only the words remain."""

    def kept(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(name), link[2]))
        return link[0] if target in ("index.ipynb", *EXPLORERS, *_LESSONS) else link[1]

    return _LINK.sub(kept, markdown)


def _in_a_lesson(cell: NotebookNode) -> list[NotebookNode]:
    """An exercise becomes a form. Other code can be unfolded, since the text speaks of it."""
    if cell.cell_type != "code":
        return [cell]
    if exercise := _EXERCISE.search(cell.source):
        return [new_code_cell(f"import answers\nanswers.form({exercise[1]!r}, globals())")]
    listing = f"```python\n{cell.source}\n```"
    fold = f"<details><summary>The cell's Python</summary>\n\n{listing}\n\n</details>"
    return [new_markdown_cell(fold), cell]
