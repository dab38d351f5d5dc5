"""Renewal cycles: one model's systems, run under many policies with common random numbers.

By the renewal-reward theorem, the long-run cost rate is a cycle's mean cost over its mean length.
One run records many stops, and so prices
replacement at each of them. Over a planning horizon, the systems that follow are run as well.
Where corrective repair is minimal no failure has to be drawn: the expected count is the
compensator, and without random PMs the result is exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.history.event_table import NO_ACTION, ROUNDING
from bayes_maint.policies.paths import Paths
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.textbook.families import (
    Family,
)
from bayes_maint.simulation.forward import Simulation, Step, runaway_limit
from bayes_maint.simulation.monitor import Monitor
from bayes_maint.simulation.state import SystemState

# Gauss-Legendre nodes discount an interval's failures to 1e-4, as far as a factor of exp(-20).
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DISCOUNTED_AWAY = 20.0


@dataclass(frozen=True)
class Rule:
    """Policies of one family.

    Attributes
    ----------
    settings : ndarray
        By policy and stop; the last column holds for all later stops.
    cycles : ndarray
        By policy, the stop that is the replacement; infinite if none is.
    stops : int
        How many stops a policy is followed for, if it never replaces. Within a horizon, a threshold
        may go off four times as often.
    usual_failures : float
        About the most that a life of interest has. In one that runs away, failures are taken to go
        on at their mean rate so far.
    longest : float
        The age at which a system is replaced in any case.
    """

    family: Family
    settings: np.ndarray
    cycles: np.ndarray
    stops: int
    usual_failures: float
    longest: float = math.inf


@dataclass(frozen=True)
class Totals:
    """The totals up to a stop, or to the horizon. All but the first are discounted.

    Attributes
    ----------
    elapsed, time, failures, pms, replacements : ndarray
    control : ndarray
        The failures less their compensator. Its mean is 0, which makes it a control variate.
    ran_away, cut_short : ndarray
        Whether the failures ran away, and whether the longest life came before the stop.
    survival : ndarray
        The chance of no failure since the stop before.
    """

    elapsed: np.ndarray
    time: np.ndarray
    failures: np.ndarray
    pms: np.ndarray
    replacements: np.ndarray
    control: np.ndarray
    ran_away: np.ndarray
    cut_short: np.ndarray
    survival: np.ndarray

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(vars(self).values())


@dataclass(frozen=True)
class Setup:
    """What all the policies of a run share; `estimate` is the new system of a `Monitor`."""

    basis: Basis
    pm_code: int
    draw_failures: bool
    estimate: SystemState | None = None


def run_policies(paths: Paths, rule: Rule, setup: Setup, recorded: np.ndarray) -> Totals:
    """Give totals by policy, `recorded` stop and path."""
    plan = _Stops(paths, rule, setup, recorded)
    ends_by_count = rule.family.stops_at_failure and not setup.basis.horizon
    Simulation(
        paths.start.select(np.tile(np.arange(paths.count), len(rule.settings))),
        plan,
        paths,
        math.inf if ends_by_count else runaway_limit(rule.usual_failures),
        draw_failures=setup.draw_failures,
        most_events=math.inf,
    ).finish()
    record = plan.record
    for later in range(1, len(recorded)):
        np.copyto(record[:, later], record[:, later - 1], where=np.isnan(record[0, later]))
    return Totals(*record.reshape(len(record), len(recorded), -1, paths.count).swapaxes(1, 2))


class _Stops:
    """The `Plan` of a rule. It records the `Totals` of each unit, which is a path of a policy."""

    def __init__(self, paths: Paths, rule: Rule, setup: Setup, recorded: np.ndarray) -> None:
        self._paths = paths
        self._rule = rule
        self._setup = setup
        self._recorded = recorded
        self._basis = setup.basis
        count = len(rule.settings) * paths.count
        self._policy = np.arange(count) // paths.count
        self._monitor = Monitor(setup.estimate, count) if setup.estimate else None
        self._pm_code = setup.pm_code if rule.family.may_do_pm else NO_ACTION
        self._stop, self._all_stops, self._generation = np.zeros((3, count), int)
        self._born, self._last_stop, self._survival, self._onward_rate = np.zeros((4, count))
        self._failures, self._pms, self._replaced, self._control, self._lost = np.zeros((5, count))
        self._fresh = np.full(count, True)
        self.record = np.full((len(fields(Totals)), len(recorded), count), np.nan)

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        rule = self._rule
        now = run.time[units]
        end = np.minimum(self._born[units] + rule.longest, self._basis.horizon or np.inf)
        column = np.minimum(self._stop[units], rule.settings.shape[1] - 1)
        setting = rule.settings[self._policy[units], column]
        due = rule.family.due(self._last_stop[units], now, end, setting, self._monitor, units)
        self._at_end = ~(due < end * (1 - ROUNDING))
        due = np.fmax(now, np.fmin(due, end))
        if (fresh := self._fresh[units]).any():
            own = units[fresh]
            self._survival[own] = self._paths.survival(run.state, own, (due - now)[fresh])
        self._before = run.cumulative_intensity[units]
        if self._basis.discount_rate and not self._setup.draw_failures:
            expected = _discounted_failures(run.state, units, due - now, self._basis)
            self._failures[units] += self._basis.discount(now) * expected
        return due, True, self._pm_code

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        rule = self._rule
        horizon = self._basis.horizon
        units = step.units
        self._count_failures(run, step)
        if self._monitor:
            self._monitor.follow(units, step.length, step.failed, step.action)
        stops = step.stopped | rule.family.stops_at_failure
        self._fresh[units], goes_on = stops, np.full(len(units), True)
        if not stops.any():
            return goes_on
        own = units[stops]
        at_end = (self._at_end & step.stopped)[stops]
        time = run.time[own]
        stop = self._stop[own] + 1
        discount = self._basis.discount(time)
        cycles = rule.cycles[self._policy[own]]
        replaces = at_end | (stop >= cycles)
        self._all_stops[own] += 1
        done = replaces
        if horizon:
            # A threshold that goes off again and again would never let the horizon come.
            stuck = (self._all_stops[own] > 4 * rule.stops) & rule.family.needs_monitor
            self._failures[own[stuck]], done = np.inf, stuck | (time >= horizon * (1 - ROUNDING))
        self._note(own, stop, time, 0.0 if horizon else discount, at_end, done)
        self._pms[own] += discount * ~replaces * (self._pm_code != NO_ACTION)
        self._replaced[own] += discount * replaces
        self._stop[own], self._last_stop[own] = stop * ~replaces, time
        if len(new := own[replaces & ~done]):
            self._generation[new] += 1
            self._born[new] = run.time[new]
            run.state.fields[:, new] = self._paths.successors(new, self._generation[new])
            if self._monitor:
                self._monitor.replace(new)
        goes_on[stops] = ~done
        return goes_on

    def _count_failures(self, run: Simulation, step: Step) -> None:
        basis = self._basis
        units = step.units
        if not self._setup.draw_failures:
            if not basis.discount_rate:
                self._failures[units] = run.cumulative_intensity[units]
            return
        now = run.time[units]
        compensator = run.cumulative_intensity[units] - self._before
        self._failures[units] += step.failed * basis.discount(now)
        self._control[units] += (step.failed - compensator) * basis.discount(now - step.length)
        if (away := run.ran_away[units]).any():
            own, now, then = units[away], now[away], (now - step.length)[away]
            self._failures[own] += self._onward_rate[own] * (
                basis.annuity(now) - basis.annuity(then)
            )
            new = own[step.failed[away]]
            self._onward_rate[new] = run.failures[new] / run.time[new]
            self._lost[new] = basis.discount(run.time[new])

    def _note(
        self,
        units: np.ndarray,
        stop: np.ndarray,
        time: np.ndarray,
        replacement: Array,
        at_end: np.ndarray,
        done: np.ndarray,
    ) -> None:
        """Write totals in the place of the next recorded stop, until that one overwrites them."""
        place = np.searchsorted(self._recorded, stop)
        survival = self._survival[units]
        if self._basis.horizon:
            # The first life's cycles show the reliability, but not one that the horizon cuts off.
            place = np.where(done, len(self._recorded) - 1, place)
            before = self.record[-1, place, units]
            later = self._generation[units] > 0
            survival = np.where(
                later | at_end, np.fmin(before, np.where(later, 1, survival)), survival
            )
            at_end = at_end & ~done
        self.record[:, place, units] = (
            time,
            self._basis.annuity(time),
            self._failures[units],
            self._pms[units],
            self._replaced[units] + replacement,
            self._control[units],
            self._lost[units],
            at_end,
            survival,
        )


def _discounted_failures(
    state: SystemState, units: np.ndarray, length: np.ndarray, basis: Basis
) -> np.ndarray:
    """Integrate the discount against the compensator over the next interval, by parts."""
    rate = basis.discount_rate
    span = np.minimum(length, _DISCOUNTED_AWAY / rate)
    times = np.vstack([np.outer((_NODES + 1) / 2, span), span])
    present = basis.discount(times) * state.terms(units, times).compensator
    return np.where(length > 0, present[-1] + rate * span / 2 * (_WEIGHTS @ present[:-1]), 0.0)
