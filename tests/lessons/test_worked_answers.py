"""Each worked answer passes when it is pasted alone, before and after the lesson's "Try" steps."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

from trapwidgets.explore.widgets.parts.box import WorkingBox

LESSONS = sorted((Path(__file__).parents[2] / "notebooks/lessons").glob("*.ipynb"))

# For each "Try" of a lesson, what a student does: code to run, or (old, new) to change in a cell.
TRIES = {
    "1": [
        ["saddle.time = 12"],
        ["trap.q = 0.1", "trap.q = 0.4"],
        ["trap.q, trap.a = 0.95, 0.1", ("a = 0\n", "a = 0.1\n")],
        [("(0.09,", "(0.18,"), ("friction=0.04", "friction=0.08"), ("q=0.3):", "q=0.6):")],
        [("periods=2", "periods=4")],
        ["ring.launch(energy=0.5)"],
    ],
    "2": [
        [("(0.3, 2), (1, 2)", "(0.05, 2), (1.9, 2)")],
        ["ring.outer = 1.1", "ring.outer = 6"],
        ["ring.inner, ring.outer = 0.68, 3.38"],
    ],
    "3": [
        [("rings(0.08)", f"rings({height})") for height in (0.02, 0.04, 0.14)],
        [("np.arange(1, 400, 2)", "np.arange(1, 2)")],
        ["waves.height = 1.5"],
    ],
    "4": [
        [("6, 121", "6, 31"), ("6, 121", "6, 1001"), ("6, 121", "2, 121")],
        ["program.detune, program.resolution = 0.2, 32"],
        [
            ("disturbance = 0.01", "disturbance = 0.001"),
            "assert sum(bar.get_height() for bar in begun[-1].axes[0].patches) == len(bounds)",
            ("disturbance = 0.01", "disturbance = 0.1"),
            "assert sum(bar.get_height() for bar in begun[-1].axes[0].patches) == len(bounds)",
        ],
    ],
    "5": [
        ["explorer.height = 0.75", "explorer.lattice, explorer.height = 'square', 0.2"],
        ["explorer.lattice, explorer.height, explorer.suppress = 'triangular', 1, True"],
        [("cells = 5", "cells = 3"), ("cells = 5", "cells = 7")],
    ],
    "6": [
        ["drive(346, unit=20e-6), drive(245, voltage=200)"],
        ["view.frequency = 120e6", "view.launch(energy=2e-3)"],
        ["repr(points[0])"],
        ["view.frequency, view.bias = 173e6, 4"],
        [("voltage=30", "voltage=20")],
    ],
}


@pytest.fixture
def variables(monkeypatch):
    """A notebook's variables. `begun` collects the figures that its cells begin."""
    begun = []
    begin = plt.figure

    def figure(*arguments, **options):
        begun.append(begin(*arguments, **options))
        return begun[-1]

    monkeypatch.setattr(plt, "figure", figure)
    variables = {"begun": begun}
    with plt.rc_context():
        yield variables
    plt.close("all")
    for widget in widgets(variables):
        widget.close()


def widgets(variables):
    return [value for value in variables.values() if isinstance(value, WorkingBox)]


def run(code, variables):
    exec(code, variables)
    for widget in widgets(variables):
        widget.wait()


@pytest.mark.slow
@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_each_worked_answer_passes_alone(path, variables, capsys):
    cells = nbformat.read(path, 4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    # An answer may be pasted over its exercise's cell, so it cannot count on that.
    code = [c.source for c in cells if c.cell_type == "code" and "= ...\n" not in c.source]
    answers = re.findall(r"```python\n(.*?)```", prose, re.DOTALL)
    tries = TRIES[path.name[0]]
    assert answers and len(tries) == prose.count("**Try")

    def paste_each():
        for answer in answers:
            exec(answer, dict(variables))
            assert capsys.readouterr().out.endswith(": right.\n"), answer

    for source in code:
        run(source, variables)
    paste_each()
    for steps in tries:
        for step in steps:
            if isinstance(step, tuple):
                old, new = step
                (source,) = (source for source in code if old in source)
                step = source.replace(old, new)
            run(step, variables)
    paste_each()
