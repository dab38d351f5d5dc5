"""Finding a latent model's posterior with few runs of the particle filter.

The likelihood with each random factor at its mean is cheap, and its logarithm differs from the
true one by a smooth function. A quadratic fitted to that difference gives a stand-in posterior.
It only proposes points: the evidence and the draws are always weighed by the filter itself.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.smc import Sampler
from bayes_maint.inference.target import Target

_MOST_ROUNDS = 4
_SETTLED = 0.35
_POINTS_A_TERM = 4
_FEWEST_POINTS, _MOST_POINTS = 200, 500
_IRRELEVANT = 25.0


class _Corrected:
    """A target whose log-likelihood has a correction added."""

    def __init__(self, cheap: Target, correction: Callable[[np.ndarray], np.ndarray]) -> None:
        self._cheap, self._correction = cheap, correction
        self.is_noisy = False

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._cheap.draw_prior(count, rng)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_prior, log_likelihood = self._cheap.evaluate(points)
        return log_prior, log_likelihood + self._correction(points)


def approach(
    cheap: Target,
    dear_near: Callable[[np.ndarray], Target],
    points: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Target]:
    """Move points from the cheap posterior to about the true one; give the true target too."""
    size = points.shape[1]
    count = np.clip(_POINTS_A_TERM * (size + 1) * (size + 2) // 2, _FEWEST_POINTS, _MOST_POINTS)
    dear, seen = dear_near(points), []
    for _ in range(_MOST_ROUNDS):
        guess = Mixture.fitted(points, rng)
        probes = guess.draw(int(count), rng)
        log_prior, log_likelihood = dear.evaluate(probes)
        with np.errstate(invalid="ignore"):
            difference = log_likelihood - cheap.evaluate(probes)[1]
        seen.append((probes, difference, log_prior + log_likelihood))
        correction = _quadratic(*map(np.concatenate, zip(*seen, strict=True)))
        sampler = Sampler(_Corrected(cheap, correction), rng, guess)
        before = points.mean(axis=0)
        points = sampler.move(sampler.run(1, len(points)).resampled(len(points), rng)).points
        if (np.abs(points.mean(axis=0) - before) < _SETTLED * points.std(axis=0)).all():
            break
        dear = dear_near(points)
    return points, dear


def _quadratic(
    points: np.ndarray, difference: np.ndarray, log_posterior: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit by ridge regression where the posterior is, and stay within the values that were seen."""
    kept = np.isfinite(difference) & (log_posterior > log_posterior.max() - _IRRELEVANT)
    if kept.sum() < 10:
        return lambda x: np.zeros(len(x))
    points, difference, shortfall = points[kept], difference[kept], -log_posterior[kept]
    centre, spread = points.mean(axis=0), points.std(axis=0)
    pairs = np.triu_indices(points.shape[1] + 1)

    def terms(x: np.ndarray) -> np.ndarray:
        white = np.column_stack([np.ones(len(x)), np.clip((x - centre) / spread, -3, 3)])
        return white[:, pairs[0]] * white[:, pairs[1]]

    weight = 1 / (1 + np.maximum(shortfall - np.quantile(shortfall, 0.25), 0) / 2) ** 2
    design, level = terms(points), np.median(difference)
    normal = (design.T * weight) @ design + 2 * np.eye(design.shape[1])
    slopes = np.linalg.solve(normal, (design.T * weight) @ (difference - level))
    return lambda x: np.clip(level + terms(x) @ slopes, difference.min(), difference.max())
