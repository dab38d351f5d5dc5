"""The stepper's first driver: replaying a recorded history."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bayes_maint.arrays import Values, index_in_run, run_ends, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.simulation.state import SystemState


def replay(
    state: SystemState,
    events: EventTable,
    rows: np.ndarray,
    unit: np.ndarray,
    latents: Callable[[int, np.ndarray], Values],
    to_end: bool = False,
) -> Iterator[np.ndarray]:
    """Take each system's `unit` through these rows, and yield one row of each as it is to start.

    `latents` gives, for an action's index and some of its rows, what those repairs did. The repair
    before each row is applied; with `to_end`, so is the one after each system's last. Paths are
    followed only if the table has been split by them.
    """
    process = state.process
    by_unit = (-1, *[1] * (state.draw.ndim - 1))
    action = process.maintenance_of(events.action)
    keys = [path.key for path in process.paths.values() if path.key in events.covariates]

    def levels_of(own: np.ndarray) -> Values:
        return {name: x.reshape(by_unit) for name, x in process.levels_of(events, own).items()}

    def repair(done: np.ndarray) -> None:
        for index in range(len(process.actions)):
            if len(own := done[action[done] == index]):
                units = unit[events.system[own]]
                varying = state.values(units, levels_of(own)) if process.rosters(index) else {}
                state.maintain(units, index, {**varying, **latents(index, own)})

    rank = index_in_run(run_starts(events.system[rows]))
    for step in np.split(rows[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1]):
        repair(step[~events.first[step]] - 1)
        units = unit[events.system[step]]
        if periods := {key: events.covariates[key][step].reshape(by_unit) for key in keys}:
            state.enter(units, periods)
        yield step
        state.run(units, events.length[step].reshape(by_unit))
    if to_end:
        repair(np.flatnonzero(run_ends(events.system)))
