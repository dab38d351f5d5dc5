"""The observed variable: each system's failure times, the last censored where watching ends."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from bayes_maint._compat import pm
from bayes_maint.arrays import Values, index_in_run, run_starts
from bayes_maint.errors import ModelError
from bayes_maint.graph.ops import PYTENSOR
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.model.process import FRAILTY
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import draw_events, new_fleet

OBSERVED = "failure_time"
SPELL = "spell"


def spell_labels(history: History) -> list[str]:
    """Label each spell by its system and its number there, as in ``T-07:3``."""
    system = events_of(history).system[events_of(history).spell_ends]
    numbers = index_in_run(run_starts(system)) + 1
    return [f"{history.systems[s]}:{n}" for s, n in zip(system, numbers, strict=True)]


class FailureTimes:
    """The joint law of the first few failure times of each system, as many as it has spells.

    A history has no fixed length, but this vector has, and its density at the observed times is
    the likelihood. A time past the end of watching is recorded as that end.
    """

    def __init__(self, likelihood: Likelihood, names: Sequence[str], latent: Sequence[str]) -> None:
        self._likelihood, self._names, self._latent = likelihood, names, latent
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
        shapes = ["()"] * len(self._names) + [f"(n{i})" for i in range(len(self._latent))]
        return pm.CustomDist(
            OBSERVED,
            *(variables[name] for name in (*self._names, *self._latent)),
            logp=self.logp,
            random=self.random,
            signature=",".join(shapes) + "->()",
            class_name="RepairProcess",
            observed=self.observed,
            dims=SPELL,
        )

    def logp(self, value: Any, *inputs: Any) -> Any:
        """Give each spell's log density, given the system's past."""
        if not isinstance(value, Constant) or value.data.shape != self.observed.shape:
            raise ModelError(
                f"The logp of {OBSERVED} needs a constant vector of {len(self.observed)} times, "
                "since their order among the PMs shapes the graph. For other data, call to_pymc."
            )
        values = {n: pt.squeeze(x) for n, x in zip(self._names, inputs, strict=False)}
        latents = {n: x[0] for n, x in zip(self._latent, inputs[len(values) :], strict=True)}
        if np.array_equal(value.data, self.observed):
            return pt.as_tensor(self._likelihood.by_spell(PYTENSOR, values, latents))
        if latents:
            raise ModelError(
                "The latents belong to the observed repairs. For others, call to_pymc."
            )
        return self._logp_of_other(value.data, values)

    def _logp_of_other(self, times: np.ndarray, values: Values) -> Any:
        failed = times < self._end
        events = self._design.with_events(
            self._system[failed], times[failed], np.full(failed.sum(), CORRECTIVE)
        )
        ordered = run_starts(self._system) | (times > np.roll(times, 1)) | ~failed
        if not ordered.all() or (times > self._end).any() or events.failure.sum() < failed.sum():
            return pt.full(times.shape, -np.inf)
        other = type(self._likelihood)(self._likelihood.process, events)
        slots = self._slots(events.system[events.spell_ends])
        return pt.zeros(times.shape)[slots].set(other.by_spell(PYTENSOR, values))

    def random(self, *inputs: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        """Simulate every system from new, under the history's PMs, starts and ends."""
        shape = (*(size or self.observed.shape)[:-1], 1)
        copies, systems = int(np.prod(shape)), self._design.systems
        given = dict(zip((*self._names, *self._latent), inputs, strict=True))
        values = {n: np.broadcast_to(given[n], shape).ravel() for n in self._names}
        latents = {n: np.broadcast_to(given[n], (*shape, given[n].shape[-1])) for n in self._latent}
        process = self._likelihood.process
        frailty = latents.pop(FRAILTY).ravel() if FRAILTY in latents else None
        outcome = draw_events(
            new_fleet(process, values, systems, copies, rng, frailty),
            self._design.repeated(copies),
            rng,
            known=dict(self._by_use({n: x.reshape(copies, -1) for n, x in latents.items()})),
        )
        times = np.tile(self._end, (copies, 1))
        # Failures that outran the clock all fall at the moment of the explosion.
        for unit in np.flatnonzero(outcome.exploded):
            moment = outcome.time[np.searchsorted(outcome.system, unit, side="right") - 1]
            times[unit // systems, self._system == unit % systems] = moment
        times[outcome.system // systems, self._slots(outcome.system)] = outcome.time
        return times.reshape(*shape[:-1], -1)

    def _by_use(self, latents: Values) -> Iterator[tuple[str, np.ndarray]]:
        """Give a system's k-th simulated repair the factor of its k-th observed one."""
        process, events = self._likelihood.process, self._likelihood.events
        for index, action in enumerate(process.actions):
            for name in action.random:
                system = events.system[process.rows_of(index, events)]
                use = index_in_run(run_starts(system))
                table = np.full((len(latents[name]), len(self._spells), use.max() + 2), np.nan)
                table[:, system, use] = latents[name]
                yield name, table.reshape(-1, table.shape[-1])

    def _slots(self, system: np.ndarray) -> np.ndarray:
        first = np.cumsum(self._spells) - self._spells
        return first[system % len(first)] + index_in_run(run_starts(system))
