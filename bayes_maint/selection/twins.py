"""The twins of a model: the same model with extensions, or with less."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

from bayes_maint.errors import ModelError, suggest
from bayes_maint.history.table import History
from bayes_maint.inference.estimate import require_few_levels
from bayes_maint.model.effects import Minimal
from bayes_maint.selection.default_set import WITH_LATENTS
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import (
    RepairModel,
    preventive_by_type,
    process_for,
    process_of,
    varied,
)


class Candidate(NamedTuple):
    """A model, and which twin of which plain form it is."""

    model: RepairModel
    key: Key


def twins(
    plain: Mapping[Key, RepairModel], options: Mapping[str, Any], is_default: bool
) -> dict[str, Candidate]:
    """Give each model with every combination of the extensions that it lacks."""
    found = {}
    for size in range(len(options) + 1):
        for added, (key, model) in itertools.product(
            itertools.combinations(options, size), plain.items()
        ):
            # A filter over many more rows and dimensions would take longer than all the rest.
            is_slow = is_default and key.plain in WITH_LATENTS and {"drift", "season"} & {*added}
            if is_slow or any(getattr(model, extension, None) for extension in added):
                continue
            parts = {"covariates": model.covariates}
            for extension in added:
                if isinstance(options[extension], Mapping):
                    parts["covariates"] = parts["covariates"] | options[extension]
                else:
                    parts[extension] = options[extension]
            own = key.extended(*added)
            found[own.name] = Candidate(dataclasses.replace(model, **parts), own)
    return found


def with_one_type_acting(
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
        if key.plain in WITH_LATENTS or all(x == Minimal() for x in effects.values()):
            continue
        shared[name] = weight / 2
        for pm_type, effect in effects.items():
            preventive = dict.fromkeys(effects, Minimal()) | {pm_type: effect}
            own = dataclasses.replace(key, only=pm_type)
            found[own.name] = Candidate(dataclasses.replace(model, preventive=preventive), own)
            shared[own.name] = weight / 2 / len(effects)
    return found, shared


def with_varying(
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
    found = dict(models)
    shared = dict(weights)
    known = dict[str, None]()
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
