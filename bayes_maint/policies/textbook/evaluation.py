"""The cost of a policy that the user names, and its saving over another."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration, figure, per, percent
from bayes_maint.forecasting.ensemble import Source
from bayes_maint.forecasting.forecasts import FAR
from bayes_maint.forecasting.futures import FEWEST_DRAWS
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice, emit
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.terms import TAILS, Basis, Policy, replaces
from bayes_maint.policies.textbook.cost_rates import (
    LONG_LIFE_SHARE,
    CostModel,
    CostRates,
    smooth_quantiles,
)
from bayes_maint.policies.textbook.families import (
    FAILURES,
    family_of,
)
from bayes_maint.policies.textbook.pricing import RARE, basis_for, make_cost_model, price_policy

_GO_BY_QUANTILE = 'Go by its interval, and by criterion="confidence" (--criterion confidence).'
_HEAVY = 0.1  # The share of a mean that may lie beyond its 98 % quantile; an exponential has 2 %.
_MYOPIC = 10  # A discount of exp(-10) by the first failure is surely in the wrong unit.
GIVE_HORIZON = "Give a planning horizon (horizon=, or --planning-horizon)"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyCost(Displayable):
    """What a policy costs for each unit of time.

    Attributes
    ----------
    policy : Policy
    cost_rate : float
        The mean over parameters and models; infinite if it has no bound in the long run. With
        discounting, it is the steady rate that has the same present value.
    cost_rate_error : float
        Its Monte Carlo error.
    lower, upper : float
        The 90 % interval of the cost rate.
    reliability : float
        The least chance, over the cycles, of no failure between two stops.
    saving : pandas.Series or None
        Over the ``current`` policy, if one was given: that one's ``current_cost_rate``; the
        saving's ``mean``, ``mcse``, ``lower`` and ``upper``; as a part of that cost,
        ``share``, ``share_lower`` and ``share_upper``; and its ``probability`` of being one.
        The share is the median one where rare draws would put the mean's outside its interval.
    time_unit : str or None
    notes : tuple of str
    warnings : tuple of Notice
    horizon : float or None
        The planning horizon of all these figures; None for the long run.
    discount_rate : float
    by_mode : pandas.DataFrame or None
        For `FailureModes`: the ``cost_rate`` of each one's repairs, its ``mcse`` and its ``share``.
    """

    policy: Policy
    cost_rate: float
    cost_rate_error: float
    lower: float
    upper: float
    reliability: float
    saving: pd.Series | None
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[Notice, ...]
    horizon: float | None = field(default=None, kw_only=True)
    discount_rate: float = field(default=0.0, kw_only=True)
    by_mode: pd.DataFrame | None = field(default=None, kw_only=True)

    def _is_bounded(self) -> bool:
        return self.cost_rate < math.inf

    def _rate_in_words(self) -> str:
        return f"That costs {figure(self.cost_rate, 3)}"

    def _cost_in_words(self, whose: str = "") -> str:
        text = f"{self._rate_in_words()}{whose} {per(self.time_unit)}"
        if self.upper > self.lower * (1 + 1e-9):
            text += f" (90% interval {figure(self.lower, 3)} to {figure(self.upper, 3)})"
        text = text if self._is_bounded() else "Its cost has no bound"
        text += f" {Basis(self.horizon, self.discount_rate).in_words(self.time_unit)}."
        if (saving := self.saving) is None:
            return text
        chance = f"a saving with probability {percent(saving['probability'])}"
        if not math.isfinite(saving["mean"]):
            return f"{text} Over today's policy, it is {chance}."
        mean, lower, upper = saving[["share", "share_lower", "share_upper"]]
        return (
            f"{text} It saves {mean:z.1%} ({lower:z.1%} to {upper:z.1%}) of today's cost, and is "
            f"{chance}."
        )

    def _parts(self) -> list[Any]:
        title = f"Policy: {self.policy._in_words(self.time_unit)}."
        return [title, self._cost_in_words(), *self.notes, *self.warnings]


def evaluate_policy(
    source: Source | FailureModes,
    costs: Costs | None,
    policy: Policy,
    *,
    current: Policy | None = None,
    horizon: float | None = None,
    discount_rate: float = 0.0,
    pm_effect: Effect | None = None,
    pm_type: str | None = None,
    like: str | None = None,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
) -> PolicyCost:
    """Give the cost rate of one policy, in the long run or over a planning horizon.

    Parameters
    ----------
    source : Fit, Comparison, FailureModes or RepairModel
        A model must fix every parameter.
    costs : Costs or None
        None takes the mean costs of the log's repairs and PMs.
    policy : Policy
        When to do PM and when to replace.
    current, horizon, discount_rate, pm_effect, pm_type, like, draws, random_seed
        As in `optimize_policy`.

    Returns
    -------
    PolicyCost

    Examples
    --------
    >>> import bayes_maint as bm
    >>> model = bm.RepairModel(bm.Weibull(100, 2), preventive=bm.Perfect())
    >>> round(bm.evaluate_policy(model, bm.Costs(1, 0.3, 3), bm.Policy(50, 4)).cost_rate, 4)
    0.0245
    """
    basis = basis_for(horizon, discount_rate, policy, *([current] if current is not None else []))
    cost_model = make_cost_model(source, costs, basis, pm_effect, pm_type, like, draws, random_seed)
    result, _, found = assess(cost_model, policy, current)
    emit(found)
    return result


def assess(
    cost_model: CostModel, policy: Policy, current: Policy | None, averaged: bool = False
) -> tuple[PolicyCost, CostRates, list[Notice]]:
    """Price a policy and today's on the same draws, and collect the warnings that go with them."""
    policies = [policy, *([current] if current is not None else [])]
    basis = cost_model.basis
    cost_model = cost_model.for_families(*(family_of(x) for x in policies if x))
    if not (cost_model.is_exact or basis.horizon or all(replaces(x) for x in policies if x)):
        cost_model = cost_model.with_draws(max(LONG_LIFE_SHARE * cost_model.draws, FEWEST_DRAWS))
    ensemble = cost_model.ensemble
    rates = price_policy(cost_model, policy)
    saving = None
    found: list[Notice] = [
        *ensemble.assumptions(),
        *_untried(cost_model),
        *_assumptions(cost_model, policy, rates),
        *instabilities(rates, 0, "this policy"),
    ]
    if current is not None:
        theirs = price_policy(cost_model, current)
        found += instabilities(theirs, 0, "the current policy")
        saving = _saving(rates, theirs)
    lower, upper = (rates.averaged() if averaged else rates).quantiles(TAILS)[:, 0]
    if basis.horizon and not replaces(policy):
        policy = dataclasses.replace(policy, life=basis.horizon)
    result = PolicyCost(
        policy,
        cost_rate=float(rates.mean[0]),
        cost_rate_error=float(rates.error[0]) if rates.mean[0] < math.inf else math.nan,
        lower=float(lower),
        upper=float(upper),
        reliability=float(rates.reliability[0]),
        saving=saving,
        time_unit=ensemble.time_unit,
        notes=(*ensemble.notes, *_threshold_notes(cost_model, policy)),
        warnings=tuple(found),
        horizon=basis.horizon,
        discount_rate=basis.discount_rate,
        by_mode=_by_mode(cost_model, policy),
    )
    return result, rates, found


def _by_mode(cost_model: CostModel, policy: Policy) -> pd.DataFrame | None:
    rows = {}
    for name, part in cost_model.parts.items():
        rates = price_policy(part, policy, checked=False)
        rows[name] = rates.repairs[0], rates.error[0]
    table = pd.DataFrame(rows, ["cost_rate", "mcse"]).T.rename_axis("mode")
    return table.assign(share=table["cost_rate"] / table["cost_rate"].sum()) if rows else None


def instabilities(rates: CostRates, index: int, which: str) -> Iterator[Notice]:
    """Say when a mean cost has no bound, has not settled, or is made by a few draws."""
    cost = rates.cost[index]
    weights = rates.weights
    mean = rates.mean[index]
    if mean == math.inf:
        chance = np.isinf(cost) @ weights
        yield Notice(
            "no_long_run",
            f"The cost of {which} goes on rising with age, so it has no bound in the long run"
            + (f" (probability {percent(chance)})" if len(cost) > 1 else "")
            + f". {GIVE_HORIZON} for a figure.",
            probability=chance,
        )
        return
    excess = np.maximum(cost - smooth_quantiles(cost, weights, [0.98])[0], 0) @ weights
    if rates.unsettled[index] > _HEAVY:
        yield Notice(
            "no_long_run",
            f"The cost of {which} goes on falling with age, so its long-run figure is only an "
            f"upper bound. {GIVE_HORIZON}.",
        )
    elif rates.ran_away[index] > RARE:
        yield Notice(
            "unstable_cost",
            f"Under {which}, failures run away in {rates.ran_away[index]:.1%} of the lives, so its "
            f"mean cost is only a lower bound. {_GO_BY_QUANTILE}",
            ran_away=rates.ran_away[index],
        )
    elif excess > _HEAVY * mean:
        yield Notice(
            "unstable_cost",
            f"Rare draws make {percent(excess / mean)} of the mean cost of {which}, "
            f"so that mean is unstable. {_GO_BY_QUANTILE}",
            share_of_mean=excess / mean,
        )


@np.errstate(all="ignore")
def _saving(ours: CostRates, theirs: CostRates) -> pd.Series:
    # Where neither cost has a bound, neither is a saving.
    weights = ours.weights
    same = theirs.cost[0] == ours.cost[0]
    saving = np.where(same, 0.0, theirs.cost[0] - ours.cost[0])
    shares = np.where(same, 0.0, 1 - ours.cost[0] / theirs.cost[0])
    # Where the noise has been taken out of the draws, their spread no longer shows it.
    error = math.hypot(ours.error[0], theirs.error[0])
    if len(saving) > len(members := np.unique(ours.member)):
        parts = (ours.member == index for index in members)
        errors = [weights[own].sum() * mean_error(saving[own]) for own in parts if own.sum() > 1]
        error = max(float(np.linalg.norm(errors)), abs(ours.error[0] - theirs.error[0]))
    lower, upper = smooth_quantiles(saving, weights, TAILS)
    low, median, high = smooth_quantiles(shares, weights, [TAILS[0], 0.5, TAILS[1]])
    share = 1 - ours.mean[0] / theirs.mean[0]
    return pd.Series(
        {
            "current_cost_rate": theirs.mean[0],
            "mean": saving @ weights,
            "mcse": error if np.isfinite(saving).all() else math.nan,
            "lower": lower,
            "upper": upper,
            "share": share if low <= share <= high else median,
            "share_lower": low,
            "share_upper": high,
            "probability": (saving > 0) @ weights,
        },
        name="saving",
    )


def _threshold_notes(cost_model: CostModel, policy: Policy) -> Iterator[str]:
    if not (family := family_of(policy)).needs_monitor:
        return
    leader = cost_model.ensemble.members[0]
    medians = leader.estimated_system(cost_model.like).values(0)
    values = ", ".join(f"{n} {figure(medians[n], 3)}" for n in leader.process.free if n in medians)
    hidden = leader.process.latent_actions
    yield (
        f"The {family.kind.replace('_', ' ')} is what can be worked out from a system's own record"
        + (f", under {leader.name} with {values}" if values else "")
        + "."
        + (
            " Random effects are taken at their means, and unseen renewals as none."
            if hidden
            else ""
        )
        + (
            " The frailty is as estimated at the system's last event."
            if leader.process.frailty
            else ""
        )
    )


def _untried(cost_model: CostModel) -> Iterator[Notice]:
    history = cost_model.ensemble.history
    types = dict(enumerate(history.pm_types if history else (), CORRECTIVE + 1))
    if types.pop(cost_model.pm_code or CORRECTIVE, None) and types:
        yield Notice(
            "work_not_tried",
            f"The policy has one type of PM, and goes without {', '.join(types.values())}. For "
            "all the types together, use advise, or leave --criterion out.",
            pm_types=list(types.values()),
        )


def _assumptions(cost_model: CostModel, policy: Policy, rates: CostRates) -> Iterator[Notice]:
    ensemble = cost_model.ensemble
    basis = cost_model.basis
    beyond = []
    if basis.discount_rate * ensemble.mean_gap > _MYOPIC:
        yield Notice(
            "steep_discount",
            f"The discount rate is taken {per(ensemble.time_unit)}, which leaves even the first "
            "failure worth nothing. If it is a yearly rate, divide it by the length of a year.",
        )
    if rates.cut_short[0] > RARE and not policy.life and replaces(policy):
        latest = duration(cost_model.longest(FAILURES), ensemble.time_unit)
        yield Notice(
            "trigger_never_reached",
            f"{rates.cut_short[0]:.1%} of the systems never reach the trigger, and are taken to be "
            f"replaced at {latest}. Give the policy a life.",
            share=rates.cut_short[0],
        )
    if ensemble.history is None or policy.interval == math.inf:
        return
    events = events_of(ensemble.history)
    life = rates.life[0]
    if basis.horizon:
        life = min(life, rates.setting[0] * rates.cycles[0]) if policy.interval else 0.0
    if replaces(policy) and life > FAR * ensemble.horizon:
        beyond.append(f"its life is {life / ensemble.horizon:.1f} times the greatest age observed")
    most = int(np.bincount(events.system, events.action == cost_model.pm_code).max())
    if most and policy.cycles - 1 > FAR * most:
        count = f"{policy.cycles - 1} PMs" if replaces(policy) else "PMs without end"
        beyond.append(f"it has {count}, and no system has had more than {most}")
    if beyond:
        yield Notice(
            "beyond_the_data",
            f"The policy reaches far beyond the data: {'; '.join(beyond)}. There only the models' "
            "form speaks, so review it as systems age.",
        )
