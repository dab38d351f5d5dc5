"""The answers in words, for the terminal, the page and the JSON alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bayes_maint.checks.goodness_of_fit import joint_verdict
from bayes_maint.display import duration, percent
from bayes_maint.errors import counted
from bayes_maint.forecasting.forecasts import Forecast
from bayes_maint.forecasting.outlook import amounts_of, mtbf_in_words
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import events_of
from bayes_maint.policies.advice import words_of
from bayes_maint.policies.plans import MaintenancePlan, work_in_words
from bayes_maint.policies.textbook.optimum import policy_in_words, why_no_work
from bayes_maint.report import trust
from bayes_maint.report.analysis import Analysis
from bayes_maint.report.decisions import Decision
from bayes_maint.report.tables import count, has_work, plan_in_brief, span
from bayes_maint.report.trust import Notices
from bayes_maint.selection import modification
from bayes_maint.selection.verdict import BY_LEVEL, WEARING_OUT
from bayes_maint.selection.wording import Finding

_MOST_AT_RISK = 3  # As many names as a reader keeps in mind.
_ALIKE = 1.25  # A system within this factor of the median one is not worth singling out.
_LARGE_FLEET = 100  # From here a tenth of the fleet says more than three names.
_NEARLY_SURE = 0.9  # Above it, chances of failing no longer tell systems apart.
_NO_COSTS = "For advice on PM and replacement, add costs: --costs repair=C,pm=C,replacement=C"


@dataclass(frozen=True)
class Answer:
    """A question, its answer in one line, and the few sentences that bear it out."""

    question: str
    headline: str
    lines: list[str]
    points: Sequence[str] = ()
    """A list that comes before the lines."""


@dataclass(frozen=True)
class Summary:
    """The first screen of the page, and the terminal's default.

    Attributes
    ----------
    decision : Answer
        Without costs there is none, and the findings stand in its place.
    notices : Notices
        All that bears on the answers, and what does not.
    """

    decision: Answer
    forecast: Answer | None
    trust: Answer
    notices: Notices

    @classmethod
    def of(cls, analysis: Analysis) -> Summary:
        """Word an analysis."""
        lines = (line for own in analysis.findings.values() for line in own)
        gists = [line.gist for line in lines if isinstance(line, Finding)]
        notices = trust.notices_of(analysis)
        grounds = [*trust.evidence(analysis), *notices.on_silence]
        if analysis.decision:
            decision = _decision_answer("What should we do?", analysis.decision, gists[0])
            # What the user asked about is the point of the analysis.
            questions = BY_LEVEL, modification.QUESTION
            lines = (line for own in questions for line in analysis.findings.get(own, ()))
            asked = [getattr(line, "gist", line) for line in lines]
            decision = replace(decision, lines=[*decision.lines, *asked])
        else:
            decision = Answer(WEARING_OUT, gists[0], [_NO_COSTS], gists[1:])
        return cls(
            decision,
            _forecast(analysis, analysis.forecast) if analysis.forecast else None,
            Answer("How far can we trust this?", trust.judgement(analysis, notices), grounds),
            notices,
        )


def answers_in_full(analysis: Analysis) -> dict[str, list[str]]:
    """Give the findings, the tests and the decisions at length, by question."""
    found = analysis.findings | {"Does it fit?": list(fit_in_words(analysis))}
    if forecast := analysis.forecast:
        found["What should we expect?"] = [f"{forecast.outlook} {analysis.plan}".rstrip()]
    if analysis.track_record:
        found["How well has it forecast?"] = [analysis.track_record.in_words()]
    if analysis.decision:
        advice = analysis.decision.policy.recommendation, second_opinion(analysis.decision)
        found["What should we do?"] = list(filter(None, advice))
    if analysis.fleet_plan:
        found["What is the plan for this fleet?"] = [analysis.fleet_plan.summary]
    return {question: lines for question, lines in found.items() if lines}


def answers_for_all(
    kind: str, forecast: Forecast, decision: Decision | None, no_policy: str
) -> list[Answer]:
    """Word the decision, if there is one, and the forecast for several modes or groups."""
    assert forecast.by_mode is not None
    shares = forecast.by_mode["share"].nlargest(1)
    lines = [
        f"The {forecast.interval:.0%} interval is {span(forecast.fleet)}. The most, "
        f"{percent(shares.iloc[0])}, come from {kind} {shares.index[0]}.",
        _amounts_in_words(forecast),
        _most_at_risk(forecast, int((forecast.table["next_lower"] == math.inf).sum())),
        no_policy,
    ]
    ahead = Answer("What should we expect in all?", _headline(forecast), list(filter(None, lines)))
    if decision is None:
        return [ahead]
    return [_decision_answer("What should we do for all?", decision), ahead]


def fit_in_words(analysis: Analysis) -> Iterator[str]:
    """Say how each leading model did in its tests."""
    for name in analysis.fits:
        if name in analysis.checks:
            yield joint_verdict(analysis.checks[name], analysis.quoted(name))
        elif name in analysis.unchecked:
            yield f"The fit of {analysis.quoted(name)} cannot be tested. {analysis.unchecked[name]}"


def second_opinion(decision: Decision) -> str:
    """Say what a high quantile of the cost advises, where the mean is unstable; else nothing."""
    policy = decision.policy
    cautious = decision.cautious
    if cautious is None:
        return ""
    low, high = policy.near_optimal
    agree = cautious.policy == policy.policy or (
        cautious.cycles == policy.cycles
        and isinstance(cautious.interval, float)
        and low <= cautious.interval <= high
    )
    action, cost, _ = policy_in_words(cautious)
    outcome = "gives about the same." if agree else f"gives this. {action} {cost}"
    return f"Rare, extreme futures sway that mean cost. Going by a high quantile of it {outcome}"


def _decision_answer(question: str, decision: Decision, wear: str = "") -> Answer:
    """Word a decision for a reader who has the whole fleet in mind."""
    policy = decision.policy
    plan = decision.plan
    work = _work_ahead(plan) if plan and has_work(plan) else ""
    if decision.advice:
        words = words_of(decision.advice)
        lines = [f"{words.grounds} {words.outlook}", f"{wear} {work}", words.costs]
        return Answer(question, words.action, [x.strip() for x in lines if x.strip()])
    action, cost, doubts = policy_in_words(policy, " per system")
    if policy.pays:
        lines = [f"{cost} {wear}", work, doubts]
    else:
        # The cost of doing nothing is news only beside that of today's policy.
        lines = [
            cost if policy.saving is not None else "",
            f"{wear} {why_no_work(policy)}. {doubts}",
        ]
    return Answer(question, action, [x.strip() for x in lines if x.strip()])


def _work_ahead(plan: MaintenancePlan) -> str:
    ahead = f"In the next {duration(plan.total['end'], plan.time_unit)},"
    if plan.table["deferred"].any() and not plan.total["planned_cost"]:
        return f"{ahead} the budget has room for no work."
    text = f"{ahead} plan {work_in_words(plan)}"
    if now := int((plan.table["due_in"] == 0).sum()):
        text += f"; work is due now on {counted(now, 'system')}"
    return f"{text}."


def _forecast(analysis: Analysis, forecast: Forecast) -> Answer:
    question = "What should we expect?"
    fleet = forecast.fleet
    events = events_of(analysis.history)
    if events.retired.all():
        return Answer(question, forecast.outlook, [])
    noun = "failed part" if SIZE in events.marks else "failure"
    first = f"The {forecast.interval:.0%} interval is {span(fleet)} {noun}s. {analysis.plan}"
    first = first.strip()
    if plan := analysis.other_plan:
        stops = " stops" if SIZE in events.marks else ""
        planned = count(plan.total["expected_failures"])
        first += f" With {plan_in_brief(plan)}, expect {planned}{stops} ({span(plan.total)})."
    lines = [
        first,
        mtbf_in_words(forecast),
        _amounts_in_words(forecast),
        _most_at_risk(forecast, events.retired.sum()),
    ]
    return Answer(question, _headline(forecast, noun), list(filter(None, lines)))


def _headline(forecast: Forecast, noun: str = "failure") -> str:
    """Say in one line what to expect."""
    fleet = forecast.fleet
    ahead = f"in the next {duration(forecast.horizon, forecast.time_unit)}"
    centre = fleet["expected_failures" if forecast.stable else "median"]
    if centre < 1:
        return f"The chance of a failure {ahead} is {percent(1 - fleet['p_no_failure'])}."
    return f"About {counted(round(float(f'{centre:.3g}')), noun)} {ahead}."


def _amounts_in_words(forecast: Forecast) -> str:
    """Give the cost, the downtime and the availability, where they are known."""
    return " ".join(f"{name.capitalize()}: {x}." for name, x in amounts_of(forecast).items())


def _most_at_risk(forecast: Forecast, retired: int) -> str:
    """Name the systems in service that are likeliest to fail."""
    table = forecast.table.nsmallest(len(forecast.table) - retired, "rank")
    if len(table) == 1:
        return ""
    chance = 1 - table["p_no_failure"]
    risk = table["expected_failures"] if forecast.stable else chance
    if risk.max() <= _ALIKE * risk.median() and risk.min() >= risk.median() / _ALIKE:
        return "The systems are about equally at risk."
    first, *others = table.index[: min(_MOST_AT_RISK, len(table) // 2)]
    if forecast.stable and chance[first] > _NEARLY_SURE:
        danger = f"about {count(risk[first])} failures"
    else:
        danger = f"a chance of failing of {percent(chance[first])}"
    text = f"Most at risk is system {first}, with {danger}"
    text += f"; then {' and '.join(others)}." if others else "."
    if forecast.stable and len(table) >= _LARGE_FLEET:
        share = risk.iloc[: len(table) // 10].sum() / risk.sum()
        text += f" The worst tenth should have {percent(share)} of the failures."
    return text
