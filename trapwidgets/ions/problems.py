"""Why a site does not hold its ion, and what would help: each kind of problem, and its words."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from trapwidgets.checks import Array
from trapwidgets.wording import sites_text, worded

USUAL_Q = 0.3

_GRID = "the grid, which spans {low:point} to {high:point}"
_LARGER = (
    "The grid is too small to tell whether it holds: export a larger one, or widen the bounds."
)
_OR_CANCEL = " Or cancel the {push:V/m} on the rf null with tw.compensate."
_NEEDS = "an ion at {temperature:K} needs {needed:eV}"
_AWAY = "the static voltages push the ion away along {axis:direction}."
_AT_THIS_Q = "Raise the rf voltage and the frequency together, keeping q"
_AT_THE_USUAL_Q = (
    "With q only {q:.2g}, a drive of {usual_frequency:Hz} would confine {gain:times} more "
    "strongly: try tw.choose_drive"
)


class Kind(Enum):
    """Each is a finding and its advice, as templates for `worded`.

    No finding names a frequency, so that at a given q it is true of an ion of any mass.
    """

    NO_NULL = "there is no rf null nearby.", "See the design's notes, or optimise for these sites."
    PUSHED_OUT = (
        "the static fields leave no well there; their field on the rf null is {push:V/m}.",
        "Lower them, or cancel that field with tw.compensate.",
    )
    UNDONE = _AWAY, "Lower them to below {share:.0%}, or raise the rf voltage."
    WRONG_SIGN = _AWAY, "The rf does not confine along it, so try the opposite sign."
    DOUBLE_WELL = (
        _AWAY + " It lies on the barrier of a double well, which is {barrier:eV} high. "
        "The two wells are at {first:point} and {second:point}.",
        "Put a site in each. Their lowest secular frequency is {secular:Hz}.",
    )
    UNSTABLE = (
        "the motion is unstable at q = {q:.3g} (the limit is 0.908).",
        "A drive of {usual_frequency:Hz}, or {usual_voltage:V}, gives q = {usual_q}.",
    )
    UNSTABLE_WITH_STATIC = (
        "the motion is unstable at q = {q:.3g} with these static voltages.",
        "Lower them, or raise the drive frequency.",
    )
    LINE = (
        "the rf confines radially, but nothing holds the ion along {axis:direction}.",
        "Add static voltages that make a well there.",
    )
    EXPELLED = (
        "the {forces} pull the ion out of its well. To first order they move it by {move:m}, "
        "at a height of {height:m}.",
        "{stronger}, or cancel the forces with tw.compensate.",
    )
    BUCKLING = (
        "the ions' repulsion makes their lattice unstable, so that it buckles.",
        "See tw.Crystal(point).plot_bands(). {stronger}.",
    )
    CROWDED = (
        "the {forces} lower the barrier from {barrier:eV} to about {left:eV}, and " + _NEEDS + ".",
        "{stronger}, or cancel the forces with tw.compensate.",
    )
    NONADIABATIC = (
        "the rf heats the ion, which leaves a depth of only {usable_depth:eV}, and " + _NEEDS + ".",
        "A higher drive frequency lowers q and the heating: try tw.choose_drive.",
    )
    SHALLOW = (
        "only {barrier:eV} leads to {beyond}, and " + _NEEDS + ", {lack:times} as much.",
        "{stronger}, or place the sites lower for their spacing.",
    )

    # With the following, there is no telling whether the site holds.
    NULL_BEYOND = f"no rf null is within {_GRID}. There may be one beyond it.", _LARGER
    WELL_BEYOND = f"the well lies at about {{bottom:point}}, beyond {_GRID}.", _LARGER + _OR_CANCEL
    NO_WELL_WITHIN = (
        f"the static fields leave no well near it within {_GRID}. "
        "There may be one beyond the grid.",
        _LARGER + _OR_CANCEL,
    )
    PULLED_BEYOND = f"the {{forces}} move the ion beyond {_GRID}.", _LARGER
    BARRIER_BEYOND = (
        f"the well goes on beyond {_GRID}. Its barrier is at least {{barrier:eV}}, and {_NEEDS}.",
        _LARGER,
    )
    NO_SADDLE = (
        "cannot tell whether it holds. No saddle was found around the well, so its {figure} is "
        "unknown.",
        "Try it with point.trajectory.",
    )
    VAGUE = (
        "cannot tell whether it holds. The grids' errors are as large as the confinement along "
        "{axis:direction}.",
        "Export more digits or a finer mesh, or confine more strongly along that axis.",
    )


_CURED_BY_A_DRIVE = {
    Kind.UNSTABLE,
    Kind.UNSTABLE_WITH_STATIC,
    Kind.EXPELLED,
    Kind.BUCKLING,
    Kind.CROWDED,
    Kind.NONADIABATIC,
    Kind.SHALLOW,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """One way in which some sites fail, with the figures that its kind names."""

    kind: Kind
    sites: Array
    figures: dict[str, Any]

    @property
    def wants_a_drive(self) -> bool:
        """Whether another drive may help."""
        return self.kind in _CURED_BY_A_DRIVE

    @property
    def finding(self) -> str:
        finding, _ = self.kind.value
        return f"{sites_text(self.sites)}: {worded(finding, **self.figures)}"

    @property
    def advice(self) -> str:
        _, advice = self.kind.value
        stronger = _AT_THE_USUAL_Q if self.figures["gain"] >= 1.5 else _AT_THIS_Q
        return worded(advice, stronger=worded(stronger, **self.figures), **self.figures)

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}"
