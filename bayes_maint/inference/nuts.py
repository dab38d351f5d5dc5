"""Posterior sampling by NUTS."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_maint.errors import (
    BayesMaintError,
    FitError,
    InferenceWarning,
    emit,
    generator,
    is_number,
    require_count,
)
from bayes_maint.graph.build import build_model
from bayes_maint.history.table import History
from bayes_maint.inference.maximum import NO_LIKELIHOOD
from bayes_maint.inference.result import Fit, mixing_doubts, pack
from bayes_maint.model import RepairModel, pose
from bayes_maint.process.posed import Posed

_TARGET_ACCEPTS = (0.9, 0.97, 0.995)
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}


def fit(
    model: RepairModel,
    history: History,
    *,
    draws: int = 2000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Fit:
    """Sample the posterior of ``model.to_pymc(history)`` by NUTS.

    Parameters
    ----------
    model : RepairModel
    history : History
    draws, tune : int
        The draws to keep, and to adapt on, in each chain.
    chains : int, default 4
    target_accept : float, optional
        By default 0.9, and if any transition diverges, the run is made again at 0.97, then 0.995.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True

    Returns
    -------
    Fit

    Warns
    -----
    InferenceWarning
        If R-hat is above 1.01, there are under 400 effective draws, or transitions diverge.
    """
    require_count("draws", draws, 4)
    require_count("tune", tune, 10)
    require_count("chains", chains)
    if target_accept is not None and not (is_number(target_accept) and 0 < target_accept < 1):
        raise BayesMaintError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
    posed, rng = pose(model, history), generator(random_seed)
    if not posed.process.free:
        raise FitError("Every parameter is fixed, so there is nothing to fit. Use log_likelihood.")

    compiled = _compile(build_model(posed))
    settings = {"draws": draws, "tune": tune, "chains": chains, "progress_bar": progressbar}
    for accept in _TARGET_ACCEPTS if target_accept is None else (target_accept,):
        trace = _sample(compiled, seed=int(rng.integers(2**31)), target_accept=accept, **settings)
        statistics = {ours: trace.sample_stats[its].to_numpy() for ours, its in _STATISTICS.items()}
        if not statistics["diverging"].any():
            break
    posterior = {name: trace.posterior[name].to_numpy() for name in posed.process.free}
    result = Fit(model, history, pack(posed, posterior, statistics), "NUTS")
    found = [
        *posed.assumptions(),
        *_divergence_doubts(posed, result, accept),
        *mixing_doubts(result._chains, "Raise draws and tune."),
    ]
    emit(found)
    return dataclasses.replace(result, warnings=tuple(map(str, found)))


def _compile(pymc_model: Any) -> Any:
    import nutpie

    with warnings.catch_warnings(action="ignore"):
        return nutpie.compile_pymc_model(pymc_model)


def _sample(compiled: Any, **settings: Any) -> Any:
    import nutpie

    try:
        with np.errstate(all="ignore"):
            trace = nutpie.sample(compiled, save_warmup=False, **settings)
    except RuntimeError as error:
        if "initial" not in str(error).lower():
            raise
        raise FitError(NO_LIKELIHOOD) from error
    # On an interrupt nutpie hands back the draws so far, which must not pass for a whole run.
    if trace.posterior.sizes.get("draw", 0) < settings["draws"]:
        raise KeyboardInterrupt
    return trace


def _divergence_doubts(posed: Posed, result: Fit, accept: float) -> Iterator[InferenceWarning]:
    diverging = result.idata.sample_stats["diverging"].to_numpy()
    if not diverging.any():
        return
    count = (
        f"{diverging.sum()} of {diverging.size} transitions diverged at target_accept {accept:g}"
    )
    if posed.process.reduces_intensity and _is_near_wall(posed, result._draws):
        yield InferenceWarning(
            f"{count}: the posterior reaches ARI's wall, where the intensity would fall below 0, "
            "and NUTS cannot see it coming. Keep the baseline rising (a prior on shape from 1, or "
            "on slope from 0), or take the draws from evidence(model, history).fit."
        )
    else:
        yield InferenceWarning(
            f"{count}, so part of the posterior may be missed. Raise target_accept, narrow the "
            "priors, or take the draws from evidence(model, history).fit."
        )


def _is_near_wall(posed: Posed, draws: dict[str, np.ndarray]) -> bool:
    """Tell whether doubling some draw's distance from the mean makes the history impossible."""
    outward = {}
    for name, x in draws.items():
        support = posed.priors[name].support
        real = support.unfold(np, x)
        outward[name] = support.fold(np, 2 * real - real.mean())[0]
    return bool(np.isinf(posed.log_likelihood(outward)).any())
