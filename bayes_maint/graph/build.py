"""Building the PyMC model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_maint._compat import model_to_fill, pm
from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError, suggest
from bayes_maint.graph import reparameterised
from bayes_maint.graph.compiled import without_collection
from bayes_maint.graph.coords import add_dimension, dimension
from bayes_maint.graph.latents import register_latents
from bayes_maint.graph.observed import FailureTimes, register_counts
from bayes_maint.graph.ops import PYTENSOR, register_jax_forms
from bayes_maint.history.labels import MODEL_ID, SPELL, SYSTEM, spell_labels
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import at_reference
from bayes_maint.likelihood.whitening import Whitening
from bayes_maint.model.parameters import Parameter, checked_value
from bayes_maint.model.pooling import Pooling
from bayes_maint.notices import Notice, emit


def build_model(bound: BoundModel, given: Values | None = None) -> Any:
    """Make a user's model. With `given` variables for some parameters, it joins their model."""
    register_jax_forms()
    enclosing = pm.Model.get_context(error_if_none=False)
    if given is None and enclosing is not None:
        text = "to_pymc made a model of its own, and left the enclosing pm.Model as it was."
        emit([Notice("own_pymc_model", f"{text} To add to that one, give params={{}}.")])
    with model_to_fill(None if given is None else enclosing) as model:
        if model.name_for(MODEL_ID) in model.named_vars:
            raise ModelError(
                "The enclosing model has a history already. For several, call to_pymc for each "
                "within its own pm.Model(name=...)."
            )
        # It travels with the draws, so that `Fit.from_draws` can tell whose they are.
        pm.Data(MODEL_ID, bound.checksum)
        variables = {name: _given(bound, name, x) for name, x in (given or {}).items()}
        _register_all(bound, variables, None)
    return model


@without_collection()
def sampling_model(bound: BoundModel, whitenings: Sequence[Whitening] = ()) -> Any:
    """Make the same model in coordinates that suit NUTS.

    Each depends on other variables, which the graph shows as arrows, so it is never handed out.
    """
    with model_to_fill(None) as model:
        _register_all(bound, {}, whitenings)
    return model


def _register_all(
    bound: BoundModel, variables: dict[str, Any], whitenings: Sequence[Whitening] | None
) -> None:
    process = bound.process
    add_dimension(SPELL, spell_labels(bound.history))
    variables |= {n: pt.constant(x, dtype="float64") for n, x in process.fixed.items()}
    later = {process.level, *(name for x in whitenings or () for name in (x.offset, x.median))}
    for name in bound.priors:
        _dims(process.parameters[name])
        if name not in variables and name not in later:
            variables[name] = _register(bound, name, variables)
    for whitening in whitenings or ():
        variables |= reparameterised.register_whitened(bound, whitening, variables)
    of_level = [x for x in process.poolings.values() if x.median == process.level]
    for pooling in (x for x in process.poolings.values() if x not in of_level):
        _register_levels(pooling, variables)
    latents = register_latents(bound, variables)
    if process.level in bound.priors.keys() - variables:
        if bound.mtbf_prior:
            variables[process.level] = _register_by_mtbf(bound, variables)
        elif whitenings is not None and reparameterised.suits_level(bound):
            variables[process.level] = reparameterised.register_level(bound, variables, latents)
        else:
            variables[process.level] = _register(bound, process.level, variables)
    for pooling in of_level:
        _register_levels(pooling, variables)
    if bound.events.counted.any():
        add_dimension(SYSTEM, bound.history.systems)
        register_counts(bound.recurrence, variables)
    else:
        times = FailureTimes(bound.conditional, list(variables), list(latents))
        times.register(variables | latents)


def _register(bound: BoundModel, name: str, others: Values) -> Any:
    parameter = bound.process.parameters[name]
    shift = bound.level_shift(others) if name == bound.process.level else None
    variable = bound.priors[name].variable(parameter.shape or None, shift)
    return pm.modelcontext(None).register_rv(variable, name, dims=_dims(parameter))


def _register_by_mtbf(bound: BoundModel, others: Values) -> Any:
    """Add the MTBF under its prior, and the level that follows from it."""
    assert bound.mtbf_prior
    mtbf = pm.modelcontext(None).register_rv(bound.mtbf_prior.variable(), "mtbf")
    reference = at_reference(pt, bound, bound.process.point(others))
    compensator = bound.recurrence.totals(PYTENSOR, reference).compensator[0]
    log_ratio = pt.log(mtbf) - bound.log_mtbf_at(pt, others, compensator)
    values = {**others, bound.process.level: np.float64(bound.process.level_for(bound.mean_gap))}
    return pm.Deterministic(bound.process.level, bound.level_at_mtbf(pt, values, log_ratio))


def _dims(parameter: Parameter) -> list[str] | None:
    return [add_dimension(name, labels) for name, labels in parameter.dims.items()] or None


def _register_levels(pooling: Pooling, variables: dict[str, Any]) -> None:
    """Put a parameter's values by level in the place of the parts that make them."""
    if pooling.is_pooled:
        by_level = pooling.by_level(pt, variables)
        variables[pooling.name] = pm.Deterministic(
            pooling.name, by_level, dims=dimension(pooling.grouping.dim)
        )
        for part in pooling.parameters:
            del variables[part.name]


def _given(bound: BoundModel, name: str, value: Array) -> Any:
    """Check a user's variable, and record it under the parameter's name."""
    model = pm.modelcontext(None)
    process = bound.process
    if name in process.fixed:
        raise ModelError(f"The model fixes {name}. Leave it out of params, or free it with None.")
    if name not in process.free:
        raise ModelError(f"The model has no parameter {name!r}. {suggest(name, process.free)}")
    parameter = process.parameters[name]
    if not hasattr(value, "type") and not parameter.shape:
        value = checked_value(name, value, parameter.declaration.domain)
    variable = pt.as_tensor(value).astype("float64")
    shape = tuple(map(int, variable.shape.eval(mode="FAST_COMPILE"))) if variable.ndim else ()
    if shape != parameter.shape:
        wanted = f"one for each {', '.join(parameter.dims)}" if parameter.dims else "a scalar"
        raise ModelError(f"{name} has the shape {shape}, and needs {parameter.shape}: {wanted}.")
    dims = _dims(parameter)
    if model.name_for(name) not in model.named_vars:
        return pm.Deterministic(name, variable, dims=dims)
    if model[name] is not value:
        raise ModelError(f"The model has another variable called {name}. Rename that one.")
    return variable
