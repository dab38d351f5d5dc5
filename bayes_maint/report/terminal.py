"""An analysis as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from bayes_maint.checks.bootstrap import notes_on
from bayes_maint.checks.predictive import CAUTION
from bayes_maint.display import duration
from bayes_maint.report import tables
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.description import headline, section, with_code, wrapped
from bayes_maint.report.modes import Total
from bayes_maint.report.summary import Answer, Summary, answers_in_full
from bayes_maint.report.trust import Notices

_MOST_SYSTEMS = 10  # Half a screen; the page and the JSON have them all.


def as_text(analysis: Analysis, verbose: bool = False) -> str:
    """Give the answers and what casts doubt on them; if `verbose`, the evidence after that."""
    summary = Summary.of(analysis)
    lines = [*_answer(summary.decision)]
    if summary.forecast:
        lines += ["", *_answer(summary.forecast)]
    lines += ["", *_answer(summary.trust), *_flagged(summary.notices)]
    if not verbose:
        more = "the evidence and lesser warnings" if summary.notices.lesser else "the evidence"
        ahead = "" if summary.forecast else ", and --horizon TIME for a forecast"
        return "\n".join([*lines, "", f"Add --verbose for {more}{ahead}."])
    answers = [line for own in answers_in_full(analysis).values() for line in own]
    return "\n".join(
        [
            *lines,
            *section("Data", [f"{headline(analysis.history)}."]),
            *section("Verdict", answers),
            *_tables(analysis),
            *section("Notices", summary.notices.remarks),
            *section("Lesser warnings", map(with_code, summary.notices.lesser)),
        ]
    )


def total_as_text(total: Total) -> str:
    """Give the answers for several modes or groups together, and each one's share."""
    lines = [line for answer in total.answers for line in (*_answer(answer), "")]
    lines += _table(f"By {total.kind}", total.columns())[1:]
    return "\n".join([*lines, *_flagged(total.notices), *total.notices.on_silence])


def _flagged(notices: Notices) -> Iterator[str]:
    return (wrapped(with_code(notice), "  ! ") for notice in notices.shown)


def _answer(answer: Answer) -> Iterator[str]:
    yield wrapped(f"{answer.question} {answer.headline}", "", "  ")
    yield from (wrapped(point, "  - ") for point in answer.points)
    yield from (wrapped(line, "  ") for line in answer.lines)


def _tables(analysis: Analysis) -> Iterator[str]:
    leader = analysis.fits[analysis.best]
    if comparison := analysis.comparison:
        ranking = tables.ranking(comparison)
        # The long names go last, where they push no figure off the screen.
        model = ranking.pop("model")
        code = ranking.pop("code name")
        ranking = {"code name": code, **ranking, "model": model}
        yield from _table("Ranking", ranking, tables.ranking_notes(comparison))
    yield from _table(f"Parameters of {analysis.quoted(analysis.best)}", tables.parameters(leader))
    yield from _table("Rate ratios", tables.estimates(leader.rate_ratios(), "covariate"))
    if analysis.by_level is not None:
        for name, own in analysis.fits[analysis.by_level].levels().groupby("parameter", sort=False):
            yield from _table(f"Levels of {name}", tables.levels(own.droplevel(0)))
    for index, (name, check) in enumerate(analysis.checks.items(), 1):
        notes = [*notes_on(check.bootstrap), *([CAUTION] if index == len(analysis.checks) else [])]
        yield from _table(f"Fit of {analysis.quoted(name)}", tables.goodness(check), notes)
    if analysis.trend is not None:
        yield from _table("Trend tests", tables.trend(analysis.trend))
    if forecast := analysis.forecast:
        title = f"Forecast for the next {duration(forecast.horizon, forecast.time_unit)}"
        yield from _table(title, tables.outlook(forecast, _MOST_SYSTEMS))
    if comparison and analysis.policy and not analysis.advice and len(analysis.policy.by_model) > 1:
        optima = tables.own_optima(analysis.policy, comparison)
        yield from _table("Each model's own best policy", optima)
    if plan := analysis.fleet_plan:
        yield from _table("Plan by period", tables.periods(plan))
        if tables.has_work(plan):
            yield from _table("Next actions", tables.next_actions(plan, _MOST_SYSTEMS))


def _table(title: str, columns: tables.Columns, notes: Iterable[str] = ()) -> list[str]:
    """Lay out a table, with words on the left and figures on the right; nothing if it is empty."""
    padded = []
    for index, (heading, cells) in enumerate(columns.items()):
        pad = str.ljust if index == 0 or heading in tables.OF_WORDS else str.rjust
        width = max(map(len, [heading, *cells]))
        padded.append([pad(cell, width) for cell in [heading, *cells]])
    rows = [("  " + "   ".join(row)).rstrip() for row in zip(*padded, strict=True)]
    return ["", title, *rows, *section("", notes)[2:]] if len(rows) > 1 else []
