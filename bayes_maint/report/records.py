"""Results as plain data, for JSON. A figure that is not finite becomes None."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

import numpy as np
import pandas as pd

import bayes_maint
from bayes_maint.inference.loo import left_out_unit
from bayes_maint.notices import as_record
from bayes_maint.report.analysis import Analysis, levels_of
from bayes_maint.report.decisions import Decision
from bayes_maint.report.description import facts
from bayes_maint.report.summary import answers_in_full
from bayes_maint.report.trust import notices_of
from bayes_maint.selection.verdict import rivals


def as_json(data: Any) -> str:
    """Write strict JSON."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def as_data(analysis: Analysis) -> dict[str, Any]:
    """Give every figure of an analysis."""
    comparison = analysis.comparison
    rows = {}
    data = {
        "version": bayes_maint.__version__,
        "seed": analysis.source.seed,
        "history": facts(analysis.history),
        "best": analysis.best,
        "answers": answers_in_full(analysis),
    }
    if comparison:
        rows = comparison.table.to_dict(orient="index")
        data |= {
            "not_separated_from_best": rivals(comparison.table),
            "verdict": comparison.verdict,
            "loo_unit": left_out_unit(analysis.history),
            "modification": comparison.modification,
            "knowledge": comparison.knowledge and vars(comparison.knowledge),
            "borrowed": comparison.borrowed,
            "failed": comparison.failed,
            "rejected": comparison.rejected,
        }
    data["models"] = [
        {
            "name": name,
            "human_name": analysis.named(name),
            **rows.get(name, {}),
            "spec": fit.model.to_dict(),
            "priors": {key: prior.to_dict() for key, prior in fit.priors.items()},
            "parameters": fit.summary(),
            "rate_ratios": fit.rate_ratios(),
            "levels": levels_of(fit).reset_index().to_dict("records"),
        }
        for name, fit in analysis.fits.items()
    ]
    data["checks"] = {
        name: {
            "rejected": check.rejected,
            "verdict": check.verdict,
            "statistics": check.table,
            "left_out": check.bootstrap.left_out,
            "failed_replicates": check.bootstrap.failed,
        }
        for name, check in analysis.checks.items()
    }
    forecast = analysis.forecast
    decision = analysis.decision
    cautious = decision and decision.cautious
    record = analysis.track_record
    notices = notices_of(analysis)
    return data | {
        "trend_tests": analysis.trend,
        "forecast": forecast and public_fields(forecast, "outlook"),
        "track_record": record
        and {n: {"score": x.score, "fleet": x.fleet} for n, x in record.tests.items()},
        **decision_data(decision),
        "cautious_policy": cautious and policy_data(cautious),
        "plan": (plan := analysis.fleet_plan)
        and public_fields(plan, "summary") | {"policy": vars(plan.policy.policy)},
        "warnings": notices.warnings,
        "notices": list(map(as_record, notices.every)),
    }


def public_fields(result: Any, *more: str) -> dict[str, Any]:
    """Give a result's public fields, and some of its properties."""
    names = [field.name for field in dataclasses.fields(result) if field.name[0] != "_"]
    return {name: getattr(result, name) for name in [*names, *more]}


def decision_data(decision: Decision | None) -> dict[str, Any]:
    """Give the advice, and the policy."""
    if decision is None:
        return {"advice": None, "policy": None}
    advice = public_fields(decision.advice, "recommendation") if decision.advice else None
    if advice:
        advice["by_repair_cost"] = advice["by_repair_cost"].reset_index().to_dict("records")
    return {"advice": advice, "policy": policy_data(decision.policy)}


def policy_data(policy: Any) -> dict[str, Any]:
    """Give every figure of an optimal policy."""
    data = public_fields(policy, "interval", "cycles", "pays", "recommendation")
    return data | {"policy": vars(policy.policy), "surface": policy.surface.to_dict("records")}


def _plain(value: Any) -> Any:
    if value is pd.NaT or isinstance(value, pd.Timestamp):
        return None if value is pd.NaT else value.isoformat()
    if isinstance(value, pd.DataFrame):
        value = value.to_dict(orient="index")
    elif isinstance(value, pd.Series) or hasattr(value, "to_dict"):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
