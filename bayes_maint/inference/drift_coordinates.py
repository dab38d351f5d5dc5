"""Coordinates for a drift's steps in which their posterior is nearly normal.

The failures tell of the changes from period to period, and nothing of the path's height, since it
is centred. So the first coordinate is the height, standardised by its prior given the changes.
Each other is a change over about its posterior sd: non-centred where the failures say little, and
centred where they say much. Neither has a funnel with the drift's sd or its persistence.
"""

from __future__ import annotations

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.whitening import offset_sd
from bayes_maint.model.drift import DRIFT_PERSISTENCE, DRIFT_SD, PERIOD


class DriftCoordinates:
    """The map at some values of the drift's sd and persistence; arrays are by draw and period."""

    def __init__(self, precision: np.ndarray, values: Values) -> None:
        self._unit = offset_sd(values[DRIFT_SD], precision)
        self._persistence = values[DRIFT_PERSISTENCE][..., None]
        # The steps that lift the whole path by 1.
        lift = 1 - self._persistence * (np.arange(len(precision) + 1) > 0)
        self._norm = np.linalg.norm(lift, axis=-1, keepdims=True)
        self._lift = lift / self._norm

    @staticmethod
    def precision(events: EventTable, periods: int) -> np.ndarray:
        """Give about what the failures say of each change: a log count's variance is 1 over it."""
        counts = np.bincount(events.covariates[PERIOD], events.failures, periods) + 0.5
        return 1 / (1 / counts[1:] + 1 / counts[:-1])

    def constrain(self, real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the steps, and the log Jacobian."""
        changes = real[:, 1:] * self._unit
        before = np.cumsum(changes, axis=1) - changes
        steps = np.pad(changes + (1 - self._persistence) * before, ((0, 0), (1, 0)))
        steps += (real[:, :1] - (steps * self._lift).sum(axis=1, keepdims=True)) * self._lift
        return steps, np.log(self._unit).sum(axis=-1) - np.log(self._norm[..., 0])

    def unconstrain(self, steps: np.ndarray) -> np.ndarray:
        """Invert `constrain`."""
        path = steps.copy()
        for period in range(1, path.shape[1]):
            path[:, period] += self._persistence[..., 0] * path[:, period - 1]
        height = (steps * self._lift).sum(axis=1, keepdims=True)
        return np.hstack([height, np.diff(path, axis=1) / self._unit])
