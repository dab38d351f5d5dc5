"""Forecasts of the failures to come."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.decisions import amounts, futures
from bayes_maint.decisions.ensemble import Ensemble, Source
from bayes_maint.display import Displayable, duration, figure, percent
from bayes_maint.errors import (
    AssumptionWarning,
    InferenceWarning,
    counted,
    emit,
    require_draw_count,
    require_positive,
    require_probability,
)
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import mean_error, tail_probabilities
from bayes_maint.model.effects import Effect
from bayes_maint.progress import track
from bayes_maint.simulation.design import Design, Schedule
from bayes_maint.simulation.state import SystemState

FEWEST_DRAWS = 100  # Five in each tail of a 90 % interval.
FAR = 2.0
"""How many times the greatest observed age counts as far beyond the data."""
_FEWEST_BEYOND = 4.5  # Futures beyond a quantile; with fewer it is mostly chance.
_NOTABLE = 0.05  # As much as each tail of the interval.
_MOST_CELLS = 10_000_000  # Of draws times systems: 80 MB an array.
_PM_INTERVALS_AHEAD = 100  # Each is a step, and a wait beyond so many decides nothing.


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
        not within 100 PM intervals of the horizon); and ``rank``, 1 for the most failures. A
        retired system has a row of zeros.
    fleet : pandas.Series
        The same for all systems together.
    new_system : pandas.Series
        The same for one new system, with the fleet's mean rate ratio.
    horizon : float
    interval : float
        The probability of the intervals.
    stable : bool
        False if a few runaway futures sway the means; ``rank`` then goes by the chance of failing.
    time_unit : str or None
    notes, warnings : tuple of str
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
    warnings: tuple[str, ...]
    _counts: np.ndarray | None = None
    _retired: int = 0
    cost: pd.Series | None = field(default=None, kw_only=True)
    downtime: pd.Series | None = field(default=None, kw_only=True)
    availability: pd.Series | None = field(default=None, kw_only=True)

    def spares(self, probability: float = 0.95) -> int:
        """Give the least stock that covers the fleet's failures with this probability.

        Parameters
        ----------
        probability : float, default 0.95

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
            emit([InferenceWarning(f"{text} Forecast with more draws, or ask for less.")])
        return int(np.quantile(total, probability, method="inverted_cdf"))

    @property
    def draws(self) -> np.ndarray:
        """The simulated counts, by draw and then by row of `table`."""
        return np.array(self._counts, dtype=np.int64)

    @property
    def outlook(self) -> str:
        """The forecast in plain words."""
        text = self._failures_in_words()
        for name in ("cost", "downtime", "availability"):
            if (own := getattr(self, name)) is not None:
                shown = own[["mean", "lower", "upper"]]
                mean, lower, upper = (
                    f"{x:.2%}" if name == "availability" else figure(x, 3) for x in shown
                )
                unit = f" {own.attrs['unit']}" if own.attrs.get("unit") else ""
                text += f" Expect {'an' if name[0] == 'a' else 'a'} {name} of {mean}{unit}"
                text += f" ({lower} to {upper})."
        return text

    def _failures_in_words(self) -> str:
        fleet, worst = self.fleet, self.table.loc[self.table["rank"].idxmin()]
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
        systems = counted(in_service, "system") + " in service" * bool(self._retired)
        return (
            f"{text} among the {systems}. Most at risk is system {worst.name}, "
            f"with a {percent(1 - worst['p_no_failure'])} chance of failing"
            + (f"; {alike:,} more {'is' if alike == 1 else 'are'} level with it." if alike else ".")
        )

    def _parts(self) -> list[Any]:
        ranked = self.table.sort_values("rank")
        return ["Forecast", self.outlook, ranked, *self.notes, *self.warnings]


def forecast(
    source: Source,
    horizon: float,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    pm_effect: Effect | None = None,
    interval: float = 0.9,
    draws: int = 4000,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Forecast:
    """Forecast each system from its state at its last record.

    Each simulated future takes one model by its probability, one posterior draw, and one draw of
    what is hidden in each system's past. Estimated repair effects stop compounding once a system
    has had half as many such repairs again as any in the history.

    Parameters
    ----------
    source : Fit, Comparison or RepairModel
        A model must fix every parameter, and gives the forecast of a new system.
    horizon : float
        The operating time ahead, in the history's unit.
    pm_interval : float or mapping of str to float, optional
        The planned time between PMs, or that of each type; by default there are none. The next is
        due that long after a system's last, or at once if it is overdue.
    pm_effect : effect, optional
        What a planned PM does, where the history cannot tell.
    interval : float, default 0.9
    draws : int, default 4000
        The number of futures; fewer for a fleet of thousands.
    random_seed : int or numpy.random.Generator, optional
        By default the source's own seed.
    progressbar : bool, default True

    Returns
    -------
    Forecast
    """
    require_positive("horizon", horizon)
    require_draw_count("draws", draws, FEWEST_DRAWS)
    ensemble, tails = Ensemble.of(source, pm_effect, horizon), tail_probabilities(interval)
    rng, history, intervals = (
        ensemble.generator(random_seed),
        ensemble.history,
        ensemble.intervals(pm_interval),
    )
    limit = futures.failure_limit(ensemble, horizon)

    def run(fleets: Iterable[SystemState], size: int, schedules: Mapping[int, Schedule]) -> Any:
        ahead = horizon + _PM_INTERVALS_AHEAD * min(intervals.values(), default=np.inf)
        to_horizon = Design.periodic(np.full(size, float(horizon)), schedules)
        to_failure = Design.periodic(np.full(size, ahead), schedules, 1)
        parts = [
            (
                futures.first_failures(fleet.select(np.arange(len(fleet))), to_failure, rng),
                *futures.count_failures(fleet, to_horizon, limit, rng),
            )
            for fleet in fleets
        ]
        order = ensemble.interleaving(sum(len(part[0]) for part in parts))
        first, counts, ran_away = (np.concatenate(x)[order] for x in zip(*parts, strict=True))
        return first, futures.as_parts(counts, ensemble, rng), ran_away, counts

    def tabulate(first: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
        return count_table(counts, tails).join(_next_failure_table(first, horizon, tails))

    new = (futures.fleet_of_new(m, count, rng) for m, count in ensemble.allot(draws))
    first, counts, ran_away, stops = run(
        new, 1, {code: Schedule(x, x) for code, x in intervals.items()}
    )
    new_system, ages, retired = tabulate(first, counts).iloc[0], np.zeros(1), np.full(1, False)
    names = history.systems if history else ("new",)
    if history:
        ages, retired = events_of(history).ages, events_of(history).retired
        shares = list(ensemble.allot(fleet_draws(draws, len(names))))
        today = (
            fleet
            for member, count in track(shares, len(shares), "Forecasting", progressbar)
            for fleet in futures.fleets_today(member, count, rng)
        )
        schedules = futures.schedules_from_today(ensemble, intervals)
        first, counts, ran_away, stops = run(today, len(names), schedules)
    first[:, retired], counts[:, retired], ran_away[:, retired] = np.inf, 0, False
    table = tabulate(first, counts).set_axis(pd.Index(names, name="system"))
    table.insert(0, "age", ages)
    unstable = list(_instabilities(counts, ran_away.any(axis=1), limit))
    risk = 1 - table["p_no_failure"] if unstable else table["expected_failures"]
    table["rank"] = risk.mask(retired, -1.0).rank(ascending=False, method="first").astype(int)
    fleet = tabulate(first.min(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True)).iloc[0]

    found = [*ensemble.assumptions(), *unstable, *_extrapolations(ensemble, horizon)]
    notes = ensemble.notes
    if history and history.n_pms and not intervals:
        notes += ("No further PM is assumed. Give a PM interval to plan some.",)
    if history and SIZE in events_of(history).marks:
        notes += ("The counts are of parts; each stop's number is drawn from those on record.",)
    sums: dict[str, Any] = {}
    if history:
        failures = stops[:, ~retired].sum(axis=1)
        sums, more = amounts.ahead(history, failures, schedules, horizon, tails, rng)
        notes += more
    emit(found)
    return Forecast(
        table,
        fleet.rename("fleet"),
        new_system.rename("new system"),
        float(horizon),
        interval,
        not unstable,
        ensemble.time_unit,
        notes,
        tuple(map(str, found)),
        counts,
        int(retired.sum()),
        **sums,
    )


def fleet_draws(draws: int, systems: int) -> int:
    """Limit the futures of a large fleet to what memory holds easily."""
    return min(draws, max(2 * FEWEST_DRAWS, _MOST_CELLS // systems))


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


def _next_failure_table(
    first: np.ndarray, horizon: float, tails: tuple[float, float]
) -> pd.DataFrame:
    median, lower, upper = np.quantile(first, [0.5, *tails], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "p_no_failure": (first > horizon).mean(axis=0),
            "p_error": mean_error(first > horizon),
            "next_median": median,
            "next_lower": lower,
            "next_upper": upper,
        }
    )


def rests_on_extremes(total: np.ndarray) -> bool:
    """Tell whether a few futures make most of a count's mean, so that its median should lead."""
    return bool(total.mean() > max(np.quantile(total, 0.9), 1))


def _instabilities(
    counts: np.ndarray, ran_away: np.ndarray, limit: float
) -> Iterator[InferenceWarning]:
    total = counts.sum(axis=1)
    # They matter by their share of the futures, or by their share of the mean.
    if max(ran_away.mean(), total[ran_away].sum() / max(total.sum(), 1)) > _NOTABLE:
        yield InferenceWarning(
            f"In {ran_away.sum():,} of {len(total):,} futures a system's failures ran away, and "
            f"were cut off at {limit:,.0f}. The expected failures are then only a lower bound: go "
            "by the median and the interval, or shorten the horizon."
        )
    elif rests_on_extremes(total):
        yield InferenceWarning(
            "A few extreme futures make most of the expected failures, so that figure is "
            "unstable. Go by the median and the interval, or shorten the horizon."
        )


def _extrapolations(ensemble: Ensemble, horizon: float) -> Iterator[AssumptionWarning]:
    if ensemble.history:
        events = events_of(ensemble.history)
        reached = (events.ages[~events.retired].max(initial=0) + horizon) / ensemble.horizon
        if reached > FAR:
            yield AssumptionWarning(
                f"The forecast reaches {reached:.1f} times the greatest age observed, where only "
                "the models' form speaks. Shorten the horizon for one that the data support."
            )
