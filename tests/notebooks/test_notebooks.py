"""Every notebook runs from top to bottom, its answers hold, and its numbers are right."""

import inspect
import re
import runpy
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook, new_output

from trapwidgets.lessons.exercises import EXERCISES

SCRIPT = Path(__file__).parents[2] / "docs/scripts/store_notebooks.py"
storing = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
FOLDER, NAMES, STORED, read = storing.FOLDER, storing.NAMES, storing.STORED, storing.read
LESSONS = [name for name in NAMES if name.startswith("lessons/")]
MAX_BYTES = 200_000
# These open unfolded, at a height from which the student must slide to the answer.
BEFORE_THEIR_ANSWER = "WaveDecay(height=0.15)", 'Explorer("triangular", height=0.5'

CHECKS = Path(__file__).with_name("checks")


def run_checks(path, function, variables):
    """Call a function of that file with the variables that it names. This runs in the kernel."""
    import inspect
    import runpy

    check = runpy.run_path(path)[function]
    check(*(variables[name] for name in inspect.signature(check).parameters))


def checking_cell(name):
    """For "lessons/2-one-ring", a cell that calls `check_one_ring` of checks/lessons.py."""
    folder, _, stem = name.rpartition("/")
    path = CHECKS / f"{folder or 'explorers'}.py"
    function = "check_" + stem.lstrip("0123456789-").replace("-", "_")
    call = f"run_checks({str(path)!r}, {function!r}, globals())"
    return new_code_cell(f"{inspect.getsource(run_checks)}\n{call}")


def sources(notebook, kind):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == kind)


def worked_answers(notebook):
    return re.findall(r"```python\n(.*?)```", sources(notebook, "markdown"), re.DOTALL)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_notebook(name, tmp_path):
    notebook = read(name)
    answers = [new_code_cell(answer) for answer in worked_answers(notebook) if name in LESSONS]
    notebook.cells += answers
    if name != "index":
        notebook.cells.append(checking_cell(name))
    storing.execute(notebook, tmp_path)
    for answer in answers:
        assert storing.wording(storing.kept(answer)).endswith(": right."), answer.source
    if name in STORED:
        assert not storing.stale(read(name), notebook), f"stale: ./run notebooks {name}"


@pytest.mark.parametrize("name", NAMES)
def test_links_lead_somewhere_and_the_index_leads_here(name):
    for link in re.findall(r"\]\(([^)]+\.(?:ipynb|md))\)", sources(read(name), "markdown")):
        assert ((FOLDER / name).parent / link).exists()
    assert name == "index" or f"({name}.ipynb)" in sources(read("index"), "markdown")


@pytest.mark.parametrize("name", sorted({*NAMES} - {*STORED}))
def test_a_widget_notebook_is_stored_without_outputs(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_notebook_is_small_and_has_a_picture_and_no_trace_of_its_run(name):
    notebook, path = read(name), FOLDER / f"{name}.ipynb"
    nbformat.validate(notebook)
    assert path.stat().st_size < MAX_BYTES
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data") or [output.get("name")]}
    assert kinds <= {"image/png", "text/html", "text/plain", "stdout"}
    assert "[picture]" in storing.wording(outputs)
    assert notebook.metadata.keys() == {"kernelspec", "language_info"}
    for cell in notebook.cells:
        assert cell.metadata.keys() <= {"tags"} and not cell.get("execution_count")
        assert storing.TIMED not in cell.metadata.get("tags", []) or not cell.outputs
    assert not re.search(r"Warning|it/s|/tmp|/home|/Users|:\\", storing.wording(outputs))


@pytest.mark.parametrize("name", LESSONS)
def test_each_exercise_is_left_open_and_has_a_folded_answer(name):
    notebook, number = read(name), name.removeprefix("lessons/")[0]
    exercises = [exercise for exercise in EXERCISES if exercise.startswith(number)]
    prose, code = sources(notebook, "markdown"), sources(notebook, "code")
    assert len(exercises) >= 4 and re.findall(r'= \.\.\.\ncheck\("(.*?)"', code) == exercises
    assert re.findall(r'check\("(.*?)"', "".join(worked_answers(notebook))) == exercises
    # Markdown within a fold is rendered only after a blank line.
    unfolded = re.sub(r"<details><summary>[^<]*</summary>\n\n.*?</details>", "", prose, flags=re.S)
    assert "```" not in unfolded and "<details" not in unfolded
    assert min(prose.count(f"**{step}") for step in ("Predict", "Try", "Explain")) >= 3


def printing(text, tags=()):
    outputs = [new_output("stream", name="stdout", text=text)]
    return new_notebook(cells=[new_code_cell(outputs=outputs, metadata={"tags": list(tags)})])


@pytest.mark.parametrize(
    ("stored", "fresh", "is_stale"),
    [
        ("κ = 0.2978", "κ = 0.2979", False),
        ("12 meV", "12.1 meV", False),
        ("148 meV", "149 meV", False),
        ("[ 0.  1e-17]", "[-0. -3.2e-16]", False),
        ("a duality gap of 0.", "a duality gap of 2e-07.", False),
        ("κ = 0.2978", "κ = 0.2988", True),
        ("q = 0.3", "q = 0.4", True),
        ("24 nulls", "25 nulls", True),
        ("2.81 V", "-2.81 V", True),
        ("1e-17", "1e-05", True),
        ("2.06 meV", "2.06 µeV", True),
        ("0.5", "nan", True),
        ("", "0.5", True),
    ],
)
def test_a_changed_number_is_stale_and_rounding_is_not(stored, fresh, is_stale):
    assert bool(storing.stale(printing(stored), printing(fresh))) == is_stale


def test_tied_numbers_may_differ_but_not_their_words():
    stored = printing("8 patches differ", [storing.TIED])
    assert not storing.stale(stored, printing("12 patches differ"))
    assert storing.stale(stored, printing("8 cells differ"))


def test_a_changed_table_or_a_lost_picture_is_stale():
    stored = read("paper/fig3")
    assert not storing.stale(stored, stored)
    changed = nbformat.reads(nbformat.writes(stored).replace("1.61803", "1.62803"), 4)
    assert len(storing.stale(stored, changed)) == 1
    bare = deepcopy(stored)
    bare.cells[1].outputs = []
    assert len(storing.stale(stored, bare)) == 1


@pytest.mark.slow
def test_a_warning_keeps_a_notebook_from_being_stored(tmp_path):
    notebook = new_notebook(cells=[new_code_cell("import warnings; warnings.warn('no trap')")])
    with pytest.raises(RuntimeError, match="no trap"):
        storing.execute(notebook, tmp_path)


@pytest.mark.parametrize("name", LESSONS)
def test_no_answer_shows_right_under_its_prediction(name):
    for question, answer in pairwise(read(name).cells):
        if any(widget in answer.source for widget in BEFORE_THEIR_ANSWER):
            continue
        if "**Predict" in question.source and answer.cell_type == "code":
            shown = [output.get("data", {}).get("text/html", "") for output in answer.outputs]
            assert all(markup.startswith("<details>") for markup in shown), answer.source


@pytest.mark.slow
def test_a_check_that_fails_in_the_kernel_fails_here(tmp_path):
    wrong = "import trapwidgets as tw\nexplorer = tw.Explorer('square', 0.4)"
    notebook = new_notebook(cells=[new_code_cell(wrong), checking_cell("explorer")])
    with pytest.raises(CellExecutionError, match="AssertionError"):
        storing.execute(notebook, tmp_path)
