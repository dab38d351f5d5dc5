"""The models of a comparison, with their prior weights: those named, or the default set."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_maint.errors import BayesMaintError, ModelError, is_number, suggest
from bayes_maint.history.table import MODIFIED, History, events_of, is_modified
from bayes_maint.likelihood.marginal import conditional_latents
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice
from bayes_maint.selection import default_set, elicitation, modification
from bayes_maint.selection.borrowing import OF_ONE_FLEET
from bayes_maint.selection.default_set import CONSTANT, MAY_GO_UNWEIGHTED, POWER_LAW, branch_rows
from bayes_maint.selection.knowledge import Knowledge
from bayes_maint.selection.twins import Candidate, twins, with_one_type_acting, with_varying
from bayes_maint.spec.catalogue import canonical_name, catalog
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import (
    RepairModel,
    process_for,
    process_of,
    require_model,
)


@dataclass(frozen=True)
class Candidates:
    """Every model that may be compared, with its prior weight. The `required` ones must be.

    An earlier state of the same log gives the `starts`, and shows which models are `hopeless`.
    """

    models: dict[str, Candidate]
    weights: pd.Series
    required: list[str]
    notices: list[Notice]
    is_default_set: bool
    starts: Mapping[str, Draws] = dataclasses.field(default_factory=dict)
    hopeless: frozenset[str] = frozenset()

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
        knowledge: Knowledge | None = None,
        borrowed: Mapping[Key, tuple[RepairModel, float]] | None = None,
    ) -> Candidates:
        """Take the arguments of `compare`; `asked` says which extensions to try, if it does.

        The `borrowed` models have an earlier fleet's priors, and share half of the weight.
        """
        is_default = models is None
        if models is None:
            needs_level = exposure is not None or bool(knowledge and knowledge.mtbf)
            plain, notices = default_set.default_models(history, needs_level)
        else:
            plain = _named(models)
            notices = []
        complete = _completing(history, covariates, exposure, is_default)
        if knowledge:
            plain = {name: elicitation.informed(x, knowledge, history) for name, x in plain.items()}
        asked = _settled(asked, covariates, is_default)
        options = default_set.extensions_for(history, asked)
        found = twins({Key(name): complete(x) for name, x in plain.items()}, options, is_default)
        if prior_weights is not None:
            weights = _given_weights(prior_weights, found, MAY_GO_UNWEIGHTED if is_default else ())
        elif is_default:
            weights = default_set.even_weights([x.key for x in found.values()], history)
        else:
            weights = dict.fromkeys(found, 1.0)
        if is_default and len(history.pm_types) > 1:
            found, weights = with_one_type_acting(found, weights)
        if knowledge:
            specs = {name: x.model for name, x in found.items()}
            informed, unused = elicitation.informed_weights(
                specs, pd.Series(weights), knowledge, history
            )
            weights = informed.to_dict()
            notices += unused
        wanted = {"varying", *(name for name, is_asked in asked.items() if is_asked)}
        if borrowed:
            total = sum(weights.values())
            of_this_fleet = {name: x for name, x in options.items() if name in OF_ONE_FLEET}
            for key, (model, share) in borrowed.items():
                own = twins({key: complete(model)}, of_this_fleet, is_default)
                found |= own
                weights |= dict.fromkeys(own, total * share / len(own))
        if varying:
            found, weights = with_varying(found, weights, varying, history)
        chosen = {name: found[name] for name in weights}
        required = [
            name
            for name, (_, key) in chosen.items()
            if key.changes <= wanted
            or (key.plain in (CONSTANT, POWER_LAW) and len(key.changes) == 1)
            or (key.changes and name in (prior_weights or ()))
            or key in (borrowed or ())
        ]
        return cls(chosen, pd.Series(weights, dtype=float), required, notices, is_default)


def _completing(
    history: History, covariates: Sequence[str] | None, exposure: str | None, is_default: bool
) -> Callable[[RepairModel], RepairModel]:
    """Check what every model is to have, and give the function that adds it to one."""
    added = RepairModel(covariates=covariates, exposure=exposure)
    if covariates or exposure is not None:
        # A wrong name is the user's slip, not a reason for every model to fail in turn.
        process_for(added, history, ())
    # The default set asks whether a modification matters at all, so it has twins for that.
    own = modification.COVARIATE if is_modified(history) and not is_default else {}
    return lambda model: dataclasses.replace(
        model,
        covariates=own | added.covariates | model.covariates,
        exposure=model.exposure if exposure is None else exposure,
    )


def _settled(
    asked: Mapping[str, bool | None], covariates: Sequence[str] | None, is_default: bool
) -> dict[str, bool | None]:
    """Say of each extension whether it is tried; None leaves that to what the data can show."""
    found = dict.fromkeys(["frailty", "drift", "repeats"]) | {**asked}
    found["covariates"] = found["season"] = None if covariates is None else False
    found["modified"] = False if MODIFIED in (covariates or ()) else None
    found["after_pm"] = False if found["repeats"] is False else None
    return found if is_default else {name: bool(x) for name, x in found.items()}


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
        return 2e-7 * branch_rows(history)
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
    forms = collections.Counter(plain.values())
    return {name: given[own] / forms[own] for name, own in plain.items() if own in given}
