"""Choosing the best maintenance policy for a new system."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.display import duration
from bayes_maint.errors import (
    BayesMaintError,
    InferenceWarning,
    require_choice,
)
from bayes_maint.forecasting.ensemble import Source
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice, category_of, emit
from bayes_maint.policies.choosing import WORTHWHILE
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.present import USUAL_HORIZON
from bayes_maint.policies.terms import Policy, replaces
from bayes_maint.policies.textbook import disagreement
from bayes_maint.policies.textbook.cost_rates import CostModel
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.evaluation import (
    GIVE_HORIZON,
    assess,
    instabilities,
)
from bayes_maint.policies.textbook.families import (
    AGE,
    BY_KIND,
    FAILURES,
    PERIODIC,
    VIRTUAL_AGE,
    Family,
)
from bayes_maint.policies.textbook.optimum import OptimalPolicy, near_optimal, surface
from bayes_maint.policies.textbook.pricing import basis_for, make_cost_model
from bayes_maint.policies.textbook.renewal_cycles import Rule
from bayes_maint.policies.textbook.search import PILOT_DRAWS, Found, NoLongRun, search
from bayes_maint.policies.textbook.sequential import sequential
from bayes_maint.progress import track

KINDS = (*BY_KIND, "any")
_STEADY_FAILURES = 400  # Over so many, a rate that settles is within 0.5 % of its long-run value.


def optimize_policy(
    source: Source | FailureModes,
    costs: Costs | None,
    criterion: str = "expectation",
    *,
    kind: str = "periodic",
    horizon: float | None = None,
    discount_rate: float = 0.0,
    weight: float = 0.5,
    confidence: float = 0.9,
    averaging: str = "mixture",
    min_reliability: float | None = None,
    current: Policy | None = None,
    pm_effect: Effect | None = None,
    pm_type: str | None = None,
    like: str | None = None,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> OptimalPolicy:
    """Find the policy for a new system with the least cost rate, over parameters and models.

    This is the textbook's question, which ignores what is done today and how far the data reach.
    For what to change in a plant, see `advise`.

    Doing nothing, PM without end, and replacement after some PMs or none are each optimised, and
    then compared. Where costs without bound keep the long run from deciding, they are compared over
    three times the greatest age observed, with a warning.

    Parameters
    ----------
    source : Fit, Comparison, FailureModes or RepairModel
        A model must fix every parameter.
    costs : Costs or None
        None takes the mean costs of the log's repairs and PMs.
    criterion : {"expectation", "robustness", "confidence"}, default "expectation"
        Minimise the mean; ``weight`` x mean / least mean + (1 - ``weight``) x sd / least sd; or
        the ``confidence`` quantile. See Liu, Huang and Zhang (2012).
    kind : str, default "periodic"
        ``"periodic"`` or ``"sequential"`` stops at equal or unequal intervals, and
        ``"virtual_age"`` or ``"intensity"`` at a threshold. ``"age"`` replaces at an age or at the
        first failure, and ``"failures"`` at the n-th. ``"any"`` takes the best of ``"periodic"``,
        ``"age"``, ``"failures"`` and, where repairs cut the age, ``"virtual_age"``.
    horizon : float, optional
        A planning horizon, after which nothing counts; by default the long run.
    discount_rate : float, default 0
        Continuous, for each unit of the history's time.
    weight : float, default 0.5
        For ``"robustness"``: the weight of the mean against the spread, from 0 to 1.
    confidence : float, default 0.9
        For ``"confidence"``: the quantile of the cost rate to minimise.
    averaging : {"mixture", "costs"}, default "mixture"
        The cost is that of one of the models, by its probability; or the weighted sum of their
        costs, as in the paper's eq. 15, which has the same mean but understates the spread.
    min_reliability : float, optional
        A floor on the chance of no failure between any two stops.
    current : Policy, optional
        Today's practice, to give the saving over it.
    pm_effect : effect, optional
        What a planned PM does. Without it, and with no PM in the history, there is no PM.
    pm_type : str, optional
        The type of PM to plan; by default the commonest.
    like : str, optional
        A system whose covariates apply; by default the fleet's mean rate ratio does.
    draws : int, default 4000
        Posterior draws where the cost is exact; about half the simulated lives where it is not.
    random_seed : int or numpy.random.Generator, optional
        By default the source's own seed.
    progressbar : bool, default True
        Whether long work shows its progress.

    Returns
    -------
    OptimalPolicy

    Warns
    -----
    AssumptionWarning
        If the policy reaches far beyond the data, or a limit of the search binds.
    InferenceWarning
        If rare draws make the mean cost unstable.

    References
    ----------
    Liu, Huang and Zhang (2012). A data-driven approach to selecting imperfect maintenance models.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> model = bm.RepairModel(bm.Weibull(1000, 2.5))
    >>> costs = bm.Costs(repair=4, replacement=1)
    >>> round(bm.optimize_policy(model, costs, kind="age", progressbar=False).interval)
    493
    """
    judge = Criterion(criterion, weight, confidence, averaging, min_reliability)
    basis = basis_for(horizon, discount_rate, *([current] if current is not None else []))
    cost_model = make_cost_model(source, costs, basis, pm_effect, pm_type, like, draws, random_seed)
    choice = optimum(cost_model, judge, kind, current, progressbar)
    emit(choice.diagnostics)
    return choice.result


@dataclass(frozen=True)
class Optimum:
    """An optimal policy, with the search behind it so that its prices can be used again."""

    result: OptimalPolicy
    found: Found
    cost_model: CostModel
    diagnostics: list[Notice]

    def by(self, criterion: Criterion, current: Policy | None) -> OptimalPolicy | None:
        """Choose among the same prices by another criterion, if that can decide."""
        found = dataclasses.replace(self.found, best=criterion.best(self.found.rates))
        kind = "periodic" if self.result.kind == "sequential" else self.result.kind
        try:
            return _concluded(self.cost_model, found, criterion, kind, current).result
        except NoLongRun:
            return None


def optimum(
    cost_model: CostModel, criterion: Criterion, kind: str, current: Policy | None, progress: bool
) -> Optimum:
    """Search one kind of policy or, for ``"any"``, each that a system's own record can follow."""
    require_choice("kind", kind, KINDS)
    first, others = (PERIODIC.kind, _rivals(cost_model)) if kind == "any" else (kind, [])
    if cost_model.costs.replacement is None and BY_KIND[first].stops_at_failure:
        raise BayesMaintError(f"A policy of the kind {kind!r} needs the cost of a replacement.")
    best = _of_kind(cost_model, criterion, first, current)
    if best.result.horizon != cost_model.basis.horizon:
        return best
    # The robustness score is relative to the policies of its own search.
    score = "cost_rate" if criterion.name == "robustness" else "criterion_value"
    for family in track(others, len(others), "Searching policies", progress):
        # A policy that is harder to plan for must gain enough to be seen.
        to_beat = (1 - WORTHWHILE) * getattr(best.result, score) - 2 * best.result.cost_rate_error
        try:
            found = search(cost_model, criterion, family, best.result.cost_rate)
        except NoLongRun:
            continue
        if found and (criterion.name != "expectation" or found.rates.mean[found.best] < to_beat):
            other = _concluded(cost_model, found, criterion, family.kind, current)
            gains = getattr(other.result, score) + 2 * other.result.cost_rate_error < to_beat
            if gains and other.result.horizon == best.result.horizon:
                best = other
    return best


def _rivals(cost_model: CostModel) -> list[Family]:
    """List the families that may beat a timetable."""
    if cost_model.parts:
        return []
    found: list[Family] = [AGE, FAILURES] if cost_model.costs.replacement else []
    return [*found, VIRTUAL_AGE] if cost_model.ensemble.virtual_age_matters else found


def _of_kind(cost_model: CostModel, judge: Criterion, kind: str, current: Policy | None) -> Optimum:
    """Search on the basis that is asked for or, if the long run cannot decide, over a horizon."""
    with contextlib.suppress(NoLongRun):
        found = search(cost_model, judge, BY_KIND[kind])
        assert found
        return _concluded(cost_model, found, judge, kind, current)
    horizon = USUAL_HORIZON * cost_model.ensemble.horizon
    choice = _of_kind(cost_model.over(horizon), judge, kind, current)
    warning = Notice(
        "no_long_run",
        "In the long run the cost may rise without bound, and that alone would decide. So the "
        f"policies are compared over the first {duration(horizon, choice.result.time_unit)}. "
        f"{GIVE_HORIZON} for another time.",
        horizon=horizon,
    )
    result = dataclasses.replace(choice.result, warnings=(*choice.result.warnings, warning))
    return dataclasses.replace(choice, result=result, diagnostics=[*choice.diagnostics, warning])


def _concluded(
    cost_model: CostModel, found: Found, judge: Criterion, kind: str, current: Policy | None
) -> Optimum:
    """Price the chosen policy as `evaluate_policy` does, and say how it stands among the rest."""
    shown, policy = sequential(found, judge) if kind == "sequential" else (found, found.policy)
    is_idle = found.rates.setting[found.best] == math.inf
    passed_over = found.coarse if is_idle else shown.rates
    own = cost_model
    is_steady = (
        0 < found.rates.mean[found.best] < math.inf and not found.rates.unsettled[found.best]
    )
    if is_idle and not (is_steady or cost_model.basis.horizon):
        # The long-run cost of doing nothing is then 0 or infinite in some draws, and says little.
        own = cost_model.over(horizon := USUAL_HORIZON * cost_model.ensemble.horizon)
        found = shown = _over_horizon(found, horizon, judge)
    cost, priced, diagnostics = assess(own, policy, current, judge.averaging == "costs")
    if priced.mean[0] == math.inf and judge.name != "confidence" and not own.basis.horizon:
        # More paths have shown a rise that the search could not see.
        rest = np.flatnonzero(np.isfinite(found.rates.cycles))
        if is_idle or replaces(policy) or not len(rest):
            raise NoLongRun
        rates = found.rates.take(rest)
        found = dataclasses.replace(found, rates=rates, best=judge.best(rates), at_limit=True)
        return _concluded(cost_model, found, judge, kind, current)
    if policy.interval == math.inf and not cost.horizon:
        life = _STEADY_FAILURES * cost_model.costs.repair / cost.cost_rate
        cost = dataclasses.replace(cost, policy=Policy(math.inf, life=float(f"{life:.2g}")))
    diagnostics += _diagnostics(shown, judge, _is_stable(diagnostics))
    rates = shown.rates
    table = disagreement.by_model(found, judge)
    least = rates.cost[judge.allowed(rates)].min(axis=0, initial=np.inf) @ rates.weights
    value = judge.scores(rates)[shown.best]
    if judge.name != "robustness":
        value = dataclasses.replace(judge, min_reliability=None).scores(priced)[0]
    fields: dict[str, Any] = vars(cost) | {"warnings": tuple(diagnostics)}
    if len(table) < len(cost_model.ensemble.members):
        fields["notes"] += ("For each model's own policy, improbable twins are counted as one.",)
    result = OptimalPolicy(
        **fields,
        criterion=judge.name,
        criterion_value=float(value),
        near_optimal=near_optimal(shown, judge),
        surface=surface(judge.pooled(passed_over), cost_model.basis.horizon),
        by_model=table,
        value_of_information=max(float(rates.mean[shown.best]) - float(least), 0.0),
        stable=_is_stable(diagnostics),
        _confidence=judge.confidence,
        kind=kind,
        _disagreement=disagreement.in_words(found, table),
    )
    return Optimum(result, found, cost_model, diagnostics)


def _over_horizon(found: Found, horizon: float, judge: Criterion) -> Found:
    """Price doing nothing, and each model's own best policy, over a horizon instead."""
    coarse = found.coarse
    members = range(len(found.cost_model.ensemble.members))
    own = coarse.take(np.unique([0, *(judge.best(coarse.of_member(index)) for index in members)]))
    pilot = found.cost_model.over(horizon).with_draws(PILOT_DRAWS)
    usual = horizon / pilot.ensemble.mean_gap
    family = found.family if len(own.cycles) > 1 else PERIODIC
    rates = pilot.price(Rule(family, own.setting[:, None], own.cycles, pilot.most_stops, usual))
    return Found(pilot, found.family, rates, 0, rates)


def _diagnostics(found: Found, judge: Criterion, stable: bool) -> Iterator[Notice]:
    rates = found.rates
    if found.at_limit:
        yield Notice(
            "search_limit",
            "The best policy lies at a limit of those that can be tried, so one beyond it may cost "
            f"less. Check the costs and the time unit. {GIVE_HORIZON} to bound the search.",
        )
    if judge.name != "confidence" and stable and rates.setting[found.best] < math.inf:
        # Rare draws can also frighten the mean away from a policy that most draws prefer.
        medians = np.where(judge.allowed(rates), rates.quantiles([0.5])[0], np.inf)
        # The search cuts long lives off early, so its runaways are no cause for alarm.
        rates = dataclasses.replace(rates, ran_away=0 * rates.ran_away)
        usual = instabilities(rates, int(medians.argmin()), "the policy that most draws prefer")
        yield from (x for x in usual if category_of(x) is InferenceWarning)


def _is_stable(diagnostics: list[Notice]) -> bool:
    return InferenceWarning not in map(category_of, diagnostics)
