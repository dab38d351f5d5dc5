"""Searching for the best policy of each kind.

A coarse search on few draws first finds how long a life to consider. The full draws then price a
grid around what it found, which is refined near the best.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_maint.decisions.criteria import Criterion
from bayes_maint.decisions.ensemble import Ensemble
from bayes_maint.decisions.forecasts import FAR
from bayes_maint.decisions.lives import FAILURES, INTENSITY
from bayes_maint.decisions.prices import Pricer, Prices
from bayes_maint.decisions.terms import Policy
from bayes_maint.errors import BayesMaintError
from bayes_maint.selection.verdict import SURE, hazard_trend

USUAL_REACH = 3.0
"""The life that is considered at first, as a multiple of the greatest age observed."""
_FIRST_STOPS, _MOST_STOPS = 24, 96
_EDGE = 0.6
_SCOUT_DRAWS = 100
_MOST_MOVES = 14
_EXACT_ROWS, _SIMULATED_ROWS = 32, 16
_STEPS_A_DRAW = 15
_KNOTS = 5
_FEWEST_ENDLESS_PMS = 4
_EVENTS_FOR_A_RATE = 30


@dataclass(frozen=True)
class Found:
    """The best policy, and the priced policies among which it was found."""

    policy: Policy
    pricer: Pricer
    prices: Prices
    cell: tuple[int, int]
    notes: tuple[str, ...] = ()
    passed_over: Prices | None = None
    """Where nothing pays, the policies that do replace."""


@dataclass(frozen=True)
class _Range:
    """The policies that are considered."""

    stops: int
    reach: float
    most_failures: float
    replaces: bool = True

    def price(self, pricer: Pricer, settings: np.ndarray) -> Prices:
        return pricer.price(settings, self.stops, self.reach, self.most_failures)

    def candidates(self, pricer: Pricer, prices: Prices) -> Prices:
        if self.replaces:
            return prices
        # With no replacement to pay for, a shorter life would look cheaper only for being young.
        prices = prices.never_replacing(pricer.costs, self.reach)
        stop = np.arange(self.stops)
        fair = (prices.life >= 0.8 * self.reach) & ((stop == 0) | (stop >= _FEWEST_ENDLESS_PMS))
        return dataclasses.replace(prices, valid=prices.valid & fair)


def periodic(pricer: Pricer, criterion: Criterion) -> Found:
    """Find the best interval and number of cycles, or that replacement does not pay."""
    ensemble = pricer.ensemble
    scope, interval, steps, notes = _scout(pricer, criterion)
    if not pricer.is_exact:
        # A life of many events has little noise, so it needs fewer paths.
        share = np.clip(_STEPS_A_DRAW / steps, 0.15, 1.0)
        pricer = dataclasses.replace(pricer, draws=math.ceil(share * pricer.draws))
    rows = _EXACT_ROWS if pricer.is_exact else _SIMULATED_ROWS
    grid = np.geomspace(min(interval / 4, scope.reach / 20), scope.reach, rows)
    replacing = _refined(pricer, criterion, scope, grid)
    prices = scope.candidates(pricer, replacing)
    row, stop = criterion.best(prices)
    interval = float(prices.settings[row])
    if scope.replaces:
        policy = Policy(interval, stop + 1)
    elif stop:
        policy = Policy(interval, math.inf, life=interval * (stop + 1))
    else:
        policy = Policy(math.inf, life=scope.reach)
    if row == 0 and interval < ensemble.mean_gap:
        notes += ("The best interval is the shortest that was tried. Check the costs.",)
    passed_over = replacing if policy.interval == math.inf else None
    return Found(policy, pricer, prices, (row, stop), notes, passed_over)


def _scout(pricer: Pricer, criterion: Criterion) -> tuple[_Range, float, float, tuple[str, ...]]:
    """Give the range to search, a rough best interval, the events in its lives, and notes."""
    ensemble, costs = pricer.ensemble, pricer.costs
    scout = dataclasses.replace(pricer, draws=_SCOUT_DRAWS)
    # At an optimum the failures of a life cost about as much as its replacement.
    enough = np.clip(4 * costs.replacement / costs.repair, 40, 400)
    usual = _Range(
        _FIRST_STOPS if pricer.pm_code else 1, USUAL_REACH * ensemble.horizon, 3 * enough
    )

    def look(scope: _Range) -> tuple[Prices, int, int]:
        prices = scope.price(scout, np.geomspace(scope.reach / 300, scope.reach, 17))
        prices = scope.candidates(scout, prices)
        return prices, *criterion.best(prices)

    scope, direction = usual, 0
    for _ in range(_MOST_MOVES):
        prices, row, stop = look(scope)
        out_of_stops = scope.stops > 1 and stop + 1 > _EDGE * scope.stops
        out_of_reach = prices.life[row, stop] > _EDGE * scope.reach
        can_grow = direction >= 0 and (pricer.is_exact or prices.failures[row, stop] < enough)
        if row == 0 and direction <= 0:
            scope, direction = dataclasses.replace(scope, reach=scope.reach / 5), -1
        elif out_of_stops and scope.stops < _MOST_STOPS:
            scope = dataclasses.replace(scope, stops=2 * scope.stops)
        elif out_of_reach and can_grow:
            scope, direction = dataclasses.replace(scope, reach=3 * scope.reach), 1
        else:
            break
    else:
        prices, row, stop = look(scope)
    if not criterion.allowed(prices).any():
        raise BayesMaintError("No policy keeps the reliability above min_reliability. Lower it.")
    life, interval, failures = (
        float(x) for x in (prices.life[row, stop], prices.settings[row], prices.failures[row, stop])
    )
    at_edge = life > _EDGE * scope.reach or (scope.stops > 1 and stop + 1 > 0.9 * scope.stops)

    notes: tuple[str, ...] = ()
    if (
        life > FAR * ensemble.horizon
        and not criterion.min_reliability
        and _wear_out(ensemble) < SURE
    ):
        longer = (row, prices.valid[row].sum() - 1) if stop else (-1, 0)
        if at_edge or (prices.cost[row, stop] < prices.cost[longer]) @ prices.weights < SURE:
            if not at_edge:
                notes = (
                    f"The criterion is least for a life of {life / ensemble.horizon:.1f} times the "
                    "greatest age observed, but the data do not show that it ever pays to replace.",
                )
            scope, at_edge = usual, True
    if at_edge:
        # Without replacement, a life needs only to be long enough to show the rate.
        shortened = life * (
            1.0 if pricer.is_exact else min(1.0, _EVENTS_FOR_A_RATE / (failures + stop + 1))
        )
        reach = min(scope.reach, max(shortened, usual.reach))
        if scope is not usual and stop:
            reach = max(reach, 2 * _FEWEST_ENDLESS_PMS * interval)
        if scope is not usual and stop + 1 > _EDGE * scope.stops > 1:
            reach = min(reach, life / 2)
        scope = dataclasses.replace(scope, replaces=False, reach=reach)
        prices, row, stop = look(scope)
        stops = min(scope.stops, max(12, 2 * (stop + 1)))
        scope = dataclasses.replace(
            scope, stops=stops, most_failures=40 + 4 * prices.failures[row, stop]
        )
        return scope, float(prices.settings[row]), prices.failures[row, stop] + stop + 1, notes
    stops = min(scope.stops, max(8, 3 * (stop + 1)))
    return _Range(stops, 2.5 * life, 40 + 10 * failures), interval, 3 * (failures + stop + 1), notes


def _wear_out(ensemble: Ensemble) -> float:
    """Give the probability that the baseline rises."""
    return float(
        sum(
            m.weight
            * np.mean(hazard_trend(m.process, m.posterior, ensemble.mean_gap, ensemble.horizon) > 0)
            for m in ensemble.members
        )
    )


def _refined(pricer: Pricer, criterion: Criterion, scope: _Range, grid: np.ndarray) -> Prices:
    """Price a grid, then ever finer ones around the best few and around each model's own best."""
    priced, members = scope.price(pricer, grid), pricer.ensemble.members
    ratio = grid[-1] / grid[-2] if len(grid) > 1 else 1.0
    for depth in range(0 if len(grid) == 1 else 7 if pricer.is_exact else 2):
        prices = scope.candidates(pricer, priced)
        scores = criterion.scores(prices)
        least = scores.min(axis=0)
        close = least <= least.min() * (1 + 0.03 / 6**depth)
        stops = [stop for stop in np.argsort(least)[: 3 if pricer.is_exact else 2] if close[stop]]
        rows = set(scores.argmin(axis=0)[stops])
        if pricer.is_exact and depth < 3 and len(members) > 1:
            rows |= {criterion.best(prices.of_member(place))[0] for place in range(len(members))}
        ratio **= 1 / 3
        finer = np.outer(prices.settings[sorted(rows)], ratio ** np.array([-2, -1, 1, 2])).ravel()
        finer = finer[
            (finer < grid[-1]) & ~np.isclose(finer[:, None], prices.settings, 1e-9, 0).any(axis=1)
        ]
        if len(finer):
            priced = Prices.stacked([priced, scope.price(pricer, finer)])
    if not criterion.allowed(scope.candidates(pricer, priced)).any():
        raise BayesMaintError(
            "No policy of this kind can be priced here: its trigger is seldom reached, or the "
            "reliability stays below min_reliability. Use a periodic one, or lower the floor."
        )
    return priced


def by_trigger(trigger: str) -> Callable[[Found, Criterion], Found]:
    """Make the search for a threshold, or for the failure at which to replace."""

    def search(start: Found, criterion: Criterion) -> Found:
        pricer = dataclasses.replace(start.pricer, trigger=trigger)
        life, failures = start.prices.life[start.cell], start.prices.failures[start.cell]
        interval, replaces = start.prices.settings[start.cell[0]], start.policy._replaces
        stops = min(_MOST_STOPS, max(8, 2 * start.cell[1] + 4)) if pricer.pm_code else 1
        grid = np.geomspace(interval / 3, min(life, 12 * interval) * 1.5, 16)
        if trigger == FAILURES:
            stops, grid = math.ceil(8 + 3 * failures), np.ones(1)
        elif trigger == INTENSITY:
            grid = np.geomspace(0.5, 16, 16) * failures / life
        scope = _Range(
            stops, 4 * life if replaces else life, max(40 + 10 * failures, stops), replaces
        )
        prices = scope.candidates(pricer, _refined(pricer, criterion, scope, grid))
        row, stop = criterion.best(prices)
        setting = stop + 1 if trigger == FAILURES else float(prices.settings[row])
        cycles = 1 if trigger == FAILURES else stop + 1 if replaces else math.inf
        limit = scope.reach if replaces else prices.life[row, stop]
        policy = Policy(None, cycles, life=float(limit), **{trigger: setting})  # type: ignore[arg-type]
        notes = start.notes
        if (len(grid) > 1 and row in (0, len(prices.settings) - 1)) or (
            replaces and stop + 1 == stops > 1
        ):
            notes += (
                "The best of this kind is at the edge of those tried. Prefer a periodic policy.",
            )
        return Found(policy, pricer, prices, (row, stop), notes)

    return search


def sequential(start: Found, criterion: Criterion) -> Found:
    """Let the intervals differ, going on from the best periodic policy."""
    if not start.policy._replaces or not start.pricer.pm_code:
        return start
    pricer, life = start.pricer, start.prices.life[start.cell]
    scout = dataclasses.replace(pricer, draws=min(pricer.draws, 500))
    most_failures = 40 + 10 * start.prices.failures[start.cell]

    def price(by: Pricer, intervals: np.ndarray) -> Prices:
        prices = by.price(intervals, intervals.shape[1], 10 * life, most_failures)
        last = np.arange(intervals.shape[1]) == intervals.shape[1] - 1
        return dataclasses.replace(prices, valid=prices.valid & last)

    def score(by: Pricer, intervals: np.ndarray) -> np.ndarray:
        return criterion.scores(price(by, intervals), start.prices)[:, -1]

    interval, cycles = start.policy.interval, start.policy.cycles
    candidates, step = [np.full(cycles, interval)], max(1, cycles // 6)
    for count in range(max(1, cycles - step), cycles + 3 * step, step):
        even = np.full(count, interval * min(1.0, (cycles / count) ** 0.5))
        candidates.append(_pattern_search(lambda x: score(scout, x), even))
    best = min(candidates, key=lambda intervals: score(pricer, intervals[None])[0])
    prices = price(pricer, np.outer(np.geomspace(0.5, 2, 25), best))
    row = int(criterion.scores(prices, start.prices)[:, -1].argmin())
    policy = Policy(tuple(best * prices.settings[row] / best[0]))
    return Found(policy, pricer, prices, (row, len(best) - 1), start.notes)


def _pattern_search(score: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """Move a few knots of the log intervals, one at a time or together, by ever smaller steps."""
    knots = np.linspace(0, len(start) - 1, min(len(start), _KNOTS))
    tents = np.array([np.interp(np.arange(len(start)), knots, row) for row in np.eye(len(knots))])
    moves = np.vstack([tents, np.ones(len(start))])
    here, step = np.log(start), 0.15
    for _ in range(30):
        trials = here + step * np.vstack([0 * here, moves, -moves])
        scores = score(np.exp(trials))
        better = np.flatnonzero(scores[: 1 + len(tents)] < scores[0]).tolist()
        better += (
            len(moves) + 1 + np.flatnonzero(scores[1 + len(moves) : -1] < scores[0])
        ).tolist()
        if scores.argmin() == 0:
            if (step := step / 3) < 0.004:
                break
            continue
        together = here + (trials[better] - here).sum(axis=0)
        here = (
            together if score(np.exp(together[None]))[0] < scores.min() else trials[scores.argmin()]
        )
    return np.exp(here)
