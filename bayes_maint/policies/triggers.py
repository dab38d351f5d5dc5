"""What sets off a stop, going only by what a system's record shows."""

from __future__ import annotations

import dataclasses

import numpy as np

from bayes_maint.forecasting.member import Member
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.simulation.forward import Step
from bayes_maint.simulation.state import SystemState

INTERVAL, VIRTUAL_AGE, INTENSITY, FAILURES = "interval", "virtual_age", "intensity", "failures"
AGE, NOTHING = "age", "nothing"
"""Age replacement stops at a time or a failure, whichever is first. Doing nothing never stops."""
THRESHOLDS = (VIRTUAL_AGE, INTENSITY)
_SHORTEST, _BISECTIONS = 1e-8, 11  # These bracket a threshold's time to 1 %, for interpolation.


def estimated_system(member: Member, like: int | None) -> SystemState:
    """Start one system at a model's posterior medians."""
    # A threshold must mean the same under every seed.
    draws = member.draws(member.posterior.count, np.random.default_rng(0))
    medians = {name: np.median(x, axis=0, keepdims=True) for name, x in draws.free.items()}
    return member.new_systems(dataclasses.replace(draws, count=1, free=medians), like)


class Monitor:
    """The virtual age and the intensity that an engineer can work out from each unit's record.

    A random effect is taken at its mean, and a renewal that cannot be seen as not having happened.
    A frailty is taken at its posterior mean, as of the unit's last event.
    """

    def __init__(self, new: SystemState, count: int) -> None:
        self._new, self._state = new, new.select(np.zeros(count, int))
        self._failures = np.zeros(count)

    def follow(self, step: Step) -> None:
        """Add a step to the record."""
        state, units, ran = self._state, step.units, step.length > 0
        if state.process.frailty:
            terms = state.terms(units[ran], step.length[ran])
            state.cumulative_intensity[units[ran]] += terms.compensator
            self._failures[units] += step.failed
        state.run(units, step.length)
        indices = state.process.action_of(step.action)
        for index, action in enumerate(state.process.actions):
            if len(own := units[indices == index]):
                state.repair(own, index, {action.renewal: False} if action.renewal else {})

    def replace(self, units: np.ndarray) -> None:
        """Start these units' records anew."""
        self._state.fields[:, units], self._failures[units] = self._new.fields, 0.0

    def time_to(
        self, trigger: str, units: np.ndarray, threshold: np.ndarray, left: np.ndarray
    ) -> np.ndarray:
        """Give the time to a threshold if nothing fails; it may be infinite if over `left`."""
        state, everyone = self._state.select(units), slice(None)
        if trigger == VIRTUAL_AGE:
            return (threshold - state.age) / state.speed(everyone)
        if state.process.frailty:
            shape = state.values(everyone)[FRAILTY_SHAPE]
            state.scale((shape + self._failures[units]) / (shape + state.cumulative_intensity))

        def excess(log_time: np.ndarray) -> np.ndarray:
            return state.terms(everyone, np.exp(log_time)).log_intensity - np.log(threshold)

        low, high = np.log(_SHORTEST * left), np.log(left)
        reached = excess(high) >= 0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = excess(middle) >= 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        below, above = excess(low), excess(high)
        share = np.clip(np.nan_to_num(below / (below - above)), 0, 1)
        return np.where(reached, np.exp(low + share * (high - low)), np.inf)
