"""The posterior in unconstrained coordinates, as the samplers see it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_maint.inference.drift_coordinates import DriftCoordinates
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level, at_reference, level_has_closed_form, level_is_loose
from bayes_maint.model.drift import DRIFT_STEP
from bayes_maint.model.intensity import Terms
from bayes_maint.model.layout import Draws
from bayes_maint.model.truncated_prior import TruncatedPrior

_MOST_CELLS = (
    250_000  # Of points times systems or failures, whose totals are held at once, within the cache.
)


class Target:
    """Each parameter mapped from its prior's support to the real line; a loose level to its z.

    Random effects are whitened, if the bound model has been given the means.
    The likelihood is the conditional one unless another is given.
    """

    def __init__(
        self,
        bound: BoundModel,
        likelihood: Likelihood | None = None,
        priors: Mapping[str, TruncatedPrior] | None = None,
    ) -> None:
        self.bound = bound
        self._priors = priors or bound.priors
        self.likelihood = likelihood or bound.conditional
        self.level = bound.process.level if level_is_loose(bound) else None
        self._others = [name for name in bound.priors if name != self.level]
        # The level comes last, since its coordinate depends on the others.
        self.layout = bound.process.layout([*self._others, *filter(None, [self.level])])
        # A level takes a pass over the history, so those of the points evaluated are kept.
        self._levels: dict[bytes, float] = {}
        self._is_scaled = self.level and self.likelihood is bound.conditional
        if drift := bound.process.drift:
            self._precision = DriftCoordinates.precision(bound.events, drift.drift.periods)

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw points from the prior."""
        priors = {name: self._priors[name] for name in self.layout.shapes}
        return self.points(self.bound.draw_prior(count, rng, priors))

    @np.errstate(all="ignore")
    def points(self, draws: Draws) -> np.ndarray:
        """Invert `draws`."""
        real = {n: self._priors[n].support.unconstrain(np, draws.free[n]) for n in self._others}
        if DRIFT_STEP in real:
            coordinates = DriftCoordinates(self._precision, draws.values)
            real[DRIFT_STEP] = coordinates.unconstrain(real[DRIFT_STEP])
        for whitening in self.bound.whitenings:
            real[whitening.offset] = whitening.unconstrain(draws.values)
            if whitening.median in real:
                real[whitening.median] = real[whitening.median] + whitening.mean_effect(
                    draws.values
                )
        if self.level:
            level = Level.at(self.bound, self.bound.recurrence, draws)
            real[self.level] = level.z_at(draws.free[self.level])
        return self.layout.join(real, draws.count)

    @np.errstate(all="ignore")
    def draws(self, points: np.ndarray) -> Draws:
        """Give the parameters at these points."""
        others = self._others_at(points)[0]
        if not self.level:
            return others
        known = [self._levels.get(point.tobytes()) for point in points]
        if None not in known:
            return self._with(others, np.array(known))
        return self._with(
            others, Level.at(self.bound, self.bound.recurrence, others).value_at(points[:, -1])[0]
        )

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the log prior density, in these coordinates, and the log-likelihood."""
        cells = len(points) * self.bound.recurrence.cells
        parts = np.array_split(points, min(len(points), -(-cells // _MOST_CELLS)))
        log_prior, log_likelihood = map(
            np.concatenate, zip(*map(self._evaluate, parts), strict=True)
        )
        return log_prior, log_likelihood

    @np.errstate(all="ignore")
    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws, log_prior = self._others_at(points)
        log_likelihood = None
        if self.level:
            level, log_likelihood = self._level(draws, points[:, -1])
            value, log_jacobian = level.value_at(points[:, -1])
            draws = self._with(draws, value)
            log_prior = log_prior + log_jacobian
            self._levels.update(zip(map(np.ndarray.tobytes, points), value.tolist(), strict=True))
        log_prior += self.bound.log_prior(draws, self._priors)
        log_prior = np.where(log_prior < np.inf, log_prior, -np.inf)
        if log_likelihood is None:
            log_likelihood = np.full(len(points), -np.inf)
            if len(possible := np.flatnonzero(np.isfinite(log_prior))):
                log_likelihood[possible] = self.likelihood.log_likelihood(draws.take(possible))
        return log_prior, log_likelihood

    def _level(self, others: Draws, z: np.ndarray) -> tuple[Level, np.ndarray | None]:
        """Work the level out, and the log-likelihood too if the same pass gives it."""
        bound = self.bound
        recurrence = self.bound.recurrence
        failures = self.bound.history.n_failures
        if not self._is_scaled or level_has_closed_form(bound):
            level = Level.at(bound, recurrence, others)
            return level, level.log_likelihood(z) if self._is_scaled else None
        compensator, log_intensity = recurrence.baseline_totals(at_reference(np, bound, others))
        totals = Terms(compensator.sum(axis=1), log_intensity.sum(axis=1))
        level = Level.of(np, bound, others.values, totals, failures)
        log_ratio = (z - np.log(totals.compensator))[:, None]
        scaled = recurrence.rescaled(Terms(compensator, log_intensity), log_ratio)
        by_system = recurrence.system_log_likelihood(others, recurrence.by_system(others, scaled))
        is_possible = level.log_intensity > -np.inf
        return level, np.where(is_possible, by_system.sum(axis=1), -np.inf)

    @np.errstate(all="ignore")
    def _others_at(self, points: np.ndarray) -> tuple[Draws, np.ndarray]:
        """Give all parameters but a loose level, and their log Jacobian."""
        process = self.bound.process
        real = self.layout.split(points)
        free = {}
        log_jacobian = np.zeros(len(points))
        for whitening in self.bound.whitenings:
            values = dict(process.fixed)
            if (sd := whitening.sd) in real:
                values[sd] = self._priors[sd].support.constrain(np, real[sd])[0]
            real[whitening.offset] = whitening.constrain(real[whitening.offset], values)
            log_jacobian += np.log(whitening.unit(values)).sum(axis=-1)
            if whitening.median in self._others:
                values[whitening.offset] = real[whitening.offset]
                real[whitening.median] = real[whitening.median] - whitening.mean_effect(values)
        for name in self._others:
            free[name], own = self._priors[name].support.constrain(np, real[name])
            log_jacobian += _by_point(own)
        if DRIFT_STEP in free:
            coordinates = DriftCoordinates(self._precision, process.fixed | free)
            free[DRIFT_STEP], own = coordinates.constrain(free[DRIFT_STEP])
            log_jacobian += own
        return process.draws(free, len(points)), log_jacobian

    def _with(self, others: Draws, level: np.ndarray) -> Draws:
        free = {name: others.free.get(name, level) for name in self.bound.process.free}
        return self.bound.process.draws(free, len(level))


def _by_point(terms: np.ndarray) -> np.ndarray:
    return terms.reshape(len(terms), -1).sum(axis=1)
