"""What a search has found, in sentences."""

from collections.abc import Callable, Mapping

import numpy as np

from trapwidgets.explore.files.journal import Rows
from trapwidgets.explore.recipes.parameters import Column
from trapwidgets.explore.sweeps.climb import Tried
from trapwidgets.explore.sweeps.goal import ALLOWANCE, DRIFT, Limit
from trapwidgets.explore.sweeps.seeker import EASING, Seeker
from trapwidgets.explore.sweeps.space import NUDGE
from trapwidgets.wording import counted, percent

_SENSITIVE = 0.03  # of the value, for one nudge
_AT_THE_END = 0.002  # of a range


def _naming(columns: Mapping[str, Column] | None) -> Callable[[str], Column]:
    return lambda name: (columns or {}).get(name) or Column(name)


def notes_on(seeker: Seeker, best: Tried, columns: Mapping[str, Column] | None = None) -> list[str]:
    """Which limits bind, what easing each would gain, and what the user did not ask about.

    `columns` has the words and units for a screen; without them, those of a table are used.
    """
    column = _naming(columns)
    goal = seeker.goal
    notes = [_about(seeker, limit, best, column(limit.column)) for limit in seeker.with_eased]
    if goal.limits and not notes and seeker.is_finished:
        notes.append("No limit binds.")
    shares = zip(seeker.space.ranges, seeker.space.shares_of(best.point), strict=True)
    if ends := [column(name).name for name, share in shares if min(share, 1 - share) < _AT_THE_END]:
        notes.append(f"At an end of the range that was searched: {', '.join(ends)}.")
    unchecked = seeker.ranked()[0]
    if seeker.felling and goal.score(unchecked.rows) > goal.score(best.rows):
        notes.append(
            f"Points with up to {column(goal.column).amount(goal.value(unchecked.rows))} were "
            f"found, but a winner must withstand {' and '.join(seeker.felling)}."
        )
    if not seeker.is_finished:
        notes.append("The search was stopped, so this point may sit on a cliff.")
    else:
        notes += _sensitivity(seeker, best, column)
    return notes


def _sensitivity(seeker: Seeker, best: Tried, column: Callable[[str], Column]) -> list[str]:
    """A bias that all but undoes a trap makes its exchange as fast as one likes."""
    goal = seeker.goal
    value = goal.value(best.rows) or np.nan
    beside = seeker.beside(best).items()
    changes = [(abs(goal.value(rows) / value - 1), name) for (name, _), rows in beside]
    change, name = max(changes, default=(0, ""))
    if not change > _SENSITIVE:
        return []
    advice = f" The trap is close to losing an axis: a limit on {column('secular').name} helps."
    return [
        f"A move of {percent(NUDGE)} in {column(name).name} changes it by {percent(change)}."
        + advice * (goal.column == "exchange")
    ]


def _about(seeker: Seeker, limit: Limit, best: Tried, column: Column) -> str:
    value = seeker.goal.value(best.rows)
    gain = seeker.goal.sign * (seeker.with_eased[limit] - value) / (abs(value) or 1)
    opening = f"The limit on {column.name} binds, at {column.amount(limit.value)}."
    eased = f"Easing it to {column.amount(limit.eased(EASING).value)}"
    return f"{opening} {eased} gains about {percent(gain)}."


def why_none(seeker: Seeker, columns: Mapping[str, Column] | None = None) -> str:
    """For a search that has no winner. `columns` is as for `notes_on`."""
    column = _naming(columns)

    def stated(limit: Limit) -> str:
        shown = column(limit.column)
        return f"{shown.name} {'≥' if limit.sign > 0 else '≤'} {shown.amount(limit.value)}"

    def reached(limit: Limit, rows: Rows) -> str:
        return column(limit.column).amount(limit.worst(rows))

    goal = seeker.goal
    tried = seeker.ranked()
    among = f"of the {counted(len(seeker.tried), 'point')} tried"
    if seeker.best and seeker.felling:
        return (
            f"the best {among} lose their ions, or over {percent(DRIFT)} of their value, with "
            f"{' or '.join(seeker.felling)}. Allow a larger chip, or a weaker bias."
        )
    if seeker.best:
        return (
            f"the best {among} all sit on a cliff: a move by {percent(NUDGE)} loses the ions, or "
            f"moves the value or misses a limit by over {percent(ALLOWANCE)}. Ease the limits."
        )
    sound = [rows for _, rows in tried if goal.is_sound(rows)]
    if not sound:
        row = tried[0].rows[0]
        name = column(goal.column).name
        reason = row.get("error") or row.get("problem") or f"it has no {name}"
        return f"none {among} holds its ions and has a value of {name}. Of the nearest: {reason}"
    for limit in goal.limits:
        nearest = max(sound, key=lambda rows: limit.sign * limit.worst(rows))
        if limit.room(nearest) < 0:
            return f"none {among} meets {stated(limit)}: the nearest has {reached(limit, nearest)}"
    missed = [limit for limit in goal.limits if limit.room(sound[0]) < 0]
    misses = " and ".join(f"{stated(limit)} with {reached(limit, sound[0])}" for limit in missed)
    return f"none {among} meets all limits at once: the nearest misses {misses}"
