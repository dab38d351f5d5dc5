"""The state of many systems, advanced one event at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.likelihood.base import State, Terms, interval_terms
from bayes_maint.model.process import FRAILTY_SHAPE, Process
from bayes_maint.model.roots import time_to_reach

# A renewal clears every field from _AGE on: these, each action's count of uses, then the slices.
(
    _LOG_RATIO,
    _CUMULATIVE_INTENSITY,
    _AGE,
    _LOG_SPEED,
    _LOG_MULTIPLIER,
    _REDUCTION,
    _AT_REPAIR,
    _USES,
) = range(8)
_LONGEST_WINDOW = 10_000


@dataclass(frozen=True)
class SystemState:
    """Systems along the first axis of each field; further axes hold particles and draws.

    A parameter's value is a scalar, or an array with a field's axes, each of full length or 1.
    """

    process: Process
    values: Values
    fields: np.ndarray

    @classmethod
    def new(
        cls, process: Process, values: Values, shape: tuple[int, ...], log_ratio: Array
    ) -> SystemState:
        """Start systems from new, with these log rate ratios (or None)."""
        slices = min(process.window, _LONGEST_WINDOW) + 1 if process.window else 0
        fields = np.zeros((_USES + len(process.actions) + slices, *shape))
        fields[_LOG_RATIO] = 0.0 if log_ratio is None else log_ratio
        return cls(process, values, fields)

    @property
    def age(self) -> np.ndarray:
        """The virtual age."""
        return self.fields[_AGE]

    @property
    def cumulative_intensity(self) -> np.ndarray:
        """The compensator so far at a frailty of 1, if whoever advances the fleet adds to it."""
        return self.fields[_CUMULATIVE_INTENSITY]

    def own_values(self, units: np.ndarray) -> dict[str, Array]:
        """Give these systems' parameter values."""
        return {n: x[units] if np.ndim(x) and len(x) > 1 else x for n, x in self.values.items()}

    def select(self, units: np.ndarray) -> SystemState:
        """Copy some systems, or repeat them."""
        return SystemState(self.process, self.own_values(units), self.fields[:, units])

    def draw_frailty(self, failures: Array, rng: np.random.Generator) -> Array:
        """Draw each system's frailty, given its past, and apply it from now on."""
        if self.process.frailty is None:
            return 1.0
        shape = self.values[FRAILTY_SHAPE]
        frailty = rng.standard_gamma(shape + failures, self.cumulative_intensity.shape) / (
            shape + self.cumulative_intensity
        )
        self.scale(frailty)
        return frailty

    def scale(self, factor: Array) -> None:
        """Multiply each system's intensity for good."""
        self.fields[_LOG_RATIO] += np.log(factor)

    def speed(self, units: np.ndarray) -> Array:
        """Give the rate at which these systems' virtual age runs."""
        return (
            np.exp(self.fields[_LOG_SPEED, units]) if "log_speed" in self.process.changed else 1.0
        )

    def terms(self, units: Array, length: Array) -> Terms:
        """Give the terms of the intervals that these systems are about to run."""
        parts = {
            "log_speed": _LOG_SPEED,
            "log_multiplier": _LOG_MULTIPLIER,
            "intensity_factor": _REDUCTION,
        }
        changed = (
            self.fields[i, units] if p in self.process.changed else None for p, i in parts.items()
        )
        state = State(self.age[units], *changed)
        terms = interval_terms(np, self.process.baseline, self.own_values(units), state, length)
        differ = self.process.covariates or self.process.frailty
        return terms.scaled(np, self.fields[_LOG_RATIO, units] if differ else None)

    def run(self, units: np.ndarray, time: Array) -> None:
        """Let these systems run on for a time."""
        self.age[units] += time * self.speed(units)

    def repair(
        self, units: np.ndarray, index: int, rng: np.random.Generator, known: Values | None = None
    ) -> dict[str, np.ndarray]:
        """Apply an action, and give what was drawn for it; what is `known` stands unless NaN."""
        fields, action, values = self.fields, self.process.actions[index], self.own_values(units)
        if action.effect._renews:
            fields[_AGE:, units] = 0.0
            return {}
        shape = (len(units), *self.age.shape[1:])
        known, marker = known or {}, action.prefix + "perfect"
        drawn = {name: known[name] for name in action.random if name in known}
        if len(drawn) < len(action.random) or any(np.isnan(x).any() for x in drawn.values()):
            fresh = action.draw(values, shape, rng)
            drawn = fresh | {n: np.where(np.isnan(x), fresh[n], x) for n, x in drawn.items()}
        fields[_USES + index, units] += 1
        change = action.change(np, values | drawn, fields[_USES + index, units])
        if change.chance_of_renewal is not None:
            perfect = (
                known[marker] > 0
                if marker in known
                else rng.random(shape) < change.chance_of_renewal
            )
            fields[_AGE:, units] = np.where(perfect, 0.0, fields[_AGE:, units])
            return {marker: perfect}
        if change.age_factor is not None:
            left = self._shrink(units, self.age[units], change.age_factor, action.effect._memory)
            self.age[units] = fields[_AT_REPAIR, units] = left
        if change.intensity_factor is not None:
            hazard = self.process.baseline._hazard_to_reduce(np, values, self.age[units])
            intensity = hazard - fields[_REDUCTION, units]
            left = self._shrink(units, intensity, change.intensity_factor, action.effect._memory)
            fields[_REDUCTION, units], fields[_AT_REPAIR, units] = hazard - left, left
        if change.log_speed is not None:
            fields[_LOG_SPEED, units] += change.log_speed
        if change.log_multiplier is not None:
            fields[_LOG_MULTIPLIER, units] += change.log_multiplier
        return drawn

    def time_to_spend(self, units: np.ndarray, compensator: np.ndarray) -> np.ndarray:
        """Give the time over which the intensity integrates to this much, or infinity."""
        baseline, values, age = self.process.baseline, self.own_values(units), self.age[units]
        log_ratio, log_speed, log_multiplier, reduction = (
            self.fields[i, units] for i in (_LOG_RATIO, _LOG_SPEED, _LOG_MULTIPLIER, _REDUCTION)
        )
        increment = compensator * np.exp(log_speed - log_multiplier - log_ratio)
        time = baseline._gain_for(values, age, increment) * np.exp(-log_speed)
        if not self.process.reduces_intensity:
            return time
        return time_to_reach(
            increment,
            lambda x: np.exp(baseline._log_increment(np, values, age, x)) - reduction * x,
            lambda x: np.exp(baseline._log_hazard(np, values, age + x)) - reduction,
            np.where(np.isinf(time) & (reduction < 0), -increment / reduction, time),
        )

    def _shrink(self, units: np.ndarray, total: Array, factor: Array, memory: float) -> Array:
        """Close the open slice of a total, shrink the latest slices, and give what is left."""
        if not self.process.window:
            return total * factor
        # The latest slice comes first, and the last row sums all those beyond the window.
        first = _USES + len(self.process.actions)
        slices = self.fields[first:, units]
        slices[-1] += slices[-2]
        slices[1:-1] = slices[:-2]
        slices[0] = total - self.fields[_AT_REPAIR, units]
        slices[: None if memory == math.inf else int(memory)] *= factor
        self.fields[first:, units] = slices
        return slices.sum(axis=0)
