"""What every form of the likelihood shares: sums of intervals, and batches of draws."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values, gather, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY, Backend
from bayes_maint.model.intensity import Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process

_CELLS_A_CHUNK = 60_000  # A few arrays of this size stay in the CPU's cache.


class Likelihood(abc.ABC):
    """A process laid over an event table, with all that no parameter changes worked out once.

    Arrays are by point and then row. If the table is several `copies` of a fleet, end to end, a
    point is that many draws in a row, one for each copy. `latents` are a vector for each random
    factor, over the repairs with follow-up; and ``frailty``.
    """

    is_exact, particles = True, 1
    """Whether its values are free of Monte Carlo error, and how many passes one costs."""

    def __init__(self, process: Process, events: EventTable, copies: int = 1) -> None:
        events = process.split(events)
        self.process, self.events, self.copies = process, events, copies
        self.fleet_size = events.systems // copies
        self.rows = np.flatnonzero(events.at_risk)
        self.failure, self.failures = events.failure[self.rows], events.failures[self.rows]
        self._spell_ends = np.searchsorted(self.rows, events.spell_ends)
        self._within_spell = np.ones(len(self.rows))
        self._within_spell[self._spell_ends[:-1] + 1] = 0.0

    @property
    def width(self) -> int:
        """The size of the largest array that one point needs."""
        return len(self.events)

    @abc.abstractmethod
    def by_row(self, backend: Backend, draws: Draws, latents: Values | None = None) -> Array:
        """Give the log-likelihood of each interval at risk, given the system's past."""

    @abc.abstractmethod
    def terms(self, draws: Draws) -> Terms:
        """Give, at one point, the terms of each interval at risk given only the recorded past."""

    def by_spell(self, backend: Backend, draws: Draws, latents: Values | None = None) -> Array:
        """Give the log-likelihood of each spell, given the system's past."""
        by_row = self.by_row(backend, draws, latents)
        return finite_or_impossible(backend.xp, self.spell_sums(backend, by_row))

    def log_likelihood(self, draws: Draws) -> np.ndarray:
        """Give the log-likelihood at each draw."""
        (total,) = self.batched(lambda own: [self.total(self.by_row(NUMPY, own))], draws)
        return finite_or_impossible(np, total.ravel())

    def spell_log_likelihood(self, draws: Draws) -> np.ndarray:
        """Give the log-likelihood by draw and spell."""
        return self.batched(lambda own: [self.by_spell(NUMPY, own)], draws)[0]

    def system_log_likelihood(self, draws: Draws) -> np.ndarray:
        """Give the log-likelihood by draw and system."""
        system = self.events.system[self.events.spell_ends]
        first, found = np.flatnonzero(run_starts(system)), np.zeros((draws.count, self.fleet_size))
        found[:, system[first]] = np.add.reduceat(self.spell_log_likelihood(draws), first, axis=1)
        return found

    @np.errstate(all="ignore")
    def batched(
        self, function: Callable[[Draws], Sequence[Array]], draws: Draws, width: int = 0
    ) -> list[Array]:
        """Apply a function in chunks. It gives arrays by point, if they vary, and one more axis."""
        step, chunks = self.copies * max(1, _CELLS_A_CHUNK // (width or self.width)), []
        for start in range(0, draws.count, step):
            own = draws.take(np.arange(start, min(start + step, draws.count)))
            points = own.count // self.copies
            chunks.append([np.broadcast_to(x, (points, x.shape[-1])) for x in function(own)])
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    def spell_sums(self, backend: Backend, by_row: Array) -> Array:
        """Add up the intervals of each spell."""
        return gather(backend.recur(self._within_spell, by_row), self._spell_ends)

    def total(self, by_row: Array) -> Array:
        """Add up the intervals of each copy, along the last axis."""
        if self.copies == 1:
            return by_row.sum(axis=-1, keepdims=True)
        return np.add.reduceat(by_row, self._copy_starts, axis=-1)

    @cached_property
    def _copy_starts(self) -> np.ndarray:
        copy = self.events.system[self.rows] // self.fleet_size
        return np.searchsorted(copy, np.arange(self.copies))


def finite_or_impossible(xp: Any, log_likelihood: Array) -> Array:
    """Turn the NaN and +inf of an overflow into -inf: one NaN would sink a whole sampler."""
    return xp.where(log_likelihood < np.inf, log_likelihood, -np.inf)
