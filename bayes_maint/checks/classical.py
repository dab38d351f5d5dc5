"""Tests whose p-values come from tables: for a trend, and Liu's u-pooling."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from bayes_maint.checks.bootstrap import point_estimate, posed_and_draws
from bayes_maint.checks.residuals import Residuals
from bayes_maint.errors import FitError, generator
from bayes_maint.history.table import History
from bayes_maint.history.timeline import CORRECTIVE, run_starts
from bayes_maint.inference.result import Fit
from bayes_maint.model import RepairModel, require_history
from bayes_maint.process.arrays import NUMPY


def trend_tests(history: History) -> pd.DataFrame:
    """Test for a trend in the failure rate, with no model of repair.

    Each system is timed by its own watched time and may have its own rate. A failure that ends
    the watching is not counted. PMs are ignored, so a trend within PM cycles can go unseen.

    Parameters
    ----------
    history : History

    Returns
    -------
    pandas.DataFrame
        For ``laplace`` and ``mil_hdbk_189``, against a Poisson process, and ``lewis_robinson``,
        against any renewal process: the ``value``, the two-sided ``p_value``, and the
        ``direction`` in which the rate seems to move.

    Raises
    ------
    FitError
        If there are too few failures.
    """
    timeline = require_history(history)._timeline
    clock = NUMPY.recur(1.0 - run_starts(timeline.system), timeline.length * timeline.watched)
    inside = timeline.failure & timeline.bears
    if inside.sum() < 2:
        raise FitError("A trend test needs at least two failures that do not end the watching.")
    time, end = clock[inside], clock[timeline.last_watched[timeline.system[inside]]]
    gaps = np.diff(clock[timeline.failure], prepend=0.0)
    gaps = np.where(run_starts(timeline.system[timeline.failure]), clock[timeline.failure], gaps)

    laplace = (time - end / 2).sum() / np.sqrt((end**2).sum() / 12)
    with np.errstate(divide="ignore", invalid="ignore"):
        robinson = laplace / stats.variation(gaps, ddof=1)
    military = 2 * np.log(end / time).sum()
    rising = {
        "laplace": (laplace, stats.norm.sf(laplace), stats.norm.cdf(laplace)),
        "lewis_robinson": (robinson, stats.norm.sf(robinson), stats.norm.cdf(robinson)),
        "mil_hdbk_189": (
            military,
            *(f(military, 2 * len(time)) for f in (stats.chi2.cdf, stats.chi2.sf)),
        ),
    }
    rows = {
        name: (value, 2 * min(up, down), "rising" if up < down else "falling")
        for name, (value, up, down) in rising.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["value", "p_value", "direction"])
    return table.dropna().rename_axis("test")


def u_pooling(
    model: RepairModel | Fit,
    history: History | None = None,
    *,
    random_seed: int | np.random.Generator | None = 0,
) -> pd.Series:
    """Run the u-pooling test of Liu, Huang and Zhang (2012), which is not calibrated.

    It times each failure from the last failure or PM, drops the censored stretches, and takes the
    p-value from Kolmogorov's table although the parameters were estimated. It is here to compare
    with the paper; decide by `bootstrap_gof`.

    Parameters
    ----------
    model : RepairModel or Fit
    history : History
        Not needed with a fit.
    random_seed : int or numpy.random.Generator, default 0

    Returns
    -------
    pandas.Series
        Kolmogorov's distance ``value``, and the ``uncalibrated_p_value``.
    """
    (posed, draws), rng = posed_and_draws(model, history), generator(random_seed)
    timeline = posed.history._timeline
    values = {name: np.float64(x) for name, x in point_estimate(posed, draws, rng).items()}
    residuals = Residuals.of(posed.process, timeline, 1, values, rng)
    by_row = np.zeros(len(timeline.time))
    by_row[residuals.route.rows] = residuals.by_row
    restarts = run_starts(timeline.system) | np.roll(timeline.action >= CORRECTIVE, 1)
    test = stats.kstest(NUMPY.recur(1.0 - restarts, by_row)[timeline.failure], "expon")
    return pd.Series(
        {"value": test.statistic, "uncalibrated_p_value": test.pvalue}, name="u-pooling"
    )
