"""What a user asks of an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayes_maint.forecasting.ensemble import CURRENT, PmInterval
from bayes_maint.history.table import History
from bayes_maint.model.effects import Effect
from bayes_maint.parallel import Workers
from bayes_maint.policies.costs import GivenCosts, logs_enough_costs
from bayes_maint.policies.plans import PERIODS
from bayes_maint.policies.terms import Policy
from bayes_maint.selection.comparison import Comparison

REPLICATES = 500  # A p-value near 0.05 is then good to 0.01.


@dataclass(frozen=True)
class Request:
    """What is wanted beyond the comparison; see `write_report`."""

    costs: GivenCosts = None
    horizon: float | None = None
    pm_interval: PmInterval = None
    pm_effect: Effect | None = None
    criterion: str | None = None
    current: Policy | Mapping[str, float] | None = None
    replicates: int = REPLICATES
    progressbar: bool = True
    workers: Workers = None
    kind: str = "any"
    planning_horizon: float | None = None
    discount_rate: float = 0.0
    periods: int = PERIODS
    budget: float | Sequence[float] | None = None
    plans: bool = True
    other_priors: bool = True
    is_one_mode: bool = False
    mtbf_target: float | None = None
    silenced: frozenset[str] = frozenset()
    last: Comparison | None = None

    @property
    def intervals(self) -> PmInterval:
        """The forecast's PM: that asked for, else as so far."""
        return CURRENT if self.pm_interval is None else self.pm_interval

    def has_costs(self, *histories: History) -> bool:
        """Tell whether costs are given, or else are in every log."""
        return self.costs is not None or all(map(logs_enough_costs, histories))
