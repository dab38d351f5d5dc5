"""Evidence and draws where a particle filter estimates the likelihood.

Importance sampling stays unbiased with an unbiased likelihood (Tran, Scharth, Pitt and Kohn's
importance sampling squared), and the filter's noise shows in the error. Tempering would cost a
pass of the filter for every move, so a good proposal is found in cheaper ways.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.smc import Run, Sampler
from bayes_maint.inference.target import Target
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.marginal import marginal_likelihood

_ISLANDS, _FEWEST_EACH = 16, 16  # A pass: its error is then known to about a fifth.
_CLOSE = 0.1  # With this share of a pass effective, refitting to its draws finishes the job.
_WIDER = 1.1  # Noisy weights make a fitted proposal too narrow, which costs more than too wide.
# The budget, for each draw asked for. Times are linear in rows, and short histories get more.
_PARTICLES_A_DRAW, _SHORT_HISTORY, _MOST_PASSES = 75, 1000, 16
_ROUGH_PARTICLES = 24  # For searching, where a regression or a ranking averages the noise out.
_SCANNED, _ELITE, _SCANS = 150, 20, 3  # Together about the work of one pass.
_OUTSIDE = 1.0  # In log density for each parameter; the proposal's own draws lose about a half.
_PROMISING = 15.0  # A scan ends about this far below the mode that it has come near.
_MOST_ROUNDS = 25  # Of the ascent: a hundred sds at its full stride.
_PROBES_A_TERM = 3  # The regression then halves the noise of one run of the filter.
_MOST_DIVERGENCE = 8.0  # From one round's Gaussian to the next: a move of four sds.
_SETTLED = 0.5  # A round that diverges less from the last is moved mostly by noise.


def explore(bound: BoundModel, proposal: Mixture, rng: np.random.Generator) -> tuple[Run, Mixture]:
    """Go on from a proposal for the posterior with each factor at its mean, to the true one."""
    run, proposal = refine(bound, proposal, rng)
    rough = _rough(bound, rng)
    start, best = _scan(rough, rng)
    is_outside = (
        proposal.log_density(start.centres)[0] < proposal.peak - _OUTSIDE * rough.layout.size
    )
    if not (is_outside and best > run.particles.log_posterior.max() - _PROMISING):
        return run, proposal
    other, its_proposal = _tried(bound, _ascend(rough, start, rng), rng)
    weights = special.softmax([run.log_evidence, other.log_evidence])
    return (run, other)[weights.argmax()], Mixture.joined([proposal, its_proposal], weights + 1e-12)


def refine(bound: BoundModel, proposal: Mixture, rng: np.random.Generator) -> tuple[Run, Mixture]:
    """Go on from a proposal to the nearest mode of the posterior."""
    run, proposal = _tried(bound, proposal, rng)
    if run.effective_size < _CLOSE * _ISLANDS * _FEWEST_EACH:
        return _tried(bound, _ascend(_rough(bound, rng), proposal, rng), rng)
    return run, proposal


def sample(
    bound: BoundModel,
    proposal: Mixture,
    draws: int,
    will_do: Callable[[Run], bool],
    rng: np.random.Generator,
) -> Run:
    """Add passes, each proposed from those before, until they will do or the budget is spent."""
    target, each = _tuned(bound, proposal, rng), max(_FEWEST_EACH, draws // (6 * _ISLANDS))
    budget = _PARTICLES_A_DRAW * draws * max(1.0, _SHORT_HISTORY / len(bound.events))
    passes = min(math.ceil(budget / (target.likelihood.particles * each * _ISLANDS)), _MOST_PASSES)
    run = _pass(target, proposal, each, rng)
    for _ in range(passes - 1):
        if will_do(run):
            break
        proposal = _refitted(proposal, run, rng)
        run = run.joined(_pass(target, proposal, each, rng))
    return run


def _tried(bound: BoundModel, proposal: Mixture, rng: np.random.Generator) -> tuple[Run, Mixture]:
    run = _pass(_tuned(bound, proposal, rng), proposal, _FEWEST_EACH, rng)
    return run, _refitted(proposal, run, rng)


def _rough(bound: BoundModel, rng: np.random.Generator) -> Target:
    return Target(bound, marginal_likelihood(bound.process, bound.events, rng, _ROUGH_PARTICLES))


def _tuned(bound: BoundModel, proposal: Mixture, rng: np.random.Generator) -> Target:
    typical = Target(bound).draws(proposal.widened(0.5).draw(_ISLANDS, rng))
    return Target(bound, bound.marginal(typical, rng))


def _pass(target: Target, proposal: Mixture, each: int, rng: np.random.Generator) -> Run:
    return Sampler(target, rng, proposal).run(_ISLANDS, each)


def _refitted(proposal: Mixture, run: Run, rng: np.random.Generator) -> Mixture:
    """Fit to the weighted draws, made up with the old proposal's where they are too few."""
    size, effective = proposal.centres.shape[1], run.effective_size
    count = 1000
    # Ten effective draws for each parameter fix a covariance as well as the old proposal does.
    new = round(count * effective / (effective + 10 * size))
    old = proposal.widened(1 / _WIDER**2).draw(count - new, rng)
    points = rng.permutation(np.vstack([run.resampled(new, rng).points, old]))
    return Mixture.fitted(points, rng, most=1 + (effective > 30 * size)).widened(_WIDER)


@np.errstate(all="ignore")
def _scan(target: Target, rng: np.random.Generator) -> tuple[Mixture, float]:
    """Look for a mode that the cheap posterior has no trace of, by the cross-entropy method.

    Such a mode has repairs that differ widely, so the scan starts from a prior that is thrice as
    wide in their parameters. It gives a Gaussian at its best point, and the log posterior there.
    """
    bound, points = target.bound, target.draw_prior(_SCANNED, rng)
    factors = (factor for action in bound.process.actions for factor in action.random.values())
    varying = {name for factor in factors for name in factor.hyperparameters.values()}
    stretch = {n: np.full(x, 3.0 if n in varying else 1.0) for n, x in target.layout.shapes.items()}
    middle = np.median(points, axis=0)
    points = middle + (points - middle) * target.layout.join(stretch, 1)
    if target.level:
        points[:, -1] = rng.normal(math.log(bound.history.n_failures), 1.0, _SCANNED)
    elite, values = points[:0], np.zeros(0)
    for _ in range(_SCANS):
        values = np.append(values, np.add(*target.evaluate(points)))
        order = np.argsort(-values)[:_ELITE]
        elite, values = np.vstack([elite, points])[order], values[order]
        # Steps from the best few keep apart modes that one Gaussian would merge.
        spread = elite.std(axis=0) / 2 + 1e-9
        points = elite[rng.integers(_ELITE // 4, size=_SCANNED)] + spread * rng.standard_normal(
            points.shape
        )
    return Mixture(np.ones(1), elite[:1], np.diag(spread / 2)[None]), float(values[0])


@np.errstate(all="ignore")
def _ascend(target: Target, start: Mixture, rng: np.random.Generator) -> Mixture:
    """Move a Gaussian to the posterior, by quadratics fitted to noisy values within a trust region.

    This is Abdolmaleki et al.'s model-based relative entropy search. Random factors can explain
    regular gaps that their means cannot, and the posterior is then dozens of sds from the start.
    """
    points = start.draw(1000, rng)
    centre, factor = points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    size, settled = len(centre), 0
    for _ in range(_MOST_ROUNDS):
        half = rng.standard_normal((_PROBES_A_TERM * (size + 1) * (size + 2) // 4 + 8, size))
        probes = np.vstack([half, -half])
        slope, curvature = _quadratic(probes, np.add(*target.evaluate(centre + probes @ factor.T)))
        eigenvalues, basis = np.linalg.eigh(curvature)
        # A noisy curvature may be negative, so each round can at most double an sd.
        for share in 0.7 ** np.arange(1, 60):
            precision = 1 - share + share * np.maximum(eigenvalues, 0.0)
            shift = share * (slope @ basis) / precision
            divergence = (shift**2 + 1 / precision - 1 + np.log(precision)).sum() / 2
            if divergence < _MOST_DIVERGENCE:
                break
        centre, root = centre + factor @ basis @ shift, factor @ basis / np.sqrt(precision)
        factor = np.linalg.cholesky(root @ root.T)
        if (settled := settled + (divergence < _SETTLED * math.sqrt(size))) == 2:
            break
    return Mixture(np.ones(1), centre[None], _WIDER * factor[None])


def _quadratic(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the slope and minus the Hessian at 0 by least squares, with wild low values pulled in."""
    finite = y[np.isfinite(y)] if np.isfinite(y).any() else np.zeros(1)
    middle, high = np.quantile(finite, [0.5, 0.9])
    y = np.fmax(y, middle - 4 * (high - middle) - 1)
    extended, pairs = np.column_stack([np.ones(len(x)), x]), np.triu_indices(x.shape[1] + 1)
    upper = np.zeros((x.shape[1] + 1,) * 2)
    upper[pairs] = np.linalg.lstsq(extended[:, pairs[0]] * extended[:, pairs[1]], y - middle)[0]
    return upper[0, 1:], -(upper + upper.T)[1:, 1:]
