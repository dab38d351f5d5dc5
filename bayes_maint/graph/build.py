"""Building the PyMC model."""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt

from bayes_maint._compat import new_model
from bayes_maint.graph.latents import SYSTEM, register_latents
from bayes_maint.graph.level import register_level
from bayes_maint.graph.observed import SPELL, FailureTimes, register_counts, spell_labels
from bayes_maint.likelihood.bound import BoundModel


def build_model(bound: BoundModel) -> Any:
    """Make a model of the free parameters, any latents, and the observed failure times."""
    level = bound.process.level
    with new_model({SPELL: spell_labels(bound.history)}) as model:
        variables = {n: pt.constant(x, dtype="float64") for n, x in bound.process.fixed.items()}
        for name, prior in bound.priors.items():
            if name != level:
                parameter = bound.process.parameters[name]
                model.add_coords(parameter.dims)
                variable = prior.variable(parameter.shape or None)
                variables[name] = model.register_rv(variable, name, dims=[*parameter.dims] or None)
        latents = register_latents(bound, variables)
        if level in bound.priors:
            variables[level] = register_level(bound, variables, latents)
        if bound.events.counted.any():
            model.add_coord(SYSTEM, bound.history.systems)
            register_counts(bound.recurrence, variables)
        else:
            times = FailureTimes(bound.conditional, list(variables), list(latents))
            times.register(variables | latents)
    return model
