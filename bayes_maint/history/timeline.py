"""A history as flat arrays: the form that likelihoods and simulations work on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

NO_ACTION = -1
CORRECTIVE = 0
"""The action after a failure. The types of PM are numbered on from it."""


@dataclass(frozen=True)
class Timeline:
    """One row for each interval between a system's events, sorted by system and time.

    Attributes
    ----------
    system : ndarray of int
        The system's number. Every number from 0 to the highest has a row.
    time : ndarray of float
        The age at which the interval ends.
    action : ndarray of int
        The maintenance done then.
    watched : ndarray of bool
        Whether a failure in the interval would be on record. False if it has no length.
    """

    system: np.ndarray
    time: np.ndarray
    action: np.ndarray
    watched: np.ndarray

    @classmethod
    def of_events(
        cls, system: np.ndarray, time: np.ndarray, action: np.ndarray, switch: np.ndarray
    ) -> Timeline:
        """Sort events, of which some `switch` watching on (1) or off (-1), into a timeline."""
        order = np.lexsort((action, action == NO_ACTION, time, system))
        system, time, switch = system[order], time[order], switch[order]
        watching = np.cumsum(switch) - switch > 0
        return cls(system, time, action[order], watching & (time > _previous(time, system)))

    def repeated(self, times: int) -> Timeline:
        """Lay copies of the fleet one after another."""
        system = self.system + (self.system[-1] + 1) * np.arange(times)[:, None]
        columns = (np.tile(x, times) for x in (self.time, self.action, self.watched))
        return Timeline(system.ravel(), *columns)

    def of_copies(self, copies: np.ndarray, size: int) -> Timeline:
        """Keep some copies of a fleet of this size, given in rising order, and renumber them."""
        first, stop = (np.searchsorted(self.system, size * x) for x in (copies, copies + 1))
        copy = np.repeat(np.arange(len(copies)), stop - first)
        rows = first[copy] + place_in_run(run_starts(copy))
        system = size * copy + self.system[rows] % size
        return Timeline(system, self.time[rows], self.action[rows], self.watched[rows])

    def bare(self) -> Timeline:
        """Let go of all that has been worked out, to save memory."""
        return Timeline(self.system, self.time, self.action, self.watched)

    def last_time_of(self, action: int) -> np.ndarray:
        """Give the age at which each system last had an action; 0 if it never has."""
        last, own = np.zeros(self.system[-1] + 1), self.action == action
        np.maximum.at(last, self.system[own], self.time[own])
        return last

    @cached_property
    def begin(self) -> np.ndarray:
        """The age at which each interval begins."""
        return _previous(self.time, self.system)

    @cached_property
    def length(self) -> np.ndarray:
        """The length of each interval."""
        return self.time - self.begin

    @cached_property
    def failure(self) -> np.ndarray:
        """Whether each interval ends in a failure that counts."""
        return self.watched & (self.action == CORRECTIVE)

    @cached_property
    def last_watched(self) -> np.ndarray:
        """The row of each system's last watched interval, or -1 if it has none."""
        last = np.full(self.system[-1] + 1, -1)
        np.maximum.at(last, self.system[self.watched], np.flatnonzero(self.watched))
        return last

    @cached_property
    def watched_until(self) -> np.ndarray:
        """The last age at which each system was watched; 0 if it never was."""
        return np.where(self.last_watched >= 0, self.time[self.last_watched], 0.0)

    @cached_property
    def ages(self) -> np.ndarray:
        """The age of each system at its last row."""
        return self.time[np.append(run_starts(self.system)[1:], True)]

    @cached_property
    def bears(self) -> np.ndarray:
        """Whether each row has watched time after it, so that what was done there matters."""
        return np.arange(len(self.time)) < self.last_watched[self.system]

    @cached_property
    def spell_ends(self) -> np.ndarray:
        """The rows that end a spell: the watched time up to a failure, or after the last one."""
        return np.flatnonzero(self.failure | (self.watched & ~self.bears))

    @cached_property
    def unwatched_systems(self) -> np.ndarray:
        """The systems that start late or have a gap."""
        return np.unique(self.system[self.bears & ~self.watched & (self.length > 0)])


def run_starts(labels: np.ndarray) -> np.ndarray:
    """Mark the first of each run of equal labels."""
    return np.diff(labels, prepend=-1) != 0


def place_in_run(starts: np.ndarray) -> np.ndarray:
    """Count from 0 within each run, given the marks of the runs' first elements."""
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(np.where(starts, index, 0))


def _previous(time: np.ndarray, system: np.ndarray) -> np.ndarray:
    return np.where(run_starts(system), 0.0, np.roll(time, 1))
