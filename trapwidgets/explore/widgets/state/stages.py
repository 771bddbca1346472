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
from trapwidgets.chips.lead import lead_warning
from trapwidgets.errors import NoDepth
from trapwidgets.explore.recipes.driving import on_its_design
from trapwidgets.explore.recipes.recall import carrying
from trapwidgets.explore.recipes.steps import (
    Made,
    Memory,
    draft_of,
    made,
    start_of,
)
from trapwidgets.explore.views import layers
from trapwidgets.explore.views.landscape import Landscape
from trapwidgets.explore.views.readout import readout
from trapwidgets.explore.views.scene import Picture, draw, failing_marks
from trapwidgets.explore.views.window import Window
from trapwidgets.explore.widgets.state.comparison import Comparison, compared, has_choices
from trapwidgets.explore.widgets.state.flight import Flight, flown
from trapwidgets.explore.widgets.state.judgement import Judgement, bias_remark, cure_for, judge
from trapwidgets.explore.widgets.state.request import Request
from trapwidgets.ions.choose_drive import Cure
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.method.design import Design, Trap
from trapwidgets.method.traps.depth import Depth, trap_depth
from trapwidgets.method.traps.spurious import find_spurious
from trapwidgets.progress import working_on

_UNBIASED = "κ, η and the ellipsoids are those of the rf alone, without the static voltages."
_BESIDE_A_LAYER = 0.3  # the ellipsoids' size
_BESIDE_A_FLIGHT = 0.03


@dataclass(frozen=True)
class Analysis:
    traps: Sequence[Trap]
    depths: Sequence[Depth]
    remark: str = ""


@dataclass(frozen=True)
class Result:
    """What there is to show for a request. `design` carries its size, its gap and its drive."""

    request: Request
    state: Literal["draft", "analysing", "comparing", "done"]
    made: Made
    design: Design
    picture: Picture
    readout: str
    judgement: Judgement | None = None
    remarks: tuple[str, ...] = ()
    flight: Flight | None = None
    warning: str = ""  # stands beside the verdict, which knows nothing of it
    comparison: Comparison = field(default_factory=Comparison)

    @property
    def point(self) -> OperatingPoint | None:
        return self.judgement.point if self.judgement else None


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
        if has_choices(exact.making) and not (judged.judgement and judged.judgement.error):
            answered = _answering(request, replace(judged, state="comparing"))
            yield answered
            compare = partial(compared, answered.request.recipe, exact, memory)
            judged = replace(
                judged, comparison=memory.cached("comparison", _drive_key(request), compare)
            )
        yield _answering(request, memory.cached("done", _whole_key(request), lambda: judged))

    def cure(self, result: Result) -> Cure | None:
        """For a result whose judgement wants one."""
        assert result.judgement
        request = result.request
        search = partial(cure_for, result.judgement, request.recipe)
        return self._memory.cached("cure", _drive_key(request), search)

    def _completed(self, request: Request, exact: Made, analysis: Analysis) -> Result:
        recipe = request.recipe
        design = carrying(exact.design, recipe)
        remarks = [analysis.remark]
        with working_on("Step 4 of 4, the ions at their drive"):
            ask = partial(judge, design, recipe, bool(request.figure))
            judgement = self._memory.cached("judgement", _drive_key(request), ask)
            point = judgement.point
            landscape = Landscape.of_rf(design, analysis.depths)
            if point is not None and recipe.suppress and not recipe.is_given:
                plain = made(recipe.without("suppress"), self._memory)
                remarks.append(bias_remark(plain.design, point))
            if point is not None and point.confinement.is_static:
                analysis = replace(analysis, traps=_surviving(analysis.traps, point))
                landscape = Landscape.of_point(point)
                remarks.append(_UNBIASED)
            picture = _full_picture(request, landscape, analysis, judgement)
            flight = flown(point, request.launch) if point and request.launch else None
            if flight and flight.positions is not None:
                layers.add_flight(picture, flight.positions)
        return Result(
            request,
            "done",
            exact,
            design,
            picture,
            readout(design, analysis.traps, analysis.depths, judgement.bonds),
            judgement,
            tuple(remarks),
            flight,
            lead_warning(design),
        )


def _drive_key(request: Request) -> Hashable:
    return request.recipe.making, request.recipe.driving, bool(request.figure)


def _draft_key(request: Request) -> Hashable:
    return start_of(request.recipe), request.recipe.unit, request.layers, request.window


def _whole_key(request: Request) -> Hashable:
    return _drive_key(request), request.layers, request.window, request.launch


def _answering(request: Request, done: Result) -> Result:
    """That result for this request, whose drive it completes if that is to be kept."""
    recipe = request.recipe
    point = done.point
    if point is None:
        return replace(done, request=request, design=carrying(done.design, recipe))
    if request.keeps_drive:
        recipe = recipe.changed(**{part: getattr(point, part) for part in recipe.to_choose})
        request = replace(request, recipe=recipe, keeps_drive=False)
    point = on_its_design(point, recipe)
    assert done.judgement
    judgement = replace(done.judgement, point=point)
    return replace(done, request=request, design=point.design, judgement=judgement)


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
    design = carrying(so_far.design, request.recipe)
    picture = _picture(request, Landscape(design, ()), Analysis((), ()), rough=is_draft)
    figures = readout(design, None, None, None, is_draft)
    return Result(request, state, so_far, design, picture, figures)


def _own_window(request: Request, design: Design) -> Window | None:
    """A lattice's picture is centred on its first site, which would then seem to stand still."""
    if not request.is_by_hand or design.layout.cell is None:
        return None
    window = Window.of_lattice(design.layout)
    return replace(window, corners=window.corners - window.corners.mean(axis=0))


def _picture(
    request: Request, landscape: Landscape, analysis: Analysis, rough: bool = False
) -> Picture:
    shown = request.layers
    scale = _BESIDE_A_LAYER if shown.isosurface or shown.slice else 1
    return draw(
        landscape.design,
        analysis.traps,
        analysis.depths,
        landscape.escapes if shown.saddles else (),
        bonds=request.has_bonds and not shown.rates,
        scale=_BESIDE_A_FLIGHT if request.launch else scale,
        window=request.window or _own_window(request, landscape.design),
        rough=rough,
    )


def _full_picture(
    request: Request, landscape: Landscape, analysis: Analysis, judgement: Judgement
) -> Picture:
    picture = _picture(request, landscape, analysis)
    point = judgement.point
    if request.layers.rates and judgement.bonds:
        layers.add_rates(picture, landscape.design, judgement.bonds)
    if request.layers.slice:
        picture.blocks["slice"] = layers.slice_through(landscape, picture.window)
        electronvolts = None if point is None else point.drive.energy / constants.e
        picture.colour_bar = layers.colour_bar(picture.blocks["slice"], electronvolts)
    if request.layers.isosurface and landscape.escapes:
        picture.blocks["isosurface"] = layers.isosurface(landscape, picture.window)
    if point is not None and judgement.is_red:
        picture.blocks["failing"] = failing_marks(
            point.design, ~point.verdict.fails, picture.window
        )
    return picture


def _surviving(traps: Sequence[Trap], point: OperatingPoint) -> list[Trap]:
    """The nulls among the traps that still confine under the point's static voltages."""
    layout = point.design.layout

    def is_a_well(trap: Trap) -> bool:
        offsets = shortest(point.spurious.positions - trap.position, layout.cell)
        return bool((np.abs(offsets).sum(axis=1) < 0.01 * layout.sizes.min()).any())

    return [trap for trap in traps if trap.is_null and is_a_well(trap)]
