"""Sequential PM: letting the intervals of the best periodic policy differ."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from bayes_maint.policies.terms import Policy, replaces
from bayes_maint.policies.textbook.cost_rates import CostModel, CostRates
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.families import (
    PERIODIC,
)
from bayes_maint.policies.textbook.renewal_cycles import Rule
from bayes_maint.policies.textbook.search import PILOT_DRAWS, Found

_KNOTS = 5  # The best intervals change smoothly from one to the next.
# Steps of the log intervals: from that of the fine grid, to one that gains under 0.01 %.
_FIRST_STEP, _LAST_STEP, _MOST_MOVES = 0.15, 0.004, 30
_SCALES = np.geomspace(0.5, 2, 25)  # Of all the intervals together, for a curve to show.


def sequential(start: Found, criterion: Criterion) -> tuple[Found, Policy]:
    """Search over a few numbers of cycles near the periodic policy's."""
    cost_model = start.cost_model
    periodic = start.policy
    if not (replaces(periodic) and cost_model.pm_code):
        return start, periodic
    pilot = cost_model.with_draws(PILOT_DRAWS)
    usual = start.rates.failures[start.best]

    def price(by: CostModel, intervals: np.ndarray) -> CostRates:
        cycles = np.full(len(intervals), float(intervals.shape[1]))
        return by.price(Rule(PERIODIC, intervals, cycles, 4 * by.most_stops, usual))

    def score(by: CostModel, intervals: np.ndarray) -> np.ndarray:
        return criterion.scores(price(by, intervals), start.rates)

    # Later intervals can be shorter, so more PMs than before may pay.
    interval = periodic.interval
    cycles = periodic.cycles
    candidates = [np.full(cycles, interval)]
    step = max(1, cycles // 6)
    for count in range(max(1, cycles - step), cycles + 3 * step, step):
        even = np.full(count, interval * min(1.0, (cycles / count) ** 0.5))
        candidates.append(_pattern_search(lambda x: score(pilot, x), even))
    shape = min(candidates, key=lambda intervals: score(cost_model, intervals[None])[0])
    rates = price(cost_model, np.outer(_SCALES, shape))
    best = int(criterion.scores(rates, start.rates).argmin())
    return dataclasses.replace(start, rates=rates, best=best), Policy(tuple(_SCALES[best] * shape))


def _pattern_search(score: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """Move a few knots of the log intervals, one at a time or together, by ever smaller steps."""
    knots = np.linspace(0, len(start) - 1, min(len(start), _KNOTS))
    tents = np.array([np.interp(np.arange(len(start)), knots, row) for row in np.eye(len(knots))])
    moves = np.vstack([tents, -tents, np.ones(len(start)), -np.ones(len(start))])
    here = np.log(start)
    step = _FIRST_STEP
    for _ in range(_MOST_MOVES):
        trials = here + step * np.vstack([0 * here, moves])
        scores = score(np.exp(trials))
        if scores.argmin() == 0:
            if (step := step / 3) < _LAST_STEP:
                break
            continue
        together = here + (trials[:-2] - here)[scores[:-2] < scores[0]].sum(axis=0)
        gains = score(np.exp(together[None]))[0] < scores.min()
        here = together if gains else trials[scores.argmin()]
    return np.exp(here)
