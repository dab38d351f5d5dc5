"""Random factors as PyMC random effects, one for each repair that has follow-up."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_maint._compat import pm
from bayes_maint.arrays import Values
from bayes_maint.graph.coords import add_dimension
from bayes_maint.history.labels import SYSTEM, repair_kinds
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.marginal import conditional_latents
from bayes_maint.model.process import FRAILTY, FRAILTY_SHAPE, Process
from bayes_maint.model.random_effects import RandomFactor, RandomGamma

REPAIR = "repair"
_GREATEST_LOGIT = 20.0  # 1 less the share still has seven digits here.


class _Standardised(Transform):
    """The logit or the log, less its prior mean and over its prior sd.

    Single repairs are barely identified, so the plain logit forms a funnel with the concentration.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, factor: RandomFactor) -> None:
        self._factor = factor
        self._is_share = factor.is_share
        transforms = pm.distributions.transforms
        self._base = transforms.logodds if self._is_share else transforms.log

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(inputs)
        return (self._base.forward(value) - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(inputs)
        return self._base.backward(self._held(mean + sd * value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(inputs)
        real = mean + sd * value
        held = self._held(real)
        log_jacobian = self._factor.support.constrain(pt, held)[1] + pt.log(sd)
        if not self._is_share:
            return log_jacobian
        # Beyond the hold, the Beta's logit has an exponential tail, which is added here.
        alpha, beta = inputs[-2:]
        return log_jacobian + pt.where(real > held, -beta, alpha) * (real - held)

    def _held(self, real: Any) -> Any:
        """Keep a share from rounding to 0 or 1, where its density may be infinite."""
        return pt.clip(real, -_GREATEST_LOGIT, _GREATEST_LOGIT) if self._is_share else real

    def _moments(self, inputs: Any) -> tuple[Any, Any]:
        mean, variance = self._factor.unconstrained_moments(pt, *inputs[-2:])
        return mean, pt.sqrt(variance)


def repair_labels(bound: BoundModel, rows: np.ndarray) -> list[str]:
    """Label repairs by system, time and kind, as in ``T-07 @ 812 failure``."""
    history = bound.history
    events = bound.events
    labels = []
    seen: collections.Counter[str] = collections.Counter()
    for row, kind in zip(rows, repair_kinds(history, events.action[rows]), strict=True):
        label = f"{history.systems[events.system[row]]} @ {events.stop[row]:.10g} {kind}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def random_rows(bound: BoundModel) -> dict[int, np.ndarray]:
    """Find the repairs of each action that has a random factor, by its index."""
    process = bound.process
    events = bound.events
    return {i: process.rows_of(i, events) for i, a in enumerate(process.actions) if a.random}


def register_latents(bound: BoundModel, variables: Values) -> dict[str, Any]:
    """Add the latent variables to the current model."""
    process = bound.process
    rows = random_rows(bound)
    latents = {}
    point = process.point(variables)
    events = bound.events
    for index, own in rows.items():
        action = process.actions[index]
        levels = process.levels_of(events, own)
        values = process.values(pt, point, np.zeros(1, int), events.system[own], levels)
        prefix = action.prefix if len(rows) > 1 else ""
        dim = add_dimension(prefix + REPAIR, repair_labels(bound, own))
        for name, factor in action.random.items():
            latents[name] = _register(name, factor, values, dim)
    if len(rows) > 1:
        together = np.concatenate(list(rows.values()))
        dim = add_dimension(REPAIR, repair_labels(bound, np.sort(together)))
        for name, parts in _shared_factors(bound, latents):
            pm.Deterministic(name, pt.concatenate(parts)[np.argsort(together)], dims=dim)
    if FRAILTY in conditional_latents(process):
        dim = add_dimension(SYSTEM, bound.history.systems)
        p = {
            f"{FRAILTY}_mean": 1.0,
            FRAILTY_SHAPE: frailty_shape(process, variables, events.systems),
        }
        latents[FRAILTY] = _register(FRAILTY, RandomFactor(FRAILTY, RandomGamma()), p, dim)
    return latents


def frailty_shape(process: Process, variables: Values, systems: int) -> Any:
    """Give the frailty's shape: one for the fleet, or one for each system."""
    point = process.point(variables)
    draw = np.zeros(1, int)
    return process.values(pt, point, draw, np.arange(systems))[FRAILTY_SHAPE]


def _register(name: str, factor: RandomFactor, p: Values, dim: str) -> Any:
    alpha, beta = factor.arguments(p)
    family = getattr(pm, factor.family)
    return family(name, alpha=alpha, beta=beta, dims=dim, default_transform=_Standardised(factor))


def _shared_factors(bound: BoundModel, latents: Values) -> Iterator[tuple[str, list[Any]]]:
    """Find the factors that are random for every action that has a random one."""
    actions = [action for action in bound.process.actions if action.random]
    for factor in (name.removeprefix(actions[0].prefix) for name in actions[0].random):
        if all(action.prefix + factor in latents for action in actions):
            yield factor, [latents[action.prefix + factor] for action in actions]
