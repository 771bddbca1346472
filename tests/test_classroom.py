"""What `./run classroom` would serve, and to whom. Nothing listens here."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from classroom import answers
from classroom.pages import write_notebooks
from classroom.server import Classroom
from trapwidgets.lessons.exercises import EXERCISES, Number

from .explore.widgets.user import control, text_of


def configured(*arguments):
    app = Classroom()
    app.parse_command_line(list(arguments))
    return app


def test_only_a_room_is_open_to_others_and_it_has_a_token():
    alone, room = configured(), configured("--room")
    assert (alone.ip, alone.token) == ("localhost", None)
    assert room.ip == "0.0.0.0" and len(room.token) >= 12
    assert room.token != configured("--room").token


def test_the_address_to_hand_out_can_be_pasted():
    app = configured("--room", "--token=a b&c#", "--base_url=class", "--Voila.ip=127.0.0.1")
    assert app.display_url == "http://127.0.0.1:8866/class/?token=a%20b%26c%23"


def test_further_arguments_reach_voila():
    app = configured("--room", "--token=ions", "--port=9000", "--Voila.ip=127.0.0.1")
    assert app.display_url == "http://127.0.0.1:9000/?token=ions"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classroom")
    write_notebooks(folder)
    return folder


def sources(path, kind):
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind)


def test_every_exercise_has_a_form_that_can_build_its_answer(served):
    code = "\n".join(sources(path, "code") for path in sorted(served.glob("lessons/*.ipynb")))
    assert re.findall(r"answers\.form\('(.*?)'", code) == list(EXERCISES)
    no_numbers = {name for name, judge in EXERCISES.items() if not isinstance(judge, Number)}
    assert no_numbers == set(answers._BUILT)


def test_links_lead_only_to_what_is_served(served):
    targets = {
        (path.parent / link).resolve()
        for path in served.rglob("*.ipynb")
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", sources(path, "markdown"))
    }
    assert served / "lessons/2-one-ring.ipynb" in targets
    assert {target for target in targets if not target.exists()} == {served / "index.ipynb"}


def test_the_steps_that_a_room_is_shown_ask_for_no_python(served):
    for path in served.glob("lessons/*.ipynb"):
        hidden = r'<span class="python">.*?</span>|<details>.*?</details>'
        shown = re.sub(hidden, "", sources(path, "markdown"), flags=re.DOTALL)
        assert not re.findall(r"`tw\.|`\w+\(|three dots|[Rr]un (?:the cell|All)", shown), path.name


@pytest.mark.parametrize(
    ("typed", "reply"),
    [
        *((text, "You gave 0.25. Exercise 2.2: right.") for text in ("1/4", "0,25", " 2.5e-1 ")),
        *((text, "Type one number") for text in ("", "1/0", "1/2/2", "0.25 + 0", "<b>")),
        *((text, "out of range") for text in ("1e200", "1e-200", "nan", "inf")),
    ],
)
def test_an_answer_is_one_number_and_never_code(typed, reply):
    form = answers.form("2.2", {})
    control(form, "answer").value = typed
    control(form, "Check").click()
    assert reply in text_of(form)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exercise", "wrong", "right"),
    [("5.4", ["25", "100"], ["19", "100"]), ("6.4", ["134", "60", "0"], ["150", "60", "1"])],
)
def test_a_drive_can_be_answered_in_boxes(served, exercise, wrong, right):
    (path,) = served.glob(f"lessons/{exercise[0]}-*.ipynb")
    notebook = nbformat.read(path, 4)
    typing = f"""
row, reply = answers.form({exercise!r}, globals()).children
for texts in {wrong}, {right}:
    for box, text in zip(row.children, texts):
        box.value = text
    print(reply.value)
"""
    notebook.cells.append(nbformat.v4.new_code_cell(typing))
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    first, second = "".join(output.text for output in notebook.cells[-1].outputs).split("</p>", 1)
    assert "not yet" in first and "right." in second
