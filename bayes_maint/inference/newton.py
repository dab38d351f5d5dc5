"""Newton's method on many problems at once, with derivatives by finite differences."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps points of shape (trials, problems, dimension), and those problems' numbers, to values."""

_STEP = 1e-4  # The fourth root of the precision, which is best for second differences.
_LONGEST_STRIDE = 3.0  # Coordinates are in prior sds, and no quadratic holds much farther.
_STRIDES = np.array([3.0, 1.0, 0.3, 0.03])  # One batch of these is the whole line search.
_MOST_ITERATIONS = 150  # Enough to creep along a ridge to the box's edge.


def derivatives(
    objective: Objective,
    x: np.ndarray,
    value: np.ndarray,
    problems: np.ndarray,
    step: float = _STEP,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the gradient and the Hessian of each problem at its point, where it has this value."""
    size = x.shape[1]
    axes = np.eye(size)
    pairs = list(itertools.combinations(range(size), 2))
    offsets = np.array([*axes, *-axes, *(axes[i] + axes[j] for i, j in pairs)])
    rises = (objective(x + step * offsets[:, None], problems) - value).T
    up, down = rises[:, :size], rises[:, size : 2 * size]
    hessian = (up + down)[:, :, None] * axes
    for (i, j), both in zip(pairs, rises[:, 2 * size :].T, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = both - up[:, i] - up[:, j]
    return (up - down) / (2 * step), hessian / step**2


def _with_new_diagonal(
    objective: Objective,
    x: np.ndarray,
    value: np.ndarray,
    problems: np.ndarray,
    step: float,
    hessian: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the `derivatives`, with the correlations taken from an earlier Hessian."""
    axes = np.eye(x.shape[1])
    rises = objective(x + step * np.array([*axes, *-axes])[:, None], problems) - value
    up, down = np.split(rises.T, 2, axis=1)
    diagonal = (up + down) / step**2
    scale = np.sqrt(np.abs(diagonal / np.diagonal(hessian, axis1=1, axis2=2)))
    mixed = hessian * scale[:, :, None] * scale[:, None]
    return (up - down) / (2 * step), np.where(axes > 0, diagonal[:, None], mixed)


@np.errstate(all="ignore")
def newton_ascent(
    objective: Objective,
    start: np.ndarray,
    box: np.ndarray,
    tolerance: float,
    step: float = _STEP,
    reuse: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Ascend from each start within a box, until a step gains less than the tolerance.

    The mixed derivatives, which are most of the work, serve for `reuse` steps.
    """
    x, active = np.clip(start, *box), np.arange(len(start))
    value = objective(x[None], active)[0].copy()
    reach = np.full(len(x), _LONGEST_STRIDE)
    active = active[np.isfinite(value)] if x.shape[1] else active[:0]
    hessians = np.zeros((*x.shape, x.shape[1]))
    for iteration in range(_MOST_ITERATIONS):
        if not len(active):
            break
        here = x[active]
        at = objective, here, value[active], active, step
        if iteration % reuse:
            gradient, hessian = _with_new_diagonal(*at, hessians[active])
        else:
            gradient, hessian = derivatives(*at)
            hessians[active] = hessian
        free = np.isfinite(gradient) & ~np.where(gradient > 0, here >= box[1], here <= box[0])
        gradient = np.where(free, gradient, 0.0)
        usable = free[:, :, None] & free[:, None, :] & np.isfinite(hessian)
        direction = _uphill(gradient, np.where(usable, hessian, 0.0), reach[active])

        trials = np.clip(here + _STRIDES[:, None, None] * direction, *box)
        values = objective(trials, active)
        best, own = values.argmax(axis=0), np.arange(len(active))
        gain = values[best, own] - value[active]
        better = gain > 0
        x[active[better]] = trials[best, own][better]
        value[active[better]] = values[best, own][better]
        # A step that failed although the slope promised much was too long, not the last.
        shorter = 0.01 * np.linalg.norm(direction, axis=1)
        reach[active] = np.where(better, np.minimum(10 * reach[active], _LONGEST_STRIDE), shorter)
        promised = (gradient * direction).sum(axis=1)
        active = active[np.maximum(gain, promised / 2) > tolerance]
    return x, value


def _uphill(gradient: np.ndarray, hessian: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Take Newton's step with every curvature counted as downward, and none too long."""
    curvature, basis = np.linalg.eigh(hessian)
    slope = np.einsum("pij,pi->pj", basis, gradient)
    stiffness = np.maximum(np.abs(curvature), np.abs(slope) / reach[:, None] + 1e-300)
    return np.einsum("pij,pj->pi", basis, slope / stiffness)
