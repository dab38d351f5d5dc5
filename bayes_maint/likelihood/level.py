"""The baseline's level, and the better coordinate that stands in for it.

The level (``scale`` or ``log_rate``) only multiplies the intensity. The data fix the total
compensator near the count of failures whatever the other parameters are, so z, its logarithm, is
nearly independent of them, while the level itself lies on a thin curved ridge. Samplers move in
z, and maximum likelihood sets it to the log of the count.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.likelihood.backend import Backend
from bayes_maint.likelihood.base import finite_or_impossible
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.parameters import Interval

_HUGE = np.float64(1e300)


@dataclass(frozen=True)
class Level:
    """The likelihood as a function of the level, at given values of the other parameters.

    z = power (unconstrained level - origin), where the level is unconstrained from its domain.
    """

    domain: Interval
    origin: Array
    power: Array
    log_intensity: Array
    """The sum of the log intensities at z = 0."""
    failures: Array

    @classmethod
    def of(
        cls, xp: Any, bound: BoundModel, values: Values, totals: Array, failures: Array
    ) -> Level:
        """Take the `totals` of the likelihood that were found `at_reference`."""
        baseline = bound.process.baseline
        domain = bound.process.parameters[baseline._level].declaration.domain
        log_intensity, compensator = totals
        # Any origin gives a valid coordinate, so one that overflows is replaced.
        usable = (compensator > 1 / _HUGE) & (compensator < _HUGE)
        z = xp.log(xp.where(usable, compensator, 1.0))
        power = baseline._level_power(values)
        origin = domain.unconstrain(np, baseline._level_for(bound.mean_gap)) - z / power
        at_zero = xp.where(usable, log_intensity - failures * z, -np.inf)
        return cls(domain, origin, power, at_zero, failures)

    @classmethod
    @np.errstate(all="ignore")
    def batched(cls, bound: BoundModel, others: Values) -> Level:
        """Work it out at each of many points."""
        totals = bound.batched(
            lambda *given: reference_totals(bound, *given), others, bound.intensity
        )
        return cls.of(
            np, bound, {**bound.process.fixed, **others}, totals, bound.history.n_failures
        )

    def value_at(self, z: Array) -> tuple[Array, Array]:
        """Give the level, and the log of its derivative in z."""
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


def at_reference(backend: Backend, bound: BoundModel, values: Values) -> Values:
    """Set the level to a reference value that suits the data."""
    baseline = bound.process.baseline
    reference = backend.xp.full((), baseline._level_for(bound.mean_gap), dtype="float64")
    return {**values, baseline._level: reference}


def reference_totals(
    bound: BoundModel, backend: Backend, values: Values, latents: Values | None = None
) -> tuple[Array, Array]:
    """Give the likelihood's totals at the reference level."""
    return bound.intensity.totals(backend, at_reference(backend, bound, values), latents)


def level_has_closed_form(bound: BoundModel) -> bool:
    """Tell whether the level is free, and `Level.log_likelihood` is the exact route's."""
    process = bound.process
    return process.baseline._level in process.free and not (process.by_chance or process.frailty)


def level_is_loose(bound: BoundModel) -> bool:
    """Tell whether the data, more than the prior, will decide the level."""
    name, failures = bound.process.baseline._level, bound.history.n_failures
    if name not in bound.priors or not failures or bound.process.by_chance:
        return False
    prior, domain = bound.priors[name], bound.process.parameters[name].declaration.domain
    if prior.support.lower != domain.lower:
        return False
    if not prior.prior._is_proper:
        return True
    low, _, high = domain.unconstrain(np, prior.quartiles)
    return bool(high - low > 1 / math.sqrt(failures))
