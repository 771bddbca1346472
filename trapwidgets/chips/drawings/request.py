"""What the readers of all formats are asked, and what they answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

Key = TypeVar("Key")


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read_electrodes`."""

    unit: float
    layer: Any
    file_unit: float | None
    top: str | None
    holes: bool
    tolerance: float
    skips_unclosed: bool
    named: bool
    label_layer: Any
    may_be_empty: bool = False


class Label(NamedTuple):
    """A text, and the point that it names."""

    text: str
    x: float
    y: float

    @property
    def point(self) -> tuple[float, float]:
        return self.x, self.y


@dataclass
class Layer:
    """Valid polygons that may overlap, in coordinates of which one unit is `metres` long."""

    areas: list[Any]
    metres: float
    labels: list[Label]
    notes: list[str] = field(default_factory=list)  # what was mended or left out


def naming_layers(own: set[Key], with_text: set[Key], with_shapes: Iterable[Key]) -> set[Key]:
    """The layers whose texts name the metal. Those beside other shapes name these instead."""
    return own & with_text or with_text.difference(with_shapes)
