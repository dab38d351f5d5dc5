"""Where the ages of a dated log lie on the calendar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_maint.errors import counted
from bayes_maint.history.event_table import NO_ACTION, EventTable

_LAST_DATE = 253_402_300_799e6
"""The end of the year 9999, past which no date can be written."""
_LONG = 0.2
"""The share of a log's span that is more than a quiet spell or a late entry of records."""
_SILENCE_LEVEL = 0.05
"""The chance of asking about any system of a fleet that merely had no failure for a while."""
_MOST_NAMED = 8  # About a line of a message.


@dataclass(frozen=True, eq=False)
class Calendar:
    """The fleet's common clock.

    Attributes
    ----------
    offsets : ndarray of float
        When each system was new, in the history's unit since the first one was.
    epoch : float
        When the first was new, in microseconds since 1970.
    unit_length : float
        The microseconds of calendar time in which a system ages by one unit.
    """

    offsets: np.ndarray
    epoch: float
    unit_length: float

    @classmethod
    def of(cls, origins: np.ndarray, unit_length: float) -> Calendar:
        """Make the clock of systems that were new at these microseconds since 1970."""
        return cls((origins - origins.min()) / unit_length, float(origins.min()), unit_length)

    @property
    def origins(self) -> np.ndarray:
        """When each system was new, in microseconds since 1970."""
        return np.round(self.epoch + self.offsets * self.unit_length)

    def dates(self, system_indices: ArrayLike, ages: ArrayLike) -> pd.DatetimeIndex:
        """Give the dates, to the second, at which systems reach ages; NaT for never."""
        elapsed = np.asarray(ages, dtype=float) * self.unit_length
        moments = np.atleast_1d(self.origins[np.asarray(system_indices, dtype=int)] + elapsed)
        known = np.abs(moments) <= _LAST_DATE
        seconds = np.round(np.where(known, moments, 0) / 1e6).astype(np.int64)
        return pd.DatetimeIndex(seconds.astype("datetime64[s]")).where(known)


def early_end_notices(calendar: Calendar, events: EventTable, systems: list[str]) -> list[str]:
    """Ask about the systems in service whose record ends long before the log does."""
    offsets = calendar.offsets
    finish = (offsets + events.ages).max()
    long = _LONG * (finish - (offsets[events.system] + events.start)[events.at_risk].min())
    last = np.zeros(events.systems)
    recorded = (events.action != NO_ACTION) | (events.failures > 0)
    np.maximum.at(last, events.system[recorded], events.stop[recorded])
    total = events.by_system(events.length * events.at_risk)
    quiet = events.by_system(events.length * (events.at_risk & (events.stop > last[events.system])))
    # At a constant rate, the chance that all of a system's failures come so early.
    chance = (1 - quiet / np.where(total > 0, total, 1)) ** events.by_system(events.failures)
    is_silent = (quiet > long) & (chance < _SILENCE_LEVEL / events.systems)
    is_ended = finish - offsets - events.ages > long
    asked = np.flatnonzero((is_ended | is_silent) & ~events.retired)
    if not len(asked):
        return []
    shown = asked[:_MOST_NAMED]
    dates = calendar.dates(shown, np.where(is_silent, last, events.ages)[shown])
    named = ", ".join(f"{systems[i]!r} ({d:%Y-%m-%d})" for i, d in zip(shown, dates, strict=True))
    more = f" and {len(asked) - len(shown):,} more" if len(asked) > len(shown) else ""
    return [
        f"The record of {counted(len(asked), 'system')} ends long before the log does: {named}"
        f"{more}. Are they still in service? They are forecast as if they were. Give any that "
        "are gone a row with the event retired, or a date in a column called retired."
    ]
