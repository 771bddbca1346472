"""Where a widget's design comes from. Each source is frozen, so that its design can be cached."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.listing import own_sites_code
from trapwidgets.solve.kinds import KINDS, basis_for
from trapwidgets.solve.optimize import best_design, check_sites, optimize, sign_choices
from trapwidgets.views.window import Window

if TYPE_CHECKING:
    from trapwidgets.recipes.sliders import Sliders

_BY_HAND = (
    "The sites are your own. The sliders change all of them, and a menu or the number of ions "
    "starts afresh. Undo brings them back."
)


class Source(ABC):
    """A design before any switch acts on it."""

    @abstractmethod
    def design(self, progress: bool | None = False) -> Design:
        """The exact design. `progress` is as for `optimize`."""

    @abstractmethod
    def code(self) -> str:
        """The Python that makes it, as `design`."""

    def draft(self) -> Design | None:
        """A rough design that is much quicker to get, if there is one."""
        return None

    def remark(self) -> str:
        return ""

    def window(self) -> Window | None:
        """The part of the plane to show, if not the design's own."""
        return None


@dataclass(frozen=True)
class Given(Source):
    """A design from code or from a file. `origin` is the Python expression for it, if any."""

    given: Design
    origin: str = ""
    about: str = ""

    def design(self, progress: bool | None = False) -> Design:
        return self.given

    def code(self) -> str:
        if not self.origin:
            return "# the design that was passed in"
        return f"import trapwidgets as tw\n\ndesign = {self.origin}"

    def remark(self) -> str:
        return self.about


class Optimised(Source):
    """The optimum of a layout."""

    @abstractmethod
    def layout(self) -> Layout: ...

    def patches(self) -> int | None:
        """The `resolution` for `optimize`."""
        return None

    def constraints(self) -> tuple[Constraint, ...]:
        return ()

    def design(self, progress: bool | None = False) -> Design:
        constraints = self.constraints()
        return optimize(self.layout(), self.patches(), constraints=constraints, progress=progress)

    def draft(self) -> Design | None:
        layout = self.layout()
        if self.constraints():
            return None
        check_sites(layout)
        if self.patches() is not None:  # a draft must not hide that they are too few
            basis_for(layout, self.patches())
        _, basis_type = KINDS[layout.kind]
        try:
            basis = basis_type.for_a_glance(layout)
            return None if basis is None else best_design(layout, basis, (), sign_choices(layout))
        except ValueError:  # more patches may do
            return None


@dataclass(frozen=True, eq=False)
class Frame:
    """What stays as sites are placed by hand: a layout's cell or metal, and any constraints."""

    layout: Layout
    constraints: tuple[Constraint, ...] = ()
    start: Given | None = None  # the design that they come from, unless that is the sliders'
    spacing: float = 1  # the sliders' unit of length, in layout units

    @property
    def is_free(self) -> bool:
        """Whether it is a finite array whose metal may follow its sites."""
        layout = self.layout
        if layout.kind != FiniteArray.kind or layout.reserved or layout.fixed_rf:
            return False
        default = FiniteArray(layout.sites).region
        return bool(layout.region.equals_exact(default, 1e-9 * layout.sizes.min()))


@dataclass(frozen=True)
class OwnSites(Optimised):
    """Sites that were placed by hand."""

    sites: tuple[Site, ...]
    frame: Frame
    sliders: Sliders

    def layout(self) -> Layout:
        self.sliders.check()
        if self.frame.is_free:
            return FiniteArray(list(self.sites), cover=self.frame.layout.cover)
        return self.frame.layout.with_sites(self.sites)

    def patches(self) -> int | None:
        return None if self.frame.layout.cell is None else self.sliders.patches()

    def constraints(self) -> tuple[Constraint, ...]:
        return self.frame.constraints

    def code(self) -> str:
        frame = self.frame
        has_own_metal = frame.layout.reserved or not (
            frame.is_free or frame.layout.cell is not None
        )
        origin = ""
        if frame.start and (frame.constraints or has_own_metal):
            origin = frame.start.origin or "...  # the design that was passed in"
        kept = len(frame.constraints)
        return own_sites_code(self.layout(), frame.is_free, origin, self.patches(), kept)

    def remark(self) -> str:
        return _BY_HAND

    def window(self) -> Window | None:
        # A lattice's picture is centred on its first site, which would then seem to stand still.
        return None if self.frame.layout.cell is None else Window.of_lattice(self.frame.layout)
