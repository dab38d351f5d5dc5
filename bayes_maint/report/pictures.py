"""Plots as images within a page, and the one picture of its first screen."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import duration
from bayes_maint.forecasting.outlook import Forecast
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import events_of
from bayes_maint.plots import style
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.tables import count, plan_in_brief, span

_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "", "savefig.dpi": 200}
_WIDTH = 4.9  # Inches: two plots side by side on a printed page.
_BARS = 40  # With more, a few thousand futures look ragged.
_MOST_MODES = 10  # The table has them all.
_PALE = "#C9D3DB"


def drawn(
    plot: Callable[..., Any],
    *arguments: Any,
    height: float = 3.2,
    width: float = _WIDTH,
    **options: Any,
) -> str:
    """Draw a plot as a data URI. As an image, its text can be nothing but text."""
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # The browser sets the text, so a glyph that Matplotlib's font lacks is no loss.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        canvas = Figure((width, height), layout="constrained")
        plot(*arguments, ax=canvas.subplots(), **options)
        canvas.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def plot_outlook(analysis: Analysis, ax: Any) -> None:
    """Draw the chance of each count of failures ahead and, below it, the same tried on the past."""
    forecast, record, plan = analysis.forecast, analysis.track_record, analysis.other_plan
    assert forecast is not None
    if record:
        canvas = ax.figure
        ax.remove()
        ax, below = canvas.subplots(2, height_ratios=[3, 2])
        canvas.get_layout_engine().set(hspace=0.12)
        past, came = record.ours, record.ours.fleet["observed"]
        title = f"Tried on the past: {span(past.fleet)} forecast"
        _futures(below, past.draws.sum(axis=1), past.fleet, title, (came, f"{came:,.0f} came"))
    mark = None
    # A plan counts stops, which do not belong on an axis of parts.
    if plan and SIZE not in events_of(analysis.history).marks:
        planned = plan.total["expected_failures"]
        mark = planned, f"{count(planned)} with {plan_in_brief(plan)}"
    title = f"The next {duration(forecast.horizon, forecast.time_unit)}: {span(forecast.fleet)}"
    _futures(ax, forecast.draws.sum(axis=1), forecast.fleet, f"{title} failures", mark)
    (below if record else ax).set_xlabel("Number of failures")


def plot_modes(forecast: Forecast, ax: Any) -> None:
    """Draw the failures to expect from each of the largest modes."""
    assert forecast.by_mode is not None
    centre = "expected_failures" if forecast.stable else "median"
    table = forecast.by_mode.nlargest(_MOST_MODES, centre)
    rows = style.rows(style.prepared(ax, "Number of failures", ""), table.index)
    ax.barh(rows, table[centre], 0.65, color=style.SKY)
    ax.hlines(rows, table["lower"], table["upper"], style.INK)
    style.plain_numbers(ax.xaxis)


def _futures(
    ax: Any, totals: np.ndarray, fleet: pd.Series, title: str, mark: tuple[float, str] | None
) -> None:
    """Draw a histogram of whole counts, with the interval in colour and one count marked."""
    lower, upper = fleet["lower"], fleet["upper"]
    # Runaway futures would squeeze all the others into one bar.
    last = max(min(np.quantile(totals, 0.995), 2 * upper), upper + 1, mark[0] if mark else 0)
    first = min(np.quantile(totals, 0.001), mark[0] if mark else math.inf)
    # Both ends of the interval then fall on edges, so the coloured bars are exactly it.
    inside = upper + 1 - lower
    bars = math.ceil(inside / math.ceil((last + 1 - first) / _BARS))
    step = math.ceil(inside / bars)
    edges = np.concatenate(
        [
            np.arange(lower, max(first - step, -1), -step)[:0:-1],
            np.linspace(lower, upper + 1, bars + 1).round(),
            np.arange(upper + 1, last + step + 1, step)[1:],
        ]
    )
    heights = np.histogram(totals, edges - 0.5)[0] / np.diff(edges)
    colours = np.where((edges[:-1] >= lower) & (edges[:-1] <= upper), style.SKY, _PALE)
    look = {"align": "edge", "edgecolor": "white", "linewidth": 0.3}
    ax.bar(edges[:-1] - 0.5, heights, np.diff(edges), color=colours, **look)
    ax.set(xlim=(-0.5, 1.03 * edges[-1]), ylim=(0, (1.35 if mark else 1.05) * heights.max()))
    if mark:
        at, is_left = mark[0], mark[0] < 0.6 * edges[-1]
        ax.axvline(at, color=style.INK, linewidth=1.5)
        where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "va": "top"}
        side = {"xytext": (4 if is_left else -4, 0), "ha": "left" if is_left else "right"}
        ax.annotate(mark[1], (at, 0.97), **where, **side)
    ax.set_title(style.literal(title, 60), loc="left", fontsize="medium", fontweight="bold")
    ax.set_yticks([])
    ax.spines[["top", "right", "left"]].set_visible(False)
    style.plain_numbers(ax.xaxis)
    ax.xaxis.get_major_locator().set_params(integer=True)
