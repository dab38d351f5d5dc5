"""Goodness-of-fit tests, calibrated by a parametric bootstrap."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.arrays import Values
from bayes_maint.checks.refits import Estimator
from bayes_maint.checks.replicates import Protocol, batches, require_failure_times
from bayes_maint.checks.residuals import Residuals
from bayes_maint.checks.statistics import (
    COMBINED,
    SHUFFLES,
    Measures,
    hints,
    measure,
    omissions,
    reasons,
    shuffles_for,
)
from bayes_maint.display import Displayable
from bayes_maint.errors import (
    FitError,
    generator,
    require_draw_count,
)
from bayes_maint.history.event_table import EventTable
from bayes_maint.history.table import History
from bayes_maint.inference.estimate import estimate
from bayes_maint.inference.maximum_likelihood import NO_LIKELIHOOD, maximise
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice, emit
from bayes_maint.parallel import Workers, run_tasks
from bayes_maint.progress import announce
from bayes_maint.spec.repair_model import RepairModel, bind

LEVEL = 0.05  # The conventional one, and that of the papers' studies.
FEWEST_REPLICATES = 19  # With fewer, no p-value can reach `LEVEL`.
_FEWEST_FAILURES = 3  # Two gaps say nothing about a distribution.
TOLERATED_LOSS = 0.05  # Losing this share of the replicates can move a p-value by `LEVEL`.
_DRAWS_FOR_A_MEDIAN = 400  # They place it within a tenth of an sd.
_SECONDS_A_CELL = 1.5e-6  # Of rows times entries of a Hessian, over a whole refit on one core.


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(Displayable):
    """Goodness-of-fit statistics, with p-values from refitted replicates.

    Attributes
    ----------
    table : pandas.DataFrame
        By statistic: its ``value``, its ``p_value``, and that one's Monte Carlo error ``p_error``.
        The value of ``combined`` is the least of the other p-values.
    left_out : dict of str to str
        The statistics that have no meaning for these data, each with the reason.
    params : dict of str to float
        The values that the replicates were drawn from.
    replicates : int
        The number that were used.
    failed : int
        The number that exploded, never ended, had no failure or could not be refitted.
    warnings : tuple of Notice
        The warnings that were given.
    """

    table: pd.DataFrame
    left_out: dict[str, str]
    params: dict[str, float]
    replicates: int
    failed: int
    warnings: tuple[Notice, ...]
    _observed: Measures
    _replicated: Measures

    @property
    def p_value(self) -> float:
        """The p-value of ``combined``, which gives the verdict."""
        return float(self.table.loc[COMBINED, "p_value"])

    @property
    def rejected(self) -> bool:
        """Whether the model is rejected at the 5 % level."""
        return self.p_value <= LEVEL

    @property
    def verdict(self) -> str:
        """The result in plain words."""
        return verdict_on(self, "the model")

    def _parts(self) -> list[Any]:
        title = f"Bootstrap goodness of fit, from {self.replicates:,} replicates"
        return [title, self.table, self.verdict, *notes_on(self), *self.warnings]


def verdict_on(test: BootstrapTest, name: str) -> str:
    """Word the result for a model of this name."""
    error = test.table.loc[COMBINED, "p_error"]
    figures = f"(combined test, p = {test.p_value:.3f} ± {math.ceil(1000 * error) / 1000:.3f})"
    close = (
        " That is close to the line: raise replicates to be sure."
        if abs(test.p_value - LEVEL) < 2 * error
        else ""
    )
    if not test.rejected:
        return f"No misfit of {name} was found {figures}.{close}"
    found = " ".join(hints(test.table["p_value"], LEVEL))
    return f"The test rejects {name} at the 5% level {figures}.{close} {found}".rstrip()


def notes_on(test: BootstrapTest) -> Iterator[str]:
    """Say which replicates and statistics were left out."""
    if test.failed:
        yield f"{test.failed} more replicates could not be drawn or refitted."
    yield from omissions(test.left_out)


def bootstrap_gof(
    model: RepairModel | Fit,
    history: History | None = None,
    replicates: int = 1000,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    workers: Workers = None,
) -> BootstrapTest:
    """Test a model's fit with eleven statistics, from one set of refitted replicates.

    Replicates are drawn at the maximum likelihood estimate, with the design of the data. With
    random factors they are drawn at the posterior median, the latents are integrated out of the
    residuals, and data and replicates alike are fitted with each factor at its mean. The steps
    of a drift or a spline, and the offsets of levels, are held at their posterior medians.

    Parameters
    ----------
    model : RepairModel or Fit
        The model to test.
    history : History
        Not needed with a fit.
    replicates : int, default 1000
        The number of histories to simulate and refit.
    pm_interval : float or mapping of str to float, optional
        The PM schedule that goes on where a replicate outlives a system whose record ends at a
        failure. By default it is inferred from the history.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        A number of processes, or a Dask client or address. By default long work uses all cores.

    Returns
    -------
    BootstrapTest

    Raises
    ------
    FitError
        If there are too few failures to test anything.

    References
    ----------
    Nezampour, Alizadeh Noughabi and Chahkandi (2025). Goodness-of-fit tests for imperfect
    maintenance models based on martingale residuals, varentropy, and probability integral
    transform.

    Zhang and Xie. An ameliorated improvement factor model for imperfect maintenance and its
    goodness of fit.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> model = bm.catalog["minimal"]
    >>> test = bm.bootstrap_gof(model, history, replicates=99, random_seed=0, progressbar=False)
    >>> bool(test.table.loc["combined", "p_value"] > 0.05)
    True
    """
    require_draw_count("replicates", replicates, FEWEST_REPLICATES)
    bound, draws = bound_and_draws(model, history)
    result, found = run_bootstrap(
        bound, draws, replicates, generator(random_seed), pm_interval, progressbar, workers
    )
    emit(found)
    return result


def bound_and_draws(
    model: RepairModel | Fit, history: History | None
) -> tuple[BoundModel, Draws | None]:
    """Take a model and a history, or a fit with its draws."""
    if isinstance(model, Fit) and (history is None or history == model.history):
        return posterior_of(model).bound, posterior_of(model).draws
    return bind(model.model if isinstance(model, Fit) else model, history), None


def point_estimate(
    bound: BoundModel, draws: Draws | None, rng: np.random.Generator
) -> dict[str, float]:
    """Give the maximum likelihood estimate or, with random effects, the posterior median."""
    if bound.is_exact and not bound.process.hierarchical:
        return maximise(bound, rng)[0].params
    draws = draws or estimate(bound, _DRAWS_FOR_A_MEDIAN, rng).draws
    return {name: np.median(x, axis=0).tolist() for name, x in draws.free.items()}


def seconds_a_replicate(bound: BoundModel) -> float:
    """Estimate roughly what one refit costs, most of which goes to second derivatives."""
    process = bound.process
    size = sum(name not in process.hierarchical for name in process.free)
    return _SECONDS_A_CELL * bound.conditional.width * math.comb(size + 2, 2)


def run_bootstrap(
    bound: BoundModel,
    draws: Draws | None,
    replicates: int,
    rng: np.random.Generator,
    pm_interval: float | Mapping[str, float] | None = None,
    progressbar: bool = False,
    workers: Workers = 1,
) -> tuple[BootstrapTest, list[Notice]]:
    """Run the test, and collect the warnings that go with it."""
    history = bound.history
    events = bound.events
    bound = bound.with_bounded_compounding()
    require_failure_times(history)
    if history.n_failures < (fewest := max(_FEWEST_FAILURES, min(len(bound.process.free) + 1, 6))):
        raise FitError(
            f"A test of this model needs at least {fewest} failures, and there are "
            f"{history.n_failures}."
        )
    protocol = Protocol.of(history, pm_interval)
    params = point_estimate(bound, draws, rng)
    at = bound.process.point(params)
    if not bound.is_exact or bound.process.hierarchical:
        at = Estimator(bound, params).fit(events, 1)[0]
    residuals = _residuals(bound, events, at, rng)
    if not residuals.sound.all():
        raise FitError(NO_LIKELIHOOD)
    observed = measure(residuals, SHUFFLES, rng)

    sizes = list(map(len, batches(replicates, len(events))))
    seconds = replicates * seconds_a_replicate(bound)
    announce("The bootstrap", seconds, "Fewer replicates take less.", progressbar)
    work = functools.partial(_replicates, bound, protocol, params)
    tasks = list(zip(sizes, rng.spawn(len(sizes)), strict=True))
    parts = [p for own in run_tasks(work, tasks, "Bootstrap", progressbar, workers) for p in own]
    used = sum(len(part.table.dropna(how="all")) for part in parts)
    if used < FEWEST_REPLICATES and used < replicates / 2:
        raise FitError(
            f"Only {used} of {replicates} replicates could be drawn and refitted: at its estimate "
            "the model explodes, or stops failing, within the design of these data."
        )
    replicated = Measures.joined(parts)
    found = [*bound.assumptions(with_priors=False), *protocol.assumed]
    if replicates - used > TOLERATED_LOSS * replicates:
        found.append(
            Notice(
                "lost_replicates",
                f"{replicates - used} of {replicates} replicates exploded, never ended, had no "
                "failure or could not be refitted. The p-values rest on the others, so take a "
                "close result with care.",
                lost=replicates - used,
                replicates=replicates,
            )
        )
    value = observed.table.iloc[0]
    result = BootstrapTest(
        _calibrated(observed, replicated),
        reasons(value.index[value.isna()]),
        params,
        used,
        replicates - used,
        tuple(found),
        observed,
        replicated,
    )
    return result, found


def _replicates(
    bound: BoundModel, protocol: Protocol, params: Values, task: tuple[int, np.random.Generator]
) -> list[Measures]:
    count, rng = task
    process = bound.process
    estimator = Estimator(bound, params)
    parts = []
    weight = bound.conditional.width / len(bound.events)
    for block in protocol.replicate(process, process.point(params, count), rng, weight):
        estimates, log_likelihood = estimator.fit(block.events, len(block.numbers))
        residuals = _residuals(bound, block.events, estimates, rng)
        parts.append(measure(residuals, shuffles_for(bound.history.n_failures), rng))
        parts[-1].table.loc[~np.isfinite(log_likelihood)] = np.nan
    return parts


def _residuals(
    bound: BoundModel, events: EventTable, draws: Draws, rng: np.random.Generator
) -> Residuals:
    process = bound.process
    residuals = Residuals.of(process, events, draws, rng)
    # The cheap estimate misses the level by an amount that hangs on the barely known variances.
    is_cheap = not bound.is_exact and process.level in process.free
    return residuals.balanced() if is_cheap else residuals


def _calibrated(observed: Measures, replicated: Measures) -> pd.DataFrame:
    """Rank the data among the replicates, by each statistic and then by their least p-value."""
    values = observed.table.iloc[0].dropna()
    everyone = Measures.joined([observed, replicated]).comparable[values.index].dropna(how="all")
    # Rounding lets values that differ only by floating-point error count as ties.
    p_values = everyone.round(9).rank(ascending=False, method="max") / everyone.count()
    ordered = np.sort(p_values.fillna(1.0).to_numpy(), axis=1)
    # Many copies share a least p-value, so the next least breaks the tie, and so on.
    first_difference = (ordered != ordered[0]).argmax(axis=1)
    as_extreme = (ordered <= ordered[0])[np.arange(len(ordered)), first_difference]
    table = pd.DataFrame({"value": values, "p_value": p_values.iloc[0], "n": everyone.count()})
    table.loc[COMBINED] = ordered[0, 0], as_extreme.mean(), len(everyone)
    table["p_error"] = np.sqrt(table["p_value"] * (1 - table["p_value"]) / table.pop("n"))
    return table.rename_axis("statistic")
