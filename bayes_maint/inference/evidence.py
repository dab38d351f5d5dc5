"""The evidence (marginal likelihood) of a model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_maint.display import Displayable
from bayes_maint.errors import (
    BayesMaintWarning,
    FitError,
    InferenceWarning,
    emit,
    generator,
    require_count,
    settled_seed,
)
from bayes_maint.history.table import History
from bayes_maint.inference.maximum_likelihood import LARGE, NO_LIKELIHOOD
from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.result import Fit, pack
from bayes_maint.inference.smc import Run, Sampler, log_mean_and_error
from bayes_maint.inference.summary import LEAST_ESS, effective_sizes, ess_diagnostics, summarise
from bayes_maint.inference.surrogate import approach
from bayes_maint.inference.target import Target
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.spec.repair_model import RepairModel, bind

DRAWS = 4000
_LEAST_DRAWS = 200
_CHAINS = 4
_ISLANDS = 32
_MOST_PASSES = 3
_MOST_FILTER_PASSES = 10
_WIDER_FOR_A_FILTER = 1.15
# Weighted draws are independent, so no autocorrelation has to be estimated from their tails.
_SMC_TAIL_ESS_SHARE = 0.25
_WANTED_ERROR = 0.05
_TOLERABLE_ERROR = 0.1
_MOST_DISAGREEMENT = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Evidence(Displayable):
    """The likelihood of a history, integrated over a model's priors.

    Attributes
    ----------
    log_evidence : float
        In the history's time unit.
    standard_error : float
        Its Monte Carlo error.
    fit : Fit
        The posterior draws from the same run, and its warnings.
    """

    log_evidence: float
    standard_error: float
    fit: Fit

    def _parts(self) -> list[object]:
        return [repr(self)[1:-1], *self.fit._parts()]

    def __repr__(self) -> str:
        return f"<Evidence: log {self.log_evidence:.3f} ± {self.standard_error:.3f}>"


def evidence(
    model: RepairModel,
    history: History,
    *,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
) -> Evidence:
    """Estimate a model's evidence by sequential Monte Carlo.

    A first run tempers from the prior and finds the posterior. A second tempers from a mixture
    fitted to the first, on islands whose spread gives the standard error. Random factors are
    integrated out by a particle filter, whose noise is part of that error.

    Parameters
    ----------
    model : RepairModel
    history : History
    draws : int, default 4000
        The number of posterior draws. The error falls with its square root.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Evidence

    Warns
    -----
    InferenceWarning
        If the error is above 0.1, or the two runs disagree.
    """
    require_draws(draws)
    result, found = integrate(model, history, draws, settled_seed(random_seed))
    emit(found)
    return result


def require_draws(draws: int) -> None:
    """Refuse a number of draws that is too small for the islands."""
    require_count("draws", draws, _LEAST_DRAWS)


def integrate(
    model: RepairModel, history: History, draws: int, seed: int
) -> tuple[Evidence, list[BayesMaintWarning]]:
    """Estimate the evidence, and collect the warnings that go with it."""
    bound = bind(model, history)
    log_evidence, error, chains, diagnostics = run_smc(bound, draws, generator(seed))
    found = [
        *bound.assumptions(),
        *diagnostics,
        *ess_diagnostics(summarise(chains), "Raise draws.", _SMC_TAIL_ESS_SHARE),
    ]
    fit = Fit(model, history, pack(bound, chains, {}), "SMC", seed, tuple(map(str, found)))
    return Evidence(log_evidence, error, fit), found


def run_smc(
    bound: BoundModel, draws: int, rng: np.random.Generator
) -> tuple[float, float, dict[str, np.ndarray], list[InferenceWarning]]:
    """Give the log evidence, its error, draws by chain, and doubts about the first."""
    for name, prior in bound.priors.items():
        if not prior.prior._is_proper:
            raise FitError(
                f"The prior of {name} is improper, so there is no evidence. Give a proper one."
            )
    if not bound.priors:
        return (*_without_parameters(bound, draws, rng), {}, [])
    target = Target(bound)
    scouts = max(draws // 6, 500) if bound.exact.width < LARGE else 50 * (len(bound.priors) + 1)
    sampler = Sampler(target, rng)
    first = sampler.run(1, scouts)
    points = sampler.move(first.resampled(scouts, rng)).points
    count = _CHAINS * math.ceil(draws / _CHAINS)
    if bound.process.needs_filter:
        run, chains = _by_filter(bound, target, points, count, rng)
        return run.log_evidence, run.standard_error, chains, list(_error_diagnostics(run))
    for _ in range(_MOST_PASSES):
        sampler = Sampler(target, rng, Mixture.fitted(points, rng))
        run = sampler.run(_ISLANDS, math.ceil(2 * draws / _ISLANDS))
        kept = run.resampled(count, rng)
        # Where the weights are even, few particles are copies, and moves would add little.
        points = (kept if run.effective_size > 1.2 * count else sampler.move(kept)).points
        if _is_precise(run, draws):
            break
    diagnostics = [*_error_diagnostics(run), *_mode_diagnostics(first, run)]
    return run.log_evidence, run.standard_error, _chains(target, points), diagnostics


def _by_filter(
    bound: BoundModel, cheap: Target, points: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[Run, dict[str, np.ndarray]]:
    """Go on from the posterior with each factor at its mean, adding islands until it will do."""
    points, target = approach(
        cheap, lambda x: Target(bound, bound.marginal(cheap.values(x), rng)), points, rng
    )

    def another_pass() -> Run:
        guess = Mixture.fitted(points, rng, most=2).widened(_WIDER_FOR_A_FILTER)
        return Sampler(target, rng, guess).run(_ISLANDS // 2, math.ceil(draws / _ISLANDS))

    run = another_pass()
    for _ in range(_MOST_FILTER_PASSES):
        drawn = run.resampled(draws, rng).points
        ess = effective_sizes(summarise(_chains(target, drawn)), _SMC_TAIL_ESS_SHARE).min()
        if ess >= min(LEAST_ESS, 0.4 * draws) and _is_precise(run, draws):
            break
        points = rng.permutation(np.vstack([points, drawn[:: max(1, draws // len(points) // 2)]]))
        run = run.joined(another_pass())
    else:
        drawn = run.resampled(draws, rng).points
    return run, _chains(target, drawn)


def _is_precise(run: Run, draws: int) -> bool:
    return run.standard_error < _WANTED_ERROR * math.sqrt(DRAWS / draws)


def _chains(target: Target, points: np.ndarray) -> dict[str, np.ndarray]:
    return {name: x.reshape(_CHAINS, -1) for name, x in target.values(points).items()}


def _without_parameters(
    bound: BoundModel, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Give the likelihood, which is then the evidence, and the filter's error if it needs one."""
    runs = bound.log_likelihood(
        {"": np.zeros(draws if bound.process.needs_filter else 2)}, bound.marginal({}, rng)
    )
    if not np.isfinite(runs).any():
        raise FitError(NO_LIKELIHOOD)
    return log_mean_and_error(runs)


def _error_diagnostics(run: Run) -> Iterator[InferenceWarning]:
    if run.standard_error > _TOLERABLE_ERROR:
        yield InferenceWarning(
            f"The log evidence has a standard error of {run.standard_error:.2f}, which may itself "
            "be too low. Raise draws."
        )


def _mode_diagnostics(first: Run, run: Run) -> Iterator[InferenceWarning]:
    if abs(first.log_evidence - run.log_evidence) > _MOST_DISAGREEMENT:
        yield InferenceWarning(
            f"Two SMC runs gave log evidences of {first.log_evidence:.1f} and "
            f"{run.log_evidence:.1f}, so a mode may be missed. Raise draws, and check that the "
            "priors suit the history's time unit."
        )
