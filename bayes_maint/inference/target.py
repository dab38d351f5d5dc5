"""The posterior in unbounded coordinates, as SMC sees it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level, level_has_closed_form, level_is_loose
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.model.truncated_prior import TruncatedPrior


class Target:
    """Each parameter unconstrained from its prior's support; the level, where that helps, as z."""

    def __init__(
        self,
        bound: BoundModel,
        likelihood: Likelihood | None = None,
        priors: Mapping[str, TruncatedPrior] | None = None,
    ) -> None:
        self._bound, self._priors, self._likelihood = bound, priors or bound.priors, likelihood
        self.is_noisy = isinstance(likelihood, ParticleFilter)
        self._level = bound.process.baseline._level if level_is_loose(bound) else None
        self._others = [name for name in bound.priors if name != self._level]

    @np.errstate(all="ignore")
    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points from the prior."""
        names = [*self._others, *filter(None, [self._level])]
        return self.points({name: self._priors[name].draw(count, rng) for name in names})

    @np.errstate(all="ignore")
    def points(self, values: Values) -> np.ndarray:
        """Invert `values`."""
        others = {name: values[name] for name in self._others}
        columns = [self._priors[name].support.unconstrain(np, x) for name, x in others.items()]
        if self._level:
            columns.append(Level.batched(self._bound, others).z_at(values[self._level]))
        return np.column_stack(columns)

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the log prior density, in these coordinates, and the log-likelihood."""
        values, log_jacobian, level = self._unpack(points)
        log_prior = log_jacobian + sum(self._priors[n].log_density(x) for n, x in values.items())
        if level and not self.is_noisy and level_has_closed_form(self._bound):
            log_likelihood = level.log_likelihood(points[:, -1])
        else:
            possible = np.isfinite(log_prior)
            log_likelihood = np.full(len(points), -np.inf)
            if possible.any():
                inside = {name: x[possible] for name, x in values.items()}
                log_likelihood[possible] = self._bound.log_likelihood(inside, self._likelihood)
        return np.where(log_prior < np.inf, log_prior, -np.inf), log_likelihood

    @np.errstate(all="ignore")
    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Give the parameters at these points."""
        values = self._unpack(points)[0]
        return {name: values[name] for name in self._priors}

    def _unpack(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray, Level | None]:
        values, log_jacobian = {}, np.zeros(len(points))
        for name, column in zip(self._others, points.T, strict=False):
            values[name], own = self._priors[name].support.constrain(np, column)
            log_jacobian += own
        if not self._level:
            return values, log_jacobian, None
        level = Level.batched(self._bound, values)
        values[self._level], own = level.value_at(points[:, -1])
        return values, log_jacobian + own, level
