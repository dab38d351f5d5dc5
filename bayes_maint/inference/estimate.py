"""The two stages of an evidence: a cheap pilot, and a run of the size that is asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_maint.errors import FitError
from bayes_maint.inference import pseudo_marginal
from bayes_maint.inference.information import whitened
from bayes_maint.inference.laplace import laplace_mixture
from bayes_maint.inference.maximum_likelihood import NO_LIKELIHOOD
from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.smc import Particles, Run, Sampler, log_mean_and_error
from bayes_maint.inference.summary import LEAST_ESS, SMC_TAIL_SHARE, effective_sizes, summarise
from bayes_maint.inference.target import Target
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process
from bayes_maint.notices import Notice

DRAWS = 4000  # As many as PyMC's four chains of a thousand.
_MOST_LEVELS = 36  # Of a varying parameter. With more, the proposal fits too badly to trust.
ROUGH_DRAWS = 400  # The fewest in a comparison: an error of about 0.02, or 0.2 with random factors.
_CHAINS = 4  # Only a layout, which ArviZ expects.
_PILOT_ISLANDS, _ISLANDS = 8, 32  # Their spread gives the error to a quarter, and to an eighth.
_PILOT_POINTS_A_PARAMETER = 40  # Enough to fit a covariance that loses little efficiency.
_EFFICIENT = 0.35  # With this share of its draws effective, a refit would not repay its moves.
_LONG_HISTORY = 3000  # Rows from which the likelihood, not Python, sets the time.
_MOST_PASSES = 3  # If two refits of the proposal have not helped, more will not.
_WANTED_ERROR = 0.05  # At `DRAWS`; it moves a probability by at most about one point.
_TOLERABLE_ERROR = 0.1  # Beyond it the islands are skewed, and the error itself is unsure.
_MOST_DISAGREEMENT = 2.0  # Far beyond the noise of the run from the prior.
# A run from the prior can meet a mode that every ascent missed. It is as dear as the main run, so
# it is made for a careful answer on a history that is short enough to leave room for such modes.
_CAREFUL_DRAWS, _SHORT_HISTORY, _FEW_PARAMETERS = 1000, 1000, 8


class Pilot(NamedTuple):
    """A rough log evidence, and a proposal for the posterior unless nothing is free.

    Its `draws` are good enough for a model that will turn out to be hopeless. One that was given
    up has none, and Laplace's approximation for its log evidence.
    """

    log_evidence: float
    standard_error: float
    proposal: Mixture | None
    draws: Draws | None = None
    is_given_up: bool = False


class Estimate(NamedTuple):
    """The log evidence, posterior draws, and what is wrong with the first."""

    log_evidence: float
    standard_error: float
    draws: Draws
    diagnostics: list[Notice]


def pilot_run(
    bound: BoundModel,
    rng: np.random.Generator,
    start: Draws | None = None,
    floor: float = -math.inf,
) -> Pilot:
    """Find the posterior, by tempering from Laplace's approximation.

    The search may `start` from an earlier posterior. The run is given up if the approximation
    puts the log evidence below the `floor`.
    """
    for name, prior in bound.priors.items():
        if not prior.is_proper:
            raise FitError(
                f"The prior of {name} is improper, so there is no evidence. Give a proper one."
            )
    if not bound.priors:
        return Pilot(*_without_parameters(bound, _ISLANDS, rng), None)
    require_few_levels(bound.process)
    target = Target(whitened(bound))
    count = _PILOT_POINTS_A_PARAMETER * max(target.layout.size, _FEW_PARAMETERS)
    near = None if start is None else _as_points(target, start)
    if near is not None and not bound.is_exact:
        run, proposal = pseudo_marginal.refine(bound, Mixture.fitted(near, rng), rng)
        return _rough(target, run, run.resampled(ROUGH_DRAWS, rng), proposal)
    proposal, approximate = laplace_mixture(target, rng, near)
    # Random factors can explain what their means cannot, so then it proves nothing.
    if approximate < floor and bound.is_exact:
        return Pilot(approximate, math.nan, proposal, is_given_up=True)
    sampler = Sampler(target, rng, proposal)
    run = sampler.run(_PILOT_ISLANDS, count // _PILOT_ISLANDS)
    particles = run.resampled(max(count, ROUGH_DRAWS), rng)
    if run.stages > 1 or run.effective_size < _EFFICIENT * count:
        particles = sampler.move(particles)
        proposal = Mixture.fitted(particles.points, rng)
    if not bound.is_exact:
        run, proposal = pseudo_marginal.explore(bound, proposal, rng)
        particles = run.resampled(ROUGH_DRAWS, rng)
    return _rough(target, run, particles, proposal)


def _as_points(target: Target, start: Draws) -> np.ndarray | None:
    """Give earlier draws' coordinates, unless they are of other parameters or now impossible."""
    shapes = {name: x.shape[1:] for name, x in start.free.items()}
    if shapes != target.layout.shapes:
        return None
    count = _PILOT_POINTS_A_PARAMETER * (1 if target.bound.is_exact else target.layout.size)
    points = target.points(target.bound.process.draws(start.thinned(count).free, count))
    return points if np.isfinite(points).all() else None


def _rough(target: Target, run: Run, particles: Particles, proposal: Mixture) -> Pilot:
    draws = target.draws(particles.points).thinned(ROUGH_DRAWS)
    return Pilot(run.log_evidence, run.standard_error, proposal, draws)


def require_few_levels(process: Process) -> None:
    """Refuse more levels than the evidence can be trusted for."""
    for name, pooling in process.poolings.items():
        if (levels := len(pooling.grouping.levels)) > _MOST_LEVELS:
            raise FitError(
                f"{name} has {levels:,} levels of {pooling.column}, and the evidence is reliable "
                f"for up to {_MOST_LEVELS}. Use fit, and compare by its loo(); or group the levels."
            )


def estimate(
    bound: BoundModel, draws: int, rng: np.random.Generator, pilot: Pilot | None = None
) -> Estimate:
    """Estimate the evidence and draw from the posterior, with work in proportion to `draws`.

    With none, the pilot's figures stand.
    """
    pilot = pilot or pilot_run(bound, rng)
    count = _CHAINS * math.ceil(draws / _CHAINS)
    if pilot.proposal is None:
        return Estimate(
            *_without_parameters(bound, draws or ROUGH_DRAWS, rng), bound.process.point({}), []
        )
    if not draws and pilot.draws:
        return Estimate(pilot.log_evidence, pilot.standard_error, pilot.draws, [])
    target = Target(whitened(bound))
    other = pilot.log_evidence
    if bound.is_exact:
        run, points, other = _by_tempering(target, pilot, count, rng)
    else:

        def will_do(run: Run) -> bool:
            wanted = min(LEAST_ESS, 0.4 * draws)
            if not _is_precise(run, draws) or run.effective_size < wanted:
                return False
            # The draws that are kept come from the same shift, and so pass the same test.
            drawn = target.draws(run.resampled(count, np.random.default_rng(0)).points)
            return effective_sizes(summarise(as_chains(drawn)), SMC_TAIL_SHARE).min() >= wanted

        run = pseudo_marginal.sample(bound, pilot.proposal, draws, will_do, rng)
        points = run.resampled(count, np.random.default_rng(0)).points
        other = run.log_evidence
    found = list(_diagnostics(run, other))
    return Estimate(run.log_evidence, run.standard_error, target.draws(points), found)


def as_chains(draws: Draws) -> dict[str, np.ndarray]:
    """Lay draws out by chain and draw."""
    return {name: x.reshape(_CHAINS, -1, *x.shape[1:]) for name, x in draws.free.items()}


def _by_tempering(
    target: Target, pilot: Pilot, count: int, rng: np.random.Generator
) -> tuple[Run, np.ndarray, float]:
    """Give the last run, equally weighted points, and an independent log evidence."""
    proposal = pilot.proposal
    other = pilot.log_evidence
    assert proposal is not None
    is_small = target.likelihood.width < _SHORT_HISTORY and target.layout.size <= _FEW_PARAMETERS
    if count >= _CAREFUL_DRAWS and is_small:
        sampler = Sampler(target, rng)
        size = max(count // 6, 500)
        first = sampler.run(1, size)
        points = sampler.move(first.resampled(size, rng)).points
        other = first.log_evidence
        proposal = Mixture.fitted(np.vstack([points, proposal.draw(size // 4, rng)]), rng)
    # Twice the points give nearly independent draws, which is worth it where they are cheap.
    oversampling = 2 if target.likelihood.width < _LONG_HISTORY else 1
    for _ in range(_MOST_PASSES):
        sampler = Sampler(target, rng, proposal)
        run = sampler.run(_ISLANDS, math.ceil(oversampling * count / _ISLANDS))
        kept = run.resampled(count, rng)
        # Where the weights are even, few particles are copies, and moves would add little.
        points = (
            kept if run.effective_size > _EFFICIENT * oversampling * count else sampler.move(kept)
        ).points
        if _is_precise(run, count):
            break
        proposal = Mixture.fitted(points, rng)
    return run, points, other


def _is_precise(run: Run, draws: int) -> bool:
    return run.standard_error < _WANTED_ERROR * math.sqrt(DRAWS / draws)


def _without_parameters(
    bound: BoundModel, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Give the likelihood, which is then the evidence, and the filter's error if it needs one."""
    point = bound.process.point({}, 2 if bound.is_exact else draws)
    runs = bound.marginal(point, rng).log_likelihood(point)
    if not np.isfinite(runs).any():
        raise FitError(NO_LIKELIHOOD)
    return log_mean_and_error(runs)


def _diagnostics(run: Run, other: float) -> Iterator[Notice]:
    if run.standard_error > _TOLERABLE_ERROR:
        yield Notice(
            "noisy_evidence",
            f"The log evidence has a standard error of {run.standard_error:.2f}, which may itself "
            "be too low: the work allowed for these draws is spent. Raise draws.",
            standard_error=run.standard_error,
        )
    if abs(other - run.log_evidence) > _MOST_DISAGREEMENT:
        yield Notice(
            "missed_mode",
            f"Two SMC runs gave log evidences of {other:.1f} and {run.log_evidence:.1f}, so a mode "
            "may be missed. Raise draws, and check that the priors suit the history's time unit.",
            difference=abs(other - run.log_evidence),
        )
