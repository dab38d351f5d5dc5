"""One model's systems, run from new under many policies with common random numbers.

A *stop* is a PM or, if it is the last, the replacement. One run records every stop, and so prices
replacement at each of them. Where corrective repair is minimal no failure has to be drawn: the
expected count is the compensator, and without random PMs the result is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_maint.decisions.ensemble import Member
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.model.random_effects import integrate_frailty
from bayes_maint.simulation.state import SystemState

INTERVAL, VIRTUAL_AGE, INTENSITY, FAILURES = "interval", "virtual_age", "intensity", "failures"
_USES_A_BLOCK = 16
_BISECTIONS = 11
_SHORTEST = 1e-8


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
    most_failures : float
        Beyond so many in a life, failures are taken to go on at their mean rate so far.
    """

    trigger: str
    settings: np.ndarray
    stops: int
    reach: float
    most_failures: float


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
    """

    time: np.ndarray
    failures: np.ndarray
    compensator: np.ndarray
    pms: np.ndarray
    survival: np.ndarray
    cut_short: np.ndarray


def draws_failures(member: Member, trigger: str) -> bool:
    """Tell whether a life depends on when its failures come."""
    return trigger == FAILURES or member.process.action_of(np.array([CORRECTIVE]))[0] >= 0


class Paths:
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
        process, self.count, self.repeats = member.process, draws * repeats, repeats
        values = {name: np.repeat(x, repeats) for name, x in member.draws(draws, rng).items()}
        self._new, self._rng = member.new_systems(values, self.count, like), rng
        self._simulates = draws_failures(member, trigger)
        self._averages_frailty = bool(process.frailty) and repeats == 1
        if not self._averages_frailty:
            self._new.draw_frailty(0, rng)
        self._cm, self._pm = process.action_of(np.array([CORRECTIVE, pm_code or -1]))
        self._budgets = _Stream(lambda shape, own: own.standard_exponential(shape), self.count, rng)
        self._outcomes = {
            index: self._streams_of(index) for index in (self._cm, self._pm) if index >= 0
        }

    def _streams_of(self, index: int) -> dict[str, _Stream]:
        action, values = self._new.process.actions[index], self._new.values

        def factor(name: str) -> Callable[..., np.ndarray]:
            own = action.hyperparameters(name, values)
            return lambda shape, rng: action.random[name]._draw(own, shape, rng)

        makers = {name: factor(name) for name in action.random}
        if index in self._new.process.by_chance:
            chance = action.change(np, values, 1).chance_of_renewal
            makers[action.prefix + "perfect"] = lambda shape, rng: rng.random(shape) < chance
        return {name: _Stream(make, self.count, self._rng) for name, make in makers.items()}

    @np.errstate(all="ignore")
    def run(self, rule: Rule) -> RenewalCycles:
        """Run every path under every policy."""
        policy, path = np.divmod(np.arange(len(rule.settings) * self.count), self.count)
        fleet, units = self._new.select(path), np.arange(len(path))
        now, since, failures, cumulative_intensity, survival = np.zeros((5, len(units)))
        stop, repairs = np.zeros((2, len(units)), int)
        budget, fresh = self._budgets.at(repairs, path), np.full(len(units), True)
        record = np.full((6, rule.stops, len(units)), np.nan)
        while len(units):
            setting = rule.settings[policy[units], stop[units] % rule.settings.shape[1]]
            left = rule.reach - now[units]
            due = _time_to_stop(rule.trigger, fleet, units, setting, since[units], left)
            cut_short = due > left + 1e-9 * rule.reach
            step = np.maximum(np.minimum(due, left), 0.0)
            used = np.where(step > 0, np.fmin(fleet.terms(units, step).compensator, 1e300), 0.0)
            survival[units[fresh[units]]] = self._survival(fleet, units, used)[fresh[units]]

            fails, expected = np.full(len(units), False), used
            if self._simulates:
                ran_away = repairs[units] >= rule.most_failures
                fails = (used > budget[units]) & ~ran_away
                wait = fleet.time_to_spend(units[fails], budget[units[fails]])
                step[fails] = np.minimum(np.nan_to_num(wait, posinf=np.inf), step[fails])
                onward = np.fmin(failures[units] / now[units] * step, 1e300)
                used = np.where(ran_away, onward, np.minimum(used, budget[units]))
                expected = np.where(ran_away, onward, fails)
                budget[units] -= used
            fleet.run(units, step)
            now[units] += step
            since[units] += step
            failures[units] += expected
            cumulative_intensity[units] += used

            failed = units[fails]
            self._repair(fleet, self._cm, failed, repairs[failed], path[failed])
            repairs[failed] += 1
            budget[failed] = self._budgets.at(repairs[failed], path[failed])
            stops = fresh[units] = np.full(len(units), True) if rule.trigger == FAILURES else ~fails
            own, ended = units[stops], (cut_short & ~fails)[stops]
            pms = stop[own] * (rule.trigger != FAILURES)
            record[:, stop[own], own] = (
                now[own],
                failures[own],
                cumulative_intensity[own],
                pms,
                survival[own],
                ended,
            )
            stop[own] = np.where(ended, rule.stops, stop[own] + 1)
            since[own] = 0.0
            if rule.trigger != FAILURES:
                own = own[stop[own] < rule.stops]
                self._repair(fleet, self._pm, own, stop[own] - 1, path[own])
            units = units[stop[units] < rule.stops]
        for later in range(1, rule.stops):
            np.copyto(record[:, later], record[:, later - 1], where=np.isnan(record[0, later]))
        return RenewalCycles(*record.reshape(6, rule.stops, -1, self.count).swapaxes(1, 2))

    def _survival(
        self, fleet: SystemState, units: np.ndarray, compensator: np.ndarray
    ) -> np.ndarray:
        if self._averages_frailty:
            shape = fleet.own_values(units)[FRAILTY_SHAPE]
            compensator = integrate_frailty(np, shape, 0, 0, compensator, 0)[0]
        return np.exp(-compensator)

    def _repair(
        self, fleet: SystemState, index: int, units: np.ndarray, use: np.ndarray, path: np.ndarray
    ) -> None:
        if index >= 0 and len(units):
            known = {name: stream.at(use, path) for name, stream in self._outcomes[index].items()}
            fleet.repair(units, index, self._rng, known)


class _Stream:
    """For each path, a sequence of random numbers that grows on demand and never changes."""

    def __init__(
        self, make: Callable[..., np.ndarray], paths: int, rng: np.random.Generator
    ) -> None:
        self._make, self._rng, self._table = make, rng.spawn(1)[0], np.zeros((0, paths))

    def at(self, use: np.ndarray, path: np.ndarray) -> np.ndarray:
        while use.max(initial=0) >= len(self._table):
            shape = (max(_USES_A_BLOCK, len(self._table)), self._table.shape[1])
            self._table = np.vstack([self._table, self._make(shape, self._rng)])
        return self._table[use, path]


def _time_to_stop(
    trigger: str,
    fleet: SystemState,
    units: np.ndarray,
    setting: np.ndarray,
    since: np.ndarray,
    left: np.ndarray,
) -> np.ndarray:
    """Give the time to the next stop if nothing fails; infinity if it is not within `left`."""
    if trigger == INTERVAL:
        return setting - since
    if trigger == VIRTUAL_AGE:
        return (setting - fleet.age[units]) / fleet.speed(units)
    if trigger == FAILURES:
        return np.full(len(units), np.inf)
    own, everyone = fleet.select(units), slice(None)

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
