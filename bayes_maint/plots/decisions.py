"""Plots of forecasts and policies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import duration, figure, per
from bayes_maint.errors import counted, require_choice
from bayes_maint.forecasting.forecasts import Forecast
from bayes_maint.plots import style
from bayes_maint.policies.advice import Advice
from bayes_maint.policies.textbook.families import BY_KIND
from bayes_maint.policies.textbook.optimum import OptimalPolicy

_QUANTITIES = {"intensity": "Failure rate", "virtual_age": "Virtual age", "mtbf": "MTBF"}


def plot_forecast(forecast: Forecast, ax: Any = None, *, most: int = 12) -> Any:
    """Draw the failures to expect of the systems most at risk, with their predictive intervals.

    Where runaway futures make the means unstable, it draws the chance of failing instead.

    Parameters
    ----------
    forecast : Forecast
        From `forecast`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    most : int, default 12
        How many systems to show.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("valve_seats")
    >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
    >>> ax = bm.plot_forecast(bm.forecast(fit, 365, progressbar=False))
    """
    style.require(forecast, Forecast)
    table = forecast.table.sort_values("rank").head(most)
    ahead = f"in the next {duration(forecast.horizon, forecast.time_unit)}"
    ax = style.prepared(
        ax, f"{'Failures' if forecast.stable else 'Chance of failing'} {ahead}", "System"
    )
    y = style.rows(ax, table.index)
    if not forecast.stable:
        ax.barh(y, 1 - table["p_no_failure"], 0.7, xerr=2 * table["p_error"], color=style.SKY)
        style.percentages(ax.xaxis)
        return ax
    ax.hlines(
        y,
        table["lower"],
        table["upper"],
        color=style.SKY,
        linewidth=3,
        label=f"{forecast.interval:.0%} interval",
    )
    ax.plot(table["expected_failures"], y, "o", color=style.BLUE, label="expected")
    ax.xaxis.get_major_locator().set_params(integer=True)
    style.legend(ax)
    return ax


def plot_intensity(curves: pd.DataFrame, quantity: str = "intensity", ax: Any = None) -> Any:
    """Draw a curve of `intensity_curves`, with its band.

    Parameters
    ----------
    curves : pandas.DataFrame
        From `intensity_curves`.
    quantity : {"intensity", "virtual_age", "mtbf"}, default "intensity"
        The curve to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("liu_five_systems")
    >>> fit = bm.evidence(bm.catalog["liu1"], history, draws=1000, random_seed=0).fit
    >>> ax = bm.plot_intensity(bm.intensity_curves(fit, history.systems[0]), "virtual_age")
    """
    style.require(curves, pd.DataFrame)
    require_choice("quantity", quantity, _QUANTITIES)
    unit = curves.attrs.get("time_unit")
    own_unit = per(unit) if quantity == "intensity" else unit
    ax = style.prepared(
        ax, style.in_unit("Age", unit), style.in_unit(_QUANTITIES[quantity], own_unit)
    )
    lower, upper = curves[f"{quantity}_lower"], curves[f"{quantity}_upper"]
    style.band(ax, curves.index, lower, upper, f"{curves.attrs.get('interval', 0.9):.0%} interval")
    ax.plot(curves.index, curves[quantity], color=style.BLUE, linewidth=1.2, label="median")
    if curves["future"].nunique() == 2:
        ax.axvline(
            curves.index[~curves["future"]].max(), color=style.INK, linestyle=":", label="today"
        )
    # Just after a renewal the intensity or its inverse may be unbounded.
    top = np.quantile(upper[np.isfinite(upper)], 0.75 if quantity == "mtbf" else 0.98)
    ax.set(xlim=(0, curves.index.max()), ylim=(0, 1.25 * top or None))
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    style.legend(ax)
    return ax


def plot_costs(policy: Advice | OptimalPolicy, ax: Any = None) -> Any:
    """Draw how advice depends on the cost of a failure, or a policy's cost on its setting.

    Parameters
    ----------
    policy : Advice or OptimalPolicy
        From `advise`, or from `optimize_policy`, for which the best numbers of cycles are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> model = bm.RepairModel(bm.Weibull(100, 2), preventive=bm.Perfect())
    >>> ax = bm.plot_costs(bm.optimize_policy(model, bm.Costs(1, 0.3), progressbar=False))
    """
    style.require(policy, Advice, OptimalPolicy)
    if isinstance(policy, Advice):
        return _plot_savings(policy, ax)
    chosen = policy.policy
    surface = policy.surface
    unit = policy.time_unit
    along, best, label = _axis(policy)
    ax = style.prepared(ax, label, f"Cost {per(unit)}")
    curves = [("mean", surface)]
    if BY_KIND[policy.kind].may_do_pm and len(surface):
        least = surface.groupby("cycles")["cost_rate"].min().sort_values().index
        shown = sorted(least, key=lambda n: n != chosen.cycles)[:3]
        curves = [(_pms(n), surface[surface["cycles"] == n]) for n in shown]
    for (name, own), colour, dashes in zip(
        curves, (style.BLUE, style.ORANGE, style.GREEN), ("-", "--", "-."), strict=False
    ):
        ax.plot(own[along], own["cost_rate"], dashes, color=colour, label=name)
    own = curves[0][1]
    style.band(ax, own[along], own["lower"], own["upper"], "90%")
    if policy.pays:
        ax.plot(best, policy.cost_rate, "o", color=style.INK, label="chosen")
    elif surface.attrs.get("horizon") == policy.horizon:
        # On another basis than the curves', this line would invite a false comparison.
        ax.axhline(policy.cost_rate, color=style.INK, linestyle=":", label="no work")
    top = max(2 * min(policy.cost_rate, policy.upper), 1.15 * policy.upper)
    top = top if np.isfinite(top) else 3 * policy.lower
    top = top if policy.pays else max(top, 2 * surface["cost_rate"].min())
    seen = np.concatenate([x[along][x["cost_rate"] < top] for _, x in curves])
    right = min(seen.max(initial=0) * 1.1, 3 * best if policy.pays else np.inf)
    ax.set(xlim=(0, right or None), ylim=(0, top))
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    style.legend(ax, 3)
    return ax


def _plot_savings(advice: Advice, ax: Any) -> Any:
    """Draw the saving against the cost of a failure, with the range in which the advice holds."""
    table = advice.by_repair_cost
    change = "the change" if advice.changes else "the best change"
    ax = style.prepared(ax, "Cost of a failure", f"Saving by {change}")
    ax.set_xscale("log")
    ax.axvspan(*advice.repair_cost_range, color=style.GREEN, alpha=0.15, label="advice holds")
    style.band(ax, table.index, table["lower"], table["upper"], "90%")
    ax.plot(table.index, table["saving"], color=style.BLUE, label="median")
    given = table.index[len(table) // 2]
    ax.axvline(given, color=style.INK, linestyle=":", label="given")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    # A loss has no bound, and would flatten the savings.
    top = max(1.1 * table["upper"].max(), 0.05)
    bottom = max(min(1.1 * table["lower"].min(), -0.05), -max(top, 0.25))
    ax.set(xlim=(table.index[0], table.index[-1]), ylim=(bottom, top))
    ax.set_xticks(np.geomspace(table.index[0], table.index[-1], 7))
    ax.set_xticks([], minor=True)
    ax.xaxis.set_major_formatter(lambda value, _: figure(value, 3))
    style.percentages(ax.yaxis)
    style.legend(ax, 4)
    return ax


def _pms(cycles: float) -> str:
    if cycles == np.inf:
        return "PM without end"
    return counted(int(cycles) - 1, "PM") if cycles > 1 else "no PM"


def _axis(policy: OptimalPolicy) -> tuple[str, float, str]:
    """Give the surface's column to plot against, the chosen value in it, and the axis's label."""
    chosen = policy.policy
    family = BY_KIND[policy.kind]
    along, unit = family.axis(policy.time_unit)
    if isinstance(chosen.interval, tuple):
        return along, chosen.interval[0], style.in_unit("First interval", unit)
    only_replaces = family.by_the_clock and policy.surface["cycles"].max() <= 1
    label = "Age at replacement" if only_replaces else family.label
    best = chosen.failures if along == "cycles" else family.setting_of(chosen)
    return along, best or np.inf, f"{label} ({unit})" if unit else label
