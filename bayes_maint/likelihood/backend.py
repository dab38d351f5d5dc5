"""The sequential operations of the likelihood: for NumPy here, and for PyTensor in a graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.jit import jit


@dataclass(frozen=True)
class Paths:
    """The edges of an acyclic graph, in order of their sources. Every path begins at node 0."""

    source: np.ndarray
    target: np.ndarray
    nodes: int


@dataclass(frozen=True)
class Backend:
    """A NumPy-like module, and the two operations that are sequential.

    Attributes
    ----------
    recur : callable
        Takes c and b, and gives y[j] = c[j] y[j - 1] + b[j].
    sum_paths : callable
        Takes log weights of edges, and gives the log of the total weight of the paths to each node.
    """

    xp: Any
    recur: Callable[[Array, Array], Array]
    sum_paths: Callable[[Array, Paths], Array]


@jit
def recur_into(carry: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    """Run the recurrence along one row."""
    y = 0.0
    for j in range(len(out)):
        # A reset must also forget an infinite or NaN past, which 0 * y would keep.
        y = gain[j] if carry[j] == 0.0 else carry[j] * y + gain[j]
        out[j] = y


@jit
def _recur_rows(carry: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        recur_into(carry[i % len(carry)], gain[i % len(gain)], out[i])


def _recur(carry: Array, gain: Array) -> np.ndarray:
    shape = np.broadcast_shapes(np.shape(carry), np.shape(gain))

    def as_rows(array: Array) -> np.ndarray:
        if np.shape(array) not in (shape, shape[-1:]):
            array = np.broadcast_to(array, shape)
        return np.require(array, float, ("C", "W")).reshape(-1, shape[-1])

    out = np.empty(shape)
    _recur_rows(as_rows(carry), as_rows(gain), out.reshape(-1, shape[-1]))
    return out


@jit
def sum_paths_into(
    weight: np.ndarray, source: np.ndarray, target: np.ndarray, out: np.ndarray
) -> None:
    """Sum the paths of one graph."""
    out[:] = -np.inf
    out[0] = 0.0
    for e in range(len(weight)):
        arriving, there = out[source[e]] + weight[e], out[target[e]]
        # Most paths are too light to change the sum, and NaN counts as no path.
        if arriving > there - 40:
            out[target[e]] = max(arriving, there) + np.log1p(np.exp(-abs(arriving - there)))


@jit
def share_paths_into(
    weight: np.ndarray, source: np.ndarray, target: np.ndarray, sums: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Pass what `nodes` hold back along the paths, in place, and give each edge's share."""
    edges = np.zeros(len(weight))
    for e in range(len(weight) - 1, -1, -1):
        log_share = sums[source[e]] + weight[e] - sums[target[e]]
        if log_share > -np.inf:
            edges[e] = nodes[target[e]] * np.exp(log_share)
            nodes[source[e]] += edges[e]
    return edges


@jit
def _sum_paths_rows(
    weight: np.ndarray, source: np.ndarray, target: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        sum_paths_into(weight[i], source, target, out[i])


def _sum_paths(weight: np.ndarray, paths: Paths) -> np.ndarray:
    out = np.empty((*weight.shape[:-1], paths.nodes))
    _sum_paths_rows(np.atleast_2d(weight), paths.source, paths.target, np.atleast_2d(out))
    return out


def path_shares(weight: np.ndarray, paths: Paths, ends: np.ndarray) -> np.ndarray:
    """Give the share of the paths to the marked ends that runs through each node."""
    weight = np.atleast_2d(weight)
    shares = np.tile(ends, (len(weight), 1))
    for own, sums, nodes in zip(weight, _sum_paths(weight, paths), shares, strict=True):
        share_paths_into(own, paths.source, paths.target, sums, nodes)
    return shares


NUMPY = Backend(np, _recur, _sum_paths)
