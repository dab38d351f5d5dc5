"""Leave-one-out cross-validation."""

from __future__ import annotations

import copy
import math
import warnings
from typing import Any

import numpy as np
from scipy import special

from bayes_maint.errors import FitError
from bayes_maint.history.labels import OBSERVED, SPELL, spell_labels
from bayes_maint.history.table import History, events_of
from bayes_maint.inference import psis
from bayes_maint.inference.posterior import Posterior
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.marginal import PARTICLES
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice

_LEAST_SYSTEMS = 5  # Leaving out one of fewer moves the posterior too far to reweight.
_MOST_CELLS = 40_000_000  # Of draws times spells: 320 MB.
_CELLS_A_BLOCK = 500_000  # Smoothing needs many copies of what it is given.
_LEAST_DRAWS = 400  # With fewer, the tail that PSIS fits has under sixty draws.
_DRAWS, _DRAWS_WITH_FILTER = 2000, 600  # The error is then far below the sampling error.
_EVEN = 3.0  # Weights within this many times their mean have no tail that smoothing would change.


def left_out_unit(history: History) -> str:
    """Say what is left out: a system, unless there are too few for the rest to stand in."""
    at_risk = int((events_of(history).last_at_risk >= 0).sum())
    return "system" if at_risk >= _LEAST_SYSTEMS else SPELL


def cross_validate(posterior: Posterior) -> tuple[Any, list[Notice]]:
    """Run ArviZ's PSIS-LOO."""
    if not posterior.chains:
        raise FitError("The model has no free parameter, so its LOO is its log-likelihood.")
    pointwise, labels = _by_unit(posterior)
    unit = left_out_unit(posterior.bound.history)
    result, shaky, limit = _psis(posterior, pointwise, unit, labels)
    if not shaky.any():
        return result, []
    return result, [
        Notice(
            "unreliable_loo",
            f"LOO is unreliable: leaving out {unit} {labels[shaky.argmax()]!r} changes the "
            f"posterior too much (Pareto k above {limit:.2g} for {shaky.sum()} of "
            f"{len(labels)}). Go by the evidence, and check that record.",
            count=shaky.sum(),
            limit=limit,
        )
    ]


@np.errstate(all="ignore")
def pointwise_elpd(posterior: Posterior) -> tuple[np.ndarray, bool]:
    """Give each unit's LOO and whether all are reliable; only uneven weights are smoothed."""
    pointwise, _ = _by_unit(posterior)
    blocks = np.array_split(pointwise, math.ceil(pointwise.size / _CELLS_A_BLOCK), axis=1)
    elpd, reliable = zip(*map(_elpd, blocks), strict=True)
    return np.concatenate(elpd), all(reliable)


def _elpd(pointwise: np.ndarray) -> tuple[np.ndarray, bool]:
    elpd = math.log(len(pointwise)) - special.logsumexp(-pointwise, axis=0)
    uneven = np.flatnonzero(~(elpd - pointwise.min(axis=0) < math.log(_EVEN)))
    if not len(uneven):
        return elpd, True
    log_weights, shape = psis.smoothed(-pointwise[:, uneven])
    elpd[uneven] = special.logsumexp(log_weights + pointwise[:, uneven], axis=0)
    return elpd, bool((shape <= psis.most_k(len(pointwise))).all())


def pointwise_log_likelihood(
    bound: BoundModel, draws: Draws, rng: np.random.Generator, by_spell: bool
) -> np.ndarray:
    """Give the log-likelihood by draw and by spell or system, with every latent integrated out."""
    likelihood = bound.marginal(draws, rng, PARTICLES)
    once = likelihood.spell_log_likelihood if by_spell else likelihood.system_log_likelihood
    return once(draws) if likelihood.is_exact else for_reciprocal(once(draws), once(draws))


def for_reciprocal(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Join two unbiased estimates of a likelihood, as logs, into one whose reciprocal is unbiased.

    LOO averages 1 / L. If log(estimate / L) is normal with variance v, its mean is -v / 2, and
    the estimate's reciprocal has the mean exp(v) / L. So v is added to the log. The mean of two
    runs has half the variance of one, so v is the mean of (one - other)^2 / 4 over the draws, which
    are the first axis. No draw counts for more than 4, where the logs are far from normal.
    """
    with np.errstate(invalid="ignore"):
        return (
            np.logaddexp(one, other) - math.log(2) + np.fmin((one - other) ** 2 / 4, 4).mean(axis=0)
        )


def _psis(
    posterior: Posterior, pointwise: np.ndarray, unit: str, labels: list[str]
) -> tuple[Any, np.ndarray, float]:
    """Give ArviZ's result, the units whose Pareto k is too high, and that limit."""
    from bayes_maint._compat import az, inference_data

    draws = posterior.draws.thinned(len(pointwise)).free
    groups = {"posterior": draws, "log_likelihood": {OBSERVED: pointwise}}
    idata = inference_data(
        {group: {name: x[None] for name, x in own.items()} for group, own in groups.items()},
        coords={unit: labels},
        dims={OBSERVED: [unit]},
    )
    with warnings.catch_warnings(action="ignore"):
        result = az.loo(idata, pointwise=True)
    # A unit whose likelihood no parameter moves has no tail to fit, and needs none.
    shaky = (np.asarray(result.pareto_k) > result.good_k) & (np.ptp(pointwise, axis=0) > 1e-9)
    return result, shaky, float(result.good_k)


def _by_unit(posterior: Posterior) -> tuple[np.ndarray, list[str]]:
    """Give the log-likelihood by draw and unit, free of latents; and the units' labels."""
    # A copy's tables are freed afterwards; those of dozens of large models would fill the memory.
    bound = copy.copy(posterior.bound)
    draws = posterior.draws
    events = bound.events
    enough = _DRAWS if bound.is_exact else _DRAWS_WITH_FILTER
    by_spell = left_out_unit(bound.history) == SPELL
    if (most := _MOST_CELLS // len(events.spell_ends)) < min(_LEAST_DRAWS, draws.count):
        raise FitError("The history is too large for LOO. Compare by evidence alone.")
    # Each of thousands of units moves the posterior so little that fewer draws do.
    draws = draws.thinned(min(draws.count, enough, max(_LEAST_DRAWS, most // 10)))
    # SMC leaves copies of a draw side by side, and with a filter most draws are such copies.
    values = bound.process.layout(list(draws.free)).join(draws.free, draws.count)
    is_new = np.diff(values, axis=0, prepend=np.nan).any(axis=1) | (not draws.free)
    distinct = draws.take(np.flatnonzero(is_new))
    pointwise = pointwise_log_likelihood(bound, distinct, posterior.generator(), by_spell)
    copies = np.cumsum(is_new) - 1
    if by_spell:
        return pointwise[copies], spell_labels(bound.history)
    systems = np.flatnonzero(events.last_at_risk >= 0)
    return pointwise[np.ix_(copies, systems)], [bound.history.systems[s] for s in systems]
