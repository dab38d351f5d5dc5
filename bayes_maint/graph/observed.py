"""The observed variable: each system's failure times, the last censored where observation ends."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from bayes_maint._compat import pm
from bayes_maint.arrays import Values, index_in_run, run_starts
from bayes_maint.errors import ModelError
from bayes_maint.graph.coords import dimension
from bayes_maint.graph.latents import frailty_shape
from bayes_maint.graph.ops import PYTENSOR
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.labels import COUNTS, OBSERVED, SPELL, SYSTEM, observed_data
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.marginal import conditional_likelihood
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import AsRecorded, Simulation
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable


def register_counts(likelihood: Recurrence, variables: Values) -> Any:
    """Add the counts of periods to the current model: Poisson, given each system's frailty."""
    process = likelihood.process
    events = likelihood.events
    frailty = {}
    if process.frailty:
        shape = frailty_shape(process, variables, events.systems)
        frailty[FRAILTY] = pm.Gamma(FRAILTY, alpha=shape, beta=shape, dims=dimension(SYSTEM))
    terms = likelihood.given_frailty(PYTENSOR, process.point(variables), frailty)
    mean = likelihood.spell_sums(PYTENSOR, terms.compensator)
    return pm.Poisson(COUNTS, mean, observed=observed_data(events)[1], dims=dimension(SPELL))


class FailureTimes:
    """The joint law of the first few failure times of each system, as many as it has spells.

    A history has no fixed length, but this vector has, and its density at the observed times is
    the likelihood. A time past the end of observation is recorded as that end.
    """

    def __init__(self, likelihood: Likelihood, names: Sequence[str], latent: Sequence[str]) -> None:
        self._likelihood = likelihood
        self._names = names
        self._latent = latent
        events = likelihood.events
        design = Design.of(events)
        self.observed = events.stop[events.spell_ends]
        self._system = events.system[events.spell_ends]
        self._spells = np.bincount(self._system, minlength=design.systems)
        to_failure = np.isfinite(design.most_failures)
        self._end = np.where(to_failure, np.inf, events.stop[events.last_at_risk])[self._system]
        self._design = dataclasses.replace(design, most_failures=np.maximum(self._spells, 1.0))

    def register(self, variables: Values) -> Any:
        """Add the observed variable to the current model."""
        names = (*self._names, *self._latent)
        shapes = [f"(n{i})" if self._is_vector(name) else "()" for i, name in enumerate(names)]
        return pm.CustomDist(
            OBSERVED,
            *(variables[name] for name in names),
            logp=self.logp,
            random=self.random,
            signature=",".join(shapes) + "->()",
            class_name="RepairProcess",
            observed=self.observed,
            dims=dimension(SPELL),
        )

    def logp(self, value: Any, *inputs: Any) -> Any:
        """Give each spell's log density, given the system's past."""
        if not isinstance(value, Constant) or value.data.shape != self.observed.shape:
            raise ModelError(
                f"The logp of {OBSERVED} needs a constant vector of {len(self.observed)} times, "
                "since their order among the PMs shapes the graph. For other data, call to_pymc."
            )
        given = zip((*self._names, *self._latent), inputs, strict=True)
        values = {n: x[0] if self._is_vector(n) else pt.squeeze(x) for n, x in given}
        latents = {name: values.pop(name) for name in self._latent}
        point = self._likelihood.process.point(values)
        if np.array_equal(value.data, self.observed):
            return pt.as_tensor(self._likelihood.by_spell(PYTENSOR, point, latents))
        if latents:
            raise ModelError(
                "The latents belong to the observed repairs. For others, call to_pymc."
            )
        return self._logp_of_other(value.data, point)

    def _logp_of_other(self, times: np.ndarray, point: Draws) -> Any:
        failed = times < self._end
        events = self._design.with_events(
            self._system[failed], times[failed], np.full(failed.sum(), CORRECTIVE)
        )
        ordered = run_starts(self._system) | (times > np.roll(times, 1)) | ~failed
        if not ordered.all() or (times > self._end).any() or events.failure.sum() < failed.sum():
            return pt.full(times.shape, -np.inf)
        other = conditional_likelihood(self._likelihood.process, events)
        slots = self._slots(events.system[events.spell_ends])
        return pt.zeros(times.shape)[slots].set(other.by_spell(PYTENSOR, point))

    def random(self, *inputs: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        """Simulate every system from new, under the history's PMs, starts and ends."""
        shape = (*(size or self.observed.shape)[:-1], 1)
        copies = int(np.prod(shape))
        systems = self._design.systems
        values = {}
        for name, x in zip((*self._names, *self._latent), inputs, strict=True):
            own = x.shape[-1:] if self._is_vector(name) else ()
            values[name] = np.broadcast_to(x, (*shape, *own)).reshape(copies, *own)
        latents = {n: values.pop(n) for n in self._latent}
        process = self._likelihood.process
        state = SystemState.new_fleets(process, Draws(copies, values, {}), systems)
        if FRAILTY in latents:
            state.scale(latents[FRAILTY].ravel())
        else:
            state.draw_frailty(0, rng)
        timetable = Timetable(self._design.repeated(copies))
        run = Simulation(state, timetable, _GivenFactors(self._likelihood, latents, rng))
        unit, time, _ = timetable.record(run)
        times = np.tile(self._end, (copies, 1))
        # Failures that outran the clock all fall at the moment of the explosion.
        for lost in np.flatnonzero(run.ran_away):
            moment = time[np.searchsorted(unit, lost, side="right") - 1]
            times[lost // systems, self._system == lost % systems] = moment
        times[unit // systems, self._slots(unit)] = time
        return times.reshape(*shape[:-1], -1)

    def _is_vector(self, name: str) -> bool:
        process = self._likelihood.process
        return name in (*self._latent, *process.poolings) or bool(process.parameters[name].dims)

    def _slots(self, system: np.ndarray) -> np.ndarray:
        first = np.cumsum(self._spells) - self._spells
        return first[system % len(first)] + index_in_run(run_starts(system))


class _GivenFactors(AsRecorded):
    """Gives a system's k-th simulated repair the factors of its k-th observed one, if any."""

    def __init__(self, likelihood: Likelihood, latents: Values, rng: np.random.Generator) -> None:
        super().__init__(rng)
        process = likelihood.process
        events = likelihood.events
        self._latents = latents
        systems = (events.system[process.rows_of(i, events)] for i in range(len(process.actions)))
        self._edges = [np.searchsorted(x, np.arange(events.systems + 1)) for x in systems]

    def latents(self, state: SystemState, index: int, units: np.ndarray, use: np.ndarray) -> Values:
        drawn = super().latents(state, index, units, use)
        edges = self._edges[index]
        copy, system = np.divmod(units, len(edges) - 1)
        repair = edges[system] + use
        seen = repair < edges[system + 1]
        for name in drawn.keys() & self._latents.keys():
            drawn[name][seen] = self._latents[name][copy[seen], repair[seen]]
        return drawn
