"""The tab for one site at a time, and the edits that come from the top view."""

from typing import Any

import ipywidgets as ipw
import numpy as np
import traitlets

from trapwidgets.checks import Array, finite_array
from trapwidgets.geometry import nearest_distance, shortest
from trapwidgets.layouts.presets import shape_of, trap_shape
from trapwidgets.layouts.site import Site
from trapwidgets.views.summary import alert, paragraphs
from trapwidgets.widgets import controls
from trapwidgets.widgets.viewer import Viewer

_FIELDS = ("x", "y", "z", "ratio", "tilt", "turn", "strength")
_HELP = (
    "In the top view, drag a site, double-click to add one, and right-click to remove one. "
    "Or Tab to a site: arrows move it, Page Up and Down change its height, "
    "Insert adds, Delete removes. Lengths are in the Drive tab's unit."
)


class SitesPanel(ipw.VBox):
    """Shows the `chosen` one of the owner's `sites`, and changes that list."""

    chosen = traitlets.Int(0)
    x, y, z, ratio, tilt, turn, strength = (traitlets.Float() for _ in _FIELDS)

    def __init__(self, owner: Any) -> None:
        super().__init__()
        self._owner, self._showing, self._message = owner, False, controls.text()
        self._menu = ipw.Dropdown(description="site", style={"description_width": "76px"})
        self._show()
        self.children = [
            controls.row(
                self._menu, controls.button("Add", self.add), controls.button("Remove", self.remove)
            ),
            controls.row(*(controls.entry(self, name, name) for name in "xyz")).add_class("tw-xyz"),
            controls.slider(self, "ratio", "ratio", (0.1, 4, 0.05), "r in diag(−r, −1, 1 + r)"),
            controls.slider(self, "tilt", "tilt (°)", (0, 90, 1.0), "Leans the strong axis"),
            controls.slider(self, "turn", "turn (°)", (0, 360, 1.0), "Turns the trap about z"),
            controls.slider(self, "strength", "strength", (0.25, 4, 0.05), "Scales its curvature"),
            self._message,
        ]
        owner.observe(self._show, "sites")
        self.observe(self._show, "chosen")
        self.observe(self._change, _FIELDS)
        self._menu.observe(self._pick, "index")

    def listen(self, viewer: Viewer) -> None:
        viewer.editable = True
        traitlets.dlink((self, "chosen"), (viewer, "chosen"))
        viewer.on_msg(lambda _, message, __: self.edit(**message))

    def _pick(self, change: Any) -> None:
        if not self._showing and change.new is not None:
            self.chosen = change.new

    def _show(self, _: Any = None) -> None:
        if not (sites := self._owner.sites) or self._showing:
            return
        self._showing = True
        self.chosen = min(self.chosen, len(sites) - 1)
        if len(self._menu.options) != len(sites):
            self._menu.options = range(len(sites))
        self._menu.index = self.chosen
        factor, *shape = shape_of(sites[self.chosen].curvature)
        for name, value in zip(
            _FIELDS, [*sites[self.chosen].position, *shape, abs(factor)], strict=True
        ):
            setattr(self, name, float(f"{value:.6g}") if abs(value) > 1e-12 else 0)
        self._message.value, self._showing = paragraphs([_HELP]), False

    def _change(self, change: Any) -> None:
        if self._showing or not self._owner.sites:
            return
        sites = list(self._owner.sites)
        position, curvature = sites[self.chosen].position.copy(), sites[self.chosen].curvature
        try:
            if change.name in "xyz":
                position["xyz".index(change.name)] = change.new
            elif change.name == "strength":
                curvature = curvature * change.new / (change.old or 1)
            else:
                factor = np.copysign(self.strength, shape_of(curvature)[0])
                curvature = factor * trap_shape(self.ratio, self.tilt, self.turn)
            sites[self.chosen] = Site(position, curvature)
        except ValueError as error:
            self._message.value = alert(error)
            return
        # The shape that was set stays in the sliders, though others may describe it too.
        self._showing = True
        try:
            self._owner.sites = sites
        finally:
            self._showing = False

    def _base(self) -> list[Site]:
        """After an impossible edit, the next starts from what is shown."""
        owner = self._owner
        return list(owner.design.layout.sites if owner.error or not owner.sites else owner.sites)

    def edit(self, action: str, site: int | None = None, to: Any = None, by: Any = None) -> None:
        """A message from the picture: `to` is a place (x, y), and `by` a step (x, y, z)."""
        sites = self._base()
        if site is not None and not 0 <= site < len(sites):  # it was removed meanwhile
            return
        self.chosen = min(self.chosen, len(sites) - 1) if site is None else site
        if action in ("grab", "drop"):
            self._owner.hold_window(action == "grab")
        elif action == "move":
            old = sites[self.chosen]
            place = old.position + by if to is None else [*to, old.position[2]]
            sites[self.chosen] = Site(np.round(place, 12), old.curvature)
            self._owner.sites = sites
        elif action == "add":
            self.add(to)
        elif action == "remove":
            self.remove()

    def add(self, place: Any = None) -> None:
        """A site like the chosen one; by default where there is room beside it."""
        sites = self._base()
        model = sites[min(self.chosen, len(sites) - 1)]
        foot = self._room(sites, model) if place is None else finite_array("place", place, (2,))
        self._owner.sites = [*sites, Site([*foot, model.position[2]], model.curvature)]
        self.chosen = len(sites)

    def _room(self, sites: list[Site], model: Site) -> Array:
        cell, places = self._owner.design.layout.cell, np.array([site.position for site in sites])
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
        if len(sites := self._base()) == 1:
            self._message.value = alert("The last site cannot be removed.")
            return
        del sites[min(self.chosen, len(sites) - 1)]
        self._owner.sites = sites
