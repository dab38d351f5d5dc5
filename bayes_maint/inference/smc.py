"""Sequential Monte Carlo: tempering a whole population of particles at once.

The path from a starting density q to the posterior is q^(1 - beta) (prior x likelihood)^beta. The
particles are split into islands that are weighed and resampled apart, so that each gives its own
estimate of the evidence and their spread gives the error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_maint.errors import FitError
from bayes_maint.inference.maximum_likelihood import NO_LIKELIHOOD
from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.target import Target

_PRIOR_SHARE = 0.03  # Of a start from a proposal; it costs 3 % and bounds the weights.
_ESS_SHARE = 0.4  # Kept at each stage; about the usual half, for fewer stages.
_ESS_SHARE_TO_FINISH = 0.2  # A last step so uneven still costs less than one more stage of moves.
_MOST_STAGES = 200  # Each gains about an sd, so this is far more than any sane prior needs.
_UNMOVED_SHARE, _MOST_MOVES = 0.15, 12  # Twelve get there at an acceptance rate of 15 %.


@dataclass(frozen=True)
class Particles:
    """Points with their log densities under the start and, unnormalised, the posterior."""

    points: np.ndarray
    log_start: np.ndarray
    log_posterior: np.ndarray

    def take(self, index: np.ndarray) -> Particles:
        """Select particles."""
        return Particles(self.points[index], self.log_start[index], self.log_posterior[index])

    def joined(self, other: Particles) -> Particles:
        """Add other particles after these."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Particles(*map(np.concatenate, pairs))

    def tempered(self, beta: float) -> np.ndarray:
        """Give the log density on the path."""
        if beta == 1:
            return self.log_posterior
        return (1 - beta) * self.log_start + beta * self.log_posterior


@dataclass(frozen=True)
class Run:
    """The end of a path: each island's log evidence, and weighted particles by island."""

    log_evidences: np.ndarray
    particles: Particles
    weights: np.ndarray
    stages: int = 1

    @property
    def log_evidence(self) -> float:
        """The log of the islands' mean evidence."""
        return log_mean_and_error(self.log_evidences)[0]

    @property
    def standard_error(self) -> float:
        """The standard error of `log_evidence`."""
        return log_mean_and_error(self.log_evidences)[1]

    @property
    def effective_size(self) -> float:
        """How many equally weighted particles these are worth."""
        return float(1 / (self._pooled**2).sum())

    @property
    def _pooled(self) -> np.ndarray:
        return (special.softmax(self.log_evidences)[:, None] * self.weights).ravel()

    def joined(self, other: Run) -> Run:
        """Add the islands of another run."""
        return Run(
            np.append(self.log_evidences, other.log_evidences),
            self.particles.joined(other.particles),
            np.vstack([self.weights, other.weights]),
        )

    def resampled(self, count: int, rng: np.random.Generator) -> Particles:
        """Draw equally weighted particles from all islands; copies stay side by side."""
        return self.particles.take(_systematic(self._pooled, count, rng))


class Sampler:
    """SMC for one target, starting from its prior or from a proposal for its posterior.

    With a filter's likelihood it takes the whole path in one step, which is importance sampling.
    """

    def __init__(
        self, target: Target, rng: np.random.Generator, proposal: Mixture | None = None
    ) -> None:
        self._target, self._rng, self._proposal = target, rng, proposal

    @np.errstate(all="ignore")
    def run(self, islands: int, each: int) -> Run:
        """Temper from the start to the posterior."""
        particles = self._evaluate(self._start(islands * each))
        beta, log_evidences = 0.0, np.zeros(islands)
        enough = _ESS_SHARE_TO_FINISH if self._target.likelihood.is_exact else 0.0
        for stage in range(1, _MOST_STAGES + 1):
            possible = np.isfinite(particles.log_posterior)
            log_ratio = np.where(possible, particles.log_posterior - particles.log_start, -np.inf)
            if not possible.reshape(islands, each).any(axis=1).all():
                raise FitError(NO_LIKELIHOOD)
            step = _longest_step(log_ratio[possible], 1 - beta, enough)
            log_weights = (step * log_ratio).reshape(islands, each)
            log_evidences += special.logsumexp(log_weights, axis=1) - math.log(each)
            weights = special.softmax(log_weights, axis=1)
            if step == 1 - beta:
                return Run(log_evidences, particles, weights, stage)
            beta += step
            chosen = [i * each + _systematic(w, each, self._rng) for i, w in enumerate(weights)]
            particles = self.move(particles.take(np.concatenate(chosen)), beta)
        raise FitError(
            f"SMC did not reach the posterior in {_MOST_STAGES} stages: the priors are very far "
            "from the data. Check them against the history's time unit."
        )

    @np.errstate(all="ignore")
    def move(self, particles: Particles, beta: float = 1.0) -> Particles:
        """Apply Metropolis-Hastings steps until few particles are still copies."""
        rng, count = self._rng, len(particles.points)
        mixture, unmoved = Mixture.fitted(particles.points, rng), 1.0
        for _ in range(_MOST_MOVES):
            points = mixture.draw(count, rng)
            log_odds = mixture.log_density(particles.points) - mixture.log_density(points)
            particles, rate = self._accept(particles, points, log_odds, beta)
            unmoved *= 1 - rate
            if unmoved < _UNMOVED_SHARE:
                break
            if rate < 0.25:
                # Where the mixture fits badly, short steps between particles still get through.
                one, other = (particles.points[rng.permutation(count)] for _ in range(2))
                jumps = (one - other) * np.exp(rng.uniform(-3, 0, (count, 1)))
                particles, _ = self._accept(particles, particles.points + jumps, 0.0, beta)
        return particles

    def _accept(
        self, old: Particles, points: np.ndarray, log_odds: np.ndarray | float, beta: float
    ) -> tuple[Particles, float]:
        new, count = self._evaluate(points), len(points)
        accept = (
            -self._rng.standard_exponential(count)
            < new.tempered(beta) - old.tempered(beta) + log_odds
        )
        return old.joined(new).take(np.arange(count) + count * accept), float(accept.mean())

    def _start(self, count: int) -> np.ndarray:
        if self._proposal is None:
            return self._target.draw_prior(count, self._rng)
        # A share of the prior bounds the weights by the likelihood, wherever the proposal is thin.
        points = self._proposal.draw(count, self._rng)
        from_prior = self._rng.random(count) < _PRIOR_SHARE
        if from_prior.any():
            points[from_prior] = self._target.draw_prior(int(from_prior.sum()), self._rng)
        return points

    def _evaluate(self, points: np.ndarray) -> Particles:
        log_prior, log_likelihood = self._target.evaluate(points)
        log_start = log_prior
        if self._proposal is not None:
            log_proposal = math.log1p(-_PRIOR_SHARE) + self._proposal.log_density(points)
            log_start = np.logaddexp(math.log(_PRIOR_SHARE) + log_prior, log_proposal)
        return Particles(points, log_start, log_prior + log_likelihood)


def log_mean_and_error(logs: np.ndarray) -> tuple[float, float]:
    """Average independent estimates that are given as logs; give the log and its error."""
    log_mean = float(special.logsumexp(logs) - math.log(len(logs)))
    if len(logs) == 1:
        return log_mean, math.nan
    return log_mean, float(np.exp(logs - log_mean).std(ddof=1) / math.sqrt(len(logs)))


def _longest_step(log_ratio: np.ndarray, remaining: float, enough: float) -> float:
    """Find how far beta can rise before too few particles carry the weight."""
    centred = log_ratio - log_ratio.max()

    def ess_share(step: float) -> float:
        weights = np.exp(step * centred)
        return weights.mean() ** 2 / (weights**2).mean()

    if ess_share(remaining) >= enough:
        return remaining
    low, high = -700.0, math.log(remaining)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if ess_share(math.exp(middle)) >= _ESS_SHARE else (low, middle)
    return math.exp(low)


def _systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights)
    positions = (rng.random() + np.arange(count)) / count * cumulative[-1]
    return np.searchsorted(cumulative, positions)
