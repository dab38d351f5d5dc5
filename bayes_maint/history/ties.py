"""The one rule for tied times, applied before any model sees the data.

A failure after no running time has a density of zero or infinity under most models. So k
failures that share a time are set a (2k)-th of the log's resolution apart, ending at that time,
or just after it if watching begins there. The resolution is the least difference between two
distinct times in the log, which makes the rule free of the time unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.errors import counted
from bayes_maint.history.event_table import CORRECTIVE

ROUNDING = 1e-12
"""Times closer than this share of their size differ only by floating-point error."""

_FINEST_RESOLUTION = 1e-9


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

    def resolution_at(self, ticks: np.ndarray) -> np.ndarray:
        """Give the resolution, kept coarse enough to show in a sum with these times."""
        if len(self.times) == 1:
            return np.zeros(len(ticks))
        steps = np.concatenate([[np.inf], np.diff(self.times), [np.inf]])
        room = np.minimum(steps[ticks], steps[ticks + 1])
        return np.minimum(max(steps.min(), _FINEST_RESOLUTION * self.times[-1]), room)


def separate(repairs: pd.DataFrame, clock: Clock) -> tuple[np.ndarray, list[str]]:
    """Give each repair's time after the rule, and the notices that say what was done."""
    ticks = repairs["tick"].to_numpy()
    is_failure = (repairs["action"] == CORRECTIVE).to_numpy()
    together = repairs.groupby(["unit", "tick", is_failure])
    count, index = together["row"].transform("size").to_numpy(), together.cumcount().to_numpy()
    steps = np.where(repairs["opening"], index + 1, index + 1 - count)
    shift = is_failure * steps * clock.resolution_at(ticks) / (2 * count)

    notices = []
    if (moved := shift != 0).any():
        notices.append(
            f"Tied times: {counted(moved.sum(), 'failure')} at the time of another, or at the very "
            f"start of watching ({_first(repairs[moved])}). All are kept, and moved by at most "
            f"{np.abs(shift).max():.3g}. Give finer times if you have them."
        )
    if (follows := ~is_failure & repairs.duplicated(["unit", "tick"]).to_numpy()).any():
        notices.append(
            f"Tied times: {counted(follows.sum(), 'PM')} at the time of a failure or another PM "
            f"({_first(repairs[follows])}). All are kept, failures first and then PMs by name. "
            "Remove a PM row that only records the same work again."
        )
    return clock.times[ticks] + shift, notices


def _first(repairs: pd.DataFrame) -> str:
    first = repairs.iloc[0]
    return f"the first: system {first['system']!r} at {first['time']:.12g}"
