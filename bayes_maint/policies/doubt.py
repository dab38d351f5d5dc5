"""When work that is best on average is not advised, because the wear behind it is in doubt.

The least chance of wear makes the mean long-run cost of doing nothing infinite, so that the mean
alone would always advise work.
"""

from __future__ import annotations

from typing import NamedTuple

from bayes_maint.history.table import events_of
from bayes_maint.policies.cost_rates import LIKELY, CostModel, CostRates
from bayes_maint.policies.renewal_cycles import Rule
from bayes_maint.policies.triggers import AGE, FAILURES
from bayes_maint.selection.wording import SURE

USUAL_HORIZON = 3.0  # Times the greatest age observed: as far as data bear on a policy.
_MORE_LIKELY_THAN_NOT = 0.5  # A PM that works leaves few failures, and so little proof of wear.
_HIGH_STAKES = 2  # Times the work's cost rate. A needless PM seldom adds over a half to that.


class Doubt(NamedTuple):
    """The probability of wear, and whether the work is withheld, or kept only as it is in place."""

    wear: float
    withholds: bool
    keeps_pm: bool = False


def doubt_about(cost_model: CostModel, rates: CostRates, best: int, nothing: Rule) -> Doubt | None:
    """Weigh some work against the first policy, which is `nothing`; None if it is sure to pay."""
    wear = cost_model.wear
    if wear >= SURE:
        return None
    chance = max(wear, cost_model.chance_of_saving(rates, best, nothing))
    if chance >= SURE:
        return None
    horizon = USUAL_HORIZON * cost_model.ensemble.horizon
    is_near = rates.life[best] <= horizon
    if is_near and chance >= LIKELY:
        return Doubt(wear, False)
    keeps_pm = (
        chance >= _MORE_LIKELY_THAN_NOT
        and rates.cycles[best] > 1
        and _has_pm_in_place(cost_model)
        and (
            is_near
            or cost_model.over(cost_model.basis.horizon or horizon).price(nothing).mean[0]
            > _HIGH_STAKES * rates.mean[best]
        )
    )
    return Doubt(wear, not keeps_pm, bool(keeps_pm))


def _has_pm_in_place(cost_model: CostModel) -> bool:
    history, code = cost_model.ensemble.history, cost_model.pm_code
    if history is None or code is None or {AGE, FAILURES} & set(cost_model.triggers):
        return False
    events = events_of(history)
    return bool(events.stop[events.action == code].any())
