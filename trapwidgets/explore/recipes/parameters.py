"""How a parameter is declared. Controls, traits, a sweep's menus, checks and files read this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from trapwidgets.checks import finite, is_switch, whole
from trapwidgets.wording import number

Span = tuple[float, float, float]
"""A slider's least value, its most, and its step."""

_MOST = 10**9  # of anything that is counted; what takes the count has its own limit


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not is_switch(value)


def tidy(value: float) -> float:
    """Without the last digits that a change of unit leaves."""
    return float(f"{value:.12g}")


class Column(NamedTuple):
    """How a parameter or a result is shown: in multiples of `per`, which is called `unit`."""

    name: str
    unit: str = ""
    per: float = 1
    less_is_better: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def sign(self) -> int:
        """Times this, more is better."""
        return -1 if self.less_is_better else 1

    def text(self, value: Any) -> str:
        if is_switch(value):
            return f"{self.name} = {'yes' if value else 'no'}"
        if not is_number(value):
            return f"{self.name} = {value}"
        return f"{self.name} = {self.amount(value)}"

    def amount(self, value: float) -> str:
        return f"{number(value / self.per, 4)} {self.unit}".strip()


@dataclass(frozen=True)
class Parameter:
    """One thing that a user can set.

    Attributes:
        label, unit, per: how it is shown, as for `Column`.
        is_length: it is in layout units, and is shown in µm if the layout has a size.
        check: takes its name and a value, and refuses one that suits no design.
        span: it has a slider. Like `on` and `swept`, this is in the `unit` shown; a length in µm.
        choices: it has a menu.
        switch, on: it has a switch with this label, which sets this value. Off is the default.
        usual: what a default of None stands for.
        swept: the values that a sweep starts with; none if it is not offered.
        only_for: the kind of layout that it applies to, if not all.
        needs: a switch without which it makes no difference.
        tab: where its control stands. The steps are on the first tab, under the layout.
        trait: the name of a trait that is True while the switch is on, in place of its own.
    """

    label: str
    hint: str = ""
    unit: str = ""
    per: float = 1
    is_length: bool = False
    check: Callable[[str, Any], Any] | None = finite
    span: Span | None = None
    choices: Sequence[str] = ()
    switch: str = ""
    on: Any = None
    usual: Any = None
    swept: Sequence[Any] = ()
    only_for: str = ""
    needs: str = ""
    tab: Literal["layout", "steps", "drive", "files", "sweep"] = "layout"
    trait: str = ""
    name: str = ""
    default: Any = None

    @property
    def is_whole(self) -> bool:
        return self.check in (a_count, an_index)

    def taken(self, value: Any) -> Any:
        """A value as a recipe holds it: a count of 2.0 is 2, and None is the default."""
        if value is None or (
            self.default is None and self.switch and is_number(value) and not value
        ):
            return self.default
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if self.is_whole and isinstance(value, float) and value.is_integer():
            return int(value)
        return tuple(value) if isinstance(value, list) else value

    def checked(self, value: Any) -> Any:
        """The same, unless it suits no design."""
        value = self.taken(value)
        if self.check and value is not None:
            self.check(self.name, value)
        return value

    def check_as_shown(self, value: Any, column: Column) -> None:
        """Refuse such a value by the name and the number that its control shows."""
        shown = tidy(value / column.per) if is_number(value) else value
        replace(self, name=column.label).checked(shown)


def a_count(name: str, value: Any) -> None:
    """One count, or one for each cell vector."""
    for each in value if isinstance(value, tuple) else [value]:
        whole(name, each, 1, _MOST)


def an_index(name: str, value: Any) -> None:
    whole(name, value, 0, _MOST)


def parameter(default: Any, label: str, hint: str = "", **declaration: Any) -> Any:
    """A field of a dataclass that is a `Parameter`."""
    declared = Parameter(label, hint, default=default, **declaration)
    if not (default is None or is_number(default)) and "check" not in declaration:
        declared = replace(declared, check=None)
    return field(default=default, metadata={"parameter": declared})


@cache
def declared_in(owner: Any) -> dict[str, Parameter]:
    """The parameters among a dataclass's fields, by name."""
    return {
        each.name: replace(each.metadata["parameter"], name=each.name)
        for each in fields(owner)
        if "parameter" in each.metadata
    }


def evenly(first: float, last: float, count: int) -> list[float]:
    return [tidy(value) for value in np.linspace(first, last, count)]


def quarter_octaves(lowest: float, count: int) -> list[float]:
    return (lowest * 2 ** (np.arange(count) / 4)).tolist()
