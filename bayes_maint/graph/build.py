"""Building the PyMC model."""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt

from bayes_maint._compat import new_model
from bayes_maint.graph.latents import register_latents
from bayes_maint.graph.level import register_level
from bayes_maint.graph.observed import SPELL, FailureTimes, spell_labels
from bayes_maint.process.posed import Posed


def build_model(posed: Posed) -> Any:
    """Make a model of the free parameters, any latents, and the observed failure times."""
    level = posed.process.baseline._level
    with new_model({SPELL: spell_labels(posed.history)}) as model:
        variables = {n: pt.constant(x, dtype="float64") for n, x in posed.process.fixed.items()}
        for name, prior in posed.priors.items():
            if name != level:
                variables[name] = model.register_rv(prior.variable(), name)
        latents = register_latents(posed, variables)
        if level in posed.priors:
            variables[level] = register_level(posed, variables, latents)
        FailureTimes(posed.exact, list(variables), list(latents)).register(variables | latents)
    return model
