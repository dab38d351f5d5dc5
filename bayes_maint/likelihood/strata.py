"""Stratified draws of a random factor, which make a particle filter far less noisy.

Each system's particles take one value from each equally likely slice of the distribution, in a
random order. The quantiles come from a table that is fine enough to change a variance by under
a thousandth.
"""

from __future__ import annotations

import numba
import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.model.random_effects import RandomEffect

_CELLS = 200


class Strata:
    """The distribution function of one factor's logit or log, at each of many points."""

    def __init__(self, random_effect: RandomEffect, hyperparameters: Values, points: int) -> None:
        self._is_share = random_effect._support.upper == 1
        alpha, beta = (
            np.broadcast_to(np.clip(x, 1e-12, 1e12), (1, 1, points)).reshape(-1, 1)
            for x in random_effect._arguments(hyperparameters)
        )
        # Cells widen away from the mode, out to where the exponential tails have died.
        width = np.minimum(np.sqrt(1 / alpha + self._is_share / beta), 1.0)
        right = 16 / beta if self._is_share else np.log1p(16 / alpha)
        low, high = -np.arcsinh(6 + 16 / alpha / width), np.arcsinh(6 + right / width)
        grid = width * np.sinh(low + (high - low) * np.linspace(0, 1, _CELLS + 1))
        self._edges = np.log(alpha / beta) + grid
        middle = (self._edges[:, 1:] + self._edges[:, :-1]) / 2
        log_density = random_effect._unconstrained_log_density(middle, alpha, beta)
        mass = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.diff(grid)
        self._below = np.pad(np.cumsum(mass, axis=1), ((0, 0), (1, 0)))
        self._below /= self._below[:, -1:]

    def draw(self, systems: int, particles: int, rng: np.random.Generator) -> np.ndarray:
        """Draw by system, particle and point."""
        out = np.empty((systems, particles, len(self._edges)))
        _fill(self._edges, self._below, rng, out)
        return 1 / (1 + np.exp(-out)) if self._is_share else np.maximum(np.exp(out), 1e-300)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _fill(edges: np.ndarray, below: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
    systems, particles, points = out.shape
    for i in range(systems):
        for p in range(points):
            cell, offset = 0, rng.random()
            for k in range(particles):
                share = (k + offset) / particles
                while cell < _CELLS - 1 and below[p, cell + 1] <= share:
                    cell += 1
                inside = (share - below[p, cell]) / (below[p, cell + 1] - below[p, cell])
                other = int(rng.random() * (k + 1))
                out[i, k, p] = out[i, other, p]
                out[i, other, p] = edges[p, cell] + inside * (edges[p, cell + 1] - edges[p, cell])
