"""The evidence (marginal likelihood) of a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_maint.display import Displayable
from bayes_maint.errors import generator, require_count, settled_seed
from bayes_maint.history.table import History
from bayes_maint.inference.estimate import DRAWS, Pilot, as_chains, estimate, pilot_run
from bayes_maint.inference.result import Fit, of_chains
from bayes_maint.inference.summary import (
    SMC_TAIL_SHARE,
    ess_diagnostics,
    summarise,
)
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.repair_model import RepairModel, bind

_MOST_DRAWS = 1_000_000  # A run holds many times its draws, and needs about a gigabyte for these.
_LEAST_DRAWS = 200  # A dozen particles on each island.


@dataclass(frozen=True, eq=False, repr=False)
class Evidence(Displayable):
    """The likelihood of a history, integrated over a model's priors.

    Attributes
    ----------
    log_evidence : float
        In the history's time unit.
    standard_error : float
        Its Monte Carlo error.
    fit : Fit
        The posterior draws from the same run, and its warnings.
    """

    log_evidence: float
    standard_error: float
    fit: Fit

    def _parts(self) -> list[object]:
        return [repr(self)[1:-1], *self.fit._parts()]

    def __repr__(self) -> str:
        return f"<Evidence: log {self.log_evidence:.3f} ± {self.standard_error:.3f}>"


def evidence(
    model: RepairModel,
    history: History,
    *,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
) -> Evidence:
    """Estimate a model's evidence by sequential Monte Carlo.

    A pilot run finds the posterior. The main run tempers from a mixture fitted to that, on islands
    whose spread gives the standard error. Random factors are integrated out by a particle filter,
    whose noise is part of that error. The work is bounded, in proportion to `draws`.

    Parameters
    ----------
    model : RepairModel
        The model to fit.
    history : History
        The failures and PMs, from `read_history`.
    draws : int, default 4000
        The number of posterior draws. The error falls with its square root.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    Evidence

    Warns
    -----
    InferenceWarning
        If the error is above 0.1, or the two runs disagree.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> round(bm.evidence(bm.catalog["minimal"], history, random_seed=0).log_evidence)
    -127
    """
    require_draws(draws)
    result, found = integrate(model, history, draws, settled_seed(random_seed))
    emit(found)
    return result


def require_draws(draws: int) -> None:
    """Refuse a number of draws that is too small for the islands, or too large for memory."""
    require_count("draws", draws, _LEAST_DRAWS, _MOST_DRAWS)


def run_pilot(
    model: RepairModel,
    history: History,
    seed: int,
    start: Draws | None = None,
    floor: float = -math.inf,
) -> Pilot:
    """Make the pilot run that `integrate` begins with."""
    return pilot_run(bind(model, history), generator([seed, 2]), start, floor)


def integrate(
    model: RepairModel, history: History, draws: int, seed: int, pilot: Pilot | None = None
) -> tuple[Evidence, list[Notice]]:
    """Estimate the evidence, and collect the warnings that go with it."""
    bound = bind(model, history)
    pilot = pilot or pilot_run(bound, generator([seed, 2]))
    result = estimate(bound, draws, generator(seed), pilot)
    chains = as_chains(result.draws)
    found = [
        *bound.assumptions(),
        *result.diagnostics,
        *ess_diagnostics(summarise(chains), "Raise draws.", SMC_TAIL_SHARE),
    ]
    fit = Fit(model, history, of_chains(chains), "SMC", seed, tuple(found))
    return Evidence(result.log_evidence, result.standard_error, fit), found
