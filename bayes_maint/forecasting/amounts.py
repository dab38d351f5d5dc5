"""What a log's own costs and downtimes say."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_maint.history.event_table import CORRECTIVE, COST, DOWNTIME, EventTable
from bayes_maint.history.table import History, calendar_of, downtime_unit_of, events_of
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


def ahead(
    history: History,
    failures: np.ndarray,
    pms: Mapping[int, np.ndarray],
    horizon: float,
    tails: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[dict[str, pd.Series], tuple[str, ...]]:
    """Forecast the fleet's cost, downtime and availability, given each future's events."""
    events, counts, notes = (
        events_of(history),
        {CORRECTIVE: failures, **{c: x for c, x in pms.items() if x.any()}},
        [],
    )
    draws = {}
    for mark in (COST, DOWNTIME):
        known = {code: x for code in counts if len(x := recorded(events, mark, code))}
        if CORRECTIVE in known:
            draws[mark] = sum(totals(counts[code], x, rng) for code, x in known.items())
            notes += [f"The {mark} leaves out PMs, since the log gives none for them."] * (
                len(known) < len(counts)
            )
    time = horizon * (~events.retired).sum()
    if DOWNTIME in draws and time and downtime_unit_of(history) == history.time_unit is not None:
        # A dated log's ages run on while a system is down; operating time does not.
        dated, down = calendar_of(history) is not None, draws[DOWNTIME]
        draws["availability"] = np.maximum(1 - down / time, 0) if dated else time / (time + down)
        notes.append(f"The availability takes the horizon as {'calendar' if dated else 'up'} time.")
    found = {
        name: summary(np.reshape(x, (-1, 1)), tails).iloc[0].rename(name)
        for name, x in draws.items()
    }
    if DOWNTIME in found:
        found[DOWNTIME].attrs["unit"] = downtime_unit_of(history)
    return found, tuple(notes)
