"""An analysis as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from bayes_maint.checks.bootstrap import notes_on
from bayes_maint.checks.predictive import CAUTION
from bayes_maint.display import duration
from bayes_maint.report import tables
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.description import headline, section

_MOST_SYSTEMS = 10  # Half a screen; the page and the JSON have them all.
_OF_WORDS = ("prior", "failure rate")


def as_text(analysis: Analysis) -> str:
    """Give the evidence, and then the answers, where a terminal leaves them in sight."""
    answers = [line for lines in analysis.answers.values() for line in lines]
    parts = analysis.forecast, analysis.policy, analysis.fleet_plan
    notes = (note for part in parts if part for note in part.notes)
    return "\n".join(
        [
            headline(analysis.history),
            *_tables(analysis),
            *section("Notices", dict.fromkeys([*analysis.history.notices, *notes])),
            *section("Warnings", analysis.warnings),
            *section("Verdict", answers),
        ]
    )


def _tables(analysis: Analysis) -> Iterator[str]:
    leader = analysis.fits[analysis.best]
    if comparison := analysis.comparison:
        yield from _table("Ranking", tables.ranking(comparison), tables.ranking_notes(comparison))
    yield from _table(f"Parameters of {analysis.best}", tables.parameters(leader))
    yield from _table("Rate ratios", tables.estimates(leader.rate_ratios(), "covariate"))
    for index, (name, check) in enumerate(analysis.checks.items(), 1):
        notes = [*notes_on(check.bootstrap), *[CAUTION] * (index == len(analysis.checks))]
        yield from _table(f"Fit of {name}", tables.goodness(check), notes)
    if analysis.trend is not None:
        yield from _table("Trend tests", tables.trend(analysis.trend))
    if forecast := analysis.forecast:
        title = f"Forecast for the next {duration(forecast.horizon, forecast.time_unit)}"
        yield from _table(title, tables.outlook(forecast, _MOST_SYSTEMS))
    if analysis.policy and len(analysis.policy.by_model) > 1:
        yield from _table("Each model's own best policy", tables.own_optima(analysis.policy))
    if plan := analysis.fleet_plan:
        yield from _table("Plan by period", tables.periods(plan))
        if plan.policy.pays:
            yield from _table("Next actions", tables.next_actions(plan, _MOST_SYSTEMS))


def _table(title: str, columns: tables.Columns, notes: Iterable[str] = ()) -> list[str]:
    """Lay out a table, with words on the left and figures on the right; nothing if it is empty."""
    padded = []
    for index, (heading, cells) in enumerate(columns.items()):
        pad = str.ljust if index == 0 or heading in _OF_WORDS else str.rjust
        width = max(map(len, [heading, *cells]))
        padded.append([pad(cell, width) for cell in [heading, *cells]])
    rows = [("  " + "   ".join(row)).rstrip() for row in zip(*padded, strict=True)]
    return ["", title, *rows, *section("", notes)[2:]] if len(rows) > 1 else []
