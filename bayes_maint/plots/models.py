"""Plots of fits and comparisons."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_maint.display import percent
from bayes_maint.errors import BayesMaintError, suggest
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.plots import style
from bayes_maint.selection.comparison import Comparison


def plot_probabilities(comparison: Comparison, ax: Any = None, *, most: int = 10) -> Any:
    """Draw the model probabilities, with two Monte Carlo errors either side.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    most : int, default 10
        How many models to show.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> result = bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False)
    >>> ax = bm.plot_probabilities(result)
    """
    style.require(comparison, Comparison)
    table = comparison.table.head(most)
    ax = style.prepared(ax, "Probability", "")
    bars = ax.barh(
        style.rows(ax, table.index),
        table["probability"],
        0.7,
        xerr=2 * table["probability_error"],
        color=style.SKY,
        ecolor=style.INK,
    )
    ax.bar_label(bars, [percent(p) for p in table["probability"]], padding=4)
    ax.set_xlim(0, 1.18 * table["probability"].max())
    style.percentages(ax.xaxis)
    return ax


def plot_posterior(fit: Fit, parameter: str, ax: Any = None) -> Any:
    """Draw one parameter's posterior, with its prior over it.

    Parameters
    ----------
    fit : Fit
        From `fit`, `evidence` or a comparison's ``fits``.
    parameter : str
        A row of ``fit.summary()``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
    >>> ax = bm.plot_posterior(fit, "shape")
    """
    style.require(fit, Fit)
    scalars = [name for name, x in posterior_of(fit).chains.items() if x.ndim == 2]
    if parameter in posterior_of(fit).bound.process.poolings:
        raise BayesMaintError(f"{parameter} varies by level. Use plot_levels.")
    if parameter not in scalars:
        raise BayesMaintError(f"No free parameter {parameter!r}. {suggest(parameter, scalars)}")
    draws = posterior_of(fit).draws.free[parameter]
    prior = posterior_of(fit).bound.priors[parameter]
    low, high = np.quantile(draws, [0.002, 0.99])
    low, high = np.clip(
        [1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low], prior.support.lower, prior.support.upper
    )
    ax = style.prepared(ax, parameter, "Density")
    counts, edges = np.histogram(draws, 36, (low, high))
    heights = counts / len(draws) / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=style.SKY, label="posterior")
    top = heights.max()
    if prior.is_proper and parameter in fit.priors:
        grid = np.linspace(low, high, 202)[1:-1]
        density = np.exp(prior.log_density(grid))
        ax.plot(grid, density, "--", color=style.INK, linewidth=1.2, label="prior")
        top = np.clip(density.max(), top, 2 * top)
    ax.set(xlim=(low, high), ylim=(0, 1.05 * top), yticks=[])
    style.plain_numbers(ax.xaxis)
    ax.xaxis.get_major_locator().set_params(nbins=4)
    style.legend(ax)
    return ax


def plot_repairs(fit: Fit, factor: str | None = None, ax: Any = None, *, most: int = 16) -> Any:
    """Draw what single repairs did, the poorest first, against an unseen repair of their kind.

    A hollow mark is a repair that the data say little about.

    Parameters
    ----------
    fit : Fit
        Of a model with random factors, or Brown-Proschan.
    factor : str, optional
        A ``factor`` of ``fit.repairs()``; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    most : int, default 16
        Of more repairs than this, the poorest and the best are shown.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> fit = bm.evidence(bm.catalog["brown_proschan"], history, draws=1000, random_seed=0).fit
    >>> ax = bm.plot_repairs(fit)
    """
    style.require(fit, Fit)
    table = fit.repairs()
    factor = factor or table["factor"].iloc[0]
    if factor not in set(table["factor"]):
        raise BayesMaintError(
            f"No random factor {factor!r}. {suggest(factor, set(table['factor']))}"
        )
    more_is_better = factor in ("perfect", "time_factor")
    table = table[table["factor"] == factor]
    table = table.iloc[
        np.argsort(
            (table["mean"] - table["typical_mean"]).to_numpy() * (1 if more_is_better else -1)
        )
    ]
    cut = len(table) > most
    if cut:
        table = table.iloc[[*range(most - most // 2), *range(-(most // 2), 0)]]
    name = f"{factor} ({'higher' if more_is_better else 'lower'} is better)"
    ax = style.prepared(ax, "Chance that it was perfect" if factor == "perfect" else name, "")
    labels = [
        f"{style.literal(r.system, 10)}: {r.kind} at {r.time:,.5g}".replace(r"\$", "$")
        for r in table.itertuples()
    ]
    y = style.rows(ax, labels)
    if factor == "perfect":
        ax.set_xlim(-0.03, 1.03)
    else:
        ax.hlines(y, table["lower"], table["upper"], color=style.SKY, linewidth=2)
    ax.plot(table["typical_mean"], y, "|", color=style.INK, markersize=9, label="typical")
    for shown, face, label in (
        (table["informative"], style.BLUE, "informed"),
        (~table["informative"], "white", "near prior"),
    ):
        if shown.any():
            ax.plot(
                table["mean"][shown], y[shown], "o", color=style.BLUE, mfc=face, ms=5, label=label
            )
    if cut:
        ax.axhline(most - most // 2 - 0.5, color=style.GREY, linestyle=":", linewidth=1)
    style.legend(ax)
    return ax
