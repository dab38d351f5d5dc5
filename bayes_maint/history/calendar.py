"""Where the ages of a dated log lie on the calendar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_maint.errors import counted
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.source import flag
from bayes_maint.notices import Notice

DAY = 86_400e6
"""In microseconds, as dates are held."""
_LAST_DATE = 253_402_300_799e6
"""The end of the year 9999, past which no date can be written."""
_LONG = 0.2
"""The share of a log's span that is more than a quiet spell or a late entry of records."""
SILENCE_LEVEL = 0.05
"""The chance of asking about any system of a fleet that merely had no failure for a while."""
_HOLE = 0.05
"""A silence with less of the time at risk changes little, and may be a holiday."""
_LATE = 0.5
"""The same for a silence from new, where systems that wear are quiet for long."""
_HOLE_LEVEL = 0.001
"""Far below `SILENCE_LEVEL`, since real events cluster more than the test supposes."""
_MOST_HOLES = 3  # More would bury the other notices.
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


def early_end_notices(calendar: Calendar, events: EventTable, systems: list[str]) -> list[Notice]:
    """Ask about the systems in service whose record ends long before the log does."""
    offsets = calendar.offsets
    finish = (offsets + events.ages).max()
    begin = (offsets[events.system] + events.start)[events.at_risk].min()
    long = _LONG * (finish - begin)
    last = np.zeros(events.systems)
    recorded = (events.action != NO_ACTION) | (events.failures > 0)
    np.maximum.at(last, events.system[recorded], events.stop[recorded])
    total = events.by_system(events.length * events.at_risk)
    quiet = events.by_system(events.length * (events.at_risk & (events.stop > last[events.system])))
    # A log may begin with its first failure, which is then early by no chance.
    is_later = offsets[events.system] + events.stop > begin + DAY / calendar.unit_length
    failures = events.by_system(events.failures * is_later)
    # At a constant rate, the chance that all of a system's failures come so early.
    chance = (1 - quiet / np.where(total > 0, total, 1)) ** failures
    is_silent = (quiet > long) & (chance < SILENCE_LEVEL / events.systems)
    is_ended = finish - offsets - events.ages > long
    asked = np.flatnonzero((is_ended | is_silent) & ~events.retired)
    if not len(asked):
        return []
    shown = asked[:_MOST_NAMED]
    dates = calendar.dates(shown, np.where(is_silent, last, events.ages)[shown])
    named = ", ".join(f"{systems[i]!r} ({d:%Y-%m-%d})" for i, d in zip(shown, dates, strict=True))
    more = f" and {len(asked) - len(shown):,} more" if len(asked) > len(shown) else ""
    text = (
        f"The record of {counted(len(asked), 'system')} ends long before the log does: {named}"
        f"{more}. Are they still in service? They are forecast as if they were. Give any that "
        "are gone a row with the event retired, or a date in a column called retired."
    )
    return [Notice("early_end", text, systems=len(asked))]


def silence_notices(calendar: Calendar | None, events: EventTable) -> list[Notice]:
    """Ask about stretches without any event. With no calendar, all ages count from one moment."""
    offsets = calendar.offsets[events.system] if calendar else 0.0
    start, stop = ((offsets + x)[events.at_risk] for x in (events.start, events.stop))
    moments = (offsets + events.stop)[events.action != NO_ACTION]
    moments = np.unique(moments[(moments >= start.min()) & (moments <= stop.max())])
    if events.counted.any() or not len(moments):
        return []
    day = DAY / calendar.unit_length if calendar else 0.0
    edges = np.concatenate([[start.min()], moments, [stop.max()]])
    exposure = _time_since(start, edges) - _time_since(stop, edges)
    shares = np.clip(np.diff(exposure) / exposure[-1], 0, 1)
    # The work of one day is seldom independent, so it counts once. The first and the last event
    # may be where the log begins and ends, by no chance.
    count = max(len(np.unique(moments // day) if day else moments) - 2, 0)
    is_long = (shares > _HOLE) & (np.diff(edges) > 2 * day)
    is_long[0] &= shares[0] > _LATE
    is_unlikely = (count + 1) * (1 - shares) ** count < _HOLE_LEVEL
    found = np.flatnonzero(is_long & is_unlikely)
    longest = np.sort(found[np.argsort(-shares[found])][:_MOST_HOLES])
    return [_silence(calendar, edges, index, shares[index]) for index in longest]


def _time_since(times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Add up, for each moment, how long ago each earlier one of the times was."""
    times = np.sort(times)
    earlier = np.searchsorted(times, moments)
    return earlier * moments - np.append(0.0, np.cumsum(times))[earlier]


def _silence(calendar: Calendar | None, edges: np.ndarray, index: int, share: float) -> Notice:
    begin, finish = (f"{edge:.12g}" for edge in edges[index : index + 2])
    after = begin
    before = finish
    if calendar:
        dates = calendar.dates([calendar.offsets.argmin()] * 2, edges[index : index + 2])
        begin, finish = np.datetime_as_string(dates.to_numpy(), "D")
        # The events at both ends need some time at risk around them.
        after, before = np.array([begin, finish], "datetime64[D]") + np.array([1, -1])
    if index == 0:
        option = "watched_from"
        value = before
    elif index == len(edges) - 2:
        option = "as_of"
        value = after
    else:
        option = "unwatched"
        value = f"{after}..{before}"
    return Notice(
        "silent_log",
        f"The whole log is silent from {begin} to {finish}, which is {100 * share:.0f} % of the "
        "time at risk and counts as free of failures. If nothing was recorded then, the failure "
        f"rate comes out too low: use {flag(option, value)}.",
        share=share,
    )
