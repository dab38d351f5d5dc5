"""The tables that the terminal and the page share, as columns of text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from bayes_maint.checks.goodness_of_fit import FitCheck
from bayes_maint.display import figure, percent, rounded
from bayes_maint.forecasting.forecasts import Forecast
from bayes_maint.history.table import UNTYPED_PM
from bayes_maint.inference.loo import left_out_unit
from bayes_maint.inference.result import Fit
from bayes_maint.policies.advice import Advice
from bayes_maint.policies.costs import Costs, pm_in_words
from bayes_maint.policies.plans import MaintenancePlan
from bayes_maint.policies.textbook.families import BY_KIND, FAILURES
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.selection.comparison import Comparison, keys_of
from bayes_maint.spec.keys import Key, human_name, plain_name

Columns: TypeAlias = dict[str, list[str]]
OF_WORDS = ("model", "code name", "prior", "failure rate")
"""The columns that are set to the left."""
_POOLED = 1.002  # Leaving out the negligible models raises a probability by half as much.
_LEVELS_AT_AN_END = 15  # As in the forest plot.
_MOST_MODELS = 10  # Those beyond are too improbable to sway a policy.


def ranking(comparison: Comparison) -> Columns:
    """Tabulate the probabilities and LOO."""
    table = comparison.table
    loo = [
        "n/a"
        if math.isnan(row.elpd_diff)
        else f"{row.elpd_diff:.1f} ± {row.elpd_diff_error:.1f}"
        + (" ?" if not row.loo_reliable else "")
        for row in table.itertuples()
    ]
    return {
        "model": _names(table.index, comparison),
        "probability": with_errors(table["probability"], table["probability_error"]),
        "log evidence": with_errors(table["log_evidence"], table["standard_error"]),
        "LOO vs best": loo,
        "code name": list(map(str, table.index)),
    }


def ranking_notes(comparison: Comparison) -> list[str]:
    """Explain the ranking's signs."""
    notes = [
        "± is the Monte Carlo error; for LOO, which leaves out one "
        f"{left_out_unit(comparison.history)} at a time, the sampling error."
    ]
    if any(key.changes for key in keys_of(comparison).values()):
        notes.append("-m takes a code name up to its +; --frailty and the like add the rest.")
    if not comparison.table["loo_reliable"].all():
        notes.append("? marks a LOO that one record sways too much; go by the probability.")
    return notes


def sensitivity(table: pd.DataFrame, comparison: Comparison) -> Columns:
    """Tabulate the probabilities under other priors, for the models that have any."""
    table = table[table[["narrower", "as_given", "wider"]].max(axis=1) >= 0.005]
    return {
        "model": _names(table.index, comparison),
        "half as wide": with_errors(table["narrower"], table["narrower_error"], 2),
        "as given": [f"{p:.2f}" for p in table["as_given"]],
        "twice as wide": with_errors(table["wider"], table["wider_error"], 2),
    }


def estimates(table: pd.DataFrame, heading: str) -> Columns:
    """Tabulate posterior means and intervals."""
    return {
        heading: list(map(str, table.index)),
        "mean": [figure(x) for x in table["mean"]],
        "MC error": [figure(x, 2) for x in table["mcse_mean"]],
        "sd": [figure(x, 3) for x in table["sd"]],
        "90% interval": _ranges(table["lower"], table["upper"]),
    }


def parameters(fit: Fit) -> Columns:
    """Tabulate a fit's posterior beside its priors."""
    summary = fit.summary()
    priors = {name: repr(prior) for name, prior in fit.priors.items()}
    return estimates(summary, "parameter") | {"prior": [priors.get(n, "") for n in summary.index]}


def levels(table: pd.DataFrame) -> Columns:
    """Tabulate one parameter's levels; of many, those at either end."""
    table = table.sort_values("median", ascending=False)
    if len(table) > 2 * _LEVELS_AT_AN_END:
        table = pd.concat([table.head(_LEVELS_AT_AN_END), table.tail(_LEVELS_AT_AN_END)])
    return {
        table["column"].iloc[0]: list(table.index),
        "records": [f"{x:,}" for x in table["count"]],
        "median": [figure(x, 3) for x in table["median"]],
        "90% interval": _ranges(table["lower"], table["upper"]),
        "above the others": [percent(p) for p in table["p_above"]],
    }


def goodness(check: FitCheck) -> Columns:
    """Set the two kinds of p-value side by side."""
    table = check.table
    return {
        "statistic": list(table.index),
        "value": ["" if math.isnan(x) else figure(x, 3) for x in table["value"]],
        "bootstrap p": with_errors(table["bootstrap_p"], table["bootstrap_error"]),
        "predictive p": with_errors(table["predictive_p"], table["predictive_error"]),
    }


def trend(table: pd.DataFrame) -> Columns:
    """Tabulate the trend tests."""
    return {
        "test": list(table.index),
        "value": [figure(x) for x in table["value"]],
        "p": [f"{p:.3f}" if p >= 0.001 else "<0.001" for p in table["p_value"]],
        "failure rate": [
            r.direction if r.p_value <= 0.05 else "no clear trend" for r in table.itertuples()
        ],
    }


def outlook(forecast: Forecast, most: int | None, errors: bool = True) -> Columns:
    """Tabulate the systems most at risk, then the fleet and a new system."""
    table = forecast.table.sort_values("rank")[:most]
    totals = [forecast.fleet.rename("all systems")] if len(forecast.table) > 1 else []
    table = pd.concat([table, pd.DataFrame([*totals, forecast.new_system.rename("a new system")])])
    centre = (
        {"failures": _failures(table, 2, errors)}
        if forecast.stable
        else {"median": [figure(x) for x in table["median"]]}
    )
    return {
        "system": list(map(str, table.index)),
        **centre,
        f"{forecast.interval:.0%} interval": _ranges(table["lower"], table["upper"]),
        "chance of failing": [percent(1 - p) for p in table["p_no_failure"]],
        _in_unit("median wait", forecast.time_unit): [
            figure(x, 3) if x < math.inf else "very long" for x in table["next_median"]
        ],
        "MTBF": [rounded(x) if x < math.inf else "" for x in table["mtbf"]],
        **({"meets target": list(map(percent, table["p_target"]))} if "p_target" in table else {}),
    }


def practice(advice: Advice) -> Columns:
    """Set the present practice beside the advised one."""
    names = list(advice.current | advice.changes)

    def values(entries: Mapping[str, float]) -> list[str]:
        found = (entries.get(name, math.inf) for name in names)
        return [figure(x, 3) if x < math.inf else "never" for x in found]

    return {
        _in_unit("interval or limit", advice.time_unit): names,
        "today": values(advice.current),
        "advised": values(advice.current | advice.changes),
    }


def costs_in_words(costs: Costs) -> str:
    """List the costs that were used."""
    pms = costs.pm if isinstance(costs.pm, Mapping) else {UNTYPED_PM: costs.pm}
    others = {pm_in_words(name): x for name, x in pms.items()} | {"replacement": costs.replacement}
    parts = [f", a {name} {figure(x)}" for name, x in others.items() if x is not None]
    return f"A repair costs {figure(costs.repair)}{''.join(parts)}."


def own_optima(policy: OptimalPolicy, comparison: Comparison) -> Columns:
    """Tabulate what each model would choose, and what trusting it would cost."""
    table = policy.by_model.head(_MOST_MODELS)
    family = BY_KIND[policy.kind]
    by_count = family is FAILURES
    settings = [
        "none"
        if r.setting == math.inf
        else ("≥ " if r.at_edge and (by_count or r.cycles == 1) else "")
        + figure(r.cycles if by_count else r.setting, 3)
        for r in table.itertuples()
    ]
    pms = [
        "no end" if n == math.inf else ("≥ " if at_edge and n > 1 else "") + f"{n - 1:.0f}"
        for n, at_edge in zip(table["cycles"], table["at_edge"], strict=True)
    ]
    pooled = table["probability"] > _POOLED * comparison.table["probability"][table.index]
    models = {name: (key, comparison.fits[name].model) for name, key in keys_of(comparison).items()}
    names = [
        f"{plain_name(*models[name])} (several forms)" if is_pooled else human_name(*models[name])
        for name, is_pooled in pooled.items()
    ]
    return {
        "model": names,
        "probability": [percent(p) for p in table["probability"]],
        "interval" if family.by_the_clock else family.kind.replace("_", " "): settings,
        **({"PMs": pms} if family.may_do_pm else {}),
        "regret": _shares(table["regret"] / policy.cost_rate),
        "loss": _shares(table["loss"] / table["cost_rate"]),
    }


def next_actions(plan: MaintenancePlan, most: int | None, errors: bool = True) -> Columns:
    """Tabulate the systems whose work is due first."""
    table = plan.table.sort_values(["due_in", "delay_cost"], ascending=[True, False])[:most]
    columns = {
        "system": list(map(str, table.index)),
        "age": [figure(x, 3) for x in table["age"]],
        "action": [x.replace("pm", "PM") for x in table["action"]],
        "due in": [
            {math.inf: "", 0: "now"}.get(
                r.due_in,
                figure(r.due_in, 3)
                + (f" ± {figure(r.due_error, 2)}" if errors and not r.deferred else ""),
            )
            for r in table.itertuples()
        ],
    }
    if "pm_type" in table:
        columns["type"] = list(table["pm_type"])
    if "due_date" in table:
        columns["date"] = list(table["due_date"].dt.strftime("%Y-%m-%d").fillna(""))
    if table["deferred"].any():
        columns["deferred by"] = [figure(x, 3) for x in table["deferred"]]
    return columns | {"cost of delay": [figure(x, 2) for x in table["delay_cost"]]}


def periods(plan: MaintenancePlan, errors: bool = True) -> Columns:
    """Tabulate the fleet's work, failures and cost by period."""
    table = pd.concat([plan.by_period, plan.total.to_frame().T])
    work = {"PMs": table["pms"], "replacements": table["replacements"]}
    spans = _ranges(table["start"], table["end"])[:-1]
    return {
        _in_unit("period", plan.time_unit): [*spans, "in all"],
        **{name: [f"{x:,.0f}" for x in counts] for name, counts in work.items() if counts.any()},
        "failures": _failures(table, 1, errors),
        "90% interval": _ranges(table["lower"], table["upper"]),
        "cost": [
            figure(x, 3) + f" ± {figure(error, 2)}" * errors
            for x, error in zip(table["cost"], table["cost_mcse"], strict=True)
        ],
        "cost interval": _ranges(table["cost_lower"], table["cost_upper"]),
    }


def health(fits: Mapping[str, Fit], keys: Mapping[str, Key]) -> Columns:
    """Tabulate each sampler's diagnostics."""
    columns: Columns = {
        name: []
        for name in ("model", "sampler", "least ESS", "in the tails", "R-hat", "divergences")
    }
    for name, fit in fits.items():
        if (summary := fit.summary()).empty:
            continue
        chains = fit.sampler == "NUTS"
        row = (
            human_name(keys[name], fit.model),
            fit.sampler,
            *(f"{summary[column].min():,.0f}" for column in ("ess_bulk", "ess_tail")),
            f"{summary['r_hat'].max():.3f}" if chains else "",
            int(fit.idata.sample_stats["diverging"].sum()) if chains else "",
        )
        for cells, cell in zip(columns.values(), row, strict=True):
            cells.append(str(cell))
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def with_errors(values: Iterable[float], errors: Iterable[float], digits: int = 3) -> list[str]:
    """Round each error up, so that none reads as zero unless it is."""
    unit = 10**digits
    return [
        ""
        if math.isnan(value)
        else f"{value:,.{digits}f} ± {math.ceil(unit * error) / unit:.{digits}f}"
        for value, error in zip(values, errors, strict=True)
    ]


def count(failures: float) -> str:
    """Write an expected count, with no more digits than its interval would bear out."""
    return f"{failures:,.0f}" if failures >= 9.95 else f"{failures:.{1 if failures >= 1 else 2}f}"


def span(row: pd.Series) -> str:
    """Write the interval of a count."""
    return f"{row['lower']:,.0f} to {row['upper']:,.0f}"


def has_work(plan: MaintenancePlan) -> bool:
    """Tell whether a plan has any PM or replacement, within its horizon or after."""
    return bool((plan.table["action"] != "none").any() or plan.total[["pms", "replacements"]].any())


def plan_in_brief(plan: MaintenancePlan) -> str:
    """Name what a plan's failures assume, to set them beside the forecast's."""
    return "the plan" if plan.total[["pms", "replacements"]].any() else "no planned work"


def _failures(table: pd.DataFrame, digits: int, errors: bool) -> list[str]:
    if errors:
        return with_errors(table["expected_failures"], table["mcse"], digits)
    return [count(x) for x in table["expected_failures"]]


def _names(names: Iterable[str], comparison: Comparison) -> list[str]:
    keys = keys_of(comparison)
    return [human_name(keys[name], comparison.fits[name].model) for name in names]


def _in_unit(heading: str, unit: str | None) -> str:
    return f"{heading} ({unit})" if unit else heading


def _shares(shares: Iterable[float]) -> list[str]:
    return [f"{x:.1%}" if x < 10 else "over 1,000%" for x in shares]


def _ranges(lower: Iterable[float], upper: Iterable[float]) -> list[str]:
    return [f"{figure(a, 3)} to {figure(b, 3)}" for a, b in zip(lower, upper, strict=True)]
