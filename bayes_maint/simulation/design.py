"""The design of a study: all of a history but the failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.errors import BayesMaintError, ModelError, require_positive, suggest
from bayes_maint.history.event_table import CENSORED, CORRECTIVE, FAILURE, NO_ACTION, EventTable
from bayes_maint.history.table import pm_type_name


class Schedule(NamedTuple):
    """When a periodic action is first due, and its period: for all systems, or for each."""

    first: Array
    period: Array


@dataclass(frozen=True)
class Design:
    """What is planned for each system.

    Attributes
    ----------
    plan : Timeline
        The maintenance, starts and ends that happen whatever fails. Each system's last row ends
        its life, and lies at infinity if only failures do.
    most_failures : ndarray of float
        The number of failures at which observation stops, for each system; may be infinite.
    schedules : mapping of int to Schedule
        For each action that also recurs, when.
    """

    plan: EventTable
    most_failures: np.ndarray
    schedules: Mapping[int, Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, events: EventTable) -> Design:
        """Read the design from a history: a failure-truncated system will be so again."""
        last = events.last_at_risk
        to_failure = (last >= 0) & events.failure[last]
        failures = events.by_system(events.failure)
        # Observation goes on past the last failure, with any PM that is listed there.
        at_risk = events.at_risk | (to_failure[events.system] & ~events.has_follow_up)
        planned, open_ended = ~events.failure, np.flatnonzero(to_failure)
        system = np.append(events.system[planned], open_ended)
        order = np.argsort(system, kind="stable")
        # A planned row takes over the intervals of the failures that came just before it.
        at_risk = at_risk | (np.roll(events.failure, 1) & ~events.first)
        plan = EventTable.of_plan(
            system[order],
            np.append(events.stop[planned], np.full(len(open_ended), np.inf))[order],
            np.append(at_risk[planned], np.full(len(open_ended), True))[order],
            np.append(events.action[planned], np.full(len(open_ended), NO_ACTION))[order],
        )
        return cls(plan, np.where(to_failure, failures, np.inf))

    @classmethod
    def periodic(
        cls, until: np.ndarray, schedules: Mapping[int, Schedule], most_failures: float = np.inf
    ) -> Design:
        """Plan for systems that are at risk throughout, each until its own time."""
        count = len(until)
        plan = EventTable.of_plan(
            np.arange(count), until, np.full(count, True), np.full(count, NO_ACTION)
        )
        return cls(plan, np.full(count, most_failures, float), schedules)

    @property
    def systems(self) -> int:
        """The number of systems."""
        return len(self.most_failures)

    def repeated(self, times: int) -> Design:
        """Lay copies of the fleet one after another."""
        schedules = {
            action: Schedule(*(np.tile(x, times) if np.ndim(x) else x for x in schedule))
            for action, schedule in self.schedules.items()
        }
        return Design(self.plan.repeated(times), np.tile(self.most_failures, times), schedules)

    def with_events(self, system: np.ndarray, time: np.ndarray, action: np.ndarray) -> EventTable:
        """Give the table in which these failures and periodic PMs happen as well as the plan."""
        plan, failed = self.plan, action == CORRECTIVE
        stop = np.zeros(self.systems)
        np.maximum.at(stop, system[failed], time[failed])
        stop[np.bincount(system[failed], minlength=self.systems) < self.most_failures] = np.inf
        # Each system's last row has no time at risk after it, so the switches sum to 0.
        at_risk_next = np.roll(plan.at_risk & ~plan.first, -1)
        first = np.flatnonzero(plan.first & plan.at_risk)
        late = plan.stop > stop[plan.system]
        action = np.concatenate(
            [action, np.full(len(first), NO_ACTION), np.where(late, NO_ACTION, plan.action)]
        )
        return EventTable.of_events(
            system=np.concatenate([system, plan.system[first], plan.system]),
            time=np.concatenate(
                [time, np.zeros(len(first)), np.minimum(plan.stop, stop[plan.system])]
            ),
            event=np.where(action == CORRECTIVE, FAILURE, CENSORED),
            action=action,
            switch=np.concatenate(
                [
                    np.zeros(len(time), int),
                    np.ones(len(first), int),
                    1 * at_risk_next - plan.at_risk,
                ]
            ),
        )


def pm_intervals(
    given: float | Mapping[str, float] | None, pm_types: Sequence[str]
) -> dict[int, float]:
    """Check a user's ``pm_interval``, and give the interval of each type of PM by its code."""
    if given is None or given == {}:
        return {}
    if not pm_types:
        raise BayesMaintError("pm_interval is given, but there is no PM for it to apply to.")
    if not isinstance(given, Mapping):
        if len(pm_types) > 1:
            raise ModelError(
                f"Give pm_interval by type, as a dict with an interval for any of {list(pm_types)}."
            )
        given = {pm_types[0]: given}
    for interval in given.values():
        require_positive("pm_interval", interval)
    return {pm_code(name, pm_types): float(interval) for name, interval in given.items()}


def pm_code(name: str, pm_types: Sequence[str]) -> int:
    """Give the code of a type of PM that a user names."""
    if pm_type_name(name) not in pm_types:
        raise BayesMaintError(f"There is no PM of type {name!r}. {suggest(name, pm_types)}")
    return CORRECTIVE + 1 + list(pm_types).index(pm_type_name(name))
