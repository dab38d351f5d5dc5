"""The questions of a comparison, each answered by its probability over all the models."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.arrays import Array
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.inference.posterior import Posterior
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.intensity import log_hazard
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process
from bayes_maint.simulation.state import SystemState
from bayes_maint.spec.keys import Key

_DRAWS = 2000  # Shared out by probability; a probability is then good to 0.01.
_PRIOR_DRAWS = 16  # Of what a repair does, at each of those, where that is random.


@dataclass(frozen=True)
class Average:
    """Fits with their probabilities and the errors of their log evidences, the likeliest first."""

    probability: pd.Series
    errors: pd.Series
    fits: Mapping[str, Fit]
    keys: Mapping[str, Key]

    @property
    def plain(self) -> pd.Series:
        """The plain form of each model."""
        return pd.Series({name: key.plain for name, key in self.keys.items()}, dtype=object)

    def among(self, names: list[str]) -> Average:
        """Give the average on the condition that one of these models holds."""
        # An improbable few may all have a probability that rounds to 0.
        weights = self.probability[names] + 1e-300
        fits = {name: self.fits[name] for name in names}
        keys = {name: self.keys[name] for name in names}
        return Average(weights / weights.sum(), self.errors[names], fits, keys)

    def share(self, holds: Callable[[Fit], object]) -> float:
        """Add up the probability of the models for which something holds."""
        return float(sum(self.probability[n] for n, fit in self.fits.items() if holds(fit)))

    def error_of(self, holds: Callable[[Fit], object]) -> float:
        """Give the Monte Carlo error of that `share`."""
        marks = np.array([bool(holds(self.fits[name])) for name in self.probability.index])
        return float(np.linalg.norm(self.probability * (marks - self.share(holds)) * self.errors))

    def pooled(self, figure: Callable[[Posterior, Draws], Array | None]) -> np.ndarray:
        """Draw a figure from the mixture of the models that have it, which give other than None."""
        found: dict[str, np.ndarray] = {}
        for name, fit in self.fits.items():
            posterior = posterior_of(fit)
            if self.probability[name] * _DRAWS > 0.5 or not found:
                own = figure(posterior, posterior.draws.thinned(_DRAWS))
                found |= {} if own is None else {name: np.broadcast_to(own, _DRAWS)}
        weights = self.probability[list(found)] + 1e-300
        counts = (_DRAWS * weights / weights.sum()).round().astype(int)
        parts = (
            x[np.arange(n) * _DRAWS // max(n, 1)]
            for x, n in zip(found.values(), counts, strict=True)
        )
        return np.concatenate([np.zeros(0), *parts])

    def holding(self, holds: Callable[[Fit], object]) -> Iterator[Fit]:
        """Give the fits for which something holds."""
        return (fit for fit in self.fits.values() if holds(fit))


def hazard_trend(process: Process, draws: Draws, mean_gap: float, horizon: float) -> np.ndarray:
    """Give, at each draw, the rise of the log hazard over the ages that old systems have."""
    # Good repairs keep the virtual age at about a gap, and poor ones let it reach the horizon.
    age = (mean_gap * horizon) ** 0.5 if process.parts else horizon
    values = process.typical(draws)
    later, earlier = (log_hazard(np, process.baseline, values, t) for t in (age, age / 2))
    return later - earlier


def posterior_trend(posterior: Posterior, draws: Draws) -> np.ndarray:
    """Give the same over a fit's own record."""
    bound = posterior.bound
    return hazard_trend(bound.process, draws, bound.mean_gap, bound.horizon)


def lasting_harm(posterior: Posterior, draws: Draws) -> Array:
    """Give the log of the factor by which a corrective repair multiplies the rate for good."""
    process = posterior.bound.process
    if (index := int(process.action_of(CORRECTIVE))) < 0:
        return 0.0
    log_multiplier = process.actions[index].change(np, process.typical(draws)).log_multiplier
    return 0.0 if log_multiplier is None else log_multiplier


@np.errstate(all="ignore")
def repair_ratio(posterior: Posterior, draws: Draws, code: int) -> Array:
    """Give the failures to expect after a repair, over those to expect without it.

    Every model has this figure, whatever its parameters. A new system runs for the usual time
    between such repairs, has one, and runs as long again.
    """
    events = posterior.bound.events
    process = posterior.bound.process
    if (index := int(process.action_of(code))) < 0:
        return 1.0
    usual = events.length[events.at_risk].sum() / (events.action == code).sum()
    usual = min(usual, posterior.bound.horizon / 2)
    units = np.arange(draws.count).repeat(
        _PRIOR_DRAWS if process.actions[index].latents or process.poolings else 1
    )
    state = SystemState.like_any(process, draws, units)
    everyone = np.arange(len(units))
    state.run(everyone, usual)
    without = state.terms(everyone, usual).compensator
    latents = state.draw_repairs(index, everyone, units.shape, posterior.generator())
    state.repair(everyone, index, latents)
    ratio = state.terms(everyone, usual).compensator / without
    # ARI's compensator is infinite where it takes the intensity below 0.
    return np.where(np.isfinite(ratio), ratio, 0.0).reshape(draws.count, -1).mean(axis=1)
