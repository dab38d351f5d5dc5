"""Random factors as PyMC random effects, one for each repair that has watched time after it."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_maint._compat import pm
from bayes_maint.arrays import Values
from bayes_maint.history.table import History, events_of, pm_event
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.process import FRAILTY, FRAILTY_SHAPE
from bayes_maint.model.random_effects import RandomEffect, RandomGamma

REPAIR = "repair"
SYSTEM = "system"
_GREATEST_LOGIT = 20.0


class _Standardised(Transform):
    """The logit or the log, less its prior mean and over its prior sd.

    Single repairs are barely identified, so the plain logit forms a funnel with the concentration.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, random_effect: RandomEffect) -> None:
        self._random_effect = random_effect
        self._is_share = random_effect._support.upper == 1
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
        log_jacobian = self._random_effect._support.constrain(pt, held)[1] + pt.log(sd)
        if not self._is_share:
            return log_jacobian
        # Beyond the hold, the Beta's logit has an exponential tail, which is added here.
        alpha, beta = inputs[-2:]
        return log_jacobian + pt.where(real > held, -beta, alpha) * (real - held)

    def _held(self, real: Any) -> Any:
        """Keep a share from rounding to 0 or 1, where its density may be infinite."""
        return pt.clip(real, -_GREATEST_LOGIT, _GREATEST_LOGIT) if self._is_share else real

    def _moments(self, inputs: Any) -> tuple[Any, Any]:
        mean, variance = self._random_effect._unconstrained_moments(pt, *inputs[-2:])
        return mean, pt.sqrt(variance)


def repair_kinds(history: History, rows: np.ndarray) -> np.ndarray:
    """Name the event of each of these rows."""
    return np.array(["failure", *map(pm_event, history.pm_types)])[events_of(history).action[rows]]


def repair_labels(history: History, rows: np.ndarray) -> list[str]:
    """Label repairs by system, time and kind, as in ``T-07 @ 812 failure``."""
    events, labels = events_of(history), []
    seen: collections.Counter[str] = collections.Counter()
    for row, kind in zip(rows, repair_kinds(history, rows), strict=True):
        label = f"{history.systems[events.system[row]]} @ {events.stop[row]:.10g} {kind}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def random_rows(bound: BoundModel) -> dict[int, np.ndarray]:
    """Find the repairs of each action that has a random factor, by its place."""
    process, events = bound.process, events_of(bound.history)
    return {i: process.rows_of(i, events) for i, a in enumerate(process.actions) if a.random}


def register_latents(bound: BoundModel, variables: Values) -> dict[str, Any]:
    """Add the latent variables to the current model."""
    model, process, rows = pm.modelcontext(None), bound.process, random_rows(bound)
    latents = {}
    for index, own in rows.items():
        action = process.actions[index]
        dim = REPAIR if len(rows) == 1 else action.prefix + REPAIR
        model.add_coord(dim, repair_labels(bound.history, own))
        for name, random_effect in action.random.items():
            latents[name] = _register(
                name, random_effect, action.hyperparameters(name, variables), dim
            )
    if len(rows) > 1:
        together = np.concatenate(list(rows.values()))
        model.add_coord(REPAIR, repair_labels(bound.history, np.sort(together)))
        for factor, parts in _shared_factors(bound, latents):
            pm.Deterministic(factor, pt.concatenate(parts)[np.argsort(together)], dims=REPAIR)
    if process.by_chance and process.frailty:
        # The frailty ties a system's branches together, so it cannot be integrated out with them.
        model.add_coord(SYSTEM, bound.history.systems)
        p = {"mean": 1.0, "shape": variables[FRAILTY_SHAPE]}
        latents[FRAILTY] = _register(FRAILTY, RandomGamma(), p, SYSTEM)
    return latents


def _register(name: str, random_effect: RandomEffect, p: Values, dim: str) -> Any:
    alpha, beta = random_effect._arguments(p)
    family = getattr(pm, random_effect._name)
    return family(
        name, alpha=alpha, beta=beta, dims=dim, default_transform=_Standardised(random_effect)
    )


def _shared_factors(bound: BoundModel, latents: Values) -> Iterator[tuple[str, list[Any]]]:
    """Find the factors that are random for every action that has a random one."""
    actions = [action for action in bound.process.actions if action.random]
    for factor in actions[0].effect._settings():
        if all(action.prefix + factor in latents for action in actions):
            yield factor, [latents[action.prefix + factor] for action in actions]
