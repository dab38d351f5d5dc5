"""The report: one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import os
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

import bayes_maint as bm
from bayes_maint.checks.bootstrap import FEWEST_REPLICATES, notes_on
from bayes_maint.checks.predictive import CAUTION
from bayes_maint.decisions.curves import intensity_curves
from bayes_maint.decisions.plans import PERIODS
from bayes_maint.decisions.terms import Costs, Policy
from bayes_maint.display import figure
from bayes_maint.errors import BayesMaintError, BayesMaintWarning, require_draw_count
from bayes_maint.files import replacing, require_writable
from bayes_maint.history.table import events_of
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.effects import Effect
from bayes_maint.parallel import Workers
from bayes_maint.report import tables
from bayes_maint.report.analysis import REPLICATES, Analysis, Request, usual_horizon
from bayes_maint.report.description import headline
from bayes_maint.selection.comparison import Comparison
from bayes_maint.selection.loading import load
from bayes_maint.spec.catalogue import title_of

_LIBRARIES = ("pymc", "pytensor", "arviz", "numpy", "scipy")
_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "", "savefig.dpi": 200}
_WIDTH = 4.9  # Inches: two plots side by side on a printed page.
_MOST_EVENTS_TO_TRACE = 2000  # More jumps would fill the plot solid.


def write_report(
    source: Fit | Comparison | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    costs: Costs | None = None,
    horizon: float | None = None,
    pm_interval: float | Mapping[str, float] | None = None,
    pm_effect: Effect | None = None,
    criterion: str = "expectation",
    current: Policy | None = None,
    kind: str = "any",
    planning_horizon: float | None = None,
    discount_rate: float = 0.0,
    periods: int = PERIODS,
    budget: float | Sequence[float] | None = None,
    replicates: int = REPLICATES,
    title: str = "Maintenance analysis",
    progressbar: bool = True,
    workers: Workers = None,
) -> Path:
    """Check, forecast and optimise, and write it all as one HTML page that needs no network.

    Warnings go into the page. All Monte Carlo work follows from the source's seed.

    Parameters
    ----------
    source : Comparison, Fit, or the path of a saved one
    path : path
    costs : Costs, optional
        Without them, or the log's own costs of repairs and PMs, the page has no policy or plan.
    horizon : float, optional
        Of the forecast and the plan; by default about a quarter of the systems' median age.
    pm_interval : float or mapping of str to float, optional
        The forecast's PM; by default the history's own period, if it has one.
    pm_effect, criterion, current, kind, planning_horizon, discount_rate
        As in `optimize_policy`, which calls the planning horizon ``horizon``.
    periods, budget
        As in `plan`.
    replicates : int, default 500
        For the checks of the leading models; 0 leaves them out. The default falls to 39 for a
        history of tens of thousands of rows.
    title : str
    progressbar : bool, default True
    workers : int, str or distributed.Client, optional

    Returns
    -------
    pathlib.Path
    """
    target = require_writable(path)
    if isinstance(source, str | os.PathLike):
        if Path(source).resolve() == target:
            raise BayesMaintError(f"{path}: is the saved result itself. Name another file.")
        source = load(source)
    if not isinstance(source, Fit | Comparison):
        raise BayesMaintError(f"Expected a Comparison or a Fit, not {type(source).__name__}.")
    if replicates != 0:
        require_draw_count("replicates, unless it is 0,", replicates, FEWEST_REPLICATES)
    horizon = usual_horizon(source.history) if horizon is None else horizon
    asked = costs, horizon, pm_interval, pm_effect, criterion, current, replicates
    more = kind, planning_horizon, discount_rate, periods, budget
    analysis = Analysis.of(source, Request(*asked, progressbar, workers, *more))
    write_page(analysis, path, title, _call(analysis))
    return Path(path)


def write_page(analysis: Analysis, path: str | os.PathLike[str], title: str, command: str) -> None:
    """Render an analysis."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    comparison, request = analysis.comparison, analysis.request
    with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
        moved = None
        if comparison and len(comparison.table) > 1:
            moved = comparison.prior_sensitivity(
                progressbar=request.progressbar, workers=request.workers
            )
        text = environment.get_template("page.html").render(
            analysis=analysis,
            title=title,
            command=command,
            sensitivity=moved,
            by_repair=_by_repair(analysis),
            riskiest=_riskiest(analysis),
            titles={name: title_of(name, fit.model) for name, fit in analysis.fits.items()},
            versions={"bayes-maint": bm.__version__, "Python": platform.python_version()}
            | {name: metadata.version(name) for name in _LIBRARIES},
            bm=bm,
            tables=tables,
            drawn=_drawn,
            headline=headline,
            number=figure,
            caution=CAUTION,
            notes_on=notes_on,
        )
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _by_repair(analysis: Analysis) -> str | None:
    """Name the best model that tells repairs apart, if such models are more likely than not."""
    names = [
        n for n, fit in analysis.fits.items() if posterior_of(fit).bound.process.latent_actions
    ]
    comparison = analysis.comparison
    likely = comparison is None or comparison.table["probability"][names].sum() >= 0.5
    return names[0] if names and likely else None


def _riskiest(analysis: Analysis) -> tuple[str, Any] | None:
    if analysis.forecast is None:
        return None
    name, history = analysis.forecast.table["rank"].idxmin(), analysis.history
    if (events_of(history).system == history.systems.index(name)).sum() > _MOST_EVENTS_TO_TRACE:
        return None
    request = analysis.request
    return name, intensity_curves(
        analysis.source,
        name,
        request.horizon,
        pm_interval=request.intervals(history),
        pm_effect=request.pm_effect,
        draws=400,
    )


def _drawn(
    plot: Callable[..., Any], *arguments: Any, height: float = 3.2, width: float = _WIDTH
) -> str:
    """Draw a plot as a data URI. As an image, its text can be nothing but text."""
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # The browser sets the text, so a glyph that Matplotlib's font lacks is no loss.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        canvas = Figure((width, height), layout="constrained")
        plot(*arguments, ax=canvas.subplots())
        canvas.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _call(analysis: Analysis) -> str:
    """Write the Python that repeats a report."""
    source, usual = analysis.source, Request()
    if isinstance(source, Comparison):
        first = f"result = bm.compare(models, history, random_seed={source.seed})"
    else:
        call = (
            "fit(model, history, random_seed={})"
            if source.sampler == "NUTS"
            else "evidence(model, history, random_seed={}).fit"
        )
        first = "result = bm." + call.format(source.seed)
    options = "".join(
        f", {name}={value!r}"
        for name, value in vars(analysis.request).items()
        if value != getattr(usual, name) and name not in ("progressbar", "workers")
    )
    return f"{first}\nbm.write_report(result, path{options})"
