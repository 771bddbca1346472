"""From a request to what is shown: the draft, the exact design, its analyses and the verdict.

No stage knows a widget or a thread. Each is cached by the part of the request that it needs.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from cachetools import LRUCache
from scipy import constants

from trapwidgets.cells import shortest
from trapwidgets.design import Design, Trap
from trapwidgets.errors import NoDepth
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.progress import working_on
from trapwidgets.recipes.sources import Source
from trapwidgets.recipes.steps import Variant, switched
from trapwidgets.traps.depth import Depth, trap_depth
from trapwidgets.traps.spurious import find_spurious
from trapwidgets.views import layers
from trapwidgets.views.readout import readout
from trapwidgets.views.scene import Picture, draw, failing_marks
from trapwidgets.widgets.panels.launcher import Flight, flown
from trapwidgets.widgets.state.judgement import Judgement, bias_remark, judge
from trapwidgets.widgets.state.request import Request, Switches

T = TypeVar("T")

_KEPT = 12  # results of each stage; a design with its analyses takes 5 to 30 MB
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
    state: Literal["draft", "analysing", "done"]
    variant: Variant
    picture: Picture
    readout: str
    judgement: Judgement | None = None
    remarks: tuple[str, ...] = ()
    flight: Flight | None = None

    @property
    def design(self) -> Design:
        return self.variant.design


class Stages:
    """Works out requests, and remembers the latest results of each stage."""

    def __init__(self) -> None:
        self._caches: dict[str, LRUCache] = {}
        self._lock = threading.Lock()

    def _known(self, stage: str, key: Hashable) -> Any:
        with self._lock:
            return self._caches.setdefault(stage, LRUCache(_KEPT)).get(key)

    def _cached(self, stage: str, key: Hashable, compute: Callable[[], T]) -> T:
        if (value := self._known(stage, key)) is None:
            value = compute()
            with self._lock:
                self._caches[stage][key] = value
        return value

    def ready(self, request: Request) -> Result | None:
        """The best result that takes no work."""
        if done := self._known("done", _whole_key(request)):
            return _answering(request, done)
        if self._needs_draft(request) and (draft := self._known("draft", _draft_key(request))):
            return replace(draft, request=request)
        return None

    def draft(self, request: Request) -> Result | None:
        """A rough first result; None if there is none, or the exact one is as near."""

        def compute() -> Result | None:
            with working_on("Making a draft"):
                design = source.draft()
            if design is None:
                return None
            variant = Variant(design, source.code(), (source.remark(),))
            return _unanalysed(request, "draft", variant)

        source = request.source
        if not self._needs_draft(request):
            return None
        draft = self._cached("draft", _draft_key(request), compute)
        return draft and replace(draft, request=request)

    def _needs_draft(self, request: Request) -> bool:
        return self._known("optimum", request.source) is None

    def optimum(self, request: Request, progress: bool | None = False) -> Result:
        """The source's own design, which stands in for a draft if switches are still to act."""
        variant = self._optimum(request.source, progress)
        is_final = request.switches == Switches.of(variant.design)
        return _unanalysed(request, "analysing" if is_final else "draft", variant)

    def results(self, request: Request) -> Iterator[Result]:
        """The exact design if its analyses are still to come, and then the whole result."""
        with working_on("Step 1 of 4, the electrodes"):
            variant = self._variant(request.source, request.switches)
        design = variant.design
        with_minima = request.layers.minima or design.suppression is not None
        if self._known("analysis", (design, with_minima)) is None:
            yield _unanalysed(request, "analysing", variant)
        analysis = self._cached(
            "analysis", (design, with_minima), partial(_analysed, design, with_minima)
        )
        complete = partial(self._completed, request, variant, analysis)
        yield _answering(request, self._cached("done", _whole_key(request), complete))

    def _optimum(self, source: Source, progress: bool | None = False) -> Variant:
        def compute() -> Variant:
            return Variant(source.design(progress), source.code(), (source.remark(),))

        return self._cached("optimum", source, compute)

    def _variant(self, source: Source, switches: Switches) -> Variant:
        def compute() -> Variant:
            return switched(self._optimum(source), switches, partial(self._variant, source))

        return self._cached("variant", (source, switches), compute)

    def _completed(self, request: Request, variant: Variant, analysis: Analysis) -> Result:
        design = variant.design
        remarks = [analysis.remark]
        with working_on("Step 4 of 4, the ions at their drive"):
            question = _drive_key(request)
            ask = partial(judge, design, request.drive, _is_figure(request))
            judgement = self._cached("judgement", (design, question), ask)
            point = judgement.point
            is_suppressed_here = self._optimum(request.source).design.suppression is None
            if point is not None and request.switches.suppress and is_suppressed_here:
                plain = self._variant(request.source, Switches(request.switches.best_signs))
                remarks.append(bias_remark(plain.design, point))
            if point is not None and point.bias:
                analysis = replace(analysis, traps=_surviving(analysis.traps, point))
                remarks.append(_UNBIASED)
            picture = _full_picture(request, design, analysis, judgement)
            flight = flown(point, request.launch) if point and request.launch else None
            if flight and flight.positions is not None:
                picture.blocks["trajectory"] = layers.path(flight.positions, picture.window)
        figures = readout(design, analysis.traps, analysis.depths)
        return Result(request, "done", variant, picture, figures, judgement, tuple(remarks), flight)


def _is_figure(request: Request) -> bool:
    return bool(request.figure) and request.drive.auto_drive


def _drive_key(request: Request) -> Hashable:
    drive = request.drive
    if drive.auto_drive:  # its numbers are those of the design before
        drive = replace(drive, voltage=0, frequency=0, is_chosen=False)
    return drive, _is_figure(request)


def _draft_key(request: Request) -> Hashable:
    return request.source, request.layers, request.window


def _whole_key(request: Request) -> Hashable:
    return _draft_key(request), request.switches, _drive_key(request), request.launch


def _answering(request: Request, done: Result) -> Result:
    assert done.judgement
    return replace(done, request=replace(request, drive=done.judgement.drive))


def _analysed(design: Design, with_minima: bool) -> Analysis:
    with working_on("Step 2 of 4, the spurious traps"):
        traps = find_spurious(design, minima=with_minima)
    with working_on("Step 3 of 4, the depth"):
        try:
            return Analysis(traps, trap_depth(design))
        except NoDepth as error:
            return Analysis(traps, [], f"The depth is unknown: {error}.")


def _unanalysed(request: Request, state: Literal["draft", "analysing"], variant: Variant) -> Result:
    is_draft = state == "draft"
    picture = _picture(request, variant.design, Analysis((), ()), rough=is_draft)
    return Result(request, state, variant, picture, readout(variant.design, None, None, is_draft))


def _picture(request: Request, design: Design, analysis: Analysis, rough: bool = False) -> Picture:
    shown = request.layers
    return draw(
        design,
        analysis.traps,
        analysis.depths,
        saddles=shown.saddles,
        bonds=shown.bonds,
        small=shown.isosurface or shown.slice or request.launch is not None,
        window=request.window or request.source.window(),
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
