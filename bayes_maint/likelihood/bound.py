"""A process bound to a history: the priors settled, the likelihood ready to evaluate."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError, counted
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.base import Likelihood
from bayes_maint.likelihood.by_system import BySystem
from bayes_maint.likelihood.marginal import (
    MOST_PARTICLES,
    conditional_latents,
    conditional_likelihood,
    tuned_likelihood,
)
from bayes_maint.likelihood.whitening import Whitening
from bayes_maint.model.covariates import EXPOSURE
from bayes_maint.model.layout import Draws
from bayes_maint.model.parameters import POSITIVE, Parameter, Scales
from bayes_maint.model.priors import Prior
from bayes_maint.model.process import Process
from bayes_maint.model.repeats import AFTER_PM, REPEAT
from bayes_maint.model.truncated_prior import TruncatedPrior, truncated
from bayes_maint.notices import Notice

_NOTABLE_MASS = 0.01  # Cutting less moves a log evidence by less than its Monte Carlo error.
# Half as many repairs again as have been seen: enough for the forecasts that data support.
_MOST_USES_OVER_SEEN = 1.5
_AGE_FACTOR = re.compile("age_factor(_mean)?(_median)?$")
_FAR_FROM_ONE = 10  # An exposure within this factor of 1 is within the default priors' width.


class BoundModel:
    """All that inference needs of one model and one history.

    `priors`, if given, stand in for the model's own, so that many histories can share one
    history's defaults. `whitenings` are the samplers' coordinates for its random effects.
    """

    def __init__(
        self,
        process: Process,
        history: History,
        assumed: tuple[Notice, ...] = (),
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self.process = process
        self.history = history
        self.whitenings: tuple[Whitening, ...] = ()
        self._assumed = assumed
        self._given_priors = priors or {}
        self.events = process.split(events_of(history))
        self.is_exact = not conditional_latents(process)
        self.mean_gap = history.watched_time / max(history.n_failures, 1)
        self.horizon = float(self.events.exit_age.max())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return BoundModel, (self.process, self.history, self._assumed, self._given_priors)

    @cached_property
    def conditional(self) -> Likelihood:
        """The likelihood with any random factors at their means; the marginal if `is_exact`."""
        return conditional_likelihood(self.process, self.events)

    @cached_property
    def recurrence(self) -> BySystem:
        """The same, with any repair that may have been perfect taken as minimal."""
        if any(action.renewal for action in self.process.actions):
            return BySystem(self.process, self.events)
        return cast(BySystem, self.conditional)

    def marginal(
        self, typical: Draws, rng: np.random.Generator, most: int = MOST_PARTICLES
    ) -> Likelihood:
        """Give the likelihood without latents, with particles for these draws, up to `most`."""
        if self.is_exact:
            return self.conditional
        return tuned_likelihood(self.process, self.events, typical, rng, most)

    @property
    def checksum(self) -> int:
        """A number that tells models apart by their form and fixed values, whatever the priors."""
        process = self.process
        effects = [(x.prefix, type(x.effect).__name__, x.memory) for x in process.actions]
        fixed = sorted((name, np.asarray(x).tolist()) for name, x in process.fixed.items())
        parts = [x.prefix for x in process.excitations], bool(process.frailty), bool(process.drift)
        columns = [term.parameter.name for term in process.covariates]
        form = type(process.baseline).__name__, effects, fixed, parts, columns
        # Within the range of the integers that PyMC keeps data in.
        return zlib.crc32(repr(form).encode()) % 2**31

    def with_bounded_compounding(self) -> BoundModel:
        """Stop estimated factors from compounding far past the repairs that any system has had.

        The likelihood says nothing of those, and is unchanged. A factor that went on would make
        the failures explode in some draws, and their mean infinite. In a fleet, only what two
        systems have shown is carried further: one system's rise may be a burst that passes.
        """
        actions = list(self.process.actions)
        for index, action in enumerate(actions):
            free = [p.name for p in self.process.expanded(action.parameters) if p.is_free]
            of_age = (name for name in free if _AGE_FACTOR.search(name))
            if (free and action.compounds) or any(self.priors[n].support.upper > 1 for n in of_age):
                leaders = np.sort(self.recurrence.uses(index))[-2:]
                most = max(int(leaders[-1]), math.ceil(_MOST_USES_OVER_SEEN * leaders[0]))
                actions[index] = replace(action, most_uses=most)
        if tuple(actions) == self.process.actions:
            return self
        process = replace(self.process, actions=tuple(actions))
        return BoundModel(process, self.history, self._assumed, self._given_priors)

    @cached_property
    def default_priors(self) -> dict[str, TruncatedPrior]:
        """The default prior of each free parameter, used or not; its own where it has none."""
        compounding = {
            parameter.name: action.compounding(int(self.recurrence.uses(index).max()))
            for index, action in enumerate(self.process.actions)
            for parameter in self.process.expanded(action.parameters)
        }
        pm_gap = self.history.watched_time / max(self.history.n_pms, 1)
        found = {}
        for name in self.process.free:
            parameter = self.process.parameters[name]
            make = parameter.declaration.default_prior
            gap = pm_gap if name.startswith(AFTER_PM) else self.mean_gap
            scales = Scales(gap, self.horizon, compounding.get(name, 1.0))
            found[name] = _truncated(parameter, make(scales) if make else parameter.setting)
        return found

    @cached_property
    def priors(self) -> dict[str, TruncatedPrior]:
        """The prior of each free parameter."""
        found = {}
        for name in self.process.free:
            parameter = self.process.parameters[name]
            prior = self._given_priors.get(name, parameter.setting)
            is_given = isinstance(prior, Prior)
            found[name] = _truncated(parameter, prior) if is_given else self.default_priors[name]
        return found

    @cached_property
    def log_exposure(self) -> float:
        """The log of the mean exposure; 0 without one."""
        logs = [term.column for term in self.process.covariates if term.parameter.name == EXPOSURE]
        return math.log(np.exp(logs).mean()) if logs else 0.0

    def level_shift(self, values: Values) -> Array:
        """Give how far the unconstrained level lies from the quantity that has its prior.

        The level is for a unit of exposure, but its default prior is that of a system of the mean
        exposure, so that the column's unit changes no answer. None if there is no such shift.
        """
        level = self.process.parameters.get(self.process.level)
        if not self.log_exposure or level is None or level.setting is not None or self.mtbf_prior:
            return None
        return -self.log_exposure / self.process.level_power(values)

    @cached_property
    def mtbf_prior(self) -> TruncatedPrior | None:
        """The prior of the MTBF, if that stands in for the level's."""
        process = self.process
        if process.mtbf is None or process.level not in process.free:
            return None
        return truncated(process.mtbf, POSITIVE)

    @np.errstate(all="ignore")
    def log_mtbf(self, draws: Draws) -> np.ndarray:
        """Give the log of the time at risk for each failure that is expected along the record."""
        return self.log_mtbf_at(np, draws.values, self.recurrence.draw_totals(draws).compensator)

    def log_mtbf_at(self, xp: Any, values: Values, compensator: Array) -> Array:
        """Work that out from the baseline's total compensator; each failure may be repeated."""
        share = values.get(f"{REPEAT}share", values.get(f"{REPEAT}share_median", 0.0))
        return math.log(self.history.watched_time) + xp.log1p(-share) - xp.log(compensator)

    def level_at_mtbf(self, xp: Any, values: Values, log_ratio: Array) -> Array:
        """Give the level that makes the MTBF greater by this log ratio than at `values`."""
        level = self.process.level
        domain = self.process.parameters[level].declaration.domain
        real = domain.unconstrain(xp, values[level]) - log_ratio / self.process.level_power(values)
        return domain.constrain(xp, real)[0]

    def draw_prior(
        self, count: int, rng: np.random.Generator, priors: Mapping[str, Any] | None = None
    ) -> Draws:
        """Draw from the priors, or from others in their place."""
        process = self.process
        priors = priors or self.priors
        free = {n: x.draw((count, *process.parameters[n].shape), rng) for n, x in priors.items()}
        level = process.level
        if (shift := self.level_shift(process.fixed | free)) is not None:
            free[level] = priors[level].support.shifted(free[level], shift)[0]
        if self.mtbf_prior:
            draws = process.draws(free, count)
            log_ratio = np.log(self.mtbf_prior.draw(count, rng)) - self.log_mtbf(draws)
            # Where the compensator overflows, no level gives the data any likelihood.
            log_ratio = np.where(np.isfinite(log_ratio), log_ratio, 0.0)
            with np.errstate(all="ignore"):
                free[level] = self.level_at_mtbf(np, draws.values, log_ratio)
        return process.draws(free, count)

    def log_prior(self, draws: Draws, priors: Mapping[str, Any]) -> np.ndarray:
        """Give the log density of these priors at each draw."""
        level = self.process.level
        free = dict(draws.free)
        total = np.zeros(draws.count)
        if (shift := self.level_shift(draws.values)) is not None:
            free[level], total = priors[level].support.shifted(free[level], -shift)
        if self.mtbf_prior:
            total = self._log_prior_of_level(self.mtbf_prior, draws, free.pop(level))
        for name, x in free.items():
            total = total + priors[name].log_density(x).reshape(draws.count, -1).sum(axis=1)
        return total

    @np.errstate(all="ignore")
    def _log_prior_of_level(self, prior: TruncatedPrior, draws: Draws, level: Array) -> np.ndarray:
        """Give the level's density, given the others, under which the MTBF has its prior."""
        domain = self.process.parameters[self.process.level].declaration.domain
        log_mtbf = self.log_mtbf(draws)
        log_slope = np.log(np.abs(self.process.level_power(draws.values)))
        log_jacobian = domain.constrain(np, domain.unconstrain(np, level))[1]
        density = prior.log_density(np.exp(log_mtbf)) + log_mtbf + log_slope - log_jacobian
        return np.fmax(density, -np.inf)

    def assumptions(self, with_priors: bool = True) -> Iterator[Notice]:
        """Say what is taken for granted."""
        yield from self._assumed
        unobserved = self.events.truncated_systems
        if len(unobserved) and self.process.action_of(CORRECTIVE) >= 0:
            yield Notice(
                "unseen_failures",
                f"{counted(len(unobserved), 'system')} with a late start or a gap (the first: "
                f"{self.history.systems[unobserved[0]]!r}): corrective repair is not minimal, so "
                "it is assumed that nothing failed while they were not observed. List any such "
                "failures that you know of.",
                systems=len(unobserved),
            )
        if (
            with_priors
            and not self.process.level
            and abs(self.log_exposure) > math.log(_FAR_FROM_ONE)
        ):
            yield Notice(
                "unit_of_exposure",
                f"The exposure is {math.exp(self.log_exposure):.3g} on average, and this "
                "baseline's default priors suit about 1. Give the column in a unit of that size.",
                mean=math.exp(self.log_exposure),
            )
        for name, prior in self.priors.items() if with_priors else ():
            if prior.mass_cut > _NOTABLE_MASS:
                yield Notice(
                    "truncated_prior",
                    f"{prior.mass_cut:.0%} of the prior {prior.prior!r} lies where {name} cannot, "
                    "so it was truncated and renormalised. Choose a prior that is "
                    f"{self.process.parameters[name].declaration.domain} to avoid this.",
                    parameter=name,
                    share=prior.mass_cut,
                )


def _truncated(parameter: Parameter, prior: Array) -> TruncatedPrior:
    try:
        return truncated(prior, parameter.declaration.domain)
    except ModelError as error:
        raise ModelError(f"{parameter.name}: {error}") from None
