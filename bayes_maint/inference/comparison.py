"""Model probabilities."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_maint._compat import loo_elpd
from bayes_maint.catalogue import catalog
from bayes_maint.errors import (
    BayesMaintError,
    BayesMaintWarning,
    FitError,
    InferenceWarning,
    ModelError,
    emit,
    generator,
    is_number,
    suggest,
)
from bayes_maint.history.table import History
from bayes_maint.inference.candidates import default_models
from bayes_maint.inference.loo import by_unit, cross_validate
from bayes_maint.inference.marginal import DRAWS, integrate, require_draws
from bayes_maint.inference.result import Fit
from bayes_maint.inference.verdict import verdict
from bayes_maint.model import RepairModel, require_history, require_model
from bayes_maint.progress import track


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several models of one history, weighed against each other.

    Attributes
    ----------
    table : pandas.DataFrame
        By model, the most probable first: ``probability`` and its Monte Carlo error
        ``probability_error``; ``log_evidence`` and its ``standard_error``; ``prior_weight``;
        ``elpd_loo``, its shortfall ``elpd_diff`` from the best, that shortfall's standard error
        ``elpd_diff_error``, and ``loo_reliable``.
    fits : dict of str to Fit
        The posterior draws of each model in the table.
    failed : dict of str to str
        The models that could not be fitted, each with the reason.
    history : History
    warnings : tuple of str
        The warnings that were given.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failed: dict[str, str]
    history: History
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        """The name of the most probable model."""
        return self.table.index[0]

    @property
    def verdict(self) -> str:
        """What the comparison says, in plain words: a sentence or two on each line."""
        return "\n".join(verdict(self.table, self.fits))

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.3f}".format)
        return "\n".join([table, "", self.verdict, *self.warnings])


def compare(
    models: Mapping[str, RepairModel] | Iterable[str] | History | None = None,
    history: History | None = None,
    *,
    prior_weights: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Comparison:
    """Weigh models by their evidence, as in Liu, Huang and Zhang (2012), eq. 12.

    Parameters
    ----------
    models : mapping of str to RepairModel, or names in the catalogue, optional
        By default a set that suits the history; ``compare(history)`` asks for that too.
    history : History
    prior_weights : mapping of str to float, optional
        A weight for every model; they need not sum to 1. Equal by default.
    draws : int, default 4000
        The number of posterior draws for each model; see `evidence`.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    Comparison

    Raises
    ------
    FitError
        If no model at all can be fitted. Any that fail among others are listed in ``failed``.
    """
    if isinstance(models, History):
        models, history = None, models
    history = require_history(history)
    require_draws(draws)
    named = default_models(history) if models is None else _named(models)
    weights = _weights(prior_weights, named)

    results, failed, found = {}, {}, {}
    runs = list(zip(named, generator(random_seed).spawn(len(named)), strict=True))
    for name, rng in track(runs, "Fitting models", progressbar):
        try:
            results[name], found[name] = integrate(named[name], history, draws, rng)
        except (ValueError, ArithmeticError) as error:
            failed[name] = str(error)
            found[name] = [InferenceWarning(f"Not fitted, and left out. {error}")]
    if not any(weights[name] for name in results):
        reasons = "\n".join(f"{name}: {reason}" for name, reason in failed.items())
        raise FitError(f"No model could be fitted.\n{reasons}")

    table = _weigh(
        pd.Series({name: result.log_evidence for name, result in results.items()}),
        pd.Series({name: result.standard_error for name, result in results.items()}),
        weights[list(results)],
    )
    fits = {name: results[name].fit for name in table.index}
    table = table.join(_loo_columns(fits))
    gathered = _gather(found)
    emit(gathered)
    return Comparison(table, fits, failed, history, tuple(map(str, gathered)))


def _named(models: Mapping[str, RepairModel] | Iterable[str]) -> dict[str, RepairModel]:
    if isinstance(models, Mapping):
        named = {name: require_model(model) for name, model in models.items()}
    elif isinstance(models, Iterable) and not isinstance(models, str):
        named = {catalog._canonical(name): catalog[name] for name in models}
    else:
        named = {}
    if not named:
        raise ModelError("models must be a dict of names and models, or a list of catalogue names.")
    return named


def _weights(given: Mapping[str, float] | None, names: Iterable[str]) -> pd.Series:
    if given is None:
        return pd.Series(1.0, index=list(names))
    if not isinstance(given, Mapping):
        raise BayesMaintError("prior_weights must be a dict with a weight for each model's name.")
    for name in given.keys() - names:
        raise BayesMaintError(f"prior_weights names no model {name!r}. {suggest(name, names)}")
    for name in names:
        if not (is_number(given.get(name)) and 0 <= given[name] < math.inf):
            raise BayesMaintError(f"prior_weights needs a finite number, 0 or more, for {name!r}.")
    if not any(given.values()):
        raise BayesMaintError("prior_weights are all 0. Give at least one model some weight.")
    return pd.Series(given, dtype=float)


def _weigh(log_evidence: pd.Series, error: pd.Series, weights: pd.Series) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        log_odds = (log_evidence + np.log(weights)).to_numpy()
    probability = special.softmax(log_odds)
    # The delta method: d p_i / d log Z_j = p_i (1 if i = j else 0, less p_j).
    slopes = probability[:, None] * (np.eye(len(probability)) - probability)
    table = pd.DataFrame(
        {
            "probability": probability,
            "probability_error": np.linalg.norm(slopes * error.to_numpy(), axis=1),
            "log_evidence": log_evidence,
            "standard_error": error,
            "prior_weight": weights / weights.sum(),
        }
    )
    return table.iloc[np.argsort(-log_odds, kind="stable")].rename_axis("model")


def _loo_columns(fits: Mapping[str, Fit]) -> pd.DataFrame:
    pointwise, reliable = {}, {}
    for name, fit in fits.items():
        if not fit._chains:
            pointwise[name], reliable[name] = (
                by_unit(fit._posed, {}, generator(fit.seed))[0][0],
                True,
            )
            continue
        try:
            result, doubts = cross_validate(fit._posed, fit._chains, generator(fit.seed))
            pointwise[name], reliable[name] = loo_elpd(result), not doubts
        except FitError:
            pointwise[name], reliable[name] = np.nan, False
    units = pd.DataFrame(pointwise, index=range(max(map(np.size, pointwise.values()))))
    elpd = units.sum(skipna=False)
    shortfall = units.sub(units[elpd.fillna(-np.inf).idxmax()], axis=0)
    return pd.DataFrame(
        {
            "elpd_loo": elpd,
            "elpd_diff": shortfall.sum(skipna=False),
            "elpd_diff_error": shortfall.std(ddof=0) * math.sqrt(len(units)),
            "loo_reliable": reliable,
        }
    )


def _gather(found: Mapping[str, list[BayesMaintWarning]]) -> list[BayesMaintWarning]:
    """Give each distinct warning once, after the names of the models that it concerns."""
    concerned: dict[tuple[type[BayesMaintWarning], str], list[str]] = {}
    for name, own in found.items():
        for warning in own:
            concerned.setdefault((type(warning), str(warning)), []).append(str(name))
    return [kind(f"{', '.join(names)}: {text}") for (kind, text), names in concerned.items()]
