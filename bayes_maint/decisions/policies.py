"""The best maintenance policy."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.decisions import search
from bayes_maint.decisions.cost_rates import CostRates
from bayes_maint.decisions.criteria import Criterion
from bayes_maint.decisions.ensemble import Source
from bayes_maint.decisions.evaluation import (
    TAILS,
    PolicyCost,
    cost_of,
    instabilities,
    make_cost_model,
)
from bayes_maint.decisions.renewal_cycles import FAILURES, INTENSITY, VIRTUAL_AGE
from bayes_maint.decisions.terms import Costs, Policy
from bayes_maint.display import figure
from bayes_maint.errors import (
    BayesMaintWarning,
    InferenceWarning,
    emit,
    require_choice,
)
from bayes_maint.model.effects import Effect
from bayes_maint.progress import track

_REFINEMENTS = {
    "sequential": search.sequential,
    **{trigger: search.by_trigger(trigger) for trigger in (VIRTUAL_AGE, INTENSITY, FAILURES)},
}
KINDS = ("periodic", *_REFINEMENTS)
_NEAR = 0.01
_MOSTLY_SIMULATED = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPolicy(PolicyCost):
    """The best policy of a kind, with all that `PolicyCost` has.

    A *setting* is the interval, the first of unequal intervals, or the threshold.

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
        Where nothing pays, these are the policies that were passed over.
    by_model : pandas.DataFrame
        Each model's ``probability``; its own best ``setting`` and ``cycles`` on that surface, with
        the ``cost_rate`` that it expects, and whether that is ``at_edge``; and the ``regret``,
        which is what trusting it would add to the mean cost rate.
    value_of_information : float
        What knowing the true model and parameters would save, for each unit of time.
    stable : bool
        False if rare draws sway the mean cost, so that ``criterion="confidence"`` is safer.
    """

    criterion: str
    criterion_value: float
    near_optimal: tuple[float, float]
    surface: pd.DataFrame
    by_model: pd.DataFrame
    value_of_information: float
    stable: bool
    _confidence: float

    @property
    def interval(self) -> Any:
        """T: infinite if nothing pays, a tuple if the intervals differ, None for other triggers."""
        return self.policy.interval

    @property
    def cycles(self) -> Any:
        """N: the system is replaced in place of PM number N; infinite if only PM pays."""
        return self.policy.cycles

    @property
    def pays(self) -> bool:
        """Whether any PM or replacement is better than only repairing failures."""
        return self.interval != math.inf

    @property
    def recommendation(self) -> str:
        """The policy and its cost in plain words."""
        advice = self.policy._in_words(self.time_unit)
        if not self.pays:
            return (
                f"No PM or replacement pays, as far as is known: {advice}. {self._cost_in_words()}"
            )
        text = f"{advice[0].upper()}{advice[1:]}. {self._cost_in_words()}"
        low, high = self.near_optimal
        if isinstance(self.interval, float) and high > low:
            ends = (figure(float(f"{x:.3g}"), 3) for x in (low, high))
            text += f" Any interval from {' to '.join(ends)} is within 1% of that."
        return text

    def _rate_in_words(self) -> str:
        if self.criterion != "confidence":
            return super()._rate_in_words()
        most = figure(self.criterion_value, 3)
        return f"With {self._confidence:.0%} confidence that costs at most {most}"

    def _parts(self) -> list[Any]:
        tables = [self.by_model] if len(self.by_model) > 1 else []
        title = f"Best policy by {self.criterion}"
        return [title, self.recommendation, *tables, *self.notes, *self.warnings]


def optimize_policy(
    source: Source,
    costs: Costs,
    criterion: str = "expectation",
    *,
    kind: str = "periodic",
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
    """Find the policy with the least long-run cost rate, over parameters and models.

    Parameters
    ----------
    source : Fit, Comparison or RepairModel
        A model must fix every parameter.
    costs : Costs
    criterion : {"expectation", "robustness", "confidence"}, default "expectation"
        Minimise the mean; ``weight`` x mean / least mean + (1 - ``weight``) x sd / least sd; or
        the ``confidence`` quantile. See Liu, Huang and Zhang (2012).
    kind : {"periodic", "sequential", "virtual_age", "intensity", "failures"}, default "periodic"
        PM at equal or unequal intervals, or at a threshold; or replacement at a failure.
    weight : float, default 0.5
    confidence : float, default 0.9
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

    Returns
    -------
    OptimalPolicy

    Warns
    -----
    AssumptionWarning
        If the policy reaches far beyond the ages or the PM counts observed.
    InferenceWarning
        If rare draws make the mean cost unstable.
    """
    require_choice("kind", kind, KINDS)
    judge = Criterion(criterion, weight, confidence, averaging, min_reliability)
    cost_model = make_cost_model(source, costs, pm_effect, pm_type, like, draws, random_seed)
    searcher = dataclasses.replace(cost_model, pm_code=None) if kind == FAILURES else cost_model
    for _ in track([kind], 1, "Searching policies", progressbar):
        found = search.periodic(searcher, judge)
        if kind != "periodic" and found.policy.interval != math.inf:
            found = _REFINEMENTS[kind](found, judge)

    rates, cell, pooled = found.rates, found.cell, judge.pooled(found.rates)
    cost_model = dataclasses.replace(found.cost_model, pm_code=cost_model.pm_code)
    cost, diagnostics = cost_of(cost_model, found.policy, pooled, cell, current, found.notes)
    if criterion != "confidence" and _is_stable(diagnostics):
        # Rare draws can also frighten the mean away from a policy that most draws prefer.
        medians = np.where(judge.allowed(rates), rates.quantiles([0.5])[0], np.inf)
        usual = np.unravel_index(medians.argmin(), medians.shape)
        diagnostics += instabilities(
            rates, (int(usual[0]), int(usual[1])), "the policy that most draws prefer"
        )
    emit(diagnostics)
    least = rates.cost[judge.allowed(rates)].min(axis=0) @ rates.weights
    common: dict[str, Any] = vars(cost) | {"warnings": tuple(map(str, diagnostics))}
    common["cost_rate"] = float(rates.mean[cell])
    return OptimalPolicy(
        **common,
        stable=_is_stable(diagnostics),
        _confidence=confidence,
        criterion=criterion,
        criterion_value=float(judge.scores(rates)[cell]),
        near_optimal=_near_optimal(rates, judge, found),
        surface=_surface(judge.pooled(found.passed_over) if found.passed_over else pooled),
        by_model=_by_model(found, judge),
        value_of_information=float(max(rates.mean[cell] - least, 0.0)),
    )


def _is_stable(diagnostics: list[BayesMaintWarning]) -> bool:
    return not any(isinstance(diagnostic, InferenceWarning) for diagnostic in diagnostics)


def _near_optimal(rates: CostRates, judge: Criterion, found: search.Found) -> tuple[float, float]:
    row, stop = found.cell
    if found.policy.interval == math.inf or len(rates.settings) == 1:
        return math.inf, math.inf
    mean = np.where(judge.allowed(rates), rates.mean, np.inf)
    mean = judge.scores(rates) if judge.name == "confidence" else mean
    mean = mean[:, stop] if found.policy._replaces else mean.min(axis=1)
    # Near a minimum, the root of the excess is about linear in the log of the setting.
    excess = np.sqrt(np.maximum(mean / mean[row] - 1, 0))
    ends = []
    for side in (slice(row, None, -1), slice(row, None)):
        rising = np.maximum.accumulate(excess[side])
        settings = np.log(rates.settings[side][np.isfinite(rising)])
        ends.append(float(np.exp(np.interp(_NEAR**0.5, rising[: len(settings)], settings))))
    return ends[0], ends[1]


def _surface(rates: CostRates) -> pd.DataFrame:
    row, stop = np.nonzero(rates.valid & (rates.ran_away < _MOSTLY_SIMULATED))
    lower, upper = rates.quantiles(TAILS)
    columns = {
        "life": rates.life,
        "cost_rate": rates.mean,
        "error": rates.error,
        "sd": rates.sd,
        "lower": lower,
        "upper": upper,
        "reliability": rates.reliability,
    }
    cells = {name: x[row, stop] for name, x in columns.items()}
    return pd.DataFrame({"setting": rates.settings[row], "cycles": stop + 1, **cells})


def _by_model(found: search.Found, judge: Criterion) -> pd.DataFrame:
    rates, rows = found.rates, {}
    for index, member in enumerate(found.cost_model.ensemble.members):
        own = rates.of_member(index)
        row, stop = cell = judge.best(own)
        longest = rates.life[cell] > 0.8 * rates.life[rates.valid].max()
        rows[member.name] = {
            "probability": member.weight,
            "setting": rates.settings[row] if found.policy._replaces or stop else math.inf,
            "cycles": stop + 1 if found.policy._replaces or not stop else math.inf,
            "cost_rate": own.mean[cell],
            "at_edge": bool(
                found.policy._replaces
                and (longest or stop + 1 == rates.valid.shape[1] > 1)
                and cell != found.cell
            ),
            "regret": rates.mean[cell] - rates.mean[found.cell],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
