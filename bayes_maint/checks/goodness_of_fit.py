"""Both kinds of check in one table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.checks.bootstrap import LEVEL, BootstrapTest, bootstrap_gof, notes_on, verdict_on
from bayes_maint.checks.predictive import CAUTION, FEWEST_DRAWS, PredictiveCheck, predictive_check
from bayes_maint.checks.statistics import Measures, hints
from bayes_maint.display import Displayable
from bayes_maint.errors import require_draw_count
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.notices import Notice
from bayes_maint.parallel import Workers


@dataclass(frozen=True, eq=False, repr=False)
class FitCheck(Displayable):
    """The bootstrap test and the posterior-predictive check of one fit.

    Attributes
    ----------
    bootstrap : BootstrapTest
    predictive : PredictiveCheck
    """

    bootstrap: BootstrapTest
    predictive: PredictiveCheck

    @property
    def table(self) -> pd.DataFrame:
        """By statistic: ``value``, and ``bootstrap_p`` and ``predictive_p`` with their errors."""
        sides = [
            result.table[["p_value", "p_error"]].set_axis([f"{name}_p", f"{name}_error"], axis=1)
            for name, result in vars(self).items()
        ]
        table = pd.concat([self.bootstrap.table["value"], *sides], axis=1, sort=False)
        return table.loc[[*table.index.drop("combined"), "combined"]]

    @property
    def rejected(self) -> bool:
        """Whether the bootstrap's ``combined`` rejects the model at the 5 % level."""
        return self.bootstrap.rejected

    @property
    def verdict(self) -> str:
        """The result in plain words."""
        return joint_verdict(self, "the model")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings that were given."""
        return tuple(dict.fromkeys([*self.bootstrap.warnings, *self.predictive.warnings]))

    def _parts(self) -> list[Any]:
        notes = [CAUTION, *notes_on(self.bootstrap), *self.warnings]
        return ["Goodness of fit", self.table, self.verdict, *notes]


def check_fit(
    fit: Fit,
    replicates: int = 1000,
    *,
    pm_interval: float | Mapping[str, float] | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    workers: Workers = None,
) -> FitCheck:
    """Run `bootstrap_gof` and `predictive_check`, and set their p-values side by side.

    Parameters
    ----------
    fit : Fit
        From `fit`, `evidence` or a comparison's ``fits``.
    replicates : int, default 1000
        For each of the two.
    pm_interval : float or mapping of str to float, optional
        As in `bootstrap_gof`.
    random_seed : int or numpy.random.Generator, optional
        By default the fit's own seed.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        As in `compare`.

    Returns
    -------
    FitCheck

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
    >>> check = bm.check_fit(fit, replicates=99, progressbar=False)
    >>> bool(check.bootstrap.table.loc["combined", "p_value"] > 0.05)
    True
    """
    require_draw_count("replicates", replicates, FEWEST_DRAWS)
    shared: dict[str, Any] = {
        "pm_interval": pm_interval,
        "random_seed": posterior_of(fit).generator(random_seed),
        "progressbar": progressbar,
    }
    return FitCheck(
        bootstrap_gof(fit, None, replicates, workers=workers, **shared),
        predictive_check(fit, replicates, **shared),
    )


def joint_verdict(check: FitCheck, name: str) -> str:
    """Word the bootstrap's result, and any misfit of the counts, which it does not test."""
    p_values = check.predictive.table["p_value"].filter(like="count_by")
    if not (found := " ".join(hints(p_values, LEVEL))):
        return verdict_on(check.bootstrap, name)
    counts = f"(predictive check, p = {p_values.min():.3f}). {found}"
    if check.rejected:
        return f"{verdict_on(check.bootstrap, name)} The counts do not fit either {counts}"
    return (
        f"The times between failures fit {name} (combined test, p = "
        f"{check.bootstrap.p_value:.3f}), but their counts do not {counts}"
    )


def measures_of(check: BootstrapTest | PredictiveCheck) -> tuple[Measures, Measures]:
    """Give the statistics and curves of the data, and of the replicates."""
    return check._observed, check._replicated
