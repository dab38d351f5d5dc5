"""A forecast: simulated futures, their tables, and the outlook in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable, duration, figure, percent, rounded
from bayes_maint.errors import counted, require_probability
from bayes_maint.inference.summary import mean_error
from bayes_maint.notices import Notice, emit

_NOTABLE_CHANGE = 0.1  # Two MTBFs that are closer than this are not worth two figures.
_FEWEST_BEYOND = 4.5  # Futures beyond a quantile; with fewer it is mostly chance.


@dataclass(frozen=True)
class Futures:
    """By draw and system, the time to the `first` failure and the `counts` within the horizon.

    `rates` stacks two more such arrays: the failure rate now, and over the horizon. They and
    the first may have fewer draws. `stops` is the fleet's count by draw, with a stop of several
    parts taken as one, and as if no time were lost to downtime.
    """

    first: np.ndarray
    counts: np.ndarray
    stops: np.ndarray
    retired: np.ndarray
    rates: np.ndarray
    mtbf_target: float | None = None

    def pooled(self) -> Futures:
        """Take all the systems as one; its rate is the mean of those in service."""
        in_service = max(int((~self.retired).sum()), 1)
        return replace(
            self,
            first=self.first.min(axis=1, keepdims=True),
            counts=self.counts.sum(axis=1, keepdims=True),
            retired=np.array([self.retired.all()]),
            rates=self.rates.sum(axis=2, keepdims=True, dtype=float) / in_service,
        )

    def table(self, tails: tuple[float, float]) -> pd.DataFrame:
        """Summarise each system."""
        parts = [_next_failure_table(self, tails), _mtbf_table(self, tails)]
        return count_table(self.counts, tails).join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayable):
    """The failures to expect within a horizon.

    Attributes
    ----------
    table : pandas.DataFrame
        By system: its ``age`` today; ``expected_failures`` with its Monte Carlo error ``mcse``;
        the count's ``median`` and predictive interval from ``lower`` to ``upper``;
        ``p_no_failure`` with its error ``p_error``; the time to the next failure,
        ``next_median``, from ``next_lower`` to ``next_upper`` (infinite if it never comes, or
        not within 100 PM intervals of the horizon); the MTBF over the horizon, ``mtbf``, from
        ``mtbf_lower`` to ``mtbf_upper``, and the same for ``mtbf_now``; with a target, the
        probability ``p_target`` that the first meets it, and ``p_target_error``; and ``rank``, 1
        for the most failures. A retired system has no failures, and infinite times.
    fleet : pandas.Series
        The same for all systems together. Its MTBF is their operating time for each failure.
    new_system : pandas.Series
        The same for one new system, with the fleet's mean rate ratio or like any of the fleet.
    horizon : float
    interval : float
        The probability of the intervals.
    stable : bool
        False if a few runaway futures sway the means; ``rank`` then goes by the chance of failing.
    time_unit : str or None
    notes : tuple of str
    warnings : tuple of Notice
    by_mode : pandas.DataFrame or None
        For `FailureModes`: each one's count as in `fleet`, and its ``share``; and where all are
        known, its ``cost`` and ``downtime``, each with ``_mcse`` and ``_share``.
    cost, downtime, availability : pandas.Series or None
        The fleet's ``mean``, ``mcse``, ``median``, ``lower`` and ``upper``, where the log has
        such amounts. Those of single failures and planned PMs are drawn from the ones on record.
    """

    table: pd.DataFrame
    fleet: pd.Series
    new_system: pd.Series
    horizon: float
    interval: float
    stable: bool
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[Notice, ...]
    _futures: tuple[Futures, Futures] | None = None
    by_mode: pd.DataFrame | None = field(default=None, kw_only=True)
    cost: pd.Series | None = field(default=None, kw_only=True)
    downtime: pd.Series | None = field(default=None, kw_only=True)
    availability: pd.Series | None = field(default=None, kw_only=True)

    def spares(self, probability: float = 0.95) -> int:
        """Give the least stock that covers the fleet's failures with this probability.

        Parameters
        ----------
        probability : float, default 0.95
            That the stock lasts until the horizon.

        Returns
        -------
        int

        Examples
        --------
        >>> import bayes_maint as bm
        >>> model = bm.RepairModel(bm.Weibull(10, 1))
        >>> bm.forecast(model, 20, progressbar=False).spares(0.9)
        4
        """
        require_probability("probability", probability)
        total = self.draws.sum(axis=1)
        if len(total) * (1 - probability) < _FEWEST_BEYOND:
            text = f"{len(total):,} futures are too few to show so rare a shortage."
            emit(
                [
                    Notice(
                        "few_futures",
                        f"{text} Forecast with more draws, or ask for less.",
                        futures=len(total),
                    )
                ]
            )
        return int(np.quantile(total, probability, method="inverted_cdf"))

    @property
    def draws(self) -> np.ndarray:
        """The simulated counts, by draw and then by row of `table`."""
        return np.array(self._futures and self._futures[0].counts, dtype=np.int64)

    @property
    def _retired(self) -> int:
        return int(self._futures[0].retired.sum()) if self._futures else 0

    @property
    def outlook(self) -> str:
        """The forecast in plain words."""
        amounts = (
            f"Expect {'an' if name[0] == 'a' else 'a'} {name} of {amount}."
            for name, amount in amounts_of(self).items()
        )
        return " ".join(filter(None, [self._failures_in_words(), mtbf_in_words(self), *amounts]))

    def _failures_in_words(self) -> str:
        fleet = self.fleet
        worst = self.table.loc[self.table["rank"].idxmin()]
        count = f"{figure(fleet['expected_failures'], 3)} failures"
        count = count if self.stable else f"a median of {counted(int(fleet['median']), 'failure')}"
        text = (
            f"In the next {duration(self.horizon, self.time_unit)}, expect {count} "
            f"({self.interval:.0%} interval {fleet['lower']:,.0f} to {fleet['upper']:,.0f})"
        )
        if not (in_service := len(self.table) - self._retired):
            return "Every system is retired, so there are no failures to expect."
        if len(self.table) == 1:
            return f"{text}; the chance of none is {percent(fleet['p_no_failure'])}."
        risk, error = ("expected_failures", "mcse") if self.stable else ("p_no_failure", "p_error")
        risks = self.table.nsmallest(in_service, "rank")[risk]
        alike = int(((risks - worst[risk]).abs() <= 3 * worst[error]).sum()) - 1
        systems = counted(in_service, "system") + (" in service" if self._retired else "")
        return (
            f"{text} among the {systems}. Most at risk is system {worst.name}, "
            f"with a chance of failing of {percent(1 - worst['p_no_failure'])}"
            + (f"; {alike:,} more {'is' if alike == 1 else 'are'} level with it." if alike else ".")
        )

    def _parts(self) -> list[Any]:
        ranked = self.table.sort_values("rank")
        modes = [] if self.by_mode is None else [self.by_mode]
        return ["Forecast", self.outlook, *modes, ranked, *self.notes, *self.warnings]


def mtbf_in_words(forecast: Forecast) -> str:
    """Give the fleet's MTBF over the horizon and now, and the chance that it meets any target."""
    fleet = forecast.fleet
    if not np.isfinite(fleet.get("mtbf_upper", np.inf)):
        return ""
    text = (
        f"A system's MTBF over that time is {duration(fleet['mtbf'], forecast.time_unit)} "
        f"({rounded(fleet['mtbf_lower'])} to {rounded(fleet['mtbf_upper'])})"
    )
    if np.isfinite(now := fleet["mtbf_now"]) and abs(now / fleet["mtbf"] - 1) > _NOTABLE_CHANGE:
        text += f", and at present {rounded(now)}"
    if forecast._futures and (target := forecast._futures[0].mtbf_target):
        chance = percent(fleet["p_target"])
        text += f". The probability that it meets the target of {figure(target)} is {chance}"
    return f"{text}."


def amounts_of(forecast: Forecast) -> dict[str, str]:
    """Give the cost, the downtime and the availability with their intervals, where known."""
    found = {}
    for name in ("cost", "downtime", "availability"):
        if (own := getattr(forecast, name)) is not None:
            mean, lower, upper = (
                f"{x:.2%}" if name == "availability" else figure(x, 3)
                for x in own[["mean", "lower", "upper"]]
            )
            unit = f" {own.attrs['unit']}" if own.attrs.get("unit") else ""
            found[name] = f"{mean}{unit} ({lower} to {upper})"
    return found


def ranked(table: pd.DataFrame, stable: bool, retired: np.ndarray) -> pd.DataFrame:
    """Rank the systems by their expected failures, or if unstable by the chance of one."""
    risk = table["expected_failures"] if stable else 1 - table["p_no_failure"]
    return table.assign(
        rank=risk.mask(retired, -1.0).rank(ascending=False, method="first").astype(int)
    )


def count_table(counts: np.ndarray, tails: tuple[float, float]) -> pd.DataFrame:
    """Summarise counts that are laid out by draw and system."""
    median, lower, upper = np.quantile(counts, [0.5, *tails], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "expected_failures": counts.mean(axis=0),
            "mcse": mean_error(counts),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
    )


def _next_failure_table(futures: Futures, tails: tuple[float, float]) -> pd.DataFrame:
    median, lower, upper = np.quantile(futures.first, [0.5, *tails], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "p_no_failure": (futures.counts == 0).mean(axis=0),
            "p_error": mean_error(futures.counts == 0),
            "next_median": median,
            "next_lower": lower,
            "next_upper": upper,
        }
    )


@np.errstate(divide="ignore", over="ignore")
def _mtbf_table(futures: Futures, tails: tuple[float, float]) -> pd.DataFrame:
    now, ahead = futures.rates
    columns: dict[str, np.ndarray] = {}
    for name, rate in (("mtbf", ahead), ("mtbf_now", now)):
        rates = np.quantile(rate, [0.5, *reversed(tails)], axis=0, method="inverted_cdf")
        names = name, f"{name}_lower", f"{name}_upper"
        columns |= dict(zip(names, 1 / rates.astype(float), strict=True))
    if futures.mtbf_target:
        is_met = ahead <= 1 / futures.mtbf_target
        columns |= {"p_target": is_met.mean(axis=0), "p_target_error": mean_error(is_met)}
    return pd.DataFrame(columns)
