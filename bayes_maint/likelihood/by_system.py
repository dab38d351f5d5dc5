"""Each system's totals, without a pass over its rows where no parameter moves its state.

That is every system under minimal or perfect repair, and under any model each that was never
repaired. Its rows between renewals merge into one interval, and a large fleet has few distinct
intervals, so the hazard is worked out once for each and a sparse matrix adds them up. An
excitation is summed in the same way under any model, since it does not depend on the state.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_maint.arrays import gather, run_ends, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.jit import jit
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.base import finite_or_impossible
from bayes_maint.likelihood.recurrence import Labels, Recurrence, Trigger
from bayes_maint.model.drift import PERIOD
from bayes_maint.model.intensity import State, Terms, interval_terms, log_hazard
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process
from bayes_maint.model.repeats import Excitation, Pulse

_LONG = 2000  # Rows from which one draw's pass costs more than the Python around it.
_FACTORS = "drift factors"  # Travels with the draws, so that it is cut into the same chunks.


class BySystem(Recurrence):
    """A `Recurrence` for one fleet, whose whole likelihood comes from its systems' totals.

    The log intensities are summed in *cells*. A cell is a system or, if excitations have yet to be
    added to each intensity, a failure.
    """

    def __init__(self, process: Process, events: EventTable) -> None:
        super().__init__(process, events)
        events = self.events
        action = np.where(events.has_follow_up, process.action_of(events.action), -1)
        renews = np.isin(action, [i for i, a in enumerate(process.actions) if "renews" in a.parts])
        moves = ((action >= 0) & ~renews) | events.counted | bool(process.readings)
        is_moved = events.by_system(moves) > 0
        self._failures = events.by_system(events.failures)
        self._rest = None
        self._counts, self._count = np.unique(self._failures, return_inverse=True)
        labels = Labels.of(self)
        if process.excitations:
            cell = np.cumsum(events.failure) - 1
            self._owners = events.system[events.failure]
        else:
            cell = events.system
            self._owners = np.arange(events.systems)
        self._cell_failures = np.bincount(
            cell[events.failures > 0], events.failures[events.failures > 0], len(self._owners)
        )
        if len(rows := np.flatnonzero(is_moved[events.system])):
            rest = events.take(rows, np.cumsum(events.first[rows]) - 1)
            self._rest = _Moved(process, rest, labels.take(rows), cell[rows])

        born = events.first | np.roll(renews, 1)
        origin = events.start[np.flatnonzero(born)[np.cumsum(born) - 1]]
        period = events.covariates.get(PERIOD, np.zeros(len(events), int))
        plain = events.at_risk & ~is_moved[events.system]
        merged = np.cumsum(born | run_starts(period) | run_starts(1 * plain))[plain]
        first, last = (np.flatnonzero(plain)[ends(merged)] for ends in (run_starts, run_ends))
        age = (events.start - origin)[first]
        length = events.stop[last] - events.start[first]
        kind = 0 * events.system if process.alike is None else process.alike[events.system]
        self._intervals = _Sums(
            events.system[first], events.systems, age, length, period[first], kind[first]
        )
        failed = np.flatnonzero(plain & events.failure)
        age = (events.stop - origin)[failed]
        self._failed = _Sums(cell[failed], len(self._owners), age, period[failed], kind[failed])
        self._excited = [
            _Excited(process, excitation, events, trigger, kind)
            for excitation, trigger in zip(process.excitations, labels.triggers, strict=True)
        ]
        self._of_cells = _Adding(self._owners, np.arange(len(self._owners)), events.systems)

    @property
    def cells(self) -> int:
        """The size of one point's `baseline_totals`."""
        return max(self.fleet_size, len(self._owners))

    @property
    def total_width(self) -> int:
        """The size of the largest array that one point's totals need."""
        sizes = (len(x.distinct[0]) for x in (self._intervals, self._failed))
        return max(*sizes, self.cells // 8, 1)

    @np.errstate(all="ignore")
    def by_system(self, draws: Draws, of_baseline: Terms | None = None) -> Terms:
        """Give, by draw and system, the compensator and the log intensities at a frailty of 1.

        The `baseline_totals` are worked out unless they are given.
        """
        totals = of_baseline or self.baseline_totals(draws)
        if not self._excited:
            return totals
        for excited in self._excited:
            totals = totals.plus(np, *self.batched(excited.totals, draws, excited.width))
        return Terms(totals.compensator, self._of_cells(totals.log_intensity))

    @np.errstate(all="ignore")
    def baseline_totals(self, draws: Draws) -> Terms:
        """Give, without excitations, the compensator by system and the log intensities by cell."""
        process = self.process
        if len(self._intervals.distinct[0]):
            totals = Terms(*self.batched(self._of_plain, draws, self.total_width))
        else:
            sizes = self.fleet_size, len(self._owners)
            totals = Terms(*(np.zeros((draws.count, size)) for size in sizes))
        if self._rest:
            own = self._rest.totals(draws)
            totals.compensator[:, self._rest.systems] = own.compensator
            totals.log_intensity[:, self._rest.cells] = own.log_intensity
        if any(not term.changes for term in process.covariates):
            totals = self.rescaled(totals, process.log_rate_ratios(draws))
        return totals

    def rescaled(self, totals: Terms, log_ratio: np.ndarray) -> Terms:
        """Multiply the `baseline_totals` by a rate ratio, by draw and, if it differs, by system."""
        by_cell = log_ratio
        if self._excited and log_ratio.shape[-1] > 1:
            by_cell = gather(log_ratio, self._owners)
        log_intensity = totals.log_intensity + self._cell_failures * by_cell
        return Terms(totals.compensator * np.exp(log_ratio), log_intensity)

    @np.errstate(all="ignore")
    def system_log_likelihood(self, draws: Draws, totals: Terms | None = None) -> np.ndarray:
        """Give the log-likelihood by draw and system, from these totals if they are given."""
        compensator, found = totals or self.by_system(draws)
        if self.process.frailty is None:
            return finite_or_impossible(np, found - compensator)
        # `Terms.over_frailty`, summed over a system's rows.
        draw = np.arange(draws.count)[:, None]
        systems = np.arange(self.fleet_size)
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
            lambda own: [*map(self.total, self.baseline_totals(own))], draws, self._batch_width
        )
        return Terms(*map(np.ravel, found))

    @property
    def _batch_width(self) -> int:
        # The sums by system are a few plain passes, which gain little from the cache.
        return max(self.cells // 4, 1)

    def _of_plain(self, draws: Draws) -> Terms:
        process = self.process
        draw = np.arange(draws.count)[:, None]
        age, length, period, kind = self._intervals.distinct
        values = process.values(np, draws, draw, kind)
        drift = process.drift
        terms = interval_terms(np, process.baseline, values, State(age), length)
        compensator = terms.scaled(np, drift and drift.log_level(np, draws, draw, {}, period))[0]
        age, period, kind = self._failed.distinct
        at_failures = log_hazard(np, process.baseline, process.values(np, draws, draw, kind), age)
        if drift:
            at_failures = at_failures + drift.log_level(np, draws, draw, {}, period)
        return Terms(self._intervals(compensator, draws), self._failed(at_failures, draws))


class _Moved:
    """The baseline's totals of the `systems` that need the recurrence, and of their `cells`.

    They are without the fixed covariates.
    """

    def __init__(
        self, process: Process, events: EventTable, labels: Labels, cell: np.ndarray
    ) -> None:
        changing = tuple(term for term in process.covariates if term.changes)
        plain = replace(process, covariates=changing, drift=None)
        self._rows = Recurrence(plain, events, labels=labels)
        self._drift = process.drift
        self.systems = labels.system[events.first]
        rows = self._rows.rows
        self._periods = len(process.drift.ends) if process.drift else 1
        self._first = np.flatnonzero(run_starts(events.system[rows]))
        self._period = events.covariates.get(PERIOD, 0 * events.system)[rows]
        self._slot = events.system[rows] * self._periods + self._period
        self._failed = failed = np.flatnonzero(self._rows.failures)
        self.cells, self._cell_starts, own = np.unique(
            cell[rows[failed]], return_index=True, return_inverse=True
        )
        self._failures = np.zeros((len(self.cells), self._periods))
        np.add.at(self._failures, (own, self._period[failed]), self._rows.failures[failed])

    def totals(self, draws: Draws) -> Terms:
        """Give them by draw and system."""
        rows = self._rows
        everyone = np.arange(draws.count)
        periods = np.arange(self._periods)
        drift = self._drift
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
        return [np.add.reduceat(compensator, self._first, axis=-1), self._by_cell(log_intensity)]

    def _by_cell(self, by_row: np.ndarray) -> np.ndarray:
        at_failures = gather(by_row, self._failed)
        if len(self.cells) == len(self._failed):
            return at_failures
        return np.add.reduceat(at_failures, self._cell_starts, axis=-1)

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
        found = Terms(*(np.empty((draws.count, len(x))) for x in (self.systems, self.cells)))
        for index in range(len(first)):
            own = kind.ravel() == index
            terms = self._rows.weighted(NUMPY, draws.take(first[[index]]), {})
            found.compensator[own] = factors[own] @ self._by_period(terms.compensator.ravel()).T
            found.log_intensity[own] = self._by_cell(terms.log_intensity.ravel())
        return found

    def _by_period(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self._slot, by_row, len(self.systems) * self._periods).reshape(
            -1, self._periods
        )


class _Excited:
    """One excitation's compensator by system, and its intensity at each failure."""

    def __init__(
        self,
        process: Process,
        excitation: Excitation,
        events: EventTable,
        trigger: Trigger,
        kind: np.ndarray,
    ) -> None:
        self._process = process
        self._excitation = excitation
        self._columns = list(trigger.levels)
        excited = events.at_risk & trigger.was_one
        merged = np.cumsum((trigger.since == 0) | run_starts(1 * excited))[excited]
        first, last = (np.flatnonzero(excited)[ends(merged)] for ends in (run_starts, run_ends))

        def sums(owner: np.ndarray, size: int, begin: np.ndarray, end: np.ndarray) -> _Sums:
            own = trigger.take(begin)
            length = events.stop[end] - events.start[begin]
            return _Sums(owner, size, own.since, length, kind[begin], *own.levels.values())

        self._intervals = sums(events.system[first], events.systems, first, last)
        failed = np.flatnonzero(events.failure)
        cells = np.flatnonzero(excited[failed])
        self._failed = sums(cells, len(failed), failed[cells], failed[cells])
        self.width = max(len(self._intervals.distinct[0]), len(failed), events.systems // 8, 1)

    def totals(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Give both by draw."""
        compensator = self._pulse(self._intervals, draws).compensator(
            np, self._intervals.distinct[1]
        )
        intensity = self._pulse(self._failed, draws).intensity(self._failed.distinct[1])
        return self._intervals(compensator, draws), self._failed(intensity, draws)

    def _pulse(self, sums: _Sums, draws: Draws) -> Pulse:
        since, _, kind, *levels = sums.distinct
        by_column = dict(zip(self._columns, levels, strict=True))
        values = self._process.values(np, draws, np.arange(draws.count)[:, None], kind, by_column)
        return self._excitation.pulse(values, since)


class _Sums:
    """Adds up, for each of so many owners, a function of some rows' `distinct` columns."""

    def __init__(self, owner: np.ndarray, size: int, *columns: np.ndarray) -> None:
        order = np.lexsort(columns)
        is_new = np.any([np.diff(x[order], prepend=np.nan) != 0 for x in columns], axis=0)
        self.distinct = [x[order][is_new] for x in columns]
        self._adding = _Adding(owner[order], np.cumsum(is_new) - 1, size)

    def __call__(self, values: np.ndarray, draws: Draws) -> np.ndarray:
        return self._adding(np.broadcast_to(values, (draws.count, len(self.distinct[0]))))


class _Adding(NamedTuple):
    """Adds each item, along the last axis, to its owner, of which there are so many."""

    owner: np.ndarray
    item: np.ndarray
    size: int

    def __call__(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros((len(values), self.size))
        _add_into(np.require(values, float, ("C", "W")), self.owner, self.item, out)
        return out


@jit
def _add_into(values: np.ndarray, owner: np.ndarray, item: np.ndarray, out: np.ndarray) -> None:
    # A sparse product would transpose both arrays, which takes longer than the sums.
    for draw in range(len(out)):
        for index in range(len(item)):
            out[draw, owner[index]] += values[draw, item[index]]
