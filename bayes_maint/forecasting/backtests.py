"""Forecasting a part of the history from the rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration, figure
from bayes_maint.errors import (
    BayesMaintError,
    follow_up,
    generator,
    require_positive,
    seed_from,
)
from bayes_maint.forecasting import futures
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.forecasts import rests_on_extremes
from bayes_maint.forecasting.futures import FEWEST_DRAWS, fleet_draws
from bayes_maint.forecasting.outlook import count_table
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.estimate import ROUGH_DRAWS
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.inference.summary import mean_error, tail_probabilities
from bayes_maint.notices import Notice, emit
from bayes_maint.parallel import Workers
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.comparing import compare, weigh
from bayes_maint.selection.comparison import Comparison, is_default_set
from bayes_maint.selection.default_set import CONSTANT
from bayes_maint.selection.effort import MINOR, Effort
from bayes_maint.simulation.design import Design
from bayes_maint.spec.repair_model import RepairModel, require_history

_DRAWS = 4000  # As for a forecast.
_TRACK_SHARE = 0.25  # Of those, for a track record: it shows only the total and the mean score.
_SHARE_TO_FIT = 0.7  # Most of the data to learn from, and enough left to be scored on.
_FEWEST_FAILURES = 30  # For a track record: with under nine to forecast, luck decides it.
_TIE = 1.05  # Scores this close change places with the cut-off.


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

    def _forecast_in_words(self, mean: str) -> str:
        if self._counts is not None and rests_on_extremes(self._counts.sum(axis=1)):
            return f"a median of {self.fleet['median']:,.0f}"
        return mean

    def _parts(self) -> list[Any]:
        fleet = self.fleet
        count = self._forecast_in_words(f"{fleet['expected_failures']:.1f}")
        return [
            f"Backtest from the age of {duration(self.cutoff, self.comparison.history.time_unit)}",
            f"{fleet['observed']:.0f} failures followed, against a forecast of "
            f"{count} ({fleet['lower']:.0f} to {fleet['upper']:.0f}). "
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
    before, cutoff, held = _split(require_history(history), cutoff)
    rng = generator(random_seed)
    tails = tail_probabilities(interval)
    comparison = compare(
        {"model": models} if isinstance(models, RepairModel) else models,
        before,
        random_seed=rng,
        progressbar=progressbar,
        workers=workers,
    )
    result, found = _forecast(comparison, history, cutoff, held, tails, rng)
    emit(found)
    return result


@dataclass(frozen=True)
class TrackRecord:
    """The backtest of an analysis's own models, and that of one constant rate for all systems."""

    ours: Backtest
    constant: Backtest

    @property
    def is_worse(self) -> bool:
        """Whether the constant rate scored better by system, beyond a tie and Monte Carlo error."""
        errors = (np.linalg.norm(x.table["crps_error"]) / len(x.table) for x in vars(self).values())
        return bool(self.ours.score > _TIE * self.constant.score + 2 * np.hypot(*errors))

    def in_words(self) -> str:
        """Say how both did."""
        ours = self.ours.fleet
        constant = self.constant.fleet
        unit = self.ours.comparison.history.time_unit
        ratio = self.ours.score / self.constant.score
        against = f"{ratio - 1:.0%} larger than" if self.is_worse else "about the same as"
        against = f"{1 - ratio:.0%} smaller than" if ratio < 1 / _TIE else against
        whose = "System by system, their" if len(self.ours.table) > 1 else "Their"
        count = self.ours._forecast_in_words(figure(ours["expected_failures"], 3))
        return (
            f"Fitted only up to the age of {duration(self.ours.cutoff, unit)}, these models "
            f"forecast {count} failures (90% interval "
            f"{ours['lower']:,.0f} to {ours['upper']:,.0f}) and a constant rate "
            f"{figure(constant['expected_failures'], 3)}; {ours['observed']:,.0f} came. {whose} "
            f"error was {against} the constant rate's."
        )

    def warnings(self) -> Iterator[Notice]:
        """Say plainly where the models did badly."""
        if self.is_worse:
            yield Notice(
                "backtest_worse",
                "On the last part of this history, a constant failure rate forecast better than "
                "these models did. Trust their forecast no further than that rate's.",
                ratio=self.ours.score / self.constant.score,
            )
        if not self.ours.fleet["covered"]:
            yield Notice(
                "backtest_missed",
                "On the last part of this history, the count of failures fell outside these "
                "models' 90% interval. Allow a wider margin than the forecast states.",
                **self.ours.fleet[["observed", "lower", "upper"]].astype(float),
            )


def track_record(
    source: Fit | Comparison, progressbar: bool, workers: Workers
) -> TrackRecord | None:
    """Backtest a result's models, with few draws; None if the history is too short for that."""
    history = source.history
    fits = source.fits if isinstance(source, Comparison) else {"fit": source}
    table = source.table if isinstance(source, Comparison) else None
    if history.n_failures < _FEWEST_FAILURES:
        return None
    # Random factors take most of the time, so only a leading model with them goes along.
    slow = [name for name, fit in fits.items() if not posterior_of(fit).bound.is_exact]
    slow = slow[1:] if slow and (table is None or table["probability"][slow[0]] > MINOR) else slow
    names = [name for name in fits if name not in slow]
    weights = None if table is None else table["prior_weight"][names].to_dict()
    is_default = isinstance(source, Comparison) and is_default_set(source)
    rng = follow_up(source.seed)
    tests = []
    try:
        before, cutoff, held = _split(history, None)
        for models, given in [({n: fits[n].model for n in names}, weights), ([CONSTANT], None)]:
            candidates = Candidates.of(models, before, given, None, {})
            candidates = replace(candidates, is_default_set=is_default)
            effort = Effort(
                before, candidates, seed_from(rng), ROUGH_DRAWS, None, progressbar, workers
            )
            comparison = weigh(effort, MINOR, loo=False)[0]
            tests.append(
                _forecast(comparison, history, cutoff, held, (0.05, 0.95), rng, _TRACK_SHARE)[0]
            )
    except BayesMaintError:
        return None
    return TrackRecord(*tests)


def _split(history: History, cutoff: float | None) -> tuple[History, float, np.ndarray]:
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


def _forecast(
    comparison: Comparison,
    history: History,
    cutoff: float,
    held: np.ndarray,
    tails: tuple[float, float],
    rng: np.random.Generator,
    share: float = 1.0,
) -> tuple[Backtest, list[Notice]]:
    """Forecast the rest of each held system's record, and score that."""
    before = comparison.history
    names = pd.Index([history.systems[i] for i in held], name="system")
    later = events_of(history).of_copies(held, 1)
    indices = pd.Index(before.systems).get_indexer(names)
    # A counted period cannot be split, so a system's record may have been cut before the cut-off.
    since = events_of(before).ages[indices] if later.counted.any() else np.full(len(held), cutoff)
    rows = later.stop > since[later.system]
    design = Design(_plan(later, rows, since[later.system]), np.full(len(held), np.inf))
    ahead = float(design.plan.stop.max())
    ensemble = Ensemble.of(comparison, ahead=ahead)
    parts = []
    limit = futures.failure_limit(ensemble, ahead)
    draws = max(int(share * fleet_draws(_DRAWS, len(before.systems))), 2 * FEWEST_DRAWS)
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
