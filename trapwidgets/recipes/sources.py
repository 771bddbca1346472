"""Where a recipe's layout comes from. Each source is frozen, so that its design can be cached."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trapwidgets.layouts.base import Layout, checked_layout
from trapwidgets.recipes.listing import can_be_listed, layout_code


class Source(ABC):
    """Sites and their metal, before any step acts on them."""

    kind: Any = ""  # that of its layout, if that is known without making it
    sliders: Any = None  # the parameters that describe it
    slider_unit: Any = 1  # their unit of length, in layout units
    sites: Any = ()

    @abstractmethod
    def layout(self, cover: float | None) -> Layout: ...

    @abstractmethod
    def code(self, cover: float | None, origin: str) -> str:
        """The Python that makes `layout`. `origin` is that for a `design` with the same metal."""

    def changed(self, name: str, value: Any) -> "Source":
        raise TypeError(f"this layout has no parameter {name!r}")


@dataclass(frozen=True)
class Called(Source):
    """What a user's function returns for some arguments. It has its own cover, unless given one."""

    function: Callable[..., Layout] = field(compare=False)
    arguments: Mapping[str, Any] = field(compare=False)
    content: Hashable = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "content", content_of((self.function, self.arguments)))

    def layout(self, cover: float | None) -> Layout:
        layout = checked_layout(self.function(**self.arguments))
        return layout if cover is None else layout.with_sites(layout.sites, cover=cover)

    def code(self, cover: float | None, origin: str) -> str:
        layout = self.layout(cover)
        if can_be_listed(layout):
            return layout_code(layout, origin)
        name = getattr(self.function, "__name__", "")
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())
        if name.isidentifier():
            return f"layout = {name}({listed})"
        return f"layout = function({listed})  # the one that the sweep was given"


def content_of(value: Any) -> Hashable:
    """A key that is equal for equal values. What has no equality of its own is only itself."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return frozenset((name, content_of(each)) for name, each in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(content_of, value))
    if isinstance(value, bool):  # a bias of True is not one of 1 V
        return bool, value
    try:
        hash(value)
    except TypeError:
        return _Itself(id(value), value)
    return value


@dataclass(frozen=True)
class _Itself:
    identity: int
    kept: Any = field(compare=False)  # so that no other object gets its identity
