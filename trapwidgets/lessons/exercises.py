"""Checks for the exercises of the course. They print a hint, and never raise for a wrong answer."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import isclose
from numbers import Real
from typing import Any

import numpy as np
import shapely
from scipy import constants

from trapwidgets.checks import one_of
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.given.evaluate import evaluate
from trapwidgets.method.layouts.finite import FiniteArray
from trapwidgets.method.layouts.site import Site
from trapwidgets.wording import number, quantity

# For each unit of an answer, how much larger the number is in others.
_OTHER_UNITS: dict[str, dict[str, float]] = {
    "as a plain number": {"in percent": 100},
    "in percent": {"a fraction": 0.01},
    "in nm": {"in µm": 1e-3, "in mm": 1e-6, "in m": 1e-9},
    "in meV": {"in µeV": 1e3, "in eV": 1e-3, "in joules": 1e-3 * constants.e},
    "in MHz": {"in Hz": 1e6, "in kHz": 1e3, "in GHz": 1e-3, "in rad/s": 2e6 * np.pi},
    "in K": {"in mK": 1e3},
}
_POWERS_OF_TWO_PI = {
    1: "2π too large",
    2: "(2π)² too large",
    -1: "2π too small",
    -2: "(2π)² too small",
}
_LARGEST: Any = sys.float_info.max
_DEEP = 3.5e-3  # eV, as exercise 6.4 asks
_STIFF = 4e6  # Hz
_WAVENUMBER = "A wavenumber is 2π over the wavelength."


@dataclass(frozen=True)
class Number:
    """An answer to be met within a relative `tolerance`, or rounded to two digits.

    `slips` has hints for this exercise's own errors, and `others` are values that are right too.
    A count has the tolerance 0. `is_angular` says that an angular frequency enters the answer.
    """

    value: float
    tolerance: float
    hint: str
    slips: Mapping[float, str] = field(default_factory=dict)
    unit: str = "as a plain number"
    others: tuple[float, ...] = ()
    is_angular: bool = False

    def __call__(self, answer: Any) -> str:
        if isinstance(answer, np.ndarray) and answer.size == 1:
            answer = answer.item()
        if not isinstance(answer, Real) or not -_LARGEST < answer < _LARGEST:
            return f"Give one finite number, {self.unit}."
        given = float(answer)
        for value, hint in self._expected():
            is_near = abs(given - value) <= self.tolerance * abs(value)
            if is_near or _is_rounded(given, value, digits=2):
                return hint
        if self.tolerance and _is_rounded(given, self.value, digits=1):
            return "Close: give more digits."
        return self.hint

    def _expected(self) -> Iterator[tuple[float, str]]:
        """The numbers that a student may come to, each with its hint. The first to fit counts."""
        right = (self.value, *self.others)
        yield from ((value, "") for value in right)
        yield from self.slips.items()
        for value in right:
            for unit, factor in _OTHER_UNITS[self.unit].items():
                yield factor * value, f"That is {unit}. Give it {self.unit}."
            yield 1 / value, "That is the inverse."
        if self.is_angular:
            for power, fault in _POWERS_OF_TWO_PI.items():
                hint = f"That is {fault}. An angular frequency is 2π times the frequency."
                yield (2 * np.pi) ** power * self.value, hint


def _is_rounded(given: float, value: float, digits: int) -> bool:
    """Whether `given` is `value` to so many significant digits. A half may go either way."""
    roundings = (float(f"{value * nudge:.{digits}g}") for nudge in (1 - 1e-9, 1 + 1e-9))
    return any(isclose(given, rounding) for rounding in roundings)


def _frame(shape: Any) -> str:
    if not isinstance(shape, shapely.Polygon) or not shape.is_valid or len(shape.interiors) != 1:
        return "Give a frame with one hole: a square minus a smaller square."
    if any(len(outline.coords) > 5 for outline in (shape.exterior, *shape.interiors)):
        return "Each outline may have four corners at most."
    design = evaluate(FiniteArray([Site((0, 0, 1))]), shape)
    if np.linalg.norm(design.nulls[0] - (0, 0, 1)) <= 0.05 and design.kappa[0] > 0.28:
        return ""

    outer, hole = map(shapely.Polygon, (shape.exterior, *shape.interiors))
    for box in outer, hole:
        if not np.allclose(np.abs(box.bounds), np.sqrt(box.area) / 2):
            return "Make both outlines squares around (0, 0), with their sides along x and y."
    # On the axis, the null is where the potential is largest, however far from the site that is.
    heights = np.geomspace(0.1 * np.sqrt(hole.area), np.sqrt(outer.area), 2000)
    height = heights[design.field.potential(np.outer(heights, (0, 0, 1))).argmax()]
    if abs(height - 1) > 0.045:  # short of 0.05 by more than the steps between those heights
        return f"Its null is at z = {height:.3g}. That grows with the frame, so scale it."
    ratio = np.sqrt(outer.area / hole.area)
    kappa = number(design.kappa[0], 4)
    change = "Raise" if ratio < 5 else "Lower"
    return f"κ is {kappa}, with b/a = {ratio:.1f}. {change} that to the best ring's."


def _no_drive(point: Any) -> str:
    """Why this is no drive at a radio frequency, or ""."""
    if not isinstance(point, OperatingPoint):
        return "Give a tw.OperatingPoint."
    drive = f"That is a drive of {quantity(point.frequency, 'Hz')}."
    if point.frequency < 1e3:
        return f"{drive} Did you give MHz in place of Hz?"
    if point.frequency > 1e12:
        return f"{drive} Did you give Hz in place of MHz?"
    if not 1e6 <= point.frequency <= 5e9:
        return f"{drive} Check its unit: such traps take tens or hundreds of MHz."
    return ""


def _only_the_sites_stable(point: Any) -> str:
    if hint := _no_drive(point):
        return hint
    if not len(point.spurious):
        return "Use the design that still has its spurious nulls, and no bias."
    if not point.stable.all():
        return f"At q = {number(point.q.max())} the sites are lost too. Drive less hard."
    if point.spurious.stable.any():
        q = number(point.spurious.q.min())
        return f"The spurious traps have q = {q}. Where is an ion lost?"
    return ""


def _deep_and_stiff(point: Any) -> str:
    if hint := _no_drive(point):
        return hint
    if point.design.layout.cell is None:
        return "Use the lattice."
    if point.voltage > 60:
        return f"It has {point.voltage:.3g} V: keep to the limits."
    if point.q.max() > 0.305:
        return f"It has q = {number(point.q.max())}: drive faster, to keep to the limits."
    if not point.holds.all():
        return f"It does not hold its ions. {_what_to_change(point)}"

    usable = point.usable_depth.min()
    lowest = point.secular.min()
    if usable >= _DEEP and lowest >= _STIFF:
        return ""
    figures = f"Its usable depth is {quantity(usable, 'eV')}, its lowest frequency"
    return f"{figures} {quantity(lowest, 'Hz')}. {_what_to_change(point)}"


def _what_to_change(point: OperatingPoint) -> str:
    if point.voltage < 60:
        return "Drive harder, with all 60 V."
    if point.q.max() < 0.2:
        return "The rf is too weak: drive slower."
    if not point.holds.all():
        advice = "lower it" if point.bias > 0 else "raise the bias"
        return f"The bias pushes them out: {advice}."
    if point.depth.min() < _DEEP:
        return "Ψ itself is too shallow: raise the bias."
    if point.secular.min() >= _STIFF:
        return "The rf's heating sets that depth: drive faster."
    if point.usable_depth.min() < point.depth.min():
        return "The bias takes too much of that frequency: lower it."
    return "The rf is too weak for this bias: drive slower."


# Each returns a hint, or "" for a right answer.
EXERCISES: dict[str, Callable[[Any], str]] = {
    "1.1": Number(
        0.223,
        0.05,
        "Divide the exact frequency by the predicted one. At which q does that pass 1.01?",
    ),
    "1.2": Number(0.908, 0.003, "Find the largest q at which the motion is stable, to 0.001."),
    "1.3": Number(
        0.2,
        0.03,
        "The slow frequency vanishes where a + q²/2 does.",
        {0.141: "Mind the factor ½ in a + q²/2."},
    ),
    "1.4": Number(
        0.367,
        0.02,
        "Put everything in SI units into q = 2e|Φ″|/mΩ².",
        {0.183: "A factor 2 is missing."},
        is_angular=True,
    ),
    "1.5": Number(
        34.4,
        0.03,
        "The ion moves by eE/mω², and the ripple is q/2 of that.",
        {229: "That is how far the ion moves. How large is the ripple there?"},
        unit="in nm",
        is_angular=True,
    ),
    "2.1": Number(1.789, 0.01, "Find where Φ(z) on the axis is largest."),
    "2.2": Number(
        0.25,
        0.02,
        "κ stays. How does the curvature at a given κ depend on the height?",
        {0.5: "In an rf trap the frequency goes as the curvature, not as its root."},
    ),
    "2.3": Number(
        4.98, 0.03, "The top is flat. Take the middle between two ratios with the same κ."
    ),
    "2.4": _frame,
    "2.5": Number(
        92.3,
        0.02,
        "Multiply η by e²U²/4mΩ²z², and convert from joules to meV.",
        {4708: "That is the unit of energy. Multiply it by η."},
        unit="in meV",
        is_angular=True,
    ),
    "3.1": Number(
        13.1,
        0.05,
        "Compare the null's height with the one that was wanted.",
        unit="in percent",
    ),
    "3.2": Number(
        13.5, 0.02, "Each wave falls as exp(−kz), with kd = 2π and 2√2π.", {1.51: _WAVENUMBER}
    ),
    "3.3": Number(
        0.0265,
        0.02,
        "Use κ ∝ (Qz)² exp(−Qz) at both heights.",
        {
            0.0118: "The factor z² is missing.",
            0.0972: "Q belongs to the shorter of the two waves.",
            1.11: _WAVENUMBER,
        },
    ),
    "3.4": Number(67.2, 0.03, "Find the best κ of both lattices at z/d = 1, as in the explorer."),
    "3.5": Number(0.556, 0.02, "Read it roughly from the live figure, then halve the interval."),
    "3.6": Number(
        0.43,
        0.04,
        "Follow the contour of 0.1 to where it lies furthest to the right.",
        {0.345: "That is for an upright trap. Does a tilt help?", 90: "That is the tilt."},
    ),
    "3.7": Number(
        0.9,
        0.06,
        "Divide the two rates, and put in κ ∝ (Qz)² exp(−Qz). Where is that largest?",
        {1.27: "Q belongs to the shorter of the two waves.", 5.66: _WAVENUMBER},
    ),
    "3.8": Number(
        1,
        0.03,
        "Write the swaps in terms of κ and z/d.",
        {4: "That is the exchange. What does the heating do?"},
    ),
    "4.1": Number(
        4,
        0.001,
        "Patch 1 must cancel the others' field. Which of them gives more curvature for its field?",
        {3: "That is the best without grey. May one patch lie between 0 and 1?"},
    ),
    "4.2": Number(1, 0.01, "The grey patch must lie on the zero of the switching function."),
    "4.3": Number(
        24,
        0,
        "There is at most one grey patch for each condition. How many sites has a cell?",
        {8: "That is for one site in a cell."},
    ),
    "4.4": Number(
        3.28,
        0.05,
        "κ is proportional to C. Compare that for 12 and for 48 patches a side.",
        unit="in percent",
    ),
    "4.5": Number(
        -1,
        0.001,
        "What field does a plane make that is all rf?",
        {1: "The trap is the same, but is the sign of the curvature?"},
    ),
    "5.1": Number(
        3,
        0,
        "Each lies between two neighbours. How many such pairs are there for each site?",
        {6: "Each of a site's six is shared with a neighbour."},
    ),
    "5.2": Number(
        17.5,
        0.02,
        "In the explorer, set that height, switch on “Remove spurious traps”, and read the price.",
        unit="in percent",
        others=(18.3,),  # without the dimples either, as in the explorer
    ),
    "5.3": Number(
        3.62,
        0.02,
        "The explorer's switch “Remove spurious traps” removes the dimples too. Read its price.",
        {3.17: "That leaves the dimples."},
        unit="in percent",
        others=(4,),  # the paper's
    ),
    "5.4": _only_the_sites_stable,
    "6.1": Number(
        122.2,
        0.01,
        "q goes as U/Ω². Scale from a drive that you know.",
        {86.4: "q goes as 1/Ω², not as 1/Ω."},
        unit="in MHz",
        is_angular=True,
    ),
    "6.2": Number(
        0.2296,
        0.02,
        "At the same q and voltage, mΩ² is the same. The secular frequency is a fixed share of Ω.",
        {0.0527: "That is so at the same drive, not at the same q."},
    ),
    "6.3": Number(
        2.39,
        0.02,
        "Divide the barrier by 10 k_B, which is 0.862 µeV for each mK.",
        {23.9: "The verdict asks for 10 k_B·T."},
        unit="in K",
    ),
    "6.4": _deep_and_stiff,
    "6.5": Number(
        8,
        0.03,
        "The coupling is a second derivative of the Coulomb energy.",
        {4: "The force goes as 1/d², but what couples motion is its slope."},
    ),
}


def check(exercise: str, answer: Any) -> None:
    """Say whether `answer` solves an exercise such as "1.2". `...` stands for no answer yet."""
    judge = EXERCISES[one_of("exercise", exercise, tuple(EXERCISES))]
    if answer is ...:
        print(f"Exercise {exercise} is open: put your answer in place of the three dots.")
    elif hint := judge(answer):
        print(f"Exercise {exercise}: not yet. {hint}")
    else:
        print(f"Exercise {exercise}: right.")
