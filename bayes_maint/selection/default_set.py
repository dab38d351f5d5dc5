"""The default set: its plain models, the extensions to try, and their prior weights."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.history.calendar import DAY
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, calendar_of, events_of, is_modified
from bayes_maint.likelihood.renewals import branches
from bayes_maint.model.covariates import SEASON
from bayes_maint.model.drift import Drift
from bayes_maint.model.effects import Effect, Minimal
from bayes_maint.model.random_effects import Frailty
from bayes_maint.model.repeats import Repeats
from bayes_maint.notices import Notice
from bayes_maint.selection import modification
from bayes_maint.selection.columns import usable_columns
from bayes_maint.spec.catalogue import catalog
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import (
    RepairModel,
)

CONSTANT, POWER_LAW, BATHTUB = "poisson", "minimal", "bathtub"
PM_RENEWS = "minimal_perfect"
_OTHER_BASELINES = ("loglinear", BATHTUB)
_OF_BASELINE = (CONSTANT, POWER_LAW, *_OTHER_BASELINES)
_OF_CORRECTIVE = ("perfect", "kijima1", "kijima2", "geometric")
_OF_PREVENTIVE = (PM_RENEWS, "liu1", "liu2", "liu3", "liu4")
_OF_BOTH = ("kijima2_perfect",)
_OF_BOTH_WITH_IDLE_PM = ("kijima1_minimal", "kijima2_minimal")
WITH_FILTER = ("random_kijima1", "zhang_xie")
WITH_LATENTS = (*WITH_FILTER, "brown_proschan")
# A released program's `prior_weights` do not name these, and must go on working.
MAY_GO_UNWEIGHTED = (BATHTUB, *_OF_BOTH_WITH_IDLE_PM)
# Beyond these, a model with latents, or a bathtub, takes as long as all the others together.
_MOST_REPAIRS_WITH_FILTER, _MOST_BRANCH_ROWS, _MOST_BATHTUB_ROWS = 600, 5000, 10_000
# Fewer failures cannot tell two systems apart or a run from chance; nor can fewer than two in each
# period tell one level from another.
_FEWEST_FAILURES, _FEWEST_FOR_DRIFT = 3, 16
# A drift has as many periods as Rice's rule gives a histogram of the failures, within these:
# fewer cannot show whether its swings last, and more cost much time for little gain.
_PERIODS = 8, 12
_YEAR = 365.25 * DAY
_FEWEST_YEARS = 2  # In a shorter log, a season cannot be told from a drift.
_MOST_MONTHS = 20_000  # Of all the systems. A season needs a row for each, so more would be slow.
_CONSTANT_SHARE = 1 / 3  # The rate rises, is constant or falls.
# Against the power law. Where real fleets cannot tell the two apart, the log-linear baseline
# forecasts better at about these odds; a bathtub's wear-out is extrapolated as steeply.
_OTHER_BASELINE_ODDS = 1 / 4


def default_models(
    history: History, needs_level: bool
) -> tuple[dict[str, RepairModel], list[Notice]]:
    """Choose models that differ in what this history can show, and say which are left out."""
    corrective, preventive = _repairs_seen(history)
    events = events_of(history)
    is_counted = events.counted.any()
    names = [
        *_OF_BASELINE,
        *(_OF_CORRECTIVE if corrective else ()),
        *(_OF_PREVENTIVE if preventive else ()),
        *((*_OF_BOTH, *_OF_BOTH_WITH_IDLE_PM) if corrective and preventive else ()),
        *(WITH_LATENTS if (corrective or preventive) and not is_counted else ()),
    ]
    left_out = {}
    if is_counted:
        reason = "Failures were counted by period, but repeats, drift and repairs need their times"
        left_out[reason] = [*_OF_CORRECTIVE, *WITH_LATENTS]
    reason = "With this many events some models would be slow, unless you name them"
    left_out[reason] = [name for name in names if _is_slow(name, history)]
    if needs_level:
        left_out["A bathtub has no one scale that could follow an exposure or an MTBF"] = [BATHTUB]
    omissions = [
        Notice("models_left_out", f"{why}. The default set lacks {', '.join(own)}.", models=own)
        for why, own in left_out.items()
        if own
    ]
    kept = [name for name in names if not any(name in own for own in left_out.values())]
    return {name: _for_each_pm_type(catalog[name], history) for name in kept}, omissions


def _is_slow(name: str, history: History) -> bool:
    events = events_of(history)
    if name in WITH_FILTER:
        return (events.action[events.has_follow_up] >= CORRECTIVE).sum() > _MOST_REPAIRS_WITH_FILTER
    if name in WITH_LATENTS:
        return branch_rows(history) > _MOST_BRANCH_ROWS
    return name == BATHTUB and len(events) > _MOST_BATHTUB_ROWS


def _repairs_seen(history: History) -> tuple[bool, bool]:
    """Tell whether a CM, and a PM, has follow-up. One at age 0 shows nothing of what it does."""
    events = events_of(history)
    acted = events.action[events.has_follow_up & (events.stop > 0)]
    return bool((acted == CORRECTIVE).any()), bool((acted > CORRECTIVE).any())


def extensions_for(history: History, asked: Mapping[str, bool | None]) -> dict[str, Any]:
    """Give the extensions that are asked for or, if that is left open, that the data can show."""
    events = events_of(history)
    corrective, preventive = _repairs_seen(history)
    is_timed = not events.counted.any()
    possible = {
        "frailty": (events.last_at_risk >= 0).sum() > 1,
        "covariates": True,
        "season": is_timed and history.n_failures >= _FEWEST_FOR_DRIFT and _shows_seasons(history),
        "modified": is_modified(history),
        "drift": is_timed and history.n_failures >= _FEWEST_FOR_DRIFT,
        "repeats": is_timed and corrective,
        "after_pm": is_timed and preventive,
    }
    columns = usable_columns(history).used if asked["covariates"] is None else {}
    periods = min(max(round(2 * history.n_failures ** (1 / 3)), _PERIODS[0]), _PERIODS[1])
    parts = {
        "frailty": Frailty(),
        "covariates": columns,
        "season": {SEASON: None},
        "modified": modification.COVARIATE,
        "drift": Drift(periods=periods),
        "repeats": Repeats(),
        "after_pm": Repeats(),
    }
    if history.n_failures < _FEWEST_FAILURES:
        # A user who names a modification is owed an answer, however unsure.
        possible = {"modified": possible["modified"]}
    tried = {name: possible.get(name) if x is None else x for name, x in asked.items()}
    return {name: part for name, part in parts.items() if part and tried[name]}


def _shows_seasons(history: History) -> bool:
    """Tell whether a log is dated, long enough for a season to repeat, and not too large."""
    calendar = calendar_of(history)
    if calendar is None or SEASON in (*history.covariates, *history.readings):
        return False
    events = events_of(history)
    offsets = calendar.offsets[events.system]
    span = (offsets + events.stop).max() - (offsets + events.start)[events.at_risk].min()
    years = calendar.unit_length / _YEAR
    # Each system also has rows for a year ahead.
    months = 12 * (history.watched_time * years + events.systems)
    return bool(span * years >= _FEWEST_YEARS and months <= _MOST_MONTHS)


def even_weights(keys: Sequence[Key], history: History) -> dict[str, float]:
    """Give each answer to each question the same prior, however many models give it.

    A constant rate has its share, and each extension may be there or not. Otherwise a pair of CM
    and PM has the product of their priors: CM does something or nothing, and all kinds are alike.
    """
    corrective, preventive = _repairs_seen(history)

    @functools.cache
    def kinds(plain: str) -> tuple[type, type]:
        model = catalog[plain]
        return (
            type(model.corrective) if corrective else Minimal,
            type(model.preventive) if preventive else Minimal,
        )

    table = pd.DataFrame(
        [(key.plain == CONSTANT, "+".join(key.extensions), *kinds(key.plain)) for key in keys],
        [key.name for key in keys],
        ["constant", "extensions", "cm", "pm"],
    )

    def shared(weight: pd.Series, *by: str) -> pd.Series:
        return weight / weight.groupby([table[x] for x in by], sort=False).transform("sum")

    is_other = pd.Series({key.name: key.plain in _OTHER_BASELINES for key in keys})
    form = _OTHER_BASELINE_ODDS**is_other
    # The pairs that the set lacks pass their weight to no other, which would then count twice.
    of_cm = np.where(table["cm"] == Minimal, max(table["cm"].nunique() - 1, 1), 1)
    weight = shared(of_cm * shared(form, *table), "constant", "extensions")
    share = np.where(table["constant"], _CONSTANT_SHARE, 1 - _CONSTANT_SHARE)
    return dict(share * weight / table["extensions"].nunique())


def branch_rows(history: History) -> int:
    """Count the pairs of a repair and a later event, over which hidden renewals are summed."""
    events = events_of(history)
    return int(branches(events, events.has_follow_up & (events.action >= CORRECTIVE))[1].sum())


def _for_each_pm_type(model: RepairModel, history: History) -> RepairModel:
    """Give each type of PM its own parameters: an overhaul is not an oil change."""
    if len(history.pm_types) < 2 or not isinstance(model.preventive, Effect):
        return model
    return dataclasses.replace(model, preventive=dict.fromkeys(history.pm_types, model.preventive))
