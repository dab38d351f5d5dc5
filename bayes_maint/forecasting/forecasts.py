"""Forecasts of the failures to come."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import (
    AssumptionWarning,
    BayesMaintError,
    BayesMaintWarning,
    InferenceWarning,
    emit,
    generator,
    require_draw_count,
    require_positive,
    suggest,
)
from bayes_maint.forecasting import amounts, futures
from bayes_maint.forecasting.ensemble import Ensemble, Source
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.forecasting.outlook import Forecast, Futures, ranked
from bayes_maint.forecasting.total_forecast import total_forecast
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.model.effects import Effect
from bayes_maint.progress import track
from bayes_maint.simulation.design import Design, Schedule
from bayes_maint.simulation.state import SystemState

FEWEST_DRAWS = 100  # Five in each tail of a 90 % interval.
FAR = 2.0
"""How many times the greatest observed age counts as far beyond the data."""
_NOTABLE = 0.05  # As much as each tail of the interval.
_MOST_CELLS = 10_000_000  # Of draws times systems: 80 MB an array.
_CELLS_FOR_WAITS = 2_500_000  # The next failures need a longer run, so a large fleet gets fewer.
_PM_INTERVALS_AHEAD = 100  # Each is a step, and a wait beyond so many decides nothing.


def forecast(
    source: Source | FailureModes,
    horizon: float,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    pm_effect: Effect | None = None,
    covariates: Mapping[str, Any] | None = None,
    interval: float = 0.9,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Forecast:
    """Forecast each system from its state at its last record.

    Each simulated future takes one model by its probability, one posterior draw, and one draw of
    what is hidden in each system's past. Estimated repair effects stop compounding once a system
    has had half as many such repairs again as any in the history.

    Parameters
    ----------
    source : Fit, Comparison, FailureModes or RepairModel
        A model must fix every parameter, and gives the forecast of a new system.
    horizon : float
        The operating time ahead, in the history's unit.
    pm_interval : float or mapping of str to float, optional
        The planned time between PMs, or that of each type; by default there are none. The next is
        due that long after a system's last, or at once if it is overdue.
    pm_effect : effect, optional
        What a planned PM does, where the history cannot tell.
    covariates : mapping, optional
        What holds from today, by column. One that changes with time takes a value, or a path from
        times ahead to values; left out, it keeps its last. One of the repairs, such as a crew,
        takes the level of all repairs to come; left out, they are shared as so far. One of the
        systems is for ``new_system``. Where parameters are `Varying`, a level may be a new one.
    interval : float, default 0.9
        The probability of the predictive intervals.
    draws : int, default 4000
        The number of futures; fewer for a fleet of thousands.
    random_seed : int or numpy.random.Generator, optional
        By default the source's own seed.
    progressbar : bool, default True
        Whether long work shows its progress.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> import bayes_maint as bm
    >>> ahead = bm.forecast(bm.RepairModel(bm.Weibull(100, 2)), 300, progressbar=False)
    >>> round(ahead.fleet["expected_failures"])
    9
    """
    require_positive("horizon", horizon)
    require_draw_count("draws", draws, FEWEST_DRAWS)
    if not isinstance(covariates, Mapping | None):
        raise BayesMaintError(f"covariates must be a dict by column, not {covariates!r}.")
    given, sources = dict(covariates or {}), getattr(source, "sources", {"": source})
    ensembles = {name: Ensemble.of(x, pm_effect, horizon, given) for name, x in sources.items()}
    known = [column for own in ensembles.values() for column in own.columns]
    for column in given.keys() - known:
        way_out = suggest(column, known) if known else "They use no columns."
        raise BayesMaintError(f"No model of this forecast depends on {column!r}. {way_out}")
    # A PM that is on record for some modes only does nothing to the others.
    with_pm = [own for own in ensembles.values() if own.pm_types] or ensembles.values()
    rng = None if random_seed is None else generator(random_seed)
    parts, found = {}, {}
    for name, own in ensembles.items():
        intervals = own.intervals(pm_interval) if any(own is x for x in with_pm) else {}
        options = interval, draws, own.generator(rng), progressbar
        parts[name], found[name] = _forecast(own, horizon, intervals, given, *options)
    if not isinstance(source, FailureModes):
        emit(found[""])
        return parts[""]
    emit(type(x)(f"{name}: {x}") for name, own in found.items() for x in own)
    return total_forecast(source, parts)


def _forecast(
    ensemble: Ensemble,
    horizon: float,
    intervals: Mapping[int, float],
    given: Mapping[str, Any],
    interval: float,
    draws: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[Forecast, list[BayesMaintWarning]]:
    history, tails = ensemble.history, tail_probabilities(interval)
    limit = futures.failure_limit(ensemble, horizon)

    def run(fleets: Iterable[SystemState], size: int, schedules: Mapping[int, Schedule]) -> Any:
        ahead = horizon + _PM_INTERVALS_AHEAD * min(intervals.values(), default=np.inf)
        to_horizon = Design.periodic(np.full(size, float(horizon)), schedules)
        to_failure = Design.periodic(np.full(size, ahead), schedules, 1)
        every, done, firsts, parts = (
            -(-fleet_draws(draws, size) * size // _CELLS_FOR_WAITS),
            0,
            [],
            [],
        )
        for fleet in fleets:
            copy = done + np.arange(len(fleet)) // size
            if len(units := np.flatnonzero(copy % every == 0)):
                firsts.append(futures.first_failures(fleet.select(units), to_failure, rng))
            parts.append(futures.count_failures(fleet, to_horizon, limit, rng))
            done = copy[-1] + 1
        counts, ran_away = (
            np.concatenate(x)[ensemble.interleaving(done)] for x in zip(*parts, strict=True)
        )
        return np.vstack(firsts), futures.as_parts(counts, ensemble, rng), ran_away, counts

    new = (futures.fleet_of_new(m.of_new(given), n, rng) for m, n in ensemble.allot(draws))
    first, counts, ran_away, stops = run(
        new, 1, {code: Schedule(x, x) for code, x in intervals.items()}
    )
    ages, retired = np.zeros(1), np.full(1, False)
    new_system = Futures(first, counts, stops[:, 0], retired)
    names = history.systems if history else ("new",)
    if history:
        ages, retired = events_of(history).ages, events_of(history).retired
        shares = list(ensemble.allot(fleet_draws(draws, len(names))))
        today = (
            fleet
            for member, count in track(shares, len(shares), "Forecasting", progressbar)
            for fleet in futures.fleets_today(member, count, rng)
        )
        schedules = futures.schedules_from_today(ensemble, intervals)
        first, counts, ran_away, stops = run(today, len(names), schedules)
    first[:, retired], counts[:, retired], ran_away[:, retired] = np.inf, 0, False
    fleet = Futures(first, counts, stops[:, ~retired].sum(axis=1), retired)
    table = fleet.table(tails).set_axis(pd.Index(names, name="system"))
    table.insert(0, "age", ages)
    unstable = list(_instabilities(counts, ran_away.any(axis=1), limit))

    found = [*ensemble.assumptions(), *unstable, *_extrapolations(ensemble, horizon)]
    notes = (*ensemble.notes, *ensemble.about_columns(given))
    if history and history.n_pms and not intervals:
        notes += ("No further PM is assumed. Give a PM interval to plan some.",)
    if history and SIZE in events_of(history).marks:
        notes += ("The counts are of parts; each stop's number is drawn from those on record.",)
    sums: dict[str, Any] = {}
    if history:
        sums, more = amounts.ahead(history, fleet.stops, schedules, horizon, tails, rng)
        notes += more
    result = Forecast(
        ranked(table, not unstable, retired),
        fleet.pooled().table(tails).iloc[0].rename("fleet"),
        new_system.table(tails).iloc[0].rename("new system"),
        float(horizon),
        interval,
        not unstable,
        ensemble.time_unit,
        notes,
        tuple(map(str, found)),
        (fleet, new_system),
        **sums,
    )
    return result, found


def fleet_draws(draws: int, systems: int) -> int:
    """Limit the futures of a large fleet to what memory holds easily."""
    return min(draws, max(2 * FEWEST_DRAWS, _MOST_CELLS // systems))


def rests_on_extremes(total: np.ndarray) -> bool:
    """Tell whether a few futures make most of a count's mean, so that its median should lead."""
    return bool(total.mean() > max(np.quantile(total, 0.9), 1))


def _instabilities(
    counts: np.ndarray, ran_away: np.ndarray, limit: float
) -> Iterator[InferenceWarning]:
    total = counts.sum(axis=1)
    # They matter by their share of the futures, or by their share of the mean.
    if max(ran_away.mean(), total[ran_away].sum() / max(total.sum(), 1)) > _NOTABLE:
        yield InferenceWarning(
            f"In {ran_away.sum():,} of {len(total):,} futures a system's failures ran away, and "
            f"were cut off at {limit:,.0f}. The expected failures are then only a lower bound: go "
            "by the median and the interval, or shorten the horizon."
        )
    elif rests_on_extremes(total):
        yield InferenceWarning(
            "A few extreme futures make most of the expected failures, so that figure is "
            "unstable. Go by the median and the interval, or shorten the horizon."
        )


def _extrapolations(ensemble: Ensemble, horizon: float) -> Iterator[AssumptionWarning]:
    if ensemble.history:
        events = events_of(ensemble.history)
        reached = (events.ages[~events.retired].max(initial=0) + horizon) / ensemble.horizon
        if reached > FAR:
            yield AssumptionWarning(
                f"The forecast reaches {reached:.1f} times the greatest age observed, where only "
                "the models' form speaks. Shorten the horizon for one that the data support."
            )
