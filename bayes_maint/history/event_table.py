"""The event table: a history in counting-process form, as flat arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_maint.arrays import index_in_run, run_ends, run_starts

CENSORED, FAILURE, COUNTED, RETIRED = range(4)
"""What ends a row: nothing of note, a failure, a period of counted failures, or retirement."""

NO_ACTION = -1
CORRECTIVE = 0
"""The action after a failure. The types of PM are numbered on from it."""

COUNT, SIZE, COST, DOWNTIME = "count", "size", "cost", "downtime"
"""The marks: the failures of a counted period, and an event's parts, cost and downtime."""
RECORD = "record"
"""The mark that gives an event's row among those recorded, where repairs have labels."""
STOPS_RISK = "stops_risk"
"""The mark of an event after which a gap is no lack of records, but time down or merged."""
ROUNDING = 1e-12
"""Times closer than this share of their size differ only by floating-point error."""


@dataclass(frozen=True)
class EventTable:
    """One row for each interval (start, stop] of a system's age, sorted by system and age.

    Attributes
    ----------
    system : ndarray of int
        The system's number. Every number from 0 to the highest has a row.
    stop : ndarray of float
        The age at which the interval ends. It starts at 0, or where the one before stopped.
    at_risk : ndarray of bool
        Whether a failure in the interval would be on record. False if it has no length.
    event : ndarray of int
        What ends the interval.
    action : ndarray of int
        The maintenance that follows.
    marks : mapping of str to ndarray
        What else is recorded of the event; NaN where nothing is.
    covariates : mapping of str to ndarray
        What holds throughout the interval.
    """

    system: np.ndarray
    stop: np.ndarray
    at_risk: np.ndarray
    event: np.ndarray
    action: np.ndarray
    marks: Mapping[str, np.ndarray] = field(default_factory=dict)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_events(
        cls,
        system: np.ndarray,
        time: np.ndarray,
        event: np.ndarray,
        action: np.ndarray,
        switch: np.ndarray,
        marks: Mapping[str, np.ndarray] | None = None,
    ) -> EventTable:
        """Sort events, of which some `switch` observation on (1) or off (-1), into a table."""
        # Of tied rows only the first has a length, so failures go first, then PMs, then ends.
        order = np.lexsort((action, action == NO_ACTION, event != COUNTED, time, system))
        table = cls(system, time, switch, event, action, marks or {}).take(order)
        observed = np.cumsum(switch[order]) - switch[order] > 0
        return replace(table, at_risk=observed & (table.stop > table.start))

    @classmethod
    def of_plan(
        cls, system: np.ndarray, stop: np.ndarray, at_risk: np.ndarray, action: np.ndarray
    ) -> EventTable:
        """Make a table of sorted rows that no failure ends."""
        return cls(system, stop, at_risk, np.full(len(system), CENSORED), action)

    def __len__(self) -> int:
        return len(self.stop)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EventTable):
            return False
        ours = self._columns()
        theirs = other._columns()
        return ours.keys() == theirs.keys() and all(
            np.array_equal(x, theirs[name], equal_nan=True) for name, x in ours.items()
        )

    def take(self, rows: np.ndarray | slice, system: np.ndarray | None = None) -> EventTable:
        """Select rows, and number their systems anew if `system` is given."""
        return EventTable(
            self.system[rows] if system is None else system,
            self.stop[rows],
            self.at_risk[rows],
            self.event[rows],
            self.action[rows],
            {name: x[rows] for name, x in self.marks.items()},
            {name: x[rows] for name, x in self.covariates.items()},
        )

    def repeated(self, times: int) -> EventTable:
        """Lay copies of the fleet one after another."""
        system = self.system + self.systems * np.arange(times)[:, None]
        return self.take(np.tile(np.arange(len(self)), times), system.ravel())

    def of_copies(self, copies: np.ndarray, size: int) -> EventTable:
        """Keep some copies of a fleet of this size, given in rising order, and renumber them."""
        first, stop = (np.searchsorted(self.system, size * x) for x in (copies, copies + 1))
        copy = np.repeat(np.arange(len(copies)), stop - first)
        rows = first[copy] + index_in_run(run_starts(copy))
        return self.take(rows, size * copy + self.system[rows] % size)

    def split(self, system: np.ndarray, age: np.ndarray) -> EventTable:
        """Split rows at these ages of these systems; a row's event stays with its last part."""
        is_new = np.arange(len(self) + len(age)) >= len(self)
        systems = np.append(self.system, system)
        stop = np.append(self.stop, age)
        order = np.lexsort((is_new, stop, systems))
        systems = systems[order]
        stop = stop[order]
        is_new = is_new[order]
        row = np.minimum(np.cumsum(~is_new) - ~is_new, len(self) - 1)
        inside = (self.system[row] == systems) & (self.start[row] < stop * (1 - ROUNDING))
        inside &= stop * (1 + ROUNDING) < self.stop[row]
        kept = ~is_new | inside
        table = self.take(row[kept])
        is_new = is_new[kept]
        return replace(
            table,
            stop=stop[kept],
            event=np.where(is_new, CENSORED, table.event),
            action=np.where(is_new, NO_ACTION, table.action),
            marks={name: np.where(is_new, np.nan, x) for name, x in table.marks.items()},
        )

    def by_system(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each row over each system."""
        return np.bincount(self.system, values)

    def last_time_of(self, action: int) -> np.ndarray:
        """Give the age at which each system last had an action; 0 if it never has."""
        last = np.zeros(self.systems)
        own = self.action == action
        np.maximum.at(last, self.system[own], self.stop[own])
        return last

    @property
    def systems(self) -> int:
        """The number of systems."""
        return int(self.system[-1]) + 1

    @cached_property
    def first(self) -> np.ndarray:
        """Whether each row is its system's first."""
        return run_starts(self.system)

    @cached_property
    def start(self) -> np.ndarray:
        """The age at which each interval starts."""
        return np.where(self.first, 0.0, np.roll(self.stop, 1))

    @cached_property
    def length(self) -> np.ndarray:
        """The length of each interval."""
        return self.stop - self.start

    @cached_property
    def failure(self) -> np.ndarray:
        """Whether each interval is at risk and ends in a failure."""
        return self.at_risk & (self.event == FAILURE)

    @cached_property
    def counted(self) -> np.ndarray:
        """Whether each interval is at risk and has only a count of its failures."""
        return self.at_risk & (self.event == COUNTED)

    @cached_property
    def failures(self) -> np.ndarray:
        """The number of failures in each interval at risk: its count, or else 0 or 1."""
        return np.where(self.counted, self.marks.get(COUNT, 0), self.failure).astype(int)

    @cached_property
    def parts(self) -> np.ndarray:
        """The same, with each failure counted by its size."""
        return self.failures * np.nan_to_num(self.marks.get(SIZE, 1), nan=1).astype(int)

    @cached_property
    def retired(self) -> np.ndarray:
        """Whether each system has left service for good."""
        return self.by_system(self.event == RETIRED) > 0

    @cached_property
    def last_at_risk(self) -> np.ndarray:
        """The row of each system's last interval at risk, or -1 if it has none."""
        last = np.full(self.systems, -1)
        np.maximum.at(last, self.system[self.at_risk], np.flatnonzero(self.at_risk))
        return last

    @cached_property
    def exit_age(self) -> np.ndarray:
        """The last age at which each system was at risk; 0 if it never was."""
        return np.where(self.last_at_risk >= 0, self.stop[self.last_at_risk], 0.0)

    @cached_property
    def ages(self) -> np.ndarray:
        """The age of each system at its last row."""
        return self.stop[run_ends(self.system)]

    @cached_property
    def has_follow_up(self) -> np.ndarray:
        """Whether each row has time at risk after it, so that what was done there matters."""
        return np.arange(len(self)) < self.last_at_risk[self.system]

    @cached_property
    def spell_ends(self) -> np.ndarray:
        """The rows that end a spell: the time at risk up to a failure, a count or censoring."""
        return np.flatnonzero(self.failure | self.counted | (self.at_risk & ~self.has_follow_up))

    @cached_property
    def truncated_systems(self) -> np.ndarray:
        """The systems that are left-truncated, or have a gap in their observation."""
        is_gap = self.has_follow_up & ~self.at_risk & (self.length > 0)
        if STOPS_RISK in self.marks:
            # Each run is a row at risk, or a system's first, and the rows not at risk after it.
            is_head = self.at_risk | self.first
            run = np.cumsum(is_head) - 1
            gap_begins = np.where(self.at_risk, self.stop, 0.0)[is_head][run]
            is_cause = (self.marks[STOPS_RISK] == 1) & (self.stop == gap_begins)
            is_gap &= np.bincount(run, is_cause)[run] == 0
        return np.unique(self.system[is_gap])

    def _columns(self) -> dict[str, np.ndarray]:
        names = ("system", "stop", "at_risk", "event", "action")
        return {**{name: getattr(self, name) for name in names}, **self.marks, **self.covariates}
