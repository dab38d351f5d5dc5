"""Forecasting a part of the history from the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.arrays import run_starts
from bayes_maint.decisions import futures
from bayes_maint.decisions.ensemble import Ensemble
from bayes_maint.decisions.forecasts import count_table, fleet_draws
from bayes_maint.display import Displayable, duration
from bayes_maint.errors import BayesMaintError, emit, generator, require_positive
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.summary import mean_error, tail_probabilities
from bayes_maint.parallel import Workers
from bayes_maint.selection.comparison import Comparison, compare
from bayes_maint.simulation.design import Design
from bayes_maint.spec.repair_model import RepairModel, require_history

_DRAWS = 4000  # As for a forecast.
_SHARE_TO_FIT = 0.7  # Most of the data to learn from, and enough left to be scored on.


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayable):
    """Forecasts from a cut-off, beside what then happened.

    Attributes
    ----------
    table : pandas.DataFrame
        For each system watched beyond the cut-off: the ``observed`` failures, the forecast's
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
        return [
            f"Backtest from the age of {duration(self.cutoff, self.comparison.history.time_unit)}",
            f"{fleet['observed']:.0f} failures followed, against a forecast of "
            f"{fleet['expected_failures']:.1f} ({fleet['lower']:.0f} to {fleet['upper']:.0f}). "
            f"By system, coverage is {self.coverage:.0%} and the mean CRPS {self.score:.3f}.",
            self.table,
        ]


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
    history : History
    cutoff : float, optional
        By default the age by which 70 % of the failures had happened.
    interval : float, default 0.9
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    workers : int, str or distributed.Client, optional

    Returns
    -------
    Backtest

    Notes
    -----
    Each system is forecast to the end of its record. Where a failure ended the record, that end
    is not independent of the count, and the score is only a guide.
    """
    events, tails = events_of(require_history(history)), tail_probabilities(interval)
    if cutoff is None:
        if not history.n_failures:
            raise BayesMaintError("The history has no failures to forecast.")
        cutoff = float(np.quantile(events.stop[events.failure], _SHARE_TO_FIT))
    require_positive("cutoff", cutoff)
    crossing = events.at_risk & (events.start <= cutoff) & (events.stop > cutoff)
    if not crossing.any():
        raise BayesMaintError(f"No system is watched just after the cutoff, {cutoff:g}. Lower it.")
    held = events.system[crossing]
    names = np.array(history.systems, dtype=object)[held]
    before, rng = censored_at(history, cutoff, names), generator(random_seed)
    comparison = compare(
        {"model": models} if isinstance(models, RepairModel) else models,
        before,
        random_seed=rng,
        progressbar=progressbar,
        workers=workers,
    )

    ensemble, indices = Ensemble.of(comparison), pd.Index(before.systems).get_indexer(names)
    later = events.of_copies(held, 1)
    rows = later.stop > cutoff
    plan = _plan(later, rows, cutoff)
    design = Design(plan, np.full(len(held), np.inf))
    limit = futures.failure_limit(ensemble, plan.stop.max())
    parts = []
    for member, count in ensemble.allot(fleet_draws(_DRAWS, len(before.systems))):
        for fleet in futures.fleets_today(member, count, rng):
            firsts = np.arange(0, len(fleet), len(before.systems))[:, None]
            parts.append(
                futures.count_failures(
                    fleet.select((firsts + indices).ravel()), design, limit, rng
                )[0]
            )
    emit(ensemble.assumptions())
    counts, observed = np.concatenate(parts), np.bincount(later.system, later.failure & rows)
    table = _scored(counts, observed, tails, rng).set_axis(pd.Index(names, name="system"))
    total = _scored(counts.sum(axis=1, keepdims=True), observed.sum(keepdims=True), tails, rng)
    return Backtest(table, total.iloc[0].rename("fleet"), float(cutoff), comparison)


def _plan(events: EventTable, rows: np.ndarray, cutoff: float) -> EventTable:
    """Keep what happens after the cut-off whatever fails, with the clock at 0 there."""
    action = np.where(events.failure, NO_ACTION, events.action)
    # A failure's row matters only where watching changes or ends with it.
    goes_on = np.append(events.at_risk[1:] & ~run_starts(events.system)[1:], False)
    kept = rows & ~(events.failure & goes_on) & (events.has_follow_up | events.at_risk)
    return EventTable.of_plan(
        events.system[kept], events.stop[kept] - cutoff, events.at_risk[kept], action[kept]
    )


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
