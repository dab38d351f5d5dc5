"""An earlier fleet's posterior as a prior: one half of a robust mixture.

Each of that fleet's probable models is tried with its posterior as the prior, beside the models
that know nothing of it. The evidence then decides how much is borrowed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.history.table import History
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.effects import Kijima2, Minimal
from bayes_maint.model.parameters import generic
from bayes_maint.model.priors import Prior
from bayes_maint.model.truncated_prior import TruncatedPrior
from bayes_maint.selection.answers import Average
from bayes_maint.selection.elicitation import has_constant_rate
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import RepairModel, effects_by_type, pm_prefix, with_prior

EARLIER = "earlier"
OF_ONE_FLEET = ("covariates", "season", "modified", "drift", "varying")
"""The extensions that belong to one fleet and its record, and are not borrowed."""
_MOST_MODELS, _NEGLIGIBLE = 12, 0.01  # Each is fitted in full, and the rest would move no answer.
# Like fleets are not the same. Each prior is widened by this share of the default's width, which
# is 15 % for the failure rate, so that a large earlier fleet is not given up over a trifle.
_BETWEEN_FLEETS = 0.1
_QUARTILES_PER_SD = 1.349


def borrowed_models(
    earlier: Average, history: History, exposure: str | None
) -> dict[Key, tuple[RepairModel, float]]:
    """Give the earlier fleet's leading models with their new priors, and weights that sum to 1."""
    leaders: dict[Key, Fit] = {}
    weights: dict[Key, float] = {}
    for name, fit in earlier.fits.items():
        own = earlier.keys[name]
        kept = tuple(x for x in own.extensions if x not in (*OF_ONE_FLEET, EARLIER))
        only = own.only if own.only in history.pm_types else None
        key = Key(own.plain, (*kept, EARLIER), only)
        leaders.setdefault(key, fit)
        weights[key] = weights.get(key, 0.0) + earlier.probability[name]
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST_MODELS]
    chosen = [key for key in ranked if weights[key] >= _NEGLIGIBLE] or ranked[:1]
    total = sum(weights[key] for key in chosen)
    return {
        key: (_carried(leaders[key], history, exposure), weights[key] / total) for key in chosen
    }


def require_alike(earlier: History, history: History) -> None:
    """Refuse an earlier fleet that is this one, or that counts time in another unit."""
    if earlier == history:
        raise BayesMaintError(
            "earlier is this very history, whose data would count twice. Give another fleet's."
        )
    if (
        None not in (earlier.time_unit, history.time_unit)
        and earlier.time_unit != history.time_unit
    ):
        raise BayesMaintError(
            f"The earlier fleet's times are in {earlier.time_unit}, and this one's in "
            f"{history.time_unit}. Read both with the same time_unit."
        )


def _carried(fit: Fit, history: History, exposure: str | None) -> RepairModel:
    """Make a fit's posterior the priors of its model, one parameter at a time."""
    if fit.model.exposure != exposure:
        raise BayesMaintError(
            f"The earlier fleet was fitted with the exposure {fit.model.exposure!r}, and this one "
            f"has {exposure!r}. Give both the same."
        )
    model = RepairModel(
        generic(fit.model.baseline),
        generic(fit.model.corrective),
        {n: generic(x) for n, x in effects_by_type(fit.model, fit.history.pm_types).items()},
        frailty=generic(fit.model.frailty),
        repeats=generic(fit.model.repeats),
        after_pm=generic(fit.model.after_pm),
        exposure=exposure,
    )
    posterior = posterior_of(fit)
    process = posterior.bound.process
    # A parameter that varied by level is carried over at its typical level.
    names = {x.median: name for name, x in process.poolings.items() if x.is_pooled}
    for name, draws in posterior.draws.free.items():
        if draws.ndim == 1 and (prior := _fitted(draws, posterior.bound.default_priors[name])):
            for own in _names_now(names.get(name, name), fit):
                model = with_prior(model, own, prior)
    # What a new type of PM does is not known from the earlier fleet.
    unknown = Minimal() if has_constant_rate(model) else Kijima2()
    known = model.preventive if isinstance(model.preventive, Mapping) else {}
    if len(known) == len(history.pm_types) == 1:
        return dataclasses.replace(model, preventive=next(iter(known.values())))
    preventive = {name: known.get(name, unknown) for name in history.pm_types}
    return dataclasses.replace(model, preventive=preventive or None)


def _names_now(name: str, fit: Fit) -> list[str]:
    """Name a parameter of an effect that all types of PM shared, now that each has its own."""
    if isinstance(fit.model.preventive, Mapping) or not name.startswith("pm_"):
        return [name]
    return [pm_prefix(own) + name.removeprefix("pm_") for own in fit.history.pm_types]


def _fitted(draws: np.ndarray, default: TruncatedPrior) -> Prior | None:
    """Match the mean and the spread of some draws; None for an unusual range of values."""
    ends = default.support.lower, default.support.upper
    if ends not in ((0, 1), (0, math.inf), (-math.inf, math.inf)) or not default.is_proper:
        return None
    to_scale = np.log if ends == (0, math.inf) else np.asarray
    values = to_scale(draws)
    width = np.ptp(to_scale(default.quartiles)) / _QUARTILES_PER_SD
    mean = float(values.mean())
    sd = math.hypot(values.std(), _BETWEEN_FLEETS * width)
    if ends != (0, 1):
        return Prior("LogNormal" if to_scale is np.log else "Normal", mu=mean, sigma=sd)
    # A Beta is given no pole at an end, where the draws have merely piled up.
    size = max(mean * (1 - mean) / sd**2 - 1, 2.0)
    return Prior("Beta", alpha=max(mean * size, 1.0), beta=max((1 - mean) * size, 1.0))
