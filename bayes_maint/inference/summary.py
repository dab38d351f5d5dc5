"""Summaries of posterior draws, and diagnostics of their quality."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_maint.errors import BayesMaintError, is_number
from bayes_maint.inference.convergence import diagnostics
from bayes_maint.notices import Notice

MOST_R_HAT, LEAST_ESS = 1.01, 400  # As Vehtari et al. (2021) advise.
# Weighted draws are independent, so no autocorrelation has to be estimated from their tails.
SMC_TAIL_SHARE = 0.25
_BATCHES = 20  # Their means give an error to about a sixth.


def summarise(chains: Mapping[str, np.ndarray], interval: float = 0.9) -> pd.DataFrame:
    """Tabulate draws that are laid out by chain and draw, with a row for each element."""
    tails = tail_probabilities(interval)
    columns = [
        "mean",
        "sd",
        "median",
        "lower",
        "upper",
        "mcse_mean",
        "ess_bulk",
        "ess_tail",
        "r_hat",
    ]
    own = elements(chains)
    if not own:
        return pd.DataFrame(columns=columns, dtype=float)
    flat = (stacked := np.array(list(own.values()))).reshape(len(own), -1)
    moments = flat.mean(axis=1), flat.std(axis=1, ddof=1), *np.quantile(flat, [0.5, *tails], axis=1)
    return pd.DataFrame(np.vstack([moments, diagnostics(stacked)]).T, list(own), columns)


def elements(values: Mapping[str, np.ndarray], axes: int = 2) -> dict[str, np.ndarray]:
    """Part each array, beyond its first axes, into elements named as in ``drift_step[0]``."""
    return {
        f"{name}{list(index)}" if index else name: x[(..., *index)]
        for name, x in values.items()
        for index in np.ndindex(x.shape[axes:])
    }


def tail_probabilities(interval: float) -> tuple[float, float]:
    """Give the quantiles that bound an equal-tailed interval."""
    if not (is_number(interval) and 0 < interval < 1):
        raise BayesMaintError(f"interval must be between 0 and 1, such as 0.9, not {interval!r}.")
    return (1 - interval) / 2, (1 + interval) / 2


def r_hat_diagnostics(summary: pd.DataFrame, remedy: str) -> Iterator[Notice]:
    """Turn a poor R-hat into a warning."""
    if (summary["r_hat"] > MOST_R_HAT).any():
        yield Notice(
            "chains_disagree",
            f"The chains disagree: R-hat is {summary['r_hat'].max():.3f} for "
            f"{summary['r_hat'].idxmax()} and should be under {MOST_R_HAT}. {remedy} If it stays, "
            "the posterior has several modes: fix a parameter, or narrow its prior.",
            r_hat=summary["r_hat"].max(),
        )


def effective_sizes(summary: pd.DataFrame, tail_share: float = 1.0) -> pd.Series:
    """Give the lesser of each parameter's effective sizes, where the tails need only a share."""
    return (summary[["ess_bulk", "ess_tail"]] / [1, tail_share]).fillna(0).min(axis=1)


def ess_diagnostics(
    summary: pd.DataFrame, remedy: str, tail_share: float = 1.0
) -> Iterator[Notice]:
    """Turn a poor effective sample size into a warning."""
    ess = effective_sizes(summary, tail_share)
    if (ess < LEAST_ESS).any():
        worst = summary.loc[ess.idxmin()]
        yield Notice(
            "few_draws",
            f"Too few effective draws for {ess.idxmin()}: {worst['ess_bulk']:.0f} in the bulk and "
            f"{worst['ess_tail']:.0f} in the tails, where {LEAST_ESS} and "
            f"{tail_share * LEAST_ESS:.0f} are needed. {remedy}",
            parameter=ess.idxmin(),
            ess=ess.min(),
        )


def figures_of(draws: np.ndarray, tails: tuple[float, float]) -> dict[str, np.ndarray]:
    """Give the mean with its error, the sd and an interval, of draws along the first axis."""
    lower, upper = np.quantile(draws, tails, axis=0)
    mean = draws.mean(axis=0)
    sd = draws.std(axis=0)
    return {"mean": mean, "mcse_mean": mean_error(draws), "sd": sd, "lower": lower, "upper": upper}


def mean_error(draws: np.ndarray) -> np.ndarray:
    """Estimate the Monte Carlo error of a mean over the first axis, from means of batches."""
    batches = np.array_split(draws, min(_BATCHES, len(draws)))
    return np.std([batch.mean(axis=0) for batch in batches], axis=0, ddof=1) / len(batches) ** 0.5
