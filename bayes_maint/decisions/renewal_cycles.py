"""Renewal cycles: one model's systems, run from new under many policies with common random numbers.

By the renewal-reward theorem, the long-run cost rate is a cycle's mean cost over its mean length.
A *stop* is a PM or, if it is the last, the replacement. One run records every stop, and so prices
replacement at each of them. Where corrective repair is minimal no failure has to be drawn: the
expected count is the compensator, and without random PMs the result is exact.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.decisions.ensemble import Member
from bayes_maint.history.event_table import NO_ACTION
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.simulation.forward import Noise, Simulation, Step, runaway_limit
from bayes_maint.simulation.state import SystemState

INTERVAL, VIRTUAL_AGE, INTENSITY, FAILURES = "interval", "virtual_age", "intensity", "failures"
_USES_A_BLOCK = 16  # Of common random numbers; most lives need no more.
_SHORTEST, _BISECTIONS = 1e-8, 11  # These bracket a threshold's time to 1 %, for interpolation.


@dataclass(frozen=True)
class Rule:
    """Policies of one kind.

    Attributes
    ----------
    trigger : str
    settings : ndarray
        By policy, and by stop or else in one column.
    stops : int
    reach : float
        The age at which a life ends in any case.
    usual_failures : float
        About the most that a life of interest has. In one that runs away, failures are taken to go
        on at their mean rate so far.
    """

    trigger: str
    settings: np.ndarray
    stops: int
    reach: float
    usual_failures: float


@dataclass(frozen=True)
class RenewalCycles:
    """By policy, stop and path: the totals of a life that ends at that stop.

    Attributes
    ----------
    time, failures, compensator, pms : ndarray
    survival : ndarray
        The chance of no failure since the stop before.
    cut_short : ndarray
        Whether the reach came first.
    ran_away : ndarray
    """

    time: np.ndarray
    failures: np.ndarray
    compensator: np.ndarray
    pms: np.ndarray
    survival: np.ndarray
    cut_short: np.ndarray
    ran_away: np.ndarray


def draws_failures(member: Member, trigger: str) -> bool:
    """Tell whether a life depends on when its failures come."""
    return trigger == FAILURES or not member.process.repairs_minimally


class Paths(Noise):
    """New systems, each with the random numbers that it will use under every policy."""

    def __init__(
        self,
        member: Member,
        draws: int,
        repeats: int,
        trigger: str,
        pm_code: int | None,
        like: int | None,
        rng: np.random.Generator,
    ) -> None:
        self.count, self.repeats, self._pm_code = draws * repeats, repeats, pm_code or NO_ACTION
        self._new = member.new_systems(member.draws(draws, rng).thinned(self.count), like)
        self._simulates = draws_failures(member, trigger)
        if repeats > 1:
            self._new.draw_frailty(0, rng)
        values = self._new.draws.values
        self._gaps = _Stream(
            lambda shape, own: {"gap": own.standard_exponential(shape)}, self.count, rng
        )
        self._latents = [
            _Stream(functools.partial(action.draw, values), self.count, rng)
            for action in member.process.actions
        ]

    def exponential(self, units: np.ndarray, use: np.ndarray) -> np.ndarray:
        """Give the cumulative intensity from one failure to the next."""
        return self._gaps.at(use, units % self.count)["gap"]

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Values:
        """Give what the repairs of an action do."""
        return self._latents[index].at(use, units % self.count)

    def run(self, rule: Rule) -> RenewalCycles:
        """Run every path under every policy."""
        policy, path = np.divmod(np.arange(len(rule.settings) * self.count), self.count)
        plan = _Stops(rule, policy, self._pm_code, self._simulates, self.repeats == 1)
        limit = math.inf if rule.trigger == FAILURES else runaway_limit(rule.usual_failures)
        Simulation(
            self._new.select(path),
            plan,
            self,
            limit,
            draw_failures=self._simulates,
            most_events=math.inf,
        ).finish()
        record = plan.record
        for later in range(1, rule.stops):
            np.copyto(record[:, later], record[:, later - 1], where=np.isnan(record[0, later]))
        return RenewalCycles(
            *record.reshape(len(record), rule.stops, -1, self.count).swapaxes(1, 2)
        )


class _Stops:
    """The `Plan` of a rule. It records each unit's totals at each stop, as `RenewalCycles` has."""

    def __init__(
        self, rule: Rule, policy: np.ndarray, pm_code: int, simulates: bool, over_frailty: bool
    ) -> None:
        self._rule, self._policy, self._simulates = rule, policy, simulates
        self._pm_code = NO_ACTION if rule.trigger == FAILURES else pm_code
        self._over_frailty = over_frailty
        self._stop, self._fresh = np.zeros(len(policy), int), np.full(len(policy), True)
        self._last_stop, self._survival, self._last_failure = np.zeros((3, len(policy)))
        self.record = np.full((7, rule.stops, len(policy)), np.nan)

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        rule, state, now = self._rule, run.state, run.time[units]
        setting = rule.settings[self._policy[units], self._stop[units] % rule.settings.shape[1]]
        left, since = rule.reach - now, now - self._last_stop[units]
        due = _time_to_stop(rule.trigger, state, units, setting, since, left)
        self._cut_short, length = due > left + 1e-9 * rule.reach, np.clip(due, 0.0, left)
        if (fresh := self._fresh[units]).any():
            terms = state.terms(units[fresh], length[fresh])
            if self._over_frailty and state.process.frailty:
                terms = terms.over_frailty(np, state.values(units[fresh])[FRAILTY_SHAPE], 0, 0)
            self._survival[units[fresh]] = np.where(
                length[fresh] > 0, np.exp(-np.fmin(terms.compensator, np.inf)), 1.0
            )
        return now + length, True, self._pm_code

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        rule, units = self._rule, step.units
        self._last_failure[units[step.failed]] = run.time[units[step.failed]]
        stops = self._fresh[units] = step.stopped | (step.failed & (rule.trigger == FAILURES))
        own, ended = units[stops], (self._cut_short & step.stopped)[stops]
        time, stop, compensator = run.time[own], self._stop[own], run.cumulative_intensity[own]
        onward = np.where(run.ran_away[own], time / self._last_failure[own], 1.0)
        failures = run.failures[own] if self._simulates else compensator
        totals = (np.fmin(x * onward, 1e300) for x in (failures, compensator))
        pms, survival = stop * (rule.trigger != FAILURES), self._survival[own]
        self.record[:, stop, own] = time, *totals, pms, survival, ended, run.ran_away[own]
        self._stop[own], self._last_stop[own] = np.where(ended, rule.stops, stop + 1), time
        return self._stop[units] < rule.stops


class _Stream:
    """For each path, sequences of random numbers that grow on demand and never change."""

    def __init__(self, make: Callable[..., Values], paths: int, rng: np.random.Generator) -> None:
        self._make, self._rng, self._uses = make, rng.spawn(1)[0], _USES_A_BLOCK
        self._paths, self._tables = paths, make((self._uses, paths), self._rng)

    def at(self, use: np.ndarray, path: np.ndarray) -> Values:
        while self._tables and use.max(initial=0) >= self._uses:
            more = self._make((self._uses, self._paths), self._rng)
            self._tables = {name: np.vstack([x, more[name]]) for name, x in self._tables.items()}
            self._uses *= 2
        return {name: x[use, path] for name, x in self._tables.items()}


def _time_to_stop(
    trigger: str,
    state: SystemState,
    units: np.ndarray,
    setting: np.ndarray,
    since: np.ndarray,
    left: np.ndarray,
) -> np.ndarray:
    """Give the time to the next stop if nothing fails; infinity if it is not within `left`."""
    if trigger == INTERVAL:
        return setting - since
    if trigger == VIRTUAL_AGE:
        return (setting - state.age[units]) / state.speed(units)
    if trigger == FAILURES:
        return np.full(len(units), np.inf)
    own, everyone = state.select(units), slice(None)

    def excess(log_time: np.ndarray) -> np.ndarray:
        return own.terms(everyone, np.exp(log_time)).log_intensity - np.log(setting)

    low, high = np.log(_SHORTEST * left), np.log(left)
    reached = excess(high) >= 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = excess(middle) >= 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    below, above = excess(low), excess(high)
    share = np.clip(np.nan_to_num(below / (below - above)), 0, 1)
    return np.where(reached, np.exp(low + share * (high - low)), np.inf)
