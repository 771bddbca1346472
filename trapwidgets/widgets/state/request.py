"""Everything that a widget's controls ask for, as one frozen value."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from trapwidgets.design import SETTINGS, Design
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.sliders import Sliders
from trapwidgets.recipes.sources import Frame, Given, OwnSites, Source
from trapwidgets.views.window import Window


@dataclass(frozen=True)
class Switches:
    """What is done to the optimum."""

    best_signs: bool = False
    suppress: bool = False
    min_feature: float = 0
    lead: float = 0  # its width
    lead_azimuth: float = 0

    @classmethod
    def of(cls, design: Design) -> Self:
        """Those that a design has behind it."""
        return cls(
            suppress=design.suppression is not None,
            min_feature=design.rule.min_feature if design.rule else 0,
        )


@dataclass(frozen=True)
class DriveSettings:
    """The ion and its drive, in volts, hertz and metres."""

    ion: str = "9Be+"
    voltage: float = 50
    frequency: float = 200e6
    unit: float = 100e-6
    bias: float = 0
    max_voltage: float = 100
    auto_drive: bool = False
    is_chosen: bool = False  # or the voltage and the frequency are mere defaults
    to_choose: Literal["", "drive", "drive and bias"] = ""  # once, for this request

    @property
    def settings(self) -> dict[str, Any]:
        """As `OperatingPoint` takes them, and as a design stores them."""
        return {name: getattr(self, name) for name in SETTINGS}


@dataclass(frozen=True)
class Layers:
    """What the scene shows besides the electrodes and the traps."""

    minima: bool = False
    saddles: bool = True
    bonds: bool = False
    slice: bool = False
    isosurface: bool = False


@dataclass(frozen=True)
class Launch:
    """An ion that is set flying, with an `energy` in eV or else a `share` of the usable depth."""

    site: int
    energy: float | None
    share: float
    seed: int


_PARTS = ("sliders", "switches", "drive", "layers")


@dataclass(frozen=True)
class Request:
    """A widget's whole state. `edits` makes one request from another."""

    sliders: Sliders | None = None  # a plain view has none
    figure: str = ""
    sites: tuple[Site, ...] = ()
    frame: Frame | None = None
    by_hand: bool = False  # the sites rule, and the sliders only describe them
    given: Source | None = None  # is shown in place of both, until one of them changes
    passed: Given | None = None  # a design from code, which stays in the menu
    switches: Switches = Switches()
    drive: DriveSettings = DriveSettings()
    layers: Layers = Layers()
    rule_in_metres: float | None = None  # a feature size that stays as the unit changes
    spare_unit: float = 1e-6  # that of the arrangements while a source is shown, and vice versa
    launch: Launch | None = None  # like the window, it lasts only until the next edit
    window: Window | None = None  # holds the picture still under a dragged site

    @property
    def source(self) -> Source:
        """Where the design comes from."""
        if self.given is not None:
            return self.given
        assert self.sliders and self.frame
        return OwnSites(self.sites, self.frame, self.sliders) if self.by_hand else self.sliders

    def values(self) -> dict[str, Any]:
        """By name, all that a widget may have a trait for."""
        values = {"figure": self.figure, "sites": list(self.sites)}
        for name in _PARTS:
            if (part := getattr(self, name)) is not None:
                values |= vars(part)
        return values

    def with_values(self, **values: Any) -> Self:
        """With other values in its parts, and no regard to what follows from them."""
        parts = {}
        for name in _PARTS:
            if (part := getattr(self, name)) is not None:
                own = {field.name for field in fields(part)} & values.keys()
                parts[name] = replace(part, **{key: values[key] for key in own})
        return replace(self, **parts)
