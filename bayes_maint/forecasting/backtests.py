"""Forecasting a part of the history from the rest."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration
from bayes_maint.errors import (
    BayesMaintError,
    generator,
    require_positive,
)
from bayes_maint.forecasting import futures
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.forecasts import rests_on_extremes
from bayes_maint.forecasting.futures import fleet_draws, usual_draws
from bayes_maint.forecasting.outlook import count_table
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.summary import mean_error, tail_probabilities
from bayes_maint.notices import Notice, emit
from bayes_maint.parallel import Workers
from bayes_maint.selection.comparing import compare
from bayes_maint.selection.comparison import Comparison
from bayes_maint.simulation.design import Design
from bayes_maint.spec.repair_model import RepairModel, require_history

_SHARE_TO_FIT = 0.7  # Most of the data to learn from, and enough left to be scored on.


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayable):
    """Forecasts from a cut-off, beside what then happened.

    Attributes
    ----------
    table : pandas.DataFrame
        For each system observed beyond the cut-off: the ``observed`` failures, the forecast's
        ``expected_failures``, ``mcse``, ``median``, ``lower`` and ``upper``, whether that interval
        ``covered`` them, and the continuous ranked probability score ``crps`` (in failures; lower
        is better) with its Monte Carlo error ``crps_error``.
    fleet : pandas.Series
        The same for their total.
    cutoff : float
    comparison : Comparison
        The models, as fitted up to the cut-off.
    """

    table: pd.DataFrame
    fleet: pd.Series
    cutoff: float
    comparison: Comparison
    _counts: np.ndarray | None = None

    @property
    def draws(self) -> np.ndarray:
        """The simulated counts, by draw and then by row of `table`."""
        return np.array(self._counts, dtype=np.int64)

    @property
    def coverage(self) -> float:
        """The share of systems within their interval, which whole counts make generous."""
        return float(self.table["covered"].mean())

    @property
    def score(self) -> float:
        """The systems' mean ``crps``."""
        return float(self.table["crps"].mean())

    def _parts(self) -> list[Any]:
        fleet = self.fleet
        count = forecast_in_words(self, f"{fleet['expected_failures']:.1f}")
        return [
            f"Backtest from the age of {duration(self.cutoff, self.comparison.history.time_unit)}",
            f"{fleet['observed']:.0f} failures followed, against a forecast of "
            f"{count} ({fleet['lower']:.0f} to {fleet['upper']:.0f}). "
            f"By system, coverage is {self.coverage:.0%} and the mean CRPS {self.score:.3f}.",
            self.table,
        ]


def forecast_in_words(test: Backtest, mean: str) -> str:
    """Give the mean as it has been worded, or the median where that should lead."""
    if test._counts is not None and rests_on_extremes(test._counts.sum(axis=1)):
        return f"a median of {test.fleet['median']:,.0f}"
    return mean


def backtest(
    models: RepairModel | Mapping[str, RepairModel] | Iterable[str] | None,
    history: History,
    cutoff: float | None = None,
    *,
    interval: float = 0.9,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    workers: Workers = None,
) -> Backtest:
    """Fit up to an age, forecast the rest under the PMs that were done, and score the forecast.

    Parameters
    ----------
    models : RepairModel, or what `compare` takes
        The models to fit and average; None takes the default set.
    history : History
        The failures and PMs, from `read_history`.
    cutoff : float, optional
        By default the age by which 70 % of the failures had happened.
    interval : float, default 0.9
        The probability of the predictive intervals.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        A number of processes, or a Dask client or address. By default long work uses all cores.

    Returns
    -------
    Backtest

    Notes
    -----
    Each system is forecast to the end of its record. Where a failure ended the record, that end
    is not independent of the count, and the score is only a guide.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("valve_seats")
    >>> scored = bm.backtest(["poisson", "minimal"], history, random_seed=0, progressbar=False)
    >>> int(scored.fleet["observed"])
    15
    """
    before, cutoff, held = split_at(require_history(history), cutoff)
    rng = generator(random_seed)
    tails = tail_probabilities(interval)
    comparison = compare(
        {"model": models} if isinstance(models, RepairModel) else models,
        before,
        random_seed=rng,
        progressbar=progressbar,
        workers=workers,
    )
    result, found = scored_forecast(comparison, history, cutoff, held, tails, rng)
    emit(found)
    return result


def split_at(history: History, cutoff: float | None) -> tuple[History, float, np.ndarray]:
    """Give the history up to a cut-off, that cut-off, and the systems at risk beyond it."""
    events = events_of(history)
    if cutoff is None:
        if not history.n_failures:
            raise BayesMaintError("The history has no failures to forecast.")
        cutoff = float(np.quantile(events.stop.repeat(events.failures), _SHARE_TO_FIT))
    require_positive("cutoff", cutoff)
    crossing = events.at_risk & (events.start <= cutoff) & (events.stop > cutoff)
    if not crossing.any():
        raise BayesMaintError(f"No system is at risk just after the cutoff, {cutoff:g}. Lower it.")
    held = events.system[crossing]
    return censored_at(history, cutoff, [history.systems[i] for i in held]), float(cutoff), held


def scored_forecast(
    comparison: Comparison,
    history: History,
    cutoff: float,
    held: np.ndarray,
    tails: tuple[float, float],
    rng: np.random.Generator,
    most_draws: float = math.inf,
) -> tuple[Backtest, list[Notice]]:
    """Forecast the rest of each held system's record, and score that."""
    before = comparison.history
    names = pd.Index([history.systems[i] for i in held], name="system")
    later = events_of(history).of_copies(held, 1)
    indices = pd.Index(before.systems).get_indexer(names)
    # That is the cut-off, unless a counted period could not be split there.
    since = events_of(before).ages[indices]
    rows = later.stop > since[later.system]
    design = Design(_plan(later, rows, since[later.system]), np.full(len(held), np.inf))
    ahead = float(design.plan.stop.max())
    ensemble = Ensemble.of(comparison, ahead=ahead)
    parts = []
    limit = futures.failure_limit(ensemble, ahead)
    draws = int(min(fleet_draws(usual_draws(before, ahead), len(before.systems)), most_draws))
    for member, count in ensemble.allot(draws):
        for fleet in futures.fleets_today(member, count, rng):
            units = np.arange(0, len(fleet), len(before.systems))[:, None] + indices
            parts.append(futures.count_failures(fleet.select(units.ravel()), design, limit, rng)[0])
    counts = futures.as_parts(np.concatenate(parts)[ensemble.interleaving(draws)], ensemble, rng)
    observed = later.by_system(later.parts * rows)
    table = _scored(counts, observed, tails, rng).set_axis(names)
    total = _scored(counts.sum(axis=1, keepdims=True), observed.sum(keepdims=True), tails, rng)
    result = Backtest(table, total.iloc[0].rename("fleet"), cutoff, comparison, counts)
    return result, list(ensemble.assumptions())


def _plan(events: EventTable, rows: np.ndarray, since: np.ndarray) -> EventTable:
    """Keep what happens after the cut-off whatever fails, with the clock at 0 there."""
    action = np.where(events.failure, NO_ACTION, events.action)
    # A failure's row matters only where observation changes or ends with it.
    goes_on = np.append(events.at_risk[1:] & ~events.first[1:], False)
    kept = rows & ~(events.failure & goes_on) & (events.has_follow_up | events.at_risk)
    stop = (events.stop - since)[kept]
    return EventTable.of_plan(events.system[kept], stop, events.at_risk[kept], action[kept])


def _scored(
    counts: np.ndarray, observed: np.ndarray, tails: tuple[float, float], rng: np.random.Generator
) -> pd.DataFrame:
    table = count_table(counts, tails)
    table.insert(0, "observed", observed)
    terms = np.abs(counts - observed) - np.abs(counts - rng.permutation(counts)) / 2
    return table.assign(
        covered=(table["lower"] <= observed) & (observed <= table["upper"]),
        crps=terms.mean(axis=0),
        crps_error=mean_error(terms),
    )
