"""What every widget that shows a design gives to code."""

import base64
from typing import Any

import pyvista as pv

from trapwidgets.atomic import PathLike, replacing
from trapwidgets.explore.views.plots import thumbnail
from trapwidgets.explore.widgets.panels.page import page_of
from trapwidgets.explore.widgets.parts.box import WorkingBox
from trapwidgets.explore.widgets.parts.viewer import Viewer
from trapwidgets.explore.widgets.state.designer import Designer
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design


class Showcase(WorkingBox):
    dispatcher: Designer
    viewer: Viewer

    @property
    def design(self) -> Design:
        """The design that is shown, which carries its size, its gap and its drive.

        Until `wait()` returns, it may be a draft or an earlier one.
        """
        return self.dispatcher.shown.design

    @property
    def point(self) -> OperatingPoint | None:
        """Its operating point; None while that is pending, and without a size."""
        dispatcher = self.dispatcher
        with dispatcher.lock:
            return dispatcher.shown.point if dispatcher.is_refused else dispatcher.point

    @property
    def error(self) -> str:
        """Why the latest request could not be met, or ""."""
        return self.dispatcher.error

    @property
    def scene(self) -> pv.MultiBlock:
        """The meshes, in layout units. The blocks stay the same objects as the design changes."""
        return self.viewer.scene

    def plotter(self, **options: Any) -> pv.Plotter:
        """A `pyvista.Plotter(**options)` on the scene's meshes. Only this needs OpenGL."""
        with self.dispatcher.lock:
            return self.viewer.plotter(**options)

    def save_html(self, path: PathLike) -> None:
        """Write the scene and its figures as one page, which needs no kernel and no network."""
        self.dispatcher.worker.wait()
        if self.dispatcher.trouble:
            raise ValueError(f"the present setting has no picture: {self.dispatcher.trouble}")
        with replacing(path) as scratch:
            scratch.write_text(page_of(self.dispatcher.shown), "utf-8")

    def _repr_mimebundle_(self, **options: Any) -> Any:
        bundle = super()._repr_mimebundle_(**options)
        bundle["text/plain"] = repr(self)
        if self.design.layout.has_plane:
            bundle["image/png"] = base64.b64encode(thumbnail(self.design)).decode()
        return bundle

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self, 'design', '')})"
