"""The columns of a register that the default set tries as covariates."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_maint.history.table import VINTAGE, History, columns_of
from bayes_maint.model.covariates import MOST_LEVELS
from bayes_maint.model.priors import Prior

_FEWEST_SYSTEMS = 4  # With fewer, any column merely names the systems.
# Telling cohorts from ageing takes many systems, whose ages differ by a good share.
_FEWEST_IN_COHORTS, _COHORT_SPREAD = 20, 0.2
_MOST_TERMS = 24  # Each is a parameter, and the evidence is unreliable with many more.
_SKEWED = 1.0  # The usual mark of a highly skewed sample.
# The prior sd of a log rate ratio that all the terms make together, so that each of many is
# shrunk more; and the most for one term, which is a factor of 2 for one sd or one level.
_TOTAL_SD, _MOST_SD = 1.5, 0.7
_IDENTIFIER = re.compile(r"(^|_)(id|no|nr|serial|code|index|key|tag|ref|row)$|_number$|^serial")


class Columns(NamedTuple):
    """The covariates with their priors, as `RepairModel` takes them; and why others are unused."""

    used: dict[str, Prior]
    unused: dict[str, str]


def usable_columns(history: History) -> Columns:
    """Take each column that can describe systems: in logs if it is positive and skewed."""
    units, unused, terms = {}, {}, 0
    for name, values in history.covariates.items():
        count = 1 if values.dtype.kind == "f" else values.nunique() - 1
        reason = _fault(name, values) or "is one too many" * (terms + count > _MOST_TERMS)
        if reason:
            unused[name] = reason
            continue
        terms += count
        if values.dtype.kind != "f":
            units[name] = 1.0
        elif values.min() > 0 and values.skew() > max(_SKEWED, abs(np.log(values).skew()) + 1e-9):
            units[f"log({name})"] = np.log(values).std(ddof=0)
        else:
            units[name] = values.std(ddof=0)
    if _has_cohorts(history):
        # In logs it is the rival of a power law: are old systems worse for age, or for make?
        units[f"log({VINTAGE})"], terms = (
            np.log(columns_of(history)[VINTAGE]).std(ddof=0),
            terms + 1,
        )
    sd = min(_MOST_SD, _TOTAL_SD / max(terms, 1) ** 0.5)
    return Columns({n: Prior("Normal", mu=0, sigma=sd / unit) for n, unit in units.items()}, unused)


def _has_cohorts(history: History) -> bool:
    if VINTAGE in history.covariates or VINTAGE not in (columns := columns_of(history)):
        return False
    return len(columns) >= _FEWEST_IN_COHORTS and np.log(columns[VINTAGE]).std() > _COHORT_SPREAD


def _fault(name: str, values: pd.Series) -> str:
    levels, systems = values.nunique(), len(values)
    if (values.isna() | values.isin([np.inf, -np.inf])).any():
        return "is missing for some systems"
    if levels < 2:
        return "is the same for all"
    if systems < _FEWEST_SYSTEMS:
        return "has too few systems to show an effect"
    if values.dtype.kind != "f":
        if levels > systems / 2 and levels > 2:
            return "is an identifier"
        return "has too many levels" if levels > MOST_LEVELS else ""
    is_whole = (values % 1 == 0).all()
    # Numbers that count the systems off leave few gaps between them.
    counts_off = levels == systems and np.ptp(values) < 1.5 * systems and "year" not in name
    is_named_so = levels > 2 and _IDENTIFIER.search(name)
    return "is an identifier" if is_whole and (counts_off or is_named_so) else ""
