"""An optimal policy, and how it stands among those that were priced."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_maint.display import figure
from bayes_maint.policies.choosing import WORTHWHILE
from bayes_maint.policies.terms import TAILS
from bayes_maint.policies.textbook.cost_rates import CostRates
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.evaluation import (
    PolicyCost,
)
from bayes_maint.policies.textbook.families import (
    AGE,
    BY_KIND,
    FAILURES,
)
from bayes_maint.policies.textbook.search import Found

_MOSTLY_SIMULATED = 0.1  # With more runaways, a cost is too far below the truth to show.


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPolicy(PolicyCost):
    """The best policy of a kind, with all that `PolicyCost` has.

    A *setting* is the interval, the first of unequal intervals, the age, or the threshold.

    Attributes
    ----------
    criterion : str
    criterion_value : float
        What was minimised: the mean, the quantile, or the robustness score.
    near_optimal : tuple of float
        The settings whose mean cost (or quantile) is within 1 % of this one's, at the same cycles.
    surface : pandas.DataFrame
        For each ``setting`` and number of ``cycles`` that was priced: the mean ``life``, the
        ``cost_rate`` with its ``error``, ``sd``, ``lower`` and ``upper``, and the ``reliability``.
        Where nothing pays, these are the policies that were passed over, on the search's basis:
        the long run, unless a horizon was given.
    by_model : pandas.DataFrame
        Each model's ``probability``; its own best ``setting`` and ``cycles``, with the
        ``cost_rate`` that it expects, and whether that is ``at_edge`` of those tried; the
        ``regret``, which is what trusting it would add to the mean cost rate; and the ``loss``,
        which is what the advised policy adds to its own if it is the true model. Among over six
        models, one with under 10 % is counted with its most probable twin.
    value_of_information : float
        What knowing the true model and parameters would save, for each unit of time.
    stable : bool
        False if rare draws sway the mean cost, so that ``criterion="confidence"`` is safer.
    kind : str
    """

    criterion: str
    criterion_value: float
    near_optimal: tuple[float, float]
    surface: pd.DataFrame
    by_model: pd.DataFrame
    value_of_information: float
    stable: bool
    _confidence: float
    kind: str = field(default="periodic", kw_only=True)
    _disagreement: str = field(default="", kw_only=True)
    _advice: str = field(default="", kw_only=True)

    @property
    def interval(self) -> Any:
        """T, or the age; infinite if nothing pays, a tuple if they differ, else None."""
        return (self.policy.life or math.inf) if self.kind == AGE.kind else self.policy.interval

    @property
    def cycles(self) -> Any:
        """N: the system is replaced in place of PM number N; infinite if only PM pays."""
        return self.policy.cycles

    @property
    def pays(self) -> bool:
        """Whether any planned work is better than waiting for failures."""
        return self.interval != math.inf

    @property
    def recommendation(self) -> str:
        """The policy, its cost and the doubts about it, in plain words."""
        action, *rest = policy_in_words(self)
        if not self.pays:
            action = f"{why_no_work(self)}: {action[0].lower()}{action[1:]}"
        return self._advice or " ".join(filter(None, [action, *rest]))

    def _is_bounded(self) -> bool:
        return self.criterion == "confidence" or super()._is_bounded()

    def _rate_in_words(self) -> str:
        if self.criterion == "confidence":
            most = figure(self.criterion_value, 3)
            return f"With {self._confidence:.0%} confidence that costs at most {most}"
        if not self.stable and self.upper < self.cost_rate < math.inf:
            # A mean outside its own interval would look like a slip.
            return f"With rare, costly futures counted, that costs {figure(self.cost_rate, 3)}"
        return super()._rate_in_words()

    def _parts(self) -> list[Any]:
        tables = [self.by_model] if len(self.by_model) > 1 else []
        title = f"Best policy by {self.criterion}"
        return [title, self.recommendation, *tables, *self.notes, *self.warnings]


class Words(NamedTuple):
    """The parts of a recommendation, each in whole sentences or empty."""

    action: str
    cost: str
    doubts: str


def policy_in_words(best: OptimalPolicy, whose: str = "") -> Words:
    """Word what to do, what it costs, and the doubts about it."""
    action = best.policy._in_words(best.time_unit)
    cost = best._cost_in_words(whose)
    low, high = best.near_optimal
    if isinstance(best.interval, float) and high > low:
        ends = " to ".join(figure(float(f"{x:.3g}"), 3) for x in (low, high))
        setting = "age" if best.kind == AGE.kind else "interval"
        cost += f" Any {setting} from {ends} is within 1% of that."
    return Words(f"{action[0].upper()}{action[1:]}.", cost, best._disagreement)


def why_no_work(best: OptimalPolicy) -> str:
    """Name the work that was tried, and does not pay."""
    tried_pm = BY_KIND[best.kind].may_do_pm and best.surface["cycles"].max() > 1
    return f"No {'PM or' if tried_pm else 'planned'} replacement pays, as far as is known"


def near_optimal(found: Found, judge: Criterion) -> tuple[float, float]:
    """Give the range of settings that cost about as little as the best, at its cycles."""
    rates = found.rates
    setting = rates.setting[found.best]
    own = rates.cycles == rates.cycles[found.best]
    if setting == math.inf or found.family is FAILURES:
        return math.inf, math.inf
    mean = np.where(judge.allowed(rates), rates.mean, np.inf)
    mean = judge.scores(rates) if judge.name == "confidence" else mean
    settings, first = np.unique(rates.setting[own], return_index=True)
    # Near a minimum, the root of the excess is about linear in the log of the setting.
    excess = np.sqrt(np.maximum(mean[own][first] / mean[found.best] - 1, 0))
    row = np.searchsorted(settings, setting)
    ends = []
    for side in (slice(row, None, -1), slice(row, None)):
        rising = np.maximum.accumulate(np.where(settings[side] < np.inf, excess[side], np.inf))
        logs = np.log(settings[side][np.isfinite(rising)])
        ends.append(float(np.exp(np.interp(WORTHWHILE**0.5, rising[: len(logs)], logs))))
    return ends[0], ends[1]


def surface(rates: CostRates, horizon: float | None) -> pd.DataFrame:
    """Tabulate the policies whose prices can be trusted."""
    sound = Criterion().allowed(rates) & (rates.ran_away < _MOSTLY_SIMULATED)
    rates = rates.take(sound & np.isfinite(rates.setting) & np.isfinite(rates.mean))
    lower, upper = rates.quantiles(TAILS)
    columns = {
        "setting": rates.setting,
        "cycles": rates.cycles if np.isinf(rates.cycles).any() else rates.cycles.astype(int),
        "life": np.where(np.isinf(rates.cycles), np.inf, rates.life),
        "cost_rate": rates.mean,
        "error": rates.error,
        "sd": rates.sd,
        "lower": lower,
        "upper": upper,
        "reliability": rates.reliability,
    }
    table = pd.DataFrame(columns).drop_duplicates(["setting", "cycles"])
    table.attrs["horizon"] = horizon
    return table.sort_values(["setting", "cycles"], ignore_index=True)
