"""From one model's paths to the cost rate of each policy at each of its draws."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from bayes_maint.inference.summary import mean_error
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.paths import Paths
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.textbook.renewal_cycles import Rule, Setup, Totals, run_policies

HUGE = 1e100  # Its square is still finite.
EVERY_STOP = 24  # Later, one stop more or less moves a cost rate by under 0.1 %.
CELLS_A_CHUNK = 1_000_000  # Of paths times recorded stops; their record is then about 70 MB.
# A rate has settled if doubling the life moves it by under so much, plus so many errors.
SETTLED, _ERRORS = 0.005, 4
_NEGLIGIBLE = 1e-3  # A runaway that is discounted to less than this costs nothing to speak of.
# Panels of this ratio, each with four Gauss-Legendre nodes, integrate a survival curve to 1e-5.
_PANEL, (_NODES, _WEIGHTS) = 1.3, np.polynomial.legendre.leggauss(4)
_FIRST_PANEL = 1e-3  # Of the least age or the mean gap: too short for its error to matter.


@dataclasses.dataclass(frozen=True)
class Figures:
    """Priced policies, along the first axis of each array.

    Attributes
    ----------
    cost : ndarray
        The cost rate at each draw; infinite where it has no bound.
    error : ndarray
        The Monte Carlo error of its mean.
    least : ndarray
        Its mean if, where it has no bound, it rose no further than it was followed.
    repairs : ndarray
        The part of that mean which is paid for failures.
    life, failures, reliability : ndarray
        The mean length and failures of a life, and the least chance of a cycle with no failure.
    ran_away, cut_short : ndarray
        The shares of lives that ran away, and that ended before their trigger.
    unsettled : ndarray
        The probability of the models under which the rate was still moving.
    """

    cost: np.ndarray
    error: np.ndarray
    least: np.ndarray
    repairs: np.ndarray
    life: np.ndarray
    failures: np.ndarray
    reliability: np.ndarray
    ran_away: np.ndarray
    cut_short: np.ndarray
    unsettled: np.ndarray


@np.errstate(all="ignore")
def by_simulation(paths: Paths, rule: Rule, setup: Setup, costs: Costs) -> Figures:
    """Run the policies, a chunk at a time. In the long run, one run serves all of a setting's."""
    if setup.basis.horizon:
        last = rule.cycles
        run = np.arange(len(rule.cycles))
        settings = rule.settings
        recorded = np.array([1, np.inf])
    else:
        last = np.where(np.isinf(rule.cycles), rule.stops, rule.cycles)
        settings, run = np.unique(rule.settings, axis=0, return_inverse=True)
        early = np.arange(1, min(last.max(), EVERY_STOP))
        parts = [rule.stops // 4, rule.stops // 2] if np.isinf(rule.cycles).any() else []
        run = run.ravel()
        recorded = np.unique([*early, *parts, *last])
    most = np.zeros(len(settings))
    step = max(1, CELLS_A_CHUNK // (paths.count * len(recorded)))
    np.maximum.at(most, run, last)
    chunks = []
    order = []
    for first in range(0, len(settings), step):
        rows = slice(first, first + step)
        chunk = dataclasses.replace(rule, settings=settings[rows], cycles=most[rows])
        totals = run_policies(paths, chunk, setup, recorded)
        for endless in (False,) if setup.basis.horizon else (False, True):
            alike = bool(setup.basis.horizon) | (np.isinf(rule.cycles) == endless)
            if len(own := np.flatnonzero(alike & (run // step == first // step))):
                stop = np.full(len(own), np.inf) if setup.basis.horizon else last[own]
                lives = _Lives(totals, run[own] - first, recorded, paths)
                chunks.append(vars(_figures(lives, stop, endless, costs)).values())
                order.append(own)
    back = np.argsort(np.concatenate(order))
    return Figures(*(np.concatenate(part)[back] for part in zip(*chunks, strict=True)))


@np.errstate(all="ignore")
def by_quadrature(
    paths: Paths, ages: np.ndarray, mean_gap: float, basis: Basis, costs: Costs
) -> Figures:
    """Price age replacement at finite ages, by Barlow and Proschan's formula."""
    first = _FIRST_PANEL * min(ages.min(), mean_gap)
    count = int(np.log(ages.max() / first) / np.log(_PANEL)) + 2
    edges = np.unique([0, *np.geomspace(first, ages.max(), count)[:-1], *ages])
    state = paths.start
    everyone = np.arange(paths.count)
    half = np.diff(edges) / 2
    areas = np.zeros((len(half), paths.count))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        times = (edges[:-1] + half * (node + 1))[:, None]
        present = basis.discount(times) * paths.survival(state, everyone, times)
        areas += weight * half[:, None] * present
    time = np.cumsum(areas, axis=0)[np.searchsorted(edges, ages) - 1]
    survival = paths.survival(state, everyone, ages[:, None]) + 0 * time
    replacements = 1 - basis.discount_rate * time
    failures = replacements - basis.discount(ages[:, None]) * survival
    none = 0 * time
    totals = Totals(time, time, failures, none, replacements, none, none, none, survival)
    lives = _Lives(Totals(*(x[:, None] for x in totals)), np.arange(len(ages)), np.ones(1), paths)
    return _figures(lives, np.ones(len(ages)), False, costs)


class _Lives(NamedTuple):
    """A run's totals, and the row of each policy in them."""

    totals: Totals
    row: np.ndarray
    recorded: np.ndarray
    paths: Paths

    def at(self, stop: np.ndarray) -> Totals:
        """Give the totals at a stop of each policy, by policy, draw and repeat."""
        place = np.searchsorted(self.recorded, stop)
        shape = (len(stop), -1, self.paths.repeats)
        found = Totals(*(x[self.row, place].reshape(shape) for x in self.totals))
        return dataclasses.replace(found, failures=np.fmin(found.failures, HUGE))

    def reliability(self, stop: np.ndarray) -> np.ndarray:
        """Give the least chance of a cycle with no failure, up to a stop of each policy."""
        # A life with no stop before the horizon has no figure for its first stop.
        least = np.fmin.accumulate(self.totals.survival.mean(axis=-1), axis=1)
        return least[self.row, np.searchsorted(self.recorded, stop)]


def _figures(lives: _Lives, stop: np.ndarray, endless: bool, costs: Costs) -> Figures:
    totals = lives.at(stop)
    unbounded = np.full((1, 1), False)
    unsettled = np.zeros(len(stop))
    if endless:
        half = lives.at(stop // 2)
        quarter = lives.at(stop // 4)
        cost, noise, repairs = _endless_rate(totals, half, costs, lives.paths)
        earlier, more_noise, _ = _endless_rate(half, quarter, costs, lives.paths)
        unbounded, unsettled = _growth(cost, earlier, noise + more_noise)
        unbounded = unbounded | (totals.ran_away.mean(axis=-1) > _NEGLIGIBLE) | (cost >= HUGE)
    else:
        cost, noise, repairs = _rate(totals, costs)
    error = np.sqrt(noise[:, 0])
    if cost.shape[1] > 1:
        error = mean_error(cost.T)
        cost = without_noise(cost, noise) if lives.paths.repeats > 1 else cost
    life, failures, ran_away, cut_short = (
        x.mean(axis=(1, 2))
        for x in (totals.elapsed, totals.failures, totals.ran_away, totals.cut_short)
    )
    return Figures(
        np.where(unbounded, np.inf, cost),
        error,
        cost.mean(axis=-1),
        repairs.mean(axis=-1),
        life,
        failures,
        lives.reliability(stop),
        ran_away,
        cut_short,
        1.0 * unsettled,
    )


def _rate(totals: Totals, costs: Costs) -> np.ndarray:
    """Give, by policy and draw: mean cost over mean time, its variance, and the repairs' part."""
    repairs = costs.repair * totals.failures
    time = totals.time
    repeats = totals.time.shape[-1]
    planned = (costs.pm or 0.0) * totals.pms + (costs.replacement or 0.0) * totals.replacements
    paid = repairs + planned
    mean_time = time.mean(axis=-1)
    cost = paid.mean(axis=-1) / mean_time
    noise = np.zeros(cost.shape)
    if repeats > 1:

        def covariance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return (x * (y - y.mean(axis=-1, keepdims=True))).sum(axis=-1) / (repeats - 1)

        control = np.nan_to_num(totals.control)
        residual = paid - cost[..., None] * time
        slope = covariance(residual, control).sum(-1) / covariance(control, control).sum(-1)
        # One runaway could make the slope anything, but a failure cannot be worth more than this.
        most = np.maximum(costs.repair, paid.sum((1, 2)) / (totals.failures.sum((1, 2)) + repeats))
        paid = paid - np.clip(np.nan_to_num(slope), 0, most)[:, None, None] * control
        # Beale's (1962) estimator takes the first-order bias out of a ratio of means.
        cost = (paid.mean(axis=-1) * mean_time + covariance(paid, time) / repeats) / (
            mean_time**2 + covariance(time, time) / repeats
        )
        noise = (paid - cost[..., None] * time).var(axis=-1, ddof=1) / mean_time**2 / repeats
    return np.fmin([cost, noise, cost - planned.mean(axis=-1) / mean_time], HUGE)


def _endless_rate(whole: Totals, half: Totals, costs: Costs, paths: Paths) -> np.ndarray:
    """Do as `_rate` for a life that goes on for ever as in its second half."""
    # A life that ended in its first half has only its average to show.
    late = Totals(*(x - y * (half.cut_short == 0) for x, y in zip(whole, half, strict=True)))
    if paths.start.process.frailty:
        # Each system keeps its frailty for good, so the mean of their rates is wanted.
        late = Totals(*(x / late.time for x in late))
    late = dataclasses.replace(
        late, failures=np.where(whole.failures < HUGE, late.failures, np.inf)
    )
    costs = Costs(costs.repair, costs.pm)
    to_come = whole.replacements.mean(axis=-1)
    tail = np.where(to_come > _NEGLIGIBLE**3, to_come * _rate(late, costs), 0.0)
    return tail if (to_come == 1).all() else tail + (1 - to_come) * _rate(whole, costs)


def _growth(cost: np.ndarray, earlier: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Mark the draws whose rate is still rising, and the policies whose mean has not settled."""
    rise = cost - earlier
    allowed = SETTLED * cost.mean(axis=-1) + _ERRORS * np.sqrt(noise.sum(axis=-1)) / cost.shape[1]
    # Among many draws some seem to rise by chance, so they count only if their mean does.
    rising = (rise > SETTLED * cost + np.sqrt(noise)) & (rise.mean(axis=-1) > allowed)[:, None]
    return rising, np.abs(rise.mean(axis=-1)) > allowed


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
