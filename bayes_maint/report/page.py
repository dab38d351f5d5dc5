"""The report: one self-contained HTML page."""

from __future__ import annotations

import base64
import dataclasses
import os
import platform
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import bayes_maint as bm
from bayes_maint.checks.bootstrap import FEWEST_REPLICATES, notes_on
from bayes_maint.checks.predictive import CAUTION
from bayes_maint.display import duration, figure, percent
from bayes_maint.errors import BayesMaintError, BayesMaintWarning, require_draw_count
from bayes_maint.files import replacing, require_writable
from bayes_maint.forecasting.curves import intensity_curves
from bayes_maint.forecasting.ensemble import PmInterval
from bayes_maint.forecasting.modes import FailureModes, share_systems
from bayes_maint.history.table import events_of
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.effects import Effect
from bayes_maint.notices import silenced_codes
from bayes_maint.parallel import Workers
from bayes_maint.policies.advice import words_of
from bayes_maint.policies.costs import Costs, with_repair
from bayes_maint.policies.plans import PERIODS
from bayes_maint.policies.terms import Policy
from bayes_maint.policies.textbook.optimum import policy_in_words
from bayes_maint.report import tables
from bayes_maint.report.analysis import Analysis, usual_horizon
from bayes_maint.report.description import headline
from bayes_maint.report.modes import Mode, Total
from bayes_maint.report.pictures import (
    drawn,
    plot_knowledge,
    plot_modes,
    plot_outlook,
    plot_track_record,
    sampled_models,
)
from bayes_maint.report.request import REPLICATES, Request
from bayes_maint.report.spreadsheets import as_csv, tables_of
from bayes_maint.report.summary import Summary, fit_in_words, second_opinion
from bayes_maint.selection.comparison import Comparison, statements_of
from bayes_maint.selection.loading import load
from bayes_maint.spec.keys import title_of

# An option of the command, with its value if that can be told from the next word.
_FLAG = re.compile(
    r"(?<![\w-])(--[a-z-]{2,20}(?: (?:stop|drop|separate|[A-Z]{4}|[a-zC,]+=[a-zC,=]+C)\b)?)"
)
_NO_ARGUMENTS = ("progressbar", "workers", "is_one_mode", "silenced")
_LIBRARIES = ("pymc", "pytensor", "arviz", "numpy", "scipy")
_MOST_ROWS_TO_EMBED = 20_000  # About two megabytes of the page.
_MOST_EVENTS_TO_TRACE = 200  # More jumps would fill the plot solid.


def write_report(
    source: Fit | Comparison | FailureModes | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    costs: Costs | None = None,
    horizon: float | None = None,
    pm_interval: PmInterval = None,
    pm_effect: Effect | None = None,
    criterion: str | None = None,
    current: Policy | Mapping[str, float] | None = None,
    kind: str = "any",
    planning_horizon: float | None = None,
    discount_rate: float = 0.0,
    periods: int = PERIODS,
    budget: float | Sequence[float] | None = None,
    mtbf_target: float | None = None,
    replicates: int = REPLICATES,
    title: str = "Maintenance analysis",
    progressbar: bool = True,
    workers: Workers = None,
) -> Path:
    """Check, forecast and advise, and write it all as one HTML page that needs no network.

    The first screen gives the decision, the forecast and how far to trust them. The statistics are
    folded away below, and the tables can be saved as CSV.

    Warnings go into the page. All Monte Carlo work follows from the source's seed.

    Parameters
    ----------
    source : Comparison, Fit, FailureModes, or the path of a saved one
        For failure modes, the page gives their total, and links to one beside it for each.
    path : path
        An existing file is replaced only once the new one is whole.
    costs : Costs, optional
        Without them, or the log's own costs of repairs and PMs, the page has no advice or plan.
    horizon : float, optional
        Of the forecast and the plan; by default about a quarter of the systems' median age.
    pm_interval : float or mapping of str to float, optional
        The forecast's PM; by default it goes on as so far.
    criterion : str, optional
        Left out, the page gives what `advise` does. Named, it gives the answer of
        `optimize_policy`, as it does for any `kind` but ``"any"`` and ``"periodic"``.
    current : mapping of str to float or Policy, optional
        Today's practice, as the function that answers takes it; the advice takes either form.
    pm_effect, kind, planning_horizon, discount_rate
        As in those functions, which call the planning horizon ``horizon``.
    periods, budget
        As in `plan`.
    mtbf_target : float, optional
        As in `forecast`.
    replicates : int, default 500
        For the checks of the leading models; 0 leaves them out. The default falls to 39 for a
        history of tens of thousands of rows.
    title : str
        The page's heading.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        A number of processes, or a Dask client or address. By default long work uses all cores.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import tempfile
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> result = bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bm.write_report(result, f"{folder}/aircon.html", replicates=49, progressbar=False).name
    'aircon.html'
    """
    target = require_writable(path)
    if isinstance(source, str | os.PathLike):
        if Path(source).resolve() == target:
            raise BayesMaintError(f"{path}: is the saved result itself. Name another file.")
        source = load(source)
    sources: Any = source.sources if isinstance(source, FailureModes) else {"": source}
    for own in (x for x in sources.values() if not isinstance(x, Fit | Comparison)):
        raise BayesMaintError(f"Expected a Comparison or a Fit, not {type(own).__name__}.")
    if replicates != 0:
        require_draw_count("replicates, unless it is 0,", replicates, FEWEST_REPLICATES)
    horizon = usual_horizon(*(x.history for x in sources.values())) if horizon is None else horizon
    asked = costs, horizon, pm_interval, pm_effect, criterion, current, replicates
    more = kind, planning_horizon, discount_rate, periods, budget
    request = Request(
        *asked, progressbar, workers, *more, mtbf_target=mtbf_target, silenced=silenced_codes()
    )
    if not isinstance(source, FailureModes):
        write_page(analysis := Analysis.of(source, request), path, title, _call(analysis))
        return Path(path)
    modes = {}
    is_one_mode = share_systems([x.history for x in sources.values()])
    for (name, own), tag in zip(sources.items(), tags_for(sources), strict=True):
        own_costs = with_repair(costs, source.repair_costs.get(name)) if costs else None
        analysis = Analysis.of(
            own, dataclasses.replace(request, costs=own_costs, is_one_mode=is_one_mode)
        )
        write_page(analysis, page := tagged(path, tag), f"{title}, {name}", _call(analysis))
        modes[name] = Mode.of(analysis, horizon, page.name)
    write_total(Total.of("mode", modes, {}, request, source.repair_costs), path, title)
    return Path(path)


def tags_for(names: Iterable[object]) -> list[str]:
    """Make names, which may come from a file, safe and distinct before they name files."""
    tags = [re.sub(r"[^\w-]+", "_", str(name))[:40] or "_" for name in names]
    if len({tag.lower() for tag in tags}) < len(tags):
        return [f"{index}-{tag}" for index, tag in enumerate(tags, 1)]
    return tags


def tagged(name: str | os.PathLike[str], tag: str) -> Path:
    """Put a group's tag in a file's name."""
    path = Path(name)
    return path.with_stem(f"{path.stem}-{tag}") if tag else path


def write_total(total: Total, path: str | os.PathLike[str], title: str) -> None:
    """Render the page of several modes or groups together."""
    saved = {"modes": total.forecast.by_mode, "forecast": total.forecast.table.sort_values("rank")}
    files = {name: _download(table) for name, table in saved.items()}
    render("modes.html", path, total=total, title=title, files=files)


def write_page(analysis: Analysis, path: str | os.PathLike[str], title: str, command: str) -> None:
    """Render an analysis."""
    with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
        has_futures = bool(analysis.forecast) and not events_of(analysis.history).retired.all()
        render(
            "analysis.html",
            path,
            analysis=analysis,
            summary=Summary.of(analysis),
            title=title,
            command=command,
            sensitivity=analysis.sensitivity,
            has_futures=has_futures,
            statements=statements_of(analysis.comparison) if analysis.comparison else [],
            by_repair=_by_repair(analysis),
            riskiest=_riskiest(analysis) if has_futures else None,
            files={name: _download(table) for name, table in tables_of(analysis).items()},
            versions={"bayes-maint": bm.__version__, "Python": platform.python_version()}
            | {name: metadata.version(name) for name in _LIBRARIES},
        )


def render(template: str, path: str | os.PathLike[str], **values: Any) -> None:
    """Write a page from a template, which extends ``base.html`` and so needs a ``title``."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["around_flags"] = _FLAG.split
    environment.globals.update(
        bm=bm,
        tables=tables,
        drawn=drawn,
        plot_outlook=plot_outlook,
        plot_modes=plot_modes,
        plot_knowledge=plot_knowledge,
        plot_track_record=plot_track_record,
        headline=headline,
        policy_in_words=policy_in_words,
        words_of=words_of,
        title_of=title_of,
        fit_in_words=fit_in_words,
        second_opinion=second_opinion,
        number=figure,
        percent=percent,
        duration=duration,
        caution=CAUTION,
        notes_on=notes_on,
    )
    text = environment.get_template(template).render(values)
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _download(table: pd.DataFrame) -> str | None:
    """Give a table as the data URI of a CSV file, unless it would swell the page."""
    if len(table) > _MOST_ROWS_TO_EMBED:
        return None
    return "data:text/csv;base64," + base64.b64encode(as_csv(table)).decode()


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
    name = analysis.forecast.table["rank"].idxmin()
    history = analysis.history
    if (events_of(history).system == history.systems.index(name)).sum() > _MOST_EVENTS_TO_TRACE:
        return None
    request = analysis.request
    return name, intensity_curves(
        sampled_models(analysis.source),
        name,
        request.horizon,
        pm_interval=request.intervals,
        pm_effect=request.pm_effect,
        draws=400,
    )


def _call(analysis: Analysis) -> str:
    """Write the Python that repeats a report."""
    source = analysis.source
    usual = Request()
    if isinstance(source, Comparison):
        first = f"result = bm.compare(models, history, random_seed={source.seed})"
    else:
        call = (
            "fit(model, history, random_seed={})"
            if source.sampler == "NUTS"
            else "evidence(model, history, random_seed={}).fit"
        )
        call = "Fit.from_draws(model, history, idata)" if source.sampler == "external" else call
        first = "result = bm." + call.format(source.seed)
    options = "".join(
        f", {name}={value!r}"
        for name, value in vars(analysis.request).items()
        if value != getattr(usual, name) and name not in _NO_ARGUMENTS
    )
    return f"{first}\nbm.write_report(result, path{options})"
