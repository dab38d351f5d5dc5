"""What a log's own costs and downtimes say."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_maint.history.event_table import CORRECTIVE, COST, DOWNTIME, EventTable
from bayes_maint.history.table import History, calendar_of, downtime_unit_of, events_of, premises_of
from bayes_maint.inference.summary import mean_error

_MOST_VALUES = 300  # More are pooled with their neighbours, which hardly narrows their spread.


def recorded(events: EventTable, mark: str, action: int) -> np.ndarray:
    """Give the known amounts of single failures or PMs; a counted period shares its own out."""
    amounts = events.marks.get(mark, np.full(len(events), np.nan))
    counts = events.failures if action == CORRECTIVE else 1 * (events.action == action)
    known = np.isfinite(amounts) & (counts > 0)
    return np.repeat(amounts[known] / counts[known], counts[known])


def totals(counts: np.ndarray, amounts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the sums of so many single amounts, with the draws along the first axis.

    Each draw weighs the recorded amounts anew, by Rubin's (1981) Bayesian bootstrap, since their
    mean is uncertain too.
    """
    groups = np.array_split(np.sort(amounts), min(len(amounts), _MOST_VALUES))
    chances = rng.dirichlet([len(group) for group in groups], len(counts))
    values = np.array([group.mean() for group in groups])
    columns = np.reshape(counts, (len(counts), -1)).astype(np.int64).T
    return np.transpose([rng.multinomial(x, chances) @ values for x in columns]).reshape(
        counts.shape
    )


def summary(draws: np.ndarray, tails: tuple[float, float]) -> pd.DataFrame:
    """Summarise amounts that are laid out by draw and column."""
    median, lower, upper = np.quantile(draws, [0.5, *tails], axis=0)
    columns = {"median": median, "lower": lower, "upper": upper}
    return pd.DataFrame({"mean": draws.mean(axis=0), "mcse": mean_error(draws), **columns})


def while_up(
    counts: np.ndarray,
    stops: np.ndarray,
    history: History,
    horizon: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Thin the counts of a horizon spent wholly at risk, where a failure takes time out of it.

    Both arrays are by draw and system; `stops` takes the parts of one stop as one.
    """
    premises = premises_of(history)
    downtimes = recorded(events_of(history), DOWNTIME, CORRECTIVE)
    lost = premises.merge_window
    if premises.excludes_downtime and len(downtimes):
        lost += downtimes.mean()
    if not lost:
        return counts
    return rng.binomial(counts.astype(np.int64), horizon / (horizon + lost * stops)).astype(float)


def ahead(
    history: History,
    failures: np.ndarray,
    pms: Mapping[int, np.ndarray],
    horizon: float,
    tails: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[dict[str, pd.Series], tuple[str, ...]]:
    """Forecast the fleet's cost, downtime and availability, given each future's events."""
    events = events_of(history)
    counts = {CORRECTIVE: failures} | {code: x for code, x in pms.items() if x.any()}
    time = horizon * (~events.retired).sum()
    drawn = {}
    notes = []
    for mark in (COST, DOWNTIME):
        known = {code: x for code in counts if len(x := recorded(events, mark, code))}
        if CORRECTIVE in known:
            drawn[mark] = {code: totals(counts[code], x, rng) for code, x in known.items()}
            if len(known) < len(counts):
                notes.append(f"The {mark} leaves out PMs, since the log gives none for them.")
    share = _share_at_risk(history, failures, drawn.get(DOWNTIME, {}), time)
    draws = {
        mark: sum(x * share if code == CORRECTIVE else x for code, x in own.items())
        for mark, own in drawn.items()
    }
    is_on_clock = premises_of(history).excludes_downtime
    is_in_unit = is_on_clock or downtime_unit_of(history) == history.time_unit is not None
    if DOWNTIME in draws and time and is_in_unit:
        # A dated log's ages run on while a system is down; operating time does not.
        if is_on_clock or calendar_of(history):
            draws[DOWNTIME] = np.minimum(draws[DOWNTIME], time)
            draws["availability"] = 1 - draws[DOWNTIME] / time
            notes.append("The availability takes the horizon as calendar time.")
        else:
            draws["availability"] = time / (time + draws[DOWNTIME])
            notes.append("The availability takes the horizon as up time.")
    found = {
        name: summary(np.reshape(x, (-1, 1)), tails).iloc[0].rename(name)
        for name, x in draws.items()
    }
    if DOWNTIME in found:
        found[DOWNTIME].attrs["unit"] = downtime_unit_of(history)
    return found, tuple(notes)


def _share_at_risk(
    history: History, failures: np.ndarray, downtimes: Mapping[int, np.ndarray], time: float
) -> np.ndarray | float:
    """Give the share of the fleet's `time` that is at risk, from what all of it would bring."""
    premises = premises_of(history)
    if not time:
        return 1.0
    lost = premises.merge_window * failures
    if not (premises.excludes_downtime and downtimes):
        return time / (time + lost)
    planned = sum(x for code, x in downtimes.items() if code != CORRECTIVE)
    return np.maximum(time - planned, 0) / (time + lost + downtimes[CORRECTIVE])
