"""Several failure modes or groups together: their total, and one policy for all."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bayes_maint.display import figure, percent
from bayes_maint.errors import BayesMaintError, BayesMaintWarning
from bayes_maint.forecasting.modes import FailureModes, share_systems
from bayes_maint.forecasting.outlook import Forecast
from bayes_maint.forecasting.total_forecast import total_forecast
from bayes_maint.inference.result import Fit
from bayes_maint.notices import Notice, as_record
from bayes_maint.policies.textbook.optimum import OptimalPolicy
from bayes_maint.report import tables
from bayes_maint.report.analysis import Analysis, forecast_for
from bayes_maint.report.decisions import Decision
from bayes_maint.report.records import decision_data, public_fields
from bayes_maint.report.request import Request
from bayes_maint.report.summary import Answer, Summary, answers_for_all
from bayes_maint.report.trust import Notices, notices_ahead
from bayes_maint.selection.comparison import Comparison
from bayes_maint.selection.verdict import WEARING_OUT


class Mode(NamedTuple):
    """What the total needs of one mode's analysis; `page` is the name of its own report."""

    source: Fit | Comparison
    forecast: Forecast
    wear: str
    trust: str
    page: str

    @classmethod
    def of(cls, analysis: Analysis, horizon: float, page: str = "") -> Mode:
        """Take an analysis, whose forecast is for this horizon if it has one."""
        with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
            request = replace(analysis.request, horizon=horizon)
            ahead = analysis.forecast or forecast_for(analysis.source, request)[0]
        assert ahead
        wear = getattr(analysis.findings[WEARING_OUT][0], "gist", "")
        return cls(analysis.source, ahead, wear, Summary.of(analysis).trust.headline, page)


@dataclass(frozen=True)
class Total:
    """The `modes` added up. `left_out` says why others are not, and `kind` what they all are."""

    kind: str
    modes: Mapping[str, Mode]
    left_out: Mapping[str, str]
    forecast: Forecast
    decision: Decision | None
    no_policy: str
    silenced: frozenset[str]

    @classmethod
    def of(
        cls,
        kind: str,
        modes: Mapping[str, Mode],
        left_out: Mapping[str, str],
        request: Request,
        repair_costs: Mapping[str, float] | None = None,
    ) -> Total:
        """Add up the modes' own forecasts, and decide for all together if costs are known."""
        together = FailureModes({n: x.source for n, x in modes.items()}, dict(repair_costs or {}))
        ahead = total_forecast(together, {name: x.forecast for name, x in modes.items()})
        histories = [x.source.history for x in modes.values()]
        decision = None
        no_policy = ""
        if not share_systems(histories):
            no_policy = "These are different systems, so each group has a policy of its own."
        elif request.has_costs(*histories):
            try:
                with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
                    decision = Decision.of(together, request)
            except BayesMaintError as error:
                no_policy = str(error)
        else:
            no_policy = "For one PM interval for all, add --costs repair=C,pm=C,replacement=C"
        return cls(kind, modes, left_out, ahead, decision, no_policy, request.silenced)

    @property
    def policy(self) -> OptimalPolicy | None:
        """The one policy for all."""
        return self.decision.policy if self.decision else None

    @property
    def answers(self) -> list[Answer]:
        """The decision, if there is one, and the forecast."""
        return answers_for_all(self.kind, self.forecast, self.decision, self.no_policy)

    @property
    def notices(self) -> Notices:
        """What limits the total."""
        left_out = (
            Notice("group_left_out", f"The total leaves out {self.kind} {name}. {why}", group=name)
            for name, why in self.left_out.items()
        )
        return Notices.of([*left_out, *notices_ahead(self.forecast, self.decision)], self.silenced)

    def columns(self) -> tables.Columns:
        """Tabulate the modes, and their total in a last row."""
        ahead = self.forecast
        assert ahead.by_mode is not None
        rows = [*(row for _, row in ahead.by_mode.iterrows()), ahead.fleet]
        seen = [x.source.history.n_failures for x in self.modes.values()]
        found = {
            self.kind: [*map(str, self.modes), "in all"],
            "so far": [f"{x:,}" for x in (*seen, sum(seen))],
            "expected": [f"{row['expected_failures']:,.1f}" for row in rows],
            f"{ahead.interval:.0%} interval": [tables.span(row) for row in rows],
            "share": [*map(percent, ahead.by_mode["share"]), ""],
        }
        if ahead.cost is not None:
            found["cost"] = [figure(x, 3) for x in (*ahead.by_mode["cost"], ahead.cost["mean"])]
            found["of the cost"] = [*map(percent, ahead.by_mode["cost_share"]), ""]
        elif self.policy and (by_mode := self.policy.by_mode) is not None:
            found["of repair costs"] = [*map(percent, by_mode["share"][list(self.modes)]), ""]
        return found

    def as_data(self) -> dict[str, Any]:
        """Give every figure."""
        return {
            "forecast": public_fields(self.forecast, "outlook"),
            **decision_data(self.decision),
            "notices": list(map(as_record, self.notices.every)),
        }
