"""Sharing the work of a comparison out, so that it follows the models' probability."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_maint.checks.bootstrap import run_bootstrap
from bayes_maint.errors import (
    FitError,
    InferenceWarning,
    follow_up,
    generator,
    seed_from,
)
from bayes_maint.history.table import History
from bayes_maint.inference.estimate import ROUGH_DRAWS, Pilot
from bayes_maint.inference.evidence import Evidence, integrate, run_pilot
from bayes_maint.inference.result import amended, posterior_of
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice, category_of
from bayes_maint.parallel import Workers, run_tasks
from bayes_maint.progress import announce
from bayes_maint.selection.candidates import Candidates, seconds_a_draw
from bayes_maint.spec.repair_model import RepairModel

HOPELESS = 1e-4
"""Ten models so improbable are still left out of every forecast, and show as 0.000."""
MINOR = 0.02
"""A model with less moves no probability by a point, even if its evidence is rough."""
LEADING = 0.3
"""Among the default set's dozens, a model gets draws in proportion to its probability up to this.

It then has several draws for each future that a forecast takes from it.
"""
_UNSEEN = 1e-3  # A model with less shows as 0.000 or 0.001, and keeps the figures of its pilot run.
_PILOT_DRAWS = 700  # A pilot run costs about as much as so many.
_REPLICATES = 1000  # In screening; a p-value near 0.05 is then good to 0.007.


class Outcome(NamedTuple):
    """A model's evidence or why it has none, its p-value if it was screened, and warnings."""

    result: Evidence | str
    p_value: float
    warnings: list[Notice]


@dataclass(frozen=True)
class Effort:
    """The arguments of `compare` that say what work to do, and where."""

    history: History
    candidates: Candidates
    seed: int
    draws: int
    screen: float | None
    progressbar: bool
    workers: Workers

    def pilots(self, floors: Mapping[str, float]) -> dict[str, Pilot | str]:
        """Give each model's pilot run, or why it has none. Below its floor, it is given up."""
        starts = self.candidates.starts
        tasks = {
            name: (*self._seeded[name], _PILOT_DRAWS, starts.get(name), floor)
            for name, floor in floors.items()
        }
        return self._run(functools.partial(_pilot, self.history), tasks, "Trying models")

    def assess(self, pilots: Mapping[str, Pilot | str], full_from: float) -> dict[str, Outcome]:
        """Estimate every evidence; with fewer draws where the pilots give less than `full_from`."""
        # Screening may remove the leaders, and then any model may be the best.
        most = {} if self.screen else _greatest_probabilities(pilots, self.candidates.weights)
        full_from = min(full_from, max(most.values(), default=1.0))
        wanted = {n: max(ROUGH_DRAWS, self.draws * most.get(n, 1.0) / full_from) for n in pilots}
        draws = {
            name: 4 * math.ceil(x / 4) if x < self.draws else self.draws
            for name, x in wanted.items()
        }
        draws |= {name: 0 for name, p in most.items() if p < min(_UNSEEN, full_from / 10)}
        tasks = {name: (*self._seeded[name], draws[name], x) for name, x in pilots.items()}
        work = functools.partial(_assess, self.history, self.screen is not None)
        outcomes = self._run(work, tasks, "Fitting models")
        for name in (name for name in pilots if draws[name] < self.draws):
            outcomes[name] = _as_rough(outcomes[name], draws[name] or ROUGH_DRAWS, most[name])
        return outcomes

    @functools.cached_property
    def _seeded(self) -> dict[str, tuple[RepairModel, int]]:
        models = self.candidates.models
        seeds = map(seed_from, generator(self.seed).spawn(len(models)))
        return {
            name: (x.model, seed) for (name, x), seed in zip(models.items(), seeds, strict=True)
        }

    def _run(self, work: Callable[[Any], Any], tasks: Mapping[str, Any], label: str) -> Any:
        seconds = [task[2] * seconds_a_draw(task[0], self.history) for task in tasks.values()]
        announce(
            "The comparison", sum(seconds), "Fewer models or draws take less.", self.progressbar
        )
        names = list(map(str, tasks))
        options = (self.progressbar, self.workers)
        results = run_tasks(work, list(tasks.values()), label, *options, seconds, names)
        return dict(zip(tasks, results, strict=True))


def _greatest_probabilities(
    pilots: Mapping[str, Pilot | str], weights: pd.Series
) -> dict[str, float]:
    """Give each model's probability with three errors in its favour; none if no model has any."""
    runs = {n: x for n, x in pilots.items() if isinstance(x, Pilot)}
    with np.errstate(divide="ignore"):
        log_odds = np.array([x.log_evidence + np.log(weights[name]) for name, x in runs.items()])
    margin = np.array([3 * x.standard_error for x in runs.values()])
    if (total := np.logaddexp.reduce(log_odds - margin)) == -np.inf:
        return {}
    return dict(zip(runs, np.exp(np.minimum(log_odds + margin - total, 0.0)), strict=True))


def _pilot(
    history: History, task: tuple[RepairModel, int, int, Draws | None, float]
) -> Pilot | str:
    model, seed, _, start, floor = task
    try:
        return run_pilot(model, history, seed, start, floor)
    except (ValueError, ArithmeticError) as error:
        return str(error)


def _assess(
    history: History, screen: bool, task: tuple[RepairModel, int, int, Pilot | str]
) -> Outcome:
    model, seed, draws, pilot = task
    try:
        if isinstance(pilot, str):
            raise FitError(pilot)
        result, found = integrate(model, history, draws, seed, pilot)
    except (ValueError, ArithmeticError) as error:
        warning = Notice("not_fitted", f"Not fitted, and left out. {error}")
        return Outcome(str(error), math.nan, [warning])
    if not screen:
        return Outcome(result, math.nan, found)
    posterior = posterior_of(result.fit)
    try:
        check, more = run_bootstrap(posterior.bound, posterior.draws, _REPLICATES, follow_up(seed))
    except FitError as error:
        warning = Notice("not_screened", f"Not screened, and kept. {error}")
        return Outcome(result, math.nan, [*found, warning])
    return Outcome(result, check.p_value, [*found, *more])


def _as_rough(outcome: Outcome, draws: int, probability: float) -> Outcome:
    """Keep a lesser model's warnings with its fit, where they are too small to move an answer."""
    if isinstance(result := outcome.result, str):
        return outcome
    note = Notice(
        "rough_fit",
        f"This model is too improbable to lead its comparison, so it has only {draws:,} draws. To "
        "use it by itself, fit it with evidence(fit.model, fit.history).",
        draws=draws,
    )
    kept = [
        warning
        for warning in outcome.warnings
        if warning.code != "few_draws"
        and (probability >= MINOR or category_of(warning) is not InferenceWarning)
    ]
    fit = amended(result.fit, warnings=(*result.fit.warnings, note))
    return Outcome(replace(result, fit=fit), outcome.p_value, kept)
