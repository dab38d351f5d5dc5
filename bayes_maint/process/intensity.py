"""The intensity over a whole timeline at once, for NumPy batches and PyTensor graphs alike."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_maint.history.timeline import Timeline, place_in_run, run_starts
from bayes_maint.process.arrays import NUMPY, Array, Backend, Values
from bayes_maint.process.process import Process

_BIRTH = -2


@dataclass(frozen=True)
class State:
    """The state (v, log s, log m, d). None stands for a part that no effect ever changes."""

    age: Array
    log_speed: Array = None
    log_multiplier: Array = None
    reduction: Array = None


@dataclass(frozen=True)
class Terms:
    """The likelihood's parts.

    Attributes
    ----------
    compensator : Array
        The intensity's integral over each watched interval.
    log_intensity : Array
        The log intensity at each failure.
    negative : Array
        Whether the intensity falls below 0 in each watched interval; None if it never can.
    """

    compensator: Array
    log_intensity: Array
    negative: Array = None


class Intensity:
    """A process laid over a timeline; everything that no parameter changes is worked out once.

    The *repairs* are the events that change the state, with a birth before each system's first.
    Parameter values are scalars, or arrays whose last axis has length 1.
    """

    def __init__(self, process: Process, timeline: Timeline) -> None:
        self.process, self.timeline = process, timeline
        action = np.where(timeline.bears, process.action_of(timeline.action), -1)
        acts, is_first = action >= 0, run_starts(timeline.system)
        latest = np.cumsum(acts) - acts + timeline.system
        births, others = latest[is_first], latest[acts] + 1

        self._action = np.full(len(births) + len(others), _BIRTH)
        self._action[others] = action[acts]
        time = np.zeros(len(self._action))
        time[others] = timeline.time[acts]
        self._before = np.maximum(np.arange(len(time)) - 1, 0)
        self._elapsed = np.where(self._action == _BIRTH, 0.0, time - time[self._before])

        renewing = [i for i, a in enumerate(process.actions) if a.effect._renews]
        self._renews = np.isin(self._action, [_BIRTH, *renewing])
        self._carries = 1.0 - self._renews
        self._use = np.ones(len(time))
        memory = np.full(len(time), math.inf)
        for place, each in enumerate(process.actions):
            own = self._action == place
            self._use[own] = np.maximum(NUMPY.recur(self._carries, own), 1)[own]
            memory[own] = each.effect._memory
        # A memory that no system outlives is no limit.
        self._memory = np.where(
            memory >= max(place_in_run(self._renews).max(), 2), math.inf, memory
        )

        self.rows = np.flatnonzero(timeline.watched)
        self._latest = latest[self.rows]
        self._since = timeline.begin[self.rows] - time[self._latest]
        self._length = timeline.length[self.rows]
        self._failures = np.flatnonzero(timeline.failure[self.rows])
        self._spell_ends = np.searchsorted(self.rows, timeline.spell_ends)

    def most_uses(self, place: int) -> int:
        """Count the most times that an action's factors compound in one system."""
        return int(self._use[self._action == place].max(initial=1))

    def terms(self, backend: Backend, values: Values) -> Terms:
        """Work out the likelihood's parts."""
        xp, baseline = backend.xp, self.process.baseline
        state = self._after_repairs(backend, values)
        since, gain = self._since, self._length
        log_weight: Array = 0.0
        log_multiplier: Array = 0.0
        if state.log_multiplier is not None:
            log_weight = state.log_multiplier[..., self._latest]
            log_multiplier = log_weight[..., self._failures]
        if state.log_speed is not None:
            log_speed = state.log_speed[..., self._latest]
            speed = xp.exp(log_speed)
            since, gain, log_weight = speed * since, speed * gain, log_weight - log_speed
        age = state.age[..., self._latest] + since
        compensator = xp.exp(log_weight + baseline._log_increment(xp, values, age, gain))
        if state.reduction is None:
            log_hazard = baseline._log_hazard(xp, values, (age + gain)[..., self._failures])
            return Terms(compensator, log_multiplier + log_hazard)

        # The baselines are monotone and a repair leaves the intensity at 0 or more, so an interval
        # that goes below 0 is below 0 at its end.
        reduction = state.reduction[..., self._latest]
        intensity = xp.exp(baseline._log_hazard(xp, values, age + gain)) - reduction
        negative = intensity < 0
        return Terms(
            xp.where(negative, 0.0, compensator - reduction * self._length),
            xp.log(xp.where(negative, 1.0, intensity)[..., self._failures]),
            negative,
        )

    def totals(self, backend: Backend, values: Values) -> tuple[Array, Array]:
        """Sum the log intensities (-inf if the history is impossible) and the compensator."""
        terms = self.terms(backend, values)
        log_intensity = terms.log_intensity.sum(axis=-1)
        if terms.negative is not None:
            log_intensity = backend.xp.where(terms.negative.any(axis=-1), -np.inf, log_intensity)
        return log_intensity, terms.compensator.sum(axis=-1)

    def by_spell(self, backend: Backend, values: Values) -> Array:
        """Give the log-likelihood of each spell, given the system's past."""
        xp, terms = backend.xp, self.terms(backend, values)
        spent = terms.compensator
        if terms.negative is not None:
            spent = xp.where(terms.negative, np.inf, spent)
        if len(self._spell_ends) < len(self.rows):
            carries = np.ones(len(self.rows))
            carries[self._spell_ends[:-1] + 1] = 0.0
            spent = backend.recur(carries, spent)[..., self._spell_ends]
        if len(self._failures):
            failed = self.timeline.failure[self.timeline.spell_ends]
            log_intensity = terms.log_intensity[..., np.maximum(np.cumsum(failed) - 1, 0)]
            spent = spent - xp.where(failed, log_intensity, 0.0)
        return finite_or_impossible(xp, -spent)

    def _after_repairs(self, backend: Backend, values: Values) -> State:
        xp = backend.xp
        changes = [
            (self._action == place, action.change(xp, values, self._use))
            for place, action in enumerate(self.process.actions)
            if (self._action == place).any()
        ]

        def merged(part: str, otherwise: Array) -> Array:
            for own, change in changes:
                if getattr(change, part) is not None:
                    otherwise = xp.where(own, getattr(change, part), otherwise)
            return otherwise

        def running_sum(part: str) -> Array:
            if all(getattr(change, part) is None for _, change in changes):
                return None
            return backend.recur(self._carries, merged(part, np.zeros(len(self._carries))))

        log_speed, gain = running_sum("log_speed"), self._elapsed
        if log_speed is not None:
            gain = xp.where(gain > 0, xp.exp(log_speed[..., self._before]) * gain, 0.0)
        if not self.process.reduces_intensity:
            age = self._remaining(backend, gain, merged("age_factor", self._carries))
            return State(age, log_speed, running_sum("log_multiplier"))

        age = NUMPY.recur(self._carries, self._carries * self._elapsed)
        log_hazard = self.process.baseline._log_hazard(
            xp, values, np.where(age > 0, age, age.max() + 1)
        )
        hazard = xp.where(age > 0, xp.exp(log_hazard), 0.0)
        factor = merged("intensity_factor", self._carries)
        remaining = self._remaining(backend, hazard - hazard[..., self._before], factor)
        return State(age, reduction=hazard - remaining)

    def _remaining(self, backend: Backend, gain: Array, factor: Array) -> Array:
        """Sum what is left of all slices after each repair.

        Slices within the longest finite memory are followed one lag at a time. Older ones are
        reached only by effects of unlimited memory, so their sum is a plain recurrence.
        """
        xp, unlimited = backend.xp, self._memory == math.inf
        lagged, recent = factor * gain, 0.0
        for lag in range(1, int(self._memory[~unlimited].max(initial=1))):
            recent = recent + lagged
            lagged = xp.where(self._memory > lag, factor, 1.0) * lagged[..., self._before]
        carry = factor if unlimited.all() else xp.where(unlimited, factor, 1.0)
        return recent + backend.recur(carry, lagged)


def finite_or_impossible(xp: Array, log_likelihood: Array) -> Array:
    """Turn the NaN and +inf of an overflow into -inf: one NaN would sink a whole sampler."""
    return xp.where(log_likelihood < np.inf, log_likelihood, -np.inf)
