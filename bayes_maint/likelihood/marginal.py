"""The one place that chooses how latents are integrated out: exactly, or by a particle filter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.by_system import BySystem
from bayes_maint.likelihood.particle_filter import ParticleFilter, Smoothed
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.likelihood.renewals import HiddenRenewals
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY, Process
from bayes_maint.simulation.replay import replay
from bayes_maint.simulation.state import SystemState

PARTICLES = 32  # Enough for one interval's figure; a whole likelihood's are `tuned_likelihood`'s.
_FEWEST_PARTICLES, MOST_PARTICLES = 8, 256  # Fewer make no lattice; more leave too few points.
_WANTED_VARIANCE = 0.6  # Of the log-likelihood: about the least work for an error (Tran et al.).
_DECAY = 1.5  # The variance falls with about this power of the particles, on a lattice.
_PROBES, _REPEATS = 16, 3  # These measure the variance to about a quarter.
_ROWS_A_SYSTEM = 6  # A system's state and parameters take about as much memory as so many rows.
_CELLS_TO_SMOOTH = 10_000_000  # Every particle's ancestry is kept: about 200 MB.


def conditional_latents(process: Process) -> list[str]:
    """Name the latents that no formula integrates out, which the PyMC model therefore holds."""
    # The frailty ties a system's hidden renewals together, so both cannot be summed out.
    tied = process.frailty and any(action.renewal for action in process.actions)
    return [name for action in process.actions for name in action.random] + (
        [FRAILTY] if tied else []
    )


def conditional_likelihood(process: Process, events: EventTable, copies: int = 1) -> Likelihood:
    """Give the exact likelihood given `conditional_latents`, or with those at their means."""
    if any(action.renewal for action in process.actions):
        return HiddenRenewals(process, events, copies)
    return BySystem(process, events) if copies == 1 else Recurrence(process, events, copies)


def marginal_likelihood(
    process: Process,
    events: EventTable,
    rng: np.random.Generator,
    particles: int = PARTICLES,
    copies: int = 1,
) -> Likelihood:
    """Give the likelihood with every latent integrated out: exact, if it can be."""
    if conditional_latents(process):
        return ParticleFilter(process, events, particles, rng, copies)
    return conditional_likelihood(process, events, copies)


def tuned_likelihood(
    process: Process, events: EventTable, typical: Draws, rng: np.random.Generator, most: int
) -> Likelihood:
    """Give the cheapest marginal likelihood that is precise enough at these draws."""
    trial = marginal_likelihood(process, events, rng)
    if trial.is_exact:
        return trial
    repeated = typical.thinned(_PROBES).take(np.arange(_PROBES).repeat(_REPEATS))
    with np.errstate(invalid="ignore"):
        variances = trial.log_likelihood(repeated).reshape(-1, _REPEATS).var(axis=1, ddof=1)
    # One stray draw must not set the particles of all.
    variance = np.fmin(variances, 5 * np.median(np.fmin(variances, 1e6))).mean()
    wanted = PARTICLES * (variance / _WANTED_VARIANCE) ** (1 / _DECAY)
    particles = int(np.clip(wanted, _FEWEST_PARTICLES, most))
    return marginal_likelihood(process, events, rng, particles)


def smoothed(
    process: Process,
    events: EventTable,
    draws: Draws,
    rng: np.random.Generator,
    particles: int = PARTICLES,
) -> Iterator[Smoothed]:
    """Draw the latents and today's state at each draw, a chunk of draws at a time."""
    smoother = ParticleFilter(process, events, particles, rng)
    return map(smoother.smooth, _in_chunks(draws, len(smoother.events), smoother.particles))


def states_today(
    process: Process,
    events: EventTable,
    draws: Draws,
    rng: np.random.Generator,
    remembered: Callable[[int, np.random.Generator], tuple[Array, Array]] | None = None,
) -> Iterator[SystemState]:
    """Draw the state after each system's last row, by draw and then system, a chunk at a time.

    Without latents nothing is weighed, and a frailty needs only each system's totals. Where these
    are discounted, `remembered` gives the failures and the share of the compensator that count.
    """
    if process.latent_actions:
        yield from (found.today for found in smoothed(process, events, draws, rng))
        return
    totals = BySystem(process, events) if process.frailty else None
    systems = np.arange(events.systems)
    events, failures = process.without_paths().split(events), events.by_system(events.failures)
    for chunk in _in_chunks(draws, max(len(events), _ROWS_A_SYSTEM * events.systems)):
        draw = np.tile(np.arange(chunk.count), (events.systems, 1))
        state = SystemState.new(process, chunk, draw, systems[:, None])
        for _ in replay(state, events, np.arange(len(events)), systems, lambda *_: {}, to_end=True):
            pass
        state.catch_up()
        counted, share = remembered(chunk.count, rng) if remembered else (failures[:, None], 1.0)
        if totals:
            state.cumulative_intensity[:] = share * totals.by_system(chunk).compensator.T
        state.draw_frailty(counted, rng)
        fields = state.fields.swapaxes(1, 2).reshape(len(state.fields), -1)
        yield replace(state, draw=draw.T.ravel(), fields=fields)


def filtered(
    process: Process, events: EventTable, draws: Draws, rows: np.ndarray, rng: np.random.Generator
) -> Iterator[SystemState]:
    """Draw the state at the start of these rows given the past, a chunk of draws at a time."""
    predictor = ParticleFilter(process, events, PARTICLES, rng)
    return (
        predictor.predict(chunk, rows)
        for chunk in _in_chunks(draws, len(predictor.events), predictor.particles)
    )


def _in_chunks(draws: Draws, rows: int, particles: int = 1) -> Iterator[Draws]:
    step = max(1, _CELLS_TO_SMOOTH // (max(particles, 8) * rows))
    for start in range(0, draws.count, step):
        yield draws.take(np.arange(start, min(start + step, draws.count)))
