"""The tab with the ion, the drive, and what they make of the design."""

import ipywidgets as ipw
import numpy as np
import traitlets

from trapwidgets.ions.choose_drive import clearing_bias
from trapwidgets.ions.crystal import Crystal
from trapwidgets.ions.equilibrium import zone_mesh
from trapwidgets.ions.operating_point import OperatingPoint
from trapwidgets.ions.wording import quantity
from trapwidgets.views.points import figures_table, verdict_html
from trapwidgets.views.summary import number, paragraphs
from trapwidgets.widgets import controls

IONS = ("9Be+", "24Mg+", "25Mg+", "40Ca+", "43Ca+", "88Sr+", "137Ba+", "138Ba+", "171Yb+", "174Yb+")
_LISTED = 9  # modes that are shown one by one


class DrivePanel(ipw.VBox):
    def __init__(self, owner: traitlets.HasTraits) -> None:
        unit = "The layout's unit of length; for a lattice, the spacing d"
        choose, self.figures = getattr(owner, "choose_drive"), controls.text()  # noqa: B009
        super().__init__(
            [
                controls.row(
                    controls.menu(owner, "ion", "ion", IONS),
                    controls.entry(owner, "ion", "or type", "Like Yb-171 or 40Ca2+"),
                ),
                controls.row(
                    controls.entry(owner, "voltage", "rf (V)", "The rf amplitude"),
                    controls.entry(owner, "frequency", "drive (MHz)", "Ω/2π", per=1e6),
                ),
                controls.row(
                    controls.entry(owner, "unit", "unit (µm)", unit, per=1e-6),
                    controls.entry(owner, "max_voltage", "at most (V)", "For a chosen drive"),
                ),
                controls.slider(
                    owner, "bias", "bias (V)", (-8, 8, 0.05), "Static, on the rf metal"
                ),
                controls.row(
                    controls.button("Choose the drive", choose, "The deepest with q = 0.3"),
                    controls.button("… and a bias", lambda: choose(bias=True), "Deeper still"),
                ),
                self.figures,
            ]
        )


def drive_verdict(point: OperatingPoint) -> str:
    """The verdict, with this tab's button in the place of its function."""
    return verdict_html(point).replace("tw.choose_drive", "Choose the drive in the Drive tab")


def drive_figures(point: OperatingPoint) -> str:
    """The table of traps, and the modes of one ion in each site."""
    return figures_table(point) + paragraphs(_modes(point) if point.holds.all() else ())


def _modes(point: OperatingPoint) -> list[str]:
    try:
        crystal = Crystal(point)
    except ValueError as error:
        return [f"The modes are unknown: {error}"]
    cell, frequencies = point.design.layout.cell, crystal.frequencies / 1e6
    if cell is not None:
        frequencies = crystal.bands(zone_mesh(cell, 6)) / 1e6
    span = f"{number(frequencies.min(), 4)} to {number(frequencies.max(), 4)} MHz"
    if cell is not None:
        sentences = [f"Modes: {3 * len(point)} phonon bands from {span}."]
    elif len(frequencies) > _LISTED:
        sentences = [f"Modes: {len(frequencies)} from {span}."]
    else:
        sentences = [f"Modes: {', '.join(number(f, 6) for f in frequencies)} MHz."]
    own = crystal.well_frequencies
    detuning = np.abs(own[:, None, :, None] - own[:, None])
    if (rate := (crystal.exchange * (detuning < crystal.exchange)).max()) > 0:
        sentences.append(f"Wells in resonance swap their motion in {quantity(0.5 / rate, 's')}.")
    return [" ".join(sentences)]


def bias_remark(plain: OperatingPoint, point: OperatingPoint) -> str:
    """The bias that removes the spurious nulls of `plain`, if that beats what `point` paid."""
    report = point.design.suppression
    if report is None or (found := clearing_bias(plain)) is None:
        return ""
    bias, share = found
    if not (report.remaining or report.minima or np.sqrt(1 - share) > 1 - report.cost):
        return ""
    return (
        f"Without this switch, a bias of {bias:+.3g} V undoes every spurious null. It costs no κ, "
        f"and leaves the sites at least {np.sqrt(1 - share):.0%} of each frequency, "
        "but may make dimples."
    )
