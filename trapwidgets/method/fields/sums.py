"""Several fields at once."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import Field


class SumField(Field):
    """Several fields, each times a weight."""

    def __init__(self, terms: Sequence[tuple[float, Field]]) -> None:
        self.terms = terms
        self.conductors = tuple(part for _, field in terms for part in field.conductors)

    def check(self, points: Array) -> None:
        for _, field in self.terms:
            field.check(points)

    def doubt(self, points: Array) -> Array:
        doubts = (abs(weight) * field.doubt(points) for weight, field in self.terms)
        return sum(doubts, np.zeros(len(points)))

    def errors(self, points: Array) -> Array:
        errors = (weight * field.errors(points) for weight, field in self.terms)
        return sum(errors, super().errors(points))

    def flaw(self, point: Array) -> str:
        sizes = [abs(w) * np.linalg.norm(field.uncertainty(point)) for w, field in self.terms]
        _, worst = self.terms[int(np.argmax(sizes))]
        return worst.flaw(point)

    def at(self, points: Array, names: Sequence[str]) -> Array:
        total = np.zeros((len(points), len(names)))
        for weight, field in self.terms:
            total += weight * field.at(points, names)
        return total

    @cached_property
    def quick(self) -> Field:
        return SumField([(weight, field.quick) for weight, field in self.terms])

    def on_grid(self, us: Array, vs: Array, zs: Array) -> Array:
        total = np.zeros((3, len(zs), len(us), len(vs)))
        for weight, field in self.terms:
            total += weight * field.on_grid(us, vs, zs)
        return total


def superposed(weighted: Iterable[tuple[float, Field]]) -> Field:
    """The sum of fields times their weights, in as few parts as possible."""
    groups: dict[Hashable, list[tuple[float, Any]]] = {}
    terms = []
    for weight, field in weighted:
        if field.family is not None:
            groups.setdefault(field.family, []).append((weight, field))
        elif weight:
            terms.append((weight, field))
    parts = [alike[0][1].summed(alike) for alike in groups.values()]
    if len(parts) == 1 and not terms:
        return parts[0]
    return SumField([*terms, *((1.0, part) for part in parts)])
