"""Laplace's approximation at each mode of a posterior, as a first proposal for SMC."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from bayes_maint.errors import FitError
from bayes_maint.inference.maximum_likelihood import NO_LIKELIHOOD
from bayes_maint.inference.mixture import Mixture
from bayes_maint.inference.newton import derivatives, newton_ascent
from bayes_maint.inference.search import SD_PER_QUARTILE_RANGE
from bayes_maint.inference.target import Target
from bayes_maint.model.parameters import Parameter

_POINTS_A_START = 40  # One batch of these costs less than the ascent that it shortens.
_END = 3.0  # In prior sds: where a start for either end of a factor's range lies.
_WORK = 120  # Of starts times squared parameters, which is about evaluations a step.
_FARTHEST = 40.0  # In prior sds; beyond it a positive parameter may overflow.
_STEP = 1e-3  # Rounding errors, which depend on the time unit, stay out of the Hessian.
_TOLERANCE = 0.01  # The centre is then within a seventh of an sd of the mode.
# Rounding errors vary with the time unit, and resampling would magnify that. They are about 1e-8
# and 1e-6, so that among a drift's hundred entries they seldom reach these digits.
_MODE_DIGITS, _HESSIAN_DIGITS = 4, 2
_LEAST_CURVATURE = 0.25  # A posterior is seldom twice as wide as its prior.
_SAME = 0.1  # In prior sds: ascents that end so close have found one mode.
_IRRELEVANT = 10.0  # A mode so many log units lower has under a ten-thousandth of the mass.


@np.errstate(all="ignore")
def laplace_mixture(
    target: Target, rng: np.random.Generator, near: np.ndarray | None = None
) -> tuple[Mixture, float]:
    """Ascend from several starts; give a component on each mode, and the highest's log evidence.

    If points are known to lie `near` the posterior, the best of them is the only start.
    """
    size = target.layout.size
    drawn = target.draw_prior(max(len(_ends(target)) + 1, 4) * _POINTS_A_START, rng)
    low, centre, high = np.quantile(np.nan_to_num(drawn), [0.25, 0.5, 0.75], axis=0)
    unit = (high - low) * SD_PER_QUARTILE_RANGE
    if target.level:
        drawn[:, -1] = centre[-1] = math.log(target.bound.history.n_failures)
        unit[-1] = 1.0

    def log_posterior(x: np.ndarray, _: object = None) -> np.ndarray:
        points = centre + unit * x.reshape(-1, size)
        return np.add(*target.evaluate(points)).reshape(x.shape[:-1])

    if near is None:
        groups = _groups(target, np.nan_to_num((drawn - centre) / unit))
    else:
        groups = (near[None] - centre) / unit
    best = groups[np.arange(len(groups)), log_posterior(groups).argmax(axis=1)]
    # Many parameters make each ascent dear.
    best = best[np.sort(np.argsort(-log_posterior(best))[: max(2, _WORK // size**2)])]
    box = np.outer([-_FARTHEST, _FARTHEST], np.ones(size))
    # So many gradients take about as many evaluations as one Hessian.
    reuse = max(1, size // 4)
    modes, values = newton_ascent(log_posterior, best, box, _TOLERANCE, _STEP, reuse)
    if not np.isfinite(values.max()):
        raise FitError(NO_LIKELIHOOD)

    modes = _distinct(modes, values).round(_MODE_DIGITS)
    values = log_posterior(modes)
    hessians = derivatives(log_posterior, modes, values, modes, _STEP)[1].round(_HESSIAN_DIGITS)
    curvature, basis = np.linalg.eigh(np.where(np.isfinite(hessians), -hessians, 0.0))
    curvature = np.maximum(curvature, _LEAST_CURVATURE)
    factors = np.linalg.cholesky(basis / curvature[:, None] @ basis.swapaxes(1, 2))
    log_masses = values - np.log(curvature).sum(axis=1) / 2
    log_evidence = log_masses.max() + np.log(math.sqrt(2 * math.pi) * unit).sum()
    # The root keeps a minor mode in the proposal.
    weights = special.softmax(log_masses / 2)
    return Mixture(weights, centre + unit * modes, unit[:, None] * factors), float(log_evidence)


def _groups(target: Target, drawn: np.ndarray) -> np.ndarray:
    """Give, for each start, the points to choose it from: one group is free, the rest at an end."""
    process = target.bound.process
    ends = _ends(target)
    groups = drawn[: (len(ends) + 1) * _POINTS_A_START].reshape(-1, _POINTS_A_START, drawn.shape[1])
    # Coefficients and steps add no modes, and among many random values no start would be good.
    declared = [*process.baseline_parameters]
    declared += [p for action in process.actions for p in action.parameters]
    declared += [p for excitation in process.excitations for p in excitation.parameters]
    groups *= _marked(target, declared)
    groups[:, 0] = 0.0
    for group, (i, side) in zip(groups, ends, strict=False):
        group[:, i] = side
    return groups


def _ends(target: Target) -> list[tuple[int, float]]:
    """Give either end of the range of each effect's parameter.

    A repair that does much and one that does little can explain the same failures, with
    different baselines.
    """
    marked = _marked(target, (p for x in target.bound.process.actions for p in x.parameters))
    return [(i, side) for i in np.flatnonzero(marked).tolist() for side in (-_END, _END)]


def _marked(target: Target, declared: Iterable[Parameter]) -> np.ndarray:
    process = target.bound.process
    names = {p.name for p in process.expanded(declared)} - {*process.hierarchical}
    shapes = target.layout.shapes
    return target.layout.join({n: np.full(x, n in names) for n, x in shapes.items()}, 1)[0]


def _distinct(modes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Keep the modes that matter, and only the first of those that met."""
    modes = modes[values > values.max() - _IRRELEVANT]
    has_met = np.abs(modes[:, None] - modes).max(axis=-1) < _SAME
    return modes[~np.tril(has_met, -1).any(axis=1)]
