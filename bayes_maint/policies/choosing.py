"""The one rule that decides whether to change the present practice, and to what."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from bayes_maint.policies.prices import Prices

SURE_ENOUGH = 0.75
"""Odds of 3 to 1, below which Kass and Raftery call evidence not worth more than a mention."""
WORTHWHILE = 0.01
"""No cost is known as well as this, and no change is free to make."""


class Reason(enum.Enum):
    """Why the advice is what it is."""

    SAVES = enum.auto()
    NOTHING_SAVES = enum.auto()
    IN_DOUBT = enum.auto()
    FEW_FAILURES = enum.auto()
    NOTHING_TO_TRY = enum.auto()


class Choice(NamedTuple):
    """The `option` to follow, where 0 keeps the present practice, and the one with least loss."""

    option: int
    reason: Reason
    tempting: int = 0


def choose(prices: Prices, cost: np.ndarray, has_evidence: bool = True) -> Choice:
    """Take the option with the least mean loss, among those that are sure enough to save.

    The loss is (c - c0) / (c + c0), against the present cost c0. It lies between -1 and 1, so no
    model can move the choice by more than its probability. An option that changes more entries, or
    is of a family that is harder to follow, must be as sure to save over the best simpler one.
    """
    if not has_evidence:
        return Choice(0, Reason.FEW_FAILURES)
    if len(cost) == 1:
        return Choice(0, Reason.NOTHING_TO_TRY)
    loss = mean_loss(cost)
    sure = is_sure(cost, cost[0])
    chosen = 0
    parts = (prices.settings != prices.settings[0]).sum(axis=1)
    complexity = prices.family * prices.settings.shape[1] + parts
    for level in np.unique(complexity):
        better = np.flatnonzero(sure & (complexity == level) & (loss < loss[chosen]))
        better = better[is_sure(cost[better], cost[chosen])]
        if len(better):
            chosen = int(better[loss[better].argmin()])
    if chosen:
        return Choice(chosen, Reason.SAVES, chosen)
    tempting = int(np.where(prices.family == 0, loss, np.inf).argmin())
    if np.median(savings(cost[tempting], cost[0])) > WORTHWHILE:
        return Choice(0, Reason.IN_DOUBT, tempting)
    return Choice(0, Reason.NOTHING_SAVES, tempting)


def mean_loss(cost: np.ndarray) -> np.ndarray:
    """Give each option's bounded loss against the first, averaged over the draws."""
    saved = savings(cost, cost[0])
    return (-saved / (2 - saved)).mean(axis=-1)


def savings(cost: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give, by draw, the share of the other cost that is saved."""
    return (other - cost) / np.maximum(other, np.maximum(cost * 1e-12, 1e-300))


def is_sure(cost: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Tell whether a worthwhile saving over another cost is probable enough to act on."""
    return (cost < (1 - WORTHWHILE) * other).mean(axis=-1) >= SURE_ENOUGH
