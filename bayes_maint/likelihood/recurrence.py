"""The likelihood of a whole event table at once, for NumPy batches and PyTensor graphs alike."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_maint.arrays import Array, Values, count_before, gather, index_in_run, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY, Backend
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.model.intensity import State, Terms, hazard_to_reduce, interval_terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY, FRAILTY_SHAPE, Process
from bayes_maint.model.repeats import Excitation, Pulse

_BIRTH = -2  # Stands for an action's index, where -1 is no action.


class Trigger(NamedTuple):
    """For each row, the last event to set off an excitation.

    That is whether there `was_one`, the time `since` it at the row's start, and its `levels`.
    """

    was_one: np.ndarray
    since: np.ndarray
    levels: Values

    @classmethod
    def of(cls, process: Process, excitation: Excitation, events: EventTable) -> Trigger:
        """Find them in a table that has been split."""
        follows = np.roll(process.sets_off(excitation, events), 1) & ~events.first
        origin = np.arange(len(events)) - index_in_run(follows | events.first)
        since = events.start - events.start[origin]
        return cls(follows[origin], since, process.levels_of(events, origin - follows[origin]))

    def take(self, rows: np.ndarray) -> Trigger:
        """Select rows."""
        levels = {column: x[rows] for column, x in self.levels.items()}
        return Trigger(self.was_one[rows], self.since[rows], levels)


class Labels(NamedTuple):
    """For each row, whose values apply: its fleet's copy, its system, its repair and its levels.

    It has a trigger for each of the process's excitations.
    """

    copies: int
    copy: np.ndarray
    system: np.ndarray
    repair: np.ndarray
    levels: Values
    triggers: list[Trigger]

    @classmethod
    def of(cls, likelihood: Likelihood) -> Labels:
        """Label an event table; each action's repairs are numbered apart."""
        events = likelihood.events
        repair = np.zeros(len(likelihood.events), int)
        for index in likelihood.process.latent_actions:
            rows = likelihood.process.rows_of(index, events)
            repair[rows] = np.arange(len(rows))
        copy, system = np.divmod(events.system, likelihood.fleet_size)
        process = likelihood.process
        triggers = [Trigger.of(process, x, events) for x in process.excitations]
        return cls(likelihood.copies, copy, system, repair, process.levels_of(events), triggers)

    def take(self, rows: np.ndarray) -> Labels:
        """Select rows."""
        levels = {column: x[rows] for column, x in self.levels.items()}
        columns = self.copy[rows], self.system[rows], self.repair[rows]
        return Labels(self.copies, *columns, levels, [x.take(rows) for x in self.triggers])

    def draw(self, draws: Draws) -> np.ndarray:
        """Give the draw that applies, by point and row; along rows only if they differ in it."""
        first = np.arange(0, draws.count, self.copies)[:, None]
        return first if self.copies == 1 else first + self.copy

    def values(self, xp: Any, process: Process, draws: Draws) -> dict[str, Array]:
        """Give the parameter values that apply, by point and row."""
        return process.values(xp, draws, self.draw(draws), self.system, self.levels)


class Recurrence(Likelihood):
    """The likelihood given what each repair did.

    A random factor that `latents` lacks is held at its mean, and a repair that may have been
    perfect is taken as minimal. The *repairs* here are the events that change the state, with a
    birth before each system's first.
    """

    def __init__(
        self, process: Process, events: EventTable, copies: int = 1, labels: Labels | None = None
    ) -> None:
        super().__init__(process, events, copies)
        events = self.events
        action = np.where(events.has_follow_up, process.action_of(events.action), -1)
        action[np.isin(action, [i for i, a in enumerate(process.actions) if a.renewal])] = -1
        acts = action >= 0
        is_first = events.first
        latest = np.cumsum(acts) - acts + events.system
        births = latest[is_first]
        others = latest[acts] + 1

        self._action = np.full(len(births) + len(others), _BIRTH)
        self._action[others] = action[acts]
        row = np.empty(len(self._action), int)
        row[births], row[others] = np.flatnonzero(is_first), np.flatnonzero(acts)
        time = np.where(self._action == _BIRTH, 0.0, events.stop[row])
        self._before = np.maximum(np.arange(len(time)) - 1, 0)
        self._elapsed = np.where(self._action == _BIRTH, 0.0, time - time[self._before])

        renewing = [i for i, a in enumerate(process.actions) if "renews" in a.parts]
        renews = np.isin(self._action, [_BIRTH, *renewing])
        self._carries = 1.0 - renews
        self._use = np.ones(len(time))
        memory = np.full(len(time), math.inf)
        for index, each in enumerate(process.actions):
            own = self._action == index
            self._use[own] = NUMPY.recur(self._carries, own)[own]
            memory[own] = each.memory
        # A memory that no system outlives is no limit.
        self._memory = np.where(memory > max(index_in_run(renews).max(), 2), math.inf, memory)

        labels = labels or Labels.of(self)
        self._of_repairs, self._of_rows = labels.take(row), labels.take(self.rows)
        self._latest = latest[self.rows]
        self._since = events.start[self.rows] - time[self._latest]
        self._length = events.length[self.rows]
        self._periods = {x.key: events.covariates[x.key][self.rows] for x in process.paths.values()}
        self._counted = events.counted[self.rows]
        self._first = run_starts(events.system[self.rows])

    def uses(self, index: int) -> np.ndarray:
        """Count, by system, the most times that an action's factors compound; at least once."""
        own = self._action == index
        most = np.ones(self.events.systems, int)
        np.maximum.at(most, np.cumsum(self._action == _BIRTH)[own] - 1, self._use[own].astype(int))
        return most

    def by_row(self, backend: Backend, draws: Draws, latents: Values | None = None) -> Array:
        """Give the log-likelihood of each interval at risk, given the system's past."""
        terms = self._over_frailty(backend, draws, latents or {})
        return self._at_failures(backend.xp, terms) - terms.compensator

    def terms(self, draws: Draws) -> Terms:
        """Give the terms of each interval at risk, with any frailty integrated out."""
        return self._over_frailty(NUMPY, draws, {})

    def totals(self, backend: Backend, draws: Draws, latents: Values | None = None) -> Terms:
        """Sum each copy's `weighted` terms."""
        return Terms(*map(self.total, self.weighted(backend, draws, latents or {})))

    def draw_totals(self, draws: Draws) -> Terms:
        """Give the `totals` at each draw."""
        return Terms(*map(np.ravel, self.batched(lambda own: self.totals(NUMPY, own), draws)))

    def weighted(self, backend: Backend, draws: Draws, latents: Values) -> Terms:
        """Give the baseline's part of `given_frailty`, with a log intensity for each failure."""
        terms = self._times_frailty(backend.xp, self._of_baseline(backend, draws, latents), latents)
        return Terms(terms.compensator, self._at_failures(backend.xp, terms))

    def given_frailty(self, backend: Backend, draws: Draws, latents: Values) -> Terms:
        """Give the terms at the frailties in `latents`, or at 1."""
        xp = backend.xp
        labels = self._of_rows
        terms = self._of_baseline(backend, draws, latents)
        for excitation, trigger in zip(self.process.excitations, labels.triggers, strict=True):
            draw = labels.draw(draws)
            values = self.process.values(xp, draws, draw, labels.system, trigger.levels)
            since, share, delay = excitation.pulse(values, trigger.since)
            pulse = Pulse(since, share * trigger.was_one, delay)
            terms = terms.plus(
                xp, pulse.compensator(xp, self._length), pulse.intensity(self._length)
            )
        return self._times_frailty(xp, terms, latents)

    def _times_frailty(self, xp: Any, terms: Terms, latents: Values) -> Terms:
        system = self._of_rows.system
        return terms.scaled(xp, xp.log(latents[FRAILTY])[system] if FRAILTY in latents else None)

    def _of_baseline(self, backend: Backend, draws: Draws, latents: Values) -> Terms:
        """Give the terms without any excitation or frailty."""
        xp = backend.xp
        system = self._of_rows.system
        at_repairs = self._of_repairs.values(xp, self.process, draws)
        after = self._after_repairs(backend, at_repairs, latents)
        age, log_speed, *rest = (x if x is None else gather(x, self._latest) for x in after)
        age = age + (self._since if log_speed is None else xp.exp(log_speed) * self._since)
        draw = self._of_rows.draw(draws)
        state = State(age, log_speed, *rest)
        values = self._of_rows.values(xp, self.process, draws)
        terms = interval_terms(xp, self.process.baseline, values, state, self._length)
        if self._counted.any():
            # A Poisson count's probability has its mean where a density has the intensity.
            log_mean = xp.log(terms.compensator)
            terms = Terms(terms.compensator, xp.where(self._counted, log_mean, terms.log_intensity))
        terms = terms.scaled(xp, self.process.log_level(xp, draws, draw, values, self._periods))
        return terms.scaled(xp, self.process.log_rate_ratio(values, system))

    def _over_frailty(self, backend: Backend, draws: Draws, latents: Values) -> Terms:
        terms = self.given_frailty(backend, draws, latents)
        if self.process.frailty is None or FRAILTY in latents:
            return terms
        failures = count_before(self._first, self.failures)
        so_far = backend.recur(1.0 - self._first, terms.compensator) - terms.compensator
        shape = self._of_rows.values(backend.xp, self.process, draws)[FRAILTY_SHAPE]
        terms = terms.over_frailty(backend.xp, shape, 1.0 * failures, so_far)
        if not self._counted.any():
            return terms
        # Each failure of a period raises the frailty's mean for the next: a negative binomial.
        gammaln = special.gammaln if backend.xp is np else backend.xp.gammaln
        alpha = shape + failures
        count = np.maximum(self.failures, 1.0)
        rise = (gammaln(alpha + count) - gammaln(alpha)) / count - backend.xp.log(alpha)
        return Terms(terms.compensator, terms.log_intensity + rise)

    def _at_failures(self, xp: Any, terms: Terms) -> Array:
        if not self._counted.any():
            return xp.where(self.failure, terms.log_intensity, 0.0)
        counted = self.failures * terms.log_intensity - special.gammaln(self.failures + 1)
        return xp.where(self.failures > 0, counted, 0.0)

    def _after_repairs(self, backend: Backend, values: Values, latents: Values) -> State:
        xp = backend.xp
        changes = []
        for index, action in enumerate(self.process.actions):
            if (own := self._action == index).any():
                repair = np.where(own, self._of_repairs.repair, 0)
                factors = {n: latents[n][..., repair] for n in action.random if n in latents}
                changes.append((own, action.change(xp, {**values, **factors}, self._use)))

        def merged(part: str, otherwise: Array) -> Array:
            for own, change in changes:
                if getattr(change, part) is not None:
                    otherwise = xp.where(own, getattr(change, part), otherwise)
            return otherwise

        def running_sum(part: str) -> Array:
            if part not in self.process.parts:
                return None
            return backend.recur(self._carries, merged(part, np.zeros(len(self._carries))))

        log_speed = running_sum("log_speed")
        gain = self._elapsed
        if log_speed is not None:
            gain = xp.where(gain > 0, xp.exp(gather(log_speed, self._before)) * gain, 0.0)
        if not self.process.reduces_intensity:
            age = self._remaining(backend, gain, merged("age_factor", self._carries))
            return State(age, log_speed, running_sum("log_multiplier"))

        age = NUMPY.recur(self._carries, self._carries * self._elapsed)
        hazard = hazard_to_reduce(xp, self.process.baseline, values, age)
        factor = merged("intensity_factor", self._carries)
        remaining = self._remaining(backend, hazard - gather(hazard, self._before), factor)
        return State(age, reduction=hazard - remaining)

    def _remaining(self, backend: Backend, gain: Array, factor: Array) -> Array:
        """Sum what is left of all slices after each repair.

        Slices within the longest finite memory are followed one lag at a time. Older ones are
        reached only by effects of unlimited memory, so their sum is a plain recurrence.
        """
        xp = backend.xp
        unlimited = self._memory == math.inf
        lagged = factor * gain
        recent = []
        for lag in range(1, int(self._memory[~unlimited].max(initial=1))):
            recent.append(lagged)
            lagged = xp.where(self._memory > lag, factor, 1.0) * gather(lagged, self._before)
        carry = factor if unlimited.all() else xp.where(unlimited, factor, 1.0)
        return sum(recent, backend.recur(carry, lagged))
