"""Liu's three criteria, which turn an uncertain cost rate into one number to minimise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_maint.errors import (
    BayesMaintError,
    is_number,
    require_choice,
    require_probability,
)
from bayes_maint.policies.textbook.cost_rates import CostRates

CRITERIA = ("expectation", "robustness", "confidence")
_AVERAGING = ("mixture", "costs")
_CONTENDING = 1.5  # Nobody would pay half as much again for a steadier cost.


@dataclass(frozen=True)
class Criterion:
    """A criterion with its settings, as `optimize_policy` takes them."""

    name: str = "expectation"
    weight: float = 0.5
    confidence: float = 0.9
    averaging: str = "mixture"
    min_reliability: float | None = None

    def __post_init__(self) -> None:
        require_choice("criterion", self.name, CRITERIA)
        require_choice("averaging", self.averaging, _AVERAGING)
        if not (is_number(self.weight) and 0 <= self.weight <= 1):
            raise BayesMaintError(f"weight must be from 0 to 1, not {self.weight!r}.")
        require_probability("confidence", self.confidence)
        if self.min_reliability is not None:
            require_probability("min_reliability", self.min_reliability)

    def pooled(self, rates: CostRates) -> CostRates:
        """Give the distribution of the cost over the models."""
        return rates.averaged() if self.averaging == "costs" else rates

    def allowed(self, rates: CostRates) -> np.ndarray:
        """Mark the policies to choose from: most lives reach their trigger, and the floor."""
        return (rates.cut_short <= 0.5) & (rates.reliability >= (self.min_reliability or 0.0))

    def scores(self, rates: CostRates, among: CostRates | None = None) -> np.ndarray:
        """Score each policy; robustness takes its least mean and sd from `among`, if given."""
        allowed = self.allowed(rates)
        if self.name == "expectation" or not allowed.any():
            return np.where(allowed, rates.mean, np.inf)
        rates = self.pooled(rates)
        if self.name == "confidence":
            return np.where(allowed, rates.quantiles([self.confidence])[0], np.inf)
        among = self.pooled(among) if among else rates
        if (least := among.mean[self.allowed(among)].min(initial=np.inf)) == np.inf:
            return np.full(len(allowed), np.inf)
        # The sd vanishes for absurdly short lives, and may be 0 at N = 1. So its least value is
        # the least above 0 among the policies whose mean is in contention.
        contending = self.allowed(among) & (among.mean <= _CONTENDING * least)
        least_sd = among.sd[contending & (among.sd > 1e-9 * least)].min(initial=np.inf)
        own = allowed & (rates.mean <= _CONTENDING * least)
        spread = (1 - self.weight) * np.where(own, rates.sd, 0.0) / least_sd
        return np.where(own, max(self.weight, 1e-9) * rates.mean / least + spread, np.inf)

    def best(self, rates: CostRates) -> int:
        """Find the policy with the least score."""
        return int(self.scores(rates).argmin())
