"""What each change of a control makes of a request. These functions know no widget."""

from dataclasses import replace
from typing import Any

import numpy as np

from trapwidgets.checks import one_of
from trapwidgets.design import Design
from trapwidgets.layouts.base import Layout
from trapwidgets.layouts.constraint import Constraint
from trapwidgets.layouts.finite import FiniteArray
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.layouts.presets import shape_of, trap_shape
from trapwidgets.layouts.site import Site
from trapwidgets.recipes.sliders import FIGURES, FROM_CODE, Sliders, measures
from trapwidgets.recipes.sources import Frame, Given
from trapwidgets.widgets.state.request import DriveSettings, Request, Switches
from trapwidgets.widgets.state.units import likely_unit


def changed(request: Request, name: str, value: Any) -> Request:
    """The request after the user has set one trait."""
    if name in ("voltage", "frequency"):
        return request.with_values(**{name: value}, auto_drive=False, is_chosen=True, to_choose="")
    if request.values()[name] == value:
        return request
    if name == "figure":
        return _at_figure(request, value)
    if name == "sites":
        return _placed(request, tuple(value))
    if name == "unit":
        return _in_unit(request, value, request.rule_in_metres)
    if request.sliders and name in vars(request.sliders):
        return _slid(request, request.sliders, name, value)
    if name in ("suppress", "best_signs"):
        request = replace(request, figure="")
    elif name == "min_feature":
        request = replace(request, rule_in_metres=None)
    elif name == "bias" and request.drive.to_choose:
        request = request.with_values(to_choose="drive")
    return request.with_values(**{name: value})


def all_changed(request: Request, values: dict[str, Any]) -> Request:
    """The same for several traits, in an order in which none undoes another."""
    places = {"figure": -1, "sites": 1, "auto_drive": 2}
    for name in sorted(values, key=lambda name: places.get(name, 0)):
        request = changed(request, name, values[name])
    return request


def arranged(sliders: Sliders) -> Request:
    """An explorer's first request."""
    layout = sliders.layout()
    return Request(sliders, sites=layout.sites, frame=Frame(layout))


def choosing(request: Request, bias: bool) -> Request:
    """With a drive to be chosen for it, once."""
    if bias:
        return request.with_values(to_choose="drive and bias")
    return request.with_values(to_choose="drive", bias=0.0)


def ruled(request: Request, metres: float) -> Request:
    """With a feature size that stays the same in metres."""
    return _in_unit(replace(request, rule_in_metres=metres), request.drive.unit, metres)


def _in_unit(request: Request, unit: float, rule_in_metres: float | None) -> Request:
    request = request.with_values(unit=unit)
    if rule_in_metres is None or not 0 < unit < np.inf:
        return request
    return request.with_values(min_feature=float(f"{rule_in_metres / unit:.12g}"))


def _converted(request: Request, unit: float) -> Request:
    """For a layout in another unit, whose chip is made by the same foundry."""
    request = request.with_values(lead=request.switches.lead * request.drive.unit / unit)
    return _in_unit(request, unit, request.switches.min_feature * request.drive.unit)


def _at_figure(request: Request, figure: str) -> Request:
    if not figure:
        return replace(request, figure="")
    sliders = FIGURES[one_of("figure", figure, FIGURES)]
    request = replace(
        request,
        sliders=sliders,
        switches=Switches(suppress=figure.startswith("Fig. 2")),
        rule_in_metres=None,
    )
    request = request.with_values(bonds=sliders.lattice == "bilayer", auto_drive=True)
    return replace(_afresh(request, sliders), figure=figure)


def _slid(request: Request, sliders: Sliders, name: str, value: Any) -> Request:
    moved = replace(sliders, **{name: value})
    request = replace(request, sliders=moved, figure="")
    if request.by_hand and name not in sliders.MENUS:
        return replace(request, sites=adjusted(request, name, value), given=None)
    if name == "arrangement" and FROM_CODE in (getattr(sliders, name), value) and request.passed:
        unit = request.drive.unit
        request = replace(_converted(request, request.spare_unit), spare_unit=unit)
    return _afresh(request, moved)


def _afresh(request: Request, sliders: Sliders) -> Request:
    """Back at the sites that the sliders stand for."""
    if request.passed and getattr(sliders, "arrangement", "") == FROM_CODE:
        return replace(_framed(request, request.passed), by_hand=False)
    request = replace(request, by_hand=False, given=None)
    try:
        layout = sliders.layout()
    except ValueError:  # solving says why
        return request
    if request.frame and request.frame.spacing != 1:
        request = _converted(request, request.drive.unit * request.frame.spacing)
    return replace(request, sites=layout.sites, frame=Frame(layout))


def _placed(request: Request, sites: tuple[Site, ...]) -> Request:
    assert request.sliders and request.frame
    sliders = request.sliders.describing(sites, request.frame)
    if sites and request.sites and np.allclose(sites[0].curvature, request.sites[0].curvature):
        # Several settings can describe one shape, so leave those that did.
        sliders = replace(sliders, ratio=request.sliders.ratio, tilt=request.sliders.tilt)
    return replace(request, sliders=sliders, sites=sites, by_hand=True, given=None, figure="")


def adjusted(request: Request, name: str, value: float) -> tuple[Site, ...]:
    """Sites that were placed by hand, after a slider has moved."""
    assert request.frame
    sites = request.sites
    if not np.isfinite(value) or (value <= 0 and name != "tilt"):  # solving says so
        return sites
    if name in ("ratio", "tilt"):
        return tuple(_reshaped(site, **{name: value}) for site in sites)
    present = measures(sites, request.frame).get(name)
    if present is None:
        return sites
    factor = value / present
    if name == "strength":
        return (*sites[:-1], Site(sites[-1].position, factor * sites[-1].curvature))
    positions = np.array([site.position for site in sites])
    if name == "height":
        positions[:, 2] *= factor
    else:
        centre = positions[:, :2].mean(axis=0)
        positions[:, :2] = centre + factor * (positions[:, :2] - centre)
    return tuple(Site(place, site.curvature) for place, site in zip(positions, sites, strict=True))


def _reshaped(site: Site, **changes: float) -> Site:
    factor, ratio, tilt, azimuth = shape_of(site.curvature)
    shape = {"ratio": ratio, "tilt": tilt, "azimuth": azimuth} | changes
    try:
        return Site(site.position, factor * trap_shape(**shape))
    except ValueError:  # a linear trap has no ratio to keep
        return site


def can_be_lowered(request: Request) -> bool:
    """Whether `lowered` scales the height of each site. The bilayer's slider only shifts them."""
    if request.sliders is None or getattr(request.sliders, "arrangement", "") == FROM_CODE:
        return False
    return request.by_hand or getattr(request.sliders, "lattice", "") != "bilayer"


def lowered(request: Request, factor: float) -> Request:
    if factor == 1:
        return request
    return changed(request, "height", float(f"{factor * request.values()['height']:.4g}"))


def as_chip(request: Request, count: int) -> Request:
    """From a lattice to so many of its sites, as a finite array."""
    assert request.frame
    lattice = request.frame.layout.with_sites(request.sites)
    if not isinstance(lattice, Lattice):
        raise ValueError("this is a finite array already")
    if lattice.reserved or request.frame.constraints:
        raise ValueError(
            "this lattice's reserved metal or constraints belong to its cell, and a chip would "
            "lose them. Make it in Python, with tw.FiniteArray.piece."
        )
    piece = FiniteArray.piece(lattice, count)
    frame = Frame(piece, spacing=request.frame.spacing)
    return _placed(replace(request, frame=frame), piece.sites)


def showing(request: Request, given: Given, unit: float) -> Request:
    """With a design as it is, and its switches and drive. `unit` serves if it records none."""
    design = given.given
    request = replace(request, switches=Switches.of(design), figure="", rule_in_metres=None)
    if design.settings is None:
        return _framed(request.with_values(unit=unit), given)
    default = DriveSettings()
    saved = replace(default, **design.settings)
    is_chosen = (saved.voltage, saved.frequency) != (default.voltage, default.frequency)
    drive = replace(saved, max_voltage=request.drive.max_voltage, is_chosen=is_chosen)
    rule_in_metres = request.switches.min_feature * drive.unit
    return _framed(replace(request, drive=drive, rule_in_metres=rule_in_metres), given)


def _framed(request: Request, given: Given) -> Request:
    layout = given.given.layout
    spacing = request.sliders.spacing_of(layout) if request.sliders else 1
    frame = Frame(layout, _own_constraints(given.given), given, spacing)
    return replace(request, given=given, sites=layout.sites, frame=frame)


def _own_constraints(design: Design) -> tuple[Constraint, ...]:
    """Those of the user, which come first. A refinement's fit only the sites it was made for."""
    added_by = design.workings.added_by
    return tuple(constraint for constraint in design.constraints if constraint not in added_by)


def opened(request: Request, design: Design, name: str, remark: str = "") -> Request:
    """With a saved design, and with the sliders set so that the next move starts from it."""
    remarks = [f"This is {name}.", remark]
    if request.sliders:
        is_deepened = "deepen" in design.workings.added_by.values()
        but = ", but is not deepened" if is_deepened else ""
        remarks.append(f"The next move starts from it{but}.")
    if request.switches.min_feature and not design.rule:
        remarks.append("It has no minimum feature size.")
    if design.settings is None:
        remarks.append("It records no unit or drive, so check them in the Drive tab.")
    if getattr(request.sliders, "arrangement", "") == FROM_CODE:
        request = replace(request, spare_unit=request.drive.unit)
    given = Given(design, f"tw.load({name!r})", " ".join(filter(None, remarks)))
    request = showing(request, given, likely_unit(design.layout, request.drive.unit))
    if request.sliders is None:
        return request
    *candidates, nearest = request.sliders.candidates(design)
    fitting = (each for each in [*candidates, nearest] if _stands_for(each, design.layout))
    sliders = next(fitting, None)
    by_hand = sliders is None or bool(_own_constraints(design))
    return replace(request, sliders=sliders or nearest, by_hand=by_hand)


def _stands_for(sliders: Sliders, layout: Layout) -> bool:
    try:
        ours = sliders.layout()
    except ValueError:
        return False
    size = layout.sizes.min()
    return bool(
        ours.kind == layout.kind
        and len(ours.sites) == len(layout.sites)
        and layout.cover is None
        and not layout.reserved
        and layout.fixed_rf.is_empty
        and np.allclose(ours.positions, layout.positions, 0, 1e-7 * size)
        and np.allclose(ours.curvatures, layout.curvatures, 0, 1e-6)
        and ours.region.equals_exact(layout.region, 1e-6 * size)
    )
