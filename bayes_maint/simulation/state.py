"""The stepper: the state of many systems, advanced one event at a time."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.model import intensity
from bayes_maint.model.intensity import State, Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process
from bayes_maint.model.repeats import Pulse

# A renewal clears the fields from _AGE on: these, each action's count of uses, then the slices.
# It leaves those that excitations add at the end: the frailty, and a `Pulse` for each.
_LOG_RATIO, _CUMULATIVE, _SYSTEM, _CLOCK, _PERIOD = 0, 1, 2, 3, 5  # The last two are by path.
_AGE, _LOG_SPEED, _LOG_MULTIPLIER, _REDUCTION, _AT_REPAIR, _USES = range(7, 13)
_PARTS = {
    "log_speed": _LOG_SPEED,
    "log_multiplier": _LOG_MULTIPLIER,
    "intensity_factor": _REDUCTION,
}
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread any run of units evenly over the fleet.
_MOST_AVERAGED = (
    500  # So many systems, evenly spread, give a fleet's mean rate ratio closely enough.
)
_LONGEST_WINDOW = 10_000  # A field for each slice would fill the memory; older ones are pooled.
_AT_REST = Pulse(since=0.0, share=0.0, delay=1.0)
_PULSE = len(_AT_REST)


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
        system: Array = None,
        today: bool = False,
    ) -> SystemState:
        """Start units from new: as these systems of the fleet did, or like them but `today`.

        Without any, covariates that do not change are left out.
        """
        added = [1.0, *_AT_REST * len(process.excitations)] if process.excitations else []
        fields = np.zeros((_slices(process).stop + len(added), *draw.shape))
        fields[_slices(process).stop :].T[...] = added
        state = cls(process, draws, draw, fields)
        everyone = slice(None)
        if system is not None:
            fields[_SYSTEM] = system
            log_ratio = process.log_rate_ratio(state.values(everyone), system)
            fields[_LOG_RATIO] = 0.0 if log_ratio is None else log_ratio
        for index, path in process.paths.items():
            fields[_CLOCK + index] = path.origin(state.system(everyone), today or system is None)
            fields[_PERIOD + index] = path.period_at(fields[_CLOCK + index], state.system(everyone))
        fields[_LOG_RATIO] += state._log_level(everyone)
        return state

    @classmethod
    def like_any(cls, process: Process, draws: Draws, draw: np.ndarray) -> SystemState:
        """Start systems today, of which nothing more is known.

        Each has the fleet's mean rate ratio or, where more than that differs between systems, is
        like one of them in turn.
        """
        size = process.fleet_size
        if process.alike is not None or process.readings:
            system = (np.arange(len(draw)) * _GOLDEN % 1 * size).astype(int)
            return cls.new(process, draws, draw, system, today=True)
        state = cls.new(process, draws, draw)
        systems = np.arange(0, size, size // _MOST_AVERAGED + 1)
        if process.covariates:
            ratios = np.exp(process.log_rate_ratio(draws.at(draw[:, None]), systems))
            state.fields[_LOG_RATIO] += np.log(ratios.mean(axis=-1))
        return state

    @classmethod
    def new_fleets(cls, process: Process, draws: Draws, size: int) -> SystemState:
        """Start a copy of a fleet of this size at each draw."""
        return cls.new(process, draws, *np.divmod(np.arange(draws.count * size), size))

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
        process = self.process
        slices = range(len(self.fields))[_slices(process)]
        found = [_AGE, *(field for part, field in _PARTS.items() if part in process.parts)]
        found += ([_CUMULATIVE] if process.frailty else []) + (
            [_AT_REPAIR, *slices] if slices else []
        )
        renews = any(action.renewal for action in process.actions)
        return np.array([*found, *range(_USES, _USES + renews * len(process.actions))])

    def system(self, units: Array) -> np.ndarray:
        """Give the system of the fleet that each of these units is, or is like."""
        return self.fields[_SYSTEM][units].astype(int)

    def values(
        self, units: Array, levels: Values | None = None, only: Container[str] | None = None
    ) -> dict[str, Array]:
        """Give these units' parameter values, for repairs at these levels."""
        system = self.system(units) if self.process.poolings else None
        return self.process.values(np, self.draws, self.draw[units], system, levels, only)

    def draw_repairs(
        self,
        index: int,
        units: Array,
        shape: tuple[int, ...],
        rng: np.random.Generator,
        levels: Values | None = None,
    ) -> Values:
        """Draw what repairs of an action do: their levels unless given, and then their latents."""
        action = self.process.actions[index]
        rosters = self.process.rosters(index)
        if not (rosters or action.latents):
            return {}
        levels = levels or {column: x.draw(shape, rng) for column, x in rosters.items()}
        values = self.values(units, levels)
        varying = {n: values[n] for n, x in self.process.poolings.items() if x.column in levels}
        return {**varying, **action.draw(values, shape, rng)}

    def select(self, units: np.ndarray) -> SystemState:
        """Copy some units, or repeat them."""
        return replace(self, draw=self.draw[units], fields=self.fields.take(units, axis=1))

    def draw_frailty(self, failures: Array, rng: np.random.Generator) -> Array:
        """Draw each unit's frailty, given its past, and apply it from now on."""
        if self.process.frailty is None:
            return 1.0
        shape = self.values(slice(None))[FRAILTY_SHAPE]
        so_far = self.cumulative_intensity
        frailty = rng.standard_gamma(shape + failures, so_far.shape) / (shape + so_far)
        self.scale(frailty)
        return frailty

    @np.errstate(divide="ignore")
    def scale(self, factor: Array) -> None:
        """Multiply each unit's whole intensity for good, as a frailty does."""
        self.fields[_LOG_RATIO] += np.log(factor)
        if self.process.excitations:
            self._frailty[...] *= factor

    def speed(self, units: Array) -> Array:
        """Give the rate at which these units' virtual age runs."""
        return np.exp(self.fields[_LOG_SPEED][units]) if "log_speed" in self.process.parts else 1.0

    @property
    def sources(self) -> range:
        """The competing sources of failures: 0 is the baseline, and the excitations follow."""
        return range(1 + len(self.process.excitations))

    def terms(self, units: Array, length: Array) -> Terms:
        """Give the terms of the intervals that these units are about to run, of all sources."""
        terms = self._of_baseline(units, length)
        for source in self.sources[1:]:
            rate = self._frailty[units] * self._pulse(units, source).intensity(length)
            terms = terms.plus(np, self.compensator(units, length, source), rate)
        return terms

    def compensator(self, units: Array, length: Array, source: int) -> np.ndarray:
        """Give the integral of one source's intensity over so long."""
        if source:
            return self._frailty[units] * self._pulse(units, source).compensator(np, length)
        return self._of_baseline(units, length).compensator

    def time_to_reach(self, units: Array, compensator: np.ndarray, source: int = 0) -> np.ndarray:
        """Give the time over which one source's intensity integrates to this much, or infinity."""
        if source:
            return self._pulse(units, source).time_to_reach(compensator / self._frailty[units])
        compensator = compensator * np.exp(-self.fields[_LOG_RATIO][units])
        arguments = self.process.baseline, self._of_state(units), self._state(units)
        return intensity.interval_length(*arguments, compensator)

    def run(self, units: np.ndarray, time: Array) -> None:
        """Let these units run on for a time."""
        self.age[units] += time * self.speed(units)
        for index in self.process.paths:
            self.fields[_CLOCK + index][units] += time
        for source in self.sources[1:]:
            self._pulses(source).since[units] += time

    def next_change(self, units: np.ndarray) -> np.ndarray:
        """Give, by path, the time until these units' period ends; it may be infinite."""
        left = [
            path.ends[self.fields[_PERIOD + i][units].astype(int)] - self.fields[_CLOCK + i][units]
            for i, path in self.process.paths.items()
        ]
        return np.maximum(left, 0.0)

    def periods(self, units: Array) -> dict[str, np.ndarray]:
        """Give these units' period on each path, by its key."""
        paths = self.process.paths.items()
        return {path.key: self.fields[_PERIOD + i][units].astype(int) for i, path in paths}

    def enter(self, units: Array, periods: Values) -> None:
        """Move these units to a period of each path."""
        before = self._log_level(units)
        for index, path in self.process.paths.items():
            self.fields[_PERIOD + index][units] = periods[path.key]
        self.fields[_LOG_RATIO][units] += self._log_level(units) - before

    def catch_up(self) -> None:
        """Move every unit to the periods that its clocks have reached."""
        everyone = slice(None)
        paths = self.process.paths.items()
        own = self.system(everyone)
        self.enter(everyone, {x.key: x.period_at(self.fields[_CLOCK + i], own) for i, x in paths})

    def held(self) -> SystemState:
        """Stop the paths at the levels that they have in the long run."""
        everyone = slice(None)
        fields = self.fields.copy()
        fields[_LOG_RATIO] -= self._log_level(everyone)
        for path in self.process.paths.values():
            own = self.draws, self.draw, self.values(everyone), self.system(everyone)
            fields[_LOG_RATIO] += path.lasting_level(*own)
        return replace(self, process=self.process.without_paths(), fields=fields)

    def renew(self, units: np.ndarray, rng: np.random.Generator) -> None:
        """Put in new systems like these units, on the same readings, with new frailties."""
        new = self.new(self.process, self.draws, self.draw[units], self.system(units), today=True)
        if readings := self.process.readings:
            everyone = np.arange(len(units))
            new.fields[_CLOCK + 1] = self.fields[_CLOCK + 1][units]
            own = {readings.key: self.periods(units)[readings.key]}
            new.enter(everyone, new.periods(everyone) | own)
        new.draw_frailty(0, rng)
        self.fields[: len(new.fields), units] = new.fields

    def maintain(self, units: np.ndarray, index: int, latents: Values) -> None:
        """Do all that an action does, given what was drawn for it: `repair`, and excite."""
        action = self.process.actions[index]
        if action.parts:
            self.repair(units, index, latents)
        for source, excitation in enumerate(self.process.excitations, 1):
            if excitation.follows(action):
                values = self.values(units, only=[p.name for p in excitation.parameters])
                pulse = excitation.pulse({**values, **latents})
                for field, value in zip(self._pulses(source), pulse, strict=True):
                    field[units] = value

    def repair(self, units: np.ndarray, index: int, latents: Values) -> None:
        """Apply an action's effect, given what was drawn for it."""
        fields = self.fields
        action = self.process.actions[index]
        if action.renewal or "renews" in action.parts:
            renewed = latents[action.renewal] if action.renewal else True
            past = slice(_AGE, _slices(self.process).stop)
            fields[past, units] = np.where(renewed, 0.0, fields[past, units])
            return
        fields[_USES + index][units] = use = fields[_USES + index][units] + 1
        values = self._of_state(units)
        age = self.age[units]
        change = action.change(np, {**values, **latents}, use)
        if change.intensity_factor is None:
            self.age[units] = self._shrink(units, age, change.age_factor, action.memory)
        else:
            hazard = intensity.hazard_to_reduce(np, self.process.baseline, values, age)
            before = hazard - fields[_REDUCTION][units]
            left = self._shrink(units, before, change.intensity_factor, action.memory)
            fields[_REDUCTION][units] = hazard - left
        for part in action.parts & {"log_speed", "log_multiplier"}:
            fields[_PARTS[part]][units] += getattr(change, part)

    @property
    def _frailty(self) -> np.ndarray:
        return self.fields[_slices(self.process).stop]

    def _pulses(self, source: int) -> Pulse:
        """Give an excitation's fields, to be changed in place."""
        end = _slices(self.process).stop + 1 + _PULSE * source
        return Pulse(*self.fields[end - _PULSE : end])

    def _pulse(self, units: Array, source: int) -> Pulse:
        return Pulse(*(field[units] for field in self._pulses(source)))

    def _of_baseline(self, units: Array, length: Array) -> Terms:
        arguments = self.process.baseline, self._of_state(units), self._state(units)
        log_ratio = self.fields[_LOG_RATIO][units]
        terms = intensity.interval_terms(np, *arguments, length)
        return terms.scaled(np, log_ratio) if log_ratio.any() else terms

    def _of_state(self, units: Array) -> Values:
        return self.values(units, only=self.process.of_state)

    def _log_level(self, units: Array) -> Array:
        if not self.process.paths:
            return 0.0
        values = self.values(units) if self.process.readings else {}
        return self.process.log_level(np, self.draws, self.draw[units], values, self.periods(units))

    def _state(self, units: Array) -> State:
        parts = self.process.parts
        rest = (self.fields[i][units] if part in parts else None for part, i in _PARTS.items())
        return State(self.age[units], *rest)

    def _shrink(self, units: np.ndarray, total: Array, factor: Array, memory: float) -> Array:
        """Close the open slice of a total, shrink the latest slices, and give what is left."""
        if not self.process.window:
            return total * factor
        # The latest slice comes first, and the last row sums all those beyond the window.
        slices = self.fields[_slices(self.process), units]
        slices[-1] += slices[-2]
        slices[1:-1] = slices[:-2]
        slices[0] = total - self.fields[_AT_REPAIR][units]
        slices[: None if memory == math.inf else int(memory)] *= factor
        self.fields[_slices(self.process), units] = slices
        self.fields[_AT_REPAIR][units] = left = slices.sum(axis=0)
        return left


def _slices(process: Process) -> slice:
    """Give the fields that hold the slices of age or intensity."""
    first = _USES + len(process.actions)
    count = min(process.window, _LONGEST_WINDOW) + 1 if process.window else 0
    return slice(first, first + count)
