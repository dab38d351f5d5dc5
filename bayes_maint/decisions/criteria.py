"""Liu's three criteria, which turn an uncertain cost rate into one number to minimise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_maint.decisions.prices import Prices
from bayes_maint.errors import (
    BayesMaintError,
    is_number,
    require_choice,
    require_probability,
)

CRITERIA = ("expectation", "robustness", "confidence")
_AVERAGING = ("mixture", "costs")
_CONTENDING = 1.5


@dataclass(frozen=True)
class Criterion:
    """A criterion with its settings, as `optimize_policy` takes them."""

    name: str
    weight: float
    confidence: float
    averaging: str
    min_reliability: float | None

    def __post_init__(self) -> None:
        require_choice("criterion", self.name, CRITERIA)
        require_choice("averaging", self.averaging, _AVERAGING)
        if not (is_number(self.weight) and 0 <= self.weight <= 1):
            raise BayesMaintError(f"weight must be from 0 to 1, not {self.weight!r}.")
        require_probability("confidence", self.confidence)
        if self.min_reliability is not None:
            require_probability("min_reliability", self.min_reliability)

    def pooled(self, prices: Prices) -> Prices:
        """Give the distribution of the cost over the models."""
        return prices.averaged() if self.averaging == "costs" else prices

    def allowed(self, prices: Prices) -> np.ndarray:
        """Mark the policies that may be chosen."""
        return prices.valid & (prices.reliability >= (self.min_reliability or 0.0))

    def scores(self, prices: Prices, among: Prices | None = None) -> np.ndarray:
        """Score each cell; robustness takes its least mean and sd from `among`, if it is given."""
        allowed = self.allowed(prices)
        if self.name == "expectation" or not allowed.any():
            return np.where(allowed, prices.mean, np.inf)
        prices = self.pooled(prices)
        if self.name == "confidence":
            return np.where(allowed, prices.quantiles([self.confidence])[0], np.inf)
        among = self.pooled(among) if among else prices
        least = among.mean[self.allowed(among)].min()
        # The sd vanishes for absurdly short lives, and may be 0 at N = 1. So its least value is
        # the least above 0 among the policies whose mean is in contention.
        contending = self.allowed(among) & (among.mean <= _CONTENDING * least)
        least_sd = among.sd[contending & (among.sd > 1e-9 * least)].min(initial=np.inf)
        score = (
            max(self.weight, 1e-9) * prices.mean / least + (1 - self.weight) * prices.sd / least_sd
        )
        return np.where(allowed & (prices.mean <= _CONTENDING * least), score, np.inf)

    def best(self, prices: Prices) -> tuple[int, int]:
        """Find the cell with the least score."""
        scores = self.scores(prices)
        row, stop = np.unravel_index(scores.argmin(), scores.shape)
        return int(row), int(stop)
