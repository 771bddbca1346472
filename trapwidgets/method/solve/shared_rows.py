"""The matrix of a program, which layouts share if they differ only in their curvatures.

In Eq. (4) the curvatures stand in **b** alone. So a sweep or a slider over the traps' shapes needs
**A** only once for each height, which saves a tenth of a map's time.
"""

import threading
from dataclasses import replace

from cachetools import LRUCache

from trapwidgets.checks import read_only
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.conditioning import Conditioned, condition
from trapwidgets.method.solve.demands import Demands

_KEPT_BYTES = 85e6  # 21 heights of the square lattice, or 3 of the kagome
_kept: LRUCache = LRUCache(_KEPT_BYTES, getsizeof=lambda kept: kept.program.rows.nbytes)
_lock = threading.Lock()


def conditioned_rows(basis: Basis, demands: Demands) -> Conditioned:
    """The basis's rows for these demands, ready for the solver."""
    has_constraints = demands.of_sites < len(demands.scale)  # whose rows depend on the curvatures
    if basis.identity is None or has_constraints:
        return condition(basis.rows(demands.probes), demands, basis.layout.noise)

    key = basis.identity, *((*point.tolist(), names) for point, names in demands.probes)
    with _lock:
        conditioned = _kept.get(key)
    if conditioned is None:
        conditioned = condition(basis.rows(demands.probes), demands)
        read_only(conditioned.program.rows)
        if conditioned.program.rows.nbytes <= _KEPT_BYTES:
            with _lock:
                _kept[key] = conditioned

    # Patches can make any curvature, so there is nothing `unreachable` to work out again.
    by_site = conditioned.transform @ demands.demand
    program = replace(conditioned.program, demand=by_site.sum(axis=1))
    return replace(conditioned, program=program, demands=by_site)
