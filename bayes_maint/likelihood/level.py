"""The baseline's level, and the better coordinate that stands in for it.

The level (``scale`` or ``log_rate``) only multiplies the baseline. The data fix the total
compensator near the count of failures whatever the other parameters are, so z, its logarithm, is
nearly independent of them, while the level itself lies on a thin curved ridge. Samplers move in
z, and maximum likelihood sets it to the log of the count. With repeats, z is that of the baseline's
part, which the data fix nearly as well, though no longer in closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.likelihood.base import finite_or_impossible
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.model.intensity import Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.parameters import Interval

_HUGE = np.float64(1e300)  # Close to the greatest float.


@dataclass(frozen=True)
class Level:
    """The likelihood as a function of the level, at given values of the other parameters.

    z = power (level - origin), with the level mapped from its domain to the real line.
    """

    domain: Interval
    origin: Array
    power: Array
    log_intensity: Array
    """The sum of the log intensities at z = 0."""
    failures: Array

    @classmethod
    def of(
        cls, xp: Any, bound: BoundModel, values: Values, totals: Terms, failures: Array
    ) -> Level:
        """Take the `totals` of the likelihood that were found `at_reference`."""
        process = bound.process
        domain = process.parameters[process.level].declaration.domain
        # Any origin gives a valid coordinate, so one that overflows is replaced.
        usable = (totals.compensator > 1 / _HUGE) & (totals.compensator < _HUGE)
        z = xp.log(xp.where(usable, totals.compensator, 1.0))
        power = process.level_power(values)
        origin = domain.unconstrain(np, process.level_for(bound.mean_gap)) - z / power
        at_zero = xp.where(usable, totals.log_intensity - failures * z, -np.inf)
        return cls(domain, origin, power, at_zero, failures)

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, bound: BoundModel, likelihood: Recurrence, draws: Draws) -> Level:
        """Work it out at each of many draws."""
        totals = likelihood.draw_totals(at_reference(np, bound, draws))
        failures = np.resize(likelihood.total(1.0 * likelihood.failures), draws.count)
        return cls.of(np, bound, draws.values, totals, failures)

    def value_at(self, z: Array) -> tuple[Array, Array]:
        """Give the level, and the log Jacobian of z."""
        value, log_jacobian = self.domain.constrain(np, self.origin + z / self.power)
        return value, log_jacobian - np.log(np.abs(self.power))

    def z_at(self, value: Array) -> Array:
        """Invert `value_at`."""
        return self.power * (self.domain.unconstrain(np, value) - self.origin)

    def log_likelihood(self, z: Array) -> Array:
        """Give the log-likelihood."""
        return finite_or_impossible(np, self.log_intensity + self.failures * z - np.exp(z))

    def best_z(self, support: Interval) -> Array:
        """Give the z of greatest likelihood, among the levels in a range."""
        edges = self.z_at(support.lower), self.z_at(support.upper)
        return np.clip(np.log(self.failures), np.minimum(*edges), np.maximum(*edges))


def at_reference(xp: Any, bound: BoundModel, draws: Draws) -> Draws:
    """Hold the level at a reference value that suits the data."""
    reference = xp.full((), bound.process.level_for(bound.mean_gap), dtype="float64")
    return draws.holding({bound.process.level: reference})


def level_has_closed_form(bound: BoundModel) -> bool:
    """Tell whether the level is free, and `Level.log_likelihood` is the conditional likelihood."""
    process = bound.process
    plain = isinstance(bound.conditional, Recurrence) and not process.frailty
    return plain and not process.excitations and process.level in process.free


def level_is_loose(bound: BoundModel) -> bool:
    """Tell whether the data, more than the prior, will decide the level."""
    name = bound.process.level
    failures = bound.history.n_failures
    if name not in bound.priors or not failures or not isinstance(bound.conditional, Recurrence):
        return False
    prior = bound.priors[name]
    domain = bound.process.parameters[name].declaration.domain
    if prior.support.lower != domain.lower:
        return False
    if not prior.is_proper:
        return True
    low, _, high = domain.unconstrain(np, prior.quartiles)
    return bool(high - low > 1 / math.sqrt(failures))
