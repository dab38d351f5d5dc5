"""The two step curves that the distance statistics measure, with a row for each copy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_maint.arrays import run_starts
from bayes_maint.checks.residuals import Residuals
from bayes_maint.likelihood.backend import NUMPY

GRID = np.linspace(0, 1, 201)  # About a point for every two pixels of a plot.


@dataclass(frozen=True)
class Steps:
    """A step function on (0, 1) that the model expects to follow the diagonal.

    Attributes
    ----------
    knots : ndarray
        Rising from 0; the function ends at the last.
    log_rest : ndarray
        log(1 - knots), which is known more precisely than that.
    heights : ndarray
        Its value between each two knots.
    unit : ndarray
        What scales the statistics of each copy: the failures, or the length of the process.
    """

    knots: np.ndarray
    log_rest: np.ndarray
    heights: np.ndarray
    unit: np.ndarray

    def greatest_distance(self, at_jumps_only: bool = False) -> np.ndarray:
        """Give the supremum of the distance from the diagonal, or only just after the jumps."""
        after = np.abs(self.heights - self.knots[:, :-1]).max(axis=1)
        before = np.abs(self.heights - self.knots[:, 1:]).max(axis=1)
        return after if at_jumps_only else np.maximum(after, before)

    def squared_distance(self) -> np.ndarray:
        """Integrate (height - x)^2."""
        left, right = self.knots[:, :-1] - self.heights, self.knots[:, 1:] - self.heights
        return ((right - left) * (left * left + left * right + right * right)).sum(axis=1) / 3

    @np.errstate(all="ignore")
    def weighted_distance(self) -> np.ndarray:
        """Integrate (height - x)^2 / (x (1 - x))."""
        low = np.where(self.heights > 0, self.heights**2 * np.diff(np.log(self.knots)), 0.0)
        high = np.where(self.heights < 1, (1 - self.heights) ** 2 * np.diff(self.log_rest), 0.0)
        return (low - high).sum(axis=1) - self.knots[:, -1]

    def on_grid(self, stretch: bool = False, most: int = 200) -> np.ndarray:
        """Give the distance on `GRID`, or on that share of each curve's own length; some copies."""
        knots, rows = self.knots[:most], np.arange(len(self.knots[:most]))[:, None]
        scale = knots[:, -1:] if stretch else 1.0
        # Count the knots that each point of the grid has reached.
        first = np.searchsorted(GRID, knots[:, :-1] / scale) + (len(GRID) + 1) * rows
        reached = np.bincount(first.ravel(), None, rows.size * (len(GRID) + 1))
        step = reached.reshape(rows.size, -1)[:, :-1].cumsum(axis=1) - 1
        x = GRID * scale
        return np.where(x <= knots[:, -1:], self.heights[rows, step] - x, np.nan)


@np.errstate(all="ignore")
def pit_curve(residuals: Residuals) -> Steps:
    """Give the Kaplan-Meier distribution function of the PITs, 1 - exp(-compensator)."""
    residual = residuals.by_copy(residuals.by_spell, np.inf)
    order = np.argsort(residual, axis=1, kind="stable")
    residual = np.take_along_axis(residual, order, 1)
    failed = np.take_along_axis(residuals.by_copy(residuals.failed, 0.0), order, 1)
    spells = np.bincount(residuals.copy)[:, None]
    at_risk = spells - np.arange(residual.shape[1])
    survival = np.cumprod(1 - failed / np.maximum(at_risk, 1), axis=1)
    # If the greatest value is censored, nothing is known beyond it.
    last = np.where(survival[:, -1:] > 0, np.take_along_axis(residual, spells - 1, 1), np.inf)
    log_rest = -_from_zero(np.where(at_risk > 0, residual, last))
    heights = _from_zero(1 - survival[:, :-1])
    return Steps(-np.expm1(log_rest), log_rest, heights, residuals.failures)


@np.errstate(all="ignore")
def martingale_curve(residuals: Residuals) -> Steps:
    """Give the count of failures against the compensator, both over one more than their end.

    On its own compensator each system is a Poisson process of rate 1. The systems are run side
    by side on that clock, and their total time on test makes one such process of them.
    """
    first = run_starts(residuals.system)
    clock = residuals.by_copy(NUMPY.recur(1.0 - first, residuals.by_spell), np.inf)
    order = np.argsort(clock, axis=1, kind="stable")
    failed, leaves = (
        np.take_along_axis(residuals.by_copy(marks, 0.0), order, 1)
        for marks in (residuals.failed, np.append(first[1:], True))
    )
    running = np.cumsum(leaves[:, ::-1], axis=1)[:, ::-1]
    steps = np.diff(np.take_along_axis(clock, order, 1), prepend=0.0)
    pooled = np.cumsum(np.where(running > 0, running * steps, 0.0), axis=1)
    length = np.maximum(residuals.failures, pooled[:, -1]) + 1
    knots = _from_zero(pooled) / length[:, None]
    heights = _from_zero(np.cumsum(failed, axis=1)[:, :-1]) / length[:, None]
    return Steps(knots, np.log1p(-knots), heights, length)


def _from_zero(table: np.ndarray) -> np.ndarray:
    return np.pad(table, ((0, 0), (1, 0)))
