"""Searching for the best policy of one family.

There are three groups: doing nothing, PM without end, and replacement after some PMs or none.
A pilot on few draws prices a coarse grid of each, and widens any limit that binds. Each group
that may be the best is then optimised by itself on more draws, and they are compared.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.policies.choosing import SURE_ENOUGH
from bayes_maint.policies.terms import Policy
from bayes_maint.policies.textbook.cost_rates import LONG_LIFE_SHARE, WINDOW, CostModel, CostRates
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.families import (
    Family,
)
from bayes_maint.policies.textbook.grids import COARSE, Grid

PILOT_DRAWS = 400  # They place an optimum well within a step of the coarse grid.
PILOT_ERROR = 1.05  # And they seldom overstate its cost by more than this.
_PILOT_SHARE = 0.25  # Of the lives at a draw. The draws' own spread is still most of its error.
_MOST_WIDENINGS = 8  # A factor of 1e11, which no ratio of costs needs.
_FEWER_FAILURES = 0.95  # Work that spares under 5 % of the failures is not worth refining.
_STEPS = 1_000_000  # Of all lives on the fine grids: about half a second.
# Each refinement thirds the step: to 0.02 %, or to where simulation's noise hides the gain.
_EXACT_REFINEMENTS, _SIMULATED_REFINEMENTS = 6, 1
_REFINED = 3  # Numbers of cycles, and models' own optima: neighbours seldom change places.
# At a corner, a grid's error is of the first order.
_CORNER_REFINEMENTS, _CORNER_REFINED = 4, 8


class NoLongRun(Exception):
    """Costs without bound leave the long run unable to tell the policies apart."""


@dataclass(frozen=True)
class Found:
    """The best of some priced policies.

    Attributes
    ----------
    rates, coarse : CostRates
        The fine grids, of which policy number `best` is chosen, and the pilot's.
    at_limit : bool
        Whether a limit that could be widened no further binds.
    """

    cost_model: CostModel
    family: Family
    rates: CostRates
    best: int
    coarse: CostRates
    at_limit: bool = False

    @property
    def policy(self) -> Policy:
        """The chosen policy."""
        return self.family.policy(self.rates.setting[self.best], self.rates.cycles[self.best])


def search(
    cost_model: CostModel, criterion: Criterion, family: Family, to_beat: float = math.inf
) -> Found | None:
    """Find the best policy, or None if the pilot shows that none beats a given cost rate."""
    cost_model = cost_model.pooling_twins().for_families(family)
    pilot = replace(cost_model.with_draws(PILOT_DRAWS), share=_PILOT_SHARE)
    grid = Grid.of(cost_model, family)
    if not len(grid.cycles):
        return Found(cost_model, family, nothing := pilot.price(grid.nothing()), 0, nothing)
    idle_rates: dict[tuple[int, float], CostRates] = {}
    for tries in range(_MOST_WIDENINGS + 1):
        if (key := (grid.nothing().stops, grid.usual_failures)) not in idle_rates:
            idle_rates[key] = pilot.price(grid.nothing())
        coarse, too_long = _without_runaways(idle_rates[key] + pilot.price(grid.rule()))
        best = criterion.best(coarse)
        limits = grid.binding(criterion, coarse)
        if not pilot.basis.horizon and _rests_on_unbounded_draws(criterion, coarse):
            raise NoLongRun
        # PM without end may win only once it has been followed as far as an evaluation does.
        is_early = best and coarse.cycles[best] == math.inf and grid.stops < WINDOW
        wider = grid.widened(limits | {"stops"} if is_early and not pilot.basis.horizon else limits)
        if wider is None or tries == _MOST_WIDENINGS:
            break
        grid = wider
    if coarse.mean[criterion.allowed(coarse)].min(initial=np.inf) > PILOT_ERROR * to_beat:
        return None
    if not criterion.allowed(coarse).any():
        raise BayesMaintError(
            "No policy of this kind keeps the reliability above min_reliability. Lower it, or give "
            "the cost of a PM or of a replacement."
        )
    is_next = too_long & (coarse.cycles == coarse.cycles[best])
    if coarse.setting[is_next].min(initial=np.inf) < COARSE**1.5 * coarse.setting[best]:
        limits |= {"high"}
    idle, groups = _contenders(cost_model, criterion, coarse)
    if not groups:
        return _if_bounded(Found(cost_model, family, coarse, 0, coarse), criterion)
    grids = [grid.around(group) for group in groups]
    # A floor is met on the draws that will price the result, so it needs them all.
    if not criterion.min_reliability:
        steps = sum(map(_steps, grids, groups))
        endless = all(np.isinf(group.cycles).all() for group in groups)
        fewest = PILOT_DRAWS * (LONG_LIFE_SHARE if endless else 1)
        cost_model = cost_model.with_draws(max(_STEPS / steps, fewest))
    parts = [cost_model.price(grid.nothing())] if idle else []
    parts += [_refined(cost_model, criterion, fine) for fine in grids]
    rates = sum(parts[1:], parts[0])
    best = criterion.best(rates)
    # Work is not advised for a saving that may be Monte Carlo error.
    if idle and criterion.name == "expectation":
        best *= bool(rates.mean[0] - rates.mean[best] > 2 * math.hypot(*rates.error[[0, best]]))
    at_limit = bool(limits) and rates.setting[best] < math.inf
    return _if_bounded(Found(cost_model, family, rates, best, coarse, at_limit), criterion)


def _if_bounded(found: Found, criterion: Criterion) -> Found:
    if criterion.scores(found.rates).min() == math.inf and not found.cost_model.basis.horizon:
        raise NoLongRun
    return found


def _without_runaways(rates: CostRates) -> tuple[CostRates, np.ndarray]:
    """Rule out, and mark, the lives that were cut off at draws whose rate rises without bound.

    A life that is cut off goes on at its mean rate, so ever longer ones would seem ever cheaper.
    """
    unbounded = np.isinf(rates.cost[0])
    # These draws fail fastest, so they are the first to run away.
    too_long = np.isfinite(rates.cycles) & (rates.ran_away > (unbounded @ rates.weights) / 2)
    ruled_out = too_long[:, None] & unbounded
    return replace(rates, cost=np.where(ruled_out, np.inf, rates.cost)), ruled_out.any(axis=1)


def _rests_on_unbounded_draws(criterion: Criterion, rates: CostRates) -> bool:
    """Tell whether the best work wins only because some draws give doing nothing no bound.

    However few those are, they make its mean infinite, so the work must be sure to save as well.
    """
    if criterion.scores(rates)[0] < math.inf or not criterion.allowed(rates)[0]:
        return False
    best = rates.cost[criterion.best(rates)]
    saves = (best < rates.cost[0]) | np.isinf(rates.cost[0])
    return bool(saves @ rates.weights < SURE_ENOUGH)


def _has_corner(cost_model: CostModel, criterion: Criterion) -> bool:
    """Tell whether a floor or a horizon may put the optimum at a corner of the cost curve."""
    return bool(criterion.min_reliability or cost_model.basis.horizon)


def _grid_error(ratio: float, corner: bool) -> float:
    """Give the factor by which a grid with this step may overstate the least cost."""
    return ratio if corner else 1 + (ratio - 1) ** 2


def _contenders(
    cost_model: CostModel, criterion: Criterion, rates: CostRates
) -> tuple[bool, list[CostRates]]:
    """Tell whether doing nothing may be best, and give each other group's policies that may be."""
    scores = criterion.scores(rates)
    endless = np.isinf(rates.cycles)
    # Simulating a fine grid is dear, so only what may well win gets one.
    is_strict = criterion.name == "expectation" and not (
        cost_model.is_exact or _has_corner(cost_model, criterion)
    )
    close = np.isfinite(scores) & (scores <= _grid_error(COARSE, not is_strict) * scores.min())
    work = close & np.isfinite(rates.setting)
    if np.isfinite(scores[0]):
        work &= (rates.repairs < _FEWER_FAILURES * rates.repairs[0]) | (scores == scores.min())
    groups = [rates.take(own) for own in (work & ~endless, work & endless) if own.any()]
    if is_strict:
        groups = [x for x in groups if x.mean.min() < PILOT_ERROR * rates.mean[0]]
        # Replacing at the last stop that was tried only comes ever closer to PM without end.
        if len(groups) == 2 and endless[scores.argmin()]:
            replacing, never_replacing = groups
            if replacing.cycles[replacing.mean.argmin()] == rates.cycles[~endless].max():
                groups = [never_replacing]
    return close[0], groups


def _steps(grid: Grid, contenders: CostRates) -> float:
    """Estimate the work of pricing a grid at one draw."""
    rule = grid.rule()
    failures = 2 * np.median(contenders.failures) * (not grid.cost_model.is_exact)
    if grid.cost_model.basis.horizon:
        return len(rule.cycles) * (grid.stops / 2 + failures)
    stops = np.minimum(contenders.cycles, grid.stops).mean()
    return len(np.unique(rule.settings)) * (stops + failures)


def _refined(cost_model: CostModel, criterion: Criterion, grid: Grid) -> CostRates:
    """Price a grid, then ever finer ones around the best settings of the best few cycles."""
    rates = cost_model.price(grid.rule())
    ratio = grid.ratio
    horizon = cost_model.basis.horizon
    corner = _has_corner(cost_model, criterion)
    members = len(cost_model.ensemble.members)
    rounds = _CORNER_REFINEMENTS if corner else _SIMULATED_REFINEMENTS
    for depth in range((_EXACT_REFINEMENTS if cost_model.is_exact else rounds) * (ratio > 1)):
        order = np.argsort(scores := criterion.scores(rates))
        leaders = order[np.sort(np.unique(rates.cycles[order], return_index=True)[1])]
        leaders = leaders[scores[leaders] <= _grid_error(ratio, corner) * scores.min()]
        leaders = leaders[: _CORNER_REFINED if corner else _REFINED]
        # In the long run one life prices all its numbers of cycles, so early rounds keep them all.
        is_broad = depth < 2 and not horizon
        if is_broad and cost_model.is_exact and members > 1:
            own = (rates.of_member(index) for index in range(min(members, _REFINED)))
            leaders = np.append(leaders, list(map(criterion.best, own)))
        ratio **= 1 / 3
        settings = rates.setting[leaders, None] * ratio ** np.array([-2, -1, 1, 2])
        cycles = rates.cycles[leaders, None]
        finer = grid.rule(settings.reshape(-1, 1)) if is_broad else grid.rule(settings, cycles)
        rates = rates + cost_model.price(finer) if len(finer.cycles) else rates
    return rates
