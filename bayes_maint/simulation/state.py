"""The stepper: the state of many systems, advanced one event at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.model import intensity
from bayes_maint.model.intensity import State, Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process

# A renewal clears every field from _AGE on: these, each action's count of uses, then the slices.
_LOG_RATIO, _CUMULATIVE, _CLOCK, _PERIOD = range(4)
_AGE, _LOG_SPEED, _LOG_MULTIPLIER, _REDUCTION, _AT_REPAIR, _USES = range(4, 10)
_PARTS = {
    "log_speed": _LOG_SPEED,
    "log_multiplier": _LOG_MULTIPLIER,
    "intensity_factor": _REDUCTION,
}
_LONGEST_WINDOW = 10_000  # A field for each slice would fill the memory; older ones are pooled.


@dataclass(frozen=True)
class SystemState:
    """Units, each a system at a draw, along the first axis of `draw` and of each of the `fields`.

    A filter adds axes for its points and particles; `draw` has length 1 along the last.
    """

    process: Process
    draws: Draws
    draw: np.ndarray
    fields: np.ndarray

    @classmethod
    def new(
        cls,
        process: Process,
        draws: Draws,
        draw: np.ndarray,
        log_ratio: Array,
        system: Array = None,
    ) -> SystemState:
        """Start units from new, with these log rate ratios (or None).

        They are new when these systems of the fleet were or, without any, today.
        """
        slices = min(process.window, _LONGEST_WINDOW) + 1 if process.window else 0
        fields = np.zeros((_USES + len(process.actions) + slices, *draw.shape))
        fields[_LOG_RATIO] = 0.0 if log_ratio is None else log_ratio
        if drift := process.drift:
            clock = drift.end * drift.by_calendar if system is None else drift.offsets[system]
            fields[_CLOCK], fields[_PERIOD] = clock, drift.period_at(clock)
            fields[_LOG_RATIO] += process.log_level(np, draws, draw, fields[_PERIOD].astype(int))
        return cls(process, draws, draw, fields)

    @classmethod
    def new_fleets(cls, process: Process, draws: Draws, size: int) -> SystemState:
        """Start a copy of a fleet of this size at each draw."""
        draw, system = np.divmod(np.arange(draws.count * size), size)
        return cls.new(process, draws, draw, process.log_rate_ratio(draws.at(draw), system), system)

    def __len__(self) -> int:
        return len(self.draw)

    @property
    def age(self) -> np.ndarray:
        """The virtual age."""
        return self.fields[_AGE]

    @property
    def cumulative_intensity(self) -> np.ndarray:
        """Its value so far at a frailty of 1, if whoever advances the state adds to it."""
        return self.fields[_CUMULATIVE]

    @property
    def varying(self) -> np.ndarray:
        """The fields in which units of one system and draw can differ, as particles do."""
        process, slices = self.process, range(_USES + len(self.process.actions), len(self.fields))
        found = [_AGE, *(field for part, field in _PARTS.items() if part in process.parts)]
        found += [_CUMULATIVE] * bool(process.frailty) + [_AT_REPAIR, *slices] * bool(slices)
        renews = any(action.renewal for action in process.actions)
        return np.array([*found, *range(_USES, _USES + renews * len(process.actions))])

    def values(self, units: Array) -> dict[str, Array]:
        """Give these units' parameter values."""
        return self.draws.at(self.draw[units])

    def select(self, units: np.ndarray) -> SystemState:
        """Copy some units, or repeat them."""
        return replace(self, draw=self.draw[units], fields=self.fields[:, units])

    def draw_frailty(self, failures: Array, rng: np.random.Generator) -> Array:
        """Draw each unit's frailty, given its past, and apply it from now on."""
        if self.process.frailty is None:
            return 1.0
        shape, so_far = self.values(slice(None))[FRAILTY_SHAPE], self.cumulative_intensity
        frailty = rng.standard_gamma(shape + failures, so_far.shape) / (shape + so_far)
        self.scale(frailty)
        return frailty

    @np.errstate(divide="ignore")
    def scale(self, factor: Array) -> None:
        """Multiply each unit's intensity for good."""
        self.fields[_LOG_RATIO] += np.log(factor)

    def speed(self, units: Array) -> Array:
        """Give the rate at which these units' virtual age runs."""
        return np.exp(self.fields[_LOG_SPEED, units]) if "log_speed" in self.process.parts else 1.0

    def terms(self, units: Array, length: Array) -> Terms:
        """Give the terms of the intervals that these units are about to run."""
        arguments = self.process.baseline, self.values(units), self._state(units)
        log_ratio = self.fields[_LOG_RATIO, units]
        terms = intensity.interval_terms(np, *arguments, length)
        return terms.scaled(np, log_ratio) if log_ratio.any() else terms

    def time_to_reach(self, units: Array, compensator: np.ndarray) -> np.ndarray:
        """Give the time over which the intensity integrates to this much, or infinity."""
        compensator = compensator * np.exp(-self.fields[_LOG_RATIO, units])
        arguments = self.process.baseline, self.values(units), self._state(units)
        return intensity.interval_length(*arguments, compensator)

    def run(self, units: np.ndarray, time: Array) -> None:
        """Let these units run on for a time."""
        self.age[units] += time * self.speed(units)
        if self.process.drift:
            self.fields[_CLOCK, units] += time

    def next_period(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the drift's next period for these units, and the time until it, or infinity."""
        assert self.process.drift
        period = self.fields[_PERIOD, units].astype(int)
        knot = np.append(self.process.drift.knots, np.inf)[period]
        return period + 1, np.maximum(knot - self.fields[_CLOCK, units], 0.0)

    def enter(self, units: np.ndarray, period: np.ndarray) -> None:
        """Move these units to a period of the drift."""
        before = self.fields[_PERIOD, units].astype(int)
        old, new = (
            self.process.log_level(np, self.draws, self.draw[units], x) for x in (before, period)
        )
        self.fields[_LOG_RATIO, units] += new - old
        self.fields[_PERIOD, units] = period

    def repair(self, units: np.ndarray, index: int, latents: Values) -> None:
        """Apply an action, given what was drawn for it."""
        fields, action = self.fields, self.process.actions[index]
        if action.renewal or "renews" in action.parts:
            renewed = latents[action.renewal] if action.renewal else True
            fields[_AGE:, units] = np.where(renewed, 0.0, fields[_AGE:, units])
            return
        fields[_USES + index, units] = use = fields[_USES + index, units] + 1
        values, age = self.values(units), self.age[units]
        change = action.change(np, {**values, **latents}, use)
        if change.intensity_factor is None:
            self.age[units] = self._shrink(units, age, change.age_factor, action.memory)
        else:
            hazard = intensity.hazard_to_reduce(np, self.process.baseline, values, age)
            before = hazard - fields[_REDUCTION, units]
            left = self._shrink(units, before, change.intensity_factor, action.memory)
            fields[_REDUCTION, units] = hazard - left
        for part in action.parts & {"log_speed", "log_multiplier"}:
            fields[_PARTS[part], units] += getattr(change, part)

    def _state(self, units: Array) -> State:
        parts = self.process.parts
        rest = (self.fields[i, units] if part in parts else None for part, i in _PARTS.items())
        return State(self.age[units], *rest)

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
        self.fields[_AT_REPAIR, units] = left = slices.sum(axis=0)
        return left
