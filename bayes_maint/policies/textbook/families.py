"""The textbook's families of policies. All that differs between them is here.

A *stop* is a PM or, if it is the last, the replacement. A policy of any family has one *setting*,
such as an interval, and a number of *cycles*, which is its stops in a life.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.display import per
from bayes_maint.model.process import Process
from bayes_maint.policies.terms import Basis, Policy, replaces
from bayes_maint.simulation.monitor import Monitor
from bayes_maint.simulation.routine import (
    FAILURE_COUNT,
    REPLACEMENT,
    IntensityLimit,
    Routine,
    Task,
    VirtualAgeLimit,
)

SPAN = 30  # The first grid starts so far below the mean gap, and a limit is widened by as much.
_OLDEST = 10  # Times the greatest age observed: few lives worth advising are longer.
_MOST_LIMITS = 2000  # In a plan's horizon, a threshold goes off no more often.


class Family:
    """Policies whose stops come by the clock, unless a subclass says otherwise.

    Attributes
    ----------
    kind : str
        Its public name.
    label : str
        What its setting is.
    may_do_pm, stops_at_failure, needs_monitor : bool
    by_the_clock : bool
        Whether the times of all its stops are known beforehand.
    waits : bool
        Whether a stop may never come.
    slowness : int
        The work of simulating a stop, against that of an exact figure.
    """

    kind, label = "periodic", "Time between stops"
    may_do_pm, stops_at_failure, needs_monitor = True, False, False
    by_the_clock, waits = True, False
    slowness = 4

    def policy(self, setting: float, cycles: float) -> Policy:
        """Make the policy with this setting and number of cycles."""
        if setting == math.inf:
            return Policy(math.inf)
        return self._policy(float(setting), int(cycles) if cycles < math.inf else math.inf)

    def setting_of(self, policy: Policy) -> Any:
        """Give a policy's setting, or its settings by stop."""
        return policy.interval

    def limits(self, gap: float, oldest: float) -> tuple[float, float]:
        """Give the first grid's least and greatest setting, from the data's own scales."""
        return gap / SPAN, _OLDEST * max(gap, oldest)

    def is_timed(self, basis: Basis) -> bool:
        """Tell whether a planning horizon bounds the setting."""
        return bool(basis.horizon)

    def axis(self, time_unit: str | None) -> tuple[str, str]:
        """Give the column of a cost surface that tells its policies apart, and that one's unit."""
        return "setting", time_unit or "time units"

    def idle(self) -> tuple[Family, float]:
        """Give the family and the cycles of doing nothing."""
        return NOTHING, math.inf

    def has_closed_form(self, basis: Basis) -> bool:
        """Tell whether its cost is an integral of the survival curve."""
        return False

    def heeds_failures(self, leader: Process, basis: Basis) -> bool:
        """Tell whether its stops depend on the failures, so that those must be drawn."""
        return False

    def due(
        self,
        last: np.ndarray,
        now: np.ndarray,
        end: np.ndarray,
        setting: np.ndarray,
        monitor: Monitor | None,
        units: np.ndarray,
    ) -> Array:
        """Give the time of the next stop if nothing fails, given that of the last."""
        return last + setting

    def routine(self, policy: Policy, pm_code: int | None, horizon: float) -> Routine:
        """Put a policy as tasks for a fleet in service: its life first, then its count or stops."""
        intervals = np.atleast_1d(policy.interval)
        life = intervals.sum() * policy.cycles / len(intervals)
        tasks = [Task(REPLACEMENT, min(life, _latest(policy)))]
        if pm_code and policy.cycles > 1:
            sequence = tuple(intervals / intervals[0])
            tasks.append(Task(pm_code, intervals[0], sequence=sequence))
        return Routine(tuple(tasks))

    def _policy(self, setting: float, cycles: Any) -> Policy:
        return Policy(setting, cycles)


class Nothing(Family):
    """Repair on failure, and never stop."""

    may_do_pm = False

    def routine(self, policy: Policy, pm_code: int | None, horizon: float) -> Routine:
        """Put a policy as tasks for a fleet in service."""
        return Routine((Task(REPLACEMENT, math.inf),))


class FailureCount(Family):
    """Replacement at the n-th failure."""

    kind, label = "failures", "Failure at which to replace"
    may_do_pm, stops_at_failure = False, True
    by_the_clock, waits = False, True

    def setting_of(self, policy: Policy) -> Any:
        """Give 1, since each failure is a stop."""
        return 1.0

    def limits(self, gap: float, oldest: float) -> tuple[float, float]:
        """Give the one setting that there is."""
        return 1.0, 1.0

    def axis(self, time_unit: str | None) -> tuple[str, str]:
        """Give the column of the counts, which have no unit."""
        return "cycles", ""

    def is_timed(self, basis: Basis) -> bool:
        """Tell whether a planning horizon bounds the setting."""
        return False

    def heeds_failures(self, leader: Process, basis: Basis) -> bool:
        """Tell whether its stops depend on the failures."""
        return True

    def due(self, last: np.ndarray, *_: Any) -> Array:
        """Give no time, since only a failure stops it."""
        return last + np.inf

    def routine(self, policy: Policy, pm_code: int | None, horizon: float) -> Routine:
        """Put a policy as tasks for a fleet in service."""
        count = Task(REPLACEMENT, policy.failures or math.inf, FAILURE_COUNT)
        return Routine((Task(REPLACEMENT, _latest(policy)), count))

    def _policy(self, setting: float, cycles: Any) -> Policy:
        return Policy(failures=cycles)


class AgeReplacement(Family):
    """Barlow and Proschan's replacement at an age, or at the first failure."""

    kind, label = "age", "Age at replacement"
    may_do_pm, stops_at_failure, by_the_clock = False, True, False

    def policy(self, setting: float, cycles: float) -> Policy:
        """Make the policy with this age."""
        return Policy(failures=1, life=float(setting) if setting < math.inf else None)

    def setting_of(self, policy: Policy) -> Any:
        """Give a policy's age."""
        return policy.life or math.inf

    def idle(self) -> tuple[Family, float]:
        """Give the family and the cycles of replacing at failure only."""
        return self, 1.0

    def has_closed_form(self, basis: Basis) -> bool:
        """Tell whether its cost is an integral of the survival curve."""
        return not basis.horizon

    def heeds_failures(self, leader: Process, basis: Basis) -> bool:
        """Tell whether failures must be drawn."""
        return bool(basis.horizon)

    def routine(self, policy: Policy, pm_code: int | None, horizon: float) -> Routine:
        """Put a policy as tasks for a fleet in service."""
        return FAILURES.routine(policy, pm_code, horizon)


class VirtualAge(Family):
    """A stop when the virtual age reaches a limit."""

    kind, label = "virtual_age", "Virtual age at a stop"
    needs_monitor, by_the_clock, waits = True, False, True

    def setting_of(self, policy: Policy) -> Any:
        """Give a policy's limit."""
        return policy.virtual_age

    def heeds_failures(self, leader: Process, basis: Basis) -> bool:
        """Tell whether its stops depend on the failures."""
        return not leader.repairs_minimally

    def due(
        self,
        last: np.ndarray,
        now: np.ndarray,
        end: np.ndarray,
        setting: np.ndarray,
        monitor: Monitor | None,
        units: np.ndarray,
    ) -> Array:
        """Give the time of the next stop if nothing fails."""
        assert monitor
        return now + self._wait(monitor, units, setting, end - now)

    def routine(self, policy: Policy, pm_code: int | None, horizon: float) -> Routine:
        """Put a policy as tasks for a fleet in service."""
        action = pm_code if pm_code and policy.cycles > 1 else REPLACEMENT
        stop = Task(action, self.setting_of(policy), self._trigger(horizon))
        return Routine((Task(REPLACEMENT, _latest(policy)), stop), policy.cycles)

    def _wait(self, monitor: Monitor, units: np.ndarray, limit: Array, longest: Array) -> Array:
        return monitor.time_to_virtual_age(units, limit)

    def _trigger(self, horizon: float) -> VirtualAgeLimit:
        return VirtualAgeLimit(horizon / _MOST_LIMITS)

    def _policy(self, setting: float, cycles: Any) -> Policy:
        return Policy(cycles=cycles, virtual_age=setting)


class Intensity(VirtualAge):
    """A stop when the intensity reaches a limit."""

    kind, label = "intensity", "Failure rate at a stop"
    slowness = 16

    def setting_of(self, policy: Policy) -> Any:
        """Give a policy's limit."""
        return policy.intensity

    def limits(self, gap: float, oldest: float) -> tuple[float, float]:
        """Give the first grid's least and greatest limit."""
        return 1 / (SPAN * gap), SPAN / gap

    def axis(self, time_unit: str | None) -> tuple[str, str]:
        """Give the column of the limits, which are rates."""
        return "setting", per(time_unit)

    def is_timed(self, basis: Basis) -> bool:
        """Tell whether a planning horizon bounds the setting."""
        return False

    def heeds_failures(self, leader: Process, basis: Basis) -> bool:
        """Tell whether its stops depend on the failures, as they do by way of a frailty too."""
        return not leader.repairs_minimally or bool(leader.frailty)

    def _wait(self, monitor: Monitor, units: np.ndarray, limit: Array, longest: Array) -> Array:
        return monitor.time_to_intensity(units, limit, longest)

    def _trigger(self, horizon: float) -> VirtualAgeLimit:
        return IntensityLimit(horizon / _MOST_LIMITS, _OLDEST * horizon)

    def _policy(self, setting: float, cycles: Any) -> Policy:
        return Policy(cycles=cycles, intensity=setting)


PERIODIC, NOTHING, AGE, FAILURES = Family(), Nothing(), AgeReplacement(), FailureCount()
VIRTUAL_AGE, INTENSITY = VirtualAge(), Intensity()
BY_KIND = {x.kind: x for x in (PERIODIC, AGE, VIRTUAL_AGE, INTENSITY, FAILURES)} | {
    "sequential": PERIODIC
}


def family_of(policy: Policy) -> Family:
    """Tell which family a policy is of."""
    if policy.failures:
        return AGE if policy.failures == 1 else FAILURES
    if policy.interval is None:
        return VIRTUAL_AGE if policy.virtual_age else INTENSITY
    return NOTHING if policy.interval == math.inf else PERIODIC


def _latest(policy: Policy) -> float:
    """Give the age at which a system is replaced in any case."""
    return policy.life if policy.life and replaces(policy) else math.inf
