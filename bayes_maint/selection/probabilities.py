"""The columns of a comparison's table."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayes_maint.errors import FitError
from bayes_maint.inference.loo import pointwise_elpd
from bayes_maint.inference.result import Fit, posterior_of


def model_probabilities(evidences: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    """Turn ``log_evidence`` and its ``standard_error`` into probabilities, the greatest first."""
    log_evidence, error = evidences["log_evidence"], evidences["standard_error"]
    weights = weights[evidences.index]
    with np.errstate(divide="ignore"):
        log_odds = (log_evidence + np.log(weights)).to_numpy()
    probability = special.softmax(log_odds)
    # The delta method: d p_i / d log Z_j = p_i (1 if i = j else 0, less p_j).
    slopes = probability[:, None] * (np.eye(len(probability)) - probability)
    table = pd.DataFrame(
        {
            "probability": probability,
            "probability_error": np.linalg.norm(slopes * error.to_numpy(), axis=1),
            "log_evidence": log_evidence,
            "standard_error": error,
            "prior_weight": weights / weights.sum(),
        }
    )
    return table.iloc[np.argsort(-log_odds, kind="stable")].rename_axis("model")


def loo_columns(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Compare the fits by leave-one-out cross-validation."""
    pointwise, reliable = {}, {}
    for name, fit in fits.items():
        try:
            pointwise[name], reliable[name] = pointwise_elpd(posterior_of(fit))
        except FitError:
            pointwise[name], reliable[name] = np.full(1, np.nan), False
    units = pd.DataFrame({name: pd.Series(x) for name, x in pointwise.items()})
    elpd = units.sum(skipna=False)
    shortfall = units.sub(units[elpd.fillna(-np.inf).idxmax()], axis=0)
    return pd.DataFrame(
        {
            "elpd_loo": elpd,
            "elpd_diff": shortfall.sum(skipna=False),
            "elpd_diff_error": shortfall.std(ddof=0) * math.sqrt(len(units)),
            "loo_reliable": reliable,
        }
    )
