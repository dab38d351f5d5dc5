"""The log-likelihood at one point."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_maint.errors import emit
from bayes_maint.history.table import History
from bayes_maint.model import RepairModel, pose


def log_likelihood(
    model: RepairModel, history: History, params: Mapping[str, float] | None = None
) -> float:
    """Compute the log-likelihood of a history.

    Parameters
    ----------
    model : RepairModel
    history : History
    params : mapping of str to float, optional
        A value for each free parameter, by names such as ``scale`` and ``cm_age_factor``.

    Returns
    -------
    float
        In the history's time unit, with no constant dropped. It is ``-inf`` if the intensity
        falls below 0.
    """
    posed = pose(model, history)
    values = posed.process.checked(model._without_idle(params, history.pm_types))
    emit(posed.assumptions(with_priors=False))
    return float(posed.log_likelihood({n: np.array([values[n]]) for n in posed.process.free})[0])
