"""Plots as images within a page, and the one picture of its first screen."""

from __future__ import annotations

import base64
import dataclasses
import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import duration
from bayes_maint.forecasting.forecasts import totals_on_the_way
from bayes_maint.forecasting.outlook import Forecast
from bayes_maint.forecasting.track_record import TrackRecord
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import History, calendar_of, events_of
from bayes_maint.inference.result import Fit
from bayes_maint.plots import style
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.tables import span
from bayes_maint.selection.beforehand import Statement
from bayes_maint.selection.comparison import Comparison

_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "", "savefig.dpi": 200}
_WIDTH = 4.9  # Inches: two plots side by side on a printed page.
_BARS = 40  # With more, a few thousand futures look ragged.
_FAN_STEPS = 4  # Each is a forecast of its own; so few already show how the fan bends.
_MODELS = 16  # Each then stands for less of the probability than lies outside a 90 % band.
_POINTS = 500  # Of the record: about one for each pixel.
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


def sampled_models(source: Fit | Comparison) -> Fit | Comparison:
    """Take a systematic sample of a comparison's models, since each costs a picture as much."""
    if not isinstance(source, Comparison) or len(source.table) <= _MODELS:
        return source
    points = (np.arange(_MODELS) + 0.5) / _MODELS
    rows = np.searchsorted(source.table["probability"].cumsum(), points)
    rows, counts = np.unique(rows, return_counts=True)
    table = source.table.iloc[rows].assign(probability=counts / _MODELS)
    return dataclasses.replace(source, table=table, fits={x: source.fits[x] for x in table.index})


def plot_outlook(analysis: Analysis, ax: Any) -> None:
    """Draw the fleet's failures over time, running on into the forecast's fan."""
    forecast = analysis.forecast
    history = analysis.history
    request = analysis.request
    assert forecast is not None
    times, so_far = _failures_so_far(history)
    today = so_far[-1]
    ahead = forecast.horizon * np.arange(_FAN_STEPS + 1) / _FAN_STEPS
    source = sampled_models(analysis.source)
    between = totals_on_the_way(source, ahead[1:-1], request.intervals, request.pm_effect)
    totals = [np.zeros(1), *between, forecast.draws.sum(axis=1)]
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    fan = np.transpose([np.quantile(x, shares, method="inverted_cdf") for x in totals])
    fan = today + np.maximum.accumulate(fan, axis=1)

    calendar = calendar_of(history)
    label = f"Time from today ({history.time_unit})" if history.time_unit else "Time from today"
    if calendar:
        first = int(calendar.offsets.argmin())
        end = (calendar.offsets + events_of(history).ages).max()
        dates = calendar.dates(first, end + np.append(times, ahead))
        if not dates.hasnans:
            times, ahead = np.split(dates.to_numpy(), [len(times)])
            label = ""
    noun = "Failed parts" if SIZE in events_of(history).marks else "Failures"
    style.prepared(ax, label, f"{noun} so far")
    ax.step(times, so_far, where="post", color=style.INK, linewidth=1.4)
    ax.fill_between(ahead, fan[0], fan[4], color=style.SKY, alpha=0.35, linewidth=0)
    ax.fill_between(ahead, fan[1], fan[3], color=style.SKY, alpha=0.7, linewidth=0)
    ax.plot(ahead, fan[2], color=style.INK, linewidth=1.2, linestyle="--")
    ax.axvline(ahead[0], color=_PALE, linewidth=1, zorder=0)
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    style.plain_numbers(ax.yaxis)
    if label:
        style.plain_numbers(ax.xaxis)
    else:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    title = (
        f"The next {duration(forecast.horizon, forecast.time_unit)}: {span(forecast.fleet)} more"
    )
    _set_title(ax, title)


def plot_track_record(record: TrackRecord, ax: Any) -> None:
    """Draw the chance that a backtest gave each count of failures, and the count that came."""
    past = record.ours
    came = past.fleet["observed"]
    _futures(ax, past.draws.sum(axis=1), past.fleet, (came, f"{came:,.0f} came"))
    _set_title(ax, f"Tried on the past: {span(past.fleet)} forecast")
    ax.set_xlabel("Number of failures")


def _failures_so_far(history: History) -> tuple[np.ndarray, np.ndarray]:
    """Give times before today, and the failures up to each.

    Without dates, each system in service is taken to be at the end of its record today. Retired
    ones cannot then be placed, and are left out.
    """
    events = events_of(history)
    if calendar := calendar_of(history):
        origin = calendar.offsets - (calendar.offsets + events.ages).max()
        shown = events.at_risk
    else:
        origin = -events.ages
        shown = events.at_risk & ~events.retired[events.system]
    begin = (origin[events.system] + events.start)[shown].min(initial=0.0)
    moments = (origin[events.system] + events.stop)[shown]
    edges = np.linspace(begin, 0.0, _POINTS + 1)
    counts = np.histogram(np.minimum(moments, 0.0), edges, weights=events.parts[shown])[0]
    return edges, np.append(0, counts.cumsum())


def _set_title(ax: Any, title: str) -> None:
    ax.set_title(style.literal(title, 60), loc="left", fontsize="medium", fontweight="bold")


def plot_knowledge(statements: Sequence[Statement], ax: Any) -> None:
    """Draw each thing that was known beforehand above its posterior."""
    canvas = ax.figure
    ax.remove()
    colours = [style.GREY, style.SKY]
    for own, said in zip(
        canvas.subplots(len(statements), squeeze=False)[:, 0], statements, strict=True
    ):
        rows = style.rows(style.prepared(own, "", ""), ["assumed", "with the data"])
        if len(said.before) == 1:
            own.barh(rows, [said.before[0], said.after.mean()], 0.6, color=colours)
        else:
            low, median, high = np.quantile(said.after, [0.05, 0.5, 0.95])
            own.hlines(rows, [said.before[0], low], [said.before[1], high], colours, linewidth=7)
            own.plot(median, rows[1], "o", color=style.INK, markersize=5, clip_on=False)
        if said.is_share:
            own.set_xlim(0, 1)
            style.percentages(own.xaxis)
        else:
            own.set_xlim(left=0)
            style.plain_numbers(own.xaxis)
        _set_title(own, said.label[0].upper() + said.label[1:])


def plot_modes(forecast: Forecast, ax: Any) -> None:
    """Draw the failures to expect from each of the largest modes."""
    assert forecast.by_mode is not None
    centre = "expected_failures" if forecast.stable else "median"
    table = forecast.by_mode.nlargest(_MOST_MODES, centre)
    rows = style.rows(style.prepared(ax, "Number of failures", ""), table.index)
    ax.barh(rows, table[centre], 0.65, color=style.SKY)
    ax.hlines(rows, table["lower"], table["upper"], style.INK)
    style.plain_numbers(ax.xaxis)


def _futures(ax: Any, totals: np.ndarray, fleet: pd.Series, mark: tuple[float, str]) -> None:
    """Draw a histogram of whole counts, with the interval in colour and one count marked."""
    lower, upper = fleet["lower"], fleet["upper"]
    # Runaway futures would squeeze all the others into one bar.
    last = max(min(np.quantile(totals, 0.995), 2 * upper), upper + 1, mark[0])
    first = min(np.quantile(totals, 0.001), mark[0])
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
    ax.set(xlim=(-0.5, 1.03 * edges[-1]), ylim=(0, 1.35 * heights.max()))
    at, text = mark
    is_left = at < 0.6 * edges[-1]
    ax.axvline(at, color=style.INK, linewidth=1.5)
    where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "va": "top"}
    side = {"xytext": (4 if is_left else -4, 0), "ha": "left" if is_left else "right"}
    ax.annotate(text, (at, 0.97), **where, **side)
    ax.set_yticks([])
    ax.spines[["top", "right", "left"]].set_visible(False)
    style.plain_numbers(ax.xaxis)
    ax.xaxis.get_major_locator().set_params(integer=True)
