"""A process posed on a history: the priors settled, the likelihood ready to evaluate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayes_maint.errors import AssumptionWarning, BayesMaintWarning, ModelError, counted
from bayes_maint.history.table import History
from bayes_maint.history.timeline import CORRECTIVE
from bayes_maint.process.arrays import NUMPY, Array, Backend, Values
from bayes_maint.process.intensity import Intensity, finite_or_impossible
from bayes_maint.process.parameters import Scales
from bayes_maint.process.priors import Prior
from bayes_maint.process.process import Process
from bayes_maint.process.support import RestrictedPrior, restricted

_CELLS_A_CHUNK = 60_000
_NOTABLE_MASS = 0.01


class Posed:
    """All that inference needs of one model and one history.

    Batched methods take a vector of values for each free parameter.
    """

    def __init__(
        self, process: Process, history: History, assumed: tuple[BayesMaintWarning, ...] = ()
    ) -> None:
        self.process, self.history, self._assumed = process, history, assumed
        self.intensity = Intensity(process, history._timeline)
        self.mean_gap = history.watched_time / max(history.n_failures, 1)

    @cached_property
    def default_priors(self) -> dict[str, RestrictedPrior]:
        """The default prior of each free parameter, whether or not it is used."""
        timeline = self.history._timeline
        horizon = float(timeline.time[timeline.watched].max())
        scales = dict.fromkeys(self.process.free, Scales(self.mean_gap, horizon))
        for place, action in enumerate(self.process.actions):
            compounding = action.effect._compounding(self.intensity.most_uses(place))
            for parameter in action.effect._parameters(action.prefix):
                scales[parameter.name] = Scales(self.mean_gap, horizon, compounding)
        declared = {name: self.process.parameters[name].declaration for name in self.process.free}
        return {n: restricted(d.default_prior(scales[n]), d.domain) for n, d in declared.items()}

    @cached_property
    def priors(self) -> dict[str, RestrictedPrior]:
        """The prior of each free parameter."""
        found = dict(self.default_priors)
        for name, parameter in self.process.parameters.items():
            if isinstance(parameter.setting, Prior):
                try:
                    found[name] = restricted(parameter.setting, parameter.declaration.domain)
                except ModelError as error:
                    raise ModelError(f"{name}: {error}") from None
        return found

    def assumptions(self, with_priors: bool = True) -> Iterator[BayesMaintWarning]:
        """Say what is taken for granted."""
        yield from self._assumed
        unwatched = self.history._timeline.unwatched_systems
        if len(unwatched) and self.process.action_of(np.array([CORRECTIVE]))[0] >= 0:
            yield AssumptionWarning(
                f"{counted(len(unwatched), 'system')} with a late start or a gap (the first: "
                f"{self.history.systems[unwatched[0]]!r}): corrective repair is not minimal, so "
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

    def log_likelihood(self, free: Values) -> np.ndarray:
        """Give the log-likelihood at each point."""
        log_intensity, compensator = self.batched(self.intensity.totals, free)
        with np.errstate(invalid="ignore"):
            return finite_or_impossible(np, log_intensity - compensator)

    def spell_log_likelihood(self, free: Values) -> np.ndarray:
        """Give the log-likelihood of each spell (the last axis) at each point."""
        return self.batched(lambda *given: (self.intensity.by_spell(*given),), free, ndim=2)[0]

    @np.errstate(all="ignore")
    def batched(
        self, function: Callable[[Backend, Values], tuple[Array, ...]], free: Values, ndim: int = 1
    ) -> list[np.ndarray]:
        """Apply a function of all parameters to the points, in chunks that fit the CPU's cache."""
        count = max(map(len, free.values()), default=1)
        step = max(1, _CELLS_A_CHUNK // len(self.history._timeline.time))
        chunks = []
        for start in range(0, max(count, 1), step):
            columns = {name: column[start : start + step, None] for name, column in free.items()}
            size = min(step, count - start)
            results = function(NUMPY, self.process.fixed | columns)
            chunks.append([np.broadcast_to(r, (size, *np.shape(r)[-1:])[:ndim]) for r in results])
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
