"""Sampling the log of the total compensator in place of the baseline's level."""

from __future__ import annotations

import math
from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_maint._compat import pm
from bayes_maint.arrays import Values
from bayes_maint.graph.ops import PYTENSOR
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level, at_reference, level_is_loose
from bayes_maint.model.intensity import Terms
from bayes_maint.model.parameters import Interval


class _LevelTransform(Transform):
    """z = power (unconstrained value - origin), with origin and power inputs of the variable."""

    name = "sheared"
    ndim_supp = 0

    def __init__(self, support: Interval) -> None:
        self._support = support

    def forward(self, value: Any, *inputs: Any) -> Any:
        _, origin, power, *_ = inputs
        return power * (self._support.unconstrain(pt, value) - origin)

    def backward(self, value: Any, *inputs: Any) -> Any:
        _, origin, power, *_ = inputs
        return self._support.constrain(pt, origin + value / power)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, origin, power, *_ = inputs
        return self._support.constrain(pt, origin + value / power)[1] - pt.log(pt.abs(power))


def register_level(bound: BoundModel, others: Values, latents: Values) -> Any:
    """Add the level to the current model: under its own prior, but sampled as z.

    A transform sees only its variable's inputs, so the terms of z are passed as inputs that
    the distribution ignores. Prior draws and the prior's density are therefore untouched.
    """
    name = bound.process.level
    prior = bound.priors[name]
    bounded_above = math.isfinite(prior.support.upper)
    if not level_is_loose(bound) or (bounded_above and prior.support.lower < 0):
        return pm.modelcontext(None).register_rv(prior.variable(), name)
    reference = at_reference(pt, bound, bound.process.point(others))
    totals = Terms(*(x[0] for x in bound.recurrence.totals(PYTENSOR, reference, latents)))
    level = Level.of(pt, bound, others, totals, bound.history.n_failures)
    return pm.CustomDist(
        name,
        # Well below its upper bound, a logit is a logarithm less a constant.
        level.origin - (math.log(prior.support.upper) if bounded_above else 0.0),
        pt.as_tensor(level.power).astype("float64"),
        dist=lambda origin, power, size: prior.variable(size),
        logp=lambda value, origin, power: pm.logp(prior.variable(), value),
        class_name=prior.family,
        default_transform=_LevelTransform(prior.support),
    )
