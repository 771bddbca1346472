"""Sets of voltages that each turn one knob at one site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trapwidgets.checks import Array, finite, one_of, whole
from trapwidgets.chips.controls.response import MAY_BE_HIDDEN, TERMS, Controls
from trapwidgets.chips.controls.smallest import smallest_voltages
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.ions.uncertainty import plus_minus
from trapwidgets.method.fields.base import GRADIENT
from trapwidgets.method.fields.uncertainty import MAX_UNCERTAINTY
from trapwidgets.wording import counted, percent, sites_text

ALL = ("x", "y", "z", "xx", "yy", "xy", "xz", "yz")


@dataclass(frozen=True, eq=False, repr=False)
class Shims:
    """For M sites, K terms and E electrodes.

    Attributes:
        terms: "x", "y" and "z" are an electric field of 1 V/m. The others are a second
            derivative of the potential of 1 V/m², for which "zz" makes up the trace.
        electrodes: their polygons in layout units, or else their fields, by name.
        voltages: the smallest that make each term at each site, and no other term at any
            site, in volts, shape (M, K, E); NaN where the electrodes cannot, or where their
            grids leave them uncertain by more than 5 %.
        uncertainty: the share of each term's voltages by which the errors of grids may put them
            off, shape (M, K). It is 0 for polygons, and NaN where the electrodes cannot.
    """

    terms: tuple[str, ...]
    electrodes: dict[str, Any]
    voltages: Array
    uncertainty: Array
    flaw: str = ""  # the cause of the grids' errors, if there are any
    bends: bool = False  # the voltages for some field also change the curvatures

    def static(self, site: int = 0, **amounts: float) -> list[tuple[Any, float]]:
        """The `static` for an `OperatingPoint` with these terms, like `static(z=50, xx=2e7)`."""
        site = whole("site", site, 0, len(self.voltages) - 1)
        total = np.zeros(len(self.electrodes))
        for term, amount in amounts.items():
            index = self.terms.index(one_of("term", term, self.terms))
            if self._too_uncertain[site, index]:
                raise ValueError(
                    f"the voltages for {term!r} at site {site} are uncertain by "
                    f"{percent(self.uncertainty[site, index])}. {self.flaw}"
                )
            if not self.possible[site, index]:
                raise ValueError(f"these electrodes cannot make {term!r} at site {site}")
            total += finite(term, amount) * self.voltages[site, index]
        return list(zip(self.electrodes.values(), total.tolist(), strict=True))

    @property
    def possible(self) -> Array:
        """Where `voltages` are not NaN, shape (M, K)."""
        return self.uncertainty <= MAX_UNCERTAINTY

    @property
    def _too_uncertain(self) -> Array:
        return self.uncertainty > MAX_UNCERTAINTY

    def _line(self, index: int) -> str:
        term = self.terms[index]
        possible = self.possible[:, index]
        uncertain = self._too_uncertain[:, index]
        impossible = ~possible & ~uncertain
        parts = []
        if possible.any():
            amount = 100 if term in GRADIENT else 1e6
            named = "100 V/m" if term in GRADIENT else "1 V/mm²"
            largest = amount * np.abs(self.voltages[possible, index]).max()
            error = plus_minus(self.uncertainty[possible, index].max())
            parts.append(f"up to {largest:.3g} V{error} for {named}")
        if uncertain.any():
            share = percent(self.uncertainty[uncertain, index].max())
            parts.append(f"uncertain by {share} at {sites_text(np.flatnonzero(uncertain)).lower()}")
        if impossible.any():
            parts.append(f"cannot be made at {sites_text(np.flatnonzero(impossible)).lower()}")
        return f"{term}: {'; '.join(parts)}"

    def __repr__(self) -> str:
        sites = counted(len(self.voltages), "site")
        lines = [f"Shims({counted(len(self.electrodes), 'electrode')}, {sites})"]
        lines += map(self._line, range(len(self.terms)))
        if self.bends:
            means = "these electrodes and grids" if self.flaw else "so few electrodes"
            lines.append(f"With {means}, making a field also changes the curvatures.")
        if np.isnan(self.uncertainty).any():
            lines.append("Add or split electrodes, or name fewer with terms=.")
            if self.flaw:
                lines.append(MAY_BE_HIDDEN)
        if self._too_uncertain.any():
            lines.append(f"Terms that are uncertain by over {percent(MAX_UNCERTAINTY)} are NaN.")
        if self.flaw and (self.bends or not self.possible.all()):
            lines.append(self.flaw)
        return "\n".join(lines)


def shims(point: OperatingPoint, electrodes: Any = None, *, terms: Sequence[str] = ALL) -> Shims:
    """The voltages for a unit field along each axis, and for each unit curvature, at each null.

    Args:
        point: the design with its size.
        electrodes: as for `compensate`.
        terms: those that are controlled. Any left out are free to change, so that fewer
            electrodes will do. By default all are; but a field that cannot be made so is made
            with the curvatures left free, and the result says that.
    """
    controls = Controls.of(point, electrodes, "shims")
    listed = [terms] if isinstance(terms, str) else terms
    chosen = tuple(dict.fromkeys(one_of("term", term, ALL) for term in listed))
    if not chosen:
        raise ValueError(f"terms is empty: choose among {', '.join(ALL)}")
    result = _solved(controls, chosen)
    fields = slice(len(GRADIENT))  # `ALL` begins with them
    unmade = np.isnan(result.uncertainty[:, fields])
    if terms is not ALL or not unmade.any():
        return result
    alone = _solved(controls, GRADIENT)
    helped = alone.possible & unmade
    result.voltages[:, fields][helped] = alone.voltages[helped]
    result.uncertainty[:, fields][helped] = alone.uncertainty[helped]
    return replace(result, bends=bool(helped.any()))


def _solved(controls: Controls, terms: tuple[str, ...]) -> Shims:
    """The columns of the pseudo-inverse of the electrodes' response."""
    sites, _, electrodes = controls.response.shape
    shape = sites, len(terms)
    demands = sites * len(terms)
    rows = [TERMS.index(term) for term in terms]
    solution = smallest_voltages(
        controls.response[:, rows].reshape(demands, electrodes),
        controls.errors[:, :, rows].reshape(-1, demands, electrodes),
        np.eye(demands),
    )
    uncertainty = np.where(solution.met, solution.uncertainty, np.nan).reshape(shape)
    possible = uncertainty <= MAX_UNCERTAINTY
    # A field is minus the slope of the potential.
    units = [[-controls.length if term in GRADIENT else controls.length**2] for term in terms]
    voltages = solution.volts.T.reshape(*shape, electrodes) * units
    voltages[~possible] = np.nan
    return Shims(terms, controls.electrodes, voltages, uncertainty, controls.flaw)
