"""How the evidence moves under wider and narrower priors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayes_maint.errors import FitError
from bayes_maint.inference import psis
from bayes_maint.inference.information import whitened
from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.inference.smc import Sampler
from bayes_maint.inference.summary import mean_error
from bayes_maint.inference.target import Target
from bayes_maint.model.parameters import STANDARD_NORMAL
from bayes_maint.model.truncated_prior import TruncatedPrior

# An error of 0.05, or 0.15 with a filter, is small beside the 0.7 that a doubled width can cost.
_ISLANDS, _EACH, _EACH_WITH_FILTER = 8, 75, 40
_WANTED_ERROR = 0.1  # Of reweighting: it moves a probability by at most 0.025.
_FINITE_VARIANCE = 0.5  # Beyond this Pareto k, the weights' own error cannot be believed.
_PROPOSAL_DRAWS = 800  # Fifty for each of many parameters.


class _Stretched:
    """A prior, stretched about its median on the scale that maps its support to the real line."""

    def __init__(self, prior: TruncatedPrior, factor: float) -> None:
        self._prior, self._factor, self.support = prior, factor, prior.support
        self._median = self.support.unconstrain(np, prior.quartiles[1])

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        values = self._moved(self._prior.draw(shape, rng), self._factor)[0]
        lower, upper = self.support.lower, self.support.upper
        return np.clip(values, np.nextafter(lower, upper), np.nextafter(upper, lower))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        back, log_jacobian = self._moved(values, 1 / self._factor)
        return np.nan_to_num(
            self._prior.log_density(back) + log_jacobian, nan=-np.inf, neginf=-np.inf
        )

    def _moved(self, values: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
        return self.support.shifted(values, (1 - factor) * self._median, factor)


def stretched_evidence(
    task: tuple[Fit, tuple[float, float], float, np.random.Generator],
) -> tuple[float, float]:
    """Move a log evidence and its error to stretched priors; NaN if that fails.

    The posterior's draws are reweighted if that can be trusted, and else SMC starts from them.
    """
    fit, (log_evidence, error), factor, rng = task
    bound, draws = posterior_of(fit).bound, posterior_of(fit).draws
    # Standardised random effects are stretched by the prior of their sd.
    kept = {n for n, x in bound.process.parameters.items() if x.declaration == STANDARD_NORMAL}
    priors: dict[str, Any] = {
        name: prior if name in kept else _Stretched(prior, factor)
        for name, prior in bound.priors.items()
    }
    with np.errstate(all="ignore"):
        ratio = bound.log_prior(draws, priors) - bound.log_prior(draws, bound.priors)
        weights = np.exp(ratio - ratio.max())
    more = float(mean_error(weights) / weights.mean())
    if more < _WANTED_ERROR and psis.smoothed(ratio[:, None])[1][0] < _FINITE_VARIANCE:
        return log_evidence + ratio.max() + math.log(weights.mean()), math.hypot(error, more)

    target = Target(whitened(bound), bound.marginal(draws, rng), priors)
    points = target.points(draws.thinned(min(draws.count, _PROPOSAL_DRAWS)))
    proposal = Mixture.fitted(points[np.isfinite(points).all(axis=1)], rng)
    each = _EACH if bound.is_exact else _EACH_WITH_FILTER
    try:
        run = Sampler(target, rng, proposal).run(_ISLANDS, each)
    except FitError:
        return math.nan, math.nan
    return run.log_evidence, run.standard_error
