"""Searching for the best policy with one trigger.

There are three families: doing nothing, PM without end, and replacement after some PMs or none.
A pilot on few draws prices a coarse grid of each, and widens any limit that binds. Each family
that may be the best is then optimised by itself on more draws, and they are compared.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from bayes_maint.decisions.cost_rates import WINDOW, CostModel, CostRates
from bayes_maint.decisions.criteria import Criterion
from bayes_maint.decisions.ensemble import Ensemble
from bayes_maint.decisions.estimators import EVERY_STOP
from bayes_maint.decisions.renewal_cycles import Rule
from bayes_maint.decisions.terms import Policy
from bayes_maint.decisions.triggers import AGE, FAILURES, INTENSITY, INTERVAL, NOTHING, THRESHOLDS
from bayes_maint.errors import BayesMaintError
from bayes_maint.selection.answers import hazard_trend
from bayes_maint.selection.verdict import SURE

PILOT_DRAWS = 400  # They place an optimum well within a step of the coarse grid.
PILOT_ERROR = 1.05  # And they seldom overstate its cost by more than this.
_COARSE = 1.4  # The pilot's step. A cost falls no faster than 1 / setting, so none gains more.
_FINE_SETTINGS = 12  # Over the contenders' range, steps of 15 % or so: a smooth curve.
_SPAN = 30  # The first grid starts so far below the mean gap, and a limit is widened by as much.
_FIRST_STOPS = 32  # Few policies in use have more PMs in a life.
_MOST_WIDENINGS = 8  # A factor of 1e11, which no ratio of costs needs.
_STEPS = 1_000_000  # Of all lives on a fine grid: about half a second.
NEAR_LIMIT = 0.75  # Of the most stops. The cost is so flat there that more may be better yet.
_LIKELY = 0.75  # Odds of 3 to 1, which Kass and Raftery (1995) call positive evidence.
USUAL_HORIZON = 3.0
"""Times the greatest age observed: as far as the data can be said to bear on a policy."""
_FEWER_FAILURES = 0.95  # Work that spares under 5 % of the failures is not worth refining.


@dataclass(frozen=True)
class Found:
    """The best of some priced policies.

    Attributes
    ----------
    rates, coarse : CostRates
        The fine grids, of which policy number `best` is chosen, and the pilot's.
    at_limit : bool
        Whether a limit that could be widened no further binds.
    wear : float or None
        The probability of wear, if work is best on average but neither wear nor a saving is sure.
    """

    cost_model: CostModel
    trigger: str
    rates: CostRates
    best: int
    coarse: CostRates
    at_limit: bool = False
    wear: float | None = None

    @property
    def policy(self) -> Policy:
        """The chosen policy."""
        return policy_at(self.trigger, self.rates.setting[self.best], self.rates.cycles[self.best])


def policy_at(trigger: str, setting: float, cycles: float) -> Policy:
    """Make the policy with this setting and number of cycles."""
    count = int(cycles) if cycles < math.inf else math.inf
    if trigger == AGE:
        return Policy(failures=1, life=float(setting) if setting < math.inf else None)
    if setting == math.inf:
        return Policy(math.inf)
    if trigger == FAILURES:
        return Policy(failures=int(cycles))
    return Policy(cycles=count, **{trigger: float(setting)})  # type: ignore[arg-type]


def cycles_up_to(most: int) -> np.ndarray:
    """Give every number of cycles at first, and then ones that are 8 % apart."""
    later = np.geomspace(1, most, 1 + round(EVERY_STOP / 2 * math.log(most))).round()
    return np.union1d(np.arange(1, min(most, EVERY_STOP) + 1), later)


@dataclass(frozen=True)
class Grid:
    """The limits of a search: of the setting, of the stops in a life, and of the life itself."""

    trigger: str
    low: float
    high: float
    stops: int
    usual_failures: float
    life: float = math.inf

    @classmethod
    def first(cls, cost_model: CostModel, trigger: str) -> Grid:
        """Span the times that the data know, from a small part of a gap to ten times the ages."""
        gap, horizon = cost_model.ensemble.mean_gap, cost_model.basis.horizon
        low, high = gap / _SPAN, 10 * max(gap, cost_model.ensemble.horizon)
        if trigger in (INTENSITY, FAILURES):
            low, high = (1.0, 1.0) if trigger == FAILURES else (1 / (_SPAN * gap), _SPAN / gap)
        elif horizon:
            low, high = horizon / _FIRST_STOPS, horizon
        return cls(trigger, low, high, _FIRST_STOPS, 0.0).with_stops(cost_model, _FIRST_STOPS)

    def with_stops(self, cost_model: CostModel, stops: int) -> Grid:
        """Allow so many stops, and the failures that go with them."""
        # At an optimum, a life's failures cost about as much as its planned work.
        costs, horizon = cost_model.costs, cost_model.basis.horizon or 0.0
        planned = (costs.replacement or 0.0) + bool(cost_model.pm_code) * (costs.pm or 0.0) * stops
        usual = min(planned / costs.repair / 4, cost_model.most_stops / 8)
        usual = max(usual, horizon / cost_model.ensemble.mean_gap)
        return dataclasses.replace(self, stops=stops, usual_failures=usual)

    def cycles(self, cost_model: CostModel) -> np.ndarray:
        """Give the numbers of cycles to try; infinity is PM without end."""
        has_pm = bool(cost_model.pm_code) and self.trigger not in (AGE, FAILURES)
        counts = cycles_up_to(self.stops if has_pm or self.trigger == FAILURES else 1)
        return np.append(counts if cost_model.costs.replacement else [], [np.inf] * has_pm)

    def rule(self, cost_model: CostModel, settings: np.ndarray, cycles: np.ndarray) -> Rule:
        """Make the rule of these pairs, of settings and cycles that broadcast."""
        pairs = np.column_stack([x.ravel() for x in np.broadcast_arrays(settings, cycles)])
        horizon, stops = cost_model.basis.horizon, self.stops
        if self.trigger == INTERVAL:
            life = pairs[:, 0] * np.where(np.isinf(pairs[:, 1]), 1, pairs[:, 1])
            pairs = pairs[life < min(self.life, (horizon or math.inf) * (1 - 1e-9))]
        if horizon:
            stops = 4 * max(self.stops, int(cost_model.most_stops * (self.trigger == INTERVAL)))
            stops += int(self.usual_failures * 20 * (self.trigger in (AGE, FAILURES)))
        waits = self.trigger in (*THRESHOLDS, FAILURES) and not horizon
        longest = cost_model.longest if waits else math.inf
        pairs = np.unique(pairs, axis=0)
        return Rule(self.trigger, pairs[:, :1], pairs[:, 1], stops, self.usual_failures, longest)

    def spanned(self, cost_model: CostModel, count: int, cycles: np.ndarray) -> Rule:
        """Make the rule of so many settings, from the lowest to the highest."""
        settings, horizon = (
            np.geomspace(self.low, self.high, count)[:, None],
            cost_model.basis.horizon,
        )
        if horizon and self.trigger == INTERVAL:
            # A stop just before the horizon is wasted, so intervals and lives should divide it.
            span = np.where(np.isinf(cycles), 1, cycles)
            whole = (
                horizon / (n * np.ceil(horizon / (n * settings) - 0.5).clip(1)) for n in (1, span)
            )
            settings = np.stack(np.broadcast_arrays(*whole))
        return self.rule(cost_model, settings, cycles)

    def nothing(self, cost_model: CostModel) -> CostRates:
        """Price doing nothing; under age replacement, that is to replace at failure."""
        rule = self.rule(cost_model, np.ones(1), np.ones(1))
        trigger, cycles = (AGE, 1.0) if self.trigger == AGE else (NOTHING, np.inf)
        stops, settings = max(WINDOW, rule.stops), np.full((1, 1), np.inf)
        return cost_model.price(
            Rule(trigger, settings, np.array([cycles]), stops, self.usual_failures)
        )

    def widened(self, cost_model: CostModel, criterion: Criterion, rates: CostRates) -> Grid:
        """Move out each limit that binds, if it can be."""
        scores, grid, horizon = criterion.scores(rates), self, cost_model.basis.horizon
        best, work = scores.argmin(), np.isfinite(rates.setting)
        cycles, allowed = rates.cycles[best], criterion.allowed(rates)
        shortest = rates.setting[work][scores[work].argmin()] < self.low * _COARSE**0.5
        shortest = shortest if np.isfinite(scores[work]).any() else not allowed[work].any()
        # A longer life pays as long as its last cycles cost less than the best average.
        longer = allowed & (rates.unsettled > 0) & (rates.least < rates.mean[best])
        longer = longer.any() or NEAR_LIMIT * self.stops < cycles < math.inf
        longer |= work[best] and cycles == math.inf and self.stops < WINDOW and not horizon
        if horizon and self.trigger != INTENSITY and self.low < self.high:
            longer, shortest = longer or shortest, False
        if longer and 4 * self.stops <= cost_model.most_stops:
            grid = grid.with_stops(cost_model, 4 * self.stops)
            if horizon and self.trigger != INTENSITY and self.low < self.high:
                grid = dataclasses.replace(grid, low=self.low / 4)
        if self.low < self.high and shortest:
            grid = dataclasses.replace(grid, low=self.low / _SPAN)
        elif self.low < self.high == rates.setting[best] and rates.ran_away[best] < 0.5:
            grid = dataclasses.replace(grid, high=self.high * _SPAN)
        return grid


def search(
    cost_model: CostModel, criterion: Criterion, trigger: str, to_beat: float = math.inf
) -> Found | None:
    """Find the best policy, or None if the pilot shows that none beats a given cost rate."""
    cost_model = cost_model.pooling_twins().for_triggers(trigger)
    pilot, grid = cost_model.with_draws(PILOT_DRAWS), Grid.first(cost_model, trigger)
    if not len(grid.cycles(pilot)):
        return Found(cost_model, trigger, nothing := grid.nothing(pilot), 0, nothing)
    wear = 1.0 if criterion.min_reliability else _wear(cost_model.ensemble)
    for tries in range(_MOST_WIDENINGS + 1):
        count = 1 + math.ceil(math.log(grid.high / grid.low, _COARSE))
        coarse = grid.nothing(pilot) + pilot.price(grid.spanned(pilot, count, grid.cycles(pilot)))
        best = criterion.best(coarse)
        saves = (coarse.cost[best] < coarse.cost[0]) @ coarse.weights
        is_near = coarse.life[best] <= USUAL_HORIZON * cost_model.ensemble.horizon
        doubt = wear if best and max(wear, saves) < SURE and coarse.mean[best] < math.inf else None
        if doubt is not None and not (is_near and max(wear, saves) >= _LIKELY):
            return Found(cost_model, trigger, coarse, 0, coarse, wear=doubt)
        if tries == _MOST_WIDENINGS or grid == (wider := grid.widened(pilot, criterion, coarse)):
            break
        grid = wider
    if not coarse.mean[criterion.allowed(coarse)].min(initial=np.inf) <= PILOT_ERROR * to_beat:
        return None
    if not criterion.allowed(coarse).any():
        raise BayesMaintError(
            "No policy of this kind keeps the reliability above min_reliability. Lower it, or give "
            "the cost of a PM or of a replacement."
        )
    scores, idle = criterion.scores(coarse), np.isinf(coarse.setting)
    contending = np.isfinite(scores) & (scores <= _COARSE * scores[best])
    if np.isfinite(scores[0]):
        spares = coarse.repairs < _FEWER_FAILURES * coarse.repairs[0]
        contending &= idle | spares | (np.arange(len(scores)) == best)
    if not (contending & ~idle).any():
        return Found(cost_model, trigger, coarse, 0, coarse)
    cost_model, rates = _optimised(cost_model, criterion, grid, coarse.take(contending))
    best = criterion.best(rates)
    # Work is not advised for a saving that may be Monte Carlo error.
    if contending[0] and criterion.name == "expectation":
        best *= bool(rates.mean[0] - rates.mean[best] > 2 * math.hypot(*rates.error[[0, best]]))
    setting, cycles = rates.setting[best], rates.cycles[best]
    at_limit = setting < math.inf and grid.low < grid.high and not grid.low < setting < grid.high
    at_limit |= cycles == grid.stops or (
        cycles < math.inf
        and rates.life[best] > 0.99 * rates.life[rates.cycles < math.inf].max()
        and not cost_model.basis.horizon
        and trigger == INTERVAL
        and not criterion.min_reliability
    )
    return Found(cost_model, trigger, rates, best, coarse, bool(at_limit), doubt)


def _optimised(
    cost_model: CostModel, criterion: Criterion, grid: Grid, contenders: CostRates
) -> tuple[CostModel, CostRates]:
    """Price a fine grid over the range of each family's contenders, and refine it."""
    work, horizon, families = np.isfinite(contenders.setting), cost_model.basis.horizon, []
    for endless in (False, True):
        own = contenders.take(work & (np.isinf(contenders.cycles) == endless))
        if not len(own.cycles):
            continue
        cycles, fine = grid.cycles(cost_model), grid
        cycles = cycles[(np.isinf(cycles) == endless) & (cycles <= own.cycles.max() * _COARSE + 1)]
        if grid.low < grid.high:
            low, high = own.setting.min() / _COARSE, own.setting.max() * _COARSE
            life = math.inf if endless else _COARSE * (own.setting * own.cycles).max() * (1 + 1e-9)
            fine = dataclasses.replace(grid, low=max(low, grid.low), high=high, life=life)
        usual = max(grid.usual_failures, own.failures[own.least.argmin()] / 2)
        fine = dataclasses.replace(fine, usual_failures=min(usual, 4 * grid.usual_failures + 20))
        count = max(_FINE_SETTINGS, math.ceil(2 * math.log(fine.high / fine.low, _COARSE)))
        rule = fine.spanned(cost_model, count, cycles)
        steps = np.minimum(own.cycles, grid.stops).mean() if not horizon else grid.stops / 2
        steps += 0 if cost_model.is_exact else 2 * np.minimum(own.failures, 100 * usual).mean()
        runs = len(rule.cycles) if horizon else len(np.unique(rule.settings))
        families.append((fine, rule, runs * steps, (fine.high / fine.low) ** (1 / (count - 1))))
    if not criterion.min_reliability:
        affordable = _STEPS / sum(family[2] for family in families)
        cost_model = cost_model.with_draws(max(affordable, PILOT_DRAWS))
    parts = [] if work.all() else [grid.nothing(cost_model)]
    parts += [_refined(cost_model, criterion, *x[:2], x[3]) for x in families]
    return cost_model, sum(parts[1:], parts[0])


def _refined(
    cost_model: CostModel, criterion: Criterion, grid: Grid, rule: Rule, ratio: float
) -> CostRates:
    """Price a grid, then ever finer ones around the best settings of the best few cycles."""
    rates, horizon = cost_model.price(rule), cost_model.basis.horizon
    # A floor or a horizon puts the optimum at a corner, where a coarse grid misjudges it most.
    corner = bool(criterion.min_reliability or horizon)
    for depth in range((6 if cost_model.is_exact else 4 if corner else 1) * (ratio > 1)):
        scores = criterion.scores(rates)
        order = np.argsort(scores)
        leaders = order[np.sort(np.unique(rates.cycles[order], return_index=True)[1])]
        slack = ratio if corner else 1 + (ratio - 1) ** 2
        leaders = leaders[scores[leaders] <= slack * scores.min()][: 8 if corner else 3]
        if cost_model.is_exact and depth < 2 and len(members := cost_model.ensemble.members) > 1:
            own = [criterion.best(rates.of_member(i)) for i in range(min(len(members), 4))]
            leaders = np.append(leaders, own)
        ratio **= 1 / 3
        settings = rates.setting[leaders, None] * ratio ** np.array([-2, -1, 1, 2])
        cycles = rates.cycles[leaders, None]
        if not horizon and depth < 2:
            settings, cycles = settings.reshape(-1, 1), np.unique(rule.cycles)
        if len((finer := grid.rule(cost_model, settings, cycles)).cycles):
            rates += cost_model.price(finer)
    return rates


def _wear(ensemble: Ensemble) -> float:
    """Give the probability that the baseline rises."""
    scales = ensemble.mean_gap, ensemble.horizon
    rises = (np.mean(hazard_trend(m.process, m.posterior, *scales) > 0) for m in ensemble.members)
    return float(np.dot([m.weight for m in ensemble.members], list(rises)))
