"""Grids of policies of one family: their limits, which of those bind, and how they widen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_maint.history.event_table import ROUNDING
from bayes_maint.policies.textbook.cost_rates import WINDOW, CostModel, CostRates
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.estimators import EVERY_STOP, SETTLED
from bayes_maint.policies.textbook.families import (
    SPAN,
    Family,
)
from bayes_maint.policies.textbook.renewal_cycles import Rule

COARSE = 1.4  # A pilot's step. A cost falls no faster than 1 / setting, so no finer one gains more.
NEAR_LIMIT = 0.75  # Of the most stops. The cost is so flat there that more may be better yet.
_FINE_SETTINGS = 12  # Enough for a smooth curve.
_FIRST_STOPS = 32  # Few policies in use have more PMs in a life.
# The runaway limit is 20 times what is usual, so this lets a life have five times an optimum's.
_USUAL_SHARE = 0.25
_FAILURES_IN_ALL = 300  # Of an optimum, over all models: a pilot then takes about two seconds.


def cycles_up_to(most: float) -> np.ndarray:
    """Give every number of cycles at first, and then ones that are 8 % apart."""
    later = np.geomspace(1, most, 1 + round(EVERY_STOP / 2 * math.log(most))).round()
    return np.union1d(np.arange(1, min(most, EVERY_STOP) + 1), later)


@dataclass(frozen=True)
class Grid:
    """Settings from `low` to `high`, each with these `cycles`, of which infinity never replaces."""

    cost_model: CostModel
    family: Family
    low: float
    high: float
    stops: int
    cycles: np.ndarray
    usual_failures: float
    ratio: float = COARSE
    longest_life: float = math.inf

    @classmethod
    def of(
        cls,
        cost_model: CostModel,
        family: Family,
        stops: int = _FIRST_STOPS,
        span: tuple[float, float] | None = None,
    ) -> Grid:
        """Make a coarse grid of all that the costs allow, by default over the data's own scales."""
        costs = cost_model.costs
        horizon = cost_model.basis.horizon
        gap = cost_model.ensemble.mean_gap
        low, high = span or family.limits(gap, cost_model.ensemble.horizon)
        if horizon and family.is_timed(cost_model.basis):
            low, high = horizon / stops, horizon
        has_pm = bool(cost_model.pm_code) and family.may_do_pm
        counts = cycles_up_to(stops if has_pm or low == high else 1)
        if horizon and family.needs_monitor:
            # Each number of cycles then needs a slow run of its own.
            counts = counts[np.unique(np.round(np.log(counts) / np.log(COARSE)), True)[1]]
        cycles = np.append(counts if costs.replacement else [], [np.inf] if has_pm else [])
        # At an optimum, a life's failures cost about as much as its planned work.
        planned = (costs.replacement or 0.0) + has_pm * (costs.pm or 0.0) * stops
        affordable = _FAILURES_IN_ALL / len(cost_model.ensemble.members)
        usual = _USUAL_SHARE * min(planned / costs.repair, affordable)
        return cls(cost_model, family, low, high, stops, cycles, max(usual, (horizon or 0) / gap))

    def around(self, contenders: CostRates) -> Grid:
        """Make a fine grid that reaches one coarse step beyond some policies of one family."""
        most = contenders.cycles.max()
        setting = contenders.setting
        own = np.isinf(self.cycles) if most == np.inf else self.cycles <= COARSE * most + 1
        low, high = max(setting.min() / COARSE, self.low), min(setting.max() * COARSE, self.high)
        usual = _USUAL_SHARE * contenders.failures[contenders.least.argmin()]
        return replace(
            self,
            low=low,
            high=high,
            cycles=self.cycles[own],
            usual_failures=float(np.clip(usual, self.usual_failures, self.cost_model.most_stops)),
            ratio=min(COARSE**0.5, (high / low) ** (1 / _FINE_SETTINGS)),
            longest_life=COARSE * (setting * contenders.cycles).max() * (1 + ROUNDING),
        )

    def rule(self, settings: np.ndarray | None = None, cycles: np.ndarray | None = None) -> Rule:
        """Make the rule of settings and cycles that broadcast; by default, of the whole grid."""
        horizon = self.cost_model.basis.horizon
        cycles = self.cycles if cycles is None else cycles
        in_life = np.where(np.isinf(cycles), 1, cycles)
        if settings is None:
            steps = self.low < self.high and math.ceil(math.log(self.high / self.low, self.ratio))
            settings = np.geomspace(self.low, self.high, 1 + steps)[:, None]
            if horizon and self.family.by_the_clock:
                # A stop just before the horizon is wasted, so intervals or lives should divide it.
                counts = [n * np.round(horizon / (n * settings)).clip(1) for n in (1, in_life)]
                settings = horizon / np.stack(np.broadcast_arrays(*counts))
        table = np.column_stack([x.ravel() for x in np.broadcast_arrays(settings, cycles, in_life)])
        if self.family.by_the_clock:
            longest = min(self.longest_life, (horizon or math.inf) * (1 - ROUNDING))
            table = table[table[:, 0] * table[:, 2] < longest]
        table = np.unique(table, axis=0)
        latest = self.cost_model.longest(self.family)
        return Rule(self.family, table[:, :1], table[:, 1], self.stops, self.usual_failures, latest)

    def nothing(self) -> Rule:
        """Make the rule of doing nothing; under age replacement, that is to replace at failure."""
        family, cycles = self.family.idle()
        never = np.full((1, 1), np.inf)
        stops = max(WINDOW, self.stops)
        return Rule(family, never, np.array([cycles]), stops, self.usual_failures)

    def binding(self, criterion: Criterion, rates: CostRates) -> set[str]:
        """Name the limits beyond which a better policy may lie, given the grid's prices."""
        scores = criterion.scores(rates)
        allowed = criterion.allowed(rates)
        work = rates.setting < np.inf
        best = scores.argmin()
        best_work = np.where(work, scores, np.inf).argmin()
        is_lowest = rates.setting[best_work] < self.low * COARSE**0.5
        # A longer life pays for as long as its last cycles cost less than the best average.
        still_pays = (
            allowed & (rates.unsettled > 0) & (rates.least < (1 - SETTLED) * rates.mean[best])
        )
        limits = {
            "low": self.low < self.high and (is_lowest or not allowed[work].any()),
            "high": self.low < self.high == rates.setting[best],
            "stops": NEAR_LIMIT * self.stops < rates.cycles[best] < math.inf
            or ((scores[best] < np.inf or self.stops < WINDOW) and still_pays.any()),
        }
        return {name for name, binds in limits.items() if binds}

    def widened(self, limits: set[str]) -> Grid | None:
        """Move these limits out; None if none of them can be."""
        if self.family.is_timed(self.cost_model.basis):
            limits = {"stops"} if limits & {"low", "stops"} else set()
        if 4 * self.stops > self.cost_model.most_stops:
            limits = limits - {"stops"}
        span = self.low / SPAN ** ("low" in limits), self.high * SPAN ** ("high" in limits)
        stops = self.stops * 4 ** ("stops" in limits)
        return Grid.of(self.cost_model, self.family, stops, span) if limits else None
