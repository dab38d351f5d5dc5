"""Weighing models against each other."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import (
    BayesMaintError,
    FitError,
    generator,
    is_number,
    seed_from,
    settled_seed,
)
from bayes_maint.history.reading import read_history
from bayes_maint.history.table import History, premises_of
from bayes_maint.inference.estimate import DRAWS
from bayes_maint.inference.evidence import require_draws
from bayes_maint.inference.result import Fit, amended
from bayes_maint.inference.storage import is_saved
from bayes_maint.notices import Notice, about, emit
from bayes_maint.parallel import Workers
from bayes_maint.selection import beforehand, borrowing
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.comparison import Comparison, average_of, statements_of, weighed
from bayes_maint.selection.effort import HOPELESS, LEADING, Effort
from bayes_maint.selection.knowledge import Knowledge, as_knowledge
from bayes_maint.selection.loading import load
from bayes_maint.selection.probabilities import loo_columns, model_probabilities
from bayes_maint.selection.search import FAR_BEHIND, explore
from bayes_maint.selection.updating import is_same_log, last_result, resumed
from bayes_maint.spec.repair_model import RepairModel, require_history

_MOST_NAMED = 6  # Of the models that one warning concerns; the default set may have fifty.
_EARLIER_DRAWS = 1000  # Only the means and spreads of an earlier fleet's posterior are needed.


def compare(
    models: Mapping[str, RepairModel] | Iterable[str] | History | None = None,
    history: History | None = None,
    *,
    prior_weights: Mapping[str, float] | None = None,
    covariates: Sequence[str] | None = None,
    frailty: bool | None = None,
    drift: bool | None = None,
    repeats: bool | None = None,
    exposure: str | None = None,
    varying: Mapping[str, str] | None = None,
    knowledge: Knowledge | None = None,
    earlier: History | Comparison | Fit | str | os.PathLike[str] | None = None,
    update: Comparison | str | os.PathLike[str] | None = None,
    screen: float | None = None,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    workers: Workers = None,
) -> Comparison:
    """Weigh models by their evidence, as in Liu, Huang and Zhang (2012), eq. 12.

    Parameters
    ----------
    models : mapping of str to RepairModel, or names in the catalogue, optional
        By default a set that suits the history; ``compare(history)`` asks for that too.
    history : History
        The failures and PMs, from `read_history`.
    prior_weights : mapping of str to float, optional
        A weight for every model, which it shares with its twins unless some of those are named;
        they need not sum to 1. By default named models are equal, and the default set is weighed
        by its answers to each question, as the manual says.
    covariates : list of str, optional
        Columns of ``history.covariates`` to add to every model. Left out, the default set tries
        the usable ones in twins called ``<name>+covariates``, and in a dated log of two years or
        more the season, as ``<name>+season``; ``[]`` says not to.
    frailty, drift : bool, optional
        Whether to try each model with a `Frailty` or a `Drift` too, in twins called
        ``<name>+frailty`` and ``<name>+drift``. Left out, only the default set does.
    repeats : bool, optional
        The same for `Repeats`, in twins called ``<name>+repeats``. Unless this is False, the
        default set also tries failures that come soon after a PM, as ``<name>+after_pm``.
    exposure : str, optional
        A column to which every model's intensity is in proportion.
    varying : mapping of str to str, optional
        Parameters, each with a column, as in ``{"cm_age_factor": "crew"}``. A model that has any
        shares its prior weight with a twin, ``<name>+varying``, in which they are `Varying`.
    knowledge : Knowledge, optional
        What is known beforehand. It sets the priors that the models leave open, and their weights.
    earlier : History, Comparison, Fit or path, optional
        A like fleet, or the path of its saved result or its log. Its leading models are tried with
        its posterior as their prior, as ``<name>+earlier``, and begin with half of the weight.
    update : Comparison or path, optional
        The result for an earlier state of this log, such as last month's. The answer is that of a
        new comparison, but comes sooner: each model starts from its last posterior, and the default
        set leaves out those that are still far behind. Give the other arguments again.
    screen : float, optional
        A level, such as 0.05: models that `bootstrap_gof` rejects at it are left out before the
        rest are weighed, as in the paper. If it rejects all, all are kept, with a warning.
    draws : int, default 4000
        The number of posterior draws for each model; see `evidence`. A model that a pilot run puts
        under 0.01 % (in the default set, under 30 %) gets fewer, down to 400, and a larger error;
        the most improbable keep the figures of that run.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        A number of processes, or a Dask client or address. By default long work uses all cores.
        The result is the same for any.

    Returns
    -------
    Comparison

    Raises
    ------
    FitError
        If no model at all can be fitted. Any that fail among others are listed in ``failed``.

    References
    ----------
    Liu, Huang and Zhang (2012). A data-driven approach to selecting imperfect maintenance models.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False).best
    'poisson'
    """
    if isinstance(models, History):
        models, history = None, models
    history = require_history(history)
    require_draws(draws)
    if screen is not None and not (is_number(screen) and 0 < screen < 1):
        raise BayesMaintError(f"screen must be a level between 0 and 1, not {screen!r}.")
    asked = {"frailty": frailty, "drift": drift, "repeats": repeats}
    recipe = premises_of(history)
    knowledge = as_knowledge(recipe.knowledge if knowledge is None else knowledge)
    earlier = recipe.earlier if earlier is None else earlier
    # A list of names may be an iterator, and is needed for the earlier fleet too.
    models = list(models) if isinstance(models, Iterator) else models
    seed = settled_seed(random_seed)
    borrowed = None
    failures = None
    if earlier is not None:
        source = _opened(earlier)
        other = source if isinstance(source, History) else source.history
        borrowing.require_alike(other, history)
        if other.n_failures and is_same_log(other, history):
            raise BayesMaintError(
                "earlier has this log's own failures, which would count twice. Give another "
                "fleet's, or use update for an earlier result of this log."
            )
        if isinstance(source, History):
            own = Candidates.of(models, other, None, [], asked, exposure)
            own_seed = seed_from(generator([seed, 3]))
            effort = Effort(other, own, own_seed, _EARLIER_DRAWS, None, progressbar, workers)
            source = weigh(effort, LEADING, loo=False)[0]
        borrowed = borrowing.borrowed_models(average_of(source), history, exposure)
        failures = other.n_failures
    options = covariates, asked, exposure, varying, knowledge, borrowed
    candidates = Candidates.of(models, history, prior_weights, *options)
    if update is not None:
        candidates = resumed(candidates, last_result(update), history)
    effort = Effort(history, candidates, seed, draws, screen, progressbar, workers)
    comparison, found = weigh(effort, LEADING if models is None else HOPELESS)
    comparison = dataclasses.replace(comparison, knowledge=knowledge, _earlier_failures=failures)
    found += beforehand.conflicts(statements_of(comparison), average_of(comparison), failures)
    emit(found)
    return dataclasses.replace(comparison, warnings=tuple(found))


def _opened(earlier: Any) -> History | Comparison | Fit:
    if isinstance(earlier, str | os.PathLike):
        return load(earlier) if is_saved(earlier) else read_history(earlier)
    if not isinstance(earlier, History | Comparison | Fit):
        kind = type(earlier).__name__
        raise BayesMaintError(f"earlier must be a History, a result or a path, not {kind}.")
    return earlier


def weigh(
    effort: Effort, full_from: float, loo: bool = True, margin: float = FAR_BEHIND
) -> tuple[Comparison, list[Notice]]:
    """Make a comparison, with less work on models below a probability; give its warnings.

    A model that is not required is left out if it is more than a `margin` of log odds behind.
    """
    history = effort.history
    weights = effort.candidates.weights
    screen = effort.screen
    # Screening may remove the leaders, and then any model may be the best.
    pilots = explore(effort.candidates, effort.pilots, math.inf if screen else margin)
    outcomes = effort.assess(pilots, full_from)
    results = {}
    failed = {}
    found = {}
    p_values = {}
    for name, (result, p_values[name], found[name]) in outcomes.items():
        if isinstance(result, str):
            failed[name] = result
        else:
            results[name] = result
    if not any(weights[name] for name in results):
        reasons = "\n".join(f"{name}: {reason}" for name, reason in failed.items())
        raise FitError(f"No model could be fitted.\n{reasons}")

    rejected = {name: p for name, p in p_values.items() if p <= (screen or 0)}
    general: list[Notice] = list(effort.candidates.notices)
    if not any(weights[name] for name in results.keys() - rejected):
        rejected = {}
        general.append(
            Notice(
                "all_rejected",
                "Every model is rejected, so all are kept: the probabilities say only which is "
                "least wrong. See check_fit for the kind of misfit.",
            )
        )
    evidences = {
        n: (r.log_evidence, r.standard_error) for n, r in results.items() if n not in rejected
    }
    table = model_probabilities(
        pd.DataFrame(evidences, ["log_evidence", "standard_error"]).T, weights
    )
    # A fit that comes back from a worker brings its own copy of the history.
    fits = {name: amended(results[name].fit, history=history) for name in table.index}
    table = table.join(loo_columns(fits)) if loo else table
    if screen is not None:
        table["gof_p_value"] = pd.Series(p_values)
    warnings = weighed([*_gather(found), *general], table)
    keys = {name: effort.candidates.models[name].key for name in fits}
    fields = table, fits, failed, history, warnings, rejected, effort.seed
    is_default = effort.candidates.is_default_set
    return Comparison(*fields, _keys=keys, _is_default_set=is_default), list(warnings)


def _gather(found: Mapping[str, list[Notice]]) -> list[Notice]:
    """Give each distinct warning once, after the names of the models that it concerns."""
    concerned: dict[Notice, dict[str, None]] = {}
    for name, own in found.items():
        for notice in own:
            concerned.setdefault(notice, {})[str(name)] = None
    return [about(notice, names, _listed(list(names))) for notice, names in concerned.items()]


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
