"""How far an analysis can be trusted: the evidence for it, and every notice that it has."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from bayes_maint.checks.bootstrap import LEVEL
from bayes_maint.checks.goodness_of_fit import FitCheck
from bayes_maint.codes import AS_READ, BASIS, Severity
from bayes_maint.display import percent
from bayes_maint.errors import counted
from bayes_maint.forecasting.outlook import Forecast
from bayes_maint.notices import Notice, as_notice, changed
from bayes_maint.policies.advice import words_of
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.decisions import Decision
from bayes_maint.report.tables import span
from bayes_maint.selection.verdict import FEW_FAILURES, rivals


class Notices(NamedTuple):
    """Every distinct notice of an analysis, the gravest first, and the codes that are silenced."""

    every: tuple[Notice, ...]
    silenced: Collection[str]

    @classmethod
    def of(cls, found: Iterable[str], silenced: Collection[str]) -> Notices:
        """Keep the first of any that say the same, unless a later one matters more."""
        order = list(Severity)
        distinct: dict[tuple[str, str], Notice] = {}
        for notice in sorted(map(as_notice, found), key=lambda x: order.index(x.severity)):
            distinct.setdefault((notice.code, notice.sentence), notice)
        return cls(tuple(distinct.values()), silenced)

    @property
    def warnings(self) -> list[Notice]:
        """All but the remarks on how the log was read and the work was done."""
        return [x for x in self.every if x.code not in (AS_READ, BASIS)]

    @property
    def shown(self) -> list[Notice]:
        """Those of the first screen."""
        return [x for x in self._weighty if x.code not in self.silenced]

    @property
    def lesser(self) -> list[Notice]:
        """The other warnings."""
        return [x for x in self.warnings if x not in self.shown]

    @property
    def remarks(self) -> list[Notice]:
        """What is no warning."""
        return [x for x in self.every if x.code in (AS_READ, BASIS)]

    @property
    def on_silence(self) -> list[str]:
        """A sentence that names the codes that would have been shown, if there are any."""
        codes = dict.fromkeys(x.code for x in self._weighty if x.code in self.silenced)
        return [f"Silenced: {', '.join(codes)}."] if codes else []

    @property
    def _weighty(self) -> list[Notice]:
        return [x for x in self.every if x.severity is not Severity.MINOR]


def notices_of(analysis: Analysis) -> Notices:
    """Gather all that any part of an analysis has to say of itself."""
    found = [
        *_of_checks(analysis),
        *analysis.history.notices,
        *_of_choice(analysis),
        *(_under_models(analysis, notice) for notice in analysis.source.warnings),
        *notices_ahead(analysis.forecast, analysis.decision),
    ]
    if analysis.decision and analysis.request.is_one_mode:
        found.append(
            Notice(
                "one_mode",
                "This decision counts the failures of one mode only, though the work bears on all. "
                "Follow the one for all the modes together.",
            )
        )
    found += (notice for check in analysis.checks.values() for notice in check.warnings)
    return Notices.of(found, analysis.request.silenced)


def notices_ahead(forecast: Forecast | None, decision: Decision | None) -> Iterator[str]:
    """Give the warnings and notes of a forecast, a decision and its plan."""
    for part in (forecast, decision and decision.policy, decision and decision.plan):
        if part:
            yield from (*part.warnings, *part.notes)
    if decision and decision.advice:
        yield from words_of(decision.advice).limits


def judgement(analysis: Analysis, notices: Notices) -> str:
    """Say in a few words how far the answers can be trusted. Silencing does not improve it."""
    severities = {notice.severity for notice in notices.every}
    if Severity.GRAVE in severities:
        return "Only as a rough guide."
    if analysis.best not in analysis.checks:
        return "The fit is untested."
    return "With reservations." if Severity.CAUTION in severities else "The checks found no fault."


def evidence(analysis: Analysis) -> Iterator[str]:
    """Say what that judgement rests on."""
    if record := analysis.track_record:
        fleet = record.ours.fleet
        came = fleet["observed"]
        yield f"{record.forecaster} forecast {span(fleet)} failures, and {came:,.0f} came."
    elif analysis.forecast:
        yield "There is too little history to try the forecast on the past."
    comparison = analysis.comparison
    check = analysis.checks.get(analysis.best)
    leader = analysis.quoted(analysis.best)
    if comparison and len(comparison.table) > 1:
        chance = percent(comparison.table["probability"].iloc[0])
        text = f"The answers average {len(comparison.table)} models, led by {leader} ({chance})"
    else:
        text = f"The answers rest on {leader}"
    if check is None:
        yield f"{text}, whose fit was not tested."
    elif check.rejected or _counts_misfit(check):
        yield f"{text}."
    else:
        yield f"{text}, which passes the test of fit."


def _counts_misfit(check: FitCheck) -> bool:
    return bool((check.predictive.table["p_value"].filter(like="count_by") <= LEVEL).any())


def _of_checks(analysis: Analysis) -> Iterator[Notice]:
    if (failures := analysis.history.n_failures) < FEW_FAILURES:
        yield Notice(
            "few_failures",
            f"With {counted(failures, 'failure')} on record, all of this leans heavily on the "
            "priors: what was assumed beforehand. Add similar systems, or analyse again later.",
            failures=failures,
        )
    if analysis.track_record:
        yield from analysis.track_record.warnings()
    check = analysis.checks.get(analysis.best)
    if check and (check.rejected or _counts_misfit(check)):
        fault = "fails the test of fit" if check.rejected else "misses the counts of failures"
        yield Notice(
            "misfit",
            f"Even the leading model {fault}, so the intervals may be too narrow. Allow for that, "
            "and read what the tests of fit found.",
            p_value=check.bootstrap.p_value,
        )


def _of_choice(analysis: Analysis) -> Iterator[Notice]:
    comparison = analysis.comparison
    if comparison is None or len(comparison.table) == 1:
        yield Notice(
            "one_model",
            "Only one model was fitted, and every answer assumes it. Compare it with others.",
        )
    elif analysis.sensitivity is not None and not rivals(comparison.table):
        leaders = analysis.sensitivity[["narrower", "as_given", "wider"]].idxmax()
        if len({analysis.keys[name].plain for name in leaders}) > 1:
            yield Notice(
                "priors_decide",
                "Under narrower or wider priors another model leads, so do not rely on the order.",
                leaders=list(map(str, leaders)),
            )


def _under_models(analysis: Analysis, notice: Notice) -> Notice:
    """Name the models that a comparison's warning concerns as a reader knows them."""
    concerned = [name for name in analysis.fits if str(name) in notice.subject]
    if analysis.comparison is None or not concerned:
        return notice
    share = percent(analysis.comparison.table["probability"][concerned].sum())
    if len(concerned) == 1:
        label = f"{analysis.quoted(concerned[0])} ({share})"
    else:
        label = f"{len(concerned)} models ({share} together)"
    return changed(notice, text=f"Under {label}: {notice.sentence}")
