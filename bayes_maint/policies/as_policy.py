"""Advice in the form of an `OptimalPolicy`, which is how a plan and the JSON give their policy.

That form has one type of PM, so it shows the commonest. Its figures are the advice's own.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayes_maint.history.event_table import ROUNDING
from bayes_maint.policies.advice import Advice
from bayes_maint.policies.choosing import SURE_ENOUGH, WORTHWHILE, mean_loss
from bayes_maint.policies.figures import median_error
from bayes_maint.policies.present import FAILURES, LIFE, VIRTUAL_AGE
from bayes_maint.policies.terms import TAILS, Policy
from bayes_maint.policies.textbook.families import NOTHING, family_of
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.policies.weighing import Weighing


def as_policy(weighing: Weighing, advice: Advice) -> OptimalPolicy:
    """Restate the advice."""
    present = weighing.present
    option = weighing.choice.option
    policy = _policy(weighing)
    cost = weighing.cost
    settings, cycles = _settings_and_cycles(weighing)
    surface = _surface(weighing, settings, cycles)
    rate = float(np.median(cost[option]))
    near = surface["setting"][surface["cost_rate"] <= (1 + WORTHWHILE) * rate]
    saved = cost[0] - cost[option]
    saving = {
        "current_cost_rate": advice.cost_rate,
        "mean": np.median(saved),
        "mcse": median_error(saved),
        **dict(zip(("lower", "upper"), np.quantile(saved, TAILS), strict=True)),
        "share": advice.saving,
        "share_lower": advice.lower,
        "share_upper": advice.upper,
        "probability": advice.probability,
    }
    is_endless = family_of(policy) is NOTHING or policy.cycles == math.inf
    return OptimalPolicy(
        policy,
        rate,
        float(median_error(cost[option])),
        float(np.quantile(cost[option], TAILS[0])),
        float(np.quantile(cost[option], TAILS[1])),
        reliability=math.nan,
        saving=pd.Series(saving, name="saving", dtype=float),
        time_unit=advice.time_unit,
        notes=advice.notes,
        warnings=advice.warnings,
        criterion="advice",
        criterion_value=float(mean_loss(cost[[0, option]])[1]),
        near_optimal=(min([*near, settings[option]]), max([*near, settings[option]])),
        surface=surface,
        by_model=_by_model(weighing, settings, cycles),
        value_of_information=float(np.median(cost[option] - cost.min(axis=0))),
        stable=True,
        _confidence=SURE_ENOUGH,
        horizon=present.horizon if is_endless else present.basis.horizon,
        discount_rate=present.basis.discount_rate,
        kind=family_of(policy).kind,
        _advice=advice.recommendation,
    )


def _commonest(weighing: Weighing) -> int | None:
    """Find the entry of the commonest PM that has a timetable under the advice."""
    present = weighing.present
    changed = weighing.changes(weighing.choice.option)
    timed = [
        entry
        for entry in present.intervals
        if weighing.settings[entry] < math.inf
        and (entry in changed or present.has_timetable(entry))
    ]
    return min(timed, key=lambda entry: weighing.settings[entry], default=None)


def _policy(weighing: Weighing) -> Policy:
    present = weighing.present
    settings = weighing.settings.tolist()
    entry = _commonest(weighing)
    life = settings[LIFE] if settings[LIFE] < math.inf else None
    if settings[FAILURES] < math.inf:
        return Policy(failures=int(settings[FAILURES]), life=life)
    if settings[VIRTUAL_AGE] < math.inf:
        return Policy(virtual_age=settings[VIRTUAL_AGE], life=life)
    if (limit := min(settings[present.intervals.stop :], default=math.inf)) < math.inf:
        return Policy(cycles=math.inf, virtual_age=limit, life=life or present.horizon)
    if entry is None:
        return Policy(life) if life else Policy(math.inf, life=present.horizon)
    if life is None:
        return Policy(settings[entry], math.inf, life=present.horizon)
    stops = life / settings[entry]
    is_whole = math.isclose(stops, round(stops))
    cycles = math.ceil(stops * (1 - ROUNDING))
    return Policy(min(settings[entry], life), cycles, life=None if is_whole else life)


def _settings_and_cycles(weighing: Weighing) -> tuple[np.ndarray, np.ndarray]:
    """Give each option's time between stops, and its stops in a life."""
    settings = weighing.prices.settings
    entry = _commonest(weighing)
    lives = settings[:, LIFE]
    setting = lives if entry is None else np.minimum(settings[:, entry], lives)
    with np.errstate(invalid="ignore"):
        return setting, np.where(setting < np.inf, np.ceil(lives / setting * (1 - ROUNDING)), 1)


def _surface(weighing: Weighing, settings: np.ndarray, cycles: np.ndarray) -> pd.DataFrame:
    """Tabulate the timetables that differ from the advice only in that PM and in the life."""
    prices = weighing.prices
    present = weighing.present
    others = [entry for entry in present.intervals if entry != _commonest(weighing)]
    alike = (prices.settings[:, others] == weighing.settings[others]).all(axis=1)
    rows = np.flatnonzero(alike & (prices.family == 0) & np.isfinite(settings))
    cost = weighing.cost[rows]
    median, lower, upper = np.quantile(cost, [0.5, *TAILS], axis=1).reshape(3, -1)
    columns = {
        "setting": settings[rows],
        "cycles": cycles[rows],
        "life": prices.settings[rows, LIFE],
        "cost_rate": median,
        "error": median_error(cost),
        "sd": cost.std(axis=1),
        "lower": lower,
        "upper": upper,
        "reliability": np.nan,
    }
    table = pd.DataFrame(columns).sort_values(["setting", "cycles", "cost_rate"])
    table = table.drop_duplicates(["setting", "cycles"], ignore_index=True)
    table.attrs["horizon"] = present.horizon
    return table


def _by_model(weighing: Weighing, settings: np.ndarray, cycles: np.ndarray) -> pd.DataFrame:
    """Tabulate the timetable that each model would take by itself."""
    prices = weighing.prices
    cost = weighing.cost
    option = weighing.choice.option
    rows = {}
    for index in np.unique(prices.member):
        member = weighing.ensemble.members[index]
        own = cost[:, prices.member == index]
        best = mean_loss(own[prices.family == 0]).argmin()
        rows[member.name] = {
            "probability": member.weight,
            "setting": settings[best],
            "cycles": cycles[best],
            "cost_rate": np.median(own[best]),
            "at_edge": False,
            "regret": np.median(cost[best] - cost[option]),
            "loss": max(np.median(own[option] - own[best]), 0.0),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
