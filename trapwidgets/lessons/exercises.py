"""Checks for the exercises of the course. They print a hint, and never raise for a wrong answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import shapely

from trapwidgets.checks import one_of
from trapwidgets.curvature import Kind, kind_of
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.site import Site
from trapwidgets.refine.given.evaluate import evaluate


@dataclass(frozen=True)
class Number:
    """An answer to be met within a relative `tolerance`. `slips` has hints for common errors."""

    value: float
    tolerance: float
    hint: str
    slips: Mapping[float, str] = field(default_factory=dict)

    def __call__(self, answer: Any) -> str:
        if isinstance(answer, np.ndarray) and answer.size == 1:
            answer = answer.item()
        if not isinstance(answer, Real) or not np.isfinite(float(answer)):
            return f"Give one finite number. {self.hint}"
        for value, hint in {self.value: "", **self.slips}.items():
            if abs(float(answer) - value) <= self.tolerance * abs(value):
                return hint
        return self.hint


def _frame(shape: Any) -> str:
    if not isinstance(shape, shapely.Polygon) or shape.is_empty or not shape.is_valid:
        return "Give one polygon, such as a box minus a smaller box."
    if any(len(outline.coords) > 5 for outline in (shape.exterior, *shape.interiors)):
        return "Each outline may have four corners at most."
    design = evaluate(FiniteArray([Site((0, 0, 1))]), shape)
    (kappa,) = design.kappa
    if kind_of(kappa) == Kind.NONE:
        return (
            "It has no null near (0, 0, 1). Start from the best ring, whose radii are 0.7 and 3.4."
        )
    if np.linalg.norm(design.nulls[0] - (0, 0, 1)) > 0.05:
        return f"Its null is at z = {design.nulls[0, 2]:.2f}. Centre the shape, and scale it."
    return "" if kappa > 0.28 else f"κ is {kappa:.3f}. Try the proportions of the best ring."


def _only_the_sites_stable(point: Any) -> str:
    if not isinstance(point, OperatingPoint):
        return "Give a tw.OperatingPoint."
    if not len(point.spurious):
        return "Use the design that still has its spurious nulls, and no bias."
    if not point.stable.all():
        return f"At q = {point.q.max():.2f} the sites are lost too. Drive less hard."
    if point.spurious.stable.any():
        return f"The spurious traps have q = {point.spurious.q.min():.2f}. Where is an ion lost?"
    return "" if point.holds.all() else " ".join(point.problems)


def _deep_and_stiff(point: Any) -> str:
    if not isinstance(point, OperatingPoint):
        return "Give a tw.OperatingPoint."
    if point.design.layout.cell is None:
        return "Use the lattice."
    if not point.holds.all():
        return " ".join(point.problems)
    if point.voltage > 60 or point.q.max() > 0.305:
        return f"It has {point.voltage:.3g} V and q = {point.q.max():.2f}: keep to the limits."
    lowest = point.secular.min()
    if lowest < 4e6:  # first, since too much bias also takes depth
        cause = "The bias takes too much of it." if point.bias else "Drive harder."
        return f"Its lowest frequency is {lowest / 1e6:.2g} MHz. {cause}"
    depth = point.usable_depth.min()
    if depth < 3.5e-3:
        return f"It is {1e3 * depth:.2g} meV deep. Use all the voltage, a bias, and a q below 0.3."
    return ""


# Each returns a hint, or "" for a right answer.
EXERCISES: dict[str, Callable[[Any], str]] = {
    "1.1": Number(
        0.22,
        0.05,
        "Divide the exact β by q/√2 for many q, and see where that passes 1.01.",
    ),
    "1.2": Number(0.908, 0.003, "Find the largest q whose β is not NaN, in steps of 0.001."),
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
        {14.5: "Ω is 2π times the frequency.", 0.183: "A factor 2 is missing."},
    ),
    "1.5": Number(
        34.4,
        0.03,
        "The ion moves by eE/mω², and the ripple is q/2 of that. Answer in nm.",
        {229: "That is how far the ion moves. How large is the ripple there?"},
    ),
    "2.1": Number(1.789, 0.01, "Find where Φ(z) on the axis is largest."),
    "2.2": Number(
        0.25,
        0.02,
        "κ stays. How does the curvature at a given κ depend on the height?",
        {0.5: "In an rf trap the frequency goes as the curvature, not as its root."},
    ),
    "2.3": Number(4.98, 0.03, "The top is flat: compare κ to five digits, for ratios from 4 to 6."),
    "2.4": _frame,
    "2.5": Number(
        92.3,
        0.02,
        "Multiply η by e²U²/4mΩ²z², and convert from joules to meV.",
        {0.0923: "That is in eV.", 4708: "That is the unit of energy. Multiply it by η."},
    ),
    "3.1": Number(
        13,
        0.05,
        "Compare the height in `nulls` with the one that was wanted.",
        {0.13: "Give it in percent."},
    ),
    "3.2": Number(
        13.5,
        0.02,
        "Each wave falls as exp(−kz), with kd = 2π and 2√2π.",
        {1 / 13.5: "That is the inverse."},
    ),
    "3.3": Number(
        0.0264,
        0.02,
        "Use κ ∝ (Qz)² exp(−Qz) at both heights.",
        {0.0118: "The factor z² is missing.", 0.0972: "Q belongs to the shorter of the two waves."},
    ),
    "3.4": Number(
        67,
        0.03,
        "Optimise both presets at the height 1, and divide their κ.",
        {1 / 67: "That is the inverse."},
    ),
    "3.5": Number(0.556, 0.02, "Read it roughly from the live figure, then halve the interval."),
    "3.6": Number(
        0.43,
        0.04,
        "Follow the contour of 0.1 to where it lies furthest to the right.",
        {0.345: "That is for an upright trap. Does a tilt help?", 90: "That is the tilt."},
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
        0.001,
        "There is at most one grey patch for each condition. How many sites has a cell?",
        {8: "That is for one site in a cell."},
    ),
    "4.4": Number(
        3.3,
        0.05,
        "The second argument of tw.optimize is the number of patches along a side.",
        {0.033: "Give it in percent."},
    ),
    "4.5": Number(
        -1,
        0.001,
        "What field does a plane make that is all rf?",
        {1: "The trap is the same, but is the sign of the curvature?"},
    ),
    "5.1": Number(
        3,
        0.001,
        "Each lies between two neighbours. How many such pairs are there for each site?",
        {6: "Each of a site's six is shared with a neighbour."},
    ),
    "5.2": Number(
        17,
        0.05,
        "Suppress them in the optimum for that height, and read `suppression.cost`.",
        {0.17: "Give it in percent."},
    ),
    "5.3": Number(
        3.62,
        0.02,
        "Pass minima=True, and read `suppression.cost`.",
        {0.036: "Give it in percent.", 3.17: "That leaves the dimples."},
    ),
    "5.4": _only_the_sites_stable,
    "6.1": Number(
        122.2,
        0.01,
        "q goes as U/Ω². Scale from a drive that you know, and answer in MHz.",
        {86.4: "q goes as 1/Ω², not as 1/Ω."},
    ),
    "6.2": Number(
        0.2296,
        0.02,
        "At the same q and voltage, mΩ² is the same. The secular frequency is a fixed share of Ω.",
        {4.356: "That is the inverse.", 0.0527: "That is so at the same drive, not at the same q."},
    ),
    "6.3": Number(
        2.39,
        0.02,
        "Divide the barrier by 10 k_B, which is 0.862 µeV for each mK. Answer in K.",
        {23.9: "The verdict asks for 10 k_B·T."},
    ),
    "6.4": _deep_and_stiff,
    "6.5": Number(
        8,
        0.03,
        "The coupling is a second derivative of the Coulomb energy.",
        {4: "The force goes as 1/d², but what couples motion is its slope.", 1 / 8: "Invert it."},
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
