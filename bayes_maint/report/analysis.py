"""The whole analysis of one history: all that the terminal, the JSON and the page show."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.checks.bootstrap import seconds_a_replicate
from bayes_maint.checks.classical import trend_tests
from bayes_maint.checks.goodness_of_fit import FitCheck, check_fit
from bayes_maint.display import duration
from bayes_maint.errors import BayesMaintWarning, FitError
from bayes_maint.forecasting.ensemble import CURRENT
from bayes_maint.forecasting.forecasts import Forecast, forecast
from bayes_maint.forecasting.futures import usual_draws
from bayes_maint.forecasting.track_record import TrackRecord, track_record
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.parallel import run_tasks
from bayes_maint.policies.advice import Advice
from bayes_maint.policies.costs import pm_in_words
from bayes_maint.policies.plans import MaintenancePlan
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.report.decisions import Decision
from bayes_maint.report.request import REPLICATES, Request
from bayes_maint.selection.comparison import Comparison, average_of, findings_of
from bayes_maint.selection.verdict import findings, rivals
from bayes_maint.spec.keys import Key, human_name, quoted_name

# By default a test of fit gets the replicates that fit in this time, but enough to reject at 5 %.
_SECONDS_A_CHECK = 4.0
_FEWEST_REPLICATES = 39
# What each part takes, roughly, to judge whether other processes would pay.
_SECONDS_A_MODEL, _SECONDS_A_ROW, _MODELS_THAT_COUNT = 0.1, 2e-4, 10
_MOST_CHECKED = 3  # Each takes seconds, and a reader takes in no more.


@dataclass(frozen=True)
class Analysis:
    """A fit or a comparison, with its checks, forecast and policy.

    Attributes
    ----------
    checks : dict of str to FitCheck
        Of the leading models.
    unchecked : dict of str to str
        Why a leading model has no check.
    plan : str
        The PM that the forecast assumes, in words.
    decision : Decision or None
        Where costs are known.
    track_record : TrackRecord or None
        Where there is a forecast, and enough data.
    sensitivity : pandas.DataFrame or None
        The comparison's to its priors, if that is asked for.
    """

    source: Fit | Comparison
    request: Request
    checks: dict[str, FitCheck]
    unchecked: dict[str, str]
    trend: pd.DataFrame | None
    forecast: Forecast | None
    plan: str
    decision: Decision | None
    track_record: TrackRecord | None
    sensitivity: pd.DataFrame | None

    @classmethod
    def of(cls, source: Fit | Comparison, request: Request) -> Analysis:
        """Do the work. Its warnings are kept in the results, not given."""
        parts: dict[str, Any] = {"policy": _decision, "checks": _checks, "forecast": forecast_for}
        parts |= {"track record": _track_record, "other priors": _sensitivity}
        # The parts share nothing but the source, and each follows from its seed.
        alone = replace(request, progressbar=False, workers=1)
        rows = len(events_of(source.history))
        models = min(len(average_of(source).fits), _MODELS_THAT_COUNT)
        seconds = [models * (_SECONDS_A_MODEL + _SECONDS_A_ROW * rows)] * len(parts)
        work = functools.partial(_part, source, alone)
        options = (request.progressbar, request.workers)
        done = run_tasks(work, list(parts.values()), "Analysing", *options, seconds, list(parts))
        decision, (checks, unchecked), (ahead, plan), record, moved = done
        try:
            trend = trend_tests(source.history)
        except FitError:
            trend = None
        results = checks, unchecked, trend, ahead, plan, decision
        return cls(source, request, *results, record, moved)

    @property
    def history(self) -> History:
        """The data."""
        return self.source.history

    @property
    def advice(self) -> Advice | None:
        """The advice, unless there are no costs or the textbook's answer was asked for."""
        return self.decision.advice if self.decision else None

    @property
    def policy(self) -> OptimalPolicy | None:
        """The textbook's answer, or the advice in its form."""
        return self.decision.policy if self.decision else None

    @property
    def fleet_plan(self) -> MaintenancePlan | None:
        """The plan that carries it out."""
        return self.decision.plan if self.decision else None

    @property
    def comparison(self) -> Comparison | None:
        """The comparison, unless there is only a fit."""
        return self.source if isinstance(self.source, Comparison) else None

    @property
    def fits(self) -> Mapping[str, Fit]:
        """The fits by name, the most probable first."""
        return average_of(self.source).fits

    @functools.cached_property
    def keys(self) -> Mapping[str, Key]:
        """Which model each of the `fits` is."""
        return average_of(self.source).keys

    @property
    def by_level(self) -> str | None:
        """The name of the most probable model in which something varies by level."""
        return next(
            (n for n, x in self.fits.items() if posterior_of(x).bound.process.poolings), None
        )

    @property
    def best(self) -> str:
        """The name of the leading model."""
        return next(iter(self.fits))

    def named(self, name: str) -> str:
        """Give a model's human name."""
        return human_name(self.keys[name], self.fits[name].model)

    def quoted(self, name: str) -> str:
        """Give it as it stands in a sentence."""
        return quoted_name(self.keys[name], self.fits[name].model)

    @functools.cached_property
    def findings(self) -> dict[str, list[str]]:
        """What the models say of the equipment, by the question that it answers."""
        comparison = self.comparison
        found = findings_of(comparison) if comparison else findings(average_of(self.source))
        return {question: lines for question, lines in found.items() if lines}

    @property
    def other_plan(self) -> MaintenancePlan | None:
        """The plan, unless it does just what the forecast assumes."""
        plan = self.fleet_plan
        if plan is None or (
            self.request.intervals != CURRENT or (self.advice and self.advice.changes)
        ):
            return plan
        # A forecast replaces no system, and goes on with the PM that a textbook policy may not do.
        differs = plan.total["replacements"] or (
            not self.advice and (plan.total["pms"] or self.history.n_pms)
        )
        return plan if differs else None


def usual_horizon(*histories: History) -> float:
    """Choose a round horizon: about a quarter of the systems' usual age."""
    ages = np.concatenate([events_of(history).exit_age for history in histories])
    return float(f"{np.median(ages[ages > 0]) / 4:.1g}")


def levels_of(fit: Fit) -> pd.DataFrame:
    """Give a fit's table of levels, which is empty if nothing varies."""
    return fit.levels() if posterior_of(fit).bound.process.poolings else pd.DataFrame()


def _part(source: Fit | Comparison, request: Request, work: Callable[..., Any]) -> Any:
    with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
        return work(source, request)


def _track_record(source: Fit | Comparison, request: Request) -> TrackRecord | None:
    return track_record(source, request.last) if request.horizon else None


def _sensitivity(source: Fit | Comparison, request: Request) -> pd.DataFrame | None:
    # A little more data hardly moves what the last analysis showed of this.
    is_wanted = request.other_priors and request.last is None
    if not (is_wanted and isinstance(source, Comparison) and len(source.table) > 1):
        return None
    return source.prior_sensitivity(progressbar=False, workers=request.workers)


def _checks(
    source: Fit | Comparison, request: Request
) -> tuple[dict[str, FitCheck], dict[str, str]]:
    fits = average_of(source).fits
    checks: dict[str, FitCheck] = {}
    unchecked = {}
    leaders = [next(iter(fits)), *(rivals(source.table) if isinstance(source, Comparison) else ())]
    # A model's twins fit much as it does, so the most probable stands for them.
    keys = average_of(source).keys
    leaders = list(pd.Series(leaders).groupby([keys[x].plain for x in leaders], sort=False).first())
    for name in leaders[:_MOST_CHECKED] if request.replicates else ():
        replicates = request.replicates
        if replicates == REPLICATES:
            affordable = int(_SECONDS_A_CHECK / seconds_a_replicate(posterior_of(fits[name]).bound))
            if checks and affordable < _FEWEST_REPLICATES:
                continue
            replicates = min(max(affordable, _FEWEST_REPLICATES), REPLICATES)
        try:
            checks[name] = check_fit(
                fits[name],
                replicates,
                progressbar=request.progressbar,
                workers=request.workers,
            )
        except FitError as error:
            unchecked[name] = str(error)
    return checks, unchecked


def forecast_for(source: Fit | Comparison, request: Request) -> tuple[Forecast | None, str]:
    """Give the forecast that is asked for, and the PM that it assumes in words."""
    if request.horizon is None:
        return None, ""
    history = source.history
    result = forecast(
        source,
        request.horizon,
        pm_interval=request.intervals,
        pm_effect=request.pm_effect,
        mtbf_target=request.mtbf_target,
        draws=usual_draws(history, request.horizon),
        progressbar=request.progressbar,
    )
    intervals = request.intervals
    if isinstance(intervals, str | None):
        return result, "This assumes that PM goes on as so far." if history.n_pms else ""
    named = intervals if isinstance(intervals, Mapping) else {"pm": intervals}
    plans = [f"{pm_in_words(n)} every {duration(x, history.time_unit)}" for n, x in named.items()]
    return result, f"This assumes {' and '.join(plans) or 'no further PM'}."


def _decision(source: Fit | Comparison, request: Request) -> Decision | None:
    return Decision.of(source, request) if request.has_costs(source.history) else None
