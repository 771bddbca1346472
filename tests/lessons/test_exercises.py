"""A wrong answer earns a hint and no error. test_worked_answers.py runs the worked ones."""

import re

import numpy as np
import pytest
import shapely
from shapely.affinity import translate

import trapwidgets as tw
from trapwidgets.lessons.exercises import EXERCISES, Number, check

NUMBERS = {name: judge for name, judge in EXERCISES.items() if isinstance(judge, Number)}


@pytest.fixture
def said(capsys):
    def say(exercise, answer):
        check(exercise, answer)
        return capsys.readouterr().out

    return say


@pytest.mark.parametrize("exercise", EXERCISES)
def test_no_answer_and_nonsense_do_not_stop_a_notebook(said, exercise):
    assert "is open" in said(exercise, ...)
    for answer in None, "0.3", [1, 2], np.ones(3), np.nan, 1j, 0, 1e200, 10**400, shapely.Polygon():
        assert "not yet. " in said(exercise, answer)


@pytest.mark.parametrize("exercise", NUMBERS)
def test_a_number_must_be_close_and_each_slip_has_its_own_hint(said, exercise):
    number = NUMBERS[exercise]
    assert "right." in said(exercise, np.array([number.value]))
    right = sorted([number.value, *number.others], key=abs)
    for wrong in 0.9 * right[0], 1.1 * right[-1], -1.5 * number.value:
        assert number.hint in said(exercise, wrong)
    for slip, hint in number.slips.items():
        assert hint in said(exercise, slip)


# As a student would write them down, from the formula, the figure, the explorer or the paper.
RIGHT = {
    "1.1": (0.22, 0.223),
    "1.2": (0.908, 0.91),
    "1.3": (0.2, 0.201),
    "1.4": (0.37, 0.367),
    "1.5": (34, 34.4),
    "2.1": (1.8, 1.79),
    "2.2": (0.25,),
    "2.3": (5, 4.98),
    "2.5": (92, 92.3),
    "3.1": (13, 13.1),
    "3.2": (13, 14, 13.5),
    "3.3": (0.026, 0.027, 0.0263, 0.0265),
    "3.4": (67, 67.2),
    "3.5": (0.55, 0.56, 0.556),
    "3.6": (0.42, 0.43, 0.44),
    "3.7": (0.85, 0.9, 0.95),
    "3.8": (1, 0.99, 1.01),
    "4.1": (4,),
    "4.2": (1,),
    "4.3": (24,),
    "4.4": (3.3, 3.28),
    "4.5": (-1,),
    "5.1": (3,),
    "5.2": (17, 18, 17.5, 18.3),
    "5.3": (3.6, 3.62, 4),
    "6.1": (120, 122, 122.3),
    "6.2": (0.23, 0.229),
    "6.3": (2.4, 2.39),
    "6.5": (8,),
}


@pytest.mark.parametrize("exercise", NUMBERS)
def test_a_rightly_rounded_answer_is_right_and_its_inverse_is_named(said, exercise):
    for answer in RIGHT[exercise]:
        assert said(exercise, answer).endswith(": right.\n"), answer
    value = NUMBERS[exercise].value
    if abs(value) != 1:
        assert "inverse" in said(exercise, float(f"{1 / value:.2g}"))


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [("1.1", 0.2), ("1.2", 0.9), ("1.4", 0.4), ("3.3", 0.03), ("6.1", 100)],
)
def test_one_right_digit_is_close(said, exercise, answer):
    assert said(exercise, answer).endswith("not yet. Close: give more digits.\n")


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [("1.1", 0.3), ("3.1", 14), ("3.2", 15), ("4.1", 5), ("4.3", 20), ("5.2", 19), ("6.1", 130)],
)
def test_a_wrongly_rounded_answer_is_wrong(said, exercise, answer):
    assert NUMBERS[exercise].hint in said(exercise, answer)


@pytest.mark.parametrize(
    ("exercise", "answer", "hint"),
    [
        ("1.5", 3.4e-8, "in m. Give it in nm"),
        ("1.5", 0.034, "in µm. Give it in nm"),
        ("2.2", 25, "in percent. Give it as a plain number"),
        ("2.5", 0.092, "in eV. Give it in meV"),
        ("2.5", 1.5e-20, "in joules. Give it in meV"),
        ("3.1", 0.13, "a fraction. Give it in percent"),
        ("4.4", 0.033, "a fraction. Give it in percent"),
        ("5.2", 0.175, "a fraction. Give it in percent"),
        ("5.2", 0.183, "a fraction. Give it in percent"),
        ("5.3", 0.036, "a fraction. Give it in percent"),
        ("6.1", 122e6, "in Hz. Give it in MHz"),
        ("6.1", 7.7e8, "in rad/s. Give it in MHz"),
        ("6.3", 2400, "in mK. Give it in K"),
    ],
)
def test_a_wrong_unit_is_named(said, exercise, answer, hint):
    assert hint in said(exercise, answer)


@pytest.mark.parametrize(
    ("exercise", "answer", "hint"),
    [
        ("1.4", 14.5, "(2π)² too large"),
        ("1.4", 2.3, "2π too large"),
        ("1.5", 1360, "(2π)² too large"),
        ("2.5", 3640, "(2π)² too large"),
        ("3.2", np.exp(2**0.5 - 1), "2π over the wavelength"),
        ("3.3", 1.5**2 * np.exp(-(0.5**0.5)), "2π over the wavelength"),
        ("6.1", 770, "2π too large"),
        ("6.1", 19.4, "2π too small"),
    ],
)
def test_a_forgotten_two_pi_is_named(said, exercise, answer, hint):
    assert hint in said(exercise, answer)


def test_no_hint_for_a_number_speaks_of_python():
    hints = [hint for number in NUMBERS.values() for hint in (number.hint, *number.slips.values())]
    assert not re.search(r"`|tw\.|NaN|=True", " ".join(hints))


def test_an_unknown_exercise_is_an_error():
    with pytest.raises(ValueError, match="exercise"):
        check("9.9", 1)


def frame(inner, outer):
    return shapely.box(-outer, -outer, outer, outer) - shapely.box(-inner, -inner, inner, inner)


@pytest.mark.parametrize(
    ("shape", "hint"),
    [
        (tw.isolated_ring().electrodes[0], "four corners"),
        (shapely.box(-3, -3, 3, 3), "one hole"),
        (translate(frame(0.6, 3), 0.3), "around (0, 0)"),
        (shapely.box(-6, -1, 6, 1) - shapely.box(-0.6, -0.6, 0.6, 0.6), "squares"),
        (frame(0.7, 3.4), "z = 1.14. That grows with the frame, so scale it"),
        (frame(6, 30), "z = 9.8"),
        (frame(0.9, 1.8), "b/a = 2.0. Raise"),
        (frame(0.45, 5), "b/a = 11.1. Lower"),
    ],
)
def test_a_frame_is_told_what_it_lacks(said, shape, hint):
    assert hint in said("2.4", shape)


@pytest.mark.parametrize(("inner", "outer"), [(0.7, 3.4), (1, 2), (0.01, 0.5), (20, 21)])
def test_the_hints_lead_to_a_right_frame(said, inner, outer):
    for _ in range(30):
        hint = said("2.4", frame(inner, outer))
        if found := re.search(r"z = (\S+)\. ", hint):
            inner, outer = np.array([inner, outer]) / float(found[1])
        elif "not yet" in hint:
            outer *= 1.3 if "Raise" in hint else 0.8
    assert hint.endswith(": right.\n")


@pytest.fixture(scope="module")
def triangular():
    return tw.optimize(tw.Lattice.preset("triangular", 0.75), 120)


@pytest.fixture(scope="module")
def square():
    return tw.optimize(tw.Lattice.preset("square", 0.5), 120)


@pytest.mark.parametrize(
    ("megahertz", "hint"),
    [(25, "Where is an ion lost"), (12, "less hard"), *((f, ": right.") for f in (14.6, 15, 20.5))],
)
def test_a_drive_is_right_in_all_the_window_and_else_told_the_way(
    said, triangular, megahertz, hint
):
    assert hint in said("5.4", tw.OperatingPoint(triangular, "9Be+", 100, 1e6 * megahertz, 40e-6))


def test_megahertz_in_place_of_hertz_are_named(said, triangular):
    with pytest.warns(UserWarning, match="hertz"):
        point = tw.OperatingPoint(triangular, "9Be+", 100, 19, 40e-6)
    assert "MHz in place of Hz" in said("5.4", point)


@pytest.mark.parametrize(
    ("megahertz", "voltage", "bias", "hint"),
    [
        (134, 100, 1.35, "100 V: keep to the limits"),
        (120, 60, 1, "drive faster, to keep to the limits"),
        (134, 60, 0, "raise the bias"),
        (150, 60, 0.5, "raise the bias"),
        (138, 60, 1, "heating sets that depth: drive faster"),
        (170, 60, 1, "drive slower"),
        (134, 30, 0, "Drive harder"),
        (134, 60, 2, "too much"),
        (134, 60, 3, "pushes them out: lower it"),
        (134, 60, -5, "pushes them out: raise"),
        (134, 0.5, 0, "does not hold its ions. Drive harder"),
        (2000, 60, 0, "drive slower"),
        (150e6, 60, 1, "Hz in place of MHz"),
        (150e3, 60, 1, "150 GHz. Check its unit"),
    ],
)
def test_a_biased_drive_is_told_which_demand_it_misses(
    said, square, megahertz, voltage, bias, hint
):
    point = tw.OperatingPoint(square, "9Be+", voltage, 1e6 * megahertz, 40e-6, bias=bias)
    assert hint in said("6.4", point)


@pytest.mark.slow
@pytest.mark.parametrize("start", [(134, 60, 0), (134, 60, 2), (200, 60, -0.5), (100, 30, 0.5)])
def test_the_hints_lead_to_a_right_drive(said, square, start):
    steps = {
        "faster": (4, 0, 0),
        "slower": (-4, 0, 0),
        "all 60 V": (0, 10, 0),
        "raise the bias": (0, 0, 0.1),
        "lower it": (0, 0, -0.1),
    }
    setting = np.array(start, float)
    for _ in range(40):
        megahertz, voltage, bias = setting
        point = tw.OperatingPoint(square, "9Be+", voltage, 1e6 * megahertz, 40e-6, bias=bias)
        hint = said("6.4", point)
        if hint.endswith(": right.\n"):
            return
        (step,) = (step for words, step in steps.items() if words in hint)
        setting += step
    pytest.fail(f"still at {setting}: {hint}")
