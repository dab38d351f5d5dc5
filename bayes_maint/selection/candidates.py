"""The models to compare when the user names none."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

from bayes_maint.errors import AssumptionWarning, ModelError
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.marginal import conditional_latents
from bayes_maint.likelihood.renewals import branches
from bayes_maint.model.effects import Effect
from bayes_maint.model.random_effects import Frailty
from bayes_maint.spec.catalogue import catalog
from bayes_maint.spec.repair_model import RepairModel, process_of

_ALWAYS = ("poisson", "minimal", "loglinear")
_OF_CORRECTIVE = ("perfect", "kijima1", "kijima2", "geometric")
_OF_PREVENTIVE = ("minimal_perfect", "liu1", "liu2", "liu3", "liu4")
_OF_BOTH = ("kijima2_perfect",)
_WITH_LATENTS = ("random_kijima1", "zhang_xie", "brown_proschan")
# Models with latents cost more than in proportion to the history, so large ones go without.
_MOST_REPAIRS_WITH_FILTER = 600
_MOST_BRANCH_ROWS = 5000


def default_models(history: History) -> dict[str, RepairModel]:
    """Choose models that differ in what this history can show."""
    events = events_of(history)
    acted = events.action[events.has_follow_up]
    corrective, preventive = (acted == CORRECTIVE).any(), (acted > CORRECTIVE).any()
    names = [
        *_ALWAYS,
        *(_OF_CORRECTIVE if corrective else ()),
        *(_OF_PREVENTIVE if preventive else ()),
        *(_OF_BOTH if corrective and preventive else ()),
    ]
    if corrective or preventive:
        names += [name for name in _WITH_LATENTS if name not in _too_dear(history)]
    return {name: _for_each_pm_type(catalog[name], history) for name in names}


def varied(
    models: dict[str, RepairModel],
    history: History,
    covariates: Sequence[str] | None,
    frailty: bool,
) -> dict[str, RepairModel]:
    """Add covariates to every model, and a twin with a frailty to each that has none."""
    if covariates:
        # A wrong name is the user's slip, not a reason for every model to fail in turn.
        added = RepairModel(covariates=covariates)
        process_of(added, (), history.covariates)
        models = {
            name: dataclasses.replace(model, covariates=added.covariates | model.covariates)
            for name, model in models.items()
        }
    plain = {name: model for name, model in models.items() if frailty and not model.frailty}
    return models | {
        f"{name}+frailty": dataclasses.replace(model, frailty=Frailty())
        for name, model in plain.items()
    }


def omissions(history: History) -> Iterator[AssumptionWarning]:
    """Say which models the default set leaves out for their cost."""
    if names := _too_dear(history):
        yield AssumptionWarning(
            f"With this many repairs, {', '.join(names)} would be slow, so the default set goes "
            "without. Name the models to include them."
        )


def seconds_a_draw(model: RepairModel, history: History) -> float:
    """Estimate roughly what the evidence costs."""
    try:
        process = process_of(model, history.pm_types)
    except ModelError:
        return 0.0
    rows = len(events_of(history))
    if conditional_latents(process):
        return 4e-6 * rows * max(1.0, rows / _MOST_REPAIRS_WITH_FILTER)
    return 3e-7 * (_branch_rows(history) if process.latent_actions else rows)


def _too_dear(history: History) -> list[str]:
    events = events_of(history)
    repairs = (events.action[events.has_follow_up] >= CORRECTIVE).sum()
    names = list(_WITH_LATENTS[:2]) if repairs > _MOST_REPAIRS_WITH_FILTER else []
    return names + list(_WITH_LATENTS[2:]) * bool(
        repairs and _branch_rows(history) > _MOST_BRANCH_ROWS
    )


def _branch_rows(history: History) -> int:
    events = events_of(history)
    return int(branches(events, events.has_follow_up & (events.action >= CORRECTIVE))[1].sum())


def _for_each_pm_type(model: RepairModel, history: History) -> RepairModel:
    """Give each type of PM its own parameters: an overhaul is not an oil change."""
    if len(history.pm_types) < 2 or not isinstance(model.preventive, Effect):
        return model
    return dataclasses.replace(model, preventive=dict.fromkeys(history.pm_types, model.preventive))
