"""Leave-one-out cross-validation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_maint._compat import az, inference_data
from bayes_maint.arrays import run_starts
from bayes_maint.errors import FitError, InferenceWarning
from bayes_maint.graph.observed import OBSERVED, SPELL, spell_labels
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.bound import BoundModel

_LEAST_SYSTEMS = 5
_MOST_CELLS = 40_000_000
_LEAST_DRAWS = 400
_DRAWS, _DRAWS_WITH_LATENTS = 2000, 1000
_WORST_PARETO_K = 0.7


def left_out_unit(history: History) -> str:
    """Say what is left out: a system, unless there are too few for the rest to stand in."""
    at_risk = int((events_of(history).last_at_risk >= 0).sum())
    return "system" if at_risk >= _LEAST_SYSTEMS else SPELL


def cross_validate(
    bound: BoundModel, chains: Mapping[str, np.ndarray], rng: np.random.Generator
) -> tuple[Any, list[InferenceWarning]]:
    """Run ArviZ's PSIS-LOO on draws laid out by chain and draw."""
    if not chains:
        raise FitError("The model has no free parameter, so its LOO is its log-likelihood.")
    unit = left_out_unit(bound.history)
    cells = next(iter(chains.values())).size * len(events_of(bound.history).spell_ends)
    stride = math.ceil(cells / _MOST_CELLS)
    enough = _DRAWS_WITH_LATENTS if bound.process.latent_actions else _DRAWS
    stride = max(stride, next(iter(chains.values())).size // enough)
    thinned = {name: x[:, ::stride] for name, x in chains.items()}
    shape = next(iter(thinned.values())).shape
    if cells > _MOST_CELLS and np.prod(shape) < _LEAST_DRAWS:
        raise FitError("The history is too large for LOO. Compare by evidence alone.")
    pointwise, labels = by_unit(bound, {name: x.ravel() for name, x in thinned.items()}, rng)
    idata = inference_data(
        {"posterior": thinned, "log_likelihood": {OBSERVED: pointwise.reshape(*shape, -1)}},
        coords={unit: labels},
        dims={OBSERVED: [unit]},
    )
    with warnings.catch_warnings(action="ignore"):
        result = az.loo(idata, pointwise=True)
    # A unit whose likelihood no parameter moves has no tail to fit, and needs none.
    shaky = (np.asarray(result.pareto_k) > _WORST_PARETO_K) & (np.ptp(pointwise, axis=0) > 1e-9)
    if not shaky.any():
        return result, []
    return result, [
        InferenceWarning(
            f"LOO is unreliable: leaving out {unit} {labels[shaky.argmax()]!r} changes the "
            f"posterior too much (Pareto k above {_WORST_PARETO_K} for {shaky.sum()} of "
            f"{len(labels)}). Go by the evidence, and check that record."
        )
    ]


def by_unit(
    bound: BoundModel, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """Give each unit's log-likelihood (the last axis) at each draw, free of latents; and labels."""
    history, likelihood = bound.history, bound.marginal(draws, rng)
    labels = spell_labels(history)
    first = np.arange(len(labels))
    if left_out_unit(history) != SPELL:
        system = events_of(history).system[events_of(history).spell_ends]
        first = np.flatnonzero(run_starts(system))
        labels = [history.systems[s] for s in system[first]]

    def once() -> np.ndarray:
        return np.add.reduceat(bound.spell_log_likelihood(draws, likelihood), first, axis=1)

    if not bound.process.needs_filter:
        return once(), labels
    # LOO averages 1 / likelihood, which a filter's noise inflates by its variance. Two runs
    # measure that, and it is taken out again.
    one, other = once(), once()
    with np.errstate(invalid="ignore"):
        variance = np.fmin((one - other) ** 2 / 4, 1.0)
    return np.logaddexp(one, other) - math.log(2) + variance, labels
