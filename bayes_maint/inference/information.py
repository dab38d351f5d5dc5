"""What the failures say of each vector of random effects, from the outer product of the scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_maint.inference.laplace import laplace_mixture
from bayes_maint.inference.target import Target
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.whitening import Whitening

_STEP = 1e-4  # On the link scale: far above rounding, and far below any curvature.
_MOST_ELEMENTS = 300  # More levels have few failures each, and the matrix would slow every step.
_MOST_CELLS = 50_000_000  # Of elements times spells: 400 MB.


def whitened(bound: BoundModel) -> BoundModel:
    """Give a bound model the samplers' coordinates for its random effects, unless it has them."""
    bound.whitenings = bound.whitenings or _whitenings(bound)
    return bound


@np.errstate(all="ignore")
def _whitenings(bound: BoundModel) -> tuple[Whitening, ...]:
    """Measure the information where all the effects are nil, with the other parameters free."""
    process, most = bound.process, min(_MOST_ELEMENTS, _MOST_CELLS // len(bound.events.spell_ends))
    vectors = [p for p in process.parameters.values() if p.scaled_by]
    if not any(p.shape[0] <= most for p in vectors):
        return ()
    nil = {p.name: np.zeros(p.shape) for p in vectors} | {
        p.scaled_by: np.float64(1) for p in vectors
    }
    reduced = BoundModel(replace(process, held=nil), bound.history)
    target = Target(reduced)
    mode = np.zeros(0)
    if reduced.priors:
        # The result sets the samplers' coordinates, so it must be the same at every call.
        modes = laplace_mixture(target, np.random.default_rng(0))[0]
        mode = modes.centres[modes.weights.argmax()]
    near = target.draws(mode + _STEP * np.eye(len(mode) + 1, len(mode), -1))
    by_spell = reduced.conditional.spell_log_likelihood(near)
    others = np.nan_to_num((by_spell[1:] - by_spell[0]).T / _STEP, posinf=0, neginf=0)

    found, medians = [], {x.offset: x.median for x in process.poolings.values()}
    for vector in (p for p in vectors if p.shape[0] <= most):
        at = near.take(np.zeros(vector.shape[0], int))
        moved = replace(at, free={**at.free, vector.name: _STEP * np.eye(at.count)})
        scores = (reduced.conditional.spell_log_likelihood(moved) - by_spell[0]).T / _STEP
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        # What another parameter can do as well is no information on these.
        scores -= others @ np.linalg.lstsq(others, scores)[0]
        information, basis = np.linalg.eigh(scores.T @ scores)
        median = medians.get(vector.name, "")
        median *= median in process.free
        found.append(Whitening(vector.name, vector.scaled_by, median, information.clip(0), basis))
    return tuple(found)
