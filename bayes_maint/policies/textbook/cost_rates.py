"""The cost rate of many policies, at every draw of every model."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.member import Member
from bayes_maint.history.event_table import NO_ACTION
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.paths import Paths
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.textbook.estimators import Figures, by_quadrature, by_simulation
from bayes_maint.policies.textbook.families import (
    FAILURES,
    NOTHING,
    PERIODIC,
    Family,
)
from bayes_maint.policies.textbook.renewal_cycles import Rule, Setup

# Lives at each draw: enough to measure their noise. A ratio of means needs more against its bias.
_REPEATS, _REPEATS_WITH_RANDOM_STOPS = 16, 48
_LEAST_SHARE, _FEWEST_DRAWS = 0.0125, 3  # Even an improbable model needs an error.
_HALF_WINDOW = 0.01  # Forty of 4,000 draws: smooth, and too few to bias a quantile.
_FOR_EVER = 1e6  # Times the greatest age observed: any hazard has shown its trend by then.
_LONGEST = 300  # Times that age: a system whose trigger has not gone off by then is replaced.
_STOPS_IN_ALL = 4096  # Over all models, if exact: about a second.
# A model takes a search 0.1 s whatever its weight, and twins give a new system much the same cost.
_FEW_MODELS, _IMPROBABLE = 6, 0.1
LONG_LIFE_SHARE = 0.25  # Of the draws: a life without end has many events, and so little noise.
WINDOW = 128
"""The stops that show a long-run rate at first: enough where a repair takes 15 % off the age."""


@dataclass(frozen=True)
class CostRates(Figures):
    """The `Figures` of some policies, over the draws of all models.

    Attributes
    ----------
    setting, cycles : ndarray
        Each policy's setting at its first stop, and the stop that is the replacement.
    weights, member : ndarray
        By draw: its weight, and its model's place in the ensemble.
    """

    setting: np.ndarray
    cycles: np.ndarray
    weights: np.ndarray
    member: np.ndarray

    def __add__(self, other: CostRates) -> CostRates:
        both = {name: np.concatenate([x, getattr(other, name)]) for name, x in self._by_policy()}
        return dataclasses.replace(self, **both)

    def take(self, policies: np.ndarray) -> CostRates:
        """Select some policies."""
        return dataclasses.replace(self, **{name: x[policies] for name, x in self._by_policy()})

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean cost rate."""
        return self.cost @ self.weights

    @cached_property
    def sd(self) -> np.ndarray:
        """The standard deviation of the cost rate."""
        with np.errstate(invalid="ignore"):
            return np.fmin(np.sqrt((self.cost - self.mean[:, None]) ** 2 @ self.weights), np.inf)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """Give quantiles of the cost rate along a first axis."""
        return smooth_quantiles(self.cost, self.weights, levels)

    def of_member(self, index: int) -> CostRates:
        """Trust one model alone."""
        own = self.member == index
        weights = np.full(own.sum(), 1 / own.sum())
        return dataclasses.replace(
            self, cost=self.cost[:, own], weights=weights, member=self.member[own]
        )

    def averaged(self) -> CostRates:
        """Take the weighted sum of independent draws from each model, as in Liu's eq. 15."""
        count = np.bincount(self.member).max()
        rng = np.random.default_rng(0)
        cost = 0.0
        for index in np.unique(self.member):
            own = np.flatnonzero(self.member == index)
            picked = rng.permutation(own[np.arange(count) * len(own) // count])
            cost = cost + self.weights[own].sum() * self.cost[:, picked]
        weights = np.full(count, 1 / count)
        member = np.zeros(count, int)
        return dataclasses.replace(self, cost=np.asarray(cost), weights=weights, member=member)

    def _by_policy(self) -> list[tuple[str, np.ndarray]]:
        return [(x.name, getattr(self, x.name)) for x in dataclasses.fields(self)[:-2]]


def smooth_quantiles(cost: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Average the weighted quantiles near each level, so that they move smoothly with a policy."""
    order = np.argsort(cost, axis=-1)
    ordered = np.take_along_axis(cost, order, -1)
    reached = np.cumsum(weights[order], axis=-1)
    found = []
    for level in levels:
        half = min(_HALF_WINDOW, level / 5, (1 - level) / 5)
        inside = np.diff(np.clip(reached, level - half, level + half), prepend=level - half)
        inside /= inside.sum(axis=-1, keepdims=True)
        found.append((np.where(inside > 0, ordered, 0.0) * inside).sum(axis=-1))
    return np.array(found)


@dataclass(frozen=True)
class CostModel:
    """Prices any policies on one basis, with the same draws and the same random numbers.

    The draws are laid out so that policies with these `families` can be compared draw by draw.
    Only a `share` of the usual lives are simulated at each.
    """

    ensemble: Ensemble
    costs: Costs
    basis: Basis
    pm_code: int | None
    like: int | None
    seed: int
    draws: int
    families: tuple[Family, ...] = (PERIODIC,)
    share: float = 1.0

    @cached_property
    def is_exact(self) -> bool:
        """Whether no model needs simulation."""
        return not any(map(self._is_simulated, self.ensemble.members))

    @property
    def most_stops(self) -> int:
        """The most stops for which a search follows a life."""
        slow = 1 if self.is_exact else max(family.slowness for family in self.families)
        return max(WINDOW, _STOPS_IN_ALL // (slow * len(self.ensemble.members)))

    @property
    def parts(self) -> dict[str, CostModel]:
        """The cost models of its failure modes, if it has several."""
        return {}

    def longest(self, family: Family) -> float:
        """Give the age at which a system is replaced if it still waits for a stop."""
        waits = family.waits and not self.basis.horizon
        return _LONGEST * self.ensemble.horizon if waits else math.inf

    def for_families(self, *families: Family) -> CostModel:
        """Lay the draws out for these families."""
        return self if families == self.families else dataclasses.replace(self, families=families)

    def with_draws(self, draws: float) -> CostModel:
        """Use no more than so many draws."""
        return self if draws >= self.draws else dataclasses.replace(self, draws=math.ceil(draws))

    def pooling_twins(self) -> CostModel:
        """Among many models, let each improbable one's most probable twin stand for it."""
        members = self.ensemble.members
        leaders = dict[str, str]()
        if len(members) <= _FEW_MODELS:
            return self
        weights: dict[str, float] = collections.defaultdict(float)
        for member in members:
            leader = leaders.setdefault(member.key.plain, member.name)
            weights[leader if member.weight < _IMPROBABLE else member.name] += member.weight
        kept = (
            dataclasses.replace(m, weight=weights[m.name]) for m in members if m.name in weights
        )
        ensemble = dataclasses.replace(self.ensemble, members=tuple(kept))
        return dataclasses.replace(self, ensemble=ensemble)

    def over(self, horizon: float | None) -> CostModel:
        """Price over another planning horizon, or in the long run."""
        return dataclasses.replace(self, basis=Basis(horizon, self.basis.discount_rate))

    def price(self, rule: Rule) -> CostRates:
        """Price each policy of a rule."""
        weights = np.array([member.weight for member in self.ensemble.members])
        found = [vars(self._figures(paths, rule)) for paths in self._paths]
        by_member = {name: [own[name] for own in found] for name in found[0]}
        cost = by_member.pop("cost")
        error = by_member.pop("error")
        sizes = [x.shape[-1] for x in cost]
        return CostRates(
            setting=rule.settings[:, 0],
            cycles=rule.cycles,
            cost=np.hstack(cost),
            error=np.sqrt(weights**2 @ np.square(error)),
            **{name: weights @ np.array(x) for name, x in by_member.items()},
            weights=np.repeat(weights / sizes, sizes),
            member=np.repeat(np.arange(len(sizes)), sizes),
        )

    def _figures(self, paths: Paths, rule: Rule) -> Figures:
        for_ever = _FOR_EVER * self.ensemble.horizon
        family = rule.family
        if family.has_closed_form(self.basis):
            ages = np.minimum(rule.settings[:, 0], for_ever)
            return by_quadrature(paths, ages, self.ensemble.mean_gap, self.basis, self.costs)
        drawn = self._heeds_failures(family) or not paths.start.process.repairs_minimally
        setup = Setup(self.basis, self.pm_code or NO_ACTION, drawn)
        if family.needs_monitor:
            estimate = self.ensemble.members[0].estimated_system(self.like)
            setup = dataclasses.replace(setup, estimate=estimate)
        if family is not NOTHING or self.basis.horizon:
            return by_simulation(paths, rule, setup, self.costs)
        # With no stops, the rate is read off at failures if they are drawn, and else at ages.
        if drawn:
            rule = dataclasses.replace(rule, family=FAILURES, longest=for_ever)
        else:
            rule = Rule(PERIODIC, np.full((1, 1), for_ever), rule.cycles, 4, 0)
        found = by_simulation(paths, rule, Setup(self.basis, NO_ACTION, drawn), self.costs)
        # Where failures die out, the rate is still falling.
        unsettled = np.maximum(found.unsettled, found.cut_short > 0)
        return dataclasses.replace(
            found, reliability=np.zeros(1), cut_short=np.zeros(1), unsettled=unsettled
        )

    def _heeds_failures(self, family: Family) -> bool:
        return family.heeds_failures(self.ensemble.members[0].process, self.basis)

    @property
    def _random_stops(self) -> bool:
        return any(map(self._heeds_failures, self.families))

    def _is_simulated(self, member: Member) -> bool:
        if all(family.has_closed_form(self.basis) for family in self.families):
            return False
        process = member.process
        random_pm = process.action_of(np.array([self.pm_code or -1]))[0] in process.latent_actions
        return self._random_stops or random_pm or not process.repairs_minimally

    @cached_property
    def _paths(self) -> list[Paths]:
        found = []
        for index, member in enumerate(self.ensemble.members):
            count = self.draws * max(member.weight, _LEAST_SHARE)
            repeats = 1
            if simulated := self._is_simulated(member):
                count *= 2
                repeats = _REPEATS_WITH_RANDOM_STOPS if self._random_stops else _REPEATS
            draws = max(math.ceil(count / repeats), _FEWEST_DRAWS)
            repeats = math.ceil(self.share * repeats)
            if not member.process.free:
                draws, repeats = 1, draws * repeats if simulated else 1
            rng = np.random.default_rng([self.seed, index])
            new = member.new_systems(member.draws(draws, rng).thinned(draws * repeats), self.like)
            if simulated:
                new.draw_frailty(0, rng)
            found.append(Paths(new, repeats, not simulated, rng))
        return found
