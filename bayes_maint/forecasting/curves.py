"""One system's intensity, virtual age and MTBF, through its past and into its future."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from bayes_maint.arrays import Array, Values, run_ends, run_starts
from bayes_maint.errors import BayesMaintError, require_draw_count, require_positive
from bayes_maint.forecasting import futures
from bayes_maint.forecasting.ensemble import Ensemble, PmInterval, Source
from bayes_maint.forecasting.practice import Practice
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.likelihood.marginal import smoothed
from bayes_maint.model.effects import Effect
from bayes_maint.model.process import FRAILTY
from bayes_maint.notices import emit
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import Noise, Simulation
from bayes_maint.simulation.replay import replay
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable

_POINTS = 160  # About one for every three pixels of a plot.
_MOST_PMS = 2000  # More could not be told apart in a plot, and are likely a wrong unit.


def intensity_curves(
    source: Source,
    system: str | None = None,
    horizon: float | None = None,
    *,
    pm_interval: PmInterval = None,
    pm_effect: Effect | None = None,
    interval: float = 0.9,
    draws: int = 1000,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Trace a system's failure intensity, virtual age and instantaneous MTBF, with bands.

    Parameters
    ----------
    source : Fit, Comparison or RepairModel
        A model must fix every parameter.
    system : str, optional
        A system of the history, traced from new through its recorded events. By default a new one.
    horizon : float, optional
        How far to go on beyond its last record; there the bands also cover the failures to come.
        For a new system it defaults to the greatest age observed.
    pm_interval, pm_effect, interval, random_seed
        As in `forecast`, but every PM comes at its mean interval, whatever fails.
    draws : int, default 1000
        The number of simulated paths behind the bands.

    Returns
    -------
    pandas.DataFrame
        By ``age``, twice at each repair: the median ``intensity``, ``virtual_age`` and ``mtbf``
        (1 / intensity), each with ``_lower`` and ``_upper``; and ``future``.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> curves = bm.intensity_curves(bm.RepairModel(bm.Weibull(100, 2)), horizon=200)
    >>> round(float(curves["mtbf"].iloc[-1]))
    25
    """
    require_draw_count("draws", draws, 20)
    if horizon is not None:
        require_positive("horizon", horizon)
    ensemble = Ensemble.of(source, pm_effect, horizon or 0.0)
    levels = [0.5, *tail_probabilities(interval)]
    index = ensemble.index_of(system)
    rng = ensemble.generator(random_seed)
    practice = ensemble.practice(pm_interval)
    past = fleet = None
    if index is not None and ensemble.history:
        fleet = events_of(ensemble.history)
        past = fleet.of_copies(np.array([index]), 1)
    today = float(past.stop[-1]) if past else 0.0
    horizon = horizon or (0.0 if past else ensemble.horizon)
    grid = np.linspace(0, today + horizon, _POINTS + 1)
    # Every model must look at the same ages, so each of them gets the changes of any path.
    if past and index is not None:
        changes = (m.process.of_system(index).split(past).stop for m in ensemble.members)
        past = _with_looks(past, np.unique(np.concatenate([grid, *changes])))
    ahead = (
        _with_looks(_plan(horizon, practice, fleet, index or 0), grid - today) if horizon else None
    )
    limit = futures.failure_limit(ensemble, horizon)
    traces = []
    for member, count in ensemble.allot(draws):
        state = member.new_systems(member.draws(count, rng), index, drifting=True)
        if not past:
            state.draw_frailty(0, rng)
        looks = [_replayed(state, past, index, today + horizon, rng)] if past else []
        looks += [_simulated(state, ahead, limit, today + horizon, rng)] if ahead else []
        traces.append(np.concatenate(looks))
    emit(ensemble.assumptions())
    ages = np.append(past.stop if past else [], today + ahead.stop if ahead else [])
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


def _plan(horizon: float, practice: Practice, fleet: EventTable | None, system: int) -> EventTable:
    """List the PMs that one system of a fleet, or a new one, has within the horizon."""
    if (horizon / practice.pms.settings > _MOST_PMS).any():
        raise BayesMaintError(f"That plans over {_MOST_PMS} PMs. Check pm_interval's unit.")
    clocks = practice.from_today(fleet, fleet.systems if fleet else 1)
    unit = np.array([system])
    now = np.zeros(1)
    rows = []
    while (task := clocks.next(unit, now))[0] < horizon:
        due, action = task
        rows.append((due[0], action[0]))
        clocks.follow(unit, due, due - now, action)
        now = due
    rows.append((horizon, NO_ACTION))
    stop, action = map(np.array, zip(*rows, strict=True))
    return EventTable.of_plan(np.zeros(len(rows), int), stop, np.full(len(rows), True), action)


def _with_looks(events: EventTable, ages: np.ndarray) -> EventTable:
    """End a row at each of these ages, and give each repair a row of no length for its jump."""
    events = events.split(np.zeros(len(ages), int), ages)
    rows = np.repeat(np.arange(len(events)), 1 + (events.action != NO_ACTION))
    events = events.take(rows)
    action = np.where(run_ends(rows), events.action, NO_ACTION)
    return dataclasses.replace(events, at_risk=events.at_risk & run_starts(rows), action=action)


@np.errstate(all="ignore")
def _look(state: SystemState, units: Array, span: float) -> np.ndarray:
    """Give the intensity an instant ahead, which is finite even when new; and the virtual age."""
    log_intensity = state.terms(units, 1e-6 * span).log_intensity
    return np.array([np.exp(np.fmin(log_intensity, np.inf)), state.age[units]])


@np.errstate(all="ignore")
def _replayed(
    state: SystemState, past: EventTable, system: int | None, span: float, rng: np.random.Generator
) -> np.ndarray:
    """Take each draw through the record, with latents drawn given it; look after each row."""
    assert system is not None
    process = state.process
    alone = state.process.of_system(system)
    past = alone.split(past)
    rows = len(past)
    copies = past.repeated(len(state))
    parts = [x.latents for x in smoothed(alone, past, state.draws, rng)]
    latents = {name: np.concatenate([x[name] for x in parts]).ravel() for name in parts[0]}
    state.scale(latents.pop(FRAILTY, 1.0))

    def given(index: int, own: np.ndarray) -> Values:
        return {name: latents[name][own] for name in process.actions[index].latents}

    units = np.arange(len(state))
    steps = replay(state, copies, np.arange(rows * len(state)), units, given, to_end=True)
    return np.array([*(_look(state, units, span) for _ in steps), _look(state, units, span)][1:])


def _simulated(
    state: SystemState, plan: EventTable, limit: float, span: float, rng: np.random.Generator
) -> np.ndarray:
    """Simulate each draw under the plan, and look after each row."""
    timetable = Timetable(Design(plan, np.full(1, np.inf)).repeated(len(state)))
    looks = np.full((len(plan), 2, len(state)), np.inf)
    minimal = state.process.repairs_minimally
    for step in Simulation(state, timetable, Noise(rng), limit, draw_failures=not minimal):
        units = step.units[step.stopped]
        looks[timetable.row[units] % len(plan), :, units] = _look(state, units, span).T
    return looks
