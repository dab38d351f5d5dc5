"""Simulating a history."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_maint.errors import (
    BayesMaintError,
    ModelError,
    generator,
    require_count,
    require_positive,
)
from bayes_maint.history.table import UNTYPED_PM, History, assemble, pm_event
from bayes_maint.history.timeline import CORRECTIVE, NO_ACTION, Timeline
from bayes_maint.model import RepairModel, pm_type_name, require_model
from bayes_maint.process.design import Design
from bayes_maint.process.simulation import MOST_EVENTS, MOST_STEPS, Outcome, draw_events


def simulate(
    model: RepairModel,
    systems: int = 1,
    until: float | None = None,
    pm_interval: float | Mapping[str, float] | None = None,
    max_failures: int | None = None,
    *,
    params: Mapping[str, float] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> History:
    """Simulate systems from new.

    Parameters
    ----------
    model : RepairModel
    systems : int, default 1
    until : float, optional
        The age at which watching ends.
    pm_interval : float or mapping of str to float, optional
        The time between PMs, or that time for each type of PM. None is done at `until` itself.
    max_failures : int, optional
        Watching ends at this failure, if that comes first.
    params : mapping of str to float, optional
        A value for each parameter that the model does not fix.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    History

    Raises
    ------
    ModelError
        If a parameter has no value, or the process explodes or never ends.
    """
    design, pm_types = periodic_design(
        require_model(model), systems, until, pm_interval, max_failures
    )
    process = model._process(pm_types)
    values = process.checked(model._without_idle(params, pm_types))
    outcome = draw_events(process, values, design, generator(random_seed))
    return as_history(outcome, design, pm_types)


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
        raise BayesMaintError("Say when watching ends: give until, max_failures or both.")
    if until is not None:
        require_positive("until", until)
    if max_failures is not None:
        require_count("max_failures", max_failures)
    intervals = _intervals(model, pm_interval)
    plan = Timeline(
        np.arange(systems),
        np.full(systems, until or np.inf, float),
        np.full(systems, NO_ACTION),
        np.full(systems, True),
    )
    pm_types = sorted(intervals)
    periods = {
        CORRECTIVE + 1 + place: float(intervals[name]) for place, name in enumerate(pm_types)
    }
    return Design(plan, np.full(systems, max_failures or np.inf, float), periods), pm_types


def _intervals(model: RepairModel, given: float | Mapping[str, float] | None) -> dict[str, float]:
    if given is None:
        return {}
    if model.preventive is None:
        raise ModelError("pm_interval is given, but the model has no preventive effect. Add one.")
    if not isinstance(given, Mapping):
        types = list(model.preventive) if isinstance(model.preventive, Mapping) else [UNTYPED_PM]
        if len(types) > 1:
            raise ModelError(f"Give pm_interval as a dict, with an interval for any of {types}.")
        given = {types[0]: given}
    for interval in given.values():
        require_positive("pm_interval", interval)
    return {pm_type_name(name): interval for name, interval in given.items()}


def as_history(outcome: Outcome, design: Design, pm_types: list[str]) -> History:
    """Write down what was drawn for a periodic design, or say why it cannot be."""
    if outcome.exploded.any():
        moment = outcome.time[outcome.system == outcome.exploded.argmax()][-1]
        raise ModelError(
            f"The process explodes: failures come ever faster, without end, at about time "
            f"{moment:.6g}. Stop before that, with a smaller until or max_failures."
        )
    if outcome.unfinished.any():
        raise ModelError(
            "The simulation does not end: a system never fails again, or there would be more than "
            f"{MOST_STEPS:,} events in one system or {MOST_EVENTS:,} in all. Give both until and "
            "max_failures, or smaller ones."
        )
    timeline = design.with_events(outcome.system, outcome.time, outcome.action)
    kept = (timeline.action != NO_ACTION) | (timeline.time > 0)
    events = np.array(["failure", *map(pm_event, pm_types), "end"])[timeline.action[kept]]
    names = (timeline.system[kept] + 1).astype(str)
    table = pd.DataFrame({"system": names, "time": timeline.time[kept], "event": events})
    return assemble(table, "simulation")
