"""The models of a comparison: those named, or a default set that asks each question apart."""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_maint.errors import BayesMaintError, ModelError, is_number, suggest
from bayes_maint.history.calendar import DAY
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, calendar_of, events_of
from bayes_maint.inference.estimate import require_few_levels
from bayes_maint.likelihood.marginal import conditional_latents
from bayes_maint.likelihood.renewals import branches
from bayes_maint.model.covariates import SEASON
from bayes_maint.model.drift import Drift
from bayes_maint.model.effects import Effect, Minimal
from bayes_maint.model.random_effects import Frailty
from bayes_maint.model.repeats import Repeats
from bayes_maint.notices import Notice
from bayes_maint.selection.columns import usable_columns
from bayes_maint.spec.catalogue import canonical_name, catalog
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import (
    RepairModel,
    preventive_by_type,
    process_for,
    process_of,
    require_model,
    varied,
)

CONSTANT, POWER_LAW, BATHTUB = "poisson", "minimal", "bathtub"
_OTHER_BASELINES = ("loglinear", BATHTUB)
_OF_BASELINE = (CONSTANT, POWER_LAW, *_OTHER_BASELINES)
_OF_CORRECTIVE = ("perfect", "kijima1", "kijima2", "geometric")
_OF_PREVENTIVE = ("minimal_perfect", "liu1", "liu2", "liu3", "liu4")
_OF_BOTH = ("kijima2_perfect",)
_OF_BOTH_WITH_IDLE_PM = ("kijima1_minimal", "kijima2_minimal")
_WITH_FILTER = ("random_kijima1", "zhang_xie")
_WITH_LATENTS = (*_WITH_FILTER, "brown_proschan")
# A released program's `prior_weights` do not name these, and must go on working.
_MAY_GO_UNWEIGHTED = (BATHTUB, *_OF_BOTH_WITH_IDLE_PM)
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


class Candidate(NamedTuple):
    """A model, and which twin of which plain form it is."""

    model: RepairModel
    key: Key


@dataclass(frozen=True)
class Candidates:
    """Every model that may be compared, with its prior weight. The `required` ones must be."""

    models: dict[str, Candidate]
    weights: pd.Series
    required: list[str]
    omissions: list[Notice]
    is_default_set: bool

    @classmethod
    def of(
        cls,
        models: Mapping[str, RepairModel] | Iterable[str] | None,
        history: History,
        prior_weights: Mapping[str, float] | None,
        covariates: Sequence[str] | None,
        asked: Mapping[str, bool | None],
        exposure: str | None = None,
        varying: Mapping[str, str] | None = None,
    ) -> Candidates:
        """Take the arguments of `compare`; `asked` says which extensions to try, if it does."""
        if models is None:
            plain, omissions = _default_models(history, exposure is not None)
        else:
            plain, omissions = _named(models), []
        if exposure is not None:
            process_for(RepairModel(exposure=exposure), history, ())
            plain = {n: dataclasses.replace(x, exposure=exposure) for n, x in plain.items()}
        if covariates:
            # A wrong name is the user's slip, not a reason for every model to fail in turn.
            added = RepairModel(covariates=covariates)
            process_for(added, history, ())
            plain = {
                name: dataclasses.replace(model, covariates=added.covariates | model.covariates)
                for name, model in plain.items()
            }
        asked = dict.fromkeys(["frailty", "drift", "repeats"]) | {**asked}
        asked["covariates"] = None if covariates is None else False
        asked["season"] = asked["covariates"]
        asked["after_pm"] = False if asked["repeats"] is False else None
        options = _options(history, {n: x if models is None else bool(x) for n, x in asked.items()})
        found = _twins(plain, options, is_default=models is None)
        if prior_weights is not None:
            weights = _given_weights(
                prior_weights, found, _MAY_GO_UNWEIGHTED if models is None else ()
            )
        else:
            weights = _even_weights(found, history) if models is None else dict.fromkeys(found, 1.0)
        if models is None and len(history.pm_types) > 1:
            found, weights = _with_one_type_acting(found, weights)
        if varying:
            found, weights = _with_varying(found, weights, varying, history)
        wanted = {"varying", *(name for name, is_asked in asked.items() if is_asked)}
        keys = {name: found[name].key for name in weights}
        required = [
            name
            for name, key in keys.items()
            if key.changes <= wanted
            or (key.plain in (CONSTANT, POWER_LAW) and len(key.changes) == 1)
            or (key.changes and name in (prior_weights or ()))
        ]
        chosen = {name: found[name] for name in weights}
        return cls(chosen, pd.Series(weights, dtype=float), required, omissions, models is None)


def seconds_a_draw(model: RepairModel, history: History) -> float:
    """Estimate roughly what the evidence costs on one core, to order and announce the work."""
    try:
        process = process_of(model, history.pm_types)
    except ModelError:
        return 0.0
    events = events_of(history)
    rows = len(events) + events.systems * (model.drift.periods if model.drift else 0)
    if conditional_latents(process):
        return 2e-6 * rows
    if process.latent_actions:
        return 2e-7 * _branch_rows(history)
    return (2e-7 if process.parts - {"renews"} else 3e-8) * rows


def _named(models: Mapping[str, RepairModel] | Iterable[str]) -> dict[str, RepairModel]:
    if isinstance(models, Mapping):
        named = {name: require_model(model) for name, model in models.items()}
    elif isinstance(models, Iterable) and not isinstance(models, str):
        named = {canonical_name(name): catalog[name] for name in models}
    else:
        named = {}
    if not named:
        raise ModelError("models must be a dict of names and models, or a list of catalogue names.")
    return named


def _default_models(
    history: History, has_exposure: bool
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
        *(_WITH_LATENTS if (corrective or preventive) and not is_counted else ()),
    ]
    left_out = {}
    if is_counted:
        reason = "Failures were counted by period, so repeats, a drift and these models lack times"
        left_out[reason] = [*_OF_CORRECTIVE, *_WITH_LATENTS]
    reason = "With this many events some models would be slow, unless you name them"
    left_out[reason] = [name for name in names if _is_slow(name, history)]
    if has_exposure:
        left_out["The bathtub's priors cannot follow the unit of an exposure"] = [BATHTUB]
    omissions = [
        Notice("models_left_out", f"{why}. The default set lacks {', '.join(own)}.", models=own)
        for why, own in left_out.items()
        if own
    ]
    kept = [name for name in names if not any(name in own for own in left_out.values())]
    return {name: _for_each_pm_type(catalog[name], history) for name in kept}, omissions


def _is_slow(name: str, history: History) -> bool:
    events = events_of(history)
    if name in _WITH_FILTER:
        return (events.action[events.has_follow_up] >= CORRECTIVE).sum() > _MOST_REPAIRS_WITH_FILTER
    if name in _WITH_LATENTS:
        return _branch_rows(history) > _MOST_BRANCH_ROWS
    return name == BATHTUB and len(events) > _MOST_BATHTUB_ROWS


def _repairs_seen(history: History) -> tuple[bool, bool]:
    """Tell whether a CM, and a PM, has follow-up. One at age 0 shows nothing of what it does."""
    events = events_of(history)
    acted = events.action[events.has_follow_up & (events.stop > 0)]
    return bool((acted == CORRECTIVE).any()), bool((acted > CORRECTIVE).any())


def _options(history: History, asked: Mapping[str, bool | None]) -> dict[str, Any]:
    """Give the extensions that are asked for or, if that is left open, that the data can show."""
    events = events_of(history)
    corrective, preventive = _repairs_seen(history)
    is_timed = not events.counted.any()
    possible = {
        "frailty": (events.last_at_risk >= 0).sum() > 1,
        "covariates": True,
        "season": is_timed and history.n_failures >= _FEWEST_FOR_DRIFT and _shows_seasons(history),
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
        "drift": Drift(periods=periods),
        "repeats": Repeats(),
        "after_pm": Repeats(),
    }
    enough = {name: possible[name] and history.n_failures >= _FEWEST_FAILURES for name in parts}
    return {n: x for n, x in parts.items() if x and (enough[n] if asked[n] is None else asked[n])}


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


def _twins(
    plain: Mapping[str, RepairModel], options: Mapping[str, Any], is_default: bool
) -> dict[str, Candidate]:
    """Give each model with every combination of the extensions that it lacks."""
    found = {}
    for size in range(len(options) + 1):
        for added, (name, model) in itertools.product(
            itertools.combinations(options, size), plain.items()
        ):
            # A filter over many more rows and dimensions would take longer than all the rest.
            is_slow = is_default and name in _WITH_LATENTS and {"drift", "season"} & {*added}
            if is_slow or any(getattr(model, extension, None) for extension in added):
                continue
            parts = {extension: options[extension] for extension in added}
            if season := parts.pop("season", None):
                parts["covariates"] = parts.get("covariates", {}) | season
            key = Key(name, added)
            found[key.name] = Candidate(dataclasses.replace(model, **parts), key)
    return found


def _with_one_type_acting(
    models: Mapping[str, Candidate], weights: Mapping[str, float]
) -> tuple[dict[str, Candidate], dict[str, float]]:
    """Share half of a model's weight among twins in which only one type of PM does anything.

    Without them, a type that does nothing is always credited with a little.
    """
    found = dict(models)
    shared = dict(weights)
    for name, weight in weights.items():
        model, key = models[name]
        effects = preventive_by_type(model)
        if key.plain in _WITH_LATENTS or all(x == Minimal() for x in effects.values()):
            continue
        shared[name] = weight / 2
        for pm_type, effect in effects.items():
            preventive = dict.fromkeys(effects, Minimal()) | {pm_type: effect}
            own = dataclasses.replace(key, only=pm_type)
            found[own.name] = Candidate(dataclasses.replace(model, preventive=preventive), own)
            shared[own.name] = weight / 2 / len(effects)
    return found, shared


def _with_varying(
    models: Mapping[str, Candidate],
    weights: Mapping[str, float],
    varying: Mapping[str, str],
    history: History,
) -> tuple[dict[str, Candidate], dict[str, float]]:
    """Give half of a model's weight to a twin in which these parameters vary, if it has any."""
    if not isinstance(varying, Mapping):
        raise ModelError(
            'varying must be a dict of parameters and columns, as in {"scale": "site"}.'
        )
    found, shared, known = dict(models), dict(weights), dict[str, None]()
    for name in weights:
        twin = models[name].model
        known |= dict.fromkeys(process_of(twin, history.pm_types).free)
        for parameter, column in varying.items():
            # Where a factor is random, it is its mean that varies.
            twin = varied(varied(twin, parameter, column), f"{parameter}_mean", column)
        if twin != models[name].model:
            if len(found) == len(models):
                require_few_levels(process_for(twin, history, history.pm_types))
            key = models[name].key.extended("varying")
            found[key.name] = Candidate(twin, key)
            shared[name] = shared[key.name] = weights[name] / 2
    for parameter in varying:
        if not (known.keys() & {parameter, f"{parameter}_mean"} or parameter.startswith("coef_")):
            raise ModelError(
                f"No model has a free {parameter!r} to vary. {suggest(parameter, known)}"
            )
    return found, shared


def _even_weights(models: Mapping[str, Candidate], history: History) -> dict[str, float]:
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
        [
            (key.plain == CONSTANT, "+".join(key.extensions), *kinds(key.plain))
            for _, key in models.values()
        ],
        list(models),
        ["constant", "extensions", "cm", "pm"],
    )

    def shared(weight: pd.Series, *by: str) -> pd.Series:
        return weight / weight.groupby([table[x] for x in by], sort=False).transform("sum")

    is_other = pd.Series({name: x.key.plain in _OTHER_BASELINES for name, x in models.items()})
    form = _OTHER_BASELINE_ODDS**is_other
    # The pairs that the set lacks pass their weight to no other, which would then count twice.
    of_cm = np.where(table["cm"] == Minimal, max(table["cm"].nunique() - 1, 1), 1)
    weight = shared(of_cm * shared(form, *table), "constant", "extensions")
    share = np.where(table["constant"], _CONSTANT_SHARE, 1 - _CONSTANT_SHARE)
    return dict(share * weight / table["extensions"].nunique())


def _given_weights(
    given: Mapping[str, float], models: Mapping[str, Candidate], optional: Container[str]
) -> dict[str, float]:
    """Check a user's weights. If they name no twin, each model shares its weight with its twins."""
    if not isinstance(given, Mapping):
        raise BayesMaintError("prior_weights must be a dict with a weight for each model's name.")
    for name in given.keys() - models:
        raise BayesMaintError(f"prior_weights names no model {name!r}. {suggest(name, models)}")
    needed = [n for n, x in models.items() if not x.key.changes and n not in optional]
    for name in (*needed, *given):
        if not (is_number(given.get(name)) and 0 <= given[name] < math.inf):
            raise BayesMaintError(f"prior_weights needs a finite number, 0 or more, for {name!r}.")
    if not any(given.values()):
        raise BayesMaintError("prior_weights are all 0. Give at least one model some weight.")
    if any(models[name].key.changes for name in given):
        return {name: given[name] for name in models if name in given}
    plain = {name: x.key.plain for name, x in models.items()}
    twins = collections.Counter(plain.values())
    return {name: given[own] / twins[own] for name, own in plain.items() if own in given}


def _branch_rows(history: History) -> int:
    events = events_of(history)
    return int(branches(events, events.has_follow_up & (events.action >= CORRECTIVE))[1].sum())


def _for_each_pm_type(model: RepairModel, history: History) -> RepairModel:
    """Give each type of PM its own parameters: an overhaul is not an oil change."""
    if len(history.pm_types) < 2 or not isinstance(model.preventive, Effect):
        return model
    return dataclasses.replace(model, preventive=dict.fromkeys(history.pm_types, model.preventive))
