"""The names of a history's observed variable, and the labels of its spells and repairs."""

from __future__ import annotations

import numpy as np

from bayes_maint.arrays import index_in_run, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.history.table import History, events_of, pm_event

OBSERVED, COUNTS = "failure_time", "failure_count"
MODEL_ID = "repair_model_id"
SPELL, SYSTEM = "spell", "system"


def spell_labels(history: History) -> list[str]:
    """Label each spell by its system and its number there, as in ``T-07:3``."""
    system = events_of(history).system[events_of(history).spell_ends]
    numbers = index_in_run(run_starts(system)) + 1
    return [f"{history.systems[s]}:{n}" for s, n in zip(system, numbers, strict=True)]


def observed_data(events: EventTable) -> tuple[str, np.ndarray]:
    """Give the observed variable's name, and its value for each spell."""
    if events.counted.any():
        return COUNTS, events.failures[events.spell_ends]
    return OBSERVED, events.stop[events.spell_ends]


def repair_kinds(history: History, actions: np.ndarray) -> np.ndarray:
    """Name the event of each of these actions."""
    return np.array(["failure", *map(pm_event, history.pm_types)])[actions]
