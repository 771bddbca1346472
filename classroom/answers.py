"""Boxes in place of an exercise's cell. What is typed is read as numbers, and never run."""

import io
import math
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


def _as_typed(_: Lesson, number: float) -> float:
    return number


def _frame(_: Lesson, a: float, b: float) -> shapely.Geometry:
    return shapely.box(-b, -b, b, b) - shapely.box(-a, -a, a, a)


def _point(lesson: Lesson, voltage: float, frequency: float) -> tw.OperatingPoint:
    return tw.OperatingPoint(lesson["design"], "9Be+", voltage, frequency, 40e-6)


def _drive(lesson: Lesson, megahertz: float, voltage: float, bias: float) -> tw.OperatingPoint:
    return lesson["drive"](megahertz, voltage=voltage, bias=bias)


# For the exercises whose answer is no number: what builds it, and the labels of its boxes.
_BUILT: dict[str, tuple[Callable[..., Any], list[str]]] = {
    "2.4": (_frame, ["a", "b"]),
    "5.4": (_point, ["voltage (V)", "frequency (Hz)"]),
    "6.4": (_drive, ["frequency (MHz)", "voltage (V)", "bias (V)"]),
}


def form(exercise: str, lesson: Lesson) -> ipw.Widget:
    build, labels = _BUILT.get(exercise, (_as_typed, ["answer"]))
    look = {"layout": {"width": "auto"}, "style": {"description_width": "initial"}}
    boxes = [ipw.Text(description=label, continuous_update=False, **look) for label in labels]
    button = ipw.Button(description="Check", layout={"width": "auto"})
    reply = ipw.HTML()

    def judge(_: Any) -> None:
        try:
            answer = build(lesson, *(_number(box) for box in boxes))
            with redirect_stdout(io.StringIO()) as printed:
                check(exercise, answer)
            sentence = printed.getvalue()
        except ValueError as error:
            sentence = str(error)
        reply.value = paragraphs([sentence])

    button.on_click(judge)
    for box in boxes:
        box.observe(judge, "value")
    row = ipw.HBox([*boxes, button], layout={"flex_flow": "row wrap"})
    return ipw.VBox([row, reply]).add_class("tw-answer")


def _number(box: ipw.Text) -> float:
    try:
        number = float(box.value.replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"Type one number beside “{box.description}”, such as 0.5 or 25e6.")
    return number
