"""The posterior in unconstrained coordinates, as the samplers see it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level, level_has_closed_form, level_is_loose
from bayes_maint.model.layout import Draws
from bayes_maint.model.truncated_prior import TruncatedPrior


class Target:
    """Each parameter mapped from its prior's support to the real line; a loose level to its z.

    The likelihood is the conditional one unless another is given.
    """

    def __init__(
        self,
        bound: BoundModel,
        likelihood: Likelihood | None = None,
        priors: Mapping[str, TruncatedPrior] | None = None,
    ) -> None:
        self.bound, self._priors = bound, priors or bound.priors
        self.likelihood = likelihood or bound.conditional
        self.level = bound.process.level if level_is_loose(bound) else None
        self._others = [name for name in bound.priors if name != self.level]
        # The level comes last, since its coordinate depends on the others.
        self.layout = bound.process.layout([*self._others, *filter(None, [self.level])])
        self._in_closed_form = self.likelihood is bound.conditional and level_has_closed_form(bound)

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points from the prior."""
        free = {n: self._priors[n].draw((count, *x), rng) for n, x in self.layout.shapes.items()}
        return self.points(self.bound.process.draws(free, count))

    @np.errstate(all="ignore")
    def points(self, draws: Draws) -> np.ndarray:
        """Invert `draws`."""
        real = {n: self._priors[n].support.unconstrain(np, draws.free[n]) for n in self._others}
        if self.level:
            level = Level.at(self.bound, self.bound.recurrence, draws)
            real[self.level] = level.z_at(draws.free[self.level])
        return self.layout.join(real, draws.count)

    def draws(self, points: np.ndarray) -> Draws:
        """Give the parameters at these points."""
        return self._constrained(points)[0]

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the log prior density, in these coordinates, and the log-likelihood."""
        draws, log_prior, level = self._constrained(points)
        for name, x in draws.free.items():
            log_prior += _by_point(self._priors[name].log_density(x))
        log_prior = np.where(log_prior < np.inf, log_prior, -np.inf)
        if level and self._in_closed_form:
            return log_prior, level.log_likelihood(points[:, -1])
        log_likelihood = np.full(len(points), -np.inf)
        if len(possible := np.flatnonzero(np.isfinite(log_prior))):
            log_likelihood[possible] = self.likelihood.log_likelihood(draws.take(possible))
        return log_prior, log_likelihood

    @np.errstate(all="ignore")
    def _constrained(self, points: np.ndarray) -> tuple[Draws, np.ndarray, Level | None]:
        process, real = self.bound.process, self.layout.split(points)
        free, log_jacobian, level = {}, np.zeros(len(points)), None
        for name in self._others:
            free[name], own = self._priors[name].support.constrain(np, real[name])
            log_jacobian += _by_point(own)
        if self.level:
            level = Level.at(self.bound, self.bound.recurrence, process.draws(free, len(points)))
            free[self.level], own = level.value_at(real[self.level])
            log_jacobian += own
        return process.draws({n: free[n] for n in process.free}, len(points)), log_jacobian, level


def _by_point(terms: np.ndarray) -> np.ndarray:
    return terms.reshape(len(terms), -1).sum(axis=1)
