"""Coordinates for random effects in which their posterior has no funnel with their sd.

The effects are sd x offsets, and the failures tell of them with some information matrix. Along each
of its eigenvectors, a coordinate is the offset over its posterior sd: non-centred where the
failures say little, and centred where they say much.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values


def offset_sd(sd: Array, information: np.ndarray) -> Array:
    """Give the posterior sd of standard normal offsets, from the information on sd x each."""
    return (1 + sd[..., None] ** 2 * information) ** -0.5


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map for the parameter `offset`. The coordinate of a `median` is the levels' own mean."""

    offset: str
    sd: str
    median: str
    information: np.ndarray
    basis: np.ndarray

    def unit(self, values: Values) -> Array:
        """Give the offsets' posterior sd along each eigenvector, which is the Jacobian too."""
        return offset_sd(values[self.sd], self.information)

    def constrain(self, real: Array, values: Values) -> Array:
        """Give the offsets."""
        return (real * self.unit(values)) @ self.basis.T

    def unconstrain(self, values: Values) -> Any:
        """Invert `constrain`."""
        return values[self.offset] @ self.basis / self.unit(values)

    def mean_effect(self, values: Values) -> Array:
        """Give how far the levels' mean lies from the median, on the link scale."""
        return values[self.sd] * values[self.offset].mean(axis=-1)
