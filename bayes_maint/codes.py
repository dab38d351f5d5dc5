"""Every kind of notice: its code, how much it matters, and what it means."""

from __future__ import annotations

import enum
from typing import NamedTuple

from bayes_maint.errors import AssumptionWarning, BayesMaintWarning, InferenceWarning


class Severity(enum.StrEnum):
    """How much a notice matters. Only a minor one is left off the first screen."""

    GRAVE = "grave"
    CAUTION = "caution"
    MINOR = "minor"


class Kind(NamedTuple):
    """What the notices of one code have in common."""

    meaning: str
    category: type[BayesMaintWarning]
    severity: Severity


def _assumed(meaning: str, severity: Severity = Severity.CAUTION) -> Kind:
    return Kind(meaning, AssumptionWarning, severity)


def _inferred(meaning: str, severity: Severity = Severity.CAUTION) -> Kind:
    return Kind(meaning, InferenceWarning, severity)


AS_READ = "as_read"
BASIS = "basis"
_MINOR, _GRAVE = Severity.MINOR, Severity.GRAVE

_OF_READING = {
    AS_READ: _assumed("How a log was understood, where that is not in doubt.", _MINOR),
    "assumed_ages": _assumed("Systems without a date of service were taken as new."),
    "assumed_end": _assumed("The log does not say until when some systems were watched."),
    "assumed_outages": _assumed("Rows from one time to another may be outages or running time."),
    "assumed_start": _assumed("Rows at age 0 were read as starts, and not as failures."),
    "counts_or_times": _assumed("Counts by period may have been read in the wrong way."),
    "doubtful_clock": _assumed("A time or a meter reading is at odds with the others."),
    "downtime_at_risk": _assumed("A downtime could not be used, so time down counts as at risk."),
    "duplicate_rows": _assumed("Rows that may have been entered twice were kept."),
    "early_end": _assumed("Some systems' records stop early, and they may be out of service."),
    "events_left_out": _assumed("Some events lie outside the time that was watched."),
    "few_ties": _assumed("Under 5% of the failures share their time with another.", _MINOR),
    "gaps_or_ages": _assumed("The times may be ages, or gaps between events."),
    "long_outage": _assumed("One outage fills most of the log, so its end may be wrong."),
    "many_ties": _assumed("Many failures share their time, which may pass for clustering."),
    "meter_replaced": _assumed("The use across the change of a meter was estimated."),
    "silent_log": _assumed("The whole log has a long stretch with no event."),
    "systems_left_out": _assumed("Systems that may have run without failing are missing."),
    "tied_pms": _assumed("Some PMs share their time with other work."),
    "tied_readings": _assumed("A system has several readings at one time."),
    "ties_as_stops": _assumed("Failures at one time were read as parts replaced at one stop."),
    "unmatched_systems": _assumed("The tables do not name the same systems, or not alike."),
}
_OF_FITTING = {
    "all_rejected": _inferred("No model passed the screening, so all were kept."),
    "chains_disagree": _inferred("The sampler's chains have not settled on one posterior."),
    "divergences": _inferred("The sampler diverged, so it may have missed part of the posterior."),
    "few_draws": _inferred("There are too few effective draws for the figures to be steady."),
    "knowledge_contradicted": _assumed("The data are strong evidence against what was stated."),
    "knowledge_unused": _assumed("No model could take up something that was stated."),
    "missed_mode": _inferred("Two runs of the sampler disagree about a model's evidence."),
    "models_left_out": _assumed("The default set goes without some of its models.", _MINOR),
    "no_maximum": _inferred("A maximum-likelihood estimate has no sound standard error."),
    "noisy_evidence": _inferred("A model's evidence has a large Monte Carlo error."),
    "noisy_likelihood": _inferred("A log-likelihood has a large Monte Carlo error."),
    "not_fitted": _inferred("A model could not be fitted, and is left out."),
    "not_screened": _inferred("A model could not be tested, and is kept."),
    "other": _assumed("A warning of no known kind, such as one that an older release saved."),
    "own_pymc_model": _assumed("to_pymc did not add to the enclosing PyMC model."),
    "pm_without_effect": _assumed("The log has PMs, and the model gives them no effect."),
    "rough_fit": _inferred("An improbable model of a comparison has few draws.", _MINOR),
    "truncated_prior": _assumed("Part of a prior lies where its parameter cannot."),
    "unit_of_exposure": _assumed("The default priors do not suit the exposure's unit."),
    "unlike_earlier": _assumed("The fleet is unlike the earlier one, so little is borrowed."),
    "unreliable_loo": _inferred("One record sways the cross-validation too much."),
    "unseen_failures": _assumed("It is assumed that nothing failed while a system was unwatched."),
}
_OF_CHECKING = {
    "backtest_missed": _inferred(
        "The count of failures fell outside a backtest's interval.", _GRAVE
    ),
    "backtest_worse": _inferred("A constant rate forecast the past better.", _GRAVE),
    "few_failures": _inferred("With so few failures, the priors decide much.", _GRAVE),
    "lost_replicates": _inferred("A test of fit rests on only some of its replicates.", _MINOR),
    "misfit": _inferred("Even the leading model does not fit the data.", _GRAVE),
    "missing_amounts": _assumed("Missing costs or downtimes were filled in with the usual ones."),
    "one_model": _assumed("Only one model was fitted, and every answer assumes it."),
    "pm_in_replicates": _assumed("A test's replicates may get fewer PMs than is due.", _MINOR),
    "priors_decide": _inferred("Under other priors another model leads."),
}
_OF_FORECASTS = {
    BASIS: _assumed("The basis on which a forecast, a cost or a plan was worked out.", _MINOR),
    "beyond_the_data": _assumed("An answer reaches far beyond the ages or the work on record."),
    "effect_from_prior": _assumed("The log cannot show what some repair or PM does."),
    "extreme_futures": _inferred("A few extreme futures make most of a mean count.", _GRAVE),
    "few_futures": _inferred("There are too few simulated futures to show so rare an event."),
    "group_left_out": _assumed("A total leaves out a group that could not be analysed."),
    "independent_modes": _assumed("Failure modes are added up as if they were independent."),
    "runaway_futures": _inferred("In some futures the failures come ever faster.", _GRAVE),
}
_OF_DECISIONS = {
    "budget_too_small": _assumed("The budget leaves work undone at the end of the plan."),
    "failures_after_pm": _assumed("Failures follow PMs, which is no reason for less PM."),
    "no_long_run": _assumed("The cost does not settle with age, so it has no long-run figure."),
    "one_mode": _assumed("A decision counts one failure mode, though the work bears on all."),
    "pm_on_condition": _assumed("PM that is done on a warning is neither judged nor retimed."),
    "search_limit": _assumed("The best policy lies at the edge of those that were tried."),
    "steep_discount": _assumed("The discount rate may be for another unit of time."),
    "trigger_never_reached": _assumed("Some systems never reach a policy's limit."),
    "unknown_ages": _assumed("Without the systems' true ages, no replacement is tried."),
    "unstable_cost": _inferred("Rare or runaway draws sway a mean cost."),
    "work_not_tried": _assumed("Some PM or replacement was not priced, so it was not judged."),
    "work_order_costs": _assumed("The log's costs may leave out what a failure leads to."),
}
KINDS = _OF_READING | _OF_FITTING | _OF_CHECKING | _OF_FORECASTS | _OF_DECISIONS
