"""Nelson's nonparametric estimate of the mean cumulative number of failures, or their cost."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayes_maint.errors import BayesMaintError, counted, require_choice
from bayes_maint.history.event_table import CORRECTIVE, COST, DOWNTIME, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.summary import tail_probabilities
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.repair_model import require_history

_MOST_AGES = 500  # The robust error costs a pass for each, and no plot shows more.


def mean_cumulative_function(
    history: History, interval: float = 0.9, *, of: str = "failures"
) -> pd.DataFrame:
    """Estimate a system's mean number of failures, cost or downtime by each age, with no model.

    Only the systems at risk at an age count there, so late starts and gaps are honoured.

    Parameters
    ----------
    history : History
        The failures and PMs, from `read_history`.
    interval : float, default 0.9
        The probability of the pointwise interval, which is normal on the log scale.
    of : {"failures", "cost", "downtime"}, default "failures"
        A stop counts its parts, and a counted period its failures at its end. Costs and downtimes
        are those of failures and PMs; a blank is taken at the mean of its kind, with a warning.

    Returns
    -------
    pandas.DataFrame
        By ``age`` of failure (at most 500, evenly spread): ``mean``, ``standard_error``,
        ``lower``, ``upper`` and the systems ``at_risk``. The error is Lawless and Nadeau's robust
        one; with under five systems, which cannot show their own spread, it is Poisson's.

    References
    ----------
    Nelson (1995). Confidence limits for recurrence data: applied to cost or number of product
    repairs.

    Lawless and Nadeau (1995). Some simple robust methods for the analysis of recurrent events.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> table = bm.mean_cumulative_function(bm.example_history("aircon_24"))
    >>> float(table["mean"].iloc[-1])
    24.0
    """
    require_choice("of", of, ("failures", COST, DOWNTIME))
    events = events_of(require_history(history))
    amounts = events.parts if of == "failures" else _amounts(events, of)
    return mean_cumulative_table(events, amounts, interval)


def mean_cumulative_table(events: EventTable, amounts: np.ndarray, interval: float) -> pd.DataFrame:
    """Give `mean_cumulative_function` of any amount that each row has."""
    z = special.ndtri(tail_probabilities(interval)[1])
    times, system, at_risk, steps = _steps(events, amounts)
    ages = np.unique(times)
    ages = ages[
        np.unique(np.linspace(0, len(ages) - 1, min(len(ages), _MOST_AGES)).round().astype(int))
    ]
    reached = np.searchsorted(times, ages, side="right")
    mean, squares = (np.append(0.0, np.cumsum(x)) for x in (steps, steps / at_risk))
    # A period's failures are independent of each other, whereas a stop's parts come together.
    apart = _steps(events, amounts, np.maximum(events.failures, 1))[3]
    variance = np.cumsum(steps * apart)[reached - 1]
    if (events.last_at_risk >= 0).sum() >= 5:
        rows = events.at_risk
        begin, end = (np.searchsorted(times, x[rows], "right") for x in (events.start, events.stop))
        for index, count in enumerate(reached):
            own = np.bincount(system[:count], steps[:count], events.systems)
            shared = squares[np.minimum(end, count)] - squares[np.minimum(begin, count)]
            variance[index] = (
                (own - np.bincount(events.system[rows], shared, len(own))) ** 2
            ).sum()
    mean = mean[reached]
    error = np.sqrt(variance)
    # Credits can leave a mean that has no logarithm.
    positive = mean > 0
    ratio = np.exp(np.fmin(z * error / np.where(mean > 0, mean, np.inf), 100))
    return pd.DataFrame(
        {
            "mean": mean,
            "standard_error": error,
            "lower": np.where(positive, mean / ratio, mean - z * error),
            "upper": np.where(positive, mean * ratio, mean + z * error),
            "at_risk": at_risk[reached - 1].astype(int),
        },
        pd.Index(ages, name="age"),
    )


def mean_cumulative_at(events: EventTable, ages: np.ndarray) -> np.ndarray:
    """Give the estimate at these ages; NaN beyond the last that was watched."""
    times, _, _, steps = _steps(events, events.failures)
    mean = np.append(0.0, np.cumsum(steps))[np.searchsorted(times, ages, side="right")]
    return np.where(ages <= events.exit_age.max(), mean, np.nan)


def _amounts(events: EventTable, mark: str) -> np.ndarray:
    """Give each row's cost or downtime, with blanks filled in."""
    is_work = (events.failures > 0) | (events.action > CORRECTIVE)
    amounts = pd.Series(events.marks.get(mark, np.nan), range(len(events))).where(is_work)
    if not amounts.count():
        raise BayesMaintError(
            f"The log has no {mark} of any failure or PM. Name its column, as in "
            f"columns={{'{mark}': NAME}}."
        )
    if blanks := int(is_work.sum() - amounts.count()):
        text = f"The {mark} of {counted(blanks, 'event')} is blank, and taken at its kind's mean."
        emit([Notice("missing_amounts", f"{text} Write 0 where there was none.")])
    usual = amounts.groupby(events.action).transform("mean").fillna(amounts.mean())
    return np.where(is_work, amounts.fillna(usual), 0.0)


def _steps(
    events: EventTable, amounts: np.ndarray, divisor: np.ndarray | int = 1
) -> tuple[np.ndarray, ...]:
    """Give the watched events' times in order, systems, numbers at risk, and steps of the mean."""
    # Of events at one time only the first ends an interval, and the rest are watched if it is.
    ending = np.maximum.accumulate(
        np.where(events.first | (events.length > 0), np.arange(len(events)), 0)
    )
    rows = np.flatnonzero((amounts != 0) & events.at_risk[ending])
    rows = rows[np.argsort(events.stop[rows])]
    times = events.stop[rows]
    begun, ended = (
        np.searchsorted(np.sort(x[events.at_risk]), times) for x in (events.start, events.stop)
    )
    at_risk = 1.0 * (begun - ended)
    return times, events.system[rows], at_risk, (amounts / divisor)[rows] / at_risk
