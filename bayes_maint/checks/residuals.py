"""Residuals: the compensator of each spell, given only what had been seen before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.history.timeline import CORRECTIVE, Timeline, place_in_run, run_starts
from bayes_maint.process.arrays import NUMPY, Values
from bayes_maint.process.likelihood import Likelihood
from bayes_maint.process.particles import ParticleFilter
from bayes_maint.process.posed import exact_route
from bayes_maint.process.process import Process

_PARTICLES = 32


@dataclass(frozen=True)
class Residuals:
    """The compensator of each watched interval, for one or more copies of a fleet."""

    route: Likelihood
    by_row: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        process: Process,
        timeline: Timeline,
        copies: int,
        values: Values,
        rng: np.random.Generator,
    ) -> Residuals:
        """Work them out with every latent integrated out. Values are scalars, or by copy."""
        route = (
            ParticleFilter(process, timeline, _PARTICLES, rng, copies)
            if process.needs_filter
            else exact_route(process, timeline, copies)
        )
        return cls(route, np.ravel(route.terms(NUMPY, {**process.fixed, **values}).compensator))

    def balanced(self) -> Residuals:
        """Scale each copy so that its compensator totals its failures, as at an exact maximum."""
        route = self.route
        copy = route.timeline.system[route.rows] // route.fleet_size
        with np.errstate(all="ignore"):
            factor = self.failures / np.bincount(copy, self.by_row)
            return Residuals(route, self.by_row * factor[copy])

    @cached_property
    def by_spell(self) -> np.ndarray:
        """The compensator of each spell: Exp(1) under the model, censored unless it `failed`."""
        return self.route.spell_sums(NUMPY, self.by_row)

    @cached_property
    def failed(self) -> np.ndarray:
        """Whether each spell ends in a failure."""
        return self.route.timeline.failure[self.route.timeline.spell_ends]

    @cached_property
    def system(self) -> np.ndarray:
        """Each spell's system, numbered on through the copies."""
        return self.route.timeline.system[self.route.timeline.spell_ends]

    @cached_property
    def copy(self) -> np.ndarray:
        """Each spell's copy."""
        return self.system // self.route.fleet_size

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
        timeline = self.route.timeline
        is_pm = timeline.action > CORRECTIVE
        before = NUMPY.recur(1.0 - run_starts(timeline.system), is_pm) - is_pm
        return before[self.route.rows].astype(int)

    def by_copy(self, of_spells: np.ndarray, fill: float) -> np.ndarray:
        """Lay values out in a row for each copy, with at least one filler at its end."""
        place = place_in_run(run_starts(self.copy))
        table = np.full((self.route.copies, place.max() + 2), fill)
        table[self.copy, place] = of_spells
        return table
