"""What an engineer can work out from a system's record: its virtual age and its intensity."""

from __future__ import annotations

import copy

import numpy as np

from bayes_maint.arrays import index_in_run
from bayes_maint.history.event_table import EventTable
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.simulation.state import SystemState

_SHORTEST, _BISECTIONS = 1e-8, 11  # These bracket a threshold's time to 1 %, for interpolation.


class Monitor:
    """Follows units that start as the one system `new`, whose parameters are estimates.

    A random effect is taken at its mean, and a renewal that cannot be seen as not having happened.
    A frailty is taken at its posterior mean, as of the unit's last event.
    """

    def __init__(self, new: SystemState, count: int) -> None:
        self._new = new
        self._state = new.select(np.zeros(count, int))
        self._failures = np.zeros(count)

    @classmethod
    def today(cls, new: SystemState, events: EventTable) -> Monitor:
        """Follow each system of a fleet to its last record."""
        monitor = cls(new, events.systems)
        rank = index_in_run(events.first)
        for rows in np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1]):
            units = events.system[rows]
            monitor.follow(units, events.length[rows], events.failures[rows], events.action[rows])
        return monitor

    def select(self, units: np.ndarray) -> Monitor:
        """Copy some units, or repeat them."""
        chosen = copy.copy(self)
        chosen._state = self._state.select(units)
        chosen._failures = self._failures[units]
        return chosen

    def follow(
        self, units: np.ndarray, length: np.ndarray, failures: np.ndarray, action: np.ndarray
    ) -> None:
        """Add to these units' records a running time, its failures, and the action after it."""
        state = self._state
        if state.process.frailty:
            ran = length > 0
            terms = state.terms(units[ran], length[ran])
            state.cumulative_intensity[units[ran]] += terms.compensator
            self._failures[units] += failures
        state.run(units, length)
        indices = state.process.action_of(action)
        for index, each in enumerate(state.process.actions):
            if len(own := units[indices == index]):
                state.repair(own, index, {each.renewal: False} if each.renewal else {})

    def replace(self, units: np.ndarray) -> None:
        """Start these units' records anew."""
        self._state.fields[:, units] = self._new.fields
        self._failures[units] = 0.0

    def time_to_virtual_age(self, units: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Give the time to a limit if nothing fails; it is negative if that has been passed."""
        return (limit - self._state.age[units]) / self._state.speed(units)

    def time_to_intensity(
        self, units: np.ndarray, limit: np.ndarray, longest: np.ndarray
    ) -> np.ndarray:
        """Give the time to a limit if nothing fails; it is infinite if over `longest`."""
        state = self._state.select(units)
        everyone = slice(None)
        if state.process.frailty:
            shape = state.values(everyone)[FRAILTY_SHAPE]
            state.scale((shape + self._failures[units]) / (shape + state.cumulative_intensity))

        def excess(log_time: np.ndarray) -> np.ndarray:
            return state.terms(everyone, np.exp(log_time)).log_intensity - np.log(limit)

        low, high = np.log(_SHORTEST * longest), np.log(longest)
        reached = excess(high) >= 0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = excess(middle) >= 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        below = excess(low)
        above = excess(high)
        share = np.clip(np.nan_to_num(below / (below - above)), 0, 1)
        return np.where(reached, np.exp(low + share * (high - low)), np.inf)
