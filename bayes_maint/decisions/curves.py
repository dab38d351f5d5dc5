"""One system's intensity, virtual age and MTBF, through its past and into its future."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_maint.decisions import futures
from bayes_maint.decisions.ensemble import Ensemble, Member, Source
from bayes_maint.errors import BayesMaintError, emit, require_count, require_positive
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.model.effects import Effect
from bayes_maint.model.process import FRAILTY
from bayes_maint.simulation.design import Design, Schedule

_POINTS = 160
_PARTICLES = 64
_MOST_PMS = 2000


def intensity_curves(
    source: Source,
    system: str | None = None,
    horizon: float | None = None,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    pm_effect: Effect | None = None,
    interval: float = 0.9,
    draws: int = 1000,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Trace a system's failure intensity, virtual age and instantaneous MTBF, with bands.

    Parameters
    ----------
    source : Fit, Comparison or RepairModel
    system : str, optional
        A system of the history, traced from new through its recorded events. By default a new one.
    horizon : float, optional
        How far to go on beyond its last record; there the bands also cover the failures to come.
        For a new system it defaults to the greatest age observed.
    pm_interval, pm_effect, interval, random_seed
        As in `forecast`.
    draws : int, default 1000

    Returns
    -------
    pandas.DataFrame
        By ``age``, twice at each repair: the median ``intensity``, ``virtual_age`` and ``mtbf``
        (1 / intensity), each with ``_lower`` and ``_upper``; and ``future``.
    """
    require_count("draws", draws, 20)
    if horizon is not None:
        require_positive("horizon", horizon)
    ensemble, levels = Ensemble.of(source, pm_effect), [0.5, *tail_probabilities(interval)]
    index, rng = ensemble.index_of(system), ensemble.generator(random_seed)
    intervals = ensemble.intervals(pm_interval)
    past, schedules = None, {code: Schedule(x, x) for code, x in intervals.items()}
    if index is not None and ensemble.history:
        past = events_of(ensemble.history).of_copies(np.array([index]), 1)
        of_all = futures.schedules_from_today(ensemble, intervals)
        schedules = {
            code: Schedule(first[index], period) for code, (first, period) in of_all.items()
        }
    today = float(past.stop[-1]) if past else 0.0
    stops = _stops(past, today, horizon or (0.0 if past else ensemble.horizon), schedules)

    # A step is short, and a path that runs away lies outside the band anyway.
    limit = 4 + np.ceil(10 * stops["time"].max() / _POINTS / ensemble.mean_gap)
    traces = [
        np.array(list(_trace(member, count, index, past, stops, today, limit, rng)))
        for member, count in ensemble.allot(draws)
    ]
    emit(ensemble.assumptions())
    ages = np.repeat(stops["time"].to_numpy(), 1 + (stops["action"] != NO_ACTION))
    intensity, age = np.quantile(np.concatenate(traces, axis=2), levels, 2, method="nearest").T
    with np.errstate(divide="ignore"):
        curves = {"intensity": intensity, "virtual_age": age, "mtbf": 1 / intensity[:, [0, 2, 1]]}
    columns = {
        name + ending: x[:, i]
        for name, x in curves.items()
        for i, ending in enumerate(["", "_lower", "_upper"])
    }
    table = pd.DataFrame({**columns, "future": ages > today}, pd.Index(ages, name="age"))
    table.attrs = {"time_unit": ensemble.time_unit, "interval": interval}
    return table


def _stops(
    past: EventTable | None, today: float, horizon: float, schedules: Mapping[int, Schedule]
) -> pd.DataFrame:
    """List the ages at which to look: a grid, the recorded rows and the planned PMs."""
    grid = np.linspace(0, today + horizon, _POINTS + 1)[1:]
    parts = [pd.DataFrame({"time": grid, "action": NO_ACTION, "row": -1})]
    if past:
        rows = np.arange(len(past.stop))
        parts.append(pd.DataFrame({"time": past.stop, "action": past.action, "row": rows}))
    for code, (first, period) in schedules.items():
        if horizon / period > _MOST_PMS:
            raise BayesMaintError(f"That plans over {_MOST_PMS} PMs. Check pm_interval's unit.")
        times = today + np.arange(first, horizon, period)
        parts.append(pd.DataFrame({"time": times, "action": code, "row": -1}))
    stops = pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)
    return stops[(stops["time"] > 0) | (stops["action"] != NO_ACTION)]


def _trace(
    member: Member,
    count: int,
    index: int | None,
    past: EventTable | None,
    stops: pd.DataFrame,
    today: float,
    limit: float,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield each draw's intensity and virtual age at each stop, and again after a repair."""
    process, draws, units = member.process, member.draws(count, rng), np.arange(count)
    fleet, hidden = member.new_systems(draws, count, index), {}
    if past and (process.latent_actions or process.frailty):
        terms = (
            dataclasses.replace(t, column=t.column[np.array([index])]) for t in process.covariates
        )
        alone = dataclasses.replace(process, covariates=tuple(terms))
        values = process.fixed | {name: x[:, None] for name, x in draws.items()}
        with np.errstate(all="ignore"):
            hidden = ParticleFilter(alone, past, _PARTICLES, rng).track(values).drawn
    if FRAILTY in hidden:
        fleet.scale(hidden.pop(FRAILTY)[:, 0])
    else:
        fleet.draw_frailty(0, rng)

    @np.errstate(all="ignore")
    def look() -> np.ndarray:
        log_intensity = fleet.terms(units, 1e-6 * stops["time"].iloc[-1]).log_intensity
        return np.array([np.exp(np.fmin(log_intensity, np.inf)), fleet.age])

    now = 0.0
    for time, action, row in stops.itertuples(index=False):
        if time > max(now, today):
            futures.count_failures(fleet, Design.periodic(np.array([time - now]), limit, {}), rng)
        else:
            fleet.run(units, time - now)
        now = time
        yield look()
        if action != NO_ACTION:
            if (own := process.action_of(np.array([action]))[0]) >= 0:
                fleet.repair(units, own, rng, {n: x[:, row] for n, x in hidden.items() if row >= 0})
            yield look()
