"""A particle filter for each system, which integrates out what its repairs did.

Systems are independent given the parameters, so the product of their unbiased estimates is an
unbiased estimate of the likelihood. Arrays here are laid out by system, particle and point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from bayes_maint.arrays import Array, Values, index_in_run, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY, Backend
from bayes_maint.likelihood.base import Likelihood, Terms
from bayes_maint.likelihood.strata import Strata
from bayes_maint.model.process import FRAILTY, FRAILTY_SHAPE, Process
from bayes_maint.model.random_effects import integrate_frailty
from bayes_maint.simulation.state import SystemState


@dataclass(frozen=True)
class Track:
    """One draw, at each point, of all that is hidden, given the whole history.

    Attributes
    ----------
    today : Fleet
        The state after each system's last row, by system and then point.
    drawn : dict of str to ndarray
        By point, and by row (NaN at other repairs) or, for the frailty, by system.
    """

    today: SystemState
    drawn: dict[str, np.ndarray]


class ParticleFilter(Likelihood):
    """The likelihood with every latent integrated out, by Monte Carlo. It works in NumPy only."""

    def __init__(
        self,
        process: Process,
        events: EventTable,
        particles: int,
        rng: np.random.Generator,
        copies: int = 1,
    ) -> None:
        super().__init__(process, events, copies)
        self._rng, first = rng, run_starts(events.system)
        self._index = process.action_of(events.action)
        hides = np.isin(self._index, process.latent_actions)
        # Until a system's first hidden repair all its particles agree, so one is enough.
        self._unsure = NUMPY.recur(1.0 - first, hides) > 0
        self.particles = particles if hides.any() else 1
        self._place_before = np.where(first, -1, np.roll(self._index, 1))
        self._unsure_before = ~first & np.roll(self._unsure, 1)
        self._failures_before = NUMPY.recur(1.0 - first, events.failure) - events.failure

    @property
    def width(self) -> int:
        """The size of the largest array that one point of parameters needs."""
        return len(self.events.last_at_risk) * self.particles // 2 + 1

    def by_row(self, backend: Backend, values: Values, latents: Values | None = None) -> Array:
        """Estimate the log-likelihood of each watched interval, given the system's past."""
        return self._log_density(np, self.terms(backend, values))

    def terms(self, backend: Backend, values: Values) -> Terms:
        """Estimate the intensity of each watched interval, given only what has been seen."""
        events = self.events
        run = _Run(self, values, np.flatnonzero(events.has_follow_up | events.at_risk))
        return Terms(run.compensator[self.rows].T, run.log_intensity[self.rows].T)

    def track(self, values: Values) -> Track:
        """Filter to the end of the history, and follow one particle back."""
        return _Run(self, values, np.arange(len(self.events)), remember=True).track()


class _Run:
    """One pass over some rows. Each step applies the repair before a row, then runs the row."""

    def __init__(
        self, of: ParticleFilter, values: Values, rows: np.ndarray, remember: bool = False
    ) -> None:
        self._of, events = of, of.events
        systems = np.arange(events.systems)
        copy, member = np.divmod(systems, of.fleet_size)
        points = max((len(x) for x in values.values() if np.ndim(x)), default=1)
        laid_out = {
            name: (x.T[copy] if x.shape[-1] > 1 else x.T)[:, None] if np.ndim(x) else x
            for name, x in values.items()
        }
        log_ratio = of.process.log_rate_ratio(laid_out, member[:, None, None])
        self._fleet = SystemState.new(of.process, laid_out, (len(systems), 1, points), log_ratio)
        self.compensator, self.log_intensity = np.zeros((2, len(events), points))
        self._log_weight = np.zeros(self._fleet.age.shape)
        self._memory: list[tuple[str | None, np.ndarray, np.ndarray]] | None = (
            [] if remember else None
        )

        # Copies have values of their own, and a table for each would cost more than it saves.
        self._strata = {
            name: Strata(random_effect, action.hyperparameters(name, laid_out), points)
            for action in (of.process.actions if of.copies == 1 else ())
            for name, random_effect in action.random.items()
        }
        self._unit = systems
        self._sweep(rows[~of._unsure_before[rows]])
        later = rows[of._unsure_before[rows]]
        if not remember:
            kept = np.unique(events.system[later])
            self._fleet, self._unit = self._fleet.select(kept), np.searchsorted(kept, systems)
        fields = np.repeat(self._fleet.fields, of.particles, axis=2)
        self._fleet = SystemState(of.process, self._fleet.values, fields)
        self._log_weight = np.zeros(self._fleet.age.shape)
        self._sweep(later)

    def _sweep(self, rows: np.ndarray) -> None:
        events = self._of.events
        depth = index_in_run(run_starts(events.system[rows]))
        in_steps = np.split(
            rows[np.argsort(depth, kind="stable")], np.cumsum(np.bincount(depth))[:-1]
        )
        for step in in_steps:
            self._repair(step[self._of._place_before[step] >= 0] - 1)
            if len(at_risk := step[events.at_risk[step]]):
                self._weigh(at_risk)
            self._fleet.run(self._unit[events.system[step]], events.length[step, None, None])

    def _repair(self, rows: np.ndarray) -> None:
        of = self._of
        for index in np.unique(of._index[rows]):
            own = rows[of._index[rows] == index]
            known = {
                name: self._strata[name].draw(len(own), of.particles, of._rng)
                for name in of.process.actions[index].random
                if name in self._strata
            }
            drawn = self._fleet.repair(self._unit[of.events.system[own]], index, of._rng, known)
            if self._memory is not None:
                self._memory += [(name, own, x) for name, x in drawn.items()]

    def _weigh(self, rows: np.ndarray) -> None:
        of, fleet = self._of, self._fleet
        units = self._unit[of.events.system[rows]]
        compensator, log_intensity = vars(
            fleet.terms(units, of.events.length[rows, None, None])
        ).values()
        if of.process.frailty is not None:
            shape, cumulative_intensity = (
                fleet.own_values(units)[FRAILTY_SHAPE],
                fleet.cumulative_intensity[units],
            )
            fleet.cumulative_intensity[units] += compensator
            compensator, log_intensity = integrate_frailty(
                np,
                shape,
                of._failures_before[rows, None, None],
                cumulative_intensity,
                compensator,
                log_intensity,
            )
        if fleet.age.shape[1] == 1:
            self.compensator[rows], self.log_intensity[rows] = (
                compensator[:, 0],
                log_intensity[:, 0],
            )
            return
        survived, log_survival = _normalised(self._log_weight[units] - compensator)
        failed, self.log_intensity[rows] = _normalised(survived + log_intensity)
        self.compensator[rows] = -log_survival
        log_weight = np.where(of.events.failure[rows, None, None], failed, survived)
        parents = _resample(fleet.fields, units, log_weight, of._rng.random(log_survival.shape))
        self._log_weight[units] = log_weight
        if self._memory is not None:
            self._memory.append((None, rows, parents))

    def track(self) -> Track:
        of, events, fleet = self._of, self._of.events, self._fleet
        last = np.flatnonzero(np.append(run_starts(events.system)[1:], True))
        self._repair(last[of._index[last] >= 0])
        failures = np.bincount(events.system, events.failure)[:, None, None]
        frailty = fleet.draw_frailty(failures, of._rng)

        chosen = (self._log_weight + of._rng.gumbel(size=self._log_weight.shape)).argmax(
            1, keepdims=True
        )
        systems, _, points = chosen.shape
        today = SystemState(
            of.process,
            {
                n: np.broadcast_to(x, chosen.shape).ravel() if np.ndim(x) else x
                for n, x in fleet.values.items()
            },
            np.take_along_axis(fleet.fields, chosen[None], 2).reshape(-1, systems * points),
        )
        drawn = (
            {FRAILTY: np.take_along_axis(frailty, chosen, 1)[:, 0].T} if np.ndim(frailty) else {}
        )
        for name, rows, held in reversed(self._memory or []):
            own = np.take_along_axis(held, chosen[events.system[rows]], 1)
            if name is None:
                chosen[events.system[rows]] = own
                continue
            if name not in drawn:
                drawn[name] = np.full((points, len(events)), np.nan)
            drawn[name][:, rows] = own[:, 0].T
        return Track(today, drawn)


def _normalised(log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale weights to a mean of 1 over the particles, and give the log of the mean they had."""
    log_weight = np.fmax(log_weight, -np.inf)
    highest = log_weight.max(axis=1, keepdims=True)
    log_mean = highest + np.log(np.exp(log_weight - highest).mean(axis=1, keepdims=True))
    return log_weight - log_mean, log_mean[:, 0]


@numba.njit(cache=True, nogil=True)
def _resample(
    fields: np.ndarray, units: np.ndarray, log_weight: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """Resample in place, systematically, wherever under half the particles carry the weight."""
    count, particles, points = log_weight.shape
    parents = np.empty(log_weight.shape, np.int32)
    weight, held = np.empty(particles), np.empty(particles)
    for i in range(count):
        for p in range(points):
            squares = 0.0
            for k in range(particles):
                parents[i, k, p] = k
                weight[k] = np.exp(log_weight[i, k, p])
                squares += weight[k] ** 2
            if not squares > 2 * particles:
                continue
            parent, reached = 0, weight[0]
            for k in range(particles):
                while reached < k + offset[i, p] and parent < particles - 1:
                    parent += 1
                    reached += weight[parent]
                parents[i, k, p], log_weight[i, k, p] = parent, 0.0
            for field in fields:
                for k in range(particles):
                    held[k] = field[units[i], parents[i, k, p], p]
                for k in range(particles):
                    field[units[i], k, p] = held[k]
    return parents
