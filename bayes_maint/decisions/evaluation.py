"""The cost of a policy that the user names, and its saving over another."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.decisions.cost_rates import CostModel, CostRates, smooth_quantiles
from bayes_maint.decisions.ensemble import Ensemble, Source
from bayes_maint.decisions.forecasts import FAR, FEWEST_DRAWS
from bayes_maint.decisions.renewal_cycles import FAILURES, INTENSITY, INTERVAL, VIRTUAL_AGE
from bayes_maint.decisions.search import USUAL_REACH
from bayes_maint.decisions.terms import Costs, Policy
from bayes_maint.display import Displayable, duration, figure, per, percent
from bayes_maint.errors import (
    AssumptionWarning,
    BayesMaintError,
    BayesMaintWarning,
    InferenceWarning,
    emit,
    require_draw_count,
    seed_from,
)
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.effects import Effect

TAILS = (0.05, 0.95)  # Of the 90 % interval.
_MOST_STOPS = 5000  # More take minutes, and likely come from a wrong unit.
_USUAL_FAILURES = 150  # A named policy may have a long life, and is priced only once.
_HEAVY = 0.1  # The share of a mean that may lie beyond its 98 % quantile; an exponential has 2 %.


@dataclass(frozen=True, eq=False, repr=False)
class PolicyCost(Displayable):
    """What a policy costs for each unit of time.

    Attributes
    ----------
    policy : Policy
    cost_rate : float
        The mean over parameters and models.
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
    time_unit : str or None
    notes, warnings : tuple of str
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
    warnings: tuple[str, ...]

    def _rate_in_words(self) -> str:
        return f"That costs {figure(self.cost_rate, 3)}"

    def _cost_in_words(self) -> str:
        text = f"{self._rate_in_words()} {per(self.time_unit)}"
        if self.upper > self.lower * (1 + 1e-9):
            text += f" (90% interval {figure(self.lower, 3)} to {figure(self.upper, 3)})"
        if not self.policy._replaces and self.policy.life:
            text += f", over the first {duration(self.policy.life, self.time_unit)}"
        if (saving := self.saving) is None:
            return text + "."
        mean, lower, upper = saving[["share", "share_lower", "share_upper"]]
        return (
            f"{text}. It saves {mean:.1%} ({lower:.1%} to {upper:.1%}) of today's cost, and is a "
            f"saving with probability {percent(saving['probability'])}."
        )

    def _parts(self) -> list[Any]:
        title = f"Policy: {self.policy._in_words(self.time_unit)}."
        return [title, self._cost_in_words(), *self.notes, *self.warnings]


def evaluate_policy(
    source: Source,
    costs: Costs,
    policy: Policy,
    *,
    current: Policy | None = None,
    pm_effect: Effect | None = None,
    pm_type: str | None = None,
    like: str | None = None,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
) -> PolicyCost:
    """Give the long-run cost rate of one policy.

    Parameters
    ----------
    source : Fit, Comparison or RepairModel
    costs : Costs
    policy : Policy
    current, pm_effect, pm_type, like, draws, random_seed
        As in `optimize_policy`.

    Returns
    -------
    PolicyCost
    """
    cost_model = make_cost_model(source, costs, pm_effect, pm_type, like, draws, random_seed)
    policy, rates, cell = price_policy(cost_model, policy)
    result, found = cost_of(cost_model, policy, rates, cell, current)
    emit(found)
    return result


def make_cost_model(
    source: Source,
    costs: Costs,
    pm_effect: Effect | None,
    pm_type: str | None,
    like: str | None,
    draws: int,
    random_seed: Any,
) -> CostModel:
    """Check the arguments that all work on policies shares."""
    if not isinstance(costs, Costs):
        raise BayesMaintError(f"costs must be bm.Costs(repair, pm, replacement), not {costs!r}.")
    require_draw_count("draws", draws, FEWEST_DRAWS)
    ensemble, code = Ensemble.of(source, pm_effect), None
    note = "There is no cost of a PM, so only replacement is considered."
    if costs.pm is not None and (ensemble.pm_types or pm_type):
        code = ensemble.pm_code(pm_type)
        name = ensemble.pm_types[code - CORRECTIVE - 1]
        note = f"Each PM is of the type {name!r}." * (len(ensemble.pm_types) > 1)
    elif not ensemble.pm_types:
        note = "No PM is on record and no PM effect is stated, so only replacement is considered."
    ensemble = dataclasses.replace(ensemble, notes=(*ensemble.notes, *filter(None, [note])))
    seed = seed_from(ensemble.generator(random_seed))
    return CostModel(ensemble, costs, code, ensemble.index_of(like), seed, draws)


def price_policy(
    cost_model: CostModel, policy: Policy
) -> tuple[Policy, CostRates, tuple[int, int]]:
    """Price one policy, and fill in its life where it needs one."""
    if not isinstance(policy, Policy):
        raise BayesMaintError(f"Expected a policy, such as bm.Policy(100, 3), not {policy!r}.")
    ensemble = cost_model.ensemble
    trigger = next(t for t in (INTERVAL, VIRTUAL_AGE, INTENSITY, FAILURES) if getattr(policy, t))
    if policy.cycles > 1 and policy.interval != math.inf and not cost_model.pm_code:
        ensemble.pm_code(None)
        raise BayesMaintError("The policy has PMs, so the costs need one for a PM.")
    setting, stops = getattr(policy, trigger), policy.failures or policy.cycles
    reach = policy.life or USUAL_REACH * ensemble.horizon
    if setting == math.inf:
        setting, stops = reach, 1
    elif trigger == INTERVAL and not policy._replaces:
        stops = max(2, round(reach / setting))
        reach = stops * setting
    elif not policy._replaces:
        stops = 200
    elif policy.life is None:
        reach = np.sum(np.broadcast_to(setting, stops)) if trigger == INTERVAL else 100 * reach
    if stops > _MOST_STOPS:
        raise BayesMaintError(f"That is over {_MOST_STOPS:,} stops in a life. Check the time unit.")
    own = (
        cost_model
        if cost_model.trigger == trigger
        else dataclasses.replace(cost_model, trigger=trigger)
    )
    rates = own.price(np.array([setting]), stops, reach, _USUAL_FAILURES)
    if policy._replaces:
        return policy, rates, (0, stops - 1)
    rates = rates.never_replacing(cost_model.costs, reach)
    cell = 0, int(rates.valid[0].argmax())
    return dataclasses.replace(policy, life=float(rates.life[cell])), rates, cell


def cost_of(
    cost_model: CostModel,
    policy: Policy,
    rates: CostRates,
    cell: tuple[int, int],
    current: Policy | None,
    notes: tuple[str, ...] = (),
) -> tuple[PolicyCost, list[BayesMaintWarning]]:
    """Sum up one priced policy, and collect the warnings that go with it."""
    ensemble, saving = cost_model.ensemble, None
    found: list[BayesMaintWarning] = [
        *ensemble.assumptions(),
        *_extrapolations(cost_model, policy, rates.life[cell]),
    ]
    found += instabilities(rates, cell, "this policy")
    if current is not None:
        timed = policy.interval is not None and getattr(current, "interval", None) is not None
        paired = dataclasses.replace(cost_model, paired=not timed)
        ours, theirs = (price_policy(paired, each)[1:] for each in (policy, current))
        found += instabilities(*theirs, "the current policy")
        saving = _saving(*ours, *theirs, paired.is_exact)
    lower, upper = smooth_quantiles(rates.cost[cell], rates.weights, TAILS)
    result = PolicyCost(
        policy,
        cost_rate=float(rates.mean[cell]),
        cost_rate_error=float(rates.error[cell]),
        lower=float(lower),
        upper=float(upper),
        reliability=float(rates.reliability[cell]),
        saving=saving,
        time_unit=ensemble.time_unit,
        notes=(*ensemble.notes, *notes),
        warnings=tuple(map(str, found)),
    )
    return result, found


def instabilities(
    rates: CostRates, cell: tuple[int, int], which: str
) -> Iterator[InferenceWarning]:
    """Say when a few draws make much of a mean cost."""
    cost, weights = rates.cost[cell], rates.weights
    excess = np.maximum(cost - smooth_quantiles(cost, weights, [0.98])[0], 0) @ weights
    if rates.ran_away[cell] > 1e-3:
        yield InferenceWarning(
            f"Under {which}, failures run away in {rates.ran_away[cell]:.1%} of the lives, so its "
            'mean cost is only a lower bound. Go by its interval, and by criterion="confidence".'
        )
    elif excess > _HEAVY * rates.mean[cell]:
        yield InferenceWarning(
            f"Rare draws make {percent(excess / rates.mean[cell])} of the mean cost of {which}, "
            'so that mean is unstable. Go by its interval, and by criterion="confidence".'
        )


def _saving(
    ours: CostRates,
    our_cell: tuple[int, int],
    theirs: CostRates,
    their_cell: tuple[int, int],
    exact: bool,
) -> pd.Series:
    saving, weights = theirs.cost[their_cell] - ours.cost[our_cell], ours.weights
    errors = [
        weights[ours.member == index].sum() * mean_error(saving[ours.member == index])
        for index in np.unique(ours.member)
    ]
    # Where the noise has been taken out of the draws, their spread no longer shows it.
    floor = 0.0 if exact else abs(ours.error[our_cell] - theirs.error[their_cell])
    lower, upper = smooth_quantiles(saving, weights, TAILS)
    shares = smooth_quantiles(saving / theirs.cost[their_cell], weights, TAILS)
    return pd.Series(
        {
            "current_cost_rate": theirs.mean[their_cell],
            "mean": saving @ weights,
            "mcse": max(float(np.linalg.norm(errors)), floor),
            "lower": lower,
            "upper": upper,
            "share": saving @ weights / theirs.mean[their_cell],
            "share_lower": shares[0],
            "share_upper": shares[1],
            "probability": (saving > 0) @ weights,
        },
        name="saving",
    )


def _extrapolations(
    cost_model: CostModel, policy: Policy, life: float
) -> Iterator[AssumptionWarning]:
    ensemble = cost_model.ensemble
    if ensemble.history is None or policy.interval == math.inf:
        return
    events, beyond = events_of(ensemble.history), []
    if policy._replaces and life > FAR * ensemble.horizon:
        beyond.append(f"its life is {life / ensemble.horizon:.1f} times the greatest age observed")
    most = int(np.bincount(events.system, events.action == cost_model.pm_code).max())
    if most and policy.cycles - 1 > FAR * most:
        count = f"{policy.cycles - 1} PMs" if policy._replaces else "PMs without end"
        beyond.append(f"it has {count}, and no system has had more than {most}")
    if beyond:
        yield AssumptionWarning(
            f"The policy reaches far beyond the data: {'; '.join(beyond)}. There only the models' "
            "form speaks, so review it as systems age."
        )
