"""The few jobs that a wing leaves to a later one, which is loaded only when the job is due."""

from pkgutil import resolve_name
from typing import Any

_DONE_BY = {
    "show a design": "explore.views.summary:design_bundle",
    "show an operating point": "explore.views.points:operating_table",
    "show a tolerance": "explore.views.tolerance:tolerance_bundle",
    "plot a tolerance": "explore.views.tolerance:plot_influence",
    "plot bands": "explore.views.bands:plot_bands",
    "take a foreign field": "chips.electrode_set:control_field",
}


def hook(job: str) -> Any:
    """The function that does this job."""
    return resolve_name(f"trapwidgets.{_DONE_BY[job]}")
