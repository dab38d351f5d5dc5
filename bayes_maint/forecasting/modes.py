"""Several failure modes of one fleet, as one source of forecasts and policies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_maint.display import Displayable
from bayes_maint.errors import BayesMaintError, counted, require_positive, suggest
from bayes_maint.history.table import History
from bayes_maint.inference.result import Fit
from bayes_maint.notices import Notice
from bayes_maint.selection.comparison import Comparison
from bayes_maint.spec.repair_model import RepairModel

INDEPENDENT = Notice(
    "independent_modes",
    "The modes are taken as independent. If one cause drives several, or a repair of one changes "
    "another, the total's interval is too narrow.",
)


@dataclass(frozen=True, eq=False, repr=False)
class FailureModes(Displayable):
    """The results of several failure modes, taken as independent. `combine` makes one.

    Attributes
    ----------
    sources : dict of str to Fit, Comparison or RepairModel
        Each mode's own result. Save these, and combine them again once loaded.
    repair_costs : dict of str to float
        The cost of a failure, for the modes that have one of their own.
    """

    sources: dict[str, Fit | Comparison | RepairModel]
    repair_costs: dict[str, float]

    def _parts(self) -> list[Any]:
        histories = {
            n: x.history for n, x in self.sources.items() if not isinstance(x, RepairModel)
        }
        table = pd.DataFrame({"failures": {n: x.n_failures for n, x in histories.items()}})
        title = counted(len(self.sources), "failure mode")
        return [title, *([table.rename_axis("mode")] if histories else []), INDEPENDENT]


def share_systems(histories: list[History]) -> bool:
    """Tell whether these are modes of the same systems, and not groups of different ones."""
    return not histories or bool(set.intersection(*(set(x.systems) for x in histories)))


def require_same_systems(histories: list[History]) -> None:
    """Refuse groups of different systems, for which no one policy is wanted."""
    if not share_systems(histories):
        raise BayesMaintError(
            "These are groups of different systems, not modes of the same ones, so each needs a "
            "policy of its own. Take each source apart."
        )


def combine(
    sources: Mapping[str, Fit | Comparison | RepairModel],
    repair_costs: Mapping[str, float] | None = None,
) -> FailureModes:
    """Make one source of several failure modes' results, taken as independent.

    `forecast` then gives the total and each mode's share, and `advise`, `optimize_policy` and
    `evaluate_policy` one timetable for all. A PM and a replacement are paid for once.

    Parameters
    ----------
    sources : mapping of str to Fit, Comparison or RepairModel
        By the mode's name. Systems are matched by their names. Either all or none may be fully
        fixed models.
    repair_costs : mapping of str to float, optional
        The cost of one failure, for modes that differ from the `Costs` given later.

    Returns
    -------
    FailureModes

    Examples
    --------
    >>> import bayes_maint as bm
    >>> seal, gear = (bm.RepairModel(bm.Weibull(scale, 1)) for scale in (10, 30))
    >>> total = bm.forecast(bm.combine({"seal": seal, "gear": gear}), 300, progressbar=False)
    >>> total.by_mode["share"].round(2).to_dict()
    {'seal': 0.75, 'gear': 0.25}
    """
    if not isinstance(sources, Mapping) or not sources:
        raise BayesMaintError('Give the modes by name, as in {"seal": fit, "gear": comparison}.')
    for name, source in sources.items():
        if not isinstance(source, Fit | Comparison | RepairModel):
            raise BayesMaintError(
                f"The mode {name!r} needs a Fit, a Comparison or a RepairModel, not "
                f"{type(source).__name__}."
            )
    histories = [x.history for x in sources.values() if not isinstance(x, RepairModel)]
    if 0 < len(histories) < len(sources):
        raise BayesMaintError(
            "A fixed model has no fleet, so it cannot join fitted modes. Give it one with "
            "bm.evidence(model, history).fit."
        )
    if len(units := {x.time_unit for x in histories} - {None}) > 1:
        raise BayesMaintError(
            f"The modes' times are in {' and '.join(sorted(map(str, units)))}. Read them all with "
            "one time_unit."
        )
    if not isinstance(repair_costs, Mapping | None):
        raise BayesMaintError(f"repair_costs must be a dict by mode, not {repair_costs!r}.")
    for name, cost in (repair_costs or {}).items():
        if name not in sources:
            raise BayesMaintError(f"There is no mode {name!r}. {suggest(name, map(str, sources))}")
        require_positive(f"The cost of a repair of {name}", cost)
    return FailureModes(dict(sources), {n: float(x) for n, x in (repair_costs or {}).items()})
