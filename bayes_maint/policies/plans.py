"""A plan for the fleet as it stands: what to do to each system, when, and what to budget."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration, figure
from bayes_maint.errors import (
    AssumptionWarning,
    BayesMaintError,
    BayesMaintWarning,
    InferenceWarning,
    counted,
    emit,
    is_number,
    require_count,
    require_positive,
)
from bayes_maint.forecasting import amounts
from bayes_maint.forecasting.ensemble import Source
from bayes_maint.forecasting.forecasts import FEWEST_DRAWS, fleet_draws
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.forecasting.outlook import count_table
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import History, calendar_of, events_of
from bayes_maint.model.effects import Effect
from bayes_maint.policies.costs import Costs, logged_costs
from bayes_maint.policies.criteria import Criterion
from bayes_maint.policies.evaluation import TAILS
from bayes_maint.policies.next_actions import NextActions, next_actions
from bayes_maint.policies.optimizing import Choice, choose
from bayes_maint.policies.optimum import OptimalPolicy
from bayes_maint.policies.pricing import make_cost_model
from bayes_maint.policies.schedules import Schedule, failures_under, schedule
from bayes_maint.policies.terms import Basis

PERIODS = 4  # The quarters of a year.
_MOST_PERIODS = 1000  # Days of nearly three years; each is a column of every draw.
_EVENTS = 5_000_000  # Of all futures together: about two seconds.
_NOTABLE = 0.05  # Of futures that run away: as much as each tail of the interval.


@dataclass(frozen=True, eq=False, repr=False)
class MaintenancePlan(Displayable):
    """The next action for each system in service, and the fleet's work and costs by period.

    Attributes
    ----------
    table : pandas.DataFrame
        By system: its ``age``; the ``action``, which is ``"pm"``, ``"replace"`` or ``"none"``;
        ``due_in``, the time from its last record, with its Monte Carlo error ``due_error`` and,
        for a dated log, the ``due_date``; how long the budget has ``deferred`` it; and
        ``delay_cost``, what doing it one period later would add to the expected cost.
    by_period : pandas.DataFrame
        Each period's ``start`` and ``end``; its ``pms``, ``replacements`` and their
        ``planned_cost``; ``expected_failures`` with ``mcse`` and the 90 % interval from ``lower``
        to ``upper``; and the whole ``cost``, with ``cost_mcse``, ``cost_lower`` and ``cost_upper``.
    total : pandas.Series
        The same for the whole horizon.
    policy : OptimalPolicy
        The best periodic policy for a new system, on which the plan improves.
    time_unit : str or None
    notes, warnings : tuple of str
    """

    table: pd.DataFrame
    by_period: pd.DataFrame
    total: pd.Series
    policy: OptimalPolicy
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def summary(self) -> str:
        """The plan in plain words."""
        total, table = self.total, self.table
        failures = figure(total["expected_failures"], 3)
        pms, replacements = int(total["pms"]), int(total["replacements"])
        work = [counted(pms, "PM")] * bool(pms) + [counted(replacements, "replacement")] * bool(
            replacements
        )
        text = (
            f"In the next {duration(total['end'], self.time_unit)}, plan "
            f"{' and '.join(work) or 'no work'}, and expect {failures} failures. "
            f"That should cost {figure(total['cost'], 3)} in all (90% interval "
            f"{figure(total['cost_lower'], 3)} to {figure(total['cost_upper'], 3)})."
        )
        if not len(now := table[table["due_in"] == 0]):
            return text
        first = now["delay_cost"].idxmax()
        return f"{text} Work is due now on {counted(len(now), 'system')}, most urgently on {first}."

    def _parts(self) -> list[Any]:
        ordered = self.table.sort_values(["due_in", "delay_cost"], ascending=[True, False])
        return ["Plan", self.summary, ordered, self.by_period, *self.notes, *self.warnings]


def plan(
    source: Source,
    costs: Costs | None,
    horizon: float,
    *,
    periods: int = PERIODS,
    budget: float | Sequence[float] | None = None,
    discount_rate: float = 0.0,
    pm_effect: Effect | None = None,
    pm_type: str | None = None,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> MaintenancePlan:
    """Plan each system's next action from its own state, covariates and frailty.

    A system's next stop, and the number of PMs that it has left, minimise its expected cost less
    g times its remaining life, where g is the long-run cost rate of the best periodic policy.
    Plan again as failures come in.

    Parameters
    ----------
    source : Fit or Comparison
        Its history gives each system's state today.
    costs : Costs or None
        None takes the mean costs of the log's repairs and PMs, and their spread.
    horizon : float
        The time ahead to lay out. The fleet is taken to go on after it.
    periods : int, default 4
        The number of equal periods in the horizon.
    budget : float or sequence of float, optional
        The most to spend on PMs and replacements in each period. The actions whose delay costs
        most for their price go first. What is left over is not carried forward.
    discount_rate, pm_effect, pm_type, draws, random_seed, progressbar
        As in `optimize_policy`. The amounts by period are not discounted.

    Returns
    -------
    MaintenancePlan

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("liu_five_systems")
    >>> fit = bm.evidence(bm.catalog["liu1"], history, random_seed=0).fit
    >>> ahead = bm.plan(fit, bm.Costs(2, 8, 30), horizon=200, progressbar=False)
    >>> list(ahead.table.columns[:3])
    ['age', 'action', 'due_in']
    """
    budgets = checked_budgets(horizon, periods, budget)
    if isinstance(source, FailureModes):
        raise BayesMaintError("A plan is for one mode. For all together, use optimize_policy.")
    cost_model = make_cost_model(
        source,
        costs,
        Basis(None, discount_rate),
        pm_effect,
        pm_type,
        None,
        draws,
        random_seed,
        horizon,
    )
    if cost_model.ensemble.history is None:
        raise BayesMaintError("A plan needs a fleet's history. Give a Fit or a Comparison.")
    choice = choose(cost_model, Criterion(), "periodic", None, progressbar)
    result, found = plan_from(choice, horizon, budgets, costs is None)
    emit(found)
    return result


def checked_budgets(horizon: float, periods: int, budget: Any) -> np.ndarray:
    """Give the budget of each period, which is infinite if there is none."""
    require_positive("horizon", horizon)
    require_count("periods", periods, 1, _MOST_PERIODS)
    each = [math.inf if budget is None else budget] * periods if np.ndim(budget) == 0 else budget
    if len(each) != periods or not all(is_number(x) and x >= 0 for x in each):
        raise BayesMaintError(
            f"budget must be a number, 0 or more, or one for each of the {periods} periods, not "
            f"{budget!r}."
        )
    return np.array(each, float)


def plan_from(
    choice: Choice, horizon: float, budgets: np.ndarray, logged_repairs: bool
) -> tuple[MaintenancePlan, list[BayesMaintWarning]]:
    """Make the plan that improves on a periodic policy, and collect its warnings."""
    cost_model, policy = choice.cost_model, choice.result
    ensemble, costs = cost_model.ensemble, cost_model.costs
    history = ensemble.history
    assert history is not None
    events, rng = events_of(history), np.random.default_rng([cost_model.seed, len(budgets), 0, 1])
    edges, actions = np.linspace(0, horizon, len(budgets) + 1), NextActions.none(events.systems)
    if policy.pays:
        every_model = dataclasses.replace(choice.found, cost_model=cost_model)
        actions = next_actions(every_model, horizon, cost_model.draws, rng)
    actions.due[events.retired] = np.inf
    planned = schedule(actions, costs, edges, budgets)

    usual = len(planned.time) + events.systems * (1 + horizon / ensemble.mean_gap)
    draws = min(cost_model.draws, max(2 * FEWEST_DRAWS, int(_EVENTS / usual)))
    failures, ran_away = failures_under(
        planned, cost_model, edges, fleet_draws(draws, events.systems), rng
    )
    repairs = costs.repair * failures
    if logged_repairs:
        repairs = amounts.totals(failures, logged_costs(history)["repair"], rng)
    by_period = _by_period(planned, costs, edges, failures, repairs)
    table = _by_system(history, actions, planned, edges)

    found, notes = list(choice.diagnostics), policy.notes
    if ran_away > _NOTABLE:
        text = f"In {ran_away:.0%} of the futures a system's failures ran away, and were cut off."
        found.append(InferenceWarning(f"{text} The costs are too low: shorten the horizon."))
    if late := int(((table["deferred"] > 0) & (table["due_in"] >= horizon)).sum()):
        text = f"The budget leaves {counted(late, 'system')} waiting at the end of the horizon."
        found.append(AssumptionWarning(f"{text} Raise it, or plan further ahead."))
    if SIZE in events.marks:
        notes += ("The plan counts a stop as one failure, whatever its number of parts.",)
    total = by_period.iloc[-1].rename("total")
    by_period = by_period.iloc[:-1].set_axis(pd.RangeIndex(1, len(edges), name="period"))
    result = MaintenancePlan(
        table, by_period, total, policy, history.time_unit, notes, tuple(map(str, found))
    )
    return result, found


def _by_system(
    history: History, actions: NextActions, planned: Schedule, edges: np.ndarray
) -> pd.DataFrame:
    events, system = events_of(history), np.arange(len(actions.due))
    due, acts = np.maximum(actions.due, edges[-1]), np.isfinite(actions.due)
    np.minimum.at(due, planned.system, planned.time)
    deferred = np.subtract(due, actions.due, out=np.zeros(len(due)), where=acts)
    table = pd.DataFrame(
        {
            "age": events.ages,
            "action": np.where(acts, np.where(actions.stops > 1, "pm", "replace"), "none"),
            "due_in": due,
            "due_error": actions.error,
            "deferred": deferred,
            "delay_cost": actions.cost_of_delay(system, deferred + edges[1])
            - actions.cost_of_delay(system, deferred),
        },
        pd.Index(history.systems, name="system"),
    )
    if calendar := calendar_of(history):
        table.insert(4, "due_date", calendar.dates(system, events.ages + due))
    return table[~events.retired]


def _by_period(
    planned: Schedule, costs: Costs, edges: np.ndarray, failures: np.ndarray, repairs: np.ndarray
) -> pd.DataFrame:
    """Tabulate the periods and then, in a last row, all of them together."""

    def with_total(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1)

    pms, replacements = (
        with_total(np.histogram(planned.time[own], edges)[0])
        for own in (~planned.replaces, planned.replaces)
    )
    work = (costs.pm or 0.0) * pms + (costs.replacement or 0.0) * replacements
    cost = amounts.summary(with_total(repairs) + work, TAILS).drop(columns="median")
    table = pd.DataFrame({"start": [*edges[:-1], 0.0], "end": [*edges[1:], edges[-1]]})
    table = table.assign(pms=pms, replacements=replacements, planned_cost=work)
    table = table.join(count_table(with_total(failures), TAILS).drop(columns="median"))
    return table.join(cost.add_prefix("cost_").rename(columns={"cost_mean": "cost"}))
