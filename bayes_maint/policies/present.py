"""The present practice as entries that advice can change, and how far the record lets each go."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.errors import BayesMaintError, is_number, require_count, suggest
from bayes_maint.forecasting.ensemble import PLANNED, Ensemble, known_gap
from bayes_maint.forecasting.futures import require_few_events
from bayes_maint.forecasting.practice import Practice
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import (
    has_true_ages,
    pm_type_name,
)
from bayes_maint.policies.terms import Basis
from bayes_maint.simulation.routine import (
    FAILURE_COUNT,
    REGULAR,
    REPLACEMENT,
    Routine,
    Task,
    VirtualAgeLimit,
)

STEP = 1.5
"""The most by which an interval or a life is stretched at once, as in RCM's age exploration."""
USUAL_HORIZON = 3.0
"""Times the greatest age observed. Under linear wear, any life within a `STEP` of that age pays."""
LIFE, FAILURES, VIRTUAL_AGE = range(3)
"""The places of the entries on replacement. Each type of PM's interval follows, then its limit."""
_OF_REPLACEMENT = ("life", "failures", "virtual_age")
_KNOWN_GAPS = 10  # A model that is known needs no record, so it is taken to hold for so long.
_SKIPPED = 3  # Systems ran without a PM, and were not just late, if they missed it so often.
# A limit on the virtual age sets a PM off no more often in a horizon, unless today's clock does.
_MOST_LIMITS = 400


@dataclass(frozen=True)
class Present:
    """A routine with a task for every entry, of which those that are not in use are infinite.

    Attributes
    ----------
    pm_types : tuple of str
        The rarest first, as their tasks are.
    practice : Practice
        What the log shows.
    span : float
        The greatest age to which the record bears witness.
    mean_gap : float
    basis : Basis
    fixed, on_condition : frozenset of int
        The entries that may not change, and those among them of PMs that are done on condition.
    """

    routine: Routine
    pm_types: tuple[str, ...]
    practice: Practice
    span: float
    mean_gap: float
    basis: Basis
    fixed: frozenset[int] = frozenset()
    on_condition: frozenset[int] = frozenset()

    @classmethod
    def of(cls, ensemble: Ensemble, basis: Basis, current: Any = None) -> Present:
        """Read the practice from the log, and put in what the user says of it."""
        practice, tasks = _pm_tasks(ensemble)
        span = ensemble.horizon
        gap = ensemble.mean_gap
        if not any(member.process.free for member in ensemble.members):
            gap = min(known_gap(member.process) for member in ensemble.members)
            span = max(span, _KNOWN_GAPS * gap)
        shortest = USUAL_HORIZON * span / _MOST_LIMITS
        at_failure = practice.replaces_at_failure or ensemble.has_one_life
        replacement = (
            Task(REPLACEMENT, practice.life),
            Task(REPLACEMENT, 1 if at_failure else math.inf, FAILURE_COUNT),
            Task(REPLACEMENT, math.inf, VirtualAgeLimit()),
        )
        limits = (
            Task(x.action, math.inf, VirtualAgeLimit(min(shortest, x.setting / STEP)))
            for x in tasks.values()
        )
        routine = Routine((*replacement, *tasks.values(), *limits))
        present = cls(routine, tuple(tasks), practice, span, gap, basis)
        present = present if current is None else present._as_stated(current)
        present._require_usual_sizes()
        called = ensemble.on_condition
        on_condition = frozenset(x for x in present.intervals if routine.tasks[x].action in called)
        fixed = on_condition | set(present._out_of_reach(ensemble))
        return replace(present, fixed=fixed, on_condition=on_condition)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each entry."""
        pms = [f"pm:{name}" if name in _OF_REPLACEMENT else name for name in self.pm_types]
        return (*_OF_REPLACEMENT, *pms, *(f"{name}:virtual_age" for name in pms))

    @cached_property
    def settings(self) -> np.ndarray:
        """The value of each entry."""
        return self.routine.settings

    @property
    def intervals(self) -> range:
        """The entries of the PMs' intervals."""
        return range(len(_OF_REPLACEMENT), len(_OF_REPLACEMENT) + len(self.pm_types))

    @property
    def limits(self) -> list[int]:
        """The entries of the limits on the virtual age."""
        return [VIRTUAL_AGE, *map(self.limit_of, self.intervals)]

    def limit_of(self, interval: int) -> int:
        """Give the entry of the limit on the virtual age for the PM of this entry."""
        return interval + len(self.pm_types)

    def pm_type(self, interval: int) -> str:
        """Name the PM of this entry."""
        return self.pm_types[interval - self.intervals.start]

    @property
    def actions(self) -> list[int]:
        """The kinds of planned work: each type of PM, then the replacement."""
        return [*(self.routine.tasks[entry].action for entry in self.intervals), REPLACEMENT]

    @property
    def horizon(self) -> float:
        """The age to which a system that is not replaced is followed."""
        return self.basis.horizon or USUAL_HORIZON * self.span

    def as_dict(self) -> dict[str, float]:
        """Give the life, each PM that is on record or may start, and any other entry in use."""
        in_use = np.flatnonzero(np.isfinite(self.settings)).tolist()
        pms = [
            entry
            for entry in reversed(self.intervals)
            if entry in in_use
            or entry not in self.fixed
            or self.routine.tasks[entry].action in self.practice.longest_without
        ]
        entries = dict.fromkeys([*pms, LIFE, *in_use])
        return {self.names[entry]: float(self.settings[entry]) for entry in entries}

    def has_timetable(self, entry: int) -> bool:
        """Tell whether a PM is now done at some interval."""
        return self.settings[entry] < math.inf and not self.is_sporadic(entry)

    def is_sporadic(self, entry: int) -> bool:
        """Tell whether a PM is done so seldom and so unevenly that it has no timetable."""
        task = self.routine.tasks[entry]
        return task.spacing != REGULAR and self.span < task.setting < math.inf

    def longest(self, entry: int) -> float:
        """Give the greatest interval or life that is within one step of practice and record."""
        task = self.routine.tasks[entry]
        seen = self.span if entry == LIFE else self._longest_without(task) or task.setting
        return STEP * min(task.setting, seen)

    def may_drop(self, entry: int) -> bool:
        """Tell whether running without a PM is on record."""
        task = self.routine.tasks[entry]
        needed = self.span / STEP
        if not self.is_sporadic(entry):
            needed = max(needed, _SKIPPED * task.setting)
        return self._longest_without(task) >= needed

    def fixing(self, entries: Iterable[int]) -> Present:
        """Rule out changes to more entries."""
        return replace(self, fixed=self.fixed | set(entries))

    def _require_usual_sizes(self) -> None:
        require_few_events(self.settings[self.intervals], self.horizon)
        self.basis.require_in_proportion(self.span)

    def _out_of_reach(self, ensemble: Ensemble) -> Iterator[int]:
        """Give the entries of which the log and the models can say nothing."""
        history = ensemble.history
        if history and not has_true_ages(history):
            yield from (LIFE, VIRTUAL_AGE)
        if self.settings[FAILURES] == 1 or not ensemble.virtual_age_matters:
            yield from self.limits

    def _longest_without(self, task: Task) -> float:
        return self.practice.longest_without.get(task.action, 0.0)

    def _as_stated(self, current: Any) -> Present:
        if not isinstance(current, Mapping):
            raise BayesMaintError(
                'current must be a dict of intervals, as in {"pm": 100, "life": 400}, not '
                f"{current!r}."
            )
        tasks = list(self.routine.tasks)
        pace = dict(self.practice.pace)
        for name, value in current.items():
            if pm_type_name(name) not in self.names:
                way_out = suggest(name, self.as_dict())
                raise BayesMaintError(f"The present practice has no entry {name!r}. {way_out}")
            if not (is_number(value) and value > 0):
                raise BayesMaintError(
                    f"The present {name} must be a number above 0, or infinite for never, not "
                    f"{value!r}."
                )
            entry = self.names.index(pm_type_name(name))
            if entry == FAILURES and value < math.inf:
                require_count("The present failures", int(value) if value % 1 == 0 else value)
            spacing = REGULAR if self.is_sporadic(entry) else tasks[entry].spacing
            tasks[entry] = replace(tasks[entry], setting=float(value), spacing=spacing)
            pace.pop(tasks[entry].action, None)
        practice = replace(self.practice, pace=pace)
        return replace(self, routine=Routine(tuple(tasks)), practice=practice)


def _pm_tasks(ensemble: Ensemble) -> tuple[Practice, dict[str, Task]]:
    """Give the practice, and a task for each type of PM whose effect is known."""
    practice = ensemble.present
    names = dict(enumerate(ensemble.pm_types, CORRECTIVE + 1))
    on_record = [task for task in practice.pms.tasks if task.action in names]
    tasks = {names[task.action]: task for task in on_record}
    tasks |= {name: Task(code, math.inf) for code, name in names.items() if name not in tasks}
    if PLANNED not in ensemble.pm_types[-1:]:
        return practice, tasks
    # The stated effect is that of the commonest PM, which keeps its name and its record.
    stated = tasks.pop(PLANNED)
    name = ensemble.commonest_pm()
    task = tasks.get(name, stated)
    tasks[name] = replace(task, action=stated.action)

    def moved(by_code: Mapping[int, Any]) -> dict[int, Any]:
        return {stated.action if code == task.action else code: x for code, x in by_code.items()}

    longest = moved(practice.longest_without)
    return replace(practice, pace=moved(practice.pace), longest_without=longest), tasks
