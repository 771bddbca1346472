"""A sweep that draws itself as it runs, beside the 3D view of the point that is picked."""

import inspect
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import ipywidgets as ipw
import pandas as pd
import traitlets

from trapwidgets.atomic import PathLike
from trapwidgets.explore.sweeps.plan import value_lists
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.explore.widgets.state.traits import RequestBox
from trapwidgets.explore.widgets.sweep import edits
from trapwidgets.explore.widgets.sweep.picked import PickedView
from trapwidgets.explore.widgets.sweep.request import SweepRequest
from trapwidgets.explore.widgets.sweep.screen import SweepScreen
from trapwidgets.explore.widgets.sweep.start import first_request
from trapwidgets.explore.widgets.sweep.sweeper import Sweeper
from trapwidgets.method.layouts.base import Layout

_TRAITS = ("parameter", "second", "quantity", "against", "bound")


class SweepBox(RequestBox):
    """Draws a sweep as its points arrive; picking one shows it in 3D.

    Args:
        layout, executor, **parameters: as for `sweep`. Without an executor, a long sweep uses all
            cores. A parameter with several values that is not named below makes a curve for each.
        parameter: the one along the x axis; by default the first that has several numbers.
        second: another one that is varied. If both are numbers, the chart is a map.
        quantity: the column that is drawn, such as "kappa", "depth_ev" or "exchange".
        against: the column along x in place of the parameter. The best trade-offs are then marked.
        bound: asks for the best point at which that column is at least this good; in its own unit.

    The last five are traits too. `table` has the points so far, and `view` shows the one that is
    picked, with its `design` and its `point`.
    """

    parameter = traitlets.Unicode(allow_none=True)
    second = traitlets.Unicode(allow_none=True)
    quantity = traitlets.Unicode()
    against = traitlets.Unicode(allow_none=True)
    bound = traitlets.Float()

    def __init__(
        self,
        layout: Callable[..., Layout] | SweepRequest | None = None,
        *,
        parameter: str | None = None,
        executor: Executor | None = None,
        **parameters: Any,
    ) -> None:
        # A layout function may have parameters of these names, and then gets them.
        named = inspect.signature(layout).parameters if callable(layout) else {}
        traits = {n: parameters.pop(n) for n in _TRAITS if n in parameters and n not in named}
        if isinstance(layout, SweepRequest):
            request = layout
        else:
            request = first_request(layout, value_lists(parameters), parameter)
        for name, value in traits.items():  # `bound` comes last, once its column is known
            request = edits.changed(request, name, value or getattr(request, name), {})
        self._sweeper = Sweeper(request, executor)
        self.view = PickedView(self._sweeper.view, self._open_explorer)
        super().__init__()
        self._requested = frozenset(_TRAITS)
        self._screen = SweepScreen(self._sweeper, self.view.heading)
        self.children = [self._screen, self.view]
        self.add_class("tw-sweep")
        self.workers = self._sweeper.worker, *self.view.workers
        self._sweeper.on_change = self._render
        self.start()

    def _edit(self, name: str, value: Any) -> None:
        sweeper = self._sweeper
        with sweeper.lock:
            picked = sweeper.points[sweeper.picked]
            value = "" if value is None else value
            sweeper.edit(partial(edits.changed, name=name, value=value, picked=picked))

    def _explorer_for(self, request: Request) -> ipw.Widget:
        raise NotImplementedError

    def _open_explorer(self) -> None:
        """Below the sweep and any earlier ones, which may have the user's work."""
        self.children = [*self.children, self._explorer_for(self._sweeper.view.request)]

    def _render(self) -> None:
        if self.comm is not None:
            self._screen.render()
            self._write_traits({name: getattr(self._sweeper.request, name) for name in _TRAITS})

    @property
    def table(self) -> pd.DataFrame:
        """The points finished so far, as `sweep` returns them."""
        return self._sweeper.table

    def start(self) -> None:
        """Compute the points that are still missing, in the background."""
        self._sweeper.start()

    def stop(self) -> None:
        """Stop within a second, keeping what is finished."""
        self._sweeper.stop()

    def pick(self, index: int) -> None:
        """Show the point with this index, counted over all combinations, in the 3D view."""
        self._sweeper.pick(int(index))

    def save_html(self, path: PathLike) -> None:
        """Write the picked point's scene and figures as one page that works offline."""
        self.view.save_html(path)

    def close(self) -> None:
        super().close()
        if hasattr(self, "_sweeper"):
            self._sweeper.runner.close()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return super()._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def __repr__(self) -> str:
        return f"SweepExplorer({self.quantity} against {self.against or self.parameter})"
