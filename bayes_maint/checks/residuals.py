"""Residuals: the compensator of each spell, given only what had been seen before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.arrays import count_before, index_in_run, run_starts
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.marginal import marginal_likelihood
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process


@dataclass(frozen=True)
class Residuals:
    """The compensator of each interval at risk, for one or more copies of a fleet."""

    likelihood: Likelihood
    by_row: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        process: Process,
        events: EventTable,
        draws: Draws,
        rng: np.random.Generator,
    ) -> Residuals:
        """Work them out with every latent integrated out, at a draw for each copy."""
        likelihood = marginal_likelihood(process, events, rng, copies=draws.count)
        return cls(likelihood, np.ravel(likelihood.terms(draws).compensator))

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
        """The number of PMs before each interval at risk."""
        events = self.likelihood.events
        is_pm = events.action > CORRECTIVE
        before = count_before(events.first, is_pm)
        return before[self.likelihood.rows]

    def by_copy(self, of_spells: np.ndarray, fill: float) -> np.ndarray:
        """Lay values out in a row for each copy, with at least one filler at its end."""
        index = index_in_run(run_starts(self.copy))
        table = np.full((self.likelihood.copies, index.max() + 2), fill)
        table[self.copy, index] = of_spells
        return table
