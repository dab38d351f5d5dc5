"""Simulating a history."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.arrays import run_starts
from bayes_maint.errors import (
    BayesMaintError,
    MissingColumnError,
    ModelError,
    generator,
    require_count,
    require_positive,
)
from bayes_maint.history.assembly import assemble
from bayes_maint.history.event_table import NO_ACTION, EventTable
from bayes_maint.history.table import DETAIL, History, pm_event, pm_type_name
from bayes_maint.model.baselines import placed
from bayes_maint.model.drift import DriftPath
from bayes_maint.model.parameters import STANDARD_NORMAL
from bayes_maint.model.process import Process
from bayes_maint.simulation.design import Design, Schedule, pm_intervals
from bayes_maint.simulation.forward import MOST_EVENTS, MOST_STEPS, AsRecorded, Simulation
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable
from bayes_maint.spec.matching import Columns, labelled
from bayes_maint.spec.repair_model import (
    RepairModel,
    checked_values,
    preventive_by_type,
    process_of,
    require_model,
)

_POOL = 65_537  # Repairs drawn in advance: a prime, and enough that few are taken twice.


def simulate(
    model: RepairModel,
    systems: int = 1,
    until: float | None = None,
    pm_interval: float | Mapping[str, float] | None = None,
    max_failures: int | None = None,
    *,
    params: Mapping[str, float] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    readings: pd.DataFrame | None = None,
    repairs: Mapping[str, Sequence[Any]] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> History:
    """Simulate systems from new.

    Parameters
    ----------
    model : RepairModel
        The true model; `params` completes it.
    systems : int, default 1
        The size of the fleet.
    until : float, optional
        The age at which observation ends.
    pm_interval : float or mapping of str to float, optional
        The time between PMs, or that time for each type of PM. None is done at `until` itself.
    max_failures : int, optional
        Observation ends at this failure, if that comes first; 1 gives Zhang and Xie's data.
    params : mapping of str to float, optional
        A value for each parameter that the model does not fix. One that is `Varying` takes a dict
        by level, or its median and sd. Steps and offsets are drawn unless they are given.
    covariates : mapping of str to sequence, or pandas.DataFrame, optional
        The model's covariates, with one value for each system.
    readings : pandas.DataFrame, optional
        Covariates that change: ``system`` (from 1), the ``time`` from which they hold, and values.
    repairs : mapping of str to sequence, optional
        Columns of the repairs' rows, such as a crew, each with the levels to draw from at random.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    History

    Raises
    ------
    ModelError
        If a parameter has no value, or the process explodes or never ends.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> model = bm.RepairModel(bm.Weibull(100, 2), preventive=bm.Kijima2(0.4))
    >>> history = bm.simulate(model, systems=5, until=500, pm_interval=100, random_seed=0)
    >>> history.n_pms
    20
    """
    model, rng = require_model(model), generator(random_seed)
    design, pm_types = periodic_design(model, systems, until, pm_interval, max_failures)
    columns = Columns(
        covariate_table(covariates, systems), _readings(readings), _pool(repairs, rng)
    )
    try:
        process = process_of(model, pm_types, columns)
    except MissingColumnError as error:
        raise ModelError(f"{error} Give it in covariates=, readings= or repairs=.") from None
    if until is None and placed(model.baseline, np.zeros(0), 1.0) != model.baseline:
        raise BayesMaintError(
            "A spline's knots need the length of the record. Give them, or until."
        )
    process = dataclasses.replace(process, baseline=placed(model.baseline, np.zeros(0), until or 1))
    if max_failures == 1:
        process = dataclasses.replace(process, actions=process.actions[1:])
    if model.drift:
        if until is None:
            raise BayesMaintError("A drift's periods need the length of the record. Give until.")
        path = DriftPath(model.drift, np.zeros(systems), 0.0, until)
        process = dataclasses.replace(process, drift=path)
    vectors = (p for p in process.parameters.values() if p.declaration == STANDARD_NORMAL)
    drawn_effects = {p.name: rng.standard_normal(p.shape) for p in vectors}
    point = process.point(checked_values(model, process, params, drawn_effects))
    state, timetable = SystemState.new_fleets(process, point, systems), Timetable(design)
    state.draw_frailty(0, rng)
    run = Simulation(state, timetable, AsRecorded(rng))
    drawn = timetable.record(run)
    _require_finished(run, *drawn[:2])
    return written_down(design.with_events(*drawn), pm_types, process, columns, rng)


def covariate_table(given: Mapping[str, Any] | pd.DataFrame | None, systems: int) -> pd.DataFrame:
    """Index covariates by the names of simulated systems."""
    names = pd.Index(np.arange(1, systems + 1).astype(str))
    try:
        columns = {} if given is None else {name: list(given[name]) for name in given}
        table = pd.DataFrame(columns, index=names)
    except (TypeError, ValueError):
        raise BayesMaintError(
            f"Each covariate needs {systems} values, one for each system."
        ) from None
    return (
        table.apply(lambda x: x.astype(float if x.dtype.kind in "iuf" else str))
        if columns
        else table
    )


def _readings(given: pd.DataFrame | None) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame()
    if not (isinstance(given, pd.DataFrame) and {"system", "time"} < set(given)):
        raise BayesMaintError("readings must be a DataFrame with system, time and some values.")
    table = given.astype({"system": int, "time": float}).sort_values(["system", "time"])
    table = table.astype({"system": str}).set_index(["system", "time"])
    return table.apply(lambda x: x.astype(float if x.dtype.kind in "iuf" else object))


def _pool(given: Mapping[str, Sequence[Any]] | None, rng: np.random.Generator) -> pd.DataFrame:
    if not isinstance(given, Mapping | None) or not all(
        np.ndim(x) == 1 and len(x) for x in (given or {}).values()
    ):
        raise BayesMaintError(
            'repairs must list the levels of each column, as in {"crew": ["A", "B"]}.'
        )
    return pd.DataFrame(
        {n: rng.choice(labelled(pd.Series(list(x))), _POOL) for n, x in (given or {}).items()}
    )


def periodic_design(
    model: RepairModel,
    systems: int,
    until: float | None,
    pm_interval: float | Mapping[str, float] | None,
    max_failures: int | None,
) -> tuple[Design, list[str]]:
    """Check the arguments of `simulate`, and give their design and its types of PM."""
    require_count("systems", systems)
    if until is None and max_failures is None:
        raise BayesMaintError("Say when observation ends: give until, max_failures or both.")
    if until is not None:
        require_positive("until", until)
    if max_failures is not None:
        require_count("max_failures", max_failures)
    if pm_interval is not None and model.preventive is None:
        raise ModelError("pm_interval is given, but the model has no preventive effect. Add one.")
    named = pm_interval if isinstance(pm_interval, Mapping) else preventive_by_type(model)
    pm_types = [] if pm_interval is None else sorted(map(pm_type_name, named))
    intervals = pm_intervals(pm_interval, pm_types)
    schedules = {code: Schedule(x, x) for code, x in sorted(intervals.items())}
    ends = np.full(systems, until or np.inf, float)
    return Design.periodic(ends, schedules, max_failures or np.inf), pm_types


def _require_finished(run: Simulation, system: np.ndarray, time: np.ndarray) -> None:
    if run.ran_away.any():
        moment = time[system == run.ran_away.argmax()][-1]
        raise ModelError(
            f"The process explodes: failures come ever faster, without end, at about time "
            f"{moment:.6g}. Stop before that, with a smaller until or max_failures."
        )
    if run.unfinished.any():
        raise ModelError(
            "The simulation does not end: a system never fails again, or there would be more than "
            f"{MOST_STEPS:,} events in one system or {MOST_EVENTS:,} in all. Give both until and "
            "max_failures, or smaller ones."
        )


def written_down(
    events: EventTable,
    pm_types: Sequence[str],
    process: Process,
    columns: Columns,
    rng: np.random.Generator,
) -> History:
    """Turn copies of a fleet into a history, with the systems numbered from 1."""
    acts, rows = events.action != NO_ACTION, np.flatnonzero(events.at_risk)
    system, begin, end = events.system[rows], events.start[rows], events.stop[rows]
    opens = run_starts(system) | (begin > np.roll(end, 1))
    late, closes = opens & (begin > 0), np.roll(opens, -1)
    names = np.array(["failure", *map(pm_event, pm_types)])[events.action[acts]]
    table = pd.DataFrame(
        {
            "system": (
                np.concatenate([events.system[acts], system[late], system[closes]]) + 1
            ).astype(str),
            "time": np.concatenate([events.stop[acts], begin[late], end[closes]]),
            "event": np.concatenate(
                [names, np.repeat(["start", "end"], [late.sum(), closes.sum()])]
            ),
        }
    )
    levels = process.levels_of(process.without_paths().split(events))
    for column, recorded in columns.details.items():
        # A repair whose level does not matter to the model has any.
        labels = rng.choice(labelled(recorded.dropna()), len(events))
        for action in process.actions:
            if column in levels and action.prefix in process.groupings[column].rosters:
                own = np.isin(events.action, action.codes)
                labels[own] = np.array(process.groupings[column].levels)[levels[column][own]]
        table[DETAIL + column] = pd.Series(labels[acts])
    size, numbers = len(columns.systems), np.arange(1, events.systems + 1)
    covariates = columns.systems.iloc[(numbers - 1) % size].set_axis(numbers.astype(str))
    readings = columns.readings
    if not readings.empty:
        names, age = (readings.index.get_level_values(level) for level in (0, 1))
        index = columns.systems.index.get_indexer(names)
        parts = (readings.set_axis([(index + x).astype(str), age]) for x in numbers[::size])
        readings = pd.concat(parts)
    return assemble(table, "simulation", covariates=covariates, readings=readings)
