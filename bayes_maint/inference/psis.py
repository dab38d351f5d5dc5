"""Pareto-smoothed importance sampling, for many sets of weights at once.

It gives ArviZ's figures, which tests hold, without a Python loop over thousands of systems.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

_COLUMNS = 200  # At a time: the grid of the tail's fit then stays under ten megabytes.
_PRIOR_DRAWS = 10  # ArviZ's weak prior draws k towards 0.5 as so many draws would.


def most_k(draws: int) -> float:
    """Give the Pareto k up to which so many draws can be trusted."""
    return min(1 - 1 / math.log10(draws), 0.7)


@np.errstate(all="ignore")
def smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth and normalise log weights by draw and column; give each column's Pareto k too."""
    count = len(log_weights)
    found = (log_weights - log_weights.max(axis=0)).T.copy()
    size = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    shapes = []
    for own in np.split(found, range(_COLUMNS, len(found), _COLUMNS)):
        top = np.argpartition(own, -size - 1, axis=1)[:, -size - 1 :]
        top = np.take_along_axis(top, np.take_along_axis(own, top, 1).argsort(axis=1), 1)
        weights = np.exp(np.take_along_axis(own, top, 1))
        shape, scale = _pareto_fit(weights[:, 1:] - weights[:, :1])
        shares = (np.arange(size) + 0.5) / size
        tail = weights[:, :1] + scale * np.expm1(-shape * np.log1p(-shares)) / shape
        tail = np.where(np.isfinite(tail), np.minimum(tail, 1.0), weights[:, 1:])
        np.put_along_axis(own, top[:, 1:], np.log(tail), 1)
        # Where much of the tail underflows beside the greatest weight, that one rules all.
        shape[weights[:, _quartile(size) + 1] == 0] = np.inf
        shapes.append(np.fmin(shape[:, 0], np.inf))
    return (found - special.logsumexp(found, axis=1, keepdims=True)).T, np.concatenate(shapes)


def _quartile(size: int) -> int:
    return int(size / 4 + 0.5) - 1


def _pareto_fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a generalised Pareto distribution to each sorted row, as Zhang and Stephens do."""
    size = excess.shape[1]
    points = 30 + int(math.sqrt(size))
    # Copies of one draw can tie a whole quarter of the tail with its threshold.
    least = np.where(excess > 0, excess, np.inf).min(axis=1, keepdims=True)
    quartile = np.maximum(excess[:, [_quartile(size)]], least)
    grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]
    shapes = np.log1p(-grid[:, :, None] * excess[:, None]).mean(axis=2)
    weights = special.softmax(size * (np.log(-grid / shapes) - shapes - 1), axis=1)
    slope = (grid * weights).sum(axis=1, keepdims=True)
    shape = np.log1p(-slope * excess).mean(axis=1, keepdims=True)
    return (size * shape + _PRIOR_DRAWS / 2) / (size + _PRIOR_DRAWS), -shape / slope
