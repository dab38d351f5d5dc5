"""What every route to the likelihood shares: one interval's formula, and sums of intervals."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import Backend
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.process import Process

_TINY = np.float64(1e-300)
_PROBES = np.arange(1, 8) / 8


@dataclass(frozen=True)
class State:
    """The state (v, log s, log m, d). None stands for a part that nothing ever changes."""

    age: Array
    log_speed: Array = None
    log_multiplier: Array = None
    reduction: Array = None


@dataclass(frozen=True)
class Terms:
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


def interval_terms(
    xp: Any, baseline: Baseline, values: Values, state: State, length: Array
) -> Terms:
    """Work out the intensity m h(v + s x) - d over intervals that begin in these states."""
    gain = length if state.log_speed is None else xp.exp(state.log_speed) * length
    log_increment = baseline._log_increment(xp, values, state.age, gain)
    log_hazard = baseline._log_hazard(xp, values, state.age + gain)
    if state.log_speed is not None:
        log_increment = log_increment - state.log_speed
    if state.log_multiplier is not None:
        return Terms(
            xp.exp(state.log_multiplier + log_increment), state.log_multiplier + log_hazard
        )
    if state.reduction is None:
        return Terms(xp.exp(log_increment), log_hazard)

    # A repair leaves the intensity at 0 or more, so a monotone one can be below only at the end.
    lowest = intensity = xp.exp(log_hazard) - state.reduction
    for share in () if baseline._is_monotone else _PROBES:
        hazard = xp.exp(baseline._log_hazard(xp, values, state.age + share * gain))
        lowest = xp.minimum(lowest, hazard - state.reduction)
    return Terms(
        xp.where(lowest < 0, np.inf, xp.exp(log_increment) - state.reduction * length),
        xp.log(xp.maximum(intensity, _TINY)),
    )


class Likelihood(abc.ABC):
    """A process laid over a timeline, with all that no parameter changes worked out once.

    A parameter's value is a scalar, or an array whose last axis has length 1. If the timeline is
    several `copies` of a fleet, end to end, that axis may instead hold a value for each copy.
    `latents` are a vector for each random factor, over the repairs that bear; and ``frailty``.
    """

    def __init__(self, process: Process, events: EventTable, copies: int = 1) -> None:
        self.process, self.events, self.copies = process, events, copies
        self.fleet_size = events.systems // copies
        self.rows = np.flatnonzero(events.at_risk)
        self.failure = events.failure[self.rows]
        self._spell_ends = np.searchsorted(self.rows, events.spell_ends)
        self._within_spell = np.ones(len(self.rows))
        self._within_spell[self._spell_ends[:-1] + 1] = 0.0

    @property
    def width(self) -> int:
        """The size of the largest array that one point of parameters needs."""
        return len(self.events)

    @abc.abstractmethod
    def by_row(self, backend: Backend, values: Values, latents: Values | None = None) -> Array:
        """Give the log-likelihood of each watched interval, given the system's past."""

    @abc.abstractmethod
    def terms(self, backend: Backend, values: Values) -> Terms:
        """Give the terms of each watched interval, given only what has been seen before it."""

    def by_spell(self, backend: Backend, values: Values, latents: Values | None = None) -> Array:
        """Give the log-likelihood of each spell, given the system's past."""
        by_row = self.by_row(backend, values, latents)
        return finite_or_impossible(backend.xp, self.spell_sums(backend, by_row))

    def spell_sums(self, backend: Backend, by_row: Array) -> Array:
        """Add up the watched intervals of each spell."""
        return backend.recur(self._within_spell, by_row)[..., self._spell_ends]

    def total(self, by_row: Array) -> Array:
        """Add up the watched intervals: all of them, or those of each copy along a last axis."""
        if self.copies == 1:
            return by_row.sum(axis=-1)
        copy = self.events.system[self.rows] // self.fleet_size
        return np.add.reduceat(by_row, np.searchsorted(copy, np.arange(self.copies)), axis=-1)

    def _log_density(self, xp: Any, terms: Terms) -> Array:
        return xp.where(self.failure, terms.log_intensity, 0.0) - terms.compensator


def finite_or_impossible(xp: Any, log_likelihood: Array) -> Array:
    """Turn the NaN and +inf of an overflow into -inf: one NaN would sink a whole sampler."""
    return xp.where(log_likelihood < np.inf, log_likelihood, -np.inf)
