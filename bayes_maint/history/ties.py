"""What failures of one system at one time mean, settled before any model sees the data.

They are either one stop at which several parts were replaced, or separate failures that the clock
could not tell apart. A failure after no running time has a density of zero or infinity under most
models, so k separate ones are set a (2k)-th of the log's resolution apart, ending at that time, or
just after it if watching begins there. That is close to the geometric mean of their unseen gaps,
which is what an estimate of shape responds to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from bayes_maint.codes import AS_READ
from bayes_maint.errors import counted
from bayes_maint.history.event_table import CORRECTIVE, COST, DOWNTIME, ROUNDING, SIZE
from bayes_maint.notices import Notice

_FINEST_RESOLUTION = 1e-9  # Of the greatest time: well clear of `ROUNDING`.
_LEAST_SHARE = 0.05
"""Fewer ties than this share of the failures change little, whatever they are."""
_LEAST_EXCESS = 2.0
"""Chance is judged at a locally constant rate; working days and bursts can nearly double it."""
_LEAST_DEVIANCE = 10.83
"""The 99.9 % point of chi-squared with one degree of freedom."""
_WINDOW = 20
"""The clock's steps over which a rate is taken as constant: a pair shares a step once in 20."""
_FEWEST_GAPS, _MOST_GAPS, _NEAR = 20, 0.8, 0.1
"""A step is the clock's if 80 % of 20 gaps or more are within 0.1 of a multiple of it. That allows
for a few finer times and for months of uneven length, and chance passes under once in 100."""


@dataclass(frozen=True)
class TieRule:
    """Whether tied failures are one stop, and the resolution by which they are otherwise spaced.

    Without a resolution, it is the least difference between two distinct times in the log.
    """

    stops: bool = False
    resolution: float | None = None


@dataclass(frozen=True)
class Clock:
    """The distinct times of a log, from 0, and each row's rank among them."""

    times: np.ndarray
    ticks: np.ndarray

    @classmethod
    def of(cls, recorded: np.ndarray) -> Clock:
        """Rank the recorded times."""
        times, ticks = np.unique(np.append(recorded, 0.0), return_inverse=True)
        distinct = np.append(True, np.diff(times) > ROUNDING * times[1:])
        return cls(times[distinct], (np.cumsum(distinct) - 1)[ticks[:-1]])

    @property
    def resolution(self) -> float:
        """The least difference between two times, kept coarse enough to show in a sum."""
        return float(
            max(np.diff(self.times).min(initial=np.inf), _FINEST_RESOLUTION * self.times[-1])
        )

    def resolution_at(self, ticks: np.ndarray) -> np.ndarray:
        """Give the resolution, or the distance to the next time if that is less."""
        if len(self.times) == 1:
            return np.zeros(len(ticks))
        steps = np.concatenate([[np.inf], np.diff(self.times), [np.inf]])
        return np.minimum(self.resolution, np.minimum(steps[ticks], steps[ticks + 1]))


def choose_rule(asked: str, repairs: pd.DataFrame, clock: Clock) -> tuple[TieRule, list[Notice]]:
    """Settle "auto", "stop" or "separate", and give a caution if stops were found unasked."""
    failures = repairs[repairs["action"] == CORRECTIVE]
    tied = int(failures.duplicated(["unit", "tick"]).sum())
    if asked != "auto" or not tied or len(clock.times) == 1:
        return TieRule(stops=asked == "stop"), []
    times = clock.times[failures["tick"]]
    step = _step(failures["unit"].to_numpy(), times) or clock.resolution
    expected = _ties_by_chance(failures["unit"].to_numpy(), np.round(times / step))
    is_beyond_chance = (
        tied > _LEAST_EXCESS * expected
        and 2 * (tied * math.log(tied / expected) - tied + expected) > _LEAST_DEVIANCE
    )
    # One finely timed row must not shrink the gaps of all ties: that favours a falling hazard.
    resolution = step if step > clock.resolution * (1 + _NEAR) else clock.resolution
    if not (is_beyond_chance and tied > _LEAST_SHARE * len(failures)):
        return TieRule(False, resolution), []
    text = (
        f"Tied times: {tied:,} of {counted(len(failures), 'failure')} repeat the time of another, "
        f"where chance would give about {expected:,.1f}. They were read as several parts replaced "
        "at one stop. If they were separate failures, use --ties separate (in Python, "
        'ties="separate").'
    )
    notice = Notice("ties_as_stops", text, failures=tied, by_chance=expected)
    return TieRule(True, resolution), [notice]


def tie_code(tied: int, failures: int) -> str:
    """Give the code of the notice that so many of the failures were set apart."""
    return "many_ties" if tied > _LEAST_SHARE * failures else "few_ties"


def within_a_day(rule: TieRule, repairs: pd.DataFrame, clock: Clock, day: float) -> TieRule:
    """Space the ties of a dated log within a day, unless many gaps show a coarser clock.

    A short log's times are far apart by chance, which says nothing of how well they are known.
    """
    if (rule.resolution or clock.resolution) <= day:
        return rule
    failures = repairs[repairs["action"] == CORRECTIVE].drop_duplicates(["unit", "tick"])
    if len(failures) - failures["unit"].nunique() >= _FEWEST_GAPS:
        step = _step(failures["unit"].to_numpy(), clock.times[failures["tick"]])
        if step > day * (1 + _NEAR):
            return rule
    return replace(rule, resolution=day)


def _step(system: np.ndarray, times: np.ndarray) -> float:
    """Find the step of the clock that timed the failures, which are sorted by system and time."""
    gaps = np.diff(times)[(np.diff(system) == 0) & (np.diff(times) > 0)]
    distinct = np.unique(times)
    if not (top := float(distinct[-1])):
        return 0.0
    # The greatest common divisor, of as many times as it takes to find it.
    shares = [Fraction(time / top).limit_denominator(10**6) for time in distinct[-50:]]
    steps = [top / min(math.lcm(*(share.denominator for share in shares)), 10**9)]
    if len(gaps) >= _FEWEST_GAPS:
        for differences in (gaps, np.diff(distinct)):
            alike = pd.Series(differences).groupby(np.log(differences).round(6))
            for step in alike.min()[alike.size().nlargest(3).index]:
                multiples = np.maximum(np.round(gaps / step), 1)
                if np.mean(np.abs(gaps / step - multiples) < _NEAR) >= _MOST_GAPS:
                    steps.append(float(step))
    return max(steps)


def _ties_by_chance(system: np.ndarray, steps: np.ndarray) -> float:
    """Give the ties expected if each system's failures fell evenly within short windows."""
    own = pd.Series(steps).groupby(system)
    first, last = (own.transform(edge).to_numpy() for edge in ("min", "max"))
    window = (steps - first) // _WINDOW
    # A system's record may be shorter than a window.
    width = pd.Series(np.minimum(last + 1, _WINDOW)).groupby([system, window])
    count = width.size()
    cells = width.first()
    return float((count - cells * (1 - (1 - 1 / cells) ** count)).sum())


def merge_stops(repairs: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Make one row of each system's failures at one time, with their number and summed marks."""
    is_failure = repairs["action"] == CORRECTIVE
    again = is_failure & repairs.duplicated(["unit", "tick", "action"])
    if not again.any():
        return repairs, []
    stops = repairs.groupby((~again).cumsum())
    merged = repairs[~again].copy()
    merged[SIZE] = np.where(is_failure[~again], stops.size(), np.nan)
    for mark in {COST, DOWNTIME} & set(repairs):
        merged[mark] = stops[mark].sum(min_count=1).to_numpy()
    sizes = merged[SIZE][merged["stretch"] >= 0].dropna()
    text = (
        f"{counted(int(sizes.sum()), 'part')} were replaced at {counted(len(sizes), 'stop')}. "
        "Each stop counts as one failure, and forecasts count the parts."
    )
    return merged, [Notice(AS_READ, text, parts=int(sizes.sum()), stops=len(sizes))]


def separate(
    repairs: pd.DataFrame, rows: pd.DataFrame, clock: Clock, rule: TieRule
) -> tuple[np.ndarray, list[Notice]]:
    """Give each repair's time after the rule, and the notices that say what was done."""
    ticks = repairs["tick"].to_numpy()
    is_failure = (repairs["action"] == CORRECTIVE).to_numpy()
    together = repairs.groupby(["unit", "tick", is_failure])
    count = together["row"].transform("size").to_numpy()
    index = together.cumcount().to_numpy()
    steps = np.where(repairs["opening"], index + 1, index + 1 - count)
    resolution = clock.resolution_at(ticks)
    if rule.resolution is not None:
        resolution = np.minimum(rule.resolution, _room(repairs, rows, clock))
    shift = is_failure * steps * resolution / (2 * count)

    notices = []
    if (moved := shift != 0).any():
        code = tie_code(moved.sum(), is_failure.sum())
        text = (
            f"Tied times: {counted(moved.sum(), 'failure')} at the time of another, or at the very "
            f"start of observation ({_first(repairs[moved])}). All are kept, and moved by at most "
            f"{np.abs(shift).max():.3g}. Give finer times if you have them."
        )
        if code == "many_ties":
            text += " So many may pass for clustering; if they were one stop, use --ties stop."
        notices.append(Notice(code, text, failures=moved.sum()))
    if (follows := ~is_failure & repairs.duplicated(["unit", "tick"]).to_numpy()).any():
        text = (
            f"Tied times: {counted(follows.sum(), 'PM')} at the time of a failure or another PM "
            f"({_first(repairs[follows])}). All are kept, failures first and then PMs by name. "
            "Remove a PM row that only records the same work again."
        )
        notices.append(Notice("tied_pms", text, pms=follows.sum()))
    return clock.times[ticks] + shift, notices


def _room(repairs: pd.DataFrame, rows: pd.DataFrame, clock: Clock) -> np.ndarray:
    """Give how far each repair may move without passing another row of its own system."""
    own = rows[["unit", "tick"]].drop_duplicates()
    times = pd.Series(clock.times[own["tick"]], pd.MultiIndex.from_frame(own))
    before = times.groupby(level="unit").diff().fillna(times)
    after = -times.groupby(level="unit").diff(-1).fillna(-np.inf)
    index = pd.MultiIndex.from_frame(repairs[["unit", "tick"]])
    return np.where(repairs["opening"], after.reindex(index), before.reindex(index))


def _first(repairs: pd.DataFrame) -> str:
    first = repairs.iloc[0]
    return f"the first: system {first['system']!r} at {first['time']:.12g}"
