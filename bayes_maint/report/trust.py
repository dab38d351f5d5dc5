"""How far an analysis can be trusted: the evidence for it, and its warnings by their gravity."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from bayes_maint.checks.bootstrap import LEVEL
from bayes_maint.checks.goodness_of_fit import FitCheck
from bayes_maint.display import duration, percent
from bayes_maint.errors import counted
from bayes_maint.history.table import History
from bayes_maint.policies.advice import words_of
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.tables import span
from bayes_maint.selection.verdict import FEW_FAILURES, rivals
from bayes_maint.spec.catalogue import catalog
from bayes_maint.spec.keys import Key, quoted_name

_MINOR = 0.05  # Models with less probability than a tail of the interval hardly move an answer.
_MANY_TIES = 0.05  # Of the failures; reading takes fewer for chance.
# The notices of reading that may bias a result. A saved history keeps only their text.
_MAY_BIAS = re.compile(
    "comes out too high|biases every|running total|out of order|No in-service date"
    "|without a record to start|outside the watched time|differ only in case|of systems lacks"
    "|before installation|after the end of observation|not wholly in|Gaps were taken"
    "|ends long before|repeat the time of another|at the time of a failure or another PM"
)
_TIES = re.compile(r"Tied times: ([\d,]+) failures? at the time of another")
# The notes that limit what a textbook policy can mean.
_LIMITS_ADVICE = re.compile("a failure's consequences|is considered|what a PM does|what one does")
_OMITTED = re.compile(r"With this many repairs, |Failures were counted by period, and ")


class Trust(NamedTuple):
    """A judgement, what it rests on, the warnings that bear on the answers, and the others."""

    headline: str
    evidence: list[str]
    cautions: list[str]
    others: list[str]


def assess(analysis: Analysis) -> Trust:
    """Weigh the tests of an analysis, and sort every warning that it has."""
    grave = list(_grave(analysis))
    cautions = [*_of_reading(analysis.history), *_of_choice(analysis)]
    others: list[str] = []
    for text in analysis.source.warnings:
        worded, matters = _of_models(analysis, text)
        (cautions if matters else others).append(worded)
    parts = analysis.forecast, analysis.policy, analysis.fleet_plan
    cautions += [
        # The reader of a report may never have met Python's keywords.
        text.replace('criterion="confidence"', 'the criterion "confidence"')
        for text in dict.fromkeys(text for part in parts if part for text in part.warnings)
        if not any(text in old for old in analysis.source.warnings)
    ]
    if analysis.decision and analysis.request.is_one_mode:
        cautions.append(
            "This decision counts the failures of one mode only, though the work bears on all. "
            "Follow the one for all the modes together."
        )
    if analysis.advice:
        cautions += words_of(analysis.advice).limits
    elif analysis.policy:
        cautions += filter(_LIMITS_ADVICE.search, analysis.policy.notes)
    others += dict.fromkeys(text for check in analysis.checks.values() for text in check.warnings)
    if grave or (analysis.forecast and not analysis.forecast.stable):
        headline = "Only as a rough guide."
    elif analysis.best not in analysis.checks:
        headline = "The fit is untested."
    elif cautions:
        headline = "With reservations."
    else:
        headline = "The checks found no fault."
    return Trust(headline, list(_evidence(analysis)), [*grave, *cautions], others)


def _counts_misfit(check: FitCheck) -> bool:
    return bool((check.predictive.table["p_value"].filter(like="count_by") <= LEVEL).any())


def _evidence(analysis: Analysis) -> Iterator[str]:
    if record := analysis.track_record:
        fleet, unit = record.ours.fleet, analysis.history.time_unit
        yield (
            f"Fitted only up to the age of {duration(record.ours.cutoff, unit)}, the same models "
            f"forecast {span(fleet)} failures, and {fleet['observed']:,.0f} came."
        )
    elif analysis.forecast:
        yield "There is too little history to try the forecast on the past."
    comparison, check = analysis.comparison, analysis.checks.get(analysis.best)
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


def _grave(analysis: Analysis) -> Iterator[str]:
    """Give the faults that leave every figure in doubt."""
    if (failures := analysis.history.n_failures) < FEW_FAILURES:
        yield (
            f"With {counted(failures, 'failure')} on record, all of this leans heavily on the "
            "priors: what was assumed beforehand. Add similar systems, or analyse again later."
        )
    record, check = analysis.track_record, analysis.checks.get(analysis.best)
    yield from record.warnings() if record else ()
    if check and (check.rejected or _counts_misfit(check)):
        fault = "fails the test of fit" if check.rejected else "misses the counts of failures"
        yield (
            f"Even the leading model {fault}, so the intervals may be too narrow. Allow for that, "
            "and try the models that the tests of fit suggest."
        )


def _of_reading(history: History) -> Iterator[str]:
    many = _MANY_TIES * history.n_failures
    for notice in history.notices:
        if _MAY_BIAS.search(notice):
            yield notice
        elif (ties := _TIES.match(notice)) and int(ties[1].replace(",", "")) > many:
            yield (
                f"{ties[1]} of {counted(history.n_failures, 'failure')} fell at the time of "
                "another, or of a record's start, which may pass for clustering. Give finer times, "
                "or use --ties stop for one stop, or --duplicates drop for rows entered twice."
            )


def _of_choice(analysis: Analysis) -> Iterator[str]:
    comparison, sensitivity = analysis.comparison, analysis.sensitivity
    if comparison is None or len(comparison.table) == 1:
        yield "Only one model was fitted, and every answer assumes it. Compare it with others."
    elif sensitivity is not None and not rivals(comparison.table):
        leaders = sensitivity[["narrower", "as_given", "wider"]].idxmax()
        if len({analysis.keys[name].plain for name in leaders}) > 1:
            yield "Under narrower or wider priors another model leads, so do not rely on the order."


def _of_models(analysis: Analysis, text: str) -> tuple[str, bool]:
    """Put human names in a warning of the comparison, and tell whether it can move an answer."""
    comparison = analysis.comparison
    if comparison is None:
        return text, True
    if omitted := _OMITTED.match(text):
        codes = "|".join(sorted(catalog, key=len, reverse=True))
        listed = re.compile(rf"(?:{codes})(?:, (?:{codes}))*").match(text, omitted.end())
        if listed:
            names = ", ".join(quoted_name(Key(x), catalog[x]) for x in listed[0].split(", "))
            text = omitted[0] + names + text[listed.end() :]
        return text, False
    opening, _, rest = text.partition(": ")
    codes, more = re.subn(r" and \d+ more$", "", opening)
    concerned, probability = codes.split(", "), comparison.table["probability"].rename(str)
    if not set(concerned) <= set(probability.index):
        return text, True
    share = probability[concerned].sum()
    if len(concerned) == 1:
        name = next(x for x in analysis.fits if str(x) == codes)
        return f"Under {analysis.quoted(name)} ({percent(share)}): {rest}", share >= _MINOR
    # The warning names only the first few of many, so the rest may hold any probability.
    if more:
        return f"Under many of the models: {rest}", True
    return f"Under {len(concerned)} models ({percent(share)} together): {rest}", share >= _MINOR
