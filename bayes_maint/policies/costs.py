"""What each event costs: as a user states it, or as the log has it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_maint.display import figure
from bayes_maint.errors import BayesMaintError, counted, is_number, require_positive
from bayes_maint.forecasting.amounts import recorded
from bayes_maint.history.event_table import CORRECTIVE, COST
from bayes_maint.history.table import History, events_of


@dataclass(frozen=True, init=False)
class Costs:
    """What each event costs, in any one currency.

    Parameters
    ----------
    repair : float
        A failure and its repair, with all its consequences.
    pm : float, optional
        A PM. Without it, only replacement is considered.
    replacement : float, optional
        A new system in place of the old. Without it, the system is never replaced.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Costs(repair=1, pm=0.3)
    Costs(repair=1.0, pm=0.3, replacement=None)
    """

    repair: float
    pm: float | None
    replacement: float | None

    def __init__(
        self, repair: float, pm: float | None = None, replacement: float | None = None
    ) -> None:
        for name, cost in {"repair": repair, "pm": pm, "replacement": replacement}.items():
            is_free = name == "pm" and is_number(cost) and cost == 0
            if name == "repair" or not (cost is None or is_free):
                require_positive(f"The cost of a {name}", cost)
            object.__setattr__(self, name, cost if cost is None else float(cost))


class PartialCosts(dict[str, float]):
    """The costs that a command was given, by name; the log may have the rest."""


def logged_costs(history: History | None, pm_code: int | None = None) -> dict[str, np.ndarray]:
    """Give the single costs of repairs and of one type of PM, where their mean is above 0."""
    if history is None:
        return {}
    events = events_of(history)
    commonest = np.bincount(events.action[events.action > CORRECTIVE], minlength=1).argmax()
    codes = {"repair": CORRECTIVE, "pm": pm_code or int(commonest) or CORRECTIVE + 1}
    found = {name: recorded(events, COST, code) for name, code in codes.items()}
    return {name: x for name, x in found.items() if x.sum() > 0}


def costs_for(
    history: History | None, given: Mapping[str, float], pm_code: int | None = None
) -> tuple[Costs, list[str]]:
    """Fill in the costs that are not given with the log's means, and say so."""
    logged = {name: x for name, x in logged_costs(history, pm_code).items() if name not in given}
    if "repair" not in {*given, *logged}:
        raise BayesMaintError(
            "The cost of a repair is neither given nor in the log. Give bm.Costs(repair, pm, "
            "replacement), or --costs with repair=NUMBER."
        )
    notes = [
        f"The cost of a {name.replace('pm', 'PM')}, {figure(x.mean(), 3)}, is the mean of "
        f"{counted(len(x), 'amount')} in the log, with {counted(int((x == 0).sum()), 'zero')} and "
        f"{counted(int((x < 0).sum()), 'credit')}."
        for name, x in logged.items()
    ]
    if "repair" in logged:
        notes.append(
            "A work order leaves out a failure's consequences, such as lost output, so too little "
            "work may be advised. Give the full cost of a repair if you know it."
        )
    return Costs(**given, **{name: float(x.mean()) for name, x in logged.items()}), notes
