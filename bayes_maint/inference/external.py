"""Taking the draws of a user's own PyMC model, if they are of this model and this history."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.history.labels import COUNTS, MODEL_ID, OBSERVED, SYSTEM, observed_data
from bayes_maint.history.table import History
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.spec.repair_model import RepairModel, bind, varied

_IN_SUBMODEL = "::"  # PyMC puts this between a submodel's name and its variables'.
# What the names of the parameters begin with that a model may have or lack.
_OF_PARTS = ("cm_", "pm_", "coef_", "frailty_", "drift_", "repeat_", "after_pm_")


def unpack(model: RepairModel, history: History, idata: Any) -> tuple[RepairModel, dict[str, Any]]:
    """Check a user's draws; give the model, with any parameter by system, and the chains."""
    if not _group(idata, "posterior"):
        raise BayesMaintError("idata must have a posterior group, as pm.sample returns it.")
    bound = bind(model, history)
    prefix = _submodel(idata, bound)
    found = {
        name.removeprefix(prefix): x.rename({dim: dim.removeprefix(prefix) for dim in x.dims})
        for name, x in _group(idata, "posterior").items()
        if name.startswith(prefix)
    }
    for name, parameter in bound.process.parameters.items():
        if name in found and found[name].ndim == 3 and not parameter.dims:
            model = varied(model, name, SYSTEM, pooled=False)
    own = bind(model, history)
    chains = {name: _chains(own, name, found) for name in own.process.free}
    _require_same_model(own, idata, prefix, found)
    return model, chains


def _group(idata: Any, name: str) -> Mapping[str, Any]:
    return getattr(getattr(idata, name, None), "data_vars", None) or {}


def _submodel(idata: Any, bound: BoundModel) -> str:
    """Find the submodel that observed this history, and give what its names begin with."""
    name, wanted = observed_data(bound.events)
    observed = {
        own: x.to_numpy()
        for own, x in _group(idata, "observed_data").items()
        if own.rpartition(_IN_SUBMODEL)[2] in (OBSERVED, COUNTS)
    }
    for own, x in observed.items():
        if own.endswith(name) and x.shape == wanted.shape and np.allclose(x, wanted, 1e-6, 0):
            return own.removesuffix(name)
    if observed:
        raise BayesMaintError(
            "These draws are of another history: their observed data are not this one's. Give the "
            "history that to_pymc was called with."
        )
    return ""


def _require_same_model(
    bound: BoundModel, idata: Any, prefix: str, found: Mapping[str, Any]
) -> None:
    stated = _group(idata, "constant_data").get(prefix + MODEL_ID)
    stated = idata.posterior.attrs.get(MODEL_ID) if stated is None else stated.to_numpy().item()
    process = bound.process
    latents = [name for action in process.actions for name in action.random]
    known = {*process.free, *process.poolings, *latents}
    strange = [
        name
        for name, x in found.items()
        if name in process.fixed
        or (name.startswith(_OF_PARTS) and x.ndim == 2 and name not in known)
    ]
    # With the checksum, a variable of such a name may as well be the user's own.
    if stated != bound.checksum and (stated is not None or strange):
        lacks = f", which has {', '.join(strange)}" if strange else ""
        raise BayesMaintError(
            f"These draws are of another model{lacks}. Give the one whose to_pymc was called."
        )


def _chains(bound: BoundModel, name: str, found: Mapping[str, Any]) -> np.ndarray:
    if name not in found:
        raise BayesMaintError(
            f"The posterior has no {name}. Sample the model that to_pymc built for this model "
            "and history, or record the variable under that name with pm.Deterministic."
        )
    parameter = bound.process.parameters[name]
    own = found[name].transpose("chain", "draw", ...)
    for dim, labels in parameter.dims.items():
        if dim in own.coords:
            own = own.assign_coords({dim: own[dim].astype(str)}).reindex({dim: list(labels)})
    chains = own.to_numpy().astype(float)
    if chains.shape[2:] != parameter.shape or np.isnan(chains).any():
        wanted = f"each {', '.join(parameter.dims)}" if parameter.dims else "the whole fleet"
        raise BayesMaintError(f"The draws of {name} need one value for {wanted} of the history.")
    domain = parameter.declaration.domain
    if not all(float(x) in domain for x in (chains.min(), chains.max())):
        raise BayesMaintError(f"{name} must be {domain}, and some of its draws are not.")
    return chains
