"""Residuals: the compensator of each spell, given only what had been seen before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.arrays import Values, index_in_run, run_starts
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.bound import exact_likelihood
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.model.process import Process

_PARTICLES = 32


@dataclass(frozen=True)
class Residuals:
    """The compensator of each watched interval, for one or more copies of a fleet."""

    likelihood: Likelihood
    by_row: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        process: Process,
        events: EventTable,
        copies: int,
        values: Values,
        rng: np.random.Generator,
    ) -> Residuals:
        """Work them out with every latent integrated out. Values are scalars, or by copy."""
        likelihood = (
            ParticleFilter(process, events, _PARTICLES, rng, copies)
            if process.needs_filter
            else exact_likelihood(process, events, copies)
        )
        return cls(
            likelihood, np.ravel(likelihood.terms(NUMPY, {**process.fixed, **values}).compensator)
        )

    def balanced(self) -> Residuals:
        """Scale each copy so that its compensator totals its failures, as at an exact maximum."""
        likelihood = self.likelihood
        copy = likelihood.events.system[likelihood.rows] // likelihood.fleet_size
        with np.errstate(all="ignore"):
            factor = self.failures / np.bincount(copy, self.by_row)
            return Residuals(likelihood, self.by_row * factor[copy])

    @cached_property
    def by_spell(self) -> np.ndarray:
        """The compensator of each spell: Exp(1) under the model, censored unless it `failed`."""
        return self.likelihood.spell_sums(NUMPY, self.by_row)

    @cached_property
    def failed(self) -> np.ndarray:
        """Whether each spell ends in a failure."""
        return self.likelihood.events.failure[self.likelihood.events.spell_ends]

    @cached_property
    def system(self) -> np.ndarray:
        """Each spell's system, numbered on through the copies."""
        return self.likelihood.events.system[self.likelihood.events.spell_ends]

    @cached_property
    def copy(self) -> np.ndarray:
        """Each spell's copy."""
        return self.system // self.likelihood.fleet_size

    @cached_property
    def failures(self) -> np.ndarray:
        """Each copy's number of failures."""
        return np.bincount(self.copy, self.failed).astype(int)

    @cached_property
    def sound(self) -> np.ndarray:
        """Whether each copy is possible at its values."""
        return np.isfinite(np.bincount(self.copy, self.by_spell))

    @property
    def pm_cycle(self) -> np.ndarray:
        """The number of PMs before each watched interval."""
        events = self.likelihood.events
        is_pm = events.action > CORRECTIVE
        before = NUMPY.recur(1.0 - run_starts(events.system), is_pm) - is_pm
        return before[self.likelihood.rows].astype(int)

    def by_copy(self, of_spells: np.ndarray, fill: float) -> np.ndarray:
        """Lay values out in a row for each copy, with at least one filler at its end."""
        index = index_in_run(run_starts(self.copy))
        table = np.full((self.likelihood.copies, index.max() + 2), fill)
        table[self.copy, index] = of_spells
        return table
