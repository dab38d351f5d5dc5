"""Posterior-predictive checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.arrays import index_in_run, run_starts
from bayes_maint.checks.bootstrap import TOLERATED_LOSS
from bayes_maint.checks.cumulative import mean_cumulative_at
from bayes_maint.checks.curves import GRID
from bayes_maint.checks.replicates import Block, Protocol, batches, require_failure_times
from bayes_maint.checks.residuals import Residuals
from bayes_maint.checks.statistics import Measures, measure, omissions, reasons, shuffles_for
from bayes_maint.deferred import Later, deferring
from bayes_maint.display import Displayable
from bayes_maint.errors import FitError, require_draw_count
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.notices import Notice, emit
from bayes_maint.progress import track

CAUTION = (
    "Posterior-predictive p-values use the data twice and lean toward 0.5: a small one is a real "
    "sign of misfit, but a middling one says little. The bootstrap's are calibrated."
)
_MOST_CELLS = 10_000_000  # All replicates are kept: about 500 MB.
FEWEST_DRAWS = 20  # With fewer, no p-value can reach 0.05.
_CURVES = 400  # Enough for a smooth 90 % band.


@deferring("idata")
@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayable):
    """The data beside replicates from the posterior.

    Attributes
    ----------
    table : pandas.DataFrame
        By statistic: its posterior mean ``value`` for the data, the ``p_value`` and that one's
        Monte Carlo error ``p_error``.
    pit : pandas.DataFrame
        For each failure, its ``system`` and ``time``, and the chance that it would have come
        sooner, given the system's past: the posterior ``mean``, its error ``mcse_mean``, and the
        ``lower`` and ``upper`` ends of a 90 % interval.
    idata : arviz.InferenceData or xarray.DataTree
        The draws that were used and, in ``posterior_predictive``, a history for each:
        ``failure_count`` by system, and ``failure_age`` and ``failure_system`` (its index in
        ``history.systems``) by failure, padded with NaN and -1.
    left_out : dict of str to str
        The statistics that have no meaning for these data, each with the reason.
    history : History
    warnings : tuple of Notice
        The warnings that were given.
    """

    table: pd.DataFrame
    pit: pd.DataFrame
    idata: Any
    left_out: dict[str, str]
    history: History
    warnings: tuple[Notice, ...]
    _observed: Measures
    _replicated: Measures
    _cumulative: pd.DataFrame

    def _parts(self) -> list[Any]:
        left_out = omissions(self.left_out)
        return ["Posterior-predictive check", self.table, CAUTION, *left_out, *self.warnings]


def predictive_check(
    fit: Fit,
    draws: int = 1000,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> PredictiveCheck:
    """Compare the data with a replicate at each posterior draw.

    The statistics are those of `bootstrap_gof`, and the counts by system and by PM cycle.

    Parameters
    ----------
    fit : Fit
        From `fit`, `evidence` or a comparison's ``fits``.
    draws : int, default 1000
        Fewer are taken where the replicates would hold over ten million events.
    pm_interval : float or mapping of str to float, optional
        As in `bootstrap_gof`.
    random_seed : int or numpy.random.Generator, optional
        By default the fit's own seed.
    progressbar : bool, default True
        Whether long work shows its progress.

    Returns
    -------
    PredictiveCheck

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
    >>> check = bm.predictive_check(fit, draws=200, progressbar=False)
    >>> len(check.pit)  # One for each failure.
    24
    """
    require_draw_count("draws", draws, FEWEST_DRAWS)
    bound = posterior_of(fit).bound.with_bounded_compounding()
    history = fit.history
    rng = posterior_of(fit).generator(random_seed)
    process = bound.process
    events = events_of(history)
    require_failure_times(history)
    if not history.n_failures:
        raise FitError("With no failures there is nothing to check.")
    draws = min(draws, max(FEWEST_DRAWS, _MOST_CELLS // bound.conditional.width))
    protocol = Protocol.of(history, pm_interval)
    some = posterior_of(fit).draws.thinned(draws)
    shuffles = shuffles_for(history.n_failures)
    ages = GRID * bound.horizon
    weight = bound.conditional.width / len(events)

    observed = []
    replicated = []
    pits = []
    blocks = []
    used = []
    parts = batches(draws, len(events))
    for batch in track(parts, len(parts), "Predictive check", progressbar):
        for block in protocol.replicate(process, some.take(batch), rng, weight):
            copies = len(block.numbers)
            own = some.take(batch[block.numbers])
            again = Residuals.of(process, block.events, own, rng)
            seen = Residuals.of(process, events.repeated(copies), own, rng)
            replicated.append(measure(again, shuffles, rng, counts=True))
            observed.append(measure(seen, shuffles, rng, counts=True))
            pits.append(-np.expm1(-seen.by_spell[seen.failed]).reshape(copies, -1))
            blocks.append(Block(replace(block.events), block.numbers))
            used += list(batch[block.numbers])
    if len(used) < FEWEST_DRAWS / 2:
        raise FitError("Nearly every replicate explodes or never ends, so the model does not fit.")

    found: list[Any] = list(protocol.assumed)
    if len(used) < (1 - TOLERATED_LOSS) * draws:
        found.append(
            Notice(
                "lost_replicates",
                f"{draws - len(used)} of {draws} replicates exploded or never ended, which the "
                "data did not. The p-values rest on the others; narrow the priors, or try another "
                "model.",
                lost=draws - len(used),
                replicates=draws,
            )
        )
    emit(found)
    data = Measures.joined(observed)
    replicates = Measures.joined(replicated)
    table = _p_values(data, replicates)
    return PredictiveCheck(
        table.dropna(),
        _pit_table(history, np.concatenate(pits)),
        Later(_as_idata, (blocks, {name: some.free[name][None, used] for name in process.free})),
        reasons(table.index[table["p_value"].isna()]),
        history,
        tuple(found),
        data,
        replicates,
        _cumulative_curves(blocks, len(history.systems), ages)
        * events.parts.sum()
        / history.n_failures,
    )


def replicated_curves(check: PredictiveCheck) -> pd.DataFrame:
    """Give the mean cumulative function of some replicates, by age and replicate."""
    return check._cumulative


def _p_values(data: Measures, replicates: Measures) -> pd.DataFrame:
    observed = data.comparable
    replicated = replicates.comparable
    defined = (observed.notna() & replicated.notna()).sum()
    p_value = ((1 + (replicated >= observed).sum()) / (1 + defined)).where(defined > 0)
    error = np.sqrt(p_value * (1 - p_value) / defined)
    table = pd.DataFrame({"value": data.table.mean(), "p_value": p_value, "p_error": error})
    return table.rename_axis("statistic")


def _pit_table(history: History, pits: np.ndarray) -> pd.DataFrame:
    events = events_of(history)
    lower, upper = np.quantile(pits, [0.05, 0.95], axis=0)
    return pd.DataFrame(
        {
            "system": np.array(history.systems, dtype=object)[events.system[events.failure]],
            "time": events.stop[events.failure],
            "mean": pits.mean(axis=0),
            "mcse_mean": mean_error(pits),
            "lower": lower,
            "upper": upper,
        }
    )


def _as_idata(check: PredictiveCheck, parts: tuple[list[Block], dict[str, np.ndarray]]) -> Any:
    from bayes_maint._compat import inference_data

    blocks, posterior = parts
    history = check.history
    size = len(history.systems)
    events = events_of(history)
    firsts = np.cumsum([0, *(len(block.numbers) for block in blocks)])
    unit = np.concatenate(
        [
            block.events.system[block.events.failure] + first * size
            for first, block in zip(firsts, blocks, strict=False)
        ]
    )
    draw, system = np.divmod(unit, size)
    index = index_in_run(run_starts(draw))
    ages = np.full((1, firsts[-1], index.max(initial=0) + 1), np.nan)
    systems = np.full(ages.shape, -1, np.int32)
    ages[0, draw, index] = np.concatenate([b.events.stop[b.events.failure] for b in blocks])
    systems[0, draw, index] = system
    counts = np.bincount(unit, minlength=firsts[-1] * size).reshape(1, -1, size)
    return inference_data(
        {
            "posterior": posterior,
            "posterior_predictive": {
                "failure_count": counts,
                "failure_age": ages,
                "failure_system": systems,
            },
            "observed_data": {
                "failure_count": np.bincount(events.system[events.failure], minlength=size)
            },
        },
        coords={"system": list(history.systems)},
        dims={
            "failure_count": ["system"],
            "failure_age": ["failure"],
            "failure_system": ["failure"],
        },
    )


def _cumulative_curves(blocks: list[Block], size: int, ages: np.ndarray) -> pd.DataFrame:
    """Give Nelson's estimate for some replicates, by age and replicate."""
    copies = [(block, number) for block in blocks for number in range(len(block.numbers))]
    curves = [
        mean_cumulative_at(block.events.of_copies(np.array([number]), size), ages)
        for block, number in copies[:: -(-len(copies) // _CURVES)]
    ]
    return pd.DataFrame(np.transpose(curves), ages)
