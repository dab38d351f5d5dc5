"""Random factors as PyMC random effects, one for each repair that has watched time after it."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_maint._compat import pm
from bayes_maint.history.table import History, pm_event
from bayes_maint.process.arrays import Values
from bayes_maint.process.posed import Posed
from bayes_maint.process.process import FRAILTY, FRAILTY_SHAPE
from bayes_maint.process.variation import RandomGamma, Variation

REPAIR = "repair"
SYSTEM = "system"
_GREATEST_LOGIT = 20.0


class _Standardised(Transform):
    """The logit or the log, less its prior mean and over its prior sd.

    Single repairs are barely identified, so the plain logit forms a funnel with the concentration.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, variation: Variation) -> None:
        self._variation = variation
        self._is_share = variation._support.upper == 1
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
        log_slope = self._variation._support.fold(pt, held)[1] + pt.log(sd)
        if not self._is_share:
            return log_slope
        # Beyond the hold, the Beta's logit has an exponential tail, which is added here.
        alpha, beta = inputs[-2:]
        return log_slope + pt.where(real > held, -beta, alpha) * (real - held)

    def _held(self, real: Any) -> Any:
        """Keep a share from rounding to 0 or 1, where its density may be infinite."""
        return pt.clip(real, -_GREATEST_LOGIT, _GREATEST_LOGIT) if self._is_share else real

    def _moments(self, inputs: Any) -> tuple[Any, Any]:
        mean, variance = self._variation._unfolded_moments(pt, *inputs[-2:])
        return mean, pt.sqrt(variance)


def repair_kinds(history: History, rows: np.ndarray) -> np.ndarray:
    """Name the event of each of these rows."""
    return np.array(["failure", *map(pm_event, history.pm_types)])[history._timeline.action[rows]]


def repair_labels(history: History, rows: np.ndarray) -> list[str]:
    """Label repairs by system, time and kind, as in ``T-07 @ 812 failure``."""
    timeline, labels = history._timeline, []
    seen: collections.Counter[str] = collections.Counter()
    for row, kind in zip(rows, repair_kinds(history, rows), strict=True):
        label = f"{history.systems[timeline.system[row]]} @ {timeline.time[row]:.10g} {kind}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def random_rows(posed: Posed) -> dict[int, np.ndarray]:
    """Find the repairs of each action that has a random factor, by its place."""
    process, timeline = posed.process, posed.history._timeline
    return {i: process.rows_of(i, timeline) for i, a in enumerate(process.actions) if a.random}


def register_latents(posed: Posed, variables: Values) -> dict[str, Any]:
    """Add the latent variables to the current model."""
    model, process, rows = pm.modelcontext(None), posed.process, random_rows(posed)
    latents = {}
    for place, own in rows.items():
        action = process.actions[place]
        dim = REPAIR if len(rows) == 1 else action.prefix + REPAIR
        model.add_coord(dim, repair_labels(posed.history, own))
        for name, variation in action.random.items():
            latents[name] = _register(name, variation, action.hyperparameters(name, variables), dim)
    if len(rows) > 1:
        together = np.concatenate(list(rows.values()))
        model.add_coord(REPAIR, repair_labels(posed.history, np.sort(together)))
        for factor, parts in _shared_factors(posed, latents):
            pm.Deterministic(factor, pt.concatenate(parts)[np.argsort(together)], dims=REPAIR)
    if process.by_chance and process.frailty:
        # The frailty ties a system's branches together, so it cannot be integrated out with them.
        model.add_coord(SYSTEM, posed.history.systems)
        p = {"mean": 1.0, "shape": variables[FRAILTY_SHAPE]}
        latents[FRAILTY] = _register(FRAILTY, RandomGamma(), p, SYSTEM)
    return latents


def _register(name: str, variation: Variation, p: Values, dim: str) -> Any:
    alpha, beta = variation._arguments(p)
    family = getattr(pm, variation._name)
    return family(
        name, alpha=alpha, beta=beta, dims=dim, default_transform=_Standardised(variation)
    )


def _shared_factors(posed: Posed, latents: Values) -> Iterator[tuple[str, list[Any]]]:
    """Find the factors that are random for every action that has a random one."""
    actions = [action for action in posed.process.actions if action.random]
    for factor in actions[0].effect._settings():
        if all(action.prefix + factor in latents for action in actions):
            yield factor, [latents[action.prefix + factor] for action in actions]
