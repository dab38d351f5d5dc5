"""From a user's arguments to a cost model, and from a named policy to its price."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from bayes_maint.errors import (
    BayesMaintError,
    require_draw_count,
    seed_from,
)
from bayes_maint.forecasting.ensemble import Ensemble, Source
from bayes_maint.forecasting.forecasts import FEWEST_DRAWS
from bayes_maint.forecasting.member import Member
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.model.effects import Effect
from bayes_maint.policies.cost_rates import WINDOW, CostModel, CostRates
from bayes_maint.policies.costs import Costs, PartialCosts, costs_for
from bayes_maint.policies.joint_costs import JointCostModel
from bayes_maint.policies.renewal_cycles import Rule
from bayes_maint.policies.terms import Basis, Policy
from bayes_maint.policies.triggers import (
    AGE,
    FAILURES,
    INTERVAL,
    NOTHING,
    THRESHOLDS,
)

_MOST_STOPS = 5000  # More take minutes, and likely come from a wrong unit.
_USUAL_FAILURES = 150  # A named policy may have a long life, and is priced only once.
# Under some model the cost of a long life has no bound, so however improbable it is, it would have
# every system replaced. Below this probability that is the prior's doing, not the data's.
_IMPROBABLE = 0.01
RARE = 1e-3  # So few lives move no figure that is shown.


def basis_for(horizon: float | None, discount_rate: float, *policies: Any) -> Basis:
    """Check policies, and take the life of one that never replaces as a horizon, if none is set."""
    for policy in policies:
        if not isinstance(policy, Policy):
            raise BayesMaintError(f"Expected a policy, such as bm.Policy(100, 3), not {policy!r}.")
        if horizon is None and not policy._replaces:
            horizon = policy.life
    return Basis(horizon, discount_rate)


def make_cost_model(
    source: Source | FailureModes,
    costs: Costs | PartialCosts | None,
    basis: Basis,
    pm_effect: Effect | None,
    pm_type: str | None,
    like: str | None,
    draws: int,
    random_seed: Any,
    ahead: float = 0.0,
) -> CostModel:
    """Check the arguments that all work on policies shares."""
    require_draw_count("draws", draws, FEWEST_DRAWS)
    if isinstance(source, FailureModes):
        rest = basis, pm_effect, pm_type, like, draws, random_seed, ahead
        return JointCostModel.of(
            {
                name: make_cost_model(own, with_repair(costs, source.repair_costs.get(name)), *rest)
                for name, own in source.sources.items()
            }
        )
    ensemble, code, notes = (
        Ensemble.of(source, pm_effect, ahead, None, _IMPROBABLE),
        None,
        list[str](),
    )
    if costs is None or isinstance(costs, PartialCosts):
        named = ensemble.pm_code(pm_type) if ensemble.pm_types else None
        costs, notes = costs_for(ensemble.history, costs or {}, named)
    if not isinstance(costs, Costs):
        raise BayesMaintError(f"costs must be bm.Costs(repair, pm, replacement), not {costs!r}.")
    only = "only replacement is considered" if costs.replacement else "none is considered"
    if costs.pm is not None and (ensemble.pm_types or pm_type):
        code = ensemble.pm_code(pm_type)
        name = ensemble.pm_types[code - CORRECTIVE - 1]
        notes += [f"Each PM is of the type {name!r}."] * (len(ensemble.pm_types) > 1)
    elif ensemble.pm_types:
        notes.append(f"There is no cost of a PM, so {only}.")
    else:
        notes.append(f"No PM is on record and no PM effect is stated, so {only}.")
    if costs.replacement is None:
        notes.append("There is no cost of a replacement, so the system is never replaced.")
    members = tuple(map(_with_compounding_pms, ensemble.members))
    ensemble = dataclasses.replace(ensemble, members=members, notes=(*ensemble.notes, *notes))
    seed = seed_from(ensemble.generator(random_seed))
    return CostModel(ensemble, costs, basis, code, ensemble.index_of(like), seed, draws)


def with_repair(costs: Any, repair: float | None) -> Any:
    """Put a mode's own cost of a repair, if it has one, in the place of the common one."""
    if repair is None or not isinstance(costs, Costs | PartialCosts | None):
        return costs
    if isinstance(costs, Costs):
        return Costs(repair, costs.pm, costs.replacement)
    return PartialCosts(costs or {}, repair=repair)


def _with_compounding_pms(member: Member) -> Member:
    """Lift the bound on what PMs compound to: a search would take later PMs for harmless."""
    actions = tuple(
        action if CORRECTIVE in action.codes else dataclasses.replace(action, most_uses=math.inf)
        for action in member.process.actions
    )
    return dataclasses.replace(member, process=dataclasses.replace(member.process, actions=actions))


def trigger_of(policy: Policy) -> str:
    """Tell what sets off a policy's stops."""
    if policy.interval == math.inf or policy.failures == 1:
        return AGE if policy.failures else NOTHING
    return next(name for name in (INTERVAL, FAILURES, *THRESHOLDS) if getattr(policy, name))


def price_policy(cost_model: CostModel, policy: Policy, checked: bool = True) -> CostRates:
    """Price one policy. One that never replaces is followed until its rate settles, if it does."""
    trigger, horizon = trigger_of(policy), cost_model.basis.horizon
    if checked and policy.cycles > 1 and trigger != NOTHING and not cost_model.pm_code:
        cost_model.ensemble.pm_code(None)
        raise BayesMaintError("The policy has PMs, so the costs need one for a PM.")
    if checked and policy._replaces and cost_model.costs.replacement is None:
        raise BayesMaintError("The policy replaces, so the costs need one for a replacement.")
    cycles = (policy.failures or policy.cycles) if policy._replaces else math.inf
    setting = policy.life if trigger == AGE else getattr(policy, trigger, None)
    settings = np.array(setting or math.inf, float, ndmin=2)
    longest = policy.life if policy._replaces and trigger != AGE else None
    longest = longest or cost_model.longest(trigger)
    stops = horizon / settings.mean() if horizon and trigger in (INTERVAL, AGE) else cycles
    if _MOST_STOPS < stops < math.inf:
        raise BayesMaintError(f"That is over {_MOST_STOPS:,} stops. Check the time unit.")
    usual = max(_USUAL_FAILURES, (horizon or 0) / cost_model.ensemble.mean_gap)
    stops = _MOST_STOPS // 4 if horizon else WINDOW
    while True:
        rule = Rule(trigger, settings, np.array([cycles], float), stops, usual, longest)
        rates = cost_model.price(rule)
        stops *= 4
        if not rates.unsettled[0] or rates.ran_away[0] > RARE or stops > cost_model.most_stops:
            return rates
