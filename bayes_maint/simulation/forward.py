"""The stepper's second driver: simulating failures under a plan, with the one rule for runaways."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.history.event_table import CORRECTIVE, NO_ACTION, ROUNDING
from bayes_maint.simulation.state import SystemState

MOST_STEPS = 200_000  # About half a minute for one system.
MOST_EVENTS = 5_000_000  # As many as a file may have rows.
_MOST_STALLS = 20  # A steeply falling hazard gives one or two by chance, but never so many.


def runaway_limit(expected: float) -> float:
    """Give the count at which a system that should fail about so often has run away.

    Only a process whose failures bring on more gets there, and following it would take for ever.
    It has also run away once its failures come too fast for the clock to advance.
    """
    return float(np.ceil(100 + 20 * expected))


class Step(NamedTuple):
    """What some units have just done: `failed` after the `wait` drawn, or `stopped` by plan."""

    units: np.ndarray
    failed: np.ndarray
    stopped: np.ndarray
    action: np.ndarray
    length: np.ndarray
    wait: np.ndarray


class Plan(Protocol):
    """When units are stopped, for maintenance or for good."""

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        """Give its time if nothing fails, whether the units are at risk until then, its action."""

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        """Take note of a step, and tell which of its units go on."""


class Noise:
    """Independent random numbers. `use` counts those of the kind that each unit has had."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def exponential(self, units: np.ndarray, use: np.ndarray) -> np.ndarray:
        """Give the cumulative intensity from one failure to the next."""
        return self.rng.standard_exponential(len(units))

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Values:
        """Give what the repairs of an action do."""
        return state.draw_repairs(index, units, units.shape, self.rng)


class AsRecorded(Noise):
    """For systems that start from new: each repair is at the level that the record gives it."""

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Values:
        """Give what the repairs of an action do."""
        levels = {
            n: x.at(state.system(units), use) for n, x in state.process.rosters(index).items()
        }
        return state.draw_repairs(index, units, units.shape, self.rng, levels)


class Simulation:
    """Units run on from a state, with the clock at 0, by time rescaling. Iterate, or `finish`.

    The baseline and each excitation compete, and each has exponentials of its own, so that no
    sum of them has to be inverted.

    Without `draw_failures`, which needs minimal repair, only the `cumulative_intensity` is kept.
    A unit that `ran_away` goes on with no more failures. It is `unfinished` if its next event
    never comes, or if the budget of steps or events ran out first.
    """

    def __init__(
        self,
        state: SystemState,
        plan: Plan,
        noise: Noise,
        limit: float = math.inf,
        *,
        draw_failures: bool = True,
        most_events: float = MOST_EVENTS,
    ) -> None:
        self.state = state
        self._plan = plan
        self._noise = noise
        self._limit = limit
        self._draw_failures = draw_failures
        self._most_events = most_events
        self.time, self.failures, self.cumulative_intensity = np.zeros((3, len(state)))
        self.ran_away, self.unfinished = np.zeros((2, len(state)), bool)
        self._uses = np.zeros((len(state.process.actions), len(state)), int)
        self._stalls = np.zeros(len(state), int)
        self._drawn = np.zeros((len(state.sources), len(state)), int)
        self._remaining = np.zeros(self._drawn.shape)

    def __iter__(self) -> Iterator[Step]:
        units = np.arange(len(self.state))
        events = 0
        for _ in range(MOST_STEPS):
            if not len(units) or events >= self._most_events:
                break
            with np.errstate(all="ignore"):
                step = self._step(units)
                yield step
                units = units[self._plan.advance(self, step) & ~self.unfinished[units]]
            events += int((step.action >= CORRECTIVE).sum())
        self.unfinished[units] = True

    def finish(self) -> Simulation:
        """Run to the end."""
        for _ in self:
            pass
        return self

    def _step(self, units: np.ndarray) -> Step:
        state = self.state
        now = self.time[units]
        due, at_risk, action = self._plan.next_stop(self, units)
        due = np.maximum(due, now)
        at_risk = at_risk & ~self.ran_away[units]
        waits = [self._wait(units, source) for source in state.sources]
        wait = functools.reduce(np.minimum, waits)
        planned = np.full(len(units), True)
        if state.process.paths:
            changes = state.next_change(units)
            until = changes.min(axis=0)
            planned = due <= now + until
            due = np.minimum(due, now + until)
        failed = at_risk & (now + wait < due)
        time = np.where(failed, now + wait, due)
        length = np.where(failed, wait, due - now)

        for source, own_wait in enumerate(waits):
            self._spend(units, source, failed & (own_wait == wait), np.where(at_risk, length, 0.0))
        if self._draw_failures:
            self.failures[units] += failed
            stalls = (self._stalls[units] + 1) * (failed & (length <= ROUNDING * time))
            self.ran_away[units] |= (stalls >= _MOST_STALLS) | (self.failures[units] >= self._limit)
            self._stalls[units] = stalls
        self.time[units], self.unfinished[units] = time, np.isinf(time)
        state.run(units, length)
        if (crossed := ~failed & ~planned).any():
            periods = zip(state.periods(units[crossed]).items(), changes == until, strict=True)
            state.enter(units[crossed], {key: x + ends[crossed] for (key, x), ends in periods})

        action = np.where(failed, CORRECTIVE, np.where(planned, action, NO_ACTION))
        indices = state.process.maintenance_of(action)
        for index, uses in enumerate(self._uses):
            if len(own := units[indices == index]):
                state.maintain(own, index, self._noise.latents(state, index, own, uses[own]))
                uses[own] += 1
        return Step(units, failed, ~failed & planned, action, length, wait)

    def _spend(self, units: np.ndarray, source: int, fired: np.ndarray, length: np.ndarray) -> None:
        """Count a source's intensity over so long at risk: all that was left, where it `fired`."""
        remaining = self._remaining[source][units]
        compensator = np.where(fired, remaining, 0.0)
        if (lasted := ~fired & (length > 0)).any():
            compensator[lasted] = self.state.compensator(units[lasted], length[lasted], source)
        if self._draw_failures:
            compensator = np.fmin(compensator, remaining)
            self._remaining[source][units] = remaining - compensator
        self.cumulative_intensity[units] += compensator

    def _wait(self, units: np.ndarray, source: int) -> np.ndarray:
        """Give the time to each unit's next failure from one source, if nothing is done."""
        if not self._draw_failures:
            return np.full(len(units), np.inf)
        # What is left of an exponential is carried over a stop, so that common numbers stay so.
        remaining = self._remaining[source]
        drawn = self._drawn[source]
        used_up = units[remaining[units] <= 0]
        use = drawn[used_up] * len(self.state.sources) + source
        remaining[used_up] = self._noise.exponential(used_up, use)
        drawn[used_up] += 1
        wait = self.state.time_to_reach(units, remaining[units], source)
        return np.where(np.isnan(wait), 0.0, wait)
