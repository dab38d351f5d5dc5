"""A particle filter for each system, which integrates out what its repairs did.

Systems are independent given the parameters, so the product of their unbiased estimates is an
unbiased estimate of the likelihood. Arrays here are laid out by system, point and particle.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_maint.arrays import Array, Values, count_before
from bayes_maint.history.event_table import EventTable
from bayes_maint.jit import jit
from bayes_maint.likelihood.backend import Backend
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.lattice import QuantileTable, lattice
from bayes_maint.model.intensity import Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY, FRAILTY_SHAPE, Process
from bayes_maint.simulation.replay import replay
from bayes_maint.simulation.state import SystemState


class Smoothed(NamedTuple):
    """One draw, at each point, of all that is latent, given the whole history.

    `today` is the state after each system's last row, by point and then system. The `latents` are
    by point, and by row (NaN at other repairs) or, for the frailty, by system.
    """

    today: SystemState
    latents: dict[str, np.ndarray]


class ParticleFilter(Likelihood):
    """The likelihood with every latent integrated out, by Monte Carlo. It works in NumPy only."""

    is_exact = False

    def __init__(
        self,
        process: Process,
        events: EventTable,
        particles: int,
        rng: np.random.Generator,
        copies: int = 1,
    ) -> None:
        super().__init__(process, events, copies)
        events = self.events
        is_latent = np.isin(process.action_of(events.action), process.latent_actions)
        self.rng, self.particles = rng, particles if is_latent.any() else 1
        # Until a system's first latent repair all its particles agree, so one is enough.
        self.after_latent = count_before(events.first, is_latent) > 0
        self._with_latents = len(np.unique(events.system[self.after_latent]))
        self.failures_before = count_before(events.first, events.failures)[:, None, None]
        # Rows of one kind have the same levels, so their random factors have one distribution.
        system, levels = events.system % self.fleet_size, process.levels_of(events)
        self.kind, first = np.zeros(len(events), int), np.zeros(1, int)
        if process.poolings:
            columns = [
                0 * system if process.alike is None else process.alike[system],
                *levels.values(),
            ]
            _, first, kind = np.unique(columns, axis=1, return_index=True, return_inverse=True)
            self.kind = kind.ravel()
        self.kinds = system[first], process.levels_of(events, first)

    @property
    def width(self) -> int:
        """The cells that one point needs at a step; a long history's output counts for little."""
        cells = max(self.events.systems, self._with_latents * self.particles)
        return max(cells // 2, len(self.events) // 100, 1)

    def by_row(self, backend: Backend, draws: Draws, latents: Values | None = None) -> Array:
        """Estimate the log-likelihood of each interval at risk, given the system's past."""
        return _Pass(self, draws).log_density[self.rows].T

    def terms(self, draws: Draws) -> Terms:
        """Estimate the intensity of each interval at risk, given only what has been seen."""
        run = _Pass(self, draws, survival=True)
        log_survival = run.log_survival[self.rows].T
        return Terms(-log_survival, run.log_density[self.rows].T - log_survival)

    @np.errstate(all="ignore")
    def smooth(self, draws: Draws) -> Smoothed:
        """Filter to the end of the history, and follow one particle back."""
        return _Pass(self, draws, remember=True).trace_back()

    @np.errstate(all="ignore")
    def predict(self, draws: Draws, rows: np.ndarray) -> SystemState:
        """Draw the state at the start of these rows, given only the past; by point, then row."""
        fields = _Pass(self, draws, predicted=rows).predicted.swapaxes(1, 2)
        draw = np.arange(draws.count).repeat(len(rows))
        state = SystemState(self.process, draws, draw, fields.reshape(len(fields), -1))
        state.draw_frailty(np.tile(self.failures_before[rows, 0, 0], draws.count), self.rng)
        return state


class _Pass:
    """One replay of the history. Particles are resampled just before each latent repair."""

    def __init__(
        self,
        of: ParticleFilter,
        draws: Draws,
        survival: bool = False,
        remember: bool = False,
        predicted: Sequence[int] | np.ndarray = (),
    ) -> None:
        self._of, self._survival, self._remember = of, survival, remember
        process, events, systems = of.process, of.events, np.arange(of.events.systems)
        copy, member = np.divmod(systems[:, None, None], of.fleet_size)
        draw = np.arange(0, draws.count, of.copies)[:, None] + copy
        self._state = SystemState.new(process, draws, draw, member)
        by_kind = process.values(np, draws, np.arange(draws.count)[:, None], *of.kinds)
        self.log_density, self.log_survival = np.zeros((2, len(events), draw.shape[1]))
        self._tables = {
            name: QuantileTable(factor, by_kind, (draws.count, len(of.kinds[0])))
            for action in process.actions
            for name, factor in action.random.items()
        }
        self._rows_to_predict = np.asarray(predicted, int)
        self.predicted = np.zeros((len(self._state.fields), len(predicted), draw.shape[1]))
        self._ancestry: list[tuple[np.ndarray, np.ndarray, Values]] = []
        rows = np.flatnonzero(remember | events.has_follow_up | events.at_risk)
        self._sweep(rows[~of.after_latent[rows]], systems, 1, False)
        later = rows[of.after_latent[rows]]
        self._sweep(later, systems if remember else events.system[later], of.particles, remember)

    def _sweep(self, rows: np.ndarray, systems: np.ndarray, particles: int, to_end: bool) -> None:
        events, kept = self._of.events, np.unique(systems)
        state, self._unit = self._state.select(kept), np.searchsorted(kept, range(events.systems))
        self._state = replace(state, fields=np.repeat(state.fields, particles, axis=-1))
        self._weight, self._key = np.ones((2, *self._state.age.shape))
        for step in replay(self._state, events, rows, self._unit, self._propose, to_end):
            if len(self._rows_to_predict) and len(
                own := step[np.isin(step, self._rows_to_predict)]
            ):
                place = np.searchsorted(self._rows_to_predict, own)
                self.predicted[:, place] = self._one_particle(self._unit[events.system[own]])[1]
            if len(at_risk := step[events.at_risk[step]]):
                self._weigh(at_risk)

    def _weigh(self, rows: np.ndarray) -> None:
        of, state, events = self._of, self._state, self._of.events
        units = self._unit[events.system[rows]]
        terms = state.terms(units, events.length[rows, None, None])
        if of.process.frailty is not None:
            shape, so_far = state.values(units)[FRAILTY_SHAPE], state.cumulative_intensity[units]
            state.cumulative_intensity[units] += terms.compensator
            terms = terms.over_frailty(np, shape, of.failures_before[rows], so_far)
        log_density = np.where(events.failure[rows, None, None], terms.log_intensity, 0.0)
        log_density -= terms.compensator
        weight = self._weight[units]
        if self._survival:
            self.log_survival[rows] = _reweighted(weight, -terms.compensator)[1]
        self._weight[units], self.log_density[rows] = _reweighted(weight, log_density)
        # The intensity is what the future depends on, so it orders the particles well.
        self._key[units] = terms.log_intensity

    def _propose(self, index: int, rows: np.ndarray) -> Values:
        """Resample these rows' systems, and draw what the repairs did."""
        state, rng, action = self._state, self._of.rng, self._of.process.actions[index]
        if not action.latents:
            return {}
        units = self._unit[self._of.events.system[rows]]
        weight, parents = self._weight[units], np.argsort(self._key[units], axis=-1)
        _resample(state.fields, state.varying, units, weight, parents, rng.random(weight.shape[:2]))
        shares = zip(action.latents, lattice(weight.shape, len(action.latents), rng), strict=True)
        if action.renewal:
            levels = self._of.process.levels_of(self._of.events, rows[:, None, None])
            chance = action.change(np, state.values(units, levels)).chance_of_renewal
            drawn = {name: share < chance for name, share in shares}
        else:
            entry = state.draw[units] * len(self._of.kinds[0]) + self._of.kind[rows, None, None]
            drawn = {n: self._tables[n].quantiles(entry, x) for n, x in shares}
        self._weight[units] = weight
        if self._remember:
            self._ancestry.append((rows, parents.astype(np.int16), drawn))
        return drawn

    def _one_particle(self, units: Array) -> tuple[np.ndarray, np.ndarray]:
        """Choose a particle at each point by its weight; give its number and its fields."""
        weight = self._weight[units]
        chosen = (weight / self._of.rng.standard_exponential(weight.shape)).argmax(-1)[..., None]
        return chosen, np.take_along_axis(self._state.fields[:, units], chosen[None], -1)[..., 0]

    def trace_back(self) -> Smoothed:
        events, state, rng = self._of.events, self._state, self._of.rng
        frailty = state.draw_frailty(events.by_system(events.failures)[:, None, None], rng)
        chosen, fields = self._one_particle(slice(None))
        fields = fields.swapaxes(1, 2)
        today = replace(state, draw=state.draw.T.ravel(), fields=fields.reshape(len(fields), -1))
        latents = {}
        if state.process.frailty:
            latents[FRAILTY] = np.take_along_axis(frailty, chosen, -1)[..., 0].T
        for rows, parents, drawn in reversed(self._ancestry):
            own = chosen[events.system[rows]]
            for name, x in drawn.items():
                if name not in latents:
                    latents[name] = np.full(self.log_density.T.shape, np.nan)
                latents[name][:, rows] = np.take_along_axis(x, own, -1)[..., 0].T
            chosen[events.system[rows]] = np.take_along_axis(parents, own, -1)
        return Smoothed(today, latents)


def _reweighted(weight: np.ndarray, log_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Multiply weights and scale them to a mean of 1; give the log of the mean they had too."""
    log_factor = np.fmax(log_factor, -np.inf)
    highest = log_factor.max(axis=-1, keepdims=True)
    weight = weight * np.exp(log_factor - highest)
    mean = weight.mean(axis=-1, keepdims=True)
    return weight / mean, (highest + np.log(mean))[..., 0]


@jit
def _resample(
    fields: Array, varying: Array, units: Array, weight: Array, order: Array, offset: Array
) -> None:
    """Resample in place, systematically along `order`, which becomes each particle's parent."""
    particles = weight.shape[2]
    parents, held = np.empty(particles, np.int64), np.empty(particles)
    for i, unit in enumerate(units):
        for p in range(weight.shape[1]):
            own, mean = weight[i, p], weight[i, p].mean()
            rank, reached = 0, own[order[i, p, 0]]
            for k in range(particles):
                while reached < (k + offset[i, p]) * mean and rank < particles - 1:
                    rank += 1
                    reached += own[order[i, p, rank]]
                parents[k] = order[i, p, rank]
            for f in varying:
                for k in range(particles):
                    held[k] = fields[f, unit, p, parents[k]]
                for k in range(particles):
                    fields[f, unit, p, k] = held[k]
            for k in range(particles):
                order[i, p, k], own[k] = parents[k], mean
