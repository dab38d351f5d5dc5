"""Two simple forecasters of a fleet's failures, which owe nothing to the package.

Each takes counts and times at risk by system and period, and each system's time at risk to come,
and gives draws of its count.
"""

import itertools

import numpy as np
from scipy import special, stats

DRAWS = 4000


def constant(counts, at_risk, ahead, rng):
    """One rate for all."""
    return rng.poisson(rng.gamma(counts.sum() + 0.5, 1 / at_risk.sum(), (DRAWS, 1)) * ahead)


def smoothed(counts, at_risk, ahead, rng):
    """Exponential smoothing of the fleet's rate and of each system's factor, after Harvey and
    Fernandes (1989).

    Each memory, the weight of a period against the next, counts by how well it predicted one period
    ahead.
    """
    level = fleet_rate(counts.sum(axis=0), at_risk.sum(axis=0), ahead.sum(), rng)
    factors, latest = system_factors(counts, at_risk, rng), at_risk[:, -1] / at_risk[:, -1].sum()
    return rng.poisson(level[:, None] * factors / (factors @ latest)[:, None] * ahead)


def fleet_rate(totals, times, ahead, rng):
    periods, scores, states = ahead / times[-1], [], []
    for memory, shock in itertools.product([1, 0.9, 0.75, 0.5, 0.25], [0, 0.02, 0.08, 0.3]):
        seen, time, score = totals[0] + 0.5, times[0], 0.0
        for total, length in zip(totals[1:], times[1:], strict=False):
            seen, time = memory * seen + 0.5 * (1 - memory), memory * time
            score += log_probability(total, seen / time * length, 1 / (1 / seen + shock))
            seen, time = seen + total, time + length
        variance = (
            1 / (seen * memory) + shock / max(periods, 1) + shock * (1 - memory) ** 2 * periods / 2
        )
        scores.append(score)
        states.append((seen / time, variance))
    mean, variance = np.array(states)[pick(scores, rng)].T
    return rng.gamma(1 / variance, mean * variance)


def system_factors(counts, at_risk, rng):
    expected, scores, states = at_risk * counts.sum(axis=0) / at_risk.sum(axis=0), [], []
    for memory, prior in itertools.product([1, 0.9, 0.75, 0.5], np.geomspace(0.2, 200, 10)):
        seen, due, score = np.zeros(len(counts)), np.zeros(len(counts)), 0.0
        for count, mean in zip(counts.T, expected.T, strict=False):
            score += log_probability(count, mean * (prior + seen) / (prior + due), prior + seen)
            seen, due = memory * (seen + count), memory * (due + mean)
        scores.append(score)
        states.append((prior + seen, prior + due))
    shape, rate = np.array(states)[pick(scores, rng)].transpose(1, 0, 2)
    return rng.gamma(shape, 1 / rate)


def pick(log_weights, rng):
    return rng.choice(len(log_weights), DRAWS, p=special.softmax(log_weights))


def log_probability(count, mean, shape):
    return stats.nbinom.logpmf(count, shape, shape / (shape + np.maximum(mean, 1e-12))).sum()
