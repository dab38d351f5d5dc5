"""The log-likelihood at one point."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_maint.arrays import run_starts
from bayes_maint.errors import generator
from bayes_maint.history.table import History
from bayes_maint.likelihood.marginal import PARTICLES, marginal_likelihood
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.repair_model import RepairModel, bind, checked_values

_RUNS = 32  # Their spread gives the error to an eighth.
_BUDGET, _MOST_PARTICLES = 20_000_000, 2048  # Of particles times rows: about a second.
_QUIET_ERROR = 0.02  # It changes a likelihood ratio by 2 %.


def log_likelihood(
    model: RepairModel,
    history: History,
    params: Mapping[str, float] | None = None,
    *,
    random_seed: int | np.random.Generator | None = 0,
) -> float:
    """Compute the log-likelihood of a history, with any latent variables integrated out.

    Parameters
    ----------
    model : RepairModel
        The model; `params` completes it.
    history : History
        The failures and PMs, from `read_history`.
    params : mapping of str to float, optional
        A value for each free parameter, by names such as ``scale`` and ``cm_age_factor``.
    random_seed : int or numpy.random.Generator, default 0
        Matters only for random factors, which a particle filter integrates out.

    Returns
    -------
    float
        In the history's time unit, with no constant dropped. It is ``-inf`` if the intensity
        falls below 0. With random factors its Monte Carlo error is under 0.02, or a warning
        gives it; otherwise it is exact.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> round(bm.log_likelihood(bm.catalog["minimal"], history, {"scale": 64, "shape": 1}), 2)
    -123.86
    """
    bound = bind(model, history)
    values = checked_values(model, bound.process, params)
    emit(bound.assumptions(with_priors=False))
    events = bound.events
    rng = generator(random_seed)
    particles = int(np.clip(_BUDGET // (_RUNS * len(events)), PARTICLES, _MOST_PARTICLES))
    likelihood = marginal_likelihood(bound.process, events, rng, particles)
    if likelihood.is_exact:
        return float(likelihood.log_likelihood(bound.process.point(values))[0])

    by_spell = likelihood.spell_log_likelihood(bound.process.point(values, _RUNS))
    first = np.flatnonzero(run_starts(events.system[events.spell_ends]))
    runs = np.add.reduceat(by_spell, first, axis=1)
    by_system = special.logsumexp(runs, axis=0) - np.log(_RUNS)
    if np.isfinite(by_system).all():
        error = np.sqrt(np.exp(runs - by_system).var(axis=0, ddof=1).sum() / _RUNS)
        if error > _QUIET_ERROR:
            advice = "Average it over several seeds for more precision."
            emit(
                [
                    Notice(
                        "noisy_likelihood",
                        f"The log-likelihood has a Monte Carlo error of {error:.2g}. {advice}",
                        error=error,
                    )
                ]
            )
    return float(by_system.sum())
