"""A routine of planned work, and the clocks that say when each of its tasks is due."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.history.event_table import CORRECTIVE, NO_ACTION, ROUNDING, EventTable
from bayes_maint.simulation.forward import Simulation, Step
from bayes_maint.simulation.monitor import Monitor

REPLACEMENT = NO_ACTION - 1
"""The action that brings in a new system. The stepper does nothing for it, so a plan must."""
REGULAR = (1.0,)

Chance = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
"""Gives numbers between 0 and 1 for a task, some units, and how often each has had the task."""


class Trigger:
    """What sets a task off. This one is the time since the task was last done."""

    needs_monitor = False
    heeds_failures = False

    def due(self, clocks: Clocks, task: int, units: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Give the time at which the task is due if nothing fails."""
        return clocks.last[task, units] + clocks.gap[task, units]


class FailureCount(Trigger):
    """The number of failures since the system was new."""

    heeds_failures = True

    def due(self, clocks: Clocks, task: int, units: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Give the time at which the task is due if nothing fails."""
        return np.where(clocks.failures[units] >= clocks.settings[task, units], now, np.inf)


@dataclass(frozen=True)
class VirtualAgeLimit(Trigger):
    """The virtual age, but no sooner than `shortest` after the last time.

    Without that, a PM that leaves some age for good would come ever faster.
    """

    shortest: float = 0.0
    needs_monitor = True
    heeds_failures = True

    def due(self, clocks: Clocks, task: int, units: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Give the time at which the task is due if nothing fails."""
        assert clocks.monitor
        wait = self._wait(clocks.monitor, units, clocks.settings[task, units])
        return np.maximum(now + wait, clocks.last[task, units] + self.shortest)

    def _wait(self, monitor: Monitor, units: np.ndarray, limit: np.ndarray) -> np.ndarray:
        return monitor.time_to_virtual_age(units, limit)


@dataclass(frozen=True)
class IntensityLimit(VirtualAgeLimit):
    """The intensity, if it gets there within `longest`."""

    longest: float = math.inf

    def _wait(self, monitor: Monitor, units: np.ndarray, limit: np.ndarray) -> np.ndarray:
        return monitor.time_to_intensity(units, limit, np.full(len(units), self.longest))


CLOCK, FAILURE_COUNT = Trigger(), FailureCount()


@dataclass(frozen=True)
class Task:
    """A type of PM or the replacement, with what sets it off.

    Attributes
    ----------
    action : int
    setting : float
        The mean interval, or the trigger's limit; infinite if the task is not done.
    restarts : tuple of int
        The other actions from which the interval counts: a repair, or a PM that takes its place.
    spacing : tuple of float
        Equally likely intervals, in rising order, as multiples of the mean.
    sequence : tuple of float
        Multiplies a system's first interval, its second, and so on; the last holds for the rest.
    """

    action: int
    setting: float
    trigger: Trigger = CLOCK
    restarts: tuple[int, ...] = ()
    spacing: tuple[float, ...] = REGULAR
    sequence: tuple[float, ...] = REGULAR


@dataclass(frozen=True)
class Routine:
    """Tasks, of which the earlier goes first if two are due together.

    The system is replaced in place of its PM number `cycles`.
    """

    tasks: tuple[Task, ...]
    cycles: float = math.inf

    @property
    def settings(self) -> np.ndarray:
        """The setting of each task."""
        return np.array([task.setting for task in self.tasks], float)

    @property
    def needs_monitor(self) -> bool:
        """Whether some task goes by what is worked out from the record."""
        return any(task.trigger.needs_monitor for task in self._active)

    @property
    def heeds_failures(self) -> bool:
        """Whether a failure can move some task."""
        return any(x.trigger.heeds_failures or CORRECTIVE in x.restarts for x in self._active)

    def with_settings(self, settings: np.ndarray) -> Routine:
        """Give each task another setting."""
        pairs = zip(self.tasks, settings, strict=True)
        return replace(self, tasks=tuple(replace(task, setting=float(x)) for task, x in pairs))

    @property
    def _active(self) -> list[Task]:
        return [task for task in self.tasks if task.setting < math.inf]


class Clocks:
    """For each task and unit: its setting, when its interval began, and that interval's length.

    The units are new at time 0 or else, in turn, the systems of `events` at their last record.
    An interval is its mean if no `chance` is given, and where it is marked as `on_time`.
    """

    def __init__(
        self,
        routine: Routine,
        settings: np.ndarray,
        chance: Chance | None = None,
        monitor: Monitor | None = None,
        events: EventTable | None = None,
        on_time: np.ndarray | None = None,
    ) -> None:
        self.routine = routine
        self.settings = settings
        self.monitor = monitor
        self._chance = chance
        self._on_time = np.full(settings.shape, False) if on_time is None else on_time
        count = settings.shape[1]
        self.last = np.zeros(settings.shape)
        self.gap = np.zeros(settings.shape)
        self.failures = np.zeros(count)
        self._pms = np.zeros(count, int)
        self._uses = np.zeros(settings.shape, int)
        self._active: list[int] = np.flatnonzero(np.isfinite(settings).any(axis=1)).tolist()
        if events is not None:
            self._go_on_from(events, np.arange(count) % events.systems)
        for index in self._active:
            self._draw_gap(index, np.arange(count), -self.last[index])

    def next(self, units: np.ndarray, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the time of these units' next task if nothing fails, and its action."""
        tasks = self.routine.tasks
        dues = {i: tasks[i].trigger.due(self, i, units, now) for i in self._active}
        soonest = np.full(len(units), np.inf)
        action = np.full(len(units), NO_ACTION)
        for index, due in dues.items():
            due = np.maximum(due, now)
            for other in dues:
                if tasks[other].action in tasks[index].restarts:
                    # A greater PM takes the place of the visit that is nearest to it.
                    due = np.where(dues[other] < due + self.gap[index, units] / 2, np.inf, due)
            sooner = due * (1 + ROUNDING) < soonest
            soonest = np.where(sooner, due, soonest)
            action[sooner] = tasks[index].action
        if self.routine.cycles < math.inf:
            is_last = self._pms[units] + 1 >= self.routine.cycles
            action[is_last & (action > CORRECTIVE)] = REPLACEMENT
        return soonest, action

    def follow(
        self, units: np.ndarray, time: np.ndarray, length: np.ndarray, action: np.ndarray
    ) -> None:
        """Take note that these units have run for `length`, until an action at `time`."""
        failed = action == CORRECTIVE
        replaced = action == REPLACEMENT
        self.failures[units] = np.where(replaced, 0, self.failures[units] + failed)
        self._pms[units] = np.where(replaced, 0, self._pms[units] + (action > CORRECTIVE))
        if self.monitor:
            self.monitor.follow(units, length, failed, action)
            self.monitor.replace(units[replaced])
        for index in self._active:
            restarted = self.restarts(index, action)
            own = units[restarted]
            self.last[index, own] = time[restarted]
            self._uses[index, own] += 1
            self._draw_gap(index, own)

    def restarts(self, index: int, action: np.ndarray) -> np.ndarray:
        """Mark the actions after which a task's interval begins anew."""
        task = self.routine.tasks[index]
        found = action == REPLACEMENT
        for code in (task.action, *task.restarts):
            found |= action == code
        return found

    def _go_on_from(self, events: EventTable, system: np.ndarray) -> None:
        self.failures[:] = events.by_system(events.failures)[system]
        is_pm = events.action > CORRECTIVE
        self._pms[:] = events.by_system(is_pm)[system]
        seen = set(events.action[is_pm].tolist())
        for index in self._active:
            task = self.routine.tasks[index]
            codes = {task.action, *task.restarts}
            if task.action != REPLACEMENT and task.action not in seen:
                # A type that is not on record goes on from the last PM of any.
                codes |= seen
            last = np.max([events.last_time_of(code) for code in codes], axis=0)
            self.last[index] = (last - events.ages)[system]

    def _draw_gap(self, index: int, units: np.ndarray, elapsed: np.ndarray | None = None) -> None:
        task = self.routine.tasks[index]
        gap = self.settings[index, units]
        if task.sequence != REGULAR:
            gap = gap * np.take(task.sequence, self._pms[units], mode="clip")
        if task.spacing != REGULAR and self._chance:
            # An interval that is under way is one of those that are long enough.
            first = 0 if elapsed is None else np.searchsorted(task.spacing, elapsed / gap)
            chance = self._chance(index, units, self._uses[index, units])
            place = first + chance * (len(task.spacing) - first)
            drawn = gap * np.take(task.spacing, place.astype(int), mode="clip")
            gap = np.where(self._on_time[index, units], gap, drawn)
        self.gap[index, units] = gap


def by_chance(rng: np.random.Generator) -> Chance:
    """Draw irregular intervals independently."""
    return lambda task, units, uses: rng.random(len(units))


class Following:
    """The `Plan` that follows some clocks until a time, or until each unit has failed so often.

    `pms` counts each unit's PMs, by their code.
    """

    def __init__(self, clocks: Clocks, until: float, most_failures: float = math.inf) -> None:
        self._clocks = clocks
        self._until = until
        self._most_failures = most_failures
        codes = (x.action for x in clocks.routine.tasks if x.action > CORRECTIVE)
        self.pms = {code: np.zeros(len(clocks.failures)) for code in codes}

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        """Give the next task or, if it comes as soon, the end."""
        due, action = self._clocks.next(units, run.time[units])
        self._goes_on = due * (1 + ROUNDING) < self._until
        due = np.where(self._goes_on, due, self._until)
        return due, True, np.where(self._goes_on, action, NO_ACTION)

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        """Take note of a step, and tell which of its units go on."""
        units = step.units
        self._clocks.follow(units, run.time[units], step.length, step.action)
        for code, count in self.pms.items():
            count[units] += step.action == code
        return (self._goes_on | ~step.stopped) & (run.failures[units] < self._most_failures)
