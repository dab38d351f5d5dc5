"""Covariates: what is known of each system, as terms of its log rate ratio."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.errors import ModelError, suggest
from bayes_maint.model.parameters import REAL, Declaration, Parameter, Setting
from bayes_maint.model.priors import Prior

MOST_LEVELS = 20  # Each is a parameter, and the evidence is unreliable with many more.


@dataclass(frozen=True, eq=False)
class Term:
    """A number less its mean over the systems, or the mark of one level of a category."""

    parameter: Parameter
    meaning: str
    column: np.ndarray


def terms_of(settings: Mapping[str, Setting], table: pd.DataFrame) -> Iterator[Term]:
    """Code the named columns of a table that has a row for each system."""
    for name, setting in settings.items():
        values = _column(name, table)
        if values.dtype.kind in "iuf":
            column = (values - values.mean()).to_numpy(float)
            label = name if name in table else name[:-1]
            yield _term(label, f"{name}, for each 1 more", column, 1 / column.std(), setting)
            continue
        first, *others = sorted(values.astype(str).unique())
        if len(others) >= MOST_LEVELS:
            raise ModelError(
                f"The covariate {name!r} has {len(others) + 1} levels, and at most {MOST_LEVELS} "
                "are taken. Group them, or use a frailty."
            )
        for level in others:
            column = (values.astype(str) == level).to_numpy(float)
            yield _term(f"{name}_{level}", f"{name}: {level} against {first}", column, 1.0, setting)


def _column(name: str, table: pd.DataFrame) -> pd.Series:
    if name not in table and (inner := re.fullmatch(r"log\((.+)\)", name)):
        values = _column(inner[1], table)
        if values.dtype.kind not in "iuf" or values.min() <= 0:
            raise ModelError(f"{name} needs a column of numbers above 0. Use {inner[1]} as it is.")
        return np.log(values)
    if name not in table:
        way_out = suggest(name, table.columns) if len(table.columns) else "There are none."
        raise ModelError(
            f"No covariate {name!r}: a column with one value for each system. {way_out}"
        )
    values = table[name]
    if (missing := values.isna() | values.isin([np.inf, -np.inf])).any():
        raise ModelError(
            f"System {missing.idxmax()!r} has no value for the covariate {name!r}. Fill it in, or "
            "leave the system out."
        )
    if values.nunique() < 2:
        raise ModelError(f"The covariate {name!r} is the same for all systems. Leave it out.")
    return values


def _term(name: str, meaning: str, column: np.ndarray, sigma: float, setting: Setting) -> Term:
    declaration = Declaration(REAL, lambda _: Prior("Normal", mu=0, sigma=sigma))
    return Term(
        Parameter("coef_" + re.sub(r"\W+", "_", name), declaration, setting), meaning, column
    )
