"""Whether a modification helped."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_maint.display import percent
from bayes_maint.history.table import MODIFIED, is_modified
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.priors import Prior
from bayes_maint.selection.answers import Average
from bayes_maint.selection.wording import UNLIKELY, finding

QUESTION = "Did the modification help?"
COVARIATE = {MODIFIED: Prior("Normal", mu=0, sigma=1.5)}
"""Its log rate ratio has the width of the rate's own prior: few changes are over tenfold."""
_COEFFICIENT = f"coef_{MODIFIED}"
# One that does nothing is then said to have helped in at most 1 fleet of 20.
_SURE = 0.95


def effect(average: Average) -> pd.Series | None:
    """Give the rate after over the rate before, if it changed at all, and the chance of a fall."""
    fit = next(average.holding(_has_effect), None)
    if fit is None or not is_modified(fit.history):
        return None
    log_ratio = average.pooled(lambda x, draws: x.bound.process.typical(draws).get(_COEFFICIENT))
    changed = min(average.share(_has_effect), 1.0)
    ratio, lower, upper = np.exp(np.quantile(log_ratio, [0.5, 0.05, 0.95]))
    falls = np.random.default_rng(0).permutation(log_ratio < 0)
    found = {
        "ratio": ratio,
        "lower": lower,
        "upper": upper,
        "p_helped": changed * falls.mean(),
        "p_harmed": changed * (1 - falls.mean()),
        "p_error": math.hypot(changed * mean_error(falls), average.error_of(_has_effect)),
    }
    return pd.Series(found, name="modification")


def in_words(average: Average) -> Iterator[str]:
    """Say whether it helped, and by how much."""
    if (found := effect(average)) is None:
        return
    size = (
        f"the failure rate is {found['ratio']:.2g} times what it would have been (90% interval "
        f"{found['lower']:.2g} to {found['upper']:.2g})."
    )
    helped = percent(found["p_helped"])
    if found["p_helped"] >= _SURE:
        gist = f"The modification helped (probability {helped}): {size}"
    elif found["p_harmed"] >= _SURE:
        gist = f"After the modification things are worse ({percent(found['p_harmed'])}): {size}"
    else:
        is_unlikely = found["p_helped"] < UNLIKELY
        claim = "There is little sign that" if is_unlikely else "The data cannot tell whether"
        gist = f"{claim} the modification helped (probability {helped})."
        yield finding(gist, gist, f"If it changed anything, {size}")
        return
    yield finding(gist, gist, "Anything else that changed at the same time is counted with it.")


def _has_effect(fit: Fit) -> bool:
    return _COEFFICIENT in posterior_of(fit).bound.process.parameters
