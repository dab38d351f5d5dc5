"""Nelson's nonparametric estimate of the mean cumulative number of failures."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayes_maint.history.event_table import EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.spec.repair_model import require_history

_MOST_AGES = 500  # The robust error costs a pass for each, and no plot shows more.


def mean_cumulative_function(history: History, interval: float = 0.9) -> pd.DataFrame:
    """Estimate the mean number of failures of a system by each age, with no model.

    Only the systems that were watched at an age count there, so late starts and gaps are honoured.

    Parameters
    ----------
    history : History
    interval : float, default 0.9
        The probability of the pointwise interval, which is normal on the log scale.

    Returns
    -------
    pandas.DataFrame
        By ``age`` of failure (at most 500, evenly spread): ``mean``, ``standard_error``,
        ``lower``, ``upper`` and the systems ``at_risk``. The error is Lawless and Nadeau's robust
        one; with under five systems, which cannot show their own spread, it is Poisson's.
    """
    events = events_of(require_history(history))
    z = special.ndtri(tail_probabilities(interval)[1])
    times, system, at_risk = _failures(events)
    ages = np.unique(times)
    ages = ages[
        np.unique(np.linspace(0, len(ages) - 1, min(len(ages), _MOST_AGES)).round().astype(int))
    ]
    reached = np.searchsorted(times, ages, side="right")
    mean, squares = (np.append(0.0, np.cumsum(at_risk**-power)) for power in (1.0, 2.0))
    variance = squares[reached]
    if (events.last_at_risk >= 0).sum() >= 5:
        rows = events.at_risk
        begin, end = (np.searchsorted(times, x[rows], "right") for x in (events.start, events.stop))
        for index, count in enumerate(reached):
            own = np.bincount(system[:count], 1 / at_risk[:count], len(history.systems))
            shared = squares[np.minimum(end, count)] - squares[np.minimum(begin, count)]
            variance[index] = (
                (own - np.bincount(events.system[rows], shared, len(own))) ** 2
            ).sum()
    mean, error = mean[reached], np.sqrt(variance)
    return pd.DataFrame(
        {
            "mean": mean,
            "standard_error": error,
            "lower": mean * np.exp(-z * error / mean),
            "upper": mean * np.exp(z * error / mean),
            "at_risk": at_risk[reached - 1].astype(int),
        },
        pd.Index(ages, name="age"),
    )


def mean_cumulative_at(events: EventTable, ages: np.ndarray) -> np.ndarray:
    """Give the estimate at these ages; NaN beyond the last that was watched."""
    times, _, at_risk = _failures(events)
    mean = np.append(0.0, np.cumsum(1 / at_risk))[np.searchsorted(times, ages, side="right")]
    return np.where(ages <= events.exit_age.max(), mean, np.nan)


def _failures(events: EventTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the failures' times in order, their systems, and the number watched at each."""
    rows = np.flatnonzero(events.failure)
    rows = rows[np.argsort(events.stop[rows])]
    times = events.stop[rows]
    begun, ended = (
        np.searchsorted(np.sort(x[events.at_risk]), times) for x in (events.start, events.stop)
    )
    return times, events.system[rows], 1.0 * (begun - ended)
