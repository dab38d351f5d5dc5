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

from bayes_maint.decisions.cost_rates import CostModel, CostRates
from bayes_maint.decisions.criteria import Criterion
from bayes_maint.decisions.ensemble import Ensemble
from bayes_maint.decisions.forecasts import FAR
from bayes_maint.decisions.renewal_cycles import FAILURES, INTENSITY
from bayes_maint.decisions.terms import Policy
from bayes_maint.errors import BayesMaintError
from bayes_maint.selection.answers import hazard_trend
from bayes_maint.selection.verdict import SURE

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
    cost_model: CostModel
    rates: CostRates
    cell: tuple[int, int]
    notes: tuple[str, ...] = ()
    passed_over: CostRates | None = None
    """Where nothing pays, the policies that do replace."""


@dataclass(frozen=True)
class _Range:
    """The policies that are considered."""

    stops: int
    reach: float
    usual_failures: float
    replaces: bool = True

    def price(self, cost_model: CostModel, settings: np.ndarray) -> CostRates:
        return cost_model.price(settings, self.stops, self.reach, self.usual_failures)

    def candidates(self, cost_model: CostModel, rates: CostRates) -> CostRates:
        if self.replaces:
            return rates
        # With no replacement to pay for, a shorter life would look cheaper only for being young.
        rates = rates.never_replacing(cost_model.costs, self.reach)
        stop = np.arange(self.stops)
        fair = (rates.life >= 0.8 * self.reach) & ((stop == 0) | (stop >= _FEWEST_ENDLESS_PMS))
        return dataclasses.replace(rates, valid=rates.valid & fair)


def periodic(cost_model: CostModel, criterion: Criterion) -> Found:
    """Find the best interval and number of cycles, or that replacement does not pay."""
    ensemble = cost_model.ensemble
    scope, interval, steps, notes = _scout(cost_model, criterion)
    if not cost_model.is_exact:
        # A life of many events has little noise, so it needs fewer paths.
        share = np.clip(_STEPS_A_DRAW / steps, 0.15, 1.0)
        cost_model = dataclasses.replace(cost_model, draws=math.ceil(share * cost_model.draws))
    rows = _EXACT_ROWS if cost_model.is_exact else _SIMULATED_ROWS
    grid = np.geomspace(min(interval / 4, scope.reach / 20), scope.reach, rows)
    replacing = _refined(cost_model, criterion, scope, grid)
    rates = scope.candidates(cost_model, replacing)
    row, stop = criterion.best(rates)
    interval = float(rates.settings[row])
    if scope.replaces:
        policy = Policy(interval, stop + 1)
    elif stop:
        policy = Policy(interval, math.inf, life=interval * (stop + 1))
    else:
        policy = Policy(math.inf, life=scope.reach)
    if row == 0 and interval < ensemble.mean_gap:
        notes += ("The best interval is the shortest that was tried. Check the costs.",)
    passed_over = replacing if policy.interval == math.inf else None
    return Found(policy, cost_model, rates, (row, stop), notes, passed_over)


def _scout(
    cost_model: CostModel, criterion: Criterion
) -> tuple[_Range, float, float, tuple[str, ...]]:
    """Give the range to search, a rough best interval, the events in its lives, and notes."""
    ensemble, costs = cost_model.ensemble, cost_model.costs
    scout = dataclasses.replace(cost_model, draws=_SCOUT_DRAWS)
    # At an optimum the failures of a life cost about as much as its replacement.
    enough = np.clip(4 * costs.replacement / costs.repair, 40, 400)
    usual = _Range(
        _FIRST_STOPS if cost_model.pm_code else 1, USUAL_REACH * ensemble.horizon, enough / 8
    )

    def look(scope: _Range) -> tuple[CostRates, int, int]:
        rates = scope.price(scout, np.geomspace(scope.reach / 300, scope.reach, 17))
        rates = scope.candidates(scout, rates)
        return rates, *criterion.best(rates)

    scope, direction = usual, 0
    for _ in range(_MOST_MOVES):
        rates, row, stop = look(scope)
        out_of_stops = scope.stops > 1 and stop + 1 > _EDGE * scope.stops
        out_of_reach = rates.life[row, stop] > _EDGE * scope.reach
        can_grow = direction >= 0 and (cost_model.is_exact or rates.failures[row, stop] < enough)
        if row == 0 and direction <= 0:
            scope, direction = dataclasses.replace(scope, reach=scope.reach / 5), -1
        elif out_of_stops and scope.stops < _MOST_STOPS:
            scope = dataclasses.replace(scope, stops=2 * scope.stops)
        elif out_of_reach and can_grow:
            scope, direction = dataclasses.replace(scope, reach=3 * scope.reach), 1
        else:
            break
    else:
        rates, row, stop = look(scope)
    if not criterion.allowed(rates).any():
        raise BayesMaintError("No policy keeps the reliability above min_reliability. Lower it.")
    life, interval, failures = (
        float(x) for x in (rates.life[row, stop], rates.settings[row], rates.failures[row, stop])
    )
    at_edge = life > _EDGE * scope.reach or (scope.stops > 1 and stop + 1 > 0.9 * scope.stops)

    notes: tuple[str, ...] = ()
    if (
        life > FAR * ensemble.horizon
        and not criterion.min_reliability
        and _wear_out(ensemble) < SURE
    ):
        longer = (row, rates.valid[row].sum() - 1) if stop else (-1, 0)
        if at_edge or (rates.cost[row, stop] < rates.cost[longer]) @ rates.weights < SURE:
            if not at_edge:
                notes = (
                    f"The criterion is least for a life of {life / ensemble.horizon:.1f} times the "
                    "greatest age observed, but the data do not show that it ever pays to replace.",
                )
            scope, at_edge = usual, True
    if at_edge:
        # Without replacement, a life needs only to be long enough to show the rate.
        shortened = life * (
            1.0 if cost_model.is_exact else min(1.0, _EVENTS_FOR_A_RATE / (failures + stop + 1))
        )
        reach = min(scope.reach, max(shortened, usual.reach))
        if scope is not usual and stop:
            reach = max(reach, 2 * _FEWEST_ENDLESS_PMS * interval)
        if scope is not usual and stop + 1 > _EDGE * scope.stops > 1:
            reach = min(reach, life / 2)
        scope = dataclasses.replace(scope, replaces=False, reach=reach)
        rates, row, stop = look(scope)
        stops = min(scope.stops, max(12, 2 * (stop + 1)))
        scope = dataclasses.replace(
            scope, stops=stops, usual_failures=rates.failures[row, stop] / 4
        )
        return scope, float(rates.settings[row]), rates.failures[row, stop] + stop + 1, notes
    stops = min(scope.stops, max(8, 3 * (stop + 1)))
    return _Range(stops, 2.5 * life, failures), interval, 3 * (failures + stop + 1), notes


def _wear_out(ensemble: Ensemble) -> float:
    """Give the probability that the baseline rises."""
    return float(
        sum(
            m.weight
            * np.mean(hazard_trend(m.process, m.posterior, ensemble.mean_gap, ensemble.horizon) > 0)
            for m in ensemble.members
        )
    )


def _refined(
    cost_model: CostModel, criterion: Criterion, scope: _Range, grid: np.ndarray
) -> CostRates:
    """Price a grid, then ever finer ones around the best few and around each model's own best."""
    priced, members = scope.price(cost_model, grid), cost_model.ensemble.members
    ratio = grid[-1] / grid[-2] if len(grid) > 1 else 1.0
    for depth in range(0 if len(grid) == 1 else 7 if cost_model.is_exact else 2):
        rates = scope.candidates(cost_model, priced)
        scores = criterion.scores(rates)
        least = scores.min(axis=0)
        close = least <= least.min() * (1 + 0.03 / 6**depth)
        stops = [
            stop for stop in np.argsort(least)[: 3 if cost_model.is_exact else 2] if close[stop]
        ]
        rows = set(scores.argmin(axis=0)[stops])
        if cost_model.is_exact and depth < 3 and len(members) > 1:
            rows |= {criterion.best(rates.of_member(index))[0] for index in range(len(members))}
        ratio **= 1 / 3
        finer = np.outer(rates.settings[sorted(rows)], ratio ** np.array([-2, -1, 1, 2])).ravel()
        finer = finer[
            (finer < grid[-1]) & ~np.isclose(finer[:, None], rates.settings, 1e-9, 0).any(axis=1)
        ]
        if len(finer):
            priced = CostRates.stacked([priced, scope.price(cost_model, finer)])
    if not criterion.allowed(scope.candidates(cost_model, priced)).any():
        raise BayesMaintError(
            "No policy of this kind can be priced here: its trigger is seldom reached, or the "
            "reliability stays below min_reliability. Use a periodic one, or lower the floor."
        )
    return priced


def by_trigger(trigger: str) -> Callable[[Found, Criterion], Found]:
    """Make the search for a threshold, or for the failure at which to replace."""

    def search(start: Found, criterion: Criterion) -> Found:
        cost_model = dataclasses.replace(start.cost_model, trigger=trigger)
        life, failures = start.rates.life[start.cell], start.rates.failures[start.cell]
        interval, replaces = start.rates.settings[start.cell[0]], start.policy._replaces
        stops = min(_MOST_STOPS, max(8, 2 * start.cell[1] + 4)) if cost_model.pm_code else 1
        grid = np.geomspace(interval / 3, min(life, 12 * interval) * 1.5, 16)
        if trigger == FAILURES:
            stops, grid = math.ceil(8 + 3 * failures), np.ones(1)
        elif trigger == INTENSITY:
            grid = np.geomspace(0.5, 16, 16) * failures / life
        scope = _Range(stops, 4 * life if replaces else life, failures, replaces)
        rates = scope.candidates(cost_model, _refined(cost_model, criterion, scope, grid))
        row, stop = criterion.best(rates)
        setting = stop + 1 if trigger == FAILURES else float(rates.settings[row])
        cycles = 1 if trigger == FAILURES else stop + 1 if replaces else math.inf
        limit = scope.reach if replaces else rates.life[row, stop]
        policy = Policy(None, cycles, life=float(limit), **{trigger: setting})  # type: ignore[arg-type]
        notes = start.notes
        if (len(grid) > 1 and row in (0, len(rates.settings) - 1)) or (
            replaces and stop + 1 == stops > 1
        ):
            notes += (
                "The best of this kind is at the edge of those tried. Prefer a periodic policy.",
            )
        return Found(policy, cost_model, rates, (row, stop), notes)

    return search


def sequential(start: Found, criterion: Criterion) -> Found:
    """Let the intervals differ, going on from the best periodic policy."""
    if not start.policy._replaces or not start.cost_model.pm_code:
        return start
    cost_model, life = start.cost_model, start.rates.life[start.cell]
    scout = dataclasses.replace(cost_model, draws=min(cost_model.draws, 500))
    usual_failures = start.rates.failures[start.cell]

    def price(by: CostModel, intervals: np.ndarray) -> CostRates:
        rates = by.price(intervals, intervals.shape[1], 10 * life, usual_failures)
        last = np.arange(intervals.shape[1]) == intervals.shape[1] - 1
        return dataclasses.replace(rates, valid=rates.valid & last)

    def score(by: CostModel, intervals: np.ndarray) -> np.ndarray:
        return criterion.scores(price(by, intervals), start.rates)[:, -1]

    interval, cycles = start.policy.interval, start.policy.cycles
    candidates, step = [np.full(cycles, interval)], max(1, cycles // 6)
    for count in range(max(1, cycles - step), cycles + 3 * step, step):
        even = np.full(count, interval * min(1.0, (cycles / count) ** 0.5))
        candidates.append(_pattern_search(lambda x: score(scout, x), even))
    best = min(candidates, key=lambda intervals: score(cost_model, intervals[None])[0])
    rates = price(cost_model, np.outer(np.geomspace(0.5, 2, 25), best))
    row = int(criterion.scores(rates, start.rates)[:, -1].argmin())
    policy = Policy(tuple(best * rates.settings[row] / best[0]))
    return Found(policy, cost_model, rates, (row, len(best) - 1), start.notes)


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
