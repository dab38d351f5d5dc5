"""The present practice: what the recent part of a log shows the plant doing."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from bayes_maint.arrays import run_ends, run_starts
from bayes_maint.history.event_table import CORRECTIVE, NO_ACTION, ROUNDING, EventTable
from bayes_maint.simulation.routine import REGULAR, Chance, Clocks, Routine, Task

UNEVEN = 0.25
"""Intervals or lives with a greater coefficient of variation keep to no calendar."""
_RECENT_SHARE = 1 / 3  # Of each system's record.
_SEVERAL = 3  # So many intervals show a habit, or that it has lapsed.
_FEWEST_GAPS = 5  # With fewer recent ones the whole record is read, and no spread is judged.
_STEADIER = 2 / 3  # A way of counting that leaves less of the intervals' spread is the plant's.
_PUNCTUAL = 0.01  # Intervals that differ by less differ only by the rounding of their times.
_QUANTILES = 64  # Of the intervals: the longest then stands for under 2 % of them.
_WELL_SEEN = 0.1  # A stretch without PM is on record if such stretches hold this share of the time.


@dataclass(frozen=True)
class Practice:
    """How a fleet is maintained now.

    Attributes
    ----------
    pms : Routine
        A task for each type of PM that is on record, the rarest first.
    pace : mapping of int to ndarray
        By a type's code, where systems differ: each one's interval over the fleet's, or infinity.
    longest_without : mapping of int to float
        By a type's code: the longest running time without it that is well on record.
    life : float
        The median age at a planned replacement; infinite if systems keep to no such age.
    replaces_at_failure : bool
    """

    pms: Routine = field(default_factory=lambda: Routine(()))
    pace: Mapping[int, np.ndarray] = field(default_factory=dict)
    longest_without: Mapping[int, float] = field(default_factory=dict)
    life: float = math.inf
    replaces_at_failure: bool = False

    @classmethod
    def of(cls, events: EventTable) -> Practice:
        """Read it from a log."""
        codes, counts = np.unique(events.action[events.action > CORRECTIVE], return_counts=True)
        rarest_first = codes[np.argsort(counts, kind="stable")].tolist()
        tasks = []
        pace = {}
        for place, code in enumerate(rarest_first):
            task, own_pace = _task(events, code, _restarts(events, code, rarest_first[:place]))
            tasks.append(task)
            if (own_pace != 1).any():
                pace[code] = own_pace
        longest = {code: _longest_without(events, code) for code in rarest_first}
        last_failure = events.last_time_of(CORRECTIVE)
        at_failure = events.retired & (last_failure >= events.ages * (1 - ROUNDING))
        life = _life(events.ages, events.retired & ~at_failure)
        replaces_at_failure = bool(2 * at_failure.sum() > events.failures.sum())
        return cls(Routine(tuple(tasks)), pace, longest, life, replaces_at_failure)

    def from_today(
        self, events: EventTable | None, count: int, chance: Chance | None = None
    ) -> Clocks:
        """Set the clocks of so many units: copies of a fleet as it stands, or else new systems."""
        pace = self.paces(self.pms, events.systems) if events else np.ones((len(self.pms.tasks), 1))
        settings = np.tile(self.pms.settings[:, None] * pace, count // pace.shape[1])
        return Clocks(self.pms, settings, chance, events=events)

    def paces(self, routine: Routine, systems: int) -> np.ndarray:
        """Give the pace of each system at each task of a routine, by task and system."""
        ones = np.ones(systems)
        found = [self.pace.get(task.action, ones) for task in routine.tasks]
        return np.reshape(found, (len(found), systems))


class _Gaps(NamedTuple):
    """Stretches between the actions from which an interval counts, with the one that ends each."""

    system: np.ndarray
    start: np.ndarray
    length: np.ndarray
    ended_by: np.ndarray

    @classmethod
    def of(cls, events: EventTable, codes: list[int]) -> _Gaps:
        watched_from = _watched_from(events)
        counts = np.isin(events.action, codes)
        rows = np.flatnonzero(counts | run_ends(events.system))
        system = events.system[rows]
        stop = events.stop[rows]
        start = np.where(run_starts(system), watched_from[system], np.roll(stop, 1))
        ended_by = np.where(counts[rows], events.action[rows], NO_ACTION)
        return cls(system, start, stop - start, ended_by).take(stop > start)

    def take(self, kept: np.ndarray) -> _Gaps:
        return _Gaps(*(x[kept] for x in self))

    def whole(self, code: int) -> _Gaps:
        return self.take(self.ended_by == code)

    def recent(self, events: EventTable, code: int) -> _Gaps:
        """Keep those that began lately in the systems in service, if they are enough."""
        if not len(whole := self.whole(code).length):
            return self
        span = _RECENT_SHARE * (events.ages - _watched_from(events))
        since = events.ages - np.maximum(span, _SEVERAL * whole.mean())
        lately = self.take(~events.retired[self.system] & (self.start >= since[self.system]))
        return lately if len(lately.whole(code).length) >= _FEWEST_GAPS else self


def _watched_from(events: EventTable) -> np.ndarray:
    first = events.ages.copy()
    np.minimum.at(first, events.system[events.at_risk], events.start[events.at_risk])
    return first


def _restarts(events: EventTable, code: int, rarer: list[int]) -> tuple[int, ...]:
    """Find the other actions from which a PM is counted: those that make its intervals steadier."""

    def spreads(others: list[int]) -> np.ndarray:
        gaps = _Gaps.of(events, [code, *others])
        # A system's first stretch began at no known action.
        gaps = gaps.take(~run_starts(gaps.system))
        # The whole record may mix two practices, and its recent part may hold only one cycle.
        return np.array([_spread(x.whole(code).length) for x in (gaps, gaps.recent(events, code))])

    found: list[int] = []
    for other in [*rarer, CORRECTIVE]:
        # PM at random has a spread of 1, however it is counted.
        if (spreads([*found, other]) < _STEADIER * np.minimum(spreads(found), 1)).any():
            found.append(other)
    return tuple(found)


def _spread(lengths: np.ndarray) -> float:
    """Give the coefficient of variation; NaN if there are too few lengths to tell."""
    if len(lengths) < _FEWEST_GAPS:
        return math.nan
    return max(float(lengths.std() / lengths.mean()), _PUNCTUAL)


def _task(events: EventTable, code: int, restarts: tuple[int, ...]) -> tuple[Task, np.ndarray]:
    """Read the intervals of one type of PM, and each system's pace."""
    gaps = _Gaps.of(events, [code, *restarts])
    whole = gaps.whole(code).length
    pace = np.ones(events.systems)
    if not len(whole):
        return Task(code, math.inf), pace
    is_long = gaps.length > max(_SEVERAL * whole.mean(), whole.max())
    pace[gaps.system[is_long & (gaps.ended_by == NO_ACTION)]] = np.inf
    in_service = ~events.retired | events.retired.all()
    if np.isinf(pace[in_service]).all():
        return Task(code, math.inf, restarts=restarts), np.ones(events.systems)
    # A greater PM comes at about the time of this one, so it says nothing of a longer wait.
    is_nested = (gaps.ended_by > CORRECTIVE) & (gaps.ended_by != code)
    kept = gaps.take(np.isfinite(pace[gaps.system]) & ~is_nested)
    gaps = kept.recent(events, code) if len(kept.whole(code).length) else gaps
    pace *= _own_pace(gaps.whole(code), events.systems)
    length = gaps.length / np.where(np.isfinite(pace), pace, 1.0)[gaps.system]
    intervals = _equally_likely(length, gaps.ended_by == code)
    task = Task(code, float(intervals.mean()), restarts=restarts)
    if intervals.std() > _PUNCTUAL * task.setting:
        task = replace(task, spacing=tuple(intervals / task.setting))
    else:
        task = replace(task, setting=float(np.median(intervals)), spacing=REGULAR)
    return task, pace


def _own_pace(whole: _Gaps, systems: int) -> np.ndarray:
    """Give each system's mean interval over the fleet's, if systems keep intervals of their own."""
    counts = np.bincount(whole.system, minlength=systems)
    freedom = len(whole.length) - (counts > 0).sum()
    mean = whole.length.mean()
    own = np.where(counts > 0, np.bincount(whole.system, whole.length, systems), mean)
    own /= np.maximum(counts, 1)
    if freedom >= _FEWEST_GAPS:
        within = np.sqrt(((whole.length / own[whole.system] - 1) ** 2).sum() / freedom)
        if max(within, _PUNCTUAL) < _STEADIER * whole.length.std() / mean:
            return own / mean
    return np.ones(systems)


def _kaplan_meier(length: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give lengths, and the share that have ended by each."""
    # Work that falls due just as a record ends is not in it, and does not show a longer wait.
    sample = scipy.stats.CensoredData(length[ended], right=length[~ended] * (1 - _PUNCTUAL))
    found = scipy.stats.ecdf(sample).cdf
    return found.quantiles, found.probabilities


def _equally_likely(length: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """Give the mean interval of each equal share. One that outlasts all ends at the mean rate."""
    lengths, shares = _kaplan_meier(length, ended)
    lengths = np.append(lengths, lengths[-1] + length.sum() / ended.sum())
    shares = np.concatenate([[0.0], shares, [1.0]])
    area = np.append(0.0, np.cumsum(lengths * np.diff(shares)))
    return np.sort(np.diff(np.interp(np.linspace(0, 1, _QUANTILES + 1), shares, area)) * _QUANTILES)


def _life(ages: np.ndarray, replaced: np.ndarray) -> float:
    """Give the median age at a planned replacement, if several came at about one age."""
    replaced = replaced & (ages > 0)
    if replaced.sum() < _SEVERAL or ages[replaced].std() > UNEVEN * ages[replaced].mean():
        return math.inf
    lengths, shares = _kaplan_meier(ages[ages > 0], replaced[ages > 0])
    return float(lengths[shares >= 0.5].min(initial=np.inf))


def _longest_without(events: EventTable, code: int) -> float:
    lengths = np.sort(_Gaps.of(events, [code]).length)[::-1]
    if not len(lengths):
        return 0.0
    return float(lengths[np.searchsorted(np.cumsum(lengths), _WELL_SEEN * lengths.sum())])
