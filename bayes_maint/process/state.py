"""The state of many systems, advanced one event at a time."""

from __future__ import annotations

import math

import numpy as np

from bayes_maint.process.arrays import Values
from bayes_maint.process.process import Process

_MOST_ROOT_STEPS = 200


class _Slices:
    """A quantity kept as the slices gained between repairs, the latest first."""

    def __init__(self, count: int, window: int) -> None:
        self.closed = np.zeros((window + 1, count))  # The last row sums all the older slices.

    def close(
        self, units: np.ndarray, gain: np.ndarray, factor: np.ndarray, memory: float
    ) -> np.ndarray:
        """Close a slice, shrink the latest `memory` slices, and give the sum of all."""
        held = self.closed[:, units]
        held[-1] += held[-2]
        held[1:-1] = held[:-2]
        held[0] = gain
        held[: None if memory == math.inf else int(memory)] *= factor
        self.closed[:, units] = held
        return held.sum(axis=0)


class Fleet:
    """Systems that start new. Parameter values are scalars, or arrays with one for each system."""

    def __init__(self, process: Process, values: Values, count: int, most_repairs: int) -> None:
        self.process, self.values = process, values
        self.age = np.zeros(count)
        self.log_speed = np.zeros(count)
        self.log_multiplier = np.zeros(count)
        self.reduction = np.zeros(count)
        self._uses = np.zeros((len(process.actions), count))
        self._slices = _Slices(count, min(process.window, most_repairs))
        self._open_slice = np.zeros(count)
        self._hazard_at_repair = np.zeros(count)

    def run(self, units: np.ndarray, time: np.ndarray) -> None:
        """Let these systems run on for a time."""
        gain = time * np.exp(self.log_speed[units])
        self.age[units] += gain
        self._open_slice[units] += gain

    def repair(self, units: np.ndarray, place: int) -> None:
        """Apply one of the process's actions to these systems."""
        action, values = self.process.actions[place], self._values(units)
        if action.effect._renews:
            self._renew(units)
            return
        self._uses[place, units] += 1
        change = action.change(np, values, self._uses[place, units])
        memory = action.effect._memory
        if change.age_factor is not None:
            gain = self._open_slice[units]
            self.age[units] = self._slices.close(units, gain, change.age_factor, memory)
            self._open_slice[units] = 0.0
        if change.intensity_factor is not None:
            age = self.age[units]
            hazard = np.where(
                age > 0, np.exp(self.process.baseline._log_hazard(np, values, age)), 0
            )
            gain = hazard - self._hazard_at_repair[units]
            remaining = self._slices.close(units, gain, change.intensity_factor, memory)
            self.reduction[units], self._hazard_at_repair[units] = hazard - remaining, hazard
        if change.log_speed is not None:
            self.log_speed[units] += change.log_speed
        if change.log_multiplier is not None:
            self.log_multiplier[units] += change.log_multiplier

    def time_to_spend(self, units: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """Give the time over which the intensity integrates to this much, or infinity."""
        values, age, log_speed = self._values(units), self.age[units], self.log_speed[units]
        increment = compensator * np.exp(log_speed - self.log_multiplier[units])
        time = self.process.baseline._gain_for(values, age, increment) * np.exp(-log_speed)
        if self.process.reduces_intensity:
            return self._solve_with_reduction(units, compensator, time)
        return time

    def _solve_with_reduction(
        self, units: np.ndarray, compensator: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        """Use Newton's method in a bracket. An intensity that reaches 0 ends the failures."""
        baseline, values = self.process.baseline, self._values(units)
        age, reduction = self.age[units], self.reduction[units]
        never = np.isinf(guess) & (reduction >= 0)
        time = np.where(np.isinf(guess), compensator / np.abs(reduction), guess)
        low, high = np.zeros(len(units)), np.full(len(units), np.inf)
        for _ in range(_MOST_ROOT_STEPS):
            spent = np.exp(baseline._log_increment(np, values, age, time)) - reduction * time
            intensity = np.exp(baseline._log_hazard(np, values, age + time)) - reduction
            solved = np.abs(spent - compensator) <= 1e-9 * compensator
            if (solved | never | (high - low <= 1e-13 * low)).all():
                break
            short = (spent < compensator) & (intensity >= 0)
            low, high = np.where(short, time, low), np.where(short, high, time)
            newton = time + (compensator - spent) / intensity
            trusted = (intensity > 0) & (low < newton) & (newton < np.minimum(high, 4 * time))
            fallback = np.minimum((low + high) / 2, 4 * time)
            time = np.where(solved, time, np.where(trusted, newton, fallback))
        return np.where(never | (spent < 0.999 * compensator), np.inf, time)

    def _renew(self, units: np.ndarray) -> None:
        parts = (self.age, self.log_speed, self.log_multiplier, self.reduction, self._uses)
        for part in (*parts, self._slices.closed, self._open_slice, self._hazard_at_repair):
            part[..., units] = 0.0

    def _values(self, units: np.ndarray) -> Values:
        return {name: v[units] if np.ndim(v) else v for name, v in self.values.items()}
