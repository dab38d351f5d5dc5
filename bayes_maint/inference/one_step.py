"""One-step-ahead predictions: each gap between failures, given the system's recorded past."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_maint.arrays import Array, count_before, run_ends, run_starts
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.marginal import filtered
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import Noise, Simulation, Step
from bayes_maint.simulation.state import SystemState

GAP = "gap"
_JITTER = 1e-9  # Of a censored gap: far above rounding, and below any clock's resolution.
_LONGEST = 10  # Times the greatest age observed: a gap with no end of its own is censored there.


def predicted_gaps(
    bound: BoundModel, draws: Draws, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give each spell's gap, and by draw one predicted under the same PMs and end of observation.

    Censored gaps would tie, and a PIT must rank ties at random, so each is moved by a hair.
    """
    events = bound.events
    at_risk = np.flatnonzero(events.at_risk)
    first = at_risk[np.append(0, np.searchsorted(at_risk, events.spell_ends[:-1]) + 1)]
    design, start, system = Design.of(events), events.start[first], events.system[first]
    plan = replace(design.plan, stop=np.minimum(design.plan.stop, _LONGEST * bound.horizon))
    limit = np.where(np.isfinite(design.most_failures), np.inf, events.exit_age)
    limit = np.minimum(limit, _LONGEST * bound.horizon)[system] - start
    row = np.searchsorted(plan.system + 1j * plan.stop, system + 1j * start, side="right")

    def recorded(end: np.ndarray, failed: np.ndarray) -> np.ndarray:
        return np.where(failed, end - start, limit * (1 + _JITTER * rng.random(end.shape)))

    parts = []
    for state in filtered(bound.process, events, draws, first, rng):
        copies = len(state) // len(first)
        onward = _Onward(plan, np.tile(row, copies))
        run = Simulation(state, onward, _PlannedLevels(bound, onward, rng), most_events=np.inf)
        run.time[:] = np.tile(start, copies)
        run.finish()
        parts.append(recorded(run.time.reshape(copies, -1), run.failures.reshape(copies, -1) > 0))
    return recorded(events.stop[events.spell_ends], events.failure[events.spell_ends]), np.vstack(
        parts
    )


def predicted_counts(bound: BoundModel, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Give, by draw, each period's count given the system's earlier counts."""
    likelihood, events = bound.recurrence, bound.events
    (mean,) = likelihood.batched(
        lambda own: [likelihood.spell_sums(NUMPY, likelihood.given_frailty(NUMPY, own, {})[0])],
        draws,
    )
    if bound.process.frailty:
        system = events.system[events.spell_ends]
        first, draw = run_starts(system), np.arange(draws.count)[:, None]
        shape = bound.process.values(np, draws, draw, system)[FRAILTY_SHAPE]
        alpha = shape + count_before(first, events.failures[events.spell_ends])
        beta = shape + NUMPY.recur(1.0 - first, mean) - mean
        mean = mean * rng.standard_gamma(alpha, mean.shape) / beta
    return np.asarray(rng.poisson(mean))


class _Onward:
    """The `Plan` that takes each unit on from its own `row` of a table, until it first fails."""

    def __init__(self, plan: EventTable, row: np.ndarray) -> None:
        self.plan, self.row, self._is_last = plan, row, run_ends(plan.system)

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        row = self.row[units]
        return self.plan.stop[row], self.plan.at_risk[row], self.plan.action[row]

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        goes_on = ~step.failed & ~(step.stopped & self._is_last[self.row[step.units]])
        self.row[step.units] += step.stopped & goes_on
        return goes_on


class _PlannedLevels(Noise):
    """Gives each planned repair the level that the record has for it."""

    def __init__(self, bound: BoundModel, onward: _Onward, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._onward, self._table = onward, bound.process.without_paths().split(onward.plan)

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Array:
        levels = state.process.levels_of(self._table, self._onward.row[units])
        return state.draw_repairs(index, units, units.shape, self.rng, levels)
