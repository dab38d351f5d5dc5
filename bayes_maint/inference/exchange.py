"""Draws to and from ArviZ's container."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_maint.errors import FitError
from bayes_maint.history.labels import COUNTS, MODEL_ID, SPELL, observed_data, spell_labels
from bayes_maint.inference.levels import by_level
from bayes_maint.inference.loo import pointwise_log_likelihood
from bayes_maint.inference.one_step import GAP, predicted_counts, predicted_gaps
from bayes_maint.inference.posterior import Posterior
from bayes_maint.likelihood.bound import BoundModel

_MOST_CELLS = 20_000_000  # Of draws times spells: 160 MB for each of two groups.
_FEWEST_DRAWS = 100  # Fewer make no PIT or LOO worth looking at.


def pack(
    bound: BoundModel,
    groups: Mapping[str, Mapping[str, np.ndarray]],
    coords: Mapping[str, Any] | None = None,
    dims: Mapping[str, list[str]] | None = None,
) -> Any:
    """Put groups, by chain and draw, in ArviZ's container; by default beside the observed data."""
    from bayes_maint._compat import inference_data

    process = bound.process
    name, observed = observed_data(bound.events)
    groups = {"observed_data": {name: observed}, **groups}
    own = process.parameters.values()
    for group in groups.keys() & {"posterior", "prior"}:
        groups[group] = {**groups[group], **by_level(process, groups[group])}
    idata = inference_data(
        groups,
        coords={
            SPELL: spell_labels(bound.history),
            **{d: list(x) for p in own for d, x in p.dims.items()},
            **(coords or {}),
        },
        dims={
            **{name: [SPELL] for name in groups["observed_data"]},
            **{p.name: list(p.dims) for p in own if p.dims},
            **{name: [x.grouping.dim] for name, x in process.poolings.items()},
            **(dims or {}),
        },
    )
    if groups.get("posterior"):
        idata.posterior.attrs[MODEL_ID] = bound.checksum
    return idata


def with_predictions(
    posterior: Posterior,
    statistics: Mapping[str, np.ndarray],
    prior: bool,
    rng: np.random.Generator,
) -> Any:
    """Give the posterior beside the prior, the log likelihood and one-step-ahead predictions."""
    bound = posterior.bound
    if not posterior.chains:
        raise FitError("Every parameter is fixed, so there is no posterior to hand to ArviZ.")
    chains, length = next(iter(posterior.chains.values())).shape[:2]
    most = max(_MOST_CELLS // len(bound.events.spell_ends), _FEWEST_DRAWS) // chains
    kept = np.arange(min(length, most)) * length // min(length, most)
    draws = posterior.draws.take((length * np.arange(chains)[:, None] + kept).ravel())
    if bound.events.counted.any():
        name = COUNTS
        observed = observed_data(bound.events)[1]
        predicted = predicted_counts(bound, draws, rng)
    else:
        name = GAP
        observed, predicted = predicted_gaps(bound, draws, rng)
    by_draw = {
        "posterior": draws.free,
        "log_likelihood": {name: pointwise_log_likelihood(bound, draws, rng, by_spell=True)},
        "posterior_predictive": {name: predicted},
    }
    if prior and all(x.is_proper for x in bound.priors.values()):
        by_draw["prior"] = bound.draw_prior(draws.count, rng).free
    groups = {
        group: {n: x.reshape(chains, -1, *x.shape[1:]) for n, x in own.items()}
        for group, own in by_draw.items()
    }
    groups["sample_stats"] = {n: x[:, kept] for n, x in statistics.items()}
    return pack(bound, groups | {"observed_data": {name: observed}})
