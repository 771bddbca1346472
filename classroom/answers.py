"""Boxes in place of an exercise's cell. What is typed is read as numbers, and never run."""

import io
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import ipywidgets as ipw
import shapely

import trapwidgets as tw
from trapwidgets.explore.views.summary import paragraphs
from trapwidgets.lessons.exercises import check

Lesson = dict[str, Any]
"""The names that a lesson's cells have defined."""

_LARGEST = 1e30  # far beyond any answer in any unit, and its powers do not overflow


def _as_typed(_: Lesson, number: float) -> float:
    return number


def _frame(_: Lesson, a: float, b: float) -> shapely.Geometry:
    return shapely.box(-b, -b, b, b) - shapely.box(-a, -a, a, a)


def _drive(lesson: Lesson, megahertz: float, voltage: float, bias: float = 0) -> tw.OperatingPoint:
    return tw.OperatingPoint(lesson["design"], "9Be+", voltage, 1e6 * megahertz, bias=bias)


# For the exercises whose answer is no number: what builds it, and the labels of its boxes.
_BUILT: dict[str, tuple[Callable[..., Any], list[str]]] = {
    "2.4": (_frame, ["a", "b"]),
    "5.4": (_drive, ["frequency (MHz)", "voltage (V)"]),
    "6.4": (_drive, ["frequency (MHz)", "voltage (V)", "bias (V)"]),
}


def form(exercise: str, lesson: Lesson) -> ipw.Widget:
    build, labels = _BUILT.get(exercise, (_as_typed, ["answer"]))
    look = {"layout": {"width": "auto"}, "style": {"description_width": "initial"}}
    boxes = [ipw.Text(description=label, continuous_update=False, **look) for label in labels]
    button = ipw.Button(description="Check", layout={"width": "auto"})
    reply = ipw.HTML().add_class("tw-reply")

    def judge(_: Any) -> None:
        reply.value = ""  # the page has wiped it, and would not be sent the same words again
        try:
            numbers = [_number(box) for box in boxes]
            with redirect_stdout(io.StringIO()) as printed:
                check(exercise, build(lesson, *numbers))
            read = "; ".join(f"{number:g}" for number in numbers)
            sentence = f"You gave {read}. {printed.getvalue()}"
        except ValueError as error:
            sentence = str(error)
        reply.value = paragraphs([sentence])

    button.on_click(judge)
    for box in boxes:
        box.observe(judge, "value")
    row = ipw.HBox([*boxes, button], layout={"flex_flow": "row wrap"})
    return ipw.VBox([row, reply]).add_class("tw-answer")


def _number(box: ipw.Text) -> float:
    """A decimal number with a point or a comma, or a fraction of two."""
    text = box.value.replace("−", "-").replace(",", ".")
    numerator, slash, denominator = text.partition("/")
    try:
        number = float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"Type one number beside “{box.description}”, with no unit: such as 0.5, 1/3 or 2e-3."
        ) from None
    if number != 0 and not 1 / _LARGEST < abs(number) < _LARGEST:
        raise ValueError(f"The number beside “{box.description}” is far out of range.")
    return number
