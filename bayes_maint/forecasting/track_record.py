"""How an analysis's own models have forecast, beside one constant rate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_maint.display import duration, figure
from bayes_maint.errors import BayesMaintError, follow_up, seed_from
from bayes_maint.forecasting.backtests import Backtest, forecast_in_words, scored_forecast, split_at
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.estimate import ROUGH_DRAWS
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.notices import Notice
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.comparing import weigh
from bayes_maint.selection.comparison import Comparison, is_default_set
from bayes_maint.selection.default_set import CONSTANT
from bayes_maint.selection.effort import MINOR, Effort

_DRAWS = 500  # Only the total and the mean score are shown, and each tail then has 25 futures.
_MARGIN = math.log(100)  # In log odds: a model so far behind would get five of these futures.
_FEWEST_TO_COME = 9  # With fewer failures to forecast, luck decides a track record.
_FEWEST_FAILURES = 30  # In all, so that a backtest leaves that many.
_TIE = 1.05  # Scores this close change places with the cut-off.
_TAILS = 0.05, 0.95


@dataclass(frozen=True)
class TrackRecord:
    """The backtest of an analysis's own models, and that of one constant rate for all systems."""

    ours: Backtest
    constant: Backtest
    is_of_last_result: bool = False

    @property
    def tests(self) -> dict[str, Backtest]:
        """Both, by name."""
        return {"ours": self.ours, "constant": self.constant}

    @property
    def forecaster(self) -> str:
        """Who forecast, as a sentence begins."""
        if self.is_of_last_result:
            return "For the time since the last analysis, its models"
        cutoff = duration(self.ours.cutoff, self.ours.comparison.history.time_unit)
        return f"Fitted only up to the age of {cutoff}, the same models"

    @property
    def is_worse(self) -> bool:
        """Whether the constant rate scored better by system, beyond a tie and Monte Carlo error."""
        errors = (np.linalg.norm(x.table["crps_error"]) / len(x.table) for x in self.tests.values())
        return bool(self.ours.score > _TIE * self.constant.score + 2 * np.hypot(*errors))

    def in_words(self) -> str:
        """Say how both did."""
        ours = self.ours.fleet
        constant = self.constant.fleet
        ratio = self.ours.score / self.constant.score
        against = f"{ratio - 1:.0%} larger than" if self.is_worse else "about the same as"
        against = f"{1 - ratio:.0%} smaller than" if ratio < 1 / _TIE else against
        whose = "System by system, their" if len(self.ours.table) > 1 else "Their"
        count = forecast_in_words(self.ours, figure(ours["expected_failures"], 3))
        return (
            f"{self.forecaster} forecast {count} failures (90% interval "
            f"{ours['lower']:,.0f} to {ours['upper']:,.0f}) and a constant rate "
            f"{figure(constant['expected_failures'], 3)}; {ours['observed']:,.0f} came. {whose} "
            f"error was {against} the constant rate's."
        )

    def warnings(self) -> Iterator[Notice]:
        """Say plainly where the models did badly."""
        if self.is_worse:
            yield Notice(
                "backtest_worse",
                "On the last part of this history, a constant failure rate forecast better than "
                "these models did. Trust their forecast no further than that rate's.",
                ratio=self.ours.score / self.constant.score,
            )
        if not self.ours.fleet["covered"]:
            yield Notice(
                "backtest_missed",
                "On the last part of this history, the count of failures fell outside these "
                "models' 90% interval. Allow a wider margin than the forecast states.",
                **self.ours.fleet[["observed", "lower", "upper"]].astype(float),
            )


def track_record(source: Fit | Comparison, last: Comparison | None = None) -> TrackRecord | None:
    """Score the `last` result on what has come since, or else backtest the source's models.

    Give None if the history is too short for either.
    """
    history = source.history
    rng = follow_up(source.seed)
    held = _run_since(last.history, history) if last else None
    try:
        if last and held is not None:
            ours = last
            cutoff = float(events_of(last.history).ages.max())
        elif history.n_failures >= _FEWEST_FAILURES:
            before, cutoff, held = split_at(history, None)
            ours = _fitted(_candidates(source, before), before, rng)
        else:
            return None
        constant = Candidates.of([CONSTANT], ours.history, None, None, {})
        tests = [
            scored_forecast(x, history, cutoff, held, _TAILS, rng, _DRAWS)[0]
            for x in (ours, _fitted(constant, ours.history, rng))
        ]
    except BayesMaintError:
        return None
    return TrackRecord(tests[0], tests[1], is_of_last_result=ours is last)


def _run_since(before: History, now: History) -> np.ndarray | None:
    """Give the systems that have run on, unless they have had too few failures to judge by."""
    then = events_of(before)
    events = events_of(now)
    ages = pd.Series(np.where(then.retired, np.inf, then.ages), before.systems)
    since = ages.reindex(now.systems, fill_value=np.inf).to_numpy()
    is_new = events.at_risk & (events.stop > since[events.system])
    if before.pm_types != now.pm_types or events.failures[is_new].sum() < _FEWEST_TO_COME:
        return None
    return np.unique(events.system[is_new])


def _candidates(source: Fit | Comparison, before: History) -> Candidates:
    """Take a result's models. Tried first, its leader lets the hopeless ones be given up early."""
    if isinstance(source, Fit):
        return Candidates.of({"fit": source.model}, before, None, None, {})
    table = source.table
    # Random factors take most of the time, so only a leading model with them goes along.
    filtered = [name for name, fit in source.fits.items() if not posterior_of(fit).bound.is_exact]
    leading = [name for name in filtered[:1] if table["probability"][name] > MINOR]
    names = [name for name in source.fits if name not in filtered or name in leading]
    models = {name: source.fits[name].model for name in names}
    weights: Mapping[str, float] = table["prior_weight"][names].to_dict()
    candidates = Candidates.of(models, before, weights, None, {})
    return replace(candidates, is_default_set=is_default_set(source), required=names[:1] + leading)


def _fitted(candidates: Candidates, before: History, rng: np.random.Generator) -> Comparison:
    effort = Effort(before, candidates, seed_from(rng), ROUGH_DRAWS, None, False, 1)
    return weigh(effort, MINOR, loo=False, margin=_MARGIN)[0]
