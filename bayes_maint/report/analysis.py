"""A comparison as text for a terminal, and as plain data for JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import bayes_maint
from bayes_maint.display import figure
from bayes_maint.inference.loo import left_out_unit
from bayes_maint.inference.result import Fit
from bayes_maint.report.description import facts, headline, section
from bayes_maint.selection.comparison import Comparison
from bayes_maint.selection.verdict import rivals


def as_text(comparison: Comparison) -> str:
    """Give the ranking, the leader's parameters and the verdict."""
    history, best = comparison.history, comparison.best
    return "\n".join(
        [
            headline(history),
            *_ranking(comparison),
            *_parameters(best, comparison.fits[best]),
            *section("Notices", history.notices),
            *section("Warnings", comparison.warnings),
            *section("Verdict", comparison.verdict.splitlines()),
        ]
    )


def as_data(comparison: Comparison, seed: int) -> dict[str, Any]:
    """Give every figure of the comparison; one that is not finite becomes None."""
    rows = _records(comparison.table)
    return {
        "version": bayes_maint.__version__,
        "seed": seed,
        "history": facts(comparison.history),
        "best": comparison.best,
        "not_separated_from_best": rivals(comparison.table),
        "verdict": comparison.verdict,
        "loo_unit": left_out_unit(comparison.history),
        "models": [
            {
                "name": name,
                **rows[name],
                "spec": _finite(fit.model.to_dict()),
                "priors": {key: _finite(prior.to_dict()) for key, prior in fit.priors.items()},
                "parameters": _records(fit.summary()),
            }
            for name, fit in comparison.fits.items()
        ],
        "failed": comparison.failed,
        "warnings": list(comparison.warnings),
    }


def _ranking(comparison: Comparison) -> list[str]:
    table = comparison.table
    loo = [
        "n/a"
        if math.isnan(row.elpd_diff)
        else f"{row.elpd_diff:.1f} ± {row.elpd_diff_error:.1f}" + " ?"[not row.loo_reliable]
        for row in table.itertuples()
    ]
    columns = {
        "model": list(table.index),
        "probability": _with_error(table["probability"], table["probability_error"]),
        "log evidence": _with_error(table["log_evidence"], table["standard_error"]),
        "LOO vs best ": loo,
    }
    notes = [
        "  ± is the Monte Carlo error; for LOO, which leaves out one "
        f"{left_out_unit(comparison.history)} at a time, the sampling error."
    ]
    if not table["loo_reliable"].all():
        notes.append(
            "  ? marks a LOO that one record sways too much to be trusted; go by the probability."
        )
    return ["", "Ranking", *aligned(columns), *notes]


def _parameters(name: str, fit: Fit) -> list[str]:
    summary = fit.summary()
    if summary.empty:
        return []
    columns = {
        "parameter": list(summary.index),
        "mean": [figure(x) for x in summary["mean"]],
        "MC error": [figure(x, 2) for x in summary["mcse_mean"]],
        "sd": [figure(x, 3) for x in summary["sd"]],
        "90% interval": [
            f"{figure(r.lower, 3)} to {figure(r.upper, 3)}" for r in summary.itertuples()
        ],
        "prior": [repr(prior) for prior in fit.priors.values()],
    }
    return ["", f"Parameters of {name}", *aligned(columns, left=("prior",))]


def aligned(columns: Mapping[str, Sequence[str]], left: Sequence[str] = ()) -> list[str]:
    """Lay out a table, with the first column and those named on the left, the rest on the right."""
    padded = []
    for place, (heading, cells) in enumerate(columns.items()):
        pad = str.ljust if place == 0 or heading in left else str.rjust
        width = max(map(len, [heading, *cells]))
        padded.append([pad(cell, width) for cell in [heading, *cells]])
    return [("  " + "   ".join(row)).rstrip() for row in zip(*padded, strict=True)]


def _with_error(values: pd.Series, errors: pd.Series) -> list[str]:
    """Round each error up, so that none reads as zero unless it is."""
    pairs = zip(values, errors, strict=True)
    return [f"{value:.3f} ± {math.ceil(1000 * error) / 1000:.3f}" for value, error in pairs]


def _records(table: pd.DataFrame) -> dict[str, Any]:
    return _finite(table.to_dict(orient="index"))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
