"""The figures that advice reports: an option's saving, and what the log's own events cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import events_of
from bayes_maint.policies.choosing import savings
from bayes_maint.policies.costs import pm_cost
from bayes_maint.policies.prices import Prices
from bayes_maint.policies.terms import TAILS
from bayes_maint.policies.weighing import Weighing


class Saving(NamedTuple):
    """A share of the present cost, and the probability that it is above 0, with their errors."""

    median: float
    lower: float
    upper: float
    error: float
    probability: float
    probability_error: float

    @classmethod
    def of(cls, weighing: Weighing, option: int) -> Saving:
        """Sum up an option's draws."""
        saved = savings(weighing.cost[option], weighing.cost[0])
        median, lower, upper = np.quantile(saved, [0.5, *TAILS]).tolist()
        error = median_error(saved, _share_error(saved > median, weighing.prices))
        chance = float((saved > 0).mean())
        return cls(
            median, lower, upper, float(error), chance, _share_error(saved > 0, weighing.prices)
        )


class LoggedRates(NamedTuple):
    """The cost of the log's repairs and of its planned work, for one system and unit of time."""

    repairs: float
    work: float


def median_error(draws: np.ndarray, share_error: float = 0.0) -> np.ndarray:
    """Give the Monte Carlo error of a median over the last axis, from that of a share."""
    step = min(max(share_error, 0.5 / draws.shape[-1] ** 0.5), 0.5)
    low, high = np.quantile(draws, [0.5 - step, 0.5 + step], axis=-1)
    return (high - low) / 2


def _share_error(holds: np.ndarray, prices: Prices) -> float:
    """Give the Monte Carlo error of a share of the draws, and of sampling the minor models."""
    variance = holds.var() / len(holds)
    sampled = [prices.member == x for x in np.unique(prices.member[prices.is_sampled])]
    if len(sampled) > 1:
        spread = np.var([holds[own].mean() for own in sampled], ddof=1)
        variance += spread * sum(own.mean() ** 2 for own in sampled)
    return float(variance**0.5)


def logged_rates(weighing: Weighing) -> LoggedRates | None:
    """Price what is on record at the given costs; None if no running time is."""
    history = weighing.ensemble.history
    costs = weighing.costs
    if history is None or not history.watched_time:
        return None
    modes = zip(weighing.repairs, (x.history or history for x in weighing.modes), strict=True)
    repairs = sum(cost * own.n_failures / own.watched_time for cost, own in modes)
    events = events_of(history)
    work = (costs.replacement or 0.0) * events.retired.sum()
    for code, name in enumerate(history.pm_types, CORRECTIVE + 1):
        work += (pm_cost(costs, name) or 0.0) * (events.at_risk & (events.action == code)).sum()
    return LoggedRates(repairs, float(work / history.watched_time))
