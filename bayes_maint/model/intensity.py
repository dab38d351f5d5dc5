"""The intensity m h(v + s x) - d between two events: its integral, and that integral's inverse."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.roots import time_to_reach

_TINY = np.float64(1e-300)  # Keeps the logarithm of an intensity of 0, and its gradient, finite.
_PROBES = np.arange(1, 8) / 8  # Enough to see a dip: no built-in hazard turns more than once.


class State(NamedTuple):
    """The state (v, log s, log m, d). None stands for a part that nothing ever changes."""

    age: Array
    log_speed: Array = None
    log_multiplier: Array = None
    reduction: Array = None


class Terms(NamedTuple):
    """The intensity's integral over intervals, and its log at their ends.

    The integral is infinite where the intensity falls below 0, which makes the history impossible.
    """

    compensator: Array
    log_intensity: Array

    def scaled(self, xp: Any, log_ratio: Array) -> Terms:
        """Multiply the intensity by a rate ratio; None leaves it."""
        if log_ratio is None:
            return self
        return Terms(self.compensator * xp.exp(log_ratio), self.log_intensity + log_ratio)

    def plus(self, xp: Any, compensator: Array, intensity: Array) -> Terms:
        """Add another source of failures."""
        # Several times as fast as logaddexp, and the other intensity is often exactly 0.
        total = xp.maximum(xp.exp(self.log_intensity) + intensity, _TINY)
        return Terms(self.compensator + compensator, xp.log(total))

    def over_frailty(self, xp: Any, shape: Array, failures: Array, cumulative: Array) -> Terms:
        """Integrate a Gamma frailty out, given the failures and cumulative intensity so far."""
        alpha = shape + failures
        beta = shape + cumulative
        log_mean = xp.log(alpha / (beta + self.compensator))
        return Terms(alpha * xp.log1p(self.compensator / beta), self.log_intensity + log_mean)


def interval_terms(xp: Any, baseline: Baseline, p: Values, state: State, length: Array) -> Terms:
    """Work out the intensity over intervals that start in these states."""
    gain = length if state.log_speed is None else xp.exp(state.log_speed) * length
    log_increment = baseline._log_increment(xp, p, state.age, gain)
    log_intensity = log_hazard(xp, baseline, p, state.age + gain)
    if state.log_speed is not None:
        log_increment = log_increment - state.log_speed
    if state.log_multiplier is not None:
        log_increment = log_increment + state.log_multiplier
        log_intensity = log_intensity + state.log_multiplier
    if state.reduction is None:
        return Terms(xp.exp(log_increment), log_intensity)

    # A repair leaves the intensity at 0 or more, so a monotone one can be below only at the end.
    lowest = intensity = xp.exp(log_intensity) - state.reduction
    for share in () if baseline._is_monotone else _PROBES:
        hazard = xp.exp(log_hazard(xp, baseline, p, state.age + share * gain))
        lowest = xp.minimum(lowest, hazard - state.reduction)
    return Terms(
        xp.where(lowest < 0, np.inf, xp.exp(log_increment) - state.reduction * length),
        xp.log(xp.maximum(intensity, _TINY)),
    )


def interval_length(baseline: Baseline, p: Values, state: State, compensator: Array) -> np.ndarray:
    """Give the time over which the intensity integrates to this much, or infinity."""
    age = state.age
    reduction = state.reduction
    log_speed, log_multiplier = (0.0 if x is None else x for x in state[1:3])
    increment = compensator * np.exp(log_speed - log_multiplier)
    time = baseline._gain_for(p, age, increment) * np.exp(-log_speed)
    if reduction is None:
        return time
    return time_to_reach(
        increment,
        lambda x: np.exp(baseline._log_increment(np, p, age, x)) - reduction * x,
        lambda x: np.exp(log_hazard(np, baseline, p, age + x)) - reduction,
        np.where(np.isinf(time) & (reduction < 0), -increment / reduction, time),
    )


def log_hazard(xp: Any, baseline: Baseline, p: Values, age: Array) -> Array:
    """Give log h(age), for an age above 0."""
    return baseline._log_hazard(xp, p, age)


def hazard_to_reduce(xp: Any, baseline: Baseline, p: Values, age: np.ndarray) -> Array:
    """Give h(age), but 0 for a new system, whose h may be infinite: it has gained nothing."""
    return xp.where(age > 0, xp.exp(log_hazard(xp, baseline, p, np.where(age > 0, age, 1.0))), 0.0)
