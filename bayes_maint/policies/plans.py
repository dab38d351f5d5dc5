"""A plan for the fleet as it stands: what to do to each system, when, and what to budget."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration, figure
from bayes_maint.errors import (
    BayesMaintError,
    counted,
    is_number,
    require_count,
    require_draw_count,
    require_positive,
)
from bayes_maint.forecasting import amounts
from bayes_maint.forecasting.ensemble import Ensemble, Source
from bayes_maint.forecasting.futures import FEWEST_DRAWS
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.forecasting.outlook import count_table
from bayes_maint.history.event_table import NO_ACTION, SIZE
from bayes_maint.history.table import calendar_of
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice, emit
from bayes_maint.policies import schedules
from bayes_maint.policies.advice import advice_from, assumptions_of
from bayes_maint.policies.as_policy import as_policy
from bayes_maint.policies.costs import Costs, logged_costs, pm_in_words
from bayes_maint.policies.instructions import Instructions
from bayes_maint.policies.terms import TAILS, Basis
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.policies.weighing import Weighing
from bayes_maint.simulation.routine import REPLACEMENT

_FUTURES = 4000  # As for a forecast.
PERIODS = 4  # The quarters of a year.
_MOST_PERIODS = 1000  # Days of nearly three years; each is a column of every draw.
_NOTABLE = 0.05  # Of futures that run away: as much as each tail of the interval.


@dataclass(frozen=True, eq=False, repr=False)
class MaintenancePlan(Displayable):
    """The next action for each system in service, and the fleet's work and costs by period.

    Attributes
    ----------
    table : pandas.DataFrame
        By system: its ``age``; the ``action``, which is ``"pm"``, ``"replace"`` or ``"none"``;
        ``due_in``, the time from its last record if nothing fails, with its Monte Carlo error
        ``due_error`` and, for a dated log, the ``due_date``; how long the budget has ``deferred``
        it; ``delay_cost``, about what doing it one period later would add to the expected cost;
        and the ``pm_type``, where there are several.
    by_period : pandas.DataFrame
        Each period's ``start`` and ``end``; its ``pms``, ``replacements`` and their
        ``planned_cost``, which are means if failures move them; ``expected_failures`` with ``mcse``
        and the 90 % interval from ``lower`` to ``upper``; and the whole ``cost``, with
        ``cost_mcse``, ``cost_lower`` and ``cost_upper``.
    total : pandas.Series
        The same for the whole horizon.
    policy : OptimalPolicy
        What the plan carries out. Advice is given in this form with its commonest PM alone, the
        criterion ``"advice"``, and medians in place of means.
    time_unit : str or None
    notes : tuple of str
    warnings : tuple of Notice
    """

    table: pd.DataFrame
    by_period: pd.DataFrame
    total: pd.Series
    policy: OptimalPolicy
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[Notice, ...]

    @property
    def summary(self) -> str:
        """The plan in plain words."""
        total = self.total
        table = self.table
        failures = figure(total["expected_failures"], 3)
        text = (
            f"In the next {duration(total['end'], self.time_unit)}, plan "
            f"{work_in_words(self)}, and expect {failures} failures. "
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


def work_in_words(plan: MaintenancePlan) -> str:
    """Count a plan's PMs and replacements."""
    counts = {"PM": plan.total["pms"], "replacement": plan.total["replacements"]}
    work = " and ".join(counted(round(x), noun) for noun, x in counts.items() if round(x))
    if work and any(x % 1 for x in counts.values()):
        return f"about {work}"
    return work or "no work"


def plan(
    source: Source,
    costs: Costs | None,
    horizon: float,
    *,
    periods: int = PERIODS,
    budget: float | Sequence[float] | None = None,
    kind: str = "any",
    current: Mapping[str, float] | None = None,
    discount_rate: float = 0.0,
    pm_effect: Effect | None = None,
    pm_type: str | None = None,
    draws: int = _FUTURES,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> MaintenancePlan:
    """Carry out what `advise` says, for each system from its own record.

    Where the advice is to vary the life, a system that fails more than most is replaced sooner, and
    one that fails less is kept longer. Plan again as failures come in.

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
    kind, current, discount_rate, pm_effect, random_seed, progressbar
        As in `advise`. The amounts by period are not discounted.
    pm_type : str, optional
        The only type of PM whose interval may change.
    draws : int, default 4000
        The most futures to simulate.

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
    require_draw_count("draws", draws, FEWEST_DRAWS)
    if isinstance(source, FailureModes):
        raise BayesMaintError("A plan is for one mode. For all together, use advise.")
    ensemble = Ensemble.of(source, pm_effect, horizon)
    if ensemble.history is None:
        raise BayesMaintError("A plan needs a fleet's history. Give a Fit or a Comparison.")
    weighing = Weighing.of(
        source,
        costs,
        Basis(None, discount_rate),
        kind=kind,
        current=current,
        pm_effect=pm_effect,
        pm_type=pm_type,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    policy = as_policy(weighing, advice_from(weighing))
    instructions = Instructions.of_advice(weighing, ensemble)
    result, found = plan_from(instructions, policy, horizon, budgets, costs is None, draws)
    emit([*assumptions_of(weighing), *found])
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
    instructions: Instructions,
    policy: OptimalPolicy,
    horizon: float,
    budgets: np.ndarray,
    logged_repairs: bool,
    draws: int = _FUTURES,
) -> tuple[MaintenancePlan, list[Notice]]:
    """Make the plan that follows some instructions, and give the warnings that it adds."""
    history = instructions.ensemble.history
    edges = np.linspace(0, horizon, len(budgets) + 1)
    assert history is not None
    events = schedules.usual_events(instructions, horizon)
    draws = schedules.affordable_draws(draws, len(history.systems), events)
    planned = None
    if np.isfinite(budgets).any():
        planned = schedules.schedule(instructions, edges, budgets)
    outcomes = schedules.outcomes(instructions, planned, edges, draws)
    repairs = instructions.repair * outcomes.failures
    if logged_repairs:
        rng = np.random.default_rng([instructions.seed, 0, 4])
        repairs = amounts.totals(outcomes.failures, logged_costs(history)["repair"], rng)
    by_period = _by_period(outcomes, edges, repairs)
    table = _by_system(instructions, planned, edges)

    found: list[Notice] = []
    if (ran_away := outcomes.ran_away) > _NOTABLE:
        text = f"In {ran_away:.0%} of the futures a system's failures ran away, and were cut off."
        found.append(Notice("unstable_cost", f"{text} The costs are too low: shorten the horizon."))
    if late := int(((table["deferred"] > 0) & (table["due_in"] >= horizon)).sum()):
        text = f"The budget leaves {counted(late, 'system')} waiting at the end of the horizon."
        found.append(
            Notice("budget_too_small", f"{text} Raise it, or plan further ahead.", systems=late)
        )
    result = MaintenancePlan(
        table,
        by_period.iloc[:-1].set_axis(pd.RangeIndex(1, len(edges), name="period")),
        by_period.iloc[-1].rename("total"),
        policy,
        history.time_unit,
        (*policy.notes, *_notes(instructions)),
        (*policy.warnings, *found),
    )
    return result, found


def _notes(instructions: Instructions) -> Iterator[str]:
    if instructions.own_lives:
        yield "A system that fails more than most is replaced sooner, and a sound one later."
    if instructions.routine.heeds_failures:
        yield "A failure moves a system's next action, so the counts of planned work are means."
    for code in sorted(instructions.unplanned):
        yield (
            f"{pm_in_words(instructions.pm_types[code])} has no timetable, so it has no due date. "
            "It is counted as going on as so far."
        )
    if SIZE in instructions.events.marks:
        yield "The plan counts a stop as one failure, whatever its number of parts."


def _by_system(
    instructions: Instructions, planned: schedules.Schedule | None, edges: np.ndarray
) -> pd.DataFrame:
    history = instructions.ensemble.history
    events = instructions.events
    assert history is not None
    wanted, action = schedules.first_actions(instructions)
    acts = action != NO_ACTION
    replaces = action == REPLACEMENT
    due = wanted.copy()
    if planned:
        due = np.maximum(wanted, edges[-1])
        np.minimum.at(due, planned.system, planned.time)
    life, error, _ = instructions.lives
    delay = schedules.delay_costs(instructions, np.column_stack([due, due + edges[1]]), action)
    table = pd.DataFrame(
        {
            "age": events.ages,
            "action": np.where(acts, np.where(replaces, "replace", "pm"), "none"),
            "due_in": due,
            "due_error": np.where(replaces & (life > events.ages), error, 0.0),
            "deferred": np.subtract(due, wanted, out=np.zeros(len(due)), where=acts),
            "delay_cost": delay[:, 0],
        },
        pd.Index(history.systems, name="system"),
    )
    if calendar := calendar_of(history):
        table.insert(4, "due_date", calendar.dates(np.arange(len(due)), events.ages + due))
    if len(history.pm_types) > 1:
        table["pm_type"] = [instructions.pm_types.get(code, "") for code in action]
    return table[~events.retired]


def _by_period(
    outcomes: schedules.Outcomes, edges: np.ndarray, repairs: np.ndarray
) -> pd.DataFrame:
    """Tabulate the periods and then, in a last row, all of them together."""

    def with_total(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1)

    table = pd.DataFrame({"start": [*edges[:-1], 0.0], "end": [*edges[1:], edges[-1]]})
    for name in ("pms", "replacements"):
        counts = with_total(getattr(outcomes, name))
        table[name] = counts.mean(axis=0) if np.ptp(counts, axis=0).any() else counts[0].astype(int)
    table["planned_cost"] = with_total(outcomes.planned_cost).mean(axis=0)
    table = table.join(count_table(with_total(outcomes.failures), TAILS).drop(columns="median"))
    cost = amounts.summary(with_total(repairs + outcomes.planned_cost), TAILS).drop(
        columns="median"
    )
    return table.join(cost.add_prefix("cost_").rename(columns={"cost_mean": "cost"}))
