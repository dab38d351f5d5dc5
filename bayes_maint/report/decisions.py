"""The part of an analysis that says what to do: the advice or a textbook policy, and the plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayes_maint.errors import BayesMaintError, is_number
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.inference.result import Fit
from bayes_maint.policies.advice import Advice, advice_from
from bayes_maint.policies.as_policy import as_policy
from bayes_maint.policies.costs import Costs, repairs_are_logged
from bayes_maint.policies.instructions import Instructions
from bayes_maint.policies.plans import MaintenancePlan, checked_budgets, plan_from
from bayes_maint.policies.terms import Policy, replaces
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.optimizing import optimum
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.policies.textbook.pricing import basis_for, make_cost_model
from bayes_maint.policies.weighing import KINDS, Weighing
from bayes_maint.report.request import Request
from bayes_maint.selection.comparison import Comparison

_DRAWS = 4000  # As `optimize_policy` takes by default.


@dataclass(frozen=True)
class Decision:
    """What to do.

    Attributes
    ----------
    costs : Costs
        Some may come from the log.
    policy : OptimalPolicy
        The textbook's answer if that was asked for, and else the advice in that form.
    advice : Advice or None
    cautious : OptimalPolicy or None
        The best by a quantile, where rare draws make the textbook's mean cost unstable.
    """

    costs: Costs
    policy: OptimalPolicy
    advice: Advice | None = None
    cautious: OptimalPolicy | None = None
    plan: MaintenancePlan | None = None

    @classmethod
    def of(cls, source: Fit | Comparison | FailureModes, request: Request) -> Decision:
        """Advise, unless the request states a question of the textbook's."""
        is_textbook = request.criterion is not None or request.kind not in KINDS
        if isinstance(request.current, Policy):
            # Only a periodic policy can be put as a practice.
            is_textbook |= not is_number(request.current.interval)
        decision, instructions = (_by_textbook if is_textbook else _advised)(source, request)
        if instructions is None or request.horizon is None:
            return decision
        budgets = checked_budgets(request.horizon, request.periods, request.budget)
        logged = repairs_are_logged(request.costs)
        plan, _ = plan_from(instructions, decision.policy, request.horizon, budgets, logged)
        return replace(decision, plan=plan)


Decided = tuple[Decision, Instructions | None]


def _advised(source: Fit | Comparison | FailureModes, request: Request) -> Decided:
    current = request.current
    stated = []
    if isinstance(current, Policy):
        current, stated = _as_entries(source, request, current), [current]
    weighing = Weighing.of(
        source,
        request.costs,
        basis_for(request.planning_horizon, request.discount_rate, *stated),
        kind=request.kind,
        current=current,
        pm_effect=request.pm_effect,
    )
    advice = advice_from(weighing)
    decision = Decision(weighing.costs, as_policy(weighing, advice), advice)
    if isinstance(source, FailureModes) or not (request.plans and request.horizon):
        return decision, None
    ensemble = Ensemble.of(source, request.pm_effect, request.horizon)
    return decision, Instructions.of_advice(weighing, ensemble)


def _as_entries(
    source: Fit | Comparison | FailureModes, request: Request, policy: Policy
) -> dict[str, float]:
    """Put a periodic policy as entries of a practice. Its PM is the commonest."""
    life = policy.interval * policy.cycles
    found = {"life": min(life, policy.life or life) if replaces(policy) else math.inf}
    sources = source.sources.values() if isinstance(source, FailureModes) else [source]
    ensembles = [Ensemble.of(x, request.pm_effect) for x in sources]
    ensemble = max(ensembles, key=lambda x: len(x.pm_types))
    has_pm = policy.cycles > 1 and policy.interval < math.inf
    if has_pm or ensemble.pm_types:
        found[ensemble.commonest_pm()] = policy.interval if has_pm else math.inf
    return found


def _by_textbook(source: Fit | Comparison | FailureModes, request: Request) -> Decided:
    current = request.current
    kind = request.kind
    if isinstance(current, Mapping):
        raise BayesMaintError(
            "With a criterion or such a kind, today's policy is a textbook's too. Give it as "
            "bm.Policy(interval, cycles), or as --current interval=T,cycles=N."
        )
    if isinstance(source, FailureModes) and kind != "sequential":
        kind = "periodic"
    basis = basis_for(request.planning_horizon, request.discount_rate, *filter(None, [current]))
    rest = None, None, _DRAWS, None, request.horizon or 0.0
    cost_model = make_cost_model(source, request.costs, basis, request.pm_effect, *rest)
    criterion = Criterion(request.criterion or Criterion.name)
    best = optimum(cost_model, criterion, kind, current, False)
    cautious = None
    if best.result.pays and not (best.result.stable or criterion.name == "confidence"):
        cautious = best.by(Criterion("confidence"), current)
    decision = Decision(cost_model.costs, best.result, cautious=cautious)
    if isinstance(source, FailureModes) or not (request.plans and request.horizon):
        return decision, None
    return decision, Instructions.of_optimum(best, request.horizon)
