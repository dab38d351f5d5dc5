"""A mixture of Student-t distributions, fitted to particles to propose new ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

_LEAST_FREEDOM = 7.0  # Tails heavy enough for a logit's, at a loss of a few per cent.
_MOST_POINTS = 1500  # More would slow each step of EM, and hardly change the fit.
_EM_STEPS = 12  # A proposal needs to be close, not the best.


@dataclass(frozen=True)
class Mixture:
    """Weights, centres and Cholesky factors, one for each component."""

    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray

    @classmethod
    def fitted(cls, points: np.ndarray, rng: np.random.Generator, most: int = 4) -> Mixture:
        """Fit by a few steps of EM, and add one wide component to keep the tails covered."""
        points = points[:: math.ceil(len(points) / _MOST_POINTS)]
        count, size = points.shape
        overall = np.atleast_2d(np.cov(points.T))
        overall += np.diag(1e-9 * np.diag(overall) + (1e-12 * points.mean(axis=0)) ** 2 + 1e-300)
        number = int(np.clip(len(np.unique(points[:, 0])) // (25 * size), 1, most))
        mixture = cls(
            np.full(number, 1 / number),
            points[rng.choice(count, number, replace=False)],
            np.tile(np.linalg.cholesky(overall / 2), (number, 1, 1)),
        )
        for _ in range(_EM_STEPS):
            share = special.softmax(mixture._log_parts(points), axis=0) + 1e-12
            mass = share.sum(axis=1)
            centres = share @ points / mass[:, None]
            offsets = points - centres[:, None]
            scatter = (share[:, :, None] * offsets).transpose(0, 2, 1) @ offsets
            # One pseudo-point keeps a component from collapsing onto repeated particles.
            covariances = (scatter + overall) / (mass + 1)[:, None, None]
            mixture = cls(mass / mass.sum(), centres, np.linalg.cholesky(covariances))
        return cls(
            np.append(0.9 * mixture.weights, 0.1),
            np.vstack([mixture.centres, points.mean(axis=0)]),
            np.concatenate([0.95 * mixture.factors, 1.5 * np.linalg.cholesky(overall)[None]]),
        )

    @property
    def _freedom(self) -> float:
        # In many dimensions the spread of a t's radius wastes most draws, unless this grows too.
        return max(_LEAST_FREEDOM, self.centres.shape[1])

    @property
    def peak(self) -> float:
        """The greatest log density at a centre."""
        return float(self.log_density(self.centres).max())

    @classmethod
    def joined(cls, parts: Sequence[Mixture], weights: np.ndarray) -> Mixture:
        """Mix mixtures."""
        return cls(
            np.concatenate([weight * x.weights for weight, x in zip(weights, parts, strict=True)]),
            np.vstack([x.centres for x in parts]),
            np.concatenate([x.factors for x in parts]),
        )

    def widened(self, factor: float) -> Mixture:
        """Stretch every component."""
        return Mixture(self.weights, self.centres, factor * self.factors)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points."""
        which = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        student = normal / np.sqrt(rng.chisquare(self._freedom, (count, 1)) / self._freedom)
        return self.centres[which] + np.einsum("nij,nj->ni", self.factors[which], student)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each point."""
        return np.logaddexp.reduce(self._log_parts(points), axis=0)

    def _log_parts(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        white = np.linalg.inv(self.factors) @ (points.T - self.centres[:, :, None])
        power = (self._freedom + size) / 2
        constant = math.lgamma(power) - math.lgamma(self._freedom / 2)
        constant -= size / 2 * math.log(self._freedom * math.pi)
        log_volume = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        heights = np.log(self.weights) + constant - log_volume
        return heights[:, None] - power * np.log1p((white**2).sum(axis=1) / self._freedom)
