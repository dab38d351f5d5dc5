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
from bayes_maint.forecasting.futures import FEWEST_DRAWS
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice
from bayes_maint.policies.costs import Costs, GivenCosts, pm_cost, settled_costs, with_repair
from bayes_maint.policies.terms import Basis, Policy, replaces
from bayes_maint.policies.textbook.cost_rates import WINDOW, CostModel, CostRates
from bayes_maint.policies.textbook.families import (
    AGE,
    NOTHING,
    family_of,
)
from bayes_maint.policies.textbook.joint_costs import JointCostModel
from bayes_maint.policies.textbook.renewal_cycles import Rule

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
        if horizon is None and not replaces(policy):
            horizon = policy.life
    return Basis(horizon, discount_rate)


def make_cost_model(
    source: Source | FailureModes,
    costs: GivenCosts,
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
    ensemble = Ensemble.of(source, pm_effect, ahead, None, _IMPROBABLE)
    costs, notes = settled_costs(costs, ensemble.history, ensemble.pm_types)
    code = pm = None
    only = "only replacement is considered" if costs.replacement else "none is considered"
    if costs.pm is not None and (ensemble.pm_types or pm_type):
        code = ensemble.pm_code(pm_type)
        name = ensemble.pm_types[code - CORRECTIVE - 1]
        if (pm := pm_cost(costs, name)) is None:
            raise BayesMaintError(
                f"The policy's PM is of the type {name!r}, which has no cost. Give it one, or "
                "name another type with pm_type."
            )
        notes += ensemble.notes_on_pm
        if len(ensemble.pm_types) > 1:
            notes.append(f"Each PM is of the type {name!r}.")
    elif ensemble.pm_types and (not ensemble.history or ensemble.history.n_pms):
        notes.append(Notice("work_not_tried", f"There is no cost of a PM, so {only}."))
    elif costs.pm is not None:
        text = f"No PM is on record and no PM effect is stated, so {only}."
        notes.append(Notice("work_not_tried", text))
    costs = Costs(costs.repair, pm, costs.replacement)
    if costs.replacement is None:
        notes.append("There is no cost of a replacement, so the system is never replaced.")
    members = tuple(member.with_compounding_pms() for member in ensemble.members)
    ensemble = dataclasses.replace(ensemble, members=members, notes=(*ensemble.notes, *notes))
    seed = seed_from(ensemble.generator(random_seed))
    return CostModel(ensemble, costs, basis, code, ensemble.index_of(like), seed, draws)


def price_policy(cost_model: CostModel, policy: Policy, checked: bool = True) -> CostRates:
    """Price one policy. One that never replaces is followed until its rate settles, if it does."""
    family = family_of(policy)
    horizon = cost_model.basis.horizon
    if checked and policy.cycles > 1 and family is not NOTHING and not cost_model.pm_code:
        cost_model.ensemble.pm_code(None)
        raise BayesMaintError("The policy has PMs, so the costs need one for a PM.")
    if checked and replaces(policy) and cost_model.costs.replacement is None:
        raise BayesMaintError("The policy replaces, so the costs need one for a replacement.")
    cycles = (policy.failures or policy.cycles) if replaces(policy) else math.inf
    settings = np.array(family.setting_of(policy), float, ndmin=2)
    # The life of age replacement is its setting.
    longest = policy.life if replaces(policy) and family is not AGE else None
    longest = longest or cost_model.longest(family)
    stops = horizon / settings.mean() if horizon and not family.waits else cycles
    if _MOST_STOPS < stops < math.inf:
        raise BayesMaintError(f"That is over {_MOST_STOPS:,} stops. Check the time unit.")
    usual = max(_USUAL_FAILURES, (horizon or 0) / cost_model.ensemble.mean_gap)
    stops = _MOST_STOPS // 4 if horizon else WINDOW
    while True:
        rule = Rule(family, settings, np.array([cycles], float), stops, usual, longest)
        rates = cost_model.price(rule)
        stops *= 4
        if not rates.unsettled[0] or rates.ran_away[0] > RARE or stops > cost_model.most_stops:
            return rates
