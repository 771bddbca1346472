"""A drive that holds the ions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import filterfalse
from typing import Any, Self

import numpy as np

from trapwidgets.checks import Array, finite_array, is_switch, positive, without_none
from trapwidgets.ions.drive import Drive
from trapwidgets.ions.operating_point import OperatingPoint, conditions_of
from trapwidgets.ions.problems import USUAL_Q, Kind
from trapwidgets.ions.species import mass_and_charge, name_of
from trapwidgets.method.curvature import has_null, principal_curvatures
from trapwidgets.method.design import Design, checked_design, site_hessians
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.solve.optimum import optimum_of
from trapwidgets.method.traps.bias import clearing, most_barriers, site_limits
from trapwidgets.progress import tick, working_on
from trapwidgets.wording import quantity

NO_CURE = " Try lower or fewer sites, or other trap shapes."
_LEAST_KEPT = 0.5  # of each frequency, under a bias
_BIAS_STEPS = (1, 2 / 3, 1 / 3)  # of the strongest bias that keeps that
_WEAKER = 0.6, 0.8  # factors, coarse then fine, that weaken a bias while the rf heats the ion
_HALVINGS = 4  # of the step from a harmless bias to a harmful one
_Q_STEP = 0.7  # by which lower values of q are tried
_LEAST_Q = 0.02
_REFINEMENTS = _Q_STEP**0.5, _Q_STEP**0.25  # the steps to either side of the best so far
_WEIGHT_OF_Q = 0.05
_WORTH_TRYING = 1.1  # times the best usable depth: a pseudopotential that deep may give more
_WORTH_A_BIAS = 1.03  # the same for a bias
_FACTORS = (1.5, 2, 3, 5, 10, 30, 100)  # by which other sizes and voltages are tried
_SIZES = 1e-7, 1e-3  # heights in metres that are worth suggesting
_LOWER = (0.85, 0.7, 0.55, 0.4, 0.25)  # the same for heights


def choose_drive(
    design: Design,
    ion: str | None = None,
    unit: float | None = None,
    max_voltage: float = 100,
    *,
    frequencies: tuple[float, float] | None = None,
    bias: bool = False,
    static: Any = None,
    **options: Any,
) -> OperatingPoint:
    """The operating point with the largest `usable_depth` at which all sites hold their ions.

    At a given q the depth grows with the voltage, so that is as high as the limits allow. q is
    0.3, or less where that makes the usable depth larger or the limits ask for it.

    Args:
        design, ion, unit: as for `OperatingPoint`. Without an ion, the design's `settings` give
            it, and with it any static voltages, stray field and temperature.
        max_voltage: the largest rf amplitude, in volts.
        frequencies: the lowest and the highest drive frequency, in hertz.
        bias: also choose the bias that makes the shallowest site deepest, while it leaves
            each frequency at least half of what it was, and the lowest barrier no lower.
        static: as for `OperatingPoint`. A linear trap holds no ion without.
        **options: `noise`, `stray`, `temperature`, `images`, `mass` and `charge`.

    Raises:
        ValueError: if no such drive holds the ions. It says what size, voltage or height would.
    """
    if not is_switch(bias):
        raise ValueError(f"bias says whether to choose one, and is True or False; got {bias!r}")
    if taken := options.keys() & {"voltage", "frequency"}:
        raise ValueError(f"the {taken.pop()} is chosen: limit it by max_voltage and frequencies")
    span = (0.0, np.inf)
    if frequencies is not None:
        low, high = finite_array("frequencies", frequencies, (2,)).tolist()
        if not 0 < low <= high:
            raise ValueError(f"frequencies must be (lowest, highest) in hertz, got {frequencies}")
        span = low, high
    if not has_null(checked_design(design)).all():
        raise ValueError(f"no drive holds the ions. {' '.join(design.notes)}")
    unit = design.layout.metres(unit)
    mass = options.pop("mass", None)
    charge = options.pop("charge", None)
    options = without_none(static=static, **options)
    if ion is None and mass is None and design.settings:
        ion = design.settings["ion"]
        options = conditions_of(design) | {"noise": design.settings.get("noise")} | options
    ion = name_of(ion, mass, charge)
    max_voltage = positive("max_voltage", max_voltage)
    search = DriveSearch(design, ion, unit, max_voltage, bool(bias), span, options)
    point = search.best()
    if point.holds.all():
        return point
    cure = search.cure(point)
    failures = " ".join(
        problem.finding if problem.wants_a_drive else str(problem) for problem in point.failures
    )
    raise ValueError(
        f"no drive within the limits holds the ions. The deepest is {quantity(point.voltage, 'V')} "
        f"at {quantity(point.frequency, 'Hz')}. {failures}"
        + (NO_CURE if cure is None else f" They would hold with {cure.text}.")
    )


@dataclass(frozen=True)
class Cure:
    """The one change with which some drive holds the ions."""

    text: str
    unit: float | None = None
    max_voltage: float | None = None
    height_factor: float = 1


@dataclass(frozen=True, eq=False)
class DriveSearch:
    """The arguments of `choose_drive`, and the search itself. A `bias` in volts is held."""

    design: Design
    ion: str
    unit: float
    max_voltage: float
    bias: bool | float
    frequency_range: tuple[float, float] = (0, np.inf)
    options: dict[str, Any] = field(default_factory=dict)
    q: float | None = None  # in place of the one that is deepest

    def _at(self, voltage: float, frequency: float, bias: float = 0) -> OperatingPoint:
        return OperatingPoint(
            self.design, self.ion, voltage, frequency, self.unit, bias=bias, **self.options
        )

    @cached_property
    def _q_at_one_hertz(self) -> float:
        """The largest q at the highest voltage. It falls as 1/frequency²."""
        design = self.design
        if not has_null(design).any():
            raise ValueError(f"no drive can be chosen without an rf null. {' '.join(design.notes)}")
        mass, charge = mass_and_charge(self.ion, None, None)
        drive = Drive.of(mass, charge, self.max_voltage, frequency=1, unit=self.unit)
        curvatures = principal_curvatures(site_hessians(design)[has_null(design)])
        return float(curvatures.max()) * drive.q_per_curvature

    def _at_q(self, q: float) -> OperatingPoint:
        """With the bias that is held, if any, and with as much voltage as the limits allow."""
        _, highest_frequency = self.frequency_range
        ideal = np.sqrt(self._q_at_one_hertz / q)
        frequency = float(np.clip(ideal, *self.frequency_range))
        voltage = self.max_voltage * min(1, (highest_frequency / ideal) ** 2)
        return self._at(voltage, frequency, 0 if self.bias is True else self.bias)

    def best(self) -> OperatingPoint:
        """The deepest point that holds, or else the deepest with no bias chosen."""
        with working_on("the drive"):
            points = self._by_depth(self._at_q, USUAL_Q, _REFINEMENTS)
            plain = next((point for point in points if point.holds.all()), points[0])
            biased = [self._biased(plain, sign) for sign in (-1, 1) if self.bias is True]
        holding = [point for point in (plain, *biased) if point.holds.all()]
        return max(holding, key=_usable_depth, default=plain)

    def _by_depth(
        self, at: Callable[[float], OperatingPoint | None], q: float, refinements: Iterable[float]
    ) -> list[OperatingPoint]:
        """What `at` gives from this q down, the deepest first.

        Only the rf's heating makes a lower q deeper. If the user gave a q, no other is tried.
        """
        if self.q:
            point = at(self.q)
            return [point] if point else []

        points: dict[float, OperatingPoint | None] = {}

        def depth_at(q: float) -> float:
            if q not in points:
                points[q] = at(q)
                tick()
            point = points[q]
            # The small weight on q settles near ties for the higher frequencies.
            return _usable_depth(point) * q**_WEIGHT_OF_Q if point else 0

        def most_below(q: float) -> float:
            """No lower q can give more than the pseudopotential's depth, which falls with q."""
            point = points[q]
            return point.depth.min() * q**_WEIGHT_OF_Q if point else 0

        best = depth_at(q)
        while q > _LEAST_Q and most_below(q) > _WORTH_TRYING * best:
            q *= _Q_STEP
            best = max(best, depth_at(q))
        for step in refinements if len(points) > 1 else ():
            q = max(points, key=depth_at)
            depth_at(min(q / step, USUAL_Q))
            if most_below(q) > depth_at(q):
                depth_at(q * step)
        return [point for q in sorted(points, key=depth_at, reverse=True) if (point := points[q])]

    def _biased(self, plain: OperatingPoint, sign: int) -> OperatingPoint:
        """The deepest point with a bias of this sign, or `plain` if none is harmless.

        A bias lets the ion swing out further, to where the rf may heat it, so at first it may even
        lose. So q is chosen again for the strongest bias, and then weaker ones are tried.
        """

        def strongest(q: float) -> OperatingPoint | None:
            unbiased = self._at_q(q)
            return self._strongest_harmless(unbiased, _biases(unbiased, sign, plain), plain)

        points = self._by_depth(strongest, plain.q.max(), _REFINEMENTS[:1])
        if not points:
            return plain
        best = points[0]
        unbiased = self._at(best.voltage, best.frequency)
        for step in _WEAKER:
            while _is_heated(best):
                weaker = self._strongest_harmless(unbiased, [step * best.bias], plain)
                if weaker is None or _usable_depth(weaker) < _WORTH_A_BIAS * _usable_depth(best):
                    break
                best = weaker
        return best

    def _strongest_harmless(
        self, unbiased: OperatingPoint, biases: list[float], plain: OperatingPoint
    ) -> OperatingPoint | None:
        """That drive with the strongest bias that holds the ions, and lowers no barrier.

        It is the first such of the `biases`, or lies between that and the one before it.
        """

        def if_harmless(bias: float) -> OperatingPoint | None:
            if _bounds(unbiased, bias)[1] < plain.barrier.min():
                return None
            point = self._at(unbiased.voltage, unbiased.frequency, bias)
            tick()
            is_harmless = not point.barrier.min() < plain.barrier.min() and point.holds.all()
            return point if is_harmless else None

        def gains_little(bias: float) -> bool:
            most_depth, _ = _bounds(unbiased, bias)
            return bool(plain.holds.all() and most_depth < _WORTH_A_BIAS * _usable_depth(plain))

        harmful = None
        for bias in filterfalse(gains_little, biases):
            if point := if_harmless(bias):
                break
            harmful = bias
        else:
            return None
        for _ in range(0 if harmful is None else _HALVINGS):
            assert harmful is not None
            between = (point.bias + harmful) / 2
            stronger = if_harmless(between)
            if stronger and _usable_depth(stronger) > _usable_depth(point):
                point = stronger
            else:
                harmful = between
        return point

    def cure(self, point: OperatingPoint) -> Cure | None:
        """What would help, if the `best` point does not hold."""
        with working_on("a remedy"):
            for cure, search in self._alternatives(point):
                if search.best().holds.all():
                    return cure
                tick()
        return None

    def _alternatives(self, point: OperatingPoint) -> Iterator[tuple[Cure, Self]]:
        """Changes that might help, the smallest of each kind first."""
        layout = self.design.layout
        verdict = point.verdict
        plain = replace(self, bias=False)
        if verdict.kinds[Kind.LINE].any():
            return
        is_slow = bool(point.q.max() < 0.99 * USUAL_Q)
        # At a given q and voltage a trap of any size is equally deep, but a large one has
        # weaker Coulomb forces. A small one reaches that q at a higher frequency.
        for factor in _FACTORS if is_slow or not verdict.kinds[Kind.SHALLOW].any() else ():
            smaller = [self.unit / factor] if is_slow else []
            for unit in [*smaller, self.unit * factor]:
                if not _SIZES[0] <= unit * layout.sizes.min() <= _SIZES[1]:
                    continue
                height = quantity(unit * layout.sizes.min(), "m")
                cure = Cure(f"unit={unit:.3g}, at a height of {height}", unit=unit)
                yield cure, replace(plain, unit=unit)
        if not (layout.given or self.design.constraints or self.options.get("static")):
            for factor in _LOWER:
                sites = [
                    Site(site.position * [1, 1, factor], site.curvature) for site in layout.sites
                ]
                with suppress(ValueError):  # there is no such layout, or no optimum
                    design = optimum_of(layout.changed(sites=tuple(sites)), progress=False)
                    height = f"{design.layout.sizes.min():.3g}"
                    text = f"the optimum for a height of {height} layout units at the lowest site"
                    yield Cure(text, height_factor=factor), replace(plain, design=design)
        for factor in _FACTORS:
            voltage = factor * self.max_voltage
            cure = Cure(f"max_voltage={voltage:g}", max_voltage=voltage)
            yield cure, replace(plain, max_voltage=voltage)


def _usable_depth(point: OperatingPoint) -> float:
    """That of the shallowest site; 0 if it is unknown."""
    return float(np.fmax(point.usable_depth.min(), 0))


def _biases(unbiased: OperatingPoint, sign: int, plain: OperatingPoint) -> list[float]:
    """Those of this sign that leave enough of `plain`'s frequencies, from the strongest."""
    below, above = bias_limits(unbiased)
    limit = below if sign < 0 else above
    # A share s of the limit leaves √(1 − s) of a frequency, which a lower q has already cut.
    kept_so_far = np.nanmax(unbiased.secular) / np.nanmax(plain.secular)
    most = 1 - (_LEAST_KEPT / kept_so_far) ** 2
    return [float(step * most * limit) for step in _BIAS_STEPS] if most > 0 else []


def _bounds(unbiased: OperatingPoint, bias: float) -> Array:
    """The most that the depth and the barrier can be with this bias, in eV. It takes no search."""
    if unbiased.confinement.is_static or not unbiased.design.layout.planar:
        return np.full(2, np.inf)
    per_volt = unbiased.drive.charge / unbiased.drive.energy
    return unbiased.electronvolts([*most_barriers(unbiased.design, per_volt * bias)])


def _is_heated(point: OperatingPoint) -> bool:
    return bool(_WORTH_TRYING * _usable_depth(point) < point.depth.min())


def bias_limits(point: OperatingPoint) -> list[float]:
    """The bias of each sign, in volts, at which the first site loses an axis."""
    return sorted((site_limits(point.design) * point.drive.energy / point.drive.charge).tolist())


def clearing_bias(point: OperatingPoint) -> tuple[float, float] | None:
    """The gentlest bias in volts that undoes only spurious nulls, and its share of the limit."""
    if not (found := clearing(point.design)):
        return None
    bias, share = found
    return bias * point.drive.energy / point.drive.charge, share
