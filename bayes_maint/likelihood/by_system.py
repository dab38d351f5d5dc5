"""Each system's totals, without a pass over its rows where no parameter moves its state.

That is every system under minimal or perfect repair, and under any model each that was never
repaired. Its rows between renewals merge into one interval, and a large fleet has few distinct
intervals, so the hazard is worked out once for each and a sparse matrix adds them up.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from bayes_maint.arrays import gather, run_ends, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.base import finite_or_impossible
from bayes_maint.likelihood.recurrence import Labels, Recurrence
from bayes_maint.model.drift import PERIOD
from bayes_maint.model.intensity import State, Terms, interval_terms, log_hazard
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process

_LONG = 2000  # Rows from which one draw's pass costs more than the Python around it.
_FACTORS = "drift factors"  # Travels with the draws, so that it is cut into the same chunks.


class BySystem(Recurrence):
    """A `Recurrence` for one fleet, whose whole likelihood comes from its systems' totals."""

    def __init__(self, process: Process, events: EventTable) -> None:
        super().__init__(process, events)
        events = self.events
        action = np.where(events.has_follow_up, process.action_of(events.action), -1)
        renews = np.isin(action, [i for i, a in enumerate(process.actions) if "renews" in a.parts])
        moves = ((action >= 0) & ~renews) | events.counted | bool(process.readings)
        is_moved = events.by_system(moves) > 0
        self._failures, self._rest = events.by_system(events.failures), None
        self._counts, self._count = np.unique(self._failures, return_inverse=True)
        if len(rows := np.flatnonzero(is_moved[events.system])):
            rest = events.take(rows, np.cumsum(events.first[rows]) - 1)
            self._rest = _Moved(process, rest, Labels.of(self).take(rows), np.flatnonzero(is_moved))

        born = events.first | np.roll(renews, 1)
        origin = events.start[np.flatnonzero(born)[np.cumsum(born) - 1]]
        period = events.covariates.get(PERIOD, np.zeros(len(events), int))
        plain = events.at_risk & ~is_moved[events.system]
        merged = np.cumsum(born | run_starts(period) | run_starts(1 * plain))[plain]
        first, last = (np.flatnonzero(plain)[ends(merged)] for ends in (run_starts, run_ends))
        age, length = (events.start - origin)[first], events.stop[last] - events.start[first]
        kind = 0 * events.system if process.alike is None else process.alike[events.system]
        self._intervals = _Sums(events, first, age, length, period[first], kind[first])
        failed = np.flatnonzero(plain & events.failure)
        self._failed = _Sums(
            events, failed, (events.stop - origin)[failed], period[failed], kind[failed]
        )

    @property
    def total_width(self) -> int:
        """The size of the largest array that one point's totals need."""
        sizes = (len(x.distinct[0]) for x in (self._intervals, self._failed))
        return max(*sizes, self.fleet_size // 8, 1)

    @np.errstate(all="ignore")
    def by_system(self, draws: Draws) -> Terms:
        """Give, by draw and system, the compensator and the log intensities at a frailty of 1."""
        process = self.process
        if len(self._intervals.distinct[0]):
            totals = Terms(*self.batched(self._of_plain, draws, self.total_width))
        else:
            totals = Terms(*np.zeros((2, draws.count, self.fleet_size)))
        if self._rest:
            for total, own in zip(totals, self._rest.totals(draws), strict=True):
                total[:, self._rest.systems] = own
        if any(not term.changes for term in process.covariates):
            ratio = process.log_rate_ratios(draws)
            totals = Terms(totals[0] * np.exp(ratio), totals[1] + self._failures * ratio)
        return totals

    @np.errstate(all="ignore")
    def system_log_likelihood(self, draws: Draws, totals: Terms | None = None) -> np.ndarray:
        """Give the log-likelihood by draw and system, from these totals if they are given."""
        compensator, found = totals or self.by_system(draws)
        if self.process.frailty is None:
            return finite_or_impossible(np, found - compensator)
        # `Terms.over_frailty`, summed over a system's rows.
        draw, systems = np.arange(draws.count)[:, None], np.arange(self.fleet_size)
        shape = self.process.values(np, draws, draw, systems)[FRAILTY_SHAPE] + 0 * draw
        varies = FRAILTY_SHAPE in self.process.poolings
        counts = self._failures if varies else self._counts
        rising = special.gammaln(shape + counts) - special.gammaln(shape) - counts * np.log(shape)
        rising = np.where(shape < 1e6, rising, counts * (counts - 1) / (2 * shape))
        total = np.log1p(compensator / shape)
        total *= -shape - self._failures
        total += rising if varies else rising.take(self._count, axis=1)
        total += found
        return finite_or_impossible(np, total)

    def log_likelihood(self, draws: Draws) -> np.ndarray:
        """Give the log-likelihood at each draw."""

        def total(own: Draws) -> list[np.ndarray]:
            return [self.total(self.system_log_likelihood(own))]

        return self.batched(total, draws, self._batch_width)[0].ravel()

    def draw_totals(self, draws: Draws) -> Terms:
        """Give the `totals` at each draw."""
        found = self.batched(
            lambda own: [*map(self.total, self.by_system(own))], draws, self._batch_width
        )
        return Terms(*map(np.ravel, found))

    @property
    def _batch_width(self) -> int:
        # The sums by system are a few plain passes, which gain little from the cache.
        return max(self.fleet_size // 4, 1)

    def _of_plain(self, draws: Draws) -> Terms:
        process, draw = self.process, np.arange(draws.count)[:, None]
        age, length, period, kind = self._intervals.distinct
        values, drift = process.values(np, draws, draw, kind), process.drift
        terms = interval_terms(np, process.baseline, values, State(age), length)
        compensator = terms.scaled(np, drift and drift.log_level(np, draws, draw, {}, period))[0]
        age, period, kind = self._failed.distinct
        at_failures = log_hazard(np, process.baseline, process.values(np, draws, draw, kind), age)
        if drift:
            at_failures = at_failures + drift.log_level(np, draws, draw, {}, period)
        return Terms(self._intervals(compensator, draws), self._failed(at_failures, draws))


class _Moved:
    """The totals of the `systems` that need the recurrence, without the fixed covariates."""

    def __init__(
        self, process: Process, events: EventTable, labels: Labels, systems: np.ndarray
    ) -> None:
        changing = tuple(term for term in process.covariates if term.changes)
        plain = replace(process, covariates=changing, drift=None)
        self._rows, self._drift, self.systems = (
            Recurrence(plain, events, labels=labels),
            process.drift,
            systems,
        )
        rows, self._periods = self._rows.rows, len(process.drift.ends) if process.drift else 1
        self._first = np.flatnonzero(run_starts(events.system[rows]))
        self._period = events.covariates.get(PERIOD, 0 * events.system)[rows]
        self._cell = events.system[rows] * self._periods + self._period
        self._failures = self._by_period(self._rows.failures)

    def totals(self, draws: Draws) -> Terms:
        """Give them by draw and system."""
        rows, everyone = self._rows, np.arange(draws.count)
        periods, drift = np.arange(self._periods), self._drift
        levels = (
            drift.log_level(np, draws, everyone[:, None], {}, periods) if drift else 0.0 * periods
        )
        levels = np.broadcast_to(levels, (draws.count, self._periods))
        found = self._sharing_passes(draws, np.exp(levels)) if rows.width > _LONG else None
        if found is None:
            marked = replace(draws, free={**draws.free, _FACTORS: np.exp(levels)})
            found = Terms(*rows.batched(self._one_pass, marked))
        return Terms(found[0], found[1] + levels @ self._failures.T) if drift else found

    def _one_pass(self, draws: Draws) -> list[np.ndarray]:
        compensator, log_intensity = self._rows.weighted(NUMPY, draws, {})
        if self._drift:
            compensator = compensator * gather(draws.free[_FACTORS], self._period)
        return [np.add.reduceat(x, self._first, axis=-1) for x in (compensator, log_intensity)]

    def _sharing_passes(self, draws: Draws, factors: np.ndarray) -> Terms | None:
        """Pass once for all draws with the same states, as most of a Hessian's are; else None."""
        process = self._rows.process
        names = [
            n
            for n in draws.free
            if n in process.of_state or (process.readings and n in process.free)
        ]
        keys = process.layout(names).join(draws.free, draws.count)
        _, first, kind = np.unique(
            np.pad(keys, ((0, 0), (0, 1))), axis=0, return_index=True, return_inverse=True
        )
        if 2 * len(first) > draws.count:
            return None
        found = np.empty((2, draws.count, len(self.systems)))
        for index in range(len(first)):
            own, terms = (
                kind.ravel() == index,
                self._rows.weighted(NUMPY, draws.take(first[[index]]), {}),
            )
            found[0, own] = factors[own] @ self._by_period(terms.compensator.ravel()).T
            found[1, own] = np.add.reduceat(terms.log_intensity.ravel(), self._first)
        return Terms(*found)

    def _by_period(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, by_row, len(self.systems) * self._periods).reshape(
            -1, self._periods
        )


class _Sums:
    """Adds up, by system, a function of some rows' `distinct` columns."""

    def __init__(self, events: EventTable, rows: np.ndarray, *columns: np.ndarray) -> None:
        order = np.lexsort(columns)
        is_new = np.any([np.diff(x[order], prepend=np.nan) != 0 for x in columns], axis=0)
        self.distinct = [x[order][is_new] for x in columns]
        entries = np.ones(len(rows)), (events.system[rows[order]], np.cumsum(is_new) - 1)
        self._matrix = sparse.csr_array(entries, shape=(events.systems, is_new.sum()))

    def __call__(self, values: np.ndarray, draws: Draws) -> np.ndarray:
        values = np.broadcast_to(values, (draws.count, self._matrix.shape[1]))
        return np.ascontiguousarray((self._matrix @ values.T).T)
