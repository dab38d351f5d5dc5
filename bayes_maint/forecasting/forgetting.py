"""A frailty that forgets: each system's recent failures may say more of it than its old ones.

This is Harvey and Fernandes's (1989) discounting, with the failures that a model expects in the
place of the time at risk. It is applied to a fitted model, and changes none of its parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_maint.history.event_table import EventTable
from bayes_maint.likelihood.backend import NUMPY
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process

DRAWS = 8
"""The expected failures are averaged over so many. Only their spread over time matters here."""
_PERIODS = 12  # Of the longest record; as many as a drift has at most.
# The weight of one period against the next: for ever, or a half-life of about 7, 2.5 or 1.
_DISCOUNTS = np.array([1.0, 0.9, 0.75, 0.5])
_PRIOR = np.array([3, 1, 1, 1]) / 6  # Even odds on forgetting at all, as on every extension.


@dataclass(frozen=True)
class Forgetting:
    """What is remembered of each system's record, by discount and system.

    Attributes
    ----------
    probability : ndarray
        Of each discount, by how well it predicted each period from those before.
    failures : ndarray
        The discounted count.
    share : ndarray
        The discounted expected count, as a share of the whole.
    """

    probability: np.ndarray
    failures: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, process: Process, events: EventTable, draws: Draws) -> Forgetting:
        """Weigh the discounts for a model that has a frailty, and no latents."""
        came, expected = _by_period(process, events, draws)
        shape = float(np.median(process.typical(draws)[FRAILTY_SHAPE]))
        failures, exposure = np.zeros((2, len(_DISCOUNTS), events.systems))
        log_odds = np.log(_PRIOR)
        for count, mean in zip(came, expected, strict=True):
            log_odds += _log_score(count, mean, shape + failures, shape + exposure).sum(axis=1)
            failures = _DISCOUNTS[:, None] * (failures + count)
            exposure = _DISCOUNTS[:, None] * (exposure + mean)
        whole = expected.sum(axis=0)
        return cls(special.softmax(log_odds), failures, exposure / np.where(whole > 0, whole, 1))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw so many discounts, and give `failures` and `share` by system and draw."""
        chosen = rng.choice(len(_DISCOUNTS), count, p=self.probability)
        return self.failures[chosen].T, self.share[chosen].T


def _by_period(process: Process, events: EventTable, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Give the failures, and those expected at a frailty of 1, by period and system.

    The periods count back from the end of each system's record.
    """
    ages = events.ages
    length = (ages[events.system] - events.start)[events.at_risk].max() / _PERIODS
    if not events.counted.any():
        knots = ages[:, None] - length * np.arange(1, _PERIODS)
        events = events.split(np.nonzero(knots > 0)[0], knots[knots > 0])
    likelihood = Recurrence(process, events)
    (compensator,) = likelihood.batched(
        lambda own: [likelihood.given_frailty(NUMPY, own, {}).compensator], draws
    )
    table = likelihood.events
    rows = likelihood.rows
    ago = (ages[table.system] - table.start - table.length / 2)[rows] // length
    cell = np.clip(_PERIODS - 1 - ago, 0, _PERIODS - 1).astype(int), table.system[rows]
    came, expected = np.zeros((2, _PERIODS, table.systems))
    np.add.at(came, cell, likelihood.failures)
    np.add.at(expected, cell, compensator.mean(axis=0))
    return came, expected


def _log_score(
    count: np.ndarray, mean: np.ndarray, shape: np.ndarray, rate: np.ndarray
) -> np.ndarray:
    """Give a negative binomial's log probability, less the terms that no discount changes."""
    gained = special.gammaln(shape + count) - special.gammaln(shape)
    return gained + shape * np.log(rate) - (shape + count) * np.log(rate + mean)
