"""Posterior sampling by NUTS."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayes_maint._internals import nutpie_model
from bayes_maint.errors import (
    FitError,
    generator,
    require_count,
    require_draw_count,
    require_probability,
    seed_from,
    settled_seed,
)
from bayes_maint.graph.build import sampling_model
from bayes_maint.graph.compiled import compile_density
from bayes_maint.graph.reparameterised import WHITENED
from bayes_maint.history.table import History
from bayes_maint.inference.exchange import pack
from bayes_maint.inference.information import whitened
from bayes_maint.inference.maximum_likelihood import NO_LIKELIHOOD
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.inference.summary import ess_diagnostics, r_hat_diagnostics, summarise
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.repair_model import RepairModel, bind

_TARGET_ACCEPTS = (0.9, 0.97, 0.995)  # Each about halves the step of the one before.
_STRAY_DIVERGENCES = 0.0005  # Four in a default run: too few to move a mean or a 90 % interval.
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
    tune: int = 600,
    chains: int = 4,
    target_accept: float | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Fit:
    """Sample the posterior of ``model.to_pymc(history)`` by NUTS.

    Parameters
    ----------
    model : RepairModel
        The model to fit.
    history : History
        The failures and PMs, from `read_history`.
    draws, tune : int
        The draws to keep, and to adapt on, in each chain.
    chains : int, default 4
        The number of independent chains.
    target_accept : float, optional
        By default 0.9, and if transitions diverge, the run is made again at 0.97, then 0.995.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether long work shows its progress.

    Returns
    -------
    Fit

    Warns
    -----
    InferenceWarning
        If R-hat is above 1.01, there are under 400 effective draws, or transitions diverge.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> fit = bm.fit(bm.catalog["poisson"], history, draws=500, random_seed=0, progressbar=False)
    >>> round(float(fit.summary().loc["scale", "median"]), -1)  # The MTBF, in hours.
    60.0
    """
    require_draw_count("draws", draws, 4)
    require_draw_count("tune", tune, 10)
    require_count("chains", chains)
    if target_accept is not None:
        require_probability("target_accept", target_accept)
    bound = bind(model, history)
    seed = settled_seed(random_seed)
    if not (bound.process.free or not bound.is_exact):
        raise FitError("Every parameter is fixed, so there is nothing to fit. Use log_likelihood.")

    pymc_model = sampling_model(bound, whitened(bound).whitenings)
    accepts = _TARGET_ACCEPTS if target_accept is None else (target_accept,)
    settings = {"draws": draws, "tune": tune, "chains": chains, "progress_bar": progressbar}
    posterior, statistics, accept = run_nuts(pymc_model, generator(seed), accepts, **settings)
    dims = {name: list(own) for name, own in pymc_model.named_vars_to_dims.items()}
    coords = {dim: list(labels) for dim, labels in pymc_model.coords.items()}
    posterior = {
        n: posterior[n] for n in (*bound.process.free, *posterior) if not n.endswith(WHITENED)
    }
    idata = pack(bound, {"posterior": posterior, "sample_stats": statistics}, coords, dims)
    result = Fit(model, history, idata, "NUTS", seed)
    summary = summarise(posterior_of(result).chains)
    found = [
        *bound.assumptions(),
        *_divergence_diagnostics(bound, result, accept),
        *r_hat_diagnostics(summary, "Raise draws and tune."),
        *ess_diagnostics(summary, "Raise draws and tune."),
    ]
    emit(found)
    return dataclasses.replace(result, warnings=tuple(found))


def run_nuts(
    pymc_model: Any,
    rng: np.random.Generator,
    accepts: Sequence[float] = _TARGET_ACCEPTS,
    **settings: Any,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], float]:
    """Give draws and the sampler's statistics, by chain and draw, and the last target_accept."""
    import nutpie

    density = compile_density(pymc_model)
    compiled = nutpie_model(density.evaluate, density.start) or nutpie.compile_pymc_model(
        pymc_model
    )
    # Among hundreds of latents a stray divergence is not worth a second run; it is still reported.
    tolerated = _STRAY_DIVERGENCES if any(density.shapes.values()) else 0.0
    for accept in accepts:
        trace = _sample(compiled, seed=seed_from(rng), target_accept=accept, **settings)
        statistics = {ours: trace.sample_stats[its].to_numpy() for ours, its in _STATISTICS.items()}
        if statistics["diverging"].mean() <= tolerated:
            break
    if "flat" not in trace.posterior:
        return {n: trace.posterior[n].to_numpy() for n in density.shapes}, statistics, accept
    flat = trace.posterior["flat"].to_numpy()
    parts = np.split(flat, np.cumsum([math.prod(s) for s in density.shapes.values()])[:-1], axis=2)
    shaped = zip(density.shapes.items(), parts, strict=True)
    return (
        {name: x.reshape(*flat.shape[:2], *shape) for (name, shape), x in shaped},
        statistics,
        accept,
    )


def _sample(compiled: Any, **settings: Any) -> Any:
    import nutpie

    try:
        # The density holds Python's lock, so more threads would only queue for it.
        trace = nutpie.sample(compiled, save_warmup=False, cores=1, **settings)
    except RuntimeError as error:
        # Nutpie has one class of error, and nearly always it has found no point to start from.
        raise FitError(f"{NO_LIKELIHOOD} The sampler said: {error}") from error
    # On an interrupt nutpie hands back the draws so far, which must not pass for a whole run.
    if trace.sample_stats["n_steps"].shape != (settings["chains"], settings["draws"]) or (
        any(np.isnan(x[:, -1]).any() for x in trace.posterior.data_vars.values())
    ):
        raise KeyboardInterrupt
    return trace


def _divergence_diagnostics(bound: BoundModel, result: Fit, accept: float) -> Iterator[Notice]:
    diverging = result.idata.sample_stats["diverging"].to_numpy()
    if not diverging.any():
        return
    count = (
        f"{diverging.sum()} of {diverging.size} transitions diverged at target_accept {accept:g}"
    )
    if bound.process.reduces_intensity and _is_near_zero_intensity(
        bound, posterior_of(result).draws
    ):
        yield Notice(
            "divergences",
            f"{count}: the posterior reaches values at which ARI repairs would take the failure "
            "intensity below 0, a boundary that NUTS cannot foresee. Keep the baseline rising (a "
            "prior on shape from 1, or on slope from 0), or take the draws from "
            "evidence(model, history).fit.",
            count=diverging.sum(),
        )
    else:
        yield Notice(
            "divergences",
            f"{count}, so part of the posterior may be missed. Raise target_accept, narrow the "
            "priors, or take the draws from evidence(model, history).fit.",
            count=diverging.sum(),
        )


def _is_near_zero_intensity(bound: BoundModel, draws: Draws) -> bool:
    """Tell whether doubling some draw's distance from the mean makes the history impossible."""
    outward = {}
    for name, x in draws.free.items():
        support = bound.priors[name].support
        real = support.unconstrain(np, x)
        outward[name] = support.constrain(np, 2 * real - real.mean(axis=0))[0]
    return bool(
        np.isinf(bound.conditional.log_likelihood(bound.process.draws(outward, draws.count))).any()
    )
