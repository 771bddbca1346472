"""From a request to what is shown: the draft, the exact design, its analyses and the verdict.

No stage knows a widget or a thread. Each is cached by the part of the request that it needs.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import constants

from trapwidgets.cells import shortest
from trapwidgets.design import Design, Trap
from trapwidgets.errors import NoDepth
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.layouts.lattice import Lattice
from trapwidgets.progress import working_on
from trapwidgets.recipes.placed import Placed
from trapwidgets.recipes.steps import (
    Made,
    Memory,
    draft_of,
    made,
    script_of,
    start_of,
)
from trapwidgets.refine.lead import lead_warning
from trapwidgets.traps.depth import Depth, trap_depth
from trapwidgets.traps.spurious import find_spurious
from trapwidgets.views import layers
from trapwidgets.views.readout import readout
from trapwidgets.views.scene import Picture, draw, failing_marks
from trapwidgets.views.window import Window
from trapwidgets.widgets.state.comparison import Comparison, compared, has_choices
from trapwidgets.widgets.state.flight import Flight, flown
from trapwidgets.widgets.state.judgement import Judgement, bias_remark, judge
from trapwidgets.widgets.state.request import Request

_UNBIASED = "κ, η, the saddles and the slice are those of the rf without its bias."


@dataclass(frozen=True)
class Analysis:
    traps: Sequence[Trap]
    depths: Sequence[Depth]
    remark: str = ""


@dataclass(frozen=True)
class Result:
    """What there is to show for a request. Once it is done, that has the drive that was chosen."""

    request: Request
    state: Literal["draft", "analysing", "comparing", "done"]
    made: Made
    code: str
    picture: Picture
    readout: str
    judgement: Judgement | None = None
    remarks: tuple[str, ...] = ()
    flight: Flight | None = None
    warning: str = ""  # stands beside the verdict, which knows nothing of it
    comparison: Comparison = field(default_factory=Comparison)

    @property
    def design(self) -> Design:
        return self.made.design


class Stages:
    """Works out requests, and remembers the latest results of each stage."""

    def __init__(self) -> None:
        self._memory = Memory()

    def ready(self, request: Request) -> Result | None:
        """The best result that takes no work."""
        known = self._memory.known
        if done := known("done", _whole_key(request)):
            return _answering(request, done)
        if self._needs_draft(request) and (draft := known("draft", _draft_key(request))):
            return replace(draft, request=request)
        return None

    def draft(self, request: Request) -> Result | None:
        """A rough first result; None if there is none, or the exact one is as near."""

        def compute() -> Result | None:
            with working_on("Making a draft"):
                rough = draft_of(request.recipe)
            return None if rough is None else _unanalysed(request, "draft", rough)

        if not self._needs_draft(request):
            return None
        draft = self._memory.cached("draft", _draft_key(request), compute)
        return draft and replace(draft, request=request)

    def _needs_draft(self, request: Request) -> bool:
        return self._memory.known("start", start_of(request.recipe)) is None

    def start(self, request: Request, progress: bool | None = False) -> Result:
        """The first exact design, which stands in for a draft if steps are still to act on it."""
        first = made(start_of(request.recipe), self._memory, progress)
        is_final = first.making == request.recipe.making
        return _unanalysed(request, "analysing" if is_final else "draft", first)

    def results(self, request: Request) -> Iterator[Result]:
        """The exact design if its analyses are still to come, its verdict, and the whole result."""
        memory = self._memory
        with working_on("Step 1 of 4, the electrodes"):
            exact = made(request.recipe, memory)
        design = exact.design
        with_minima = request.layers.minima or design.suppression is not None
        if memory.known("analysis", (design, with_minima)) is None:
            yield _unanalysed(request, "analysing", exact)
        analyse = partial(_analysed, design, with_minima)
        analysis = memory.cached("analysis", (design, with_minima), analyse)
        complete = partial(self._completed, request, exact, analysis)
        judged = memory.cached("judged", _whole_key(request), complete)
        if has_choices(exact.making) and judged.judgement and judged.judgement.point is not None:
            answered = _answering(request, replace(judged, state="comparing"))
            yield answered
            compare = partial(compared, answered.request.recipe, exact, memory)
            judged = replace(
                judged, comparison=memory.cached("comparison", _drive_key(request), compare)
            )
        yield _answering(request, memory.cached("done", _whole_key(request), lambda: judged))

    def _completed(self, request: Request, exact: Made, analysis: Analysis) -> Result:
        design = exact.design
        recipe = request.recipe
        remarks = [analysis.remark]
        with working_on("Step 4 of 4, the ions at their drive"):
            ask = partial(judge, design, request)
            judgement = self._memory.cached("judgement", _drive_key(request), ask)
            point = judgement.point
            if point is not None and recipe.suppress and not recipe.is_given:
                plain = made(recipe.without("suppress"), self._memory)
                remarks.append(bias_remark(plain.design, point))
            if point is not None and point.bias:
                analysis = replace(analysis, traps=_surviving(analysis.traps, point))
                remarks.append(_UNBIASED)
            picture = _full_picture(request, design, analysis, judgement)
            flight = flown(point, request.launch) if point and request.launch else None
            if flight and flight.positions is not None:
                picture.blocks["trajectory"] = layers.path(flight.positions, picture.window)
        figures = readout(design, analysis.traps, analysis.depths, recipe.unit)
        code = str(script_of(exact.making))
        warning = lead_warning(design)
        return Result(
            request,
            "done",
            exact,
            code,
            picture,
            figures,
            judgement,
            tuple(remarks),
            flight,
            warning,
        )


def _drive_key(request: Request) -> Hashable:
    return request.recipe.outcome, request.to_choose, bool(request.figure)


def _draft_key(request: Request) -> Hashable:
    return start_of(request.recipe), request.layers, request.window


def _whole_key(request: Request) -> Hashable:
    return _drive_key(request), request.layers, request.window, request.launch


def _answering(request: Request, done: Result) -> Result:
    assert done.judgement
    recipe = replace(request.recipe, **done.judgement.chosen)
    return replace(done, request=replace(request, recipe=recipe, to_choose=""))


def _analysed(design: Design, with_minima: bool) -> Analysis:
    with working_on("Step 2 of 4, the spurious traps"):
        traps = find_spurious(design, minima=with_minima)
    with working_on("Step 3 of 4, the depth"):
        try:
            return Analysis(traps, trap_depth(design))
        except NoDepth as error:
            return Analysis(traps, [], f"The depth is unknown: {error}.")


def _unanalysed(request: Request, state: Literal["draft", "analysing"], so_far: Made) -> Result:
    is_draft = state == "draft"
    design = so_far.design
    picture = _picture(request, design, Analysis((), ()), rough=is_draft)
    figures = readout(design, None, None, request.recipe.unit, is_draft)
    return Result(request, state, so_far, str(script_of(so_far.making)), picture, figures)


def _own_window(request: Request) -> Window | None:
    """A lattice's picture is centred on its first site, which would then seem to stand still."""
    source = request.recipe.source
    if not (isinstance(source, Placed) and request.is_by_hand and source.kind == Lattice.kind):
        return None
    return Window.of_lattice(source.frame.layout)


def _picture(request: Request, design: Design, analysis: Analysis, rough: bool = False) -> Picture:
    shown = request.layers
    return draw(
        design,
        analysis.traps,
        analysis.depths,
        saddles=shown.saddles,
        bonds=shown.bonds,
        small=shown.isosurface or shown.slice or request.launch is not None,
        window=request.window or _own_window(request),
        rough=rough,
    )


def _full_picture(
    request: Request, design: Design, analysis: Analysis, judgement: Judgement
) -> Picture:
    picture = _picture(request, design, analysis)
    point = judgement.point
    if request.layers.slice:
        picture.blocks["slice"] = layers.slice_through(design, picture.window)
        electronvolts = None if point is None else point.drive.energy / constants.e
        picture.colour_bar = layers.colour_bar(picture.blocks["slice"], electronvolts)
    if request.layers.isosurface and analysis.depths:
        picture.blocks["isosurface"] = layers.isosurface(design, analysis.depths, picture.window)
    if point is not None and judgement.is_red:
        picture.blocks["failing"] = failing_marks(design, ~point.verdict.fails, picture.window)
    return picture


def _surviving(traps: Sequence[Trap], point: OperatingPoint) -> list[Trap]:
    """The nulls among the traps that still confine under the point's bias."""
    layout = point.design.layout

    def is_a_well(trap: Trap) -> bool:
        offsets = shortest(point.spurious.positions - trap.position, layout.cell)
        return bool((np.abs(offsets).sum(axis=1) < 0.01 * layout.sizes.min()).any())

    return [trap for trap in traps if trap.is_null and is_a_well(trap)]
