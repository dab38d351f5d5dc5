"""The cost rate of many policies, at every draw of every model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.decisions.ensemble import Ensemble, Member
from bayes_maint.decisions.renewal_cycles import (
    INTERVAL,
    Paths,
    RenewalCycles,
    Rule,
    draws_failures,
)
from bayes_maint.decisions.terms import Costs
from bayes_maint.inference.summary import mean_error

_CELLS_A_CHUNK = 1_500_000  # Of paths times stops; their record is then about 100 MB.
# Lives at each draw: enough to measure their noise. A ratio of means needs more against its bias.
_REPEATS, _REPEATS_WITH_RANDOM_STOPS = 16, 48
_FEWEST_DRAWS, _FEWEST_SIMULATED_DRAWS = 50, 6  # Even an improbable model needs an error.
_HALF_WINDOW = 0.01  # Forty of 4,000 draws: smooth, and too few to bias a quantile.
_HUGE = 1e100  # Its square is still finite.


@dataclass(frozen=True)
class CostRates:
    """Arrays by policy and by the stop at which the system is replaced.

    Attributes
    ----------
    settings : ndarray
        Each policy's setting at its first stop.
    cost : ndarray
        The cost rate, with the draws of all models along a last axis.
    error : ndarray
        The Monte Carlo error of its mean.
    life, failures, reliability : ndarray
        The mean length and failures of a life, and the least chance of a cycle with no failure.
    ran_away : ndarray
        The share of lives that ran away.
    valid : ndarray of bool
        False where most lives end at the reach instead.
    weights, member : ndarray
        By draw: its weight, and its model's place in the ensemble.
    """

    settings: np.ndarray
    cost: np.ndarray
    error: np.ndarray
    life: np.ndarray
    failures: np.ndarray
    reliability: np.ndarray
    ran_away: np.ndarray
    valid: np.ndarray
    weights: np.ndarray
    member: np.ndarray

    @classmethod
    def stacked(cls, parts: Sequence[CostRates]) -> CostRates:
        """Put several sets of policies together, in order of their settings."""
        order = np.unique(np.concatenate([part.settings for part in parts]), return_index=True)[1]
        names = [field.name for field in dataclasses.fields(cls)][:-2]
        arrays = (np.concatenate([getattr(part, name) for part in parts])[order] for name in names)
        return cls(*arrays, parts[0].weights, parts[0].member)  # type: ignore[call-arg]

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean cost rate."""
        return self.cost @ self.weights

    @cached_property
    def sd(self) -> np.ndarray:
        """The standard deviation of the cost rate."""
        return np.sqrt(
            np.array(
                [(row - (row @ self.weights)[:, None]) ** 2 @ self.weights for row in self.cost]
            )
        )

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """Give quantiles of the cost rate along a first axis; NaN in cells that are not valid."""
        found = np.full((len(levels), *self.valid.shape), np.nan)
        for row in np.flatnonzero(self.valid.any(axis=1)):
            own = self.valid[row]
            found[:, row, own] = smooth_quantiles(self.cost[row, own], self.weights, levels)
        return found

    def of_member(self, index: int) -> CostRates:
        """Trust one model alone."""
        own = self.member == index
        weights = np.full(own.sum(), 1 / own.sum())
        return dataclasses.replace(
            self, cost=self.cost[..., own], weights=weights, member=self.member[own]
        )

    def averaged(self) -> CostRates:
        """Take the weighted sum of independent draws from each model, as in Liu's eq. 15."""
        count, rng, cost = np.bincount(self.member).max(), np.random.default_rng(0), 0.0
        for index in np.unique(self.member):
            own = np.flatnonzero(self.member == index)
            picked = rng.permutation(own[np.arange(count) * len(own) // count])
            cost = cost + self.weights[own].sum() * self.cost[..., picked]
        weights, member = np.full(count, 1 / count), np.zeros(count, int)
        return dataclasses.replace(self, cost=np.asarray(cost), weights=weights, member=member)

    def never_replacing(self, costs: Costs, reach: float) -> CostRates:
        """Keep each policy's last stop, and make it one more PM; or nothing, if it is the first."""
        stop = np.arange(self.valid.shape[1])
        saved = (costs.replacement - (costs.pm or 0.0) * (stop > 0)) / self.life
        last = self.valid & (stop == self.valid.sum(axis=1, keepdims=True) - 1)
        valid = last & ((stop > 0) | (self.life > 0.999 * reach))
        return dataclasses.replace(self, cost=self.cost - saved[..., None], valid=valid)


def smooth_quantiles(cost: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Average the weighted quantiles near each level, so that they move smoothly with a policy."""
    order = np.argsort(cost, axis=-1)
    ordered, reached = np.take_along_axis(cost, order, -1), np.cumsum(weights[order], axis=-1)
    found = []
    for level in levels:
        half = min(_HALF_WINDOW, level / 5, (1 - level) / 5)
        inside = np.diff(np.clip(reached, level - half, level + half), prepend=level - half)
        found.append((ordered * inside).sum(axis=-1) / (2 * half))
    return np.array(found)


@dataclass(frozen=True)
class CostModel:
    """Prices any policies of one kind on the same draws and the same random numbers."""

    ensemble: Ensemble
    costs: Costs
    pm_code: int | None
    like: int | None
    seed: int
    draws: int
    trigger: str = INTERVAL
    paired: bool = False
    """Whether to lay the draws out alike for every trigger."""

    @cached_property
    def is_exact(self) -> bool:
        """Whether no model needs simulation."""
        return not (self.paired or any(map(self._is_simulated, self.ensemble.members)))

    def price(
        self, settings: np.ndarray, stops: int, reach: float, usual_failures: float
    ) -> CostRates:
        """Price policies, given one setting each or a row of them."""
        settings = np.reshape(settings, (len(settings), -1)).astype(float)
        weights = np.array([member.weight for member in self.ensemble.members])
        by_member = []
        for member, paths in zip(self.ensemble.members, self._paths, strict=True):
            step = max(1, _CELLS_A_CHUNK // (paths.count * stops))
            rules = (
                Rule(self.trigger, settings[first : first + step], stops, reach, usual_failures)
                for first in range(0, len(settings), step)
            )
            chunks = [
                _figures(paths.run(rule), self.costs, paths.repeats, member) for rule in rules
            ]
            by_member.append([np.concatenate(part) for part in zip(*chunks, strict=True)])
        cost, error, *means = zip(*by_member, strict=True)
        life, failures, survival, ran_away, cut_short = (np.tensordot(weights, x, 1) for x in means)
        sizes = [x.shape[-1] for x in cost]
        return CostRates(
            settings[:, 0],
            np.concatenate(cost, axis=-1),
            np.sqrt(np.tensordot(weights**2, np.square(error), 1)),
            life,
            failures,
            np.minimum.accumulate(survival, axis=1),
            ran_away,
            cut_short <= 0.5,
            np.repeat(weights / sizes, sizes),
            np.repeat(np.arange(len(sizes)), sizes),
        )

    def _is_simulated(self, member: Member) -> bool:
        process = member.process
        random_pm = process.action_of(np.array([self.pm_code or -1]))[0] in process.latent_actions
        frail = bool(process.frailty) and self.trigger != INTERVAL
        return bool(draws_failures(member, self.trigger) or random_pm or frail)

    @cached_property
    def _paths(self) -> list[Paths]:
        found = []
        for index, member in enumerate(self.ensemble.members):
            draws, repeats = self.draws * member.weight, 1
            if self.paired or self._is_simulated(member):
                timed = self.trigger == INTERVAL and not self.paired
                repeats = _REPEATS if timed else _REPEATS_WITH_RANDOM_STOPS
                draws = 2 * draws / repeats
            fewest = _FEWEST_DRAWS if repeats == 1 else _FEWEST_SIMULATED_DRAWS
            draws = max(math.ceil(draws), fewest) if member.process.free or repeats > 1 else 2
            rng = np.random.default_rng([self.seed, index])
            found.append(Paths(member, draws, repeats, self.trigger, self.pm_code, self.like, rng))
        return found


@np.errstate(all="ignore")
def _figures(cycles: RenewalCycles, costs: Costs, repeats: int, member: Member) -> list[np.ndarray]:
    """Reduce one model's paths to each draw's cost rate, its mean's error, and mean totals."""

    def by_draw(x: np.ndarray) -> np.ndarray:
        return x.reshape(*x.shape[:2], -1, repeats)

    def centred(x: np.ndarray) -> np.ndarray:
        return by_draw(x) - by_draw(x).mean(axis=-1, keepdims=True)

    failures = np.fmin(cycles.failures, _HUGE)
    if repeats > 1:
        # The count less its compensator has mean 0, which makes it a control variate.
        control = np.nan_to_num(failures - np.fmin(cycles.compensator, _HUGE))
        slope = (centred(failures) * centred(control)).sum((2, 3)) / (centred(control) ** 2).sum(
            (2, 3)
        )
        failures = failures - np.clip(np.nan_to_num(slope), 0, 1)[..., None] * control
    paid = by_draw(costs.repair * failures + (costs.pm or 0.0) * cycles.pms + costs.replacement)
    time = by_draw(cycles.time)
    cost = np.fmin(paid.mean(axis=-1) / time.mean(axis=-1), _HUGE)
    error = mean_error(np.moveaxis(cost, -1, 0))
    if repeats > 1:
        # The delta method's variance of a ratio of means.
        noise = (paid - cost[..., None] * time).var(axis=-1, ddof=1) / time.mean(axis=-1) ** 2
        cost = without_noise(cost, noise / repeats if member.process.free else np.inf + noise)
    means = (cycles.time, failures, cycles.survival, cycles.ran_away, cycles.cut_short)
    return [cost, error, *(x.mean(axis=-1) for x in means)]


def without_noise(estimates: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Shrink estimates along the last axis until they spread as their true values do.

    A simulation's noise is no uncertainty about the cost. By the law of total variance, the
    estimates' variance is the true values' plus the mean of `noise`, each estimate's own variance.
    Scaling deviations by the root of the true share keeps the mean and gives the true variance,
    as in Louis's (1984) constrained Bayes estimates.
    """
    true_share = 1 - noise.mean(axis=-1) / estimates.var(axis=-1, ddof=1)
    kept = np.sqrt(np.fmax(true_share, 0.0))[..., None]
    return kept * estimates + (1 - kept) * estimates.mean(axis=-1, keepdims=True)
