"""Turning an engineer's knowledge into the priors of parameters, and the weights of models."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayes_maint.history.table import History
from bayes_maint.model.action import Action
from bayes_maint.model.baselines import LogLinear, Weibull
from bayes_maint.model.effects import Effect, Minimal
from bayes_maint.model.priors import Prior
from bayes_maint.notices import Notice
from bayes_maint.selection.knowledge import REPAIR, Knowledge, restored_by
from bayes_maint.selection.wording import SURE
from bayes_maint.spec.repair_model import RepairModel, bind, effects_by_type, with_prior

# By the parameter that says what a repair restores: whether it is the share that is left.
_IS_LEFT = {
    "age_factor": True,
    "age_factor_mean": True,
    "intensity_factor": True,
    "intensity_factor_mean": True,
    "p_perfect": False,
}
# The parameter whose sign, on its prior's own scale, says whether the hazard rises.
_TRENDS = {Weibull: "shape", LogLinear: "slope"}
_SUREST = 0.99  # Of that sign. A surer prior would have to be narrow about its size too.
_ROUNDS = 20  # Of proportional fitting; a few statements settle to many digits in so many.


def informed(model: RepairModel, knowledge: Knowledge, history: History) -> RepairModel:
    """Give a model the priors that follow from the knowledge, where it has none of its own."""
    if knowledge.mtbf and model.mtbf is None:
        model = dataclasses.replace(model, mtbf=Prior.between(*knowledge.mtbf))
    trend = _TRENDS.get(type(model.baseline))
    if knowledge.wear is not None and trend and getattr(model.baseline, trend) is None:
        usual = bind(RepairModel(type(model.baseline)(), preventive=Minimal()), history).priors
        model = with_prior(model, trend, _leaning(usual[trend].prior, knowledge.wear))
    ranges = restored_by(knowledge, history.pm_types)
    effects = {name: _informed_effect(x, ranges.get(name)) for name, x in _work(model, history)}
    corrective = effects.pop(REPAIR)
    preventive = model.preventive
    if preventive is not None and ranges.keys() - {REPAIR}:
        preventive = effects if len(effects) > 1 else next(iter(effects.values()))
        if isinstance(model.preventive, Mapping):
            preventive = {**model.preventive, **effects}
    return dataclasses.replace(model, corrective=corrective, preventive=preventive)


def informed_weights(
    models: Mapping[str, RepairModel], weights: pd.Series, knowledge: Knowledge, history: History
) -> tuple[pd.Series, list[Notice]]:
    """Give the models that agree with each statement its probability; say where none does.

    What is not wear is a constant or a falling rate, at even odds. What a repair restores has no
    meaning under a constant rate, so it is settled among the other models.
    """
    weights = weights / weights.sum()
    is_constant = np.array([has_constant_rate(models[name]) for name in weights.index])
    if knowledge.wear is not None:
        weights = _rescaled(weights, is_constant, (1 - knowledge.wear) / 2)
    work = [dict(_work(models[name], history)) for name in weights.index[~is_constant]]
    ranges = restored_by(knowledge, history.pm_types)
    agree = {name: np.array([_agrees(x[name], own) for x in work]) for name, own in ranges.items()}
    others = weights[~is_constant]
    for _ in range(_ROUNDS):
        for own in agree.values():
            others = _rescaled(others, own, SURE)
    weights[others.index] = others
    unused = [
        Notice(
            "knowledge_unused",
            f"No model that was tried lets {name!r} restore what you said, so that was not used. "
            "The log may have no running time after such work.",
            work=name,
        )
        for name, own in agree.items()
        if not own.any()
    ]
    return weights, unused


def has_constant_rate(model: RepairModel) -> bool:
    """Tell whether a model's baseline is fixed to be flat."""
    baseline = model.baseline
    is_flat = isinstance(baseline, LogLinear) and baseline.slope == 0
    return is_flat or (isinstance(baseline, Weibull) and baseline.shape == 1)


def _work(model: RepairModel, history: History) -> Iterator[tuple[str, Effect]]:
    yield REPAIR, model.corrective
    yield from effects_by_type(model, history.pm_types).items()


def _leaning(usual: Prior, wear: float) -> Prior:
    """Move a prior that is centred on no trend, so that it rises as often as is said.

    Its mean square stays, so the trend is expected to be no steeper than before.
    """
    rises = wear / (wear + (1 - wear) / 2)
    z = float(special.ndtri(np.clip(rises, 1 - _SUREST, _SUREST)))
    stated = usual.to_dict()
    sigma = stated["sigma"] / math.hypot(1, z)
    return Prior(stated["dist"], mu=z * sigma, sigma=sigma)


def _informed_effect(effect: Effect, restores: tuple[float, float] | None) -> Effect:
    if restores is None or restores == (0, 1):
        return effect
    low, high = restores
    alone = RepairModel(corrective=effect)
    for name, is_left in _IS_LEFT.items():
        ends = (1 - high, 1 - low) if is_left else (low, high)
        alone = with_prior(alone, f"cm_{name}", Prior.between(*ends, dist="Beta"))
    return alone.corrective


@functools.lru_cache(maxsize=256)
def _agrees(effect: Effect, restores: tuple[float, float]) -> bool:
    """Tell whether an effect estimates what it restores, or fixes that within the range."""
    action = Action(effect, "", "", ())
    if any(x.is_free and x.name in _IS_LEFT for x in action.parameters):
        return True
    values = {x.name: 1.0 if x.is_free else x.setting for x in action.parameters}
    return bool(restores[0] <= action.restores(values) <= restores[1])


def _rescaled(weights: pd.Series, chosen: np.ndarray, share: float) -> pd.Series:
    """Give some of the models this share of the total, unless they have none of it or all."""
    total = weights.sum()
    own = weights[chosen].sum() if len(weights) else 0.0
    if not (own and weights[~chosen].sum()):
        return weights
    return weights * total * np.where(chosen, share / own, (1 - share) / (total - own))
