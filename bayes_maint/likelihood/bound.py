"""A process posed on a history: the priors settled, the likelihood ready to evaluate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import AssumptionWarning, BayesMaintWarning, ModelError, counted
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.backend import NUMPY, Backend
from bayes_maint.likelihood.base import Likelihood, finite_or_impossible
from bayes_maint.likelihood.particle_filter import ParticleFilter
from bayes_maint.likelihood.recurrence import Recurrence
from bayes_maint.likelihood.renewals import HiddenRenewals
from bayes_maint.model.parameters import Parameter, Scales
from bayes_maint.model.priors import Prior
from bayes_maint.model.process import Process
from bayes_maint.model.truncated_prior import TruncatedPrior, truncated

CELLS_A_CHUNK = 60_000
_NOTABLE_MASS = 0.01
_FEWEST_PARTICLES, _TRIAL_PARTICLES, _MOST_PARTICLES = 12, 24, 512
_WANTED_VARIANCE = 0.4


class BoundModel:
    """All that inference needs of one model and one history.

    Batched methods take a vector of values for each free parameter. `priors`, if given, stand in
    for the model's own, so that many histories can share one history's defaults.
    """

    def __init__(
        self,
        process: Process,
        history: History,
        assumed: tuple[BayesMaintWarning, ...] = (),
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self.process, self.history = process, history
        self._assumed, self._given_priors = assumed, priors or {}
        self.intensity = Recurrence(process, events_of(history))
        self.mean_gap = history.watched_time / max(history.n_failures, 1)
        self.horizon = float(events_of(history).stop[events_of(history).at_risk].max())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return BoundModel, (self.process, self.history, self._assumed, self._given_priors)

    @cached_property
    def exact(self) -> Likelihood:
        """The likelihood given the random factors, or at their means if none are given."""
        chancy = self.process.by_chance
        return exact_likelihood(self.process, events_of(self.history)) if chancy else self.intensity

    def filter(self, particles: int, rng: np.random.Generator) -> ParticleFilter:
        """Make the likelihood that integrates every latent out by Monte Carlo."""
        return ParticleFilter(self.process, events_of(self.history), particles, rng)

    def marginal(self, typical: Values, rng: np.random.Generator) -> Likelihood:
        """Choose the cheapest likelihood without latents that is precise enough at these points."""
        if not self.process.needs_filter:
            return self.exact
        repeated = {n: np.repeat(x[np.arange(32) * len(x) // 32], 3) for n, x in typical.items()}
        trial = self.filter(_TRIAL_PARTICLES, rng)
        runs = self.log_likelihood(repeated or {"": np.zeros(96)}, trial).reshape(-1, 3)
        with np.errstate(invalid="ignore"):
            variance = np.fmin(runs.var(axis=1, ddof=1), 30.0).mean()
        wanted = _TRIAL_PARTICLES * variance / _WANTED_VARIANCE
        return self.filter(int(np.clip(wanted, _FEWEST_PARTICLES, _MOST_PARTICLES)), rng)

    @cached_property
    def default_priors(self) -> dict[str, TruncatedPrior]:
        """The default prior of each free parameter, used or not; its own where it has none."""
        scales = dict.fromkeys(self.process.free, Scales(self.mean_gap, self.horizon))
        for index, action in enumerate(self.process.actions):
            compounding = action.effect._compounding(self.intensity.most_uses(index))
            for parameter in action.effect._parameters(action.prefix):
                scales[parameter.name] = Scales(self.mean_gap, self.horizon, compounding)
        free = (self.process.parameters[name] for name in self.process.free)
        return {p.name: _truncated(p, default_prior(p, scales[p.name])) for p in free}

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

    def assumptions(self, with_priors: bool = True) -> Iterator[BayesMaintWarning]:
        """Say what is taken for granted."""
        yield from self._assumed
        unobserved = events_of(self.history).truncated_systems
        if len(unobserved) and self.process.action_of(np.array([CORRECTIVE]))[0] >= 0:
            yield AssumptionWarning(
                f"{counted(len(unobserved), 'system')} with a late start or a gap (the first: "
                f"{self.history.systems[unobserved[0]]!r}): corrective repair is not minimal, so "
                "it is assumed that nothing failed while they were not watched. List any such "
                "failures that you know of."
            )
        for name, prior in self.priors.items() if with_priors else ():
            if prior.mass_cut > _NOTABLE_MASS:
                yield AssumptionWarning(
                    f"{prior.mass_cut:.0%} of the prior {prior.prior!r} lies where {name} cannot, "
                    "so it was truncated and renormalised. Choose a prior that is "
                    f"{self.process.parameters[name].declaration.domain} to avoid this."
                )

    def log_likelihood(self, free: Values, likelihood: Likelihood | None = None) -> np.ndarray:
        """Give the log-likelihood at each point, by the exact route unless another is given."""
        by = likelihood or self.exact
        (total,) = self.batched(lambda *given: [by.total(by.by_row(*given))], free, by)
        return finite_or_impossible(np, total)

    def spell_log_likelihood(
        self, free: Values, likelihood: Likelihood | None = None
    ) -> np.ndarray:
        """Give the log-likelihood of each spell (the last axis) at each point."""
        by = likelihood or self.exact
        return self.batched(lambda *given: [by.by_spell(*given)], free, by, ndim=2)[0]

    @np.errstate(all="ignore")
    def batched(
        self,
        function: Callable[[Backend, Values], Array],
        free: Values,
        likelihood: Likelihood,
        ndim: int = 1,
    ) -> list[np.ndarray]:
        """Apply a function that gives several arrays, in chunks that fit the CPU's cache."""
        count = max(map(len, free.values()), default=1)
        step = max(1, CELLS_A_CHUNK // likelihood.width)
        chunks = []
        for start in range(0, max(count, 1), step):
            columns = {name: column[start : start + step, None] for name, column in free.items()}
            size = min(step, count - start)
            results = function(NUMPY, self.process.fixed | columns)
            chunks.append([np.broadcast_to(r, (size, *np.shape(r)[-1:])[:ndim]) for r in results])
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]


def exact_likelihood(process: Process, events: EventTable, copies: int = 1) -> Likelihood:
    """Lay a process over a timeline, with any hidden renewals summed out."""
    return (HiddenRenewals if process.by_chance else Recurrence)(process, events, copies)


def default_prior(parameter: Parameter, scales: Scales) -> Array:
    """Give a parameter's default prior, or the user's where there is no default."""
    make = parameter.declaration.default_prior
    return make(scales) if make else parameter.setting


def _truncated(parameter: Parameter, prior: Array) -> TruncatedPrior:
    try:
        return truncated(prior, parameter.declaration.domain)
    except ModelError as error:
        raise ModelError(f"{parameter.name}: {error}") from None
