"""The tab for one site at a time, and the edits that come from the top view."""

from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as ipw
import numpy as np
import traitlets

from trapwidgets.cells import nearest_distance, shortest
from trapwidgets.checks import Array, finite_array
from trapwidgets.explore.recipes.parameters import declared_in
from trapwidgets.explore.recipes.sliders import Preset
from trapwidgets.explore.views.summary import alert, paragraphs, table
from trapwidgets.explore.views.window import Window
from trapwidgets.explore.widgets.parts import controls
from trapwidgets.explore.widgets.parts.viewer import Viewer
from trapwidgets.explore.widgets.state import edits
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.method.curvature import has_null
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.presets import shape_of, trap_shape
from trapwidgets.method.layouts.site import Site
from trapwidgets.method.layouts.size import MICROMETRE
from trapwidgets.wording import direction_text, quantity

_FIELDS = ("x", "y", "z", "ratio", "tilt", "turn", "roll", "strength")
_SHAPE = declared_in(Preset)
_HELP = (
    "In the top view, drag a site, double-click to add one, and right-click to remove one. "
    "Or Tab to a site: arrows move it, Page Up and Down change its height, "
    "Insert adds, Delete removes."
)


class SitesPanel(ipw.VBox):
    """Shows the `chosen` one of the request's sites, and edits them."""

    chosen = traitlets.Int(0)
    x, y, z, ratio, tilt, turn, roll, strength = (traitlets.Float() for _ in _FIELDS)

    def __init__(self, dispatcher: Designer, viewer: Viewer) -> None:
        super().__init__()
        self._dispatcher = dispatcher
        self._shown: dict[str, float] = {}  # a trait that differs from these was set by the user
        self._held: Window | None = None  # the picture's window when a site was grabbed
        self._message = controls.text()
        self._heading = controls.text()
        self._axes = controls.text().add_class("tw-figures")
        self._menu = ipw.Dropdown(description="site", style={"description_width": "40px"})
        linked = partial(controls.linked, self)
        self._shape = ipw.VBox(
            [
                linked(
                    "ratio",
                    controls.Slider,
                    "x : y ratio",
                    _SHAPE["ratio"].hint,
                    _SHAPE["ratio"].span,
                ),
                linked(
                    "tilt", controls.Slider, "tilt (°)", _SHAPE["tilt"].hint, _SHAPE["tilt"].span
                ),
                linked(
                    "turn",
                    controls.Slider,
                    "turn about z (°)",
                    "Turns the trap about z",
                    (0, 360, 1),
                ),
                linked(
                    "roll",
                    controls.Slider,
                    "roll about its axis (°)",
                    "About its strong axis",
                    (-45, 45, 1),
                ),
            ]
        )
        self._strength = linked(
            "strength", controls.Slider, "strength", "Scales its curvature", _SHAPE["strength"].span
        )
        self.children = [
            controls.row(
                self._menu, controls.button("Add", self.add), controls.button("Remove", self.remove)
            ),
            self._heading,
            controls.row(*(linked(name, controls.Entry, name) for name in "xyz")).add_class(
                "tw-xyz"
            ),
            self._shape,
            self._strength,
            self._axes,
            self._message,
        ]
        self.render(dispatcher.request)
        self.observe(lambda _: self.render(dispatcher.request), "chosen")
        self.observe(self._change, _FIELDS)
        self._menu.observe(self._pick, "index")
        viewer.editable = True
        traitlets.dlink((self, "chosen"), (viewer, "chosen"))

    def _pick(self, change: Any) -> None:
        if change.new is not None:
            self.chosen = change.new

    def render(self, request: Request) -> None:
        if not (sites := request.sites):
            return
        chosen = min(self.chosen, len(sites) - 1)
        if len(self._menu.options) != len(sites):
            self._menu.options = range(len(sites))
        self._menu.index = self.chosen = chosen
        self._shown = self._described(sites[chosen])
        for name, value in self._shown.items():
            setattr(self, name, value)
        self._heading.value = paragraphs([f"Its place, in {_unit_name(request.recipe.unit)}:"])
        self._strength.disabled = len(sites) == 1
        self._axes.value = _axes_html(self._dispatcher.shown.design, chosen)
        self._message.value = paragraphs([_HELP])
        for slider in self._shape.children:
            slider.disabled = request.recipe.is_on("shapes")

    def _described(self, site: Site) -> dict[str, float]:
        factor, *shape = shape_of(site.curvature)
        values = [*site.position, *shape, abs(factor)]
        tidy = [float(f"{value:.6g}") if 1e-12 < abs(value) < np.inf else 0 for value in values]
        described = dict(zip(_FIELDS, tidy, strict=True))
        # The shape that was set stays in the sliders, though others may describe it too.
        if self.ratio > 0 and np.allclose(self._curvature_like(site), site.curvature):
            described |= {name: getattr(self, name) for name in _FIELDS if name not in "xyz"}
        return described

    def _curvature_like(self, site: Site) -> Array:
        """That of the sliders, with the sign of the site's."""
        factor = np.copysign(self.strength, shape_of(site.curvature)[0])
        return factor * trap_shape(self.ratio, self.tilt, self.turn, self.roll)

    def _change(self, change: Any) -> None:
        sites = list(self._dispatcher.request.sites)
        if change.new == self._shown.get(change.name) or not sites:
            return
        site = sites[self.chosen]
        position = site.position.copy()
        curvature = site.curvature
        try:
            if change.name in "xyz":
                position["xyz".index(change.name)] = change.new
            elif change.name == "strength":
                curvature = curvature * change.new / (self._shown["strength"] or 1)
            else:
                curvature = self._curvature_like(site)
            sites[self.chosen] = Site(position, curvature)
        except ValueError as error:
            self._message.value = alert(error)
            return
        self._shown[change.name] = change.new
        self._place(sites, f"{change.name} of site {self.chosen}")

    def _place(self, sites: list[Site], gesture: str = "") -> None:
        def placed(request: Request) -> Request:
            return replace(edits.changed(request, "sites", sites), window=self._held)

        self._dispatcher.edit(placed, gesture)

    def _sites(self) -> list[Site]:
        """After an impossible edit, the next starts from what is shown."""
        dispatcher = self._dispatcher
        is_refused = dispatcher.is_refused or not dispatcher.request.sites
        return list((dispatcher.shown.request if is_refused else dispatcher.request).sites)

    def edit(self, action: str, site: int | None = None, to: Any = None, by: Any = None) -> None:
        """A message from the picture: `to` is a place (x, y), and `by` a step (x, y, z)."""
        sites = self._sites()
        if site is not None and not 0 <= site < len(sites):  # it was removed meanwhile
            return
        chosen = min(self.chosen, len(sites) - 1) if site is None else site
        self.chosen = chosen
        gesture = f"move of site {chosen}"
        if action == "grab":
            self._held = self._dispatcher.shown.picture.window
            self._dispatcher.history.end_gesture()
        elif action == "drop":
            self._held = None
            self._dispatcher.edit(lambda request: request, gesture)
        elif action == "move":
            old = sites[chosen]
            place = old.position + by if to is None else [*to, old.position[2]]
            sites[chosen] = Site(np.round(place, 12), old.curvature)
            self._place(sites, gesture)
        elif action == "add":
            self.add(to)
        elif action == "remove":
            self.remove()

    def add(self, place: Any = None) -> None:
        """A site like the chosen one; by default where there is room beside it."""
        sites = self._sites()
        model = sites[min(self.chosen, len(sites) - 1)]
        foot = self._room(sites, model) if place is None else finite_array("place", place, (2,))
        self._place([*sites, Site([*foot, model.position[2]], model.curvature)])
        self.chosen = len(sites)

    def _room(self, sites: list[Site], model: Site) -> Array:
        cell = self._dispatcher.shown.design.layout.cell
        places = np.array([site.position for site in sites])
        if cell is None:
            reach = min(nearest_distance(places, None), 2 * abs(model.position[2]) or 1)
            angles = np.arange(12) * np.pi / 6
            steps = reach * np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            steps = np.mgrid[-2:4, -2:4].reshape(2, -1).T[::-1] / 6 @ cell
        spots = model.position + np.pad(steps, ((0, 0), (0, 1)))
        room = np.linalg.norm(shortest(spots[:, None] - places, cell)[..., :2], axis=-1).min(axis=1)
        return spots[(room / room.max()).round(6).argmax(), :2]

    def remove(self) -> None:
        if len(sites := self._sites()) == 1:
            self._message.value = alert("The last site cannot be removed.")
            return
        del sites[min(self.chosen, len(sites) - 1)]
        self._place(sites)


def _unit_name(unit: float | None) -> str:
    if unit is None:
        return "layout units"
    return "µm" if unit == MICROMETRE else f"units of {quantity(unit, 'm')}"


def _axes_html(design: Design, site: int) -> str:
    """A site's principal axes in the design that is shown, from its softest."""
    if site >= len(design.kappa) or not has_null(design)[site]:
        return ""
    curvatures, axes = np.linalg.eigh(design.field.hessian(design.nulls[site]))
    order = np.abs(curvatures).argsort()
    ratios = np.abs(curvatures[order] / curvatures[order[1]])
    rows = [
        ["frequency", *(f"{ratio:.2f}" for ratio in ratios)],
        ["along", *map(direction_text, axes.T[order])],
    ]
    return table(["axis", "softest", "middle", "stiffest"], rows)
