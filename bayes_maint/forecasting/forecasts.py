"""Forecasts of the failures to come."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import (
    BayesMaintError,
    generator,
    require_draw_count,
    require_positive,
    suggest,
)
from bayes_maint.forecasting import amounts, futures
from bayes_maint.forecasting.ensemble import Ensemble, PmInterval, Source
from bayes_maint.forecasting.futures import FEWEST_DRAWS, fleet_draws
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.forecasting.outlook import Forecast, Futures, ranked
from bayes_maint.forecasting.practice import Practice
from bayes_maint.forecasting.total_forecast import total_forecast
from bayes_maint.history.event_table import SIZE, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice, about, emit
from bayes_maint.progress import track
from bayes_maint.simulation.routine import Following, by_chance
from bayes_maint.simulation.state import SystemState

FAR = 2.0
"""How many times the greatest observed age counts as far beyond the data."""
_NOTABLE = 0.05  # As much as each tail of the interval.
_CELLS_FOR_WAITS = 2_500_000  # The next failures need a longer run, so a large fleet gets fewer.
_DRAWS_FOR_PICTURE, _CELLS_FOR_PICTURE = 1000, 300_000  # A band is then true to a line's width.
_PM_INTERVALS_AHEAD = 100  # Each is a step, and a wait beyond so many decides nothing.


def forecast(
    source: Source | FailureModes,
    horizon: float,
    *,
    pm_interval: PmInterval = None,
    pm_effect: Effect | None = None,
    covariates: Mapping[str, Any] | None = None,
    mtbf_target: float | None = None,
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
    pm_interval : float, mapping of str to float or "current", optional
        The planned time between PMs, or that of each type; by default there are none. The next is
        due that long after a system's last, or at once if it is overdue. With ``"current"``,
        every type goes on as in the recent part of the log, however irregular or nested.
    pm_effect : effect, optional
        What a planned PM does, where the history cannot tell.
    covariates : mapping, optional
        What holds from today, by column. One that changes with time takes a value, or a path from
        times ahead to values; left out, it keeps its last. One of the repairs, such as a crew,
        takes the level of all repairs to come; left out, they are shared as so far. One of the
        systems is for ``new_system``. Where parameters are `Varying`, a level may be a new one.
    mtbf_target : float, optional
        The tables then give the probability that the MTBF over the horizon is at least this.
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
    if mtbf_target is not None:
        require_positive("mtbf_target", mtbf_target)
    require_draw_count("draws", draws, FEWEST_DRAWS)
    if not isinstance(covariates, Mapping | None):
        raise BayesMaintError(f"covariates must be a dict by column, not {covariates!r}.")
    given = dict(covariates or {})
    sources = getattr(source, "sources", {"": source})
    ensembles = {name: Ensemble.of(x, pm_effect, horizon, given) for name, x in sources.items()}
    known = [column for own in ensembles.values() for column in own.columns]
    for column in given.keys() - known:
        way_out = suggest(column, known) if known else "They use no columns."
        raise BayesMaintError(f"No model of this forecast depends on {column!r}. {way_out}")
    # A PM that is on record for some modes only does nothing to the others.
    with_pm = [own for own in ensembles.values() if own.pm_types] or ensembles.values()
    rng = None if random_seed is None else generator(random_seed)
    parts = {}
    found = {}
    for name, own in ensembles.items():
        practice = own.practice(pm_interval if any(own is x for x in with_pm) else None)
        options = mtbf_target, interval, draws, own.generator(rng), progressbar
        parts[name], found[name] = _forecast(own, horizon, practice, given, *options)
    if not isinstance(source, FailureModes):
        emit(found[""])
        return parts[""]
    emit(about(x, [name], name) for name, own in found.items() for x in own)
    return total_forecast(source, parts)


def totals_on_the_way(
    source: Source, times: Iterable[float], pm_interval: PmInterval, pm_effect: Effect | None
) -> list[np.ndarray]:
    """Draw the fleet's failures by each of these times ahead, in enough futures for a picture."""
    times = list(times)
    ensemble = Ensemble.of(source, pm_effect, max(times))
    assert ensemble.history
    events = events_of(ensemble.history)
    practice = ensemble.practice(pm_interval)
    rng = ensemble.generator(None)
    draws = int(np.clip(_CELLS_FOR_PICTURE // events.systems, FEWEST_DRAWS, _DRAWS_FOR_PICTURE))
    today = [
        fleet
        for member, count in ensemble.allot(draws)
        for fleet in futures.fleets_today(member, count, rng)
    ]
    found = []
    for time in times:
        copies = (fleet.select(np.arange(len(fleet))) for fleet in today)
        ahead = _simulated(ensemble, time, practice, draws, rng, copies, events)[0]
        found.append(ahead.counts.sum(axis=1))
    return found


def _forecast(
    ensemble: Ensemble,
    horizon: float,
    practice: Practice,
    given: Mapping[str, Any],
    mtbf_target: float | None,
    interval: float,
    draws: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[Forecast, list[Notice]]:
    history = ensemble.history
    tails = tail_probabilities(interval)
    limit = futures.failure_limit(ensemble, horizon)
    futures.require_few_events(practice.pms.settings, horizon)
    run = functools.partial(_simulated, ensemble, horizon, practice, draws, rng)
    new = (futures.fleet_of_new(m.of_new(given), n, rng) for m, n in ensemble.allot(draws))
    new_system, ran_away, pms = run(new, None)
    fleet = new_system
    names: tuple[str, ...] = ("new",)
    ages = np.zeros(1)
    if history:
        names = history.systems
        ages = events_of(history).ages
        shares = list(ensemble.allot(fleet_draws(draws, len(names))))
        today = (
            fleet
            for member, count in track(shares, len(shares), "Forecasting", progressbar)
            for fleet in futures.fleets_today(member, count, rng)
        )
        fleet, ran_away, pms = run(today, events_of(history))
    fleet, new_system = (replace(x, mtbf_target=mtbf_target) for x in (fleet, new_system))
    table = fleet.table(tails).set_axis(pd.Index(names, name="system"))
    table.insert(0, "age", ages)
    unstable = list(_instabilities(fleet.counts, ran_away, limit))

    found = [*ensemble.assumptions(), *unstable, *_extrapolations(ensemble, horizon)]
    notes = (*ensemble.notes, *ensemble.about_columns(given))
    if history and history.n_pms and not practice.pms.tasks:
        notes += ('No further PM is assumed. Give a PM interval, or "current", to plan some.',)
    if practice.pms.tasks:
        notes += ensemble.notes_on_pm
    if ensemble.on_condition:
        notes += ("PM on condition goes on as so far; what would fail without it is not known.",)
    if history and SIZE in events_of(history).marks:
        notes += ("The counts are of parts; each stop's number is drawn from those on record.",)
    sums: dict[str, Any] = {}
    if history:
        sums, more = amounts.ahead(history, fleet.stops, pms, horizon, tails, rng)
        notes += more
    result = Forecast(
        ranked(table, not unstable, fleet.retired),
        fleet.pooled().table(tails).iloc[0].rename("fleet"),
        new_system.table(tails).iloc[0].rename("new system"),
        float(horizon),
        interval,
        not unstable,
        ensemble.time_unit,
        notes,
        tuple(found),
        (fleet, new_system),
        **sums,
    )
    return result, found


def _simulated(
    ensemble: Ensemble,
    horizon: float,
    practice: Practice,
    draws: int,
    rng: np.random.Generator,
    fleets: Iterable[SystemState],
    events: EventTable | None,
) -> tuple[Futures, np.ndarray, dict[int, np.ndarray]]:
    """Run copies of a fleet, or without `events` new systems.

    Give the futures and, for each, whether it ran away and the fleet's PMs by their code.
    """
    retired = events.retired if events else np.full(1, False)
    size = len(retired)
    limit = futures.failure_limit(ensemble, horizon)
    latest = horizon + _PM_INTERVALS_AHEAD * practice.pms.settings.min(initial=np.inf)
    every = math.ceil(fleet_draws(draws, size) * size / _CELLS_FOR_WAITS)
    done = 0
    firsts = []
    rates = []
    by_system = []
    by_future = []

    def following(count: int, until: float, most_failures: float) -> Following:
        return Following(practice.from_today(events, count, by_chance(rng)), until, most_failures)

    for fleet in fleets:
        copy = done + np.arange(len(fleet)) // size
        if len(units := np.flatnonzero(copy % every == 0)):
            to_failure = following(len(units), latest, 1)
            firsts.append(futures.first_failures(fleet.select(units), to_failure, rng))
        now = futures.rate_now(fleet, ensemble.mean_gap)
        plan = following(len(fleet), horizon, 1 if ensemble.has_one_life else math.inf)
        heeds_failures = practice.pms.heeds_failures or ensemble.has_one_life
        found = futures.failures_under(fleet, plan, limit, rng, heeds_failures)
        rates.append(np.array([now[units], found.rate[units]], np.float32))
        parts = np.array([found.counts, found.ran_away, *plan.pms.values()])
        parts = np.where(retired, 0.0, parts.reshape(len(parts), -1, size))
        # Only the failures are kept by system, since a large fleet's would fill the memory.
        by_system.append(parts[0].copy())
        by_future.append(parts[1:].sum(axis=2))
        done = copy[-1] + 1
    order = ensemble.interleaving(done)
    stops = np.concatenate(by_system)
    by_system.clear()
    stops = stops[order]
    ran_away, *pms = np.hstack(by_future)[:, order]
    first = np.where(retired, np.inf, np.concatenate(firsts).reshape(-1, size))
    counts = futures.as_parts(stops, ensemble, rng)
    if ensemble.history:
        counts = amounts.while_up(counts, stops, ensemble.history, horizon, rng)
    rate = np.hstack(rates).reshape(2, -1, size)[:, rng.permutation(len(first))]
    result = Futures(first, counts, stops.sum(axis=1), retired, rate * ~retired)
    return result, ran_away > 0, dict(zip(plan.pms, pms, strict=True))


def rests_on_extremes(total: np.ndarray) -> bool:
    """Tell whether a few futures make most of a count's mean, so that its median should lead."""
    return bool(total.mean() > max(np.quantile(total, 0.9), 1))


def _instabilities(counts: np.ndarray, ran_away: np.ndarray, limit: float) -> Iterator[Notice]:
    total = counts.sum(axis=1)
    # They matter by their share of the futures, or by their share of the mean.
    if max(ran_away.mean(), total[ran_away].sum() / max(total.sum(), 1)) > _NOTABLE:
        yield Notice(
            "runaway_futures",
            f"In {ran_away.sum():,} of {len(total):,} futures a system's failures ran away, and "
            f"were cut off at {limit:,.0f}. The expected failures are then only a lower bound: go "
            "by the median and the interval, or shorten the horizon.",
            share=ran_away.mean(),
            limit=limit,
        )
    elif rests_on_extremes(total):
        yield Notice(
            "extreme_futures",
            "A few extreme futures make most of the expected failures, so that figure is "
            "unstable. Go by the median and the interval, or shorten the horizon.",
            mean=total.mean(),
        )


def _extrapolations(ensemble: Ensemble, horizon: float) -> Iterator[Notice]:
    if ensemble.history:
        events = events_of(ensemble.history)
        reached = (events.ages[~events.retired].max(initial=0) + horizon) / ensemble.horizon
        if reached > FAR:
            yield Notice(
                "beyond_the_data",
                f"The forecast reaches {reached:.1f} times the greatest age observed, where only "
                "the models' form speaks. Shorten the horizon for one that the data support.",
                times_greatest_age=reached,
            )
