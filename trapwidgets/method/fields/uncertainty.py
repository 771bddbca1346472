"""How uncertain a field's curvatures may be."""

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import Array
from trapwidgets.method.fields.base import Field, hessians_of

# A less certain result gets a warning. `optimize` must tell its electrodes apart, and refuses them.
GOOD_ENOUGH = 0.02
MAX_UNCERTAINTY = 0.05  # a less certain result is refused
CLEARLY = 3  # times an error: what is larger is no accident


def curvature_size(field: Field, sites: Array, length: float) -> float:
    """At all sites (M, 3). A slope counts as the curvature that builds it up over `length`."""
    gradients, hessians = field.expansion(sites)
    return float(np.hypot(np.linalg.norm(hessians), np.linalg.norm(gradients) / length))


def check_rf(field: Field, sites: Array, length: float) -> None:
    """Refuse an rf field whose curvatures at the sites (M, 3) are too uncertain, or warn."""
    errors = np.sqrt((hessians_of(field.errors(sites)) ** 2).sum(axis=(0, 2, 3)))
    if not errors.any():
        return
    error = float(np.linalg.norm(errors))
    share = error / max(curvature_size(field, sites, length), error)
    if share <= GOOD_ENOUGH:
        return
    finding = f"at the sites the rf curvatures are uncertain by {share:.1%}"
    cause = f"the grid {field.flaw(sites[errors.argmax()])}"
    if share > MAX_UNCERTAINTY:
        raise ValueError(f"{finding}, and the limit is {MAX_UNCERTAINTY:.0%}: {cause}")
    caution(f"{finding}: {cause}", stacklevel=3)
